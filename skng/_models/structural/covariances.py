"""The recursions of the structural models' covariances. See `kernels` for the state.

They do not depend on y, so they run once for all transforms, and for series with the same gaps.
A covariance matrix is kept whole for the dynamic terms, and as an upper triangle elsewhere.
"""

import numpy as np

from skng._models.structural.kernels import OBSERVED_TERMS, TERMS, move, move_back
from skng._numerics.jit import kernel
from skng._numerics.types import Array


@kernel
def filter_covariances(
    P: Array,
    loadings: Array,
    seen: Array,
    unrest: Array,
    persistence: Array,
    shocks: Array,
    noise: Array,
    gains: Array,
    variances: Array,
) -> None:
    """Move `P` over some rows, and fill in each row's gains and forecast variances.

    `unrest` is what each row adds to the variance of the noise.
    """
    r, _, K = P.shape
    column = np.empty((TERMS, K))
    spread = np.empty((r, K))
    for t in range(len(seen)):
        z, gain, f = loadings[t], gains[t], variances[t]
        spread.fill(0.0)
        for i in range(r):
            for j in range(0 if i < TERMS else i, r):
                zi, zj = z[i], z[j]
                if zj != 0:
                    for k in range(K):
                        spread[i, k] += P[i, j, k] * zj
                if zi != 0 and j > i and j >= TERMS:
                    for k in range(K):
                        spread[j, k] += P[i, j, k] * zi
        for k in range(K):
            f[k] = noise[k] + unrest[t]
        for i in range(r):
            zi = z[i]
            for k in range(K):
                f[k] += spread[i, k] * zi
        for i in range(r):
            for k in range(K):
                gain[i, k] = spread[i, k] / f[k]
        if seen[t]:
            for i in range(r):
                for j in range(0 if i < TERMS else i, r):
                    for k in range(K):
                        P[i, j, k] -= gain[i, k] * spread[j, k]
        for j in range(r):
            _gather(P, j, column)
            move(column, persistence)
            _scatter(column, P, j)
        for i in range(TERMS):
            move(P[i], persistence)
        for i in range(r):
            for k in range(K):
                P[i, i, k] += shocks[i, k]


@kernel
def look_ahead(
    P: Array,
    loadings: Array,
    steps: Array,
    persistence: Array,
    shocks: Array,
    noise: Array,
    reach: Array,
    variances: Array,
) -> None:
    """Fill in the forecast variances at rising `steps`, which have these `loadings`.

    `reach` gets the weights of today's dynamic terms in each forecast.
    """
    r, _, K = P.shape
    z, added, row = np.zeros((r, K)), noise.copy(), np.empty(K)
    z[:OBSERVED_TERMS].fill(1.0)
    step = 0
    for s in range(len(steps)):
        while step < steps[s]:
            for i in range(TERMS):
                for k in range(K):
                    added[k] += z[i, k] * z[i, k] * shocks[i, k]
            move_back(z, persistence)
            step += 1
        f = variances[s]
        for k in range(K):
            f[k] = added[k]
        for i in range(TERMS, r):
            zi = loadings[s, i]
            for k in range(K):
                z[i, k] = zi
                f[k] += step * zi * zi * shocks[i, k]
        for i in range(r):
            row.fill(0.0)
            for j in range(i + 1, r):
                for k in range(K):
                    row[k] += P[i, j, k] * z[j, k]
            for k in range(K):
                f[k] += z[i, k] * (2 * row[k] + P[i, i, k] * z[i, k])
        for i in range(TERMS):
            for k in range(K):
                reach[s, i, k] = z[i, k]


@kernel
def look_back(
    loadings: Array, seen: Array, gains: Array, variances: Array, persistence: Array, out: Array
) -> None:
    """Fill in ``g' N g`` for each row's gains g, where N is the information in the later rows."""
    n, r, K = gains.shape
    N, pulled, column = np.zeros((r, r, K)), np.empty((r, K)), np.empty((TERMS, K))
    for t in range(n - 1, -1, -1):
        for i in range(r):
            move_back(N[i], persistence)
        for j in range(r):
            _gather(N, j, column)
            move_back(column, persistence)
            _scatter(column, N, j)
        pulled.fill(0.0)
        out[t].fill(0.0)
        for i in range(r):
            for j in range(r):
                for k in range(K):
                    pulled[i, k] += N[i, j, k] * gains[t, j, k]
            for k in range(K):
                out[t, k] += pulled[i, k] * gains[t, i, k]
        for i in range(r if seen[t] else 0):
            for j in range(r):
                zi, zj = loadings[t, i], loadings[t, j]
                for k in range(K):
                    own = zi * zj * (1 / variances[t, k] + out[t, k])
                    N[i, j, k] += own - zi * pulled[j, k] - zj * pulled[i, k]


@kernel
def _gather(matrix: Array, j: int, column: Array) -> None:
    for i in range(TERMS):
        for k in range(column.shape[1]):
            column[i, k] = matrix[i, j, k]


@kernel
def _scatter(column: Array, matrix: Array, j: int) -> None:
    for i in range(TERMS):
        for k in range(column.shape[1]):
            matrix[i, j, k] = column[i, k]
