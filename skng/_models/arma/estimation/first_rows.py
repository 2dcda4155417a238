"""The likelihood of the rows that a fit conditions on.

With it, every model's likelihood covers all the observed rows. Criteria then compare across orders
and differences, and a change of units moves them all alike.
"""

import numpy as np

from skng._models.arma.fit import Fit
from skng._numerics.filters import starting_rows
from skng._numerics.normal import normal_log_mass, normal_logpdf


def unscored_loglik(fit: Fit) -> float:
    """Score the first rows, and those just after a gap, by a normal forecast of z.

    A row from which differences are summed has no forecast, so it gets z's own mean and spread.
    """
    model, rows = fit.model, fit.training
    seen = ~np.isnan(rows.usable())
    scored = model.scored(seen)
    if not (wanted := fit.in_likelihood(rows) & ~scored).any():
        return 0.0
    design, dynamics = model.level.design(rows), model.dynamics(fit.x)
    z, scale = fit.encode(rows, design), fit.scale(design, dynamics)
    forecast = dynamics.filter(z, scale, dynamics.start.copy())
    if not (model.by_kalman or model.arima.seasonal_lags):  # the recursion has yet to start
        n, exact = int(scored.argmax()), model.arima.kalman(model.at(fit.x), dynamics.sd)
        level = fit.shock_drift(n)
        forecast[:, :n] = exact.filter(z[:2, :n] - level, scale[:n], exact.start.copy())
        forecast[0, :n] += level
    if model.spec.d:
        ends = z[:2][np.isfinite(z[:2])]
        starts = starting_rows(seen, model.arima.differences)
        forecast[:, starts] = [[ends.mean()], [max(ends.std(), dynamics.sd)]]
    (low, high, log_jacobian), (mean, sd) = z[:, wanted], forecast[:, wanted]
    low, high = (low - mean) / sd, (high - mean) / sd
    density = normal_logpdf(low) - np.log(sd) + log_jacobian
    return float(np.where(low == high, density, normal_log_mass(low, high)).sum())
