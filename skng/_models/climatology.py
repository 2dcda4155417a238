"""Climatology: the forecast is the distribution of some earlier values.

It assumes no shape, so it keeps what the other members smooth away: rare large orders, dry spells,
and a series that is either off or on.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skng._distributions.base import Distribution, Sampled, order_statistics
from skng._distributions.mapped import within_support
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Candidate, Member, SeriesModel
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.direct import StepDependence
from skng._models.shared.support import first_outside, kept_to
from skng._models.shared.task import Task, is_monotone
from skng._numerics import Array
from skng._numerics.running import last_seen

#: A window holds between these numbers of values: enough for a 90% interval, and quick to sort.
_FEWEST, _MOST = 12, 750
#: The numbers of cycles, and the shares of a cycle on either side, that are tried.
_CYCLES, _WIDTHS = (4, 12, 40, 150, 730), (0.0, 0.01, 0.04)
#: Windows are scored on up to this many rows of the later half, at these levels.
_TRIED, _LEVELS = 200, (np.arange(10) + 0.5) / 10


class Window(NamedTuple):
    """The rows within `width` of the same point in each of the last so many cycles."""

    period: float
    cycles: int
    width: int

    @property
    def size(self) -> int:
        """How many rows it holds."""
        return self.cycles * (2 * self.width + 1)

    @property
    def reach(self) -> int:
        """How many rows before its origin a forecast depends on."""
        return int(self.cycles * self.period) + self.width + 1

    def samples(self, y: Array, origins: Array, targets: Array) -> Array:
        """Return the values for each target up to its origin, as (target, any), padded with NaN."""
        back = np.ceil((targets - origins) / self.period)[:, None] + np.arange(self.cycles)
        same = targets[:, None] - np.rint(back * self.period).astype(int)
        places = (same[..., None] + np.arange(-self.width, self.width + 1)).reshape(len(same), -1)
        is_known = (places >= 0) & (places <= origins[:, None])
        return np.where(is_known, y[places * is_known], np.nan)


def choose_window(y: Array, periods: tuple[float, ...], horizon: int) -> Window:
    """Return the window whose quantiles have the least pinball loss, `horizon` rows ahead."""
    seen = np.flatnonzero(~np.isnan(y))[-10 * _MOST :]
    later = seen[len(seen) // 2 :]
    # Golden-ratio steps spread the rows over every phase.
    targets = np.unique(later[(np.arange(_TRIED) * 0.6180339887 % 1 * len(later)).astype(int)])
    origins = np.maximum(targets - horizon, 0)

    def loss(window: Window) -> float:
        ordered = np.sort(window.samples(y, origins, targets))
        counts = np.sum(~np.isnan(ordered), axis=1, keepdims=True)
        if np.mean(counts < _FEWEST / 2) > 0.1:
            return np.inf
        errors = y[targets, None] - order_statistics(ordered, np.maximum(counts, 1), _LEVELS)
        return float(np.nanmean(errors * (_LEVELS - (errors < 0))))

    windows = {
        Window(period, int(min(cycles, len(y) // period)), round(share * period))
        for period in (1.0, *periods)
        for cycles in _CYCLES
        for share in _WIDTHS
    }
    able = [own for own in sorted(windows) if _FEWEST <= own.size <= _MOST]
    return min(able, key=loss, default=Window(1.0, _FEWEST, 0))


# ---- Climatology as a member of an ensemble

#: With fewer values, the shape of their distribution is better assumed than measured.
_FEWEST_VALUES = 150
#: Its weight when there is no evidence: the first for a series whose ranks follow those before
#: them, and up to the second for one that has no memory, where a model has nothing to add.
_WEIGHT, _MOST_WEIGHT = 0.3, 5.0
#: Paths get their dependence from forecasts from this many origins, up to this step.
_ORIGINS, _STEPS = 40, 12
#: Samples are gathered for this many rows at a time, which bounds the memory.
_AT_ONCE = 2000


@dataclass(frozen=True)
class Climatology(SeriesModel, Member):
    """What is asked for."""

    task: Task
    kind = "climatology"
    infers_support = True

    def candidates(self, rows: Rows) -> list[Candidate]:
        y = rows.values()
        # It is blind to all but y, so it would dilute the effects that the user asked about.
        is_plain = not rows.header.labels and self.task.holidays is None and rows.censoring is None
        if not is_plain or len(y) < _FEWEST_VALUES or is_monotone(y):
            return []
        ranks = np.searchsorted(np.sort(y), y)
        ranks = ranks - ranks.mean()
        memory = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
        return [Candidate(self.kind, self, _WEIGHT / max(memory, _WEIGHT / _MOST_WEIGHT))]

    def fit(self, rows: Rows) -> "ClimatologyFit":
        task, y = self.task.settled(rows).with_horizon(), rows.values()
        window = choose_window(rows.y, task.cycles, ((task.horizon or 1) + 1) // 2)
        extremes = float(y.min()), float(y.max())
        steps, last = np.arange(1, _STEPS + 1)[:, None], len(rows) - 1
        origins = np.linspace(last // 2, max(last - _STEPS, last // 2), _ORIGINS).astype(int)
        targets = np.minimum(origins + steps, last)
        ranks = _forecast(window, rows.y, np.tile(origins, _STEPS), targets.ravel(), extremes)
        blur = np.random.default_rng(task.seed).normal(0, 1e-6 * np.abs(y).max(), targets.size)
        scores = ranks.to_normal(rows.y[targets.ravel()] + blur).clip(-3, 3).reshape(targets.shape)
        dependence = StepDependence.fit(scores, np.array([1, 2]), np.array([1, _STEPS]))
        about = Description("climatology", task.support, len(y), extremes, provisional=True)
        return ClimatologyFit(window, dependence, about, rows.y[:0]).advance(rows)


@dataclass(frozen=True, eq=False)
class ClimatologyFit(Fitted):
    """A window, and as many of the latest values as it can reach."""

    window: Window
    dependence: StepDependence
    about: Description
    recent: Array

    @property
    def description(self) -> Description:
        return self.about

    @property
    def seasons(self) -> tuple[float, ...]:
        return (self.window.period,) if self.window.period > 1 else ()

    def report(self) -> Report:
        period, cycles, width = self.window
        rows = (
            f"values within {width} rows of the same point in {cycles} cycles of {period:g}"
            if self.seasons
            else f"last {cycles} values"
        )
        opening = f"The forecast is the distribution of the {rows}."
        return Report(opening=(opening,), results={"selected_periods": self.seasons})

    def advance(self, rows: Rows) -> Self:
        y = np.append(self.recent, kept_to(rows, self.about.support).y)
        last = int(np.flatnonzero(~np.isnan(y)).max(initial=0))
        return replace(self, recent=y[max(last - self.window.reach, 0) :].copy())

    def rewound(self) -> Self:
        return replace(self, recent=self.recent[:0])

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return first_outside(rows, self.about.support)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        support, extremes = self.about.support, self.about.extremes
        y = np.r_[np.nan, self.recent, kept_to(rows[: origins[-1]], support).y]
        starts = (len(self.recent) + origins).repeat(len(steps))
        targets = starts + 1 + np.tile(steps, len(origins))
        forecast = _forecast(self.window, y, starts, targets, extremes)
        return within_support(forecast, support, np.append(extremes, y[: starts[0] + 1]))

    def paths(self, future: Rows, noise: Noise) -> Array:
        scores = self.dependence.correlate(noise.scores(len(future)))
        return self.predict(future, np.arange(len(future))).from_normal(scores)


def _forecast(
    window: Window, y: Array, origins: Array, targets: Array, extremes: tuple[float, float]
) -> Sampled:
    """Where a window holds next to nothing, the last value and the series' extremes stand in."""
    origins, parts = last_seen(y)[origins], []
    for own in (slice(start, start + _AT_ONCE) for start in range(0, len(targets), _AT_ONCE)):
        samples = window.samples(y, origins[own], np.maximum(targets[own], origins[own] + 1))
        is_empty = np.sum(~np.isnan(samples), axis=1) < 3
        samples[is_empty, :2], samples[is_empty, 2] = extremes, y[origins[own]][is_empty]
        parts.append(Sampled.of(samples).quantiles)
    return Sampled(np.vstack(parts))


def _describe(fit: ClimatologyFit, history: Rows) -> Schema:
    about = {name: getattr(fit.about, name) for name in ("support", "nobs", "extremes")}
    return {"window": tuple(fit.window), "dependence": fit.dependence, "about": about}


def _restore(schema: Schema, history: Rows) -> ClimatologyFit:
    about = Description("climatology", **schema["about"], provisional=True)
    return ClimatologyFit(Window(*schema["window"]), schema["dependence"], about, history.y[:0])


CODECS = (Codec("climatology", ClimatologyFit, _describe, _restore, is_ready=True),)
