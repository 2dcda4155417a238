"""Cheap evaluation of a costly smooth function at many points."""

import math
from collections.abc import Callable

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.types import Array

_NODES_PER_UNIT = 16
_MIN_POINTS = 400


def tabulated(function: Callable[[Array], Array], x: Array) -> Array:
    """Return ``function(x)``, through a table where that saves work.

    The function must vary on a scale of about 1. The nodes sit on a fixed lattice, so the result
    is a smooth function of `x`, good to about 1e-9.
    """
    if x.size < _MIN_POINTS:
        return function(x)
    flat = np.multiply(x, _NODES_PER_UNIT, dtype=float).ravel()
    low, high = np.fmin.reduce(flat), np.fmax.reduce(flat)
    if not high - low < x.size / 2:
        return function(x)
    first = math.floor(low) - 2
    table = function(np.arange(first, math.floor(high) + 4) / _NODES_PER_UNIT)
    if not np.isfinite(table).all():
        return function(x)
    return _interpolate(table, first, flat).reshape(x.shape)


@kernel
def _interpolate(table: Array, first: int, x: Array) -> Array:
    """Evaluate the polynomial through the six nearest nodes."""
    out = np.empty(len(x))
    for i in range(len(x)):
        if math.isnan(x[i]):
            out[i] = np.nan
            continue
        node = math.floor(x[i])
        s, k = x[i] - node, node - first
        left, middle, right = (s + 2) * (s + 1), s * (s - 1), (s - 2) * (s - 3)
        out[i] = (1 / 120) * (
            middle * right * (5 * (s + 2) * table[k - 1] - (s + 1) * table[k - 2])
            + 10 * left * right * (s * table[k + 1] - (s - 1) * table[k])
            + left * middle * ((s - 2) * table[k + 3] - 5 * (s - 3) * table[k + 2])
        )
    return out
