"""Cuts a series' rows into calendar periods, for their totals and their extremes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skng._data.grid import Grid, describe
from skng._data.series import FittedSeries
from skng._numerics.types import Array
from skng._warning import warn
from skng.exceptions import DataError, DataWarning


def row_counts(grid: Grid, start: int, stop: int, every: Any) -> pd.Series:
    """Return how many of these rows fall in each period that has any, labelled by `resample`."""
    stamps = grid.span(start, stop - start)
    if not isinstance(stamps, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        raise DataError(f"every={every!r} needs dates. Index y by dates or periods, and fit again.")
    is_periods = isinstance(stamps, pd.PeriodIndex)
    dates = stamps.to_timestamp() if is_periods else stamps
    try:
        # Periods have names of their own for their frequencies, such as "M" for "ME".
        offset = pd.Period("2000", every).freq if is_periods else None
    except ValueError:
        offset = None
    try:
        step = to_offset(every) if offset is None else offset
        is_short = len(dates) > 1 and dates[0] + 4 * step < dates[1]
    except (ValueError, TypeError):
        raise ValueError(
            f"every must be a pandas frequency such as 'W', 'MS' or 'YS', not {every!r}."
        ) from None
    if is_short:
        raise ValueError(f"every={every!r} is shorter than a row of y. Pass a longer period.")
    counts = pd.Series(1, dates).resample(step).sum()
    return (counts if offset is None else counts.to_period(offset)).loc[lambda own: own > 0]


class Periods(NamedTuple):
    """Consecutive calendar periods."""

    labels: pd.Index
    #: The time stamp of each one's last row.
    ends: pd.Index
    #: How many rows of the first one come before its last.
    lead: int

    @classmethod
    def completed(cls, series: FittedSeries, start: int, last: int, every: Any) -> "Periods":
        """Return those that end after the cutoff and by the `last` row, counting from `start`."""
        counts = row_counts(series.grid, start, last + 2, every)
        ends = start + counts.to_numpy().cumsum() - 1
        if not (own := (series.known <= ends) & (ends <= last)).any():
            raise DataError(
                f"fh ends at {describe(series.grid.at(last))}, so it completes no period of "
                f"every={every!r}. Forecast further."
            )
        return cls(counts.index[own], series.grid.stamps(ends[own]), int(counts[own].iloc[0]) - 1)


def seen_since(series: FittedSeries, start: int) -> float:
    """Return the sum of the values from a position through the cutoff."""
    if start >= series.known:
        return 0.0
    y: Array = series.rows(max(start, series.history.start)).y
    if not len(gaps := np.flatnonzero(np.isnan(y))):
        return float(y.sum())
    warn(
        f"y is missing at {describe(series.grid.at(series.known - len(y) + int(gaps[0])))}, in a "
        "period that is under way. Such rows count as what was forecast for them, so the total's "
        "interval is a little narrow. Update with their values, if you have them.",
        DataWarning,
    )
    rows = series.rows()
    with np.errstate(all="ignore"):  # rows without covariates have no forecast
        guesses = series.fitted.one_step(rows).take(len(rows) - len(y) + gaps).mean()
    return float(np.nansum(y) + np.where(np.isfinite(guesses), guesses, np.nanmean(rows.y)).sum())
