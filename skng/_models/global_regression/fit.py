"""One series under a panel's regression."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skng._distributions.arranged import Affine, Stacked
from skng._distributions.base import Distribution
from skng._distributions.bounded import within_support
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Description, Report
from skng._engine.rows import Rows
from skng._models.global_regression.features import CURVE, Features
from skng._models.global_regression.training import Learnt
from skng._models.shared.curve import Curved
from skng._models.shared.support import first_outside, kept_to
from skng._models.shared.task import as_sp
from skng._numerics.running import held
from skng._numerics.types import Array

#: Features are worked out for this many forecasts at a time, which bounds the memory.
_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class GlobalFit(Fitted):
    """What was learnt, and as many of the series' latest rows as a forecast can depend on."""

    learnt: Learnt
    support: str
    nobs: int
    extremes: tuple[float, float]
    recent: Rows

    @property
    def description(self) -> Description:
        periods = "/".join(map(str, self.learnt.layout.periods))
        name = "global regression" + f", sp={periods}" * bool(periods)
        return Description(name, self.support, self.nobs, self.extremes, provisional=True)

    def report(self) -> Report:
        layout, regression = self.learnt.layout, self.learnt.regression
        n_series, n_values, n_examples = self.learnt.counts
        opening = [
            f"One regression serves every step. It was learnt from {n_examples:,} examples among "
            f"the {n_values:,} values of {n_series:,} series, and beyond step "
            f"{regression.ends[-1]:,} its intervals are extrapolated."
        ]
        if names := [str(own.column.name) for own in layout.covariates]:
            opening.append(f"It takes these columns of X: {', '.join(names)}.")
        periods = tuple(map(float, layout.periods))
        return Report(opening=tuple(opening), results={"selected_periods": periods})

    def arguments(self) -> tuple[str, dict[str, Any]]:
        sp = as_sp(self.learnt.layout.periods)
        return "GlobalRegressionForecaster", {"sp": sp, "support": self.support}

    @property
    def is_stepwise(self) -> bool:
        return True

    def advance(self, rows: Rows) -> Self:
        recent = self._joined(rows)
        first = max(len(recent) - recent.trailing_gap() - self.learnt.layout.reach, 0)
        if first and recent.given is not None:  # an attribute may have been given only once
            recent = replace(recent, given=held(recent.given))
        return replace(self, recent=recent[first:])

    def _joined(self, rows: Rows) -> Rows:
        # The terms of the linear models are of no use here, and their gaps are no loss.
        rows = kept_to(replace(rows, X=rows.X[:0]), self.support)
        return Rows.join([self.recent, rows]) if len(self.recent) else rows

    def rewound(self) -> Self:
        return replace(self, recent=self.recent[:0])

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return first_outside(rows, self.support)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        learnt, known = self.learnt, len(self.recent)
        rows = self._joined(rows[: int(origins[-1] + steps[-1]) + 1])
        features = Features(learnt.layout, rows, learnt.levels.guess(rows), self.support == "count")
        # A forecast starts from the last value, so that it widens over a gap.
        cutoffs = np.r_[0, np.maximum.accumulate(features.places)][known + origins]
        starts = np.where(features.counts[cutoffs] > 0, features.latest[cutoffs], cutoffs).repeat(
            len(steps)
        )
        targets = np.maximum(
            features.places[(known + origins[:, None] + steps).ravel()], starts + 1
        )
        targets = np.minimum(targets, len(features.y) - 1)
        parts = []
        for own in (slice(start, start + _AT_ONCE) for start in range(0, len(targets), _AT_ONCE)):
            table = features.table(starts[own], targets[own])
            latent = learnt.regression.forecast(table, np.maximum(targets[own] - starts[own], 1))
            parts.append(Affine(Curved(latent, CURVE), table.unit, table.level))
        seen = np.append(self.extremes, rows.y[: known + origins[0]])
        return within_support(Stacked.of(parts), self.support, seen)

    def paths(self, future: Rows, noise: Noise) -> Array:
        gap = self.recent.trailing_gap()
        scores = self.learnt.dependence.correlate(noise.scores(gap + len(future)))
        return self.predict(future, np.arange(len(future))).from_normal(scores[:, gap:])
