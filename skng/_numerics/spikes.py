"""Lone values so wild that a Gaussian likelihood would see nothing else.

Every model then has much the same sum of squares, so the one with the fewest parameters wins. That
is a random walk, which takes a wild last value for the new level.
"""

import numpy as np

from skng._numerics.types import Array

#: A spike's square is at least this share of the sum over all ordinary changes, and its size at
#: least this many times theirs, which a short series would otherwise pass by chance.
_SHARE, _LEAST_SIZE = 0.5, 8.0
#: This share of the changes, and no fewer than one spike makes, are too large to count as ordinary.
_TRIMMED, _FEWEST_TRIMMED = 0.02, 2
#: With fewer values, there is no telling what is ordinary.
_FEWEST_VALUES = 12


def spikes(w: Array) -> Array:
    """Return how far each wild value lies beyond both its neighbours, and 0 for the other rows."""
    sizes, seen = np.zeros(len(w)), ~np.isnan(w)
    if len(changes := np.diff(w[seen])) < _FEWEST_VALUES:
        return sizes
    rises, falls = np.r_[-changes[0], changes], np.r_[-changes, changes[-1]]
    beyond = np.median([rises, falls, np.zeros(len(rises))], axis=0)
    trimmed = max(int(_TRIMMED * len(changes)), _FEWEST_TRIMMED)
    ordinary = np.sort(changes**2)[:-trimmed]
    least = max(_SHARE * ordinary.sum(), _LEAST_SIZE**2 * ordinary.mean())
    if least > 0:  # or else the spikes are all that there is to model
        sizes[seen] = np.where(beyond**2 > least, beyond, 0.0)
    return sizes
