"""The randomness behind paths."""

from dataclasses import dataclass

import numpy as np

from skng._numerics.types import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """One normal score for each path and step, and a generator for whatever else a model draws.

    A path rises with its scores, so correlating the scores of two series correlates their paths.
    """

    n_paths: int
    rng: np.random.Generator
    #: The scores of the rows asked for, as (path, row). By default they are independent draws.
    given: Array | None = None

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
