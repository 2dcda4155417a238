"""The exponential power families, from the Laplace to the normal and beyond."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skng._numerics.domain import Domain
from skng._numerics.types import Array
from skng.families._two_piece import LEAN, TwoPiece, lean_with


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
    shapes = {"alpha": Domain(0.5, 20, -1), "eps": LEAN}

    def _power(self) -> float:
        return self.alpha

    def _lean(self) -> float:
        return -self.eps

    def _guess_shapes(self, skewness: float, kurtosis: float) -> dict[str, float]:
        return {"alpha": _power_with(kurtosis), "eps": -lean_with(skewness, kurtosis)}

    def _valid_range(self, name: str) -> tuple[float, float]:
        return (-1.0, 1.0) if name == "eps" else super()._valid_range(name)
