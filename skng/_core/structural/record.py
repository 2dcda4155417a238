"""What a series has shown of its range, which bounds its forecasts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._core.prediction.bounded import Bounds
from skng._core.rows import Rows
from skng._numerics.types import Array, Numeric

#: A series that has risen this often, and never fallen, is a running total.
_RISES_OF_A_TOTAL = 30
#: Whole numbers are believed sooner, since a trend among them usually has its falls.
_RISES_OF_A_COUNT = 8
#: A slot of a cycle is closed if chance would leave it all zeros less often than this.
_CHANCE_OF_CLOSED = 1e-4
_LONGEST_TIMETABLE = 24 * 7 * 4


class Record(NamedTuple):
    """Running summaries of the values so far: numbers, or arrays with one for each row."""

    seen: Numeric = 0
    least: Numeric = np.nan
    greatest: Numeric = np.nan
    rises: Numeric = 0
    falls: Numeric = 0
    #: How many values weren't counts.
    fractions: Numeric = 0
    second_least: Numeric = np.nan
    second_greatest: Numeric = np.nan

    def through(self, y: Array, sides: Numeric = 0) -> "Record":
        """Return the record before each of these values, and after the last."""
        greatest = np.fmax.accumulate(np.append(self.greatest, y))
        # A censored value may hide a fall.
        fell = (y < greatest[:-1]) | ((sides != 0) & (y == y))
        tallies = np.zeros((4, len(y) + 1))
        tallies[:, 0] = self.seen, self.rises, self.falls, self.fractions
        tallies[:, 1:] = y == y, y > greatest[:-1], fell, (y < 0) | (y > np.floor(y))
        count, rises, falls, fractions = tallies.cumsum(axis=1)
        least = np.fmin.accumulate(np.append(self.least, y))
        second_least = np.fmin.accumulate(np.append(self.second_least, np.maximum(y, least[:-1])))
        second = np.fmax.accumulate(np.append(self.second_greatest, np.minimum(y, greatest[:-1])))
        return Record(count, least, greatest, rises, falls, fractions, second_least, second)

    def at(self, rows: Numeric) -> "Record":
        """Pick from the records of many rows."""
        return Record(*(field[rows] for field in self))

    def repeated(self, n: int) -> "Record":
        """Return one record for each of `n` rows."""
        return Record(*(np.full(n, field) for field in self))

    def is_total(self, support: str) -> Numeric:
        """Say whether the values are a running total."""
        enough = _RISES_OF_A_COUNT if support == "count" else _RISES_OF_A_TOTAL
        return (self.falls == 0) & (self.rises >= enough)

    def bounds(self, support: str, is_count: bool, closed: Array) -> Bounds:
        """Return the bounds of the rows that follow these records. A total can't fall."""
        lower, upper, below, above = Bounds.of(support, self.least, self.greatest)
        total, rise = (
            self.is_total(support),
            (self.greatest - self.least) / np.maximum(self.seen, 1),
        )
        lower = np.where(total, self.greatest, lower)
        below = np.where(total, 0.0 if is_count else rise / 10, below)
        return Bounds(*np.where(closed, 0.0, [lower, upper, below, above]))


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
