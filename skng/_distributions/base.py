"""Predictive distributions. A `Distribution` holds one distribution for each of its rows.

Rows are on the last axis of every argument and result. Probabilities travel as normal scores,
which keep their digits in both tails.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._distributions import quadrature
from skng._numerics import Array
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
        rows, tails = np.arange(len(self)), 1 - coverage
        below, reach = np.full(len(self), tails / 2), tails / 2
        for _ in range(4):  # zoom in on the probability to leave below the interval
            trials = below + reach * np.linspace(-1, 1, 17)[:, None]
            trials = np.clip(trials, 1e-6 * tails, (1 - 1e-6) * tails)
            widths = self.ppf(trials + coverage) - self.ppf(trials)
            below, reach = trials[widths.argmin(axis=0), rows], reach / 8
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
    """Quantiles at fixed normal scores, joined by straight lines, with the exact moments."""

    #: Distributions of mean 0 and variance 1, laid out (shape, score).
    shapes: Array
    #: The shape of each row.
    which: Array
    loc: Array
    scale: Array

    @classmethod
    def of(cls, quantiles: Array, loc: Array, scale: Array) -> "QuantileTable":
        """Give each row its own shape. `quantiles` are deviations from `loc`, as (row, score)."""
        return cls(quantiles / scale[:, None], np.arange(len(loc)), loc, scale)

    def __len__(self) -> int:
        return len(self.loc)

    def take(self, rows: Array) -> Distribution:
        return QuantileTable(self.shapes, self.which[rows], self.loc[rows], self.scale[rows])

    def from_normal(self, z: Array) -> Array:
        z = np.clip(z, -40, 40)
        node = np.clip(np.searchsorted(SCORES, z) - 1, 0, len(SCORES) - 2)
        start, slope = self._segment(node)
        return self.loc + (start + slope * (z - SCORES[node]))

    def to_normal(self, y: Array) -> Array:
        return self._invert(y)[0]

    def log_density(self, y: Array) -> Array:
        z, slope = self._invert(y)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(z), -np.inf, normal_logpdf(z) - np.log(slope))

    def mean(self) -> Array:
        return self.loc

    def variance(self) -> Array:
        return self.scale**2

    def _segment(self, node: Array) -> tuple[Array, Array]:
        start, stop = (self.scale * self.shapes[self.which, node + end] for end in (0, 1))
        return start, (stop - start) / (SCORES[node + 1] - SCORES[node])

    def _invert(self, y: Array) -> tuple[Array, Array]:
        x = y - self.loc
        node = np.empty(x.shape, int)
        for shape in np.unique(self.which):
            own = np.flatnonzero(self.which == shape)
            standard = x[..., own] / self.scale[own]
            node[..., own] = np.searchsorted(self.shapes[shape, 1:-1], standard, side="right")
        start, slope = self._segment(node)
        with np.errstate(all="ignore"):
            return SCORES[node] + np.where(x == start, 0.0, (x - start) / slope), slope


# ---- The smooth distribution that a sample stands for

#: Quantiles are kept at these normal scores, and go on straight beyond them.
_KNOTS = np.linspace(-3.6, 3.6, 49)
_SPACING = _KNOTS[1] - _KNOTS[0]
#: Tied values are spread over this share of the sample's size, downwards, so that zeros stay zero.
_TIES = 1e-6


@dataclass(frozen=True, eq=False)
class Sampled(Distribution):
    """Rising quantiles, laid out (row, knot), joined by straight lines in the normal score."""

    quantiles: Array

    @classmethod
    def of(cls, samples: Array) -> "Sampled":
        """Smooth samples, laid out (row, draw). NaN is no draw, and each row needs one."""
        ordered, counts = np.sort(samples), np.sum(~np.isnan(samples), axis=1, keepdims=True)
        quantiles = order_statistics(ordered, counts, special.ndtr(_KNOTS))
        # Beyond the extremes, each tail goes on at the pace at which it reached them.
        edge, middle = -special.ndtri(1 / (counts + 2)), quantiles[:, [len(_KNOTS) // 2]]
        mean_distance = np.nanmean(np.abs(ordered - middle), axis=1, keepdims=True)
        pace = np.maximum(np.abs(quantiles - middle) / edge, mean_distance * (_KNOTS > 0))
        quantiles += pace * (_KNOTS - np.clip(_KNOTS, -edge, edge))
        size = np.abs(quantiles).max(axis=1, keepdims=True)
        return cls(quantiles + _TIES * (size + 1e-100) * (_KNOTS / _KNOTS[-1] - 1))

    def __len__(self) -> int:
        return len(self.quantiles)

    def take(self, rows: Array) -> Distribution:
        return Sampled(self.quantiles[rows])

    def from_normal(self, z: Array) -> Array:
        z = np.clip(z, -40, 40)
        node = np.clip(np.searchsorted(_KNOTS, z) - 1, 0, len(_KNOTS) - 2)
        start, slope = self._segment(node)
        return start + slope * (z - _KNOTS[node])

    def to_normal(self, y: Array) -> Array:
        return self._invert(y)[0]

    def log_density(self, y: Array) -> Array:
        z, slope = self._invert(y)
        with np.errstate(over="ignore"):
            return normal_logpdf(z) - np.log(slope)

    def _segment(self, node: Array) -> tuple[Array, Array]:
        start, stop = (self.quantiles[np.arange(len(self)), node + end] for end in (0, 1))
        return start, (stop - start) / _SPACING

    def _invert(self, y: Array) -> tuple[Array, Array]:
        node = np.sum(self.quantiles[:, 1:-1] <= np.asarray(y)[..., None], axis=-1)
        start, slope = self._segment(node)
        with np.errstate(over="ignore"):
            return _KNOTS[node] + (y - start) / slope, slope


def order_statistics(ordered: Array, counts: Array, levels: Array) -> Array:
    """Return the quantiles of the first `counts` values of each sorted row, as (row, level)."""
    places = np.clip(levels * (counts + 1) - 1, 0, counts - 1)
    low, high = (
        np.take_along_axis(ordered, end(places).astype(int), 1) for end in (np.floor, np.ceil)
    )
    return low + (high - low) * (places % 1)
