"""The forecasters that regress each step directly on the past, for one series or a panel."""

from typing import Any

from skng._data.panel import Panel
from skng._models.global_regression.model import GlobalRegression
from skng._models.periodic.model import Periodic
from skng.forecasting._arguments import documented
from skng.forecasting._base import Forecaster
from skng.forecasting._pooling import PooledForecaster


@documented
class PeriodicRegressionForecaster(Forecaster):
    """Direct forecasts of hourly and daily series, such as prices, load, traffic and air quality.

    There is a separate ridge regression for each step ahead and for each position in the shortest
    cycle, such as each hour of the day. Its inputs are the recent values, the values at the same
    time on earlier days and weeks, and the covariates. Its coefficients are shrunk towards those of
    the neighbouring hours. The intervals come from out-of-sample errors, and they widen when the
    recent errors have been large.

    Parameters
    ----------
    %(sp)s
    horizon : int, optional
        The number of steps ahead whose regressions are estimated by `fit`. By default it is the
        shortest seasonal period. Those of later steps are estimated when they are first forecast.
    %(support)s
    %(mode)s
    %(x_lags)s
        Their effects are shrunk towards a curve that decays smoothly with the lag.
    %(holidays)s
    %(bounds)s
    %(censoring)s
    %(past_covariates)s
    %(signs)s
    %(random_state)s
    %(on_error)s

    References
    ----------
    Lago, J., Marcjasz, G., De Schutter, B. and Weron, R. (2021). Forecasting day-ahead electricity
    prices: a review of state-of-the-art algorithms, best practices and an open-access benchmark.
    Applied Energy 293, 116983.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skng import PeriodicRegressionForecaster
    >>> hours = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    >>> noise = np.random.default_rng(0).normal(size=len(hours))
    >>> y = pd.Series(50 + 30 * (hours.hour == 8) + noise, hours)
    >>> PeriodicRegressionForecaster().fit(y).predict([8, 9, 10]).round(-1).tolist()
    [50.0, 80.0, 50.0]
    """

    _has_atoms, _finds_ceilings = False, True

    def __init__(
        self,
        sp: Any = "auto",
        *,
        horizon: int | None = None,
        support: str = "auto",
        mode: str = "mean",
        x_lags: int = 0,
        holidays: Any = None,
        bounds: Any = None,
        censoring: Any = None,
        past_covariates: Any = None,
        signs: Any = None,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.horizon = horizon
        self.support = support
        self.mode = mode
        self.x_lags = x_lags
        self.holidays = holidays
        self.bounds = bounds
        self.censoring = censoring
        self.past_covariates = past_covariates
        self.signs = signs
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _model(self) -> Periodic:
        return Periodic(self._task())

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"sp": 2, "horizon": 2, "support": "real", "mode": "median"}]


# ---- `GlobalRegressionForecaster`: one regression for all the series of a panel and all the steps


@documented
class GlobalRegressionForecaster(PooledForecaster):
    """Learns from a whole panel at once: promotions, weather, holidays and shared shocks.

    Each value is measured from its series' recent level, in units of its recent spread, so series
    of any size share one model. A linear regression carries on levels, trends and cycles, and
    boosted trees add whatever is curved or depends on other things. The features are the values at
    the same point of earlier cycles, recent levels and spreads, the calendar, the days around
    holidays, the covariates, static attributes, and the other series' latest moves. The spread and
    the shape of the forecast come from errors on dates that were held out. It also works on one
    long series, and it forecasts a new series from a few rows, or from its attributes alone.

    Parameters
    ----------
    %(sp)s
    regressor : scikit-learn regressor, optional
        What learns the errors of the linear part. By default it is histogram gradient boosting.
        With `signs`, it must have scikit-learn's `monotonic_cst` argument.
    horizon : int or list of int, optional
        The number of steps ahead that matter most. By default it is the `fh` given to `fit`, or
        else one short seasonal cycle or 12 steps. You can still forecast any other step.
    %(support)s
    %(mode)s
    %(bounds)s
    %(censoring)s
    %(holidays)s
    %(past_covariates)s
    %(signs)s
    %(random_state)s
    %(on_error)s

    References
    ----------
    Montero-Manso, P. and Hyndman, R. J. (2021). Principles and algorithms for forecasting groups of
    time series: locality and globality. *International Journal of Forecasting* 37, 1632-1653.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skng import GlobalRegressionForecaster
    >>> days, rng = pd.date_range("2024-01-01", periods=140), np.random.default_rng(0)
    >>> week = np.where(days.dayofweek >= 5, 200, 100)[:, None]
    >>> y = pd.DataFrame(week * rng.lognormal(0, 0.05, (140, 10)), days)
    >>> forecast = GlobalRegressionForecaster().fit(y).predict([5, 6])
    >>> forecast.mean(axis=1).round(-1).tolist()  # a Friday and a Saturday
    [100.0, 200.0]
    """

    _has_atoms = False
    pool, x_lags = True, 0

    def __init__(
        self,
        sp: Any = "auto",
        *,
        regressor: Any = None,
        horizon: int | list[int] | None = None,
        support: str = "auto",
        mode: str = "mean",
        bounds: Any = None,
        censoring: Any = None,
        holidays: Any = None,
        past_covariates: Any = None,
        signs: Any = None,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.regressor = regressor
        self.horizon = horizon
        self.support = support
        self.mode = mode
        self.bounds = bounds
        self.censoring = censoring
        self.holidays = holidays
        self.past_covariates = past_covariates
        self.signs = signs
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _model(self) -> GlobalRegression:
        if (regressor := self.regressor) is not None:
            if not all(hasattr(regressor, name) for name in ("fit", "predict", "get_params")):
                raise TypeError(f"regressor must be a scikit-learn regressor, not {regressor!r}.")
            if self.signs and "monotonic_cst" not in regressor.get_params():
                raise ValueError(
                    f"signs needs a regressor with the argument monotonic_cst, which "
                    f"{type(regressor).__name__} lacks. Use the default one, or drop signs."
                )
        return GlobalRegression.named(self._task(), regressor)

    def _sees_panel(self, panel: Panel) -> bool:
        return True

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        from sklearn.linear_model import Ridge

        return [
            {"horizon": 2},
            {"sp": 2, "regressor": Ridge(), "support": "real", "mode": "median"},
        ]
