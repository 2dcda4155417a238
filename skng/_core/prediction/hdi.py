"""The shortest intervals of a predictive distribution."""

import numpy as np

from skng._core.prediction.distributions import Distribution
from skng._numerics.types import Array


def shortest_interval(dist: Distribution, coverage: float) -> Array:
    """Return (lower or upper, row). For a distribution with one peak it is the highest-density region."""
    rows, tails = np.arange(len(dist)), 1 - coverage
    below, reach = np.full(len(dist), tails / 2), tails / 2
    for _ in range(4):  # zoom in on the probability to leave below the interval
        trials = below + reach * np.linspace(-1, 1, 17)[:, None]
        trials = np.clip(trials, 1e-6 * tails, (1 - 1e-6) * tails)
        widths = dist.ppf(trials + coverage) - dist.ppf(trials)
        below, reach = trials[widths.argmin(axis=0), rows], reach / 8
    return dist.ppf(np.array([below, below + coverage]))
