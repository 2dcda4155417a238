"""Another package's sktime forecaster, as a member of an ensemble."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import special

from skng._data.grid import Grid
from skng._distributions.base import Distribution, StandardTable
from skng._distributions.mapped import within_support
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Description, Fitted
from skng._engine.model import Batch, Model, Prior
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.periods import find_periods
from skng._models.shared.support import infer_support
from skng._numerics import Array
from skng._numerics.arma import arma_filter
from skng._numerics.special import normal_logpdf
from skng._numerics.tables import SCORES
from skng.exceptions import DataError, muted

#: Its quantiles are asked for at these normal scores, and joined by straight lines.
_ASKED = np.linspace(-3, 3, 25)
#: A forecaster that is fitted to a whole panel gets each series with up to this many others.
_MOST_OTHERS = 30
_MASSES = np.exp(normal_logpdf(SCORES)) * np.gradient(SCORES)


@dataclass(frozen=True)
class SktimeAdapter(Model):
    """An unfitted forecaster. Its forecasts are brought into the series' support."""

    forecaster: Any
    support: str = "auto"
    #: The steps that matter most, for a forecaster that needs them in `fit`.
    steps: tuple[int, ...] = ()

    prior: "AdapterPrior | None" = None

    @property
    def infers_support(self) -> bool:
        return self.support == "auto"

    def fit_series(self, rows: Rows) -> "AdapterFit":
        support = infer_support(rows.y[~np.isnan(rows.y)]) if self.infers_support else self.support
        forecaster = self.prior.forecaster if self.prior else self.forecaster
        return AdapterFit(_trained(forecaster, rows, list(self.steps or [1])), rows, support, rows)

    def with_prior(self, prior: "AdapterPrior") -> Self:
        return replace(self, prior=prior)

    def fit_prior(self, batch: Batch) -> "AdapterPrior | None":
        """Show the panel to a forecaster that learns from one."""
        forecaster = self.forecaster.clone()
        can_pretrain = forecaster.get_tag("capability:pretrain", False, raise_error=False)
        is_local = getattr(forecaster, "pooling", None) == "local"
        takes_panels = "pd-multiindex" in np.ravel(forecaster.get_tag("y_inner_mtype"))
        if not can_pretrain and (is_local or not takes_panels):
            return None
        covariates = replace(batch.covariates, keeps_all=True)
        sample = batch if can_pretrain else batch.sample(_MOST_OTHERS)
        ys, Xs = zip(
            *(_frames(forecaster, covariates.screen(rows).expand(rows)) for rows in sample.rows),
            strict=True,
        )
        y = _stacked(ys)
        X = None if Xs[0] is None else _stacked(Xs).fillna(0.0)
        if can_pretrain:
            return AdapterPrior(_guarded(forecaster.pretrain, y, X, list(self.steps) or None))
        return AdapterPrior(GlobalAdapter(forecaster, y, X))


@dataclass(frozen=True, eq=False)
class AdapterPrior(Prior):
    """A forecaster that has been shown a panel."""

    forecaster: Any


def _stacked(frames: Sequence[Any]) -> pd.DataFrame:
    return pd.concat(map(pd.DataFrame, frames), keys=range(len(frames)))


def _trained(forecaster: Any, rows: Rows, steps: list[int]) -> Any:
    fh = steps if forecaster.get_tag("requires-fh-in-fit") else None
    return _guarded(forecaster.clone().fit, *_frames(forecaster, rows), fh)


def follows_new_rows(trained: Any, y: pd.Series, X: pd.DataFrame | None) -> bool:
    """Say whether ``update(update_params=False)`` takes in rows like these, which come next.

    Many of sktime's forecasters only move their cutoff, and no tag tells which, so this tries it.
    """
    fh = None if trained.get_tag("requires-fh-in-fit") else [1]
    probe = y.iloc[:1].fillna(1.0)
    known = None if X is None else X.iloc[:1]
    try:
        with muted():
            twins = [
                deepcopy(trained).update(new, known, False) for new in (probe, 2 * probe.abs() + 1)
            ]
            future = None if X is None else X.iloc[1:]
            return not twins[0].predict(fh, future).equals(twins[1].predict(fh, future))
    except Exception:  # whatever another package raises, fitting it afresh is safe
        return False


@dataclass(frozen=True, eq=False)
class AdapterFit(Fitted):
    """The forecaster as it was trained, and all the rows since the start."""

    trained: Any
    training: Rows
    support: str
    known: Rows

    @property
    def description(self) -> Description:
        y = self.training.y[~np.isnan(self.training.y)]
        name = type(
            self.trained.forecaster if isinstance(self.trained, GlobalAdapter) else self.trained
        ).__name__
        return Description(name, self.support, len(y), (float(y.min()), float(y.max())))

    @property
    def seasons(self) -> tuple[float, ...]:
        return find_periods(self.training)

    @cached_property
    def forecaster(self) -> Any:
        """The forecaster at the state's cutoff. One that can't be moved there is fitted afresh."""
        later = self.known[len(self.training) :]
        trained = self.trained
        if len(self.known) == len(self.training):
            return deepcopy(trained)
        if len(later) and follows_new_rows(trained, *_frames(trained, later)):
            return _guarded(deepcopy(trained).update, *_frames(trained, later), False)
        return _trained(trained, self.known, self._fitted_steps)

    @property
    def _fitted_steps(self) -> list[int]:
        needs_steps = self.trained.get_tag("requires-fh-in-fit")
        return self.trained.fh.to_pandas().tolist() if needs_steps else []

    def advance(self, rows: Rows) -> Self:
        return replace(self, known=Rows.join([self.known, rows]) if len(self.known) else rows)

    def rewound(self) -> Self:
        return replace(self, known=self.known[:0])

    def predict(self, future: Rows, steps: Array) -> Distribution:
        fh = steps + 1
        X = _frames(self.trained, future)[1]
        if self._fitted_steps and self._fitted_steps != fh.tolist():
            return self._at(_trained(self.trained, self.known, fh.tolist()), fh, X)
        return self._at(self.forecaster, fh, X)

    def one_step(self, rows: Rows) -> Distribution:
        whole = replace(self, known=rows).forecaster
        return self._at(whole, np.arange(1 - len(rows), 1), _frames(whole, rows)[1])

    def scored(self, rows: Rows) -> Array:
        return np.zeros(len(rows), bool)  # its in-sample forecasts may have seen their own rows

    def paths(self, future: Rows, noise: Noise) -> Array:
        """Join the steps as the AR(1) whose variance grows as this forecast's does at first."""
        forecast = self.predict(future, np.arange(len(future)))
        widths = np.diff(forecast.from_normal(np.array([[-1.0], [1.0]])), axis=0)[0] + 1e-300
        phi = np.sqrt(np.clip((widths[:2][-1] / widths[0]) ** 2 - 1, 0, 1))
        errors = arma_filter(np.array([phi]), np.empty(0), noise.scores(len(future)))
        return forecast.from_normal(
            errors / np.sqrt(np.cumsum(phi ** (2 * np.arange(len(future)))))
        )

    def _at(self, forecaster: Any, fh: Array, X: pd.DataFrame | None) -> Distribution:
        table = _guarded(
            forecaster.predict_quantiles, fh.tolist(), X, special.ndtr(_ASKED).tolist()
        )
        asked = np.sort(table.bfill().to_numpy(float), axis=1)
        if not np.isfinite(asked).all():
            raise DataError(f"{type(forecaster).__name__} gave quantiles that aren't finite.")
        nodes = np.clip(np.searchsorted(_ASKED, SCORES) - 1, 0, len(_ASKED) - 2)
        slopes = (np.diff(asked, axis=1) / np.diff(_ASKED))[:, nodes]
        quantiles = asked[:, nodes] + slopes * (SCORES - _ASKED[nodes])
        mean = quantiles @ _MASSES / _MASSES.sum()
        quantiles -= mean[:, None]
        sd = np.sqrt(quantiles**2 @ _MASSES / _MASSES.sum()) + 1e-100
        return within_support(
            StandardTable.of_deviations(quantiles, mean, sd), self.support, self.training.y
        )


def _frames(forecaster: Any, rows: Rows) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return `y` and `X`, with gaps bridged unless the forecaster takes them."""
    index = cast(Grid, rows.calendar).span(rows.start, len(rows))
    labels = list(rows.header.unsigned)
    y = pd.Series(rows.y, index)
    X = pd.DataFrame(rows.X[: len(labels)].T, index, labels)
    if not forecaster.get_tag("capability:missing_values"):
        y = y.interpolate(limit_direction="both")
    return y, X.interpolate(limit_direction="both").fillna(0.0) if labels else None


def _guarded(method: Any, *arguments: Any) -> Any:
    """Call another package, whose failure is only one candidate's."""
    try:
        with muted():
            return method(*arguments)
    except Exception as error:
        raise DataError(f"{type(method.__self__).__name__} failed: {error}") from error


def _describe(fitted: AdapterFit, history: Rows) -> Schema:
    training = codecs.describe_rows(fitted.training, history)
    return {"forecaster": fitted.trained, "training": training, "support": fitted.support}


def _restore(schema: Schema, history: Rows) -> AdapterFit:
    training = codecs.restore_rows(schema["training"], history)
    return AdapterFit(schema["forecaster"], training, schema["support"], training)


# ---- Another package's forecaster that learns from a panel in `fit`, made to serve one series

#: The label of the series that is forecast.
_FORECAST_LABEL = -1


@dataclass
class GlobalAdapter:
    """Fits a series together with others, of which it shows no date after that series' cutoff.

    It answers as much of sktime's interface as `ForeignFit` asks, and is fitted afresh to move on.
    """

    forecaster: Any
    y: pd.DataFrame
    X: pd.DataFrame | None

    def get_tag(self, name: str) -> Any:
        """Return a tag of the forecaster."""
        return self.forecaster.get_tag(name)

    @property
    def fh(self) -> Any:
        """The horizon that it was fitted for."""
        return self.forecaster.fh

    def clone(self) -> Self:
        """Return an unfitted twin, with the same other series."""
        return replace(self, forecaster=self.forecaster.clone())

    def fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        """Fit the series with those others that reach its cutoff, so that they share one."""
        times, labels = (self.y.index.get_level_values(i) for i in (1, 0))
        # The series may itself be one of those that were learnt from.
        is_other = self.y[0].ne(y.reindex(times).to_numpy()) & times.isin(y.dropna().index)
        others = labels[times == y.index[-1]].intersection(labels[is_other])
        known = (times <= y.index[-1]) & labels.isin(others)
        both = pd.concat([pd.concat({_FORECAST_LABEL: y.to_frame(0)}), self.y[known]])
        if X is not None and self.X is not None:
            X = pd.concat(
                [
                    pd.concat({_FORECAST_LABEL: X}),
                    self.X[known].reindex(columns=X.columns, fill_value=0.0),
                ]
            )
        self.forecaster.fit(both, X, fh)
        self.labels = both.index.unique(0)
        return self

    def predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: Any) -> pd.DataFrame:
        """Forecast the series. The others' forecasts are dropped, so its X does for theirs."""
        panel_X = None if X is None else pd.concat(dict.fromkeys(self.labels, X))
        return self.forecaster.predict_quantiles(fh, panel_X, alpha).loc[_FORECAST_LABEL]


codecs.register(
    Codec("adapter", AdapterFit, _describe, _restore),
    ByFields("adapter_prior", AdapterPrior),
    ByFields("global_adapter", GlobalAdapter),
)
