"""Finds a series' seasonal periods: the calendar or the periodogram proposes, and a test decides.

The test is a regression of each value on a trend, on the values just before it, and on the
period's harmonics. The past values absorb a wandering level, which would pass for a season.
"""

import math
from collections import Counter
from functools import partial

import numpy as np
from scipy import special

from skng._engine.model import Batch
from skng._engine.parallel import Same, Shared, digest
from skng._engine.rows import Rows
from skng._models.shared.outliers import stands_out, without_outliers
from skng._models.shared.regressors import harmonics, wave_columns, without_covariates
from skng._numerics import Array

#: The chance of finding a period in a series that has none is about this.
_FALSE_ALARMS = 0.01
_RECENT_ROWS = 10_000
_FEWEST_VALUES = 8
_FEWEST_CYCLES, _FEWEST_UNUSUAL = 1.9, 2.7
#: A period is tried with each of these numbers of harmonics: a smooth season, up to a sharp one.
_HARMONICS = (1, 3, 12, 26)
_HOUR, _DAY, _WEEK, _YEAR = 3600, 86_400, 7 * 86_400, 365.25 * 86_400
#: Without dates, these are tried besides the periodogram's peaks.
_USUAL_PERIODS = (4.0, 7.0, 12.0, 24.0)
_YEARS = (365.25, round(365.25 / 7, 3), 365.0, 52.0)
_MOST_PERIODS = 3
#: A peak of the periodogram may be a harmonic, up to this one, of the true period.
_MOST_MULTIPLE = 7

#: The only multiple longer than this that is tried is a week.
_SHORT_MULTIPLE = 60
#: With dates, a period that the calendar lacks needs this many times the evidence.
_OFF_CALENDAR = 1e6
#: Without dates, a panel has a period if this share of its series show it.
_COMMON_PERIOD = 0.2


_PERIODS: Shared[tuple[float, ...]] = Shared(budget=10_000)


def find_periods(rows: Rows) -> tuple[float, ...]:
    """Return the periods that the rows show, shortest first, but for covariates and wild values."""
    rows = rows[-_RECENT_ROWS:]
    # A panel's prior, its members' priors and the series' own fit all ask about the same rows.
    key = digest(rows.y, rows.X, rows.sides()), rows.start, Same(rows.calendar), rows.header[1:3]
    return _PERIODS.get(key, partial(_periods_but_for_outliers, rows))


def _periods_but_for_outliers(rows: Rows) -> tuple[float, ...]:
    if np.count_nonzero(~np.isnan(rows.y)) < _FEWEST_VALUES:
        return ()
    possible = possible_periods(rows)
    periods = likely = _find_periods(rows)
    # A slump can hide the very season against which it would stand out.
    if not periods and (tamed := rows.without(stands_out(rows.y))) is not rows:
        likely = _find_periods(tamed)
        if not likely and rows[:1].dates() is not None:
            likely = tuple(p for p in possible if _FEWEST_UNUSUAL * p <= len(rows))
    cleaned = without_outliers(rows, likely, possible)
    return periods if cleaned is rows else _find_periods(cleaned)


def possible_periods(rows: Rows) -> tuple[float, ...]:
    """Return the periods that such rows often have, whatever their values."""
    dates = rows[-_RECENT_ROWS:].dates()
    if dates is None or len(dates) < 2:
        return _USUAL_PERIODS + _YEARS
    return calendar_periods(dates)


def _find_periods(rows: Rows) -> tuple[float, ...]:
    seen = np.flatnonzero(~np.isnan(rows.y))
    if len(seen) < _FEWEST_VALUES or np.ptp(rows.y[seen]) == 0:
        return ()
    rows = rows[seen[0] : seen[-1] + 1]
    series = _SeasonalityTest(rows)
    dates = rows.dates()
    if dates is None:
        return _search(series, 1.0)
    proposed = [p for p in calendar_periods(dates) if p * _FEWEST_CYCLES <= len(rows)]
    accepted: tuple[float, ...] = ()
    for period in proposed:
        if series.log_p_value(period, accepted) < math.log(_FALSE_ALARMS / len(proposed)):
            accepted += (period,)
    # The calendar is only a hint: a machine or an epidemic keeps its own time.
    return accepted or _search(series, _OFF_CALENDAR)


def common_periods(batch: Batch) -> tuple[float, ...]:
    """Return the calendar's periods that a series spans, or else those that many series show."""
    longest = max(batch.rows, key=len)
    dates = longest.dates()
    if dates is not None and len(dates) > 1:
        return tuple(period for period in calendar_periods(dates) if 1.5 * period <= len(longest))
    counts = Counter(
        period for shown in batch.run.map(find_periods, batch.rows) for period in shown
    )
    needed = max(_COMMON_PERIOD * len(batch), 2)
    return tuple(period for period in sorted(counts) if counts[period] >= needed)


def calendar_periods(dates: Array) -> tuple[float, ...]:
    """Return the lengths, in rows, of the hour, day, week and year that these dates can show."""
    seconds = dates.astype("datetime64[s]").astype(np.int64)
    step = float(np.median(np.diff(seconds)))
    if step <= 0:
        return ()
    if step > 13 * _DAY:
        # Months differ in length, so go by the mean step, and round what is nearly whole.
        year = _YEAR * (len(seconds) - 1) / float(seconds[-1] - seconds[0])
        year = round(year) if abs(year - round(year)) < 0.003 * year else year
        return (float(year),) if year >= 2 else ()
    # Business days and hours leave rows out, so count the rows of a day and the days of a week.
    days, rows_by_day = np.unique(seconds // _DAY, return_counts=True)
    is_daily = step <= _DAY and len(days) > 7
    day = float(np.median(rows_by_day)) if is_daily and _DAY % step == 0 else _DAY / step
    weekdays = len(np.unique(days % 7)) if is_daily else 7
    periods = [day, day * weekdays]
    periods += [_HOUR / step] if step < _HOUR / 6 else []
    periods += [day * weekdays * _YEAR / _WEEK] if step >= _DAY / 4 else []
    return tuple(sorted({round(p, 6) for p in periods if p >= 2}))


class _SeasonalityTest:
    """A series made ready for testing: on logs if it can be, less covariates, and without gaps."""

    def __init__(self, rows: Rows) -> None:
        self.clock = rows.clock
        self.seen = ~np.isnan(rows.y)
        y = rows.y[self.seen]
        w = np.log(y) if y.min() > 0 else np.sqrt(y) if y.min() == 0 else y / np.abs(y).max()
        if len(rows.X) and np.isfinite(rows.X[:, self.seen]).all():
            z = rows.y.copy()
            z[self.seen] = w
            w = without_covariates(z, rows)[self.seen]
        w = (w - w.mean()) / (w.std() or 1.0)
        self.w = np.interp(np.arange(len(rows)), np.flatnonzero(self.seen), w)
        self.seen[0] = False

    def __len__(self) -> int:
        return len(self.w)

    def log_p_value(self, period: float, known: tuple[float, ...]) -> float:
        """Test a period, given those already known."""
        if period * _FEWEST_CYCLES > len(self):
            return 0.0
        basis, errors = self._without(period, known)
        frequencies = _frequencies(period, known)
        tried = sorted({min(most, len(frequencies)) for most in _HARMONICS} - {0})
        waves = self._waves(frequencies)
        waves -= basis @ (basis.T @ waves)
        total = errors @ errors
        logs = [0.0]
        for count in tried:
            added = _orthonormal(waves[:, : 2 * count])
            left = len(errors) - basis.shape[1] - added.shape[1]
            if left >= 3 and added.shape[1] and total > 1e-16 * len(errors):
                explained = ((added.T @ errors) ** 2).sum()
                ratio = explained / max(total - explained, 1e-12 * total)
                # Over a few cycles, a wandering level mimics a slow wave better than F allows.
                ratio /= 1 + 3 * period / len(self) * (period > 12 or count == 1) / count**0.5
                logs.append(_log_tail(ratio, added.shape[1], left) + math.log(len(tried)))
        return min(logs)

    def _without(self, period: float, known: tuple[float, ...]) -> tuple[Array, Array]:
        """Return a basis of all that explains the series but the period, and the errors left."""
        n = len(self)
        sums = np.append(0.0, self.w.cumsum())
        # A mean over one whole period follows the level, and holds nothing of the season.
        spans = {1, round(period)} | ({2} if n > 24 else set())
        spans |= {span for span in (4, 12, 40, 120) if span < period / 2 and n > 60}
        stops = np.arange(n)[self.seen]
        starts = [np.maximum(stops - span, 0) for span in spans]
        past = [(sums[stops] - sums[start]) / (stops - start) for start in starts]
        waves = [self._waves(_frequencies(p, known[:i])) for i, p in enumerate(known)]
        basis = _orthonormal(np.column_stack([np.ones(len(stops)), stops / n, *past, *waves]))
        errors = self.w[self.seen] - basis @ (basis.T @ self.w[self.seen])
        limit = 4 * np.abs(errors).mean()
        errors = np.clip(errors, -limit, limit)
        return basis, errors - basis @ (basis.T @ errors)

    def peaks(self, known: tuple[float, ...]) -> set[float]:
        """Return the periods that stand out most, among the values and among their changes."""
        n = len(self)
        fineness = 16
        waves = [self._waves(_frequencies(p, known[:i])) for i, p in enumerate(known)]
        basis = _orthonormal(
            np.column_stack([np.ones(n)[self.seen], self.clock[self.seen] / n, *waves])
        )
        rest = np.zeros(n)
        rest[self.seen] = self.w[self.seen] - basis @ (basis.T @ self.w[self.seen])
        power = np.abs(np.fft.rfft(rest, fineness * n)) ** 2
        frequencies = np.fft.rfftfreq(fineness * n)
        first = math.ceil(_FEWEST_CYCLES * fineness)
        periods = set()
        for tilt in (0, 1, 2):
            peak = first + int((power * np.sin(np.pi * frequencies) ** tilt)[first:].argmax())
            nearest = (365.25, round(1 / frequencies[peak]), 365.25 / 7)
            close = [p for p in nearest if abs(1 / p - frequencies[peak]) < 0.15 / n]
            periods.add(round(float(close[0] if close else 1 / frequencies[peak]), 3))
            # A sharp yearly peak has many strong harmonics, and only they tell 52.18 from 52.
            for year in _YEARS:
                number = round(year * frequencies[peak])
                is_close = abs(number / year - frequencies[peak]) < 0.25 / n
                if is_close and 1 <= number <= _MOST_MULTIPLE:
                    periods.add(year)
        return periods

    def _waves(self, frequencies: list[float]) -> Array:
        waves = [wave for f in frequencies for wave in harmonics(1 / f, [1])]
        return wave_columns(waves, self.clock[self.seen]).T


def _search(test: _SeasonalityTest, extra_evidence: float) -> tuple[float, ...]:
    """Find periods one at a time, among the usual ones and the periodogram's peaks."""
    accepted: tuple[float, ...] = ()
    for _ in range(_MOST_PERIODS):
        # 1. Test each candidate, with Bonferroni's correction.
        log_p_values = {
            period: test.log_p_value(period, accepted) + math.log(n_tests)
            for period, n_tests in _candidates(test, accepted).items()
        }
        best = min(log_p_values, key=log_p_values.__getitem__, default=None)
        if best is None or log_p_values[best] >= math.log(_FALSE_ALARMS / extra_evidence):
            break
        # 2. If a half of the best, or a third and so on, explains as much, the period is that part.
        for part in sorted(period for period in log_p_values if best / period in range(2, 7)):
            if test.log_p_value(best, (*accepted, part)) > math.log(_FALSE_ALARMS):
                best = part
                break
        # 3. It may itself be a harmonic of a longer one.
        accepted = tuple(sorted({*accepted, *_with_multiples(test, best, accepted)}))
    return accepted


def _candidates(test: _SeasonalityTest, accepted: tuple[float, ...]) -> dict[float, int]:
    """Return the periods to try next, each with the number of tests that it stands for."""
    # Half of the false alarms are spent on the usual periods, and half on all the others.
    n_tests = dict.fromkeys(test.peaks(accepted), 4 * len(test))
    n_tests |= dict.fromkeys(_USUAL_PERIODS, 2 * len(_USUAL_PERIODS))
    candidates = {}
    for period, count in n_tests.items():
        # Close to a known period or its harmonics, there are only the echoes of its changes.
        is_new = all(period > 3 * known or _is_apart(period, known) for known in accepted)
        # One step or swing can pass for two long cycles, so an unusual period needs a third.
        is_usual = period in (*_USUAL_PERIODS, *_YEARS)
        if is_new and (is_usual or _FEWEST_UNUSUAL * period <= len(test)):
            candidates[period] = count
    return candidates


def _with_multiples(
    test: _SeasonalityTest, period: float, known: tuple[float, ...]
) -> tuple[float, ...]:
    """Return the period of which this one is a harmonic, and its week if it is a day."""
    log_p_values = {}
    for k in range(2, _MOST_MULTIPLE + 1):
        multiple = float(round(k * period))
        is_whole = abs(k / multiple - 1 / period) < 0.25 / len(test)
        is_week = period >= 24 and k == 7
        if is_whole and multiple <= len(test) / 4 and (multiple <= _SHORT_MULTIPLE or is_week):
            log_p_values[multiple] = test.log_p_value(multiple, (*known, multiple / k))
    best = min(log_p_values, key=log_p_values.__getitem__, default=None)
    if best is None or log_p_values[best] > math.log(_FALSE_ALARMS / len(test)):
        return (period,)
    if best > _SHORT_MULTIPLE:
        return period, best
    return (best,) if period < 12 else (period,)


def _is_apart(period: float, known: float) -> bool:
    """Say whether a period is much shorter than a known one, and far from its harmonics."""
    return known / period > _HARMONICS[-1]


def _frequencies(period: float, known: tuple[float, ...]) -> list[float]:
    """Return the period's harmonics, but for those of the known periods."""
    frequencies = (number / period for number in range(1, min(int(period / 2), _HARMONICS[-1]) + 1))
    return [f for f in frequencies if all(abs(f * p - round(f * p)) > 1e-6 for p in known)]


def _orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the columns, whose entries are of about unit size."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = sizes > 1e-10 * len(columns)
    return columns @ (directions[:, kept] / np.sqrt(sizes[kept]))


def _log_tail(ratio: float, added: int, left: int) -> float:
    """Return the F test's log p-value, from the explained over the unexplained sum of squares."""
    tail = special.betainc(left / 2, added / 2, 1 / (1 + ratio))
    if tail > 1e-300:
        return math.log(tail)
    leading = added / 2 * math.log(ratio / (1 + ratio)) - left / 2 * math.log1p(ratio)
    return leading - math.log(left / 2) - float(special.betaln(left / 2, added / 2))
