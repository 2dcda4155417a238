"""A model of a series over its seasonal factors, which takes and gives the series' own units."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skng._core.estimation.build import require_length
from skng._core.fitted import Fitted, Recipe
from skng._core.kinds import saved_as
from skng._core.prediction.distributions import Distribution
from skng._core.prediction.point_fit import Fit
from skng._core.rows import Rows
from skng._data.factors import Profile, Setting, refuse_negatives
from skng._data.grid import Grid
from skng._data.history import History
from skng._data.series import DatedRecipe, FittedSeries
from skng._numerics.types import Array

#: With a value for each factor and no more, the deseasonalized series would be constant.
_SPARE_VALUES = 5
_FEW_CYCLES = (
    "There are fewer than two values for each seasonal factor, so the factors absorb noise and "
    "the intervals are too narrow. Pass more data, or smooth with harmonics."
)


@dataclass(frozen=True, eq=False)
class Rescaled(Distribution):
    """A distribution times a positive factor in each row."""

    dist: Distribution
    factors: Array

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def atoms(self) -> tuple[float, ...]:
        # The only count distribution here is the sure value of a constant series.
        return (0.0,) if self.dist.is_count else self.dist.atoms

    def is_atom(self, y: Array) -> Array:
        return self.dist.is_atom(y / self.factors)

    def log_mass(self, y: Array) -> Array:
        return self.dist.log_mass(y / self.factors)

    def take(self, rows: Array) -> Distribution:
        return Rescaled(self.dist.take(rows), self.factors[rows])

    def from_normal(self, z: Array) -> Array:
        return self.factors * self.dist.from_normal(z)

    def to_normal(self, y: Array) -> Array:
        # The least float below 0 must not round to 0, where the atom is.
        return self.dist.to_normal(np.where(np.abs(y) < 1e-300, y, y / self.factors))

    def log_density(self, y: Array) -> Array:
        return self.dist.log_density(y / self.factors) - np.log(self.factors)

    def mean(self) -> Array:
        return self.factors * self.dist.mean()

    def variance(self) -> Array:
        return self.factors**2 * self.dist.variance()


@saved_as("deseasonalized")
@dataclass(frozen=True, eq=False)
class Deseasonalized(Fitted):
    """Factors for one or more periods, and the model of what they leave."""

    profiles: tuple[Profile, ...]
    inner: Fitted

    @property
    def best(self) -> Fit:
        return self.inner.best

    @property
    def warnings(self) -> tuple[str, ...]:
        is_thin = np.count_nonzero(~np.isnan(self.best.training.y)) < 2 * (self.n_params + 1)
        return self.inner.warnings + (_FEW_CYCLES,) * bool(is_thin)

    @property
    def n_params(self) -> int:
        """The number of free parameters in the factors."""
        return sum(profile.n_params for profile in self.profiles)

    @property
    def loglik(self) -> float:
        """The log-likelihood in the series' own units. An atom's probability has none."""
        fit = self.best
        y = fit.training.usable()
        masses = (fit.model.has_atoms & (y <= 0)) | (fit.model.support == "count")
        densities = fit.model.scored(~np.isnan(y)) & ~masses
        return fit.loglik - float(np.log(self.factors(fit.training))[densities].sum())

    def factors(self, rows: Rows) -> Array:
        """Return the factor of each row."""
        stamps = self.profiles[0].cycle.grid.span(rows.start, len(rows))
        return np.prod([profile.at(stamps) for profile in self.profiles], axis=0)

    def adjusted(self, rows: Rows) -> Rows:
        """Divide rows by their factors."""
        return replace(rows, y=rows.y / self.factors(rows))

    def inner_series(self, series: FittedSeries) -> FittedSeries:
        """Return a series as the inner model sees it."""
        rows = self.adjusted(series.history.window(series.history.start, series.history.stop))
        return replace(series, history=History(series.grid, (rows,)), fitted=self.inner)

    def advance(self, rows: Rows) -> Self:
        return replace(self, inner=self.inner.advance(self.adjusted(rows)))

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound())

    def refit(self, rows: Rows) -> Fitted:
        settings = tuple((profile.cycle.sp, profile.harmonics) for profile in self.profiles)
        profiles, adjusted = _deseasonalize(settings, self.profiles[0].cycle.grid, rows)
        return Deseasonalized(profiles, self.inner.refit(adjusted))

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return Rescaled(self.inner.predict(future, steps), self.factors(future)[steps])

    def one_step(self, rows: Rows) -> Distribution:
        return Rescaled(self.inner.one_step(self.adjusted(rows)), self.factors(rows))

    def paths(self, future: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.inner.paths(future, n_paths, rng) * self.factors(future)

    def simulate(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.inner.simulate(rows, n_paths, rng) * self.factors(rows)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return self.inner.surprise(self.adjusted(rows))


@dataclass(frozen=True)
class SeasonalRecipe(DatedRecipe):
    """Estimates the factors, and then fits a model to what they leave."""

    settings: tuple[Setting, ...]
    #: The inner model's recipes for a series without zeros, and with them.
    positive: Recipe
    nonnegative: Recipe

    def on(self, grid: Grid) -> Recipe:
        return partial(self._fit, grid)

    def _fit(self, grid: Grid, rows: Rows) -> Deseasonalized:
        refuse_negatives(rows.y, grid.span(rows.start, len(rows)))
        factors = sum(sp - 1 if k is None else 2 * k for sp, k in self.settings)
        require_length(int(np.sum(~np.isnan(rows.y))), int(factors) + _SPARE_VALUES)
        profiles, adjusted = _deseasonalize(self.settings, grid, rows)
        recipe = self.nonnegative if (rows.usable() == 0).any() else self.positive
        return Deseasonalized(profiles, recipe(adjusted))


def _deseasonalize(
    settings: tuple[Setting, ...], grid: Grid, rows: Rows
) -> tuple[tuple[Profile, ...], Rows]:
    stamps, y, profiles = grid.span(rows.start, len(rows)), rows.y, []
    for setting in settings:
        profiles.append(Profile.estimate(setting, grid, stamps, y))
        y = y / profiles[-1].at(stamps)
    return tuple(profiles), replace(rows, y=y)
