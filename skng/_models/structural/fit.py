"""A structural average that has been fitted to a series."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from skng._distributions.arranged import Stacked
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Description, Report
from skng._engine.rows import Rows
from skng._models.shared.support import first_outside
from skng._models.shared.task import as_sp
from skng._models.structural.average import Average, State
from skng._models.structural.beliefs import beliefs
from skng._models.structural.smoother import interpolate
from skng._numerics.types import Array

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

    average: Average
    #: The labels of the covariates and their lags.
    labels: tuple[str, ...]
    nobs: int
    extremes: tuple[float, float]
    #: The position of the first row that it has yet to see.
    position: int
    filtered: State | None = None
    waiting: Rows | None = None
    #: The clock's reading at the next row.
    clock: float = 0.0

    @property
    def state(self) -> State:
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

    def _for(self, rows: Rows) -> Average:
        """Return the average, started from their first value if the rows precede its window."""
        settings, seen = self.average.settings, rows.y[~np.isnan(rows.y)]
        if rows.start >= settings.start or not len(seen):
            return self.average
        return replace(self.average, settings=replace(settings, first=float(seen[0])))


@lru_cache(maxsize=4)
def _filter(average: Average, rows: Rows | None) -> State:
    """Filter from the start. The last few results are kept, for one forecast after another."""
    return average.initial() if rows is None else average.advance(average.initial(), rows)
