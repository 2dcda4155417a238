"""`JSForecaster`: any marginal over a latent ARMA."""

from functools import partial
from typing import Any, cast

from skng._data.horizon import Target
from skng._distributions.mapped import SUPPORTS
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.fit import ArmaFit, arma_in
from skng._models.arma.model import LINEAR_MODES, Arma, for_linear_mode, linear_forecasts
from skng._models.arma.search import Freedom
from skng._models.arma.spec import Spec
from skng._numerics import Array
from skng.families._registry import as_marginal, as_shock
from skng.forecasting import _arguments as arguments
from skng.forecasting._arguments import documented
from skng.forecasting._papers import ParametricForecaster


@documented
class JSForecaster(ParametricForecaster):
    """A latent ARMA process, transformed to have any marginal distribution: ``y = F⁻¹(Φ(z))``.

    The marginal distribution F describes the values of y, and the ARMA process z, which has unit
    variance, describes how they depend on the past. The two are estimated together by exact maximum
    likelihood. Forecasts take their skewness from F, and stay within the values that it allows.
    Missing values are skipped, exact zeros get a probability of their own, and the quantiles of
    counts are whole numbers.

    Wild values, such as a slipped decimal point, are treated as missing if the order is chosen or
    `method` is "auto". `summary` and `outliers` list them.

    Parameters
    ----------
    marginal : str, family or scipy distribution, default="auto"
        The family of the distribution of y. It may be "normal", "lognormal", "logitnormal",
        "softplusnormal", "asinhnormal", "positiveasinhnormal", "gamma", "exponential", "weibull",
        "beta", "gumbel", "laplace", "cauchy", "t", "johnsonsu", "nig", "gb2", "gev", "pearson3",
        "logpearson3", "logspline", "poisson", "negbin", an object from `skng.families`, or a
        continuous distribution from ``scipy.stats`` (a frozen one is held fixed). "auto" chooses
        among the families that suit the support. The first six are simple transforms of a
        normal variable, and only they can be combined with differences or GARCH.
    order : "auto" or tuple of int, default="auto"
        The orders (p, q) or (p, d, q): the numbers of AR lags, differences and MA lags. "auto"
        chooses them, together with whatever else is left at its default.
    mode : str, default="mean"
        What `predict` returns: "mean" (or "optimal"), "median" (or "naive"), "linear-z" (linear in
        the latent forecast) or "linear-y" (the best forecast linear in past y). Quantiles and
        intervals are those of the true predictive distribution in every mode.
    support : str, default="auto"
        The values that y can take: "real", "positive", "nonnegative", "unit" (from 0 to 1) or
        "count". By default this follows from `marginal` if you name one, and otherwise from the
        data. With "count" and a continuous marginal, each value is taken to have been rounded.
    %(arma_sp)s
    %(seasonal_order)s
    %(trend)s
    %(x_lags)s
    innovations : str or family, default="normal"
        The distribution of the latent shocks, such as "t", "nig", "sep" or "skewt". With non-normal
        shocks the likelihood is conditional on the first values, and `marginal` only transforms z
        unless you also pass ``exact_marginal=True``.
    %(volatility)s
    exact_marginal : bool, default=False
        Whether `marginal` is the exact long-run distribution of y even with non-normal shocks.
        Distant forecasts and synthetic records then follow it. This can't be combined with
        differences or GARCH.
    method : {"auto", "mle", "bayes"}, default="auto"
        "auto" and "mle" both estimate by maximum likelihood. "auto" widens the forecasts for the
        errors in the estimates, and with a chosen order averages over the best few models. "mle"
        takes one model's estimates as exact. "bayes" samples the posterior.
    %(fixed)s
    effective_draws : int, default=200
        With ``method="bayes"``, the effective sample size that the posterior sample should reach.
    %(bounds)s
    %(censoring)s
    %(random_state)s
    %(on_error)s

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
        order: Any = "auto",
        *,
        mode: str = "mean",
        support: str = "auto",
        sp: Any = "default",
        seasonal_order: Any = None,
        trend: str | None = "default",
        x_lags: int = 0,
        innovations: Any = "normal",
        volatility: str | None = None,
        exact_marginal: bool = False,
        method: str = "auto",
        fixed: Any = None,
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
        self.seasonal_order = seasonal_order
        self.trend = trend
        self.x_lags = x_lags
        self.innovations = innovations
        self.volatility = volatility
        self.exact_marginal = exact_marginal
        self.method = method
        self.fixed = fixed
        self.effective_draws = effective_draws
        self.bounds = bounds
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _spec(self) -> Spec:
        is_auto = isinstance(self.marginal, str) and self.marginal == "auto"
        return Spec(
            marginal=None if is_auto else as_marginal(self.marginal),
            order=self._arima_order(),
            shock=as_shock(self.innovations),
            support=arguments.one_of("support", self.support, ("auto", *SUPPORTS)),
            exact_marginal=arguments.flag("exact_marginal", self.exact_marginal),
            **self._shared_spec(),
        )

    def _model(self) -> Arma:
        spec, finish, free = self._spec(), self._finish(), Freedom()
        if self.method == "bayes" and spec.maps_scores:
            raise ValueError(
                "exact_marginal=True isn't supported with method='bayes', since the marginal "
                "is fitted in a stage of its own. Drop one of them."
            )
        if self.mode in LINEAR_MODES:
            if self.method == "bayes":
                raise ValueError(
                    f"mode={self.mode!r} isn't supported with method='bayes'. Use 'mean'."
                )
            if self.bounds is not None or self.censoring is not None:
                raise ValueError(
                    f"mode={self.mode!r} isn't supported with bounds or censoring. Use 'mean'."
                )
            finish = partial(for_linear_mode, self.mode, finish)
            free = Freedom(d=False, trend=False)
        return self._arma(spec, fit_mle, finish, free)

    def _finds_periods(self) -> bool:
        return arguments.is_auto(self.sp) if self.mode in LINEAR_MODES else super()._finds_periods()

    def _is_free_of_units(self) -> bool:
        is_free = arguments.is_auto(self.marginal) or as_marginal(self.marginal).bounds() == (0, 1)
        return is_free and super()._is_free_of_units()

    def _point_forecast(self, target: Target) -> Array:
        if self.mode not in LINEAR_MODES:
            return super()._point_forecast(target)
        series, positions = target.series, target.positions
        series.require_in_history(positions)
        rows = series.rows()
        rows = rows.without(series.fitted.set_aside(rows))
        return linear_forecasts(cast(ArmaFit, arma_in(series.fitted)), self.mode, rows, positions)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"marginal": "normal", "order": (0, 1, 1), "mode": "median"}]
