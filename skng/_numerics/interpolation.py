"""Cheap evaluation of a costly monotone function at many points, through a table."""

import math
from collections.abc import Callable

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.types import Array

Function = Callable[[Array], Array]

#: Nodes for each unit of x, and the fewest points for which that many nodes save work.
_SMOOTH, _MANY = 16, 400
_FINE, _VERY_MANY = 512, 20_000
#: Far below anything that a simulation could show.
_RELATIVE_ERROR = 1e-10


def tabulated(function: Function, x: Array) -> Array:
    """Return ``function(x)``, for a smooth function that varies on a scale of about 1.

    The nodes sit on a fixed lattice, so the result is smooth in `x`, and good to about 1e-9.
    """
    if x.size < _MANY:
        return function(x)
    flat = np.multiply(x, _SMOOTH, dtype=float).ravel()
    low, high = np.fmin.reduce(flat), np.fmax.reduce(flat)
    if not high - low < x.size / 2:
        return function(x)
    nodes = _nodes(low, high)
    table = function(nodes / _SMOOTH)
    if not np.isfinite(table).all():
        return function(x)
    return _interpolate(table, nodes[0], flat).reshape(x.shape)


def checked(function: Function, x: Array, stepped: bool = False) -> Array:
    """Return ``function(x)`` at finite `x`, for a function that may have kinks or jumps.

    The table is tried at the middle of each cell. Where it fails, the function itself is called.
    A `stepped` function is trusted only where it is flat.
    """
    if x.size < _VERY_MANY:
        return function(x)
    flat = np.multiply(x, _FINE, dtype=float).ravel()
    nodes = _nodes(flat.min(), flat.max())
    table, middles = function(nodes / _FINE), nodes[2:-3] + 0.5
    if stepped:
        trusted = table[2:-3] == table[3:-2]
    else:
        exact, guess = function(middles / _FINE), _interpolate(table, nodes[0], middles)
        with np.errstate(invalid="ignore"):
            trusted = np.abs(guess - exact) <= _RELATIVE_ERROR * np.abs(exact)
    y = _interpolate(table, nodes[0], flat)
    rest = np.isnan(y) if trusted.all() else ~trusted[(flat - nodes[2]).astype(int)] | np.isnan(y)
    if rest.any():
        y[rest] = function(flat[rest] / _FINE)
    return y.reshape(x.shape)


def _nodes(low: float, high: float) -> Array:
    return np.arange(math.floor(low) - 2, math.floor(high) + 4)


@kernel
def _interpolate(table: Array, first: int, x: Array) -> Array:
    """Evaluate the polynomial through the six nearest nodes, never beyond the nearest two."""
    out = np.empty(len(x))
    for i in range(len(x)):
        if math.isnan(x[i]):
            out[i] = np.nan
            continue
        node = math.floor(x[i])
        s, k = x[i] - node, node - first
        left, middle, right = (s + 2) * (s + 1), s * (s - 1), (s - 2) * (s - 3)
        value = (1 / 120) * (
            middle * right * (5 * (s + 2) * table[k - 1] - (s + 1) * table[k - 2])
            + 10 * left * right * (s * table[k + 1] - (s - 1) * table[k])
            + left * middle * ((s - 2) * table[k + 3] - 5 * (s - 3) * table[k + 2])
        )
        low, high = min(table[k], table[k + 1]), max(table[k], table[k + 1])
        out[i] = low if value < low else high if value > high else value
    return out
