"""Takes a forecaster through the windows: one series at a time, or a panel that it pools."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.exogenous import Exogenous
from skng._data.horizon import Request
from skng._data.panel import Key, Panel
from skng._engine.fitted import Fitted
from skng._engine.parallel import Runner
from skng._engine.rows import Rows, TooShortError
from skng._numerics.types import Array
from skng.backtesting._windows import LEVELS, Windows
from skng.exceptions import DataError
from skng.forecasting._base import Forecaster
from skng.forecasting._pipeline import SeasonalPipeline
from skng.forecasting._views import quantiles_at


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
        fitted, known, problem = (
            None,
            0,
            DataError("The series has no value in any window, so it can't be scored."),
        )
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
        # A window with no value to forecast is passed over, and the next one takes in its rows.
        for window in np.flatnonzero(wanted.any(axis=(0, 2))).tolist():
            start = int(windows.starts[window])
            new = y[(known <= positions) & (positions < start)]
            if fitted is None:
                if not new.notna().to_numpy().any():
                    continue
                # Skipping lets a series that is still too short wait for more rows.
                fitted = self.forecaster.clone().set_params(on_error="skip").fit(new, X)
            elif len(new):
                fitted.update(new, X, self.refit)
            known = start
            self._raise_failures(fitted._panel)
            asked = {key: wanted[numbers[key], window] for key in fitted._panel.fitted_series}
            for key, found in self._forecasts(fitted, X, start, asked).items():
                quantiles[numbers[key], window, asked[key]] = found.T
        if np.isnan(quantiles).all():
            raise DataError(
                "No series has values both in a window and before it. Pass more data, or ask for "
                "more windows."
            )
        return quantiles

    def _raise_failures(self, panel: Panel) -> None:
        """Stop at a bad series, unless the user's forecaster skips them."""
        for key, reason in panel.failures.items():
            if self.forecaster.on_error != "skip" and key not in panel.waiting:
                with panel.naming(key):
                    raise DataError(reason)

    def _forecasts(
        self, fitted: Forecaster, X: Any, start: int, asked: dict[Key, Array]
    ) -> dict[Key, Array]:
        """Forecast the steps that are asked of each series in one window, as (level, step)."""
        labels = {label for (label, _), steps in asked.items() if steps.any()}
        if not labels:
            return {}
        panel = fitted._panel.only([key for key in asked if key[0] in labels])
        dates = self.windows.grid.span(start, self.windows.horizon)
        request = Request.of(
            panel,
            ForecastingHorizon(dates, is_relative=False),
            Exogenous.read(X, panel),
            self.forecaster.on_error == "skip",
            Runner.of(fitted),
        )
        targets = [
            target._replace(positions=target.positions[asked[target.key]])
            for target in request.targets
            if asked[target.key].any()
        ]
        request, found = replace(request, targets=targets).run(
            partial(quantiles_at, LEVELS[:, None])
        )
        return {target.key: own for target, own in zip(request.targets, found, strict=True)}


def _positions(windows: Windows, dates: pd.Index) -> Array:
    codes, distinct = dates.factorize(sort=True)
    return windows.grid.positions(distinct)[codes]


def _rolling(fitted: Forecaster, y: pd.Series, X: Any, origins: Array, wanted: Array) -> Array:
    """Forecast from all the origins at once, by the model's own pass over the later rows."""
    series, steps = fitted._series(), np.arange(wanted.shape[1])
    still = cast(Fitted, _Paused(series.fitted))
    paused = {key: replace(series, fitted=still) for key in fitted._panel.fitted_series}
    reader = copy(fitted)._adopt(replace(fitted._panel, fitted_series=paused))
    rows = reader.update(y, X, update_params=False)._series().rows(series.known)
    with np.errstate(invalid="ignore"):  # rows without X have no forecast, and aren't wanted
        distribution = series.fitted.rolling(rows, origins, steps).take(np.flatnonzero(wanted))
    quantiles = np.full((*wanted.shape, len(LEVELS)), np.nan)
    quantiles[wanted] = distribution.ppf(LEVELS[:, None]).T
    return quantiles


class _Paused:
    """A model that doesn't move, so that `update` only checks new rows and lays them out."""

    def __init__(self, fitted: Fitted) -> None:
        self.description, self.surprise = fitted.description, fitted.surprise

    def advance(self, rows: Rows) -> Self:
        return self
