"""Starting values for the dynamics: least squares on the latent series."""

import math
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import special

from skng._models.arma.components.arima import LAG_BLOCKS, Recursion
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.process import ArmaProcess
from skng._numerics import Array, arma
from skng._numerics.special import normal_logpdf
from skng.exceptions import DataError
from skng.families import SEP, Normal, Positive

#: The MA coefficients at which an ARMA(p, 1) is profiled. Optima crowd towards ±1.
_THETAS = np.tanh(np.linspace(-2.75, 2.75, 23))
_NO_MA = np.zeros(1)
#: More rows would barely move a start.
_RECENT_ROWS = 20_000
#: An ARMA(p, 1) seldom has more optima: one inside, and one near each end of the MA's range.
_MOST_STARTS = 3
#: The largest partial autocorrelations of a start. Beyond them the likelihood is too flat.
_START_LIMITS = (0.999, 0.995)


def dynamic_starts(likelihood: Likelihood, x: Array, lags: Array | None = None) -> list[Array]:
    """Complete `x` once for each optimum of least squares that could be the best.

    If the coordinates of the `lags` are known from a search, they are the only start.
    """
    model, layout = likelihood.model, likelihood.model.layout
    if model.spec.maps_scores:  # start as if G were normal, since G needs the dynamics
        usual = copy(likelihood)
        usual.model = replace(model, spec=replace(model.spec, exact_marginal=False))
        return dynamic_starts(usual, x, lags)[:1]
    p, d, q = model.spec.order
    z = _latent_values(likelihood, x)
    w = arma.differenced(_without_gaps(z), model.spec.difference_lags)
    x = x.copy()
    if lags is not None and model.spec.shock.loc is None:
        x[[i for block in LAG_BLOCKS for i in layout.indices(block)]] = lags
        return [_with_shocks(likelihood, x)]
    if model.arima.seasonal_lags or model.spec.seasonal:
        ar, ma = model.arima.with_seasons(model.at(x), np.empty(0), np.empty(0))
        w = _residuals(np.r_[np.zeros(len(ar)), w], ar, ma)[len(ar) :]
    if isinstance(model.spec.shock, Positive) and model.spec.shock.loc is not None:
        return [_above_fixed_location(likelihood, x, w)]

    # For an AR with normal shocks, least squares with an intercept is already the answer.
    has_intercept = "sd" in layout and (
        "centre" in layout or (d == model.spec.d == 1 and model.level.trend)
    )
    starts = []
    for ar, ma, mean in _least_squares(w[-_RECENT_ROWS:], p, q, has_intercept):
        start = x.copy()
        model.arima.assign_coefficients(model.at(start), ar, ma, _START_LIMITS)
        if has_intercept and not model.by_kalman:
            block, width = ("level", model.level.widths[0]) if d else ("centre", 1.0)
            start[layout[block].start] += mean * width / model.level.unit
        starts.append(_with_shocks(likelihood, start))
    if p and model.spec.linear and _is_one_sided(model, starts[0]):
        # The edge of the shocks' distribution decides the fit, and often favours weaker dependence.
        for share in (0.5, 0.0):
            start = starts[0].copy()
            start[layout["ar"]] *= share
            starts.append(_with_shocks(likelihood, start))
    return starts


def _is_one_sided(model: ArmaProcess, x: Array) -> bool:
    shock = model.shock_shape(x)
    return isinstance(shock, Positive) or (isinstance(shock, SEP) and shock.alpha < 1.1)


def _latent_values(likelihood: Likelihood, x: Array) -> Array:
    """Return z, with a typical point for each interval."""
    low, high, _ = likelihood.encode(x)
    if likelihood.intervals is None:
        return low
    edge = np.where(np.isinf(low), high, -low)
    beyond = np.exp(normal_logpdf(edge) - special.log_ndtr(edge)) + edge
    if "sd" in likelihood.model.layout:
        beyond = 0.5 * likelihood.model.level.unit
    return np.where(
        np.isinf(low), high - beyond, np.where(np.isinf(high), low + beyond, (low + high) / 2)
    )


def _without_gaps(z: Array) -> Array:
    seen = np.isfinite(z)
    if seen.all():
        return z
    if not seen.any():  # the start fits so closely that each rounded value's interval holds all z
        return np.zeros(len(z))
    rows = np.flatnonzero(seen)
    return np.interp(np.arange(rows[0], rows[-1] + 1), rows, z[rows])


def _residuals(w: Array, ar: Array, ma: Array) -> Array:
    dynamics = Recursion.of(ar, ma, 0, 1.0)
    return w - dynamics.filter(np.array([w, w]), np.ones(1), dynamics.start)[0]


def _least_squares(w: Array, p: int, q: int, intercept: bool) -> list[tuple[Array, Array, float]]:
    """Return (ar, ma, mean) at the good local minima of the conditional sum of squares."""
    thetas = _THETAS if q else _NO_MA
    size = p + 1 + intercept
    moments = arma.filtered_moments(w, p, thetas)[:size, :size].transpose(2, 0, 1)
    gram, cross = moments[:, 1:, 1:], moments[:, 1:, :1]
    solutions = np.linalg.solve(
        gram * (1 + 1e-12 * np.eye(size - 1)) + 1e-300 * np.eye(size - 1), cross
    )
    squares = moments[:, 0, 0] - (solutions * cross).sum(axis=(1, 2))
    loss = (0.5 * len(w) * np.log(np.maximum(squares, 1e-14 * moments[:, 0, 0] + 1e-300))).tolist()

    padded = [math.inf, *loss, math.inf]
    margin = 2.5 + len(w) / 500
    minima = [i for i in range(len(loss)) if padded[i] > loss[i] <= padded[i + 2]]
    minima = sorted((i for i in minima if loss[i] < min(loss) + margin), key=loss.__getitem__)
    results = []
    for i in minima[:_MOST_STARTS] or [len(loss) // 2]:
        solution = solutions[i, :, 0]
        theta = thetas[i]
        if 0 < i < len(loss) - 1 and (bend := loss[i - 1] - 2 * loss[i] + loss[i + 1]) > 0:
            shift = (loss[i - 1] - loss[i + 1]) / (2 * bend)
            other = i + (1 if shift > 0 else -1)
            solution = solution + abs(shift) * (solutions[other, :, 0] - solution)
            theta += abs(shift) * (thetas[other] - theta)
        ar = np.array(solution[:p])
        ma = np.zeros(q)
        ma[:1] = theta
        slack = 1 - ar.sum()
        results.append((ar, ma, solution[p] / slack if intercept and slack > 2e-3 else 0.0))
    if q > 1 and len(w) > 4 * (p + q) + 10:
        results.append((*_hannan_rissanen(w - results[0][2], p, q), results[0][2]))
    return results


def _hannan_rissanen(w: Array, p: int, q: int) -> tuple[Array, Array]:
    """Regress on past values and on the residuals of a long autoregression."""
    long = min(max(2 * (p + q), 12), len(w) // 4)
    shocks = _residuals(w, _least_squares(w, long, 0, False)[0][0], np.empty(0))
    first = long + q
    lagged = [w[first - k : -k] for k in range(1, p + 1)]
    lagged += [shocks[first - k : -k] for k in range(1, q + 1)]
    solution = np.linalg.lstsq(np.array(lagged).T, w[first:], rcond=None)[0]
    return solution[:p].copy(), solution[p:].copy()


def shocks_at(likelihood: Likelihood, x: Array) -> Array:
    """Return the one-step errors of z in the scored rows, whatever the shock distribution."""
    dynamics = likelihood.model.dynamics(x)
    z = _latent_values(likelihood, x)
    mean = likelihood.filter(np.array([z, z]), dynamics, np.array([dynamics.sd]))[0]
    return (z - mean)[likelihood.scored]


def _with_shocks(likelihood: Likelihood, x: Array) -> Array:
    """Start the shocks' size and shape from the residuals, with every residual possible."""
    layout = likelihood.model.layout
    shock = likelihood.model.spec.shock
    if "sd" not in layout and isinstance(shock, Normal):
        return x
    at = likelihood.model.at(x)
    innovations = likelihood.model.innovations
    at.assign("shock", shock._shock_guess(np.array([-1.0, 1.0])))
    innovations.start(at, shocks_at(likelihood, x))
    if not isinstance(shock, Positive):
        return x
    for _ in range(40):
        if math.isfinite(likelihood(x).value):
            break
        if "sd" in layout:
            x[layout["sd"]] += 0.25
        elif "centre" in layout and shock.scale is not None:
            x[layout["centre"]] -= 0.25
        else:  # move towards the normal distribution, whose edge is far away
            x[layout["shock"]] *= 0.8
    return x


def _above_fixed_location(likelihood: Likelihood, x: Array, w: Array) -> Array:
    """Start from AR coefficients that leave every shock above its fixed location."""
    model, shock = likelihood.model, likelihood.model.spec.shock
    p, _, q = model.spec.order
    now = w[p:] - shock.loc
    lagged = np.array([w[p - k : -k] for k in range(1, p + 1)]).reshape(p, len(now))
    fitted = _least_squares(w - w.mean(), p, 0, False)[0][0]
    trials = [share * fitted for share in np.linspace(1, 0, 21)]
    margins = [(now - ar @ lagged).min() / (now - ar @ lagged).std() for ar in trials]
    ar = next((ar for ar, margin in zip(trials, margins, strict=True) if margin > 0.1), None)
    ar = _widest_margin(now, lagged) if ar is None else ar
    model.arima.assign_coefficients(model.at(x), ar, np.zeros(q), _START_LIMITS)
    shocks = now - model.coefficients(x)[0] @ lagged
    if not shocks.min() > 0:
        raise DataError(
            f"No stationary model keeps every shock above loc={shock.loc:g}. Leave loc to be "
            "estimated, or fix it lower."
        )
    guess = shock.replace(loc=0.0).guess(shocks)
    for i in model.layout.indices("shock"):  # no nearer the edge than a regular model
        domain = model.layout.domains[i]
        x[i] = min(domain._coordinate(guess[model.layout.names[i]]), 0.6)
    centre, spread = model.shock_shape(x).standard_moments()
    model.at(x).assign("sd", {"sd": shocks.mean() * spread / centre})
    return x


def _widest_margin(now: Array, lagged: Array) -> Array:
    """Return the AR coefficients, within a stationary region, that maximise the least shock."""
    from scipy.optimize import linprog

    p = len(lagged)
    unit = np.abs(now).max()
    constraints = np.column_stack([lagged.T / unit, -lagged.T / unit, np.ones(len(now))])
    result = linprog(
        np.r_[np.zeros(2 * p), -1.0],
        A_ub=np.vstack([constraints, np.r_[np.ones(2 * p), 0.0]]),
        b_ub=np.r_[now / unit, 0.99],
        bounds=[(0, None)] * (2 * p) + [(None, None)],
    )
    return result.x[:p] - result.x[p : 2 * p]
