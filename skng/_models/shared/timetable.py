"""The slots of a cycle in which a series is closed."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.types import Array

#: A slot of a cycle is closed if chance would leave it all zeros less often than this.
_CHANCE_OF_CLOSED = 1e-4
_LONGEST_TIMETABLE = 24 * 7 * 4


@dataclass(frozen=True)
class Timetable:
    """The slots of a cycle in which the series is always zero, such as a shop's Sundays."""

    period: int = 1
    closed: tuple[int, ...] = ()

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> "Timetable":
        """Find the closed slots, and lay them on the longest whole period."""
        whole = [int(p) for p in periods if p == int(p) and p <= _LONGEST_TIMETABLE]
        if not whole or not (rows.y == 0).any() or (rows.y < 0).any():
            return cls()
        seen, longest = ~np.isnan(rows.y) & (rows.sides() == 0), max(whole)
        closed = np.zeros(longest, bool)
        for period in (p for p in whole if longest % p == 0):
            slots, is_zero = _slots(rows, period)[seen], rows.y[seen] == 0
            visits, zeros = np.bincount(slots, None, period), np.bincount(slots, is_zero, period)
            busy = zeros < visits
            chance = (zeros[busy].sum() + 1) / (visits[busy].sum() + 1)
            closed |= np.tile(
                ~busy & (chance**visits < _CHANCE_OF_CLOSED) & (visits > 1), longest // period
            )
        return cls(longest, tuple(np.flatnonzero(closed).tolist()))

    def through(self, rows: Rows) -> tuple[Array, "Timetable"]:
        """Say which rows are closed beforehand. A value that isn't zero opens its slot for good."""
        if not self.closed:
            return np.zeros(len(rows), bool), self
        slots = _slots(rows, self.period)
        opens = np.full(self.period, -1)
        opens[list(self.closed)] = len(rows)
        busy = np.flatnonzero(np.abs(rows.y) > 0)
        np.minimum.at(opens, slots[busy], busy)
        still = tuple(np.flatnonzero(opens == len(rows)).tolist())
        return np.arange(len(rows)) <= opens[slots], Timetable(self.period, still)


def _slots(rows: Rows, period: int) -> Array:
    return np.rint(rows.clock).astype(int) % period
