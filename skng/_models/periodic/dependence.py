"""How the errors of one forecast hang together across its steps, as a Gaussian copula."""

import numpy as np

from skng._models.periodic.regressions import Regressions
from skng._models.shared.steps import StepDependence
from skng._numerics.types import Array

#: The dependence is measured on forecasts from this many training origins, up to this step.
_ORIGINS, _STEPS = 200, 340
#: A longer cycle gets no lag here, since the cost of a step grows with the square of its lags.
_LONGEST_LAG = 200


def step_dependence(regressions: Regressions, n: int) -> StepDependence:
    """Measure how the errors of the first `n` steps hang together."""
    day = regressions.cycles.day
    lags = np.unique([1, 2, *([day, day + 1] if day <= _LONGEST_LAG else [])])
    numbers = regressions.band_numbers(np.arange(1, min(n, _STEPS) + 1))
    past = _past_scores(regressions, int(min(regressions.ends[numbers[-1]], _STEPS)))
    return StepDependence.fit(past, lags, regressions.ends[: numbers[-1] + 1])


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
