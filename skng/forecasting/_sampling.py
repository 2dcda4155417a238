"""What comes from joint paths: samples, totals, covariances and synthetic records."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skng._core.prediction import covariance
from skng._core.prediction.noise import Noise
from skng._core.rows import Rows
from skng._data.exogenous import Exogenous
from skng._data.horizon import Request, Target
from skng._data.panel import Panel
from skng._data.parallel import Runner
from skng._data.series import FittedSeries
from skng._data.validation import Label
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments
from skng.forecasting._joint import Start, joint_noise

#: 50,000 paths put a 99% quantile within 0.05 points of its level. Long totals get fewer, to keep
#: within this many values, which take about a second.
_TOTAL_PATHS, _TOTAL_DRAWS = 50_000, 10_000_000


def paths(request: Request, n_paths: Any, rng: np.random.Generator, joint: bool) -> pd.DataFrame:
    """Draw each series' future, as time by path."""
    longest = max(int(_steps(target)[-1]) + 1 for target in request.targets)
    count, request = arguments.check_draws(n_paths, longest), request.shuffled(rng)
    noise = _noise(request, lambda target: target.series.known, count, rng, joint)

    def draw(target: Target) -> Array:
        futures = target.futures(target.positions)
        return over_scenarios(target.series.fitted.paths, futures, noise(target))[:, _steps(target)]

    return _by_path(request, count, draw)


def _noise(
    request: Request, start: Start, n_paths: int, rng: np.random.Generator, joint: bool
) -> Callable[[Target], Noise]:
    if arguments.flag("joint", joint) and len(request.targets) > 1:
        return joint_noise(request, start, n_paths, rng)
    return lambda _: Noise(n_paths, rng)


def over_scenarios(
    draw: Callable[[Rows, Noise], Array], futures: list[Rows], noise: Noise
) -> Array:
    """Deal the paths out to the scenarios in turn. Each path has shocks of its own."""
    if len(futures) == 1:
        return draw(futures[0], noise)
    drawn = np.empty((noise.n_paths, len(futures[0])))
    for i, future in enumerate(futures[: noise.n_paths]):
        own = slice(i, None, len(futures))
        drawn[own] = draw(future, noise.of_paths(own))
    return drawn


def totals(request: Request, levels: list[float], n_paths: Any, seed: int) -> pd.DataFrame:
    """Return quantiles of the sum from step 1 through each step."""
    request = request.shuffled(np.random.default_rng(seed))
    return request.frame(partial(_total, levels, n_paths, seed), levels)


def _total(levels: list[float], n_paths: Any, seed: int, target: Target) -> Array:
    series, steps = target.series, _steps(target)
    futures = target.futures(np.arange(series.known, target.positions[-1] + 1))
    usual = min(_TOTAL_PATHS, max(_TOTAL_DRAWS // len(futures[0]), 1000))
    count = arguments.check_draws(usual if n_paths is None else n_paths, len(futures[0]))
    drawn = over_scenarios(series.fitted.paths, futures, Noise(count, np.random.default_rng(seed)))
    return np.quantile(drawn.cumsum(axis=1)[:, steps], levels, axis=0, method="inverted_cdf")


def covariances(request: Request, seed: int) -> pd.DataFrame:
    """Return the covariance between steps: the exact variances, and the paths' correlations."""
    first, *others = request.stamps.values()
    target = request.targets[0]
    is_aligned = all(first.equals(stamps) for stamps in others)
    labels = first if is_aligned else target.positions - target.series.known + 1
    return request.frame(partial(_covariance, seed), labels)


def _covariance(seed: int, target: Target) -> Array:
    series, later = target.series, target.positions >= target.series.known
    correlation = np.eye(len(later))  # one-step errors in the history are uncorrelated
    if np.count_nonzero(later) > 1:
        steps = target.positions[later] - series.known
        if steps[-1] >= covariance.MAX_STEPS:
            raise ValueError(
                f"cov=True reaches at most {covariance.MAX_STEPS:,} steps, not "
                f"{steps[-1] + 1:,}. Shorten fh, or use sample_paths(...).T.cov()."
            )
        futures = target.futures(target.positions[later])
        draw = partial(over_scenarios, series.fitted.paths, futures)
        rng = np.random.default_rng(seed)
        correlation[np.ix_(later, later)] = covariance.correlation(draw, steps, rng)
    deviations = np.sqrt(target.distribution().variance())
    return correlation * np.outer(deviations, deviations)


def record_request(panel: Panel, n: int, X: Any, skips: bool, runner: Runner) -> Request:
    """Date records of `n` rows from the cutoff on, or else by the last rows of X."""
    covariates = Exogenous.read(X, panel)

    def stamps(series: FittedSeries, label: Label) -> pd.Index:
        start, given = series.known, covariates.of(label)[0]
        if given is not None and given.index is not None:
            last = series.grid.positions(pd.Index([given.index.max()]), "X")[0]
            start = min(start, int(last) + 1 - n)
        return series.grid.span(start, n)

    return Request.of(panel, stamps, covariates, skips, runner)


def records(request: Request, n_paths: Any, rng: np.random.Generator, joint: bool) -> pd.DataFrame:
    """Draw synthetic records, as time by path."""
    n = len(request.targets[0].positions)
    count, request = arguments.check_draws(n_paths, n), request.shuffled(rng)
    noise = _noise(request, lambda target: int(target.positions[0]), count, rng, joint)

    def draw(target: Target) -> Array:
        series, start = target.series, int(target.positions[0])
        rows = [series.with_X(start, start + n, target.positions, X) for X in target.scenarios]
        return over_scenarios(series.fitted.simulate, rows, noise(target))

    return _by_path(request, count, draw)


def _steps(target: Target) -> Array:
    steps = target.positions - target.series.known
    if steps[0] < 0:
        raise DataError("Paths and totals start after the cutoff. Pass fh with steps from 1 up.")
    return steps


def _by_path(request: Request, n_paths: int, draw: Callable[[Target], Array]) -> pd.DataFrame:
    request, blocks = replace(request, runner=Runner()).run(draw)  # they share one generator
    values, columns = request.stack(blocks), pd.RangeIndex(n_paths, name="path")
    if len(request.columns) > 1:
        columns = pd.MultiIndex.from_product([request.columns, columns])
    return pd.DataFrame(values, request.index(), columns)
