"""The effects of covariates and of the calendar, which are taken out before the lags are used."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._models.periodic.cycles import Cycles
from skng._models.shared.calendar import CalendarEffects, Holidays
from skng._models.shared.shrinkage import Scaling, shrunken_slopes
from skng._numerics.running import carried
from skng._numerics.types import Array

#: The strongest covariates also enter each regression, where each costs nine features.
_MOST_IN_REGRESSIONS = 4
#: An effect may bend at these standardised values, as demand does in both cold and heat. That
#: takes this many different values, and so many columns may do it.
_KNOTS, _FEWEST_TO_BEND, _MOST_CURVED = np.array([-1.2, -0.5, 0.0, 0.5, 1.2]), 30, 8


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects on z that are the same at every step and phase."""

    scaling: Scaling
    #: The effect of each standardised column of X.
    slopes: Array
    #: The columns whose effects the regressions refine.
    leading: Array
    calendar: CalendarEffects
    #: The columns whose effects bend, and how much steeper each gets at each of `_KNOTS`.
    curved: Array
    bends: Array
    #: The places in ``Rows.given`` of the past covariates that it takes, and their scaling.
    past: Array
    past_scaling: Scaling

    @classmethod
    def fit(
        cls, z: Array, rows: Rows, n: int, cycles: Cycles, holidays: Holidays | None
    ) -> "Effects":
        """Estimate the covariates' effects on the last `n` rows, then the calendar's on all."""
        recent, lags, signs = (
            slice(-n, None),
            rows.header.lags,
            np.array(rows.header.signs or [0] * len(rows.X)),
        )
        seen = ~np.isnan(z[recent])
        scaling = Scaling.of(rows.X[:, recent][:, seen])
        x = scaling.apply(rows.X)
        period = cycles.week if cycles.is_weekly else cycles.day
        slopes, strengths = shrunken_slopes(z[recent], x[:, recent], period, lags)
        slopes[slopes * signs < 0] = 0.0
        # A bend or a refinement could turn an effect round, so a signed column gets neither.
        now, is_free = x[:: lags + 1, recent][:, seen], signs[:: lags + 1] == 0
        is_smooth = np.array([len(np.unique(own)) >= _FEWEST_TO_BEND for own in now], bool)
        curved = np.flatnonzero(is_free & is_smooth)[:_MOST_CURVED] * (lags + 1)
        pieces = _pieces(x[curved])
        bends = shrunken_slopes((z - slopes @ x)[recent], pieces[:, recent], period, 0)[0]
        by_column = (
            (bends[:, None] * pieces).reshape(len(curved), len(_KNOTS) + 1, len(z)).sum(axis=1)
        )
        strengths[curved // (lags + 1)] += by_column[:, recent][:, seen].var(axis=1)
        # A covariate that is nearly always the same has too few rows for an effect by phase.
        strengths *= is_free & ((now != np.median(now, axis=1)[:, None]).mean(axis=1) > 0.1)
        leading = np.argsort(-strengths, kind="stable")[:_MOST_IN_REGRESSIONS]
        leading = np.sort(leading[strengths[leading] > 0]) * (lags + 1)
        calendar = CalendarEffects.fit(z - slopes @ x - bends @ pieces, rows, holidays)
        past = _telling_past(z[recent], rows[recent])
        return cls(
            scaling,
            slopes,
            leading,
            calendar,
            curved,
            bends,
            past,
            Scaling.of(carried(_given(rows[recent], past))),
        )

    def at(self, rows: Rows) -> tuple[Array, Array]:
        """Return the total effect in each row, and the leading covariates, standardised."""
        x = carried(self.scaling.apply(rows.X))
        parts = self.slopes[:, None] * x
        bent = self.bends[:, None] * _pieces(x[self.curved])
        parts[self.curved] += bent.reshape(len(self.curved), len(_KNOTS) + 1, len(rows)).sum(axis=1)
        # The regressions refine a bent effect as a whole.
        sizes = np.abs(self.bends).reshape(len(self.curved), len(_KNOTS) + 1).sum(axis=1) / 2
        x[self.curved] = (
            parts[self.curved] / (np.abs(self.slopes[self.curved]) + sizes + 1e-300)[:, None]
        )
        return parts.sum(axis=0) + self.calendar.at(rows), x[self.leading]

    @property
    def middle_slopes(self) -> Array:
        """What the bends add to each curved column's slope, between a deviation either side."""
        ends = _pieces(np.array([[-1.0, 1.0]]))
        return self.bends.reshape(len(self.curved), len(ends)) @ (ends[:, 1] - ends[:, 0]) / 2

    def known(self, rows: Rows) -> Array:
        """Return the past covariates, standardised."""
        return np.arcsinh(carried(self.past_scaling.apply(_given(rows, self.past))))


def _pieces(x: Array) -> Array:
    """Return each column and then its hinges, which point away from the middle."""
    hinges = np.maximum((x[:, None] - _KNOTS[:, None]) * np.where(_KNOTS < 0, -1, 1)[:, None], 0)
    return np.concatenate([x[:, None], hinges], axis=1).reshape(-1, x.shape[1])


def _given(rows: Rows, places: Array) -> Array:
    return np.empty((0, len(rows))) if rows.given is None else rows.given[places]


def _telling_past(z: Array, rows: Rows) -> Array:
    """Return the past covariates that best foretell the next change."""
    places = [i for i, own in enumerate(rows.header.columns) if own.is_past and own.levels is None]
    x, changes = carried(_given(rows, np.array(places, int)))[:, :-1], np.nan_to_num(np.diff(z))
    x = x - x.mean(axis=1, keepdims=True)
    strengths = np.abs(x @ changes) / (np.linalg.norm(x, axis=1) + 1e-300)
    order = np.argsort(-strengths, kind="stable")[:_MOST_IN_REGRESSIONS]
    return np.sort(np.array(places, int)[order[strengths[order] > 0]])
