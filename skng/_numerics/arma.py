"""ARMA algebra, in the signs of ``z[t] = sum(ar * past z) + e[t] + sum(ma * past e)``."""

import math

import numpy as np

from skng._numerics import Array, inner, kernel


@kernel
def from_partials(partials: Array) -> Array:
    """Return the stationary AR coefficients that have these partial autocorrelations."""
    ar = np.empty(len(partials))
    for k in range(len(partials)):
        ar[k] = partials[k]
        for i in range((k + 1) // 2):
            near = ar[i]
            far = ar[k - 1 - i]
            ar[i] = near - partials[k] * far
            ar[k - 1 - i] = far - partials[k] * near
    return ar


@kernel
def to_partials(ar: Array, limit: float) -> Array:
    """Undo `from_partials`, holding each partial autocorrelation within ``±limit``."""
    partials = np.empty(len(ar))
    for k in range(len(ar)):
        partials[k] = ar[k]
    for k in range(len(ar) - 1, -1, -1):
        last = partials[k] = min(max(partials[k], -limit), limit)
        for i in range((k + 1) // 2):
            near = partials[i]
            far = partials[k - 1 - i]
            partials[i] = (near + last * far) / (1 - last * last)
            partials[k - 1 - i] = (far + last * near) / (1 - last * last)
    return partials


@kernel
def psi_weights(ar: Array, ma: Array, n: int) -> Array:
    """Return the first `n` weights of z on its present and past shocks."""
    psi = np.empty(n)
    for k in range(n):
        total = 1.0 if k == 0 else ma[k - 1] if k <= len(ma) else 0.0
        for j in range(min(k, len(ar))):
            total += ar[j] * psi[k - 1 - j]
        psi[k] = total
    return psi


@kernel
def autocovariance_from_partials(partials: Array, ma: Array, n: int) -> Array:
    """Return the autocovariances at lags 0 to ``n - 1``, for shocks of unit variance.

    Going through the partial autocorrelations keeps this accurate next to a unit root.
    """
    p, q = len(partials), len(ma)
    rho = np.empty(max(n + q, p + 1))
    ar = np.empty(p)
    rho[0] = unexplained = 1.0
    for k in range(len(rho) - 1):
        rho[k + 1] = 0.0
        for j in range(min(k, p)):
            rho[k + 1] += ar[j] * rho[k - j]
        if k < p:
            rho[k + 1] += partials[k] * unexplained
            unexplained *= 1 - partials[k] * partials[k]
            ar = from_partials(partials[: k + 1])
    covariance = np.empty(n)
    for lag in range(n):
        total = 0.0
        for i in range(q + 1):
            for j in range(q + 1 if i == 0 or ma[i - 1] else 0):
                weight = (ma[i - 1] if i else 1.0) * (ma[j - 1] if j else 1.0)
                total += weight * rho[abs(lag + i - j)]
        covariance[lag] = total / unexplained
    return covariance


@kernel
def product(ar: Array, other: Array, step: int) -> Array:
    """Multiply two AR polynomials, the second of which is in ``B**step``."""
    out = np.zeros(len(ar) + step * len(other))
    for i in range(len(ar)):
        out[i] = ar[i]
    for k in range(len(other)):
        lag = step * (k + 1)
        out[lag - 1] += other[k]
        for i in range(len(ar)):
            out[lag + i] -= other[k] * ar[i]
    return out


@inner
def _tanh(coordinates: Array) -> Array:
    out = np.empty(len(coordinates))
    for k in range(len(out)):
        out[k] = math.tanh(coordinates[k])
    return out


@inner
def polynomials(
    ar: Array, ma: Array, seasonal_ar: Array, seasonal_ma: Array, period: int
) -> tuple[Array, Array]:
    """Return the AR and MA coefficients, from the atanh of partial autocorrelations."""
    phi = product(from_partials(_tanh(ar)), from_partials(_tanh(seasonal_ar)), period)
    theta = product(from_partials(_tanh(ma)), from_partials(_tanh(seasonal_ma)), period)
    for k in range(len(theta)):
        theta[k] = -theta[k]
    return phi, theta


@kernel
def stationary_moments(
    ar: Array, ma: Array, seasonal_ar: Array, seasonal_ma: Array, period: int, d: int
) -> tuple[Array, Array, Array, Array]:
    """Return (ar, ma, autocovariances, psi weights) from the atanh of partial autocorrelations.

    The last two are as long as the filter's state, once `d` lags of differences are added.
    """
    phi, theta = polynomials(ar, ma, seasonal_ar, seasonal_ma, period)
    partials = to_partials(phi, 1 - 1e-12) if len(seasonal_ar) else _tanh(ar)
    n = max(len(phi) + d, len(theta) + 1)
    return phi, theta, autocovariance_from_partials(partials, theta, n), psi_weights(phi, theta, n)


def is_stationary(ar: Array) -> bool:
    """Say whether all roots lie outside the unit circle. Pass ``-ma`` to ask of invertibility."""
    return bool((np.abs(to_partials(np.array(ar, float), 1.0)) < 1).all())


def autocovariance(ar: Array, ma: Array, n: int) -> Array:
    """Return a stationary ARMA's autocovariances at lags 0 to ``n - 1``, for unit shocks."""
    partials = to_partials(np.array(ar, float), 1.0)
    return autocovariance_from_partials(partials, np.array(ma, float), n)


def times_factor(ar: Array, lag: int, coefficient: float) -> Array:
    """Multiply the AR polynomial by ``1 - coefficient * B**lag``."""
    return product(ar, np.array([coefficient]), lag)


def differenced(values: Array, lags: tuple[int, ...]) -> Array:
    """Take a difference at each lag, along the last axis."""
    for lag in lags:
        values = values[..., lag:] - values[..., :-lag]
    return values


def times_cycle(ar: Array, angle: float, radius: float) -> Array:
    """Multiply the AR polynomial by the quadratic of a damped cycle of `angle` radians a step."""
    return product(ar, np.array([2 * radius * math.cos(angle), -radius * radius]), 1)


def arma_filter(ar: Array, ma: Array, shocks: Array) -> Array:
    """Run shocks through the ARMA from rest. Time is on the last axis."""
    from scipy.signal import lfilter  # slow to import, and no fit needs it

    return lfilter(np.r_[1.0, ma], np.r_[1.0, -ar], shocks)


@kernel
def filtered_moments(z: Array, p: int, thetas: Array) -> Array:
    """Return the cross products of (z, its p lags, 1), filtered by each ``1 / (1 + theta B)``.

    Least squares on them profiles an ARMA(p, 1) over the MA coefficient.
    """
    size = p + 2
    count = len(thetas)
    columns = np.zeros((size, count))
    moments = np.zeros((size, size, count))
    for t in range(p, len(z)):
        for i in range(size):
            value = z[t - i] if i <= p else 1.0
            for k in range(count):
                columns[i, k] = value - thetas[k] * columns[i, k]
            for j in range(i + 1):
                for k in range(count):
                    moments[i, j, k] += columns[i, k] * columns[j, k]
    for i in range(size):
        for j in range(i):
            for k in range(count):
                moments[j, i, k] = moments[i, j, k]
    return moments
