"""A model of a series over its seasonal factors, which takes and gives the series' own units."""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from skng._data.cycles import Cycle
from skng._data.grid import Grid
from skng._data.series import FittedSeries
from skng._distributions.arranged import Affine, Stretched
from skng._distributions.base import Distribution
from skng._engine import codecs
from skng._engine.codecs import Codec, Plain, Schema
from skng._engine.fitted import Fitted
from skng._engine.history import History
from skng._engine.model import SeriesModel
from skng._engine.noise import Noise
from skng._engine.report import Caveat, Description, Report
from skng._engine.rows import Rows, require_length
from skng._models.shared.support import infer_support
from skng._numerics.types import Array
from skng.transformations._factors import Profile, Setting, refuse_negatives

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
class Deseasonalized(Fitted):
    """Factors for one or more periods, and the model of what they leave."""

    profiles: tuple[Profile, ...]
    inner: Fitted
    #: The rows behind the estimates, in the series' own units.
    training: Rows
    #: Whether forecasts allow for the errors in the factors.
    widens: bool = False

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.inner,)

    @property
    def seasons(self) -> tuple[float, ...]:
        return tuple(sorted({*self.inner.seasons, *(own.cycle.sp for own in self.profiles)}))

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
        n, k = len(self.training.values()), self.n_params * self.widens
        return math.sqrt((n + k) / max(n - k, _SPARE_VALUES)) if k else 1.0

    def _in_units(self, inner: Distribution, factors: Array) -> Distribution:
        return Affine(Stretched(inner, self._stretch) if self._stretch > 1 else inner, factors)

    def tail_index(self) -> float:
        return self.inner.tail_index() / self._stretch**2

    @property
    def can_run_wild(self) -> bool:
        return self.inner.can_run_wild

    @property
    def n_params(self) -> int:
        """The number of free parameters in the factors."""
        return sum(profile.n_params for profile in self.profiles)

    def report(self) -> Report:
        inner, rows = self.inner.report(), self.training
        support, y = self.inner.description.support, rows.usable()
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

    def adjusted(self, rows: Rows) -> Rows:
        """Divide rows by their factors."""
        return divided(self.profiles, rows)

    def inner_series(self, series: FittedSeries) -> FittedSeries:
        """Return a series as the inner model sees it."""
        rows = self.adjusted(series.history.window(series.history.start, series.history.stop))
        return replace(series, history=History(series.grid, (rows,)), fitted=self.inner)

    def advance(self, rows: Rows) -> Self:
        return replace(self, inner=self.inner.advance(self.adjusted(rows)))

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound())

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self._in_units(self.inner.predict(future, steps), self.factors(future)[steps])

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        factors = self.factors(rows)[(origins[:, None] + steps).ravel()]
        return self._in_units(self.inner.rolling(self.adjusted(rows), origins, steps), factors)

    def one_step(self, rows: Rows) -> Distribution:
        return Affine(self.inner.one_step(self.adjusted(rows)), self.factors(rows))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        inner = self.inner.smooth(self.adjusted(rows), wanted)
        return inner and Affine(inner, self.factors(rows)[wanted])

    def paths(self, future: Rows, noise: Noise) -> Array:
        if self._stretch > 1:
            noise = replace(noise, given=self._stretch * noise.scores(len(future)))
        return self.inner.paths(future, noise) * self.factors(future)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.inner.simulate(rows, noise) * self.factors(rows)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return self.inner.surprise(self.adjusted(rows))

    def scored(self, rows: Rows) -> Array:
        return self.inner.scored(self.adjusted(rows))

    def in_likelihood(self, rows: Rows) -> Array:
        return self.inner.in_likelihood(self.adjusted(rows))

    def set_aside(self, rows: Rows) -> Array:
        return self.inner.set_aside(self.adjusted(rows))


@dataclass(frozen=True)
class Seasonal(SeriesModel):
    """Estimates the factors, and then fits a model to what they leave."""

    settings: tuple[Setting, ...]
    #: The inner models for a series without zeros, and with them.
    positive: SeriesModel
    nonnegative: SeriesModel
    widens: bool

    @property
    def infers_support(self) -> bool:
        return False  # factors rule out negative values

    def fit(self, rows: Rows) -> Deseasonalized:
        refuse_negatives(rows.y, cast(Grid, rows.calendar).span(rows.start, len(rows)))
        factors = sum(sp - 1 if k is None else 2 * k for sp, k in self.settings if sp)
        require_length(int(np.sum(~np.isnan(rows.y))), int(factors) + _SPARE_VALUES)
        profiles, adjusted = _deseasonalize(self.settings, rows)
        return Deseasonalized(profiles, self._model_of(rows).fit(adjusted), rows, self.widens)

    def refit(self, earlier: Fitted, rows: Rows) -> Deseasonalized:
        assert isinstance(earlier, Deseasonalized)
        profiles, adjusted = _deseasonalize(self.settings, rows)
        inner = self._model_of(rows).refit(earlier.inner, adjusted)
        return Deseasonalized(profiles, inner, rows, self.widens)

    def _model_of(self, rows: Rows) -> SeriesModel:
        return self.nonnegative if (rows.usable() <= 0).any() else self.positive


def _factors(profiles: tuple[Profile, ...], rows: Rows) -> Array:
    stamps = profiles[0].cycle.grid.span(rows.start, len(rows))
    return np.prod([profile.at(stamps) for profile in profiles], axis=0)


def divided(profiles: tuple[Profile, ...], rows: Rows) -> Rows:
    """Divide rows by their factors."""
    return replace(rows, y=rows.y / _factors(profiles, rows))


def _deseasonalize(settings: tuple[Setting, ...], rows: Rows) -> tuple[tuple[Profile, ...], Rows]:
    grid = cast(Grid, rows.calendar)
    stamps, y, profiles = grid.span(rows.start, len(rows)), rows.y, []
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
        "inner": codecs.describe(fitted.inner, fitted.adjusted(history)),
        "training": codecs.describe_rows(fitted.training, history),
        "widens": fitted.widens,
    }


def _restore_deseasonalized(schema: Schema, history: Rows) -> Deseasonalized:
    inner = codecs.restore(schema["inner"], divided(schema["profiles"], history))
    training = codecs.restore_rows(schema["training"], history)
    return Deseasonalized(schema["profiles"], inner, training, schema.get("widens", False))


codecs.register(
    Codec(
        "deseasonalized",
        Deseasonalized,
        _describe_deseasonalized,
        _restore_deseasonalized,
        is_ready=True,
    ),
    Plain("cycle", Cycle),
    Plain("profile", Profile),
)
