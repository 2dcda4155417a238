"""What runs a `SeasonalPipeline` that ends in one of our forecasters.

The factors are part of each series' model, so panels, updates and failures need nothing new.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from skng._data import internals
from skng._data.grid import Grid
from skng._data.horizon import Target
from skng._data.panel import FittedSeries, Key
from skng._distributions.base import Distribution
from skng._distributions.mapped import Linear, Mapped, Stretched
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.covariates import Covariates
from skng._engine.fitted import Caveat, Description, Fitted, Report
from skng._engine.model import Batch, Model
from skng._engine.noise import Noise
from skng._engine.rows import History, Rows, require_length
from skng._models.arma.model import LINEAR_MODES
from skng._models.shared.support import infer_support
from skng._models.wrappers.base import Wrapped, WrapperModel, Wrapping, target_rows
from skng._numerics import Array
from skng.families._registry import as_marginal
from skng.forecasting import _history as history
from skng.forecasting._base import Forecaster
from skng.transformations._deseasonalizer import FittedFactors, factor_table
from skng.transformations._factors import Cycle, Profile, Setting, refuse_negatives


class SeasonalForecaster(Forecaster):
    """One of our forecasters, behind seasonal factors."""

    def __init__(self, settings: tuple[Setting, ...], forecaster: Forecaster) -> None:
        self.settings, self.forecaster = settings, forecaster
        self.mode, self.x_lags = forecaster.mode, forecaster.x_lags
        self.on_error = forecaster.on_error
        self.random_state = forecaster.random_state
        self.censoring = forecaster.censoring
        self._modes = forecaster._modes
        super().__init__()

    def _model(self) -> "Seasonal":
        if vars(self.forecaster).get("pool", False) not in (False, "auto"):
            raise ValueError(
                "pool isn't supported behind a deseasonalizer. Drop that, and pass the "
                "forecaster's own sp, whose season is then pooled too."
            )
        forecaster: Any = copy(self.forecaster)
        if priors := getattr(forecaster, "priors_", None):
            adjusted = (known._replace(prior=known.prior.without_seasons()) for known in priors)
            forecaster.priors_ = tuple(adjusted)
        positive, nonnegative = (
            _continuous(forecaster, support)._inner_model()
            for support in ("positive", "nonnegative")
        )
        plugs_in = getattr(forecaster, "method", None) in ("mle", "moments")
        return Seasonal(positive, nonnegative, self.settings, widens=not plugs_in)

    def _count_terms(self, covariates: Covariates) -> None:
        self.forecaster._count_terms(covariates)

    def _point_forecast(self, target: Target) -> Array:
        if self.mode not in LINEAR_MODES:
            return super()._point_forecast(target)
        series = target.series
        fitted = _fitted(target.series)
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

    def records(self, step: int) -> dict[Key, FittedFactors]:
        """Return the state of one of the deseasonalizers."""
        records = {}
        for key, series in self._panel.fitted_series.items():
            rows = series.rows()
            profiles = _fitted(series).profiles
            stamps = series.grid.span(rows.start, len(rows))
            earlier = np.prod([profile.at(stamps) for profile in profiles[:step]], axis=0)
            records[key] = FittedFactors(stamps, rows.y / earlier, profiles[step])
        return records

    def history(self) -> pd.Series | pd.DataFrame:
        """Return the data up to the cutoff."""
        return history.history(self._panel, self._format)[0]

    # ---- reports

    def _get_fitted_params(self) -> dict[str, Any]:
        panel = self._panel
        tables = []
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


def _fitted(series: FittedSeries) -> "Deseasonalized":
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
    twin = copy(forecaster)
    candidates = getattr(forecaster, "candidates", None)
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


# ---- A model of a series over its seasonal factors, which takes and gives the series' own units

#: With a value for each factor and no more, the deseasonalized series would be constant.
_SPARE_VALUES = 5
#: A summary lists up to this many factors, which fill a few lines.
_FACTORS_SHOWN = 24
_LOST_SUPPORT = {
    "count": "The data are small whole numbers, but are forecast as continuous amounts.",
    "unit": "The data lie between 0 and 1, but the forecasts have no upper bound.",
}
_FEW_CYCLES = Caveat(
    "few cycles",
    "There are fewer than two values for each seasonal factor, so the factors absorb noise and "
    "the intervals can't be trusted. Pass more data, or smooth with harmonics.",
)


@dataclass(frozen=True, eq=False)
class Deseasonalized(Wrapped):
    """Factors for one or more periods, and the model of what they leave."""

    profiles: tuple[Profile, ...]
    #: The rows behind the estimates, in the series' own units.
    training: Rows
    #: Whether forecasts allow for the errors in the factors.
    widens: bool = False

    def transform(self, rows: Rows) -> Rows:
        return divided(self.profiles, rows)

    def inverse(
        self, forecast: Distribution, rows: Rows, origins: Array, steps: Array
    ) -> Distribution:
        if self._stretch > 1:
            forecast = Stretched(forecast, self._stretch)
        return Mapped(forecast, Linear(self.factors(rows)[target_rows(origins, steps)]))

    def at_start(self) -> Self:
        return replace(self, widens=False)  # the factors' errors are no news in the sample

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound())

    @property
    def seasons(self) -> tuple[float, ...]:
        return tuple(
            sorted({*self.inner.seasons, *(profile.cycle.sp for profile in self.profiles)})
        )

    @property
    def description(self) -> Description:
        inner, y = self.inner.description, self.training.y
        is_thin = np.count_nonzero(~np.isnan(y)) < 2 * (self.n_params + 1)
        warnings = inner.warnings + (_FEW_CYCLES,) * bool(is_thin)
        return replace(inner, warnings=warnings, provisional=True)

    @property
    def _stretch(self) -> float:
        """What the factors' errors multiply a forecast's spread by.

        Fitting k of them to n values takes k / n from the residuals' variance, and adds as much to
        a new value's.
        """
        n = len(self.training.values())
        k = self.n_params * self.widens
        return math.sqrt((n + k) / max(n - k, _SPARE_VALUES)) if k else 1.0

    def tail_index(self) -> float:
        return self.inner.tail_index() / self._stretch**2

    @property
    def n_params(self) -> int:
        """The number of free parameters in the factors."""
        return sum(profile.n_params for profile in self.profiles)

    def report(self) -> Report:
        inner = self.inner.report()
        rows = self.training
        support = self.inner.description.support
        y = rows.usable()
        # A density changes with the units, and an atom's probability doesn't.
        is_atom = (support == "count") | ((support != "real") & (y <= 0))
        log_factors = np.log(self.factors(rows))[self.in_likelihood(rows) & ~is_atom]
        notes = [_describe(profile.by_season()) for profile in self.profiles]
        notes.append(
            "The estimates above describe y over its factors. The log-likelihood is that of y, "
            f"and AIC and BIC count {self.n_params} parameters for the factors."
        )
        if lost := _LOST_SUPPORT.get(infer_support(y[~np.isnan(y)])):
            notes.append(f"{lost} To keep to their support, use the forecaster's own sp.")
        return replace(
            inner,
            loglik=inner.loglik - float(log_factors.sum()),
            n_params=None if inner.n_params is None else inner.n_params + self.n_params,
            sections=inner.sections | {"Seasonal factors": notes},
        )

    def factors(self, rows: Rows) -> Array:
        """Return the factor of each row."""
        return _factors(self.profiles, rows)

    def inner_series(self, series: FittedSeries) -> FittedSeries:
        """Return a series as the inner model sees it."""
        rows = self.transform(series.history.window(series.history.start, series.history.stop))
        return replace(series, history=History(series.grid, (rows,)), fitted=self.inner)

    def paths(self, future: Rows, noise: Noise) -> Array:
        if self._stretch > 1:
            noise = replace(noise, given=self._stretch * noise.scores(len(future)))
        return super().paths(future, noise)


@dataclass(frozen=True)
class Seasonal(WrapperModel):
    """Estimates the factors, and then fits a model to what they leave."""

    #: The inner model for a series with zeros. `model` is for one without.
    nonnegative: Model
    settings: tuple[Setting, ...]
    widens: bool

    @property
    def infers_support(self) -> bool:
        return False  # factors rule out negative values

    def wrapping(self, rows: Rows, earlier: Fitted | None) -> Wrapping:
        if earlier is None:
            refuse_negatives(rows.y, cast(Grid, rows.calendar).span(rows.start, len(rows)))
            n_factors = sum(sp - 1 if k is None else 2 * k for sp, k in self.settings if sp)
            require_length(int(np.sum(~np.isnan(rows.y))), int(n_factors) + _SPARE_VALUES)
        profiles, adjusted = _deseasonalize(self.settings, rows)
        model = self.nonnegative if (rows.usable() <= 0).any() else self.model
        wrap = partial(Deseasonalized, profiles=profiles, training=rows, widens=self.widens)
        return Wrapping(model, adjusted, earlier and earlier.parts[0], wrap)

    def fit_prior(self, batch: Batch) -> None:
        return None  # it would be learnt from series that still have their seasons


def _factors(profiles: tuple[Profile, ...], rows: Rows) -> Array:
    stamps = profiles[0].cycle.grid.span(rows.start, len(rows))
    return np.prod([profile.at(stamps) for profile in profiles], axis=0)


def divided(profiles: tuple[Profile, ...], rows: Rows) -> Rows:
    """Divide rows by their factors."""
    return replace(rows, y=rows.y / _factors(profiles, rows))


def _deseasonalize(settings: tuple[Setting, ...], rows: Rows) -> tuple[tuple[Profile, ...], Rows]:
    grid = cast(Grid, rows.calendar)
    stamps = grid.span(rows.start, len(rows))
    y = rows.y
    profiles = []
    for setting in settings:
        profiles.append(Profile.estimate(setting, grid, stamps, y))
        y = y / profiles[-1].at(stamps)
    return tuple(profiles), replace(rows, y=y)


def _describe(factors: pd.Series) -> str:
    name = factors.index.name
    if len(factors) <= _FACTORS_SHOWN:
        return f"By {name}: " + ", ".join(f"{factor:.3g}" for factor in factors)
    return (
        f"From {factors.min():.3g} in {name} {factors.idxmin()} to {factors.max():.3g} in {name} "
        f"{factors.idxmax()}."
    )


def _describe_deseasonalized(fitted: Deseasonalized, history: Rows) -> Schema:
    return {
        "profiles": fitted.profiles,
        "inner": codecs.describe(fitted.inner, fitted.transform(history)),
        "training": codecs.describe_rows(fitted.training, history),
        "widens": fitted.widens,
    }


def _restore_deseasonalized(schema: Schema, history: Rows) -> Deseasonalized:
    inner = codecs.restore(schema["inner"], divided(schema["profiles"], history))
    training = codecs.restore_rows(schema["training"], history)
    return Deseasonalized(inner, schema["profiles"], training, schema.get("widens", False))


codecs.register(
    Codec(
        "deseasonalized",
        Deseasonalized,
        _describe_deseasonalized,
        _restore_deseasonalized,
        is_ready=True,
    ),
    ByFields("cycle", Cycle),
    ByFields("profile", Profile),
)
