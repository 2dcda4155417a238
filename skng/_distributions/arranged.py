"""Distributions that are others' rows, joined, reordered or rescaled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skng._distributions.base import Distribution
from skng._numerics.types import Array, Numeric


@dataclass(frozen=True, eq=False)
class Stacked(Distribution):
    """Distributions of one support, with their rows end to end."""

    parts: tuple[Distribution, ...]

    @staticmethod
    def of(parts: Sequence[Distribution]) -> Distribution:
        """Stack the parts that have rows."""
        parts = [part for part in parts if len(part)] or parts[:1]
        return parts[0] if len(parts) == 1 else Stacked(tuple(parts))

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @property
    def is_count(self) -> bool:
        return self.parts[0].is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for part in self.parts for atom in part.atoms}))

    def take(self, rows: Array) -> Distribution:
        ends = np.cumsum([len(part) for part in self.parts])
        owners = np.searchsorted(ends, rows, side="right")
        order = np.argsort(owners, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
        pieces = [(owners[run[0]], rows[run]) for run in runs]
        parts = [self.parts[k].take(own - ends[k] + len(self.parts[k])) for k, own in pieces]
        return Reordered.of(self.of(parts), order)

    def from_normal(self, z: Array) -> Array:
        return self._each(lambda dist, z: dist.from_normal(z), z)

    def to_normal(self, y: Array) -> Array:
        return self._each(lambda dist, y: dist.to_normal(y), y)

    def log_density(self, y: Array) -> Array:
        return self._each(lambda dist, y: dist.log_density(y), y)

    def mean(self) -> Array:
        return np.concatenate([part.mean() for part in self.parts])

    def variance(self) -> Array:
        return np.concatenate([part.variance() for part in self.parts])

    def _each(self, method: Callable[[Distribution, Array], Array], x: Array) -> Array:
        shared, start, results = np.shape(x)[-1:] in ((), (1,)), 0, []
        for part in self.parts:
            results.append(method(part, x if shared else x[..., start : start + len(part)]))
            start += len(part)
        return np.concatenate(results, axis=-1)


@dataclass(frozen=True, eq=False)
class Reordered(Distribution):
    """A distribution whose rows have been moved."""

    inner: Distribution
    #: Where each of the inner rows goes, and where each outer row comes from.
    places: Array
    sources: Array

    @staticmethod
    def of(inner: Distribution, places: Array) -> Distribution:
        """Move each row to its place."""
        if (np.diff(places) > 0).all():
            return inner
        return Reordered(inner, places, np.argsort(places))

    def __len__(self) -> int:
        return len(self.places)

    @property
    def is_count(self) -> bool:
        return self.inner.is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.inner.atoms

    def take(self, rows: Array) -> Distribution:
        return self.inner.take(self.sources[rows])

    def from_normal(self, z: Array) -> Array:
        return self._through(self.inner.from_normal, z)

    def to_normal(self, y: Array) -> Array:
        return self._through(self.inner.to_normal, y)

    def log_density(self, y: Array) -> Array:
        return self._through(self.inner.log_density, y)

    def mean(self) -> Array:
        return self.inner.mean()[self.sources]

    def variance(self) -> Array:
        return self.inner.variance()[self.sources]

    def _through(self, method: Callable[[Array], Array], x: Array) -> Array:
        is_shared = np.shape(x)[-1:] in ((), (1,))
        return method(x if is_shared else x[..., self.places])[..., self.sources]


@dataclass(frozen=True, eq=False)
class Affine(Distribution):
    """A distribution times a positive factor in each row, plus an offset."""

    inner: Distribution
    factors: Array
    offsets: Numeric = 0.0

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def atoms(self) -> tuple[float, ...]:
        # The only counts that are ever rescaled are the sure value of a constant series.
        own = (0.0,) if self.inner.is_count else self.inner.atoms
        return tuple(np.unique([self.offsets + self.factors * atom for atom in own]).tolist())

    def atoms_by_row(self) -> list[Array]:
        return [self.offsets + self.factors * atom for atom in self.inner.atoms_by_row()]

    def is_atom(self, y: Array) -> Array:
        return self.inner.is_atom(self._reduce(y))

    def score_interval(self, y: Array) -> tuple[Array, Array]:
        return self.inner.score_interval(self._reduce(y))

    def take(self, rows: Array) -> Distribution:
        offsets = self.offsets[rows] if np.ndim(self.offsets) else self.offsets
        return Affine(self.inner.take(rows), self.factors[rows], offsets)

    def from_normal(self, z: Array) -> Array:
        return self.offsets + self.factors * self.inner.from_normal(z)

    def to_normal(self, y: Array) -> Array:
        return self.inner.to_normal(self._reduce(y))

    def log_density(self, y: Array) -> Array:
        return self.inner.log_density(self._reduce(y)) - np.log(self.factors)

    def mean(self) -> Array:
        return self.offsets + self.factors * self.inner.mean()

    def variance(self) -> Array:
        return self.factors**2 * self.inner.variance()

    def _reduce(self, y: Array) -> Array:
        # The least float below 0 must not round to 0, where an atom may be.
        return np.where(np.abs(y := y - self.offsets) < 1e-300, y, y / self.factors)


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
