"""The covariance between the steps of a forecast."""

from collections.abc import Callable

import numpy as np

from skng._core.prediction.noise import Noise
from skng._numerics.types import Array

#: This many paths give a correlation to about 0.005, and to less as the model nears linearity.
PATHS = 20_000
#: The most steps. The paths must far outnumber them.
MAX_STEPS = 1_000


def correlation(draw: Callable[[Noise], Array], steps: Array, rng: np.random.Generator) -> Array:
    """Return the correlations of the rows at these offsets, from the paths that `draw` gives.

    The scores are made exactly uncorrelated, which takes the sampling error out of a linear model.
    """
    half = rng.standard_normal((PATHS // 2, int(steps[-1]) + 1))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    paths = draw(Noise(PATHS, rng, np.vstack([half, -half])))[:, steps]
    centred = paths - paths.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)  # so that squares stay in range
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    correlations = centred.T @ centred
    np.fill_diagonal(correlations, 1.0)
    return correlations
