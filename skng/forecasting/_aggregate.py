"""Totals over the series of a panel, from joint paths."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.exogenous import Exogenous
from skng._data.horizon import Request, Target, resolve
from skng._data.panel import Panel
from skng._data.parallel import Runner
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments
from skng.forecasting._joint import joint_noise
from skng.forecasting._sampling import over_scenarios

#: By default as many paths as keep within this many values, but no fewer or more than these.
_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 20_000_000, 1000, 20_000
#: The label by which sktime marks a row that is already a sum of others.
_TOTAL = "__total"


def leaves(panel: Panel, fh: ForecastingHorizon, X: Any, skips: bool, runner: Runner) -> Request:
    """Ask the same dates of every series that isn't a total: steps count from the latest cutoff."""
    keys = [key for key in panel.fitted_series if _TOTAL not in key[0]]
    panel = panel.only(keys or list(panel.fitted_series))
    latest = max(panel.fitted_series.values(), key=lambda series: series.grid.at(series.known))
    positions, stamps = resolve(fh, latest)
    if positions[0] < latest.known:
        raise DataError("Totals start after the cutoff. Pass fh with steps from 1 up.")
    return Request.of(panel, lambda *_: stamps, Exogenous.read(X, panel), skips, runner)


def aggregate(
    request: Request,
    by: Any,
    levels: list[float],
    cumulative: bool,
    n_paths: Any,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return quantiles of the sums within each group. The paths don't depend on the grouping."""
    panel, kept = request.panel, _levels(request.panel, by)
    stamps = next(iter(request.stamps.values()))
    longest = max(int(t.positions[-1]) + 1 - t.series.known for t in request.targets)
    first_step = min(int(t.positions[0]) - t.series.known for t in request.targets)
    usual = min(max(_DRAWS // (longest * len(request.targets)), _FEWEST_PATHS), _MOST_PATHS)
    count = arguments.check_draws(usual if n_paths is None else n_paths, longest)
    request = request.shuffled(rng)
    noise = joint_noise(request, lambda target: target.series.known, count, rng)
    sums: dict[tuple, Array] = {}

    def add(target: Target) -> None:
        series, (label, column), needed = target.series, target.key, target.positions
        if cumulative:
            needed = np.arange(needed[0] - first_step, needed[-1] + 1)
        drawn = over_scenarios(series.fitted.paths, target.futures(needed), noise(target))
        drawn = drawn[:, needed - series.known]
        if cumulative:
            drawn = drawn.cumsum(axis=1)[:, target.positions - needed[0]]
        # Without labels, the columns are the series. With them, each column is a variable.
        group = *(label[i] for i in kept), column if panel.levels or panel.is_single else "total"
        sums[group] = sums.get(group, 0.0) + drawn

    replace(request, runner=Runner()).run(add)
    groups, columns = (list(dict.fromkeys(key[part] for key in sums)) for part in (np.s_[:-1], -1))
    values = np.block(
        [
            [np.quantile(sums[*g, c], levels, axis=0, method="inverted_cdf").T for c in columns]
            for g in groups
        ]
    )
    names = [*(panel.levels[i] for i in kept), stamps.name]
    rows = [(*group, stamp) for group in groups for stamp in stamps]
    index = pd.MultiIndex.from_tuples(rows, names=names) if kept else stamps
    return pd.DataFrame(values, index, pd.MultiIndex.from_product([columns, levels]))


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
