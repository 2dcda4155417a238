"""Chooses the harmonics and seasonal lags that a series earns.

The choice rests on least squares after prewhitening, so it costs far less than one fit.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skng._engine.rows import Rows
from skng._models.arma.components.level import Level, Wave
from skng._models.arma.spec import Spec
from skng._models.shared.harmonics import wave_columns
from skng._numerics.arma import differenced
from skng._numerics.types import Array

#: Two years of hours show any harmonic that is worth its parameters.
_RECENT_ROWS = 20_000
#: Absolute errors are noisy, so only the broad shape of a seasonal spread can be seen.
_MOST_SPREAD_HARMONICS = 4
#: A shorter seasonal lag can't be told from the ARMA's own, and a longer one is slow to filter.
_SHORTEST_LAG = 4
_LONGEST_LAG = 400
#: Harmonic k has prior variance ``size * k ** -decay``, in units of the series' variance.
_SIZES, _DECAYS = np.geomspace(1e-5, 3, 40), np.linspace(1, 6, 11)
#: A harmonic is dropped if its prior would leave less than this share of it.
_LEAST_KEPT = 0.15


def choose_seasons(
    w: Array, rows: Rows, level: Level, spec: Spec, is_fine: bool
) -> tuple[Level, tuple[int, ...]]:
    """Return the level with its harmonics, and the seasonal lags.

    `w` is y, made roughly normal. Without `is_fine`, it is mostly zeros or tiny counts.
    """
    w, rows = w[-_RECENT_ROWS:], rows[-_RECENT_ROWS:]
    count, variance = int(np.isfinite(w).sum()), float(np.nanvar(w))
    waves, periods = _candidates(spec.periods, count), spec.periods
    if spec.seasonal:  # which stands for the shortest period's harmonics, and for any drift
        waves, periods = tuple(wave for wave in waves if wave[0] != periods[0]), ()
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
        spread = tuple(wave for wave in waves if wave[1] <= _MOST_SPREAD_HARMONICS)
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
    p, filled = 3 if len(w) > 100 else 1, np.nan_to_num(residuals)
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
    priors, noise = {}, np.maximum(noise, 1e-30)
    for own in _by_period(waves):
        numbers = np.array([waves[i][1] for i in own])
        sizes = np.multiply.outer(_SIZES, numbers ** -_DECAYS[:, None]).reshape(-1, len(own))
        shrinkage = noise[own] / (noise[own] + sizes)
        evidence = (np.log(shrinkage) - gains[own] * shrinkage).sum(axis=1) / 2
        shrinkage = special.softmax(evidence) @ shrinkage
        for i, number, lost in zip(own, numbers, shrinkage, strict=True):
            # A harmonic that stands out by itself is believed, whatever its neighbours.
            lost = min(lost, 3 / (gains[own][numbers == number].mean() + 1e-300))
            if lost < 1 - _LEAST_KEPT or number == 1:
                learnt = min(lost / max(1 - lost, _LEAST_KEPT) / noise[i], 1 / _SIZES[0])
                priors[waves[i]] = float(max(learnt, min(number, 4) ** 2))
    return priors


def _leading(waves: tuple[Wave, ...], gains: Array, penalty: float) -> tuple[Wave, ...]:
    """Keep each period's harmonics up to the one where the penalised gain peaks."""
    kept: list[Wave] = []
    for own in _by_period(waves):
        by_number = np.bincount([waves[i][1] for i in own], gains[own] - penalty)
        last = np.cumsum(by_number).argmax()
        kept += [waves[i] for i in own if waves[i][1] <= last]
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
