"""The gamma cdf at many points with one shape, several times as fast as scipy gives it."""

import math

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.types import Array

#: Up to this shape the series needs about a hundred terms, and loses no digits that matter.
LARGEST_SHAPE = 50.0


@kernel
def gamma_cdf(shape: float, u: Array) -> Array:
    """Sum the power series at all the points together. The far upper tail is returned as 1.

    That is beyond a normal score of 3, where a caller needs the survival function in any case.
    """
    furthest, largest = shape + 4.5 * math.sqrt(shape) + 7, 0.0
    for value in u:
        if largest < value < furthest:
            largest = value
    n_terms, term, total = 0, 1.0, 1.0
    while term > 1e-17 * total:
        n_terms += 1
        term *= largest / (shape + n_terms)
        total += term
    out, constant = np.ones(len(u)), math.lgamma(shape + 1)
    for n in range(n_terms, 0, -1):
        share = 1 / (shape + n)
        for i in range(len(u)):
            out[i] = 1 + share * u[i] * out[i]
    for i in range(len(u)):
        factor = math.exp(shape * math.log(u[i]) - u[i] - constant)
        out[i] = 1.0 if u[i] >= furthest else factor * out[i]
    return out
