"""The columns whose coefficients a structural model learns: harmonics, covariates, special days."""

from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.harmonics import Wave, wave_columns
from skng._models.shared.shrinkage import Scaling, lag_basis, smooth_lags
from skng._models.shared.special_days import SpecialDays
from skng._models.shared.unrest import Unrest
from skng._models.structural.saturation import Saturation
from skng._models.structural.transforms import Modulus
from skng._numerics.types import Array

#: A period has all its harmonics up to this many, which is enough for each week of a year.
_MOST_HARMONICS = 26
#: A period of more rows than this is smooth, unless it is a few whole cycles of a shorter one.
_LONGEST_SHARP = 300
_SMOOTH_HARMONICS = 10
#: A covariate's lags are summed into this many smooth shapes, since each column slows the filters.
_LAG_SHAPES = 8


@lru_cache(maxsize=64)
def waves_of(periods: tuple[float, ...]) -> tuple[Wave, ...]:
    """Return the waves of rising periods. A frequency belongs to the shortest that has it."""
    waves: list[Wave] = []
    for period in periods:
        is_week = any(period / shorter in range(2, 8) for shorter in periods)
        most = _MOST_HARMONICS if period <= _LONGEST_SHARP or is_week else _SMOOTH_HARMONICS
        for number in range(1, min(int(period / 2), most) + 1):
            if all(abs(number / period - wave.number / wave.period) > 1e-9 for wave in waves):
                waves.append(Wave(period, number, "cos"))
                if 2 * number < period:
                    waves.append(Wave(period, number, "sin"))
    return tuple(waves)


@dataclass(frozen=True)
class Design:
    """The periods, and how each covariate is standardised."""

    periods: tuple[float, ...] = ()
    #: The clock's reading at which the waves start. Series of any dates then share a design.
    origin: float = 0.0
    centres: tuple[float, ...] = ()
    units: tuple[float, ...] = ()
    #: The standardised values are kept within these.
    limits: tuple[float, ...] = ()
    #: Each effect's prior precision, relative to that of an ordinary covariate.
    precisions: tuple[float, ...] = ()
    #: How many lags follow each covariate in ``Rows.X``.
    lags: int = 0
    #: The effects of special days, which make the last column, if there are any.
    calendar: SpecialDays | None = None
    #: The direction to which each covariate's effect is held, if any is.
    signs: tuple[int, ...] = ()
    #: A curve of growth, which makes the column before that of the special days.
    saturation: Saturation | None = None
    #: A covariate whose rows are noisier, if there is one.
    noisy: Unrest | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        periods: tuple[float, ...],
        lags: int,
        calendar: SpecialDays | None,
    ) -> "Design":
        """Standardise the covariates of the usable rows."""
        scaling = Scaling.of(rows.X[:, ~np.isnan(rows.usable())])
        centres, units, limits = (tuple(values.tolist()) for values in astuple(scaling))
        width = min(lags + 1, _LAG_SHAPES)
        count = len(centres) // (lags + 1) * width + (calendar is not None)
        origin = float(rows.clock[0])
        signs = rows.header.signs[:: lags + 1] if any(rows.header.signs) else ()
        # Only the lags' first shape keeps to one side of zero, so a signed column has no other.
        precisions = np.ones(count)
        for i in np.flatnonzero(signs):
            precisions[i * width + 1 : (i + 1) * width] = 1e12
        return cls(
            periods,
            origin,
            centres,
            units,
            limits,
            tuple(precisions.tolist()),
            lags,
            calendar,
            signs,
        )

    @property
    def waves(self) -> tuple[Wave, ...]:
        """The seasonal columns."""
        return waves_of(self.periods)

    @property
    def shapes(self) -> Array:
        """What each of a covariate's columns makes of its lags, as (lag, column)."""
        return lag_basis(self.lags, _LAG_SHAPES)

    def obeying(self, effects: Array) -> Array:
        """Zero the coefficients, laid out (column, member), that go against their signs."""
        if not self.signs:
            return effects
        first = np.zeros(len(self))
        first[len(self.waves) + self.shapes.shape[1] * np.arange(len(self.signs))] = self.signs
        return np.where(self.is_signed[:, None] & (effects * first[:, None] <= 0), 0.0, effects)

    @property
    def is_signed(self) -> Array:
        """Which columns mustn't move a forecast's spread, since that would move its mean."""
        own = np.repeat(np.array(self.signs, bool), self.shapes.shape[1])
        return np.pad(own, (len(self.waves), len(self.precisions) - len(own)))

    def with_unrest(self, z: Array, rows: Rows) -> "Design":
        """Look for a covariate that makes `z` noisier, among those that may move the spread."""
        count = len(self.centres) // (self.lags + 1)
        first = len(self.waves) + self.shapes.shape[1] * np.arange(count)
        if not len(free := first[~self.is_signed[first]]):
            return self
        return replace(self, noisy=Unrest.find(z, self.columns(rows), free))

    def with_saturation(self, transforms: tuple[Modulus, ...], rows: Rows) -> "Design":
        """Look for an S-curve: on logs if there are any, and else on the values themselves."""
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        logs = [own for own in transforms if own.power == own.origin == 0]
        for transform in (*logs, transforms[0]):
            z, others = transform.encode(rows.y[seen]), partial(self.columns, rows, seen)
            if found := Saturation.find(z, rows.clock[seen], others, not transform.power):
                return replace(self, saturation=found, precisions=(*self.precisions, 1.0))
        return self

    def unrest(self, columns: Array) -> Array:
        """Return what each row adds to the variance of the noise."""
        return self.noisy.at(columns) if self.noisy else np.zeros(len(columns))

    def __len__(self) -> int:
        return len(self.waves) + len(self.precisions)

    def columns(self, rows: Rows, which: Array | slice = slice(None)) -> Array:
        """Return the design of some rows as (row, column). A missing covariate is at its mean."""
        columns = [wave_columns(self.waves, rows.clock[which] - self.origin).T]
        if self.centres:
            scaling = Scaling(*np.array([self.centres, self.units, self.limits]))
            X = np.nan_to_num(scaling.apply(rows.X[:, which]))
            columns.append(smooth_lags(X, self.lags, _LAG_SHAPES).T)
        if self.saturation is not None:
            columns.append(self.saturation.at(rows.clock[which])[:, None])
        if self.calendar is not None:
            columns.append(self.calendar.at(rows)[which, None])
        return np.ascontiguousarray(np.hstack(columns))
