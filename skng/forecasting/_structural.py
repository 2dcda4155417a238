"""`StructuralForecaster`: the posterior average over many structural models."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from skng import plotting
from skng._core.fitted import Recipe
from skng._core.structural.fit import Structural
from skng._core.support import SUPPORTS
from skng._data.holidays import read_holidays
from skng._data.panel import Panel
from skng.diagnostics._components import components_of
from skng.forecasting import _arguments as arguments
from skng.forecasting._limits import check_structural_terms
from skng.forecasting._pooling import PooledForecaster

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StructuralForecaster(PooledForecaster):
    """A level, a damped slope, seasons and covariates' effects that all evolve.

    A fixed set of state space models is filtered under several transforms, with heavy-tailed
    errors, and each is weighed by how well it has forecast. The forecast is their mixture, so its
    intervals allow for not knowing the model. Counts also get negative binomial models. No
    optimiser runs: one value is enough for a forecast, and the weights keep learning in `update`.

    Parameters
    ----------
    sp : "auto", float, list of float or None, default="auto"
        Seasonal periods in rows, such as 12, 365.25 or [24, 168]. "auto" finds them for each
        series, and None means no season.
    support : str, default="auto"
        "real", "positive", "nonnegative", "unit" or "count". Under "auto" the data decide.
    mode : {"mean", "median"}, default="mean"
        What `predict` returns.
    x_lags : int, default=0
        How many past values of each column of `X` also move the level. Their effects are shrunk
        towards a smooth decay.
    holidays : list of dates or container, optional
        Past and future holidays, or any object that answers ``date in holidays``.
    bounds : (lower, upper), optional
        Each is a number, None, or the name of a column of `X`. Forecasts keep within them, and a
        bound has a probability of its own if the data sit on it.
    censoring : str, optional
        The name of a column of `X` that is 1 or True where the truth is at least y, -1 where it is
        at most y, and 0 elsewhere. The `X` of a forecast needn't have it.
    pool : bool or name of an index level, default=False
        True learns a prior from the whole panel, which each series then updates: the seasonal
        shape, the covariates' effects and which models suit. A level's name learns one for each
        of its groups. `pretrain` learns the same from another panel.
    random_state : int or NumPy generator, optional
        Seeds paths and totals. Fitting and all other forecasts use no random numbers.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

    References
    ----------
    Harvey, A. C. (1989). *Forecasting, Structural Time Series Models and the Kalman Filter*.
    Cambridge University Press.

    West, M. and Harrison, J. (1997). *Bayesian Forecasting and Dynamic Models*, 2nd edition.
    Springer. Chapter 12 treats mixtures over a fixed set of models.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import StructuralForecaster
    >>> forecaster = StructuralForecaster().fit(load_airline())
    >>> forecaster.get_fitted_params()["selected_periods"]
    (12.0,)
    >>> forecaster.predict(fh=[1, 7]).round(-1).tolist()
    [450.0, 670.0]
    >>> forecaster.components().columns.tolist()
    ['level', 'season.12', 'remainder']
    """

    def __init__(
        self,
        sp: Any = "auto",
        *,
        support: str = "auto",
        mode: str = "mean",
        x_lags: int = 0,
        holidays: Any = None,
        bounds: Any = None,
        censoring: Any = None,
        pool: Any = False,
        random_state: Any = None,
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.support = support
        self.mode = mode
        self.x_lags = x_lags
        self.holidays = holidays
        self.bounds = bounds
        self.censoring = censoring
        self.pool = pool
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        arguments.seed(self.random_state)
        support = arguments.one_of("support", self.support, ("auto", *SUPPORTS))
        lags, holidays = int(self.x_lags), read_holidays(self.holidays)
        check_structural_terms(covariates, lags)
        return Structural(
            arguments.periods(self.sp), support, covariates, lags, holidays, self._prior
        )

    def _new_panel(self, y: Any, X: Any) -> Panel:
        panel, has_prior = super()._new_panel(y, X), hasattr(self, "priors_")
        keeps_all = has_prior or (self.pool is not False and not panel.is_single)
        return replace(panel, covariates=replace(panel.covariates, keeps_all=keeps_all))

    def components(self, series: Any = None) -> pd.DataFrame:
        """Split the history into its level, its seasons and its covariates' effects.

        Each row's parts are estimated from the data on both sides of it.

        Parameters
        ----------
        series : label, optional
            One series of a panel. Without it, a panel's series are stacked under their labels.

        Returns
        -------
        pd.DataFrame
            The columns "level", "season.<period>", "x.<covariate>", "calendar" and "remainder",
            which are in y's units and add up to y. It has the last 20,000 rows of a longer
            history.
        """
        self.check_is_fitted()
        if series is not None or self._panel.is_single:
            return components_of(self._series(series))
        every = self._panel.fitted_series
        labels = self._panel.label_index(every)
        table = pd.concat(map(components_of, every.values()), keys=labels, names=labels.names)
        # A series that lacks one of the panel's seasons has none of that part.
        parts = table.drop(columns="remainder").fillna(0.0)
        return parts.assign(remainder=table["remainder"].to_numpy())

    def plot_components(self, series: Any = None) -> "Figure":
        """Draw the data with their level, and each other part of `components` below.

        Parameters
        ----------
        series : label, optional
            One series of a panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plotting.plot_components(self, series)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"sp": 3, "support": "real", "mode": "median"}]
