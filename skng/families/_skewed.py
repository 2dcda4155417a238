"""Skewed families on the real line, and the hydrologists' distributions with a fitted threshold."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng._numerics.special import normal_logpdf, normal_score
from skng.families._base import (
    ByScores,
    Family,
    LocationScale,
    bounded_exp,
    skewness_and_kurtosis,
    spread_of,
)
from skng.families._positive import Gamma, inside, safe_log


class _Extreme(LocationScale):
    """A distribution with cdf ``exp(-exp(-g(u)))``, where g is the identity at shape 0."""

    def _shape(self) -> float:
        return 0.0

    def _straighten(self, u: Array) -> Array:
        c = self._shape()
        return -special.log1p(np.maximum(-c * u, -1)) / c if c else u

    def _bend(self, g: Array) -> Array:
        c = self._shape()
        return -special.expm1(-c * g) / c if c else g

    def standard_logpdf(self, u: Array) -> Array:
        g = self._straighten(u)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(g), -np.inf, (self._shape() - 1) * g - bounded_exp(-g))

    def standard_cdf(self, u: Array) -> Array:
        return np.exp(-bounded_exp(-self._straighten(u)))

    def standard_sf(self, u: Array) -> Array:
        return -np.expm1(-bounded_exp(-self._straighten(u)))

    def standard_ppf(self, p: Array) -> Array:
        return self._bend(-special.xlogy(1, -special.xlogy(1, p)))

    def standard_isf(self, p: Array) -> Array:
        return self._bend(-special.xlogy(1, -special.log1p(-p)))

    def guess(self, y: Array) -> dict[str, float]:
        scale = max(spread_of(y) * math.sqrt(6) / math.pi, (y.mean() - y.min()) / 4)
        scale = max(scale, 2 * float(np.max((vars(self).get("shape") or 0) * (y - y.mean()))))
        return {"shape": 0.0, "loc": y.mean() - np.euler_gamma * scale, "scale": scale}

    def _start(self, y: Array) -> Self:
        guess = self.guess(y)
        return self.replace(**{name: guess[name] for name in self._free()})


@dataclass
class Gumbel(_Extreme):
    """The Gumbel distribution of maxima, as ``scipy.stats.gumbel_r(loc, scale)``.

    Examples
    --------
    >>> from skng.families import Gumbel
    >>> round(float(Gumbel(loc=0, scale=1).cdf(0)), 3)
    0.368
    """

    loc: Any = None
    scale: Any = None

    name = "gumbel"


@dataclass
class GEV(_Extreme):
    """The generalised extreme value distribution, as ``scipy.stats.genextreme(shape, loc, scale)``.

    The shape has scipy's sign: negative values give a heavy upper tail and a lower threshold.

    Examples
    --------
    >>> from skng.families import GEV
    >>> round(float(GEV(shape=-0.2, loc=10, scale=2).ppf(0.99)), 2)
    25.09
    """

    shape: Any = None
    loc: Any = None
    scale: Any = None

    name = "gev"
    shapes = {"shape": Domain(-3.0, 0.95)}

    def _shape(self) -> float:
        return self.shape

    def tail_index(self) -> float:
        return -1 / self.shape if self.shape < 0 else math.inf

    def _irregularity(self) -> str | None:
        return f"the GEV shape is {self.shape:.3g}, not below 0.5" if self.shape >= 0.5 else None


@dataclass
class JohnsonSU(ByScores):
    """Johnson's unbounded distribution, as ``scipy.stats.johnsonsu(a, b, loc, scale)``.

    ``a + b * asinh((y - loc) / scale)`` is standard normal.

    Examples
    --------
    >>> from skng.families import JohnsonSU
    >>> float(JohnsonSU(a=0, b=1, loc=3, scale=1).ppf(0.5))
    3.0
    """

    a: Any = None
    b: Any = None
    loc: Any = None
    scale: Any = None

    name = "johnsonsu"
    shapes = {"a": Domain(-20, 20), "b": positive(0.1, 30)}

    def _score(self, u: Array) -> Array:
        return self.a + self.b * np.arcsinh(u)

    def _quantile(self, z: Array) -> Array:
        return np.sinh(np.clip((z - self.a) / self.b, -700, 700))

    def standard_logpdf(self, u: Array) -> Array:
        return normal_logpdf(self._score(u)) + np.log(self.b / np.hypot(1, u))

    def standard_moments(self) -> tuple[float, float]:
        w = math.exp(self.b**-2)
        skewness = self.a / self.b
        variance = math.expm1(self.b**-2) * (w * math.cosh(2 * skewness) + 1) / 2
        return -math.sqrt(w) * math.sinh(skewness), math.sqrt(variance)

    def _centre(self) -> Numeric:
        return self.loc - self.scale * math.sinh(self.a / self.b)

    def _centred(self, centre: Numeric) -> Self:
        return self.replace(loc=centre + self.scale * math.sinh(self.a / self.b))

    def guess(self, y: Array) -> dict[str, float]:
        loc = float(np.median(y))
        tails = 1 + max(skewness_and_kurtosis(y)[1], 0)
        scale = 4 * max(np.abs(y - loc).mean(), 1e-3 * spread_of(y)) / min(tails, 4)
        w = np.arcsinh((y - loc) / scale)
        return {"a": -w.mean() / spread_of(w), "b": 1 / spread_of(w), "loc": loc, "scale": scale}


@dataclass
class Pearson3(LocationScale):
    """The Pearson III distribution, as ``scipy.stats.pearson3(skew, loc, scale)``.

    It is a gamma distribution with a fitted threshold at ``loc - 2 * scale / skew``, mirrored if
    the skew is negative. `loc` and `scale` are its mean and standard deviation.

    Examples
    --------
    >>> from skng.families import Pearson3
    >>> round(float(Pearson3(skew=1, loc=0, scale=1).ppf(0.99)), 3)
    3.023
    """

    skew: Any = None
    loc: Any = None
    scale: Any = None

    name = "pearson3"
    shapes = {"skew": Domain(-1.95, 1.95)}  # the likelihood is unbounded from 2

    def _gamma(self) -> tuple[Gamma, int]:
        """Return the gamma distribution of ``sign * W``, and the sign."""
        shape = 4 / max(self.skew**2, 1e-8)
        return Gamma(shape)._with_moments(0.0, 1.0), 1 if self.skew >= 0 else -1

    def to_normal(self, y: Numeric) -> Array:
        gamma, sign = self._gamma()
        return sign * gamma.to_normal(sign * self._reduce(y))

    def from_normal(self, z: Numeric) -> Array:
        gamma, sign = self._gamma()
        return self._expand(sign * gamma.from_normal(sign * np.asarray(z)))

    def standard_logpdf(self, u: Array) -> Array:
        gamma, sign = self._gamma()
        return gamma.logpdf(sign * u)

    def standard_cdf(self, u: Array) -> Array:
        gamma, sign = self._gamma()
        return gamma.cdf(u) if sign > 0 else gamma.sf(-u)

    def standard_sf(self, u: Array) -> Array:
        return self.replace(skew=-self.skew or -1e-9).standard_cdf(-u)

    def standard_ppf(self, p: Array) -> Array:
        gamma, sign = self._gamma()
        return gamma.ppf(p) if sign > 0 else -gamma.isf(p)

    def standard_isf(self, p: Array) -> Array:
        return -self.replace(skew=-self.skew or -1e-9).standard_ppf(p)

    def guess(self, y: Array) -> dict[str, float]:
        loc = float(y.mean())
        scale = spread_of(y)
        skew = self.skew or min(max(skewness_and_kurtosis(y)[0], -1.5), 1.5) or 0.01
        reach = float(np.max(-skew * (y - loc))) / (1.7 * scale)  # below 1 if all are inside
        if self.skew:
            return {"skew": skew, "loc": loc, "scale": scale * max(reach, 1)}
        return {"skew": skew / max(reach, 1), "loc": loc, "scale": scale}

    def _irregularity(self) -> str | None:
        if self.skew**2 < 2:
            return None
        return f"the Pearson III skew is {self.skew:.3g}, beyond ±1.41"


@dataclass
class LogPearson3(Family):
    """The distribution whose natural log is `Pearson3`, with the same parameters.

    Examples
    --------
    >>> from skng.families import LogPearson3
    >>> round(float(LogPearson3(skew=-0.5, loc=3, scale=0.4).ppf(0.99)), 1)
    43.9
    """

    skew: Any = None
    loc: Any = None
    scale: Any = None

    name = "logpearson3"
    shapes = Pearson3.shapes

    def _logs(self) -> Pearson3:
        return Pearson3(self.skew, self.loc, self.scale)

    def logpdf(self, y: Numeric) -> Array:
        return inside(np.asarray(y), self._logs().logpdf(safe_log(y)) - safe_log(y))

    def cdf(self, y: Numeric) -> Array:
        return self._logs().cdf(self.link(y))

    def sf(self, y: Numeric) -> Array:
        return self._logs().sf(self.link(y))

    def ppf(self, p: Numeric) -> Array:
        return bounded_exp(self._logs().ppf(p))

    def isf(self, p: Numeric) -> Array:
        return bounded_exp(self._logs().isf(p))

    def to_normal(self, y: Numeric) -> Array:
        return self._logs().to_normal(self.link(y))

    def from_normal(self, z: Numeric) -> Array:
        return bounded_exp(self._logs().from_normal(z))

    def tail_index(self) -> float:
        return 2 / (self.skew * self.scale) if self.skew > 0 else math.inf

    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def link(self, y: Numeric) -> Array:
        return special.xlogy(1, np.maximum(y, 0))

    def unlink(self, w: Numeric) -> Array:
        return bounded_exp(w)

    def guess(self, y: Array) -> dict[str, float]:
        return self._logs().guess(np.log(y))

    def _domains(self, y: Array) -> dict[str, Domain]:
        return self._logs()._domains(np.log(y))

    def _irregularity(self) -> str | None:
        return self._logs()._irregularity()


# ---- The normal-inverse-Gaussian family

#: The cdf is tabulated in this many cells, out to where it underflows. It is good to about 1e-8.
_CELLS, _FURTHEST_SCORE = 1200, 37.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass
class NormalInverseGaussian(ByScores):
    """A skewed, sharply peaked distribution with exponential tails, so that all moments exist.

    Its shape is that of ``scipy.stats.norminvgauss(a, b)`` with ``a = shape / sqrt(1 - skew**2)``
    and ``b = a * skew``.

    Parameters
    ----------
    shape : float, optional
        Large values give the normal distribution, and small ones heavy tails. None means estimated.
    skew : float, optional
        In (-1, 1). Positive values skew to the right.
    loc, scale : float, optional
        The mean and the standard deviation.

    References
    ----------
    Barndorff-Nielsen, O. E. (1997). Normal inverse Gaussian distributions and stochastic volatility
    modelling. *Scandinavian Journal of Statistics* 24, 1-13.

    Examples
    --------
    >>> from skng.families import NormalInverseGaussian
    >>> round(float(NormalInverseGaussian(shape=1, skew=0, loc=0, scale=1).cdf(0)), 3)
    0.5
    """

    shape: Any = None
    skew: Any = None
    loc: Any = None
    scale: Any = None

    name = "nig"
    shapes = {"shape": positive(0.01, 1e3), "skew": Domain(-0.99, 0.99)}

    def standard_logpdf(self, u: Array) -> Array:
        mean, sd = self._raw_moments()
        v = np.arcsinh(np.clip(mean + sd * u, -1e150, 1e150))
        return _log_density(self.shape, self.skew, v) - np.log(np.cosh(v) / sd)

    def _score(self, u: Array) -> Array:
        mean, sd = self._raw_moments()
        return _held(_splines(self.shape, self.skew)[0], np.arcsinh(mean + sd * u))

    def _quantile(self, z: Numeric) -> Array:
        mean, sd = self._raw_moments()
        return (np.sinh(_held(_splines(self.shape, self.skew)[1], z)) - mean) / sd

    def standard_moments(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _raw_moments(self) -> tuple[float, float]:
        """Return the mean and the deviation of scipy's standard form, W."""
        room = 1 - self.skew**2
        return self.skew / math.sqrt(room), 1 / math.sqrt(self.shape * room)

    def _log_characteristic(self, t: Array) -> Array:
        a = self.shape / math.sqrt(1 - self.skew**2)
        mean, sd = self._raw_moments()
        raw = self.scale / sd * t
        root = np.sqrt(a * a - (a * self.skew + 1j * raw) ** 2)
        return 1j * (self.loc * t - mean * raw) + self.shape - root

    def guess(self, y: Array) -> dict[str, float]:
        skewness, kurtosis = skewness_and_kurtosis(y)
        shape = min(max(3 / max(kurtosis - 4 * skewness**2 / 3, 0.1), 0.1), 10.0)
        shapes = {"shape": shape, "skew": min(max(skewness * math.sqrt(shape) / 3, -0.8), 0.8)}
        return shapes | {"loc": float(y.mean()), "scale": spread_of(y)}

    def _valid_range(self, name: str) -> tuple[float, float]:
        return (-1.0, 1.0) if name == "skew" else super()._valid_range(name)


def _log_density(shape: float, skew: float, v: Array) -> Array:
    """Return the log density of ``asinh(W)``."""
    a = shape / math.sqrt(1 - skew**2)
    exponent = -2 * shape * np.sinh((v - math.atanh(skew)) / 2) ** 2
    return np.log(a / math.pi * special.k1e(a * np.cosh(v))) + exponent


@lru_cache(maxsize=16)
def _splines(shape: float, skew: float) -> tuple[Any, Any]:
    """Return the normal score of ``asinh(W)``, and its inverse."""
    from scipy.interpolate import CubicHermiteSpline  # slow to import

    reach = 2 * math.asinh(_FURTHEST_SCORE / 2 / math.sqrt(shape))
    edges, step = np.linspace(-reach, reach, _CELLS + 1, retstep=True)
    edges += math.atanh(skew)
    nodes = edges[:-1, None] + step * (1 + _POINTS) / 2
    masses = np.exp(_log_density(shape, skew, nodes)) @ _WEIGHTS * (step / 2)
    v = edges[1:-1]
    z = normal_score(masses.cumsum()[:-1], masses[::-1].cumsum()[-2::-1])
    slopes = np.exp(_log_density(shape, skew, v) - normal_logpdf(z))
    return CubicHermiteSpline(v, z, slopes), CubicHermiteSpline(z, v, 1 / slopes)


def _held(spline: Any, x: Numeric) -> Array:
    return np.where(np.isinf(x), x, spline(np.clip(x, spline.x[0], spline.x[-1])))
