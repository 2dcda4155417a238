"""A series' regular time grid, and how its step is found, even with rows missing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skng._engine.parallel import Same, Shared
from skng._engine.rows import TooShortError
from skng._numerics import Array
from skng.exceptions import DataError

#: Dates are taken for swapped if there are this many, and swapping them back fills their grid this
#: many times as well, and about as well as working days do.
_FEWEST_TO_JUDGE, _CLEARLY_FULLER, _NEARLY_FULL = 8, 2.0, 0.6


class MisreadDatesError(DataError):
    """The time stamps aren't what the file meant, whatever grid they would fit."""


def describe(stamp: Any) -> str:
    """Write a stamp for a message, without a midnight."""
    return str(stamp).removesuffix(" 00:00:00")


def refuse_dates_as_numbers(index: pd.Index) -> None:
    """Catch 20240131, 20240201 and so on, whose jumps would pass for gaps."""
    numbers = index.to_numpy(np.int64)
    if len(np.unique(np.diff(numbers))) < 2:
        return
    for pattern, per_year in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if 1700 <= numbers[0] // per_year <= numbers[-1] // per_year <= 2200:
            dates = pd.to_datetime(index.astype(str), format=pattern, errors="coerce")
            if not dates.hasnans and numbers[0] // 100 < numbers[-1] // 100:
                raise MisreadDatesError(
                    f"The time stamps, starting at {index[0]}, look like dates written as numbers. "
                    f"Convert them with pd.to_datetime(index.astype(str), format={pattern!r})."
                )
    years, weeks = np.divmod(numbers, 100)
    turns = np.flatnonzero(np.diff(years))
    is_weekly = 1700 <= years[0] < years[-1] <= 2200 and weeks.min() >= 1 and weeks.max() <= 53
    if is_weekly and weeks[turns].max() >= 52:
        raise MisreadDatesError(
            f"The time stamps, starting at {index[0]}, look like a year and a week number. Convert "
            "them with pd.to_datetime(index.astype(str) + '1', format='%G%V%u')."
        )


def refuse_swapped_day_and_month(index: pd.Index) -> None:
    """Catch dates such as 01/02/2024 that are regular only with day and month swapped."""
    if not isinstance(index, pd.DatetimeIndex) or index.freq:
        return
    days = index.tz_localize(None).normalize().unique()
    if len(days) < _FEWEST_TO_JUDGE or (fullness := _fullness(days)) * _CLEARLY_FULLER > 1:
        return
    can_swap = days.day <= 12
    month, day = np.where(can_swap, [days.day, days.month], [days.month, days.day]) - 1
    starts = (12 * (days.year.to_numpy() - 1970) + month).astype("datetime64[M]")
    swapped = pd.DatetimeIndex(np.unique(starts + day.astype("timedelta64[D]")))
    # A yearly event in the first days of one month would cover only a part of the swapped year.
    months = np.unique(swapped.month)
    is_event = days.month.nunique() == 1 and np.ptp(np.diff(months, append=months[0] + 12)) > 0
    if _fullness(swapped) > max(_CLEARLY_FULLER * fullness, _NEARLY_FULL) and not is_event:
        first = days[np.argmax(can_swap & (days.day != days.month))]
        raise MisreadDatesError(
            f"The dates are regular only if day and month are swapped, first at {describe(first)}. "
            "Read them again with their format, such as '%d/%m/%Y'. If they are right, put rows of "
            "NaN in the gaps, using asfreq."
        )


def _fullness(days: pd.DatetimeIndex) -> float:
    """Return the share of their grid of days or months that sorted dates fill."""
    is_monthly = days.day.nunique() == 1 or days.is_month_end.all()
    numbers = 12 * days.year + days.month if is_monthly else days.to_numpy("datetime64[D]")
    gaps = np.diff(np.asarray(numbers).astype(np.int64))
    return float(len(gaps) * np.gcd.reduce(gaps) / gaps.sum())


def common_step(ordinals: Array, index: pd.Index) -> int:
    """Return the step that divides all the differences, unless only a few strays call for it."""
    differences = np.diff(ordinals)
    if not len(differences):
        return 1
    step = int(np.gcd.reduce(differences))
    usual = _commonest(differences)
    if usual == step:
        return step
    has_strays = np.mean(differences % usual != 0) <= 0.1
    if has_strays or (usual > 3 * step and np.mean(differences == step) < 0.05):
        phases = ordinals % usual
        odd = index[int(np.argmax(phases != _commonest(phases)))]
        raise DataError(
            f"The time stamps are irregular, first at {describe(odd)}. Correct that one, or put "
            "the series on a regular grid, with resample, or to_period('M') for a value a month."
        )
    return step


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def infer_offset(index: pd.Index) -> offsets.BaseOffset:
    """Find the frequency of dates or durations, even with rows missing."""
    if len(index) < 2:
        raise TooShortError(
            "The series is too short: one date has no frequency, so a minimum of 2 is needed. "
            "Pass more data, or set the index's freq."
        )
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        days = local.normalize()
        times = local - days
        usual = np.timedelta64(_commonest(times.asi8), times.unit)
        skipped = (days + usual).tz_localize(index.tz, ambiguous=True, nonexistent="NaT").isna()
        if ((times == usual) | skipped).all() and days.is_unique:
            return _calendar_offset(days, index)
        if len(index) > 2 and pd.infer_freq(index) == "bh":
            return offsets.BusinessHour()
    tick = pd.Timedelta(common_step(index.asi8, index), unit=index.unit)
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
                return kind(common_step(months, index))
        if days[0].day <= 28 and (days.day == days[0].day).all():
            return offsets.DateOffset(months=common_step(months, index))
        if (days.day == np.minimum(day := int(days.day.max()), days.days_in_month)).all():
            return offsets.DateOffset(months=common_step(months, index), day=day)
    for half_months in (offsets.SemiMonthBegin(), offsets.SemiMonthEnd()):
        if len(days) > 3 and all(map(half_months.is_on_offset, days)):
            return half_months
    step = common_step(days.to_numpy("datetime64[D]").astype(np.int64), index)
    if step % 7 == 0:
        return offsets.Week(step // 7, weekday=days[0].weekday())
    if step == 1 and (days.weekday < 5).all() and (days[-1] - days[0]).days > 7:
        return offsets.BusinessDay()
    return offsets.Day(step)


# ---- The regular time grid of one series, which turns time stamps into positions and back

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


class _Timeline:
    """Values for consecutive positions, which grow to cover what is asked for near them."""

    def __init__(self) -> None:
        self.start = 0
        self.values: Array = np.empty(0)

    def get(self, compute: Callable[[int, int], Array], start: int, stop: int) -> Array:
        """Return the values from `start` to `stop`. `compute` takes a start and a length."""
        end = self.start + len(self.values)
        reach = max(stop, end) - min(start, self.start)
        if not len(self.values) or reach > min(
            _LONGEST_TIMELINE, _NEAR + len(self.values) + stop - start
        ):
            self.start = start
            self.values = compute(start, stop - start)
        elif start < self.start or stop > end:
            before = [compute(start, self.start - start)] if start < self.start else []
            after = [compute(end, stop - end)] if stop > end else []
            self.values = np.concatenate([*before, self.values, *after])
            self.start = min(start, self.start)
        return self.values[start - self.start : stop - self.start].copy()


#: A timeline bridges a gap of up to this many rows, and holds up to so many.
_NEAR, _LONGEST_TIMELINE = 500, 100_000
_TIMELINES: Shared[_Timeline] = Shared(budget=200)
_SPANS: Shared[pd.Index] = Shared(budget=1e6, size_of=lambda stamps: len(stamps) + 100)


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
        return _SPANS.get((Same(self), start, n), partial(self._span, start, n))

    def _span(self, start: int, n: int) -> pd.Index:
        first = self.at(start)
        if isinstance(first, pd.Period):
            return pd.period_range(first, periods=n * self.step, name=self.name)[:: self.step]
        if not isinstance(first, pd.Timestamp | pd.Timedelta):
            return pd.RangeIndex(first, first + n * self.step, self.step, name=self.name)
        if self._follows_wall_clock:
            local = replace(self, origin=self.origin.tz_localize(None))._span(start, n)
            if local.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT").hasnans:
                return self._localize(
                    local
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
        expected = _kind(self.origin)
        given = _kind(index[0])
        if expected != given:
            raise DataError(
                f"{what} is indexed by {given}, starting at {describe(index[0])}, but the series "
                f"is indexed by {expected}. Convert it to the same kind."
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
        return self._from_timeline(Grid._dates, start, n)

    def _dates(self, start: int, n: int) -> Array:
        return wall_clock(self._span(start, n)).to_numpy("datetime64[s]")

    def instants(self, start: int, n: int) -> Array:
        """Return rising numbers, on which all grids with this kind of stamp agree."""
        return self._from_timeline(Grid._instants, start, n)

    def _instants(self, start: int, n: int) -> Array:
        stamps = self._span(start, n)
        if isinstance(stamps, pd.DatetimeIndex | pd.TimedeltaIndex):
            return stamps.asi8 / _PER_SECOND[stamps.unit]
        return np.asarray(stamps.asi8 if isinstance(stamps, pd.PeriodIndex) else stamps, float)

    def _from_timeline(
        self, compute: Callable[["Grid", int, int], Array], start: int, n: int
    ) -> Array:
        """Look positions up in one array, so that pandas works out each only once for a batch."""
        if not 0 < n <= _LONGEST_TIMELINE or start < 0:
            return compute(self, start, n)
        timeline = _TIMELINES.get((Same(self), compute), _Timeline)
        return timeline.get(partial(compute, self), start, start + n)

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

    def _localize(self, local: Any) -> Any:
        """Read a repeated local time as the first of the two, and a skipped one as the next."""
        return local.tz_localize(self.origin.tz, ambiguous=True, nonexistent="shift_forward")

    def _divide(self, index: pd.Index, what: str) -> tuple[Array, Array]:
        """Return the positions of integers or periods, and which are off the grid."""
        if isinstance(index, pd.PeriodIndex):
            distances = index.asi8 - self.origin.ordinal
            step = self.step * index.freq.n
        else:
            distances = index.to_numpy(np.int64) - self.origin
            step = self.step
        positions, remainders = np.divmod(distances, step)
        for end in (0, -1):
            self._check_reach(abs(positions[end]), index[end], what)
        return positions, remainders != 0

    def _locate(self, index: pd.Index, what: str) -> tuple[Array, Array]:
        """Return the positions of dates or durations, and which are off the grid."""
        first = self._floor(index[0], what)
        last = self._floor(index[-1], what)
        n = len(index)
        is_unbroken = last - first == n - 1 and (n == 1 or index.freq == self.step)
        if is_unbroken and (self.at(first), self.at(last)) == (index[0], index[-1]):
            return np.arange(first, last + 1), np.zeros(n, bool)
        if last - first > _ROWS_PER_STAMP * n:  # don't list the years up to a mistyped stamp
            halves = self._locate(index[: n // 2], what), self._locate(index[n // 2 :], what)
            positions, off = map(np.concatenate, zip(*halves, strict=True))
            return positions, off
        offsets = self.span(first, last - first + 1).get_indexer(index)
        return first + offsets, offsets < 0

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
        high = low + 1
        stride = 1
        while self.at(low) > stamp:
            low, high, stride = low - stride, low, 2 * stride
        while self.at(high) <= stamp:
            low = high
            high = high + stride
            stride = 2 * stride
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
