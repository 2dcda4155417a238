"""The covariance between the steps of a forecast."""

from collections.abc import Callable

import numpy as np

from skng._engine.noise import Noise, path_blocks
from skng._numerics.types import Array

#: This many paths give a correlation to about 0.005, and to less as the model nears linearity.
PATHS = 20_000
#: The most steps. The paths must far outnumber them.
MAX_STEPS = 1_000


def correlation(
    draw: Callable[[Noise, int], Array], steps: Array, length: int, rng: np.random.Generator
) -> Array:
    """Return the correlations of the rows at these offsets, from paths of `length` rows.

    `draw` takes a block's noise and the number of its first path. The scores are made exactly
    uncorrelated, which takes the sampling error out of a linear model.
    """
    half = rng.standard_normal((PATHS // 2, int(steps[-1]) + 1))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    centred = np.empty((PATHS, len(steps)))
    for own in path_blocks(PATHS, length):
        mirrored, numbers = np.divmod(np.arange(own.start, own.stop), len(half))
        scores = half[numbers] * (1 - 2 * mirrored[:, None])
        centred[own] = draw(Noise(len(scores), rng, scores), own.start)[:, steps]
    centred -= centred.mean(axis=0)
    centred /= np.maximum(np.ptp(centred, axis=0), 1e-300)  # so that squares stay in range
    centred /= np.maximum(np.sqrt(np.einsum("ij,ij->j", centred, centred)), 1e-300)
    correlations = centred.T @ centred
    np.fill_diagonal(correlations, 1.0)
    return correlations
