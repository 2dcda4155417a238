"""Climatology: the forecast is the distribution of some earlier values.

It assumes no shape, so it keeps what the other members smooth away: rare large orders, dry spells,
and a series that is either off or on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._distributions.base import (
    SAMPLE_KNOTS,
    Distribution,
    QuantileTable,
    order_statistics,
    smoothed_quantiles,
)
from skng._distributions.mapped import within_support
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec
from skng._engine.fitted import Description, Report
from skng._engine.model import Model
from skng._engine.rows import Rows
from skng._models.shared.direct import DirectFit, StepDependence
from skng._models.shared.task import Task
from skng._numerics import Array
from skng._numerics.running import last_seen


class ClimatologySettings(NamedTuple):
    """What was chosen by judgement, or by trials on the benchmark's design tasks."""

    #: A window holds enough values for a 90% interval, and few enough to be quick to sort.
    fewest_values: int = 12
    most_values: int = 750
    #: The numbers of cycles that are tried, and the shares of a cycle on either side.
    cycles: tuple[int, ...] = (4, 12, 40, 150, 730)
    widths: tuple[float, ...] = (0.0, 0.01, 0.04)
    #: Windows are scored on up to this many rows of the later half, at so many quantiles.
    scored_rows: int = 200
    scored_levels: int = 10
    #: Paths get their dependence from forecasts from this many origins, up to this step.
    origins: int = 40
    steps: int = 12
    #: Samples are gathered for this many rows at a time, which bounds the memory.
    rows_at_once: int = 2000


SETTINGS = ClimatologySettings()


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
    seen = np.flatnonzero(~np.isnan(y))[-10 * SETTINGS.most_values :]
    later = seen[len(seen) // 2 :]
    # Golden-ratio steps spread the rows over every phase.
    shares = np.arange(SETTINGS.scored_rows) * 0.6180339887 % 1
    targets = np.unique(later[(shares * len(later)).astype(int)])
    origins = np.maximum(targets - horizon, 0)
    levels = (np.arange(SETTINGS.scored_levels) + 0.5) / SETTINGS.scored_levels

    def loss(window: Window) -> float:
        ordered = np.sort(window.samples(y, origins, targets))
        counts = np.sum(~np.isnan(ordered), axis=1, keepdims=True)
        if np.mean(counts < SETTINGS.fewest_values / 2) > 0.1:
            return np.inf
        errors = y[targets, None] - order_statistics(ordered, np.maximum(counts, 1), levels)
        return float(np.nanmean(errors * (levels - (errors < 0))))

    windows = {
        Window(period, int(min(cycles, len(y) // period)), round(share * period))
        for period in (1.0, *periods)
        for cycles in SETTINGS.cycles
        for share in SETTINGS.widths
    }
    able = [
        window
        for window in sorted(windows)
        if SETTINGS.fewest_values <= window.size <= SETTINGS.most_values
    ]
    return min(able, key=loss, default=Window(1.0, SETTINGS.fewest_values, 0))


@dataclass(frozen=True)
class Climatology(Model):
    """The model that chooses a window for a series."""

    task: Task
    name = "climatology"

    def fit_series(self, rows: Rows) -> "ClimatologyFit":
        task = self.task.settled(rows).with_horizon()
        y = rows.values()
        extremes = float(y.min()), float(y.max())
        window = choose_window(rows.y, task.cycles, ((task.horizon or 1) + 1) // 2)
        # The dependence between steps is that of past forecasts' normal scores, with ties broken.
        last = len(rows) - 1
        n_steps = SETTINGS.steps
        latest = max(last - n_steps, last // 2)
        origins = np.linspace(last // 2, latest, SETTINGS.origins).astype(int)
        targets = np.minimum(origins + np.arange(1, n_steps + 1)[:, None], last)
        past = _forecast(window, rows.y, np.tile(origins, n_steps), targets.ravel(), extremes)
        blur = np.random.default_rng(task.seed).normal(0, 1e-6 * np.abs(y).max(), targets.size)
        scores = past.to_normal(rows.y[targets.ravel()] + blur).clip(-3, 3).reshape(targets.shape)
        dependence = StepDependence.fit(scores, np.array([1, 2]), np.array([1, n_steps]))
        about = Description(self.name, task.support, len(y), extremes)
        return ClimatologyFit(window, dependence, about).advance(rows)


@dataclass(frozen=True, eq=False)
class ClimatologyFit(DirectFit):
    """A window, and how its errors hang together."""

    window: Window
    dependence: StepDependence
    about: Description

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

    @property
    def reach(self) -> int:
        return self.window.reach + 1

    @property
    def unseen_steps(self) -> int:
        return 0  # its forecasts don't widen over a gap

    def forecast(self, rows: Rows, n_recent: int, origins: Array, steps: Array) -> Distribution:
        extremes = self.about.extremes
        y = np.r_[np.nan, rows.y[: n_recent + origins[-1]]]
        starts = (n_recent + origins).repeat(len(steps))
        targets = starts + 1 + np.tile(steps, len(origins))
        forecast = _forecast(self.window, y, starts, targets, extremes)
        return within_support(forecast, self.about.support, np.append(extremes, y[: starts[0] + 1]))

    def step_dependence(self, n: int) -> StepDependence:
        return self.dependence


def _forecast(
    window: Window, y: Array, origins: Array, targets: Array, extremes: tuple[float, float]
) -> Distribution:
    """Where a window holds next to nothing, the last value and the series' extremes stand in."""
    origins = last_seen(y)[origins]
    targets = np.maximum(targets, origins + 1)
    quantiles = []
    for first in range(0, len(targets), SETTINGS.rows_at_once):
        part = slice(first, first + SETTINGS.rows_at_once)
        samples = window.samples(y, origins[part], targets[part])
        is_empty = np.sum(~np.isnan(samples), axis=1) < 3
        samples[is_empty, :2] = extremes
        samples[is_empty, 2] = y[origins[part]][is_empty]
        quantiles.append(smoothed_quantiles(samples))
    return QuantileTable.of(np.vstack(quantiles), SAMPLE_KNOTS)


codecs.register(
    Codec.of_fields("climatology", ClimatologyFit, "window", "dependence", "about"),
    ByFields("window", Window),
)
