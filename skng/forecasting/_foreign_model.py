"""Another package's sktime forecaster, as a member of a combination."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import special

from skng._data.grid import Grid
from skng._distributions.base import Distribution, Table
from skng._distributions.bounded import within_support
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Description, Report
from skng._engine.rows import Rows
from skng._models.shared.support import infer_support
from skng._numerics.arma import arma_filter
from skng._numerics.normal import normal_logpdf
from skng._numerics.tables import SCORES
from skng._numerics.types import Array
from skng._warning import muted
from skng.exceptions import DataError

#: Its quantiles are asked for at these normal scores, and joined by straight lines.
_ASKED = np.linspace(-3, 3, 25)
_MASSES = np.exp(normal_logpdf(SCORES)) * np.gradient(SCORES)


def fit_foreign(forecaster: Any, support: str, rows: Rows) -> "ForeignFit":
    """Fit a clone. Its forecasts are brought into the series' support."""
    support = infer_support(rows.y[~np.isnan(rows.y)]) if support == "auto" else support
    trained = _guarded(forecaster.clone().fit, *_frames(forecaster, rows))
    return ForeignFit(trained, rows, support, rows)


@dataclass(frozen=True, eq=False)
class ForeignFit(Fitted):
    """The forecaster as it was trained, and all the rows since the start."""

    trained: Any
    training: Rows
    support: str
    known: Rows

    @property
    def description(self) -> Description:
        y = self.training.y[~np.isnan(self.training.y)]
        name = type(self.trained).__name__
        return Description(name, self.support, len(y), (float(y.min()), float(y.max())))

    def report(self) -> Report:
        return Report()

    @cached_property
    def forecaster(self) -> Any:
        """The forecaster at the state's cutoff. It can't go back, so then it is fitted afresh."""
        later = self.known[len(self.training) :]
        if len(self.known) < len(self.training):
            return _guarded(self.trained.clone().fit, *_frames(self.trained, self.known))
        twin = deepcopy(self.trained)
        return _guarded(twin.update, *_frames(twin, later), False) if len(later) else twin

    def advance(self, rows: Rows) -> Self:
        return replace(self, known=Rows.join([self.known, rows]) if len(self.known) else rows)

    def rewound(self) -> Self:
        return replace(self, known=self.known[:0])

    def refit(self, rows: Rows) -> Fitted:
        return fit_foreign(self.trained, self.support, rows)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self._at(self.forecaster, steps + 1, _frames(self.trained, future)[1])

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
        return within_support(Table.of(quantiles, mean, sd), self.support, self.training.y)


def _frames(forecaster: Any, rows: Rows) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return `y` and `X`, with gaps bridged unless the forecaster takes them."""
    index = cast(Grid, rows.calendar).span(rows.start, len(rows))
    y, X = pd.Series(rows.y, index), pd.DataFrame(rows.X.T, index)
    if not forecaster.get_tag("capability:missing_values"):
        y = y.interpolate(limit_direction="both")
    return y, X.interpolate(limit_direction="both").fillna(0.0) if len(rows.X) else None


def _guarded(method: Any, *arguments: Any) -> Any:
    """Call another package, whose failure is only one candidate's."""
    try:
        with muted():
            return method(*arguments)
    except Exception as error:
        raise DataError(f"{type(method.__self__).__name__} failed: {error}") from error
