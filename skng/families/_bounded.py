"""Families on an interval."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from skng._numerics.domain import Domain, positive
from skng._numerics.types import Array, Numeric
from skng.families._base import Family, spread_of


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
        logit, precision = self._centre() + offset, self.a + self.b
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
