"""The Kalman filter of many structural models at once. Models are on the last axis throughout.

A state is five dynamic terms followed by one coefficient for each column of the design. Seasons
are harmonics whose coefficients follow random walks, so they need no rotation, and are filtered
just as covariates are. Variances are in units of a scale that the filter learns as it goes.
"""

import math

import numpy as np

from skng._numerics import Array, kernel

#: The dynamic terms. The first three add up to the forecast, with the design's columns.
BASE, LEVEL, AR, SLOPE, DRIFT = range(5)
TERMS, OBSERVED_TERMS = 5, 3
#: A persistence has a row for each term, and this one: how hard the level pulls the slope back.
PULL = 5
#: The rows of a member's memory of its errors: two mean squares, and the last error and the
#: length of any run of wild ones.
RECENT, USUAL, RUN, LENGTH = range(4)
MEMORIES = 4
#: The rows of a model's rule for its errors. One is wild beyond CLIP deviations. A run of PATIENCE
#: is a shift, which goes to the base if it is LASTING, and else to the level.
CLIP, RECENT_RATE, RECENT_SHARE, USUAL_RATE, PATIENCE, LASTING = range(6)
#: Heavy-tailed errors are Student's t with 6 degrees of freedom, whose cdf needs only a square
#: root. Its scale is this share of the errors' root mean square, which clipping has shrunk.
T_SCALE = 0.87
#: A change in volatility fades at this share of the rate at which it was picked up.
FADING = 0.3
#: About this share of values are wild, with a density that falls as one over the error. That is
#: the same for all models, so a wild value doesn't hand the weight to the widest.
WILD = 5e-4
#: No error is clipped until the scale rests on this many.
_SETTLED = 5
#: A lone wild error, such as a code for a missing value, counts for at most this many limits.
_LONE = 6.0


@kernel
def t_tail(t: float) -> tuple[float, float]:
    """Return the probability beyond ``|t|``, and the density, of t with 6 degrees of freedom."""
    root = 1 / math.sqrt(6 + t * t)
    s = abs(t) * root
    rest = 6 * root * root
    gap = rest / (1 + s)
    return gap * gap * gap * (8 + s * (9 + 3 * s)) / 16, 0.9375 * rest * rest * rest * root


@kernel
def move(x: Array, persistence: Array) -> None:
    """Take the dynamic terms, on the first axis of `x`, one row on."""
    for k in range(x.shape[1]):
        x[BASE, k] += x[DRIFT, k]
    for k in range(x.shape[1]):
        level, slope = x[LEVEL, k], x[SLOPE, k]
        x[LEVEL, k] = persistence[LEVEL, k] * level + slope
        x[SLOPE, k] = persistence[SLOPE, k] * slope - persistence[PULL, k] * level
    for i in (AR, DRIFT):
        for k in range(x.shape[1]):
            x[i, k] *= persistence[i, k]


@kernel
def move_back(x: Array, persistence: Array) -> None:
    """Apply the transpose of `move`."""
    for k in range(x.shape[1]):
        level, slope = x[LEVEL, k], x[SLOPE, k]
        x[SLOPE, k] = level + persistence[SLOPE, k] * slope
        x[LEVEL, k] = persistence[LEVEL, k] * level - persistence[PULL, k] * slope
        x[DRIFT, k] = x[BASE, k] + persistence[DRIFT, k] * x[DRIFT, k]
        x[AR, k] *= persistence[AR, k]


@kernel
def filter_means(
    x: Array,
    memory: Array,
    count: float,
    prior_count: float,
    rows: Array,
    steps: Array,
    loadings: Array,
    gains: Array,
    variances: Array,
    persistence: Array,
    rule: Array,
    heavy: bool,
    out: Array,
) -> None:
    """Move the means `x` and the `memory` of one transform over some rows, after `count` values.

    `x`, `memory` and `variances` come in pairs: the filter's own, and those of a forecast that
    was made `steps` rows earlier and has seen nothing since.

    `rows` holds each row's lower end, its upper end, and the variance that rounding adds. Equal
    ends are a point, and NaN is a gap. For both of the pair, `out` gets each row's mean,
    deviation and likelihood.
    """
    _, r, K = x.shape
    error, hidden = np.empty(K), np.empty(K)
    one_step = x[0]
    for t in range(len(steps)):
        low, high = rows[0, t], rows[1, t]
        if steps[t] == 0:
            _copy(x[0], x[1])
            _copy(memory[0], memory[1])
        for which in range(1, -1, -1):
            mean = out[which, 0, t]
            deviation = out[which, 1, t]
            likelihood = out[which, 2, t]
            _expect(x[which], loadings[t], mean)
            _spread(memory[which], rule, variances[which, t], rows[2, t], deviation)
            if low == high:
                _meet_point(low, mean, deviation, heavy, error, likelihood)
                hidden.fill(0.0)
            elif low < high:
                _meet_interval(low, high, mean, deviation, error, hidden, likelihood)
            else:
                likelihood.fill(1.0)
        if low <= high:
            if count:
                f = variances[0, t]
                deviation = out[0, 1, t]
                _learn_scale(
                    one_step, memory[0], count, prior_count, rule, f, deviation, hidden, error
                )
            for i in range(r):
                for k in range(K):
                    one_step[i, k] += gains[t, i, k] * error[k]
            count += 1
        move(one_step, persistence)
        move(x[1], persistence)
        for k in range(K):
            change = memory[1, RECENT, k] - memory[1, USUAL, k]
            memory[1, RECENT, k] -= FADING * rule[RECENT_RATE, k] * change


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]


@kernel
def _expect(x: Array, z: Array, mean: Array) -> None:
    mean.fill(0.0)
    for i in range(len(z)):
        zi = z[i]
        if zi != 0:
            for k in range(len(mean)):
                mean[k] += zi * x[i, k]


@kernel
def _spread(memory: Array, rule: Array, f: Array, floor: float, deviation: Array) -> None:
    for k in range(len(f)):
        usual = memory[USUAL, k]
        scale = usual + rule[RECENT_SHARE, k] * (memory[RECENT, k] - usual)
        deviation[k] = math.sqrt(max(scale * f[k], floor))


@kernel
def _meet_point(
    z: float, mean: Array, deviation: Array, heavy: bool, error: Array, density: Array
) -> None:
    for k in range(len(mean)):
        error[k] = z - mean[k]
    if heavy:
        for k in range(len(mean)):
            sharpness = 1 / (T_SCALE * deviation[k])
            t = error[k] * sharpness
            density[k] = (t_tail(t)[1] + WILD / (1 + abs(t))) * sharpness
    else:
        for k in range(len(mean)):
            t = error[k] / deviation[k]
            density[k] = math.exp(-t * t / 2) / (math.sqrt(2 * math.pi) * deviation[k])


@kernel
def _meet_interval(
    low: float,
    high: float,
    mean: Array,
    deviation: Array,
    error: Array,
    hidden: Array,
    mass: Array,
) -> None:
    """Find the interval's probability, the mean error within it, and the variance about that."""
    uniform = (high - low) ** 2 / 12
    for k in range(len(mean)):
        scale = T_SCALE * deviation[k]
        a = max((low - mean[k]) / scale, -1e30)
        b = min((high - mean[k]) / scale, 1e30)
        tail_a, density_a = t_tail(a)
        tail_b, density_b = t_tail(b)
        p = max(1 - tail_a - tail_b if a * b < 0 else abs(tail_a - tail_b), 1e-300)
        inside = ((6 + a * a) * density_a - (6 + b * b) * density_b) / (5 * p)
        inside = min(max(inside, a), b)
        square = 1.5 + (a * (6 + a * a) * density_a - b * (6 + b * b) * density_b) / (4 * p)
        error[k] = scale * inside
        # As a share of t's whole variance, so that a row that tells nothing leaves the scale be.
        hidden[k] = min(max(square - inside * inside, 0.0) / 1.5 * deviation[k] ** 2, uniform)
        mass[k] = p + WILD * min((b - a) / (1 + min(abs(a), abs(b))), 1.0)


@kernel
def _learn_scale(
    x: Array,
    memory: Array,
    count: float,
    prior_count: float,
    rule: Array,
    f: Array,
    deviation: Array,
    hidden: Array,
    error: Array,
) -> None:
    """Clip wild errors, move the level where they have become a shift, and average their squares.

    A run starts with a wild error, and lasts while the errors stay at least half as large.
    """
    K = len(error)
    for k in range(K):
        e = error[k]
        run = memory[RUN, k]
        limit = rule[CLIP, k] * deviation[k] if count > _SETTLED else math.inf
        square = e * e
        if run or abs(e) > limit:
            goes_on = e * run > 0.5 * run * run
            memory[LENGTH, k] = memory[LENGTH, k] + 1 if goes_on else 1.0
            memory[RUN, k] = e if goes_on or abs(e) > limit else 0.0
            if goes_on and memory[LENGTH, k] >= rule[PATIENCE, k]:
                shift = math.copysign(min(abs(e), abs(run)), e)
                x[BASE if rule[LASTING, k] else LEVEL, k] += shift
                e = e - shift
                memory[RUN, k] = 0.0
            error[k] = min(max(e, -limit), limit)
            # A wild error counts for its size times the limit: more than if it were clipped.
            size = abs(error[k]) if goes_on else abs(e) if run else min(abs(e), _LONE * limit)
            square = abs(error[k]) * size
        hidden[k] += square
    for k in range(K):
        hidden[k] /= f[k]
    even = 1 / (count + prior_count)
    for k in range(K):
        memory[RECENT, k] += max(even, rule[RECENT_RATE, k]) * (hidden[k] - memory[RECENT, k])
    for k in range(K):
        memory[USUAL, k] += max(even, rule[USUAL_RATE, k]) * (hidden[k] - memory[USUAL, k])


# ---- The recursions of the structural models' covariances. See `kernels` for the state
#
# They do not depend on y, so they run once for all transforms, and for series with the same gaps.
# A covariance matrix is kept whole for the dynamic terms, and as an upper triangle elsewhere.


@kernel
def filter_covariances(
    P: Array,
    loadings: Array,
    seen: Array,
    extra_variance: Array,
    persistence: Array,
    shocks: Array,
    noise: Array,
    gains: Array,
    variances: Array,
) -> None:
    """Move `P` over some rows, and fill in each row's gains and forecast variances.

    `extra_variance` is what each row adds to the variance of the noise.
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
            f[k] = noise[k] + extra_variance[t]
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
    z = np.zeros((r, K))
    added = noise.copy()
    row = np.empty(K)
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
    N = np.zeros((r, r, K))
    pulled = np.empty((r, K))
    column = np.empty((TERMS, K))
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
                    from_row = zi * zj * (1 / variances[t, k] + out[t, k])
                    N[i, j, k] += from_row - zi * pulled[j, k] - zj * pulled[i, k]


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
