"""The methods that go back over a series: residuals, and forecasts from a moving cutoff."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base._base import _format_moving_cutoff_predictions

from skng._data import inputs
from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._data.validation import as_floats, split
from skng._numerics.types import Array
from skng.forecasting._adapter import Adapter


class Replay(Adapter):
    """Adds forecasts of rows that have been seen."""

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Forecast from each of `cv`'s cutoffs in `y`, updating on the way.

        If `y` repeats rows that were seen, each forecast uses only the rows up to its own cutoff.
        `reset_forecaster` leaves this forecaster as it was.
        """
        from sktime.split import ExpandingWindowSplitter

        self.check_is_fitted()
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        y, forecaster = inputs.continuation(y, self._panel), copy(self)
        forecaster._rewind_to(y)
        forecasts, cutoffs = [], []
        for window, _ in cv.split(y):
            forecasts.append(
                forecaster.update_predict_single(y.iloc[window], cv.get_fh(), X, update_params)
            )
            cutoffs.append(forecaster.cutoff)
        if not reset_forecaster:
            self.__dict__.update(forecaster.__dict__)
        frames = [
            pd.DataFrame(f, columns=self._panel.columns) if isinstance(f, np.ndarray) else f
            for f in forecasts
        ]
        return _format_moving_cutoff_predictions(frames, cutoffs)

    def _rewind_to(self, y: inputs.Pandas) -> None:
        """Move back the cutoff of any series that has already seen rows of `y`."""
        pieces, fitted_series = split(y, "y"), dict(self._panel.fitted_series)
        for key, series in self._panel.fitted_series.items():
            if key[0] in pieces:
                first = int(series.grid.positions(pieces[key[0]].index)[0])
                fitted_series[key] = series.moved_to(first) if first < series.known else series
        self._adopt(replace(self._panel, fitted_series=fitted_series))

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` less its point forecast, which is one step ahead for rows up to the cutoff.

        Parameters
        ----------
        y : pd.Series or pd.DataFrame, optional
            By default the history. A residual is NaN where `y` or a past covariate is missing.
        X : pd.DataFrame, optional
            The covariates, for rows past the cutoff.
        """
        self.check_is_fitted()
        if y is None:
            return self._like_y(self._history_request().frame(self._history_residuals))
        data = inputs.as_pandas(y, "y")
        columns, pieces = (
            inputs.matching_columns(data, self._panel, self._panel.is_single),
            split(data, "y"),
        )
        panel = self._panel.only([(label, column) for label in pieces for column in columns])
        request = Request.of(
            panel, lambda _, label: pieces[label].index, inputs.covariates_by_label(X, panel)
        )
        forecast = request.frame(self._point_forecast_or_gap)
        forecast = forecast.loc[data.index] if panel.levels else forecast
        residuals = as_floats(data, "y").T - forecast[columns].to_numpy()
        if isinstance(y, np.ndarray):
            return residuals.reshape(y.shape)
        if isinstance(data, pd.Series):
            return pd.Series(residuals[:, 0], data.index, name=data.name)
        return pd.DataFrame(residuals, data.index, data.columns)

    def _history_request(self) -> Request:
        def whole(series: FittedSeries, _: Any) -> pd.Index:
            return series.grid.span(series.history.start, series.known - series.history.start)

        return self._request(whole, None)

    def _history_residuals(self, target: Target) -> Array:
        rows = target.series.rows(int(target.positions[0]), int(target.positions[-1]) + 1)
        return rows.y - self._point_forecast_or_gap(target)

    def _point_forecast_or_gap(self, target: Target) -> Array:
        series, positions = target.series, target.positions
        rows = series.rows(int(positions[0]), int(positions[-1]) + 1)
        known = ~np.isnan(rows.X[:, positions - rows.start]).any(axis=0)
        known |= positions >= series.known
        known &= positions >= series.history.start
        forecast = np.full(len(positions), np.nan)
        if known.any():
            forecast[known] = self._point_forecast(target._replace(positions=positions[known]))
        return forecast
