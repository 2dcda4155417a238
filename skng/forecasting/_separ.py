"""`SEPARForecaster`: an autoregression with skew exponential power shocks."""

from functools import partial
from typing import Any

from skng._models.arma.estimation.separ import fit_separ, fit_separ_by_aic
from skng._models.arma.model import Arma
from skng._models.arma.spec import Spec
from skng.families import SEP, Normal
from skng.forecasting import _arguments as arguments
from skng.forecasting._limits import MAX_ORDER
from skng.forecasting._papers import ParametricForecaster


class SEPARForecaster(ParametricForecaster):
    """An AR(p) model whose shocks have the skew exponential power distribution.

    The shocks' power α sets their tails (2 is normal, 1 Laplace) and ε their skew (positive is to
    the left). `summary` tests α = 2 and ε = 0.

    Parameters
    ----------
    order : int or "aic", default=1
        The number of lags. "aic" compares orders up to 10, all on the same observations.
    d : int, default=0
        How many times to difference: 0, 1 or 2.
    method : {"mle", "moments", "bayes"}, default="mle"
        How the model is estimated. "mle" is conditional maximum likelihood. "moments" takes the
        Yule-Walker coefficients, and matches the shocks to the first four moments of the residuals.
        "bayes" samples the posterior, so that the forecasts also allow for uncertainty in the
        parameters.
    mode : {"mean", "median"}, default="mean"
        Whether `predict` returns the mean or the median of the forecast distribution.
    sp : float, list of float or "auto", optional
        The lengths of the seasonal cycles in rows, such as 12, 365.25 or [24, 168]. With "auto"
        they are found from the dates and the data. By default there is no seasonality.
    trend : {None, "linear"}, default=None
        Whether the level has a linear trend. With one difference the trend becomes a drift, and a
        differenced model without it has no drift.
    x_lags : int, default=0
        The number of past values of each column of `X` that also affect the level of y.
    effective_draws : int, default=200
        With ``method="bayes"``, the effective sample size that the posterior sample should reach.
    censoring : str, optional
        The name of a column of `X` that marks censored rows, such as sales on a day when stock ran
        out. It is 1 or True where the true value is at least y, -1 where it is at most y, and 0
        elsewhere. You can leave it out of the `X` that you pass for a forecast.
    random_state : int or NumPy generator, optional
        The seed for sample paths and totals. With None, paths differ from call to call, but totals
        still repeat.
    on_error : {"raise", "skip"}, default="raise"
        What to do when one series of a panel cannot be fitted or forecast. "raise" stops with an
        error, and "skip" leaves the series out with a warning. Failed fits are listed in
        `failures_`.

    References
    ----------
    Bondon, P. and Song, L. AR processes with non-Gaussian asymmetric innovations.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime.datasets import load_lynx
    >>> from skng import SEPARForecaster
    >>> params = SEPARForecaster(2).fit(np.log10(load_lynx())).get_fitted_params()["params"]
    >>> bool(params["shock.eps"] > 0)  # the shocks lean to the left
    True
    """

    def __init__(
        self,
        order: int | str = 1,
        d: int = 0,
        *,
        method: str = "mle",
        mode: str = "mean",
        sp: Any = None,
        trend: str | None = None,
        x_lags: int = 0,
        effective_draws: int = 200,
        censoring: Any = None,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.order = order
        self.d = d
        self.method = method
        self.mode = mode
        self.sp = sp
        self.trend = trend
        self.x_lags = x_lags
        self.effective_draws = effective_draws
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _model(self) -> Arma:
        method = arguments.one_of("method", self.method, ("mle", "moments", "bayes"))
        if choose := isinstance(self.order, str):
            if self.order != "aic":
                raise ValueError(
                    f"order={self.order!r} is unknown. Use a number of lags, or 'aic'."
                )
            p = 0
        else:
            p = arguments.whole_number("order", self.order, 0, MAX_ORDER)
        order = p, arguments.whole_number("d", self.d, 0, 2), 0
        spec = Spec(Normal(), order, SEP(), linear=True, **self._shared_spec())
        fit = fit_separ_by_aic if choose else fit_separ
        if method == "bayes":
            return self._arma(spec, self._sampled(partial(fit, "mle")))
        return self._arma(spec, partial(fit, method))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"order": 0, "d": 1, "method": "moments", "mode": "median"}]
