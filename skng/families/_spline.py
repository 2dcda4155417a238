"""A positive family whose shape is free enough for long records of river flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skng._numerics.domain import positive
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array, Numeric
from skng.families._base import bounded_exp, spread_of
from skng.families._positive import Positive, inside, safe_log
from skng.families._scores import ByScores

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
        pieces, w = self._pieces(), safe_log(np.minimum(u, 1e300))
        own = np.minimum(np.searchsorted(pieces[1][1:], w), len(_KNOTS))
        knot, log, slope, bend = (values[own] for values in pieces)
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
