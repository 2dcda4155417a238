"""`SEPARForecaster`: an autoregression with skew exponential power shocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from skng._engine.fitted import Fitted
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.estimation.separ import TemperedSEP, as_separ, fit_by_aic, from_tempered
from skng._models.arma.fit import ArmaFit
from skng._models.arma.model import Arma, Finish
from skng._models.arma.search import Freedom
from skng._models.arma.spec import Spec
from skng.families import SEP, Normal
from skng.forecasting import _arguments as arguments
from skng.forecasting._arguments import MAX_ORDER, documented
from skng.forecasting._papers import ParametricForecaster


@documented
class SEPARForecaster(ParametricForecaster):
    """An AR(p) model whose shocks have the skew exponential power distribution.

    The shocks' power α sets their tails (2 is normal, 1 Laplace) and ε their skew (positive is to
    the left). `summary` tests α = 2 and ε = 0.

    Wild values, such as a slipped decimal point, are treated as missing if the order is chosen or
    `method` is "auto". `summary` and `outliers` list them.

    Parameters
    ----------
    order : int, "auto" or "aic", default="auto"
        The number of lags. "auto" chooses it, together with whatever else is left at its default.
        "aic" chooses only the number of lags, up to 10.
    d : int, default="default"
        How many times to difference: 0, 1 or 2. By default it is chosen with ``order="auto"``, and
        is otherwise 0.
    method : {"auto", "mle", "moments", "bayes"}, default="auto"
        "auto" and "mle" both estimate by maximum likelihood. "auto" widens the forecasts for the
        errors in the estimates, and with a chosen order averages over the best few models. "mle"
        takes one model's estimates as exact. "bayes" samples the posterior. "moments" takes the
        Yule-Walker coefficients, and matches the shocks to the first four moments of the residuals.
    %(mode)s
    %(arma_sp)s
    %(seasonal_order)s
        Q must be 0.
    %(trend)s
    %(x_lags)s
    %(fixed)s
    effective_draws : int, default=200
        With ``method="bayes"``, the effective sample size that the posterior sample should reach.
    %(censoring)s
    %(random_state)s
    %(on_error)s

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
        order: int | str = "auto",
        d: int | str = "default",
        *,
        method: str = "auto",
        mode: str = "mean",
        sp: Any = "default",
        seasonal_order: Any = None,
        trend: str | None = "default",
        x_lags: int = 0,
        fixed: Any = None,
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
        self.seasonal_order = seasonal_order
        self.trend = trend
        self.x_lags = x_lags
        self.fixed = fixed
        self.effective_draws = effective_draws
        self.censoring = censoring
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _model(self) -> Arma:
        finish = self._finish(others=("moments",))
        is_open = arguments.is_default(self.d)
        p = 0
        d = 0 if is_open else arguments.whole_number("d", self.d, 0, 2)
        if not isinstance(self.order, str):
            p = arguments.whole_number("order", self.order, 0, MAX_ORDER)
        elif self.order not in ("auto", "aic"):
            raise ValueError(
                f"order={self.order!r} is unknown. Use a number of lags, 'auto' or 'aic'."
            )
        spec = Spec(Normal(), (p, d, 0), SEP(), linear=True, **self._shared_spec())
        P, _, Q = spec.seasonal or (0, 0, 0)
        by_moments = self.method == "moments"
        if Q:
            raise ValueError(
                "An autoregression has no MA lags, so Q in seasonal_order must be 0. Use "
                "NonGaussianARMAForecaster with innovations='sep'."
            )
        if P and by_moments:
            raise ValueError("method='moments' has no seasonal lags. Use method='mle', or P=0.")
        estimate: Callable[[ArmaFit], ArmaFit] = partial(
            as_separ, "moments" if by_moments else "mle"
        )
        if self.order == self.method == "auto":
            # The search round the likelihood's kinks is too slow to run for each of several models.
            spec = replace(spec, shock=TemperedSEP())
            estimate = from_tempered
        fit = fit_by_aic if self.order == "aic" else fit_mle
        free = Freedom(d=is_open, q=False, seasonal=not by_moments)
        return self._arma(spec, fit, partial(_finish_separ, estimate, finish), free)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"order": 0, "d": 1, "method": "moments", "mode": "median"}]


def _finish_separ(
    estimate: Callable[[ArmaFit], ArmaFit], finish: Finish | None, fit: ArmaFit
) -> Fitted:
    fit = estimate(fit)
    return finish(fit) if finish else fit
