"""Distributions that are made of others: their rows joined or moved, or their mixture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._numerics import Array
from skng._numerics.special import MAX_SCORE, normal_score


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
        parts = [self.parts[k].take(taken - ends[k] + len(self.parts[k])) for k, taken in pieces]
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
        shared = np.shape(x)[-1:] in ((), (1,))
        start = 0
        results = []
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


# ---- The mixture of distributions: of models, of parameter draws, or of scenarios

_MOST_ITERATIONS = 200
#: A quantile is found when its normal score is this close.
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """The distribution whose probabilities are the weighted mean of its parts'.

    The parts have the same rows, and are all counts or all continuous, with any atoms.
    """

    parts: tuple[Distribution, ...]
    #: Laid out (part, row). Each row's add up to 1.
    weights: Array

    @staticmethod
    def of(parts: Sequence[Distribution], weights: Array | None = None) -> Distribution:
        """Mix the parts that have weight. `weights` are by part, or by (part, row), or equal."""
        weights = np.ones(len(parts)) if weights is None else np.asarray(weights, float)
        weights = np.broadcast_to(weights.reshape(len(parts), -1), (len(parts), len(parts[0])))
        used = np.flatnonzero(weights.any(axis=1)).tolist()
        if len(used) <= 1:
            return parts[used[0] if len(used) else 0]
        return Mixture(tuple(parts[i] for i in used), weights[used] / weights.sum(axis=0))

    def __len__(self) -> int:
        return self.weights.shape[1]

    @property
    def is_count(self) -> bool:
        return all(part.is_count for part in self.parts)

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for part in self.parts for atom in part.atoms}))

    def take(self, rows: Array) -> Distribution:
        return Mixture(tuple(part.take(rows) for part in self.parts), self.weights[:, rows])

    def to_normal(self, y: Array) -> Array:
        scores = np.array([part.to_normal(y) for part in self.parts])
        z = normal_score(self._average(special.ndtr(scores)), self._average(special.ndtr(-scores)))
        return np.clip(z, scores.min(axis=0), scores.max(axis=0))

    def from_normal(self, z: Array) -> Array:
        quantiles = np.array([part.from_normal(z) for part in self.parts])
        # The mixture's quantile lies between those of its parts.
        low, high = np.clip([quantiles.min(axis=0), quantiles.max(axis=0)], -1e300, 1e300)
        z = np.broadcast_to(z, low.shape)
        roots = (self._search_counts if self.is_count else self._search)(z, low, high)
        return np.where(np.isinf(z), np.where(z > 0, quantiles.max(0), quantiles.min(0)), roots)

    def log_density(self, y: Array) -> Array:
        densities = np.array([part.log_density(y) for part in self.parts])
        weights = self.weights.reshape(len(self.parts), *[1] * (densities.ndim - 2), -1)
        with np.errstate(divide="ignore"):
            return special.logsumexp(densities + np.log(weights), axis=0)

    def mean(self) -> Array:
        return self._average([part.mean() for part in self.parts])

    def variance(self) -> Array:
        means = np.array([part.mean() for part in self.parts])
        between = (means - self._average(means)) ** 2
        return self._average(between + [part.variance() for part in self.parts])

    def _average(self, values: Sequence[Array] | Array) -> Array:
        pairs = zip(self.weights, values, strict=True)
        return np.sum([weight * np.where(weight > 0, value, 0) for weight, value in pairs], axis=0)

    def _search_counts(self, z: Array, low: Array, high: Array) -> Array:
        """Bisect, on only the rows that are still open."""
        shape = low.shape
        rows = np.broadcast_to(np.arange(len(self)), low.shape).ravel()
        z = z.ravel()
        low = low.ravel()
        high = np.minimum(high, 2.0**52).ravel()
        while len(left := np.flatnonzero(low < high)):
            middle = np.floor(np.minimum((low + high) / 2, 2 * np.abs(low) + 8)[left])
            enough = self.take(rows[left]).to_normal(middle) >= z[left] - 1e-9
            high[left[enough]] = middle[enough]
            low[left[~enough]] = middle[~enough] + 1
        return high.reshape(shape)

    def _search(self, z: Array, low: Array, high: Array) -> Array:
        """Close in by Anderson and Björck's method, after looking at any atoms in between."""
        z = np.clip(z, -MAX_SCORE, MAX_SCORE)

        def miss(y: Array) -> Array:
            return np.clip(self.to_normal(y), -MAX_SCORE, MAX_SCORE) - z

        for atom in self.atoms:
            below, at = self.score_interval(np.full(len(self), atom))
            low = np.where(below < z, np.clip(atom, low, high), low)
            high = np.where(at >= z, np.clip(atom, low, high), high)
        under = miss(low)
        over = miss(high)
        was_over = np.zeros(low.shape, bool)
        roots = np.where(under >= 0, low, high)
        done = (under >= 0) | (over <= 0)
        for iteration in range(_MOST_ITERATIONS):
            if done.all():
                break
            share = -under / np.where(done, 1.0, over - under) if iteration % 8 < 7 else 0.5
            y = np.where(done, roots, low + share * (high - low))
            error = miss(y)
            is_over = error >= 0
            with np.errstate(all="ignore"):
                gain = 1 - error / np.where(is_over, over, under)
            is_same = (is_over == was_over) & (iteration > 0)
            damping = np.where(is_same, np.where(gain > 0, gain, 0.5), 1.0)
            low = np.where(is_over, low, y)
            under = np.where(is_over, damping * under, error)
            high = np.where(is_over, y, high)
            over = np.where(is_over, error, damping * over)
            roots, was_over = y, is_over
            done |= (np.abs(error) < _TOLERANCE) | (high - low <= 4e-16 * np.abs(y))
        return roots
