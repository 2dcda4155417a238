"""`PeriodicRegressionForecaster`: a regression for each step ahead and each phase of the cycle."""

from functools import partial
from typing import Any

from skng._core.completed import fit_completed
from skng._core.fitted import Recipe
from skng._core.periodic.model import PeriodicRecipe
from skng._core.structural.fit import Structural
from skng._core.support import SUPPORTS
from skng._data.holidays import read_holidays
from skng._data.horizon import MAX_STEPS
from skng.forecasting import _arguments as arguments
from skng.forecasting._base import Forecaster


class PeriodicRegressionForecaster(Forecaster):
    """Direct forecasts of hourly and daily series, such as prices, load, traffic and air quality.

    Each step ahead and each phase of the shortest cycle has a ridge regression on recent values,
    on the same time of earlier days and weeks, and on covariates. It is shrunk towards the
    regressions of the neighbouring phases. The intervals come from errors on rows that the
    regressions hadn't seen, and their width follows the recent errors.

    Parameters
    ----------
    sp : "auto", float, list of float or None, default="auto"
        Seasonal periods in rows, such as [24, 168] or [7, 365.25]. "auto" finds them.
    horizon : int, optional
        Each step up to this one, or up to 48, has regressions of its own, and later steps share
        theirs with their neighbours. By default it is the shortest period.
        Any step can be forecast.
    support : {"auto", "real", "positive", "nonnegative", "unit", "count"}, default="auto"
        The values that the series can take.
    mode : {"mean", "median"}, default="mean"
        What `predict` returns.
    x_lags : int, default=0
        How many past values of each column of `X` also have an effect. These effects are shrunk
        towards a smooth decay.
    holidays : list of dates or container, optional
        Past and future holidays, or any object that answers ``date in holidays``.
    bounds : (lower, upper), optional
        Each is a number, None, or the name of a column of `X`. Forecasts keep within them, and a
        bound has a probability of its own if the data sit on it.
    censoring : str, optional
        The name of a column of `X` that is 1 or True where the truth is at least y, -1 where it is
        at most y, and 0 elsewhere. The `X` of a forecast needn't have it.
    random_state : int or NumPy generator, optional
        Seeds paths and totals. Totals repeat even with None.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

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

    _has_atoms = False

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
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        arguments.seed(self.random_state)
        horizon = self.horizon
        recipe = PeriodicRecipe(
            arguments.periods(self.sp),
            None if horizon is None else arguments.whole_number("horizon", horizon, 1, MAX_STEPS),
            arguments.one_of("support", self.support, ("auto", *SUPPORTS)),
            covariates,
            int(self.x_lags),
            read_holidays(self.holidays),
        )
        return partial(
            fit_completed,
            recipe,
            Structural(recipe.periods, recipe.support, covariates, recipe.lags, recipe.holidays),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"sp": 2, "horizon": 2, "support": "real", "mode": "median"}]
