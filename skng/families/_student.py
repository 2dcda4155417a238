"""The families built on Student's t."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skng._numerics.domain import Domain
from skng._numerics.interpolation import tabulated
from skng._numerics.types import Array, Numeric
from skng.families._two_piece import LEAN, TwoPiece, lean_with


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
            df, tail = self._df(), 2 * special.ndtr(-np.abs(z))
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
    shapes = {"df": Domain(2.1, 500, -1), "skew": LEAN}

    def _lean(self) -> float:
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
