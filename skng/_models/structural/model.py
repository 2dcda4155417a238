"""The structural average as a model, as a fit to one series, and as it is saved."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Stacked
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, Candidate, Member, SeriesModel
from skng._engine.noise import Noise
from skng._engine.rows import Rows, require_length
from skng._models.shared.calendar import CalendarEffects, MonthLengths, WorkingDays, check_dates
from skng._models.shared.periods import common_periods
from skng._models.shared.regressors import VarianceRegressor
from skng._models.shared.support import StructuralZeros, first_outside, infer_support, since_launch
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
class Structural(SeriesModel, Member):
    """What is asked for, and what other series have shown."""

    task: Task = Task()  # noqa: RUF009
    pool: StructuralPrior | None = None
    #: Series with about this many rows in all show which members suit a panel.
    voting_rows: int = 8000
    kind = "StructuralForecaster"

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [Candidate("structural average", self, default=2.0, is_fallback=True)]

    def fit(self, rows: Rows) -> "StructuralFit":
        y, pool, sample = rows.values(), self.pool, since_launch(rows)
        require_length((nobs := len(y)) + (pool is not None), 1, "observed value")
        task = self.task.with_periods(sample).settled(rows, pool.support if pool else "real")
        check_dates(rows, task.holidays)
        if pool and not nobs:
            # A series with no values yet is expected to be like the others.
            y = np.array([pool.level])
            sample = replace(rows[-1:], y=y, X=np.nan_to_num(rows.X[:, -1:]), censoring=None)
        shared = pool.telling_periods() if pool and task.has_guessed_periods else ()
        periods, (labels, lags) = tuple(sorted({*task.cycles, *shared})), rows.header[:2]
        settings = Specification.of(sample, periods, task.support, lags, task.holidays)
        if pool:
            first = rows[settings.start - rows.start :]
            settings = replace(settings, pooled=pool.means(settings.design, first, labels))
        average = ModelAverage.of(settings, pool.boosts if pool else None)
        extremes = float(y.min()), float(y.max())
        return StructuralFit(average, labels, nobs, extremes, settings.start).advance(rows)

    def for_trial(self) -> Self:
        return replace(self, voting_rows=0)

    def given(self, prior: StructuralPrior) -> Self:
        return replace(self, pool=prior)

    def learn(self, batch: Batch) -> StructuralPrior | None:
        """Find the usual seasons and effects, and then, given those, which members suit."""
        # A series may teach the effect of a level or a column that it couldn't use alone.
        covariates = replace(batch.covariates, keeps_all=True)
        every = [covariates.screen(rows).expand(rows) for rows in batch.rows]
        if len(every := [rows for rows in every if len(rows.values())]) < 2:
            return None
        named = self.task.periods
        periods = common_periods(every, batch.run) if named is None else named
        pool = pool_effects(
            batch.run([partial(_regression, own, periods) for own in every]), periods
        )
        count = math.ceil(self.voting_rows / np.mean(list(map(len, every))))
        voters = [batch.covariates.screen(rows).expand(rows) for rows in batch.sample(count).rows]
        ballots = batch.run.attempts([partial(_ballot, self.given(pool), rows) for rows in voters])
        return pool_weights(pool, [ballot for ballot in ballots if isinstance(ballot, dict)])


def _regression(rows: Rows, periods: tuple[float, ...]) -> NormalEquations:
    return normal_equations(rows, rows.header.labels, periods, infer_support(rows.values()))


def _ballot(model: Structural, rows: Rows) -> dict[str, Array]:
    fit = model.fit(rows)
    return fit.average.ballot(fit.state)


# ---- A structural average that has been fitted to a series

#: The members' states outweigh a short series many times, so up to this many rows are kept in
#: their place, and filtered when a forecast is wanted.
_MOST_WAITING = 240
#: The latest forecast of such a series is kept while it lives. The limits make that about 100 MB.
_MOST_FORECASTS_KEPT, _MOST_STEPS_KEPT = 2000, 32
_FORECASTS: WeakKeyDictionary[Fitted, tuple[tuple[bytes, bytes], Distribution]] = (
    WeakKeyDictionary()
)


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
        return self.filtered or _filter(self.average, self.waiting)

    @property
    def description(self) -> Description:
        settings = self.average.settings
        periods = ", ".join(f"{period:g}" for period in settings.design.periods)
        name = "structural average" + f", sp {periods}" * bool(periods)
        # Nothing carries over from one fit to the next, so a refit looks for its periods afresh.
        return Description(name, settings.support, self.nobs, self.extremes, provisional=True)

    def report(self) -> Report:
        return beliefs(self.average, self.state, self.clock, self.labels)

    def arguments(self) -> tuple[str, dict[str, Any]]:
        settings = self.average.settings
        return "StructuralForecaster", {
            "sp": as_sp(settings.design.periods),
            "support": settings.support,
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
        return replace(self, position=self.average.settings.start, filtered=None, waiting=None)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return first_outside(rows, self.average.settings.support)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        if self.filtered or len(future.X) or len(steps) > _MOST_STEPS_KEPT:
            return self.average.predict(self.state, future, steps)
        # Means and intervals are asked for one after the other, and each would filter again.
        kept, key = _FORECASTS.get(self), (future.clock[steps].tobytes(), steps.tobytes())
        if kept and kept[0] == key:
            return kept[1]
        forecast = self.average.predict(self.state, future, steps)
        if kept or len(_FORECASTS) < _MOST_FORECASTS_KEPT:
            _FORECASTS[self] = key, forecast
        return forecast

    def is_closed(self, future: Rows) -> Array:
        if not self.average.settings.timetable.closed:
            return super().is_closed(future)
        return self.state.timetable.through(future)[0]

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        # With a state in hand, each origin filters only its own new rows.
        return Fitted.rolling(
            replace(self, filtered=self.state, waiting=None), rows, origins, steps
        )

    def one_step(self, rows: Rows) -> Distribution:
        # The rows before the filters' window have a run of their own.
        split = max(self.average.settings.start - rows.start, 0)
        parts = [part for part in (rows[:split], rows[split:]) if len(part)]
        return Stacked.of([self._for(part).one_step(part) for part in parts])

    def smooth(self, rows: Rows, wanted: Array) -> Distribution:
        """Return the distribution of some rows of a whole history, each given all the others."""
        return interpolate(self.average, self.state, rows, wanted)

    def scored(self, rows: Rows) -> Array:
        split = max(self.average.settings.start - rows.start, 0)
        scored = super().scored(rows)
        scored[split : split + 1] = False
        return scored

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.average.paths(self.state, future, noise)

    def _for(self, rows: Rows) -> ModelAverage:
        """Return the average, started from their first value if the rows precede its window."""
        settings, seen = self.average.settings, rows.y[~np.isnan(rows.y)]
        if rows.start >= settings.start or not len(seen):
            return self.average
        return replace(self.average, settings=replace(settings, first=float(seen[0])))


@lru_cache(maxsize=4)
def _filter(average: ModelAverage, rows: Rows | None) -> AverageState:
    """Filter from the start. The last few results are kept, for one forecast after another."""
    return average.initial() if rows is None else average.advance(average.initial(), rows)


# ---- The schema of a structural average: its models, its settings and its last checkpoint

_FIELDS = ("average", "labels", "nobs", "extremes", "clock")


def _describe(fit: StructuralFit, history: Rows) -> Schema:
    checkpoint = fit.filtered.checkpoint if fit.filtered else None
    return {"checkpoint": checkpoint} | {name: getattr(fit, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> StructuralFit:
    average, point = schema["average"], schema["checkpoint"]
    return StructuralFit(
        position=point.position if point else average.settings.start,
        filtered=average.resumed(point) if point else None,
        **{name: schema[name] for name in _FIELDS},
    )


CODECS = (
    Codec("structural", StructuralFit, _describe, _restore, is_ready=True),
    ByFields("average", ModelAverage),
    ByFields("calendar_effects", CalendarEffects),
    ByFields("checkpoint", Checkpoint),
    ByFields("count_models", CountModels),
    ByFields("design", StructuralDesign),
    ByFields("month_lengths", MonthLengths),
    ByFields("modulus", Modulus),
    ByFields("pool", StructuralPrior),
    ByFields("saturation", Saturation),
    ByFields("settings", Specification),
    ByFields("state_space_models", StateSpaceModels),
    ByFields("timetable", StructuralZeros),
    ByFields("unrest", VarianceRegressor),
    ByFields("weighting", Weighting),
    ByFields("working_days", WorkingDays),
)
