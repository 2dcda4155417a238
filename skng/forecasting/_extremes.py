"""A record's return levels, and the tail that they give to synthetic records."""

import math
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._engine.fitted import Fitted, find
from skng._engine.noise import Noise
from skng._models.wrappers.bounded import BoundedFit
from skng._numerics.extremes import return_levels
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting._calendar import row_counts

#: A period's extreme counts if it has this share of the values that the periods usually have.
_COMPLETE = 0.8
#: Three L-moments need three extremes, and more are needed before they overrule a model's tail.
_FEWEST, _FEWEST_TO_TIE = 3, 8
_DAY = 86_400
#: A model's own levels come from about this many values, in records of this many years.
_DRAWS, _YEARS = 1_500_000, 10
_RETURN_PERIODS = np.array([2.0, 5, 10, 25, 100])
_TAILS: WeakKeyDictionary[Fitted, Array | None] = WeakKeyDictionary()


def extremes(series: FittedSeries, every: Any, sign: int) -> Array:
    """Return the greatest value, or with a sign of -1 the least, of each complete period."""
    rows = series.rows()
    counts = row_counts(series.grid, rows.start, rows.stop, every).to_numpy()
    starts = counts.cumsum() - counts
    seen = np.add.reduceat(~np.isnan(rows.y), starts, dtype=int)
    usual = np.quantile(seen[seen > 0], 0.75)
    return sign * np.fmax.reduceat(sign * rows.y, starts)[seen >= _COMPLETE * usual]


def table(request: Request, periods: Array, every: Any, sign: int, coverage: float) -> pd.DataFrame:
    """Tabulate each series' levels, with their intervals."""
    p = 0.5 + sign * coverage * np.array([0, -0.5, 0.5])
    done, found = request.run(partial(_levels, periods, every, sign, p))
    index, panel = pd.Index(periods, name="period"), request.panel
    tables = [pd.DataFrame(own.T, index, ["level", "lower", "upper"]) for own in found]
    if panel.is_single:
        return tables[0]
    labels = panel.label_index(target.key for target in done.targets)
    return pd.concat(tables, keys=labels, names=[*labels.names, "period"])


def _levels(periods: Array, every: Any, sign: int, p: Array, target: Target) -> Array:
    values, (lower, upper) = extremes(target.series, every, sign), _limits(target.series.fitted)
    if len(values) < _FEWEST:
        raise DataError(
            f"Return levels need at least {_FEWEST} complete periods of every={every!r}, and the "
            f"series has {len(values)}. Pass a longer record, or a shorter period."
        )
    if sign < 0 and lower == 0 and values.min() > 0:  # on logs, low flows stay above zero
        return np.exp(-return_levels(-np.log(values), periods, p))
    return np.clip(sign * return_levels(sign * values, periods, p), lower, upper)


def _limits(fitted: Fitted) -> tuple[float, float]:
    support, bounded = fitted.description.support, find(fitted, BoundedFit)
    lower, upper = -math.inf if support == "real" else 0.0, 1.0 if support == "unit" else math.inf
    if bounded is None:
        return lower, upper
    return max(lower, bounded.range.lower), min(upper, bounded.range.upper)


def tied(series: FittedSeries, records: Array) -> Array:
    """Stretch the top of synthetic records, so that they have the real one's return levels.

    A likelihood is ruled by ordinary days, and says little about the flood of a century.
    """
    if series.fitted not in _TAILS:
        _TAILS[series.fitted] = _tail(series)
    if (knots := _TAILS[series.fitted]) is None:
        return records
    (drawn, real), is_high = knots, records > knots[0, 0]
    high, power = records[is_high], math.log(real[-1] / real[-3], drawn[-1] / drawn[-3])
    records[is_high] = np.interp(high, drawn, real) * np.maximum(high / drawn[-1], 1) ** power
    return records


def _tail(series: FittedSeries) -> Array | None:
    """Return the model's annual return levels above the record's, for a long daily amount."""
    fitted, spacing = series.fitted, series.grid.spacing
    is_amount = fitted.description.support != "count" and _limits(fitted) == (0, math.inf)
    is_stationary = fitted.realism and not series.covariates.columns
    if not (is_amount and is_stationary and _DAY / 24 <= spacing <= _DAY):
        return None
    if len(maxima := extremes(series, "YS", 1)) < _FEWEST_TO_TIE:
        return None
    year = row_counts(series.grid, series.history.start, series.known, "YS").max()
    rows = series.history.window(series.history.start, series.history.start + _YEARS * year).blank()
    noise = Noise(_DRAWS // len(rows), np.random.default_rng(0))
    drawn = fitted.simulate(rows, noise).reshape(-1, year).max(axis=1)
    # Values under nearly every year's maximum stay as they are.
    floor = min(np.quantile(drawn, 0.1), np.quantile(maxima, 0.1))
    knots = np.array(
        [
            [floor, *np.quantile(drawn, 1 - 1 / _RETURN_PERIODS)],
            [floor, *return_levels(maxima, _RETURN_PERIODS, np.array([0.5]))[0]],
        ]
    )
    return knots if (np.diff(knots) > 0).all() else None
