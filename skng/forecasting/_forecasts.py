"""The methods of every forecaster that answer from each step's own distribution."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from skng._data.distribution import PredictiveDistribution
from skng._data.formats import Format
from skng._data.horizon import Request
from skng.forecasting import _arguments as arguments
from skng.forecasting import _sampling as sampling
from skng.forecasting import _views as views


class _UnsupportedOption(ValueError, NotImplementedError):
    """A bad argument to us, and a missing capability to sktime."""


class ForecastMethods:
    """A part of `Forecaster`, which gives it these attributes."""

    random_state: Any
    _format: Format
    _request: Callable[..., Request]
    _unfitted: Callable[[], Any]

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the point forecasts that `mode` names, in the format of the training data."""
        return self._predict(fh, X)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles, by default those of 5% and 95%. The columns are (variable, alpha)."""
        return self._predict_quantiles(fh, X, arguments.levels("alpha", alpha, [0.05, 0.95]))

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return intervals with equal tails. The columns are (variable, coverage, end)."""
        levels = arguments.levels("coverage", coverage)
        return views.intervals(self._request(fh, X, 2 * len(levels)), levels)

    def predict_hdi(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return highest-density intervals: the shortest with each coverage.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.
        coverage : float or list of float, default=0.9
            The probability that an interval holds.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_interval`.
        """
        levels = arguments.probabilities(coverage, "coverage")
        return views.shortest_intervals(self._request(fh, X, 2 * len(levels)), levels)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return variances, or with `cov` the covariances between steps.

        Their columns are (variable, time stamp), or (variable, step) if a panel's series end at
        different times. The variances are exact, and the correlations come from 20,000 paths.
        """
        request = self._request(fh, X)
        if cov:
            return sampling.covariances(request, arguments.seed(self.random_state))
        return views.variances(request)

    def predict_proba(
        self, fh: Any = None, X: Any = None, marginal: bool = True
    ) -> PredictiveDistribution:
        """Return the distribution of each step, as an skpro object."""
        if not marginal:
            raise _UnsupportedOption(
                "marginal=False isn't supported, since the steps have no joint distribution in "
                "closed form. Use sample_paths to draw them jointly."
            )
        return views.whole_distribution(self._request(fh, X))

    # sktime looks for these two hooks to see what a forecaster can do.
    def _predict(self, fh: Any, X: Any) -> Any:
        request = self._request(fh, X)
        asked: Any = self._unfitted() if request.runner.send else self
        return self._format.convert(request.frame(asked._point_forecast))

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        return views.quantiles(self._request(fh, X, len(alpha)), alpha)
