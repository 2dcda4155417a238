"""The effects of covariates and of the calendar, which are taken out before the lags are used."""

from dataclasses import dataclass, replace

import numpy as np

from skng._core.calendar import CalendarEffects, Holidays
from skng._core.covariates import Scaling, lag_basis, smooth_lags
from skng._core.periodic.cycles import Cycles
from skng._core.rows import Rows
from skng._numerics.running import carried, fallback, running_mean
from skng._numerics.types import Array

#: The strongest covariates also enter each regression, where each costs nine features.
_MOST_IN_REGRESSIONS = 4


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects on z that are the same at every step and phase."""

    scaling: Scaling
    #: The effect of each standardised column of X.
    slopes: Array
    #: The columns whose effects the regressions refine.
    leading: Array
    calendar: CalendarEffects

    @classmethod
    def fit(
        cls, z: Array, rows: Rows, n: int, cycles: Cycles, lags: int, holidays: Holidays | None
    ) -> "Effects":
        """Estimate the covariates' effects on the last `n` rows, then the calendar's on all."""
        recent = slice(-n, None)
        scaling = Scaling.of(rows.X[:, recent][:, ~np.isnan(z[recent])])
        x = scaling.apply(rows.X)
        slopes, strengths = _slopes(z[recent], x[:, recent], cycles, lags)
        leading = np.argsort(-strengths, kind="stable")[:_MOST_IN_REGRESSIONS]
        leading = np.sort(leading[strengths[leading] > 0]) * (lags + 1)
        effects = cls(scaling, slopes, leading, CalendarEffects.none())
        return replace(effects, calendar=CalendarEffects.fit(z - slopes @ x, rows, holidays))

    def at(self, rows: Rows) -> tuple[Array, Array]:
        """Return the total effect in each row, and the leading covariates, standardised."""
        x = carried(self.scaling.apply(rows.X))
        return self.slopes @ x + self.calendar.at(rows), x[self.leading]


def _slopes(z: Array, x: Array, cycles: Cycles, lags: int) -> tuple[Array, Array]:
    """Return the shrunken effect of each column, and how much each covariate explains.

    Only departures from the usual value at that time of the week are compared, so that a trend or
    a season which a covariate shares with z isn't taken for its effect.
    """
    if not len(x):
        return np.empty(0), np.empty(0)
    values = np.vstack([smooth_lags(x, lags), z])
    values[:, np.isnan(values).any(axis=0)] = np.nan
    seen = ~np.isnan(values[-1])
    period = cycles.week if cycles.is_weekly else cycles.day
    n = max(4, -(-24 // period), 2 * lags // period)
    before = running_mean(values, n + 1, period)
    after = running_mean(values[:, ::-1], n + 1, period)[:, ::-1]
    departures = fallback(values - (before + after) / 2, 0)[:, seen]
    design, target = departures[:-1], departures[-1]
    gram, moment, total = design @ design.T, design @ target, target @ target / len(target) + 1e-20

    # Each covariate's prior variance is learnt, so that useless ones fall away (Tipping, 2001).
    blocks = len(design) // (lags + 1)
    variances, noise = np.full(blocks, total), total
    for _ in range(12):
        precisions = np.repeat(1 / variances, lags + 1)
        covariance = np.linalg.inv(gram / noise + np.diag(precisions))
        weights = covariance @ moment / noise
        errors = target - weights @ design
        used = (1 - precisions * np.diag(covariance)).reshape(blocks, -1).sum(axis=1)
        squares = (weights**2).reshape(blocks, -1).sum(axis=1)
        variances = np.minimum((squares + 2e-4 * total) / (used + 0.2), 4 * total)
        # Errors that persist hold less evidence than their number suggests.
        spread = errors @ errors + 1e-9 * total * len(errors)
        persistence = np.clip(errors[1:] @ errors[:-1] / spread, 0, 0.9)
        noise = spread / max(len(errors) - used.sum(), 1) * (1 + persistence) / (1 - persistence)
    parts = (weights[:, None] * design).reshape(blocks, lags + 1, -1).sum(axis=1)
    # A covariate that is nearly always the same has too few rows for an effect by phase.
    now = x[:: lags + 1, seen]
    is_varied = (now != np.median(now, axis=1)[:, None]).mean(axis=1) > 0.1
    slopes = (weights.reshape(blocks, -1) @ lag_basis(lags).T).ravel()
    return slopes, (parts**2).mean(axis=1) * is_varied
