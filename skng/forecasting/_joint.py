"""Lines a panel's series up by date, so that their paths can share common factors."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import pandas as pd

from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._engine.dependence import Scores, correlated, factor_loadings, in_blocks
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.parallel import Runner
from skng._numerics.types import Array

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
