"""What the regression sees of a series at an origin, in units that all series share.

A value enters as the asinh of its distance from the series' recent level, in units of its recent
spread. No feature depends on a row of y, or of a past covariate, after the origin.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skng._engine.rows import Column, Rows
from skng._models.global_regression import SETTINGS
from skng._models.shared.calendar import Holidays, days_to_holidays
from skng._models.shared.direct import Curve, clock_places
from skng._numerics import Array
from skng._numerics.running import delayed, fallback, held, last_seen, running_mean

#: Linear for ordinary values, like a log for spikes, and straight again far beyond any record.
CURVE = Curve(0.0, 1.0, 20.0)
_DAY = 86_400


class ScaledCovariate(NamedTuple):
    """A column of X as the training panel showed it."""

    column: Column
    centre: float
    unit: float
    #: Whether it is always positive, like a price, so that its changes are taken as shares.
    is_relative: bool


@dataclass(frozen=True, eq=False)
class FeatureLayout:
    """What the features are made from. It is the same for every series."""

    #: The whole periods, shortest first, and the rows over which the level is taken.
    periods: tuple[int, ...]
    span: int
    covariates: tuple[ScaledCovariate, ...]
    holidays: Holidays | None
    has_dates: bool
    #: A typical series' unit over the size of its level.
    variation: float

    @property
    def cycle(self) -> int:
        """The shortest period, or 1."""
        return self.periods[0] if self.periods else 1

    def cycles_back(self, period: int) -> int:
        """Return over how many cycles a period's long profile is taken."""
        return max(min(12, 16 * self.span // period), 3)

    @property
    def reach(self) -> int:
        """How many rows before its origin a forecast depends on."""
        profiles = [(self.cycles_back(m) + 2) * m + self.span for m in self.periods]
        return max([18 * self.span, *profiles])


class FeatureTable(NamedTuple):
    """Features, laid out (feature, example), and how each example's values were standardised."""

    #: Those whose effects are about linear, and the others.
    linear: Array
    other: Array
    level: Array
    unit: Array

    @classmethod
    def join(cls, parts: list["FeatureTable"]) -> "FeatureTable":
        """Put examples end to end."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class GlobalFeatures:
    """Running summaries of one series. Place 0 is the origin before its first row."""

    def __init__(
        self, layout: FeatureLayout, rows: Rows, first_guess: float, is_count: bool
    ) -> None:
        self.layout, self.rows, span = layout, rows, layout.span
        self.places, self.start = clock_places(rows)
        self.y = y = self._laid(rows.y)
        self.latest = last_seen(y)
        self.counts = np.minimum(np.cumsum(~np.isnan(y)), 2 * span)
        self.level = fallback(held(running_mean(y, span)), first_guess)
        distances = np.abs(y - np.where(self.counts > 1, delayed(self.level, 1), np.nan))
        lately, ever = (held(running_mean(distances, n * span)) for n in (2, 16))
        spread = fallback(
            SETTINGS.unit * (SETTINGS.recent_share * lately + (1 - SETTINGS.recent_share) * ever),
            0.0,
        )
        prior = SETTINGS.prior_rows * 0.5 ** np.maximum(self.counts - 1, 0)
        usual = layout.variation * fallback(
            np.where(self.level != 0, np.abs(self.level), np.nan), abs(first_guess)
        )
        self.unit = spread + (prior + 1e-6) * usual + 0.5 * is_count + 1e-150
        self.is_count = is_count

    def _laid(self, values: Array) -> Array:
        table = np.full((*values.shape[:-1], self.places.max() + 1), np.nan)
        table[..., self.places[::-1]] = values[..., ::-1]
        return table

    def table(self, origins: Array, targets: Array) -> FeatureTable:
        """Return the features of forecasts from places to later ones."""
        layout, y, cycle = self.layout, self.y, self.layout.cycle
        level = self.level[origins]
        unit = self.unit[origins]
        steps = targets - origins
        spans = sorted({3, max(cycle // 4, 6), max(cycle, 12), 4 * layout.span, 16 * layout.span})
        values = [_at(y, origins - lag) for lag in range(3)]
        values += [running_mean(y, n)[origins] for n in spans]
        values.append(_at(self.level, origins - layout.span // 2))
        recent = running_mean(y, max(cycle, 3))
        values.append(_at(recent, origins - max(cycle, 3)))
        seasonal, spreads = [], []
        for period in layout.periods:
            same = targets + -steps // period * period
            before = origins - period
            width = 2 * round(period * SETTINGS.phase_smoothing / 2) + 1
            profiles = [y, *(running_mean(y, n, period) for n in (3, layout.cycles_back(period)))]
            seasonal += [_at(profile, same) for profile in profiles] + [_at(y, same - period)]
            seasonal += [_at(profile, before) for profile in profiles]
            seasonal += [
                _at(recent, np.minimum(same + max(cycle, 3) // 2, origins)),
                _at(recent, before),
            ]
            if width > 1:
                centred = np.minimum(same + width // 2, origins)
                seasonal += [
                    _at(running_mean(profile, width), centred) for profile in profiles[::2]
                ]
            misses = np.abs(y - delayed(profiles[1], period))
            spreads += [
                _at(running_mean(misses, 6, period), same),
                running_mean(misses, max(cycle, 6))[origins],
            ]
        changes = np.abs(y - delayed(y, 1))
        spreads += [running_mean(changes, n)[origins] for n in (4, layout.span)]
        linear = list(CURVE.backward((np.array(values + seasonal) - level) / unit))
        other = [steps, self.counts[origins], *(np.array(spreads) / unit), level / unit]
        other += [
            running_mean(np.where(np.isnan(y), y, y == 0), layout.span)[origins],
            unit * self.is_count,
        ]
        calendar = self._calendar(targets)
        other = other + calendar
        linear = linear + self._peers(origins)
        if layout.holidays is not None:  # these are the last, and are 0 on the day itself
            linear.append(calendar[-1] == 0)
        signed: list[Array] = []
        for covariate, x in zip(layout.covariates, self._columns, strict=True):
            straight, curved = self._covariate(covariate, x, origins, targets)
            if covariate.column.sign:
                signed += [covariate.column.sign * feature for feature in straight + curved]
            else:
                linear, other = linear + straight, other + curved
        self.n_signed = len(signed)
        return FeatureTable(
            np.array(linear, np.float32), np.array(other + signed, np.float32), level, unit
        )

    @cached_property
    def _columns(self) -> list[Array]:
        return [
            held(self._laid(column_of(self.rows, covariate.column)))
            for covariate in self.layout.covariates
        ]

    def _covariate(
        self, covariate: ScaledCovariate, x: Array, origins: Array, targets: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return a column's linear and other features. Each rises with its future values."""
        column = covariate.column
        cycle = self.layout.cycle
        span = self.layout.span
        if column.is_static or column.levels is not None:
            rows = (
                [origins]
                if column.is_past
                else [targets]
                if column.is_static
                else [targets, targets - 1]
            )
            return [], [x[places] for places in rows]
        usual = running_mean(x, span)[origins]
        unit = covariate.unit * (np.abs(usual) / covariate.centre if covariate.is_relative else 1)
        if column.is_past:
            known = [
                x[origins],
                _at(x, origins - 1),
                *(running_mean(x, n)[origins] for n in (4, 12)),
            ]
            return [np.arcsinh((value - usual) / unit) for value in known], [usual]
        recent = running_mean(x, max(cycle, 3))
        same = targets + (origins - targets) // cycle * cycle
        changes = [
            x[targets] - usual,
            x[targets] - _at(x, same),
            x[targets] - x[origins],
            recent[targets] - usual,
        ]
        # The size of something like a price would only tell the series apart.
        values = [] if covariate.is_relative else [x[targets], x[targets - 1], recent[targets]]
        return [np.arcsinh(change / unit) for change in changes], values

    def _calendar(self, targets: Array) -> list[Array]:
        layout = self.layout
        dates = self.rows.dates() if layout.has_dates else None
        if dates is None:
            # Series with the same stamps must agree on the phase.
            calendar = self.rows.calendar
            first = 0 if calendar is None else round(calendar.elapsed(0))
            return [(first + self.start + targets) % period for period in layout.periods]
        target_rows = np.searchsorted(np.maximum.accumulate(self.places), targets)
        dates = dates[target_rows]
        days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
        next_month = (months + np.timedelta64(1, "M")).astype("datetime64[D]")
        parts = [
            dates.astype(np.int64) % _DAY,
            (days.astype(np.int64) + 3) % 7,
            (days - months).astype(np.int64),
            np.busday_count(days, next_month),
            (days - dates.astype("datetime64[Y]")).astype(np.int64),
        ]
        if layout.holidays is None:
            return parts
        return parts + days_to_holidays(
            days, layout.holidays, self.rows.may_be_special()[target_rows]
        )

    def _peers(self, origins: Array) -> list[Array]:
        moves = np.full(len(self.rows), np.nan)
        if (peers := self.rows.header.peers) is not None:
            instants = self.rows.instants()
            nearest = np.minimum(np.searchsorted(peers[0], instants), peers.shape[1] - 1)
            moves = np.where(peers[0, nearest] == instants, peers[1, nearest], np.nan)
        moves = self._laid(moves)
        cycle = self.layout.cycle
        return [
            moves[origins],
            _at(moves, origins - cycle),
            running_mean(moves, max(cycle, 3))[origins],
        ]


def column_of(rows: Rows, column: Column) -> Array:
    """Return a column by its name, with its categories coded as they were in training."""
    names: list[Hashable] = [known.name for known in rows.header.columns]
    if rows.given is None or column.name not in names:
        return np.full(len(rows), np.nan)
    place = names.index(column.name)
    values = rows.given[place]
    levels = rows.header.columns[place].levels
    if column.levels is None or levels is None:
        return values if levels is column.levels else np.full(len(rows), np.nan)
    codes = {level: float(code) for code, level in enumerate(column.levels)}
    lookup = np.array([*(codes.get(level, np.nan) for level in levels), np.nan])
    return lookup[np.nan_to_num(values, nan=len(levels)).astype(int)]


def _at(values: Array, places: Array) -> Array:
    """Look up places. Any before the series began has what place 0 has, which is nothing."""
    return values[np.maximum(places, 0)]
