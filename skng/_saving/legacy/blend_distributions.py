"""How the first release's selections blended their members. Only those models use it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._numerics.normal import MAX_SCORE, normal_score
from skng._numerics.types import Array

#: A member fades out of a row where it is this many times as wide as the median member.
_TOLERATED_WIDTH = 2.0
_OUTER_SCORES = special.ndtri([[0.01], [0.99]])
_INNER_SCORES = special.ndtri([[0.1], [0.9]])
_BISECTIONS = 42


def blend(members: list[Distribution], shares: Array | None = None) -> Distribution:
    """Combine distributions of one support, so that no member's explosion carries the rest along.

    `shares`, laid out (member, row), are the weights before that. By default they are equal.
    """
    if len(members) == 1:
        return members[0]
    is_count = members[0].is_count
    widths = np.array([np.diff(m.from_normal(_OUTER_SCORES), axis=0)[0] for m in members])
    widths = widths + 3 * is_count + 1e-300
    shares = np.ones(widths.shape) if shares is None else shares
    order = widths.argsort(axis=0)
    reached = np.take_along_axis(shares, order, axis=0).cumsum(axis=0)
    middle = (reached >= reached[-1] / 2 - 1e-9).argmax(axis=0)
    usual = np.take_along_axis(np.sort(widths, axis=0), middle[None], axis=0)[0]
    widest = (widths * (shares > 0)).max(axis=0)
    usual = np.where(usual > 1e-300, usual, widest)  # a dry season has no width
    with np.errstate(over="ignore"):
        weights = np.minimum(_TOLERATED_WIDTH * usual / widths, 1) ** 2
    weights = np.where(weights < 1e-4, 0.0, weights * shares)
    return (Pool if is_count else Average)(tuple(members), weights / weights.sum(axis=0))


@dataclass(frozen=True, eq=False)
class _Blend(Distribution):
    members: tuple[Distribution, ...]
    #: Laid out (member, row).
    weights: Array

    def __len__(self) -> int:
        return self.weights.shape[1]

    def take(self, rows: Array) -> Distribution:
        return type(self)(tuple(m.take(rows) for m in self.members), self.weights[:, rows])

    def _weighted(self, values: list[Array] | Array) -> Array:
        pairs = zip(self.weights, values, strict=True)
        return np.sum(
            [weight * np.where(weight > 0, value, 0.0) for weight, value in pairs], axis=0
        )


class Average(_Blend):
    """The distribution whose quantiles are the weighted mean of the members' quantiles."""

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for member in self.members for atom in member.atoms}))

    def from_normal(self, z: Array) -> Array:
        quantiles = np.array([member.from_normal(z) for member in self.members])
        # Rounding must not move a quantile on which all agree, such as a bound.
        return np.clip(self._weighted(quantiles), quantiles.min(axis=0), quantiles.max(axis=0))

    def to_normal(self, y: Array) -> Array:
        scores = np.array([member.to_normal(y) for member in self.members])
        least, most = scores.min(axis=0), scores.max(axis=0)
        low, high = np.clip([least, most], -MAX_SCORE, MAX_SCORE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.from_normal(middle) <= y
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.where(low <= -MAX_SCORE, least, np.where(high >= MAX_SCORE, most, low))

    def log_density(self, y: Array) -> Array:
        z = self.to_normal(y)
        slopes = []  # of each member's quantile against probability
        with np.errstate(all="ignore"):
            for member in self.members:
                quantile = member.from_normal(np.clip(z, -MAX_SCORE, MAX_SCORE))
                density = member.log_density(quantile)
                slopes.append(np.where(density == -np.inf, -np.inf, -density))
            weights = self.weights.reshape(len(slopes), *[1] * (z.ndim - 1), -1)
            log_slope = special.logsumexp(slopes, axis=0, b=weights)
        return np.where(np.isinf(z) | np.isinf(log_slope), -np.inf, -log_slope)


class Pool(_Blend):
    """The distribution of counts whose probabilities are the weighted mean of the members'."""

    @property
    def is_count(self) -> bool:
        return True

    def to_normal(self, y: Array) -> Array:
        scores = np.array([member.to_normal(y) for member in self.members])
        z = normal_score(
            self._weighted(special.ndtr(scores)), self._weighted(special.ndtr(-scores))
        )
        return np.clip(z, scores.min(axis=0), scores.max(axis=0))

    def from_normal(self, z: Array) -> Array:
        quantiles = np.minimum([member.from_normal(z) for member in self.members], 2.0**52)
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        while (low < high).any():
            middle = np.floor(np.minimum((low + high) / 2, 2 * low + 8))
            enough = self.to_normal(middle) >= z - 1e-9
            low, high = (
                np.where(enough, low, np.minimum(middle + 1, high)),
                np.where(enough, middle, high),
            )
        return high

    def log_density(self, y: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(y), (len(self),)), -np.inf)


@dataclass(frozen=True, eq=False)
class Tamed(Distribution):
    """A distribution whose far tails are compressed logarithmically.

    Heavy-tailed shocks under a log transform forecast the usual quantiles well, but put their
    rarest at sizes like 1e10 times the record, and those would decide the mean.
    """

    dist: Distribution
    #: By row: where the compression starts on each side, and its unit.
    low: Array
    high: Array
    width: Array

    @classmethod
    def of(cls, dist: Distribution, data_range: float) -> "Tamed":
        """Leave alone all that is within the data's range of the central 80%."""
        low, high = dist.from_normal(_INNER_SCORES)
        width = np.maximum(data_range, 2 * (high - low)) + 1e-300
        return cls(dist, low - width, high + width, width)

    def __len__(self) -> int:
        return len(self.dist)

    @property
    def is_count(self) -> bool:
        return self.dist.is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.dist.atoms

    def take(self, rows: Array) -> Distribution:
        return Tamed(self.dist.take(rows), self.low[rows], self.high[rows], self.width[rows])

    def from_normal(self, z: Array) -> Array:
        y = self._bend(self.dist.from_normal(z), np.log1p)
        return np.ceil(y) if self.is_count else y

    def to_normal(self, y: Array) -> Array:
        return self.dist.to_normal(self._bend(np.floor(y) if self.is_count else y, np.expm1))

    def log_density(self, y: Array) -> Array:
        excess = np.abs(y - np.clip(y, self.low, self.high)) / self.width
        density = self.dist.log_density(self._bend(y, np.expm1))
        return np.where(density > -np.inf, density + np.minimum(excess, 700), -np.inf)

    def _bend(self, y: Array, curve: Callable[[Array], Array]) -> Array:
        edge = np.clip(y, self.low, self.high)
        with np.errstate(over="ignore"):
            excess = np.minimum(np.abs(y - edge) / self.width, 1e300)
            return edge + np.copysign(self.width * curve(excess), y - edge)
