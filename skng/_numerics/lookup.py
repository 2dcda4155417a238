"""A rising function at very many points, through a table that checks itself."""

import math
from collections.abc import Callable

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.types import Array

_CELLS_PER_UNIT = 512
_MIN_POINTS = 20_000
_RELATIVE_ERROR = 1e-10


def look_up(function: Callable[[Array], Array], x: Array, stepped: bool) -> Array:
    """Return ``function(x)`` for a flat, finite `x`.

    Each cell holds a cubic, which is tried at the cell's middle. Where it fails, as at a kink or
    a jump, the function itself is called. A `stepped` function is trusted only where it is flat.
    """
    if len(x) < _MIN_POINTS:
        return function(x)
    first, last = (math.floor(end * _CELLS_PER_UNIT) for end in (x.min(), x.max()))
    nodes = np.arange(first - 1, last + 3) / _CELLS_PER_UNIT
    table = function(nodes)
    if stepped:
        trusted = table[1:-2] == table[2:-1]
    else:
        middles = nodes[1:-2] + 0.5 / _CELLS_PER_UNIT
        exact, guess = function(middles), _cubic(table, np.ones(len(middles), bool), first, middles)
        with np.errstate(invalid="ignore"):
            trusted = np.abs(guess - exact) <= _RELATIVE_ERROR * np.abs(exact)
    y = _cubic(table, trusted, first, x)
    if len(rest := np.flatnonzero(np.isnan(y))):
        y[rest] = function(x[rest])
    return y


@kernel
def _cubic(table: Array, trusted: Array, first: int, x: Array) -> Array:
    """Interpolate in the trusted cells, never beyond a cell's end values. Give NaN elsewhere."""
    y = np.full(len(x), np.nan)
    for i in range(len(x)):
        node = math.floor(x[i] * _CELLS_PER_UNIT)
        s, k = x[i] * _CELLS_PER_UNIT - node, node - first
        if trusted[k]:
            before, low, high, after = table[k], table[k + 1], table[k + 2], table[k + 3]
            bend = (2 - s) * (before - 2 * low + high) + (1 + s) * (low - 2 * high + after)
            y[i] = min(max(low + s * (high - low) - s * (1 - s) * bend / 6, low), high)
    return y
