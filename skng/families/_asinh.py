"""Transforms of a normal variable that compress spikes on both sides of the usual values."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from skng._numerics.types import Array, Numeric
from skng.families._base import spread_of
from skng.families._plain import Plain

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
