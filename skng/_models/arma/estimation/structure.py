"""Lays out a model for a series: its marginal, its resolution and its seasons."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skng._engine.rows import RowError, Rows, require_length
from skng._models.arma import SETTINGS
from skng._models.arma.components.arima import Arima
from skng._models.arma.components.level import Level, Wave
from skng._models.arma.components.marginal import BOUNDS, Atoms, MarginalComponent
from skng._models.arma.components.shocks import VOLATILITIES, Innovations, Volatility
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec
from skng._models.shared.regressors import wave_columns
from skng._numerics import Array
from skng._numerics.arma import differenced
from skng.families import Family
from skng.families._base import spread_of
from skng.families._plain import Plain

#: A count of 0 starts at this value, which is about the mean log of a rate that often gives it.
_ZERO_COUNT = 0.35

Structure = tuple[Level, tuple[int, ...]]


def choose_structure(spec: Spec, rows: Rows, family: Family, support: str) -> Structure:
    """Return the level's columns and the seasonal lags."""
    trend = spec.trend and spec.shock.loc is None  # else the shocks' mean is the drift
    level = Level.of(rows, trend, spec.covariates, spec.difference_lags, spec.calendar)
    if len(spec.periods) <= bool(spec.seasonal):
        return level, ()
    y = off_zero(rows.usable(), support)
    seen = ~np.isnan(y)
    w = family.link(y) if family._can_shift() else y
    coarse = np.mean(y[seen] < 2 if support == "count" else np.isinf(w[seen]))
    if np.isinf(w).any():
        ordered = np.sort(y[seen])
        ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
        w = np.where(seen, special.ndtri(ranks / (2 * len(ordered))), np.nan)
    return choose_seasons(w, rows, level, spec, is_fine=bool(coarse < SETTINGS.coarse_share))


def off_zero(y: Array, support: str) -> Array:
    """Give a count of 0 a value that has a log."""
    return np.maximum(y, _ZERO_COUNT) if support == "count" else y


def build(
    spec: Spec, rows: Rows, family: Family, support: str, structure: Structure
) -> tuple[ArmaProcess, Array]:
    """Return the model, and coordinates whose short lags and shocks are still to be started."""
    level, seasonal_lags = structure
    d = spec.d
    y = off_zero(rows.usable(), support)
    hits = {
        block: y == bound
        for block, bound in zip(BOUNDS, family.bounds(), strict=True)
        if math.isfinite(bound) and support != "count" and (y == bound).any()
    }
    inner = ~np.isnan(y)
    observed = int(np.count_nonzero(inner))
    for hit in hits.values():
        if spec.needs_plain:
            raise RowError(
                f"{spec.plain_feature} isn't supported with values on the {family.name} marginal's "
                f"bound, and y is {y[hit][0]:g} at {{at}}. Use marginal='normal', or drop it.",
                rows.start + int(hit.argmax()),
            )
        inner &= ~hit
    require_length(int(inner.sum()), len(family._free()), "values off the bounds")

    values = y[inner]
    slopes = np.empty(0)
    if level.labels:
        columns = level.design(rows).level
        w = family.link(np.where(inner, y, np.nan))
        slopes = regress(w, columns, spec.difference_lags, len(level.centres))
        values = family.unlink((w - slopes @ columns)[inner])
    if family.discrete:  # undo the move off zero
        values = values * (rows.usable()[inner] > 0)
    start = family._start(values)
    unit = spread_of(start.link(y[inner]))
    if unit < 1e-9 * abs(start._centre()) or np.ptp(y[inner]) == 0:
        unit = max(abs(start._centre()), 1.0) * 1e-3

    pinned = {}
    free_scale = False
    if (
        isinstance(family, Plain)
        and family.spread in family._free()
        and not (hits or spec.maps_scores)
    ):
        pinned[family.spread] = 1.0
        free_scale = spec.shock.scale is None
    if family.level in family._free() and (d or spec.shock.loc is not None):
        # Differencing, or the shocks' mean, takes the level's place.
        pinned[family.level] = 0.0 if spec.shock.loc is not None else vars(start)[family.level]
    level = replace(level, unit=unit)
    counts = {bound: int(hit.sum()) for bound, hit in hits.items()}
    model = ArmaProcess(
        spec,
        support,
        MarginalComponent.of(family.replace(**pinned), y[inner], float(start._centre()), unit),
        Atoms.of(level, counts, observed),
        level,
        Arima.of(spec, seasonal_lags),
        Innovations(spec.shock, unit if free_scale else None),
        VOLATILITIES[spec.volatility](),
        0.0 if support == "count" else resolution_of(y[inner]),
    )
    at = model.at(np.zeros(len(model.layout)))
    at.assign("marginal", vars(start))
    at["level"] = slopes / unit
    model.atoms.start(at, counts, observed)
    model.arima.start(at)
    model.volatility.start(at)
    return model, at.x


def fixed_model(spec: Spec, support: str, family: Family, rows: Rows) -> ArmaProcess:
    """Return independent values from a distribution with nothing left to estimate."""
    level = Level.of(rows, False, (), ())
    parts = MarginalComponent(family), Atoms(level), level, Arima(0, 0, 0), Innovations(spec.shock)
    return ArmaProcess(spec, support, *parts, Volatility())


def regress(w: Array, columns: Array, lags: tuple[int, ...], regressors: int) -> Array:
    """Return least-squares slopes of the differences, with a little ridge where it is needed."""
    both = differenced(np.vstack([w, columns]), tuple(lag for lag in lags if lag > 1))
    both = np.diff(both[:, np.isfinite(both[0])], lags.count(1))
    both = both if lags else both - both.mean(axis=1, keepdims=True)
    w = both[0]
    columns = both[1:]
    gram = columns @ columns.T
    # On part of a cycle the harmonics are nearly collinear, and would cancel at enormous sizes.
    is_harmonic = np.arange(len(gram)) >= regressors
    ridge = np.where(is_harmonic, np.diag(gram) * (1e-3 if np.linalg.cond(gram) > 1e3 else 0), 0.0)
    return np.linalg.lstsq(gram + np.diag(ridge), columns @ w, rcond=1e-13)[0]


# ---- Values that keep coming, on which a continuous density could pile up without limit


def resolution_of(y: Array) -> float:
    """Return the usual step between distinct values if ties are common, and otherwise 0."""
    ordered = np.sort(y)
    span = max(int(SETTINGS.tied_share * len(y)), SETTINGS.fewest_ties)
    repeats = np.count_nonzero(y[1:] == y[:-1])
    if repeats < span and not (ordered[span:] == ordered[:-span]).any():
        return 0.0
    steps = np.diff(np.unique(y))
    # Of two middle steps the lower is taken, since the other may lead to an outlier.
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0


def sticky_widths(y: Array) -> Array:
    """Return the width of the interval that each value stands for, which for most is 0.

    A sticky value, such as a return of zero, stands for a stretch that holds as many of the others.
    So does a value that is stuck at the one before, such as a price on a day with no trade.
    """
    widths = np.zeros(len(y))
    seen = np.flatnonzero(~np.isnan(y))
    widths[seen] = _spread_out(y[seen])
    if not widths.any():
        widths[seen[1:]] = _spread_out(np.diff(y[seen]))
    return widths


def _spread_out(values: Array) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return np.zeros(len(values))
    runner_up, most = np.sort(counts)[-2:]
    if most < max(SETTINGS.sticky_share * len(values), SETTINGS.stands_out * runner_up):
        return np.zeros(len(values))
    distances = np.abs(values - distinct[counts.argmax()])
    others = np.sort(distances[distances > 0])
    return np.where(distances == 0, 2 * others[min(most, len(others) // 2)], 0.0)


# ---- Chooses the harmonics and seasonal lags that a series earns
#
# The choice rests on least squares after prewhitening, so it costs far less than one fit.

#: Two years of hours show any harmonic that is worth its parameters.
_RECENT_ROWS = 20_000
#: A shorter seasonal lag can't be told from the ARMA's own, and a longer one is slow to filter.
_SHORTEST_LAG = 4
_LONGEST_LAG = 400
#: Harmonic k has prior variance ``size * k ** -decay``, in units of the series' variance.
_SIZES, _DECAYS = np.geomspace(1e-5, 3, 40), np.linspace(1, 6, 11)


def choose_seasons(
    w: Array, rows: Rows, level: Level, spec: Spec, is_fine: bool
) -> tuple[Level, tuple[int, ...]]:
    """Return the level with its harmonics, and the seasonal lags.

    `w` is y, made roughly normal. Without `is_fine`, it is mostly zeros or tiny counts.
    """
    w, rows = w[-_RECENT_ROWS:], rows[-_RECENT_ROWS:]
    count = int(np.isfinite(w).sum())
    variance = float(np.nanvar(w))
    waves = _candidates(spec.periods, count)
    periods = spec.periods
    if spec.seasonal:  # which stands for the shortest period's harmonics, and for any drift
        waves = tuple(wave for wave in waves if wave[0] != periods[0])
        periods = ()
    if not waves:
        return level, ()
    columns = np.vstack([np.ones(len(w)), replace(level, waves=waves).design(rows).level])
    lost = min(sum(spec.difference_lags), len(w))
    w = np.r_[np.full(lost, np.nan), differenced(w, spec.difference_lags)]
    columns = np.pad(differenced(columns, spec.difference_lags), ((0, 0), (lost, 0)))
    if np.isfinite(w).sum() < len(columns) + 3:
        return replace(level, waves=waves[:2], precisions=(1.0,) * len(waves[:2])), ()

    residuals = _regress(w, columns)[2]
    white, white_columns = _prewhiten(w, columns, residuals)
    gains, noise, shocks = _regress(white, white_columns)
    chosen = _priors(waves, gains[-len(waves) :], noise[-len(waves) :] / (variance + 1e-300))

    spread: tuple[Wave, ...] = ()
    if is_fine and count >= 60:
        spread = tuple(wave for wave in waves if wave[1] <= SETTINGS.most_spread_harmonics)
        sizes = np.vstack([np.ones(len(w)), wave_columns(spread, rows.clock)])
        gains = _regress(np.abs(shocks), sizes)[0]
        spread = _leading(spread, gains[1:], penalty=math.log(count))
    lags = tuple(int(p) for p in periods if (is_fine or p > 12) and _repeats(shocks, p))
    precisions = tuple(chosen.values())
    return replace(level, waves=tuple(chosen), precisions=precisions, spread_waves=spread), lags


def _candidates(periods: tuple[float, ...], count: int) -> tuple[Wave, ...]:
    waves: list[Wave] = []
    frequencies: list[float] = []
    for period in periods:
        most = 26 if period <= 60 else 6  # enough for each week of a year
        for shorter in periods:
            if shorter < period and period % shorter == 0:  # a weekend's day has its own shape
                most = max(most, min(4 * int(period // shorter), 32))
        for number in range(1, min(int(period / 2), most) + 1):
            frequency = number / period
            if any(abs(frequency - other) < 1e-9 for other in frequencies):
                continue
            if len(waves) + 2 > count / (2 if number == 1 else 3):
                break
            frequencies.append(frequency)
            waves += [(period, number, kind) for kind in ("cos", "sin")[: 1 + (frequency < 0.5)]]
    return tuple(waves)


def _regress(w: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Return squared t statistics and standard errors, given the columns before, and residuals."""
    seen = np.isfinite(w)
    known = columns[:, seen]
    gram = known @ known.T
    factor = np.linalg.cholesky(gram + (1e-9 * np.diag(np.diag(gram)) + 1e-12 * np.eye(len(gram))))
    projections = np.linalg.solve(factor, known @ w[seen])
    residuals = w - np.linalg.solve(factor.T, projections) @ columns
    variance = np.nansum(residuals**2) / max(seen.sum() - len(columns), 1)
    return projections**2 / (variance + 1e-300), variance / np.diag(factor) ** 2, residuals


def _prewhiten(w: Array, columns: Array, residuals: Array) -> tuple[Array, Array]:
    """Filter both sides by the residuals' AR(3), unless gaps would leave too few rows."""
    p = 3 if len(w) > 100 else 1
    filled = np.nan_to_num(residuals)
    lagged = np.array([filled[p - lag : -lag] for lag in range(1, p + 1)])
    ar = np.linalg.lstsq(lagged @ lagged.T, lagged @ filled[p:], rcond=None)[0]
    white = np.vstack([w, columns])
    white[:, p:] -= sum(ar[lag - 1] * white[:, p - lag : -lag] for lag in range(1, p + 1))
    white[0, :p] = np.nan
    if np.isfinite(white[0]).sum() < max(2 * len(columns), np.isfinite(w).sum() / 4):
        return w, columns
    return white[0], white[1:]


def _by_period(waves: tuple[Wave, ...]) -> list[list[int]]:
    """Return the places of each period's waves."""
    periods = dict.fromkeys(wave[0] for wave in waves)
    return [[i for i, wave in enumerate(waves) if wave[0] == period] for period in periods]


def _priors(waves: tuple[Wave, ...], gains: Array, noise: Array) -> dict[Wave, float]:
    """Return the harmonics worth keeping, each with the precision of its prior.

    This is empirical Bayes: a period's harmonics together show how fast their sizes die away.
    """
    priors = {}
    noise = np.maximum(noise, 1e-30)
    for of_period in _by_period(waves):
        numbers = np.array([waves[i][1] for i in of_period])
        sizes = np.multiply.outer(_SIZES, numbers ** -_DECAYS[:, None]).reshape(-1, len(of_period))
        shrinkage = noise[of_period] / (noise[of_period] + sizes)
        evidence = (np.log(shrinkage) - gains[of_period] * shrinkage).sum(axis=1) / 2
        shrinkage = special.softmax(evidence) @ shrinkage
        for i, number, lost in zip(of_period, numbers, shrinkage, strict=True):
            # A harmonic that stands out by itself is believed, whatever its neighbours.
            lost = min(lost, 3 / (gains[of_period][numbers == number].mean() + 1e-300))
            if lost < 1 - SETTINGS.least_harmonic_share or number == 1:
                learnt = min(
                    lost / max(1 - lost, SETTINGS.least_harmonic_share) / noise[i], 1 / _SIZES[0]
                )
                priors[waves[i]] = float(max(learnt, min(number, 4) ** 2))
    return priors


def _leading(waves: tuple[Wave, ...], gains: Array, penalty: float) -> tuple[Wave, ...]:
    """Keep each period's harmonics up to the one where the penalised gain peaks."""
    kept: list[Wave] = []
    for of_period in _by_period(waves):
        by_number = np.bincount([waves[i][1] for i in of_period], gains[of_period] - penalty)
        last = np.cumsum(by_number).argmax()
        kept += [waves[i] for i in of_period if waves[i][1] <= last]
    return tuple(kept)


def _repeats(shocks: Array, period: float) -> bool:
    """Say whether the shocks still resemble those of the last three cycles."""
    lag, seen = int(period), np.isfinite(shocks)
    if lag != period or not _SHORTEST_LAG <= lag <= min(_LONGEST_LAG, seen.sum() / 5):
        return False
    limit = 3 * np.nanstd(shocks)
    if not limit > 0:
        return False
    e = np.clip(np.nan_to_num(shocks), -limit, limit)
    correlation = np.mean([e[k * lag :] @ e[: -k * lag] for k in (1, 2, 3)]) / (e @ e)
    return bool(correlation > max(3 / math.sqrt(3 * seen.sum()), 0.025))
