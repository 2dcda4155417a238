"""Lays out a model for a series, and starts its marginal from the fit to independent values."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skng._engine.rows import RowError, Rows, require_length
from skng._models.arma.components.arima import Arima
from skng._models.arma.components.innovations import Innovations
from skng._models.arma.components.level import Level
from skng._models.arma.components.marginal import BOUNDS, Atoms, Marginal
from skng._models.arma.components.volatility import VOLATILITIES, Volatility
from skng._models.arma.estimation.seasons import choose_seasons
from skng._models.arma.estimation.ties import resolution_of
from skng._models.arma.process import Model
from skng._models.arma.spec import Spec
from skng._numerics.arma import differenced
from skng._numerics.types import Array
from skng.families import Family
from skng.families._base import spread_of
from skng.families._plain import Plain

#: A count of 0 starts at this value, which is about the mean log of a rate that often gives it.
_ZERO_COUNT = 0.35
#: With this share of zeros or tiny counts, a series says little about a seasonal spread.
_COARSE_SHARE = 0.2

Structure = tuple[Level, tuple[int, ...]]


def choose_structure(spec: Spec, rows: Rows, family: Family, support: str) -> Structure:
    """Return the level's columns and the seasonal lags."""
    trend = spec.trend and spec.shock.loc is None  # else the shocks' mean is the drift
    level = Level.of(rows, trend, spec.covariates, spec.difference_lags, spec.calendar)
    if len(spec.periods) <= bool(spec.seasonal):
        return level, ()
    y = off_zero(rows.usable(), support)
    seen = ~np.isnan(y)
    w = family.link(y) if family._can_shift() else y
    coarse = np.mean(y[seen] < 2 if support == "count" else np.isinf(w[seen]))
    if np.isinf(w).any():
        ordered = np.sort(y[seen])
        ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
        w = np.where(seen, special.ndtri(ranks / (2 * len(ordered))), np.nan)
    return choose_seasons(w, rows, level, spec, is_fine=bool(coarse < _COARSE_SHARE))


def off_zero(y: Array, support: str) -> Array:
    """Give a count of 0 a value that has a log."""
    return np.maximum(y, _ZERO_COUNT) if support == "count" else y


def build(
    spec: Spec, rows: Rows, family: Family, support: str, structure: Structure
) -> tuple[Model, Array]:
    """Return the model, and coordinates whose short lags and shocks are still to be started."""
    (level, seasonal_lags), d = structure, spec.d
    y = off_zero(rows.usable(), support)
    hits = {
        block: y == bound
        for block, bound in zip(BOUNDS, family.bounds(), strict=True)
        if math.isfinite(bound) and support != "count" and (y == bound).any()
    }
    inner = ~np.isnan(y)
    observed = int(np.count_nonzero(inner))
    for hit in hits.values():
        if spec.needs_plain:
            raise RowError(
                f"{spec.plain_feature} isn't supported with values on the {family.name} marginal's "
                f"bound, and y is {y[hit][0]:g} at {{at}}. Use marginal='normal', or drop it.",
                rows.start + int(hit.argmax()),
            )
        inner &= ~hit
    require_length(int(inner.sum()), len(family._free()), "values off the bounds")

    values, slopes = y[inner], np.empty(0)
    if level.labels:
        columns, w = level.design(rows).level, family.link(np.where(inner, y, np.nan))
        slopes = regress(w, columns, spec.difference_lags, len(level.centres))
        values = family.unlink((w - slopes @ columns)[inner])
    if family.discrete:  # undo the move off zero
        values = values * (rows.usable()[inner] > 0)
    start = family._start(values)
    unit = spread_of(start.link(y[inner]))
    if unit < 1e-9 * abs(start._centre()) or np.ptp(y[inner]) == 0:
        unit = max(abs(start._centre()), 1.0) * 1e-3

    pinned, free_scale = {}, False
    if (
        isinstance(family, Plain)
        and family.spread in family._free()
        and not (hits or spec.maps_scores)
    ):
        pinned[family.spread], free_scale = 1.0, spec.shock.scale is None
    if family.level in family._free() and (d or spec.shock.loc is not None):
        # Differencing, or the shocks' mean, takes the level's place.
        pinned[family.level] = 0.0 if spec.shock.loc is not None else vars(start)[family.level]
    level, counts = (
        replace(level, unit=unit),
        {bound: int(hit.sum()) for bound, hit in hits.items()},
    )
    model = Model(
        spec,
        support,
        Marginal.of(family.replace(**pinned), y[inner], float(start._centre()), unit),
        Atoms.of(level, counts, observed),
        level,
        Arima.of(spec, seasonal_lags),
        Innovations(spec.shock, unit if free_scale else None),
        VOLATILITIES[spec.volatility](),
        0.0 if support == "count" else resolution_of(y[inner]),
    )
    at = model.at(np.zeros(len(model.layout)))
    at.assign("marginal", vars(start))
    at["level"] = slopes / unit
    model.atoms.start(at, counts, observed)
    model.arima.start(at)
    model.volatility.start(at)
    return model, at.x


def fixed_model(spec: Spec, support: str, family: Family, rows: Rows) -> Model:
    """Return independent values from a distribution with nothing left to estimate."""
    level = Level.of(rows, False, (), ())
    parts = Marginal(family), Atoms(level), level, Arima(0, 0, 0), Innovations(spec.shock)
    return Model(spec, support, *parts, Volatility())


def regress(w: Array, columns: Array, lags: tuple[int, ...], regressors: int) -> Array:
    """Return least-squares slopes of the differences, with a little ridge where it is needed."""
    both = differenced(np.vstack([w, columns]), tuple(lag for lag in lags if lag > 1))
    both = np.diff(both[:, np.isfinite(both[0])], lags.count(1))
    both = both if lags else both - both.mean(axis=1, keepdims=True)
    w, columns = both[0], both[1:]
    gram = columns @ columns.T
    # On part of a cycle the harmonics are nearly collinear, and would cancel at enormous sizes.
    is_harmonic = np.arange(len(gram)) >= regressors
    ridge = np.where(is_harmonic, np.diag(gram) * (1e-3 if np.linalg.cond(gram) > 1e3 else 0), 0.0)
    return np.linalg.lstsq(gram + np.diag(ridge), columns @ w, rcond=1e-13)[0]
