"""A structural average that has been fitted to a series."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from skng._distributions.arranged import Stacked
from skng._distributions.base import Distribution
from skng._distributions.supports import SUPPORTS
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Description, Report
from skng._engine.rows import Rows, require_length
from skng._models.shared.calendar import Holidays, check_dates
from skng._models.shared.support import check_support, infer_support
from skng._models.structural.average import Average, State
from skng._models.structural.beliefs import beliefs
from skng._models.structural.pool import Pool
from skng._models.structural.settings import Settings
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


@dataclass(frozen=True)
class Structural:
    """The recipe: what is asked for, before any data have been seen."""

    periods: tuple[float, ...] = ()
    support: str = "auto"
    #: The labels of the rows of ``Rows.X``.
    covariates: tuple[str, ...] = ()
    #: How many lags follow each covariate there.
    lags: int = 0
    holidays: Holidays | None = None
    #: What other series have shown.
    pool: Pool | None = None

    def __call__(self, rows: Rows) -> "StructuralFit":
        """Fit a whole history."""
        y = rows.usable()
        y = y[~np.isnan(y)]
        nobs, sample, periods = len(y), rows, tuple(sorted(self.periods))
        require_length(nobs + (self.pool is not None), 1, "observed value")
        if self.pool is not None and not nobs:
            # A series with no values yet is expected to be like the others.
            y = np.array([self.pool.level])
            sample = replace(rows[-1:], y=y, X=np.nan_to_num(rows.X[:, -1:]), censoring=None)
        support = self.support
        if support == "auto":
            support = self.pool.support if self.pool and not nobs else infer_support(y)
        else:
            check_support(rows, support)
        check_dates(rows, self.holidays)
        settings = Settings.of(sample, periods, support, self.lags, self.holidays)
        if self.pool is not None:
            first = rows[settings.start - rows.start :]
            settings = replace(
                settings, pooled=self.pool.means(settings.design, first, self.covariates)
            )
        extremes = float(y.min()), float(y.max())
        return StructuralFit(self, Average.of(settings, self.pool), nobs, extremes).advance(rows)


@dataclass(frozen=True, eq=False)
class StructuralFit(Fitted):
    """The average, and what it has learnt: a state, or else the rows that lead to it."""

    request: Structural
    average: Average
    nobs: int
    extremes: tuple[float, float]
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
        return beliefs(self.average, self.state, self.clock, self.request.covariates)

    def advance(self, rows: Rows) -> Self:
        rows = rows[max(self.average.settings.start - rows.start, 0) :]
        if not len(rows):
            return self
        moved = replace(self, clock=float(rows.clock[-1]) + 1)
        if self.filtered is None:
            rows = rows if self.waiting is None else Rows.join([self.waiting, rows])
            if len(rows) <= _MOST_WAITING:
                return replace(moved, waiting=rows)
        state = self.average.advance(self.filtered or self.average.initial(), rows)
        return replace(moved, filtered=state, waiting=None)

    def rewound(self) -> Self:
        return replace(self, filtered=None, waiting=None)

    def refit(self, rows: Rows) -> Fitted:
        return self.request(rows)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        support, y = self.average.settings.support, rows.usable()
        odd = (y < SUPPORTS[support][0]) | (y > SUPPORTS[support][1])
        odd |= (y > np.floor(y)) & (support == "count")
        remedy = "The forecasts follow it, and no longer keep to that support."
        return (rows.start + int(odd.argmax()), remedy) if odd.any() else None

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
        return Average.of(replace(settings, first=float(seen[0])), self.request.pool)


@lru_cache(maxsize=4)
def _filter(average: Average, rows: Rows | None) -> State:
    """Filter from the start. The last few results are kept, for one forecast after another."""
    return average.initial() if rows is None else average.advance(average.initial(), rows)
