"""The periodic regression as a model, as a fit to one series, and as it is saved."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.mapped import BoundedDistribution, Bounds, Mapped, Rounded
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Caveat, Description, Fitted, Report
from skng._engine.model import Model
from skng._engine.rows import Rows, TooShortError
from skng._models.periodic import SETTINGS
from skng._models.periodic.encoding import Effects, Encoding, choose_encoding
from skng._models.periodic.features import Cycles, Norms, length_of
from skng._models.periodic.regressions import BandFit, Regressions, Spread, step_dependence
from skng._models.shared.calendar import check_dates
from skng._models.shared.direct import DirectFit, StepDependence, band_of
from skng._models.shared.regressors import Scaling, describe_lags
from skng._models.shared.support import since_launch
from skng._models.shared.task import Task, as_sp
from skng._models.structural.model import Structural
from skng._models.wrappers.cleaning import LateStartFit, fit_imputed
from skng._numerics import Array


@dataclass(frozen=True)
class Periodic(Model):
    """What is asked for."""

    task: Task = Task()  # noqa: RUF009
    #: Whether to leave each band of steps unestimated until it is asked for.
    is_lazy: bool = False
    name = "periodic regression"

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def for_validation(self) -> Self:
        return replace(self, is_lazy=True)

    def fit_series(self, rows: Rows) -> Fitted:
        task = self.task.with_periods(rows)
        return fit_imputed(replace(self, task=task).fit_points, Structural(task).fit_series, rows)

    def fit_points(self, history: Rows) -> Fitted:
        """Fit rows of which none is censored."""
        launched = since_launch(history)
        rows = launched if len(launched.values()) >= SETTINGS.fewest_values else history
        y = rows.usable()
        seen = np.flatnonzero(~np.isnan(y))
        if len(seen) < SETTINGS.fewest_values:
            raise TooShortError(
                f"A periodic regression needs at least {SETTINGS.fewest_values} values, and y has "
                f"{len(seen)}. Pass a longer series, or use StructuralForecaster."
            )
        task = self.task.settled(rows)
        check_dates(rows, task.holidays)
        cycles = Cycles.of(task.cycles, length_of(y))
        whole = rows[: seen[-1] + 1]
        n_recent = int(np.sum(seen >= len(whole) - cycles.window))
        training = whole[int(seen[-max(n_recent, SETTINGS.fewest_values)]) :]
        encoding = choose_encoding(whole, training, cycles, task.holidays)
        horizon = task.horizon or cycles.day
        regressions = Regressions.fit(partial(encoding.features, training))
        if not self.is_lazy:
            for number in range(band_of(regressions.ends, horizon) + 1):
                regressions.band(number)
        fitted = PeriodicFit(PeriodicEstimates(task, encoding, training, regressions))
        return LateStartFit.of(fitted.advance(rows), rows, history)


# ---- The periodic regression as a fitted model: its estimates, and how it meets new rows


@dataclass(frozen=True, eq=False)
class PeriodicEstimates:
    """All that stays the same between fits."""

    #: With its periods and support settled.
    task: Task
    encoding: Encoding
    training: Rows
    regressions: Regressions

    @cached_property
    def description(self) -> Description:
        """The model's name, support and warnings."""
        y = self.training.usable()
        used = self.encoding.cycles.periods
        low, high = float(np.nanmin(y)), float(np.nanmax(y))
        caveats = [
            Caveat(
                "short season",
                f"The period {period:g} is left out, since the series has only "
                f"{np.isfinite(y).sum():,} values. Fit again when it has a few cycles.",
            )
            for period in self.task.cycles
            if period not in used
        ]
        return Description(
            "periodic regression" + f", sp={'/'.join(f'{p:g}' for p in used)}" * bool(used),
            self.task.support,
            int(np.isfinite(y).sum()),
            (low, high),
            tuple(caveats),
            degenerate=low == high,
        )


@dataclass(frozen=True, eq=False)
class PeriodicFit(DirectFit):
    """The estimates, and the extremes that bound the forecasts."""

    estimates: PeriodicEstimates
    #: The least and the greatest value so far.
    least: float = np.inf
    greatest: float = -np.inf

    @property
    def description(self) -> Description:
        return self.estimates.description

    def report(self) -> Report:
        header = self.estimates.training.header
        encoding = self.estimates.encoding
        cycles = encoding.cycles
        effects = encoding.effects
        regressions = self.estimates.regressions
        n_single = int(np.sum(regressions.starts == regressions.ends))
        phases = f" and each of {cycles.n_phases} phases" * (cycles.n_phases > 1)
        opening = [
            f"Each step up to {n_single}{phases} has its own regression, learnt from the last "
            f"{len(self.estimates.training):,} rows. Later steps share theirs, and beyond step "
            f"{regressions.ends[-1]:,} the intervals are extrapolated.",
            *effects.calendar.describe(),
        ]
        # In units of y, at the median of the training data.
        middle = np.nanmedian(self.estimates.training.usable())
        slopes = effects.slopes.copy()
        slopes[effects.curved] += effects.middle_slopes
        slopes = slopes / effects.scaling.units / encoding.curve.slope(middle)
        by_lag = dict(
            zip(
                header.labels[:: header.lags + 1],
                slopes.reshape(-1, header.lags + 1),
                strict=False,
            )
        )
        opening += [describe_lags(*item) for item in by_lag.items() if header.lags]
        params = {"asinh.centre": encoding.curve.centre, "asinh.width": encoding.curve.width}
        params |= {f"x.{name}": float(by_lags.sum()) for name, by_lags in by_lag.items()}
        return Report(params, opening=tuple(opening), results={"selected_periods": cycles.periods})

    def arguments(self) -> tuple[str, dict[str, Any]]:
        task = self.estimates.task
        arguments = {"sp": as_sp(task.cycles), "horizon": task.horizon, "support": task.support}
        return "PeriodicRegressionForecaster", arguments

    @property
    def is_stepwise(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return self.estimates.encoding.cycles.reach

    def advance(self, rows: Rows) -> Self:
        least, greatest = self._extremes(rows.kept_to(self.description.support))
        return replace(super().advance(rows), least=float(least[-1]), greatest=float(greatest[-1]))

    def rewound(self) -> Self:
        return replace(super().rewound(), least=np.inf, greatest=-np.inf)

    def forecast(self, rows: Rows, n_recent: int, origins: Array, steps: Array) -> Distribution:
        encoding = self.estimates.encoding
        features, places, zero = encoding.lay_out(rows)
        targets = (n_recent + origins[:, None] + steps).ravel()
        # A forecast starts from the last value, so that it widens over a gap.
        starts = features.latest[np.r_[0, np.maximum.accumulate(places)][n_recent + origins]]
        starts = np.repeat(starts, len(steps))
        ahead = np.maximum(places[targets] - starts, 1)
        table = self.estimates.regressions.forecast(features, starts + ahead, ahead)
        unit = encoding.norms.unit
        latent = replace(table, loc=zero[targets] + unit * table.loc, scale=unit * table.scale)
        extremes = (end[origins].repeat(len(steps)) for end in self._extremes(rows[n_recent:]))
        return self._within_support(Mapped(latent, encoding.curve), *extremes)

    def step_dependence(self, n: int) -> StepDependence:
        return step_dependence(self.estimates.regressions, n)

    def _extremes(self, rows: Rows) -> tuple[Array, Array]:
        """Return the least and the greatest value before each row, and after the last."""
        return (
            np.fmin.accumulate(np.r_[self.least, rows.y]),
            np.fmax.accumulate(np.r_[self.greatest, rows.y]),
        )

    def _within_support(self, inner: Distribution, least: Array, greatest: Array) -> Distribution:
        support = self.estimates.task.support
        if support in ("real", "count"):
            return inner if support == "real" else Rounded(inner)
        first, last = self.description.extremes
        return BoundedDistribution(
            inner, Bounds.of(support, np.minimum(least, first), np.maximum(greatest, last))
        )


# ---- The schema of a periodic regression: its encoding, and the regressions estimated so far

_FIELDS = ("span", "ends", "first", "typical", "bands")


def _describe(fit: PeriodicFit, history: Rows) -> Schema:
    estimates = fit.estimates
    return {
        "task": estimates.task,
        "encoding": estimates.encoding,
        "training": codecs.describe_rows(estimates.training, history),
        "regressions": {name: getattr(estimates.regressions, name) for name in _FIELDS},
    }


def _restore(schema: Schema, history: Rows) -> PeriodicFit:
    encoding = schema["encoding"]
    training = codecs.restore_rows(schema["training"], history)
    lay_out = partial(encoding.features, training)
    regressions = Regressions(lay_out, encoding.cycles, **schema["regressions"])
    return PeriodicFit(PeriodicEstimates(schema["task"], encoding, training, regressions))


codecs.register(
    Codec("periodic", PeriodicFit, _describe, _restore),
    ByFields("band", BandFit),
    ByFields("cycles", Cycles),
    ByFields("effects", Effects),
    ByFields("encoding", Encoding),
    ByFields("norms", Norms),
    ByFields("scaling", Scaling),
    ByFields("spread", Spread),
    ByFields("task", Task),
)
