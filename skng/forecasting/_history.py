"""Going back over a series: its residuals, its gaps and its outliers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from skng._data import inputs, validation
from skng._data.horizon import Request, Target
from skng._data.inputs import Exogenous, Format, Pandas, read
from skng._data.panel import FittedSeries, Panel, dated_errors
from skng._data.validation import as_floats, split
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.shared.task import Task
from skng._models.structural.model import Structural
from skng._models.wrappers.cleaning import beyond
from skng._numerics import Array

PointForecast = Callable[[Target], Array]


def side_by_side(forecasts: list[Pandas], cutoffs: list[pd.Index]) -> Pandas:
    """Lay out forecasts from several cutoffs as sktime does: a column each, unless one row each."""
    if not forecasts:
        return pd.DataFrame()
    if len(forecasts[0]) == 1:
        table = pd.concat(forecasts)
    else:
        table = pd.concat(forecasts, axis=1, keys=[cutoff[0] for cutoff in cutoffs], sort=False)
    return table if table.index.is_monotonic_increasing else table.sort_index()


def over_history(panel: Panel, function: Callable[[Target], Array], *inner: Any) -> pd.DataFrame:
    """Tabulate a function of each series' rows up to its cutoff."""

    def whole(series: FittedSeries, _: Any) -> pd.Index:
        return series.grid.span(series.history.start, series.known - series.history.start)

    return Request.of(panel, whole, Exogenous()).frame(function, *inner)


def observed(target: Target) -> Array:
    """Return the values of y in consecutive rows."""
    return target.series.rows(int(target.positions[0]), int(target.positions[-1]) + 1).y


def history_residuals(panel: Panel, point: PointForecast) -> pd.DataFrame:
    """Return the history less its one-step forecasts."""
    return over_history(panel, lambda target: observed(target) - _forecast_or_gap(point, target))


def residuals_of(panel: Panel, point: PointForecast, y: Any, X: Any) -> Any:
    """Return `y` less its point forecasts, in the format of `y`."""
    data, form = read(y, "y")
    columns = inputs.matching_columns(data, panel, panel.is_single)
    pieces = split(data, "y")
    panel = panel.only([(label, column) for label in pieces for column in columns])
    covariates = Exogenous.read(X, panel)
    request = Request.of(panel, lambda _, label: pieces[label].index, covariates)
    forecast = request.frame(lambda target: _forecast_or_gap(point, target))
    forecast = forecast.loc[data.index] if panel.levels else forecast
    residuals = as_floats(data, "y").T - forecast[columns].to_numpy()
    if isinstance(data, pd.Series):
        return pd.Series(residuals[:, 0], data.index, name=data.name)
    result = form.convert(pd.DataFrame(residuals, data.index, data.columns))
    return result.reshape(y.shape) if isinstance(y, np.ndarray) else result


def _forecast_or_gap(point: PointForecast, target: Target) -> Array:
    series, positions = target.series, target.positions
    rows = series.rows(int(positions[0]), int(positions[-1]) + 1)
    known = ~np.isnan(rows.X[:, positions - rows.start]).any(axis=0)
    known |= positions >= series.known
    known &= positions >= series.history.start
    forecast = np.full(len(positions), np.nan)
    if known.any():
        forecast[known] = point(target._replace(positions=positions[known]))
    return forecast


def history(panel: Panel, form: Format) -> tuple[Pandas, pd.DataFrame | None]:
    """Return `y` and `X` up to each series' cutoff."""
    y = form.as_pandas(over_history(panel, observed))
    names = panel.covariates.columns
    if not names:
        return y, None

    def covariates(target: Target) -> Array:
        return target.series.history.window(target.positions[0], target.positions[-1] + 1).X

    X = over_history(panel, covariates, names).iloc[:, : len(names)].droplevel(0, axis=1)
    return y, validation.decode_labels(X, panel.covariates.levels)


# ---- What the data on both sides say of a row: filling gaps, and finding outliers

#: A spike makes its neighbours look odd, so only the worst of this many rows is flagged in a round.
_NEIGHBOURHOOD = 7
#: Each round can flag one more row of a run of wild values.
_MOST_ROUNDS = 12


def imputed(panel: Panel, alpha: list[float]) -> pd.DataFrame:
    """Tabulate quantiles of the rows in which some column is missing or censored."""
    p = np.array(alpha)[:, None]

    def quantiles(target: Target) -> Array:
        rows = _rows(target)
        unknown = np.isnan(rows.y) | (rows.sides() != 0)
        table = np.tile(rows.y, (len(p), 1))
        wanted = np.flatnonzero(unknown)
        if len(wanted):
            with dated_errors(target.series.grid):
                smoothed = _AnySmoother(target.series.fitted, rows)(rows, wanted)
            table[:, wanted] = beyond(smoothed, rows.y[wanted], rows.sides()[wanted], p)
        return np.vstack([table, unknown])

    table = over_history(panel, quantiles, [*alpha, -1.0])
    unknown = table.xs(-1.0, axis=1, level=1).any(axis=1)
    table = table.drop(columns=-1.0, level=1)[unknown]
    return table.set_axis(table.columns.remove_unused_levels(), axis=1)


def outliers(panel: Panel, alpha: float) -> pd.DataFrame:
    """Tabulate the values that are that unlikely, or were set aside. Any other cell is NaN."""

    def flagged(target: Target) -> Array:
        rows = _rows(target)
        fitted = target.series.fitted
        is_wild = fitted.set_aside(rows)
        is_unlikely = _is_outlier(_AnySmoother(fitted, rows), rows.without(is_wild), alpha)
        return np.where(is_wild | is_unlikely, rows.y, np.nan)

    return over_history(panel, flagged).dropna(how="all")


def _rows(target: Target) -> Rows:
    return target.series.rows(int(target.positions[0]), int(target.positions[-1]) + 1)


class _AnySmoother:
    """A model's own smoother, or a structural model's if it has none."""

    def __init__(self, fitted: Fitted, rows: Rows) -> None:
        self.fitted, self.rows = fitted, rows

    def __call__(self, rows: Rows, wanted: Array) -> Distribution:
        if (smoothed := self.fitted.smooth(rows, wanted)) is not None:
            return smoothed
        self.fitted = Structural(Task(None)).fit_series(self.rows)
        return self(rows, wanted)


def _is_outlier(smoother: _AnySmoother, rows: Rows, alpha: float) -> Array:
    """Set aside the worst rows first, so that they don't make good ones look odd."""
    judged = np.flatnonzero(~np.isnan(rows.usable()) & (rows.sides() == 0))
    limit = -special.ndtri(alpha / 2)
    flagged = np.zeros(len(rows), bool)
    if len(judged) < 2:
        return flagged
    for _ in range(_MOST_ROUNDS):
        others = replace(rows, y=np.where(flagged, np.nan, rows.y))
        below, at = smoother(others, judged).score_interval(rows.y[judged])
        sizes = np.zeros(len(rows))
        sizes[judged] = np.maximum(below, -at)
        fresh = np.where(flagged, 0.0, sizes)
        worst = (fresh > limit) & (fresh == ndimage.maximum_filter1d(fresh, _NEIGHBOURHOOD))
        if not worst.any():
            break
        flagged |= worst
    return flagged & (sizes > limit)
