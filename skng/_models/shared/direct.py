"""What the models that forecast each step directly have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.mapped import RisingMap
from skng._engine import codecs
from skng._engine.codecs import ByFields
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._numerics import Array, Numeric


@dataclass(frozen=True)
class Curve(RisingMap):
    """``z = asinh((y - centre) / width)``: linear near the centre, and like a log far from it.

    Beyond `reach` widths it goes on as a straight line. The data say nothing of the curve out
    there, and an exponential would turn a wide forecast of z into an absurd one of y.
    """

    centre: float
    width: float
    reach: float

    def backward(self, y: Numeric) -> Array:
        """Return z."""
        u = (y - self.centre) / self.width
        curved = np.clip(u, -self.reach, self.reach)
        return np.arcsinh(curved) + (u - curved) / np.hypot(1, self.reach)

    def forward(self, z: Array) -> Array:
        """Return y."""
        curved = np.clip(z, -np.arcsinh(self.reach), np.arcsinh(self.reach))
        return self.centre + self.width * (np.sinh(curved) + (z - curved) * np.hypot(1, self.reach))

    def slope(self, y: Numeric) -> Array:
        """Return the derivative of z."""
        u = np.minimum(np.abs(y - self.centre) / self.width, self.reach)
        return 1 / (self.width * np.hypot(1, u))

    def log_slope(self, y: Array) -> Array:
        return np.log(self.slope(y))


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
        for band_weights, band in zip(weights, map(slice, [0, *ends], ends), strict=True):
            seen = ~np.isnan(past[band])
            x = design[:, band][:, seen]
            y = past[band][seen]
            band_weights[:-1] = np.linalg.solve(x @ x.T + np.eye(len(x)), x @ y)
            band_weights[-1] = np.sqrt(
                (np.sum((y - band_weights[:-1] @ x) ** 2) + 0.1) / (len(y) + 0.1)
            )
        return cls(lags, ends, weights)

    def correlate(self, scores: Array) -> Array:
        """Turn independent normal scores, laid out (path, step), into dependent ones.

        The variance is tracked exactly, so every score stays standard normal.
        """
        lags = self.lags
        steps = np.arange(1, scores.shape[1] + 1)
        weights = self.weights[band_of(self.ends, steps)]
        # The state is a ring of the latest scores, and then the mean of all so far.
        size = int(lags[-1])
        state = np.zeros((size + 1, len(scores)))
        covariance = np.zeros((size + 1, size + 1))
        result = np.empty(scores.shape[::-1])
        for k, fresh in enumerate(scores.T):
            places = np.r_[(k - lags) % size, size]
            step_weights = weights[k]
            with_state = step_weights[:-1] @ covariance[places]
            total = np.sqrt(step_weights[:-1] @ with_state[places] + step_weights[-1] ** 2)
            result[k] = (step_weights[:-1] @ state[places] + step_weights[-1] * fresh) / total

            slot = k % size
            share = 1 / (k + 1)
            state[slot] = result[k]
            covariance[slot] = covariance[:, slot] = with_state / total
            covariance[slot, slot] = 1.0
            state[size] += share * (state[slot] - state[size])
            covariance[size] += share * (covariance[slot] - covariance[size])
            covariance[:, size] += share * (covariance[:, slot] - covariance[:, size])
        return result.T


# ---- Bands of steps, and the errors in them


def band_ends(last: int, growth: float) -> Array:
    """Return the last step of each band, which is `growth` times as far as the one before."""
    ends = [1]
    while ends[-1] < last:
        ends.append(min(math.ceil(ends[-1] * growth), last))
    return np.array(ends)


def band_of(ends: Array, steps: Any) -> Array:
    """Return the band of each step. The last band serves all further steps too."""
    return np.minimum(np.searchsorted(ends, steps), len(ends) - 1)


def error_growth(error_ratio: float, step_ratio: float) -> float:
    """Return the power of the step with which errors grew, up to a random walk's half."""
    if step_ratio == 1:
        return 0.5
    return float(np.clip(np.log(error_ratio) / np.log(step_ratio), 0.05, 0.5))


def shrunken_gaps(
    gaps: Array, knots: Array, n_errors: float, size: float, prior_count: float, most_trust: float
) -> Array:
    """Shrink the gaps between errors' quantiles towards Student's t(5), where errors are few.

    The quantiles are at the normal scores `knots`, and the errors have the mean size `size`. The
    prior counts for `prior_count` errors beyond each gap.
    """
    t_mean_size = 0.949
    prior_gaps = size * np.diff(special.stdtrit(5, special.ndtr(knots)) / t_mean_size)
    n_beyond = n_errors * special.ndtr(-np.maximum(np.abs(knots[1:]), np.abs(knots[:-1])))
    trust = np.minimum(n_beyond / (n_beyond + prior_count), most_trust)
    return trust * gaps + (1 - trust) * prior_gaps


def clock_places(rows: Rows) -> tuple[Array, int]:
    """Return each row's place on the local clock, and the reading at the empty place 0.

    Lags between places keep to the hour across a clock change.
    """
    times = np.floor(rows.clock + 0.5).astype(int)
    start = int(times.min()) - 1
    return times - start, start


# ---- The fit


@dataclass(frozen=True, eq=False)
class DirectFit(Fitted):
    """A model whose only state is its latest rows, from which it forecasts each step directly."""

    #: As many rows as a forecast can depend on. It is None before the first.
    recent: Rows | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many rows, up to the last value, a forecast depends on."""

    @abstractmethod
    def forecast(self, rows: Rows, n_recent: int, origins: Array, steps: Array) -> Distribution:
        """Do as `rolling` does, given rows that start with the `n_recent` before the state."""

    @abstractmethod
    def step_dependence(self, n: int) -> StepDependence:
        """Return how the errors of the first `n` steps hang together."""

    @property
    def unseen_steps(self) -> int:
        """How many steps of a forecast have passed already, in a gap since the last value."""
        return self.recent.trailing_gap() if self.recent else 0

    def joined(self, rows: Rows) -> Rows:
        """Return the recent rows, and then these, kept to the support."""
        rows = rows.kept_to(self.description.support)
        return Rows.join([self.recent, rows]) if self.recent else rows

    def advance(self, rows: Rows) -> Self:
        rows = self.joined(rows)
        return replace(self, recent=rows[max(len(rows) - rows.trailing_gap() - self.reach, 0) :])

    def rewound(self) -> Self:
        return replace(self, recent=None)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        rows = self.joined(rows[: int(origins[-1] + steps[-1]) + 1])
        return self.forecast(rows, len(self.recent or ()), origins, steps)

    def paths(self, future: Rows, noise: Noise) -> Array:
        n_steps = self.unseen_steps + len(future)
        scores = self.step_dependence(n_steps).correlate(noise.scores(n_steps))
        return self.predict(future, np.arange(len(future))).from_normal(scores[:, -len(future) :])


codecs.register(ByFields("curve", Curve), ByFields("step_dependence", StepDependence))
