"""Rounding of what a model keeps, so that it is small in a file and yet saved exactly."""

import numpy as np

from skng._numerics.types import Array


def to_bits(values: Array, bits: int) -> Array:
    """Keep so many significant bits of each value, whatever its size."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(fractions, bits)), exponents - bits)
