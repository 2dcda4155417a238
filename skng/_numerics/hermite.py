"""Hermite expansions of a rising transform of a standard normal variable."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy import special

from skng._numerics import Array
from skng._numerics.special import normal_logpdf
from skng.exceptions import muted, warn

Function = Callable[[Array], Array]

MAX_TERMS = 1000
#: About 25 nodes for each wave of the last polynomial.
_STEP = 1 / 256
#: Integrals reach at least the first of these scores, and go on while the tail matters.
_REACHES = np.arange(7.0, 38.0)
#: A result is doubtful if it may be wrong by this share of the variance.
_ACCURACY = 1e-4
#: A staircase with more steps than this is as good as smooth.
_MAX_JUMPS = 20_000


@dataclass(frozen=True)
class QuantileMap:
    """``y = T(z)``. If y is a whole number, `score` gives the z above which y exceeds it."""

    function: Function
    score: Function | None = None

    def __call__(self, z: Array) -> Array:
        # Far in the tails, scipy's quantile functions overflow or give up. `_reach` allows for it.
        with np.errstate(all="ignore"), muted():
            return np.asarray(self.function(z), float)

    def scaled(self, factor: float) -> "QuantileMap":
        """Return ``z -> T(factor * z)``, for a positive factor."""
        function, score = self.function, self.score
        return QuantileMap(
            lambda z: function(factor * z), None if score is None else lambda y: score(y) / factor
        )

    def jumps(self) -> Array | None:
        """Return the scores at which a staircase rises by 1, or None if T is smooth."""
        if self.score is None:
            return None
        low, high = self(np.array([-8.0, 8.0]))
        return self.score(np.arange(low, high)) if high - low < _MAX_JUMPS else None

    def nodes(self, order: int = 2, step: float = _STEP) -> tuple[Array, Array]:
        """Return scores and weights that integrate T up to this power, and its mirror image."""
        if (jumps := self.jumps()) is not None:
            edges = np.unique(np.clip(np.r_[-8.0, jumps, -jumps, 8.0], -8, 8))
            z = (edges[1:] + edges[:-1]) / 2
            lower = special.ndtr(-np.abs(edges))
            weights = np.where(z == 0, 1 - 2 * lower[1:], np.abs(np.diff(lower)))
        else:
            z = step * np.arange(-(half := round(self._reach(order) / step)), half + 1)
            weights = np.exp(normal_logpdf(z))
        return z, weights / weights.sum()

    def _reach(self, order: int) -> float:
        scores = np.r_[1.0:7.0, _REACHES]
        low, middle, high = np.split(
            self(np.r_[-scores, 0, scores]), [len(scores), len(scores) + 1]
        )
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(high - middle), np.abs(middle - low))
            usable = np.logical_and.accumulate(size < 1e300 ** (1 / order))
            integrand = (order * np.log(size) + normal_logpdf(scores))[usable]
            share = np.exp(integrand - integrand.max(initial=-np.inf))
        scores = scores[usable]
        if len(scores) < 4:
            raise ValueError("The distribution's quantiles overflow. Use smaller units or shapes.")
        settled = (scores >= _REACHES[0]) & ~(share > 1e-20)
        if settled.any():
            return float(scores[settled.argmax()])
        if share[-1] > _ACCURACY:
            warn("The distribution's tail is too heavy to integrate, so the result is inaccurate.")
        return float(scores[-1])


def _polynomials(z: Array, weights: Array) -> Iterator[Array]:
    """Yield the orthonormal Hermite polynomials times the weights, which keep them finite."""
    previous = np.zeros_like(z)
    current = weights
    for j in count():
        yield current
        previous, current = current, (z * current - j**0.5 * previous) / (j + 1) ** 0.5


def _coefficients(transform: QuantileMap, z: Array, weighted: Array) -> Iterator[float]:
    """Yield the orthonormal coefficients from order 1 up, given T's weighted values."""
    jumps = transform.jumps()
    if jumps is None:
        yield from (float(h.sum()) for h in islice(_polynomials(z, weighted), 1, None))
    else:  # by parts, which is exact
        jumps = jumps[np.isfinite(jumps)]
        for j, h in enumerate(_polynomials(jumps, np.exp(normal_logpdf(jumps))), 1):
            yield float(h.sum()) / j**0.5


@dataclass(frozen=True, eq=False)
class Expansion:
    """T in orthonormal Hermite polynomials, with the variance that the series leaves out."""

    #: The first is the mean.
    coefficients: Array
    variance: float
    #: The variance in the even and in the odd terms beyond the last.
    remainder: tuple[float, float]

    @classmethod
    def of(cls, transform: QuantileMap, least: int = 2, most: int = MAX_TERMS) -> "Expansion":
        """Take terms until they hold all the variance, within these limits on their number."""
        z, weights = transform.nodes()
        y = transform(z)
        if not np.isfinite(y).all():
            raise ValueError("Some of the distribution's quantiles aren't finite. Try another.")
        median = y[len(y) // 2]
        shift = weights @ (y - median)
        y = y - median - shift
        left = [float(weights @ (y + sign * y[::-1]) ** 2) / 4 for sign in (1, -1)]
        variance = sum(left)
        coefficients = [median + shift]
        for j, coefficient in enumerate(_coefficients(transform, z, weights * y), 1):
            if j >= most or (j >= least and sum(left) <= 1e-13 * variance):
                break
            coefficients.append(coefficient)
            left[j % 2] -= coefficient**2
        return cls(np.array(coefficients), variance, (max(left[0], 0.0), max(left[1], 0.0)))

    def covariance(self, rho: Array) -> Array:
        """Return the covariance of T(Z) and T(Z'), when Z and Z' have correlation `rho`.

        The remainder counts as two more terms, which makes the result exact at -1 and 1.
        """
        n = len(self.coefficients)
        last = np.sqrt([self.remainder[n % 2], self.remainder[1 - n % 2]])
        return observed_covariance(np.r_[self.coefficients, last], rho)

    def correlation(self, rho: Array) -> Array:
        """Return the correlation of T(Z) and T(Z')."""
        return np.clip(self.covariance(rho) / self.variance, -1, 1)

    def latent(self, correlation: Array) -> Array:
        """Undo `correlation` by bisection, since it rises with rho."""
        low = np.full(correlation.shape, -1.0)
        high = np.ones(correlation.shape)
        for _ in range(52):
            middle = (low + high) / 2
            above = self.correlation(middle) > correlation
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(np.isin(correlation, (0, 1)), correlation, (low + high) / 2)

    def warn_if_rough(self, rho: Array) -> None:
        """Warn if the terms left out matter at these correlations."""
        size = np.abs(rho)[np.abs(rho) < 1].max(initial=0)
        error = sum(self.remainder) * size ** len(self.coefficients) / self.variance
        if error > _ACCURACY:
            warn(
                f"The marginal's Hermite series converges slowly at a latent correlation of "
                f"{size:.6g}, so the result may be off by {error:.1g} of the variance."
            )


def orthonormal_coefficients(transform: Function, n: int) -> Array:
    """Return ``E[T(Z) H_j(Z)] / sqrt(j!)`` for j below `n`.

    The first is the mean of T(Z), and the squares of the others sum to its variance.
    """
    return Expansion.of(QuantileMap(transform), n, n).coefficients


def observed_covariance(coefficients: Array, rho: Array) -> Array:
    """Return the covariance of T(Z) and T(Z') when Z and Z' have correlation `rho`."""
    return np.polynomial.polynomial.polyval(rho, np.r_[0.0, coefficients[1:] ** 2])


def median_error(transform: QuantileMap, expansion: Expansion, a: float) -> float:
    """Return the mean square of ``T(Z) - T(f)``, where Z's forecast f has the deviation `a`."""
    mean = expansion.coefficients[0]
    if a < 1e-7:
        return expansion.variance + float(mean - transform(np.zeros(1))[0]) ** 2
    n = min(len(expansion.coefficients), 2 + int(-30 / math.log(min(a, 1 - 1e-9))))
    forecast = Expansion.of(transform.scaled(a), n, n)
    products = expansion.coefficients[:n] * forecast.coefficients * a ** np.arange(n)
    beyond = math.sqrt(sum(expansion.remainder) * sum(forecast.remainder)) * a**n
    bias = mean - forecast.coefficients[0]
    return expansion.variance + forecast.variance - 2 * (products[1:].sum() + beyond) + bias**2
