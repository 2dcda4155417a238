"""Compiled passes over a whole ARIMA series: for its scores, its smoother and a quick fit."""

import math

import numpy as np

from skng._numerics import Array, inner, kernel
from skng._numerics.arma import polynomials, stationary_moments
from skng._numerics.filters import (
    integrated,
    kalman,
    kalman_start,
    recursion,
    truncated_normal,
    used_lags,
)
from skng._numerics.optimise import newton_step

# ---- The scores of many columns of a linear predictor, in one pass through the recursion
#
# A season has dozens of harmonics. Filtering the rows again for each is slow, since every row waits
# for the one before. The recursion's derivatives are linear, so here all the columns go side by
# side.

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
    k, n = columns.shape
    p = len(ar)
    depth = max(len(ar), len(ma)) + 1
    rise = terms[1]
    fall = terms[2]
    beta = terms[3]
    alpha = terms[4]
    floor = 1 - (rise + fall) / 2 - beta
    volatility = start[1]
    ar_lags, ma_lags = used_lags(ar), used_lags(ma)
    # The changes of the latest values and shocks, in a ring, then of the mean and the log variance.
    values, shocks = np.zeros((depth, k)), np.zeros((depth, k))
    mean, variance = np.zeros(k), np.zeros(k)
    for t in range(n):
        low = latent[0, t]
        high = latent[1, t]
        sd = forecast[1, t]
        now = t % depth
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
            weight = ar[j]
            row = now - 1 - j + (depth if j >= now else 0)
            for i in range(k):
                mean[i] += weight * values[row, i]
        for j in ma_lags:
            weight = ma[j]
            row = now - 1 - j + (depth if j >= now else 0)
            for i in range(k):
                mean[i] += weight * shocks[row, i]

        # The unit shock and its hidden variance, with their slopes in the standardised ends.
        a = (low - forecast[0, t]) / sd
        b = (high - forecast[0, t]) / sd
        u = a
        u_a = 1.0
        u_b = 0.0
        left = 0.0
        left_a = 0.0
        left_b = 0.0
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
        growth_a = 2 * news * u * u_a + alpha * left_a
        growth_b = 2 * news * u * u_b + alpha * left_b
        in_a = slopes[0, t]
        in_b = slopes[1, t]
        in_sd = slopes[2, t]
        per_sd = 1 / sd
        by_jacobian = moves[2, t]
        by_scale = moves[3, t]
        is_scored = not math.isnan(in_sd)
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


# ---- Each value of an ARIMA given all the others, by de Jong's smoother

#: Expectation propagation settles to three digits within this many damped rounds.
_ROUNDS, _DAMPING = 15, 0.7
#: The variance, in shocks', that stands for a level that isn't known. More would cost digits.
_DIFFUSE = 1e7


def leave_one_out(latent: Array, scale: Array, ar: Array, ma: Array, differences: Array) -> Array:
    """Return the (mean, deviation) of each row given all the others, for normal shocks of mean 0.

    That is exact for points and gaps. Each interval is stood for by the noisy point that has its
    effect, which expectation propagation finds.
    """
    size = max(len(ar), len(ma) + 1)
    low, high = latent[:2]
    unit = float(scale[0])
    phi = np.r_[ar, np.zeros(size - len(ar))]
    theta = np.r_[1.0, ma, np.zeros(size - len(ma) - 1)]
    start = _first_covariance(phi, theta, differences)
    origin = 0.0
    if len(differences) and (low == high).any():
        origin = low[low == high][0]
    low = (low - origin) / unit
    high = (high - origin) / unit
    variances = (scale / unit) ** 2
    z = np.where(low == high, low, np.nan)
    noise = np.zeros(len(low))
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
    transition = np.eye(len(phi), k=1)
    d = len(differences)
    transition[:, 0] = phi
    covariance = np.outer(theta, theta)
    power = transition
    for _ in range(7 if d else 24):  # each doubles the run. A unit root's variance never settles.
        covariance = covariance + power @ covariance @ power.T
        power = power @ power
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
    a = np.zeros(size + 1)
    work = np.zeros((size + 1, size + 1))
    means = np.empty(n)
    columns = np.empty((n, size))
    out = np.empty((2, n))
    for t in range(n):
        means[t] = a[0]
        weight = 0.0 if np.isnan(z[t]) else 1 / (P[0, 0] + noise[t])
        error = 0.0 if np.isnan(z[t]) else z[t] - a[0]
        for i in range(size):
            columns[t, i] = P[i, 0]
            a[i] += P[i, 0] * weight * error
            for j in range(size):
                work[i, j] = P[i, j] - P[i, 0] * P[0, j] * weight
        first = a[0]
        variance = variances[min(t + 1, n - 1)]
        for i in range(size):
            a[i] = phi[i] * first + a[i + 1]
            for j in range(size):
                P[i, j] = phi[i] * (phi[j] * work[0, 0] + work[0, j + 1]) + work[i + 1, j + 1]
                P[i, j] += phi[j] * work[i + 1, 0] + variance * theta[i] * theta[j]

    r = np.zeros(size)
    N = np.zeros((size, size))
    pulled = np.empty(size)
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
        column = columns[t]
        shift = 0.0
        explained = 0.0
        for i in range(size):
            shift += column[i] * r[i]
            pulled[i] = 0.0
            for j in range(size):
                pulled[i] += N[i, j] * column[j]
            explained += column[i] * pulled[i]
        if np.isnan(z[t]):
            out[0, t] = means[t] + shift
            out[1, t] = max(column[0] - explained, 1e-12)
            continue
        weight = 1 / (column[0] + noise[t])
        score = weight * (z[t] - means[t] - shift)
        precision = weight * (1 + weight * explained)
        out[0, t] = z[t] - score / precision
        out[1, t] = max(1 / precision - noise[t], 1e-12)
        r[0] += score
        for i in range(size):
            N[i, 0] -= weight * pulled[i]
            N[0, i] -= weight * pulled[i]
        N[0, 0] += precision
    return out


# ---- A whole Gaussian ARIMA fit in one compiled call, which is quick enough to search orders with

#: A search ends once a step gains less log-likelihood than this, or after this many steps.
_TOLERANCE, _MOST_STEPS = 0.02, 25
_SCREENING_NUDGE = 1e-6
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
    a = sizes[0]
    b = sizes[0] + sizes[1]
    c = b + sizes[2]
    lags = b + sizes[2] + sizes[3]
    z = np.empty((2, len(w)))
    for t in range(len(w)):
        value = w[t]
        for j in range(len(columns)):
            value -= x[lags + j] * columns[j, t]
        z[0, t] = z[1, t] = value
    if period > _LONGEST_EXACT_PERIOD:
        # The first values only start the differences, from which the ARMA runs from rest.
        steady = np.ones(1)
        no_terms = np.zeros(5)
        d = len(differences)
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
    terms = np.empty(len(rows))
    logs = 0.0
    total = 1e-300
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

    Return the `forecast_errors` at the optimum.
    """
    k, n = len(x), len(rows)
    errors = forecast_errors(x, w, columns, sizes, period, differences)
    terms, total = _terms(errors, rows)
    slopes = np.empty((k, n))
    moved = np.empty(k)
    for _ in range(_MOST_STEPS if k else 0):
        gradient = np.zeros(k)
        curvature = np.zeros((k, k))
        for i in range(k):
            x[i] += _SCREENING_NUDGE
            near = _terms(forecast_errors(x, w, columns, sizes, period, differences), rows)[0]
            x[i] -= _SCREENING_NUDGE
            for t in range(n):
                slopes[i, t] = (near[t] - terms[t]) / _SCREENING_NUDGE
                gradient[i] -= slopes[i, t] * terms[t] * n / total
            for j in range(i + 1):
                for t in range(n):
                    curvature[i, j] += slopes[i, t] * slopes[j, t] * n / total
                curvature[j, i] = curvature[i, j]
        step = newton_step(curvature, gradient, x, low, high)[0]
        gain = 0.0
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
