"""Points, quantiles, intervals and explanations. As views of one distribution, they agree."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from skng._data.distribution import PredictiveDistribution
from skng._data.horizon import Request, Target
from skng._data.panel import FittedSeries
from skng._data.validation import Piece
from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.rows import OrdinaryDays
from skng._numerics import Array
from skng.exceptions import ConvergenceWarning, DataError, warn

_ENDS = ["lower", "upper"]
#: A mean this many times the data and the median comes from the far tail alone.
_MOST_GROWTH = 20


def median(target: Target) -> Array:
    """Return the median forecast."""
    return target.distribution().from_normal(np.zeros(1))


def mean(target: Target) -> Array:
    """Return the mean forecast, and warn if it doesn't exist or means little."""
    fitted = target.series.fitted
    if fitted.tail_index() <= 1:
        warn(
            "The fitted marginal has no mean, because its tails are so heavy, so the median is "
            "returned instead. Pass mode='median' to silence this warning."
        )
        return median(target)
    distribution = target.distribution()
    means = distribution.mean()
    is_huge = np.abs(means) > _MOST_GROWTH * np.abs(fitted.description.extremes).max() + 1
    if fitted.can_run_wild or is_huge.any():
        middle, high = distribution.ppf(np.array([[0.5], [0.99]]))
        if (is_huge & (np.abs(means) > _MOST_GROWTH * np.abs(middle))).any():
            warn(
                f"The mean is over {_MOST_GROWTH} times both the median and the largest value "
                "seen, because the model's tail grows too fast. Pass mode='median', or try "
                "another marginal or AutoNonGaussianForecaster.",
                ConvergenceWarning,
            )
        elif fitted.can_run_wild and ((means > high) & (high > middle)).any():
            warn(
                "The mean lies above the 99% quantile, because heavy-tailed shocks make it "
                "depend on the rarest values. Pass mode='median' for a more useful forecast."
            )
    return means


def point_of(distribution: Distribution, fitted: Fitted, mode: str) -> Array:
    """Return the mean, if it is asked for and exists, or else the median, with no warning."""
    if mode in ("mean", "optimal") and fitted.tail_index() > 1:
        return distribution.mean()
    return np.ravel(distribution.from_normal(np.zeros(1)))


def quantiles(request: Request, alpha: list[float]) -> pd.DataFrame:
    """Tabulate quantiles."""
    return request.frame(partial(quantiles_at, np.array(alpha, float)[:, None]), list(alpha))


def intervals(request: Request, coverage: list[float]) -> pd.DataFrame:
    """Tabulate intervals with equal tails."""
    p = (0.5 + np.outer(coverage, [-0.5, 0.5])).reshape(-1, 1)
    return request.frame(partial(quantiles_at, p), list(coverage), _ENDS)


def shortest_intervals(request: Request, coverage: list[float]) -> pd.DataFrame:
    """Tabulate highest-density intervals."""
    return request.frame(partial(_shortest, coverage), coverage, _ENDS)


def variances(request: Request) -> pd.DataFrame:
    """Tabulate variances."""
    return request.frame(_variance)


def whole_distribution(request: Request) -> PredictiveDistribution:
    """Return the skpro distribution of every cell."""
    request, dists = request.run(Target.distribution)
    places = (np.array([np.full(len(d), i), np.arange(len(d))]) for i, d in enumerate(dists))
    cells = request.stack(places).reshape(-1, len(request.columns), 2)
    return PredictiveDistribution(
        tuple(dists), cells, None, request.index(), pd.Index(request.columns)
    )


# The parallel back ends pickle these, so they can't be local functions.


def quantiles_at(p: Array, target: Target) -> Array:
    """Return one series' quantiles at a column of probabilities, as (level, row)."""
    return target.distribution().ppf(p)


def _shortest(coverage: list[float], target: Target) -> Array:
    distribution = target.distribution()
    return np.vstack([distribution.shortest_interval(level) for level in coverage])


def _variance(target: Target) -> Array:
    if target.series.fitted.tail_index() <= 2:
        warn(
            "The fitted marginal has no variance, because its tails are so heavy, so this one "
            "may leave out the rarest values. Use predict_interval to measure the spread."
        )
    return target.distribution().variance()


# ---- Splits a forecast into parts, by forecasting again with some of them switched off
#
# It asks nothing of a model but its forecasts and the lengths of its seasons.

_PARTS = "baseline", "season", "holidays"
#: A season is read off 3.5 cycles of forecasts, so a longer one than this counts as baseline.
_LONGEST_SEASON = 20_000
#: Stands for the holidays among the numbers of the columns of X.
_HOLIDAYS = -1


def explanation(request: Request, point: Callable[[Target], Array], mode: str) -> pd.DataFrame:
    """Tabulate the parts of each point forecast."""
    covariates = request.panel.covariates
    names: list[Hashable] = [covariates.columns[i] for i in _columns(covariates)]
    names = [f"{name} (X)" if name in _PARTS else name for name in names]
    inner = pd.Index([*_PARTS, *names], tupleize_cols=False)
    table = request.frame(partial(_parts, point, mode), inner)
    return table.set_axis(inner, axis=1) if len(request.columns) == 1 else table


def _columns(covariates: Covariates) -> list[int]:
    """Return the places of the columns that can move a forecast, in the order of the user's X."""
    names = covariates.order or covariates.columns
    return [covariates.columns.index(name) for name in names if name != covariates.censoring]


def _parts(point: Callable[[Target], Array], mode: str, target: Target) -> Array:
    """Return (part, row). The baseline is what the other parts leave."""
    series, positions = target.series, target.positions
    if positions[0] < series.known:
        raise DataError("explain starts after the cutoff. Pass fh with steps from 1 up.")
    total = np.ravel(point(target))
    steps = positions - series.known
    usual = _references(series)[:, None]
    n = int(steps[-1]) + 1
    given = [
        series.columns(series.known, series.known + n, positions, X)[1] for X in target.scenarios
    ]

    @cache
    def forecast(on: frozenset[int]) -> Array:
        is_on = np.isin(np.arange(len(usual)), list(on))[:, None]
        scenarios = [np.where(is_on | np.isnan(X), X, usual) for X in given]
        return _forecast(series, mode, steps, scenarios, _HOLIDAYS in on)

    # Where effects multiply, the order matters. Two opposite orders share each pair's evenly.
    order = [_HOLIDAYS, *_columns(series.covariates)]
    forwards, backwards = (
        np.diff([forecast(frozenset(columns[:i])) for i in range(len(columns) + 1)], axis=0)
        for columns in (order, order[::-1])
    )
    effects = (forwards + backwards[::-1]) / 2

    season = np.zeros(len(steps))
    periods = [p for p in series.fitted.seasons if p <= _LONGEST_SEASON]
    if periods:
        n = max(n, math.ceil(periods[-1])) + sum(map(_reach, periods))
        flat = usual.repeat(series.covariates.reach + n, axis=1)
        path = _forecast(series, mode, np.arange(n), [flat], False)
        for period in periods:
            seasonal = _season(path, period)
            path = path[: len(seasonal)] - seasonal
            season = season + seasonal[steps]
    return np.vstack([total - season - effects.sum(axis=0), season, effects])


def _references(series: FittedSeries) -> Array:
    """Return each column when it is off: its usual label, 0 for a flag or an event, or its mean."""
    covariates = series.covariates
    references = []
    history = series.history.window(series.history.start, series.known)
    for name, values in zip(covariates.columns, history.X, strict=True):
        values = values[~np.isnan(values)]
        if not len(values):
            references.append(np.nan)
        elif name in covariates.levels:
            references.append(int(np.bincount(values.astype(int)).argmax()))
        else:
            is_event = np.mean(values == 0) > 0.5 or set(values) == {0, 1}
            references.append(0.0 if is_event and name not in covariates.bounds else values.mean())
    return np.array(references, float)


def _forecast(
    series: FittedSeries, mode: str, steps: Array, scenarios: list[Array], has_holidays: bool
) -> Array:
    """Return point forecasts, given columns of X that start as far back as the lags reach."""
    reach = series.covariates.reach
    parts = []
    for X in scenarios:
        stamps = series.grid.span(series.known - reach, X.shape[1])
        rows = series.future(series.known + steps, Piece(stamps, X))
        if not has_holidays:
            rows = replace(rows, calendar=OrdinaryDays(series.grid, series.known))
        parts.append(series.fitted.rolling(rows, np.zeros(1, int), steps))
    return point_of(Mixture.of(parts) if parts[1:] else parts[0], series.fitted, mode)


def _reach(period: float) -> int:
    """Return how many rows `_season` looks ahead."""
    return math.ceil(2.5 * period) + 1


def _season(path: Array, period: float) -> Array:
    """Return a forecast's departures from its average over a cycle, for all but its last rows.

    They are carried back from the next cycle, where today's disturbances have faded, as
    amounts or as shares of the level: whichever repeats better.
    """
    t = np.arange(len(path))
    sums = np.r_[0, path.cumsum()]

    def average(start: Any) -> Any:
        ends = [np.interp(start + shift, np.arange(len(sums)), sums) for shift in (0, period)]
        return (ends[1] - ends[0]) / period

    start = t + 0.5 - period / 2
    level = average(start.clip(0)) + start.clip(None, 0) * (average(period) - average(0)) / period
    now = t[: -_reach(period)]
    later = now + np.rint([[period], [2 * period]]).astype(int)
    options = [(path - level)[later]]
    if (level[later] > 0).all():
        options.append(options[0] / level[later] * level[now].clip(0))
    cycles = [option[:, : math.ceil(period)] for option in options]
    best = np.argmin(
        [np.abs(pair[0] - pair[1]).sum() / (np.abs(pair).sum() or 1) for pair in cycles]
    )
    # A season that fades or grows from one cycle to the next has done so since this one too.
    first, second = cycles[best]
    return options[best][0] * np.clip(first @ second / (second @ second or 1), 0, 4)
