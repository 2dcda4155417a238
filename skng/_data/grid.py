"""The regular time grid of one series, which turns time stamps into positions and back."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from skng._data.frequency import (
    common_step,
    describe,
    infer_offset,
    refuse_dates_as_numbers,
    refuse_swapped_day_and_month,
)
from skng._numerics.types import Array
from skng.exceptions import DataError

#: No position lies further than this from a series' first row.
MAX_ROWS = 10_000_000
#: Dates are looked up in a stretch of the grid with at most this many rows for each of them.
_ROWS_PER_STAMP = 100
#: Steps of months or years meet their shortest month within this many.
_STEPS_TO_SETTLE = 48
#: These refuse to be multiplied by 0, which ``pd.date_range`` does for a single stamp.
_NEVER_STILL = (offsets.FY5253, offsets.FY5253Quarter, offsets.LastWeekOfMonth)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
#: The spacing is measured over this many steps, which in working days make two whole weeks.
_FORTNIGHT = 10
_OUT_OF_RANGE = (
    OverflowError,
    NotImplementedError,
    pd.errors.OutOfBoundsDatetime,
    pd.errors.OutOfBoundsTimedelta,
)


@dataclass(frozen=True)
class Grid:
    """Position k is ``origin + k * step``, for integers, periods, dates and durations."""

    origin: Any
    step: Any
    name: Any = None

    @classmethod
    def infer(cls, index: pd.Index) -> "Grid":
        """Return the coarsest grid through sorted, distinct stamps. It starts at the first."""
        if isinstance(index, pd.RangeIndex):
            return cls(index.start, index.step, index.name)
        if isinstance(index, pd.PeriodIndex):
            return cls(index[0], common_step(index.asi8 // index.freq.n, index), index.name)
        if index.dtype.kind in "iu":
            refuse_dates_as_numbers(index)
            return cls(int(index[0]), common_step(index.to_numpy(np.int64), index), index.name)
        refuse_swapped_day_and_month(index)
        if index.freq is not None:
            stated = cls(index[0], index.freq, index.name)
            if stated.at(len(index) - 1) == index[-1]:  # tz_convert can leave a false freq behind
                return stated
        return cls(index[0], infer_offset(index), index.name)

    def at(self, position: int) -> Any:
        """Return the stamp at one position."""
        try:
            if self._follows_wall_clock:
                return self._localize(self._moved(self.origin.tz_localize(None), position))
            return self._moved(self.origin, position)
        except _OUT_OF_RANGE:
            raise _out_of_range() from None

    def _moved(self, stamp: Any, steps: int) -> Any:
        """Take steps as ``pd.date_range`` does: months from 31 January stay on the 28th."""
        if type(self.step) is offsets.DateOffset and {"months", "years"} & self.step.kwds.keys():
            for _ in range(min(steps, _STEPS_TO_SETTLE) if stamp.day > 28 else 0):
                stamp, steps = stamp + self.step, steps - 1
        return stamp + steps * self.step if steps else stamp  # see _NEVER_STILL

    def span(self, start: int, n: int) -> pd.Index:
        """Return the stamps of `n` consecutive positions."""
        first = self.at(start)
        if isinstance(first, pd.Period):
            return pd.period_range(first, periods=n * self.step, name=self.name)[:: self.step]
        if not isinstance(first, pd.Timestamp | pd.Timedelta):
            return pd.RangeIndex(first, first + n * self.step, self.step, name=self.name)
        if self._follows_wall_clock:
            wall = replace(self, origin=self.origin.tz_localize(None)).span(start, n)
            if wall.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
                return self._localize(
                    wall
                )  # date_range refuses an hour that is skipped or repeated
        stamps_from = pd.date_range if isinstance(first, pd.Timestamp) else pd.timedelta_range
        count = max(n, 2) if isinstance(self.step, _NEVER_STILL) else n
        try:
            stamps = stamps_from(first, None, count, self.step, name=self.name, unit=first.unit)
            return stamps if count == n else stamps[:n]
        except _OUT_OF_RANGE:
            raise _out_of_range() from None

    def stamps(self, positions: Array) -> pd.Index:
        """Return the stamps of rising positions."""
        start = int(positions[0])
        span = self.span(start, int(positions[-1]) - start + 1)
        return span if len(span) == len(positions) else span[positions - start]

    def positions(self, index: pd.Index, what: str = "y") -> Array:
        """Return the positions of sorted stamps, and refuse any that are off the grid."""
        index = self.comparable(index, what)
        if isinstance(self.origin, pd.Timestamp | pd.Timedelta):
            positions, off = self._locate(index, what)
        else:
            positions, off = self._divide(index, what)
        if off.any():
            step = getattr(self.step, "freqstr", self.step)
            raise DataError(
                f"{what} has the time stamp {describe(index[off.argmax()])}, which is off the "
                f"series' grid (steps of {step} from {describe(self.origin)}). Correct it, or "
                "resample to one frequency and fit again."
            )
        return positions

    def comparable(self, index: pd.Index, what: str) -> pd.Index:
        """Return the index in the grid's time zone, and refuse another kind of stamp."""
        own, given = _kind(self.origin), _kind(index[0])
        if own != given:
            raise DataError(
                f"{what} is indexed by {given}, starting at {describe(index[0])}, but the series "
                f"is indexed by {own}. Convert it to the same kind."
            )
        return index.tz_convert(self.origin.tz) if getattr(index, "tz", None) else index

    def clock(self, start: int, n: int) -> Array:
        """Return positions, moved by any clock change so that seasons keep to local time."""
        clock = np.arange(start, start + n, dtype=float)
        if n and isinstance(self.origin, pd.Timestamp) and self.origin.tz and self._is_sub_daily:
            elapsed = self.span(start, n).tz_localize(None) - self.origin.tz_localize(None)
            return np.asarray(elapsed / pd.Timedelta(self.step), float)
        return clock

    def dates(self, start: int, n: int) -> Array | None:
        """Return local times as datetime64[s], or None without dates. A period gives its start."""
        if not isinstance(self.origin, pd.Timestamp | pd.Period):
            return None
        return wall_clock(self.span(start, n)).to_numpy("datetime64[s]")

    def instants(self, start: int, n: int) -> Array:
        """Return rising numbers, on which all grids with this kind of stamp agree."""
        stamps = self.span(start, n)
        if isinstance(stamps, pd.DatetimeIndex | pd.TimedeltaIndex):
            return stamps.asi8 / _PER_SECOND[stamps.unit]
        return np.asarray(stamps.asi8 if isinstance(stamps, pd.PeriodIndex) else stamps, float)

    @cached_property
    def spacing(self) -> float:
        """The usual seconds from one row to the next, or 0 if the rows have no dates."""
        dates = self.dates(0, _FORTNIGHT + 1)
        return 0.0 if dates is None else float((dates[-1] - dates[0]).astype(int)) / _FORTNIGHT

    def elapsed(self, position: int) -> float:
        """Return the steps from 0, or from 1970 in local time, to a position."""
        if (dates := self.dates(position, 8)) is None:
            return float(self.at(position) / self.step)
        months, days = (dates.astype(f"datetime64[{unit}]") for unit in "MD")
        if (np.diff(months).astype(int) > 0).all():
            return float(months[0].astype(int) / np.diff(months).astype(int).mean())
        gaps = np.diff(dates).astype(int)
        if np.median(gaps) == 86_400 and np.is_busday(days).all():
            return float(np.busday_count("1970-01-01", days[0]))
        return float(dates[0].astype(int) / np.median(gaps))

    @property
    def _is_sub_daily(self) -> bool:
        return isinstance(self.step, offsets.Tick) and not isinstance(self.step, offsets.Day)

    @property
    def _follows_wall_clock(self) -> bool:
        """Whether a step is a matter of the local calendar, not a fixed length of time."""
        return getattr(self.origin, "tz", None) is not None and not self._is_sub_daily

    def _localize(self, wall: Any) -> Any:
        """Read a repeated local time as the first of the two, and a skipped one as the next."""
        return wall.tz_localize(self.origin.tz, ambiguous=True, nonexistent="shift_forward")

    def _divide(self, index: pd.Index, what: str) -> tuple[Array, Array]:
        """Return the positions of integers or periods, and which are off the grid."""
        if isinstance(index, pd.PeriodIndex):
            distances, step = index.asi8 - self.origin.ordinal, self.step * index.freq.n
        else:
            distances, step = index.to_numpy(np.int64) - self.origin, self.step
        positions, remainders = np.divmod(distances, step)
        for end in (0, -1):
            self._check_reach(abs(positions[end]), index[end], what)
        return positions, remainders != 0

    def _locate(self, index: pd.Index, what: str) -> tuple[Array, Array]:
        """Return the positions of dates or durations, and which are off the grid."""
        first, last, n = self._floor(index[0], what), self._floor(index[-1], what), len(index)
        is_unbroken = last - first == n - 1 and (n == 1 or index.freq == self.step)
        if is_unbroken and (self.at(first), self.at(last)) == (index[0], index[-1]):
            return np.arange(first, last + 1), np.zeros(n, bool)
        if last - first > _ROWS_PER_STAMP * n:  # don't list the years up to a mistyped stamp
            halves = self._locate(index[: n // 2], what), self._locate(index[n // 2 :], what)
            positions, off = map(np.concatenate, zip(*halves, strict=True))
            return positions, off
        found = self.span(first, last - first + 1).get_indexer(index)
        return first + found, found < 0

    def _floor(self, stamp: Any, what: str) -> int:
        """Return the last position at or before a stamp, by a guess and then bisection."""
        if stamp == self.origin:
            return 0
        origin = _seconds(self.origin)
        low = math.floor((_seconds(stamp) - origin) / (_seconds(self.at(5)) - origin) * 5)
        self._check_reach(abs(low), stamp, what)
        if abs(_seconds(stamp)) * _PER_SECOND[self.origin.unit] >= 2**63:
            raise DataError(
                f"{what} reaches {describe(stamp)}, beyond what pandas can hold in the series' "
                "unit. Unless it is mistyped, fit on a PeriodIndex or index.as_unit('s')."
            )
        high, stride = low + 1, 1
        while self.at(low) > stamp:
            low, high, stride = low - stride, low, 2 * stride
        while self.at(high) <= stamp:
            low, high, stride = high, high + stride, 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.at(middle) <= stamp else (low, middle)
        return low

    def _check_reach(self, distance: int, stamp: Any, what: str) -> None:
        if distance > MAX_ROWS:
            raise DataError(
                f"{what} reaches {describe(stamp)}, which is {distance:,} steps from the series' "
                f"start at {describe(self.origin)}. The limit is {MAX_ROWS:,}. Check both for a "
                "mistyped time stamp."
            )


def wall_clock(stamps: pd.Index) -> pd.DatetimeIndex:
    """Return dates as the local clock shows them, and periods by their start."""
    return stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps.tz_localize(None)


def _out_of_range() -> DataError:
    return DataError(
        "The dates asked for lie beyond what pandas can hold. Ask for fewer steps, or use a "
        "PeriodIndex or index.as_unit('s')."
    )


def _seconds(stamp: pd.Timestamp | pd.Timedelta) -> Fraction:
    """Count from the epoch exactly, since pandas' own differences overflow after 292 years."""
    return Fraction(int(stamp.asm8.view(np.int64)), _PER_SECOND[stamp.unit])


def _kind(stamp: Any) -> str:
    if isinstance(stamp, pd.Timestamp):
        return "dates with a time zone" if stamp.tz else "dates with no time zone"
    if isinstance(stamp, pd.Period):
        return f"periods of {stamp.freqstr}"
    return "durations" if isinstance(stamp, pd.Timedelta) else "integers"
