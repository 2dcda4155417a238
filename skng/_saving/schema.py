"""Saved models as plain data with a format number, so that private classes are free to move.

An object becomes a dict of its fields, tagged with its kind. Renaming a kind or a field, or
changing what one means, needs a new `FORMAT` and an entry in `_MIGRATIONS`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Self

from skng._core.kinds import KINDS
from skng._numerics.domain import Domain
from skng._saving.time_types import BUILDERS, take_apart
from skng.families._registry import FAMILIES
from skng.families._scipy import Scipy

FORMAT = 1

#: For each earlier format, a function that turns its plain data into the next format's.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

_LEAF_KINDS: dict[str, type] = {"domain": Domain, "family.scipy": Scipy} | {
    f"family.{name}": family for name, family in FAMILIES.items()
}
_TAG = "__skng__"


class Saved:
    """Makes an estimator pickle as plain data."""

    def __getstate__(self) -> dict[str, Any]:
        return to_saved(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(from_saved(state))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin


def to_saved(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes as plain data."""
    kinds = {cls: kind for kind, cls in (KINDS | _LEAF_KINDS).items()}
    return {"skng_format": FORMAT, "attributes": _encode(attributes, kinds, {})}


def from_saved(saved: dict[str, Any]) -> dict[str, Any]:
    """Undo `to_saved`, for this format or an earlier one."""
    version, attributes = saved["skng_format"], saved["attributes"]
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format {version} by a newer skng, and this one reads formats "
            f"up to {FORMAT}. Upgrade skng to open it."
        )
    for earlier in range(version, FORMAT):
        attributes = _MIGRATIONS[earlier](attributes)
    return _decode(attributes, {})


def _encode(value: Any, kinds: dict[type, str], seen: dict[int, Any]) -> Any:
    cls = type(value)
    if cls in (str, int, float, bool) or value is None:
        return value
    if cls in (tuple, list):
        return cls(_encode(item, kinds, seen) for item in value)
    if cls is dict and all(isinstance(key, str) for key in value):
        return {key: _encode(item, kinds, seen) for key, item in value.items()}
    if id(value) not in seen:
        if (found := _parts(value, kinds)) is None:
            return value
        # What was shared stays shared. Holding the value keeps its id from being reused.
        seen[id(value)] = value, {_TAG: found[0], **_encode(found[1], kinds, seen)}
    return seen[id(value)][1]


def _parts(value: Any, kinds: dict[type, str]) -> tuple[str, dict[str, Any]] | None:
    if type(value) is dict:  # its keys are labels, which may be dates
        return "mapping", {"items": list(value.items())}
    if type(value) not in kinds:
        return take_apart(value)
    own = getattr(value, "__dict__", None)
    return kinds[type(value)], own or {f.name: getattr(value, f.name) for f in fields(value)}


def _decode(value: Any, seen: dict[int, Any]) -> Any:
    cls = type(value)
    if cls in (tuple, list):
        return cls(_decode(item, seen) for item in value)
    if cls is not dict:
        return value
    if id(value) not in seen:
        own = {key: _decode(item, seen) for key, item in value.items()}
        seen[id(value)] = _restore(own.pop(_TAG), own) if _TAG in own else own
    return seen[id(value)]


def _restore(kind: str, own: dict[str, Any]) -> Any:
    if kind == "mapping":
        return dict(own["items"])
    if kind in BUILDERS:
        return BUILDERS[kind](**own)
    instance: Any = object.__new__(KINDS.get(kind) or _LEAF_KINDS[kind])
    for name, value in own.items():
        object.__setattr__(instance, name, value)
    return instance
