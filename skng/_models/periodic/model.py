"""The periodic regression as a fitted model: how it is estimated, and how it meets new rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skng._distributions.base import Distribution, Table
from skng._distributions.bounded import Bounded, Bounds, Rounded
from skng._distributions.supports import SUPPORTS
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Caveat, Description, Report
from skng._engine.rows import Rows, TooShortError
from skng._models.periodic.curve import Curved
from skng._models.periodic.cycles import Cycles, length_of
from skng._models.periodic.dependence import correlate
from skng._models.periodic.encoding import Encoding, choose_encoding
from skng._models.periodic.regressions import Regressions
from skng._models.shared.calendar import Holidays, check_dates
from skng._models.shared.shrinkage import describe_lags
from skng._models.shared.support import check_support, infer_support
from skng._numerics.types import Array

#: Each fold of the rows needs a couple.
FEWEST_VALUES = 8
#: Steps beyond this share their regressions with their neighbours, whatever the horizon.
_MOST_OWN_STEPS = 48


@dataclass(frozen=True)
class PeriodicRecipe:
    """Fits a periodic regression to a whole history."""

    #: In rising order.
    periods: tuple[float, ...] = ()
    horizon: int | None = None
    support: str = "auto"
    #: The label of each row of X: each covariate, followed by its `lags` lags.
    covariates: tuple[str, ...] = ()
    lags: int = 0
    holidays: Holidays | None = None

    def __call__(self, rows: Rows) -> "PeriodicFit":
        y = rows.usable()
        seen = np.flatnonzero(~np.isnan(y))
        if len(seen) < FEWEST_VALUES:
            raise TooShortError(
                f"A periodic regression needs at least {FEWEST_VALUES} values, and y has "
                f"{len(seen)}. Pass a longer series, or use StructuralForecaster."
            )
        support = (
            infer_support(rows.y[~np.isnan(rows.y)]) if self.support == "auto" else self.support
        )
        check_support(rows, support)
        check_dates(rows, self.holidays)
        cycles = Cycles.of(self.periods, length_of(y))
        whole = rows[: seen[-1] + 1]
        n_recent = int(np.sum(seen >= len(whole) - cycles.window))
        training = whole[int(seen[-max(n_recent, FEWEST_VALUES)]) :]
        encoding = choose_encoding(whole, training, cycles, self.lags, self.holidays)
        estimates = Estimates(self, support, encoding, training)
        return PeriodicFit(estimates, rows[:0]).advance(rows)


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that stays the same between fits. The regressions follow from it, with no optimiser."""

    recipe: PeriodicRecipe
    support: str
    encoding: Encoding
    training: Rows

    @cached_property
    def regressions(self) -> Regressions:
        """The regressions of each step."""
        own = min(self.recipe.horizon or self.encoding.cycles.day, _MOST_OWN_STEPS)
        return Regressions(self.encoding.lay_out(self.training)[0], own)

    @cached_property
    def description(self) -> Description:
        """The model's name, support and warnings."""
        y, used = self.training.usable(), self.encoding.cycles.periods
        low, high = float(np.nanmin(y)), float(np.nanmax(y))
        caveats = [
            Caveat(
                "short season",
                f"The period {period:g} is left out, since the series has only "
                f"{np.isfinite(y).sum():,} values. Fit again when it has a few cycles.",
            )
            for period in self.recipe.periods
            if period not in used
        ]
        return Description(
            "periodic regression" + f", sp={'/'.join(f'{p:g}' for p in used)}" * bool(used),
            self.support,
            int(np.isfinite(y).sum()),
            (low, high),
            tuple(caveats),
            degenerate=low == high,
            provisional=low == high or not used,
        )


@dataclass(frozen=True, eq=False)
class PeriodicFit(Fitted):
    """The estimates, and as many of the latest rows as a forecast can depend on."""

    estimates: Estimates
    recent: Rows
    #: The least and the greatest value so far.
    least: float = np.inf
    greatest: float = -np.inf

    @property
    def description(self) -> Description:
        return self.estimates.description

    def report(self) -> Report:
        recipe, encoding = self.estimates.recipe, self.estimates.encoding
        cycles, effects, regressions = encoding.cycles, encoding.effects, self.estimates.regressions
        own = int(np.sum(regressions.starts == regressions.ends))
        phases = f" and each of {cycles.n_phases} phases" * (cycles.n_phases > 1)
        opening = [
            f"Each step up to {own}{phases} has its own regression, learnt from the last "
            f"{len(self.estimates.training):,} rows. Later steps share theirs, and beyond step "
            f"{regressions.ends[-1]:,} the intervals are extrapolated.",
            *effects.calendar.describe(),
        ]
        # In units of y, at the median of the training data.
        middle = np.nanmedian(self.estimates.training.usable())
        slopes = effects.slopes / effects.scaling.units / encoding.curve.slope(middle)
        by_lag = dict(
            zip(
                recipe.covariates[:: recipe.lags + 1],
                slopes.reshape(-1, recipe.lags + 1),
                strict=False,
            )
        )
        opening += [describe_lags(*item) for item in by_lag.items() if recipe.lags]
        params = {"asinh.centre": encoding.curve.centre, "asinh.width": encoding.curve.width}
        params |= {f"x.{name}": float(own.sum()) for name, own in by_lag.items()}
        return Report(params, opening=tuple(opening), results={"selected_periods": cycles.periods})

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        recent = Rows.join([self.recent, rows]) if len(self.recent) else rows
        least, greatest = (float(v[-1]) for v in self._extremes(rows))
        first = len(recent) - _trailing_gap(recent) - self.estimates.encoding.cycles.reach
        return replace(self, recent=recent[max(first, 0) :], least=least, greatest=greatest)

    def rewound(self) -> Self:
        return replace(self, recent=self.recent[:0], least=np.inf, greatest=-np.inf)

    def refit(self, rows: Rows) -> "PeriodicFit":
        return self.estimates.recipe(rows)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        support, y = self.estimates.support, rows.y
        low, high = SUPPORTS[support]
        is_odd, remedy = (y < low) | (y > high), "Forecasts no longer keep to that bound."
        if support == "count":
            is_odd |= y > np.floor(y)
            remedy = "Forecasts stay whole numbers until the parameters are updated."
        elif self.least < low or self.greatest > high:
            return None
        return (rows.start + int(is_odd.argmax()), remedy) if is_odd.any() else None

    # ---- forecasts

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        encoding, known = self.estimates.encoding, len(self.recent)
        rows = rows[: int(origins[-1] + steps[-1]) + 1]
        features, places, zero = encoding.lay_out(Rows.join([self.recent, rows]) if known else rows)
        targets = (known + origins[:, None] + steps).ravel()
        # A forecast starts from the last value, so that it widens over a gap.
        starts = features.latest[np.r_[0, np.maximum.accumulate(places)][known + origins]]
        starts = np.repeat(starts, len(steps))
        ahead = np.maximum(places[targets] - starts, 1)
        table = self.estimates.regressions.forecast(features, starts + ahead, ahead)
        unit = encoding.norms.unit
        latent = Table(
            table.shapes, table.which, zero[targets] + unit * table.loc, unit * table.scale
        )
        extremes = (np.repeat(v[origins], len(steps)) for v in self._extremes(rows))
        return self._within_support(Curved(latent, encoding.curve), *extremes)

    def paths(self, future: Rows, noise: Noise) -> Array:
        gap = _trailing_gap(self.recent)
        scores = correlate(self.estimates.regressions, noise.scores(gap + len(future)))
        return self.predict(future, np.arange(len(future))).from_normal(scores[:, gap:])

    def _extremes(self, rows: Rows) -> tuple[Array, Array]:
        """Return the least and the greatest value before each row, and after the last."""
        return (
            np.fmin.accumulate(np.r_[self.least, rows.y]),
            np.fmax.accumulate(np.r_[self.greatest, rows.y]),
        )

    def _within_support(self, inner: Distribution, least: Array, greatest: Array) -> Distribution:
        """Keep to each bound that no value has crossed."""
        support = self.estimates.support
        if support in ("real", "count"):
            return inner if support == "real" else Rounded(inner)
        first, last = self.description.extremes
        return Bounded(
            inner, Bounds.of(support, np.minimum(least, first), np.maximum(greatest, last))
        )


def _trailing_gap(rows: Rows) -> int:
    """Return how many rows follow the last value."""
    seen = np.flatnonzero(~np.isnan(rows.usable()))
    return len(rows) - 1 - int(seen[-1]) if len(seen) else 0
