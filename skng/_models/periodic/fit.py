"""The periodic regression as a fitted model: its estimates, and how it meets new rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution, Table
from skng._distributions.bounded import Bounded, Bounds, Rounded
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Caveat, Description, Report
from skng._engine.rows import Rows
from skng._models.periodic.dependence import step_dependence
from skng._models.periodic.encoding import Encoding
from skng._models.periodic.regressions import Regressions
from skng._models.shared.curve import Curved
from skng._models.shared.shrinkage import describe_lags
from skng._models.shared.support import first_outside, kept_to
from skng._models.shared.task import Task, as_sp
from skng._numerics.types import Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that stays the same between fits."""

    #: With its periods and support settled.
    task: Task
    encoding: Encoding
    training: Rows
    regressions: Regressions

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
            provisional=True,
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
        header, encoding = self.estimates.training.header, self.estimates.encoding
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
        params |= {f"x.{name}": float(own.sum()) for name, own in by_lag.items()}
        return Report(params, opening=tuple(opening), results={"selected_periods": cycles.periods})

    def arguments(self) -> tuple[str, dict[str, Any]]:
        task = self.estimates.task
        arguments = {"sp": as_sp(task.cycles), "horizon": task.horizon, "support": task.support}
        return "PeriodicRegressionForecaster", arguments

    @property
    def is_stepwise(self) -> bool:
        return True

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        rows = kept_to(rows, self.estimates.task.support)
        recent = Rows.join([self.recent, rows]) if len(self.recent) else rows
        least, greatest = (float(v[-1]) for v in self._extremes(rows))
        first = len(recent) - recent.trailing_gap() - self.estimates.encoding.cycles.reach
        return replace(self, recent=recent[max(first, 0) :], least=least, greatest=greatest)

    def rewound(self) -> Self:
        return replace(self, recent=self.recent[:0], least=np.inf, greatest=-np.inf)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return first_outside(rows, self.estimates.task.support)

    # ---- forecasts

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        encoding, known = self.estimates.encoding, len(self.recent)
        rows = kept_to(rows[: int(origins[-1] + steps[-1]) + 1], self.estimates.task.support)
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
        gap = self.recent.trailing_gap()
        dependence = step_dependence(self.estimates.regressions, gap + len(future))
        scores = dependence.correlate(noise.scores(gap + len(future)))
        return self.predict(future, np.arange(len(future))).from_normal(scores[:, gap:])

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
        return Bounded(
            inner, Bounds.of(support, np.minimum(least, first), np.maximum(greatest, last))
        )
