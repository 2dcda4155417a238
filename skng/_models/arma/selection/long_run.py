"""Whether a series keeps returning to its old levels, which a one-step likelihood can't tell."""

import math

import numpy as np

from skng._numerics.types import Array

#: With fewer values, neither test has anything to go on.
_FEWEST_VALUES = 10
#: A random walk's statistic falls below this about once in ten times.
_TELLING = -2.0
#: A fixed level is given up if its errors, many steps ahead, are this many times a local level's.
_OUTDONE = 1.15
#: A series that has fallen to zero so many times is tied to it, which gives these odds by itself.
_FEWEST_FALLS, _RETURNS_TO_ZERO = 3, 20.0


def odds_against_differences(w: Array, y: Array) -> float:
    """Return twice the log odds against a unit root, or 0 if there is no evidence against one.

    `w` is `y`, made roughly normal and without its seasons. Dickey and Fuller's test also rejects
    for a level that moves beneath much noise, so it counts only if the mean has forecast the later
    rows about as well as the latest values did.
    """
    w, odds = w[~np.isnan(w)], _RETURNS_TO_ZERO * _keeps_returning_to_zero(y[~np.isnan(y)])
    if len(w) < _FEWEST_VALUES or not _mean_forecasts_well(w):
        return odds
    # Growth that levels off looks like a return to the mean, but only forwards (Leybourne, 1995).
    statistic = min(max(dickey_fuller(w), dickey_fuller(w[::-1])), _TELLING)
    return odds + 2 * (statistic**2 - _TELLING**2)


def dickey_fuller(w: Array) -> float:
    """Return the augmented Dickey-Fuller t statistic, with a constant, on n ** (1/3) lags."""
    changes, lags = np.diff(w), int((len(w) - 1) ** (1 / 3))
    earlier = [changes[lags - lag : len(changes) - lag] for lag in range(1, lags + 1)]
    design = np.array([w[lags:-1], np.ones(len(changes) - lags), *earlier])
    inverse = np.linalg.pinv(design @ design.T, hermitian=True)
    slopes = inverse @ design @ changes[lags:]
    errors = changes[lags:] - slopes @ design
    variance = errors @ errors / (len(errors) - len(design))
    return float(slopes[0] / math.sqrt(variance * inverse[0, 0] + 1e-12))


def _keeps_returning_to_zero(y: Array) -> bool:
    """Say whether a series that is never negative has fallen to zero both early and late."""
    falls = np.flatnonzero((y[1:] == 0) & (y[:-1] > 0))
    return bool(y.min() == 0 and len(falls) >= _FEWEST_FALLS and falls[0] < len(y) / 2 < falls[-1])


def _mean_forecasts_well(w: Array) -> bool:
    """Forecast a sixth of the series ahead, from each origin after its first third."""
    steps = max(len(w) // 6, 2)
    origins = np.arange(len(w) // 3, len(w) - steps + 1)
    sums, later = np.r_[0.0, w.cumsum()], w[origins + steps - 1]

    def error(window: int | Array) -> float:
        return float(np.abs(later - (sums[origins] - sums[origins - window]) / window).mean())

    return error(origins) < _OUTDONE * min(error(1), error(steps // 2))
