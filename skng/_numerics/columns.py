"""The scores of many columns of a linear predictor, in one pass through the recursion.

A season has dozens of harmonics. Filtering the rows again for each is slow, since every row waits
for the one before. The recursion's derivatives are linear, so here all the columns go side by side.
"""

import math

import numpy as np

from skng._numerics.filters import truncated_normal, used_lags
from skng._numerics.jit import kernel
from skng._numerics.types import Array

#: The step of the differences that give a truncated normal's slopes in its ends.
_NUDGE = 1e-6


@kernel
def column_changes(
    latent: Array,
    forecast: Array,
    slopes: Array,
    moves: Array,
    columns: Array,
    ar: Array,
    ma: Array,
    terms: Array,
    d: int,
    start: Array,
    out: Array,
) -> None:
    """Write what `term_changes` would for each column, after a `recursion` over rows with no gap.

    `moves` holds the change of each row's low end, high end, log Jacobian and log scale, where a
    column is 1.
    """
    (k, n), p, depth = columns.shape, len(ar), max(len(ar), len(ma)) + 1
    rise, fall, beta, alpha = terms[1], terms[2], terms[3], terms[4]
    floor, volatility = 1 - (rise + fall) / 2 - beta, start[1]
    ar_lags, ma_lags = used_lags(ar), used_lags(ma)
    # The changes of the latest values and shocks, in a ring, then of the mean and the log variance.
    values, shocks = np.zeros((depth, k)), np.zeros((depth, k))
    mean, variance = np.zeros(k), np.zeros(k)
    for t in range(n):
        low, high, sd, now = latent[0, t], latent[1, t], forecast[1, t], t % depth
        by_low, by_high = moves[0, t], moves[1, t]
        is_given = start[0] >= 0 and t < p
        if is_given or (t == 0 and d):  # from rest, the first value stands for all those before it
            share = 0.0 if low == -np.inf else 1.0 if high == np.inf else 0.5
            for row in range(t if is_given else 0, t + 1 if is_given else depth):
                for i in range(k):
                    values[row, i] = columns[i, t] * (share * by_low + (1 - share) * by_high)
            if is_given:
                continue
        for i in range(k):
            mean[i] = 0.0
        for j in ar_lags:
            weight, row = ar[j], now - 1 - j + (depth if j >= now else 0)
            for i in range(k):
                mean[i] += weight * values[row, i]
        for j in ma_lags:
            weight, row = ma[j], now - 1 - j + (depth if j >= now else 0)
            for i in range(k):
                mean[i] += weight * shocks[row, i]

        # The unit shock and its hidden variance, with their slopes in the standardised ends.
        a, b = (low - forecast[0, t]) / sd, (high - forecast[0, t]) / sd
        u, u_a, u_b, left, left_a, left_b = a, 1.0, 0.0, 0.0, 0.0, 0.0
        if low != high:
            u, left = truncated_normal(a, b)
            u_a, left_a = truncated_normal(a - _NUDGE, b)
            u_b, left_b = truncated_normal(a, b + _NUDGE)
            u_a, left_a = (u - u_a) / _NUDGE, (left - left_a) / _NUDGE
            u_b, left_b = (u_b - u) / _NUDGE, (left_b - left) / _NUDGE
            a, b = a if a > -np.inf else 0.0, b if b < np.inf else 0.0
        news = fall if u < 0 else rise
        growth = news * u * u + alpha * left + beta
        following = floor + growth * volatility
        kept, volatility = (volatility / following, following) if alpha else (0.0, 1.0)
        growth_a, growth_b = (
            2 * news * u * u_a + alpha * left_a,
            2 * news * u * u_b + alpha * left_b,
        )
        in_a, in_b, in_sd, per_sd = slopes[0, t], slopes[1, t], slopes[2, t], 1 / sd
        by_jacobian, by_scale, is_scored = moves[2, t], moves[3, t], not math.isnan(in_sd)
        for i in range(k):
            column = columns[i, t]
            log_sd = column * by_scale + variance[i] / 2
            move_a = (column * by_low - mean[i]) * per_sd - a * log_sd
            move_b = (column * by_high - mean[i]) * per_sd - b * log_sd
            if is_scored:
                out[i, t] = column * by_jacobian + in_sd * log_sd + in_a * move_a + in_b * move_b
            shocks[now, i] = sd * (u_a * move_a + u_b * move_b + u * log_sd)
            values[now, i] = mean[i] + shocks[now, i]
            variance[i] = kept * (growth * variance[i] + growth_a * move_a + growth_b * move_b)
