"""How each kind of fitted model is saved. Loading filters the history again, so no state is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.report import Caveat
from skng._engine.rows import Rows

Schema = dict[str, Any]


class Codec(NamedTuple):
    """Both functions also get the series' whole history, which is saved anyway."""

    kind: str
    cls: type
    describe: Callable[[Any, Rows], Schema]
    #: Its result may have any state, since `rewound` is called on it.
    restore: Callable[[Schema, Rows], Fitted]


_BY_CLASS: dict[type, Codec] = {}
_BY_KIND: dict[str, Codec] = {}


def register(*codecs: Codec) -> None:
    """Let more kinds of model be saved. A class may move or be renamed, but its kind may not."""
    for codec in codecs:
        _BY_CLASS[codec.cls] = _BY_KIND[codec.kind] = codec


def describe(fitted: Fitted, history: Rows) -> Schema:
    """Return the schema of a fitted model."""
    codec = _BY_CLASS[type(fitted)]
    return {"kind": codec.kind, **codec.describe(fitted, history)}


def restore(schema: Schema, history: Rows) -> Any:
    """Undo `describe`."""
    return _BY_KIND[schema["kind"]].restore(schema, history)


def describe_rows(rows: Rows, history: Rows | None = None) -> Schema:
    """Return the schema of some rows: just their place, if the history still holds them."""
    place = {"start": rows.start, "stop": rows.stop}
    if history is not None and history.start <= rows.start and rows.stop <= history.stop:
        same = history[rows.start - history.start : rows.stop - history.start]
        pairs = (rows.y, same.y), (rows.X, same.X), (rows.sides(), same.sides())
        if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            return place
    return place | {"y": rows.y, "X": rows.X, "censoring": rows.censoring, "limits": rows.limits}


def restore_rows(schema: Schema, history: Rows) -> Rows:
    """Undo `describe_rows`."""
    if "y" not in schema:
        return history[schema["start"] - history.start : schema["stop"] - history.start]
    return own_rows(schema, history.calendar)


def own_rows(schema: Schema, grid: Any) -> Rows:
    """Return the rows of a schema that holds their values."""
    start, y, X = schema["start"], np.array(schema["y"]), np.array(schema["X"])
    return Rows(
        y, start, grid.clock(start, len(y)), X, grid, schema.get("censoring"), schema.get("limits")
    )


def describe_warnings(warnings: tuple[Caveat, ...]) -> list[tuple[str, str]]:
    """Return warnings as plain pairs."""
    return [(kind, text) for kind, text in warnings]


def restore_warnings(pairs: list[tuple[str, str]]) -> tuple[Caveat, ...]:
    """Undo `describe_warnings`."""
    return tuple(Caveat(*pair) for pair in pairs)
