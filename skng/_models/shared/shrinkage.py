"""What the models that shrink covariates' effects share: scaling, priors and estimates."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.running import fallback, running_mean
from skng._numerics.types import Array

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
    design, target = departures[:-1], departures[-1]
    gram, moment, total = design @ design.T, design @ target, target @ target / len(target) + 1e-20

    # Each covariate's prior variance is learnt, so that useless ones fall away (Tipping, 2001).
    blocks = len(design) // (lags + 1)
    variances, noise = np.full(blocks, total), total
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
