"""A whole Gaussian ARIMA fit in one compiled call, which is quick enough to search orders with."""

import math

import numpy as np

from skng._numerics.arma import polynomials, stationary_moments
from skng._numerics.filters import integrated, kalman, kalman_start, recursion
from skng._numerics.jit import inner, kernel
from skng._numerics.optimise import newton_step
from skng._numerics.types import Array

#: A search ends once a step gains less log-likelihood than this, or after this many steps.
_TOLERANCE, _MOST_STEPS = 0.02, 25
_NUDGE = 1e-6
#: The exact filter's work grows with the square of the period. Beyond this one, the likelihood is
#: conditional on the first values.
_LONGEST_EXACT_PERIOD = 24


@inner
def forecast_errors(
    x: Array, w: Array, columns: Array, sizes: Array, period: int, differences: Array
) -> Array:
    """Return the (standardised error, deviation) of each one-step forecast, for unit shocks.

    `x` holds the atanh of the AR, MA, seasonal AR and seasonal MA partial autocorrelations, in
    blocks of these `sizes`, and then the slopes of the `columns`.
    """
    a, b = sizes[0], sizes[0] + sizes[1]
    c, lags = b + sizes[2], b + sizes[2] + sizes[3]
    z = np.empty((2, len(w)))
    for t in range(len(w)):
        value = w[t]
        for j in range(len(columns)):
            value -= x[lags + j] * columns[j, t]
        z[0, t] = z[1, t] = value
    if period > _LONGEST_EXACT_PERIOD:
        # The first values only start the differences, from which the ARMA runs from rest.
        steady, no_terms, d = np.ones(1), np.zeros(5), len(differences)
        naive = recursion(z, steady, differences, np.empty(0), no_terms, d, np.zeros(2 + d))
        for t in range(len(w)):
            z[0, t] = z[1, t] = z[0, t] - naive[0, t] if t >= d else 0.0
        ar, ma = polynomials(x[:a], x[a:b], x[b:c], x[c:lags], period)
        state = np.zeros(2 + len(ar) + len(ma))
        state[0] = -1.0
        out = recursion(z, steady, ar, ma, no_terms, 0, state)
    else:
        ar, ma, covariance, psi = stationary_moments(
            x[:a], x[a:b], x[b:c], x[c:lags], period, len(differences)
        )
        state = kalman_start(covariance, psi, differences, 1.0)
        ar, psi = integrated(ar, ma, differences, len(psi))
        out = kalman(z, np.ones(1), ar, psi, state)
    for t in range(len(w)):
        out[0, t] = (z[0, t] - out[0, t]) / out[1, t]
    return out


@inner
def _terms(errors: Array, rows: Array) -> tuple[Array, float]:
    """Return terms whose sum of squares falls as the likelihood rises, and that sum."""
    terms, logs, total = np.empty(len(rows)), 0.0, 1e-300
    for t in rows:
        logs += math.log(errors[1, t]) if errors[1, t] != 1 else 0.0
    size = math.exp(logs / len(rows))
    for i in range(len(rows)):
        terms[i] = errors[0, rows[i]] * size
        total += terms[i] * terms[i]
    return terms, total


@kernel
def least_squares(
    x: Array,
    low: Array,
    high: Array,
    rows: Array,
    w: Array,
    columns: Array,
    sizes: Array,
    period: int,
    differences: Array,
) -> Array:
    """Maximise the likelihood of some `rows` by Gauss-Newton steps, moving `x` in place.

    Return the `forecast_errors` at the top.
    """
    k, n = len(x), len(rows)
    errors = forecast_errors(x, w, columns, sizes, period, differences)
    terms, total = _terms(errors, rows)
    slopes, moved = np.empty((k, n)), np.empty(k)
    for _ in range(_MOST_STEPS if k else 0):
        gradient, curvature = np.zeros(k), np.zeros((k, k))
        for i in range(k):
            x[i] += _NUDGE
            near = _terms(forecast_errors(x, w, columns, sizes, period, differences), rows)[0]
            x[i] -= _NUDGE
            for t in range(n):
                slopes[i, t] = (near[t] - terms[t]) / _NUDGE
                gradient[i] -= slopes[i, t] * terms[t] * n / total
            for j in range(i + 1):
                for t in range(n):
                    curvature[i, j] += slopes[i, t] * slopes[j, t] * n / total
                curvature[j, i] = curvature[i, j]
        step, gain = newton_step(curvature, gradient, x, low, high)[0], 0.0
        for halving in range(6):
            for i in range(k):
                moved[i] = min(max(x[i] + step[i] / 2**halving, low[i]), high[i])
            tried = forecast_errors(moved, w, columns, sizes, period, differences)
            near, smaller = _terms(tried, rows)
            if smaller < total:
                gain = n / 2 * math.log(total / smaller)
                errors, terms, total = tried, near, smaller
                for i in range(k):
                    x[i] = moved[i]
                break
        if gain < _TOLERANCE:
            break
    return errors
