"""Special functions and even sequences, where scipy's are too slow or lose digits."""

import math

import numpy as np
from scipy import special

from skng._numerics import Array, Numeric, kernel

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


# ---- The gamma cdf at many points with one shape, several times as fast as scipy gives it

#: Up to this shape the series needs about a hundred terms, and loses no digits that matter.
LARGEST_SHAPE = 50.0


@kernel
def gamma_cdf(shape: float, u: Array) -> Array:
    """Sum the power series at all the points together. The far upper tail is returned as 1.

    That is beyond a normal score of 3, where a caller needs the survival function in any case.
    """
    furthest = shape + 4.5 * math.sqrt(shape) + 7
    largest = 0.0
    for value in u:
        if largest < value < furthest:
            largest = value
    n_terms, term, total = 0, 1.0, 1.0
    while term > 1e-17 * total:
        n_terms += 1
        term *= largest / (shape + n_terms)
        total += term
    out = np.ones(len(u))
    constant = math.lgamma(shape + 1)
    for n in range(n_terms, 0, -1):
        share = 1 / (shape + n)
        for i in range(len(u)):
            out[i] = 1 + share * u[i] * out[i]
    for i in range(len(u)):
        factor = math.exp(shape * math.log(u[i]) - u[i] - constant)
        out[i] = 1.0 if u[i] >= furthest else factor * out[i]
    return out


# ---- Quasi-random points


def sobol(n: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return at least `n` points that fill the unit cube evenly."""
    from scipy.stats import qmc  # slow to import, and most fits don't need it

    points = qmc.Sobol(dimensions, seed=rng).random_base2(math.ceil(math.log2(n)))
    return points + 2.0**-31  # off the faces


# ---- Rounding of what a model keeps, so that it is small in a file and yet saved exactly


def to_bits(values: Array, bits: int) -> Array:
    """Keep so many significant bits of each value, whatever its size."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(fractions, bits)), exponents - bits)
