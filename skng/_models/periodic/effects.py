"""The effects of covariates and of the calendar, which are taken out before the lags are used."""

from dataclasses import dataclass, replace

import numpy as np

from skng._engine.rows import Rows
from skng._models.periodic.cycles import Cycles
from skng._models.shared.calendar import CalendarEffects, Holidays
from skng._models.shared.shrinkage import Scaling, shrunken_slopes
from skng._numerics.running import carried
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
        period = cycles.week if cycles.is_weekly else cycles.day
        slopes, strengths = shrunken_slopes(z[recent], x[:, recent], period, lags)
        # A covariate that is nearly always the same has too few rows for an effect by phase.
        now = x[:: lags + 1, recent][:, ~np.isnan(z[recent])]
        strengths = strengths * ((now != np.median(now, axis=1)[:, None]).mean(axis=1) > 0.1)
        leading = np.argsort(-strengths, kind="stable")[:_MOST_IN_REGRESSIONS]
        leading = np.sort(leading[strengths[leading] > 0]) * (lags + 1)
        effects = cls(scaling, slopes, leading, CalendarEffects.none())
        return replace(effects, calendar=CalendarEffects.fit(z - slopes @ x, rows, holidays))

    def at(self, rows: Rows) -> tuple[Array, Array]:
        """Return the total effect in each row, and the leading covariates, standardised."""
        x = carried(self.scaling.apply(rows.X))
        return self.slopes @ x + self.calendar.at(rows), x[self.leading]
