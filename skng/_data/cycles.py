"""Where in a seasonal cycle a time stamp falls."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from skng._data.grid import Grid, wall_clock
from skng._numerics.types import Array

_MONDAY = pd.Timestamp("1970-01-05")
_HOUR, _DAY, _WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(days=7)
_DAYS_IN_MONTH = 365.25 / 12
#: The day of a leap year that other years lack.
_LEAP_DAY = 60
#: What seasons are called, by the step and the period.
_MONTHLY_NAMES: dict[tuple[float, float], str] = {(1, 12): "month", (3, 4): "quarter"}
_CLOCK_NAMES: dict[tuple[pd.Timedelta, float], str] = {(_DAY, 7): "weekday", (_HOUR, 24): "hour"}


@dataclass(frozen=True)
class Cycle:
    """`sp` steps of a grid, starting in January, on Monday or at local midnight if it can."""

    grid: Grid
    sp: float

    def phases(self, stamps: pd.Index) -> Array:
        """Return the place of sorted stamps in the cycle, from 0 up to `sp`."""
        if (length := self._step_length) is not None:
            wall = wall_clock(self.grid.comparable(stamps, "y"))
            if self._is_yearly:
                return _part_of_year(wall, self.sp * length == 366 * _DAY) * self.sp
            first = wall_clock(pd.Index([self.grid.origin]))[0]
            # Rounding keeps steps of several hours in their seasons when the clocks change.
            steps = np.floor(np.asarray((wall - first) / length) + 0.5)
            return (steps + (first - _MONDAY) // length) % self.sp
        positions = self.grid.positions(stamps)
        if self._is_working_week:  # by weekday, so that holidays don't shift it
            return (self._working_days.cumsum() - 1.0)[stamps.weekday]
        return (positions + self._first_step) % self.sp

    def labels(self) -> pd.Index:
        """Name the seasons, with pandas' numbers for them where the calendar has a name."""
        name, first = "season", 0
        if self._is_working_week:
            return pd.Index(np.flatnonzero(self._working_days), name="weekday")
        if (length := self._step_length) is None:
            name = _MONTHLY_NAMES.get((self._months, self.sp), name)
            first = int(name != "season")
        elif self._is_yearly and length in (_DAY, _WEEK):
            name, first = "day" if length == _DAY else "week", 1
        else:
            name = _CLOCK_NAMES.get((length, self.sp), name)
        return pd.RangeIndex(first, first + math.floor(self.sp), name=name)

    @property
    def _step_length(self) -> pd.Timedelta | None:
        """The length of a step on the local clock, if dates have a fixed one."""
        origin = self.grid.origin
        if not isinstance(origin, pd.Timestamp | pd.Period):
            return None
        step = origin.freq * self.grid.step if isinstance(origin, pd.Period) else self.grid.step
        if isinstance(step, offsets.Day | offsets.Week):
            return step.n * (_DAY if isinstance(step, offsets.Day) else _WEEK)
        return pd.Timedelta(step) if isinstance(step, offsets.Tick) else None

    @property
    def _is_yearly(self) -> bool:
        length = self._step_length
        return 52 <= self.sp <= 53 if length == _WEEK else 365 <= self.sp * (length / _DAY) <= 366

    @property
    def _working_days(self) -> Array:
        calendar = getattr(self.grid.step, "calendar", None) or np.busdaycalendar()
        return calendar.weekmask

    @property
    def _is_working_week(self) -> bool:
        step = self.grid.step
        is_business = isinstance(step, offsets.BusinessDay) and step.n == 1
        return is_business and self.sp == self._working_days.sum()

    @property
    def _months(self) -> float:
        """The length of a step in months, to the nearest half. It is 0 without dates."""
        origin = self.grid.origin
        if isinstance(origin, pd.Period):
            return 12 * (self.grid.at(24).year - origin.year) / 24
        if not isinstance(origin, pd.Timestamp):
            return 0
        return round(2 * (self.grid.at(1) - origin).days / _DAYS_IN_MONTH) / 2

    @property
    def _first_step(self) -> int:
        """How many steps the grid's origin lies past the start of some cycle."""
        origin, step = self.grid.origin, self.grid.step
        if isinstance(origin, pd.Period):
            return origin.ordinal // (origin.freq.n * step)
        if isinstance(origin, pd.Timedelta):
            return 0
        if not isinstance(origin, pd.Timestamp):
            return origin // step
        month = 12 * origin.year + origin.month - 1
        if self._months == 0.5:
            return 2 * month + int(self.grid.at(1).month != origin.month)
        return int(month // self._months) if self._months else 0


def _part_of_year(wall: pd.DatetimeIndex, has_leap_day: bool) -> Array:
    """Give a date the same place in every year. 29 February may share the 28th's."""
    day, leap = np.asarray(wall.dayofyear), np.asarray(wall.is_leap_year)
    late = day >= _LEAP_DAY
    day = day + (late & ~leap) if has_leap_day else day - (late & leap)
    return (day - 1 + np.asarray((wall - wall.normalize()) / _DAY)) / (365 + has_leap_day)
