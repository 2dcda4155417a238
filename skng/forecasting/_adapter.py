"""sktime's forecaster interface, once for all the forecasters.

Every predict method is a view of one `Distribution` for each series, so they can't disagree.
"""

import warnings
from collections import defaultdict
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skng._core.prediction.distributions import Distribution
from skng._data import inputs
from skng._data.distribution import PredictiveDistribution
from skng._data.horizon import Request, Stamps, Target, as_horizon, warn_if_index_was_meant
from skng._data.panel import Note, Panel
from skng._data.parallel import Runner
from skng._data.series import Covariates, FittedSeries, Recipe
from skng._data.validation import column_names, is_plain_pandas, split
from skng._numerics.types import Array
from skng._saving.schema import Saved
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments


class _UnsupportedOption(ValueError, NotImplementedError):
    """A bad argument to us, and a missing capability to sktime."""


class Adapter(Saved, BaseForecaster):
    """Holds a `Panel` of fitted series. A subclass says how to fit one, in `_recipe`."""

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "y_inner_mtype": inputs.PANDAS_MTYPES,
        "X_inner_mtype": inputs.PANDAS_MTYPES[1:],
        "capability:multivariate": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }
    _modes: ClassVar[tuple[str, ...]] = ("mean", "median")

    mode: str
    x_lags: int
    on_error: str
    random_state: Any
    _panel: Panel

    def __dynamic_tags__(self) -> None:
        if self.x_lags:
            self.set_tags(**{"capability:non_contiguous_X": False})

    def _recipe(self, covariates: tuple[str, ...]) -> Recipe:
        """Check the arguments, and return a picklable function that fits one series."""
        raise NotImplementedError

    def _check_mode(self) -> None:
        arguments.one_of("mode", self.mode, self._modes)

    # ---- input

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple[Any, ...]:
        """Leave pandas data to our validator, whose errors name the time stamp."""
        if y is not None and is_plain_pandas(y):
            self._describe_input(y)
        elif y is not None:
            inputs.as_pandas(y, "y")
            y = super()._check_X_y(y=y, **options)[1]
        return X, y, None, None

    def _describe_input(self, y: inputs.Pandas) -> None:
        """Record the form of `y`, which forecasts will take too."""
        self._y_metadata = inputs.metadata_of(y)
        self._y_mtype_last_seen = self._y_metadata["mtype"]
        self._series_name = y.name if isinstance(y, pd.Series) else None

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon | None:
        if fh is None:
            return super()._check_fh(None)
        warn_if_index_was_meant(fh, self.cutoff)
        self._fh = as_horizon(fh)
        return self._fh

    def _set_cutoff_from_y(self, y: Any) -> None:
        """Do nothing: the cutoff follows the panel, once a change to it has succeeded."""

    def _adopt(self, panel: Panel) -> None:
        ends = {
            (id(series.grid), series.known): series for series in panel.fitted_series.values()
        }.values()
        last = max(ends, key=lambda series: series.grid.at(series.known - 1))
        self._panel, self._cutoff = panel, last.grid.span(last.known - 1, 1)

    # ---- fit and update

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit, then forecast `fh` with `X_pred`, or with `X` if that covers the future too."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def _fit(self, y: inputs.Pandas, X: Any, fh: ForecastingHorizon | None) -> Self:
        self._check_mode()
        lags = arguments.whole_number("x_lags", self.x_lags, 0, arguments.MAX_X_LAGS)
        names = () if X is None else tuple(column_names(inputs.as_pandas(X, "X"), "X"))
        if lags and not names:
            raise ValueError(f"x_lags={lags} needs covariates. Pass X, or set x_lags=0.")
        columns = column_names(y, "y")
        panel = Panel(tuple(y.index.names[:-1]), tuple(columns), Covariates(names, lags))
        self._absorb(panel, y, columns, X, refit=True)
        return self

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Take in new rows, and move each series' cutoff to its last row.

        Rows are matched by label and time stamp, and new values replace old ones. On a panel, pass
        any of the series; a new label is fitted once it has enough rows. If the update fails,
        the forecaster stays as it was.

        Parameters
        ----------
        y : pd.Series, pd.DataFrame or np.ndarray
            An array is taken to follow the cutoff.
        X : pd.DataFrame, optional
            The covariates in those rows, if the model has any.
        update_params : bool, default=True
            Whether to re-estimate the chosen model, from a warm start. If not, the cost doesn't
            depend on the length of the history.
        """
        self.check_is_fitted()
        if y is None or (hasattr(y, "__len__") and not len(y)):
            return super().update(y)
        y = inputs.continuation(y, self._panel)
        self._update(y, X, update_params)
        self._update_y_X(y, X)
        return self

    def _update(self, y: inputs.Pandas, X: Any = None, update_params: bool = True) -> Self:
        panel = self._panel
        by_position = self._y_metadata["mtype"] in ("pd.Series", "np.ndarray") and panel.is_single
        if panel.covariates.columns and X is None:
            raise DataError("The model has covariates. Pass X for the new rows too.")
        self._absorb(panel, y, inputs.matching_columns(y, panel, by_position), X, update_params)
        return self

    def _absorb(self, panel: Panel, y: inputs.Pandas, columns: list, X: Any, refit: bool) -> None:
        config = self.get_config()
        panel, notes = panel.absorb(
            split(y, "y"),
            columns,
            inputs.covariates_by_label(X, panel),
            self._recipe(panel.covariates.labels),
            Runner(config["backend:parallel"], config["backend:parallel:params"]),
            refit,
            arguments.one_of("on_error", self.on_error, ("raise", "skip")) == "skip",
        )
        _warn(panel, notes)
        self._adopt(panel)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update, then forecast. `X` covers both the new rows and the horizon."""
        self.check_is_fitted()
        fh, before = self._check_fh(fh), self._panel
        try:
            return self.update(y, X, update_params).predict(fh, X)
        except Exception:
            self._adopt(before)
            raise

    # ---- forecasts

    def _request(self, fh: ForecastingHorizon | Stamps, X: Any) -> Request:
        return Request.of(self._panel, fh, inputs.covariates_by_label(X, self._panel))

    def _point_forecast(self, target: Target) -> Array:
        dist = _distribution(target)
        if self.mode in ("mean", "optimal"):
            if _has_mean(target.series):
                return _checked_mean(dist, target.series)
            warnings.warn(
                "The fitted marginal has no mean, so the forecast is the median. Pass "
                "mode='median' to ask for that.",
                stacklevel=2,
            )
        return dist.from_normal(np.zeros(1))

    def _predict(self, fh: ForecastingHorizon, X: Any) -> inputs.Pandas:
        return self._like_y(self._request(fh, X).frame(self._point_forecast))

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        p = np.array(alpha, float)[:, None]
        return self._request(fh, X).frame(lambda target: _distribution(target).ppf(p), list(alpha))

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        p = (0.5 + np.outer(coverage, [-0.5, 0.5])).reshape(-1, 1)
        request = self._request(fh, X)
        return request.frame(
            lambda target: _distribution(target).ppf(p), list(coverage), ["lower", "upper"]
        )

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise _UnsupportedOption("cov=True isn't supported. Use sample_paths(...).T.cov().")
        return self._request(fh, X).frame(lambda target: _distribution(target).variance())

    def _predict_proba(
        self, fh: ForecastingHorizon, X: Any, marginal: bool = True
    ) -> PredictiveDistribution:
        if not marginal:
            raise _UnsupportedOption("marginal=False isn't supported. Use sample_paths.")
        request = self._request(fh, X)
        dists = tuple(request.each(_distribution))
        places = (
            np.array([np.full(len(dist), i), np.arange(len(dist))]) for i, dist in enumerate(dists)
        )
        cells = request.stack(places).reshape(-1, len(request.columns), 2)
        return PredictiveDistribution(
            dists, cells, None, request.index(), pd.Index(request.columns)
        )

    def _like_y(self, frame: pd.DataFrame) -> inputs.Pandas:
        if self._y_metadata["mtype"] == "pd.Series":
            return frame.iloc[:, 0].rename(self._series_name)
        return frame


def _distribution(target: Target) -> Distribution:
    return target.series.distribution(target.positions, target.X)


def _checked_mean(dist: Distribution, series: FittedSeries) -> Array:
    mean, fit = dist.mean(), series.fitted
    if fit is fit.best and fit.best.model.can_run_wild:
        median, high = dist.ppf(np.array([[0.5], [0.99]]))
        if ((mean > high) & (high > median)).any():
            warnings.warn(
                "The mean lies above the 99% quantile: heavy-tailed shocks under this marginal "
                "make it depend on the rarest values. Pass mode='median'.",
                stacklevel=2,
            )
    return mean


def _has_mean(series: FittedSeries) -> bool:
    fit = series.fitted
    return fit is not fit.best or fit.best.model.family(fit.best.x).tail_index() > 1


def _warn(panel: Panel, notes: list[Note]) -> None:
    """Warn once for each kind of trouble, however many series have it."""
    alike: dict[tuple[type[Warning], str], list[Note]] = defaultdict(list)
    for note in notes:
        alike[note.category, "".join(filter(str.isalpha, note.text))[:30]].append(note)
    for first, *others in alike.values():
        text = first.text
        if not panel.is_single:
            more = f" (and {len(others):,} more)" if others else ""
            text = f"Series {panel.label_of(first.key)!r}{more}: {text}"
        warnings.warn(text, first.category, stacklevel=5)
