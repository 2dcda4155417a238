"""`from_long`: a table with a row for each series and date becomes `y` and `X`."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skng._data.columns import as_covariate, as_labels, as_target, as_times, refuse
from skng._data.grid import Grid, describe
from skng._data.series import check_gaps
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
    times, key = as_times(table[time]), table[[*ids, time]]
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
    merged, (target, *others) = groups.first(), rows.columns
    merged[target] = groups[target].sum(min_count=1)
    for name in others:
        if rows[name].dtype.kind in "fiub" and (differs := groups[name].nunique() > 1).any():
            merged[name] = merged[name].astype(float).mask(differs, groups[name].mean())
    return merged


def _filled(rows: pd.DataFrame, fill: float) -> pd.DataFrame:
    """Give each series of a sorted table every date from its first to the table's last."""
    index, is_panel = rows.index, rows.index.nlevels > 1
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
    filled, (target, *others) = rows.reindex(full), rows.columns
    filled[target] = rows[target].reindex(full, fill_value=fill)
    for name in others:
        own = rows[name].groupby(owners)
        if (own.nunique() <= 1).all() and rows[name].nunique() > 1:
            filled[name] = own.first().repeat(lengths).set_axis(full)
        elif rows[name].dtype.kind == "b":
            filled[name] = filled[name].astype(float)
    return filled
