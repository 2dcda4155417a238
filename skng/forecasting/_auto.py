"""`AutoNonGaussianForecaster`: a mixture of models, weighted by how they forecast unseen rows."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skng._data import internals
from skng._data.inputs import Format
from skng._data.intake import Intake
from skng._data.panel import FittedSeries, Key, Panel
from skng._engine.covariates import Covariates
from skng._engine.fitted import find
from skng._engine.model import Model
from skng._models.ensemble.fit import EnsembleFit, Selection
from skng._models.ensemble.model import Ensemble, Member
from skng._models.kinds import MEMBERS
from skng._models.shared.task import Task, as_sp
from skng._models.wrappers.bounded import BoundedFit
from skng.forecasting import _arguments as arguments
from skng.forecasting._adapter import AdapterFit, SktimeAdapter
from skng.forecasting._arguments import check_structural_terms, documented
from skng.forecasting._arma import NonGaussianARMAForecaster
from skng.forecasting._base import Forecaster
from skng.forecasting._js import JSForecaster
from skng.forecasting._pipeline import SeasonalPipeline
from skng.forecasting._pooling import PooledForecaster
from skng.forecasting._regressions import GlobalRegressionForecaster, PeriodicRegressionForecaster
from skng.forecasting._separ import SEPARForecaster
from skng.forecasting._structural import StructuralForecaster

_BY_NAME = {
    cls.__name__: cls
    for cls in (
        GlobalRegressionForecaster,
        JSForecaster,
        NonGaussianARMAForecaster,
        PeriodicRegressionForecaster,
        SEPARForecaster,
        StructuralForecaster,
    )
}

#: The arguments that the best model's own forecaster takes from this one, if it has them.
_HANDED_ON = {
    *("mode", "x_lags", "bounds", "censoring", "holidays"),
    *("past_covariates", "signs", "random_state"),
}
#: `update` chooses and estimates again once a history has grown by this share.
_STALE = 0.05


@documented
class AutoNonGaussianForecaster(PooledForecaster):
    """Chooses models for you, and combines them by how well they forecast held-out data.

    Every series is given the model of `StructuralForecaster`. If the series is long enough,
    `PeriodicRegressionForecaster`, `GlobalRegressionForecaster` and a few ARMA models with
    non-normal distributions are tried too, and so is the series' own climatology. A total that
    starts again with the calendar is forecast from what each row adds. Each candidate is fitted to
    the earlier rows and scored on the later ones, and the forecast is a mixture that gives the
    better candidates more weight.

    The weights and the structural average keep adapting as `update` brings new rows. With
    ``update_params=True``, everything is chosen and estimated again once a series has grown by 5%
    since the last time, or if a series is new or its fitted rows are revised.

    Parameters
    ----------
    %(sp)s
    %(mode)s
    %(support)s
    %(x_lags)s
    %(bounds)s
    %(censoring)s
    %(holidays)s
    pool : "auto", bool or name of an index level, default="auto"
        Whether the series of a panel learn from each other. With "auto" or True, the seasonal
        shape, the effects of the covariates, the global regression and the weights of the models
        are first learnt from the whole panel, and each series starts from there. With the name of
        an index level, this is done within each of its groups. False keeps each series independent
        of the others. To learn from another panel, call `pretrain`.
    %(past_covariates)s
    %(signs)s
    %(random_state)s
    candidates : list of forecasters, optional
        The models to choose from. Each may be an skng forecaster, a `SeasonalPipeline`, an sktime
        forecaster that gives quantiles, or "auto" for the default list. An skng forecaster with no
        `sp` of its own uses the one given here.
    horizon : int or list of int, optional
        The steps ahead on which the candidates are scored. A single number means all the steps up
        to it. By default it is the `fh` given to `fit`, or else one short seasonal cycle or 12
        steps. You can still forecast any other step.
    %(on_error)s

    Attributes
    ----------
    leaderboard_ : pd.DataFrame
        A row for each candidate, with those in use first. It gives the loss on held-out rows
        relative to the best candidate's, whether the model is in the mixture, and the reason if it
        failed.
    best_forecaster_ : forecaster
        The best single model, as a fitted forecaster. For a panel it is a Series with one for each
        label.

    References
    ----------
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions. *Bayesian Analysis* 13, 917-1007.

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
        sp: Any = "auto",
        *,
        mode: str = "mean",
        support: str = "auto",
        x_lags: int = 0,
        bounds: Any = None,
        censoring: Any = None,
        holidays: Any = None,
        pool: Any = "auto",
        past_covariates: Any = None,
        signs: Any = None,
        random_state: Any = None,
        candidates: list[Any] | None = None,
        horizon: int | list[int] | None = None,
        on_error: str = "raise",
    ) -> None:
        self.sp = sp
        self.mode = mode
        self.support = support
        self.x_lags = x_lags
        self.bounds = bounds
        self.censoring = censoring
        self.holidays = holidays
        self.pool = pool
        self.past_covariates = past_covariates
        self.signs = signs
        self.random_state = random_state
        self.candidates = candidates
        self.horizon = horizon
        self.on_error = on_error
        super().__init__()

    @property
    def _finds_ceilings(self) -> bool:  # type: ignore[override]
        return self._has_own_members  # the user's own models stay as they are

    def _model(self) -> Ensemble:
        members = list(MEMBERS) if self._has_own_members else []
        for given, clone in zip(self._named, self._own_candidates(), strict=True):
            model = partial(_whatever_the_task, self._model_of(clone))
            members.append(Member(type(clone).__name__, model, label=_label(given)))
        return Ensemble(self._task(), tuple(members), self._focus())

    @property
    def _has_own_members(self) -> bool:
        return self.candidates is None or len(self._named) < len(self.candidates)

    @property
    def _named(self) -> list[Any]:
        """The user's candidates, without the word for the forecaster's own."""
        given = ["auto"] if self.candidates is None else self.candidates
        if not (isinstance(given, list | tuple) and given and all(map(_is_candidate, given))):
            raise TypeError(
                "candidates must be a list of forecasters that give quantiles, and perhaps the "
                f"word 'auto', not {given!r}."
            )
        return [candidate for candidate in given if not arguments.is_auto(candidate)]

    def _sees_panel(self, panel: Panel) -> bool:
        is_global = any(
            isinstance(candidate, GlobalRegressionForecaster) for candidate in self._named
        )
        return (self._has_own_members or is_global) and (
            self._pools(panel) or bool(self._pretrained)
        )

    def _model_of(self, candidate: Any) -> Model:
        """Run a candidate natively if it is ours, and otherwise through sktime's interface."""
        if isinstance(candidate, SeasonalPipeline) and not candidate._leading:
            engine = candidate._new_engine(candidate.steps_)
            candidate = engine if isinstance(engine, Forecaster) else candidate
        if isinstance(candidate, Forecaster):
            return candidate._inner_model()
        return SktimeAdapter(candidate, self.support, tuple(offset + 1 for offset in self._focus()))

    def _is_due(self, intake: Intake) -> bool:
        """A few new rows can't move a choice that rests on many. The weights follow them anyway."""
        for new in intake.received.values():
            selection = new.series and _selection(new.series)
            if not isinstance(selection, EnsembleFit) or new.changed < selection.fitted_until:
                return True
            if new.known - selection.fitted_until > _STALE * selection.description.nobs:
                return True
        return not intake.received

    def _count_terms(self, covariates: Covariates) -> None:
        if self._has_own_members:
            check_structural_terms(covariates)
        super()._count_terms(covariates)

    def _own_candidates(self) -> list[Any]:
        """Return clones of the user's candidates, with what they take from this forecaster."""
        clones = [candidate.clone() for candidate in self._named]
        for clone in clones:
            if not isinstance(clone, Forecaster):
                continue
            if clone.x_lags not in (0, self.x_lags) or clone.censoring not in (
                None,
                self.censoring,
            ):
                raise ValueError(
                    "All the candidates must have the same x_lags and censoring. Set them on the "
                    "AutoNonGaussianForecaster, and not on the candidates."
                )
            takes_periods = clone.sp is None or isinstance(clone.sp, str)
            shared = {"sp": self.sp if takes_periods else clone.sp, "x_lags": self.x_lags}
            if clone.horizon is None and (focus := self._focus()):
                shared["horizon"] = focus[-1] + 1
            names = shared.keys() & clone.get_params(deep=False)
            clone.set_params(**{name: shared[name] for name in names})
        return clones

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

    def _best_of(self, key: Key) -> BaseForecaster:
        series, column = self._panel.fitted_series[key], key[1]
        selection = _selection(series)
        best = selection.parts[0]
        if isinstance(best, AdapterFit):
            return deepcopy(best.forecaster)
        named = {_label(given): i for i, given in enumerate(self._named)}
        if selection.entries[0].name not in named:
            name, own_arguments = best.arguments()
            forecaster = _BY_NAME.get(name, type(self))(**own_arguments)
            if name not in _BY_NAME:  # a member that has no forecaster of its own
                best = selection.of_best()
            shared = forecaster.get_params(deep=False).keys() & _HANDED_ON
            forecaster.set_params(**{name: getattr(self, name) for name in shared})
        else:
            forecaster = self._own_candidates()[named[selection.entries[0].name]]
            if isinstance(forecaster, Forecaster) and arguments.is_auto(forecaster.sp):
                forecaster.set_params(sp=as_sp(best.report().results["selected_periods"]))
        if isinstance(series.fitted, BoundedFit):
            best = replace(series.fitted, inner=best)
        fitted_series: dict[Key, FittedSeries] = {((), column): replace(series, fitted=best)}
        state = {
            "panel": Panel((), (column,), self._panel.covariates, fitted_series),
            "format": self._format if self._format.mtype == "pd.Series" else Format("pd.DataFrame"),
            "fh": internals.stored_horizon(self),
        }
        if isinstance(forecaster, SeasonalPipeline):
            state = {"steps": forecaster.steps_, "engine": state}
        forecaster._restore_state(state)
        return forecaster

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        pair = [JSForecaster("normal", (1, 0)), JSForecaster("normal", (0, 1, 0))]
        return [{"sp": None}, {"sp": None, "candidates": pair, "horizon": 2, "mode": "median"}]


def _whatever_the_task(model: Model, task: Task) -> Model:
    return model


def _label(candidate: Any) -> str:
    return " ".join(repr(candidate).split())


def _is_candidate(given: Any) -> bool:
    if isinstance(given, BaseForecaster):
        return given.get_tag("capability:pred_int")
    return arguments.is_auto(given)


def _selection(series: FittedSeries) -> Selection:
    selection = find(series.fitted, Selection)  # type: ignore[type-abstract]
    assert selection is not None
    return selection


def _leaderboard(series: FittedSeries) -> pd.DataFrame:
    rows = [
        (e.name, e.loss, e.n_params, e.used, e.error or None) for e in _selection(series).entries
    ]
    ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
    return pd.DataFrame(rows, ranks, ["model", "loss", "n_params", "used", "error"])
