"""What comes from joint paths: samples, totals, covariances and synthetic records."""

from collections.abc import Callable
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
from skng._data.series import FittedSeries
from skng._data.validation import Label
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments

#: 50,000 paths put a 99% quantile within 0.05 points of its level. Long totals get fewer, to keep
#: within this many values, which take about a second.
_TOTAL_PATHS, _TOTAL_DRAWS = 50_000, 10_000_000


def paths(request: Request, n_paths: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Draw each series' future, as time by path."""

    def draw(target: Target) -> Array:
        steps, futures = _steps(target), target.futures(target.positions)
        noise = Noise(arguments.check_draws(n_paths, len(futures[0])), rng)
        return over_scenarios(target.series.fitted.paths, futures, noise)[:, steps]

    return _by_path(request.shuffled(rng), n_paths, draw)


def over_scenarios(
    draw: Callable[[Rows, Noise], Array], futures: list[Rows], noise: Noise
) -> Array:
    """Deal the paths out to the scenarios in turn. Each path has shocks of its own."""
    if len(futures) == 1:
        return draw(futures[0], noise)
    drawn = np.empty((noise.n_paths, len(futures[0])))
    for i, future in enumerate(futures[: noise.n_paths]):
        own = slice(i, None, len(futures))
        given = None if noise.given is None else noise.given[own]
        drawn[own] = draw(future, Noise(len(drawn[own]), noise.rng, given))
    return drawn


def totals(request: Request, levels: list[float], n_paths: Any, seed: int) -> pd.DataFrame:
    """Return quantiles of the sum from step 1 through each step."""

    def quantiles(target: Target) -> Array:
        series, steps = target.series, _steps(target)
        futures = target.futures(np.arange(series.known, target.positions[-1] + 1))
        usual = min(_TOTAL_PATHS, max(_TOTAL_DRAWS // len(futures[0]), 1000))
        count = arguments.check_draws(usual if n_paths is None else n_paths, len(futures[0]))
        noise = Noise(count, np.random.default_rng(seed))
        drawn = over_scenarios(series.fitted.paths, futures, noise)
        return np.quantile(drawn.cumsum(axis=1)[:, steps], levels, axis=0, method="inverted_cdf")

    return request.shuffled(np.random.default_rng(seed)).frame(quantiles, levels)


def covariances(request: Request, seed: int) -> pd.DataFrame:
    """Return the covariance between steps: the exact variances, and the paths' correlations."""

    def matrix(target: Target) -> Array:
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

    first, *others = request.stamps.values()
    target = request.targets[0]
    is_aligned = all(first.equals(stamps) for stamps in others)
    return request.frame(
        matrix, first if is_aligned else target.positions - target.series.known + 1
    )


def records(
    panel: Panel, n: int, n_paths: Any, X: Any, rng: np.random.Generator, skips: bool
) -> pd.DataFrame:
    """Draw synthetic records of `n` rows, as time by path."""
    noise = Noise(arguments.check_draws(n_paths, n), rng)
    covariates = Exogenous.read(X, panel)

    def stamps(series: FittedSeries, label: Label) -> pd.Index:
        start, given = series.known, covariates.of(label)[0]
        if given is not None and given.index is not None:
            last = series.grid.positions(pd.Index([given.index.max()]), "X")[0]
            start = min(start, int(last) + 1 - n)
        return series.grid.span(start, n)

    def draw(target: Target) -> Array:
        series, start = target.series, int(target.positions[0])
        rows = [series.with_X(start, start + n, target.positions, X) for X in target.scenarios]
        return over_scenarios(series.fitted.simulate, rows, noise)

    return _by_path(Request.of(panel, stamps, covariates, skips).shuffled(rng), n_paths, draw)


def _steps(target: Target) -> Array:
    steps = target.positions - target.series.known
    if steps[0] < 0:
        raise DataError("Paths and totals start after the cutoff. Pass fh with steps from 1 up.")
    return steps


def _by_path(request: Request, n_paths: int, draw: Callable[[Target], Array]) -> pd.DataFrame:
    request, blocks = request.run(draw)
    values, columns = request.stack(blocks), pd.RangeIndex(n_paths, name="path")
    if len(request.columns) > 1:
        columns = pd.MultiIndex.from_product([request.columns, columns])
    return pd.DataFrame(values, request.index(), columns)
