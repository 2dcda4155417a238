"""`NonGaussianARMAForecaster`: a linear ARIMA whose shocks aren't normal."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

from skng._models.arma.estimation.ledolter import LedolterPosterior, is_ledolters
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.estimation.posterior import prior_masses
from skng._models.arma.model import Arma
from skng._models.arma.search import Freedom
from skng._models.arma.spec import Spec
from skng.families import ExpPower, Normal
from skng.families._registry import as_shock
from skng.forecasting import _arguments as arguments
from skng.forecasting._arguments import documented
from skng.forecasting._papers import ParametricForecaster


@documented
class NonGaussianARMAForecaster(ParametricForecaster):
    """A linear ARIMA model with skewed, positive or heavy-tailed shocks.

    The forecast h steps ahead has the distribution of the weighted sum of h shocks, skewness and
    kurtosis included.

    Wild values, such as a slipped decimal point, are treated as missing if the order is chosen or
    `method` is "auto". `summary` and `outliers` list them.

    Parameters
    ----------
    order : "auto" or tuple of int, default="auto"
        The orders (p, q) or (p, d, q): the numbers of AR lags, differences and MA lags. "auto"
        chooses them, together with whatever else is left at its default.
    innovations : str or family, default="default"
        The distribution of the shocks: "normal", "gamma", "lognormal", "exppower", "laplace",
        "sep", "nig", "t", "skewt", or an object from `skng.families`. Its location acts as the
        model's intercept. To fix that at 0, as Li and McLeod do, pass ``Gamma(loc=0)``. By default
        the family is chosen if the order is, and is "gamma" if the order is named.
    method : {"auto", "mle", "bayes"}, default="auto"
        "auto" and "mle" both estimate by maximum likelihood. "auto" widens the forecasts for the
        errors in the estimates, and with a chosen order averages over the best few models. "mle"
        takes one model's estimates as exact. "bayes" samples the posterior. With "exppower"
        shocks that is Ledolter's analysis.
    %(mode)s
    %(arma_sp)s
    %(seasonal_order)s
    %(trend)s
    %(x_lags)s
    %(volatility)s
    beta_prior : frozen scipy distribution or function, optional
        With ``method="bayes"``, the prior density of the shape β of exponential power shocks. It
        needn't integrate to 1. By default it is flat from -0.95 to 1.
    %(fixed)s
    effective_draws : int, default=1000
        With ``method="bayes"``, the effective sample size that the posterior sample should reach.
    %(censoring)s
    %(random_state)s
    %(on_error)s

    Attributes
    ----------
    posterior_ : pd.DataFrame
        With ``method="bayes"``, equally weighted draws of the parameters.
    effective_draws_ : float
        With ``method="bayes"``, the effective size of the posterior sample.

    References
    ----------
    Li, W. K. and McLeod, A. I. (1988). ARMA modelling with non-Gaussian innovations.
    *Journal of Time Series Analysis* 9, 155-168.

    Ledolter, J. (1976). Inference robustness of ARIMA models under non-normality.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import NonGaussianARMAForecaster
    >>> forecaster = NonGaussianARMAForecaster((2, 0, 0), "lognormal").fit(load_lynx())
    >>> low, median, high = forecaster.predict_quantiles(1, alpha=[0.05, 0.5, 0.95]).iloc[0]
    >>> bool(high - median > median - low)
    True
    """

    def __init__(
        self,
        order: Any = "auto",
        innovations: Any = "default",
        *,
        method: str = "auto",
        mode: str = "mean",
        sp: Any = "default",
        seasonal_order: Any = None,
        trend: str | None = "default",
        x_lags: int = 0,
        volatility: str | None = None,
        beta_prior: Any = None,
        fixed: Any = None,
        effective_draws: int = 1000,
        censoring: Any = None,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.order = order
        self.innovations = innovations
        self.method = method
        self.mode = mode
        self.sp = sp
        self.seasonal_order = seasonal_order
        self.trend = trend
        self.x_lags = x_lags
        self.volatility = volatility
        self.beta_prior = beta_prior
        self.fixed = fixed
        self.effective_draws = effective_draws
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _spec(self) -> Spec:
        shock = self.innovations
        if arguments.is_default(shock):
            shock = "normal" if arguments.is_auto(self.order) else "gamma"
        return Spec(
            Normal(), self._arima_order(), as_shock(shock), linear=True, **self._shared_spec()
        )

    def _model(self) -> Arma:
        spec = self._spec()
        prior = None
        if self.beta_prior is not None and self.method != "bayes":
            raise ValueError("beta_prior needs method='bayes'. Pass that too, or drop it.")
        if self.method == "bayes" and is_ledolters(spec):
            prior = prior_masses(self.beta_prior, spec.shock)
        elif self.beta_prior is not None:
            raise ValueError(
                "beta_prior isn't supported with seasons, GARCH, a fixed loc or scale, or shocks "
                "other than 'exppower'. Drop it."
            )
        # Users compare normal shocks with least squares, digit by digit.
        is_compared = isinstance(spec.shock, Normal) and self.method != "bayes"
        fit = partial(fit_mle, tolerance=1e-8) if is_compared else fit_mle
        free = Freedom(shock=arguments.is_default(self.innovations))
        return self._arma(spec, fit, self._finish(prior), free)

    def _finds_periods(self) -> bool:
        # Ledolter's analysis has no seasons, so a prior for it asks for none.
        return super()._finds_periods() if self.beta_prior is None else arguments.is_auto(self.sp)

    def given_beta(self, beta: float) -> Self:
        """Return a fitted copy whose posterior and forecasts take the shocks' shape as known.

        Parameters
        ----------
        beta : float
            The shape, from -0.95 to 1. The shocks are normal at 0 and Laplace at 1.
        """
        shock = ExpPower(beta)
        domain = ExpPower.shapes["beta"]
        shock._check()
        if beta is None or beta < domain.low:
            raise ValueError(f"beta must be a number from {domain.low} to 1, not {beta!r}.")
        posteriors = self._posteriors()
        fitted_series = dict(self._panel.fitted_series)
        for key, posterior in posteriors.items():
            if not isinstance(posterior, LedolterPosterior):
                raise ValueError(
                    "given_beta needs exponential power, normal or Laplace shocks, with no seasons "
                    "or GARCH. Fit again with innovations=ExpPower(beta=...)."
                )
            series = replace(fitted_series[key], fitted=posterior.given(float(beta)))
            fitted_series[key] = series.moved_to(series.known)
        twin = copy(self)
        twin.innovations, twin.beta_prior = shock, None
        return twin._adopt(replace(self._panel, fitted_series=fitted_series))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"order": (0, 1, 1), "innovations": "t", "mode": "median"}]
