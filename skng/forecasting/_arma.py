"""`NonGaussianARMAForecaster`: a linear ARIMA whose shocks aren't normal."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

from skng._core.estimation.bayes.ledolter import LedolterPosterior, is_ledolters
from skng._core.estimation.bayes.priors import prior_masses
from skng._core.estimation.mle import fit_mle
from skng._core.fitted import Recipe
from skng._core.spec import Spec
from skng.families import ExpPower, Normal
from skng.families._registry import as_shock
from skng.forecasting import _arguments as arguments
from skng.forecasting._papers import ParametricForecaster


class NonGaussianARMAForecaster(ParametricForecaster):
    """A linear ARIMA model with skewed, positive or heavy-tailed shocks.

    The forecast h steps ahead has the distribution of the weighted sum of h shocks, skewness and
    kurtosis included.

    Parameters
    ----------
    order : tuple of int, default=(1, 0, 0)
        (p, q) or (p, d, q).
    innovations : str or family, default="gamma"
        "normal", "gamma", "lognormal", "exppower", "laplace", "sep", "t", "skewt", or an object
        from `skng.families`. The shocks' location is the model's intercept. Li & McLeod's own
        model fixes it: ``Gamma(loc=0)``.
    method : {"mle", "bayes"}, default="mle"
        Conditional maximum likelihood, or the posterior, whose forecasts also carry the
        parameters' uncertainty. With "exppower" shocks it is Ledolter's.
    mode : {"mean", "median"}, default="mean"
        What `predict` returns.
    sp : float, list of float or "auto", optional
        Seasonal periods in rows, such as 12, 365.25 or [24, 168]. "auto" finds them.
    trend : {None, "linear"}, default=None
        A trend in the level. With d = 1 it is a drift; without one the shocks then have mean 0.
    x_lags : int, default=0
        How many past values of each column of `X` also move the level.
    volatility : {None, "garch", "gjr"}, default=None
        GARCH(1,1) in the shocks. Under "gjr" the variance answers differently to falls and rises.
    beta_prior : frozen scipy distribution or function, optional
        Under "bayes", the prior density of the exponential power's shape β, up to a constant.
        By default it is flat from -0.95 to 1.
    effective_draws : int, default=1000
        Under "bayes", how many independent draws the posterior sample must be worth.
    censoring : str, optional
        The name of a column of `X` that is 1 or True where the truth is at least y, -1 where it is
        at most y, and 0 elsewhere. The `X` of a forecast needn't have it.
    random_state : int or NumPy generator, optional
        Seeds paths, totals, GARCH forecasts and the posterior. All but paths repeat even with None.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

    Attributes
    ----------
    posterior_ : pd.DataFrame
        Under "bayes", equally weighted draws of the parameters.
    effective_draws_ : float
        Under "bayes", how many independent draws the sample is worth.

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
        order: tuple[int, ...] = (1, 0, 0),
        innovations: Any = "gamma",
        *,
        method: str = "mle",
        mode: str = "mean",
        sp: Any = None,
        trend: str | None = None,
        x_lags: int = 0,
        volatility: str | None = None,
        beta_prior: Any = None,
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
        self.trend = trend
        self.x_lags = x_lags
        self.volatility = volatility
        self.beta_prior = beta_prior
        self.effective_draws = effective_draws
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _spec(self, covariates: tuple[str, ...]) -> Spec:
        order, shock = arguments.arima_order(self.order), as_shock(self.innovations)
        return Spec(Normal(), order, shock, linear=True, **self._shared_spec(covariates))

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        spec = self._spec(covariates)
        if arguments.one_of("method", self.method, ("mle", "bayes")) == "mle":
            if self.beta_prior is not None:
                raise ValueError("beta_prior needs method='bayes'. Pass that too, or drop it.")
            if isinstance(spec.shock, Normal):  # users compare this with least squares, by digit
                return partial(fit_mle, spec, tolerance=1e-8)
            return partial(fit_mle, spec)
        if self.beta_prior is not None and not is_ledolters(spec):
            raise ValueError(
                "beta_prior isn't supported with seasons, GARCH, a fixed loc or scale, or shocks "
                "other than 'exppower'. Drop it."
            )
        prior = prior_masses(self.beta_prior, spec.shock) if is_ledolters(spec) else None
        return self._sampled(partial(fit_mle, spec), prior)

    def given_beta(self, beta: float) -> Self:
        """Return a fitted copy whose posterior and forecasts take the shocks' shape as known.

        Parameters
        ----------
        beta : float
            From -0.95 to 1. 0 gives normal shocks, and 1 Laplace ones.
        """
        shock, domain = ExpPower(beta), ExpPower.shapes["beta"]
        shock._check()
        if beta is None or beta < domain.low:
            raise ValueError(f"beta must be a number from {domain.low} to 1, not {beta!r}.")
        posteriors, fitted_series = self._posteriors(), dict(self._panel.fitted_series)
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
