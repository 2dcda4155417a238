"""How the errors of one forecast hang together across its steps, as a Gaussian copula."""

import numpy as np

from skng._models.periodic.regressions import Regressions
from skng._numerics.types import Array

#: The dependence is measured on forecasts from this many training origins, up to this step.
_ORIGINS, _STEPS = 200, 340
#: A longer cycle gets no lag here, since the cost of a step grows with the square of its lags.
_LONGEST_LAG = 200


def correlate(regressions: Regressions, scores: Array) -> Array:
    """Turn independent normal scores, laid out (path, step), into dependent ones.

    Each step's score is regressed on the last two, on those a cycle back and on the mean of all
    before it. Its variance is tracked exactly, so every score stays standard normal.
    """
    day = regressions.cycles.day
    lags = np.unique([1, 2, *([day, day + 1] if day <= _LONGEST_LAG else [])])
    weights = _weights(regressions, lags, min(scores.shape[1], _STEPS))
    # The state is a ring of the latest scores, and then the mean of all so far.
    size = int(lags[-1])
    state, covariance = np.zeros((size + 1, len(scores))), np.zeros((size + 1, size + 1))
    result = np.empty(scores.shape[::-1])
    for k, fresh in enumerate(scores.T):
        places, own = np.r_[(k - lags) % size, size], weights[min(k, len(weights) - 1)]
        with_state = own[:-1] @ covariance[places]
        total = np.sqrt(own[:-1] @ with_state[places] + own[-1] ** 2)
        result[k] = (own[:-1] @ state[places] + own[-1] * fresh) / total

        slot, share = k % size, 1 / (k + 1)
        state[slot] = result[k]
        covariance[slot] = covariance[:, slot] = with_state / total
        covariance[slot, slot] = 1.0
        state[size] += share * (state[slot] - state[size])
        covariance[size] += share * (covariance[slot] - covariance[size])
        covariance[:, size] += share * (covariance[:, slot] - covariance[:, size])
    return result.T


def _weights(regressions: Regressions, lags: Array, n: int) -> Array:
    """Return each step's weights on the lags, on the mean so far and on a fresh score."""
    numbers = regressions.band_numbers(np.arange(1, n + 1))
    past = _past_scores(regressions, int(min(regressions.ends[numbers[-1]], _STEPS)))
    known = np.nan_to_num(past)
    padded = np.pad(known, ((lags[-1], 0), (0, 0)))
    means = (known.cumsum(axis=0) - known) / np.maximum(np.arange(len(past)), 1)[:, None]
    design = np.array([*(padded[lags[-1] - lag : -lag] for lag in lags), means])
    weights = np.zeros((numbers[-1] + 1, len(design) + 1))
    for number, own in enumerate(weights):
        band = slice(regressions.starts[number] - 1, regressions.ends[number])
        seen = ~np.isnan(past[band])
        x, y = design[:, band][:, seen], past[band][seen]
        own[:-1] = np.linalg.solve(x @ x.T + np.eye(len(x)), x @ y)
        own[-1] = np.sqrt((np.sum((y - own[:-1] @ x) ** 2) + 0.1) / (len(y) + 0.1))
    return weights[numbers]


def _past_scores(regressions: Regressions, n: int) -> Array:
    """Return the normal scores of past errors, as (step, origin), with NaN where there is none."""
    z, rng = regressions.training.observed, np.random.default_rng(0)
    seen = np.flatnonzero(~np.isnan(z))[:-1]
    origins = rng.permutation(seen[min(regressions.cycles.day, len(seen) // 2) :])[:_ORIGINS]
    steps = np.arange(1, n + 1)[:, None] + np.zeros_like(origins)
    targets = origins + steps
    is_known = (targets < len(z)) & ~np.isnan(z[np.minimum(targets, len(z) - 1)])
    scores = np.full(steps.shape, np.nan)
    if is_known.any():
        forecasts = regressions.forecast(regressions.training, targets[is_known], steps[is_known])
        scores[is_known] = np.clip(forecasts.to_normal(z[targets[is_known]]), -4, 4)
    return scores
