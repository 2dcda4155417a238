"""`SEPARForecaster`: an autoregression with skew exponential power shocks."""

from functools import partial
from typing import Any

from skng._core.estimation.separ import fit_separ, fit_separ_by_aic
from skng._core.fitted import Recipe
from skng._core.spec import Spec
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
        "moments" is Yule-Walker, then the shocks that match the residuals' first four moments.
        That estimate is also a start for conditional maximum likelihood. Under "bayes", forecasts
        also carry the parameters' uncertainty.
    mode : {"mean", "median"}, default="mean"
        What `predict` returns.
    sp : float, list of float or "auto", optional
        Seasonal periods in rows, such as 12, 365.25 or [24, 168]. "auto" finds them.
    trend : {None, "linear"}, default=None
        A trend in the level. With d = 1 it is a drift; without one the shocks then have mean 0.
    x_lags : int, default=0
        How many past values of each column of `X` also move the level.
    effective_draws : int, default=200
        Under "bayes", how many independent draws the posterior sample must be worth.
    censoring : str, optional
        The name of a column of `X` that is 1 or True where the truth is at least y, -1 where it is
        at most y, and 0 elsewhere. The `X` of a forecast needn't have it.
    random_state : int or NumPy generator, optional
        Seeds paths and totals. Totals repeat even with None.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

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

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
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
        spec = Spec(Normal(), order, SEP(), linear=True, **self._shared_spec(covariates))
        fit = fit_separ_by_aic if choose else fit_separ
        if method == "bayes":
            return self._sampled(partial(fit, spec, "mle"))
        return partial(fit, spec, method)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"order": 0, "d": 1, "method": "moments", "mode": "median"}]
