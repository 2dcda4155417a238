"""The base of every skng forecaster: the adapter, joint draws, and ways to look at a fit."""

from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from skng import plotting
from skng._data.series import FittedSeries
from skng.forecasting import _arguments as arguments
from skng.forecasting._replay import Replay
from skng.forecasting._results import panel_results, results_of
from skng.forecasting._sampling import Sampling
from skng.forecasting._summary import Summary, panel_summary, series_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecaster(Sampling, Replay):
    """Adds reports and the care of panels."""

    sp: Any

    def _shared_spec(self, covariates: tuple[str, ...]) -> dict[str, Any]:
        """Return the fields of a `Spec` that come from arguments of the same name everywhere."""
        trend, volatility = (getattr(self, name, None) for name in ("trend", "volatility"))
        return {
            "periods": arguments.periods(self.sp),
            "trend": arguments.one_of("trend", trend, (None, "linear")) is not None,
            "garch": arguments.one_of("volatility", volatility, (None, "garch")) is not None,
            "covariates": covariates,
            "seed": arguments.seed(self.random_state),
        }

    def _series(self, series: Any = None) -> FittedSeries:
        """Return one fitted series, by the label that a user gave."""
        self.check_is_fitted()
        return self._panel.fitted_series[self._panel.select(series)]

    def _get_fitted_params(self) -> dict[str, Any]:
        return panel_results(self._panel, lambda series: results_of(series.fitted.best))

    def summary(self, series: Any = None) -> str:
        """Describe the fit: its estimates, its checks, and what looks wrong.

        Parameters
        ----------
        series : label, optional
            One series of a panel. Without it, a panel gets a line for each series.
        """
        self.check_is_fitted()
        if series is None and not self._panel.is_single:
            return Summary("\n".join(panel_summary(type(self).__name__, self._panel)))
        return Summary("\n".join(self._summary_lines(self._series(series))))

    def _summary_lines(self, series: FittedSeries) -> list[str]:
        return series_summary(type(self).__name__, series)

    def plot_diagnostics(self, series: Any = None) -> "Figure":
        """Draw the quantile residuals over time, their ACF, a QQ plot and the PIT histogram.

        Parameters
        ----------
        series : label, optional
            One series of a panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plotting.plot_diagnostics(self, series)

    def drop_series(self, labels: Any) -> Self:
        """Forget series of a panel.

        Parameters
        ----------
        labels : label or list of labels
            A label may also name a whole branch of a hierarchy.
        """
        self.check_is_fitted()
        labels = labels if isinstance(labels, list | set | pd.Index) else [labels]
        self._adopt(self._panel.without(key for label in labels for key in self._panel.find(label)))
        return self

    @property
    def failures_(self) -> pd.Series:
        """Why each series was left out of its latest fit or update, by label."""
        self.check_is_fitted()
        failures = self._panel.failures
        return pd.Series(
            list(failures.values()), self._panel.label_index(failures), object, "error"
        )
