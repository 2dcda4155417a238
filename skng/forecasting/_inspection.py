"""The methods of every forecaster that look at its fit and at the data behind it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from skng import plotting
from skng._data.formats import Format
from skng._data.horizon import Target
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._numerics.checks import probability
from skng._numerics.types import Array
from skng.forecasting import _arguments as arguments
from skng.forecasting import _replay as replay
from skng.forecasting import _smoothing as smoothing
from skng.forecasting._results import panel_results
from skng.forecasting._summary import Summary, panel_summary, series_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InspectionMethods:
    """A part of `Forecaster`, which gives it these attributes."""

    check_is_fitted: Callable[[], None]
    _panel: Panel
    _format: Format
    _point_forecast: Callable[[Target], Array]

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` minus its point forecast, which is one step ahead for rows up to the cutoff.

        Parameters
        ----------
        y : pd.Series or pd.DataFrame, optional
            The observed values. By default they are all the data seen so far. A residual is NaN
            where `y` or a past covariate is missing.
        X : pd.DataFrame, optional
            The covariates, for rows past the cutoff.
        """
        self.check_is_fitted()
        if y is not None:
            return replay.residuals_of(self._panel, self._point_forecast, y, X)
        return self._format.as_pandas(replay.history_residuals(self._panel, self._point_forecast))

    def impute(self, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles of each missing or censored row, given the data on both sides of it.

        Parameters
        ----------
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles. Pass 0.5 to get one value for each gap.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`, with only the missing and censored rows.
        """
        self.check_is_fitted()
        return smoothing.imputed(self._panel, arguments.levels("alpha", alpha, [0.05, 0.95]))

    def outliers(self, alpha: float = 0.001) -> pd.Series | pd.DataFrame:
        """Return the past values that are very unlikely, given the data before and after them.

        Parameters
        ----------
        alpha : float, default=0.001
            The false alarm rate: the share of ordinary rows that would be flagged, as too high or
            too low.

        Returns
        -------
        pd.Series or pd.DataFrame
            Those rows of `y`. With several columns, a value that isn't an outlier is NaN.
        """
        self.check_is_fitted()
        return self._format.as_pandas(smoothing.outliers(self._panel, probability("alpha", alpha)))

    def _series(self, label: Any = None) -> FittedSeries:
        """Return one fitted series, by the label that a user gave."""
        self.check_is_fitted()
        return self._panel.fitted_series[self._panel.select(label)]

    def _get_fitted_params(self) -> dict[str, Any]:
        return panel_results(self._panel)

    def summary(self, series: Any = None) -> Summary:
        """Describe the fit: its estimates, its checks, and what looks wrong.

        Parameters
        ----------
        series : label, optional
            The label of one series of a panel. By default a panel's summary has a line for each
            series.
        """
        self.check_is_fitted()
        if series is None and not self._panel.is_single:
            return panel_summary(self._title(of_panel=True), self._panel)
        return series_summary(self._title(of_panel=False), self._series(series))

    def _title(self, of_panel: bool) -> str:
        return type(self).__name__

    def plot_diagnostics(self, series: Any = None) -> "Figure":
        """Draw the quantile residuals over time, their ACF, a QQ plot and the PIT histogram.

        Parameters
        ----------
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plotting.plot_diagnostics(self, series)

    @property
    def failures_(self) -> pd.Series:
        """Why each series was left out of its latest fit or update, by label."""
        self.check_is_fitted()
        failures, labels = self._panel.failures, self._panel.label_index(self._panel.failures)
        return pd.Series(list(failures.values()), labels, object, "error")
