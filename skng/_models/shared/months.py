"""The effect of the number of days, or of working days, on a month's or a quarter's total."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.harmonics import harmonics, wave_columns
from skng._numerics.types import Array

_MONTH_DAYS = 365.25 / 12
#: The effect counts if its t statistic is above this, on at least so many changes.
_CLEAR, _FEWEST_CHANGES = 3.5, 12
#: A season of this many harmonics is too smooth to follow the months' lengths. A sharper one may
#: do so by chance, so that evidence must be this much clearer.
_SMOOTH_HARMONICS, _CLEAR_BESIDE_A_SEASON = 3, 8.0


@dataclass(frozen=True, eq=False)
class DayCount(ABC):
    """It stands in for `CalendarEffects` where rows are months or quarters."""

    months: int
    #: The effect of one day more than usual.
    effects: Array

    @classmethod
    def fit(cls, z: Array, rows: Rows) -> Self | None:
        """Return the effect in `z`, if it has a clear one."""
        months = 0 if rows.calendar is None else rows.calendar.spacing / (_MONTH_DAYS * 86_400)
        if not any(abs(months / usual - 1) < 0.05 for usual in (1, 3)):
            return None
        unit = cls(round(months), np.ones(1))
        slope = unit._clear_slope(z, rows)
        return cls(unit.months, np.array([slope])) if slope else None

    def _clear_slope(self, z: Array, rows: Rows) -> float:
        # Changes over a year and over a row leave neither the season nor the level.
        lag = 12 // self.months
        x, y = (np.diff(values[lag:] - values[:-lag]) for values in (self.at(rows), z))
        seen = ~np.isnan(y)
        return _slope_beyond(_CLEAR, x[seen], y[seen])

    def __len__(self) -> int:
        return 1

    def at(self, rows: Rows) -> Array:
        """Return the effect in each row."""
        dates = rows.dates()
        if dates is None or not len(rows):
            return np.zeros(len(rows))
        first = dates.astype("datetime64[M]").astype(int) // self.months * self.months
        start, stop = (
            month.astype("datetime64[M]").astype("datetime64[D]")
            for month in (first, first + self.months)
        )
        return self.effects * self._extra_days(start, stop)

    @abstractmethod
    def _extra_days(self, start: Array, stop: Array) -> Array:
        """Count the days between dates, less the usual number."""


class WorkingDays(DayCount):
    """A total that follows the number of days from Monday to Friday."""

    def _extra_days(self, start: Array, stop: Array) -> Array:
        return np.busday_count(start, stop) - 365.25 * 5 / 7 / 12 * self.months

    def describe(self) -> list[str]:
        """Return a sentence for a summary."""
        return [f"Rows with more working days are {'higher' if self.effects[0] > 0 else 'lower'}."]


class MonthLengths(DayCount):
    """A total that follows the number of days, and so has one more in a leap year."""

    def _extra_days(self, start: Array, stop: Array) -> Array:
        return (stop - start).astype(int) - _MONTH_DAYS * self.months

    def _clear_slope(self, z: Array, rows: Rows) -> float:
        slope = super()._clear_slope(z, rows)
        if not slope and self.months == 1:
            # A record with no leap year still shows it, by the zigzag of long and short months.
            waves = harmonics(12.0, range(1, _SMOOTH_HARMONICS + 1))
            table = np.diff(
                np.vstack([self.at(rows), z, rows.clock, wave_columns(waves, rows.clock)])
            )
            table = table[:, ~np.isnan(table[1])].T
            smooth = table[:, 2:] @ np.linalg.lstsq(table[:, 2:], table[:, :2], rcond=None)[0]
            slope = _slope_beyond(_CLEAR_BESIDE_A_SEASON, *(table[:, :2] - smooth).T)
        return max(slope, 0.0)

    def describe(self) -> list[str]:
        """Return a sentence for a summary."""
        return ["Rows with more days are higher."]


def _slope_beyond(least_t: float, x: Array, y: Array) -> float:
    """Regress changes on changes. Return the slope, or 0 if its t statistic falls short."""
    if len(y) < _FEWEST_CHANGES or not x.any():
        return 0.0
    slope = x @ y / (x @ x)
    # Changes overlap, which about doubles the slope's variance.
    error = np.sqrt(2 * np.mean((y - slope * x) ** 2) / (x @ x))
    return float(slope) if abs(slope) > least_t * error else 0.0
