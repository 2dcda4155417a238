"""The one base class of the forecasters. It takes the arguments, and leaves the work to others."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skng._data import categories, inputs, internals
from skng._data.backends import runner_of
from skng._data.exogenous import Exogenous, as_known
from skng._data.formats import PANDAS_MTYPES, Format, Pandas, as_pandas, read
from skng._data.holidays import cloneable, read_holidays
from skng._data.horizon import MAX_STEPS, Request, Target, as_horizon, warn_if_index_was_meant
from skng._data.intake import Intake, Policy
from skng._data.panel import Panel
from skng._data.validation import Label, column_names, split
from skng._distributions.supports import SUPPORTS
from skng._engine.batch import Group
from skng._engine.covariates import Covariates
from skng._engine.model import Model, SeriesModel
from skng._engine.parallel import Runner
from skng._engine.per_series import PerSeries
from skng._models.shared.task import Task
from skng._models.wrappers.bounded import WithinBounds
from skng._models.wrappers.ceiling import UnderCeiling
from skng._numerics.types import Array
from skng._saving.schema import Saved
from skng._warning import warn
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments
from skng.forecasting import _replay as replay
from skng.forecasting import _views as views
from skng.forecasting._forecasts import ForecastMethods
from skng.forecasting._inspection import InspectionMethods
from skng.forecasting._limits import MAX_X_LAGS, check_size, check_terms
from skng.forecasting._path_pipeline import PathPipeline
from skng.forecasting._paths import PathMethods


class Forecaster(ForecastMethods, PathMethods, InspectionMethods, Saved, BaseForecaster):
    """Holds a `Panel` of fitted series. A subclass turns its arguments into a `_model`.

    The panel is replaced only once a call has succeeded, so a failure or Ctrl-C loses nothing.
    """

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "y_inner_mtype": PANDAS_MTYPES,
        "X_inner_mtype": PANDAS_MTYPES[1:],
        "capability:multivariate": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }
    _modes: tuple[str, ...] = ("mean", "median")
    #: Whether the model can give the ends of its support probabilities of their own.
    _has_atoms = True
    #: Whether the upper tail thins where the data crowd against a ceiling.
    _finds_ceilings = False
    _fitted_attributes: ClassVar[tuple[str, ...]] = ("_panel", "_format", "_fit_horizon")

    sp: Any
    mode: str
    x_lags: int
    on_error: str
    random_state: Any
    #: A forecaster that lacks these arguments has their defaults.
    bounds: Any = None
    holidays: Any = None
    horizon: Any = None
    past_covariates: Any = None
    signs: Any = None
    support: str = "auto"
    censoring: Any = None
    _panel: Panel
    _format: Format
    #: The horizon that `fit` was given, which later forecasts don't change.
    _fit_horizon: ForecastingHorizon | None = None

    def __dynamic_tags__(self) -> None:
        if self.x_lags:
            self.set_tags(**{"capability:non_contiguous_X": False})

    # ---- what a subclass gives

    def _model(self) -> SeriesModel:
        """Check the arguments, and return the model of one series that they ask for."""
        raise NotImplementedError

    def _panel_model(self, model: SeriesModel, panel: Panel, refit: bool) -> Model:
        return PerSeries(model)

    def _grouping(self, panel: Panel) -> Callable[[Label], Group]:
        return lambda label: ()

    def _sees_panel(self, panel: Panel) -> bool:
        """Say whether the model uses the other series' covariates and latest moves."""
        return False

    def _count_terms(self, covariates: Covariates) -> None:
        """Refuse more effects of covariates than the model can hold."""
        check_terms(len(covariates.labels))

    def _point_forecast(self, target: Target) -> Array:
        return views.mean(target) if self.mode in ("mean", "optimal") else views.median(target)

    # ---- arguments

    def _task(self) -> Task:
        return Task(
            None if arguments.is_auto(self.sp) else arguments.periods(self.sp),
            arguments.one_of("support", self.support, ("auto", *SUPPORTS)),
            read_holidays(self.holidays),
            focus[-1] + 1 if (focus := self._focus()) else None,
            arguments.seed(self.random_state),
        )

    def _focus(self) -> tuple[int, ...]:
        """Return the offsets that matter most, or none if the user hasn't said."""
        if self.horizon is None:
            fh = self._fit_horizon
            is_steps = fh is not None and fh.is_relative and fh.to_pandas().dtype.kind == "i"
            steps = () if fh is None else fh.to_pandas() if is_steps else range(1, len(fh) + 1)
            return tuple(int(step) - 1 for step in steps if step > 0)
        # A range isn't listed, so that a huge one stops at its first step past the limit.
        listed = (
            self.horizon if isinstance(self.horizon, range) else np.ravel(self.horizon).tolist()
        )
        given = [arguments.whole_number("horizon", h, 1, MAX_STEPS) for h in listed]
        if not given:
            raise ValueError("horizon is empty. Pass a number of steps, or a list of them.")
        is_number = isinstance(self.horizon, Integral)
        return tuple(range(given[0]) if is_number else sorted({h - 1 for h in given}))

    def _bounded_model(self) -> SeriesModel:
        if self.bounds is None:
            return UnderCeiling(self._model()) if self._finds_ceilings else self._model()
        (lower, upper), moving = arguments.bounds(self.bounds)
        has_both = all(
            math.isfinite(end) or name for end, name in zip((lower, upper), moving, strict=True)
        )
        may_share = has_both and self._is_free_of_units()
        return WithinBounds(self._model(), lower, upper, may_share, self._has_atoms)

    def _is_free_of_units(self) -> bool:
        """Say whether the model may describe y as a share of the way between its bounds."""
        return self.support in ("auto", "unit")

    def _inner_model(self) -> SeriesModel:
        """Return the model as a pipeline or an ensemble runs it, with anything pretrained."""
        return self._bounded_model()

    def _unfitted(self) -> Self:
        """Return a twin without the fitted series, so that workers aren't sent a whole panel."""
        return type(self)(**self.get_params(deep=False))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments by name, and with `deep` those of any estimators among them."""
        params = super().get_params(deep)
        return params | {"holidays": cloneable(self.holidays)} if "holidays" in params else params

    def __rmul__(self, other: Any) -> Any:
        product = super().__rmul__(other)
        return PathPipeline(product.steps) if PathPipeline.suits(other) else product

    def __sklearn_clone__(self) -> Self:
        return self.clone()  # which keeps the config, and anything pretrained

    # ---- fit and update

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit a model to each series. If that fails, the forecaster stays as it was.

        Parameters
        ----------
        y : pd.Series, pd.DataFrame or another of sktime's formats
            Each column is a series, and so is each label of a panel.
        X : pd.DataFrame, optional
            Covariates, which are matched to `y` by time stamp: numbers, booleans, text or
            categories. A column that is constant or collinear for a series is left out for it.
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The horizon that forecasts use by default.
        """
        (data, form), twin = read(y, "y"), copy(self)
        internals.store_horizon(twin, None if fh is None else as_horizon(fh))
        twin._format, twin._fit_horizon = form, internals.stored_horizon(twin)
        twin._fit(data, X, internals.stored_horizon(twin))
        twin._remember(data, X, earlier=(None, None))
        self.__dict__.update(twin.__dict__)
        return self

    def _fit(self, y: Pandas, X: Any, fh: ForecastingHorizon | None) -> Self:
        arguments.one_of("mode", self.mode, self._modes)
        return self._absorb(self._new_panel(y, X), y, None, X, refit=True)

    def _new_panel(self, y: Pandas, X: Any) -> Panel:
        lags = arguments.whole_number("x_lags", self.x_lags, 0, MAX_X_LAGS)
        names = () if X is None else tuple(column_names(as_pandas(X, "X"), "X"))
        moving = arguments.bounds(self.bounds)[1]
        past, signs = arguments.past_covariates(self.past_covariates), arguments.signs(self.signs)
        covariates = Covariates((), lags, self.censoring, moving, past=past, signs=signs).over(
            names
        )
        if names:
            levels = categories.categorical(pd.DataFrame(as_pandas(X, "X")), covariates.regressors)
            covariates = replace(covariates, levels=levels)
            if labelled := [name for name in signs if name in levels]:
                raise DataError(
                    f"signs names {labelled[0]!r}, whose categories have no order. "
                    "Give it as numbers or booleans."
                )
        return Panel(tuple(y.index.names[:-1]), tuple(column_names(y, "y")), covariates)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit, then forecast `fh` with `X_pred`, or with `X` if that covers the future too."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Add new observations, and move each series' cutoff to its last row.

        Rows are matched by label and time stamp, and new values replace old ones. On a panel, pass
        any of the series; a new label is fitted once it has enough rows. If the update fails,
        the forecaster stays as it was.

        Parameters
        ----------
        y : pd.Series, pd.DataFrame or np.ndarray
            The new observations. An array has no time stamps, so it is taken to follow the cutoff.
        X : pd.DataFrame, optional
            The covariates in the new rows, if the model has any.
        update_params : bool, default=True
            Whether to estimate the model again from all the data. With False the parameters stay as
            they are, and the time taken doesn't depend on the length of the history. A series
            is estimated again only if a new value lies outside its inferred support.
        """
        self.check_is_fitted()
        if y is None or (hasattr(y, "__len__") and not len(y)):
            return super().update(y)
        y, twin = inputs.continuation(y, self._panel), copy(self)
        twin._update(y, X, update_params)._remember(y, X, internals.remembered(self))
        self.__dict__.update(twin.__dict__)
        return self

    def _update(self, y: Pandas, X: Any = None, update_params: bool = True) -> Self:
        panel = self._panel
        if internals.wrapper_call().method == "update_predict":
            panel = panel.rewound_to(split(y, "y"))
        by_position = self._format.mtype in ("pd.Series", "np.ndarray") and panel.is_single
        if X is None and set(panel.covariates.columns) - set(panel.covariates.static):
            raise DataError("The model was fitted with covariates. Pass X for the new rows too.")
        columns = inputs.matching_columns(y, panel, by_position)
        return self._absorb(panel, y, columns, X, update_params)

    def _intake(
        self, panel: Panel, y: Pandas, columns: list | None, X: Any, model: SeriesModel
    ) -> Intake:
        """Check new data, and lay them beside what the panel has seen."""
        given = Exogenous.read(as_known(X, y, panel), panel, is_future=False)
        panel = replace(panel, covariates=replace(panel.covariates, levels=given.levels))
        self._count_terms(panel.covariates)
        policy = Policy(
            skips=arguments.one_of("on_error", self.on_error, ("raise", "skip")) == "skip",
            infers_support=model.infers_support,
            allows_negatives=self._allows_negatives(),
            sees_panel=self._sees_panel(panel),
            group_of=self._grouping(panel),
            run=self._runner(),
        )
        names = list(panel.columns) if columns is None else columns
        return Intake(panel, split(y, "y"), names, lambda label: given.of(label)[0], policy)

    def _allows_negatives(self) -> bool:
        return self.support == "real" or -math.inf < arguments.bounds(self.bounds)[0][0] < 0

    def _runner(self) -> Runner:
        return runner_of(self)

    def _absorb(self, panel: Panel, y: Pandas, columns: list | None, X: Any, refit: bool) -> Self:
        model = self._bounded_model()  # a bad argument is no fault of any one series
        intake = self._intake(panel, y, columns, X, model)
        refit = refit and self._is_due(intake)
        panel, notes = intake.absorb(self._panel_model(model, intake.panel, refit), refit)
        for text, category in panel.digest(notes):
            warn(text, category)
        return self._adopt(panel)

    def _is_due(self, intake: Intake) -> bool:
        """Say whether new data are worth estimating again for, if the user allows that."""
        return True

    def _adopt(self, panel: Panel, form: Format | None = None) -> Self:
        """Become the forecaster of these fitted series."""
        cutoff = panel.cutoff()
        self._panel, self._format = panel, form or self._format
        internals.mark_fitted(self, cutoff)
        return self

    def _remember(self, y: Pandas, X: Any, earlier: tuple[Any, Any]) -> None:
        if self.get_config()["remember_data"]:
            y, X = inputs.like(earlier[0], y), inputs.stamped(X, y)
            internals.remember(self, update_data(earlier[0], y), update_data(earlier[1], X))

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update, then forecast. `X` covers both the new rows and the horizon."""
        self.check_is_fitted()
        twin = copy(self)
        fh = twin._horizon(fh)
        forecast = twin.update(y, X, update_params).predict(fh, X)
        self.__dict__.update(twin.__dict__)
        return forecast

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Forecast from each of `cv`'s cutoffs in `y`, updating on the way.

        If `y` repeats rows that were seen, each forecast uses only the rows up to its own cutoff.
        `reset_forecaster` leaves this forecaster as it was.
        """
        from sktime.split import ExpandingWindowSplitter

        self.check_is_fitted()
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        y, forecasts, cutoffs = inputs.continuation(y, self._panel), [], []
        twin = copy(self)._adopt(self._panel.rewound_to(split(y, "y")))
        point_forecast = self._unfitted()._point_forecast
        for window, _ in cv.split(y):
            request = twin.update(y.iloc[window], X, update_params)._request(cv.get_fh(), X)
            forecasts.append(self._format.as_pandas(request.frame(point_forecast)))
            cutoffs.append(twin.cutoff)
        if not reset_forecaster:
            self.__dict__.update(twin.__dict__)
        return replay.side_by_side(forecasts, cutoffs)

    def drop_series(self, labels: Any) -> Self:
        """Remove some series from a fitted panel.

        Parameters
        ----------
        labels : label or list of labels
            The series to remove. A label may also name a whole branch of a hierarchy.
        """
        self.check_is_fitted()
        labels = labels if isinstance(labels, list | set | pd.Index) else [labels]
        keys = [key for label in labels for key in self._panel.find(label)]
        return self._adopt(self._panel.without(keys))

    # ---- forecasts

    def _horizon(self, fh: Any) -> ForecastingHorizon:
        """Return the horizon to use, which also becomes the default."""
        self.check_is_fitted()
        if fh is not None:
            warn_if_index_was_meant(fh, self.cutoff)
            internals.store_horizon(self, own := as_horizon(fh))
            return own  # another thread may since have stored its own
        return self.fh

    def _request(self, fh: Any, X: Any, per_row: int = 1) -> Request:
        """Lay out a forecast, which will have `per_row` values for each series and row."""
        fh = self._horizon(fh)
        check_size(len(self._panel.fitted_series), len(fh), per_row)
        given = Exogenous.read(X, self._panel)
        return Request.of(self._panel, fh, given, self.on_error == "skip", self._runner())

    # ---- saving

    def _saved_state(self) -> dict[str, Any]:
        horizons = {"fh": internals.stored_horizon(self), "fit_fh": self._fit_horizon}
        return {"panel": self._panel, "format": self._format, **horizons}

    def _restore_state(self, state: dict[str, Any]) -> None:
        self._adopt(state["panel"], state["format"])
        internals.store_horizon(self, state["fh"])
        self._fit_horizon = state.get("fit_fh")
        if self.get_config()["remember_data"]:
            internals.remember(self, *replay.history(self._panel, self._format))
