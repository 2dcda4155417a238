"""The one validator: pandas objects become checked float arrays, a piece for each label."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from skng._data.grid import describe
from skng._engine.covariates import Levels
from skng._engine.fitted import Caveat
from skng._numerics import Array
from skng.exceptions import DataError

#: The values of an instance's index levels. It is () for a series that isn't in a panel.
Label = tuple[Hashable, ...]

#: Squares of larger or smaller values would leave the range of a float.
_LARGEST, _SMALLEST = 1e100, 1e-100
_DATE = r"\s*(\d{4}-(\d\d|Q\d)|\d{4}Q\d|\d+[-/.]\w+[-/.]\d+)"


class Piece(NamedTuple):
    """The rows of one label. With no index, they are matched by order."""

    index: pd.Index | None  # type: ignore[assignment]  # hides tuple.index
    #: Laid out (column, row).
    values: Array

    def merged(self, newer: "Piece") -> "Piece":
        """Join by time stamp. The newer values win."""
        old, new = (pd.DataFrame(piece.values.T, piece.index) for piece in (self, newer))
        both = new.combine_first(old)
        return Piece(both.index, both.to_numpy(float).T)


def is_plain_pandas(data: Any) -> bool:
    """Say whether this is a Series or a DataFrame of scalars, not sktime's nested form."""
    if isinstance(data, pd.DataFrame):
        return not (data.size and isinstance(data.iat[0, 0], pd.Series))
    return isinstance(data, pd.Series)


def column_names(data: pd.Series | pd.DataFrame, what: str) -> list[Hashable]:
    """Return the columns, where an unnamed Series is column 0, as in sktime."""
    if isinstance(data, pd.Series):
        return [0 if data.name is None else data.name]
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()][0]
        raise DataError(f"{what} has two columns named {twice!r}. Rename or drop one.")
    return list(data.columns)


def as_floats(data: pd.Series | pd.DataFrame, what: str) -> Array:
    """Return a float64 copy laid out (column, row), with NaN for every kind of missing value."""
    columns = [data] if isinstance(data, pd.Series) else [column for _, column in data.items()]
    values = np.empty((len(columns), len(data)))
    for row, column in zip(values, columns, strict=True):
        dtype = column.dtype
        if not (isinstance(dtype, np.dtype) and dtype.kind in "fiub"):
            column = _as_numbers(column, what)
        row[:] = column.to_numpy()
    return values


def _as_numbers(column: pd.Series, what: str) -> pd.Series:
    dtype = column.dtype
    if dtype.kind in "fiub" or (types.is_numeric_dtype(dtype) and dtype.kind != "c"):
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    kind = types.infer_dtype(column.dropna()) if types.is_object_dtype(dtype) else ""
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        return column.where(column.notna(), np.nan).astype(float)
    present = column.dropna()
    unreadable = pd.to_numeric(present.astype(str), errors="coerce").isna().to_numpy()
    first = int(unreadable.argmax()) if len(present) else None
    example = (
        "" if first is None else f": {present.iloc[first]!r} at {describe(present.index[first])}"
    )
    name = what if column.name is None else f"Column {column.name!r} of {what}"
    remedy = "pd.to_numeric" if what == "y" else "pd.to_numeric, or at fit astype('category')"
    if what == "y" and first is not None and str(present.iloc[first]).lstrip()[:1] in ("<", ">"):
        remedy += ". For a limit such as '<0.5', see censoring in the manual's page on values"
    elif what == "y" and column.name is not None:
        remedy += ". If it holds the dates or the series' labels, use set_index or skng.from_long"
    raise TypeError(
        f"{name} has the type {dtype}, so it holds text, categorical or other values that aren't "
        f"real numbers{example}. Convert it with {remedy}."
    )


def split(data: pd.Series | pd.DataFrame, what: str) -> dict[Label, Piece]:
    """Cut a panel into its instances. Those with equal time stamps share one index object."""
    if not data.size:
        raise DataError(f"{what} is empty. Pass at least one column and one row.")
    if what == "y" and isinstance(data, pd.DataFrame) and data.index.nlevels == 1:
        _refuse_long_table(data)
    values = as_floats(data, what)
    index = data.index
    if index.nlevels == 1:
        return {(): Piece(_time_index(index.get_level_values(0), what), values)}
    if any((codes < 0).any() for codes in index.codes):
        raise DataError(f"The index of {what} has missing labels. Drop or fill in those rows.")
    owners, labels = index.droplevel(-1).factorize()
    order = np.argsort(owners, kind="stable")
    times = _time_index(index.levels[-1], what)
    codes = np.asarray(index.codes[-1])
    pieces, shared = {}, {}
    for label, rows in zip(labels, np.split(order, np.bincount(owners).cumsum()[:-1]), strict=True):
        time_codes = codes[rows]
        if (key := time_codes.tobytes()) not in shared:
            unbroken = (np.diff(time_codes) == 1).all()  # a slice keeps the frequency
            shared[key] = (
                times[int(time_codes[0]) : int(time_codes[-1]) + 1]
                if unbroken
                else times[time_codes]
            )
        pieces[label if index.nlevels > 2 else (label,)] = Piece(shared[key], values[:, rows])
    return pieces


def _refuse_long_table(table: pd.DataFrame) -> None:
    """Show the call of `from_long` for a table that has its dates or labels in columns."""
    if {"unique_id", "ds", "y"} <= set(table.columns):  # statsforecast's may be all numbers
        times, ids, targets = ["ds"], ["unique_id"], ["y"]
    else:
        targets = [name for name, dtype in table.dtypes.items() if types.is_numeric_dtype(dtype)]
        firsts = {
            name: column.dropna()[:1] for name, column in table.items() if name not in targets
        }
        times = [name for name, first in firsts.items() if first.astype(str).str.match(_DATE).any()]
        ids = [name for name in firsts if name not in times]
        if ids and not times and table.index.has_duplicates:
            times = [table.index.name or "..."]
    if times and targets:
        labels = f", id={ids[0] if len(ids) == 1 else ids!r}" if ids else ""
        target = repr(targets[0]) if len(targets) == 1 else "..."
        raise TypeError(
            "y looks like a long table, with its dates or labels in columns. Convert it with "
            f"y, X = skng.from_long(table, time={times[0]!r}, target={target}{labels})."
        )


def _time_index(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.RangeIndex | pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iu" and not index.hasnans:
        return index.astype(np.int64)
    kind = types.infer_dtype(index)
    if index.dtype.kind == "m" or kind == "timedelta":
        return pd.TimedeltaIndex(list(index), name=index.name)
    if index.dtype.kind == "M" or (kind == "date" and not index.hasnans):  # Arrow's, or Python's
        return pd.DatetimeIndex(list(index), name=index.name)
    if index.hasnans:
        check_order(index, what)
    remedy = "pd.to_datetime reads text, with utc=True for mixed offsets"
    if index.dtype.kind == "f":
        remedy = _remedy_for_floats(index.to_numpy(float))
    raise TypeError(
        f"The time index of {what} has the type {index.dtype}, starting at {index[:1].item()!r}. "
        f"Use integers, periods or dates: {remedy}."
    )


def _remedy_for_floats(times: Array) -> str:
    if (times % 1 == 0).all():
        return "index.astype(int) converts whole numbers"
    distinct = np.unique(times)
    if len(distinct) > 1 and distinct[0] >= 1000 and distinct[-1] <= 2200:
        per_year = round((len(distinct) - 1) / (distinct[-1] - distinct[0]))
        freq = {4: "Q", 12: "M", 52: "W"}.get(per_year, "D")
        return (
            f"these look like decimal years, so with no row absent, use pd.period_range(start, "
            f"periods=len(y), freq={freq!r}), where start is the first date"
        )
    return "(index / step).round().astype(int) numbers the rows by their step"


def check_order(index: pd.Index, what: str) -> None:
    """Refuse time stamps that are missing, repeated or out of order."""
    if index.hasnans:
        row = int(index.isna().argmax())
        raise DataError(f"{what} has no time stamp in row {row}. Drop that row, or fill it in.")
    if not index.is_unique:
        twice = describe(index[index.duplicated()][0])
        raise DataError(
            f"{what} has the duplicate time stamp {twice}. Keep one row or average them. If the "
            "clocks went back then, use tz_localize with ambiguous='infer'. If the rows belong to "
            "several series, use skng.from_long."
        )
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise DataError(
            f"{what} is not sorted by time: {describe(index[row + 1])} comes after "
            f"{describe(index[row])}. Call sort_index(), unless one of them is mistyped, or "
            "day and month were swapped in reading."
        )


def check_values(values: Array, index: pd.Index, what: str) -> None:
    """Refuse infinities, and sizes that arithmetic can't handle."""
    sizes = np.abs(values)
    largest = np.fmax.reduce(sizes, axis=None, initial=0)
    if largest > _LARGEST:
        row = int((sizes > _LARGEST).reshape(-1, len(index)).any(axis=0).argmax())
        fault = "is infinite (inf)" if np.isinf(sizes[..., row]).any() else f"exceeds {_LARGEST:g}"
        raise DataError(
            f"{what} {fault} at {describe(index[row])}. Correct the value, or set it to NaN."
        )
    if 0 < largest < _SMALLEST:
        raise DataError(f"All of {what} is smaller than {_SMALLEST:g}. Use smaller units.")


# ---- Values such as -9999, by which agencies mark a missing reading

_MISSING_CODES = (
    *(-9999999, -999999, -99999, -32768, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99),
    *(-9999.99, -999.999, -99.999, -9.999, -9.99, -9.9),
    *(99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 99999, 999999),
)


def without_codes(y: Array, index: pd.Index, known: Array) -> tuple[Array, list[Caveat]]:
    """Blank codes such as -9999, if `y` and the `known` extremes are otherwise not negative."""
    if not (is_negative := y < 0).any() or (known < 0).any():
        return y, []
    if not all(map(_is_code, np.unique(y[is_negative]))):
        return y, []
    row = int(is_negative.argmax())
    text = (
        f"y is {y[row]:g} at {describe(index[row])}, and is otherwise never negative, so that code "
        f"is treated as missing in all {is_negative.sum():,} rows that hold one. If it is a real "
        "value, pass support='real'."
    )
    return np.where(is_negative, np.nan, y), [Caveat("code treated as missing", text)]


def possible_code(y: Array, index: pd.Index, known: Array) -> list[Caveat]:
    """Point out a value such as 9999 that lies far from the others, in `y` and in `known`."""
    for value in filter(_is_code, (np.fmin.reduce(y), np.fmax.reduce(y))):
        others = np.concatenate([y[(y != value) & ~np.isnan(y)], known])
        if len(others) and _stands_apart(value, others.min(), others.max()):
            text = (
                f"y is {value:g} at {describe(index[int((y == value).argmax())])}, far from its "
                f"other values. If that is a missing-value code, use y.replace({value:g}, np.nan)."
            )
            return [Caveat("missing-value code", text)]
    return []


def _is_code(value: float) -> bool:
    return any(math.isclose(value, code, rel_tol=1e-7) for code in _MISSING_CODES)  # or float32


def _stands_apart(value: float, low: float, high: float) -> bool:
    """Judge a high value more strictly than a low one, because skewed series have real spikes."""
    if value > 0:
        return value > 3 * high
    return low >= 0 or low - value > 0.5 * (high - low) - 0.1 * value


# ---- Text and categories in X, which are kept as the codes of their levels

#: Text with more different numbers than this in it is a column of numbers that was misread.
_MOST_NUMERALS = 12


def categorical_columns(X: pd.DataFrame, names: Sequence[Hashable]) -> Levels:
    """Return those of the named columns that hold labels, with no levels yet."""
    return {name: () for name in names if _holds_labels(X[name])}


def _holds_labels(column: pd.Series) -> bool:
    if column.dtype.kind in "fiub":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return True
    values = column.dropna().astype(object)
    if types.infer_dtype(values) not in ("string", "mixed", "mixed-integer"):
        return False
    if not all(isinstance(value, Hashable) for value in values[:100]):
        return False
    numbers = pd.to_numeric(pd.Series(values.unique()).astype(str), errors="coerce").dropna()
    is_misread = len(numbers) > _MOST_NUMERALS or (numbers % 1 > 0).any()
    return not (is_misread and 2 * len(numbers) >= values.nunique())


def encode_labels(X: pd.DataFrame, levels: Levels) -> tuple[pd.DataFrame, Levels]:
    """Replace labels by their codes. Also return the levels, with any new ones at their end."""
    if not levels:
        return X, levels
    X = X.copy()
    levels = dict(levels)
    for name, known in levels.items():
        places, distinct = pd.factorize(X[name])
        distinct = [*distinct.tolist(), *[None] * bool((places < 0).any())]
        levels[name] = tuple(dict.fromkeys([*known, *distinct]))
        codes = {level: code for code, level in enumerate(levels[name])}
        X[name] = np.array([codes[level] for level in distinct], float)[places]
    return X, levels


def decode_labels(X: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """Undo `encode_labels`."""
    X = X.copy()
    for name, known in levels.items():
        X[name] = X[name].map(dict(enumerate(known)))
    return X
