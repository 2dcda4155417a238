"""Takes a forecaster through the windows: one series at a time, or a panel that it pools."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import ForecastingHorizon

from skng._data.backends import runner_of
from skng._data.horizon import Request, Target
from skng._data.inputs import Exogenous
from skng._data.panel import FittedSeries, Key, Panel
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.rows import TooShortError
from skng._numerics import Array
from skng.backtesting._scores import Windows
from skng.exceptions import DataError, collected
from skng.forecasting._adapter import follows_new_rows
from skng.forecasting._base import Forecaster
from skng.forecasting._pipeline import SeasonalPipeline
from skng.forecasting._views import point_of

#: The point forecasts that can be read off a distribution.
_PLAIN_MODES = ("mean", "optimal", "median")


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

    @property
    def has_quantiles(self) -> bool:
        """Whether the forecaster gives more than a point."""
        return bool(self.forecaster.get_tag("capability:pred_int"))

    def pools(self, panel: Panel) -> bool:
        """Say whether the forecaster learns across series, and so must see them together."""
        forecaster = self.forecaster
        if not isinstance(forecaster, Forecaster) or panel.is_single:
            return False
        return forecaster._pooling(panel, refit=True).learns

    def series(self, y: pd.Series, X: pd.DataFrame | None, first: int, wanted: Array) -> Array:
        """Forecast the `wanted` cells, as `Windows.blank`. `y` begins at `first`."""
        forecasts = self.windows.blank()
        starts = self.windows.starts - first
        fitted = None
        known = 0
        problem = DataError("The series has no value in any window, so it can't be scored.")
        steps = np.arange(1, self.windows.horizon + 1)
        done = 0
        for window in np.flatnonzero(wanted.any(axis=1)).tolist():
            if window < done:
                continue
            start = int(starts[window])
            try:
                fitted = self._moved(fitted, y, X, known, start)
            except (ValueError, IndexError) as error:
                # Other packages have no error of their own for a series that is too short.
                if fitted or (self.is_ours and not isinstance(error, TooShortError)):
                    raise
                problem = DataError(str(error))
                continue
            if isinstance(fitted, Forecaster) and fitted.mode in _PLAIN_MODES and not self.refit:
                rest = y.iloc[start:], None if X is None else X.iloc[start:]
                table = self._rolling(fitted, *rest, starts[window:] - start, wanted[window:])
                known = start
                done = window + len(table)
                forecasts[window:done] = table
                continue
            known = start
            asked = steps[wanted[window]] if self.is_ours else steps
            future = None if X is None else X.iloc[start : start + len(steps)]
            forecasts[window, asked - 1, -1] = np.ravel(fitted.predict(asked, future))
            if self.has_quantiles:
                table = fitted.predict_quantiles(asked, future, self.windows.levels.tolist())
                forecasts[window, asked - 1, :-1] = table.to_numpy(float)
        if fitted is None:
            raise TooShortError(str(problem))
        return np.where(wanted[..., None], forecasts, np.nan)

    def _rolling(
        self, fitted: Forecaster, y: pd.Series, X: Any, origins: Array, wanted: Array
    ) -> Array:
        """Forecast from the origins by the model's own pass over the later rows.

        It stops at the first origin whose rows would have the series estimated again.
        """
        model = fitted._bounded_model()
        steps = np.arange(wanted.shape[1])
        with collected():  # `update` warns of these rows if it comes to them
            (new,) = fitted._intake(fitted._panel, y, None, X, model).received.values()
        series = cast(FittedSeries, new.series)
        rows = series.rows(series.known, new.known)
        if (outgrown := series.outgrown_at(rows, model.infers_support)) is not None:
            origins = origins[origins <= outgrown - rows.start]
        table = self.windows.blank()[: len(origins)]
        wanted = wanted[: len(origins)]
        with np.errstate(all="ignore"):  # rows without covariates have no forecast
            forecast = series.fitted.rolling(rows, origins, steps).take(np.flatnonzero(wanted))
            table[wanted] = _summary(self.windows.levels, fitted.mode, forecast, series.fitted).T
        return table

    def _moved(
        self, fitted: Any, y: pd.Series, X: pd.DataFrame | None, known: int, start: int
    ) -> Any:
        """Return a forecaster that has seen the rows before `start`, from one that saw `known`."""
        new = y.iloc[known:start], None if X is None else X.iloc[known:start]
        if fitted and (self.is_ours or (not self.refit and follows_new_rows(fitted, *new))):
            return fitted.update(*new, self.refit)
        needs_horizon = self.forecaster.get_tag("requires-fh-in-fit")
        fh = np.arange(1, self.windows.horizon + 1) if needs_horizon else None
        return self.forecaster.clone().fit(
            y.iloc[:start], None if X is None else X.iloc[:start], fh
        )

    def panel(self, y: pd.DataFrame, X: Any, keys: list[Key], wanted: Array) -> Array:
        """Forecast all the series together, showing the forecaster no date past each cutoff."""
        windows, fitted, known = self.windows, None, -np.inf
        positions = _positions(windows, y.index.get_level_values(-1))
        forecasts = np.array([windows.blank()] * len(keys))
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
            for key, table in self._forecasts(fitted, X, start, asked).items():
                forecasts[numbers[key], window, asked[key]] = table.T
        if np.isnan(forecasts).all():
            raise DataError(
                "No series has values both in a window and before it. Pass more data, or ask for "
                "more windows."
            )
        return forecasts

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
            runner_of(fitted),
        )
        targets = [
            target._replace(positions=target.positions[asked[target.key]])
            for target in request.targets
            if asked[target.key].any()
        ]
        request, tables = replace(request, targets=targets).run(
            partial(_of_target, self.windows.levels, fitted.mode)
        )
        return {target.key: table for target, table in zip(request.targets, tables, strict=True)}


def _positions(windows: Windows, dates: pd.Index) -> Array:
    codes, distinct = dates.factorize(sort=True)
    return windows.grid.positions(distinct)[codes]


def _of_target(levels: Array, mode: str, target: Target) -> Array:
    return _summary(levels, mode, target.distribution(), target.series.fitted)


def _summary(levels: Array, mode: str, forecast: Distribution, fitted: Fitted) -> Array:
    return np.vstack([forecast.ppf(levels[:, None]), point_of(forecast, fitted, mode)])


# ---- The seasonal naive forecast, beside which a backtest reports


def seasonal_naive(y: Array, starts: Array, windows: Windows, period: int) -> Array:
    """Repeat the last cycle, with normal errors like the earlier seasonal differences.

    `starts` count from the first value. The result is laid out as `Windows.blank`. Where
    there is no earlier cycle yet, it is the plain naive forecast.
    """
    history = pd.Series(y)
    latest = history.groupby(np.arange(len(y)) % period).ffill().to_numpy()
    spread = np.sqrt((history.diff(period) ** 2).expanding().mean().to_numpy())
    cycles, phases = np.divmod(np.arange(windows.horizon), period)
    sources = starts[:, None] - period + phases
    middle = np.where(sources >= 0, latest[sources.clip(0)], np.nan)
    scale = spread[(starts - 1).clip(0), None] * np.sqrt(cycles + 1)
    quantiles = middle[..., None] + scale[..., None] * special.ndtri([*windows.levels, 0.5])
    if period > 1 and np.isnan(quantiles).any():
        return np.where(np.isnan(quantiles), seasonal_naive(y, starts, windows, 1), quantiles)
    return quantiles


def mean_change(y: Array, starts: Array) -> Array:
    """Return the mean absolute change from row to row before each start, or NaN if it is 0."""
    means = pd.Series(y).diff().abs().expanding().mean().to_numpy()[(starts - 1).clip(0)]
    return np.where(means > 0, means, np.nan)
