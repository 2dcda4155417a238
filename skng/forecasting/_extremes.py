"""Calendar periods, a record's return levels, and the tail that they give to synthetic records."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from scipy import special

from skng._data.grid import Grid, describe
from skng._data.horizon import Request, Target
from skng._data.panel import FittedSeries
from skng._engine.fitted import Fitted, find
from skng._engine.noise import Noise
from skng._models.wrappers.bounded import BoundedFit
from skng._numerics import Array
from skng.exceptions import DataError, DataWarning, warn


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
    return (counts if offset is None else counts.to_period(offset)).loc[lambda n_rows: n_rows > 0]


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
        if not (is_completed := (series.known <= ends) & (ends <= last)).any():
            raise DataError(
                f"fh ends at {describe(series.grid.at(last))}, so it completes no period of "
                f"every={every!r}. Forecast further."
            )
        return cls(
            counts.index[is_completed],
            series.grid.stamps(ends[is_completed]),
            int(counts[is_completed].iloc[0]) - 1,
        )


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


# ---- A record's return levels, and the tail that they give to synthetic records

#: A period's extreme counts if it has this share of the values that the periods usually have.
_COMPLETE = 0.8
#: Three L-moments need three extremes, and more are needed before they overrule a model's tail.
_FEWEST, _FEWEST_TO_TIE = 3, 8
_DAY = 86_400
#: A model's own levels come from about this many values, in records of this many years.
_DRAWS, _YEARS = 1_500_000, 10
_RETURN_PERIODS = np.array([2.0, 5, 10, 25, 100])


def extremes(series: FittedSeries, every: Any, sign: int) -> Array:
    """Return the greatest value, or with a sign of -1 the least, of each complete period."""
    rows = series.rows()
    counts = row_counts(series.grid, rows.start, rows.stop, every).to_numpy()
    starts = counts.cumsum() - counts
    seen = np.add.reduceat(~np.isnan(rows.y), starts, dtype=int)
    usual = np.quantile(seen[seen > 0], 0.75)
    return sign * np.fmax.reduceat(sign * rows.y, starts)[seen >= _COMPLETE * usual]


def table(request: Request, periods: Array, every: Any, sign: int, coverage: float) -> pd.DataFrame:
    """Tabulate each series' levels, with their intervals."""
    p = 0.5 + sign * coverage * np.array([0, -0.5, 0.5])
    done, by_series = request.run(partial(_levels, periods, every, sign, p))
    index = pd.Index(periods, name="period")
    panel = request.panel
    tables = [pd.DataFrame(levels.T, index, ["level", "lower", "upper"]) for levels in by_series]
    if panel.is_single:
        return tables[0]
    labels = panel.label_index(target.key for target in done.targets)
    return pd.concat(tables, keys=labels, names=[*labels.names, "period"])


def _levels(periods: Array, every: Any, sign: int, p: Array, target: Target) -> Array:
    values = extremes(target.series, every, sign)
    lower, upper = _limits(target.series.fitted)
    if len(values) < _FEWEST:
        raise DataError(
            f"Return levels need at least {_FEWEST} complete periods of every={every!r}, and the "
            f"series has {len(values)}. Pass a longer record, or a shorter period."
        )
    if sign < 0 and lower == 0 and values.min() > 0:  # on logs, low flows stay above zero
        return np.exp(-return_levels(-np.log(values), periods, p))
    return np.clip(sign * return_levels(sign * values, periods, p), lower, upper)


def _limits(fitted: Fitted) -> tuple[float, float]:
    support = fitted.description.support
    bounded = find(fitted, BoundedFit)
    lower = -math.inf if support == "real" else 0.0
    upper = 1.0 if support == "unit" else math.inf
    if bounded is None:
        return lower, upper
    return max(lower, bounded.range.lower), min(upper, bounded.range.upper)


def tied(series: FittedSeries, records: Array) -> Array:
    """Stretch the top of synthetic records, so that they have the real one's return levels.

    A likelihood is ruled by ordinary days, and says little about the flood of a century.
    """
    if "tail" not in series.memo:
        series.memo["tail"] = _tail(series)
    if (knots := series.memo["tail"]) is None:
        return records
    drawn, real = knots
    is_high = records > knots[0, 0]
    high = records[is_high]
    power = math.log(real[-1] / real[-3], drawn[-1] / drawn[-3])
    records[is_high] = np.interp(high, drawn, real) * np.maximum(high / drawn[-1], 1) ** power
    return records


def _tail(series: FittedSeries) -> Array | None:
    """Return the model's annual return levels above the record's, for a long daily amount."""
    fitted, spacing = series.fitted, series.grid.spacing
    is_amount = fitted.description.support != "count" and _limits(fitted) == (0, math.inf)
    is_stationary = fitted.realism and not series.covariates.columns
    if not (is_amount and is_stationary and _DAY / 24 <= spacing <= _DAY):
        return None
    if len(maxima := extremes(series, "YS", 1)) < _FEWEST_TO_TIE:
        return None
    year = row_counts(series.grid, series.history.start, series.known, "YS").max()
    rows = series.history.window(series.history.start, series.history.start + _YEARS * year).blank()
    noise = Noise(_DRAWS // len(rows), np.random.default_rng(0))
    drawn = fitted.simulate(rows, noise).reshape(-1, year).max(axis=1)
    # Values under nearly every year's maximum stay as they are.
    floor = min(np.quantile(drawn, 0.1), np.quantile(maxima, 0.1))
    knots = np.array(
        [
            [floor, *np.quantile(drawn, 1 - 1 / _RETURN_PERIODS)],
            [floor, *return_levels(maxima, _RETURN_PERIODS, np.array([0.5]))[0]],
        ]
    )
    return knots if (np.diff(knots) > 0).all() else None


# ---- Return levels from block maxima, by the generalised extreme value (GEV) distribution

#: The prior standard deviation of the shape, about the Gumbel's 0. It tames short records, and
#: allows the heavy tails of dry climates' floods.
_SHAPE_SPREAD = 0.3
#: This many records are simulated, or for long ones as many as keep within this many values.
_RECORDS, _VALUES = 40_000, 4_000_000
#: The share of them, nearest to the real record in L-skewness, that makes the posterior.
_KEPT = 0.1


def return_levels(maxima: Array, periods: Array, probabilities: Array) -> Array:
    """Return posterior quantiles of the level passed once in each period, as (quantile, period).

    The posterior is given the record's first three L-moments (Hosking, 1990). Standard GEV records
    are drawn with shapes from the prior, and those with the real one's L-skewness are kept. Each is
    then moved and stretched onto the real record, and takes its own true levels along.
    """
    n, rng = len(maxima), np.random.default_rng(0)
    if not np.ptp(maxima):
        return np.full((len(probabilities), len(periods)), maxima[0])
    count = int(np.clip(_VALUES // n, 2000, _RECORDS))
    shapes = _SHAPE_SPREAD * special.ndtri((np.arange(count)[:, None] + 0.5) / count)
    means, scales, skews = _l_moments(_gev(rng.standard_exponential((count, n)), shapes))
    mean, scale, skew = _l_moments(maxima)
    kept = np.argsort(np.abs(skews - skew))[: int(_KEPT * count)]
    levels = _gev(-np.log1p(-1 / periods), shapes[kept])
    standard = (levels - means[kept, None]) / scales[kept, None]
    return mean + scale * np.quantile(standard, probabilities, axis=0)


def _gev(rates: Array, shapes: Array) -> Array:
    """Return the standard GEV values that are passed at these rates, which are -log(cdf)."""
    return -special.boxcox(rates, -shapes)


def _l_moments(records: Array) -> tuple[Array, Array, Array]:
    """Return the mean, L-scale and L-skewness along the last axis."""
    ordered = np.sort(records)
    n = records.shape[-1]
    first = np.arange(n) / (n - 1)
    second = first * (np.arange(n) - 1) / (n - 2)
    scale = ordered @ (2 * first - 1) / n
    return ordered.mean(axis=-1), scale, ordered @ (6 * second - 6 * first + 1) / n / scale
