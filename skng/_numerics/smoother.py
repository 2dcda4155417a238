"""Each value of an ARIMA given all the others, by de Jong's smoother."""

import numpy as np

from skng._numerics.filters import truncated_normal
from skng._numerics.jit import kernel
from skng._numerics.types import Array

#: Expectation propagation settles to three digits within this many damped rounds.
_ROUNDS, _DAMPING = 15, 0.7
#: The variance, in shocks', that stands for a level that isn't known. More would cost digits.
_DIFFUSE = 1e7


def leave_one_out(latent: Array, scale: Array, ar: Array, ma: Array, differences: Array) -> Array:
    """Return the (mean, deviation) of each row given all the others, for normal shocks of mean 0.

    That is exact for points and gaps. Each interval is stood for by the noisy point that has its
    effect, which expectation propagation finds.
    """
    size, (low, high), unit = max(len(ar), len(ma) + 1), latent[:2], float(scale[0])
    phi, theta = np.r_[ar, np.zeros(size - len(ar))], np.r_[1.0, ma, np.zeros(size - len(ma) - 1)]
    start, origin = _first_covariance(phi, theta, differences), 0.0
    if len(differences) and (low == high).any():
        origin = low[low == high][0]
    low, high, variances = (low - origin) / unit, (high - origin) / unit, (scale / unit) ** 2
    z, noise = np.where(low == high, low, np.nan), np.zeros(len(low))
    wide = np.flatnonzero(low < high)
    precisions, pulls = np.zeros((2, len(wide)))
    for _ in range(_ROUNDS if len(wide) else 0):
        mean, variance = _smooth(z, noise, variances, phi, theta, start.copy())[:, wide]
        sd = np.sqrt(variance)
        shift, left = _truncated((low[wide] - mean) / sd, (high[wide] - mean) / sd)
        gain = (1 / np.clip(left, 1e-6, 1 - 1e-9) - 1) / variance
        precisions += _DAMPING * (gain - precisions)
        pulls += _DAMPING * (gain * mean + (gain + 1 / variance) * sd * shift - pulls)
        z[wide], noise[wide] = pulls / precisions, 1 / precisions
    mean, variance = _smooth(z, noise, variances, phi, theta, start.copy())
    return np.array([origin + unit * mean, unit * np.sqrt(variance)])


def _first_covariance(phi: Array, theta: Array, differences: Array) -> Array:
    """Return the state's covariance after a long run from rest, with any level or slope unknown."""
    transition, d = np.eye(len(phi), k=1), len(differences)
    transition[:, 0] = phi
    covariance, power = np.outer(theta, theta), transition
    for _ in range(7 if d else 24):  # each doubles the run. A unit root's variance never settles.
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    if not d:
        return covariance
    removed = np.eye(len(phi))
    for coefficient in differences:
        removed = removed @ transition - coefficient * np.eye(len(phi))
    unknown = np.linalg.svd(removed)[2][-d:]
    return covariance + _DIFFUSE * unknown.T @ unknown


@kernel
def _truncated(low: Array, high: Array) -> Array:
    out = np.empty((2, len(low)))
    for i in range(len(low)):
        out[0, i], out[1, i] = truncated_normal(low[i], high[i])
    return out


@kernel
def _smooth(z: Array, noise: Array, variances: Array, phi: Array, theta: Array, P: Array) -> Array:
    """Return each row's (mean, variance) given the others. The state is in Harvey's form."""
    n, size = len(z), len(phi)
    a, work = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    means, columns, out = np.empty(n), np.empty((n, size)), np.empty((2, n))
    for t in range(n):
        means[t], weight = a[0], 0.0 if np.isnan(z[t]) else 1 / (P[0, 0] + noise[t])
        error = 0.0 if np.isnan(z[t]) else z[t] - a[0]
        for i in range(size):
            columns[t, i] = P[i, 0]
            a[i] += P[i, 0] * weight * error
            for j in range(size):
                work[i, j] = P[i, j] - P[i, 0] * P[0, j] * weight
        first, variance = a[0], variances[min(t + 1, n - 1)]
        for i in range(size):
            a[i] = phi[i] * first + a[i + 1]
            for j in range(size):
                P[i, j] = phi[i] * (phi[j] * work[0, 0] + work[0, j + 1]) + work[i + 1, j + 1]
                P[i, j] += phi[j] * work[i + 1, 0] + variance * theta[i] * theta[j]

    r, N, pulled = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for t in range(n - 1, -1, -1):
        # Carry what the later rows say back through the transition.
        first, corner = 0.0, 0.0
        for i in range(size):
            first += phi[i] * r[i]
            pulled[i] = 0.0
            for j in range(size):
                pulled[i] += N[i, j] * phi[j]
            corner += phi[i] * pulled[i]
        for i in range(size - 1, 0, -1):
            r[i] = r[i - 1]
            for j in range(size - 1, 0, -1):
                N[i, j] = N[i - 1, j - 1]
        for i in range(1, size):
            N[i, 0] = N[0, i] = pulled[i - 1]
        r[0], N[0, 0] = first, corner
        column, shift, explained = columns[t], 0.0, 0.0
        for i in range(size):
            shift += column[i] * r[i]
            pulled[i] = 0.0
            for j in range(size):
                pulled[i] += N[i, j] * column[j]
            explained += column[i] * pulled[i]
        if np.isnan(z[t]):
            out[0, t], out[1, t] = means[t] + shift, max(column[0] - explained, 1e-12)
            continue
        weight = 1 / (column[0] + noise[t])
        score, precision = weight * (z[t] - means[t] - shift), weight * (1 + weight * explained)
        out[0, t], out[1, t] = z[t] - score / precision, max(1 / precision - noise[t], 1e-12)
        r[0] += score
        for i in range(size):
            N[i, 0] -= weight * pulled[i]
            N[0, i] -= weight * pulled[i]
        N[0, 0] += precision
    return out
