"""The one driver of paths, and what is made straight from them: samples, records and covariances.

A model needs several times the memory of its paths to make them, so they are drawn in blocks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skng._data.horizon import Request, Target
from skng._data.inputs import Exogenous
from skng._data.panel import FittedSeries, Key, Panel
from skng._data.validation import Label
from skng._engine.dependence import Scores, correlated, factor_loadings, in_blocks
from skng._engine.model import Fits, Scenarios
from skng._engine.noise import Noise, path_blocks
from skng._engine.parallel import Runner, attempt, or_raise, workspace
from skng._numerics import Array
from skng.exceptions import DataError
from skng.forecasting._arguments import MAX_STEPWISE_ROWS, check_draws, check_size
from skng.forecasting._extremes import tied

#: The correlations between series come from the latest dates: as many as keep within this many
#: scores, but no fewer or more than these.
_MOST_SCORES, _FEWEST_DATES, _MOST_DATES = 10_000_000, 100, 5_000
#: This many paths give a correlation between steps to about 0.005, and to less as the model nears
#: linearity. They must far outnumber the steps.
_COVARIANCE_PATHS, _MOST_COVARIANCE_STEPS = 20_000, 1_000


class PathBlock(NamedTuple):
    """Some of one series' paths."""

    #: Their numbers among all the paths.
    paths: slice
    target: Target
    #: Laid out (path, row), over the rows that were drawn.
    values: Array


class PathDriver(NamedTuple):
    """Draws paths for some series, a block at a time.

    The series may share one generator, so they take turns, and aren't sent to workers.
    """

    #: Gives the rows to draw for a series, in each scenario.
    rows: Callable[[Target], Scenarios]
    #: Gives the noise of each of some series, in a block of paths.
    noises: Callable[[slice, Sequence[Target]], Iterable[Noise]]
    n_paths: int
    #: The most rows that a model draws for one path, which sets the size of a block.
    length: int
    #: Whether to draw synthetic records, and not futures.
    is_record: bool = False

    def blocks(
        self, targets: Sequence[Target], fail: Callable[[Target, ValueError], None] | None = None
    ) -> Iterator[PathBlock]:
        """Yield each block of each series. An error is raised, or else handed to `fail`."""
        for paths in path_blocks(self.n_paths, self.length):
            fits = Fits.of([target.series.fitted for target in targets])
            draw = fits.simulate if self.is_record else fits.paths
            rows = (attempt(self.rows, target) for target in targets)
            noises = (
                replace(noise, first_path=paths.start) for noise in self.noises(paths, targets)
            )
            sound = []
            for target, values in zip(targets, draw(rows, noises), strict=True):
                if fail and isinstance(values, ValueError):
                    fail(target, values)
                else:
                    sound.append(target)
                    yield PathBlock(paths, target, or_raise(values))
            targets = sound

    def reduce(self, request: Request, take: Callable[[PathBlock], None]) -> Request:
        """Hand on every block of a request. Return it without any series that were skipped."""
        failures = dict(request.failures)

        def fail(target: Target, error: ValueError) -> None:
            with request.trying(target.key, failures):
                raise error

        with workspace():
            for block in self.blocks(request.targets, fail):
                take(block)
        return request.finished(failures)


def independent_noises(
    rng: np.random.Generator, paths: slice, targets: Sequence[Target]
) -> list[Noise]:
    """Let each series draw its own scores."""
    return [Noise(paths.stop - paths.start, rng)] * len(targets)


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


def steps_ahead(target: Target) -> Array:
    """Return the offsets from the cutoff of the rows asked for."""
    steps = target.positions - target.series.known
    if steps[0] < 0:
        raise DataError(
            "Paths and totals start after the cutoff, but fh asks for an earlier row. Pass fh "
            "with steps from 1 up."
        )
    return steps


# ---- Series that move together


class Dependence:
    """Each series' loadings on the common factors, and the places of its rows among all dates."""

    def __init__(self, request: Request, start: Callable[[Target], int]) -> None:
        """`start` gives the position of the first row that is drawn for a series."""
        keys = tuple(target.key for target in request.targets)
        spans = [(t.series, start(t), int(t.positions[-1]) + 1) for t in request.targets]
        places, self.n_dates = _by_date(spans)
        self.places = dict(zip(keys, places, strict=True))
        # The loadings cost more than the paths do, so the panel keeps the latest.
        known_keys, loadings = request.panel.memo.get("loadings", (None, None))
        if known_keys != keys:
            loadings = _loadings([target.series for target in request.targets], request.runner)
            request.panel.memo["loadings"] = keys, loadings
        self.n_factors = loadings.shape[1]
        self.loadings = dict(zip(keys, loadings, strict=True))

    def noises(
        self,
        rng: np.random.Generator,
        paths: slice,
        targets: Sequence[Target],
        seeds: dict[Key, int] | None = None,
    ) -> Iterator[Noise]:
        """Draw the common factors of a block, and add each series' own randomness.

        With `seeds`, that doesn't depend on the order of the series.
        """
        n_paths = paths.stop - paths.start
        factors = rng.standard_normal((self.n_dates, n_paths, self.n_factors), np.float32)
        mixing = rng.random(n_paths)
        for target in targets:
            key = target.key
            series_rng = np.random.default_rng([seeds[key], paths.start]) if seeds else rng
            scores = correlated(self.loadings[key], factors[self.places[key]], series_rng)
            yield Noise(n_paths, series_rng, scores, mixing)


def _loadings(panel: list[FittedSeries], run: Runner) -> Array:
    if len(panel) == 1:
        return np.zeros((1, 1))
    most = min(max(_MOST_SCORES // len(panel), _FEWEST_DATES), _MOST_DATES)
    histories = run.map(partial(_recent_scores, most), panel)
    spans = [
        (series, series.known - len(history.means), series.known)
        for series, history in zip(panel, histories, strict=True)
    ]
    places, n_dates = _by_date(spans)
    scores = np.full((len(panel), min(n_dates, most)), np.nan)
    for row, dates, history in zip(scores, places, histories, strict=True):
        columns = dates - (n_dates - len(row))
        row[columns[columns >= 0]] = history.means[columns >= 0]
    memory = float(np.median([history.memory for history in histories]))
    reliabilities = [history.reliability for history in histories]
    return factor_loadings(in_blocks(scores, memory), reliabilities)


def _recent_scores(most: int, series: FittedSeries) -> Scores:
    scores = Scores.of(series.fitted, series.rows())
    return scores._replace(means=scores.means[-most:].copy())


def _by_date(spans: Sequence[tuple[FittedSeries, int, int]]) -> tuple[list[Array], int]:
    """Return the places of each series' rows among all their dates, and the number of dates."""
    keys = [(id(series.grid), start, stop) for series, start, stop in spans]
    distinct = dict(zip(keys, spans, strict=True))
    stamps = {key: s.grid.span(start, stop - start) for key, (s, start, stop) in distinct.items()}
    first, *others = stamps.values()
    dates: pd.Index = first.append(others).unique().sort_values()
    places = {key: dates.get_indexer(index) for key, index in stamps.items()}
    return [places[key] for key in keys], len(dates)


# ---- Samples and synthetic records


def sample_paths(
    request: Request, n_paths: int, rng: np.random.Generator, joint: bool
) -> pd.DataFrame:
    """Draw each series' future, as time by path."""
    check_draws(n_paths, max(int(steps_ahead(target)[-1]) + 1 for target in request.targets))
    driver = PathDriver(
        rows=lambda target: target.futures(target.positions),
        noises=partial(independent_noises, rng),
        n_paths=n_paths,
        length=max(map(path_length, request.targets)),
    )
    request = request.shuffled(rng)
    if joint:
        driver = _made_joint(driver, request, lambda target: target.series.known, rng)
    return _by_path(request, driver, lambda target, values: values[:, steps_ahead(target)])


def record_request(panel: Panel, n: int, X: Any, skips: bool, runner: Runner) -> Request:
    """Date records of `n` rows from the cutoff on, or else by the last rows of X."""
    if n > MAX_STEPWISE_ROWS and any(s.fitted.is_stepwise for s in panel.fitted_series.values()):
        raise ValueError(
            f"n is {n:,}, and the limit is {MAX_STEPWISE_ROWS:,} rows for a record from a "
            "structural model or a regression. Draw several shorter ones, or fit a JSForecaster."
        )
    covariates = Exogenous.read(X, panel)

    def first_stamp(series: FittedSeries, label: Label) -> pd.Index:
        start = series.known
        given = covariates.of(label)[0]
        if given is not None and given.index is not None:
            last = series.grid.positions(pd.Index([given.index.max()]), "X")[0]
            start = min(start, int(last) + 1 - n)
        return series.grid.span(start, 1)

    # Only the first row is looked up on the grid, since a record may run past its limit.
    request = Request.of(panel, first_stamp, covariates, skips, runner)
    stamps = {}
    targets = []
    for target in request.targets:
        start = int(target.positions[0])
        label = target.key[0]
        if label not in stamps:
            stamps[label] = target.series.grid.span(start, n)
        targets.append(target._replace(positions=np.arange(start, start + n)))
    return replace(request, stamps=stamps, targets=targets)


def records(request: Request, n_paths: int, rng: np.random.Generator, joint: bool) -> pd.DataFrame:
    """Draw synthetic records, as time by path."""
    length = max(map(record_length, request.targets))
    noises = partial(independent_noises, rng)
    driver = PathDriver(_record_rows, noises, n_paths, length, is_record=True)
    request = request.shuffled(rng)
    if joint:
        driver = _made_joint(driver, request, lambda target: int(target.positions[0]), rng)
    return _by_path(request, driver, lambda target, values: tied(target.series, values))


def _record_rows(target: Target) -> Scenarios:
    start = int(target.positions[0])
    stop = int(target.positions[-1]) + 1
    return [target.series.with_X(start, stop, target.positions, X) for X in target.scenarios]


def _made_joint(
    driver: PathDriver, request: Request, start: Callable[[Target], int], rng: np.random.Generator
) -> PathDriver:
    if len(request.targets) == 1:
        return driver
    dependence = Dependence(request, start)
    length = max(driver.length, dependence.n_dates)
    return driver._replace(noises=partial(dependence.noises, rng), length=length)


def _by_path(
    request: Request, driver: PathDriver, finish: Callable[[Target, Array], Array]
) -> pd.DataFrame:
    """Write each `finish`ed block straight into the array that the result will hold."""
    rows = _rows_by_label(request)
    places = {name: place for place, name in enumerate(request.columns)}
    values = np.empty((len(places), driver.n_paths, max(part.stop for part in rows.values())))

    def take(block: PathBlock) -> None:
        label, column = block.target.key
        values[places[column], block.paths, rows[label]] = finish(block.target, block.values)

    request = driver.reduce(request, take)
    for label, part in _rows_by_label(request).items():
        if part != rows[label]:  # close up the rows of a series that was skipped
            values[..., part] = values[..., rows[label]]
    columns = pd.RangeIndex(driver.n_paths, name="path")
    if len(places) > 1:
        columns = pd.MultiIndex.from_product([request.columns, columns])
    index = request.index()
    table = values.reshape(len(columns), -1)[:, : len(index)].T
    return pd.DataFrame(table, index, columns, copy=False)


def _rows_by_label(request: Request) -> dict[Label, slice]:
    ends = [0, *accumulate(map(len, request.stamps.values()))]
    return dict(zip(request.stamps, map(slice, ends, ends[1:]), strict=True))


# ---- Covariances between steps


def covariances(request: Request, seed: int) -> pd.DataFrame:
    """Return the covariance between steps: the exact variances, and the paths' correlations."""
    first, *others = request.stamps.values()
    ahead = [t.positions[t.positions >= t.series.known] - t.series.known for t in request.targets]
    furthest = max((int(steps[-1]) + 1 for steps in ahead if len(steps) > 1), default=0)
    if furthest > _MOST_COVARIANCE_STEPS:
        raise ValueError(
            f"With cov=True, fh may reach at most {_MOST_COVARIANCE_STEPS:,} steps, but it reaches "
            f"{furthest:,}. Shorten fh, or use sample_paths(...).T.cov()."
        )
    check_size(len(request.targets), len(first), len(first))
    target = request.targets[0]
    is_aligned = all(first.equals(stamps) for stamps in others)
    labels = first if is_aligned else target.positions - target.series.known + 1
    return request.frame(partial(_covariance, seed), labels)


def _covariance(seed: int, target: Target) -> Array:
    is_later = target.positions >= target.series.known
    matrix = np.eye(len(is_later))  # one-step errors in the history are uncorrelated
    if np.count_nonzero(is_later) > 1:
        later = target._replace(positions=target.positions[is_later])
        matrix[np.ix_(is_later, is_later)] = _correlations(later, np.random.default_rng(seed))
    deviations = np.sqrt(target.distribution().variance())
    return matrix * np.outer(deviations, deviations)


def _correlations(target: Target, rng: np.random.Generator) -> Array:
    steps = steps_ahead(target)
    # Antithetic scores that are exactly uncorrelated take the sampling error out of a linear model.
    half = rng.standard_normal((_COVARIANCE_PATHS // 2, int(steps[-1]) + 1))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T

    def noises(paths: slice, targets: Sequence[Target]) -> list[Noise]:
        is_mirrored, numbers = np.divmod(np.arange(paths.start, paths.stop), len(half))
        return [Noise(len(numbers), rng, half[numbers] * (1 - 2 * is_mirrored[:, None]))]

    futures = target.futures(target.positions)
    driver = PathDriver(lambda _: futures, noises, _COVARIANCE_PATHS, path_length(target))
    centred = np.empty((_COVARIANCE_PATHS, len(steps)))
    for block in driver.blocks([target]):
        centred[block.paths] = block.values[:, steps]
    centred -= centred.mean(axis=0)
    centred /= np.maximum(np.ptp(centred, axis=0), 1e-300)  # so that squares stay in range
    centred /= np.maximum(np.sqrt(np.einsum("ij,ij->j", centred, centred)), 1e-300)
    correlations = centred.T @ centred
    np.fill_diagonal(correlations, 1.0)
    return correlations
