"""Running summaries along the last axis of arrays that have gaps."""

import math

import numpy as np

from skng._numerics.jit import kernel
from skng._numerics.types import Array, Numeric


def running_mean(values: Array, n: int, stride: int = 1) -> Array:
    """Average each value with the `n` - 1 before it that are `stride` apart, leaving out NaN."""
    rows = np.require(values, float, ["C", "W"]).reshape(-1, max(values.shape[-1], 1))
    means = np.empty(rows.shape)
    _running_mean(rows, int(n * stride), int(stride), means)
    return means.reshape(values.shape)


@kernel
def _running_mean(rows: Array, reach: int, stride: int, means: Array) -> None:
    sums, counts = np.empty(rows.shape[1]), np.empty(rows.shape[1])
    for i in range(len(rows)):
        for t in range(rows.shape[1]):
            value = rows[i, t]
            total, count = (0.0, 0.0) if math.isnan(value) else (value, 1.0)
            if t >= stride:
                total, count = total + sums[t - stride], count + counts[t - stride]
            sums[t], counts[t] = total, count
            if t >= reach:
                total, count = total - sums[t - reach], count - counts[t - reach]
            means[i, t] = total / count if count else math.nan


def delayed(values: Array, lag: int) -> Array:
    """Return the values `lag` rows earlier, with NaN before the first."""
    result = np.full(values.shape, np.nan)
    result[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return result


def last_seen(values: Array) -> Array:
    """Return the position of the latest value that isn't NaN, or 0 before there is one."""
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.maximum.accumulate(positions, axis=-1)


def held(values: Array) -> Array:
    """Fill each gap with the value before it. Those before the first stay NaN."""
    return np.take_along_axis(values, last_seen(values), axis=-1)


def carried(values: Array) -> Array:
    """Fill each gap with the value before it, or with 0 before the first."""
    return np.nan_to_num(held(values))


def fallback(values: Array, otherwise: Numeric) -> Array:
    """Replace NaN."""
    return np.where(np.isnan(values), otherwise, values)
