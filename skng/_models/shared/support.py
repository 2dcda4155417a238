"""Which values a series can take, and which of its zeros come from a late launch or a closure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skng._distributions.mapped import SUPPORTS
from skng._engine.rows import RowError, Rows
from skng._numerics import Array
from skng.families import Family

#: Whole numbers with a larger median, zeros aside, are taken for rounded measurements: a step
#: of 1 is then small beside even Poisson noise.
LARGEST_COUNT_MEDIAN = 150
#: Whole numbers stay exact well beyond this, which leaves room for their upper quantiles.
LARGEST_COUNT = 1e12
#: An amount in arbitrary units seldom stops within this share of its range below 1, after coming
#: near it so many times.
_NEAR_ONE, _FEWEST_NEAR_ONE = 0.02, 8
#: Nor does it span this much of the range from 0 to 1, and come as often within 5% of its record.
_FILLED, _NEAR_TOP = 0.85, 0.95
#: Zeros come before a launch if there are this many, chance gives so many less often than this, and
#: so many values have followed.
_SHORTEST_WAIT, _CHANCE_OF_WAIT, _FEWEST_SINCE_LAUNCH = 8, 1e-4, 4


def infer_support(y: Array) -> str:
    """Return the narrowest support that these observed values suggest."""
    low, high = y.min(), y.max()
    if low < 0:
        return "real"
    is_whole = high <= LARGEST_COUNT and (y == np.floor(y)).all()
    if is_whole and (not high or np.median(y[y > 0]) <= LARGEST_COUNT_MEDIAN):
        return "count"
    if high <= 1 and _crowds_one(y):
        return "unit"
    return "positive" if low > 0 else "nonnegative"


def _crowds_one(y: Array) -> bool:
    """Say whether values up to 1 plainly are proportions.

    They are if they sit on 1, or keep nearing it, or fill the range and keep nearing their own top.
    """
    if np.count_nonzero(y == 1) > 1:
        return True
    if 1 - y.max() < _NEAR_ONE * np.ptp(y) and _keeps_coming(y > 1 - 5 * _NEAR_ONE):
        return True
    return bool(np.ptp(y) > _FILLED and _keeps_coming(y > _NEAR_TOP * y.max()))


def _keeps_coming(is_near: Array) -> bool:
    near = np.flatnonzero(is_near)
    return bool(len(near) >= _FEWEST_NEAR_ONE and np.ptp(near) > len(is_near) / 3)


def check_support(rows: Rows, support: str, family: Family | None = None) -> None:
    """Refuse the first value that the support, or the marginal, rules out."""
    y = rows.y
    low, high = SUPPORTS[support]
    subject = f"support={support!r}"
    if family is not None:
        bounds = family.bounds()
        low, high = max(low, bounds[0]), min(high, bounds[1])
        subject = f"the {family.name} marginal" if (low, high) == bounds else subject
    bad = (y < low) | (y > high)
    allowed = f"values from {low:g} to {high:g}"
    if support == "positive":
        bad = bad | (y == 0)
        allowed = allowed if low or high < math.inf else "values above 0"
    if support == "count":
        bad = bad | (y > np.floor(y)) | (y > LARGEST_COUNT)
        allowed = "whole numbers from 0 to 1e12"
    if bad.any():
        row = int(bad.argmax())
        raise RowError(
            f"y is {y[row]:g} at {{at}}, but {subject} takes only {allowed}. Correct the value, "
            "set it to NaN, or choose a marginal and a support that allow it.",
            rows.start + row,
        )


def commonest(supports: Sequence[str]) -> str:
    """Return the support of a typical series."""
    return max(sorted(set(supports)), key=supports.count)


def is_constant(y: Array) -> bool:
    """Say whether observed values differ by no more than rounding."""
    low, high = y.min(), y.max()
    return bool(high - low <= 1e-11 * max(-low, high))


def since_launch(rows: Rows) -> Rows:
    """Drop a start of zeros that is far longer than the later values could give by chance."""
    seen = np.flatnonzero(~np.isnan(rows.y))
    is_zero = rows.y[seen] == 0
    wait = int(is_zero.argmin()) if len(seen) else 0
    if wait < _SHORTEST_WAIT or len(later := is_zero[wait:]) < _FEWEST_SINCE_LAUNCH:
        return rows
    runs = np.diff(np.flatnonzero(np.r_[True, ~later, True])) - 1
    chance = (later.sum() + 1) / (len(later) + 2)
    return rows[seen[wait] :] if wait > 3 * runs.max() and chance**wait < _CHANCE_OF_WAIT else rows


# ---- The slots of a cycle in which a series is closed

#: A slot of a cycle is closed if chance would leave it all zeros less often than this.
_CHANCE_OF_CLOSED = 1e-4
#: A slot that used to be open must have been idle this many times running.
_FEWEST_IDLE = 4
_LONGEST_TIMETABLE = 24 * 7 * 4


@dataclass(frozen=True)
class StructuralZeros:
    """The slots of a cycle in which the series is always zero, such as a shop's Sundays."""

    period: int = 1
    closed: tuple[int, ...] = ()
    #: The position from which each slot of the cycle has been closed, if any used to be open.
    since: tuple[float, ...] = ()

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> "StructuralZeros":
        """Find the closed slots, and lay them on the longest whole period."""
        whole = [int(p) for p in periods if p == int(p) and p <= _LONGEST_TIMETABLE]
        if not whole or not (rows.y == 0).any() or (rows.y < 0).any():
            return cls()
        seen = ~np.isnan(rows.y) & (rows.sides() == 0)
        longest = max(whole)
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

    def through(self, rows: Rows) -> tuple[Array, "StructuralZeros"]:
        """Say which rows are closed beforehand. A value that isn't zero opens its slot for good."""
        if not self.closed:
            return np.zeros(len(rows), bool), self
        slots = _slots(rows, self.period)
        places = np.arange(len(rows))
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
    is_other = idle[slots] < _FEWEST_IDLE
    first = np.searchsorted(places, last_sale + 1)
    zeros, visits = (
        np.append(flags[::-1].cumsum()[::-1], 0)[first] for flags in (is_zero & is_other, is_other)
    )
    zero_rate = np.bincount(slots, is_zero & ~is_idle, period) / np.maximum(
        np.bincount(slots, ~is_idle, period), 1
    )
    chance = np.where(last_sale < 0, ever, np.maximum((zeros + 1) / (visits + 1), zero_rate))
    is_closed = (chance**idle < _CHANCE_OF_CLOSED) & (
        idle >= np.where(last_sale < 0, 2, _FEWEST_IDLE)
    )
    return np.where(is_closed, last_sale + 1, np.inf)


def _slots(rows: Rows, period: int) -> Array:
    return np.rint(rows.clock).astype(int) % period
