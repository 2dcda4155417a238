"""Scores one shape of ARIMA on one transform of a series, by its Gaussian likelihood."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skng._engine.rows import Rows
from skng._models.arma import SETTINGS
from skng._models.arma.components.arima import SEASONAL_START, Arima
from skng._models.arma.estimation.structure import choose_structure, off_zero, regress
from skng._models.arma.spec import Spec
from skng._models.shared.calendar import has_days
from skng._numerics import Array
from skng._numerics.filters import starting_rows
from skng._numerics.passes import least_squares
from skng.families import Family, LogNormal
from skng.families._plain import Plain

#: The limit of a coordinate, which is a partial autocorrelation of 0.995.
_LIMIT = 3.0


class PriorOdds(NamedTuple):
    """What each feature adds to the criterion beyond BIC, as twice its log odds against."""

    fixed_level: float
    fixed_trend: float
    drift: float
    second_difference: float = 10.0
    compound_growth: float = 6.0


#: Over months and years, a level or a line that seems fixed seldom stays so, a bend or a rate of
#: growth seldom lasts, and a drift often does. These were set on short business series.
_OVER_YEARS = PriorOdds(fixed_level=5.0, fixed_trend=8.0, drift=-2.0)
#: Rows that are at most a week apart rise and fall in spells, and a slope is seldom more than one
#: of those. These were set on windows of rivers, weather, demand and prices.
_OVER_DAYS = PriorOdds(fixed_level=-2.0, fixed_trend=14.0, drift=4.0)


class Shape(NamedTuple):
    """The orders of a model, and whether it has a trend."""

    p: int
    d: int
    q: int
    P: int = 0
    D: int = 0
    Q: int = 0
    trend: bool = False

    @classmethod
    def of(cls, spec: Spec) -> "Shape":
        """Return the shape of a request."""
        return cls(*spec.order, *(spec.seasonal or (0, 0, 0)), spec.trend)

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The lengths of the lag polynomials, in the order of their coordinates."""
        return self.p, self.q, self.P, self.Q


@dataclass(frozen=True, eq=False)
class Screened:
    """A model that has been fitted roughly."""

    spec: Spec
    #: Like BIC, on the rows that all the models share and in the units of y. Lower is better.
    criterion: float
    #: The coordinates of its lag polynomials, from which a full fit can start.
    lags: Array | None
    #: Its one-step errors on those rows.
    errors: Array
    #: If `spec` leaves the marginal open, the same request with the transform that was screened.
    fallback: Spec | None = None


class Screen:
    """A series made roughly normal, less its covariates and any harmonics."""

    def __init__(self, spec: Spec, rows: Rows, family: Family, support: str, shared: Array) -> None:
        """Take from `spec` all but the shape. It has a seasonal order if the shapes are to."""
        self.spec = spec
        self.shared = shared
        self.fits = dict[Shape, Screened | None]()
        y = rows.usable()
        self.seen = ~np.isnan(y)
        w, log_slopes = normalised(y, family, support)
        level = choose_structure(spec, rows, family, support)[0]
        self.time = np.linspace(-1, 1, len(w))
        if level.labels:
            w = _without(w, level.design(rows).level, self.time, spec, len(level.centres))
        size = np.nanstd(w) or 1.0
        self.w = (w - np.nanmean(w)) / size
        count = np.count_nonzero(shared)
        log_jacobian = log_slopes[shared].sum() - count * math.log(size)
        self.constant = SETTINGS.harmonic_cost * len(level.waves) - 2 * log_jacobian
        #: What any difference adds to the criterion. The search sets it, alike for all its screens.
        self.long_run_odds = 0.0
        self.odds = _OVER_DAYS if has_days(rows) else _OVER_YEARS
        self.is_log = isinstance(family, LogNormal)
        self.spare = count - len(spec.covariates) - SETTINGS.spare_rows

    def fit(self, shape: Shape, near: Shape | None = None) -> Screened | None:
        """Fit a shape, starting from a `near` one. Return None if it doesn't suit the series."""
        if shape not in self.fits:
            self.fits[shape] = self._fit(shape, near)
        return self.fits[shape]

    def _fit(self, shape: Shape, near: Shape | None) -> Screened | None:
        p, d, q, P, D, Q, trend = shape
        columns = np.array([np.ones(len(self.w)), self.time])[[not d + D, trend]]
        lags = sum(shape.sizes)
        if (count := lags + len(columns)) > self.spare:
            return None
        differences = Arima(p, d, q, D=D, period=self.spec.period).differences
        scored_rows = np.flatnonzero(self.seen & ~starting_rows(self.seen, differences))
        x = np.concatenate([self._start(shape, near), np.zeros(len(columns))])
        high = np.where(np.arange(count) < lags, _LIMIT, np.inf)
        errors, deviations = least_squares(
            x,
            -high,
            high,
            scored_rows,
            self.w,
            columns,
            np.array(shape.sizes),
            self.spec.period,
            differences,
        )[:, self.shared]
        n = len(errors)
        # A perfect fit ends at the rounding error, where the simplest model should win.
        fit = n * math.log(max(errors @ errors / n, 1e-16)) + 2 * np.log(deviations).sum()
        criterion = fit + self.constant + _penalty(count, n)
        criterion += _odds_against(shape, self.is_log, self.odds) + self.long_run_odds * bool(d + D)
        if not math.isfinite(criterion) or _undoes_a_difference(shape, x):
            return None
        seasonal = self.spec.seasonal and (P, D, Q)
        spec = replace(self.spec, order=(p, d, q), seasonal=seasonal, trend=trend)
        return Screened(spec, criterion, x[:lags], errors)

    def _start(self, shape: Shape, near: Shape | None) -> Array:
        blocks = [np.zeros(size) for size in shape.sizes]
        blocks[3 if shape.D else 2][:1] = SEASONAL_START
        if shape.p and shape.q:  # equal roots would cancel, and leave no slope to follow
            blocks[0][0], blocks[1][0] = 0.8, 0.4
        if (
            near
            and (known := self.fits[near])
            and known.lags is not None
            and (near.d, near.D) == (shape.d, shape.D)
        ):
            theirs = np.split(known.lags, np.cumsum(near.sizes[:-1]))
            for block, other in zip(blocks, theirs, strict=True):
                block[: len(other)] = other[: len(block)].clip(-2, 2)
        return np.concatenate(blocks)


def _penalty(count: int, n: int) -> float:
    """Return BIC's penalty, with AICc's correction for few rows."""
    return count * math.log(n) + 2 * (count + 1) * (count + 2) / (n - count - 2)


def _odds_against(shape: Shape, is_log: bool, odds: PriorOdds) -> float:
    differences = shape.d + shape.D
    growth = odds.compound_growth * (is_log and (shape.trend or differences > 1))
    if not differences:
        return growth + odds.fixed_level + odds.fixed_trend * shape.trend
    return growth + odds.second_difference * (shape.d == 2) + odds.drift * shape.trend


def _undoes_a_difference(shape: Shape, x: Array) -> bool:
    """Say whether an MA root all but cancels a difference, which a simpler shape does better."""
    return bool(shape.d and shape.q) and math.tanh(x[shape.p]) > SETTINGS.near_unit_root


def normalised(y: Array, family: Family, support: str) -> tuple[Array, Array]:
    """Return the family's own transform of y if it has one, and otherwise y's normal scores.

    Also return the log of its slope, which is needed only to compare transforms.
    """
    if isinstance(family, Plain):
        w = family.link(y := off_zero(y, support))
        if not np.isinf(w).any():
            return w, family._log_slope(y) + np.zeros(len(y))
    ordered = np.sort(y[~np.isnan(y)])
    ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
    return np.where(np.isnan(y), y, special.ndtri(ranks / (2 * len(ordered)))), np.zeros(len(y))


def _without(w: Array, columns: Array, time: Array, spec: Spec, regressors: int) -> Array:
    """Take out the columns' effects, as measured on the changes if the errors are persistent."""
    both = np.vstack([time, columns])
    lags = spec.difference_lags
    slopes = regress(w, both, lags, regressors + 1)
    rest = w - slopes @ both
    if np.nanvar(np.diff(rest)) < np.nanvar(rest):
        slopes = regress(w, both, (1, *lags), regressors + 1)
    return w - slopes[1:] @ columns
