"""A total to date as a member of an ensemble: what each row adds is forecast, and summed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skng._distributions.base import SAMPLE_KNOTS, Distribution, QuantileTable, smoothed_quantiles
from skng._distributions.mapped import within_support
from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Model
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.task import Task
from skng._models.structural.model import Structural
from skng._numerics import Array
from skng._numerics.running import last_seen

#: A total may start again with some months of the year, or with some days of the week.
_SLOTS = {"M": 12, "D": 7}


class ToDateSettings(NamedTuple):
    """What was chosen by judgement."""

    #: One fall on the calendar's cue may be chance.
    fewest_resets: int = 2
    #: With fewer rows than this to a period, a total looks like any zigzag.
    fewest_rows: int = 3
    #: A forecast is the distribution of this many paths.
    n_paths: int = 1000


SETTINGS = ToDateSettings()


class Resets(NamedTuple):
    """The months of the year, or the days of the week, with whose first row a total starts."""

    unit: str
    slots: tuple[int, ...]

    @classmethod
    def find(cls, rows: Rows) -> "Resets | None":
        """Return the resets of a series that mostly rises, and falls at them alone."""
        changes = np.diff(rows.y, prepend=np.nan)
        n_falls, n_rises = np.sum(changes < 0), np.sum(changes > 0)
        if n_falls < SETTINGS.fewest_resets or n_rises < (SETTINGS.fewest_rows - 1) * n_falls:
            return None
        if rows.dates() is None or np.nanmin(rows.y) < 0:
            return None
        for unit, count in _SLOTS.items():
            slots = _slots(rows, unit)
            all_slots = tuple(range(count))
            falling = tuple(np.unique(slots[changes < 0]).tolist())
            # A short record hasn't yet shown every month, so it takes the most that it can.
            options = (
                [all_slots, all_slots[falling[0] % 3 :: 3], falling]
                if unit == "M"
                else [all_slots, falling]
            )
            for resets in (cls(unit, starts_at) for starts_at in options):
                starts = resets.at(rows) & ~np.isnan(changes)
                if np.array_equal(changes < 0, starts & (changes != 0)):
                    return resets
        return None

    def at(self, rows: Rows) -> Array:
        """Say which rows start a period."""
        return np.isin(_slots(rows, self.unit), self.slots)


def _slots(rows: Rows, unit: str) -> Array:
    """Return the month or the weekday of each row that is the first in it, and otherwise -1."""
    assert rows.calendar is not None
    dates = rows.calendar.dates(rows.start - 1, len(rows) + 1)
    assert dates is not None
    numbers = dates.astype(f"datetime64[{unit}]").astype(int)
    return np.where(np.diff(numbers) > 0, numbers[1:] % _SLOTS[unit], -1)


@dataclass(frozen=True)
class ToDate(Model):
    """What is asked for, and when the series starts again."""

    task: Task
    resets: Resets = Resets("M", ())  # noqa: RUF009
    name = "total to date"

    def forms(self, rows: Rows) -> list[Model]:
        resets = Resets.find(rows) if rows.censoring is None else None
        return [replace(self, resets=resets)] if resets else []

    def fit_series(self, rows: Rows) -> "ToDateFit":
        task = self.task.settled(rows)
        y = rows.values()
        periods = None if task.has_guessed_periods else task.periods
        inner = Structural(replace(task, periods=periods, support="auto"))
        extremes = float(y.min()), float(y.max())
        about = Description(self.name, task.support, len(y), extremes)
        fitted = inner.fit_series(_additions(self.resets, np.nan, rows))
        return ToDateFit(fitted, self.resets, about).rewound().advance(rows)


@dataclass(frozen=True, eq=False)
class ToDateFit(Fitted):
    """A model of the additions, which has seen the rows up to the last total."""

    inner: Fitted
    resets: Resets
    about: Description
    total: float = np.nan
    #: The rows since that total. What they added is as unknown as the future.
    gap: Rows | None = None

    @property
    def description(self) -> Description:
        return self.about

    def report(self) -> Report:
        opening = "The series is a total to date. What each row adds is forecast, and summed."
        return Report(opening=(opening,), results={"selected_periods": self.inner.seasons})

    def advance(self, rows: Rows) -> Self:
        rows = Rows.join([self.gap, rows]) if self.gap else rows
        if np.isnan(rows.y).all():
            return replace(self, gap=rows)
        stop = int(last_seen(rows.y)[-1]) + 1
        inner = self.inner.advance(_additions(self.resets, self.total, rows[:stop]))
        return replace(self, inner=inner, total=float(rows.y[stop - 1]), gap=rows[stop:])

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), total=np.nan, gap=None)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        future = future[: int(steps[-1]) + 1]
        rng = np.random.default_rng(0)
        # Even scores, in a new order at each step, need far fewer paths than random ones.
        even = special.ndtri((np.arange(SETTINGS.n_paths) + 0.5) / SETTINGS.n_paths)
        scores = np.array([rng.permutation(even) for _ in range(len(future))]).T
        paths = self.paths(future, Noise(SETTINGS.n_paths, np.random.default_rng(1), scores))
        extremes = np.array(self.about.extremes)
        forecast = QuantileTable.of(smoothed_quantiles(paths[:, steps].T), SAMPLE_KNOTS)
        return within_support(forecast, self.about.support, extremes)

    def paths(self, future: Rows, noise: Noise) -> Array:
        rows = Rows.join([self.gap, future]) if self.gap else future
        sums = np.nan_to_num(self.total) + self.inner.paths(rows, noise).cumsum(axis=1)
        before = np.c_[np.zeros(len(sums)), np.full(len(sums), np.nan_to_num(self.total)), sums]
        starts = np.maximum.accumulate(self.resets.at(rows) * np.arange(1, len(rows) + 1))
        return (sums - before[:, starts])[:, len(rows) - len(future) :]


def _additions(resets: Resets, total: float, rows: Rows) -> Rows:
    """Return what each row added. A fall out of turn is a correction, and says nothing of that."""
    added = np.where(resets.at(rows), rows.y, np.diff(rows.y, prepend=total))
    return replace(rows, y=np.where(added < 0, np.nan, added))


def _describe(fit: ToDateFit, history: Rows) -> Schema:
    inner = codecs.describe(fit.inner, _additions(fit.resets, np.nan, history))
    return {"inner": inner, "resets": tuple(fit.resets), "about": fit.about}


def _restore(schema: Schema, history: Rows) -> ToDateFit:
    resets = Resets(*schema["resets"])
    inner = codecs.restore(schema["inner"], _additions(resets, np.nan, history))
    return ToDateFit(inner, resets, schema["about"])


codecs.register(Codec("to_date", ToDateFit, _describe, _restore, is_ready=True))
