"""Predictive distributions. A `Distribution` holds one distribution for each of its rows.

Rows are on the last axis of every argument and result. Probabilities travel as normal scores,
which keep their digits in both tails.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import special

from skng._distributions import quadrature
from skng._numerics import Array, kernel
from skng._numerics.special import normal_log_mass, normal_logpdf
from skng._numerics.tables import SCORES
from skng.families import Family


class Distribution(ABC):
    """Distributions by row."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Array) -> "Distribution":
        """Return the distribution of some rows, which may repeat."""

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """Return the quantile at probability ``Φ(z)``."""

    @abstractmethod
    def to_normal(self, y: Array) -> Array:
        """Return ``Φ⁻¹`` of the probability of at most `y`."""

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """Return the log density of the continuous part."""

    @property
    def is_count(self) -> bool:
        """Whether all the probability is on whole numbers."""
        return False

    @property
    def atoms(self) -> tuple[float, ...]:
        """The values that have a probability of their own, where all others have a density."""
        return ()

    def atoms_by_row(self) -> list[Array]:
        """Return arrays with a value for each row. Between them they hold each row's atoms."""
        return [np.full(len(self), atom) for atom in self.atoms]

    def ppf(self, p: Array) -> Array:
        """Return quantiles. The probability is trimmed by a rounding error, to undo `cdf`."""
        return self.from_normal(special.ndtri(p * (1 - 1e-15) if self.is_count else p))

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most `y`."""
        return special.ndtr(self.to_normal(y))

    def score_interval(self, y: Array) -> tuple[Array, Array]:
        """Return the scores just below `y` and at it. They differ only at an atom."""
        high = self.to_normal(y)
        if not (self.is_count or self.atoms):
            return high, high
        below = np.where(self.is_atom(y), np.nextafter(y, -np.inf), y)
        return self.to_normal(below), high

    def is_atom(self, y: Array) -> Array:
        """Say where `y` has a probability of its own."""
        return y == np.floor(y) if self.is_count else np.isin(y, self.atoms)

    def shortest_interval(self, coverage: float) -> Array:
        """Return (lower or upper, row). With one peak, it is the highest-density region."""
        rows = np.arange(len(self))
        tails = 1 - coverage
        below = np.full(len(self), tails / 2)
        reach = tails / 2
        for _ in range(4):  # zoom in on the probability to leave below the interval
            trials = below + reach * np.linspace(-1, 1, 17)[:, None]
            trials = np.clip(trials, 1e-6 * tails, (1 - 1e-6) * tails)
            widths = self.ppf(trials + coverage) - self.ppf(trials)
            below = trials[widths.argmin(axis=0), rows]
            reach = reach / 8
        return self.ppf(np.array([below, below + coverage]))

    def log_mass(self, y: Array) -> Array:
        """Return the log probability of exactly `y`."""
        return normal_log_mass(*self.score_interval(y))

    def logpdf(self, y: Array) -> Array:
        """Return the log mass at an atom, and the log density elsewhere."""
        if self.is_count:
            return self.log_mass(y)
        density = self.log_density(y)
        return np.where(self.is_atom(y), self.log_mass(y), density) if self.atoms else density

    def mean(self) -> Array:
        """Return the mean."""
        return quadrature.mean(self)

    def variance(self) -> Array:
        """Return the variance."""
        return quadrature.variance(self)

    def distance(self, y: Array) -> Array:
        """Return the mean distance from a draw to `y`."""
        return quadrature.distance(self, y)

    def self_distance(self) -> Array:
        """Return the mean distance between two independent draws."""
        return quadrature.self_distance(self)


@dataclass(frozen=True, eq=False)
class Scaled(Distribution):
    """One shock distribution of mean 0 and variance 1, shifted and scaled by row."""

    shock: Family
    loc: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.loc)

    def take(self, rows: Array) -> Distribution:
        return Scaled(self.shock, self.loc[rows], self.scale[rows])

    def from_normal(self, z: Array) -> Array:
        return self.loc + self.scale * self.shock.from_normal(z)

    def to_normal(self, y: Array) -> Array:
        return self.shock.to_normal((y - self.loc) / self.scale)

    def log_density(self, y: Array) -> Array:
        return self.shock.logpdf((y - self.loc) / self.scale) - np.log(self.scale)

    def mean(self) -> Array:
        return self.loc

    def variance(self) -> Array:
        return self.scale**2


@dataclass(frozen=True, eq=False)
class QuantileTable(Distribution):
    """Quantiles at fixed normal scores, joined by straight lines that go on beyond the last."""

    #: Rising quantiles, laid out (shape, knot), and the shape of each row.
    shapes: Array
    which: Array
    #: What each row's shape is shifted and multiplied by.
    loc: Array
    scale: Array
    #: The normal scores of the quantiles.
    knots: Array = field(default_factory=lambda: SCORES)

    @classmethod
    def of(cls, quantiles: Array, knots: Array) -> Self:
        """Give each row the shape of its quantiles, which are laid out (row, knot)."""
        n = len(quantiles)
        return cls(quantiles, np.arange(n), np.zeros(n), np.ones(n), knots)

    def __len__(self) -> int:
        return len(self.loc)

    def take(self, rows: Array) -> Distribution:
        which = self.which[rows]
        loc = self.loc[rows]
        scale = self.scale[rows]
        return type(self)(self.shapes, which, loc, scale, self.knots)

    def from_normal(self, z: Array) -> Array:
        z = np.clip(z, -40, 40)
        knot = np.clip(np.searchsorted(self.knots, z) - 1, 0, len(self.knots) - 2)
        start, slope = self._segment(knot)
        return self.loc + (start + slope * (z - self.knots[knot]))

    def to_normal(self, y: Array) -> Array:
        return self._invert(y)[0]

    def log_density(self, y: Array) -> Array:
        z, slope = self._invert(y)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(z), -np.inf, normal_logpdf(z) - np.log(slope))

    def _segment(self, knot: Array) -> tuple[Array, Array]:
        """Return the value at the start of the line that follows a knot, and its slope."""
        start = self.scale * self.shapes[self.which, knot]
        stop = self.scale * self.shapes[self.which, knot + 1]
        return start, (stop - start) / (self.knots[knot + 1] - self.knots[knot])

    def _invert(self, y: Array) -> tuple[Array, Array]:
        """Return the score of `y`, and the slope of the quantiles there."""
        x = y - self.loc
        knot = np.empty(x.shape, np.int64)
        # A kernel is compiled anew for each type of array.
        shapes = np.require(self.shapes, float, ("C", "W"))
        which = np.require(self.which, np.int64, ("C", "W"))
        _find_knots(shapes, which, (x / self.scale).ravel(), knot.reshape(-1))
        start, slope = self._segment(knot)
        with np.errstate(all="ignore"):
            return self.knots[knot] + np.where(x == start, 0.0, (x - start) / slope), slope


class StandardTable(QuantileTable):
    """A table whose shapes have mean 0 and variance 1, so that its moments are exact."""

    @classmethod
    def of_deviations(cls, deviations: Array, mean: Array, sd: Array) -> Self:
        """Give each row a shape, from its quantiles' deviations from the mean at `SCORES`."""
        return cls(deviations / sd[:, None], np.arange(len(mean)), mean, sd)

    def mean(self) -> Array:
        return self.loc

    def variance(self) -> Array:
        return self.scale**2


@kernel
def _find_knots(shapes: Array, which: Array, values: Array, knots: Array) -> None:
    """Bisect for the segment of each value's shape that holds it. Rows cycle through `which`."""
    for i in range(len(values)):
        shape = which[i % len(which)]
        low = 0
        high = shapes.shape[1] - 2
        while low < high:
            middle = (low + high + 1) // 2
            if shapes[shape, middle] <= values[i]:
                low = middle
            else:
                high = middle - 1
        knots[i] = low


#: A sample's quantiles are kept at these normal scores.
SAMPLE_KNOTS = np.linspace(-3.6, 3.6, 49)
#: Tied values are spread over this share of the sample's size, downwards, so that zeros stay zero.
_TIES = 1e-6


def smoothed_quantiles(samples: Array) -> Array:
    """Return rising quantiles at `SAMPLE_KNOTS`, from samples that are laid out (row, draw).

    NaN is no draw, and each row needs one.
    """
    ordered = np.sort(samples)
    counts = np.sum(~np.isnan(samples), axis=1, keepdims=True)
    quantiles = order_statistics(ordered, counts, special.ndtr(SAMPLE_KNOTS))
    # Beyond the extremes, each tail goes on at the pace at which it reached them.
    edge = -special.ndtri(1 / (counts + 2))
    median = quantiles[:, [len(SAMPLE_KNOTS) // 2]]
    mean_distance = np.nanmean(np.abs(ordered - median), axis=1, keepdims=True)
    pace = np.maximum(np.abs(quantiles - median) / edge, mean_distance * (SAMPLE_KNOTS > 0))
    quantiles += pace * (SAMPLE_KNOTS - np.clip(SAMPLE_KNOTS, -edge, edge))
    size = np.abs(quantiles).max(axis=1, keepdims=True)
    return quantiles + _TIES * (size + 1e-100) * (SAMPLE_KNOTS / SAMPLE_KNOTS[-1] - 1)


def order_statistics(ordered: Array, counts: Array, levels: Array) -> Array:
    """Return the quantiles of the first `counts` values of each sorted row, as (row, level)."""
    places = np.clip(levels * (counts + 1) - 1, 0, counts - 1)
    low, high = (
        np.take_along_axis(ordered, end(places).astype(int), 1) for end in (np.floor, np.ceil)
    )
    return low + (high - low) * (places % 1)
