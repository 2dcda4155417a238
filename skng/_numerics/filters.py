"""The two compiled filters, which turn latent observations into one-step means and deviations.

An observation is an interval ``latent[0, t] .. latent[1, t]`` of z: a point if the ends are equal,
and a gap if they are NaN. `scale` holds the shocks' standard deviation, by row or once for all.
Both filters return an array of (mean, standard deviation) by row, and move `state` in place.
"""

import math

import numpy as np

from skng._numerics import Array, inner, kernel
from skng._numerics.arma import product, psi_weights

#: How many shocks of a gap keep their own scale in the recursion's variance.
_RECENT_SHOCKS = 48
#: An unknown path with a smaller square in some row is only a rounding error there.
_KNOWN = 1e-12


@inner
def truncated_normal(a: float, b: float) -> tuple[float, float]:
    """Return the mean and variance of a standard normal known to lie in ``a .. b``."""
    sign = 1.0
    if a + b > 0:  # the lower tail has the digits
        a, b, sign = -b, -a, -1.0
    if b - a < 1e-4:
        return sign * (a + b) / 2, 0.0
    if b < -35:
        return sign * max(b + 1 / b, (a + b) / 2), 0.0
    mass = math.erfc(-b / math.sqrt(2))
    at_b = math.exp(-b * b / 2)
    first = -at_b
    second = -b * at_b if at_b > 0 else 0.0
    if a > -38:
        at_a = math.exp(-a * a / 2)
        mass -= math.erfc(-a / math.sqrt(2))
        first = first + at_a
        second = second + a * at_a
    mass *= math.sqrt(math.pi / 2)
    mean = first / mass
    return sign * mean, min(max(1 + second / mass - mean * mean, 0.0), 1.0)


@inner
def _typical(low: float, high: float) -> float:
    return high if low == -np.inf else low if high == np.inf else (low + high) / 2


@inner
def _first_value(latent: Array) -> float:
    for t in range(latent.shape[1]):
        if not math.isnan(latent[0, t]):
            return _typical(latent[0, t], latent[1, t])
    return 0.0


@inner
def used_lags(coefficients: Array) -> Array:
    """Return the places of the coefficients that aren't 0."""
    lags = np.empty(len(coefficients), np.int64)
    count = 0
    for j in range(len(coefficients)):
        if coefficients[j] != 0:
            lags[count] = j
            count += 1
    return lags[:count]


@kernel
def kalman_start(covariance: Array, psi: Array, differences: Array, variance: float) -> Array:
    """Return the Kalman state before any data, from the stationary part's moments.

    The state is z and its forecasts from the infinite past. It is stored flat: the number of
    starting values still unknown, the mean, the covariance matrix, and a basis of the paths that
    the `differences` remove, along which nothing is known.
    """
    r, d = len(psi), len(differences)
    state = np.zeros(1 + r + r * r + r * d)
    state[0], matrix, basis = d, state[1 + r :], state[1 + r + r * r :]
    for apart in range(r):
        total = covariance[apart]
        for i in range(r - apart):
            matrix[i * r + i + apart] = matrix[(i + apart) * r + i] = variance * total
            total -= psi[i] * psi[i + apart]
    lags = used_lags(differences)
    for down, across in ((r, 1), (1, r)):  # sum the rows, and then the columns
        for i in range(r):
            for lag in lags:
                for j in range(r if lag < i else 0):
                    matrix[i * down + j * across] += (
                        differences[lag] * matrix[(i - 1 - lag) * down + j * across]
                    )
    for j in range(d):
        basis[j * r + j] = 1.0
        for i in range(d, r):
            for lag in lags:
                basis[j * r + i] += differences[lag] * basis[j * r + i - 1 - lag]
    return state


@kernel
def integrated(ar: Array, ma: Array, differences: Array, size: int) -> tuple[Array, Array]:
    """Return the filter's AR coefficients and psi weights, with the differences multiplied in."""
    ar = product(ar, differences, 1)
    return ar, psi_weights(ar, ma, size)


@inner
def _learn_start(z: float, ar: Array, mean: Array, matrix: Array, basis: Array) -> bool:
    """Move the unknown paths on a step, and say whether the value `z` pins one of them down.

    If it does, it is taken in by Koopman's exact diffuse update.
    """
    r = len(mean)
    size = 0.0
    for first in range(0, len(basis), r):
        newest = 0.0
        for j in range(len(ar)):
            newest += ar[j] * basis[first + r - 1 - j]
        for i in range(first, first + r - 1):
            basis[i] = basis[i + 1]
        basis[first + r - 1] = newest
        size += basis[first] * basis[first]
    if math.isnan(z) or size < _KNOWN:
        return False
    gain = np.zeros(r)
    column = matrix[:r].copy()
    error = z - mean[0]
    for first in range(0, len(basis), r):
        for i in range(r):
            gain[i] += basis[first + i] * basis[first] / size
    for first in range(0, len(basis), r):
        for i in range(r - 1, -1, -1):
            basis[first + i] -= gain[i] * basis[first]
    for i in range(r):
        mean[i] += gain[i] * error
        for j in range(r):
            matrix[i * r + j] += gain[i] * (gain[j] * column[0] - column[j]) - column[i] * gain[j]
    return True


@kernel
def starting_rows(seen: Array, differences: Array) -> Array:
    """Say which rows go to fix the values from which the `differences` are summed."""
    r = len(differences)
    starts = np.zeros(len(seen), np.bool_)
    basis = np.eye(r).ravel()
    left = r
    mean = np.zeros(r)
    matrix = np.zeros(r * r)
    for t in range(len(seen)):
        if not left:
            break
        starts[t] = _learn_start(0.0 if seen[t] else np.nan, differences, mean, matrix, basis)
        left -= starts[t]
    return starts


@kernel
def kalman(latent: Array, scale: Array, ar: Array, psi: Array, state: Array) -> Array:
    """Filter normal shocks: exactly for points and gaps, by matching moments for intervals."""
    n = latent.shape[1]
    r = len(psi)
    p = len(ar)
    out = np.empty((2, n))
    work = np.empty(r)
    mean = state[1 : 1 + r]
    matrix = state[1 + r : 1 + r + r * r]
    basis = state[1 + r + r * r :]
    if len(basis) and state[0] * r == len(basis):
        for i in range(r):
            mean[i] = _first_value(latent)
    settled = False
    for t in range(n):
        low = latent[0, t]
        high = latent[1, t]
        sd = scale[t if len(scale) > 1 else 0]
        newest = 0.0
        for j in range(p):
            newest += ar[j] * mean[r - 1 - j]
        forecast = mean[1] if r > 1 else newest
        if settled and low == high:  # the past is known, so the gain is psi
            shock = low - forecast
            for i in range(r - 1):
                mean[i] = mean[i + 1] + psi[i] * shock
            mean[r - 1] = newest + psi[r - 1] * shock
            out[0, t], out[1, t] = forecast, sd
            continue

        for i in range(r):
            total = 0.0
            for j in range(p):
                total += ar[j] * matrix[(r - 1 - j) * r + i]
            work[i] = total
        corner = 0.0
        for j in range(p):
            corner += ar[j] * work[r - 1 - j]
        for i in range(r - 1):
            mean[i] = mean[i + 1]
            for j in range(r - 1):
                matrix[i * r + j] = matrix[(i + 1) * r + j + 1] + sd * sd * psi[i] * psi[j]
        for i in range(r - 1):
            edge = work[i + 1] + sd * sd * psi[i] * psi[r - 1]
            matrix[i * r + r - 1] = matrix[(r - 1) * r + i] = edge
        mean[r - 1] = newest
        matrix[r * r - 1] = corner + sd * sd * psi[r - 1] * psi[r - 1]

        spread = math.sqrt(max(matrix[0], sd * sd))
        out[0, t], out[1, t] = forecast, spread
        settled = False
        if state[0] and _learn_start(_typical(low, high), ar, mean, matrix, basis):
            state[0] -= 1
            continue
        if math.isnan(low):
            continue
        shock = (low - forecast) / spread
        left = 0.0
        if low != high:
            shock, left = truncated_normal(shock, (high - forecast) / spread)
        for i in range(r):
            work[i] = matrix[i] / spread
        trace = 0.0
        for i in range(r):
            mean[i] += work[i] * shock
            for j in range(r):
                matrix[i * r + j] -= (1 - left) * work[i] * work[j]
            trace += matrix[i * r + i]
        settled = trace < 1e-13 * sd * sd and not state[0]
    return out


@kernel
def recursion(
    latent: Array, scale: Array, ar: Array, ma: Array, terms: Array, d: int, state: Array
) -> Array:
    """Filter any shocks, conditional on the first ``len(ar)`` values.

    `terms` holds the constant, then GARCH's weights of a rise, a fall, the last variance and a
    hidden shock. The state holds the number of rows conditioned on, the next variance relative to
    `scale`, and the latest values and shocks. A count of -1 conditions on none, and starts from
    rest.
    """
    n = latent.shape[1]
    p = len(ar)
    q = len(ma)
    constant = terms[0]
    rise = terms[1]
    fall = terms[2]
    beta = terms[3]
    alpha = terms[4]
    floor = 1 - (rise + fall) / 2 - beta
    out = np.empty((2, n))
    z = np.empty(p + n)
    shocks = np.empty(q + n)
    seen, volatility = state[0], state[1]
    before = _first_value(latent) if seen <= 0 and d else 0.0
    for j in range(p):
        z[j] = state[2 + j] if seen > 0 else before
    for j in range(q):
        shocks[j] = state[2 + p + j]
    ar_lags, ma_lags = used_lags(ar), used_lags(ma)
    psi, recent = np.empty(0), np.empty(_RECENT_SHOCKS)
    gap, distant = 0, 0.0
    for t in range(n):
        low = latent[0, t]
        high = latent[1, t]
        base = scale[t if len(scale) > 1 else 0]
        forecast = constant
        for j in ar_lags:
            forecast += ar[j] * z[p + t - 1 - j]
        for j in ma_lags:
            forecast += ma[j] * shocks[q + t - 1 - j]
        spread = sd = base * math.sqrt(volatility) if alpha else base
        if gap:  # the error also holds the shocks that the gap hid
            if gap >= len(psi):
                psi = psi_weights(ar, ma, 2 * gap + 8)
            distant += psi[gap] * psi[gap] if gap > _RECENT_SHOCKS else 0.0
            variance = sd * sd * (1 + distant)
            for j in range(1, min(gap, _RECENT_SHOCKS) + 1):
                variance += psi[j] * psi[j] * recent[(gap - j) % _RECENT_SHOCKS]
            spread = math.sqrt(variance)
        out[0, t], out[1, t] = forecast, spread

        if seen < 0 and not math.isnan(low):
            seen = p
        if seen < p:
            missing = math.isnan(low)
            z[p + t] = forecast if missing else _typical(low, high)
            shocks[q + t] = 0.0
            seen += 1 if seen > 0 or not missing else 0
            continue
        if math.isnan(low):
            z[p + t] = forecast
            shock = 0.0
            hidden = sd * sd
            recent[gap % _RECENT_SHOCKS] = hidden
            gap += 1
        else:
            z[p + t], hidden = low, 0.0
            if low != high:
                inside, left = truncated_normal(
                    (low - forecast) / spread, (high - forecast) / spread
                )
                z[p + t] = forecast + spread * inside
                hidden = sd * sd * left
            shock = z[p + t] - forecast
            if gap:  # share the error among those shocks, and revise the values in the gap
                count = min(gap, _RECENT_SHOCKS)
                total = spread * spread - sd * sd * distant
                for j in range(1, count + 1):
                    revision = shock * psi[j] * recent[(gap - j) % _RECENT_SHOCKS] / total
                    shocks[q + t - j] = revision
                    for k in range(j):
                        z[p + t - j + k] += psi[k] * revision
                shock = shock * sd * sd / total
                hidden = hidden + sd * sd * (1 - sd * sd / total)
                gap, distant = 0, 0.0
        shocks[q + t] = shock
        if alpha:
            news = (fall if shock < 0 else rise) * shock * shock + alpha * hidden
            volatility = floor + news / (base * base) + beta * volatility
    state[0], state[1] = seen, volatility
    for j in range(p):
        state[2 + j] = z[n + j]
    for j in range(q):
        state[2 + p + j] = shocks[n + j]
    return out


@kernel
def term_changes(
    before: Array, forecast: Array, after: Array, moved: Array, slopes: Array, out: Array
) -> None:
    """Write the first-order change of each log-likelihood term when a parameter is nudged.

    The nudge turns the latent rows `before` into `after`, and the filter's `forecast` into
    `moved`. `slopes` holds each term's derivatives in the standardised ends of its interval and in
    the log deviation; the last is NaN for a row that isn't scored.
    """
    for t in range(len(out)):
        if math.isnan(slopes[2, t]):
            out[t] = 0.0
            continue
        old, new = 1 / forecast[1, t], 1 / moved[1, t]
        change = after[2, t] - before[2, t] + slopes[2, t] * (moved[1, t] - forecast[1, t]) * old
        for end in range(2):
            if slopes[end, t] != 0:
                shift = (after[end, t] - moved[0, t]) * new - (
                    before[end, t] - forecast[0, t]
                ) * old
                change += slopes[end, t] * shift
        out[t] = change


@kernel
def garch_deviations(shocks: Array, first: float, terms: Array, cap: float) -> Array:
    """Return the relative deviation of each unit shock, for paths laid out (path, time)."""
    out = np.empty(shocks.shape)
    rise = terms[1]
    fall = terms[2]
    beta = terms[3]
    floor = 1 - (rise + fall) / 2 - beta
    for path in range(shocks.shape[0]):
        variance = first
        for t in range(shocks.shape[1]):
            out[path, t] = math.sqrt(variance)
            alpha = fall if shocks[path, t] < 0 else rise
            variance = floor + (alpha * min(shocks[path, t] ** 2, cap) + beta) * variance
    return out
