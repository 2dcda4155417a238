"""Paths in blocks: the randomness behind them, and summaries that needn't keep them all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skng._numerics import Array

#: A draw of up to this many values is made in one go.
_AT_ONCE = 2**21
#: A larger one is cut into this many blocks, so that a model's working space of up to ten times a
#: block stays well below the result. Each block has a fixed cost, so they aren't made smaller.
_BLOCKS = 32
#: But a block has no fewer and no more values than these.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**19, 3_200_000
#: A block's fixed cost grows with its length, so several paths should share it. But each path also
#: carries its model's state, of up to a few hundred values, however short it is.
_FEWEST_PATHS, _MOST_PATHS = 32, 50_000
#: A longer record is worked on in stretches of this many rows, wherever they stand alone.
_STRETCH = 2**17


def stretches(n_rows: int) -> list[slice]:
    """Cut the rows of a path into stretches. A forecast has just one."""
    return [slice(start, start + _STRETCH) for start in range(0, n_rows, _STRETCH)]


def path_blocks(n_paths: int, length: int) -> list[slice]:
    """Cut paths of `length` rows into blocks, so that a draw needs little more than its result."""
    size = values = n_paths * length
    if values > _AT_ONCE:
        size = min(max(values // _BLOCKS, _SMALLEST_BLOCK, _FEWEST_PATHS * length), _LARGEST_BLOCK)
    count = min(max(size // length, 1), _MOST_PATHS)
    return [slice(start, min(start + count, n_paths)) for start in range(0, n_paths, count)]


@dataclass(frozen=True, eq=False)
class Noise:
    """One normal score for each path and step, and a generator for whatever else a model draws.

    A path rises with its scores, so correlating the scores of two series correlates their paths.
    """

    n_paths: int
    rng: np.random.Generator
    #: The scores of the rows asked for, as (path, row). By default they are independent draws.
    given: Array | None = None
    #: A uniform number for each path, by which a model with heavy tails widens all of it. Series
    #: that drew their own would lose part of the correlation between their scores.
    mixing: Array | None = None
    #: The number of the first path, among all those that are drawn in blocks.
    first_path: int = 0

    def of_paths(self, paths: Array | slice, scores: Array | None = None) -> "Noise":
        """Return the noise of some of the paths. `scores`, for all of them, replace any given."""
        scores = self.given if scores is None else scores
        return Noise(
            len(np.arange(self.n_paths)[paths]),
            self.rng,
            None if scores is None else scores[paths],
            None if self.mixing is None else self.mixing[paths],
        )

    def scores(self, n: int) -> Array:
        """Return the scores of `n` rows, as (path, row).

        A model may ask for extra rows in front, for a gap or a burn-in. Those are drawn.
        """
        extra = n if self.given is None else n - self.given.shape[1]
        # Drawing row by row lets a longer horizon extend the same paths.
        drawn = self.rng.standard_normal((extra, self.n_paths)).T
        if self.given is None:
            return drawn
        return np.hstack([drawn, self.given]) if extra else self.given


# ---- Quantiles of more paths than are worth keeping at once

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
        self.bands: list[_RankWindow] = []

    def add(self, block: Array) -> None:
        """Take in paths, laid out (path, row). No block may be larger than the first."""
        self.bands = self.bands or self._empty_bands(*block.shape)
        for band in self.bands:
            band.add(block)

    def _empty_bands(self, block: int, n_rows: int) -> list["_RankWindow"]:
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
            _RankWindow(low, high, np.empty((n_rows, size)))
            for (low, high), size in zip(ranges, sizes, strict=True)
        ]

    def result(self) -> Array:
        """Return the quantiles of all the paths, as (level, row)."""
        by_level = {}
        for band in self.bands:
            values = band.sorted()
            for level in (level for level in self.levels if band.low <= level <= band.high):
                by_level[level] = values[
                    :, max(math.ceil(self.n_paths * level - 1), 0) - band.below
                ]
        return np.array([by_level[level] for level in self.levels])


class _RankWindow:
    """Each row's values from a little below one level to a little above another."""

    def __init__(self, low: float, high: float, room: Array) -> None:
        self.low, self.high, self.room = low, high, room
        #: How many paths have been seen, are kept, and were dropped for being too low.
        self.seen = self.kept = self.below = 0

    def add(self, block: Array) -> None:
        if self.kept + len(block) > self.room.shape[1]:
            first = max(_ranks(self.low, self.seen)[0] - self.below, 0)
            near = self.sorted()[:, first : _ranks(self.high, self.seen)[1] - self.below]
            self.kept = near.shape[1]
            self.below = self.below + first
            self.room[:, : self.kept] = near
        self.room[:, self.kept : self.kept + len(block)] = block.T
        self.kept = self.kept + len(block)
        self.seen = self.seen + len(block)

    def sorted(self) -> Array:
        values = self.room[:, : self.kept]
        values.sort(axis=1)
        return values


def _ranks(level: float, n: int) -> tuple[int, int]:
    """Return the ranks among `n` values between which the quantile of many more must lie."""
    margin = _STANDARD_ERRORS * (math.sqrt(n * level * (1 - level)) + 1)
    return math.floor(n * level - margin), math.ceil(n * level + margin)
