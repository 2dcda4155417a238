"""Families that are normal after a fixed transform. Only they take differences and GARCH."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from skng._numerics.domain import Domain, positive
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array, Numeric
from skng.families._base import Family, LocationScale, skewness_and_kurtosis, spread_of
from skng.families._bounded import Bounded
from skng.families._positive import Positive


class Plain(Family):
    """A family whose link is normal. A subclass gives the link and its slope."""

    #: The parameter that is the standard deviation on the link's scale.
    spread: ClassVar[str] = "scale"

    def _log_slope(self, y: Array) -> Numeric:
        """Return the log derivative of the link."""
        return 0.0

    def _log_jacobian(self, y: Array) -> Numeric:
        return self._log_slope(y) - math.log(getattr(self, self.spread))

    def to_normal(self, y: Numeric) -> Array:
        with np.errstate(divide="ignore"):
            return (self.link(self._held(y)) - self._centre()) / getattr(self, self.spread)

    def from_normal(self, z: Numeric) -> Array:
        return self.unlink(self._centre() + getattr(self, self.spread) * np.asarray(z))

    def logpdf(self, y: Numeric) -> Array:
        z = self.to_normal(y)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(z), -np.inf, normal_logpdf(z) + self._log_jacobian(y))

    def cdf(self, y: Numeric) -> Array:
        return special.ndtr(self.to_normal(y))

    def sf(self, y: Numeric) -> Array:
        return special.ndtr(-self.to_normal(y))

    def ppf(self, p: Numeric) -> Array:
        return self.from_normal(special.ndtri(p))

    def isf(self, p: Numeric) -> Array:
        return self.from_normal(-special.ndtri(p))

    def _held(self, y: Numeric) -> Array:
        low, high = self.bounds()
        y = np.asarray(y, float)
        y = np.maximum(y, low) if low > -math.inf else y
        return np.minimum(y, high) if high < math.inf else y

    def guess(self, y: Array) -> dict[str, float]:
        w = self.link(y)
        return {"loc": float(w.mean()), "scale": spread_of(w)}

    def _domains(self, y: Array) -> dict[str, Domain]:
        return {"scale": positive(1e-9, 1e6, spread_of(self.link(y)))}


@dataclass
class Normal(Plain, LocationScale):
    """The normal distribution, as ``scipy.stats.norm(loc, scale)``.

    Examples
    --------
    >>> from skng.families import Normal
    >>> round(float(Normal(loc=1, scale=2).ppf(0.975)), 2)
    4.92
    """

    loc: Any = None
    scale: Any = None

    name = "normal"

    def logpdf(self, y: Numeric) -> Array:
        return normal_logpdf(self._reduce(y)) - np.log(self.scale)

    def standard_moments(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass
class LogNormal(Plain, Positive):
    """The lognormal distribution, as ``scipy.stats.lognorm(s, loc, scale)``.

    Parameters
    ----------
    s, scale : float, optional
        The standard deviation of the log, and the median above `loc`. None means estimated.
    loc : float, None or "auto"
        The lower end. "auto" is 0 for a marginal and estimated for shocks.

    Examples
    --------
    >>> from skng.families import LogNormal
    >>> round(float(LogNormal(s=0.5, scale=10).ppf(0.5)), 3)
    10.0
    """

    s: Any = None
    scale: Any = None
    loc: Any = "auto"

    name = "lognormal"
    spread = "s"
    shapes = {"s": positive(1e-10, 1e3)}
    shock_shapes = {"s": Domain(0.005, 2.5)}

    _domains = Positive._domains
    guess = Positive.guess

    def _log_slope(self, y: Array) -> Numeric:
        return -np.log(y - self._origin())

    def standard_moments(self) -> tuple[float, float]:
        mean = math.exp(self.s**2 / 2)
        return mean, mean * math.sqrt(math.expm1(self.s**2))

    def guess_above_zero(self, y: Array) -> dict[str, float]:
        logs = np.log(y)
        return {"s": spread_of(logs), "scale": math.exp(logs.mean())}

    def _shock_guess(self, shocks: Array) -> dict[str, float]:
        widest = math.sqrt(math.log1p((1.15 * shocks.min() - 1e-9) ** -2))
        return {"s": min(max(skewness_and_kurtosis(shocks)[0] / 3.5, 0.02), widest)}


@dataclass
class LogitNormal(Plain, Bounded):
    """The distribution whose logit, between `lower` and `upper`, is normal with `loc` and `scale`.

    Examples
    --------
    >>> from skng.families import LogitNormal
    >>> float(LogitNormal(loc=0, scale=1).ppf(0.5))
    0.5
    """

    loc: Any = None
    scale: Any = None
    lower: Any = 0.0
    upper: Any = 1.0

    name = "logitnormal"

    def _log_slope(self, y: Array) -> Numeric:
        return np.log((self.upper - self.lower) / (y - self.lower) / (self.upper - y))

    def _check(self) -> None:
        if self.lower is None or self.upper is None:
            raise ValueError("LogitNormal needs both bounds. To fit a bound, use Beta.")
        super()._check()


@dataclass
class SoftplusNormal(Plain):
    """A positive distribution that is lognormal well below `knee` and normal well above it.

    ``knee * log(exp(y / knee) - 1)`` is normal with `loc` and `scale`. It suits positive series
    whose noise doesn't grow with their level.

    Parameters
    ----------
    loc, scale : float, optional
        A parameter that is None is estimated.
    knee : float, optional
        In the data's units. None sets it, unfitted, to a quarter of the median.

    Examples
    --------
    >>> from skng.families import SoftplusNormal
    >>> SoftplusNormal(loc=20, scale=10, knee=1).ppf([0.01, 0.5]).round(2).tolist()
    [0.04, 20.0]
    """

    loc: Any = None
    scale: Any = None
    knee: Any = None

    name = "softplusnormal"

    def _adapted(self, y: Array) -> "SoftplusNormal":
        return self if self.knee else self.replace(knee=float(np.median(abs(y[y != 0]))) / 4)

    def _valid_range(self, name: str) -> tuple[float, float]:
        return super()._valid_range("scale" if name == "knee" else name)

    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def link(self, y: Numeric) -> Array:
        return y - self.knee * self._log_slope(y)

    def unlink(self, w: Numeric) -> Array:
        return self.knee * np.maximum(np.logaddexp(0, w / self.knee), 1e-200)

    def _log_slope(self, y: Array) -> Numeric:
        return -np.log(-np.expm1(-np.asarray(y) / self.knee))
