"""Finds the step of time stamps that don't state one, even with rows missing."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skng._engine.rows import TooShortError
from skng._numerics.types import Array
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
    step, usual = int(np.gcd.reduce(differences)), _commonest(differences)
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
        wall = index.tz_localize(None)
        days = wall.normalize()
        times = wall - days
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
