"""`StructuralForecaster`: the posterior average over many structural models."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from skng import plotting
from skng._data.panel import Panel
from skng._engine.covariates import Covariates
from skng._models.structural.model import Structural
from skng.diagnostics._inputs import components_of
from skng.forecasting._arguments import check_structural_terms, documented
from skng.forecasting._pooling import PooledForecaster

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@documented
class StructuralForecaster(PooledForecaster):
    """Forecasts from a level, a damped trend, seasons and covariates, all of which may change.

    A short series can't tell us which state space model is right, so this forecaster averages over
    hundreds of them. They differ in how fast each component changes and in how y is transformed,
    and each is weighted by how well it has forecast so far. The intervals therefore allow for
    uncertainty about the model. The errors are heavy-tailed, and counts also get negative binomial
    models. Since nothing is optimised, a single value is enough for a forecast, and `update` keeps
    adjusting the weights.

    Parameters
    ----------
    %(sp)s
    %(support)s
    %(mode)s
    %(x_lags)s
        Their effects are shrunk towards a curve that decays smoothly with the lag.
    %(holidays)s
    %(bounds)s
    %(censoring)s
    pool : bool or name of an index level, default=False
        Whether the series of a panel learn from each other, which helps most when they are short.
        With True, the seasonal shape, the effects of the covariates and the weights of the models
        are first estimated from the whole panel, and each series takes that as its prior. With the
        name of an index level, this is done within each of its groups. To learn the prior from
        another panel, call `pretrain`.
    %(signs)s
    %(random_state)s
    %(on_error)s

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
        signs: Any = None,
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
        self.signs = signs
        self.random_state = random_state
        self.on_error = on_error
        super().__init__()

    def _model(self) -> Structural:
        return Structural(self._task())

    def _count_terms(self, covariates: Covariates) -> None:
        check_structural_terms(covariates)

    def _new_panel(self, y: Any, X: Any) -> Panel:
        panel = super()._new_panel(y, X)
        has_prior = hasattr(self, "priors_")
        keeps_all = has_prior or (self.pool is not False and not panel.is_single)
        return replace(panel, covariates=replace(panel.covariates, keeps_all=keeps_all))

    def components(self, series: Any = None) -> pd.DataFrame:
        """Split the history into its level, its seasons and its covariates' effects.

        Each row's parts are estimated from the data on both sides of it.

        Parameters
        ----------
        series : label, optional
            The label of one series of a panel. By default all the series are stacked under their
            labels.

        Returns
        -------
        pd.DataFrame
            The columns are "level", "season.<period>", "x.<covariate>", "calendar" and "remainder".
            They are in the units of y, and add up to y. Only the last 20,000 rows of a longer
            history are included.
        """
        self.check_is_fitted()
        if series is not None or self._panel.is_single:
            return components_of(self._series(series))
        fitted_series = self._panel.fitted_series
        labels = self._panel.label_index(fitted_series)
        table = pd.concat(
            map(components_of, fitted_series.values()), keys=labels, names=labels.names
        )
        # A series that lacks one of the panel's seasons has none of that part.
        parts = table.drop(columns="remainder").fillna(0.0)
        return parts.assign(remainder=table["remainder"].to_numpy())

    def plot_components(self, series: Any = None) -> "Figure":
        """Draw the data with their level, and each other part of `components` below.

        Parameters
        ----------
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plotting.plot_components(self, series)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"sp": 3, "support": "real", "mode": "median"}]
