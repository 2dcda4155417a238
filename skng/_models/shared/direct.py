"""What the models that forecast each step directly have in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._distributions.base import Distribution
from skng._numerics import Array, Numeric


@dataclass(frozen=True)
class Curve:
    """``z = asinh((y - centre) / width)``: linear near the centre, and like a log far from it.

    Beyond `reach` widths it goes on as a straight line. The data say nothing of the curve out
    there, and an exponential would turn a wide forecast of z into an absurd one of y.
    """

    centre: float
    width: float
    reach: float

    def encode(self, y: Numeric) -> Array:
        """Return z."""
        u = (y - self.centre) / self.width
        curved = np.clip(u, -self.reach, self.reach)
        return np.arcsinh(curved) + (u - curved) / np.hypot(1, self.reach)

    def decode(self, z: Array) -> Array:
        """Return y."""
        curved = np.clip(z, -np.arcsinh(self.reach), np.arcsinh(self.reach))
        return self.centre + self.width * (np.sinh(curved) + (z - curved) * np.hypot(1, self.reach))

    def slope(self, y: Numeric) -> Array:
        """Return the derivative of z."""
        u = np.minimum(np.abs(y - self.centre) / self.width, self.reach)
        return 1 / (self.width * np.hypot(1, u))


@dataclass(frozen=True, eq=False)
class Curved(Distribution):
    """The distribution of y, from that of z."""

    latent: Distribution
    curve: Curve

    def __len__(self) -> int:
        return len(self.latent)

    def take(self, rows: Array) -> Distribution:
        return Curved(self.latent.take(rows), self.curve)

    def from_normal(self, z: Array) -> Array:
        return self.curve.decode(self.latent.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        return self.latent.to_normal(self.curve.encode(y))

    def log_density(self, y: Array) -> Array:
        return self.latent.log_density(self.curve.encode(y)) + np.log(self.curve.slope(y))


# ---- How the errors of one direct forecast hang together across its steps, as a Gaussian copula


class StepDependence(NamedTuple):
    """Each step's score is regressed on those at some lags, and on the mean of all before it."""

    lags: Array
    #: The last step of each band, and its weights: on the lags, the mean and a fresh score.
    ends: Array
    weights: Array

    @classmethod
    def fit(cls, past: Array, lags: Array, ends: Array) -> "StepDependence":
        """Learn from errors' normal scores, as (step, origin), with NaN where there is none."""
        known = np.nan_to_num(past)
        padded = np.pad(known, ((lags[-1], 0), (0, 0)))
        means = (known.cumsum(axis=0) - known) / np.maximum(np.arange(len(past)), 1)[:, None]
        design = np.array([*(padded[lags[-1] - lag : -lag] for lag in lags), means])
        weights = np.zeros((len(ends), len(design) + 1))
        for own, band in zip(weights, map(slice, [0, *ends], ends), strict=True):
            seen = ~np.isnan(past[band])
            x, y = design[:, band][:, seen], past[band][seen]
            own[:-1] = np.linalg.solve(x @ x.T + np.eye(len(x)), x @ y)
            own[-1] = np.sqrt((np.sum((y - own[:-1] @ x) ** 2) + 0.1) / (len(y) + 0.1))
        return cls(lags, ends, weights)

    def correlate(self, scores: Array) -> Array:
        """Turn independent normal scores, laid out (path, step), into dependent ones.

        The variance is tracked exactly, so every score stays standard normal.
        """
        lags, steps = self.lags, np.arange(1, scores.shape[1] + 1)
        weights = self.weights[np.minimum(np.searchsorted(self.ends, steps), len(self.ends) - 1)]
        # The state is a ring of the latest scores, and then the mean of all so far.
        size = int(lags[-1])
        state, covariance = np.zeros((size + 1, len(scores))), np.zeros((size + 1, size + 1))
        result = np.empty(scores.shape[::-1])
        for k, fresh in enumerate(scores.T):
            places, own = np.r_[(k - lags) % size, size], weights[k]
            with_state = own[:-1] @ covariance[places]
            total = np.sqrt(own[:-1] @ with_state[places] + own[-1] ** 2)
            result[k] = (own[:-1] @ state[places] + own[-1] * fresh) / total

            slot, share = k % size, 1 / (k + 1)
            state[slot] = result[k]
            covariance[slot] = covariance[:, slot] = with_state / total
            covariance[slot, slot] = 1.0
            state[size] += share * (state[slot] - state[size])
            covariance[size] += share * (covariance[slot] - covariance[size])
            covariance[:, size] += share * (covariance[:, slot] - covariance[:, size])
        return result.T
