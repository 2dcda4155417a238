"""Quantiles of more paths than are worth keeping at once."""

import math
from collections.abc import Sequence

import numpy as np

from skng._numerics.types import Array

#: Paths are kept within this many standard errors of a quantile's rank. The chance that the final
#: quantile lies among the others is about 1e-12, and its neighbour then stands in for it.
_STANDARD_ERRORS = 7


class RunningQuantiles:
    """Takes independent paths block by block, and keeps those values that may end up as quantiles.

    The result is that of ``np.quantile(..., method="inverted_cdf")`` on all the paths. The method
    is Munro and Paterson's (1980) selection from a stream in random order.
    """

    def __init__(self, levels: Sequence[float], n_paths: int) -> None:
        self.levels, self.n_paths = levels, n_paths
        self.bands: list[_Band] = []

    def add(self, block: Array) -> None:
        """Take in paths, laid out (path, row). No block may be larger than the first."""
        self.bands = self.bands or self._empty_bands(*block.shape)
        for band in self.bands:
            band.add(block)

    def _empty_bands(self, block: int, n_rows: int) -> list["_Band"]:
        """Let levels share a band wherever that takes less room than two."""
        n = self.n_paths
        ranges: list[list[float]] = []
        for level in sorted(self.levels):
            if ranges and _ranks(ranges[-1][1], n)[1] + block >= _ranks(level, n)[0]:
                ranges[-1][1] = level
            else:
                ranges.append([level, level])
        sizes = [min(_ranks(high, n)[1] - _ranks(low, n)[0] + block + 2, n) for low, high in ranges]
        return [
            _Band(low, high, np.empty((n_rows, size)))
            for (low, high), size in zip(ranges, sizes, strict=True)
        ]

    def result(self) -> Array:
        """Return the quantiles of all the paths, as (level, row)."""
        found = {}
        for band in self.bands:
            values = band.sorted()
            for level in (level for level in self.levels if band.low <= level <= band.high):
                found[level] = values[:, max(math.ceil(self.n_paths * level - 1), 0) - band.below]
        return np.array([found[level] for level in self.levels])


class _Band:
    """Each row's values from a little below one level to a little above another."""

    def __init__(self, low: float, high: float, room: Array) -> None:
        self.low, self.high, self.room = low, high, room
        #: How many paths have been seen, are kept, and were dropped for being too low.
        self.seen = self.kept = self.below = 0

    def add(self, block: Array) -> None:
        if self.kept + len(block) > self.room.shape[1]:
            first = max(_ranks(self.low, self.seen)[0] - self.below, 0)
            near = self.sorted()[:, first : _ranks(self.high, self.seen)[1] - self.below]
            self.kept, self.below = near.shape[1], self.below + first
            self.room[:, : self.kept] = near
        self.room[:, self.kept : self.kept + len(block)] = block.T
        self.kept, self.seen = self.kept + len(block), self.seen + len(block)

    def sorted(self) -> Array:
        values = self.room[:, : self.kept]
        values.sort(axis=1)
        return values


def _ranks(level: float, n: int) -> tuple[int, int]:
    """Return the ranks among `n` values between which the quantile of many more must lie."""
    margin = _STANDARD_ERRORS * (math.sqrt(n * level * (1 - level)) + 1)
    return math.floor(n * level - margin), math.ceil(n * level + margin)
