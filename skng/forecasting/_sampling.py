"""What comes from each series' paths: samples, totals, covariances and synthetic records."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from skng._data.exogenous import Exogenous
from skng._data.horizon import Request, Target
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._data.validation import Label
from skng._engine import correlation
from skng._engine.noise import Noise, path_blocks
from skng._engine.parallel import Runner
from skng._engine.running_quantiles import RunningQuantiles
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting._blocks import Work, over_scenarios, path_length, record_length, run_blocks
from skng.forecasting._calendar import Periods, seen_since
from skng.forecasting._extremes import tied
from skng.forecasting._joint import Dependence, Start
from skng.forecasting._limits import MAX_STEPWISE_ROWS, check_draws, check_size

#: 50,000 paths put a 99% quantile within 0.05 points of its level. Long totals get fewer, to keep
#: within this many values, which take about a second.
_TOTAL_PATHS, _TOTAL_DRAWS = 50_000, 10_000_000
#: Beyond this many series they get fewer too, but enough for this many to pass each quantile.
_SMALL_PANEL, _BEYOND = 4, 25

#: Returns one series' rows of a block as (path, row), given the number of the block's first path.
Draw = Callable[[Target, Noise, int], Array]


def paths(request: Request, n_paths: int, rng: np.random.Generator, joint: bool) -> pd.DataFrame:
    """Draw each series' future, as time by path."""
    check_draws(n_paths, max(int(_steps(target)[-1]) + 1 for target in request.targets))
    start = (lambda target: target.series.known) if joint else None
    return _by_path(request, _future, n_paths, max(map(path_length, request.targets)), start, rng)


def _future(target: Target, noise: Noise, first_path: int) -> Array:
    futures = target.futures(target.positions)
    drawn = over_scenarios(target.series.fitted.paths, futures, noise, first_path)
    return drawn[:, _steps(target)]


def record_request(panel: Panel, n: int, X: Any, skips: bool, runner: Runner) -> Request:
    """Date records of `n` rows from the cutoff on, or else by the last rows of X."""
    if n > MAX_STEPWISE_ROWS and any(s.fitted.is_stepwise for s in panel.fitted_series.values()):
        raise ValueError(
            f"n is {n:,}, and the limit is {MAX_STEPWISE_ROWS:,} rows for a record from a "
            "structural or periodic model. Draw several shorter ones, or fit a JSForecaster."
        )
    covariates = Exogenous.read(X, panel)

    def first_stamp(series: FittedSeries, label: Label) -> pd.Index:
        start, given = series.known, covariates.of(label)[0]
        if given is not None and given.index is not None:
            last = series.grid.positions(pd.Index([given.index.max()]), "X")[0]
            start = min(start, int(last) + 1 - n)
        return series.grid.span(start, 1)

    # Only the first row is looked up on the grid, since a record may run past its limit.
    request = Request.of(panel, first_stamp, covariates, skips, runner)
    stamps, targets = {}, []
    for target in request.targets:
        start, label = int(target.positions[0]), target.key[0]
        if label not in stamps:
            stamps[label] = target.series.grid.span(start, n)
        targets.append(target._replace(positions=np.arange(start, start + n)))
    return replace(request, stamps=stamps, targets=targets)


def records(request: Request, n_paths: int, rng: np.random.Generator, joint: bool) -> pd.DataFrame:
    """Draw synthetic records, as time by path."""
    start = (lambda target: int(target.positions[0])) if joint else None
    return _by_path(request, _record, n_paths, max(map(record_length, request.targets)), start, rng)


def _record(target: Target, noise: Noise, first_path: int) -> Array:
    series, positions = target.series, target.positions
    start, stop = int(positions[0]), int(positions[-1]) + 1
    rows = [series.with_X(start, stop, positions, X) for X in target.scenarios]
    return tied(series, over_scenarios(series.fitted.simulate, rows, noise, first_path))


def _by_path(
    request: Request,
    draw: Draw,
    n_paths: int,
    length: int,
    joint_start: Start | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw paths of up to `length` rows straight into the array that the result will hold."""
    request, columns = request.shuffled(rng), pd.RangeIndex(n_paths, name="path")
    dependence = Dependence(request, joint_start) if joint_start and request.targets[1:] else None
    rows, places = _rows_by_label(request), {name: i for i, name in enumerate(request.columns)}
    values = np.empty((len(places), n_paths, max(own.stop for own in rows.values())))

    def block(own: slice) -> Work:
        noise = Noise(own.stop - own.start, rng)
        factors = dependence and dependence.factors(noise.n_paths, rng)

        def fill(target: Target) -> None:
            label, column = target.key
            drawn = draw(target, factors.noise(target, rng) if factors else noise, own.start)
            values[places[column], own, rows[label]] = drawn

        return fill

    length = max(length, dependence.n_dates if dependence else 0)
    request = run_blocks(request, map(block, path_blocks(n_paths, length)))
    for label, own in _rows_by_label(request).items():
        if own != rows[label]:  # close up the rows of a series that was skipped
            values[..., own] = values[..., rows[label]]
    if len(places) > 1:
        columns = pd.MultiIndex.from_product([request.columns, columns])
    index = request.index()
    table = values.reshape(len(columns), -1)[:, : len(index)].T
    return pd.DataFrame(table, index, columns, copy=False)


def _rows_by_label(request: Request) -> dict[Label, slice]:
    ends = [0, *accumulate(map(len, request.stamps.values()))]
    return dict(zip(request.stamps, map(slice, ends, ends[1:]), strict=True))


def totals(
    request: Request, levels: list[float], every: Any, n_paths: Any, seed: int
) -> pd.DataFrame:
    """Return quantiles of the sum from step 1 through each step, or within calendar periods."""
    longest = max(int(_steps(target)[-1]) + 1 for target in request.targets)
    most = min(_TOTAL_PATHS, max(_TOTAL_DRAWS // longest, 1000))
    shared = _TOTAL_PATHS * (_SMALL_PANEL / len(request.targets)) ** 2
    usual = min(most, round(max(shared, _BEYOND / min(0.05, *levels, 1 - max(levels)))))
    count = usual if n_paths is None else check_draws(n_paths, longest)
    request = request.shuffled(np.random.default_rng(seed))
    leads: dict[Label, int] = {}
    if every is not None:
        request, leads = _by_period(request, every)
    return request.frame(partial(_total, levels, leads, count, seed), levels)


def _by_period(request: Request, every: Any) -> tuple[Request, dict[Label, int]]:
    """Ask for the last row of each period that the request completes. Also return their leads."""
    found: dict[Label, Periods] = {}
    alike: dict[tuple[int, ...], Periods] = {}
    # An instance's column with the latest cutoff, and so the fewest steps, speaks for it.
    for target in sorted(request.targets, key=lambda target: _steps(target)[-1]):
        series, last = target.series, int(target.positions[-1])
        key = id(series.grid), series.history.start, series.known, last
        if key not in alike:
            with request.panel.naming(target.key):
                alike[key] = Periods.completed(series, series.history.start, last, every)
        found.setdefault(target.key[0], alike[key])
    targets = [
        t._replace(positions=t.series.grid.positions(found[t.key[0]].ends)) for t in request.targets
    ]
    stamps = {label: found[label].labels for label in request.stamps}
    leads = {label: own.lead for label, own in found.items()}
    return replace(request, stamps=stamps, targets=targets), leads


def _total(
    levels: list[float], leads: dict[Label, int], count: int, seed: int, target: Target
) -> Array:
    series = target.series
    start = int(target.positions[0]) - leads[target.key[0]] if leads else series.known
    seen = seen_since(series, start)
    quantiles, rng = RunningQuantiles(levels, count), np.random.default_rng(seed)
    for own in path_blocks(count, path_length(target)):
        sums = seen + running_sums(target, start, Noise(own.stop - own.start, rng), own.start)
        quantiles.add(np.diff(sums, prepend=0) if leads else sums)
    return quantiles.result()


def running_sums(target: Target, start: int, noise: Noise, first_path: int) -> Array:
    """Draw the sums of the future rows from a position through each of those asked for."""
    series = target.series
    needed = np.arange(max(start, series.known), target.positions[-1] + 1)
    drawn = over_scenarios(series.fitted.paths, target.futures(needed), noise, first_path)
    return drawn[:, needed[0] - series.known :].cumsum(axis=1)[:, target.positions - needed[0]]


def covariances(request: Request, seed: int) -> pd.DataFrame:
    """Return the covariance between steps: the exact variances, and the paths' correlations."""
    first, *others = request.stamps.values()
    ahead = [t.positions[t.positions >= t.series.known] - t.series.known for t in request.targets]
    furthest = max((int(steps[-1]) + 1 for steps in ahead if len(steps) > 1), default=0)
    if furthest > correlation.MAX_STEPS:
        raise ValueError(
            f"With cov=True, fh may reach at most {correlation.MAX_STEPS:,} steps, but it reaches "
            f"{furthest:,}. Shorten fh, or use sample_paths(...).T.cov()."
        )
    check_size(len(request.targets), len(first), len(first))
    target = request.targets[0]
    is_aligned = all(first.equals(stamps) for stamps in others)
    labels = first if is_aligned else target.positions - target.series.known + 1
    return request.frame(partial(_covariance, seed), labels)


def _covariance(seed: int, target: Target) -> Array:
    series, later = target.series, target.positions >= target.series.known
    matrix = np.eye(len(later))  # one-step errors in the history are uncorrelated
    if np.count_nonzero(later) > 1:
        steps = target.positions[later] - series.known
        draw = partial(over_scenarios, series.fitted.paths, target.futures(target.positions[later]))
        matrix[np.ix_(later, later)] = correlation.correlation(
            draw, steps, path_length(target), np.random.default_rng(seed)
        )
    deviations = np.sqrt(target.distribution().variance())
    return matrix * np.outer(deviations, deviations)


def _steps(target: Target) -> Array:
    steps = target.positions - target.series.known
    if steps[0] < 0:
        raise DataError(
            "Paths and totals start after the cutoff, but fh asks for an earlier row. Pass fh "
            "with steps from 1 up."
        )
    return steps
