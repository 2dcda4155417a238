"""The one base class of the forecasters. It takes the arguments, and leaves the work to others."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skng import plotting
from skng._data import inputs, internals, validation
from skng._data.backends import runner_of
from skng._data.distribution import PredictiveDistribution
from skng._data.grid import MAX_ROWS
from skng._data.horizon import MAX_STEPS, Request, Target, as_horizon, warn_if_index_was_meant
from skng._data.inputs import PANDAS_MTYPES, Exogenous, Format, Pandas, as_known, as_pandas, read
from skng._data.intake import Intake, Policy
from skng._data.panel import FittedSeries, Panel
from skng._data.validation import Label, column_names, split
from skng._distributions.mapped import SUPPORTS
from skng._engine.covariates import Covariates
from skng._engine.model import Model
from skng._engine.parallel import Runner, workspace
from skng._engine.pooling import Group, Pooling
from skng._models.shared.task import Task
from skng._models.wrappers.bounded import SoftCap, WithinBounds
from skng._numerics import Array
from skng._numerics.checks import probability
from skng._saving.schema import Saved
from skng.exceptions import DataError, warn
from skng.forecasting import _arguments as arguments
from skng.forecasting import _extremes as extremes
from skng.forecasting import _history as history
from skng.forecasting import _views as views
from skng.forecasting._arguments import (
    MAX_X_LAGS,
    check_draws,
    check_size,
    check_terms,
    cloneable,
    read_holidays,
)
from skng.forecasting._paths import covariances, record_request, records, sample_paths
from skng.forecasting._summary import Summary, panel_results, panel_summary, series_summary
from skng.forecasting._totals import aggregate, leaves, totals
from skng.forecasting._views import explanation
from skng.transformations import _product

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _UnsupportedOption(ValueError, NotImplementedError):
    """A bad argument to us, and a missing capability to sktime."""


_SIGNS = {"upper": 1, "lower": -1}


def _at_cutoff(series: FittedSeries, label: Any) -> pd.Index:
    return series.grid.span(series.known - 1, 1)


class Forecaster(Saved, BaseForecaster):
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

    def _model(self) -> Model:
        """Check the arguments, and return the model of one series that they ask for."""
        raise NotImplementedError

    def _pooling(self, panel: Panel, refit: bool) -> Pooling:
        return Pooling()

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

    def _bounded_model(self) -> Model:
        if self.bounds is None:
            return SoftCap(self._model()) if self._finds_ceilings else self._model()
        (lower, upper), moving = arguments.bounds(self.bounds)
        has_both = all(
            math.isfinite(end) or name for end, name in zip((lower, upper), moving, strict=True)
        )
        may_share = has_both and self._is_free_of_units()
        return WithinBounds(self._model(), lower, upper, may_share, self._has_atoms)

    def _is_free_of_units(self) -> bool:
        """Say whether the model may describe y as a share of the way between its bounds."""
        return self.support in ("auto", "unit")

    def _inner_model(self) -> Model:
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
        pipeline = _product(other, self)
        return super().__rmul__(other) if pipeline is None else pipeline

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
        data, form = read(y, "y")
        twin = copy(self)
        internals.store_horizon(twin, None if fh is None else as_horizon(fh))
        twin._format = form
        twin._fit_horizon = internals.stored_horizon(twin)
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
        past = arguments.past_covariates(self.past_covariates)
        signs = arguments.signs(self.signs)
        covariates = Covariates((), lags, self.censoring, moving, past=past, signs=signs).over(
            names
        )
        if names:
            levels = validation.categorical_columns(
                pd.DataFrame(as_pandas(X, "X")), covariates.regressors
            )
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
        y = inputs.continuation(y, self._panel)
        twin = copy(self)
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
        self, panel: Panel, y: Pandas, columns: list | None, X: Any, model: Model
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
        with workspace():
            intake = self._intake(panel, y, columns, X, model)
            refit = refit and self._is_due(intake)
            panel, notes = intake.absorb(model, self._pooling(intake.panel, refit), refit)
        for text, category in panel.digest(notes):
            warn(text, category)
        return self._adopt(panel)

    def _is_due(self, intake: Intake) -> bool:
        """Say whether new data are worth estimating again for, if the user allows that."""
        return True

    def _adopt(self, panel: Panel, form: Format | None = None) -> Self:
        """Become the forecaster of these fitted series."""
        cutoff = panel.cutoff()
        self._panel = panel
        self._format = form or self._format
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
        y = inputs.continuation(y, self._panel)
        forecasts = []
        cutoffs = []
        twin = copy(self)._adopt(self._panel.rewound_to(split(y, "y")))
        point_forecast = self._unfitted()._point_forecast
        for window, _ in cv.split(y):
            request = twin.update(y.iloc[window], X, update_params)._request(cv.get_fh(), X)
            forecasts.append(self._format.as_pandas(request.frame(point_forecast)))
            cutoffs.append(twin.cutoff)
        if not reset_forecaster:
            self.__dict__.update(twin.__dict__)
        return history.side_by_side(forecasts, cutoffs)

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
            internals.store_horizon(self, horizon := as_horizon(fh))
            return horizon  # another thread may since have stored its own
        return self.fh

    def _request(self, fh: Any, X: Any, per_row: int = 1) -> Request:
        """Lay out a forecast, which will have `per_row` values for each series and row."""
        fh = self._horizon(fh)
        check_size(len(self._panel.fitted_series), len(fh), per_row)
        given = Exogenous.read(X, self._panel)
        may_keep = self.holidays is None  # a calendar is the user's object, and may be added to
        skips = self.on_error == "skip"
        return Request.of(self._panel, fh, given, skips, self._runner(), may_keep)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the point forecasts that `mode` names, in the format of the training data."""
        return self._predict(fh, X)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles, by default those of 5% and 95%. The columns are (variable, alpha)."""
        return self._predict_quantiles(fh, X, arguments.levels("alpha", alpha, [0.05, 0.95]))

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return intervals with equal tails. The columns are (variable, coverage, end)."""
        levels = arguments.levels("coverage", coverage)
        return views.intervals(self._request(fh, X, 2 * len(levels)), levels)

    def predict_hdi(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return highest-density intervals: the shortest with each coverage.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.
        coverage : float or list of float, default=0.9
            The probability that an interval holds.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_interval`.
        """
        levels = arguments.probabilities(coverage, "coverage")
        return views.shortest_intervals(self._request(fh, X, 2 * len(levels)), levels)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return variances, or with `cov` the covariances between steps.

        Their columns are (variable, time stamp), or (variable, step) if a panel's series end at
        different times. The variances are exact, and the correlations come from 20,000 paths.
        """
        request = self._request(fh, X)
        if cov:
            return covariances(request, arguments.seed(self.random_state))
        return views.variances(request)

    def predict_proba(
        self, fh: Any = None, X: Any = None, marginal: bool = True
    ) -> PredictiveDistribution:
        """Return the distribution of each step, as an skpro object."""
        if not marginal:
            raise _UnsupportedOption(
                "marginal=False isn't supported, since the steps have no joint distribution in "
                "closed form. Use sample_paths to draw them jointly."
            )
        return views.whole_distribution(self._request(fh, X))

    # sktime looks for these two hooks to see what a forecaster can do.
    def _predict(self, fh: Any, X: Any) -> Any:
        request = self._request(fh, X)
        asked: Any = self._unfitted() if request.runner.send else self
        return self._format.convert(request.frame(asked._point_forecast))

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        return views.quantiles(self._request(fh, X, len(alpha)), alpha)

    # ---- forecasts from whole paths

    def sample_paths(
        self,
        fh: Any = None,
        n_paths: int = 1000,
        X: Any = None,
        random_state: Any = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """Draw possible futures of the series, each as a whole path.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        n_paths : int, default=1000
            The number of paths.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast. If they have an index level named "scenario",
            the paths are divided evenly among the scenarios.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the forecaster's own `random_state` is used.
        joint : bool, default=False
            If True, the series of a panel are correlated as they were in the data. By default they
            are drawn independently.

        Returns
        -------
        pd.DataFrame
            There is a row for each time stamp and a column for each path. With several variables,
            the columns are (variable, path).
        """
        fh = self._horizon(fh)
        joint = arguments.flag("joint", joint)
        n_paths = check_draws(n_paths, len(fh))
        request = self._request(fh, X, n_paths)
        return sample_paths(request, n_paths, self._generator(random_state), joint)

    def predict_total(
        self,
        fh: Any = None,
        X: Any = None,
        alpha: Any = None,
        n_paths: int | None = None,
        random_state: Any = None,
        every: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the sum from step 1 through each step in `fh`.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        X : pd.DataFrame, optional
            The covariates for every step up to the last one in `fh`, if the model has any.
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles.
        n_paths : int, optional
            The number of paths to simulate. By default it is 50,000, or fewer beyond 200 steps or
            four series. From 40 series on it is 500, or more for levels beyond 5% and 95%.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the seed is fixed, so that two calls agree.
        every : pandas frequency, optional
            A calendar period, such as "W" or "MS". There is then a row for the total of each period
            that is complete by the end of `fh`, labelled as `resample` would label it. The period
            under way includes the rows already seen.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`.
        """
        seed = arguments.seed(self.random_state if random_state is None else random_state)
        levels = arguments.probabilities([0.05, 0.95] if alpha is None else alpha)
        return totals(self._request(fh, X, len(levels)), levels, every, n_paths, seed)

    def predict_aggregate(
        self,
        fh: Any = None,
        by: Any = None,
        X: Any = None,
        alpha: Any = None,
        cumulative: bool = False,
        n_paths: int | None = None,
        random_state: Any = None,
        every: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the sum over a panel's series, allowing for their correlation.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The time stamps to forecast, or steps that count from the latest of the series' cutoffs.
        by : name or list of names, optional
            The index levels to keep. By default the result is the grand total. If `y` has no
            levels, its columns are summed.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles.
        cumulative : bool, default=False
            Whether to sum over time too, from step 1 through each step.
        n_paths : int, optional
            The number of paths to simulate. By default it is 20,000 for a small panel, and as few
            as 1,000 for a large one.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the seed is fixed, so that calls with different `by`
            sum the same paths.
        every : pandas frequency, optional
            A calendar period, such as "W" or "MS". There is then a row for the total of each period
            that is complete by the end of `fh`, labelled as `resample` would label it. The period
            under way includes the rows already seen.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`, but the index keeps only time and the levels
            in `by`.
        """
        rng = self._generator(
            arguments.seed(self.random_state) if random_state is None else random_state
        )
        levels = arguments.probabilities([0.05, 0.95] if alpha is None else alpha)
        fh = self._horizon(fh)
        cumulative = arguments.flag("cumulative", cumulative)
        request, periods = leaves(
            self._panel, fh, every, X, self.on_error == "skip", self._runner()
        )
        return aggregate(request, periods, by, levels, cumulative, n_paths, rng)

    def simulate(
        self, n: int, n_paths: int = 1, X: Any = None, random_state: Any = None, joint: bool = False
    ) -> pd.DataFrame:
        """Draw synthetic records that behave like the series, with its seasons.

        The records of a stationary model start from its long-run distribution, so they don't depend
        on the last values seen. A differenced, structural or periodic model has no such
        distribution, and its records continue from the end of the data.

        Given eight years or more of a daily or hourly amount, such as flow, rain or wind, and no
        covariates, the highest values of a stationary model's records are scaled to agree with
        `return_levels`.

        Parameters
        ----------
        n : int
            The number of rows in each record. Their time stamps follow the cutoff.
        n_paths : int, default=1
            The number of records.
        X : pd.DataFrame, optional
            Covariates, if the model has any. If they don't reach `n` rows past the cutoff, the
            records take the dates of their last `n` rows, which need `x_lags` rows before them.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the forecaster's own `random_state` is used.
        joint : bool, default=False
            If True, the series of a panel are correlated as they were in the data. By default they
            are drawn independently.

        Returns
        -------
        pd.DataFrame
            There is a row for each time stamp and a column for each record, as in `sample_paths`.
        """
        self.check_is_fitted()
        n = arguments.whole_number("n", n, 1, MAX_ROWS)
        n_paths = check_draws(n_paths, n)
        joint = arguments.flag("joint", joint)
        check_size(len(self._panel.fitted_series), n, n_paths)
        skips = self.on_error == "skip"
        request = record_request(self._panel, n, X, skips, self._runner())
        return records(request, n_paths, self._generator(random_state), joint)

    def _generator(self, random_state: Any) -> np.random.Generator:
        if random_state is None and self.random_state is not None:
            random_state = arguments.seed(self.random_state)
        return arguments.generator(random_state)

    # ---- the fit, and the data behind it

    def explain(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split each point forecast into a baseline, the season, holidays and each covariate.

        A part is what the forecast gains when it is switched on. A covariate is off at its mean in
        the history, a category at its commonest label, and a flag or a column that is mostly zero
        at 0. Holidays include any other special days that the model found. The season is the
        departure from the average over each cycle, and the baseline is the rest: the level, the
        trend, and all that the rows up to the cutoff imply, past covariates included.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.

        Returns
        -------
        pd.DataFrame
            It is indexed as `predict` is, and each row adds up to `predict`'s value. The columns
            are "baseline", "season", "holidays" and those of `X`, under each variable if there
            are several. A covariate with one of the first three names gains " (X)".

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skng import StructuralForecaster
        >>> StructuralForecaster().fit(load_airline()).explain(12)["season"].idxmax().month
        7
        """
        self.check_is_fitted()
        request = self._request(fh, X, 3 + len(self._panel.covariates.columns))
        return explanation(request, self._unfitted()._point_forecast, self.mode)

    def return_levels(
        self, periods: Any, every: Any = "YS", *, tail: str = "upper", coverage: float = 0.9
    ) -> pd.DataFrame:
        """Return the level that the series passes once in so many years, on average.

        The levels come from a generalised extreme value distribution of the record's own annual
        extremes, and assume that those have no trend. A year that lacks over a fifth of the usual
        number of values is left out.

        Parameters
        ----------
        periods : float or list of float
            The return periods, each above 1, in units of `every`.
        every : pandas frequency, default="YS"
            The period that has one extreme, such as "YS-OCT" for water years.
        tail : {"upper", "lower"}, default="upper"
            Whether the extremes are maxima or minima.
        coverage : float, default=0.9
            The probability that the interval holds the true level.

        Returns
        -------
        pd.DataFrame
            It is indexed by any labels and then the period, with the columns "level", "lower" and
            "upper".

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skng import JSForecaster
        >>> forecaster = JSForecaster("gamma", (2, 0)).fit(load_lynx())
        >>> forecaster.return_levels([2, 10], every="10YS").shape
        (2, 3)
        """
        self.check_is_fitted()
        return self._levels_of(self._panel, periods, every, tail, coverage)

    def _levels_of(
        self, panel: Panel, periods: Any, every: Any, tail: str, coverage: float
    ) -> pd.DataFrame:
        given = np.ravel(periods)
        sign = _SIGNS[arguments.one_of("tail", tail, _SIGNS)]
        if not (
            len(given) and given.dtype.kind in "fiu" and ((given > 1) & (given < np.inf)).all()
        ):
            raise ValueError(
                f"periods must be numbers above 1, such as [10, 100], not {periods!r}."
            )
        skips = self.on_error == "skip"
        request = Request.of(panel, _at_cutoff, Exogenous(), skips, self._runner())
        return extremes.table(request, given, every, sign, probability("coverage", coverage))

    def _return_curve(
        self, series: Any, every: Any, tail: str, coverage: float
    ) -> tuple[pd.Series, pd.DataFrame]:
        """Return one series' extremes at Gringorten's plotting positions, and its levels."""
        fitted_series = self._series(series)
        sign = _SIGNS[arguments.one_of("tail", tail, _SIGNS)]
        values = np.sort(extremes.extremes(fitted_series, every, sign))[::-sign]
        observed = pd.Series(values, (len(values) + 0.12) / (np.arange(len(values)) + 0.56))
        periods = 1 + np.geomspace(0.05, max(100, 2 * len(values)), 60)
        panel = self._panel.only([self._panel.select(series)])
        return observed, self._levels_of(panel, periods, every, tail, coverage).set_axis(periods)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` minus its point forecast, which is one step ahead for rows up to the cutoff.

        Parameters
        ----------
        y : pd.Series or pd.DataFrame, optional
            The observed values. By default they are all the data seen so far. A residual is NaN
            where `y` or a past covariate is missing.
        X : pd.DataFrame, optional
            The covariates, for rows past the cutoff.
        """
        self.check_is_fitted()
        if y is not None:
            return history.residuals_of(self._panel, self._point_forecast, y, X)
        return self._format.as_pandas(history.history_residuals(self._panel, self._point_forecast))

    def impute(self, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles of each missing or censored row, given the data on both sides of it.

        Parameters
        ----------
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles. Pass 0.5 to get one value for each gap.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`, with only the missing and censored rows.
        """
        self.check_is_fitted()
        return history.imputed(self._panel, arguments.levels("alpha", alpha, [0.05, 0.95]))

    def outliers(self, alpha: float = 0.001) -> pd.Series | pd.DataFrame:
        """Return the past values that are very unlikely, given the data before and after them.

        They include any wild values that the model has set aside, whatever `alpha` is.

        Parameters
        ----------
        alpha : float, default=0.001
            The false alarm rate: the share of ordinary rows that would be flagged, as too high or
            too low.

        Returns
        -------
        pd.Series or pd.DataFrame
            Those rows of `y`. With several columns, a value that isn't an outlier is NaN.
        """
        self.check_is_fitted()
        return self._format.as_pandas(history.outliers(self._panel, probability("alpha", alpha)))

    def _series(self, label: Any = None) -> FittedSeries:
        """Return one fitted series, by the label that a user gave."""
        self.check_is_fitted()
        return self._panel.fitted_series[self._panel.select(label)]

    def _get_fitted_params(self) -> dict[str, Any]:
        return panel_results(self._panel)

    def summary(self, series: Any = None) -> Summary:
        """Describe the fit: its estimates, its checks, and what looks wrong.

        Parameters
        ----------
        series : label, optional
            The label of one series of a panel. By default a panel's summary has a line for each
            series.
        """
        self.check_is_fitted()
        if series is None and not self._panel.is_single:
            return panel_summary(self._title(of_panel=True), self._panel)
        return series_summary(self._title(of_panel=False), self._series(series))

    def _title(self, of_panel: bool) -> str:
        return type(self).__name__

    def plot_diagnostics(self, series: Any = None) -> "Figure":
        """Draw the quantile residuals over time, their ACF, a QQ plot and the PIT histogram.

        Parameters
        ----------
        series : label, optional
            The label of the series to use, if the forecaster was fitted to a panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plotting.plot_diagnostics(self, series)

    @property
    def failures_(self) -> pd.Series:
        """Why each series was left out of its latest fit or update, by label."""
        self.check_is_fitted()
        failures = self._panel.failures
        labels = self._panel.label_index(self._panel.failures)
        return pd.Series(list(failures.values()), labels, object, "error")

    # ---- saving

    def _saved_state(self) -> dict[str, Any]:
        horizons = {"fh": internals.stored_horizon(self), "fit_fh": self._fit_horizon}
        return {"panel": self._panel, "format": self._format, **horizons}

    def _restore_state(self, state: dict[str, Any]) -> None:
        self._adopt(state["panel"], state["format"])
        internals.store_horizon(self, state["fh"])
        self._fit_horizon = state.get("fit_fh")
        if self.get_config()["remember_data"]:
            internals.remember(self, *history.history(self._panel, self._format))
