"""`from_long`: a table with a row for each series and date becomes `y` and `X`."""

import re
import unicodedata
import warnings
from collections.abc import Hashable
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.tseries.api import guess_datetime_format

from skng._data.grid import Grid, describe
from skng._data.panel import check_gaps
from skng._data.validation import column_names
from skng.exceptions import DataError

#: A filled table of this many rows takes some gigabytes.
_MOST_ROWS = 100_000_000


def from_long(
    table: Any,
    *,
    time: Hashable,
    target: Hashable,
    id: Hashable | list[Hashable] = None,
    fill: float | None = None,
    duplicates: str = "raise",
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Turn a table with a row for each series and date into `y` and `X`.

    Parameters
    ----------
    table : pandas or polars DataFrame
        The rows may be in any order. Dates and numbers may be text that has only one reading.
    time : column name
        The dates, periods or whole numbers that order the rows.
    target : column name
        The values to forecast.
    id : column name or list of them, optional
        The labels of the series, which become the outer index levels. By default there is one
        series.
    fill : float, optional
        The value of an absent row, such as 0 for a day without a sale. It applies from each series'
        first row to the table's last date. By default an absent row is a gap.
    duplicates : {"raise", "sum"}, default="raise"
        What to do with several rows for one series and date. With "sum", their targets are added
        up, their other numbers are averaged, and the first of their texts is kept.

    Returns
    -------
    y : pd.Series or pd.DataFrame
        A Series indexed by time, or with `id` a panel with one column.
    X : pd.DataFrame or None
        The other columns, if there are any. In the rows that `fill` adds they are missing, unless
        they are constant within each series and differ between the series.

    Examples
    --------
    >>> import pandas as pd
    >>> from skng import from_long
    >>> days = ["2024-03-01", "2024-03-03", "2024-03-02"]
    >>> table = pd.DataFrame({"day": days, "item": ["jam", "jam", "tea"], "units": [4, 1, 7]})
    >>> y, X = from_long(table, time="day", target="units", id="item", fill=0)
    >>> y["units"].tolist()
    [4.0, 0.0, 1.0, 7.0, 0.0]
    """
    if duplicates not in ("raise", "sum"):
        raise ValueError(f"duplicates must be 'raise' or 'sum', not {duplicates!r}.")
    if not (fill is None or isinstance(fill, Real)):
        raise TypeError(f"fill must be a number or None, not {fill!r}.")
    ids = [] if id is None else list(id) if isinstance(id, list | tuple) else [id]
    table = _as_frame(table, [*ids, time, target])
    times = as_times(table[time])
    key = table[[*ids, time]]
    keys = [*(as_labels(table[name], key.drop(columns=[name])) for name in ids), times]
    others = [name for name in table if name not in [*ids, time, target]]
    columns = [as_target(table[target]), *(as_covariate(table[name]) for name in others)]
    index = pd.MultiIndex.from_arrays(keys) if ids else pd.Index(times)
    rows = pd.concat(columns, axis=1).set_axis(index)
    if index.has_duplicates and duplicates == "raise":
        first = int(index.duplicated().argmax())
        named = " and ".join(f"{key.name} {describe(key.iloc[first])}" for key in keys)
        raise DataError(
            f"Row {table.index[first]} of the table repeats an earlier row's {named}. Pass "
            "duplicates='sum' to add such rows up, or name the column that tells them apart in id."
        )
    rows = (_summed(rows) if index.has_duplicates else rows).sort_index()
    if fill is not None:
        rows = _filled(rows, float(fill))
    return rows[[target]] if ids else rows[target], rows[others] if others else None


def _as_frame(table: Any, named: list[Hashable]) -> pd.DataFrame:
    """Return the table in pandas, without the empty rows and columns that spreadsheets leave."""
    table = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas or polars DataFrame, not {type(table).__name__}.")
    if not all(isinstance(name, Hashable) for name in named) or len(set(named)) < len(named):
        raise ValueError("time, target and each name in id must be one column, and all different.")
    if levels := [name for name in table.index.names if name in named and name not in table]:
        table = table.reset_index(levels)
    names = column_names(table, "The table")
    if absent := [name for name in named if name not in names]:
        raise DataError(
            f"The table has no column {absent[0]!r}. Its columns are {names[:20]}. If those look "
            "wrong, check the sep and skiprows with which the file was read."
        )
    if not (table.index.is_unique and table.index.dtype.kind in "iu"):
        table = table.reset_index(drop=True)
    # This is pandas' name for a column with no heading: row numbers, or a trailing separator.
    unnamed = [name for name in names if str(name).startswith("Unnamed: ") and name not in named]
    table = table.drop(columns=unnamed).dropna(how="all")
    if not len(table):
        raise DataError("The table has no rows. Pass at least one.")
    for name in named[:-1]:
        refuse(table[name], table[name].isna(), "is empty", "Drop that row, or fill it in.")
    return table


def _summed(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(level=list(range(rows.index.nlevels)))
    merged = groups.first()
    target, *others = rows.columns
    merged[target] = groups[target].sum(min_count=1)
    for name in others:
        if rows[name].dtype.kind in "fiub" and (differs := groups[name].nunique() > 1).any():
            merged[name] = merged[name].astype(float).mask(differs, groups[name].mean())
    return merged


def _filled(rows: pd.DataFrame, fill: float) -> pd.DataFrame:
    """Give each series of a sorted table every date from its first to the table's last."""
    index = rows.index
    is_panel = rows.index.nlevels > 1
    codes, dates = index.get_level_values(-1).factorize(sort=True)
    if len(dates) == 1:
        return rows
    grid = Grid.infer(dates)
    places = grid.positions(dates)
    check_gaps(grid, places, len(places))
    owners = index.droplevel(-1).factorize()[0] if is_panel else np.zeros(len(rows), int)
    first_rows = np.flatnonzero(np.diff(owners, prepend=-1))
    lengths = places[-1] + 1 - places[codes[first_rows]]
    if lengths.sum() > _MOST_ROWS:
        raise DataError(
            f"fill would make {lengths.sum():,} rows, and the limit is {_MOST_ROWS:,}. Round the "
            "times to the step that you forecast, or pass fewer series at a time."
        )
    from_end = np.arange(lengths.sum()) - lengths.cumsum().repeat(lengths)
    full = grid.span(0, int(places[-1]) + 1).rename(index.names[-1])
    if is_panel:
        labels = index[first_rows].repeat(lengths)
        levels = map(labels.get_level_values, range(index.nlevels - 1))
        full = pd.MultiIndex.from_arrays([*levels, full[from_end]])
    filled = rows.reindex(full)
    target, *others = rows.columns
    filled[target] = rows[target].reindex(full, fill_value=fill)
    for name in others:
        by_series = rows[name].groupby(owners)
        if (by_series.nunique() <= 1).all() and rows[name].nunique() > 1:
            filled[name] = by_series.first().repeat(lengths).set_axis(full)
        elif rows[name].dtype.kind == "b":
            filled[name] = filled[name].astype(float)
    return filled


# ---- Reads a long table's columns as times, labels and numbers, if they have only one reading

_NUMBER_REMEDY = (
    "Correct it, or read the file with pd.read_csv's decimal, thousands or na_values to match."
)
_DATE_REMEDY = "Convert the column with pd.to_datetime, and a format such as '%d/%m/%Y'."
#: Text that a person would take for a number, such as 1,5 or $1 200 or 12%.
_NUMERAL = r"[-+−(]?[$€£¥]?\s?[-−]?\.?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[%$€£¥)-]?"


def refuse(column: pd.Series, is_bad: pd.Series, fault: str, remedy: str) -> None:
    """Name the first bad cell of a column, if it has one."""
    if is_bad.any():
        row = int(is_bad.to_numpy(bool).argmax())
        cell = column.iloc[row]
        shown = "" if pd.isna(cell) else f" holds {describe(cell)!r}, which"
        raise DataError(
            f"Column {column.name!r}, row {column.index[row]},{shown} {fault}. {remedy}"
        )


def _text(column: pd.Series) -> pd.Series | None:
    """Return a column without its padding and with blanks as NaN, or None if it has no text."""
    if column.dtype.kind in "fiubmM":
        return None
    codes, distinct = column.factorize()
    if not any(isinstance(cell, str) for cell in distinct):
        return None
    plain = (unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ") for cell in distinct)
    cells = [cell.strip() or np.nan for cell in plain]
    return pd.Series(np.array([*cells, np.nan], object)[codes], column.index, object, column.name)


def _plain(column: pd.Series) -> pd.Series:
    """Undo categories, and the floats into which an empty row turns whole numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    is_whole = column.dtype.kind in "fiu" and (column.to_numpy(float) % 1 == 0).all()
    return column.astype(np.int64) if is_whole and column.dtype.kind != "u" else column


def as_times(column: pd.Series) -> pd.Series:
    """Return dates, periods, durations or whole numbers."""
    text = _text(column)
    if text is not None and not pd.Series(text.unique()).str.fullmatch(r"-?\d+", na=False).all():
        return _dates(text)
    column = _plain(column if text is None else pd.to_numeric(text))
    if column.dtype.kind == "f":
        refuse(column, column % 1 != 0, "is neither a date nor a whole number", _DATE_REMEDY)
    if column.dtype.kind in "iu" and column.between(17_000_101, 22_001_231).all():
        return _dates(column.astype(str))
    is_named_date = re.search("dat|day", str(column.name).lower())
    if column.dtype.kind in "iu" and is_named_date and column.between(30_000, 60_000).all():
        remedy = "Convert the column with pd.to_datetime(numbers, unit='D', origin='1899-12-30')."
        refuse(column, column > 0, "looks like a spreadsheet's number for a date", remedy)
    if column.dtype.kind == "M" or types.infer_dtype(column) in ("date", "datetime"):
        is_plain = (
            isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype != object
        )
        return column if is_plain else _dates(column.astype(str))
    return column


def _dates(text: pd.Series) -> pd.Series:
    """Read every cell in one format: ISO 8601, or else the one that fits them all."""
    refuse(text, text.isna(), "is empty", "Drop that row, or fill it in.")
    codes, cells = text.factorize()
    offsets = cells.str.extract(r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)$", expand=False)
    has_zone = pd.Series(offsets.notna()[codes])
    refuse(text, has_zone != has_zone[0], "differs from the first row in its zone", _DATE_REMEDY)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas comments on the order of day and month
        guesses = [guess_datetime_format(cells[0], dayfirst) for dayfirst in (False, True)]
    formats = ["ISO8601", *(guess for guess in guesses if guess and not re.match("%Y.?%d", guess))]
    readings = [
        pd.to_datetime(cells, format=pattern, errors="coerce", utc=offsets.nunique() > 1)
        for pattern in formats
    ]
    best, *others = (
        pd.Series(reading[codes], text.index, name=text.name)
        for reading in sorted(readings, key=lambda reading: reading.isna().sum())
    )
    refuse(text, best.isna(), "can't be read as a date in the format of the others", _DATE_REMEDY)
    for other in (other for other in others if not other.hasnans):
        refuse(text, other != best, "could have the day or the month first", _DATE_REMEDY)
    return best


def as_labels(column: pd.Series, rest: pd.DataFrame) -> pd.Series:
    """Return the labels of series. Two spellings must meet on the `rest` of the key to differ."""
    text = _text(column)
    if text is None:
        return _plain(column)
    refuse(text, text.isna(), "is empty", "Drop that row, or fill it in.")
    spellings: dict[str, str] = {}
    for label in text.unique():
        plain = normalize("NFKC", label).casefold().strip(".")
        first = spellings.setdefault(" ".join(plain.split()), label)
        if first != label and rest[text == label].merge(rest[text == first]).empty:
            remedy = "Spell them alike, or rename one if they are different series."
            refuse(text, text == label, f"an earlier row spells {first!r}", remedy)
    return text.infer_objects()


def as_target(column: pd.Series) -> pd.Series:
    """Return floats."""
    text = _text(column)
    if text is None:
        if column.dtype.kind in "mMc":
            refuse(column, column.notna(), "isn't a real number", "Name another target.")
        return pd.to_numeric(column, errors="raise").astype(float)
    is_unread = pd.to_numeric(text, errors="coerce").isna() & text.notna()
    refuse(text, is_unread, "isn't a number", _NUMBER_REMEDY)
    has_point = text.str.contains(".", regex=False, na=False)
    if text[has_point].str.fullmatch(r"-?[1-9]\d?\d?\.\d{3}").all():
        remedy = "Read the column as numbers, with pd.read_csv's thousands='.' if it does."
        refuse(text, has_point, "has a point that may separate thousands", remedy)
    return text.astype(float)  # to_numeric can be off in the last digit


def as_covariate(column: pd.Series) -> pd.Series:
    """Return numbers if most of a column's text looks like them, and otherwise its labels."""
    text = None if isinstance(column.dtype, pd.CategoricalDtype) else _text(column)
    if text is None:
        return column
    distinct = pd.Series(text.dropna().unique(), dtype=object)
    numerals = distinct[distinct.str.fullmatch(_NUMERAL)]
    is_code = numerals.str.fullmatch(r"0\d+").any()
    is_mostly = 2 * text.isin(numerals).sum() > text.count()
    # A few whole numbers beside words are labels, like the holiday codes 0, a and b.
    is_mixed = len(numerals) < len(distinct) <= 12 and numerals.str.isdigit().all()
    return as_target(column) if is_mostly and not (is_code or is_mixed) else text.infer_objects()
