"""A covariate that adds noise as well as an effect, as a promotion does: no two are alike."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skng._numerics.types import Array

#: Errors are measured from the mean of this many rows around them.
_AROUND = 15
#: The ranks of their sizes must follow the covariate by this many standard errors.
_CLEAR = 3.0
#: It takes this many rows, beyond one for each column.
_FEWEST = 30


class Unrest(NamedTuple):
    """A column whose squared distance from its usual value adds to the variance of the noise."""

    column: int
    usual: float
    #: That variance at a distance of 1, over the variance at the usual value.
    size: float
    #: A distance counts for no more than the furthest that was seen.
    furthest: float

    @classmethod
    def find(cls, z: Array, columns: Array, free: Array) -> "Unrest | None":
        """Return the one of the `free` columns that goes most clearly with large errors in `z`."""
        table = np.c_[z, columns][~np.isnan(z)]
        if len(table) < _FEWEST + columns.shape[1]:
            return None
        usual = np.median(table[:, 1 + free], axis=0)
        squares, sizes = (table[:, 1 + free] - usual) ** 2, _errors(table, np.ones(len(table)))
        centred, ranks = squares - squares.mean(axis=0), sizes.argsort().argsort() / len(sizes)
        scores = (ranks - ranks.mean()) @ centred / np.sqrt((centred**2).sum(axis=0) / 12 + 1e-30)
        if scores[best := int(scores.argmax())] < _CLEAR:
            return None
        own = squares[:, best]
        # The noisy rows blur their neighbours' errors, until they are weighed down.
        size = _size(_errors(table, 1 / (1 + _size(sizes, own) * own)), own)
        return cls(int(free[best]), float(usual[best]), size, float(own.max() ** 0.5))

    def at(self, columns: Array) -> Array:
        """Return what each row adds."""
        distances = np.minimum(np.abs(columns[:, self.column] - self.usual), self.furthest)
        return self.size * distances**2


def _errors(table: Array, weights: Array) -> Array:
    """Return how far the first column is from its moving mean and a regression on the others."""
    sums = ndimage.uniform_filter1d(
        np.c_[table, np.ones(len(table))] * weights[:, None], _AROUND, axis=0
    )
    moves = table - sums[:, :-1] / sums[:, -1:]
    y, X, weighted = moves[:, 0], moves[:, 1:], moves[:, 1:].T * weights
    return np.abs(y - X @ np.linalg.solve(weighted @ X + 1e-3 * np.eye(X.shape[1]), weighted @ y))


def _size(errors: Array, squares: Array) -> float:
    """Compare mean errors, which an outlier moves less than it does mean squares."""
    noisy, calm = np.average(errors, weights=squares), errors[squares <= np.median(squares)].mean()
    ratio = noisy / (calm + 0.01 * noisy + 1e-300)
    return float(max(ratio**2 - 1, 0) / np.average(squares, weights=squares))
