"""How a series enters the models: its transforms, and the columns whose effects are learnt."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skng._engine.rows import Rows
from skng._models.shared.calendar import SpecialDays
from skng._models.shared.regressors import (
    Scaling,
    VarianceRegressor,
    Wave,
    lag_basis,
    smooth_lags,
    wave_columns,
)
from skng._models.structural import SETTINGS
from skng._numerics import Array, Numeric


class Modulus(NamedTuple):
    """John and Draper's transform: Box-Cox of ``1 + |y - origin| / unit``, with the sign restored.

    It is a shifted log or root on either side of the origin, so no value is outside its domain.
    """

    power: float
    origin: float
    unit: float

    @property
    def name(self) -> str:
        """How a summary speaks of a model under this transform."""
        return {0: "on logs", 0.5: "on square roots", 1: "untransformed"}[self.power]

    def encode(self, y: Numeric) -> Array:
        """Return z."""
        u = (y - self.origin) / self.unit
        if self.power == 1:
            return u
        logs = np.log1p(np.abs(u))
        return np.copysign(np.expm1(self.power * logs) / self.power if self.power else logs, u)

    def slope(self, y: Numeric) -> Array:
        """Return the derivative of z."""
        return (1 + np.abs(y - self.origin) / self.unit) ** (self.power - 1) / self.unit

    def decode(self, z: Array, reach: Numeric = np.inf) -> Array:
        """Return y. Further than `reach` from the origin, the curve goes on as a straight line."""
        if self.power == 1:
            return self.origin + self.unit * z
        curved = np.minimum(np.abs(z), self.encode(self.origin + reach))
        u = np.expm1(np.log1p(self.power * curved) / self.power if self.power else curved)
        u += (np.abs(z) - curved) * (1 + u) ** (1 - self.power)
        return self.origin + self.unit * np.copysign(u, z)


def typical(sizes: Array) -> float:
    """Return the mean of sizes, where none counts for more than 10 times their 90% quantile."""
    if not (n := len(sizes)):
        return 0.0
    limit = 10 * np.interp(0.9 * (n - 1), np.arange(n), np.sort(sizes))  # np.quantile is slow
    return float(np.minimum(sizes, limit or np.inf).sum() / n)


def choose_transforms(
    y: Array, support: str, resolution: float, is_intermittent: bool
) -> tuple[Modulus, ...]:
    """Return the transforms that suit these observed values. The first is linear."""
    middle = float(np.median(y))
    spread = typical(np.abs(y - middle)) or abs(middle) or 1.0
    linear = Modulus(1.0, middle, spread)
    if support == "real":
        return linear, Modulus(0.0, middle, 2 * spread)
    if support == "unit":
        return linear, *(
            Modulus(0.0, end, _shift(np.abs(y - end), resolution)) for end in (0.0, 1.0)
        )
    shift = 1.0 if support == "count" else _shift(y, resolution)
    curved = Modulus(0.5, 0.0, shift), Modulus(0.0, 0.0, shift)
    # Where only the top of the distribution is seen, a log would make far too much of its tail.
    return linear, *curved[: 1 if is_intermittent else 2]


def _shift(y: Array, resolution: float) -> float:
    """Return what to add before a log: next to nothing, unless there are zeros to keep near."""
    if not y.any():
        return 1.0
    return max(float(0.1 * (y.min() or np.median(y[y > 0]))), resolution / 2)


# ---- Growth that has followed an S-curve, and is near its top
#
# A slope that wanders can't know that it is running out. So where the curve leaves nothing but
# noise, it becomes a column of the design, whose weight the filters learn like any other.


class Saturation(NamedTuple):
    """A logistic curve, or its log, as the distance below its top."""

    middle: float
    rate: float
    is_on_logs: bool
    #: In deviations of the noise.
    size: float = 1.0

    @classmethod
    def find(
        cls, z: Array, times: Array, others: Callable[[], Array], is_on_logs: bool
    ) -> "Saturation | None":
        """Fit it to values without gaps, beside other columns."""
        if len(z) < SETTINGS.fewest_for_curve:
            return None
        rises = np.diff([part.mean() for part in np.array_split(z, 8)])
        if rises[-1] > 0.7 * rises.max() or rises.min() < -0.2 * rises.max():
            return None
        basis = np.linalg.qr(np.c_[np.ones(len(z)), others()])[0]
        span = times[-1] - times[0]
        if len(z) < SETTINGS.fewest_for_curve + basis.shape[1] - 1:
            return None
        rest = z - basis @ (basis.T @ z)
        # A polynomial fits about as well as the curve could, in a fraction of the time.
        powers = np.polynomial.legendre.legvander(
            2 * (times - times[0]) / span - 1, SETTINGS.rival_degree
        )[:, 1:]
        powers -= basis @ (basis.T @ powers)
        if not _noise_below(
            rest - powers @ np.linalg.lstsq(powers, rest, rcond=None)[0], np.ptp(rest)
        ):
            return None

        def fit(free: Array) -> tuple["Saturation", Array]:
            curve = cls(times[0] + span * free[0], np.exp(free[1]) / span, is_on_logs)
            x = curve.at(times)
            x -= basis @ (basis.T @ x)
            size = x @ rest / (x @ x + 1e-300)
            return curve._replace(size=size), rest - size * x

        solution = optimize.least_squares(
            lambda free: fit(free)[1], [0.5, 2.0], bounds=([0, 0], [1, 6]), max_nfev=20
        )
        curve, errors = fit(solution.x)
        noise = _noise_below(errors, np.diff(curve.at(times[[0, -1]]))[0])
        is_near_top = curve.rate * (times[-1] - curve.middle) > SETTINGS.past_the_middle
        if not (noise and is_near_top and curve.rate < SETTINGS.fastest_rise):
            return None
        return cls(float(curve.middle), float(curve.rate), is_on_logs, float(curve.size / noise))

    def at(self, times: Array) -> Array:
        """Return the column."""
        x = self.rate * (times - self.middle)
        return self.size * (special.log_expit(x) if self.is_on_logs else -special.expit(-x))


def _noise_below(errors: Array, rise: float) -> float:
    """Return the errors' deviation if they are mere noise, and small beside the rise, or else 0."""
    noise = float(np.sqrt(np.mean(np.diff(errors) ** 2) / 2))
    return noise * bool(
        errors.var() < SETTINGS.lack_of_fit * noise**2 and rise > SETTINGS.clear_rise * noise
    )


# ---- The columns whose coefficients a structural model learns: harmonics, covariates, special days


@lru_cache(maxsize=64)
def waves_of(periods: tuple[float, ...]) -> tuple[Wave, ...]:
    """Return the waves of rising periods. A frequency belongs to the shortest that has it."""
    waves: list[Wave] = []
    for period in periods:
        is_week = any(period / shorter in range(2, 8) for shorter in periods)
        most = (
            SETTINGS.most_harmonics
            if period <= SETTINGS.longest_sharp or is_week
            else SETTINGS.smooth_harmonics
        )
        for number in range(1, min(int(period / 2), most) + 1):
            if all(abs(number / period - wave.number / wave.period) > 1e-9 for wave in waves):
                waves.append(Wave(period, number, "cos"))
                if 2 * number < period:
                    waves.append(Wave(period, number, "sin"))
    return tuple(waves)


@dataclass(frozen=True)
class StructuralDesign:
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
    variance_regressor: VarianceRegressor | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        periods: tuple[float, ...],
        lags: int,
        calendar: SpecialDays | None,
    ) -> "StructuralDesign":
        """Standardise the covariates of the usable rows."""
        scaling = Scaling.of(rows.X[:, ~np.isnan(rows.usable())])
        centres, units, limits = (tuple(values.tolist()) for values in astuple(scaling))
        width = min(lags + 1, SETTINGS.lag_shapes)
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
        return lag_basis(self.lags, SETTINGS.lag_shapes)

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
        by_column = np.repeat(np.array(self.signs, bool), self.shapes.shape[1])
        return np.pad(by_column, (len(self.waves), len(self.precisions) - len(by_column)))

    def with_variance_regressor(self, z: Array, rows: Rows) -> "StructuralDesign":
        """Look for a covariate that makes `z` noisier, among those that may move the spread."""
        count = len(self.centres) // (self.lags + 1)
        first = len(self.waves) + self.shapes.shape[1] * np.arange(count)
        if not len(free := first[~self.is_signed[first]]):
            return self
        return replace(self, variance_regressor=VarianceRegressor.find(z, self.columns(rows), free))

    def with_saturation(self, transforms: tuple[Modulus, ...], rows: Rows) -> "StructuralDesign":
        """Look for an S-curve: on logs if there are any, and else on the values themselves."""
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        logs = [transform for transform in transforms if transform.power == transform.origin == 0]
        for transform in (*logs, transforms[0]):
            z = transform.encode(rows.y[seen])
            others = partial(self.columns, rows, seen)
            if saturation := Saturation.find(z, rows.clock[seen], others, not transform.power):
                return replace(self, saturation=saturation, precisions=(*self.precisions, 1.0))
        return self

    def extra_variance(self, columns: Array) -> Array:
        """Return what each row adds to the variance of the noise."""
        return (
            self.variance_regressor.at(columns)
            if self.variance_regressor
            else np.zeros(len(columns))
        )

    def __len__(self) -> int:
        return len(self.waves) + len(self.precisions)

    def columns(self, rows: Rows, which: Array | slice = slice(None)) -> Array:
        """Return the design of some rows as (row, column). A missing covariate is at its mean."""
        columns = [wave_columns(self.waves, rows.clock[which] - self.origin).T]
        if self.centres:
            scaling = Scaling(*np.array([self.centres, self.units, self.limits]))
            X = np.nan_to_num(scaling.apply(rows.X[:, which]))
            columns.append(smooth_lags(X, self.lags, SETTINGS.lag_shapes).T)
        if self.saturation is not None:
            columns.append(self.saturation.at(rows.clock[which])[:, None])
        if self.calendar is not None:
            columns.append(self.calendar.at(rows)[which, None])
        return np.ascontiguousarray(np.hstack(columns))
