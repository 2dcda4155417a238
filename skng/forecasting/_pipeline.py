"""`SeasonalPipeline`: deseasonalizers, then a forecaster."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
from skpro.distributions import MeanScale, Normal
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.base import BaseTransformer
from sktime.transformations.compose import TransformerPipeline
from sktime.utils.sklearn import is_sklearn_transformer

from skng._data import inputs, internals
from skng._data.distribution import PredictiveDistribution
from skng._data.inputs import PANDAS_MTYPES, lacks_stamps, read
from skng._data.validation import is_plain_pandas
from skng._numerics import Array
from skng._saving.schema import Saved
from skng.forecasting._base import Forecaster
from skng.forecasting._js import JSForecaster
from skng.forecasting._seasonal import SeasonalForecaster
from skng.transformations import _PIPELINES
from skng.transformations._deseasonalizer import MultiplicativeDeseasonalizer
from skng.transformations._factors import check_setting

Steps = list[tuple[str, Any]]


def _passed_on(method: Callable[..., Any]) -> Any:
    """Return a method with this one's name and manual, which the pipeline's engine answers."""

    @wraps(method)
    def call(self: "SeasonalPipeline", *args: Any, **kwargs: Any) -> Any:
        return self._ask(method.__name__, *args, **kwargs)

    return call


class SeasonalPipeline(Saved, TransformedTargetForecaster):
    """A forecaster of deseasonalized data: ``MultiplicativeDeseasonalizer(12) * forecaster``.

    The series is divided by its seasonal factors and then forecast, and the whole predictive
    distribution is multiplied by the factors again. With one of skng's forecasters, paths, totals,
    residuals and the log-likelihood are in the data's own units too, and panels work as they do
    without the factors. ``update(update_params=True)`` estimates the factors again, and applies
    them to the whole history.

    Dividing by a factor breaks counts and upper bounds, so those marginals and supports are
    refused. If none is named, such data are treated as continuous amounts from 0 up.

    Parameters
    ----------
    steps : list of estimators, or of (name, estimator) pairs
        One or more deseasonalizers, then a forecaster. Steps with no inverse, such as sktime's
        ``Imputer``, may come first.

    Attributes
    ----------
    forecaster_ : forecaster
        The fitted forecaster, in deseasonalized units. Changing it doesn't change the pipeline.
    steps_ : list of (name, estimator) pairs
        All the fitted steps.

    References
    ----------
    Swift, A. L. and Janacek, G. J. (1991). Forecasting non-normal time series.
    *Journal of Forecasting* 10, 501-520.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import JSForecaster, MultiplicativeDeseasonalizer
    >>> pipeline = MultiplicativeDeseasonalizer(12) * JSForecaster("lognormal", (0, 1, 1))
    >>> forecast = pipeline.fit(load_airline()).predict(fh=range(1, 13))
    >>> forecast.nlargest(2).index.month.sort_values().tolist()
    [7, 8]
    """

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "capability:unequal_length": True,
        "tests:core": False,
    }

    _fitted_attributes = ("_engine",)

    #: The steps as they were given, but for the leading ones with no inverse, which are fitted.
    _given_steps: Steps
    _engine: "SeasonalForecaster | SktimePipeline"

    def __init__(self, steps: list[Any]) -> None:
        super().__init__(steps)

    def __dynamic_tags__(self) -> None:
        super().__dynamic_tags__()
        if self.transformers_post_:
            raise ValueError(
                "A step after the forecaster isn't supported: it would change predict, but not "
                "the quantiles. Apply it to the forecasts yourself."
            )
        if not _only_rescale([step for _, step in self.transformers_pre_]):
            raise TypeError(
                "steps must be one or more MultiplicativeDeseasonalizer objects and then a "
                "forecaster. For other transformers, write transformer * (deseasonalizer * model)."
            )
        shared = ["capability:non_contiguous_X", "capability:categorical_in_X"]
        self.clone_tags(self.forecaster_, [*shared, "property:randomness"])

    # ---- products

    @classmethod
    def _product(cls, left: Any, right: Any) -> Any:
        """Put a transformer before a forecaster, in our own class if that stays exact."""
        before = list(left.steps) if isinstance(left, TransformerPipeline) else [left]
        steps = before + (list(right.steps) if isinstance(right, cls) else [right])
        if _only_rescale([step[1] if isinstance(step, tuple) else step for step in steps[:-1]]):
            return cls(steps)
        return TransformedTargetForecaster([*before, right])

    def __rmul__(self, other: Any) -> Any:
        if is_sklearn_transformer(other):
            other = TabularToSeriesAdaptor(other)
        return self._product(other, self) if isinstance(other, BaseTransformer) else NotImplemented

    def __mul__(self, other: Any) -> Any:
        return type(self)([*self.steps, other])  # which says why not

    # ---- steps

    @property
    def steps_(self) -> Steps:
        """The steps, fitted if the pipeline is."""
        if not hasattr(self, "_engine"):
            return self._given_steps
        leading, engine = self._leading, self._engine
        if isinstance(engine, SktimePipeline):
            return leading + engine.steps_
        fitted = [
            (name, copy(step)._adopt(engine._panel, engine.records(number)))
            for number, (name, step) in enumerate(self._given_steps[len(leading) : -1])
        ]
        return [*leading, *fitted, (self._given_steps[-1][0], engine.inner())]

    @steps_.setter
    def steps_(self, steps: Steps) -> None:
        self._given_steps = steps

    @property
    def _leading(self) -> Steps:
        return [pair for pair in self._given_steps[:-1] if _has_no_inverse(pair[1])]

    @property
    def _y(self) -> Any:
        """The history, under the name by which sktime and the plots look for it."""
        return self._engine.history() if hasattr(self, "_engine") else None

    @_y.setter
    def _y(self, value: Any) -> None:
        """Ignore sktime's ``remember_data``: the engine remembers anyway."""

    # ---- fit and update

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Estimate the factors, and fit the forecaster to `y` over them.

        Parameters
        ----------
        y : pd.Series or pd.DataFrame
            The data, with no negative values. Each column is a series, and so is each label of a
            panel.
        X : pd.DataFrame, optional
            Covariates, which go to the forecaster unchanged.
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The horizon that forecasts use by default.
        """
        twin = copy(self).reset()  # so that a failure loses nothing
        for _, step in twin._leading:
            y = step.fit_transform(y, X)
        twin._adopt(twin._given_steps, twin._new_engine(twin._given_steps).fit(y, X, fh))
        self.__dict__.update(twin.__dict__)
        return self

    def _new_engine(self, given: Steps) -> Any:
        steps = given[len(self._leading) :]
        if not isinstance(forecaster := steps[-1][1], Forecaster):
            last = steps[-1][0], self._configured(forecaster.clone())
            return self._configured(SktimePipeline([*steps[:-1], last]))
        settings = tuple(check_setting(step.sp, step.harmonics) for _, step in steps[:-1])
        return self._configured(SeasonalForecaster(settings, forecaster))

    def _adopt(self, steps: Steps, engine: Any) -> Self:
        self._given_steps, self._engine = steps, engine
        internals.mark_fitted(self, engine.cutoff)
        internals.store_horizon(self, internals.stored_horizon(engine))
        return self

    def _configured(self, engine: Any) -> Any:
        """Give the engine the forecaster's config, and over that whatever the pipeline sets."""
        usual = BaseForecaster().get_config()
        config = self.get_config()
        changed = {key: value for key, value in config.items() if value != usual.get(key)}
        return engine.set_config(**(self._given_steps[-1][1].get_config() | changed))

    def _ask(self, name: str, *args: Any, **kwargs: Any) -> Any:
        self.check_is_fitted()
        engine = self._engine
        if not hasattr(engine, name):
            raise TypeError(
                f"{name} needs one of skng's forecasters as the last step, not "
                f"{type(self._given_steps[-1][1]).__name__}. Use JSForecaster, for instance."
            )
        result = getattr(engine, name)(*args, **kwargs)
        self._adopt(self._given_steps, engine)
        return self if result is engine else result

    def _feed(self, name: str, y: Any, X: Any, keep: bool = True, **options: Any) -> Any:
        """Pass new rows through the leading steps, which change only if the call succeeds."""
        self.check_is_fitted()
        leading = deepcopy(self._leading)
        for _, step in leading if y is not None else ():
            y = step.update(y, X, options["update_params"]).transform(y, X)
        self._configured(self._engine)
        result = self._ask(name, y=y, X=X, **options)
        if keep:
            self._given_steps = leading + self._given_steps[len(leading) :]
        return result

    @wraps(Forecaster.update)
    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        return self._feed("update", y, X, update_params=update_params)

    @wraps(Forecaster.update_predict_single)
    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        return self._feed("update_predict_single", y, X, fh=fh, update_params=update_params)

    @wraps(Forecaster.update_predict)
    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        options = {"cv": cv, "update_params": update_params, "reset_forecaster": reset_forecaster}
        return self._feed("update_predict", y, X, not reset_forecaster, **options)

    fit_predict = Forecaster.fit_predict

    # ---- everything else is the engine's

    predict = _passed_on(Forecaster.predict)
    predict_quantiles = _passed_on(Forecaster.predict_quantiles)
    predict_interval = _passed_on(Forecaster.predict_interval)
    predict_var = _passed_on(Forecaster.predict_var)
    predict_proba = _passed_on(Forecaster.predict_proba)
    predict_residuals = _passed_on(Forecaster.predict_residuals)
    predict_hdi = _passed_on(Forecaster.predict_hdi)
    explain = _passed_on(Forecaster.explain)
    return_levels = _passed_on(Forecaster.return_levels)
    _return_curve = _passed_on(Forecaster._return_curve)
    impute = _passed_on(Forecaster.impute)
    outliers = _passed_on(Forecaster.outliers)
    predict_total = _passed_on(Forecaster.predict_total)
    predict_aggregate = _passed_on(Forecaster.predict_aggregate)
    sample_paths = _passed_on(Forecaster.sample_paths)
    simulate = _passed_on(Forecaster.simulate)
    summary = _passed_on(Forecaster.summary)
    plot_diagnostics = _passed_on(Forecaster.plot_diagnostics)
    drop_series = _passed_on(Forecaster.drop_series)

    @property
    def failures_(self) -> pd.Series:
        """Why each series was left out of its latest fit or update, by label."""
        self.check_is_fitted()
        return self._engine.failures_

    def _get_fitted_params(self) -> dict[str, Any]:
        params = self._engine._get_fitted_params() if isinstance(self._engine, Forecaster) else {}
        return params | dict(self.steps_)

    def _saved_state(self) -> dict[str, Any]:
        return {"steps": self._given_steps, "engine": self._engine._saved_state()}

    def _restore_state(self, state: dict[str, Any]) -> None:
        engine = self._new_engine(state["steps"])
        engine._restore_state(state["engine"])
        self._adopt(state["steps"], engine)

    def __copy__(self) -> Self:
        twin = super().__copy__()
        if hasattr(self, "_engine"):
            twin._engine = copy(self._engine)
        return twin

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        from sktime.forecasting.naive import NaiveForecaster

        deseasonalizer = MultiplicativeDeseasonalizer(2)
        return [
            {"steps": [("seasons", deseasonalizer), ("model", JSForecaster("lognormal", (1, 0)))]},
            {"steps": [deseasonalizer, NaiveForecaster()]},
        ]


def _has_no_inverse(step: Any) -> bool:
    return isinstance(step, BaseTransformer) and step.get_tag("skip-inverse-transform")


def _only_rescale(steps: list[Any]) -> bool:
    """Say whether these are deseasonalizers, after any steps that leave forecasts alone."""
    rest = steps[sum(map(_has_no_inverse, steps)) :]
    return bool(rest) and all(isinstance(step, MultiplicativeDeseasonalizer) for step in rest)


def _after_deseasonalizer(transformer: Any, forecaster: Any) -> Any:
    if not isinstance(transformer, MultiplicativeDeseasonalizer):
        return None
    return SeasonalPipeline._product(transformer, forecaster)


_PIPELINES.append(_after_deseasonalizer)


# ---- What runs a `SeasonalPipeline` that ends in a forecaster from sktime or another package


class _Rescaled(MeanScale):
    """skpro's class, whose own mean leaves the factors out."""

    def _mean(self) -> Array:
        return self.d.mean().to_numpy() * self.sigma


class SktimePipeline(TransformedTargetForecaster):
    """sktime's pipeline, with an exact distribution, and refits that use the new factors."""

    _tags = {"capability:unequal_length": True}

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        super().fit(y, X, fh)
        self._format = read(y, "y")[1]
        return self

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._seen = y, X
        if (saved := self.get_config().get("fitted_steps")) is None:
            return super()._fit(y, X, fh)
        self.steps_ = saved
        return self.set_config(fitted_steps=None)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        twin = deepcopy(self)  # so that a failure loses nothing
        if lacks_stamps(y):
            y = self.steps_[0][1]._continuation(y)
            X = inputs.stamped(X, y)
            y = self._format.as_pandas(y)
        TransformedTargetForecaster.update(twin, y, X, update_params)
        self.__dict__.update(twin.__dict__)
        return self

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        forecast = super().predict(fh, X)  # sktime answers in the format that it saw last
        if self._format.mtype in PANDAS_MTYPES or not is_plain_pandas(forecast):
            return forecast
        return self._format.convert(pd.DataFrame(forecast))

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        seen = update_data(self._seen[0], y), update_data(self._seen[1], X)
        if update_params:
            return self._fit(*seen, internals.stored_horizon(self))
        super()._update(y, X, update_params)
        self._seen = seen
        return self

    def history(self) -> Any:
        """Return the data seen."""
        return self._seen[0]

    def _factors(self, like: Any) -> Array:
        factors = pd.DataFrame(np.ones(like.shape), like.index, like.columns)
        for _, step in self.transformers_pre_:
            factors = step.inverse_transform(factors)
        return factors.to_numpy()

    def _predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        variance = self.forecaster_.predict_var(fh, X)
        factors = self._factors(variance)
        if not cov:
            return variance * factors**2
        covariance = self.forecaster_.predict_var(fh, X, cov=True)
        if covariance.shape != (len(factors), len(factors)):
            raise NotImplementedError("cov=True needs one series, and a forecaster that gives it.")
        return covariance * (factors @ factors.T)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        dist = self.forecaster_.predict_proba(fh, X, marginal)
        factors = self._factors(dist)
        labels = {"index": dist.index, "columns": dist.columns}
        if isinstance(dist, PredictiveDistribution):
            return dist.scaled(factors)
        if isinstance(dist, Normal):
            mean = dist.mean().to_numpy()
            variance = dist.var().to_numpy()
            return Normal(mean * factors, np.sqrt(variance) * factors, **labels)
        return _Rescaled(dist, 0.0, factors, **labels)

    # ---- saving

    def _saved_state(self) -> dict[str, Any]:
        y, X = self._seen
        fh = internals.stored_horizon(self)
        return {"steps": self.steps_, "y": y, "X": X, "format": self._format, "fh": fh}

    def _restore_state(self, state: dict[str, Any]) -> None:
        """Let sktime's own `fit` rebuild its attributes. Only the config outlives its reset."""
        y, form = state["y"], state["format"]
        self.set_config(fitted_steps=state["steps"])
        self.fit(form.as_pandas(pd.DataFrame(y)), state["X"], state["fh"])
        self._format = form
