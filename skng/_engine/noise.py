"""The randomness behind paths."""

from dataclasses import dataclass

import numpy as np

from skng._numerics.types import Array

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
    luck: Array | None = None

    def of_paths(self, own: Array | slice, scores: Array | None = None) -> "Noise":
        """Return the noise of some of the paths. `scores`, for all of them, replace any given."""
        given, luck = (
            None if every is None else every[own]
            for every in (self.given if scores is None else scores, self.luck)
        )
        return Noise(len(np.arange(self.n_paths)[own]), self.rng, given, luck)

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
