"""Takes a forecaster through the windows: one series at a time, or a panel that it pools."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._core.rows import TooShortError
from skng._data.exogenous import Exogenous
from skng._data.horizon import Request, Target
from skng._data.panel import Key
from skng._data.parallel import Runner
from skng._numerics.types import Array
from skng.backtesting._windows import LEVELS, Windows
from skng.exceptions import DataError
from skng.forecasting._base import Forecaster
from skng.forecasting._pipeline import SeasonalPipeline


@dataclass(frozen=True)
class Replay:
    """An unfitted forecaster, and what is asked of it."""

    forecaster: Any
    windows: Windows
    refit: bool

    @property
    def is_ours(self) -> bool:
        """Whether the forecaster tells a short series from a bad one, and skips rows with no X."""
        return isinstance(self.forecaster, Forecaster | SeasonalPipeline)

    def series(self, y: pd.Series, X: pd.DataFrame | None, first: int, wanted: Array) -> Array:
        """Forecast the `wanted` cells, as (window, step, level). `y` begins at `first`."""
        quantiles, starts = self.windows.blank(), self.windows.starts - first
        fitted, known, problem = None, 0, DataError("It has no value in any window.")
        steps = np.arange(1, self.windows.horizon + 1)
        for window in np.flatnonzero(wanted.any(axis=1)).tolist():
            start = int(starts[window])
            new = y.iloc[known:start], None if X is None else X.iloc[known:start]
            try:
                fitted = fitted.update(*new, self.refit) if fitted else self._fit(*new, steps)
            except (ValueError, IndexError) as error:
                # Other packages have no error of their own for a series that is too short.
                if fitted or (self.is_ours and not isinstance(error, TooShortError)):
                    raise
                problem = DataError(str(error))
                continue
            if isinstance(fitted, Forecaster) and not self.refit:
                rest = y.iloc[start:], None if X is None else X.iloc[start:]
                quantiles[window:] = _rolling(
                    fitted, *rest, starts[window:] - start, wanted[window:]
                )
                break
            known, asked = start, steps[wanted[window]] if self.is_ours else steps
            future = None if X is None else X.iloc[start : start + len(steps)]
            found = fitted.predict_quantiles(asked, future, LEVELS.tolist())
            quantiles[window, asked - 1] = found.to_numpy(float)
        if fitted is None:
            raise TooShortError(str(problem))
        return np.where(wanted[..., None], quantiles, np.nan)

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, steps: Array) -> Any:
        needs_horizon = self.forecaster.get_tag("requires-fh-in-fit")
        return self.forecaster.clone().fit(y, X, steps if needs_horizon else None)

    def panel(self, y: pd.DataFrame, X: Any, keys: list[Key], wanted: Array) -> Array:
        """Forecast all the series together, showing the forecaster no date past each cutoff."""
        windows, fitted, known = self.windows, None, -np.inf
        positions = _positions(windows, y.index.get_level_values(-1))
        quantiles = np.array([windows.blank()] * len(keys))
        numbers = {key: number for number, key in enumerate(keys)}
        for window, start in enumerate(windows.starts.tolist()):
            new, known = y[(known <= positions) & (positions < start)], start
            if fitted is None:
                fitted = self.forecaster.clone().set_params(on_error="skip").fit(new, X)
            elif len(new):
                fitted.update(new, X, self.refit)
            fh = ForecastingHorizon(windows.grid.span(start, windows.horizon), is_relative=False)
            asked = [k for k in fitted._panel.fitted_series if wanted[numbers[k], window].any()]
            panel = fitted._panel.only(asked)
            request = Request.of(panel, fh, Exogenous.read(X, panel), True, Runner.of(fitted))
            request, found = request.run(_quantiles)
            quantiles[[numbers[target.key] for target in request.targets], window] = found
        return np.where(wanted[..., None], quantiles, np.nan)


def _positions(windows: Windows, dates: pd.Index) -> Array:
    codes, distinct = dates.factorize(sort=True)
    return windows.grid.positions(distinct)[codes]


def _quantiles(target: Target) -> Array:
    return target.distribution().ppf(LEVELS[:, None]).T


def _rolling(fitted: Forecaster, y: pd.Series, X: Any, origins: Array, wanted: Array) -> Array:
    """Forecast from all the origins at once, by the model's own pass over the later rows."""
    series, steps = fitted._series(), np.arange(wanted.shape[1])
    rows = fitted.update(y, X, update_params=False)._series().rows(series.known)
    with np.errstate(invalid="ignore"):  # rows without X have no forecast, and aren't wanted
        distribution = series.fitted.rolling(rows, origins, steps).take(np.flatnonzero(wanted))
    quantiles = np.full((*wanted.shape, len(LEVELS)), np.nan)
    quantiles[wanted] = distribution.ppf(LEVELS[:, None]).T
    return quantiles
