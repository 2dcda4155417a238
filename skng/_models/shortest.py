"""The shortest intervals of a predictive law."""

import numpy as np

from skng._models.laws import Law
from skng._numerics.types import Array


def shortest_interval(law: Law, coverage: float) -> Array:
    """Return (lower or upper, row). For a law with one peak it is the highest-density region."""
    rows, tails = np.arange(len(law)), 1 - coverage
    below, reach = np.full(len(law), tails / 2), tails / 2
    for _ in range(4):  # zoom in on the probability to leave below the interval
        trials = below + reach * np.linspace(-1, 1, 17)[:, None]
        trials = np.clip(trials, 1e-6 * tails, (1 - 1e-6) * tails)
        widths = law.ppf(trials + coverage) - law.ppf(trials)
        below, reach = trials[widths.argmin(axis=0), rows], reach / 8
    return law.ppf(np.array([below, below + coverage]))
