"""What a pickle of an estimator holds: its public class, its arguments and its fitted state.

Loading calls the constructor, so sktime's own attributes are rebuilt and an argument that was
added since gets its default. Renaming an entry of the schema, or changing what one means, needs a
new `FORMAT`, and in `legacy` a module whose `upgrade` turns the last format's schema into it.
"""

from copy import deepcopy
from importlib import import_module
from typing import Any, ClassVar, Self

from skng._data.internals import SKTIME_ATTRIBUTES
from skng._saving.plain import from_plain, to_plain

FORMAT = 4


class Saved:
    """Makes an sktime estimator pickle as a schema."""

    #: What fitting adds to the object, in skng's own names. `_saved_state` covers these.
    _fitted_attributes: ClassVar[tuple[str, ...]] = ()

    def _saved_state(self) -> dict[str, Any]:
        """Return all that was learnt in fitting."""
        raise NotImplementedError

    def _restore_state(self, state: dict[str, Any]) -> None:
        """Undo `_saved_state`, on a new object."""
        raise NotImplementedError

    def __getstate__(self: Any) -> dict[str, Any]:
        arguments = self.get_params(deep=False)
        fresh = type(self)(**arguments)
        known = {*vars(fresh), *self._fitted_attributes, *SKTIME_ATTRIBUTES}
        contents = {
            "arguments": arguments,
            "config": _changes(fresh.get_config(), self.get_config()),
            "tags": _changes(fresh.get_tags(), self.get_tags()),
            "fitted": self._saved_state() if self.is_fitted else None,
            # What a user or a subclass has attached.
            "extras": {name: value for name, value in vars(self).items() if name not in known},
        }
        path = f"{type(self).__module__}.{type(self).__qualname__}"
        return {"skng_format": FORMAT, "class": path, **to_plain(contents)}

    def __setstate__(self: Any, schema: dict[str, Any]) -> None:
        if (version := schema["skng_format"]) > FORMAT:
            raise ValueError(
                f"This model was saved in format {version} by a newer skng, and this one reads "
                f"formats up to {FORMAT}. Upgrade skng to open it."
            )
        for earlier in range(version, FORMAT):
            schema = import_module(f"skng._saving.legacy.format_{earlier}").upgrade(
                schema, type(self)
            )
        contents = from_plain(schema)
        self.__init__(**contents["arguments"])
        self.set_config(**contents["config"]).set_tags(**contents["tags"])
        if contents["fitted"] is not None:
            self._restore_state(contents["fitted"])
        vars(self).update(contents["extras"])

    # Copies needn't go through the schema.

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


def _changes(usual: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in own.items() if key not in usual or usual[key] != value}
