"""The methods of every forecaster that look at its fit and at the data behind it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skng import plotting
from skng._data.exogenous import Exogenous
from skng._data.formats import Format
from skng._data.horizon import Request, Target
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._engine.parallel import Runner
from skng._numerics.checks import probability
from skng._numerics.types import Array
from skng.forecasting import _arguments as arguments
from skng.forecasting import _extremes as extremes
from skng.forecasting import _replay as replay
from skng.forecasting import _smoothing as smoothing
from skng.forecasting._explain import explanation
from skng.forecasting._results import panel_results
from skng.forecasting._summary import Summary, panel_summary, series_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNS = {"upper": 1, "lower": -1}


def _at_cutoff(series: FittedSeries, label: Any) -> pd.Index:
    return series.grid.span(series.known - 1, 1)


class InspectionMethods:
    """A part of `Forecaster`, which gives it these attributes."""

    mode: str
    on_error: str
    check_is_fitted: Callable[[], None]
    _panel: Panel
    _format: Format
    _point_forecast: Callable[[Target], Array]
    _request: Callable[[Any, Any, int], Request]
    _runner: Callable[[], Runner]
    _unfitted: Callable[[], Any]

    def explain(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split each point forecast into a baseline, the season, holidays and each covariate.

        A part is what the forecast gains when it is switched on. A covariate is off at its mean in
        the history, a category at its commonest label, and a flag or a column that is mostly zero
        at 0. Holidays include any other special days that the model found. The season is the
        departure from the average over each cycle, and the baseline is the rest: the level, the
        trend, and all that the rows up to the cutoff imply, past covariates included.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.

        Returns
        -------
        pd.DataFrame
            It is indexed as `predict` is, and each row adds up to `predict`'s value. The columns
            are "baseline", "season", "holidays" and those of `X`, under each variable if there
            are several. A covariate with one of the first three names gains " (X)".

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skng import StructuralForecaster
        >>> StructuralForecaster().fit(load_airline()).explain(12)["season"].idxmax().month
        7
        """
        self.check_is_fitted()
        request = self._request(fh, X, 3 + len(self._panel.covariates.columns))
        return explanation(request, self._unfitted()._point_forecast, self.mode)

    def return_levels(
        self, periods: Any, every: Any = "YS", *, tail: str = "upper", coverage: float = 0.9
    ) -> pd.DataFrame:
        """Return the level that the series passes once in so many years, on average.

        The levels come from a generalised extreme value distribution of the record's own annual
        extremes, and assume that those have no trend. A year that lacks over a fifth of the usual
        number of values is left out.

        Parameters
        ----------
        periods : float or list of float
            The return periods, each above 1, in units of `every`.
        every : pandas frequency, default="YS"
            The period that has one extreme, such as "YS-OCT" for water years.
        tail : {"upper", "lower"}, default="upper"
            Whether the extremes are maxima or minima.
        coverage : float, default=0.9
            The probability that the interval holds the true level.

        Returns
        -------
        pd.DataFrame
            It is indexed by any labels and then the period, with the columns "level", "lower" and
            "upper".

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skng import JSForecaster
        >>> forecaster = JSForecaster("gamma", (2, 0)).fit(load_lynx())
        >>> forecaster.return_levels([2, 10], every="10YS").shape
        (2, 3)
        """
        self.check_is_fitted()
        return self._levels_of(self._panel, periods, every, tail, coverage)

    def _levels_of(
        self, panel: Panel, periods: Any, every: Any, tail: str, coverage: float
    ) -> pd.DataFrame:
        given, sign = np.ravel(periods), _SIGNS[arguments.one_of("tail", tail, _SIGNS)]
        if not (
            len(given) and given.dtype.kind in "fiu" and ((given > 1) & (given < np.inf)).all()
        ):
            raise ValueError(
                f"periods must be numbers above 1, such as [10, 100], not {periods!r}."
            )
        skips = self.on_error == "skip"
        request = Request.of(panel, _at_cutoff, Exogenous(), skips, self._runner())
        return extremes.table(request, given, every, sign, probability("coverage", coverage))

    def _return_curve(
        self, series: Any, every: Any, tail: str, coverage: float
    ) -> tuple[pd.Series, pd.DataFrame]:
        """Return one series' extremes at Gringorten's plotting positions, and its levels."""
        own, sign = self._series(series), _SIGNS[arguments.one_of("tail", tail, _SIGNS)]
        values = np.sort(extremes.extremes(own, every, sign))[::-sign]
        observed = pd.Series(values, (len(values) + 0.12) / (np.arange(len(values)) + 0.56))
        periods = 1 + np.geomspace(0.05, max(100, 2 * len(values)), 60)
        panel = self._panel.only([self._panel.select(series)])
        return observed, self._levels_of(panel, periods, every, tail, coverage).set_axis(periods)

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

        They include any wild values that the model has set aside, whatever `alpha` is.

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
