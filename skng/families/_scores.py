"""The form of the families that are defined by a map to normal scores, and not by a cdf."""

import numpy as np
from scipy import special

from skng._numerics.types import Array, Numeric
from skng.families._base import LocationScale


class ByScores(LocationScale):
    """A subclass gives W's normal score and its inverse, and the probabilities follow."""

    def _score(self, u: Array) -> Array:
        """Return the normal score of W = u."""
        raise NotImplementedError

    def _quantile(self, z: Array) -> Array:
        """Invert `_score`."""
        raise NotImplementedError

    def to_normal(self, y: Numeric) -> Array:
        return self._score(self._reduce(y))

    def from_normal(self, z: Numeric) -> Array:
        return self._expand(self._quantile(np.asarray(z)))

    def standard_cdf(self, u: Array) -> Array:
        return special.ndtr(self._score(u))

    def standard_sf(self, u: Array) -> Array:
        return special.ndtr(-self._score(u))

    def standard_ppf(self, p: Array) -> Array:
        return self._quantile(special.ndtri(p))

    def standard_isf(self, p: Array) -> Array:
        return self._quantile(-special.ndtri(p))
