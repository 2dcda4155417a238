"""Quantiles of sums of paths: over time, and over the series of a panel."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.horizon import Request, Target, resolve
from skng._data.inputs import Exogenous
from skng._data.panel import Panel
from skng._data.validation import Label
from skng._engine.model import Scenarios
from skng._engine.noise import RunningQuantiles
from skng._engine.parallel import Runner
from skng._numerics import Array
from skng.exceptions import DataError
from skng.forecasting._arguments import check_draws, check_size
from skng.forecasting._extremes import Periods, seen_since
from skng.forecasting._paths import (
    Dependence,
    PathBlock,
    PathDriver,
    independent_noises,
    path_length,
    steps_ahead,
)

#: 50,000 paths put a 99% quantile within 0.05 points of its level. Long totals get fewer, to keep
#: within this many values, which take about a second.
_TOTAL_PATHS, _TOTAL_DRAWS = 50_000, 10_000_000
#: Beyond this many series they get fewer too, but enough for this many to pass each quantile.
_SMALL_PANEL, _BEYOND = 4, 25
#: A sum over series gets as many paths as keep within this many values, within these limits.
_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 20_000_000, 1000, 20_000
#: The label by which sktime marks a row that is already a sum of others.
_TOTAL = "__total"

#: The labels that a sum over series keeps, and then its column.
SumLabel = tuple[Hashable, ...]


class _RunningSums(NamedTuple):
    """One series' sums, from a position through each of those asked for."""

    target: Target
    start: int

    @property
    def needed(self) -> Array:
        """The future positions that go into them."""
        return np.arange(max(self.start, self.target.series.known), self.target.positions[-1] + 1)

    def of(self, paths: Array) -> Array:
        """Sum paths that start at the cutoff. Any rows before it are left out."""
        first = max(self.start, self.target.series.known)
        sums = paths[:, first - self.target.series.known :].cumsum(axis=1)
        return sums[:, self.target.positions - first]


# ---- Over time


def totals(
    request: Request, levels: list[float], every: Any, n_paths: Any, seed: int
) -> pd.DataFrame:
    """Return quantiles of the sum from step 1 through each step, or within calendar periods."""
    longest = max(int(steps_ahead(target)[-1]) + 1 for target in request.targets)
    if n_paths is None:
        affordable = min(_TOTAL_PATHS, max(_TOTAL_DRAWS // longest, 1000))
        shared = _TOTAL_PATHS * (_SMALL_PANEL / len(request.targets)) ** 2
        needed = _BEYOND / min(0.05, *levels, 1 - max(levels))
        n_paths = min(affordable, round(max(shared, needed)))
    else:
        n_paths = check_draws(n_paths, longest)
    request = request.shuffled(np.random.default_rng(seed))
    leads: dict[Label, int] = {}
    if every is not None:
        request, leads = _by_period(request, every)
    return request.frame(partial(_total, levels, leads, n_paths, seed), levels)


def _by_period(request: Request, every: Any) -> tuple[Request, dict[Label, int]]:
    """Ask for the last row of each period that the request completes. Also return their leads."""
    by_label: dict[Label, Periods] = {}
    alike: dict[tuple[int, ...], Periods] = {}
    # An instance's column with the latest cutoff, and so the fewest steps, speaks for it.
    for target in sorted(request.targets, key=lambda target: steps_ahead(target)[-1]):
        series = target.series
        last = int(target.positions[-1])
        key = id(series.grid), series.history.start, series.known, last
        if key not in alike:
            with request.panel.naming(target.key):
                alike[key] = Periods.completed(series, series.history.start, last, every)
        by_label.setdefault(target.key[0], alike[key])
    targets = [
        t._replace(positions=t.series.grid.positions(by_label[t.key[0]].ends))
        for t in request.targets
    ]
    stamps = {label: by_label[label].labels for label in request.stamps}
    leads = {label: periods.lead for label, periods in by_label.items()}
    return replace(request, stamps=stamps, targets=targets), leads


def _total(
    levels: list[float], leads: dict[Label, int], n_paths: int, seed: int, target: Target
) -> Array:
    start = int(target.positions[0]) - leads[target.key[0]] if leads else target.series.known
    running = _RunningSums(target, start)
    seen = seen_since(target.series, start)
    futures = target.futures(running.needed)
    noises = partial(independent_noises, np.random.default_rng(seed))
    driver = PathDriver(lambda _: futures, noises, n_paths, path_length(target))
    quantiles = RunningQuantiles(levels, n_paths)
    for block in driver.blocks([target]):
        sums = seen + running.of(block.values)
        quantiles.add(np.diff(sums, prepend=0) if leads else sums)
    return quantiles.result()


# ---- Over series


def leaves(
    panel: Panel, fh: ForecastingHorizon, every: Any, X: Any, skips: bool, runner: Runner
) -> tuple[Request, Periods | None]:
    """Ask the same dates of every series that isn't a total: steps count from the latest cutoff.

    With `every`, they are the last rows of the periods that `fh` completes.
    """
    keys = [key for key in panel.fitted_series if _TOTAL not in key[0]]
    panel = panel.only(keys or list(panel.fitted_series))
    check_size(len(panel.fitted_series), len(fh))
    latest = panel.latest()
    positions, stamps = resolve(fh, latest)
    if positions[0] < latest.known:
        raise DataError(
            "Totals start after the cutoff of the latest series, but fh asks for an earlier row. "
            "Pass fh with steps from 1 up."
        )
    periods = None
    if every is not None:
        starts = {(id(s.grid), s.history.start): s.grid for s in panel.fitted_series.values()}
        first = min(grid.at(start) for (_, start), grid in starts.items())
        start = int(latest.grid.positions(pd.Index([first]))[0])
        periods = Periods.completed(latest, start, int(positions[-1]), every)
        stamps = periods.ends
    return Request.of(panel, lambda *_: stamps, Exogenous.read(X, panel), skips, runner), periods


def aggregate(
    request: Request,
    periods: Periods | None,
    by: Any,
    levels: list[float],
    cumulative: bool,
    n_paths: Any,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return quantiles of the sums within each group. The paths don't depend on the grouping."""
    # 1. Name each series' sum. Without labels the columns are the series, and else the variables.
    panel = request.panel
    kept = _levels(panel, by)
    has_variables = panel.levels or panel.is_single
    sum_of = {
        (label, column): (*(label[i] for i in kept), column if has_variables else "total")
        for label, column in (target.key for target in request.targets)
    }
    stamps = periods.labels if periods else next(iter(request.stamps.values()))

    # 2. Size the draw.
    n_values = len(request.targets) * max(int(steps_ahead(t)[-1]) + 1 for t in request.targets)
    if n_paths is None:
        n_paths = min(max(_DRAWS // n_values, _FEWEST_PATHS), _MOST_PATHS)
    n_paths = check_draws(n_paths, n_values // len(request.targets))
    check_size(len(set(sum_of.values())), len(stamps), n_paths)

    # 3. Say what is summed over time, if anything is.
    request = request.shuffled(rng)
    lead = periods.lead if periods else min(int(steps_ahead(t)[0]) for t in request.targets)
    running = {t.key: _RunningSums(t, int(t.positions[0]) - lead) for t in request.targets}
    seen = {key: seen_since(sums.target.series, sums.start) for key, sums in running.items()}
    is_over_time = cumulative or periods is not None

    def rows(target: Target) -> Scenarios:
        return target.futures(running[target.key].needed if is_over_time else target.positions)

    def take(block: PathBlock) -> None:
        key = block.target.key
        if is_over_time:
            values = seen[key] + running[key].of(block.values)
            values = values if cumulative else np.diff(values, prepend=0)
        else:
            values = block.values[:, steps_ahead(block.target)]
        sums.add(sum_of[key], block.paths, values)

    # 4. Draw. A wide panel takes its sums one at a time, to save memory. Each series then has a
    #    seed of its own, so that its paths still don't depend on the grouping.
    dependence = Dependence(request, lambda target: target.series.known)
    length = max(dependence.n_dates, *map(path_length, request.targets))
    seeds = None
    if n_paths * n_values > _DRAWS:
        seeds = dict(zip(sum_of, rng.integers(2**63, size=len(sum_of)).tolist(), strict=True))
        ranks = {name: rank for rank, name in enumerate(sum_of.values())}
        ordered = sorted(request.targets, key=lambda target: ranks[sum_of[target.key]])
        request = replace(request, targets=ordered)
    sums = _Sums(levels, n_paths, comes_in_order=seeds is not None)
    noises = partial(dependence.noises, rng, seeds=seeds)
    done = PathDriver(rows, noises, n_paths, length).reduce(request, take)
    sums.close()

    # 5. Lay the quantiles out.
    present = [name for (label, _), name in sum_of.items() if label in done.stamps]
    groups = list(dict.fromkeys(name[:-1] for name in present))
    columns = list(dict.fromkeys(name[-1] for name in present))
    table = np.block([[sums.quantiles[*group, column].T for column in columns] for group in groups])
    names = [*(panel.levels[i] for i in kept), stamps.name]
    labels = [(*group, stamp) for group in groups for stamp in stamps]
    index = pd.MultiIndex.from_tuples(labels, names=names) if kept else stamps
    return pd.DataFrame(table, index, pd.MultiIndex.from_product([columns, levels]))


class _Sums:
    """Adds the series' paths up, and keeps no more of the sums than their quantiles need."""

    def __init__(self, levels: list[float], n_paths: int, comes_in_order: bool) -> None:
        """`comes_in_order` says that, in each block, the series of one sum follow each other."""
        self.levels = levels
        self.n_paths = n_paths
        self.comes_in_order = comes_in_order
        #: The result for each sum that has had all its paths, as (level, row).
        self.quantiles: dict[SumLabel, Array] = {}
        self._running: dict[SumLabel, RunningQuantiles] = {}
        #: The current block of paths, and its sums so far.
        self._paths = slice(0)
        self._open: dict[SumLabel, Array] = {}

    def add(self, name: SumLabel, paths: slice, values: Array) -> None:
        """Add a block of one series' paths to its sum."""
        if paths != self._paths or (self.comes_in_order and name not in self._open):
            self.close()
        self._paths = paths
        self._open[name] = self._open.get(name, 0.0) + values

    def close(self) -> None:
        """Hand on the open sums, which have had all their series."""
        while self._open:
            name, total = self._open.popitem()
            self._running.setdefault(name, RunningQuantiles(self.levels, self.n_paths)).add(total)
            if self._paths.stop == self.n_paths:
                self.quantiles[name] = self._running.pop(name).result()


def _levels(panel: Panel, by: Any) -> list[int]:
    """Return the numbers of the index levels that `by` names."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    numbers = {key: i for i, name in enumerate(panel.levels) for key in (i, name)}
    for name in names:
        if name not in numbers:
            raise ValueError(
                f"by names {name!r}, but the index levels of y above time are "
                f"{list(panel.levels)}. Name some of those, or pass None for the grand total."
            )
    return list(dict.fromkeys(numbers[name] for name in names))
