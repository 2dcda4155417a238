"""The forecast of the count members: an even mixture of negative binomial distributions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._numerics.jit import kernel
from skng._numerics.types import Array

#: Probabilities are summed from zero up, so an upper tail smaller than this is lost in rounding.
_SMALLEST_TAIL = 1e-11


@dataclass(frozen=True, eq=False)
class NegativeBinomialMixture(Distribution):
    """Members of equal weight, laid out (row, member), with scipy's parameters."""

    size: Array
    p: Array

    @classmethod
    def of(cls, mean: Array, variance: Array) -> "NegativeBinomialMixture":
        """Return the mixture of members with these moments."""
        p = np.ascontiguousarray(mean / variance)
        return cls(np.ascontiguousarray(mean * p / (1 - p)), p)

    def __len__(self) -> int:
        return len(self.size)

    @property
    def is_count(self) -> bool:
        return True

    def take(self, rows: Array) -> Distribution:
        return NegativeBinomialMixture(self.size[rows], self.p[rows])

    def from_normal(self, z: Array) -> Array:
        wanted = np.minimum(special.ndtr(z - 1e-9), 1 - _SMALLEST_TAIL)
        return np.where(z == np.inf, np.inf, self._walk(wanted, by_count=False))

    def to_normal(self, y: Array) -> Array:
        below = self._walk(np.floor(y), by_count=True)
        below = np.where(below >= 1 - _SMALLEST_TAIL, 1.0, below)
        return np.where(y < 0, -np.inf, special.ndtri(below))

    def log_mass(self, y: Array) -> Array:
        count = np.where(self.is_atom(y) & (y >= 0) & (y < np.inf), y, np.nan)[..., None]
        ways = (
            special.gammaln(count + self.size)
            - special.gammaln(self.size)
            - special.gammaln(count + 1)
        )
        logs = np.nan_to_num(
            ways + self.size * np.log(self.p) + count * np.log1p(-self.p), nan=-np.inf
        )
        return special.logsumexp(logs, axis=-1) - math.log(self.p.shape[1])

    def log_density(self, y: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(y), (len(self),)), -np.inf)

    def mean(self) -> Array:
        return (self.size * (1 - self.p) / self.p).mean(axis=1)

    def variance(self) -> Array:
        means = self.size * (1 - self.p) / self.p
        return (means / self.p).mean(axis=1) + means.var(axis=1)

    def _walk(self, goals: Array, by_count: bool) -> Array:
        goals = goals + np.zeros(len(self))
        by_row = np.ascontiguousarray(goals.reshape(-1, max(len(self), 1)).T)
        out = np.full(by_row.shape, np.nan)
        _walk(self.size, self.p, by_row, np.argsort(by_row, axis=1), by_count, out)
        return out.T.reshape(goals.shape)


def member_counts(mean: Array, variance: Array, picks: Array, z: Array) -> Array:
    """Turn each path's scores into counts of its member. The moments are (step, member)."""
    order, places = np.argsort(picks), np.empty_like(picks)
    places[order] = np.arange(len(picks)) - np.searchsorted(picks[order], picks[order])
    # Each member's paths are stacked, so that one walk serves them all.
    stacked = np.full((places.max() + 1, *mean.T.shape), np.nan)
    stacked[places, picks] = z
    each = NegativeBinomialMixture.of(mean.T.reshape(-1, 1), variance.T.reshape(-1, 1))
    return each.from_normal(stacked.reshape(len(stacked), -1)).reshape(stacked.shape)[places, picks]


@kernel
def _walk(size: Array, p: Array, goals: Array, order: Array, by_count: bool, out: Array) -> None:
    """Sum each row's probabilities from zero up, past its goals in rising `order`.

    A goal is a count, whose cdf is wanted, or else a probability, whose quantile is.
    """
    M = size.shape[1]
    masses, logs = np.empty(M), np.empty(M)
    for row in range(len(size)):
        # A mass is kept as a number and a log factor until it is too large to underflow.
        small, below, count = 0, 0.0, 0
        for m in range(M):
            log_mass = size[row, m] * math.log(p[row, m])
            logs[m] = log_mass if log_mass < -600 else 0.0
            masses[m] = 0.0 if logs[m] else math.exp(log_mass) / M
            small += logs[m] != 0
            below += masses[m]
        for i in order[row]:
            goal = goals[row, i]
            if math.isnan(goal):
                break
            while (count if by_count else below) < goal and below < 1 - _SMALLEST_TAIL:
                share = 1 / (count + 1)
                for m in range(M):
                    masses[m] *= (size[row, m] + count) * (1 - p[row, m]) * share
                for m in range(M if small else 0):
                    if logs[m]:
                        logs[m] += math.log((size[row, m] + count) * (1 - p[row, m]) * share)
                        if logs[m] > -600:
                            masses[m], logs[m], small = math.exp(logs[m]) / M, 0.0, small - 1
                added = 0.0
                for m in range(M):
                    added += masses[m]
                count, below = count + 1, below + added
                if below > 0.999 and added < 1e-18:
                    below = 1.0
            out[row, i] = below if by_count else count
