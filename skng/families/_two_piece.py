"""The form of the bell-shaped families: a symmetric core with unequally stretched halves."""

import math

import numpy as np

from skng._numerics.domain import Domain
from skng._numerics.types import Array
from skng.families._base import LocationScale, skewness_and_kurtosis, spread_of

#: At ±1 one of the two pieces would vanish.
LEAN = Domain(-0.98, 0.98)


class TwoPiece(LocationScale):
    """W has the core's density at ``|v| / (1 ± lean)``, where ``v = shift + stretch * W``."""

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

    def _lean(self) -> float:
        """Return how much wider the right half is."""
        return 0.0

    def _affine(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _raw_moments(self) -> tuple[float, float]:
        (size, square), lean = self._core_moments(), self._lean()
        mean = 2 * lean * size
        return mean, math.sqrt((1 + 3 * lean**2) * square - mean**2)

    def standard_moments(self) -> tuple[float, float]:
        (mean, sd), (shift, stretch) = self._raw_moments(), self._affine()
        return (mean - shift) / stretch, sd / stretch

    def standard_logpdf(self, u: Array) -> Array:
        (shift, stretch), lean = self._affine(), self._lean()
        v = u if (shift, stretch) == (0, 1) else shift + stretch * u
        radius = np.maximum(v / (1 + lean), v / (lean - 1)) if lean else np.abs(v)
        return self._core_logpdf(radius) + math.log(stretch)

    def standard_cdf(self, u: Array) -> Array:
        shift, stretch = self._affine()
        return self._below(shift + stretch * u, self._lean())

    def standard_sf(self, u: Array) -> Array:
        shift, stretch = self._affine()
        return self._below(-shift - stretch * u, -self._lean())

    def standard_ppf(self, p: Array) -> Array:
        shift, stretch = self._affine()
        return (self._quantile(p, self._lean()) - shift) / stretch

    def standard_isf(self, p: Array) -> Array:
        shift, stretch = self._affine()
        return (-self._quantile(p, -self._lean()) - shift) / stretch

    def _below(self, v: Array, lean: float) -> Array:
        width = np.where(v < 0, 1 - lean, 1 + lean)
        tail = width / 2 * self._core_tail(np.abs(v) / width)
        return np.where(v < 0, tail, 1 - tail)

    def _quantile(self, p: Array, lean: float) -> Array:
        left = p < (1 - lean) / 2
        width = np.where(left, 1 - lean, 1 + lean)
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
    """Return roughly the lean that gives these moments."""
    return min(max(skewness / (1.5 + 0.4 * max(kurtosis, 0)), -0.6), 0.6)
