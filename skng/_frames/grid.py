"""The regular time grid of one series, which turns time stamps into positions and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skng._models.kinds import saved_as
from skng._models.rows import TooShortError
from skng._numerics.types import Array
from skng.exceptions import DataError

#: No position lies further than this from a series' first row.
MAX_ROWS = 10_000_000


@saved_as("grid")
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
            return cls(index[0], 1, index.name)
        if index.dtype.kind in "iu":
            return cls(int(index[0]), _common_step(index.to_numpy(np.int64), index), index.name)
        return cls(index[0], index.freq or _infer_offset(index), index.name)

    def at(self, position: int) -> Any:
        """Return the stamp at one position."""
        if isinstance(self.origin, pd.Timestamp) and self.origin.tz and not self._is_sub_daily:
            wall = self.origin.tz_localize(None) + position * self.step
            return wall.tz_localize(self.origin.tz, ambiguous=True, nonexistent="shift_forward")
        return self.origin + position * self.step

    def span(self, start: int, n: int) -> pd.Index:
        """Return the stamps of `n` consecutive positions."""
        try:
            first = self.at(start)
            if isinstance(first, pd.Timestamp):
                options = {"freq": self.step, "name": self.name, "unit": first.unit}
                return pd.date_range(first, periods=n, **options)
        except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            raise DataError(
                "The dates asked for lie beyond what pandas can hold. Ask for fewer steps, or use "
                "a PeriodIndex or index.as_unit('s')."
            ) from None
        if isinstance(first, pd.Period):
            return pd.period_range(first, periods=n, name=self.name)
        if isinstance(first, pd.Timedelta):
            return pd.timedelta_range(first, periods=n, freq=self.step, name=self.name)
        return pd.RangeIndex(first, first + n * self.step, self.step, name=self.name)

    def stamps(self, positions: Array) -> pd.Index:
        """Return the stamps of rising positions."""
        start = int(positions[0])
        span = self.span(start, int(positions[-1]) - start + 1)
        return span if len(span) == len(positions) else span[positions - start]

    def positions(self, index: pd.Index, what: str = "y") -> Array:
        """Return the positions of sorted stamps, and refuse any that are off the grid."""
        index = self.comparable(index, what)
        if isinstance(self.origin, int | pd.Period):
            is_period = isinstance(index, pd.PeriodIndex)
            origin, step = (
                (self.origin.ordinal, index.freq.n) if is_period else (self.origin, self.step)
            )
            ordinals = index.asi8 if is_period else index.to_numpy(np.int64)
            positions, off = np.divmod(ordinals - origin, step)
            self._check_reach(max(-positions[0], positions[-1]), index[-1], what)
        else:
            first = self._floor(index[0], what)
            if index.freq == self.step and self.at(first) == index[0]:
                return np.arange(first, first + len(index))
            found = self.span(first, self._floor(index[-1], what) - first + 1).get_indexer(index)
            positions, off = first + found, found < 0
        if off.any():
            step = getattr(self.step, "freqstr", self.step)
            raise DataError(
                f"{what} has the time stamp {describe(index[off.astype(bool).argmax()])}, which is "
                f"off the series' grid (steps of {step} from {describe(self.origin)}). Correct "
                "it, or resample to one frequency."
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

    @property
    def _is_sub_daily(self) -> bool:
        return isinstance(self.step, offsets.Tick) and not isinstance(self.step, offsets.Day)

    def _floor(self, stamp: Any, what: str) -> int:
        """Return the last position at or before a stamp, by a guess and then bisection."""
        if stamp == self.origin:
            return 0
        low = math.floor((stamp - self.origin) / (self.at(5) - self.origin) * 5)
        self._check_reach(abs(low), stamp, what)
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
                f"start. The limit is {MAX_ROWS:,}. Check for a mistyped time stamp."
            )


def describe(stamp: Any) -> str:
    """Write a stamp for a message, without a midnight."""
    return str(stamp).removesuffix(" 00:00:00")


def _kind(stamp: Any) -> str:
    if isinstance(stamp, pd.Timestamp):
        return "dates with a time zone" if stamp.tz else "dates with no time zone"
    if isinstance(stamp, pd.Period):
        return f"periods of {stamp.freqstr}"
    return "durations" if isinstance(stamp, pd.Timedelta) else "integers"


def _common_step(ordinals: Array, index: pd.Index) -> int:
    """Return the step that divides all the differences, if it is at all usual among them."""
    differences = np.diff(ordinals)
    if not len(differences):
        return 1
    step = int(np.gcd.reduce(differences))
    sizes, counts = np.unique(differences, return_counts=True)
    usual = sizes[counts.argmax()]
    if usual > 3 * step and np.mean(differences == step) < 0.05:
        odd = index[1 + int(np.argmax(differences % usual != 0))]
        raise DataError(
            f"The time stamps are irregular, first at {describe(odd)}. Correct that one, or put "
            "the series on a regular grid, with resample or asfreq."
        )
    return step


def _infer_offset(index: pd.Index) -> offsets.BaseOffset:
    """Find the frequency of dates or durations, even with rows missing."""
    if len(index) < 2:
        raise TooShortError(
            "The series is too short: one date has no frequency, so a minimum of 2 is needed. "
            "Pass more data, or set the index's freq."
        )
    if isinstance(index, pd.DatetimeIndex):
        wall = index.tz_localize(None)
        days = wall.normalize()
        if (wall - days == wall[0] - days[0]).all() and days.is_unique:
            return _calendar_offset(days, index)
    if len(index) > 2 and (regular := pd.infer_freq(index)):
        return to_offset(regular)
    tick = pd.Timedelta(_common_step(index.asi8, index), unit=index.unit)
    return offsets.Hour(24 * tick.days) if tick == tick.floor("D") else to_offset(tick)


def _calendar_offset(days: pd.DatetimeIndex, index: pd.Index) -> offsets.BaseOffset:
    if len(days) > 2 and (regular := pd.infer_freq(days)) and not regular[0].isdigit():
        return to_offset(regular)
    months = np.asarray(12 * days.year + days.month, np.int64)
    if (np.diff(months) > 0).all():
        for kind in (
            offsets.MonthBegin,
            offsets.MonthEnd,
            offsets.BusinessMonthBegin,
            offsets.BusinessMonthEnd,
        ):
            if all(map(kind().is_on_offset, days)):
                return kind(_common_step(months, index))
        if days[0].day <= 28 and (days.day == days[0].day).all():
            return offsets.DateOffset(months=_common_step(months, index))
    for half_months in (offsets.SemiMonthBegin(), offsets.SemiMonthEnd()):
        if len(days) > 3 and all(map(half_months.is_on_offset, days)):
            return half_months
    step = _common_step(days.to_numpy("datetime64[D]").astype(np.int64), index)
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=days[0].weekday())
    if step == 1 and (days.weekday < 5).all() and (days[-1] - days[0]).days > 7:
        return offsets.BusinessDay()
    return offsets.Day(step)
