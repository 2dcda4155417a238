"""Families on the positive half-line, whose level is their scale."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng._numerics.special import LARGEST_SHAPE, MAX_SCORE, gamma_cdf, normal_logpdf
from skng._numerics.tables import tabulated
from skng.families._base import (
    ByScores,
    LocationScale,
    bounded_exp,
    skewness_and_kurtosis,
    spread_of,
)

TINY = 1e-300
#: Past this gamma shape scipy loses digits, while the cube root is normal to within 1e-6.
_HUGE_SHAPE = 1e6


def safe_log(u: Array) -> Array:
    """Return the log, held finite where `u` isn't positive."""
    return np.log(np.maximum(u, TINY))


def inside(u: Array, log_density: Array) -> Array:
    """Give zero density where `u` isn't positive."""
    return np.where(u <= 0, -np.inf, log_density)


class Positive(LocationScale):
    """A distribution above `loc`, which by default is 0 for a marginal and estimated for shocks."""

    level = "scale"

    def _log_centre(self) -> float:
        """Return a typical log W. Holding it still keeps the level apart from the shapes."""
        return 0.0

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        """Estimate the shapes and the scale roughly, from values whose lower end is 0."""
        raise NotImplementedError

    def guess(self, y: Array) -> dict[str, float]:
        if self.loc is not None:
            return self.guess_above_zero(y - self._origin())
        threshold = float(y.min()) - 0.3 * spread_of(y)
        return {**self.guess_above_zero(y - threshold), "loc": threshold}

    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.loc is None else self._origin(), math.inf

    def link(self, y: Numeric) -> Array:
        return np.log(y - self._origin())

    def unlink(self, w: Numeric) -> Array:
        return self._origin() + bounded_exp(w)

    def _centre(self) -> Numeric:
        return np.log(self.scale) + self._log_centre()

    def _centred(self, centre: Numeric) -> Self:
        return self.replace(scale=np.exp(centre - self._log_centre()))

    def _can_shift(self) -> bool:
        return self.loc is not None

    def _domains(self, y: Array) -> dict[str, Domain]:
        if self.loc is not None:
            return self.shapes
        return {**self.shapes, "loc": positive(1e-4, 1e3, -spread_of(y), float(y.min()))}


@dataclass
class Gamma(Positive):
    """The gamma distribution, as ``scipy.stats.gamma(shape, loc, scale)``.

    Parameters
    ----------
    shape, scale : float, optional
        None means estimated. As a shock distribution the shape is estimated above 1, where the
        likelihood is bounded.
    loc : float, None or "auto"
        The lower end. "auto" is 0 for a marginal and estimated for shocks.

    Examples
    --------
    >>> from skng.families import Gamma
    >>> round(float(Gamma(shape=2, scale=3).ppf(0.5)), 3)
    5.035
    """

    shape: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "gamma"
    shapes = {"shape": positive(0.01, 1e12)}
    shock_shapes = {"shape": Domain(1.05, 1e4, -0.5)}

    def standard_logpdf(self, u: Array) -> Array:
        # Written around the mean, so that a huge shape cancels no digits.
        k = self.shape
        ratio = u / k
        log_ratio = safe_log(ratio)
        if k < 1e3:
            constant = (k - 1) * math.log(k) - k - math.lgamma(k)
        else:
            constant = -0.5 * math.log(2 * math.pi * k) - 1 / (12 * k)
        return inside(u, k * (log_ratio - (ratio - 1)) - log_ratio + constant)

    def standard_cdf(self, u: Array) -> Array:
        return special.gammainc(self.shape, np.maximum(u, 0))

    def standard_sf(self, u: Array) -> Array:
        return special.gammaincc(self.shape, np.maximum(u, 0))

    def standard_ppf(self, p: Array) -> Array:
        return special.gammaincinv(self.shape, p)

    def standard_isf(self, p: Array) -> Array:
        return special.gammainccinv(self.shape, p)

    def to_normal(self, y: Numeric) -> Array:
        k = float(self.shape)
        u = np.maximum(self._reduce(y), 0)
        stretch = math.sqrt(max(k, 1))
        if k > _HUGE_SHAPE:
            return np.where(u == 0, -np.inf, 3 * stretch * (np.cbrt(u / k) - 1 + 1 / (9 * k)))

        def score(u: Array, cdf: Any = special.gammainc) -> Array:
            z = np.asarray(special.ndtri(cdf(k, u)))
            upper = z > 3.0
            if np.count_nonzero(upper):
                z[upper] = -special.ndtri(special.gammaincc(k, u[upper]))
            return z

        if u.size < 400:
            is_quick = u.ndim == 1 and k <= LARGEST_SHAPE
            return score(u, gamma_cdf) if is_quick else score(np.asarray(u))
        with np.errstate(divide="ignore", over="ignore"):
            return tabulated(lambda w: score(k * np.exp(w / stretch)), stretch * np.log(u / k))

    def from_normal(self, z: Numeric) -> Array:
        if (k := self.shape) > _HUGE_SHAPE:
            root = 1 - 1 / (9 * k) + np.clip(z, -MAX_SCORE, MAX_SCORE) / (3 * math.sqrt(k))
            return self._expand(k * root**3)

        def log_quantile(z: Array) -> Array:
            tail = special.ndtr(-np.minimum(np.abs(z), MAX_SCORE))
            upper = z > 0
            u = np.empty(z.shape)
            u[upper] = self.standard_isf(tail[upper])
            u[~upper] = self.standard_ppf(tail[~upper])
            return safe_log(u)

        return self._expand(np.exp(tabulated(log_quantile, np.asarray(z))))

    def standard_moments(self) -> tuple[float, float]:
        return self.shape, math.sqrt(self.shape)

    def _log_centre(self) -> float:
        return math.log(self.shape)

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        mean = y.sum() / len(y)
        gap = max(-np.log(y / mean).sum() / len(y), 1e-12)
        shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka (2002)
        return {"shape": shape, "scale": mean / shape}

    def _shock_guess(self, shocks: Array) -> dict[str, float]:
        skewness = max(skewness_and_kurtosis(shocks)[0], 0.05)
        return {"shape": max(4 / skewness**2, (1.15 * shocks.min()) ** 2, 2.5)}

    def _irregularity(self) -> str | None:
        return f"the gamma shape is {self.shape:.3g}, not above 2" if self.shape <= 2 else None


@dataclass
class Weibull(Positive):
    """The Weibull distribution, as ``scipy.stats.weibull_min(shape, loc, scale)``.

    Examples
    --------
    >>> from skng.families import Weibull
    >>> round(float(Weibull(shape=2, scale=1).cdf(1)), 3)
    0.632
    """

    shape: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "weibull"
    shapes = {"shape": positive(0.05, 1e8)}

    def _hazard(self, u: Array) -> Array:
        return np.where(u <= 0, 0.0, bounded_exp(self.shape * safe_log(u)))

    def standard_logpdf(self, u: Array) -> Array:
        k = self.shape
        log_u = safe_log(u)
        return inside(u, math.log(k) + (k - 1) * log_u - bounded_exp(k * log_u))

    def standard_cdf(self, u: Array) -> Array:
        return -np.expm1(-self._hazard(u))

    def standard_sf(self, u: Array) -> Array:
        return np.exp(-self._hazard(u))

    def standard_ppf(self, p: Array) -> Array:
        return (-special.log1p(-p)) ** (1 / self.shape)

    def standard_isf(self, p: Array) -> Array:
        return (-special.xlogy(1, p)) ** (1 / self.shape)

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        logs = np.log(y)
        shape = min(math.pi / math.sqrt(6) / spread_of(logs), 4 / (logs.max() - logs.mean() + 1e-9))
        return {"shape": shape, "scale": math.exp(logs.mean() + np.euler_gamma / shape)}


@dataclass
class Exponential(Positive):
    """The exponential distribution, as ``scipy.stats.expon(loc, scale)``.

    Examples
    --------
    >>> from skng.families import Exponential
    >>> round(float(Exponential(scale=2).sf(2)), 3)
    0.368
    """

    scale: Any = None
    loc: Any = "auto"

    name = "exponential"

    def standard_logpdf(self, u: Array) -> Array:
        return np.where(u < 0, -np.inf, -u)

    def standard_cdf(self, u: Array) -> Array:
        return -np.expm1(-np.maximum(u, 0))

    def standard_sf(self, u: Array) -> Array:
        return np.exp(-np.maximum(u, 0))

    def standard_ppf(self, p: Array) -> Array:
        return -special.log1p(-p)

    def standard_isf(self, p: Array) -> Array:
        return -special.xlogy(1, p)

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        return {"scale": float(y.mean())}


@dataclass
class GB2(ByScores, Positive):
    """The generalised beta distribution of the second kind: a power tail at each end.

    With ``u = (y / scale) ** a``, ``u / (1 + u)`` is beta(p, q). Moments exist below order a q.

    Examples
    --------
    >>> from skng.families import GB2
    >>> float(GB2(a=2, p=1, q=1, scale=3).cdf(3))
    0.5
    """

    a: Any = None
    p: Any = None
    q: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "gb2"
    shapes = {"a": positive(0.02, 1e9), "p": positive(0.05, 200), "q": positive(0.05, 200)}

    def standard_logpdf(self, u: Array) -> Array:
        log_u = safe_log(u)
        w = self.a * log_u
        kernel = self.p * w + (self.p + self.q) * special.log_expit(-w) - log_u
        return inside(u, kernel + math.log(self.a) - special.betaln(self.p, self.q))

    def _logit(self, u: Array) -> Array:
        return self.a * special.xlogy(1, np.maximum(u, 0))

    def from_normal(self, z: Numeric) -> Array:
        return self._expand(self._quantile(np.clip(z, -MAX_SCORE, MAX_SCORE)))

    def _score(self, u: Array) -> Array:
        w = self._logit(u)
        p, q = max(self.p, 1), max(self.q, 1)
        middle = math.log(p / q)
        width = math.sqrt(1 / p + 1 / q)

        def exact(v: Array) -> Array:
            w = np.asarray(middle + width * np.sinh(v / 3))  # smooth tails need few nodes
            near, left = (
                np.asarray(special.expit(-np.abs(w))),
                w < 0,
            )  # the end that keeps its digits
            a, b = np.where(left, self.p, self.q), np.where(left, self.q, self.p)
            z = np.asarray(special.ndtri(special.betainc(a, b, near)))
            far = z > 3
            z[far] = -special.ndtri(special.betaincc(a[far], b[far], near[far]))
            deep = np.abs(w) > 700  # where only the leading power is left
            log_tail = -a[deep] * np.abs(w[deep]) - np.log(a[deep]) - special.betaln(self.p, self.q)
            z[deep] = special.ndtri_exp(log_tail)
            return np.where(left, z, -z)

        return tabulated(exact, np.asarray(3 * np.arcsinh((w - middle) / width)))

    def _quantile(self, z: Array) -> Array:
        def logit(z: Array) -> Array:
            a, b = np.where(z < 0, self.p, self.q), np.where(z < 0, self.q, self.p)
            tail = special.ndtr(-np.abs(z))
            near = special.betaincinv(a, b, tail)
            far = special.betainccinv(b, a, tail)
            leading = (special.log_ndtr(-np.abs(z)) + np.log(a) + special.betaln(a, b)) / a
            logs = np.where(near > 1e-200, safe_log(near) - safe_log(far), leading)
            return np.where(z < 0, logs, -logs)

        return bounded_exp(tabulated(logit, np.asarray(z)) / self.a)

    def tail_index(self) -> float:
        return self.a * self.q

    def _log_centre(self) -> float:
        return (special.digamma(self.p) - special.digamma(self.q)) / self.a

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        logs = np.log(y)
        a = math.sqrt(2 * special.polygamma(1, 2.0)) / spread_of(logs)
        return {"a": a, "p": 2.0, "q": 2.0, "scale": math.exp(logs.mean())}


# ---- A positive family whose shape is free enough for long records of river flow

#: The normal scores at which the slope is a parameter. Floods need the extra one above.
_KNOTS = np.arange(-2.0, 4.0)
_NAMES = ("lowest", "low", "middle", "high", "higher", "highest")


@dataclass
class LogSpline(ByScores, Positive):
    """A flexible lognormal distribution, in which log y is a quadratic spline in the normal score.

    It can follow a tail that is heavy within the record, and still has all its moments, since
    beyond the outer knots it is lognormal. It needs several hundred values.

    Parameters
    ----------
    lowest, low, middle, high, higher, highest : float, optional
        The slope of log y at the normal scores -2, -1, 0, 1, 2 and 3. If all equal `s`, this is
        ``LogNormal(s)``. None means estimated.
    scale : float, optional
        The median above `loc`.
    loc : float, None or "auto"
        The lower end. "auto" is 0.

    Examples
    --------
    >>> from skng.families import LogSpline
    >>> round(float(LogSpline(1, 1, 1, 1, 2, 1, scale=10).ppf(0.5)), 3)
    10.0
    """

    lowest: Any = None
    low: Any = None
    middle: Any = None
    high: Any = None
    higher: Any = None
    highest: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "logspline"
    shapes = dict.fromkeys(_NAMES, positive(1e-4, 30.0))

    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """Return each piece's first score, and the log, its slope and its bend there."""
        slopes = np.array([getattr(self, name) for name in _NAMES])
        logs = np.r_[0.0, np.cumsum(slopes[1:] + slopes[:-1]) / 2]
        logs -= logs[_KNOTS == 0]
        starts = (np.r_[values[0], values] for values in (_KNOTS, logs, slopes))
        return next(starts), next(starts), next(starts), np.r_[0.0, np.diff(slopes), 0.0]

    def _score(self, u: Array) -> Array:
        return self._score_and_slope(u)[0]

    def _score_and_slope(self, u: Array) -> tuple[Array, Array]:
        """Return the normal score, and the slope of the log there."""
        pieces = self._pieces()
        w = safe_log(np.minimum(u, 1e300))
        piece = np.minimum(np.searchsorted(pieces[1][1:], w), len(_KNOTS))
        knot, log, slope, bend = (values[piece] for values in pieces)
        last = np.sqrt(np.maximum(slope**2 + 2 * bend * (w - log), 0))
        return np.where(u <= 0, -np.inf, knot + 2 * (w - log) / (slope + last)), last

    def _quantile(self, z: Numeric) -> Array:
        z = np.clip(z, -1e6, 1e6)
        knot, log, slope, bend = (values[np.searchsorted(_KNOTS, z)] for values in self._pieces())
        return bounded_exp(log + (z - knot) * (slope + bend * (z - knot) / 2))

    def standard_logpdf(self, u: Array) -> Array:
        z, slope = self._score_and_slope(u)
        return inside(u, normal_logpdf(z) - np.log(slope) - safe_log(u))

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        return dict.fromkeys(_NAMES, spread_of(np.log(y))) | {"scale": float(np.median(y))}
