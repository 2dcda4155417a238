"""The columns of regressions: harmonics, and covariates with their lags and shrunken effects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skng._engine.rows import Rows
from skng._numerics import Array
from skng._numerics.running import fallback, running_mean


class Wave(NamedTuple):
    """A cosine or a sine that turns `number` times in a period."""

    period: float
    number: int
    #: "cos" or "sin".
    kind: str


def harmonics(period: float, numbers: Iterable[int]) -> tuple[Wave, ...]:
    """Return the cosine and then the sine of each of a period's harmonics."""
    return tuple(Wave(period, number, kind) for number in numbers for kind in ("cos", "sin"))


def wave_columns(waves: Sequence[tuple[float, int, str]], clock: Array) -> Array:
    """Evaluate waves at these readings of the clock, laid out (wave, ...)."""
    if not waves:
        return np.empty((0, *clock.shape))
    periods, numbers, kinds = (
        np.reshape(field, (-1, *[1] * clock.ndim)) for field in zip(*waves, strict=True)
    )
    return np.cos(2 * np.pi * (clock % periods * (numbers / periods) - (kinds == "sin") / 4))


# ---- What the models that shrink covariates' effects share: scaling, priors and estimates

#: A covariate that has been constant is expected to move by this share of itself.
_USUAL_VARIATION = 0.05
#: A covariate's effect has its full prior once it has changed this often.
_MANY_CHANGES = 20
#: A covariate has no further effect beyond this many times its furthest value on record, or
#: fewer if it has taken only a few values.
_EXTRAPOLATION = 5.0
#: Each lag may depart from the smooth decay by this share of the prior variance.
_ROUGHNESS = 0.02


@dataclass(frozen=True, eq=False)
class Scaling:
    """How each covariate is standardised."""

    centres: Array
    units: Array
    #: The standardised values are kept within these.
    limits: Array

    @classmethod
    def of(cls, X: Array) -> "Scaling":
        """Measure covariates, laid out (column, row), that have no missing values."""
        centres = X.mean(axis=1)
        # One that never moved has no spread to go by.
        units = np.where(np.ptp(X, axis=1) > 0, X.std(axis=1), _USUAL_VARIATION * np.abs(centres))
        units[units == 0] = 1.0
        # A few steps are easily confused with shifts of the level, so less is expected of them.
        changes = np.count_nonzero(np.diff(X, axis=1), axis=1)
        units *= np.where(
            changes > 0, np.sqrt(np.maximum(_MANY_CHANGES / np.maximum(changes, 1), 1)), 1
        )
        furthest = np.abs(X.T - centres).max(axis=0) / units
        # A price that once moved by a cent says nothing of a move by a dollar.
        moves = np.count_nonzero(np.diff(np.sort(X, axis=1), axis=1), axis=1)
        reach = np.where(moves > 0, np.minimum(1 + moves / 2, _EXTRAPOLATION), _EXTRAPOLATION)
        return cls(centres, units, reach * np.where(moves > 0, furthest, 1))

    def apply(self, X: Array) -> Array:
        """Return the standardised values. A missing one stays NaN."""
        return np.clip((X.T - self.centres) / self.units, -self.limits, self.limits).T


@lru_cache(maxsize=16)
def lag_basis(lags: int, most: int | None = None) -> Array:
    """Return shapes for the effects of the lags 0 to `lags`, laid out (lag, shape).

    With independent standard normal weights on the shapes, the effects decay smoothly, at any
    rate. The prior is the tuned-correlated kernel of Chen, Ohlsson and Ljung (2012), averaged
    over rates. `most` keeps only the shapes that matter most.
    """
    lag = np.arange(lags + 1)
    spans = np.geomspace(1, lags + 1, 6)[:, None]
    # A slow decay spreads the same total effect over more lags.
    variances = (np.exp(-lag / spans) / spans).mean(axis=0)
    variances /= variances[0]
    kernel = variances[np.maximum.outer(lag, lag)] + _ROUGHNESS * np.diag(variances)
    sizes, shapes = np.linalg.eigh(kernel / (1 + _ROUGHNESS))
    return (shapes * np.copysign(np.sqrt(sizes), shapes[0]))[:, ::-1][:, :most]


def smooth_lags(X: Array, lags: int, most: int | None = None) -> Array:
    """Replace each covariate's lags, which are consecutive rows of `X`, by `lag_basis` sums."""
    if not lags:
        return X
    summed = lag_basis(lags, most).T @ X.reshape(-1, lags + 1, X.shape[1])
    return summed.reshape(-1, X.shape[1])


def shrunken_slopes(z: Array, x: Array, period: int, lags: int) -> tuple[Array, Array]:
    """Return the shrunken effect of each standardised column, and how much each covariate explains.

    Only departures from the usual value at that point of the `period` are compared, so that a trend
    or a season which a covariate shares with z isn't taken for its effect.
    """
    if not len(x):
        return np.empty(0), np.empty(0)
    values = np.vstack([smooth_lags(x, lags), z])
    values[:, np.isnan(values).any(axis=0)] = np.nan
    seen = ~np.isnan(values[-1])
    n = max(4, -(-24 // period), 2 * lags // period)
    before = running_mean(values, n + 1, period)
    after = running_mean(values[:, ::-1], n + 1, period)[:, ::-1]
    departures = fallback(values - (before + after) / 2, 0)[:, seen]
    design = departures[:-1]
    target = departures[-1]
    gram = design @ design.T
    moment = design @ target
    total = target @ target / len(target) + 1e-20

    # Each covariate's prior variance is learnt, so that useless ones fall away (Tipping, 2001).
    blocks = len(design) // (lags + 1)
    variances = np.full(blocks, total)
    noise = total
    for _ in range(12):
        precisions = np.repeat(1 / variances, lags + 1)
        covariance = np.linalg.inv(gram / noise + np.diag(precisions))
        weights = covariance @ moment / noise
        errors = target - weights @ design
        used = (1 - precisions * np.diag(covariance)).reshape(blocks, -1).sum(axis=1)
        squares = (weights**2).reshape(blocks, -1).sum(axis=1)
        variances = np.minimum((squares + 2e-4 * total) / (used + 0.2), 4 * total)
        # Errors that persist hold less evidence than their number suggests.
        spread = errors @ errors + 1e-9 * total * len(errors)
        persistence = np.clip(errors[1:] @ errors[:-1] / spread, 0, 0.9)
        noise = spread / max(len(errors) - used.sum(), 1) * (1 + persistence) / (1 - persistence)
    parts = (weights[:, None] * design).reshape(blocks, lags + 1, -1).sum(axis=1)
    slopes = (weights.reshape(blocks, -1) @ lag_basis(lags).T).ravel()
    return slopes, (parts**2).mean(axis=1)


def without_covariates(z: Array, rows: Rows) -> Array:
    """Take the covariates' shrunken effects out of `z`, which has gaps wherever they have."""
    x = Scaling.of(rows.X[:, ~np.isnan(z)]).apply(rows.X)
    return z - shrunken_slopes(z, x, 1, rows.header.lags)[0] @ x


def describe_lags(name: str, effects: Array) -> str:
    """Say in a sentence how a covariate's effect is spread over its lags."""
    reached = np.abs(effects).cumsum() / (np.abs(effects).sum() or 1.0)
    half, most = np.minimum(np.searchsorted(reached, [0.5, 0.9]), len(effects) - 1)
    return (
        f"The effect of {name} adds up to {effects.sum():.3g} over lags 0 to {len(effects) - 1}. "
        f"It peaks at lag {np.abs(effects).argmax()}; half has come by lag {half}, and 90% by lag "
        f"{most}."
    )


# ---- A covariate that adds noise as well as an effect, as a promotion does: no two are alike

#: Errors are measured from the mean of this many rows around them.
_AROUND = 15
#: The ranks of their sizes must follow the covariate by this many standard errors.
_CLEAR = 3.0
#: It takes this many rows, beyond one for each column.
_FEWEST = 30


class VarianceRegressor(NamedTuple):
    """A column whose squared distance from its usual value adds to the variance of the noise."""

    column: int
    usual: float
    #: That variance at a distance of 1, over the variance at the usual value.
    size: float
    #: A distance counts for no more than the furthest that was seen.
    furthest: float

    @classmethod
    def find(cls, z: Array, columns: Array, free: Array) -> "VarianceRegressor | None":
        """Return the one of the `free` columns that goes most clearly with large errors in `z`."""
        table = np.c_[z, columns][~np.isnan(z)]
        if len(table) < _FEWEST + columns.shape[1]:
            return None
        usual = np.median(table[:, 1 + free], axis=0)
        squares = (table[:, 1 + free] - usual) ** 2
        sizes = _errors(table, np.ones(len(table)))
        centred = squares - squares.mean(axis=0)
        ranks = sizes.argsort().argsort() / len(sizes)
        scores = (ranks - ranks.mean()) @ centred / np.sqrt((centred**2).sum(axis=0) / 12 + 1e-30)
        if scores[best := int(scores.argmax())] < _CLEAR:
            return None
        distances = squares[:, best]
        # The noisy rows blur their neighbours' errors, until they are weighed down.
        size = _size(_errors(table, 1 / (1 + _size(sizes, distances) * distances)), distances)
        return cls(int(free[best]), float(usual[best]), size, float(distances.max() ** 0.5))

    def at(self, columns: Array) -> Array:
        """Return what each row adds."""
        distances = np.minimum(np.abs(columns[:, self.column] - self.usual), self.furthest)
        return self.size * distances**2


def _errors(table: Array, weights: Array) -> Array:
    """Return how far the first column is from its moving mean and a regression on the others."""
    sums = ndimage.uniform_filter1d(
        np.c_[table, np.ones(len(table))] * weights[:, None], _AROUND, axis=0
    )
    moves = table - sums[:, :-1] / sums[:, -1:]
    y = moves[:, 0]
    X = moves[:, 1:]
    weighted = moves[:, 1:].T * weights
    return np.abs(y - X @ np.linalg.solve(weighted @ X + 1e-3 * np.eye(X.shape[1]), weighted @ y))


def _size(errors: Array, squares: Array) -> float:
    """Compare mean errors, which an outlier moves less than it does mean squares."""
    noisy = np.average(errors, weights=squares)
    calm = errors[squares <= np.median(squares)].mean()
    ratio = noisy / (calm + 0.01 * noisy + 1e-300)
    return float(max(ratio**2 - 1, 0) / np.average(squares, weights=squares))
