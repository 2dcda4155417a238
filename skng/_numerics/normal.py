"""The standard normal distribution, kept accurate far into both tails."""

import numpy as np
from scipy import special

from skng._numerics.types import Array, Numeric

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))

#: Beyond this score a tail probability underflows.
MAX_SCORE = 37.5


def normal_logpdf(z: Numeric) -> Array:
    """Return the log density."""
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def normal_log_mass(low: Array, high: Array) -> Array:
    """Return the log probability of the interval ``low .. high``."""
    with np.errstate(all="ignore"):
        mirror = low + high > 0
        outer = special.log_ndtr(np.where(mirror, -high, low))
        inner = special.log_ndtr(np.where(mirror, -low, high))
        return np.where(high > low, inner + np.log(-np.expm1(outer - inner)), -np.inf)


def normal_score(below: Array, above: Array) -> Array:
    """Return the score that has these tail probabilities, read from the smaller one."""
    z = special.ndtri(np.minimum(below, above))
    return np.where(below > above, -z, z)
