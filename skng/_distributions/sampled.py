"""The smooth distribution that a sample stands for."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array

#: Quantiles are kept at these normal scores, and go on straight beyond them.
_KNOTS = np.linspace(-3.6, 3.6, 49)
_SPACING = _KNOTS[1] - _KNOTS[0]
#: Tied values are spread over this share of the sample's size, downwards, so that zeros stay zero.
_TIES = 1e-6


@dataclass(frozen=True, eq=False)
class Sampled(Distribution):
    """Rising quantiles, laid out (row, knot), joined by straight lines in the normal score."""

    quantiles: Array

    @classmethod
    def of(cls, samples: Array) -> "Sampled":
        """Smooth samples, laid out (row, draw). NaN is no draw, and each row needs one."""
        ordered, counts = np.sort(samples), np.sum(~np.isnan(samples), axis=1, keepdims=True)
        quantiles = order_statistics(ordered, counts, special.ndtr(_KNOTS))
        # Beyond the extremes, each tail goes on at the pace at which it reached them.
        edge, middle = -special.ndtri(1 / (counts + 2)), quantiles[:, [len(_KNOTS) // 2]]
        mean_distance = np.nanmean(np.abs(ordered - middle), axis=1, keepdims=True)
        pace = np.maximum(np.abs(quantiles - middle) / edge, mean_distance * (_KNOTS > 0))
        quantiles += pace * (_KNOTS - np.clip(_KNOTS, -edge, edge))
        size = np.abs(quantiles).max(axis=1, keepdims=True)
        return cls(quantiles + _TIES * (size + 1e-100) * (_KNOTS / _KNOTS[-1] - 1))

    def __len__(self) -> int:
        return len(self.quantiles)

    def take(self, rows: Array) -> Distribution:
        return Sampled(self.quantiles[rows])

    def from_normal(self, z: Array) -> Array:
        z = np.clip(z, -40, 40)
        node = np.clip(np.searchsorted(_KNOTS, z) - 1, 0, len(_KNOTS) - 2)
        start, slope = self._segment(node)
        return start + slope * (z - _KNOTS[node])

    def to_normal(self, y: Array) -> Array:
        return self._invert(y)[0]

    def log_density(self, y: Array) -> Array:
        z, slope = self._invert(y)
        with np.errstate(over="ignore"):
            return normal_logpdf(z) - np.log(slope)

    def _segment(self, node: Array) -> tuple[Array, Array]:
        start, stop = (self.quantiles[np.arange(len(self)), node + end] for end in (0, 1))
        return start, (stop - start) / _SPACING

    def _invert(self, y: Array) -> tuple[Array, Array]:
        node = np.sum(self.quantiles[:, 1:-1] <= np.asarray(y)[..., None], axis=-1)
        start, slope = self._segment(node)
        with np.errstate(over="ignore"):
            return _KNOTS[node] + (y - start) / slope, slope


def order_statistics(ordered: Array, counts: Array, levels: Array) -> Array:
    """Return the quantiles of the first `counts` values of each sorted row, as (row, level)."""
    places = np.clip(levels * (counts + 1) - 1, 0, counts - 1)
    low, high = (
        np.take_along_axis(ordered, end(places).astype(int), 1) for end in (np.floor, np.ceil)
    )
    return low + (high - low) * (places % 1)
