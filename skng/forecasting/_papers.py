"""What the three ARMA forecasters offer beyond the others: residual tests and a posterior."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skng._data.panel import FittedSeries
from skng._engine.fitted import Fitted, find
from skng._engine.rows import Rows
from skng._models.arma.chosen import fit_chosen
from skng._models.arma.components.shocks import VOLATILITIES
from skng._models.arma.estimation.bayes import MarginalPosterior, posterior_around
from skng._models.arma.estimation.posterior import Posterior, evenly_spaced
from skng._models.arma.estimation.uncertain import Uncertain
from skng._models.arma.model import LINEAR_MODES, Arma, Estimator, Finish, fit_with_zeros
from skng._models.arma.search import Freedom
from skng._models.arma.spec import Spec
from skng._numerics import Array
from skng.diagnostics._residuals import ResidualACF, autocorrelation_of
from skng.forecasting import _arguments as arguments
from skng.forecasting._base import Forecaster

#: The greatest P, D and Q. Each adds a whole period to the state of the filter.
_MOST_SEASONAL = (4, 2, 4)


class _NoPosterior(ValueError, AttributeError):
    """A wrong request to a user, and an absent attribute to `hasattr`."""


def _posterior_in(series: FittedSeries) -> Posterior | None:
    return find(series.fitted, Posterior)  # type: ignore[type-abstract]


def _finished(estimator: Estimator, finish: Finish | None, spec: Spec, rows: Rows) -> Fitted:
    fit = estimator(spec, rows)
    return finish(fit) if finish else fit


def _seasonal_order(order: Any) -> tuple[int, ...] | None:
    if order is None:
        return None
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 3:
        raise ValueError(
            f"seasonal_order must be (P, D, Q), such as (0, 1, 1), not {order!r}. The period goes "
            "in sp."
        )
    limits = zip("PDQ", order, _MOST_SEASONAL, strict=True)
    return tuple(
        arguments.whole_number(f"{k} in seasonal_order", n, 0, most) for k, n, most in limits
    )


def _fixed(given: Any) -> dict[str, float]:
    pairs = dict(given) if isinstance(given, Mapping | pd.Series) else {} if given is None else None
    if pairs is None or not all(
        isinstance(label, str) and isinstance(value, Real) and math.isfinite(value)
        for label, value in pairs.items()
    ):
        raise TypeError(
            f"fixed must map parameters' names to finite numbers, such as {{'ar.L2': 0}}, not "
            f"{given!r}."
        )
    return {label: float(value) for label, value in pairs.items()}


class ParametricForecaster(Forecaster):
    """A forecaster with an ARIMA model, whose estimates and posterior can be looked at."""

    order: Any
    seasonal_order: Any
    fixed: Any
    method: str
    effective_draws: int
    trend: str | None

    def _shared_spec(self) -> dict[str, Any]:
        """Return the fields of a `Spec` that come from arguments of the same name in all three."""
        volatility = getattr(self, "volatility", None)
        periods = () if arguments.is_default(self.sp) else arguments.periods(self.sp)
        seasonal = _seasonal_order(self.seasonal_order)
        if seasonal and not (periods or self._finds_periods()):
            if any(seasonal):
                raise ValueError(f"seasonal_order={seasonal} needs a period. Pass sp too.")
            seasonal = None
        return {
            "periods": periods,
            "seasonal": seasonal,
            "trend": arguments.one_of("trend", self.trend, ("default", None, "linear")) == "linear",
            "volatility": arguments.one_of("volatility", volatility, VOLATILITIES),
            "fixed": _fixed(self.fixed),
            "seed": arguments.seed(self.random_state),
        }

    def _arima_order(self) -> tuple[int, int, int]:
        return (0, 0, 0) if arguments.is_auto(self.order) else arguments.arima_order(self.order)

    def _finds_periods(self) -> bool:
        is_open = arguments.is_default(self.sp) and arguments.is_auto(self.order)
        return is_open or arguments.is_auto(self.sp)

    def _finish(self, prior: Array | None = None, others: tuple[str, ...] = ()) -> Finish | None:
        """Return what `method` makes of a maximum-likelihood fit."""
        method = arguments.one_of("method", self.method, ("auto", "mle", "bayes", *others))
        if _fixed(self.fixed) and method not in ("auto", "mle"):
            raise ValueError(
                f"fixed isn't supported with method={method!r}. Use method='auto', whose forecasts "
                "allow for the uncertainty of the other parameters."
            )
        if method == "bayes":
            prior = np.empty(0) if prior is None else prior
            return partial(posterior_around, self._effective_draws(), prior)
        if method != "auto":
            return None
        return Uncertain.around_chosen if arguments.is_auto(self.order) else Uncertain.around

    def _arma(self, spec: Spec, named: Estimator, finish: Finish | None, free: Freedom) -> Arma:
        """Return the model of a search, or else of what `named` fits for the order in `spec`."""
        estimator: Estimator = partial(_finished, named, finish)
        if searches := arguments.is_auto(self.order):
            if lags := [label for label in spec.fixed if label.startswith(("ar.", "ma."))]:
                raise ValueError(f"fixed holds {lags[0]!r}, so the order can't be chosen. Name it.")
            is_seasonal = bool(spec.periods) or self._finds_periods()
            trend = free.trend and self.trend == "default"
            free = replace(free, trend=trend, calendar=is_seasonal)
            average = self.method == "auto" and self.mode not in LINEAR_MODES
            estimator = partial(fit_chosen, free=free, finish=finish, average=average)
        elif not spec.linear and self.mode not in LINEAR_MODES:
            estimator = partial(fit_with_zeros, estimator)
        may_move = arguments.is_auto(self.sp) or spec.allows(periods=(2.0,))
        is_robust = searches or self.method == "auto"
        return Arma(spec, estimator, may_move and self._finds_periods(), searches, is_robust)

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
        errors = np.array(list(report.stderr.values()))
        labels = list(report.params)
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
        posteriors = {
            key: posterior for key, s in fitted_series.items() if (posterior := _posterior_in(s))
        }
        return posteriors or {key: self._posterior(series) for key, series in fitted_series.items()}

    @property
    def posterior_(self) -> pd.DataFrame:
        """Equally weighted posterior draws, labelled like ``params``, for each series."""
        posteriors = self._posteriors()
        frames = []
        for posterior in posteriors.values():
            draws, weights = posterior.sample()
            seed = posterior.inner.model.spec.seed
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
        posterior = self._posterior(self._series(series))
        level = arguments.probabilities(coverage, "coverage")[0]
        report = posterior.report()
        rows = {}
        for label, mean in report.params.items():
            if sd := report.stderr[label]:
                marginal = MarginalPosterior(posterior, label)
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
        marginal = MarginalPosterior(self._posterior(self._series(series)), parameter)
        grid = marginal.grid if at is None else np.ravel(at).astype(float)
        if not np.isfinite(grid).all():
            raise ValueError(f"at must hold finite numbers, not {at!r}.")
        density = marginal.density if at is None else marginal.pdf(grid)
        return pd.Series(density, pd.Index(grid, name=parameter), name="density")
