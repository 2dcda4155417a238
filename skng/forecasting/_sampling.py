"""Draws paths a block at a time, since a model needs several times their memory to make them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import pandas as pd

from skng._data.horizon import Request, Target
from skng._data.inputs import Exogenous
from skng._data.panel import FittedSeries, Panel
from skng._data.validation import Label
from skng._engine import noise
from skng._engine.dependence import Scores, correlated, factor_loadings, in_blocks
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise, RunningQuantiles, path_blocks
from skng._engine.parallel import Runner
from skng._engine.rows import Rows
from skng._numerics import Array
from skng.exceptions import DataError
from skng.forecasting._arguments import MAX_STEPWISE_ROWS, check_draws, check_size
from skng.forecasting._extremes import Periods, seen_since, tied

#: The work on one series in one block of paths.
Work = Callable[[Target], None]


def run_blocks(request: Request, blocks: Iterable[Work]) -> Request:
    """Do each block's work for every series. Return the request without any that were skipped.

    The series share one generator, so they take turns here and not on a parallel back end.
    """
    blocks = iter(blocks)
    request = replace(request, runner=Runner()).run(next(blocks))[0]
    for work in blocks:  # the first block has met any error, and given any warning
        for target in request.targets:
            work(target)
    return request


def over_scenarios(
    draw: Callable[[Rows, Noise], Array], futures: list[Rows], noise: Noise, first_path: int
) -> Array:
    """Deal a block's paths out to the scenarios in turn. Each path has shocks of its own."""
    if len(futures) == 1:
        return draw(futures[0], noise)
    drawn = np.empty((noise.n_paths, len(futures[0])))
    for i in range(min(len(futures), noise.n_paths)):
        own = slice(i, None, len(futures))
        drawn[own] = draw(futures[(first_path + i) % len(futures)], noise.of_paths(own))
    return drawn


def path_length(target: Target) -> int:
    """Return how many rows a model draws for one path: they start after the last value."""
    series = target.series
    return _trailing_gap(series) + int(target.positions[-1]) + 1 - series.known


def record_length(target: Target) -> int:
    """Return about how many rows a model draws for one record, or a few more."""
    series = target.series
    return max(_trailing_gap(series), series.fitted.burn_in()) + len(target.positions)


def _trailing_gap(series: FittedSeries) -> int:
    if not np.isnan(series.rows(series.known - 1).usable()[0]):
        return 0
    seen = np.flatnonzero(~np.isnan(series.rows().usable()))
    return series.known - series.history.start - 1 - int(seen[-1]) if len(seen) else 0


# ---- Lines a panel's series up by date, so that their paths can share common factors

#: The correlations come from the latest dates: as many as keep within this many scores, but no
#: fewer or more than these.
_MOST_SCORES, _FEWEST_DATES, _MOST_DATES = 10_000_000, 100, 5_000

#: The loadings cost more than the paths do, so they are kept for as long as the fits last. The key
#: is the first series' fit, and the value also names all the fits that went into them.
_LOADINGS: WeakKeyDictionary[Fitted, tuple[list[ref[Fitted]], Array]] = WeakKeyDictionary()

#: Gives the first grid position of the rows that are drawn for a series.
Start = Callable[[Target], int]


class Dependence:
    """Each series' loadings on the common factors, and the places of its rows among all dates."""

    def __init__(self, request: Request, start: Start) -> None:
        keys = [target.key for target in request.targets]
        spans = [(t.series, start(t), int(t.positions[-1]) + 1) for t in request.targets]
        places, self.n_dates = _by_date(spans)
        loadings = _loadings([target.series for target in request.targets], request.runner)
        self.n_factors = loadings.shape[1]
        self.loadings = dict(zip(keys, loadings, strict=True))
        self.places = dict(zip(keys, places, strict=True))

    def factors(self, n_paths: int, rng: np.random.Generator) -> "Factors":
        """Draw what the series share in some paths."""
        values = rng.standard_normal((self.n_dates, n_paths, self.n_factors), np.float32)
        return Factors(self, values, rng.random(n_paths))


class Factors(NamedTuple):
    """The common factors of some paths."""

    dependence: Dependence
    #: Laid out (date, path, factor).
    values: Array
    luck: Array

    def noise(self, target: Target, rng: np.random.Generator) -> Noise:
        """Add one series' own randomness."""
        loadings, places = self.dependence.loadings[target.key], self.dependence.places[target.key]
        return Noise(len(self.luck), rng, correlated(loadings, self.values[places], rng), self.luck)


def _loadings(every: list[FittedSeries], run: Runner) -> Array:
    if len(every) == 1:
        return np.zeros((1, 1))
    first, fits = every[0].fitted, [ref(series.fitted) for series in every]
    if first not in _LOADINGS or _LOADINGS[first][0] != fits:
        _LOADINGS[first] = fits, _estimate_loadings(every, run)
    return _LOADINGS[first][1]


def _estimate_loadings(every: list[FittedSeries], run: Runner) -> Array:
    most = min(max(_MOST_SCORES // len(every), _FEWEST_DATES), _MOST_DATES)
    found = run([partial(_recent_scores, series, most) for series in every])
    spans = [(s, s.known - len(own.means), s.known) for s, own in zip(every, found, strict=True)]
    places, count = _by_date(spans)
    scores = np.full((len(every), min(count, most)), np.nan)
    for row, place, own in zip(scores, places, found, strict=True):
        columns = place - (count - len(row))
        row[columns[columns >= 0]] = own.means[columns >= 0]
    memory = float(np.median([own.memory for own in found]))
    return factor_loadings(in_blocks(scores, memory), [own.reliability for own in found])


def _recent_scores(series: FittedSeries, most: int) -> Scores:
    scores = Scores.of(series.fitted, series.rows())
    return scores._replace(means=scores.means[-most:].copy())


def _by_date(spans: Sequence[tuple[FittedSeries, int, int]]) -> tuple[list[Array], int]:
    """Return the places of each series' rows among all their dates, and the number of dates."""
    keys = [(id(series.grid), start, stop) for series, start, stop in spans]
    distinct = dict(zip(keys, spans, strict=True))
    stamps = {key: s.grid.span(start, stop - start) for key, (s, start, stop) in distinct.items()}
    first, *others = stamps.values()
    dates: pd.Index = first.append(others).unique().sort_values()
    places = {key: dates.get_indexer(own) for key, own in stamps.items()}
    return [places[key] for key in keys], len(dates)


# ---- What comes from each series' paths: samples, totals, covariances and synthetic records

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
    if furthest > noise.MAX_STEPS:
        raise ValueError(
            f"With cov=True, fh may reach at most {noise.MAX_STEPS:,} steps, but it reaches "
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
        matrix[np.ix_(later, later)] = noise.correlation(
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
