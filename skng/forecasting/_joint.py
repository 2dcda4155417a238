"""Lines a panel's series up by date, so that their paths can share common factors."""

from collections.abc import Callable, Sequence
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from skng._core.dependence import Scores, correlated, factor_loadings, in_blocks
from skng._core.fitted import Fitted
from skng._core.prediction.noise import Noise
from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._numerics.types import Array

#: The correlations come from the latest dates: as many as keep within this many scores, but no
#: fewer or more than these.
_MOST_SCORES, _FEWEST_DATES, _MOST_DATES = 10_000_000, 100, 5_000
#: Each of these paths and dates holds up to ten factors, which then take under a gigabyte.
_MOST_SHARED = 20_000_000

#: Scoring a history costs more than drawing its paths, so the scores last as long as the fit does.
_SCORES: WeakKeyDictionary[Fitted, tuple[int, Scores]] = WeakKeyDictionary()

#: Gives the first grid position of the rows that are drawn for a series.
Start = Callable[[Target], int]


def joint_noise(
    request: Request, start: Start, n_paths: int, rng: np.random.Generator
) -> Callable[[Target], Noise]:
    """Return a function that gives each series its noise. They share the factors of each date."""
    targets = request.targets
    keys = [target.key for target in targets]
    spans = [(t.series, start(t), int(t.positions[-1]) + 1) for t in targets]
    places, count = _by_date(spans)
    if count * n_paths > _MOST_SHARED:
        raise ValueError(
            f"{n_paths:,} joint paths over {count:,} dates are more than the limit of "
            f"{_MOST_SHARED:,} values. Draw fewer at a time."
        )
    loadings = dict(zip(keys, _loadings(request), strict=True))
    dates = dict(zip(keys, places, strict=True))
    factors = rng.standard_normal((count, n_paths, len(loadings[keys[0]])), np.float32)
    luck = rng.random(n_paths)

    def noise(target: Target) -> Noise:
        scores = correlated(loadings[target.key], factors[dates[target.key]], rng)
        return Noise(n_paths, rng, scores, luck)

    return noise


def _loadings(request: Request) -> Array:
    every = [target.series for target in request.targets]
    if len(every) == 1:
        return np.zeros((1, 1))
    most = min(max(_MOST_SCORES // len(every), _FEWEST_DATES), _MOST_DATES)
    new = [series for series in every if _SCORES.get(series.fitted, (0,))[0] != most]
    jobs = [partial(_recent_scores, series, most) for series in new]
    _SCORES.update(
        (s.fitted, (most, own)) for s, own in zip(new, request.runner(jobs), strict=True)
    )
    found = [_SCORES[series.fitted][1] for series in every]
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
