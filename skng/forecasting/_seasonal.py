"""What runs a `SeasonalPipeline` that ends in one of our forecasters.

The factors are part of each series' model, so panels, updates and failures need nothing new.
"""

import math
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skng._data import internals
from skng._data.horizon import Target
from skng._data.panel import Key
from skng._data.series import FittedSeries
from skng._engine.covariates import Covariates
from skng._models.arma.estimation.linear_modes import LINEAR_MODES
from skng._numerics.types import Array
from skng.families._registry import as_marginal
from skng.forecasting import _replay as replay
from skng.forecasting._base import Forecaster
from skng.transformations._deseasonalized import Deseasonalized, Seasonal
from skng.transformations._deseasonalizer import Record, factor_table
from skng.transformations._factors import Setting


class SeasonalForecaster(Forecaster):
    """One of our forecasters, behind seasonal factors."""

    def __init__(self, settings: tuple[Setting, ...], forecaster: Forecaster) -> None:
        self.settings, self.forecaster = settings, forecaster
        self.mode, self.x_lags = forecaster.mode, forecaster.x_lags
        self.on_error, self.random_state = forecaster.on_error, forecaster.random_state
        self.censoring = forecaster.censoring
        self._modes = forecaster._modes
        super().__init__()

    def _model(self) -> Seasonal:
        if vars(self.forecaster).get("pool", False) not in (False, "auto"):
            raise ValueError(
                "pool isn't supported behind a deseasonalizer. Drop that, and pass the "
                "forecaster's own sp, whose season is then pooled too."
            )
        forecaster: Any = copy(self.forecaster)
        if lessons := getattr(forecaster, "priors_", None):
            adjusted = (one._replace(prior=one.prior.without_seasons()) for one in lessons)
            forecaster.priors_ = tuple(adjusted)
        positive, nonnegative = (
            _continuous(forecaster, support)._inner_model()
            for support in ("positive", "nonnegative")
        )
        plugs_in = getattr(forecaster, "method", None) in ("mle", "moments")
        return Seasonal(self.settings, positive, nonnegative, widens=not plugs_in)

    def _count_terms(self, covariates: Covariates) -> None:
        self.forecaster._count_terms(covariates)

    def _point_forecast(self, target: Target) -> Array:
        if self.mode not in LINEAR_MODES:
            return super()._point_forecast(target)
        series, fitted = target.series, _fitted(target.series)
        inner = self.forecaster._point_forecast(target._replace(series=fitted.inner_series(series)))
        stamps = series.grid.stamps(target.positions)
        return inner * np.prod([profile.at(stamps) for profile in fitted.profiles], axis=0)

    # ---- the steps, as fitted estimators of their own

    def inner(self) -> Forecaster:
        """Return the forecaster, fitted to the deseasonalized series."""
        fitted_series = {
            key: _fitted(t).inner_series(t) for key, t in self._panel.fitted_series.items()
        }
        inner = self.forecaster.clone().set_config(**self.get_config())
        internals.store_horizon(inner, internals.stored_horizon(self))
        panel = replace(self._panel, fitted_series=fitted_series, waiting={})
        return inner._adopt(panel, self._format)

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
        return replay.history(self._panel, self._format)[0]

    # ---- reports

    def _get_fitted_params(self) -> dict[str, Any]:
        panel, tables = self._panel, []
        for step in range(len(self.settings)):
            profiles = {
                key: _fitted(series).profiles[step] for key, series in panel.fitted_series.items()
            }
            tables.append(factor_table(panel, profiles))
        factors = tables if len(tables) > 1 else tables[0]
        return super()._get_fitted_params() | {"seasonal_factors": factors}

    def _title(self, of_panel: bool) -> str:
        return "SeasonalPipeline" if of_panel else type(self.forecaster).__name__

    def plot_diagnostics(self, series: Any = None) -> Any:
        return self.inner().plot_diagnostics(series)


def _fitted(series: FittedSeries) -> Deseasonalized:
    assert isinstance(series.fitted, Deseasonalized)
    return series.fitted


def _continuous(forecaster: Any, support: str) -> Forecaster:
    """Refuse counts and upper bounds, and name `support` wherever the data would decide."""
    named, marginal = getattr(forecaster, "support", None), getattr(forecaster, "marginal", "auto")
    family = None if isinstance(marginal, str) and marginal == "auto" else as_marginal(marginal)
    if getattr(forecaster, "bounds", None) is not None:
        raise _broken_by_factors("bounds")
    if named in ("count", "unit"):
        raise _broken_by_factors(f"support={named!r}")
    if family is not None and (family.discrete or family.bounds()[1] < math.inf):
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
