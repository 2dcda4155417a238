"""`JSForecaster`: any marginal over a latent ARMA."""

from functools import partial
from typing import Any, cast

import numpy as np

from skng._core.estimation.bayes.fit import fit_bayes
from skng._core.estimation.linear_modes import LINEAR_MODES, fit_for_linear_mode, linear_forecasts
from skng._core.estimation.mle import fit_mle
from skng._core.estimation.zeros import fit_with_zeros
from skng._core.fitted import Fitted, Recipe
from skng._core.prediction.fit import Fit
from skng._core.rows import Rows
from skng._core.spec import Spec
from skng._core.support import SUPPORTS
from skng._data.horizon import Target
from skng._numerics.types import Array
from skng.families._registry import as_marginal, as_shock
from skng.forecasting import _arguments as arguments
from skng.forecasting._papers import ParametricForecaster


class JSForecaster(ParametricForecaster):
    """Any marginal distribution over a latent ARMA: ``y = F⁻¹(Φ(z))``.

    The marginal F and the unit-variance ARMA z are estimated together, by exact maximum
    likelihood. Forecasts keep to the marginal's support and are skewed as it is. Missing values
    are skipped, exact zeros get a probability of their own, and counts get whole quantiles.

    Parameters
    ----------
    marginal : str, family or scipy distribution, default="auto"
        "normal", "lognormal", "logitnormal", "softplusnormal", "asinhnormal",
        "positiveasinhnormal", "gamma", "exponential", "weibull", "beta", "gumbel", "laplace",
        "cauchy", "t", "johnsonsu", "nig", "gb2", "gev", "pearson3", "logpearson3", "poisson",
        "negbin", an object from `skng.families`, or a continuous distribution from ``scipy.stats``
        (a frozen one is held fixed). "auto" takes the best AIC among the families that suit the
        support. The first six are plain transforms, which alone take differences and GARCH.
    order : tuple of int, default=(1, 1)
        (p, q) or (p, d, q).
    mode : str, default="mean"
        What `predict` returns: "mean" (or "optimal"), "median" (or "naive"), "linear-z" (linear in
        the latent forecast) or "linear-y" (the best forecast linear in past y). Quantiles and
        intervals are those of the true predictive distribution in every mode.
    support : str, default="auto"
        "real", "positive", "nonnegative", "unit" or "count". Under "auto" a named marginal
        decides, or else the data do. Under "count" a continuous marginal is scored on y ± ½.
    sp : float, list of float or "auto", optional
        Seasonal periods in rows, such as 12, 365.25 or [24, 168]. "auto" finds them.
    trend : {None, "linear"}, default=None
        A trend in the level. With d = 1 it is a drift.
    x_lags : int, default=0
        How many past values of each column of `X` also move the level.
    innovations : str or family, default="normal"
        The distribution of the latent shocks, such as "t", "nig", "sep" or "skewt". With any but
        the normal, the likelihood is conditional and `marginal` is a transform, no longer the exact
        distribution of y.
    volatility : {None, "garch", "gjr"}, default=None
        GARCH(1,1) in the latent shocks. Under "gjr" the variance answers differently to falls and
        rises.
    exact_marginal : bool, default=False
        With True, `marginal` is the stationary distribution of y whatever the shocks, so far
        forecasts and synthetic records keep to it. It can't go with differences or GARCH.
    method : {"mle", "bayes"}, default="mle"
        Maximum likelihood, or the posterior, whose forecasts also carry the parameters'
        uncertainty. That matters on short series.
    effective_draws : int, default=200
        Under "bayes", how many independent draws the posterior sample must be worth.
    bounds : (lower, upper), optional
        Each is a number, None, or the name of a column of `X`. Forecasts keep within them, and a
        bound has a probability of its own if the data sit on it.
    censoring : str, optional
        The name of a column of `X` that is 1 or True where the truth is at least y, -1 where it is
        at most y, and 0 elsewhere. The `X` of a forecast needn't have it.
    random_state : int or NumPy generator, optional
        Seeds paths, totals and GARCH forecasts. The last two repeat even with None.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

    References
    ----------
    Janacek, G. J. and Swift, A. L. (1990). A class of models for non-normal time series.
    *Journal of Time Series Analysis* 11, 19-31.

    Swift, A. L. and Janacek, G. J. (1991). Forecasting non-normal time series.
    *Journal of Forecasting* 10, 501-520.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> forecaster = JSForecaster("gamma", order=(2, 0)).fit(load_lynx())
    >>> forecaster.get_fitted_params()["ar"].round(2).tolist()
    [1.38, -0.76]
    >>> bool((forecaster.predict_quantiles(fh=[1, 2, 3], alpha=0.001) > 0).all(axis=None))
    True
    """

    _modes = ("mean", "median", "optimal", "naive", *LINEAR_MODES)

    def __init__(
        self,
        marginal: Any = "auto",
        order: tuple[int, ...] = (1, 1),
        *,
        mode: str = "mean",
        support: str = "auto",
        sp: Any = None,
        trend: str | None = None,
        x_lags: int = 0,
        innovations: Any = "normal",
        volatility: str | None = None,
        exact_marginal: bool = False,
        method: str = "mle",
        effective_draws: int = 200,
        bounds: Any = None,
        censoring: Any = None,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.marginal = marginal
        self.order = order
        self.mode = mode
        self.support = support
        self.sp = sp
        self.trend = trend
        self.x_lags = x_lags
        self.innovations = innovations
        self.volatility = volatility
        self.exact_marginal = exact_marginal
        self.method = method
        self.effective_draws = effective_draws
        self.bounds = bounds
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _spec(self, covariates: tuple[str, ...]) -> Spec:
        is_auto = isinstance(self.marginal, str) and self.marginal == "auto"
        return Spec(
            marginal=None if is_auto else as_marginal(self.marginal),
            order=arguments.arima_order(self.order),
            shock=as_shock(self.innovations),
            support=arguments.one_of("support", self.support, ("auto", *SUPPORTS)),
            exact_marginal=arguments.flag("exact_marginal", self.exact_marginal),
            **self._shared_spec(covariates),
        )

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        if arguments.one_of("method", self.method, ("mle", "bayes")) == "bayes":
            if self.mode in LINEAR_MODES:
                raise ValueError(
                    f"mode={self.mode!r} isn't supported with method='bayes'. Use 'mean'."
                )
            if self._spec(covariates).maps_scores:
                raise ValueError(
                    "exact_marginal=True isn't supported with method='bayes', since the marginal "
                    "is fitted in a stage of its own. Drop one of them."
                )
            return partial(
                fit_with_zeros,
                partial(_fit_posterior, self._effective_draws()),
                self._spec(covariates),
            )
        if self.mode in LINEAR_MODES:
            if self.bounds is not None or self.censoring is not None:
                raise ValueError(
                    f"mode={self.mode!r} isn't supported with bounds or censoring. Use 'mean'."
                )
            return partial(fit_for_linear_mode, self._spec(covariates), self.mode)
        return partial(fit_with_zeros, fit_mle, self._spec(covariates))

    def _point_forecast(self, target: Target) -> Array:
        if self.mode not in LINEAR_MODES:
            return super()._point_forecast(target)
        series, positions = target.series, target.positions
        series.require_in_history(positions)
        return linear_forecasts(cast(Fit, series.fitted), self.mode, series.rows(), positions)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{"order": (1, 0)}, {"marginal": "normal", "order": (0, 1, 1), "mode": "median"}]


def _fit_posterior(wanted: int, spec: Spec, rows: Rows) -> Fitted:
    return fit_bayes(partial(fit_mle, spec), wanted, np.empty(0), rows)
