"""The predictive distribution: a mixture over posterior draws of weighted sums of shocks.

Each draw has its own mean and variance. The standardised shape is shared within groups of draws
with similar β, at the group's mean β and ψ weights.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy import special

from skng._distributions.base import Distribution, Table
from skng._numerics.interpolation import checked
from skng._numerics.tables import SCORES, Components, Lookup, ShockSums, mixture_table
from skng._numerics.types import Array, Numeric
from skng.families import ExpPower

#: The most that β may range over within a group, before groups of little weight are merged.
_GROUP_WIDTH, _LEAST_GROUP_WEIGHT = 0.1, 0.01
#: A sum's shape is worked out again once its share of the shock's kurtosis has moved this far.
_SHAPE_TOLERANCE = 0.002


class _Tabulated:
    """A distribution known by its quantiles at `SCORES`."""

    def __init__(self, quantiles: Array) -> None:
        self.quantiles = quantiles

    def cdf(self, y: Numeric) -> Array:
        return special.ndtr(np.interp(y, self.quantiles, SCORES))

    def from_normal(self, z: Numeric) -> Array:
        return np.asarray(np.interp(z, SCORES, self.quantiles))


class ShockMixture:
    """Weighted draws, in rising order of β."""

    def __init__(self, beta: Array, weights: Array) -> None:
        self.weights, total = weights, weights.cumsum()
        cuts = np.flatnonzero(np.diff(np.floor((1 - beta) / _GROUP_WIDTH))) + 1
        cuts = cuts[np.minimum(total[cuts - 1], 1 - total[cuts - 1]) > _LEAST_GROUP_WEIGHT]
        self.groups = [slice(*ends) for ends in pairwise([0, *cuts.tolist(), len(beta)])]
        self.shocks = [ExpPower(self._average(beta, group), 0.0, 1.0) for group in self.groups]

    def _average(self, values: Array, group: slice) -> Array:
        return self.weights[group] @ values[group] / self.weights[group].sum()

    def shocks_of(self, draws: Array, scores: Array) -> Array:
        """Turn normal scores into unit shocks, with a row of them for each of these draws."""
        shocks = np.empty(scores.shape)
        for shock, group in zip(self.shocks, self.groups, strict=True):
            own = (draws >= group.start) & (draws < group.stop)
            shocks[own] = checked(shock.from_normal, scores[own])
        return shocks

    def one_step(self, means: Array, deviations: Array) -> Distribution:
        """Return the distribution of single shocks. The arguments are laid out (draw, row)."""
        shapes = [Lookup.of(shock) for shock in self.shocks]
        return self._distribution(means, deviations, [shapes] * means.shape[1])

    def ahead(self, means: Array, deviations: Array, psi: Array, steps: Array) -> Distribution:
        """Forecast the sums of ``steps + 1`` shocks. `psi` is laid out (draw, lag)."""
        shapes = [
            _sum_shapes(shock, self._average(psi, group), steps)
            for shock, group in zip(self.shocks, self.groups, strict=True)
        ]
        return self._distribution(means, deviations, zip(*shapes, strict=True))

    def _distribution(
        self, means: Array, deviations: Array, shapes: Iterable[Iterable[Lookup]]
    ) -> Distribution:
        mean = self.weights @ means
        offsets = means - mean
        tables = [
            mixture_table(
                [
                    Components(dist, offsets[g, row], deviations[g, row], self.weights[g])
                    for dist, g in zip(dists, self.groups, strict=True)
                ]
            )
            for row, dists in enumerate(shapes)
        ]
        return Table.of(
            np.array(tables), mean, np.sqrt(self.weights @ (offsets**2 + deviations**2))
        )


def _sum_shapes(shock: ExpPower, psi: Array, steps: Array) -> Iterator[Lookup]:
    """Yield the standardised distribution of the sum at each step."""
    sums = ShockSums(shock) if steps[-1] else None
    variances = np.cumsum(psi**2)
    # This times the shock's excess kurtosis is the sum's.
    shares = np.cumsum(psi**4) / variances**2
    shape, known = Lookup.of(shock), 1.0
    for step in steps.tolist():
        if sums is not None and abs(shares[step] - known) > _SHAPE_TOLERANCE:
            table = sums.table(psi[: step + 1] / np.sqrt(variances[step]))
            shape, known = Lookup.of(_Tabulated(table)), shares[step]
        yield shape
