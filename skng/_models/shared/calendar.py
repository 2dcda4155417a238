"""Effects that belong to the calendar: holidays, fixed dates and days of the month.

Harmonics smear a peak that lasts a day or a week. Here each such day is a slot, and a slot keeps
an effect only if its occurrences agree that it has one.
"""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from skng._engine.rows import Rows
from skng._models.shared.regressors import harmonics, wave_columns, without_covariates
from skng._numerics import Array
from skng.exceptions import DataError

#: Anything that answers ``day in holidays``.
Holidays = Container[date]

_DAY = 86_400
#: A holiday's effect may reach this many days on either side, unless that takes in more than this
#: share of all days.
_NEAR, _MOST_NEAR = 14, 0.3
_ONE_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MONTHS = "January February March April May June July August September October November December"
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_NEAR_A_HOLIDAY = ("a holiday", "the day before a holiday", "the day after a holiday")


class _Kind(NamedTuple):
    """A way to sort days into slots."""

    size: int
    #: The prior odds that one of its slots has an effect.
    odds: float
    #: A slot needs this many occurrences. Only a holiday is known to be special beforehand.
    fewest: int


#: A series is expected to have about one special slot of each kind, or less. Saved models hold
#: slots by number, so a new kind goes last.
_KINDS = {
    "holiday": _Kind(2, 20.0, 1),
    "near holiday": _Kind(4, 0.2, 2),
    "date": _Kind(12 * 31, 1 / 365, 2),
    "weekday of month": _Kind(12 * 6 * 7, 1 / 2000, 2),
    "day of month": _Kind(32, 1 / 60, 3),
    "working day": _Kind(2, 1 / 20, 3),
    "around holiday": _Kind(2 * (_NEAR + 1), 0.1, 2),
}
_SIZES = [kind.size for kind in _KINDS.values()]
_FIRST = {name: sum(_SIZES[:i]) for i, name in enumerate(_KINDS)}
_ODDS = np.repeat([kind.odds for kind in _KINDS.values()], _SIZES)
_FEWEST = np.repeat([kind.fewest for kind in _KINDS.values()], _SIZES)
#: The prior variances of an effect over the noise's, from slight to unmistakable.
_SLABS = np.array([2.0, 20.0, 400.0])[:, None]
#: A slot's noise may differ from the series', whose estimate counts as this many occurrences.
_FREEDOM = 5
#: A value is compared with the same weekday and hour in this many weeks on either side.
_WEEKS = 4
_MOST_SLOTS = 60


@dataclass(frozen=True, eq=False)
class CalendarEffects:
    """The slots that have an effect, and those effects."""

    slots: Array
    #: Laid out (slot, time of day). Daily and coarser series have one time of day.
    effects: Array
    #: How many days a row covers, up to and including that of its time stamp.
    days_a_row: int = 1
    holidays: Holidays | None = None

    @classmethod
    def fit(cls, z: Array, rows: Rows, holidays: Holidays | None = None) -> "CalendarEffects":
        """Find the effects in `z`, which has a value or NaN for each row.

        Effects add up on the scale of `z`. There are none without dates, or if rows are further
        apart than a week. Levels, weekly profiles and smooth seasons needn't be taken out first.
        """
        dates = rows.dates() if len(rows) >= 8 and has_days(rows) else None
        # Dates are given to the second, which is too coarse for a row every millisecond.
        if dates is None or not (step := float(np.median(np.diff(dates).astype(float)))):
            return cls.none()
        days_a_row = max(round(step / _DAY), 1)
        times = int(np.clip(round(_DAY / step), 1, 48))
        days, table = _by_day(z, dates, days_a_row, times)
        if len(days) < 8 or np.isnan(table).all():
            return cls.none()
        members = _members(days, days_a_row, holidays)
        effects = np.zeros((len(_ODDS), times))
        week = 7 if days_a_row == 1 else 1
        # A long run-up would pass for a wandering level, so the days near rare holidays are hidden.
        is_holiday = (members >= 0) & (members < _FIRST["date"])
        is_near: Array = np.any(is_holiday | (members >= _FIRST["around holiday"]), axis=1)
        is_near &= days_a_row == 1 and is_near.mean() < _MOST_NEAR
        # Peaks lift their neighbours' baseline, so it is found again without them.
        for _ in range(2):
            ordinary = table - _total(members, effects)
            baseline = _baseline(ordinary, week)
            if is_near.any():
                clear = _median_around(
                    np.where(is_near[:, None], np.nan, ordinary),
                    week * np.r_[-2 * _WEEKS : 2 * _WEEKS + 1],
                )
                ramps = _select(
                    np.where(is_near[:, None], table - clear, table - baseline), members
                )
                baseline = _baseline(table - _total(members, ramps), week)
            effects = _select(table - baseline, members)
            if not effects.any():
                break
        slots = np.flatnonzero(effects.any(axis=1))
        return cls(slots, effects[slots], days_a_row, holidays)

    @classmethod
    def none(cls) -> "CalendarEffects":
        """Return no effects."""
        return cls(np.empty(0, int), np.empty((0, 1)))

    def __len__(self) -> int:
        return len(self.slots)

    def at(self, rows: Rows) -> Array:
        """Return the sum of the effects in each row."""
        dates = rows.dates() if len(self) and len(rows) else None
        if dates is None:
            return np.zeros(len(rows))
        days, which = np.unique(dates.astype("datetime64[D]"), return_inverse=True)
        effects = np.zeros((len(_ODDS), self.effects.shape[1]))
        effects[self.slots] = self.effects
        total = _total(_members(days, self.days_a_row, self.holidays), effects)
        return total[which, _time_of_day(dates, effects.shape[1])] * rows.may_be_special()

    def describe(self, most: int = 6) -> list[str]:
        """Return a sentence that names the slots, the strongest first, or none if there is none."""
        order = np.argsort(-np.abs(self.effects).mean(axis=1), kind="stable")
        named = [
            f"{_name(int(self.slots[i]))} ({'higher' if self.effects[i].mean() > 0 else 'lower'})"
            for i in order[:most]
        ]
        rest = f" and {len(self) - most} more" * (len(self) > most)
        subject = "Days" if self.days_a_row == 1 else "Rows that cover these days"
        return [f"{subject} with an effect of their own: {', '.join(named)}{rest}."][: len(self)]


def has_days(rows: Rows) -> bool:
    """Say whether rows have dates, and are at most a week apart."""
    dates = rows[:3].dates()
    return dates is not None and bool((np.diff(dates).astype(float) <= 7 * _DAY).all())


def check_dates(rows: Rows, holidays: Holidays | None) -> None:
    """Refuse holidays for a series whose rows can't be told apart by them."""
    if holidays is not None and not has_days(rows):
        raise DataError(
            "holidays needs a series with dates, and a row at least every week. Index y by dates, "
            "or leave holidays out and pass their number in each row as a column of X."
        )


# ---- slots


def _members(days: Array, days_a_row: int, holidays: Holidays | None) -> Array:
    """Return the slots of the days that each row covers, as (row, any), padded with -1."""
    covered = days[:, None] - _ONE_DAY * np.arange(days_a_row)
    members = np.sort(np.hstack(list(_slots(covered, holidays))), axis=1)
    members[:, 1:][members[:, 1:] == members[:, :-1]] = -1
    return members


def _slots(days: Array, holidays: Holidays | None) -> Iterator[Array]:
    months = days.astype("datetime64[M]")
    month = months.astype(int) % 12
    day = (days - months).astype(int)
    left = ((months + _MONTH).astype("datetime64[D]") - days).astype(int) - 1
    weekday = (days.astype(int) + 3) % 7
    yield _FIRST["date"] + 31 * month + day
    yield _FIRST["day of month"] + day
    yield np.where(left == 0, _FIRST["day of month"] + 31, -1)
    # A row of a whole week has every weekday, so those slots would repeat the dates.
    if days.shape[1] == 1:
        first = _FIRST["weekday of month"] + 42 * month + weekday
        yield first + 7 * (day // 7)
        yield np.where(left < 7, first + 35, -1)
        starts = months.astype("datetime64[D]")
        is_working = np.is_busday(days)
        yield np.where(is_working & (np.busday_count(starts, days) == 0), _FIRST["working day"], -1)
        is_last = np.busday_count(days, (months + _MONTH).astype("datetime64[D]")) == 1
        yield np.where(is_working & is_last, _FIRST["working day"] + 1, -1)
    if holidays is not None:
        span = np.arange(days.min() - _ONE_DAY, days.max() + 2 * _ONE_DAY, _ONE_DAY)
        is_holiday = np.array([day in holidays for day in span.tolist()], bool)
        place = (days - span[0]).astype(int)
        is_weekend = weekday >= 5
        yield np.where(is_holiday[place], _FIRST["holiday"] + is_weekend, -1)
        for first_slot, shift in ((0, 1), (2, -1)):
            is_near = is_holiday[place + shift] & ~is_holiday[place]
            yield np.where(is_near, _FIRST["near holiday"] + first_slot + is_weekend, -1)
        if days.shape[1] == 1:
            until, since = days_to_holidays(days[:, 0], holidays, np.ones(len(days), bool))
            distance = np.minimum(until, since)
            first = _FIRST["around holiday"] + (_NEAR + 1) * (since < until)
            yield np.where((distance > 1) & (distance <= _NEAR), first + distance, -1)[:, None]


def _name(slot: int) -> str:
    kind = [kind for kind, first in _FIRST.items() if first <= slot][-1]
    i = slot - _FIRST[kind]
    months = _MONTHS.split()
    if kind == "date":
        return f"{i % 31 + 1} {months[i // 31]}"
    if kind == "day of month":
        return "the last day of the month" if i == 31 else f"day {i + 1} of the month"
    if kind == "around holiday":
        return f"day {i % (_NEAR + 1)} {('before', 'after')[i // (_NEAR + 1)]} a holiday"
    if kind == "working day":
        return f"the {('first', 'last')[i]} working day of the month"
    if kind == "weekday of month":
        which = ("first", "second", "third", "fourth", "fifth", "last")[i % 42 // 7]
        return f"the {which} {_WEEKDAYS.split()[i % 7]} of {months[i // 42]}"
    return _NEAR_A_HOLIDAY[slot // 2] + " at a weekend" * (slot % 2)


def _total(members: Array, effects: Array) -> Array:
    """Add up the effects of each row's slots, as (row, time of day)."""
    return np.vstack([effects, np.zeros(effects.shape[1])])[members].sum(axis=1)


# ---- estimation


def _time_of_day(dates: Array, times: int) -> Array:
    return dates.astype("int64") % _DAY * times // _DAY


def _by_day(z: Array, dates: Array, days_a_row: int, times: int) -> tuple[Array, Array]:
    """Return evenly spaced days, and the mean of `z` by (day, time of day)."""
    days = dates.astype("datetime64[D]")
    row = np.rint((days - days[0]).astype(int) / days_a_row).astype(int)
    seen = ~np.isnan(z)
    size = (row[-1] + 1) * times
    cells = (row * times + _time_of_day(dates, times))[seen]
    counts = np.bincount(cells, minlength=size)
    means = np.bincount(cells, z[seen], size) / np.where(counts, counts, np.nan)
    return days[0] + _ONE_DAY * days_a_row * np.arange(row[-1] + 1), means.reshape(-1, times)


def _baseline(table: Array, week: int) -> Array:
    """Return what each value would be on an ordinary day, from its neighbours on both sides."""
    around = np.r_[-_WEEKS:0, 1 : _WEEKS + 1]
    baseline = _median_around(table, week * around)
    if week == 1:
        return baseline
    # The level may wander within those weeks.
    return baseline + _median_around(_mean(table - baseline, 1)[:, None], np.r_[-7:0, 1:8])


def _median_around(table: Array, shifts: Array) -> Array:
    padded = np.pad(table, ((shifts[-1], shifts[-1]), (0, 0)), constant_values=np.nan)
    values = np.sort(np.stack([padded[shifts[-1] + s :][: len(table)] for s in shifts], axis=-1))
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(values, middle, axis=-1).mean(axis=-1)


def _mean(values: Array, axis: int) -> Array:
    """Return the mean of what isn't NaN, or NaN, without a warning."""
    counts = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)


def _select(residuals: Array, members: Array) -> Array:
    """Give effects to slots one at a time, while one more likely than not has any."""
    effects = np.zeros((len(_ODDS), residuals.shape[1]))
    seen = ~np.isnan(residuals).all(axis=1)
    residuals, members = residuals[seen], members[seen]
    if not len(residuals):
        return effects
    row, place = np.nonzero(members >= 0)
    slot = members[row, place]
    daily = _mean(residuals, 1)
    counts = np.bincount(slot, minlength=len(_ODDS))
    is_open = counts >= _FEWEST
    for _ in range(_MOST_SLOTS):
        centre = _trimmed(daily).mean()
        residuals, daily = residuals - centre, daily - centre
        noise = _variance(daily)
        odds, shrunk = _evidence(daily[row], slot, counts, noise)
        odds = np.where(is_open, odds, -np.inf)
        best = int(odds.argmax())
        if odds[best] < 0:
            break
        in_slot = row[slot == best]
        effect = special.expit(odds[best]) * (shrunk[best] + _shape(residuals[in_slot], residuals))
        # In weekly rows, several dates may have fallen together in every year so far. The middle
        # ones take the most, so that a week which holds most of them gets nearly all the effect.
        twins = [
            s
            for s in np.flatnonzero(odds == odds[best]).tolist()
            if np.array_equal(row[slot == s], in_slot)
        ]
        effects[twins] = _shares(twins)[:, None] * effect
        is_open[twins] = False
        residuals[in_slot] -= effect
        daily[in_slot] = _mean(residuals[in_slot], 1)
    return effects


def _shares(slots: list[int]) -> Array:
    """Return binomial shares for neighbouring slots, which may run over the end of the year."""
    first = np.diff(slots, prepend=slots[-1] - _KINDS["date"].size).argmax()
    n = len(slots) - 1
    return np.roll(special.comb(n, np.arange(n + 1)) / 2**n, first)


def _trimmed(values: Array) -> Array:
    """Pull in the largest 1% of values, among which are the peaks."""
    limit = np.quantile(np.abs(values), 0.99)
    return np.clip(values, -limit, limit)


def _variance(values: Array) -> float:
    """Estimate the noise. Even if nearly all values are 0, it is at least their mean size."""
    values = values[~np.isnan(values)]
    return float(max(np.mean(_trimmed(values) ** 2), np.abs(values).mean() ** 2)) + 1e-30


def _evidence(values: Array, slot: Array, counts: Array, noise: float) -> tuple[Array, Array]:
    """Return each slot's log odds of having an effect, and the effect's posterior mean if so.

    A slot's values are normal with a variance of their own, so one outlier proves nothing.
    """
    sums, squares = (np.bincount(slot, v, len(counts)) for v in (values, values**2))
    effects = sums * _SLABS / (1 + counts * _SLABS)
    without = _FREEDOM * noise + squares
    gain = (_FREEDOM + counts) / 2 * -np.log1p(-effects * sums / without)
    factors = gain - np.log1p(counts * _SLABS) / 2
    odds = np.log(_ODDS / len(_SLABS)) + special.logsumexp(factors, axis=0)
    return odds, (special.softmax(factors, axis=0) * effects).sum(axis=0)


def _shape(on_the_day: Array, everywhere: Array) -> Array:
    """Return how a slot's effect varies over the day, shrunk as far as that looks like noise."""
    on_the_day, everywhere = (v - _mean(v, 1)[:, None] for v in (on_the_day, everywhere[-400:]))
    shape = np.nan_to_num(_mean(on_the_day, 0))
    counts = np.maximum(np.isfinite(on_the_day).sum(axis=0), 1)
    between = np.nansum((on_the_day - shape) ** 2, axis=0).mean()
    noise = (_FREEDOM * _variance(everywhere) + between) / (_FREEDOM + len(on_the_day) - 1) / counts
    signal = max(float(np.mean(shape**2 - noise)), 0.0)
    return shape * signal / (signal + noise)


def days_to_holidays(days: Array, holidays: Holidays, may_be_near: Array) -> list[Array]:
    """Return the days until the next holiday and since the last, up to a little over `_NEAR`."""
    reach = (_NEAR + 1) * _ONE_DAY
    span = np.arange(days.min() - reach, days.max() + reach + _ONE_DAY, _ONE_DAY)
    is_holiday = np.array([day in holidays for day in span.tolist()], bool)
    is_holiday[[0, -1]] = True
    marks = span[is_holiday]
    until = marks[np.searchsorted(marks, days)] - days
    since = days - marks[np.searchsorted(marks, days, "right") - 1]
    far = _NEAR + 1
    return [
        np.where(may_be_near, np.minimum(distance.astype(int), far), far)
        for distance in (until, since)
    ]


# ---- The effect of the number of days, or of working days, on a month's or a quarter's total

_MONTH_DAYS = 365.25 / 12
#: The effect counts if its t statistic is above this, on at least so many changes.
_CLEAR, _FEWEST_CHANGES = 3.5, 12
#: A season of this many harmonics is too smooth to follow the months' lengths. A sharper one may
#: do so by chance, so that evidence must be this much clearer.
_SMOOTH_HARMONICS, _CLEAR_BESIDE_A_SEASON = 3, 8.0


@dataclass(frozen=True, eq=False)
class DayCount(ABC):
    """It stands in for `CalendarEffects` where rows are months or quarters."""

    months: int
    #: The effect of one day more than usual.
    effects: Array

    @classmethod
    def fit(cls, z: Array, rows: Rows) -> Self | None:
        """Return the effect in `z`, if it has a clear one."""
        months = 0 if rows.calendar is None else rows.calendar.spacing / (_MONTH_DAYS * 86_400)
        if not any(abs(months / usual - 1) < 0.05 for usual in (1, 3)):
            return None
        unit = cls(round(months), np.ones(1))
        slope = unit._clear_slope(z, rows)
        return cls(unit.months, np.array([slope])) if slope else None

    def _clear_slope(self, z: Array, rows: Rows) -> float:
        # Changes over a year and over a row leave neither the season nor the level.
        lag = 12 // self.months
        x, y = (np.diff(values[lag:] - values[:-lag]) for values in (self.at(rows), z))
        seen = ~np.isnan(y)
        return _slope_beyond(_CLEAR, x[seen], y[seen])

    def __len__(self) -> int:
        return 1

    def at(self, rows: Rows) -> Array:
        """Return the effect in each row."""
        dates = rows.dates()
        if dates is None or not len(rows):
            return np.zeros(len(rows))
        first = dates.astype("datetime64[M]").astype(int) // self.months * self.months
        start, stop = (
            month.astype("datetime64[M]").astype("datetime64[D]")
            for month in (first, first + self.months)
        )
        return self.effects * self._extra_days(start, stop)

    @abstractmethod
    def _extra_days(self, start: Array, stop: Array) -> Array:
        """Count the days between dates, less the usual number."""


class WorkingDays(DayCount):
    """A total that follows the number of days from Monday to Friday."""

    def _extra_days(self, start: Array, stop: Array) -> Array:
        return np.busday_count(start, stop) - 365.25 * 5 / 7 / 12 * self.months

    def describe(self) -> list[str]:
        """Return a sentence for a summary."""
        return [f"Rows with more working days are {'higher' if self.effects[0] > 0 else 'lower'}."]


class MonthLengths(DayCount):
    """A total that follows the number of days, and so has one more in a leap year."""

    def _extra_days(self, start: Array, stop: Array) -> Array:
        return (stop - start).astype(int) - _MONTH_DAYS * self.months

    def _clear_slope(self, z: Array, rows: Rows) -> float:
        slope = super()._clear_slope(z, rows)
        if not slope and self.months == 1:
            # A record with no leap year still shows it, by the zigzag of long and short months.
            waves = harmonics(12.0, range(1, _SMOOTH_HARMONICS + 1))
            table = np.diff(
                np.vstack([self.at(rows), z, rows.clock, wave_columns(waves, rows.clock)])
            )
            table = table[:, ~np.isnan(table[1])].T
            smooth = table[:, 2:] @ np.linalg.lstsq(table[:, 2:], table[:, :2], rcond=None)[0]
            slope = _slope_beyond(_CLEAR_BESIDE_A_SEASON, *(table[:, :2] - smooth).T)
        return max(slope, 0.0)

    def describe(self) -> list[str]:
        """Return a sentence for a summary."""
        return ["Rows with more days are higher."]


def _slope_beyond(least_t: float, x: Array, y: Array) -> float:
    """Regress changes on changes. Return the slope, or 0 if its t statistic falls short."""
    if len(y) < _FEWEST_CHANGES or not x.any():
        return 0.0
    slope = x @ y / (x @ x)
    # Changes overlap, which about doubles the slope's variance.
    error = np.sqrt(2 * np.mean((y - slope * x) ** 2) / (x @ x))
    return float(slope) if abs(slope) > least_t * error else 0.0


# ---- What the calendar adds to a series, beyond its smooth seasons and its covariates

SpecialDays: TypeAlias = CalendarEffects | WorkingDays | MonthLengths


def special_days(z: Array, rows: Rows, holidays: Holidays | None = None) -> SpecialDays | None:
    """Return the calendar's effects on `z`, a transform of y, in typical changes of the series.

    That is the unit of the structural models' priors, so they need only find a weight of about 1.
    """
    if rows.calendar is None or not rows.calendar.spacing:
        return None
    z = without_covariates(z, rows)
    effects: SpecialDays | None
    if has_days(rows):
        effects = CalendarEffects.fit(z, rows, holidays)
    else:
        effects = WorkingDays.fit(z, rows) or MonthLengths.fit(z, rows)
    if not effects:
        return None
    change = np.abs(np.diff((z - effects.at(rows))[~np.isnan(z)])).mean()
    return replace(
        effects, effects=effects.effects / max(change, 0.01 * np.abs(effects.effects).max())
    )
