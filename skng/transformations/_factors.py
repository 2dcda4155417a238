"""The seasons of one series, and the estimation of their factors."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from skng._data.grid import Grid, describe, wall_clock
from skng._engine.parallel import Same, Shared
from skng._engine.rows import Rows, TooShortError
from skng._models.shared.outliers import without_outliers
from skng._models.shared.periods import find_periods
from skng._models.shared.regressors import Wave, wave_columns
from skng._numerics import Array
from skng._numerics.checks import whole_number
from skng.exceptions import DataError

_MONDAY = pd.Timestamp("1970-01-05")
_HOUR, _DAY, _WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(days=7)
_DAYS_IN_MONTH = 365.25 / 12
#: The day of a leap year that other years lack.
_LEAP_DAY = 60
#: What seasons are called, by the step and the period.
_MONTHLY_NAMES: dict[tuple[float, float], str] = {(1, 12): "month", (3, 4): "quarter"}
_CLOCK_NAMES: dict[tuple[pd.Timedelta, float], str] = {(_DAY, 7): "weekday", (_HOUR, 24): "hour"}

_PHASES: Shared[Array] = Shared(budget=1e6, size_of=lambda phases: len(phases) + 100)


@dataclass(frozen=True)
class Cycle:
    """`sp` steps of a grid, starting in January, on Monday or at local midnight if it can."""

    grid: Grid
    sp: float

    def phases(self, stamps: pd.Index) -> Array:
        """Return the place of sorted stamps in the cycle, from 0 up to `sp`."""
        return _PHASES.get((Same(self.grid), self.sp, Same(stamps)), partial(self._phases, stamps))

    def _phases(self, stamps: pd.Index) -> Array:
        if (length := self._step_length) is not None:
            local = wall_clock(self.grid.comparable(stamps, "y"))
            if self._is_yearly:
                return _part_of_year(local, self.sp * length == 366 * _DAY) * self.sp
            first = wall_clock(pd.Index([self.grid.origin]))[0]
            # Rounding keeps steps of several hours in their seasons when the clocks change.
            steps = np.floor(np.asarray((local - first) / length) + 0.5)
            return (steps + (first - _MONDAY) // length) % self.sp
        positions = self.grid.positions(stamps)
        if self._is_working_week:  # by weekday, so that holidays don't shift it
            return (self._working_days.cumsum() - 1.0)[stamps.weekday]
        return (positions + self._first_step) % self.sp

    def labels(self) -> pd.Index:
        """Name the seasons, with pandas' numbers for them where the calendar has a name."""
        name, first = "season", 0
        if self._is_working_week:
            return pd.Index(np.flatnonzero(self._working_days), name="weekday")
        if (length := self._step_length) is None:
            name = _MONTHLY_NAMES.get((self._months, self.sp), name)
            first = int(name != "season")
        elif self._is_yearly and length in (_DAY, _WEEK):
            name = "day" if length == _DAY else "week"
            first = 1
        else:
            name = _CLOCK_NAMES.get((length, self.sp), name)
        return pd.RangeIndex(first, first + math.floor(self.sp), name=name)

    @property
    def _step_length(self) -> pd.Timedelta | None:
        """The length of a step on the local clock, if dates have a fixed one."""
        origin = self.grid.origin
        if not isinstance(origin, pd.Timestamp | pd.Period):
            return None
        step = origin.freq * self.grid.step if isinstance(origin, pd.Period) else self.grid.step
        if isinstance(step, offsets.Day | offsets.Week):
            return step.n * (_DAY if isinstance(step, offsets.Day) else _WEEK)
        return pd.Timedelta(step) if isinstance(step, offsets.Tick) else None

    @property
    def _is_yearly(self) -> bool:
        length = self._step_length
        return 52 <= self.sp <= 53 if length == _WEEK else 365 <= self.sp * (length / _DAY) <= 366

    @property
    def _working_days(self) -> Array:
        calendar = getattr(self.grid.step, "calendar", None) or np.busdaycalendar()
        return calendar.weekmask

    @property
    def _is_working_week(self) -> bool:
        step = self.grid.step
        is_business = isinstance(step, offsets.BusinessDay) and step.n == 1
        return is_business and self.sp == self._working_days.sum()

    @property
    def _months(self) -> float:
        """The length of a step in months, to the nearest half. It is 0 without dates."""
        origin = self.grid.origin
        if isinstance(origin, pd.Period):
            return 12 * (self.grid.at(24).year - origin.year) / 24
        if not isinstance(origin, pd.Timestamp):
            return 0
        return round(2 * (self.grid.at(1) - origin).days / _DAYS_IN_MONTH) / 2

    @property
    def _first_step(self) -> int:
        """How many steps the grid's origin lies past the start of some cycle."""
        origin, step = self.grid.origin, self.grid.step
        if isinstance(origin, pd.Period):
            return origin.ordinal // (origin.freq.n * step)
        if isinstance(origin, pd.Timedelta):
            return 0
        if not isinstance(origin, pd.Timestamp):
            return origin // step
        month = 12 * origin.year + origin.month - 1
        if self._months == 0.5:
            return 2 * month + int(self.grid.at(1).month != origin.month)
        return int(month // self._months) if self._months else 0


def _part_of_year(local: pd.DatetimeIndex, has_leap_day: bool) -> Array:
    """Give a date the same place in every year. 29 February may share the 28th's."""
    day, leap = np.asarray(local.dayofyear), np.asarray(local.is_leap_year)
    late = day >= _LEAP_DAY
    day = day + (late & ~leap) if has_leap_day else day - (late & leap)
    return (day - 1 + np.asarray((local - local.normalize()) / _DAY)) / (365 + has_leap_day)


# ---- The seasonal factors of one series, and their estimation

#: A period, and its number of harmonics or None for a factor for each season. A period of None is
#: still to be found.
Setting = tuple[float | None, int | None]

#: Six harmonics resolve a year to about a month. The limits keep the design matrix small.
_USUAL_HARMONICS, _MAX_HARMONICS, _MAX_PERIOD = 6, 200, 10_000_000
#: Keeps the log of a smooth factor finite through a season of zeros.
_RIDGE = 1e-6
#: A smaller factor is as good as zero.
_LEAST_FACTOR = 1e-9
#: The log of a growing level is a polynomial in time of up to this degree. It is used only if it
#: explains this many times the noise's long-run variance, which chance seldom does.
_GROWTH_DEGREE, _CLEAR_GROWTH = 3, 16.0
#: The level and the factors are fitted in turn. Each round leaves at most a quarter of the error.
_ROUNDS = 6


def check_setting(sp: Any, harmonics: Any) -> Setting:
    """Check the deseasonalizer's arguments."""
    if isinstance(sp, str) and sp == "auto":
        if harmonics is not None:
            harmonics = whole_number("harmonics", harmonics, 1, _MAX_HARMONICS)
        return None, harmonics
    if not isinstance(sp, Real) or isinstance(sp, bool):
        raise TypeError(
            f"sp must be one number of rows, such as 12, or 'auto', not {sp!r}. For several "
            "periods, chain a deseasonalizer for each."
        )
    period = float(sp)
    if period != 1 and not 2 <= period <= _MAX_PERIOD:
        raise ValueError(f"sp must be from 2 to {_MAX_PERIOD:,} rows, or 1 for none, not {sp}.")
    most = min(int(period // 2), _MAX_HARMONICS)
    if harmonics is not None:
        return period, whole_number("harmonics", harmonics, 1, most)
    return period, None if period.is_integer() else min(_USUAL_HARMONICS, most)


def settled(setting: Setting, grid: Grid, stamps: pd.Index, y: Array) -> tuple[float, int | None]:
    """Find the period if it is open. A series with no season gets 1."""
    sp, harmonics = setting
    if sp is not None:
        return sp, harmonics
    periods = find_periods(_as_rows(grid, stamps, y))
    if not periods:
        return 1.0, None
    # A week of hours holds the days too.
    sp = max(period for period in periods if period % periods[0] == 0)
    return check_setting(sp, harmonics and min(harmonics, int(sp // 2)))  # type: ignore[return-value]


def _as_rows(grid: Grid, stamps: pd.Index, y: Array) -> Rows:
    positions = grid.positions(stamps)
    start = int(positions[0])
    values = np.full(positions[-1] - positions[0] + 1, np.nan)
    values[positions - start] = y
    return replace(Rows.of(values, start), clock=grid.clock(start, len(values)), calendar=grid)


def refuse_negatives(y: Array, stamps: pd.Index) -> None:
    """Refuse data that a factor can't describe."""
    if (y < 0).any():
        row = int((y < 0).argmax())
        raise DataError(
            f"y is negative ({y[row]:g}) at {describe(stamps[row])}. Negative values in data rule "
            "out multiplicative seasons. Correct the value, or use the forecaster's own sp."
        )


@dataclass(frozen=True, eq=False)
class Profile:
    """Each season's mean over the overall mean, once any growth is taken out."""

    cycle: Cycle
    harmonics: int | None
    #: The factors, or with harmonics the coefficients of their log.
    values: Array

    @classmethod
    def estimate(cls, setting: Setting, grid: Grid, stamps: pd.Index, y: Array) -> "Profile":
        """Fit to the values that are neither missing, negative nor wild."""
        sp, harmonics = settled(setting, grid, stamps, y)
        cycle = Cycle(grid, sp)
        if sp == 1:
            return cls(cycle, None, np.ones(1))
        rows = without_outliers(_as_rows(grid, stamps, y), (sp,))
        usable = rows.y[grid.positions(stamps) - rows.start] >= 0
        y = y[usable]
        phases = cycle.phases(stamps)[usable]
        profile = cls._against(np.ones(len(y)), cycle, harmonics, phases, y)
        times = grid.positions(stamps)[usable]
        degree = min(int((np.ptp(times) + 1) / sp + 0.1) - 1, _GROWTH_DEGREE)
        if degree < 1 or len(y) < 2 * (degree + 1):
            return profile
        powers = np.vander(2 * (times - times[0]) / np.ptp(times) - 1, degree + 1, increasing=True)
        for number in range(_ROUNDS):
            adjusted = y / profile._of(phases) / y.mean()
            level = np.exp(powers @ _log_linear(powers, adjusted))
            if not number and not _is_clear(adjusted, level):
                break
            profile = cls._against(level, cycle, harmonics, phases, y)
        return profile

    @classmethod
    def _against(
        cls, level: Array, cycle: Cycle, harmonics: int | None, phases: Array, y: Array
    ) -> "Profile":
        """Fit the factors of a known level. Their mean over the rows is 1."""
        if harmonics is None:
            return cls(cycle, None, _season_means(cycle, phases, y, level))
        _check_coverage(cycle.sp, harmonics, phases, y)
        waves = _waves(phases / cycle.sp, harmonics)
        values = _log_linear(waves, y / y.mean(), level)
        values[0] -= np.log(np.exp(waves @ values).mean())
        profile = cls(cycle, harmonics, values)
        factors = profile.by_season()
        if not factors.min() > _LEAST_FACTOR:
            raise _mean_of_zero(factors.index, int(factors.argmin()))
        return profile

    @property
    def n_params(self) -> int:
        """The number of free parameters. The overall level is the forecaster's."""
        return min(len(self.values), int(np.ceil(self.cycle.sp))) - 1

    def at(self, stamps: pd.Index) -> Array:
        """Return the factors of sorted stamps."""
        return self._of(self.cycle.phases(stamps))

    def by_season(self) -> pd.Series:
        """Return the factors, labelled."""
        labels = self.cycle.labels()
        return pd.Series(self._of(np.arange(len(labels))), labels, name="factor")

    def _of(self, phases: Array) -> Array:
        if self.harmonics is None:
            return self.values[_seasons(phases, len(self.values))]
        return np.exp(_waves(phases / self.cycle.sp, self.harmonics) @ self.values)


def _is_clear(y: Array, level: Array) -> bool:
    """Say whether a level explains more of y than persistent noise would by chance."""
    noise = y - level
    variance = np.var(noise)
    changes = np.var(np.diff(noise))
    long_run = variance * max(4 * variance / (changes + 1e-300) - 1, 1)  # as of an AR(1)
    return bool(len(y) * (np.var(y) - variance) > _CLEAR_GROWTH * long_run + 1e-20)


def _seasons(phases: Array, sp: int) -> Array:
    return (phases + 1e-7).astype(int) % sp


def _season_means(cycle: Cycle, phases: Array, y: Array, level: Array) -> Array:
    sp = int(cycle.sp)
    seasons = _seasons(phases, sp)
    counts = np.bincount(seasons, minlength=sp)
    sums = np.bincount(seasons, y, sp)
    if not counts.all():
        labels = cycle.labels()
        raise TooShortError(
            f"y has no data in {labels.name} {labels[int(counts.argmin())]}. Each season needs a "
            f"value, so the minimum length is {sp}. Pass more data, or smooth with harmonics."
        )
    if not sums.all():
        raise _mean_of_zero(cycle.labels(), int(sums.argmin()))
    factors = sums / np.bincount(seasons, level, sp)
    return factors / np.average(factors, weights=counts)


def _mean_of_zero(labels: pd.Index, season: int) -> TooShortError:
    """More data may mend this, so a new series of a panel waits for them."""
    return TooShortError(
        f"y has a mean of zero in {labels.name} {labels[season]}, so that season has no factor to "
        "divide by. Use the forecaster's own sp, or smooth with a few harmonics."
    )


def _check_coverage(sp: float, harmonics: int, phases: Array, y: Array) -> None:
    """Refuse a hole in the cycle that is wide enough for the fastest wave to swing freely in."""
    seen = np.unique(phases)
    hole = np.diff(seen, append=seen[0] + sp).max() if len(seen) else np.inf
    if hole > max(sp / (2 * harmonics), 1.0) + 1e-6 or len(y) < min(2 * harmonics + 1, sp):
        raise TooShortError(
            f"y has no data in part of the cycle, so the minimum length is about {sp:.0f}. Pass "
            "data from every season, or use fewer harmonics."
        )
    if not y.any():
        raise TooShortError("y has a mean of zero, so it has no seasonal factors. Pass more data.")


def _waves(turns: Array, count: int) -> Array:
    """Return a constant, the cosines and then the sines, which is the order of a saved profile."""
    waves = [Wave(1.0, k, kind) for kind in ("cos", "sin") for k in range(1, count + 1)]
    return np.column_stack([np.ones(len(turns)), *wave_columns(waves, turns)])


def _log_linear(waves: Array, y: Array, level: Array | float = 1.0) -> Array:
    """Fit ``mean = level * exp(waves @ b)`` by Poisson quasi-likelihood, which takes zeros."""
    ridge = _RIDGE * len(y) * np.r_[0.0, np.ones(waves.shape[1] - 1)]
    b = np.zeros(waves.shape[1])
    for _ in range(200):
        mean = level * np.exp(waves @ b)
        curvature = waves.T * mean @ waves + np.diag(ridge)
        step = np.linalg.solve(curvature, waves.T @ (y - mean) - ridge * b)
        change = np.abs(waves @ step).max()
        b += step / max(change, 1.0)  # a full Newton step can overshoot
        if change < 1e-10:
            break
    return b
