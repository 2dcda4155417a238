"""A model of a series that keeps within bounds: fixed ones, moving ones, or zero when closed."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Affine
from skng._distributions.mapped import BoundedDistribution, Bounds
from skng._engine.fitted import Description, Fitted, Recipe, Report
from skng._engine.model import Batch, SeriesModel
from skng._engine.noise import Noise
from skng._engine.parallel import attempt
from skng._engine.rows import RowError, Rows
from skng._models.shared.support import StructuralZeros, infer_support
from skng._numerics import Array


@dataclass(frozen=True)
class Range:
    """The bounds of y, and how the inner model sees y between them."""

    lower: float = -math.inf
    upper: float = math.inf
    #: Whether the inner model sees y as a share of the way from one bound to the other.
    as_share: bool = False
    #: Whether a value on a bound stands for any beyond it. If not, the model has its own atoms.
    censors: bool = True
    #: How far the bounds are moved inside the inner model's own, so that it has room beyond them.
    shift: float = 0.0

    def ends(self, rows: Rows) -> Array:
        """Return (lower or upper, row)."""
        fixed = np.array([[self.lower], [self.upper]]) + np.zeros(len(rows))
        return fixed if rows.limits is None else np.where(np.isnan(rows.limits), fixed, rows.limits)

    def frame(self, ends: Array) -> tuple[Array, Array]:
        """Return the origin and the width by which the inner model's values become y."""
        if not self.as_share:
            return np.full(ends.shape[1], -self.shift), np.ones(ends.shape[1])
        with np.errstate(invalid="ignore"):
            width = np.where(np.isfinite(width := ends[1] - ends[0]) & (width > 0), width, np.nan)
        return ends[0] - self.shift * width, (1 + 2 * self.shift) * width


@dataclass(frozen=True, eq=False)
class BoundedFit(Fitted):
    """Any model, with its forecasts held within a `Range`. Where the bounds meet, it sees a gap."""

    inner: Fitted
    range: Range
    #: The support, the extremes and the log Jacobian of the training rows, in y's own units.
    support: str
    extremes: tuple[float, float]
    log_jacobian: float
    #: The slots that are closed at the start, and now.
    opening: StructuralZeros
    timetable: StructuralZeros

    @classmethod
    def of(
        cls, recipe: Recipe, rows: Rows, range: Range, timetable: StructuralZeros
    ) -> "BoundedFit":
        """Fit the inner model to the rows as it sees them."""
        seen, ends = as_seen(range, timetable, rows)
        inner, y = recipe(seen), rows.y[~np.isnan(rows.y)]
        densities = (
            inner.in_likelihood(seen)
            & (ends[0] < rows.y)
            & (rows.y < ends[1])
            & (seen.sides() == 0)
        )
        support = inner.description.support
        if support != "count" and (range.as_share or range.shift or timetable.closed):
            has_top = support == "unit" or range.as_share or range.upper <= 1
            support = infer_support(y)
            if support == "count" or (support == "unit" and not has_top):
                support = "nonnegative"
        log_jacobian = -float(np.log(range.frame(ends)[1][densities]).sum())
        extremes = float(y.min()), float(y.max())
        return cls(
            inner, range, support, extremes, log_jacobian, timetable, timetable.through(rows)[1]
        )

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.inner,)

    @property
    def description(self) -> Description:
        inner = self.inner.description
        # A slot that has opened calls for a new look at the timetable.
        provisional = inner.provisional or self.timetable != self.opening
        return replace(inner, support=self.support, extremes=self.extremes, provisional=provisional)

    def report(self) -> Report:
        inner, notes = self.inner.report(), []
        if self.range.as_share:
            notes.append("The model describes y as a share of the way between its bounds.")
        if self.range.shift:
            notes.append(
                f"The values are shifted by {self.range.shift:.3g}, and one on a bound stands for "
                "any beyond it."
            )
        if closed := len(self.timetable.closed):
            notes.append(f"{closed} of every {self.timetable.period} rows are always zero.")
        loglik = inner.loglik + self.log_jacobian
        return replace(inner, loglik=loglik, remarks=(*inner.remarks, *notes))

    def tail_index(self) -> float:
        return (
            math.inf
            if self.range.as_share or self.range.upper < math.inf
            else self.inner.tail_index()
        )

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        inner = self.inner.advance(as_seen(self.range, self.timetable, rows)[0])
        return replace(self, inner=inner, timetable=self.timetable.through(rows)[1])

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), timetable=self.opening)

    def refit(self, rows: Rows) -> Fitted:
        return self.of(self.inner.refit, rows, self.range, self.opening)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        lower, upper = self.range.ends(rows)
        if (beyond := (rows.y < lower) | (rows.y > upper)).any():
            return rows.start + int(beyond.argmax()), "It is taken to lie on the bound."
        return self.inner.surprise(as_seen(self.range, self.timetable, rows)[0])

    def scored(self, rows: Rows) -> Array:
        return self.inner.scored(as_seen(self.range, self.opening, rows)[0])

    def in_likelihood(self, rows: Rows) -> Array:
        return self.inner.in_likelihood(as_seen(self.range, self.opening, rows)[0])

    def set_aside(self, rows: Rows) -> Array:
        return self.inner.set_aside(as_seen(self.range, self.opening, rows)[0])

    # ---- forecasts

    def _held(self, inner: Distribution, ends: Array) -> Distribution:
        origin, width = self.range.frame(ends)
        if self.range.as_share or self.range.shift:
            inner = Affine(inner, np.nan_to_num(width, nan=1.0), np.nan_to_num(origin))
        lower, upper = (np.ceil(ends[0]), np.floor(ends[1])) if inner.is_count else ends
        return BoundedDistribution(inner, Bounds(lower, upper, *np.zeros(ends.shape)))

    def predict(self, future: Rows, steps: Array) -> Distribution:
        seen, ends = as_seen(self.range, self.timetable, future)
        return self._held(self.inner.predict(seen, steps), ends[:, steps])

    def one_step(self, rows: Rows) -> Distribution:
        seen, ends = as_seen(self.range, self.opening, rows)
        return self._held(self.inner.one_step(seen), ends)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        if self.timetable.through(rows)[1] != self.timetable:
            return super().rolling(rows, origins, steps)
        seen, ends = as_seen(self.range, self.timetable, rows)
        targets = (origins[:, None] + steps).ravel()
        return self._held(self.inner.rolling(seen, origins, steps), ends[:, targets])

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        seen, ends = as_seen(self.range, self.opening, rows)
        inner = self.inner.smooth(seen, wanted)
        return inner and self._held(inner, ends[:, wanted])

    def paths(self, future: Rows, noise: Noise) -> Array:
        seen, ends = as_seen(self.range, self.timetable, future)
        return self._held_values(self.inner.paths(seen, noise), ends)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        seen, ends = as_seen(self.range, self.timetable, rows)
        return self._held_values(self.inner.simulate(seen, noise), ends)

    def _held_values(self, values: Array, ends: Array) -> Array:
        origin, width = np.nan_to_num(self.range.frame(ends))
        is_count = self.support == "count"
        lower, upper = (np.ceil(ends[0]), np.floor(ends[1])) if is_count else ends
        return np.clip(origin + width * values, lower, upper)


def as_seen(range: Range, timetable: StructuralZeros, rows: Rows) -> tuple[Rows, Array]:
    """Return the rows in the inner model's terms, and their (lower or upper, row) bounds."""
    ends = range.ends(rows)
    if (crossed := ends[0] > ends[1]).any():
        raise RowError(
            "The lower bound is above the upper one at {at}. Correct the columns of X.",
            rows.start + int(crossed.argmax()),
        )
    ends = np.where(timetable.through(rows)[0], 0.0, ends)
    (origin, width), y, censoring = range.frame(ends), np.clip(rows.y, *ends), rows.censoring
    if range.censors:
        censoring = np.select([y == ends[0], y == ends[1]], [-1.0, 1.0], rows.sides())
    y = np.where(ends[0] < ends[1], (y - origin) / width, np.nan)
    return replace(rows, y=y, censoring=censoring, limits=None), ends


@dataclass(frozen=True)
class WithinBounds(SeriesModel):
    """A model under a user's `bounds`."""

    model: SeriesModel
    lower: float
    upper: float
    #: Whether both bounds are given, and the model is free to describe a share.
    may_share: bool
    #: Whether the model can give a share of 0 or 1 a probability of its own.
    has_atoms: bool = True

    def fit(self, rows: Rows) -> Fitted:
        return BoundedFit.of(self.model.fit, rows, self._range(rows), StructuralZeros())

    def refit(self, earlier: Fitted, rows: Rows) -> Fitted:
        # A value beyond a bound has been warned of, and is taken to lie on it.
        range = attempt(partial(self._range, rows))
        if not isinstance(earlier, BoundedFit) or (
            isinstance(range, Range) and range != earlier.range
        ):
            return self.fit(rows)
        recipe = partial(self.model.refit, earlier.inner)
        return BoundedFit.of(recipe, rows, earlier.range, StructuralZeros())

    @property
    def infers_support(self) -> bool:
        return self.model.infers_support

    def learn(self, batch: Batch) -> Any:
        seen = [attempt(partial(self._as_seen, rows)) for rows in batch.rows]
        pairs = zip(batch.rows, seen, strict=True)
        every = [rows.blank() if isinstance(own, ValueError) else own for rows, own in pairs]
        return self.model.learn(batch.with_rows(every))

    def given(self, prior: Any) -> Self:
        return replace(self, model=self.model.given(prior))

    def _as_seen(self, rows: Rows) -> Rows:
        return as_seen(self._range(rows), StructuralZeros(), rows)[0]

    def _range(self, rows: Rows) -> Range:
        range, y = Range(self.lower, self.upper), rows.y[~np.isnan(rows.y)]
        lower, upper = range.ends(rows)
        if (beyond := (rows.y < lower) | (rows.y > upper)).any():
            row = int(beyond.argmax())
            raise RowError(
                f"y is {rows.y[row]:g} at {{at}}, outside its bounds of {lower[row]:g} to "
                f"{upper[row]:g}. Widen the bounds, or clip y to them.",
                rows.start + row,
            )
        if self.may_share and len(y) and infer_support(y) != "count":
            # A model with no atoms of its own needs room beyond a bound on which the data sit.
            sits = ((rows.y == lower) != (rows.y == upper)).any() and not self.has_atoms
            range = replace(range, as_share=True, censors=bool(sits), shift=float(sits))
        return range
