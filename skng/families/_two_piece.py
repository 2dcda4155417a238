"""The bell-shaped families: a symmetric core with unequally stretched halves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain
from skng._numerics.tables import tabulated
from skng.families._base import LocationScale, skewness_and_kurtosis, spread_of

#: At ±1 one of the two pieces would vanish.
SKEWNESS = Domain(-0.98, 0.98)


class TwoPiece(LocationScale):
    """W has the core's density at ``|v| / (1 ± skewness)``, where ``v = shift + stretch * W``."""

    def _core_logpdf(self, r: Array) -> Array:
        raise NotImplementedError

    def _core_tail(self, r: Array) -> Array:
        """Return the probability that the core exceeds `r` in size."""
        raise NotImplementedError

    def _core_radius(self, p: Array) -> Array:
        """Invert `_core_tail`."""
        raise NotImplementedError

    def _core_moments(self) -> tuple[float, float]:
        """Return the core's mean size and mean square."""
        raise NotImplementedError

    def _skewness(self) -> float:
        """Return how much wider the right half is."""
        return 0.0

    def _affine(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _raw_moments(self) -> tuple[float, float]:
        size, square = self._core_moments()
        skewness = self._skewness()
        mean = 2 * skewness * size
        return mean, math.sqrt((1 + 3 * skewness**2) * square - mean**2)

    def standard_moments(self) -> tuple[float, float]:
        mean, sd = self._raw_moments()
        shift, stretch = self._affine()
        return (mean - shift) / stretch, sd / stretch

    def standard_logpdf(self, u: Array) -> Array:
        shift, stretch = self._affine()
        skewness = self._skewness()
        v = u if (shift, stretch) == (0, 1) else shift + stretch * u
        radius = np.maximum(v / (1 + skewness), v / (skewness - 1)) if skewness else np.abs(v)
        return self._core_logpdf(radius) + math.log(stretch)

    def standard_cdf(self, u: Array) -> Array:
        shift, stretch = self._affine()
        return self._below(shift + stretch * u, self._skewness())

    def standard_sf(self, u: Array) -> Array:
        shift, stretch = self._affine()
        return self._below(-shift - stretch * u, -self._skewness())

    def standard_ppf(self, p: Array) -> Array:
        shift, stretch = self._affine()
        return (self._quantile(p, self._skewness()) - shift) / stretch

    def standard_isf(self, p: Array) -> Array:
        shift, stretch = self._affine()
        return (-self._quantile(p, -self._skewness()) - shift) / stretch

    def _below(self, v: Array, skewness: float) -> Array:
        width = np.where(v < 0, 1 - skewness, 1 + skewness)
        tail = width / 2 * self._core_tail(np.abs(v) / width)
        return np.where(v < 0, tail, 1 - tail)

    def _quantile(self, p: Array, skewness: float) -> Array:
        left = p < (1 - skewness) / 2
        width = np.where(left, 1 - skewness, 1 + skewness)
        radius = self._core_radius(np.minimum(2 * np.where(left, p, 1 - p) / width, 1))
        return np.where(left, -width, width) * radius

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {}

    def guess(self, y: Array) -> dict[str, float]:
        shapes = self._shock_guess(y)
        quartiles = self.replace(**shapes).standard_ppf(np.array([0.25, 0.5, 0.75]))
        low, median, high = np.quantile(y, [0.25, 0.5, 0.75])
        scale = max(high - low, 0.05 * spread_of(y)) / (quartiles[2] - quartiles[0])
        return {**shapes, "loc": median - scale * quartiles[1], "scale": scale}

    def _shock_guess(self, shocks: Array) -> dict[str, float]:
        return self._guess_shapes(*skewness_and_kurtosis(shocks))


def lean_with(skewness: float, kurtosis: float) -> float:
    """Return roughly the skewness parameter that gives these moments."""
    return min(max(skewness / (1.5 + 0.4 * max(kurtosis, 0)), -0.6), 0.6)


# ---- The exponential power families, from the Laplace to the normal and beyond


class _PowerCore(TwoPiece):
    """A core with density proportional to ``exp(-r ** power)``."""

    def _power(self) -> float:
        return 1.0

    def _core_logpdf(self, r: Array) -> Array:
        with np.errstate(over="ignore"):
            return -(r ** self._power()) - (math.log(2) + math.lgamma(1 + 1 / self._power()))

    def _core_tail(self, r: Array) -> Array:
        with np.errstate(over="ignore"):
            return special.gammaincc(1 / self._power(), r ** self._power())

    def _core_radius(self, p: Array) -> Array:
        return special.gammainccinv(1 / self._power(), p) ** (1 / self._power())

    def _core_moments(self) -> tuple[float, float]:
        k = 1 / self._power()
        return math.gamma(2 * k) / math.gamma(k), math.gamma(3 * k) / math.gamma(k)

    def _is_smooth(self) -> bool:
        return self._power() > 1.6

    def _irregularity(self) -> str | None:
        if self._power() > 1 or not self.shapes:
            return None
        return f"the density has a cusp (its power is {self._power():.3g}, not above 1)"


def _power_with(kurtosis: float) -> float:
    """Return roughly the power whose excess kurtosis this is."""
    return min(max(2 * (3 / max(kurtosis + 3, 2)) ** 0.95, 1.05), 4.0)


@dataclass
class Laplace(_PowerCore):
    """The Laplace distribution, as ``scipy.stats.laplace(loc, scale)``.

    Examples
    --------
    >>> from skng.families import Laplace
    >>> round(float(Laplace(loc=0, scale=1).pdf(0)), 3)
    0.5
    """

    loc: Any = None
    scale: Any = None

    name = "laplace"

    def _core_tail(self, r: Array) -> Array:
        return np.exp(-r)

    def _core_radius(self, p: Array) -> Array:
        return -special.xlogy(1, p)


@dataclass
class ExpPower(_PowerCore):
    """The exponential power distribution, in the form of Box & Tiao that Ledolter (1976) uses.

    Parameters
    ----------
    beta : float, optional
        In (-1, 1]: 0 is the normal distribution, 1 the Laplace, and -1 would be the uniform. The
        power in the density is ``2 / (1 + beta)``. None means estimated.
    loc, scale : float, optional
        The mean and the standard deviation.

    Examples
    --------
    >>> from skng.families import ExpPower
    >>> round(float(ExpPower(beta=0, loc=0, scale=1).ppf(0.975)), 2)
    1.96
    """

    beta: Any = None
    loc: Any = None
    scale: Any = None

    name = "exppower"
    shapes = {"beta": Domain(-0.95, 1.0)}

    def _power(self) -> float:
        return 2 / (1 + self.beta)

    def _affine(self) -> tuple[float, float]:
        return self._raw_moments()

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {"beta": 2 / _power_with(kurtosis) - 1}

    def _valid_range(self, name: str) -> tuple[float, float]:
        return (-1.0, math.nextafter(1, 2)) if name == "beta" else super()._valid_range(name)


@dataclass
class SEP(_PowerCore):
    """The skew exponential power distribution of Bondon & Song.

    With ``u = (y - loc) / scale`` the density is proportional to
    ``exp(-abs(u / (1 ± eps)) ** alpha)``, taking + below the mode.

    Parameters
    ----------
    alpha : float, optional
        The power: 2 gives normal tails and 1 exponential ones. None means estimated.
    eps : float, optional
        In (-1, 1). Positive values skew to the left.
    loc, scale : float, optional
        The mode μ and the scale σ, which isn't the standard deviation.

    Examples
    --------
    >>> from skng.families import SEP
    >>> float(SEP(alpha=1.5, eps=0.5, loc=0, scale=1).cdf(0))
    0.75
    """

    alpha: Any = None
    eps: Any = None
    loc: Any = None
    scale: Any = None

    name = "sep"
    shapes = {"alpha": Domain(0.5, 20, -1), "eps": SKEWNESS}

    def _power(self) -> float:
        return self.alpha

    def _skewness(self) -> float:
        return -self.eps

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {"alpha": _power_with(kurtosis), "eps": -lean_with(skewness, kurtosis)}

    def _valid_range(self, name: str) -> tuple[float, float]:
        return (-1.0, 1.0) if name == "eps" else super()._valid_range(name)


# ---- The families built on Student's t


class _StudentCore(TwoPiece):
    """A core that is Student's t."""

    def _df(self) -> float:
        return vars(self)["df"]

    def _core_logpdf(self, r: Array) -> Array:
        df = self._df()
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
        with np.errstate(over="ignore"):
            return constant - (df + 1) / 2 * np.log(1 + r * r / df)

    def _core_tail(self, r: Array) -> Array:
        def log_tail(w: Array) -> Array:
            return special.xlogy(1, 2 * special.stdtr(self._df(), -np.sinh(w / 2)))

        return np.exp(tabulated(log_tail, 2 * np.arcsinh(r)))

    def _core_radius(self, p: Array) -> Array:
        def stretched(z: Array) -> Array:
            df = self._df()
            tail = 2 * special.ndtr(-np.abs(z))
            near = np.nan_to_num(special.betaincinv(df / 2, 0.5, tail))
            far = special.betainccinv(0.5, df / 2, tail)
            return np.sign(z) * np.arcsinh(np.sqrt(df * far / np.maximum(near, 1e-300)))

        return np.sinh(tabulated(stretched, np.asarray(-special.ndtri(p / 2))))

    def _core_moments(self) -> tuple[float, float]:
        df = self._df()
        if df <= 2:
            return math.nan, math.nan
        log_ratio = math.lgamma((df - 1) / 2) - math.lgamma(df / 2)
        return math.sqrt(df / math.pi) * math.exp(log_ratio), df / (df - 2)

    def tail_index(self) -> float:
        return self._df()


def _df_with(kurtosis: float) -> float:
    return 3.5 + 6 / max(kurtosis, 0.1)


@dataclass
class StudentT(_StudentCore):
    """Student's t distribution, as ``scipy.stats.t(df, loc, scale)``. For shocks, `df` is above 2.

    Examples
    --------
    >>> from skng.families import StudentT
    >>> round(float(StudentT(df=5, loc=0, scale=1).ppf(0.975)), 3)
    2.571
    """

    df: Any = None
    loc: Any = None
    scale: Any = None

    name = "t"
    shapes = {"df": Domain(0.5, 500, -1)}
    shock_shapes = {"df": Domain(2.1, 500, -1)}

    def to_normal(self, y: Numeric) -> Array:
        def score(w: Array) -> Array:
            return -np.sign(w) * special.ndtri(special.stdtr(self.df, -np.sinh(np.abs(w) / 2)))

        return tabulated(score, 2 * np.arcsinh(self._reduce(y)))

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {"df": _df_with(kurtosis)}


@dataclass
class SkewT(_StudentCore):
    """Hansen's (1994) skewed t distribution, as in the arch package.

    Parameters
    ----------
    df : float, optional
        Above 2. None means estimated.
    skew : float, optional
        Hansen's λ, in (-1, 1). Positive values skew to the right.
    loc, scale : float, optional
        The mean and the standard deviation.

    Examples
    --------
    >>> from skng.families import SkewT
    >>> round(float(SkewT(df=5, skew=0.3, loc=0, scale=1).ppf(0.5)), 3)
    -0.125
    """

    df: Any = None
    skew: Any = None
    loc: Any = None
    scale: Any = None

    name = "skewt"
    shapes = {"df": Domain(2.1, 500, -1), "skew": SKEWNESS}

    def _skewness(self) -> float:
        return self.skew

    def _affine(self) -> tuple[float, float]:
        return self._raw_moments()

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {"df": _df_with(kurtosis), "skew": lean_with(skewness, kurtosis)}

    def _valid_range(self, name: str) -> tuple[float, float]:
        ranges = {"df": (2.0, math.inf), "skew": (-1.0, 1.0)}
        return ranges.get(name) or super()._valid_range(name)


@dataclass
class Cauchy(_StudentCore):
    """The Cauchy distribution, as ``scipy.stats.cauchy(loc, scale)``. It has no mean.

    Examples
    --------
    >>> from skng.families import Cauchy
    >>> round(float(Cauchy(loc=0, scale=1).cdf(1)), 3)
    0.75
    """

    loc: Any = None
    scale: Any = None

    name = "cauchy"

    def _df(self) -> float:
        return 1.0

    def _core_tail(self, r: Array) -> Array:
        return np.arctan2(1, r) * (2 / np.pi)
