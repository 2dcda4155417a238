"""The normal-inverse-Gaussian family."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from skng._numerics.domain import Domain, positive
from skng._numerics.normal import normal_logpdf, normal_score
from skng._numerics.types import Array, Numeric
from skng.families._base import skewness_and_kurtosis, spread_of
from skng.families._scores import ByScores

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
        a, (mean, sd) = self.shape / math.sqrt(1 - self.skew**2), self._raw_moments()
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
    v, z = edges[1:-1], normal_score(masses.cumsum()[:-1], masses[::-1].cumsum()[-2::-1])
    slopes = np.exp(_log_density(shape, skew, v) - normal_logpdf(z))
    return CubicHermiteSpline(v, z, slopes), CubicHermiteSpline(z, v, 1 / slopes)


def _held(spline: Any, x: Numeric) -> Array:
    return np.where(np.isinf(x), x, spline(np.clip(x, spline.x[0], spline.x[-1])))
