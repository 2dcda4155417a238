"""Families of counts."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain
from skng._numerics.special import MAX_SCORE
from skng.families._base import Family, bounded_exp

_LARGEST = 2.0**52


class Count(Family):
    """A distribution on 0, 1, 2, ... with mean `mu`. A subclass describes it at k >= 0."""

    mu: Any

    level = "mu"
    discrete = True

    def _logpmf(self, k: Array) -> Array:
        raise NotImplementedError

    def _at_most(self, k: Array) -> Array:
        raise NotImplementedError

    def _more_than(self, k: Array) -> Array:
        raise NotImplementedError

    def _variance(self) -> Numeric:
        raise NotImplementedError

    def logpdf(self, y: Numeric) -> Array:
        k = _whole(y)
        return np.where(k == y, self._logpmf(k), -np.inf)

    def cdf(self, y: Numeric) -> Array:
        return np.where(np.less(y, 0), 0.0, self._at_most(_whole(y)))

    def sf(self, y: Numeric) -> Array:
        return np.where(np.less(y, 0), 1.0, self._more_than(_whole(y)))

    def ppf(self, p: Numeric) -> Array:
        return self.from_normal(special.ndtri(np.multiply(p, 1 - 1e-14)) - 1e-10)

    def isf(self, p: Numeric) -> Array:
        return self.from_normal(-special.ndtri(p) - 1e-10)

    def to_normal(self, y: Numeric) -> Array:
        z = super().to_normal(y)
        lost = np.isinf(z) & np.greater_equal(y, 0) & np.isfinite(y)
        if lost.any():  # the tail underflowed, and is close to its first term
            size = np.sqrt(np.maximum(-2 * self._logpmf(_whole(y)), MAX_SCORE**2))
            return np.where(lost, np.copysign(size, z), z)
        return z

    def from_normal(self, z: Numeric) -> Array:
        """Return the least count whose normal score reaches `z`."""
        z = np.clip(z, -MAX_SCORE, MAX_SCORE)
        ninth = np.minimum(self._variance() / np.square(self.mu) / 9, 0.5)
        guess = self.mu * np.maximum(1 - ninth + z * np.sqrt(ninth), 0) ** 3  # Wilson-Hilferty
        probe = np.array(_whole(guess + 0.5))
        z = np.broadcast_to(z, probe.shape)
        # The answer is above `short` and at most `enough`. Gallop to a bracket, then halve it.
        short, enough = np.full(z.shape, -1.0), np.full(z.shape, _LARGEST)
        unsettled = np.array(~np.isnan(probe))
        stride = 1.0
        while unsettled.any():
            k = probe[unsettled]
            low = short[unsettled]
            high = enough[unsettled]
            reached = self._masked(unsettled).to_normal(k) >= z[unsettled]
            low, high = np.where(reached, low, k), np.where(reached, k, high)
            middle = np.floor((low + high) / 2)
            probe[unsettled] = np.clip(middle, k - stride, k + stride)
            short[unsettled], enough[unsettled] = low, high
            unsettled[unsettled.copy()] = high - low > 1
            stride *= 2
        return np.where(np.isnan(probe), np.nan, enough)

    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def link(self, y: Numeric) -> Array:
        return np.log(y)

    def unlink(self, w: Numeric) -> Array:
        return bounded_exp(w)

    def _centre(self) -> Numeric:
        return np.log(self.mu)

    def _centred(self, centre: Numeric) -> Self:
        return self.replace(mu=np.exp(np.clip(centre, -30, 30)))


def _whole(y: Numeric) -> Array:
    return np.floor(np.clip(y, 0, _LARGEST))


@dataclass
class Poisson(Count):
    """The Poisson distribution with mean `mu`.

    Examples
    --------
    >>> from skng.families import Poisson
    >>> float(Poisson(mu=3).ppf(0.95))
    6.0
    """

    mu: Any = None

    name = "poisson"

    def _logpmf(self, k: Array) -> Array:
        return special.xlogy(k, self.mu) - self.mu - special.gammaln(k + 1)

    def _at_most(self, k: Array) -> Array:
        return special.gammaincc(k + 1, self.mu)

    def _more_than(self, k: Array) -> Array:
        return special.gammainc(k + 1, self.mu)

    def _variance(self) -> Numeric:
        return self.mu

    def guess(self, y: Array) -> dict[str, float]:
        return {"mu": float(y.mean())}


@dataclass
class NegativeBinomial(Count):
    """The negative binomial distribution with mean `mu` and variance ``mu + dispersion * mu ** 2``.

    Examples
    --------
    >>> from skng.families import NegativeBinomial
    >>> float(NegativeBinomial(mu=3, dispersion=0.5).ppf(0.95))
    8.0
    """

    mu: Any = None
    dispersion: Any = None

    name = "negbin"
    shapes = {"dispersion": Domain(1e-6, 1e3, 0.5)}

    def _logpmf(self, k: Array) -> Array:
        size, odds = 1 / self.dispersion, self.dispersion * self.mu
        ways = -special.betaln(size, k + 1) - np.log(size + k)
        return ways + special.xlogy(k, odds) - (size + k) * np.log1p(odds)

    def _at_most(self, k: Array) -> Array:
        return special.betainc(1 / self.dispersion, k + 1, 1 / (1 + self.dispersion * self.mu))

    def _more_than(self, k: Array) -> Array:
        odds = self.dispersion * self.mu
        return special.betainc(k + 1, 1 / self.dispersion, odds / (1 + odds))

    def _variance(self) -> Numeric:
        return self.mu + self.dispersion * self.mu**2

    def guess(self, y: Array) -> dict[str, float]:
        mean = float(y.mean())
        excess = max(y.var() - mean, 0.1 * mean) / mean**2
        return {"mu": mean, "dispersion": min(excess, 5.0)}
