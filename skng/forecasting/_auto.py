"""`AutoNonGaussianForecaster`: tries a list of models and blends the best few."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skng._core.fitted import Recipe
from skng._core.selection.ensemble import Ensemble
from skng._core.selection.selector import Selector
from skng._core.spec import Spec
from skng._core.support import SUPPORTS
from skng._data import internals
from skng._data.formats import Format
from skng._data.horizon import MAX_STEPS
from skng._data.panel import Key, Panel
from skng._data.series import FittedSeries
from skng.families import SEP
from skng.families._registry import as_marginal
from skng.forecasting import _arguments as arguments
from skng.forecasting._arma import NonGaussianARMAForecaster
from skng.forecasting._base import Forecaster
from skng.forecasting._js import JSForecaster
from skng.forecasting._periods import recipe_of
from skng.forecasting._separ import SEPARForecaster

_MOST_STEPS_SCORED = 6


class AutoNonGaussianForecaster(Forecaster):
    """Chooses the marginal, the order and the shocks for you, and blends the best models.

    It reads the series' support, fits about 25 models that keep to it, and ranks them by the
    pinball loss of their forecasts within the training data. Up to five are blended into one
    predictive distribution. A very short, constant or nearly empty series gets the simplest sound
    model.

    Parameters
    ----------
    sp : float, list of float or "auto", optional
        Seasonal periods in rows, such as 12, 365.25 or [24, 168]. "auto" finds them.
    mode : {"mean", "median"}, default="mean"
        What `predict` returns.
    support : str, default="auto"
        "real", "positive", "nonnegative", "unit" or "count". By default the data decide.
    x_lags : int, default=0
        How many past values of each column of `X` also move the level.
    random_state : int or NumPy generator, optional
        Seeds paths, totals and GARCH forecasts. The last two repeat even with None.
    candidates : list of forecasters, optional
        Your own `JSForecaster`, `NonGaussianARMAForecaster` and `SEPARForecaster` objects, in place
        of the default list. One with no `sp` takes this forecaster's, and all take its `x_lags`.
    horizon : int or list of int, default=6
        The steps ahead on which models are ranked. A number stands for all steps up to it.
    on_error : {"raise", "skip"}, default="raise"
        Whether a bad series stops a panel, or is left out and listed in `failures_`.

    Attributes
    ----------
    leaderboard_ : pd.DataFrame
        The candidates, best first: their loss over the best one's, whether they are in the blend,
        and why any failed.
    best_forecaster_ : forecaster
        The best single model, fitted. On a panel, a Series of them by label.

    References
    ----------
    Lichtendahl, K. C., Grushka-Cockayne, Y. and Winkler, R. L. (2013). Is it better to average
    probabilities or quantiles? *Management Science* 59, 1594-1611.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import AutoNonGaussianForecaster
    >>> forecaster = AutoNonGaussianForecaster().fit(load_lynx())
    >>> forecaster.get_fitted_params()["selected_support"]
    'positive'
    >>> forecaster.predict_interval(fh=[1, 2, 3]).shape
    (3, 2)
    """

    def __init__(
        self,
        sp: Any = None,
        *,
        mode: str = "mean",
        support: str = "auto",
        x_lags: int = 0,
        random_state: Any = None,
        candidates: list[Forecaster] | None = None,
        horizon: int | list[int] = 6,
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.mode = mode
        self.support = support
        self.x_lags = x_lags
        self.random_state = random_state
        self.candidates = candidates
        self.horizon = horizon
        self.on_error = on_error
        super().__init__()

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        support = arguments.one_of("support", self.support, ("auto", *SUPPORTS))
        shared = Spec(None, (0, 0, 0), support=support, **self._shared_spec(covariates))
        if self.candidates is None:
            return Selector(shared, self._steps())
        named = [
            (" ".join(repr(c).split()), recipe_of(c, covariates)) for c in self._own_candidates()
        ]
        return Selector(shared, self._steps(), tuple(named))

    def _steps(self) -> tuple[int, ...]:
        """Return the offsets to score, thinned if there are many."""
        is_number = isinstance(self.horizon, Integral)
        given = [
            arguments.whole_number("horizon", h, 1, MAX_STEPS)
            for h in np.ravel(self.horizon).tolist()
        ]
        if not given:
            raise ValueError("horizon is empty. Pass a number of steps, or a list of them.")
        steps = np.arange(given[0]) if is_number else np.unique(given) - 1
        kept = np.linspace(0, len(steps) - 1, _MOST_STEPS_SCORED).round().astype(int)
        return tuple(np.unique(steps[kept]).tolist())

    def _own_candidates(self) -> list[Forecaster]:
        kinds = JSForecaster | NonGaussianARMAForecaster | SEPARForecaster
        given = self.candidates
        if not (
            isinstance(given, list | tuple) and given and all(isinstance(c, kinds) for c in given)
        ):
            raise TypeError(
                "candidates must be a list of JSForecaster, NonGaussianARMAForecaster or "
                f"SEPARForecaster objects, not {given!r}."
            )
        for candidate in given:
            if getattr(candidate, "method", None) == "bayes":
                raise ValueError("method='bayes' isn't supported in candidates. Use 'mle' there.")
            if candidate.x_lags not in (0, self.x_lags):
                raise ValueError("Candidates share one x_lags. Set it on the selector instead.")
        return [
            c.clone().set_params(sp=self.sp if c.sp is None else c.sp, x_lags=self.x_lags)
            for c in given
        ]

    # ---- what was chosen

    @property
    def leaderboard_(self) -> pd.DataFrame:
        """The candidates, best first. On a panel the index starts with the series' label."""
        self.check_is_fitted()
        boards = [_leaderboard(series) for series in self._panel.fitted_series.values()]
        if self._panel.is_single:
            return boards[0]
        labels = self._panel.label_index(self._panel.fitted_series)
        return pd.concat(boards, keys=labels, names=[*labels.names, "rank"])

    @property
    def best_forecaster_(self) -> Any:
        """The best single model, as an ordinary fitted forecaster."""
        self.check_is_fitted()
        best = [self._best_of(key) for key in self._panel.fitted_series]
        if self._panel.is_single:
            return best[0]
        return pd.Series(best, self._panel.label_index(self._panel.fitted_series), object)

    def _best_of(self, key: Key) -> Forecaster:
        series, column = self._panel.fitted_series[key], key[1]
        if self.candidates is None:
            shared = {"mode": self.mode, "x_lags": self.x_lags, "random_state": self.random_state}
            forecaster = _forecaster_for(_ensemble(series).members[0].request, self.sp).set_params(
                **shared
            )
        else:
            forecaster = self._own_candidates()[_ensemble(series).entries[0].number]
        own: dict[Key, FittedSeries] = {
            ((), column): replace(series, fitted=_ensemble(series).members[0])
        }
        form = self._format if self._format.mtype == "pd.Series" else Format("pd.DataFrame")
        internals.store_horizon(forecaster, internals.stored_horizon(self))
        return forecaster._adopt(Panel((), (column,), self._panel.covariates, own), form)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        pair = [JSForecaster("normal", (1, 0)), JSForecaster("normal", (0, 1, 0))]
        return [{"candidates": pair}, {"candidates": pair[:1], "horizon": 2, "mode": "median"}]


def _ensemble(series: FittedSeries) -> Ensemble:
    assert isinstance(series.fitted, Ensemble)
    return series.fitted


def _leaderboard(series: FittedSeries) -> pd.DataFrame:
    entries = _ensemble(series).entries
    rows = [(e.name, e.loss, e.n_params, e.used, e.error or None) for e in entries]
    ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
    return pd.DataFrame(rows, ranks, ["model", "loss", "n_params", "used", "error"])


def _forecaster_for(spec: Spec, sp: Any) -> Forecaster:
    """Return the unfitted forecaster that asks for a default candidate."""
    (p, d, q), marginal = spec.order, spec.marginal
    options: dict[str, Any] = {
        "sp": sp if spec.periods else None,
        "trend": "linear" if spec.trend else None,
    }
    if spec.linear and isinstance(spec.shock, SEP):
        return SEPARForecaster(p, d, **options)
    options |= {"innovations": spec.shock.name, "volatility": spec.volatility}
    if spec.linear:
        return NonGaussianARMAForecaster((p, d, q), **options)
    name = "auto" if marginal is None else marginal.name
    named = marginal is None or marginal == as_marginal(name)
    return JSForecaster(name if named else marginal, (p, d, q), support=spec.support, **options)
