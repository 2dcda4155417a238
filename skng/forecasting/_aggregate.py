"""Totals over the series of a panel, from joint paths."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.horizon import Request, Target, resolve
from skng._data.inputs import Exogenous
from skng._data.panel import Key, Panel
from skng._engine.noise import Noise, RunningQuantiles, path_blocks
from skng._engine.parallel import Runner
from skng._numerics import Array
from skng.exceptions import DataError
from skng.forecasting._arguments import check_draws, check_size
from skng.forecasting._extremes import Periods, seen_since
from skng.forecasting._sampling import (
    Dependence,
    Draw,
    Factors,
    Work,
    over_scenarios,
    path_length,
    run_blocks,
    running_sums,
)

#: By default as many paths as keep within this many values, but no fewer or more than these.
_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 20_000_000, 1000, 20_000
#: The label by which sktime marks a row that is already a sum of others.
_TOTAL = "__total"

#: The labels that a sum keeps, and then its column.
Group = tuple[Hashable, ...]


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
    panel, kept = request.panel, _levels(request.panel, by)
    stamps = periods.labels if periods else next(iter(request.stamps.values()))
    longest = max(int(t.positions[-1]) + 1 - t.series.known for t in request.targets)
    first_step = min(int(t.positions[0]) - t.series.known for t in request.targets)
    lead = periods.lead if periods else first_step
    usual = min(max(_DRAWS // (longest * len(request.targets)), _FEWEST_PATHS), _MOST_PATHS)
    count = check_draws(usual if n_paths is None else n_paths, longest)
    # Without labels, the columns are the series. With them, each column is a variable.
    has_variables = panel.levels or panel.is_single
    group_of = {
        (label, column): (*(label[i] for i in kept), column if has_variables else "total")
        for label, column in (target.key for target in request.targets)
    }
    check_size(len(set(group_of.values())), len(stamps), count)

    seen = {t.key: seen_since(t.series, int(t.positions[0]) - lead) for t in request.targets}

    def draw(target: Target, noise: Noise, first_path: int) -> Array:
        series, needed = target.series, target.positions
        if cumulative or periods:
            sums = seen[target.key] + running_sums(target, int(needed[0]) - lead, noise, first_path)
            return sums if cumulative else np.diff(sums, prepend=0)
        drawn = over_scenarios(series.fitted.paths, target.futures(needed), noise, first_path)
        return drawn[:, needed - series.known]

    sums = _Sums(levels, count)
    is_wide = count * longest * len(request.targets) > _DRAWS
    done = sums.run(request.shuffled(rng), draw, group_of, is_wide, rng)
    present = [group for (label, _), group in group_of.items() if label in done.stamps]
    groups = list(dict.fromkeys(group[:-1] for group in present))
    columns = list(dict.fromkeys(group[-1] for group in present))
    values = np.block([[sums.quantiles[*g, c].T for c in columns] for g in groups])
    names = [*(panel.levels[i] for i in kept), stamps.name]
    rows = [(*group, stamp) for group in groups for stamp in stamps]
    index = pd.MultiIndex.from_tuples(rows, names=names) if kept else stamps
    return pd.DataFrame(values, index, pd.MultiIndex.from_product([columns, levels]))


class _Sums:
    """Adds the series' paths up by group, and keeps no more of them than their quantiles need."""

    def __init__(self, levels: list[float], n_paths: int) -> None:
        self.levels, self.n_paths = levels, n_paths
        #: The result for each group that has had all its paths, as (level, row).
        self.quantiles: dict[Group, Array] = {}
        self._running: dict[Group, RunningQuantiles] = {}
        #: The sums so far, in the current block of paths.
        self._open: dict[Group, Array] = {}

    def run(
        self,
        request: Request,
        draw: Draw,
        group_of: dict[Key, Group],
        one_by_one: bool,
        rng: np.random.Generator,
    ) -> Request:
        """Draw and sum all the paths. Return the request without any series that were skipped.

        To take the groups `one_by_one` saves memory. Each series then has a seed of its own, so
        that its paths still don't depend on the grouping.
        """
        dependence = Dependence(request, lambda target: target.series.known)
        length = max(dependence.n_dates, *map(path_length, request.targets))
        if one_by_one:
            seeds = dict(zip(group_of, rng.integers(2**63, size=len(group_of)), strict=True))
            ranks = {group: i for i, group in enumerate(group_of.values())}
            ordered = sorted(request.targets, key=lambda target: ranks[group_of[target.key]])
            request = replace(request, targets=ordered)

        def add(own: slice, factors: Factors, target: Target) -> None:
            group, own_rng = group_of[target.key], rng
            if one_by_one:
                own_rng = np.random.default_rng([seeds[target.key], own.start])
                if group not in self._open:
                    self._close(own)
            drawn = draw(target, factors.noise(target, own_rng), own.start)
            self._open[group] = self._open.get(group, 0.0) + drawn

        def blocks() -> Iterator[Work]:
            for own in path_blocks(self.n_paths, length):
                yield partial(add, own, dependence.factors(own.stop - own.start, rng))
                self._close(own)

        return run_blocks(request, blocks())

    def _close(self, own: slice) -> None:
        """Hand on the open sums, which have had all their series."""
        while self._open:
            group, total = self._open.popitem()
            self._running.setdefault(group, RunningQuantiles(self.levels, self.n_paths)).add(total)
            if own.stop == self.n_paths:
                self.quantiles[group] = self._running.pop(group).result()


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
