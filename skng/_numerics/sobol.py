"""Quasi-random points."""

import math

import numpy as np

from skng._numerics.types import Array


def sobol(n: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return at least `n` points that fill the unit cube evenly."""
    from scipy.stats import qmc  # slow to import, and most fits don't need it

    points = qmc.Sobol(dimensions, seed=rng).random_base2(math.ceil(math.log2(n)))
    return points + 2.0**-31  # off the faces
