"""What the three ARMA forecasters offer beyond the others: residual tests and a posterior."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skng._data.series import FittedSeries
from skng._engine.fitted import find
from skng._models.arma.components.volatility import VOLATILITIES
from skng._models.arma.estimation.bayes.fit import fit_bayes
from skng._models.arma.estimation.bayes.marginals import Marginal
from skng._models.arma.estimation.bayes.posterior import Posterior
from skng._models.arma.estimation.bayes.sampler import evenly_spaced
from skng._models.arma.model import Arma, Estimator
from skng._models.arma.spec import Spec
from skng._numerics.types import Array
from skng.diagnostics._residuals import ResidualACF, autocorrelation_of
from skng.forecasting import _arguments as arguments
from skng.forecasting._base import Forecaster


class _NoPosterior(ValueError, AttributeError):
    """A wrong request to a user, and an absent attribute to `hasattr`."""


def _posterior_in(series: FittedSeries) -> Posterior | None:
    return find(series.fitted, Posterior)  # type: ignore[type-abstract]


class ParametricForecaster(Forecaster):
    """A forecaster with one named model, whose estimates and posterior can be looked at."""

    effective_draws: int
    trend: str | None

    def _arma(self, spec: Spec, estimator: Estimator) -> Arma:
        return Arma(spec, estimator, finds_periods=arguments.is_auto(self.sp))

    def _shared_spec(self) -> dict[str, Any]:
        """Return the fields of a `Spec` that come from arguments of the same name in all three."""
        volatility = getattr(self, "volatility", None)
        return {
            "periods": arguments.periods(self.sp),
            "trend": arguments.one_of("trend", self.trend, (None, "linear")) is not None,
            "volatility": arguments.one_of("volatility", volatility, VOLATILITIES),
            "seed": arguments.seed(self.random_state),
        }

    def _sampled(self, find_top: Estimator, prior: Array | None = None) -> Estimator:
        """Return the estimator of the posterior around a maximum-likelihood fit."""
        prior = np.empty(0) if prior is None else prior
        return partial(fit_bayes, find_top, self._effective_draws(), prior)

    def _effective_draws(self) -> int:
        return arguments.whole_number("effective_draws", self.effective_draws, 10, 100_000)

    def residual_acf(self, lags: int = 10, series: Any = None, kind: str = "raw") -> ResidualACF:
        """Return the residuals' autocorrelations, with Li & McLeod's portmanteau test.

        The test allows for the estimated coefficients through the Fisher information. For nearly
        normal shocks it is Ljung and Box's, on ``lags - p - q`` degrees of freedom.

        Parameters
        ----------
        lags : int, default=10
            The number of lags, counted from 1.
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.
        kind : {"raw", "quantile"}, default="raw"
            Which residuals to use. "raw" means the estimated shocks, and "quantile" means their
            normal scores, which `skng.diagnostics.residual_acf` uses by default.
        """
        return autocorrelation_of(self._series(series), lags, kind)

    def params_covariance(self, series: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates, NaN wherever `stderr` is.

        Parameters
        ----------
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.
        """
        report = self._series(series).fitted.report()
        errors, labels = np.array(list(report.stderr.values())), list(report.params)
        known = np.nan if report.covariance is None else report.covariance
        matrix = np.where(np.isnan(np.outer(errors, errors)), np.nan, known)
        return pd.DataFrame(matrix, labels, labels)

    def _posterior(self, series: FittedSeries) -> Posterior:
        if (posterior := _posterior_in(series)) is None:
            raise _NoPosterior(
                "There is no posterior. Fit with method='bayes', on a series that isn't constant "
                "or fitted perfectly."
            )
        return posterior

    def _posteriors(self) -> dict[Any, Posterior]:
        """Return the posterior of each series that has one."""
        self.check_is_fitted()
        fitted_series = self._panel.fitted_series
        found = {key: own for key, s in fitted_series.items() if (own := _posterior_in(s))}
        return found or {key: self._posterior(series) for key, series in fitted_series.items()}

    @property
    def posterior_(self) -> pd.DataFrame:
        """Equally weighted posterior draws, labelled like ``params``, for each series."""
        posteriors, frames = self._posteriors(), []
        for posterior in posteriors.values():
            (draws, weights), seed = posterior.sample(), posterior.centre.model.spec.seed
            picks = np.random.default_rng(seed).permutation(evenly_spaced(weights, len(weights)))
            values = {label: column[picks] for label, column in draws.items()}
            frames.append(pd.DataFrame(values).rename_axis("draw"))
        if self._panel.is_single:
            return frames[0]
        labels = self._panel.label_index(posteriors)
        return pd.concat(frames, keys=labels, names=[*labels.names, "draw"])

    @property
    def effective_draws_(self) -> float | pd.Series:
        """The effective size of the posterior sample. A panel has one for each series."""
        posteriors = self._posteriors()
        sizes = [posterior.effective for posterior in posteriors.values()]
        if self._panel.is_single:
            return sizes[0]
        return pd.Series(sizes, self._panel.label_index(posteriors), name="effective_draws")

    def posterior_summary(self, coverage: float = 0.95, series: Any = None) -> pd.DataFrame:
        """Describe the marginal posterior of each estimated parameter.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability that an interval holds.
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.

        Returns
        -------
        pd.DataFrame
            There is a row for each parameter, with its "mean", "sd" and "mode", and the "lower" and
            "upper" limits of the highest-density interval.
        """
        posterior, level = (
            self._posterior(self._series(series)),
            arguments.probabilities(coverage, "coverage")[0],
        )
        report, rows = posterior.report(), {}
        for label, mean in report.params.items():
            if sd := report.stderr[label]:
                marginal = Marginal(posterior, label)
                rows[label] = [mean, sd, marginal.mode(), *marginal.interval(level)]
        return pd.DataFrame(
            list(rows.values()), list(rows), ["mean", "sd", "mode", "lower", "upper"]
        )

    def posterior_density(self, parameter: str, at: Any = None, series: Any = None) -> pd.Series:
        """Return one parameter's marginal posterior density, indexed by its value.

        Parameters
        ----------
        parameter : str
            A label of ``params``, such as "ma.L1" or "shock.beta".
        at : float or list of float, optional
            The values at which to evaluate the density. By default they are a grid that covers the
            posterior.
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.
        """
        marginal = Marginal(self._posterior(self._series(series)), parameter)
        grid = marginal.grid if at is None else np.ravel(at).astype(float)
        if not np.isfinite(grid).all():
            raise ValueError(f"at must hold finite numbers, not {at!r}.")
        density = marginal.density if at is None else marginal.pdf(grid)
        return pd.Series(density, pd.Index(grid, name=parameter), name="density")
