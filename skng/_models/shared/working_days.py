"""The effect of the number of working days on a month's or a quarter's total."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.types import Array

_MONTH_SECONDS = 365.25 / 12 * 86_400
#: The effect counts if its t statistic is above this, on at least so many yearly changes.
_CLEAR, _FEWEST_CHANGES = 3.5, 12


@dataclass(frozen=True, eq=False)
class WorkingDays:
    """It stands in for `CalendarEffects` where rows are months or quarters."""

    months: int
    #: The effect of one day more than usual.
    effects: Array

    @classmethod
    def fit(cls, z: Array, rows: Rows) -> "WorkingDays | None":
        """Return the effect in `z`, if it has a clear one."""
        months = 0 if rows.calendar is None else rows.calendar.spacing / _MONTH_SECONDS
        if not any(abs(months / own - 1) < 0.05 for own in (1, 3)):
            return None
        lag, unit = 12 // round(months), cls(round(months), np.ones(1))
        # Changes over a year and over a row leave neither the season nor the level.
        x, y = (np.diff(own[lag:] - own[:-lag]) for own in (unit.at(rows), z))
        x, y = x[~np.isnan(y)], y[~np.isnan(y)]
        if len(y) < _FEWEST_CHANGES or not x.any():
            return None
        slope = x @ y / (x @ x)
        # Those changes overlap, which about doubles the slope's variance.
        error = np.sqrt(2 * np.mean((y - slope * x) ** 2) / (x @ x))
        return cls(unit.months, np.array([slope])) if abs(slope) > _CLEAR * error else None

    def __len__(self) -> int:
        return 1

    def at(self, rows: Rows) -> Array:
        """Return the effect in each row."""
        dates = rows.dates()
        if dates is None or not len(rows):
            return np.zeros(len(rows))
        first = dates.astype("datetime64[M]").astype(int) // self.months * self.months
        start, stop = (
            own.astype("datetime64[M]").astype("datetime64[D]")
            for own in (first, first + self.months)
        )
        return self.effects * (np.busday_count(start, stop) - 365.25 * 5 / 7 / 12 * self.months)

    def describe(self) -> list[str]:
        """Return a sentence for a summary."""
        return [f"Rows with more working days are {'higher' if self.effects[0] > 0 else 'lower'}."]
