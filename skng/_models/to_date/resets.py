"""When a running total starts again."""

from typing import NamedTuple

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.types import Array

#: A total may start again with some months of the year, or with some days of the week.
_SLOTS = {"M": 12, "D": 7}
#: It must have done so this often, with at least this many rows to a period.
_FEWEST_RESETS, _FEWEST_ROWS = 2, 3


class Resets(NamedTuple):
    """The months of the year, or the days of the week, with whose first row a total starts."""

    unit: str
    slots: tuple[int, ...]

    @classmethod
    def find(cls, rows: Rows) -> "Resets | None":
        """Return the resets of a series that mostly rises, and falls at them alone."""
        changes = np.diff(rows.y, prepend=np.nan)
        n_falls, n_rises = np.sum(changes < 0), np.sum(changes > 0)
        if n_falls < _FEWEST_RESETS or n_rises < (_FEWEST_ROWS - 1) * n_falls:
            return None
        if rows.dates() is None or np.nanmin(rows.y) < 0:
            return None
        for unit, count in _SLOTS.items():
            slots, every = _slots(rows, unit), tuple(range(count))
            falling = tuple(np.unique(slots[changes < 0]).tolist())
            # A short record hasn't yet shown every month, so it takes the most that it can.
            options = (
                [every, every[falling[0] % 3 :: 3], falling] if unit == "M" else [every, falling]
            )
            for resets in (cls(unit, own) for own in options):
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
