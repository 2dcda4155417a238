"""Objects as plain data: dicts that are tagged with their kind, and hold their parts by name."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from skng import families
from skng._data.cycles import Cycle
from skng._data.formats import Format
from skng._data.grid import Grid
from skng._data.panel import Panel
from skng._engine.covariates import Covariates, Term
from skng._models.arma.spec import Spec
from skng._models.structural.pool import Pool
from skng._saving import pandas_types, panels
from skng.families._scipy import RandomVariable
from skng.transformations._factors import Profile

TAG = "__skng__"

#: These are saved as their constructors' arguments, so a new field needs only a default.
_RECORDS: dict[str, type] = {
    "covariates": Covariates,
    "cycle": Cycle,
    "format": Format,
    "grid": Grid,
    "pool": Pool,
    "profile": Profile,
    "random_variable": RandomVariable,
    "spec": Spec,
    "term": Term,
}
_KINDS = {cls: kind for kind, cls in _RECORDS.items()}


def _family(path: str, arguments: dict[str, Any]) -> families.Family:
    return object.__new__(getattr(families, path.rpartition(".")[2])).replace(**arguments)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "family": _family,
    "mapping": lambda items: dict(items),
    "panel": panels.restore,
    **_RECORDS,
    **pandas_types.BUILDERS,
}


def to_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """Return plain data. Another package's object is left to pickle by its own rules."""
    seen, cls = {} if seen is None else seen, type(value)
    if cls in (str, int, float, bool) or value is None:
        return value
    if cls in (tuple, list):
        return cls(to_plain(item, seen) for item in value)
    if cls is dict and all(isinstance(key, str) for key in value):
        return {key: to_plain(item, seen) for key, item in value.items()}
    if id(value) not in seen:
        if (found := _take_apart(value)) is None:
            return value
        # What was shared stays shared. Holding the value keeps its id from being reused.
        seen[id(value)] = value, {TAG: found[0], **to_plain(found[1], seen)}
    return seen[id(value)][1]


def _take_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
    cls = type(value)
    if cls is dict:  # its keys are labels, which may be dates
        return "mapping", {"items": list(value.items())}
    if cls is Panel:
        return "panel", panels.describe(value)
    if cls in _KINDS:
        return _KINDS[cls], {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, families.Family) and getattr(families, cls.__name__, None) is cls:
        return "family", {"path": f"skng.families.{cls.__name__}", "arguments": dict(vars(value))}
    return pandas_types.take_apart(value)


def from_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """Undo `to_plain`."""
    seen, cls = {} if seen is None else seen, type(value)
    if cls in (tuple, list):
        return cls(from_plain(item, seen) for item in value)
    if cls is not dict:
        return value
    if id(value) not in seen:
        own = {key: from_plain(item, seen) for key, item in value.items()}
        seen[id(value)] = _BUILDERS[own.pop(TAG)](**own) if TAG in own else own
    return seen[id(value)]
