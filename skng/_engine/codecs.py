"""How each kind of model is saved. Loading moves it over its history, and estimates nothing."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skng._engine.fitted import Caveat, Description, Fitted
from skng._engine.rows import Rows

Schema = dict[str, Any]


class Codec(NamedTuple):
    """Both functions also get the series' whole history, which is saved anyway."""

    kind: str
    cls: type
    describe: Callable[[Any, Rows], Schema]
    restore: Callable[[Schema, Rows], Fitted]
    #: Whether that result is ready to `advance` over the history, skipping any rows that its saved
    #: state covers. If not, it may have any state, since it is rewound first.
    is_ready: bool = False

    @classmethod
    def of_fields(cls, kind: str, fit: type, *names: str) -> "Codec":
        """Return the codec of a dataclass that is saved by the named fields: all but its state.

        The other fields get their defaults. A field of some class needs a `ByFields` for it.
        """

        def describe(fitted: Fitted, history: Rows) -> Schema:
            return {name: getattr(fitted, name) for name in names}

        def restore(schema: Schema, history: Rows) -> Fitted:
            return fit(**{name: schema[name] for name in names})

        return cls(kind, fit, describe, restore)


class ByFields(NamedTuple):
    """A class that is saved as its constructor's arguments, so a new field needs only a default."""

    kind: str
    cls: type


class UnknownKindError(KeyError):
    """No codec of this kind has been registered."""


_BY_CLASS: dict[type, Codec] = {}
_BY_KIND: dict[str, Codec] = {}
PLAIN_KINDS: dict[type, str] = {}
PLAIN_CLASSES: dict[str, type] = {}


def register(*codecs: Codec | ByFields) -> None:
    """Let more kinds of object be saved. A class may move or be renamed, but its kind may not."""
    for codec in codecs:
        if isinstance(codec, ByFields):
            PLAIN_KINDS[codec.cls], PLAIN_CLASSES[codec.kind] = codec
        else:
            _BY_KIND[codec.kind] = codec
            _BY_CLASS.setdefault(codec.cls, codec)  # a later one only reads an old format


def describe(fitted: Fitted, history: Rows) -> Schema:
    """Return the schema of a fitted model."""
    if (codec := _BY_CLASS.get(type(fitted))) is None:
        raise TypeError(f"A {type(fitted).__name__} can't be saved until it has a codec.")
    return {"kind": codec.kind, **codec.describe(fitted, history)}


def restore(schema: Schema, history: Rows) -> Any:
    """Undo `describe`."""
    if (codec := _BY_KIND.get(schema["kind"])) is None:
        raise UnknownKindError(schema["kind"])
    fitted = codec.restore(schema, history)
    return fitted if codec.is_ready else fitted.rewound()


def describe_rows(rows: Rows, history: Rows | None = None) -> Schema:
    """Return the schema of some rows: just their place, if the history still holds them."""
    place = {"start": rows.start, "stop": rows.stop}
    if history is not None and history.start <= rows.start and rows.stop <= history.stop:
        same = history[rows.start - history.start : rows.stop - history.start]
        pairs = (rows.y, same.y), (rows.X, same.X), (rows.sides(), same.sides())
        if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            return place
    given = {} if rows.given is None else {"given": rows.given}
    return (
        place
        | {"y": rows.y, "X": rows.X, "censoring": rows.censoring, "limits": rows.limits}
        | given
    )


def restore_rows(schema: Schema, history: Rows) -> Rows:
    """Undo `describe_rows`."""
    if "y" not in schema:
        return history[schema["start"] - history.start : schema["stop"] - history.start]
    return replace(
        rows_with_values(schema, history.calendar), header=history.header, given=schema.get("given")
    )


def rows_with_values(schema: Schema, grid: Any) -> Rows:
    """Return the rows of a schema that holds their values."""
    start = schema["start"]
    y = np.array(schema["y"])
    X = np.array(schema["X"])
    return Rows(
        y, start, grid.clock(start, len(y)), X, grid, schema.get("censoring"), schema.get("limits")
    )


def describe_warnings(warnings: tuple[Caveat, ...]) -> list[tuple[str, str]]:
    """Return warnings as plain pairs."""
    return [(kind, text) for kind, text in warnings]


def restore_warnings(pairs: list[tuple[str, str]]) -> tuple[Caveat, ...]:
    """Undo `describe_warnings`."""
    return tuple(Caveat(*pair) for pair in pairs)


register(ByFields("description", Description))
