"""The slots of a cycle in which a series is closed."""

from dataclasses import dataclass, replace

import numpy as np

from skng._engine.rows import Rows
from skng._numerics.types import Array

#: A slot of a cycle is closed if chance would leave it all zeros less often than this.
_CHANCE_OF_CLOSED = 1e-4
#: A slot that used to be open must have been idle this many times running.
_FEWEST_IDLE = 4
_LONGEST_TIMETABLE = 24 * 7 * 4


@dataclass(frozen=True)
class Timetable:
    """The slots of a cycle in which the series is always zero, such as a shop's Sundays."""

    period: int = 1
    closed: tuple[int, ...] = ()
    #: The position from which each slot of the cycle has been closed, if any used to be open.
    since: tuple[float, ...] = ()

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> "Timetable":
        """Find the closed slots, and lay them on the longest whole period."""
        whole = [int(p) for p in periods if p == int(p) and p <= _LONGEST_TIMETABLE]
        if not whole or not (rows.y == 0).any() or (rows.y < 0).any():
            return cls()
        seen, longest = ~np.isnan(rows.y) & (rows.sides() == 0), max(whole)
        since = np.full(longest, np.inf)
        for period in (p for p in whole if longest % p == 0):
            starts = _closings(
                _slots(rows, period)[seen], rows.y[seen] == 0, np.flatnonzero(seen), period
            )
            since = np.minimum(since, np.tile(rows.start + starts, longest // period))
        closed = np.flatnonzero(since < np.inf)
        is_late = (since[closed] > rows.start).any()
        return cls(
            longest,
            tuple(closed.tolist()),
            tuple(np.minimum(since, rows.stop).tolist()) * bool(is_late),
        )

    def through(self, rows: Rows) -> tuple[Array, "Timetable"]:
        """Say which rows are closed beforehand. A value that isn't zero opens its slot for good."""
        if not self.closed:
            return np.zeros(len(rows), bool), self
        slots, places = _slots(rows, self.period), np.arange(len(rows))
        has_closed = rows.start + places >= np.array(self.since)[slots] if self.since else True
        opens = np.full(self.period, -1)
        opens[list(self.closed)] = len(rows)
        busy = np.flatnonzero((np.abs(rows.y) > 0) & has_closed)
        np.minimum.at(opens, slots[busy], busy)
        still = tuple(np.flatnonzero(opens == len(rows)).tolist())
        return (places <= opens[slots]) & has_closed, replace(self, closed=still)


def _closings(slots: Array, is_zero: Array, places: Array, period: int) -> Array:
    """Return the place from which each slot has been closed, or inf if it is open."""
    last_sale = np.full(period, -1)
    np.maximum.at(last_sale, slots[~is_zero], places[~is_zero])
    is_idle = places > last_sale[slots]
    idle = np.bincount(slots[is_idle], None, period)
    # Chance would give zeros as often as the other slots had them: ever, or since this one sold.
    ever = (np.sum(is_zero & (last_sale[slots] >= 0)) + 1) / (np.sum(last_sale[slots] >= 0) + 1)
    is_other, first = idle[slots] < _FEWEST_IDLE, np.searchsorted(places, last_sale + 1)
    zeros, visits = (
        np.append(own[::-1].cumsum()[::-1], 0)[first] for own in (is_zero & is_other, is_other)
    )
    own = np.bincount(slots, is_zero & ~is_idle, period) / np.maximum(
        np.bincount(slots, ~is_idle, period), 1
    )
    chance = np.where(last_sale < 0, ever, np.maximum((zeros + 1) / (visits + 1), own))
    is_closed = (chance**idle < _CHANCE_OF_CLOSED) & (
        idle >= np.where(last_sale < 0, 2, _FEWEST_IDLE)
    )
    return np.where(is_closed, last_sale + 1, np.inf)


def _slots(rows: Rows, period: int) -> Array:
    return np.rint(rows.clock).astype(int) % period
