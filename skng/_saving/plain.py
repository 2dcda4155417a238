"""Objects as plain data: dicts that are tagged with their kind, and hold their parts by name."""

import zlib
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from skng import families
from skng._data.formats import Format
from skng._data.grid import Grid
from skng._data.holidays import KeptCalendar
from skng._data.panel import Panel
from skng._engine import codecs
from skng._engine.codecs import Plain
from skng._engine.covariates import Covariates, Term
from skng._engine.model import Lesson
from skng._numerics.types import Array
from skng._saving import pandas_types, panels
from skng.families._scipy import RandomVariable

TAG = "__skng__"

codecs.register(
    Plain("covariates", Covariates),
    Plain("format", Format),
    Plain("grid", Grid),
    Plain("kept_calendar", KeptCalendar),
    Plain("lesson", Lesson),
    Plain("random_variable", RandomVariable),
    Plain("term", Term),
)


def _packed(array: Array) -> bytes:
    """Put the first bytes of all the numbers together, and so on, since those are most alike."""
    flat = np.ascontiguousarray(array).ravel()
    return zlib.compress(flat.view(np.uint8).reshape(len(flat), -1).T.tobytes(), 1)


def _unpacked(data: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return planes.T.copy().view(dtype).reshape(shape)


def _family(path: str, arguments: dict[str, Any]) -> families.Family:
    return object.__new__(getattr(families, path.rpartition(".")[2])).replace(**arguments)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "array": _unpacked,
    "family": _family,
    "mapping": lambda items: dict(items),
    "panel": panels.restore,
    **pandas_types.BUILDERS,
}


def to_plain(value: Any, seen: dict[Any, Any] | None = None) -> Any:
    """Return plain data. Another package's object is left to pickle by its own rules."""
    seen, cls = {} if seen is None else seen, type(value)
    if cls in (str, int, float, bool) or value is None:
        return value
    if cls is np.ndarray and value.dtype.kind in "fiu" and value.size:
        # Series have many arrays in common, though workers return copies of them.
        key = _packed(value), value.dtype.str, value.shape
        return seen.setdefault(
            key, {TAG: "array", "data": key[0], "dtype": key[1], "shape": key[2]}
        )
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
    if kind := codecs.PLAIN_KINDS.get(cls):
        names = getattr(value, "_fields", None) or [own.name for own in fields(value)]
        return kind, {name: getattr(value, name) for name in names}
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
        kind = own.pop(TAG, None)
        seen[id(value)] = (
            (_BUILDERS.get(kind) or codecs.PLAIN_CLASSES[kind])(**own) if kind else own
        )
    return seen[id(value)]
