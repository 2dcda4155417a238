"""Models of a series that keeps within bounds, under a ceiling, or at zero when closed."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Self, cast

import numpy as np
from scipy import ndimage

from skng._distributions.base import Distribution
from skng._distributions.mapped import BoundedDistribution, Bounds, Linear, Mapped, RisingMap
from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Description, Fitted, Recipe, Report
from skng._engine.model import Batch, Prior
from skng._engine.noise import Noise
from skng._engine.parallel import attempt, or_raise, successes
from skng._engine.rows import RowError, Rows
from skng._models.shared.support import StructuralZeros, infer_support
from skng._models.wrappers.base import Wrapped, WrapperModel, Wrapping, target_rows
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
class BoundedFit(Wrapped):
    """Any model, with its forecasts held within a `Range`. Where the bounds meet, it sees a gap."""

    range: Range
    #: The support, the extremes and the log Jacobian of the training rows, in y's own units.
    support: str
    extremes: tuple[float, float]
    log_jacobian: float
    #: The slots that are closed at the start, and now.
    first_zeros: StructuralZeros
    structural_zeros: StructuralZeros

    @classmethod
    def of(cls, recipe: Recipe, rows: Rows, range: Range, zeros: StructuralZeros) -> "BoundedFit":
        """Fit the inner model to the rows as it sees them."""
        return cls.around(rows, range, zeros, recipe(as_seen(range, zeros, rows)))

    @classmethod
    def around(
        cls, rows: Rows, range: Range, zeros: StructuralZeros, inner: Fitted
    ) -> "BoundedFit":
        """Wrap a model that was fitted to the rows as it sees them."""
        seen = as_seen(range, zeros, rows)
        y = rows.y[~np.isnan(rows.y)]
        support = inner.description.support
        if support != "count" and (range.as_share or range.shift or zeros.closed):
            has_top = support == "unit" or range.as_share or range.upper <= 1
            support = infer_support(y)
            if support == "count" or (support == "unit" and not has_top):
                support = "nonnegative"
        ends = bounds_at(range, zeros, rows)
        is_inside = (ends[0] < rows.y) & (rows.y < ends[1])
        has_density = inner.in_likelihood(seen) & is_inside & (seen.sides() == 0)
        log_jacobian = -float(np.log(range.frame(ends)[1][has_density]).sum())
        extremes = float(y.min()), float(y.max())
        return cls(inner, range, support, extremes, log_jacobian, zeros, zeros.through(rows)[1])

    def transform(self, rows: Rows) -> Rows:
        return as_seen(self.range, self.structural_zeros, rows)

    def inverse(
        self, forecast: Distribution, rows: Rows, origins: Array, steps: Array
    ) -> Distribution:
        ends = bounds_at(self.range, self.structural_zeros, rows)[:, target_rows(origins, steps)]
        if self.range.as_share or self.range.shift:
            origin, width = self.range.frame(ends)
            in_units = Linear(np.nan_to_num(width, nan=1.0), np.nan_to_num(origin))
            forecast = Mapped(forecast, in_units)
        lower, upper = (np.ceil(ends[0]), np.floor(ends[1])) if forecast.is_count else ends
        return BoundedDistribution(forecast, Bounds(lower, upper, *np.zeros(ends.shape)))

    def at_start(self) -> Self:
        return replace(self, structural_zeros=self.first_zeros)

    @property
    def description(self) -> Description:
        inner = self.inner.description
        # A slot that has opened calls for a new look at them all.
        provisional = inner.provisional or self.structural_zeros != self.first_zeros
        return replace(inner, support=self.support, extremes=self.extremes, provisional=provisional)

    def report(self) -> Report:
        inner = self.inner.report()
        notes = []
        if self.range.as_share:
            notes.append("The model describes y as a share of the way between its bounds.")
        if self.range.shift:
            notes.append(
                f"The values are shifted by {self.range.shift:.3g}, and one on a bound stands for "
                "any beyond it."
            )
        if closed := len(self.structural_zeros.closed):
            notes.append(f"{closed} of every {self.structural_zeros.period} rows are always zero.")
        loglik = inner.loglik + self.log_jacobian
        return replace(inner, loglik=loglik, remarks=(*inner.remarks, *notes))

    @property
    def _has_top(self) -> bool:
        return self.range.as_share or self.range.upper < math.inf

    def tail_index(self) -> float:
        return math.inf if self._has_top else super().tail_index()

    @property
    def can_run_wild(self) -> bool:
        return not self._has_top and super().can_run_wild

    def advance(self, rows: Rows) -> Self:
        zeros = self.structural_zeros.through(rows)[1]
        return replace(super().advance(rows), structural_zeros=zeros)

    def refit(self, rows: Rows) -> Fitted:
        return self.of(self.inner.refit, rows, self.range, self.first_zeros)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        lower, upper = self.range.ends(rows)
        if (beyond := (rows.y < lower) | (rows.y > upper)).any():
            return rows.start + int(beyond.argmax()), "It is taken to lie on the bound."
        return super().surprise(rows)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        if self.structural_zeros.through(rows)[1] != self.structural_zeros:
            return Fitted.rolling(self, rows, origins, steps)  # so no origin knows a slot will open
        return super().rolling(rows, origins, steps)


def bounds_at(range: Range, zeros: StructuralZeros, rows: Rows) -> Array:
    """Return the bounds as (lower or upper, row). In a closed row both are zero."""
    ends = range.ends(rows)
    if (crossed := ends[0] > ends[1]).any():
        raise RowError(
            "The lower bound is above the upper one at {at}. Correct the columns of X.",
            rows.start + int(crossed.argmax()),
        )
    return np.where(zeros.through(rows)[0], 0.0, ends)


def as_seen(range: Range, zeros: StructuralZeros, rows: Rows) -> Rows:
    """Return the rows in the inner model's terms."""
    ends = bounds_at(range, zeros, rows)
    y = np.clip(rows.y, *ends)
    censoring = rows.censoring
    if range.censors:
        censoring = np.select([y == ends[0], y == ends[1]], [-1.0, 1.0], rows.sides())
    origin, width = range.frame(ends)
    y = np.where(ends[0] < ends[1], (y - origin) / width, np.nan)
    return replace(rows, y=y, censoring=censoring, limits=None)


@dataclass(frozen=True)
class WithinBounds(WrapperModel):
    """A model under a user's `bounds`."""

    lower: float
    upper: float
    #: Whether both bounds are given, and the model is free to describe a share.
    may_share: bool
    #: Whether the model can give a share of 0 or 1 a probability of its own.
    has_atoms: bool = True

    def wrapping(self, rows: Rows, earlier: Fitted | None) -> Wrapping:
        outcome = attempt(self._range, rows)
        # In an update, a value beyond a bound has been warned of, and is taken to lie on it.
        if isinstance(earlier, BoundedFit) and (
            isinstance(outcome, ValueError) or outcome == earlier.range
        ):
            range, inside = earlier.range, earlier.inner
        else:
            range = or_raise(outcome)
            inside = None
        zeros = StructuralZeros()
        wrap = partial(BoundedFit.around, rows, range, zeros)
        return Wrapping(self.model, as_seen(range, zeros, rows), inside, wrap)

    def fit_prior(self, batch: Batch) -> Prior | None:
        ready = successes(attempt(self.wrapping, rows, None) for rows in batch.rows)
        inside = batch.select(ready, (wrapping.rows for wrapping in ready.values()))
        return super().fit_prior(inside.with_values())

    def _range(self, rows: Rows) -> Range:
        range = Range(self.lower, self.upper)
        y = rows.y[~np.isnan(rows.y)]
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


def _describe_bounded(fitted: BoundedFit, history: Rows) -> Schema:
    return {
        "inner": codecs.describe(fitted.inner, fitted.history_inside(history)),
        "range": asdict(fitted.range),
        "structural_zeros": asdict(fitted.first_zeros),
        **{name: getattr(fitted, name) for name in ("support", "extremes", "log_jacobian")},
    }


def _restore_bounded(schema: Schema, history: Rows) -> BoundedFit:
    range = Range(**schema["range"])
    zeros = StructuralZeros(**schema["structural_zeros"])
    inner = codecs.restore(schema["inner"], as_seen(range, zeros, history))
    support = schema["support"]
    extremes = schema["extremes"]
    log_jacobian = schema["log_jacobian"]
    return BoundedFit(inner, range, support, extremes, log_jacobian, zeros, zeros)


# ---- A soft cap on a series that crowds against a ceiling, such as a plant's capacity
#
# The ceiling may drift, as the sun's does, so it is taken to be the recent record. It is no bound:
# what lies beyond it is only drawn in, to the scale on which records have been broken.

#: The recent record is that of this many cycles.
_CYCLES = 30
#: Peaks crowd if they rise above their neighbours by less than this share of what they fall below
#: them. Symmetric noise gives 1, and so does a random walk.
_CROWDED, _NEIGHBOURS = 0.4, 15
#: They also do if the third highest is within this share of their usual change of the record.
#: Independent normal values give 0.6.
_BARELY = 0.1
#: The tail's scale is the mean excess over the record, and its square doubles in this many cycles.
_DRIFT = 3.0


@dataclass(frozen=True)
class SoftCap(WrapperModel):
    """A model whose fits get a thinner upper tail if their series show a ceiling."""

    def wrapping(self, rows: Rows, earlier: Fitted | None) -> Wrapping:
        return Wrapping(self.model, rows, None, partial(_capped_if_crowded, rows))


def _capped_if_crowded(rows: Rows, fitted: Fitted) -> Fitted:
    # Censored values crowd against their limit, though the truth doesn't.
    is_free = fitted.description.support not in ("count", "unit") and rows.censoring is None
    if not is_free or len(rows) < 2 * _CYCLES:
        return fitted
    # 1. Take the peak of each of the shortest cycle.
    cycle, *longer = [round(period) for period in fitted.seasons] or [1]
    week = next(
        (period // cycle for period in longer if period / cycle in range(2, _NEIGHBOURS)), 1
    )
    peaks = np.fmax.reduce(rows.y[len(rows) % cycle :].reshape(-1, cycle), axis=1)
    seen = peaks[~np.isnan(peaks)]
    if len(seen) < 2 * _CYCLES:
        return fitted
    # 2. See whether they crowd.
    ranked = np.sort(seen[len(seen) % _CYCLES :].reshape(-1, _CYCLES))
    gap = np.mean(ranked[:, -1] - ranked[:, -3])
    change = np.abs(np.diff(seen)).mean()
    if not (gap < _BARELY * change or _is_crowded(peaks, week)):
        return fitted
    # 3. Measure by how much records were broken.
    excesses = (seen - _records(seen, _CYCLES)[:-1])[_CYCLES // 3 :]
    scale = float(np.append(excesses[excesses >= 0], gap).mean() + 0.01 * change)
    return SoftCapFit(fitted, cycle, scale, rows.y[-_CYCLES * cycle :])


def _is_crowded(peaks: Array, week: int) -> bool:
    """Say whether peaks often fall far short of those around them, but never go far beyond."""
    seen = np.flatnonzero(~np.isnan(peaks))
    departures = peaks[seen] - ndimage.median_filter(peaks[seen], _NEIGHBOURS, mode="nearest")
    for day in np.unique(seen % week):  # a quiet weekend is no shortfall
        departures[seen % week == day] -= np.median(departures[seen % week == day])
    lowest, low, high, highest = np.quantile(departures, [0.02, 0.1, 0.9, 0.98])
    return bool(high < -_CROWDED * low and highest < -_CROWDED * lowest)


def _records(y: Array, n: int) -> Array:
    """Return the greatest of the `n` values before each one, and after the last, or else inf."""
    padded = np.append(-np.inf, np.nan_to_num(y, nan=-np.inf))
    records = ndimage.maximum_filter1d(padded, n, mode="nearest", origin=(n - 1) // 2)
    return np.where(records == -np.inf, np.inf, records)


@dataclass(frozen=True, eq=False)
class SoftCapFit(Wrapped):
    """A fitted model, the length of a cycle, the tail's scale, and the latest values."""

    cycle: int
    scale: float
    recent: Array

    def inverse(self, forecast: Distribution, rows: Rows, origins: Array, steps: Array) -> Mapped:
        y = np.append(self.recent, rows.y[: origins[-1]])
        records = _records(y, _CYCLES * self.cycle)[len(self.recent) + origins]
        # A forecast that is itself above the record, as in a heat wave, stays where it is.
        knees = np.maximum(records.repeat(len(steps)), forecast.from_normal(np.zeros(1)))
        scales = self.scale * np.sqrt(1 + steps / (_DRIFT * self.cycle))
        return Mapped(forecast, LogTail(np.minimum(knees, 1e300), np.tile(scales, len(origins))))

    def at_start(self) -> Self:
        return replace(self, recent=self.recent[:0])

    def report(self) -> Report:
        inner = self.inner.report()
        note = (
            "The values crowd against a ceiling, so the forecasts thin out above the recent record."
        )
        return replace(inner, remarks=(*inner.remarks, note))

    def advance(self, rows: Rows) -> Self:
        recent = np.append(self.recent, rows.y)[-_CYCLES * self.cycle :]
        return replace(super().advance(rows), recent=recent)

    def paths(self, future: Rows, noise: Noise) -> Array:
        # The knees follow the forecast's median, which no one path shows.
        forecast = cast(Mapped, self.predict(future, np.arange(len(future))))
        return forecast.map.forward(self.inner.paths(future, noise))

    # The cap belongs to the cutoff, so it bears neither on a past row nor on a stationary record.

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.inner.smooth(rows, wanted)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.inner.simulate(rows, noise) if self.inner.realism else self.paths(rows, noise)

    # On logs, any tail has all its moments.

    def tail_index(self) -> float:
        return math.inf

    @property
    def can_run_wild(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class LogTail(RisingMap):
    """Leaves each row's values alone up to its knee, and takes what lies above on logs."""

    knees: Array
    scales: Array

    def forward(self, x: Array) -> Array:
        return np.minimum(x, self.knees) + self.scales * np.log1p(self._excess(x))

    def backward(self, y: Array) -> Array:
        return np.minimum(y, self.knees) + self.scales * np.expm1(self.log_slope(y))

    def log_slope(self, y: Array) -> Array:
        return np.minimum(self._excess(y), 200)

    def take(self, rows: Array) -> RisingMap:
        return LogTail(self.knees[rows], self.scales[rows])

    def _excess(self, values: Array) -> Array:
        return np.maximum(values - self.knees, 0) / self.scales


def _describe_soft_cap(fitted: SoftCapFit, history: Rows) -> Schema:
    inner = codecs.describe(fitted.inner, history)
    return {"inner": inner, "cycle": fitted.cycle, "scale": fitted.scale}


def _restore_soft_cap(schema: Schema, history: Rows) -> SoftCapFit:
    inner = codecs.restore(schema["inner"], history)
    return SoftCapFit(inner, schema["cycle"], schema["scale"], history.y[:0])


codecs.register(
    Codec("bounded", BoundedFit, _describe_bounded, _restore_bounded, is_ready=True),
    Codec("soft_cap", SoftCapFit, _describe_soft_cap, _restore_soft_cap, is_ready=True),
)
