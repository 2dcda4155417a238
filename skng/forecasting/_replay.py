"""Going back over a series: residuals, and forecasts from a moving cutoff."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skng._data import categories, inputs
from skng._data.exogenous import Exogenous
from skng._data.formats import Format, Pandas, read
from skng._data.horizon import Request, Target
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._data.validation import as_floats, split
from skng._numerics.types import Array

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
    columns, pieces = inputs.matching_columns(data, panel, panel.is_single), split(data, "y")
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
    y, names = form.as_pandas(over_history(panel, observed)), panel.covariates.columns
    if not names:
        return y, None

    def covariates(target: Target) -> Array:
        return target.series.history.window(target.positions[0], target.positions[-1] + 1).X

    X = over_history(panel, covariates, names).iloc[:, : len(names)].droplevel(0, axis=1)
    return y, categories.decode(X, panel.covariates.levels)
