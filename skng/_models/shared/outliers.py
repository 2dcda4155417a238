"""Finds the wild values of a series, such as a slipped decimal point, a strike or a short slump.

As in Chen and Liu (1993), a model and its outliers are estimated in turn. The model is a regression
on time, seasons and covariates, whose errors have a local level. It is the same whatever forecasts
the series, so that every candidate of a search sees the same rows. An error is wild only if it lies
far beyond what the tail of the others would give, which leaves heavy tails alone.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skng._engine.noise import stretches
from skng._engine.rows import Rows
from skng._models.shared.regressors import harmonics, wave_columns
from skng._numerics import Array, inner, kernel

#: With fewer values that aren't ties, there is no telling what is ordinary.
_FEWEST_VALUES = 12
#: The regression is fitted to this many of the latest values, with this many for each column.
_RECENT_VALUES, _VALUES_PER_COLUMN = 3000, 3
_MOST_HARMONICS = 12
#: Logs are tried only if the highest tenth of the values are this many times the lowest tenth.
#: Otherwise they say little more than square roots do, and would hide a slipped decimal point.
_SPANS_A_DECADE = 10.0
#: The smoothing gains that are compared, from a level that is all but fixed to a random walk.
_GAINS = (0.05, 0.25, 0.5, 1.0)
#: Errors are measured by the mean size of this share of them, which for normal ones is this.
_BULK, _BULK_MEAN = 0.9, 0.657
#: An error of this many deviations is a suspect, and is kept out of the estimates of the rest.
_SUSPECT = 4.0
#: A power tail gives a wild value to one series in this many.
_SERIES_PER_ALARM = 100
#: Hill's estimate of the tail is drawn to that of a short normal sample, as if by so many values.
_USUAL_TAIL, _USUAL_TAIL_VALUES = 0.2, 15
#: However light the tail, a wild error is this many times the largest ordinary one.
_LEAST_GAP = 2.0
#: A wild run lasts at most this share of the series, and at most this many rows.
_LONGEST_SHARE, _LONGEST_RUN = 0.125, 200
#: A peak has come again if this share of it is there one cycle away.
_ECHO = 0.25
#: A cycle of up to this many rows may have any value in each. A longer one may slip by a row.
_SHORT_CYCLE = 31
_MOST_ROUNDS = 3
#: A value stands out at this many times the distance from a running median that a fifth pass.
_STANDS_OUT = 2.5

#: (period, harmonic number, "cos" or "sin")
Waves = tuple[tuple[float, int, str], ...]


class Scan(NamedTuple):
    """What an `OutlierFilter` makes of some rows."""

    #: The standardised one-step errors.
    errors: Array
    #: The first row of the wild run that each row lies in, or -1.
    runs: Array
    #: How many of the rows no later row can change the verdict on, and the state after them.
    settled: int
    state: Array

    @property
    def is_wild(self) -> Array:
        """Whether each row is set aside."""
        return self.runs >= 0


@dataclass(frozen=True, eq=False)
class OutlierFilter:
    """What is ordinary for one series. It judges the history and later rows alike."""

    #: The Box-Cox power, and the least value that it is applied to.
    power: float
    floor: float
    #: The regression has a slope for time, for each covariate and for each of these waves.
    waves: Waves
    slopes: Array
    #: The smoothing gain, and the deviation of an ordinary error.
    gain: float
    scale: float
    #: The level at the start, and the least wild error, both in deviations.
    first_level: float = 0.0
    threshold: float = _SUSPECT
    longest_run: int = 1
    #: Jumps are no longer wild once there have been this many in about so many values.
    most_jumps: float = math.inf
    memory: int = 1
    #: The period and the clock's reading of each peak that belongs to a season.
    peaks: tuple[tuple[float, float], ...] = ()

    @classmethod
    def fit(
        cls, rows: Rows, periods: tuple[float, ...], possible_periods: tuple[float, ...] = ()
    ) -> "OutlierFilter | None":
        """Learn from a history, or return None if it is too short.

        The `periods` are those of its seasons. A peak that comes again after one of those, or of
        the `possible_periods`, isn't wild.
        """
        y = _judged(rows)
        n_untied = _count_untied(y[~np.isnan(y)])
        if n_untied < max(_FEWEST_VALUES, _VALUES_PER_COLUMN * (len(rows.X) + 1)):
            return None

        def estimated(waves: Waves, is_left_out: Array) -> OutlierFilter:
            outlier_filter = _regression(rows, is_left_out, waves)._with_limits(rows, n_untied)
            return outlier_filter._with_peaks(rows, periods, possible_periods)

        # 1. Find the grossest values without the seasons, which they would leak into.
        is_wild = estimated((), np.zeros(len(rows), bool)).scan(rows).is_wild

        # 2. Least squares takes a run for a wandering level, so a running median names suspects.
        waves = _affordable_waves(periods, n_untied // _VALUES_PER_COLUMN - len(rows.X))
        rough = _regression(rows, is_wild, waves, _GAINS[:1])
        is_wild |= stands_out(rough._standardised(rows.without(is_wild)))

        # 3. Estimate the model without the wild values, and look for them again, until they agree.
        for _ in range(_MOST_ROUNDS):
            outlier_filter = estimated(waves, is_wild)
            was_wild = is_wild
            is_wild = outlier_filter.scan(rows).is_wild
            if (is_wild == was_wild).all():
                break
        return outlier_filter

    @property
    def start(self) -> Array:
        """The state before the first row."""
        return np.array([self.first_level, 0.0, 0.0])

    def scan(self, rows: Rows, state: Array | None = None) -> Scan:
        """Judge the rows that follow a `state`, or else a whole history."""
        state = self.start if state is None else state.copy()
        z = self._standardised(rows)
        allowance = np.array([self.most_jumps, 1 - 1 / self.memory])
        errors, runs, settled = find_excursions(
            z, self.gain, self.threshold, self.longest_run, allowance, state
        )
        return Scan(errors, runs, settled, state)

    def _standardised(self, rows: Rows) -> Array:
        """Return what the regression leaves, in deviations, and NaN where nothing is judged."""
        z = _box_cox(_judged(rows), self.power, self.floor)
        for part in stretches(len(rows)):
            z[part] -= self.slopes @ _columns(rows[part], self.waves)
        for period, clock in self.peaks:
            distance = np.abs((rows.clock - clock + period / 2) % period - period / 2)
            z[distance < _slack(period) + 0.5] = np.nan
        return z / self.scale

    def _with_limits(self, rows: Rows, n_untied: int) -> "OutlierFilter":
        """Set the first level, and the limits on what is wild."""
        z = self._standardised(rows)
        first_level = float(np.median(z[~np.isnan(z)][:3]))
        wary = replace(self, first_level=first_level, longest_run=_longest_run(len(rows)))
        scan = wary.scan(rows)
        # A run counts once, by the jump with which it starts.
        counts = ~np.isnan(scan.errors) & (~scan.is_wild | (scan.runs == np.arange(len(rows))))
        threshold = _threshold(np.abs(scan.errors[counts]), n_untied)
        return replace(wary, threshold=threshold, most_jumps=_most_wild(n_untied), memory=len(rows))

    def _with_peaks(
        self, rows: Rows, periods: tuple[float, ...], possible_periods: tuple[float, ...]
    ) -> "OutlierFilter":
        """Spare the values that come again a cycle away, or that are all that a season has."""
        scan = self.scan(rows)
        peaks = []
        for row in np.flatnonzero(scan.is_wild).tolist():
            for period in sorted({*periods, *possible_periods}):
                others = _a_cycle_away(row, period, scan)
                echoes = scan.errors[others] * np.sign(scan.errors[row])
                has_echo = (echoes > max(_ECHO * abs(scan.errors[row]), ORDINARY)).any()
                is_alone = len(rows) - period <= row < period <= _SHORT_CYCLE
                if has_echo or (is_alone and period in periods):
                    peaks.append((period, float(rows.clock[row])))
                    break
        return replace(self, peaks=tuple(peaks))


def without_outliers(
    rows: Rows, periods: tuple[float, ...], possible_periods: tuple[float, ...] = ()
) -> Rows:
    """Return a history with gaps for its wild values. If it has none, it is returned itself."""
    outlier_filter = OutlierFilter.fit(rows, periods, possible_periods)
    return rows if outlier_filter is None else rows.without(outlier_filter.scan(rows).is_wild)


def stands_out(values: Array) -> Array:
    """Say which values lie far from a running median that is wider than any wild run."""
    is_far = np.zeros(len(values), bool)
    seen = np.flatnonzero(~np.isnan(values))[-_RECENT_VALUES:]
    width = 2 * _longest_run(len(seen)) + 1
    distances = np.abs(values[seen] - ndimage.median_filter(values[seen], width, mode="mirror"))
    limit = _STANDS_OUT * np.sort(distances)[len(seen) * 4 // 5]
    is_far[seen] = (distances > limit) & (limit > 0)
    return is_far


def _longest_run(n_rows: int) -> int:
    return int(min(_LONGEST_SHARE * n_rows, _LONGEST_RUN))


def _judged(rows: Rows) -> Array:
    """Return y, with gaps where it is only a limit."""
    return np.where(rows.sides() == 0, rows.usable(), np.nan)


def _count_untied(y: Array) -> int:
    """Count the values that are neither the commonest one nor a repeat of the one before."""
    if not len(y):
        return 0
    values, counts = np.unique(y, return_counts=True)
    return 1 + int(np.count_nonzero((y[1:] != y[:-1]) & (y[1:] != values[counts.argmax()])))


def _affordable_waves(periods: tuple[float, ...], room: int) -> Waves:
    """Share out so many columns among the periods' harmonics."""
    most = min(_MOST_HARMONICS, room // (2 * len(periods) or 1))
    by_period = (harmonics(period, range(1, min(int(period / 2), most) + 1)) for period in periods)
    return tuple((wave.period, wave.number, wave.kind) for waves in by_period for wave in waves)


def _columns(rows: Rows, waves: Waves) -> Array:
    return np.vstack([np.arange(rows.start, rows.stop), rows.X, wave_columns(waves, rows.clock)])


def _powers(y: Array) -> tuple[float, ...]:
    """Return the Box-Cox powers that are worth comparing."""
    if y.min() < 0:
        return (1.0,)
    low, high = np.sort(y)[[len(y) // 10, -1 - len(y) // 10]]
    return (1.0, 0.5, 0.0) if y.min() > 0 and high > _SPANS_A_DECADE * low else (1.0, 0.5)


def _box_cox(y: Array, power: float, floor: float) -> Array:
    if power == 1:
        return y.copy()
    y = np.maximum(y, floor)
    return y**power / power if power else np.log(y)


def _regression(
    rows: Rows, is_left_out: Array, waves: Waves, gains: tuple[float, ...] = _GAINS
) -> OutlierFilter:
    """Fit by generalised least squares, with the power and the gain that suit the bulk best."""
    y = _judged(rows)
    is_kept = ~np.isnan(y) & ~is_left_out
    if _count_untied(y[is_kept]) < _FEWEST_VALUES // 2:
        is_kept = ~np.isnan(y)
    for x in rows.X[np.ptp(rows.X[:, is_kept], axis=1) == 0]:
        # The only rows that show a covariate's effect must stay.
        is_kept |= ~np.isnan(y) & (x != x[is_kept.argmax()])
    seen = np.flatnonzero(is_kept)[-_RECENT_VALUES:]
    columns = _columns(rows[int(seen[0]) :], waves)[:, seen - seen[0]]
    y = y[seen]
    n = len(y)
    least = float(y.min())
    powers = _powers(y)
    floor = max(least, 0.0) / 1000
    targets = np.array([_box_cox(y, power, floor) for power in powers])
    log_slopes = (np.array(powers) - 1) * np.log(y[y > 0]).mean() if least >= 0 else np.zeros(1)
    units = np.ptp(columns, axis=1)
    units[: 1 + len(rows.X)] += 1e-9 * np.abs(columns[: 1 + len(rows.X), 0]) + 1e-300
    units[1 + len(rows.X) :] = 1.0
    table = np.vstack([targets, (columns - columns[:, :1]) / units[:, None], np.zeros(n)])
    table[-1, 0] = 1.0  # This column stands for the unknown first level.

    fits = []
    for gain in gains:
        filtered = smoothing_errors(table, gain)[:, 1:]
        responses = filtered[: len(powers)]
        design = filtered[len(powers) :]
        design = design[: len(design) - (gain == 1)]
        slopes = np.linalg.solve(
            design @ design.T + 1e-6 * np.eye(len(design)), design @ responses.T
        )
        sizes = np.sort(np.abs(responses - slopes.T @ design), axis=1)
        scales = sizes[:, : int(_BULK * (n - 1))].mean(axis=1) / _BULK_MEAN
        scales *= math.sqrt(n / max(n - len(design), 1))
        scales = np.maximum(scales, 1e-6 * np.ptp(targets, axis=1) + 1e-300)
        for i, power in enumerate(powers):
            effects = slopes[: len(units), i] / units
            candidate = OutlierFilter(power, floor, waves, effects, gain, float(scales[i]))
            fits.append((math.log(scales[i]) - log_slopes[i], candidate))
    return min(fits, key=lambda fit: fit[0])[1]


def _most_wild(n_untied: int) -> int:
    """Return how many runs may be wild. More of them are a feature of the series."""
    return min(round(n_untied ** (1 / 3)), n_untied // 6)


def _threshold(sizes: Array, n_untied: int) -> float:
    """Step outwards through the largest errors, until the next is beyond the tail of the rest."""
    sizes = np.sort(sizes)[::-1]
    most_wild = min(_most_wild(n_untied), len(sizes) - 2)
    in_tail = max(round(math.sqrt(n_untied)), 4)
    logs = np.log(np.maximum(sizes[: most_wild + in_tail + 1], 0.1))
    threshold = math.inf
    for n_wild in range(most_wild, -1, -1):
        tail = logs[n_wild : n_wild + in_tail + 1]
        excess = (tail - tail[-1]).sum() + _USUAL_TAIL * _USUAL_TAIL_VALUES
        hill = excess / (len(tail) - 1 + _USUAL_TAIL_VALUES)
        gap = max(_SERIES_PER_ALARM**hill, _LEAST_GAP)
        threshold = max(gap * math.exp(tail[0]), _SUSPECT)
        if n_wild and sizes[n_wild - 1] > threshold:
            break
    return float(threshold)


def _slack(period: float) -> int:
    """Return by how many rows a peak may miss its place in a cycle."""
    return int(period > _SHORT_CYCLE or period % 1 != 0)


def _a_cycle_away(row: int, period: float, scan: Scan) -> Array:
    """Return the rows one cycle before and after a wild one, outside its own run."""
    near = np.arange(-_slack(period), _slack(period) + 1)
    others = np.r_[row - round(period) + near, row + round(period) + near]
    others = others[(others >= 0) & (others < len(scan.runs))]
    return others[scan.runs[others] != scan.runs[row]]


# ---- Follows a local level, and tells the excursions that end from the shifts that last
#
# This is Chen and Liu's (1993) distinction between additive outliers, temporary changes and level
# shifts, made one row at a time, so that a history and an update get the same answer.

#: A value within this many deviations of its forecast is ordinary.
ORDINARY = 3.0
#: A run must stand out by this many deviations of the level's own wandering since it began.
_CLEAR = 5.0
#: A run has also ended once it is down to this share of its peak.
_FADED = 0.1
#: Above this gain a series is persistent, and a rise that recedes over several rows is its own
#: doing, as a flood is. A rise is then wild only if it falls from over half its peak to a quarter.
_PERSISTENT, _RECEDING, _GONE = 0.5, 0.5, 0.25
#: What became of a run.
_ENDED, _LASTED, _RECEDED, _OPEN = range(4)


@inner
def _follow_run(
    z: Array, first: int, level: float, gain: float, unseen: float, longest: int
) -> tuple[int, int]:
    """Return what became of the run that leaves `level` at row `first`, and the row after it."""
    side = 1.0 if z[first] > level else -1.0
    may_be_flood = side > 0 and gain > _PERSISTENT
    peak = side * (z[first] - level)
    for t in range(first + 1, len(z)):
        spread = math.sqrt(1 + gain * gain * (unseen + t - first))
        departure = side * (z[t] - level)
        if departure < max(ORDINARY * spread, peak * (_GONE if may_be_flood else _FADED)):
            return _ENDED, t
        if may_be_flood and departure < _RECEDING * peak:
            return _RECEDED, t
        if departure > peak:
            peak = departure
        if t - first >= longest or peak < _CLEAR * spread:
            return _LASTED, t
    return _OPEN, len(z)


@kernel
def find_excursions(
    z: Array, gain: float, threshold: float, longest: int, allowance: Array, state: Array
) -> tuple[Array, Array, int]:
    """Smooth `z` exponentially, passing over each run that starts with a jump and then ends.

    `z` is in units of the one-step error's deviation, and is NaN in a gap. `state` holds the level,
    the number of rows since it was last seen, and a fading count of the jumps. It is moved past the
    settled rows. `allowance` holds the count beyond which jumps have become ordinary, as when the
    spread has grown, and the share of the count that is kept from one value to the next.

    Return each row's standardised error, the first row of the wild run that it lies in or else -1,
    and how many rows are settled. Those after them form a run that hasn't ended. It counts as wild
    while it has one value, since a second may mean a new level.
    """
    n = len(z)
    errors, runs = np.full(n, np.nan), np.full(n, -1)
    level, unseen, jumps = state[0], state[1], state[2]
    t = 0
    while t < n:
        if math.isnan(z[t]):
            unseen += 1
            t += 1
            continue
        variance = 1 + gain * gain * unseen
        errors[t] = (z[t] - level) / math.sqrt(variance)
        outcome = _RECEDED
        stop = t + 1
        is_jump = abs(errors[t]) > threshold
        if is_jump and jumps < allowance[0]:
            outcome, stop = _follow_run(z, t, level, gain, unseen, longest)
        if outcome != _OPEN:
            jumps = allowance[1] * jumps + is_jump
        if outcome == _RECEDED:
            level += (1 - (1 - gain) / variance) * (z[t] - level)
        elif outcome == _LASTED:
            level = z[t]
        else:
            values = 0
            for row in range(t, stop):
                if not math.isnan(z[row]):
                    errors[row] = (z[row] - level) / math.sqrt(variance)
                    runs[row] = t
                    values += 1
            if outcome == _ENDED:
                unseen += stop - t
                t = stop
                continue
            for row in range(t, stop if values > 1 else t):
                errors[row] = errors[row] if row == t else np.nan
                runs[row] = -1
            break
        unseen = 0
        t += 1
    state[0], state[1], state[2] = level, unseen, jumps
    return errors, runs, t


@kernel
def smoothing_errors(columns: Array, gain: float) -> Array:
    """Return the one-step errors of exponential smoothing, for columns laid out (column, row)."""
    errors = np.empty(columns.shape)
    for j in range(len(columns)):
        level = columns[j, 0]
        for t in range(columns.shape[1]):
            errors[j, t] = columns[j, t] - level
            level += gain * errors[j, t]
    return errors
