"""Families that are normal after a fixed transform, and the others on an interval."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng._numerics.special import normal_logpdf
from skng.families._base import Family, LocationScale, skewness_and_kurtosis, spread_of
from skng.families._positive import Positive


class Bounded(Family):
    """A distribution between `lower` and `upper`, with a logit link."""

    lower: Any
    upper: Any

    def bounds(self) -> tuple[float, float]:
        low = -math.inf if self.lower is None else self.lower
        return low, math.inf if self.upper is None else self.upper

    def link(self, y: Numeric) -> Array:
        return np.log(y - self.lower) - np.log(self.upper - y)

    def unlink(self, w: Numeric) -> Array:
        return self._stretch(special.expit(w))

    def _stretch(self, share: Array) -> Array:
        """Map 0..1 to the interval, and keep rounding off its ends."""
        y = self.lower + (self.upper - self.lower) * share
        return np.clip(y, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf))

    def _can_shift(self) -> bool:
        return self.lower is not None and self.upper is not None

    def _check(self) -> None:
        super()._check()
        low, high = self.bounds()
        if not low < high:
            raise ValueError(f"lower must be less than upper in {self!r}.")


@dataclass
class Beta(Bounded):
    """The beta distribution on `lower` to `upper`.

    Parameters
    ----------
    a, b : float, optional
        The shapes, as in ``scipy.stats.beta``. None means estimated. A moving level changes the
        mean and keeps ``a + b``.
    lower, upper : float or None
        The bounds. None fits one, as Swift & Janacek (1991) do for river flow.

    Examples
    --------
    >>> from skng.families import Beta
    >>> float(Beta(a=2, b=2, upper=10).ppf(0.5))
    5.0
    """

    a: Any = None
    b: Any = None
    lower: Any = 0.0
    upper: Any = 1.0

    name = "beta"
    level = "a"
    shapes = {"a": positive(0.01, 1e9), "b": positive(0.01, 1e9)}

    def _share(self, y: Numeric) -> Array:
        return np.clip(np.subtract(y, self.lower) / (self.upper - self.lower), 0, 1)

    def logpdf(self, y: Numeric) -> Array:
        u = self._share(y)
        kernel = special.xlogy(self.a - 1, u) + special.xlog1py(self.b - 1, -u)
        constant = special.betaln(self.a, self.b) + np.log(self.upper - self.lower)
        return np.where((u <= 0) | (u >= 1), -np.inf, kernel - constant)

    def cdf(self, y: Numeric) -> Array:
        return special.betainc(self.a, self.b, self._share(y))

    def sf(self, y: Numeric) -> Array:
        return special.betainc(self.b, self.a, 1 - self._share(y))

    def ppf(self, p: Numeric) -> Array:
        return self._stretch(_beta_quantile(self.a, self.b, p))

    def isf(self, p: Numeric) -> Array:
        return self._stretch(1 - _beta_quantile(self.b, self.a, p))

    def _centre(self) -> Numeric:
        return np.log(self.a / self.b)

    def _centred(self, centre: Numeric) -> Self:
        return self.replace(a=self.b * np.exp(centre))

    def _shifted(self, offset: Array) -> Self:
        logit = self._centre() + offset
        precision = self.a + self.b
        return self.replace(a=precision * special.expit(logit), b=precision * special.expit(-logit))

    def guess(self, y: Array) -> dict[str, float]:
        margin = spread_of(y)
        lower = y.min() - margin if self.lower is None else self.lower
        upper = y.max() + margin if self.upper is None else self.upper
        u = (y - lower) / (upper - lower)
        mean = u.mean()
        precision = min(max(mean * (1 - mean) / spread_of(u) ** 2 - 1, 0.2), 1e9)
        return {"a": mean * precision, "b": (1 - mean) * precision, "lower": lower, "upper": upper}

    def _domains(self, y: Array) -> dict[str, Domain]:
        unit = spread_of(y)
        lower, upper = positive(1e-4, 1e4, -unit, y.min()), positive(1e-4, 1e4, unit, y.max())
        return {**self.shapes, "lower": lower, "upper": upper}

    def _caveats(self, y: Array, free: list[str]) -> list[str]:
        if "upper" not in free or self.upper - y.max() < 20 * np.ptp(y):
            return []
        return ["The beta's upper bound ran off towards the gamma limit. Use marginal='gamma'."]


def _beta_quantile(a: Numeric, b: Numeric, p: Numeric) -> Array:
    """Invert the cdf. Very deep in the tail scipy gives up, and the leading power takes over."""
    quantile = special.betaincinv(a, b, p)
    if np.isnan(quantile).any():
        leading = np.exp((special.xlogy(1, np.multiply(p, a)) + special.betaln(a, b)) / a)
        return np.where(np.isnan(quantile), leading, quantile)
    return quantile


# ---- Families that are normal after a fixed transform. Only they take differences and GARCH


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


# ---- Transforms of a normal variable that compress spikes on both sides of the usual values

#: Arguments of ``sinh`` are held within this, so that results stay finite in any units.
_FURTHEST = 300.0


def _bounded_sinh(w: Numeric) -> Array:
    return np.sinh(np.clip(w, -_FURTHEST, _FURTHEST))


@dataclass
class AsinhNormal(Plain):
    """The distribution of y when ``asinh((y - middle) / width)`` is normal with `loc` and `scale`.

    It suits series with spikes both ways, such as electricity prices. It is a Johnson SU whose
    transform is fixed before the fit, so it also takes differences and GARCH.

    Parameters
    ----------
    loc, scale : float, optional
        A parameter that is None is estimated.
    middle, width : float, optional
        In the data's units. None sets them, unfitted, to the median and to 0.7 interquartile
        ranges, which is about a standard deviation of normal data.

    References
    ----------
    Uniejewski, Weron & Ziel (2018). Variance stabilizing transformations for electricity spot
    price forecasting. IEEE Transactions on Power Systems 33(2).

    Examples
    --------
    >>> from skng.families import AsinhNormal
    >>> AsinhNormal(loc=0, scale=1, middle=30, width=10).ppf([0.01, 0.5]).round(1).tolist()
    [-20.7, 30.0]
    """

    loc: Any = None
    scale: Any = None
    middle: Any = None
    width: Any = None

    name = "asinhnormal"
    #: The default width, in interquartile ranges.
    _ranges: ClassVar[float] = 0.7

    def _adapted(self, y: Array) -> Self:
        low, median, high = np.quantile(y, [0.25, 0.5, 0.75]).tolist()
        return self.replace(
            middle=median if self.middle is None else self.middle,
            width=self.width or self._ranges * (high - low or spread_of(y)),
        )

    def _valid_range(self, name: str) -> tuple[float, float]:
        if name == "middle":
            return self.bounds()
        return super()._valid_range("scale" if name == "width" else name)

    def link(self, y: Numeric) -> Array:
        return np.arcsinh((y - self.middle) / self.width)

    def unlink(self, w: Numeric) -> Array:
        return self.middle + self.width * _bounded_sinh(w)

    def _log_slope(self, y: Array) -> Numeric:
        return -np.log(np.hypot(y - self.middle, self.width))


@dataclass
class PositiveAsinhNormal(AsinhNormal):
    """Positive y, where ``asinh((y - middle**2 / y) / width)`` is normal with `loc` and `scale`.

    With a `width` of twice `middle` it is the lognormal. A smaller one compresses spikes and dips
    more than a log does, which suits a series that usually keeps to a narrow range.

    Parameters
    ----------
    loc, scale : float, optional
        A parameter that is None is estimated.
    middle, width : float, optional
        In the data's units. None sets them, unfitted, to the median and to 1.4 interquartile
        ranges. Near `middle` the transform is then that of `AsinhNormal`.

    Examples
    --------
    >>> from skng.families import PositiveAsinhNormal
    >>> distribution = PositiveAsinhNormal(loc=0, scale=1, middle=30, width=20)
    >>> distribution.ppf([0.01, 0.5]).round(1).tolist()
    [8.2, 30.0]
    """

    name = "positiveasinhnormal"
    _ranges = 2 * AsinhNormal._ranges

    def _adapted(self, y: Array) -> Self:
        return super()._adapted(np.abs(y[y != 0]))

    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _stretched(self, y: Numeric) -> Array:
        return (y - self.middle) * (1 + np.divide(self.middle, y))

    def link(self, y: Numeric) -> Array:
        return np.arcsinh(self._stretched(y) / self.width)

    def unlink(self, w: Numeric) -> Array:
        return self.middle * np.exp(np.arcsinh(self.width / (2 * self.middle) * _bounded_sinh(w)))

    def _log_slope(self, y: Array) -> Numeric:
        stretch = 2 * np.log(np.hypot(1, np.divide(self.middle, y)))
        return stretch - np.log(np.hypot(self._stretched(y), self.width))
