"""What the regressions see of a series: its cycles, and its recent past from any origin."""

import math
from dataclasses import dataclass

import numpy as np

from skng._models.periodic import SETTINGS
from skng._models.shared.regressors import harmonics, wave_columns
from skng._numerics import Array
from skng._numerics.running import carried, delayed, fallback, last_seen, running_mean


@dataclass(frozen=True)
class Cycles:
    """The lengths of the cycles, in rows. The names are those of hourly data."""

    #: The shortest whole period, or 1 if there is none.
    day: int
    #: The next period if that is a few whole days. Otherwise four days, which set the level.
    week: int
    #: Whether `week` is a period.
    is_weekly: bool
    #: The other periods, which get harmonics and one lag.
    long: tuple[float, ...]

    @classmethod
    def of(cls, periods: tuple[float, ...], n: int) -> "Cycles":
        """Use those of the rising periods that `n` rows have shown often enough."""
        whole = [int(p) for p in periods if p == int(p) and SETTINGS.fewest_cycles * p <= n]
        day = whole[0] if whole else 1
        weeks = [
            int(p) for p in periods if whole and p / day in range(2, SETTINGS.most_in_a_week + 1)
        ]
        weeks = [week for week in weeks[:1] if 1.5 * week <= n]
        long = tuple(p for p in periods if p not in (day, *weeks) and 1.5 * p <= n)
        return cls(day, weeks[0] if weeks else 4 * day, bool(weeks), long)

    @property
    def periods(self) -> tuple[float, ...]:
        """The periods in use."""
        return tuple(sorted({self.day, self.week if self.is_weekly else 1, *self.long} - {1}))

    @property
    def n_phases(self) -> int:
        """How many parts of the day have a regression of their own."""
        return min(self.day, SETTINGS.most_phases)

    def phase(self, times: Array) -> Array:
        """Return the part of the day that each time is in."""
        return times % self.day * self.n_phases // self.day

    @property
    def window(self) -> int:
        """How many rows are learnt from: two years of hours, within limits on either side."""
        return max(min(730 * self.day, 20_000), 3_000, 20 * self.day, 4 * self.week)

    @property
    def long_run(self) -> int:
        """How many rows the longest running mean takes. Weeks of hours need no longer one."""
        return self.week if self.is_weekly else max(4 * self.week, SETTINGS.long_run)

    @property
    def reach(self) -> int:
        """How many rows before its origin a forecast depends on."""
        return 22 * self.week + self.long_run + math.ceil(max(self.long, default=0))


def length_of(values: Array) -> int:
    """Return how many rows the values span, where gaps count only as far as values back them."""
    seen = np.flatnonzero(~np.isnan(values))
    return int(min(seen[-1] - seen[0] + 1, 3 * len(seen)))


# ---- What the regressions see of a series: its recent past, summarised from any origin

N_MAIN = 4


@dataclass(frozen=True)
class Norms:
    """What is typical of the training data."""

    centre: float
    unit: float
    #: The least and greatest standardised value.
    low: float
    high: float
    #: The mean distance of a standardised value from that of the day before.
    change: float
    #: The furthest that a week's mean has been from the long-run mean.
    wander: float

    @classmethod
    def of(cls, z: Array, cycles: Cycles) -> "Norms":
        """Measure a series that may have gaps."""
        centre = float(np.nanmedian(z))
        unit = 2 * float(np.nanstd(z)) or 1.0
        z = (z - centre) / unit
        changes = np.abs(z - delayed(z, cycles.day))
        change = float(np.nanmean(changes)) if np.isfinite(changes).any() else 0.5
        wander = np.abs(running_mean(z, cycles.long_run) - running_mean(z, cycles.week))
        extremes = float(np.nanmin(z)), float(np.nanmax(z))
        return cls(centre, unit, *extremes, change + 1e-9, float(np.nanmax(wander)) + 1e-9)


class PeriodicFeatures:
    """Running summaries of standardised values and covariates, from the time `start` on.

    Each summary at a row depends on no later value of `z`.
    """

    def __init__(
        self, z: Array, x: Array, past: Array, start: int, cycles: Cycles, norms: Norms
    ) -> None:
        day = cycles.day
        week = cycles.week
        days = cycles.week // cycles.day
        self.cycles = cycles
        self.norms = norms
        self.start = start
        self.observed = z
        self.latest = last_seen(z)
        usual = fallback(
            delayed(running_mean(z, 4 * days, day), day), carried(running_mean(z, week))
        )
        departures = carried(z - usual)
        z = fallback(
            z, usual + departures * SETTINGS.gap_fading ** (np.arange(len(z)) - self.latest)
        )
        self.z = z
        self.departures = z - usual
        self.today, self.level = running_mean(z, day), running_mean(z, week)
        self.other_levels = [running_mean(z, n) for n in (max(day // 4, 3), 3 * day, 4 * week)]
        # A level that has moved further than it ever did is a new one, which won't return.
        pull = running_mean(z, cycles.long_run) - self.level
        self.pull = pull * (norms.wander / np.maximum(np.abs(pull), norms.wander)) ** 3

        self.profile = running_mean(z, 4 * days, day)
        self.this_week = running_mean(z, days, day)
        guides = [(z, day), (fallback(delayed(z, day), z), day), (self.this_week, day)]
        if cycles.is_weekly:
            guides += [(running_mean(z, n, week), week) for n in (1, 4, 12)]
        else:
            guides.append((running_mean(z, 12 * days, day), day))
        #: Earlier values at the same point of a cycle, each with that cycle and its daily mean.
        self.guides = [(values, period, running_mean(values, day)) for values, period in guides]
        self.profile_mean = running_mean(self.profile, day)
        self.changes = np.abs(self.observed - fallback(delayed(z, day), usual))

        self.x = SETTINGS.covariate_size * x
        summaries = [past, delayed(past, 1), *(running_mean(past, n) for n in SETTINGS.past_spans)]
        self.past = SETTINGS.covariate_size * np.nan_to_num(np.concatenate(summaries))
        if len(x):
            self.x_today, self.x_level = running_mean(self.x, day), running_mean(self.x, week)
            self.x_usual = running_mean(self.x, days, day)
            swing = running_mean(np.abs(z - self.today) + np.abs(self.today - self.level), week)
            self.swing = np.log(np.minimum(swing / norms.change, 10) + 0.1)
            self.slopes = self._local_slopes()

    def design(self, targets: Array, steps: Array) -> tuple[Array, Array]:
        """Return a first guess at each target from `steps` rows before, and features to mend it.

        The features are on a new first axis, with the `N_MAIN` that matter most in front.
        """
        day = self.cycles.day
        origins = targets - steps
        latest = _back(targets, steps, day)
        level = self.level[origins]
        today = self.today[origins]
        last = self.z[origins]
        centre = self.profile_mean[origins]
        usual = _at(self.profile, latest, targets % day)
        usual_last = _at(self.profile, origins - day, origins)
        shape = usual - centre
        surprise = last - today - (usual_last - centre)
        # How long each part of the first guess lasts varies widely, so these are shrunk less.
        main = surprise, today - centre, centre - level, self.pull[origins]
        columns = [*(3 * part for part in main), shape, today - level, last - today]

        # How each guide differs from the profile: at the target, at the origin and over its day.
        for values, period, means in self.guides:
            same = _back(targets, steps, period)
            before = origins - period
            columns += [
                np.where(same >= 0, _at(values, same) - usual, 0),
                np.where(before >= 0, _at(values, before) - usual_last, 0),
                np.where(before >= day, _at(means, before) - centre, 0),
            ]
        for values in (self.z, self.profile):
            neighbours = np.minimum(latest + 1, origins), latest - 1
            columns += [_at(values, i) - _at(values, latest) for i in neighbours]
        recent = [_at(self.departures, origins - lag) for lag in range(3)]
        columns += [last - _at(self.z, origins - 1), recent[0] - recent[1], recent[1] - recent[2]]
        columns += [values[origins] - level for values in self.other_levels]
        # A level that was never seen isn't expected to return any faster than those that were.
        columns.append(SETTINGS.reversion_size * np.clip(level, self.norms.low, self.norms.high))
        columns += self._seasons(targets, steps) + self._covariates(targets, origins, latest)
        columns += [*self.past[:, origins], np.full(targets.shape, SETTINGS.dummy_size)]

        # Today's level fades over days, and the last surprise over hours.
        days = steps / max(day, 4)
        guess = level + shape + (today - level) * 0.5 ** (days / 3) + surprise * 0.5 ** (6 * days)
        return guess, np.array(columns)

    def _seasons(self, targets: Array, steps: Array) -> list[Array]:
        day, week = self.cycles.day, self.cycles.week
        times = targets + self.start
        columns = []
        if self.cycles.is_weekly:
            weekday = times % week // day
            columns += [SETTINGS.dummy_size * (weekday == i) for i in range(week // day)]
        for period in self.cycles.long:
            # The level is that of half a week before the origin, so the season counts from there.
            waves = harmonics(period, range(1, min(2 if day > 1 else 4, int(period / 2)) + 1))
            moves = wave_columns(waves, times) - wave_columns(waves, times - steps - week / 2)
            columns += [
                SETTINGS.harmonic_size / w.number * move
                for w, move in zip(waves, moves, strict=True)
            ]
            whole = week if self.cycles.is_weekly else day
            same = _back(targets, steps, max(round(period / whole), 1) * whole)
            then = same - np.minimum(steps, int(period))
            around = _at(self.today, np.minimum(same + day // 2, targets - steps))
            changes = (
                _at(self.z, same) - _at(self.profile, same - day),
                around - _at(self.level, then),
            )
            columns += [
                np.where(then >= week, SETTINGS.year_ago_size * change, 0) for change in changes
            ]
        return columns

    def _covariates(self, targets: Array, origins: Array, latest: Array) -> list[Array]:
        if not len(self.x):
            return []
        now, then, last = (_at(self.x, i) for i in (targets, latest, origins))
        usual = _at(self.x_usual, latest)
        level = self.x_level[:, origins]
        summaries = [now, then, last, usual, self.x_today[:, origins], self.x_today[:, targets]]
        columns = [values - level for values in summaries] + [_at(self.x, targets - 2) - now]
        # A covariate moves a series more when the series swings widely.
        columns += [(now - other) * self.swing[origins] for other in (usual, then)]
        departures = now - usual, then - usual, last - self.x_usual[:, origins]
        local = [(b[:, origins] * d).sum(axis=0) for b in self.slopes for d in departures]
        return [*np.concatenate(columns), *local]

    def _local_slopes(self) -> list[Array]:
        """Regress on the covariates over the last days, since their effects drift.

        One regression is on the values themselves, and a longer one on departures from the week's
        profile. Each result is laid out (covariate, row).
        """
        day = self.cycles.day
        count = len(self.x)
        values = np.vstack([self.x, self.z])
        span = max(day, 12)
        departures = values - fallback(
            delayed(np.vstack([self.x_usual, self.this_week]), day), values
        )
        slopes = []
        for v, days, is_centred in ((values, (2, 4, 8), True), (departures, (4, 10, 28), False)):
            moments = np.mean([running_mean(v[:count, None] * v, n * span) for n in days], axis=0)
            if is_centred:
                means = np.mean([running_mean(v, n * span) for n in days], axis=0)
                moments -= means[:count, None] * means
            moments = moments.transpose(2, 0, 1)
            gram = moments[..., :count] + np.eye(count) * (0.05 * moments[..., :count] + 0.004)
            slopes.append(np.linalg.solve(gram, moments[..., count:])[..., 0].T)
        return slopes


def _back(targets: Array, steps: Array, period: int) -> Array:
    """Return the last rows, up to the origins, that are whole periods before the targets."""
    return targets + -steps // period * period


def _at(values: Array, rows: Array, otherwise: Array | int = 0) -> Array:
    """Look up rows, or `otherwise` for those before the first."""
    return values.take(np.where(rows < 0, otherwise, rows), axis=-1)
