"""What the two linear forecasters offer beyond the others."""

from typing import Any

import numpy as np
import pandas as pd

from skng._core.estimation.residual_acf import ResidualACF, residual_acf
from skng._core.prediction.hdi import shortest_interval
from skng._data.horizon import Target
from skng._numerics.types import Array
from skng.forecasting import _arguments as arguments
from skng.forecasting._base import Forecaster


def coverages(coverage: Any) -> list[float]:
    """Return the coverages of intervals."""
    levels = np.ravel(coverage).tolist()
    if not levels or not all(isinstance(level, float) and 0 < level < 1 for level in levels):
        raise ValueError(f"coverage must lie strictly between 0 and 1, not {coverage!r}.")
    return levels


class LinearForecaster(Forecaster):
    """Adds the papers' checks and intervals."""

    def residual_acf(self, lags: int = 10, series: Any = None) -> ResidualACF:
        """Return the raw shocks' autocorrelations, with Li & McLeod's portmanteau test.

        The test allows for the estimated coefficients through the Fisher information. For nearly
        normal shocks it is Ljung and Box's, on ``lags - p - q`` degrees of freedom.

        Parameters
        ----------
        lags : int, default=10
        series : label, optional
            One series of a panel.

        Returns
        -------
        named tuple
            `acf` at lags 1 to `lags`, its `covariance`, and the test's `statistic`, `df` and
            `pvalue`.
        """
        fit = self._series(series).fitted.best
        return residual_acf(fit, arguments.whole_number("lags", lags, 1, min(fit.nobs - 1, 2000)))

    def params_covariance(self, series: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates, NaN wherever `stderr` is.

        Parameters
        ----------
        series : label, optional
            One series of a panel.
        """
        report = self._series(series).fitted.best.report()
        errors, labels = np.array(list(report.stderr.values())), list(report.params)
        known = np.nan if report.covariance is None else report.covariance
        matrix = np.where(np.isnan(np.outer(errors, errors)), np.nan, known)
        return pd.DataFrame(matrix, labels, labels)

    def predict_hdi(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return highest-density intervals: the shortest with each coverage.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
        X : pd.DataFrame, optional
            Future covariates.
        coverage : float or list of float, default=0.9

        Returns
        -------
        pd.DataFrame
            Laid out as `predict_interval` does, whose intervals have equal tails.
        """
        self.check_is_fitted()
        levels = coverages(coverage)

        def limits(target: Target) -> Array:
            dist = target.series.distribution(target.positions, target.X)
            return np.vstack([shortest_interval(dist, level) for level in levels])

        return self._request(self._check_fh(fh), X).frame(limits, levels, ["lower", "upper"])
