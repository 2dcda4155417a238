"""The structural average as a model, as a fit to one series, and as it is saved."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Stacked
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, Model
from skng._engine.noise import Noise
from skng._engine.parallel import Shared, successes
from skng._engine.rows import Rows, require_length
from skng._models.shared.calendar import CalendarEffects, MonthLengths, WorkingDays, check_dates
from skng._models.shared.periods import common_periods
from skng._models.shared.regressors import VarianceRegressor
from skng._models.shared.support import StructuralZeros, infer_support, since_launch
from skng._models.shared.task import Task, as_sp
from skng._models.structural.average import AverageState, Checkpoint, ModelAverage
from skng._models.structural.components import beliefs, interpolate
from skng._models.structural.counts import CountModels
from skng._models.structural.design import Modulus, Saturation, StructuralDesign
from skng._models.structural.members import Weighting
from skng._models.structural.pool import (
    NormalEquations,
    StructuralPrior,
    normal_equations,
    pool_effects,
    pool_weights,
)
from skng._models.structural.prior import Specification, StateSpaceModels
from skng._numerics import Array


@dataclass(frozen=True)
class Structural(Model):
    """What is asked for, and what other series have shown."""

    task: Task = Task()  # noqa: RUF009
    prior: StructuralPrior | None = None
    #: Series with about this many rows in all show which members suit a panel.
    rows_for_odds: int = 8000

    name = "structural average"

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def fit_series(self, rows: Rows) -> "StructuralFit":
        prior = self.prior
        y = rows.values()
        nobs = len(y)
        require_length(nobs + (prior is not None), 1, "observed value")
        sample = since_launch(rows)
        task = self.task.with_periods(sample).settled(rows, prior.support if prior else "real")
        check_dates(rows, task.holidays)
        if prior and not nobs:
            # A series with no values yet is expected to be like the others.
            y = np.array([prior.level])
            sample = replace(rows[-1:], y=y, X=np.nan_to_num(rows.X[:, -1:]), censoring=None)
        shared = prior.telling_periods() if prior and task.has_guessed_periods else ()
        periods = tuple(sorted({*task.cycles, *shared}))
        labels = rows.header.labels
        chosen = Specification.of(sample, periods, task.support, rows.header.lags, task.holidays)
        if prior:
            first = rows[chosen.start - rows.start :]
            chosen = replace(chosen, pooled=prior.means(chosen.design, first, labels))
        average = ModelAverage.of(chosen, prior.prior_odds if prior else None)
        extremes = float(y.min()), float(y.max())
        return StructuralFit(average, labels, nobs, extremes, chosen.start).advance(rows)

    def for_validation(self) -> Self:
        return replace(self, rows_for_odds=0)

    def with_prior(self, prior: StructuralPrior) -> Self:
        return replace(self, prior=prior)

    def fit_prior(self, batch: Batch) -> StructuralPrior | None:
        # 1. A series may teach the effect of a level or a column that it couldn't use alone.
        full = batch.with_terms(replace(batch.covariates, keeps_all=True))
        full = full.select(i for i, rows in enumerate(full.rows) if len(rows.values()))
        if len(full) < 2:
            return None
        # 2. Find the usual seasons and effects.
        periods = common_periods(full) if self.task.periods is None else self.task.periods
        prior = pool_effects(batch.run.map(partial(_equations, periods), full.rows), periods)
        # 3. Given those, find which members suit.
        n_series = math.ceil(self.rows_for_odds / np.mean(list(map(len, full.rows))))
        sample = batch.sample(n_series).with_terms()
        weights = batch.run.attempts(self.with_prior(prior)._posterior_weights, sample.rows)
        return pool_weights(prior, list(successes(weights).values()))

    def _posterior_weights(self, rows: Rows) -> dict[str, Array]:
        fit = self.fit_series(rows)
        return fit.average.posterior_weights(fit.state)


def _equations(periods: tuple[float, ...], rows: Rows) -> NormalEquations:
    return normal_equations(rows, rows.header.labels, periods, infer_support(rows.values()))


# ---- A structural average that has been fitted to a series

#: The members' states outweigh a short series many times, so up to this many rows are kept in
#: their place, and filtered when a forecast is wanted.
_MOST_WAITING = 240

#: Each block of paths, and each part of an explanation, asks for the same state again.
_STATES: Shared[AverageState] = Shared(budget=4)


@dataclass(frozen=True, eq=False)
class StructuralFit(Fitted):
    """The average, and what it has learnt: a state, or else the rows that lead to it."""

    average: ModelAverage
    #: The labels of the covariates and their lags.
    labels: tuple[str, ...]
    nobs: int
    extremes: tuple[float, float]
    #: The position of the first row that it has yet to see.
    position: int
    filtered: AverageState | None = None
    waiting: Rows | None = None
    #: The clock's reading at the next row.
    clock: float = 0.0

    @property
    def state(self) -> AverageState:
        """All that the rows so far have shown."""
        return self.filtered or _STATES.get(self, self._filter_waiting)

    def _filter_waiting(self) -> AverageState:
        state = self.average.initial()
        return state if self.waiting is None else self.average.advance(state, self.waiting)

    @property
    def description(self) -> Description:
        specification = self.average.specification
        periods = ", ".join(f"{period:g}" for period in specification.design.periods)
        name = "structural average" + f", sp {periods}" * bool(periods)
        return Description(name, specification.support, self.nobs, self.extremes)

    def report(self) -> Report:
        return beliefs(self.average, self.state, self.clock, self.labels)

    def arguments(self) -> tuple[str, dict[str, Any]]:
        specification = self.average.specification
        return "StructuralForecaster", {
            "sp": as_sp(specification.design.periods),
            "support": specification.support,
        }

    @property
    def is_stepwise(self) -> bool:
        return True

    def advance(self, rows: Rows) -> Self:
        rows = rows[max(self.position - rows.start, 0) :]
        if not len(rows):
            return self
        moved = replace(self, position=rows.stop, clock=float(rows.clock[-1]) + 1)
        if self.filtered is None:
            rows = rows if self.waiting is None else Rows.join([self.waiting, rows])
            if len(rows) <= _MOST_WAITING:
                return replace(moved, waiting=rows)
        state = self.average.advance(self.filtered or self.average.initial(), rows)
        return replace(moved, filtered=state, waiting=None)

    def rewound(self) -> Self:
        return replace(self, position=self.average.specification.start, filtered=None, waiting=None)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.average.predict(self.state, future, steps)

    def is_closed(self, future: Rows) -> Array:
        if not self.average.specification.structural_zeros.closed:
            return super().is_closed(future)
        return self.state.structural_zeros.through(future)[0]

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        # With a state in hand, each origin filters only its own new rows.
        return Fitted.rolling(
            replace(self, filtered=self.state, waiting=None), rows, origins, steps
        )

    def one_step(self, rows: Rows) -> Distribution:
        # The rows before the filters' window have a run of their own.
        split = max(self.average.specification.start - rows.start, 0)
        parts = [part for part in (rows[:split], rows[split:]) if len(part)]
        return Stacked.of([self._for(part).one_step(part) for part in parts])

    def smooth(self, rows: Rows, wanted: Array) -> Distribution:
        """Return the distribution of some rows of a whole history, each given all the others."""
        return interpolate(self.average, self.state, rows, wanted)

    def scored(self, rows: Rows) -> Array:
        split = max(self.average.specification.start - rows.start, 0)
        scored = super().scored(rows)
        scored[split : split + 1] = False
        return scored

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.average.paths(self.state, future, noise)

    def _for(self, rows: Rows) -> ModelAverage:
        """Return the average, started from their first value if the rows precede its window."""
        specification = self.average.specification
        seen = rows.y[~np.isnan(rows.y)]
        if rows.start >= specification.start or not len(seen):
            return self.average
        return replace(self.average, specification=replace(specification, first=float(seen[0])))


# ---- The schema of a structural average: its models, its settings and its last checkpoint

_FIELDS = ("average", "labels", "nobs", "extremes", "clock")


def _describe(fit: StructuralFit, history: Rows) -> Schema:
    checkpoint = fit.filtered.checkpoint if fit.filtered else None
    return {"checkpoint": checkpoint} | {name: getattr(fit, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> StructuralFit:
    average, point = schema["average"], schema["checkpoint"]
    return StructuralFit(
        position=point.position if point else average.specification.start,
        filtered=average.resumed(point) if point else None,
        **{name: schema[name] for name in _FIELDS},
    )


codecs.register(
    Codec("structural", StructuralFit, _describe, _restore, is_ready=True),
    ByFields("average", ModelAverage),
    ByFields("calendar_effects", CalendarEffects),
    ByFields("checkpoint", Checkpoint),
    ByFields("count_models", CountModels),
    ByFields("design", StructuralDesign),
    ByFields("month_lengths", MonthLengths),
    ByFields("modulus", Modulus),
    ByFields("structural_prior", StructuralPrior),
    ByFields("saturation", Saturation),
    ByFields("specification", Specification),
    ByFields("state_space_models", StateSpaceModels),
    ByFields("structural_zeros", StructuralZeros),
    ByFields("variance_regressor", VarianceRegressor),
    ByFields("weighting", Weighting),
    ByFields("working_days", WorkingDays),
)
