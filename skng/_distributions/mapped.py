"""Distributions under a rising map: into other units, or into a series' support."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._distributions import quadrature
from skng._distributions.base import Distribution, Scaled
from skng._numerics import Array, Numeric
from skng.families import Normal

#: The least and greatest value of each support.
SUPPORTS = {
    "real": (-math.inf, math.inf),
    "positive": (0.0, math.inf),
    "nonnegative": (0.0, math.inf),
    "unit": (0.0, 1.0),
    "count": (0.0, math.inf),
}


# ---- Any rising map


class RisingMap(ABC):
    """A function from x to y that never falls. It may differ by row, on the last axis."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return y."""

    @abstractmethod
    def backward(self, y: Array) -> Array:
        """Return the greatest x that maps to at most `y`."""

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """Return the log of dx/dy."""

    def take(self, rows: Array) -> "RisingMap":
        """Return the map of some rows."""
        return self

    @property
    def gradient(self) -> Numeric | None:
        """dy/dx if the map is a straight line, and otherwise None."""
        return None

    @property
    def atoms(self) -> tuple[float, ...]:
        """The values of y onto which it maps a whole stretch of x."""
        return ()

    @property
    def is_count(self) -> bool:
        """Whether it rounds to whole numbers."""
        return False


@dataclass(frozen=True, eq=False)
class Linear(RisingMap):
    """``y = offsets + factors * x``, with a positive factor for each row."""

    factors: Array
    offsets: Numeric = 0.0

    def forward(self, x: Array) -> Array:
        return self.offsets + self.factors * x

    def backward(self, y: Array) -> Array:
        shifted = y - self.offsets
        # The least float below 0 must not round to 0, where an atom may be.
        return np.where(np.abs(shifted) < 1e-300, shifted, shifted / self.factors)

    def log_slope(self, y: Array) -> Array:
        return -np.log(self.factors)

    def take(self, rows: Array) -> RisingMap:
        offsets = self.offsets[rows] if np.ndim(self.offsets) else self.offsets
        return Linear(self.factors[rows], offsets)

    @property
    def gradient(self) -> Array:
        return self.factors


@dataclass(frozen=True, eq=False)
class Mapped(Distribution):
    """The distribution of y, from that of x. Quantiles pass through a rising map unchanged."""

    inner: Distribution
    map: RisingMap

    def __len__(self) -> int:
        return len(self.inner)

    def take(self, rows: Array) -> Distribution:
        return Mapped(self.inner.take(rows), self.map.take(rows))

    def from_normal(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.map.forward(self.inner.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            x = self._backward(y)
            return np.where(np.isinf(x), x, self.inner.to_normal(x))

    def log_density(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            log_slope = self.map.log_slope(y + np.zeros(len(self)))
            log_density = self.inner.log_density(self._backward(y)) + log_slope
        return np.where(log_slope == -np.inf, -np.inf, log_density)

    def _backward(self, y: Numeric) -> Array:
        return self.map.backward(y + np.zeros(len(self)))

    @property
    def is_count(self) -> bool:
        return self.map.is_count

    @property
    def _inherits_atoms(self) -> bool:
        return self.inner.is_count or bool(self.inner.atoms)

    @property
    def atoms(self) -> tuple[float, ...]:
        if not self._inherits_atoms:
            return self.map.atoms
        # The only counts that are ever mapped are the sure value of a constant series.
        atoms = (0.0,) if self.inner.is_count else self.inner.atoms
        return tuple(np.unique([self.map.forward(np.array(atom)) for atom in atoms]).tolist())

    def atoms_by_row(self) -> list[Array]:
        if not self._inherits_atoms:
            return super().atoms_by_row()
        return [self.map.forward(atom) for atom in self.inner.atoms_by_row()]

    def is_atom(self, y: Array) -> Array:
        if not self._inherits_atoms:
            return super().is_atom(y)
        return self.inner.is_atom(self._backward(y))

    def score_interval(self, y: Array) -> tuple[Array, Array]:
        if not self._inherits_atoms:
            return super().score_interval(y)
        return self.inner.score_interval(self._backward(y))

    def mean(self) -> Array:
        if self.map.gradient is not None:
            return self.map.forward(self.inner.mean())
        is_normal = isinstance(self.inner, Scaled) and isinstance(self.inner.shock, Normal)
        return quadrature.mean(self, may_be_smooth=is_normal and not self.atoms)

    def variance(self) -> Array:
        if (gradient := self.map.gradient) is None:
            return super().variance()
        return gradient**2 * self.inner.variance()


@dataclass(frozen=True, eq=False)
class Stretched(Distribution):
    """A distribution with its normal scores multiplied, which keeps its median and its support."""

    inner: Distribution
    factor: float

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def is_count(self) -> bool:
        return self.inner.is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.inner.atoms

    def take(self, rows: Array) -> Distribution:
        return Stretched(self.inner.take(rows), self.factor)

    def from_normal(self, z: Array) -> Array:
        return self.inner.from_normal(z * self.factor)

    def to_normal(self, y: Array) -> Array:
        return self.inner.to_normal(y) / self.factor

    def log_density(self, y: Array) -> Array:
        squares = np.nan_to_num(self.inner.to_normal(y), posinf=0.0, neginf=0.0) ** 2
        return self.inner.log_density(y) + squares * (1 - self.factor**-2) / 2 - np.log(self.factor)


# ---- Distributions on the real line, brought into a series' support

_LOWEST_COUNTS = 16


class Bounds(NamedTuple):
    """A lower and an upper bound by row, either of which may be infinite.

    A bound with no margin takes all the probability beyond it. Otherwise that is squeezed into
    the margin, so the bound is never reached.
    """

    lower: Array
    upper: Array
    lower_margin: Array
    upper_margin: Array

    @classmethod
    def of(cls, support: str, least: Array, greatest: Array) -> "Bounds":
        """Return a support's bounds for rows whose data so far have had these extremes.

        A bound holds until a value crosses it. Its margin is half the distance to the nearest
        value, so it has a probability of its own only once the data have sat on it.
        """
        low, high = SUPPORTS[support]
        lower, upper = np.where(least < low, -np.inf, low), np.where(greatest > high, np.inf, high)
        margins = np.array([least - lower, upper - greatest]) / 2
        margins[~np.isfinite(margins) | (support == "count")] = 0.0
        return cls(lower, upper, *margins)

    def squeeze(self, v: Array) -> Array:
        """Map the real line into the bounds."""
        with np.errstate(all="ignore"):
            for bound, margin, side in self._sides():
                inside = side * (v - bound)
                near = bound + side * np.nan_to_num(margin / (2 - inside / margin))
                v = np.where(inside < margin, near, v)
        return np.minimum(v, self.upper)

    def stretch(self, y: Array) -> tuple[Array, Array]:
        """Undo `squeeze`, within the bounds. Also return the log of the derivative."""
        v = y
        log_slope = np.zeros(np.shape(y))
        with np.errstate(all="ignore"):
            for bound, margin, side in self._sides():
                inside = side * (y - bound)
                is_near = (inside < margin) & (margin > 0) & (inside >= 0)
                v = np.where(is_near, bound + side * margin * (2 - margin / inside), v)
                log_slope = np.where(is_near, 2 * np.log(margin / inside), log_slope)
        return v, log_slope

    def _sides(self) -> list[tuple[Array, Array, int]]:
        sides = [(self.lower, self.lower_margin, 1), (self.upper, self.upper_margin, -1)]
        return [side for side in sides if np.isfinite(side[0]).any()]


@dataclass(frozen=True, eq=False)
class BoundedDistribution(Distribution):
    """A distribution squeezed into bounds."""

    inner: Distribution
    bounds: Bounds
    #: Whether the tails are known to be light enough for a quick mean.
    is_tame: bool = False

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def is_count(self) -> bool:
        return self.inner.is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        lower, upper, lower_margin, upper_margin = self.bounds
        hard = {*lower[lower_margin == 0].tolist(), *upper[upper_margin == 0].tolist()}
        return (
            () if self.is_count else tuple(sorted({*hard, *self.inner.atoms} - {-np.inf, np.inf}))
        )

    def atoms_by_row(self) -> list[Array]:
        ends = (end for end in self.bounds[:2] if np.isfinite(end).any())
        return (
            [np.nan_to_num(end, posinf=0, neginf=0) for end in ends] + self.inner.atoms_by_row()
            if self.atoms
            else []
        )

    def is_atom(self, y: Array) -> Array:
        lower, upper, lower_margin, upper_margin = self.bounds
        on_bound = ((y == lower) & (lower_margin == 0)) | ((y == upper) & (upper_margin == 0))
        return on_bound | self.inner.is_atom(y)

    def take(self, rows: Array) -> Distribution:
        bounds = Bounds(*(field[rows] for field in self.bounds))
        return BoundedDistribution(self.inner.take(rows), bounds, self.is_tame)

    def from_normal(self, z: Array) -> Array:
        return self.bounds.squeeze(self.inner.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        z = self.inner.to_normal(self.bounds.stretch(y)[0])
        return np.where(y >= self.bounds.upper, np.inf, np.where(y < self.bounds.lower, -np.inf, z))

    def log_density(self, y: Array) -> Array:
        v, log_slope = self.bounds.stretch(y)
        is_inside = (self.bounds.lower < y) & (y < self.bounds.upper)
        return np.where(
            is_inside, self.inner.log_density(v) + np.where(is_inside, log_slope, 0), -np.inf
        )

    def mean(self) -> Array:
        if self._is_loose:
            return self.inner.mean() * (self.bounds.upper > 0)
        return (
            quadrature.coarse_mean(self) if self.is_tame and not self.is_count else super().mean()
        )

    def variance(self) -> Array:
        if self._is_loose:
            return self.inner.variance() * (self.bounds.upper > 0)
        return super().variance()

    @property
    def _is_loose(self) -> bool:
        """Whether these are counts, and each row is either left as it is or held at zero."""
        lower, upper = self.bounds[:2]
        return self.is_count and not lower.any() and bool(np.isin(upper, (0, np.inf)).all())


@dataclass(frozen=True, eq=False)
class Rounded(Distribution):
    """A continuous distribution with tame tails, rounded to the nearest count."""

    inner: Distribution

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def is_count(self) -> bool:
        return True

    def take(self, rows: Array) -> Distribution:
        return Rounded(self.inner.take(rows))

    def from_normal(self, z: Array) -> Array:
        return np.maximum(np.ceil(self.inner.from_normal(z - 1e-9) - 0.5), 0) + 0.0

    def to_normal(self, y: Array) -> Array:
        return np.where(y < 0, -np.inf, self.inner.to_normal(np.floor(y) + 0.5))

    def log_density(self, y: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(y), (len(self),)), -np.inf)

    def mean(self) -> Array:
        """Sum over the lowest counts. What lies beyond is too wide for rounding to matter."""
        first = self.from_normal(np.array([-5.0]))
        none = np.zeros(len(self))
        beyond = BoundedDistribution(
            self.inner, Bounds(first + _LOWEST_COUNTS, none + np.inf, none, none)
        )
        shortfall = self.cdf(first + np.arange(_LOWEST_COUNTS)[:, None]).sum(axis=0)
        return np.maximum(quadrature.coarse_mean(beyond) - shortfall, 0)


def within_support(distribution: Distribution, support: str, y: Array) -> Distribution:
    """Bring a distribution on the real line into the support of `y`, which may have gaps."""
    extremes = (np.full(len(distribution), end(y)) for end in (np.nanmin, np.nanmax))
    bounds = Bounds.of(support, *extremes)
    is_count = support == "count" and not bounds.lower.any()
    return BoundedDistribution(Rounded(distribution) if is_count else distribution, bounds)
