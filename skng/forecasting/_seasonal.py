"""What runs a `SeasonalPipeline` that ends in one of our forecasters.

The factors are part of each series' model, so panels, updates and failures need nothing new.
"""

import math
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skng._core.kinds import saved_as
from skng._core.support import infer_support
from skng._data.deseasonalized import Deseasonalized, SeasonalRecipe
from skng._data.factors import Setting
from skng._data.horizon import Target
from skng._data.panel import Key
from skng._data.series import FittedSeries
from skng._numerics.types import Array
from skng.families._registry import as_marginal
from skng.forecasting._base import Forecaster
from skng.forecasting._linear import LinearForecaster
from skng.forecasting._results import panel_results, results_of
from skng.forecasting._summary import Summary, panel_summary, paragraphs
from skng.transformations._deseasonalizer import Record, factor_table

_FACTORS_SHOWN = 24
_LOST_SUPPORT = {
    "count": "The data are small whole numbers, but are forecast as continuous amounts.",
    "unit": "The data lie between 0 and 1, but the forecasts have no upper bound.",
}


@saved_as("seasonal_forecaster")
class SeasonalForecaster(Forecaster):
    """One of our forecasters, behind seasonal factors."""

    def __init__(self, settings: tuple[Setting, ...], forecaster: Forecaster) -> None:
        self.settings, self.forecaster = settings, forecaster
        self.mode, self.x_lags = forecaster.mode, forecaster.x_lags
        self.on_error, self.random_state = forecaster.on_error, forecaster.random_state
        super().__init__()

    def _check_mode(self) -> None:
        self.forecaster._check_mode()

    def _recipe(self, covariates: tuple[str, ...]) -> SeasonalRecipe:  # type: ignore[override]
        positive, nonnegative = (
            _continuous(self.forecaster, support)._recipe(covariates)
            for support in ("positive", "nonnegative")
        )
        return SeasonalRecipe(self.settings, positive, nonnegative)

    def _point_forecast(self, target: Target) -> Array:
        series, fitted = target.series, _fitted(target.series)
        inner = self.forecaster._point_forecast(target._replace(series=fitted.inner_series(series)))
        stamps = series.grid.stamps(target.positions)
        return inner * np.prod([profile.at(stamps) for profile in fitted.profiles], axis=0)

    predict_hdi = LinearForecaster.predict_hdi

    # ---- the steps, as fitted estimators of their own

    def inner(self) -> Forecaster:
        """Return the forecaster, fitted to the deseasonalized series."""
        fitted_series = {
            key: _fitted(t).inner_series(t) for key, t in self._panel.fitted_series.items()
        }
        inner = copy(self.forecaster)
        for name in ("_y_metadata", "_y_mtype_last_seen", "_series_name", "_converter_store_y"):
            setattr(inner, name, getattr(self, name, None))
        inner._fh, inner._is_vectorized, inner._state = self._fh, False, "fitted"
        inner._adopt(replace(self._panel, fitted_series=fitted_series, waiting={}))
        return inner

    def records(self, step: int) -> dict[Key, Record]:
        """Return the state of one of the deseasonalizers."""
        records = {}
        for key, series in self._panel.fitted_series.items():
            rows, profiles = series.rows(), _fitted(series).profiles
            stamps = series.grid.span(rows.start, len(rows))
            earlier = np.prod([profile.at(stamps) for profile in profiles[:step]], axis=0)
            records[key] = Record(stamps, rows.y / earlier, profiles[step])
        return records

    def history(self) -> pd.Series | pd.DataFrame:
        """Return the data up to the cutoff."""

        def values(target: Target) -> Array:
            return target.series.rows(int(target.positions[0]), int(target.positions[-1]) + 1).y

        return self._like_y(self._history_request().frame(values))

    # ---- reports

    def _get_fitted_params(self) -> dict[str, Any]:
        panel, tables = self._panel, []
        for step in range(len(self.settings)):
            profiles = {
                key: _fitted(series).profiles[step] for key, series in panel.fitted_series.items()
            }
            tables.append(factor_table(panel, profiles))
        factors = tables if len(tables) > 1 else tables[0]
        return panel_results(panel, _results) | {"seasonal_factors": factors}

    def summary(self, series: Any = None) -> str:
        if series is None and not self._panel.is_single:
            return Summary("\n".join(panel_summary("SeasonalPipeline", self._panel)))
        return super().summary(series)

    def _summary_lines(self, series: FittedSeries) -> list[str]:
        fitted, own, y = _fitted(series), _results(series), series.rows().y
        likelihood = (
            f"Log-likelihood {own['loglik']:.3f} ({own['likelihood']})   "
            f"AIC {own['aic']:.2f}   BIC {own['bic']:.2f}"
        )
        lines = self.forecaster._summary_lines(fitted.inner_series(series))
        lines = [likelihood if line.startswith("Log-likelihood") else line for line in lines]
        notes = [_describe(profile.by_season()) for profile in fitted.profiles]
        notes.append(
            "The estimates above describe y over its factors. The log-likelihood is that of y, "
            f"and AIC and BIC count {fitted.n_params} parameters for the factors."
        )
        if lost := _LOST_SUPPORT.get(infer_support(y[~np.isnan(y)])):
            notes.append(f"{lost} To keep to their support, use the forecaster's own sp.")
        notes += fitted.warnings[len(fitted.inner.warnings) :]
        return lines + paragraphs("Seasonal factors", notes)

    def plot_diagnostics(self, series: Any = None) -> Any:
        return self.inner().plot_diagnostics(series)


def _fitted(series: FittedSeries) -> Deseasonalized:
    assert isinstance(series.fitted, Deseasonalized)
    return series.fitted


def _results(series: FittedSeries) -> dict[str, Any]:
    fitted = _fitted(series)
    loglik, k = fitted.loglik, len(fitted.best.x) + fitted.n_params
    criteria = {"aic": 2 * k - 2 * loglik, "bic": k * math.log(fitted.best.nobs) - 2 * loglik}
    return results_of(fitted.best) | criteria | {"loglik": loglik}


def _describe(factors: pd.Series) -> str:
    name = factors.index.name
    if len(factors) <= _FACTORS_SHOWN:
        return f"By {name}: " + ", ".join(f"{factor:.3g}" for factor in factors)
    return (
        f"From {factors.min():.3g} in {name} {factors.idxmin()} to {factors.max():.3g} in {name} "
        f"{factors.idxmax()}."
    )


def _continuous(forecaster: Any, support: str) -> Forecaster:
    """Refuse counts and upper bounds, and name `support` wherever the data would decide."""
    named, marginal = getattr(forecaster, "support", None), getattr(forecaster, "marginal", "auto")
    family = None if isinstance(marginal, str) and marginal == "auto" else as_marginal(marginal)
    if named in ("count", "unit"):
        raise _broken_by_factors(f"support={named!r}")
    if family is not None and (family.discrete or family._bounds()[1] < math.inf):
        raise _broken_by_factors(f"The {family.name} marginal")
    twin, candidates = copy(forecaster), getattr(forecaster, "candidates", None)
    if isinstance(candidates, list | tuple):
        twin.candidates = [_continuous(candidate, support) for candidate in candidates]
    elif named == "auto" and family is None:
        twin.support = support
    return twin


def _broken_by_factors(subject: str) -> ValueError:
    return ValueError(
        f"{subject} isn't supported behind the deseasonalizer: dividing by a factor breaks counts "
        "and upper bounds. Drop the deseasonalizer, and pass the forecaster's own sp."
    )
