"""Running summaries along the last axis of arrays that have gaps."""

import numpy as np

from skng._numerics.types import Array, Numeric


def running_mean(values: Array, n: int, stride: int = 1) -> Array:
    """Average each value with the `n` - 1 before it that are `stride` apart, leaving out NaN."""
    *shape, length = values.shape
    padded = np.full((*shape, length + -length % stride), np.nan)
    padded[..., :length] = values
    padded = padded.reshape(*shape, -1, stride)
    seen = ~np.isnan(padded)
    sums, counts = np.where(seen, padded, 0).cumsum(axis=-2), seen.cumsum(axis=-2)
    for totals in (sums, counts):
        totals[..., n:, :] = totals[..., n:, :] - totals[..., :-n, :]
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return means.reshape(*shape, -1)[..., :length]


def delayed(values: Array, lag: int) -> Array:
    """Return the values `lag` rows earlier, with NaN before the first."""
    result = np.full(values.shape, np.nan)
    result[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return result


def last_seen(values: Array) -> Array:
    """Return the position of the latest value that isn't NaN, or 0 before there is one."""
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.maximum.accumulate(positions, axis=-1)


def carried(values: Array) -> Array:
    """Fill each gap with the value before it, or with 0 before the first."""
    return np.nan_to_num(np.take_along_axis(values, last_seen(values), axis=-1))


def fallback(values: Array, otherwise: Numeric) -> Array:
    """Replace NaN."""
    return np.where(np.isnan(values), otherwise, values)
