"""Lays out a model for a series, and starts its marginal from the fit to independent values."""

import math

import numpy as np
from scipy import special

from skng._core.components.layout import Layout
from skng._core.components.level import Level, wave_label
from skng._core.estimation.seasons import choose_seasons
from skng._core.model import Model
from skng._core.rows import RowError, Rows, TooShortError
from skng._core.spec import Spec
from skng._numerics.domain import Domain, positive
from skng._numerics.types import Array
from skng.families import Family
from skng.families._base import spread_of
from skng.families._plain import Plain

#: No scale is fitted below this share of the data's own.
SCALE_FLOOR = 1e-8

_AR, _MA, _SEASONAL = Domain(-6.0, 6.0), Domain(-5.0, 5.0), Domain(-3.5, 3.5)
_RADIUS, _DRIFTING_HARMONICS = Domain(0.0, 4.0), 2
_LAG_STARTS = {"seasonal": (0.9, -0.7), "cycle": (0.975, 0.955)}
_FREE, _LOG_ODDS = Domain(), Domain(-20.0, 20.0)
_PERSISTENCE, _SHARE = Domain(0.001, 0.99999), Domain(1e-4, 1.0)
#: An atom's probability gets a column for every so many times that it was seen.
_HITS_PER_COLUMN = 5

Structure = tuple[Level, tuple[int, ...]]


def require_length(count: int, needed: int, what: str = "observed values") -> None:
    """Refuse a series that is too short."""
    if count < needed:
        raise TooShortError(
            f"The series is too short: this model needs a minimum of {needed} {what}, and it has "
            f"{count}. Pass more data, or choose a model with fewer parameters."
        )


def choose_structure(spec: Spec, rows: Rows, family: Family, support: str) -> Structure:
    """Return the level's columns and the seasonal lags."""
    trend = spec.trend and spec.shock.loc is None  # else the shocks' mean is the drift
    level = Level.of(rows, trend, spec.covariates, spec.order[1])
    if not spec.periods:
        return level, ()
    y = _off_zero(rows.usable(), support)
    seen = ~np.isnan(y)
    w = family._link(y) if family._can_shift() else y
    coarse = np.mean(y[seen] < 2 if support == "count" else np.isinf(w[seen]))
    if np.isinf(w).any():
        ordered = np.sort(y[seen])
        ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
        w = np.where(seen, special.ndtri(ranks / (2 * len(ordered))), np.nan)
    return choose_seasons(w, rows, level, spec.periods, spec.order[1], is_fine=bool(coarse < 0.2))


def _off_zero(y: Array, support: str) -> Array:
    """Give a count of 0 a value that has a log."""
    return np.maximum(y, 0.35) if support == "count" else y


def build(
    spec: Spec, rows: Rows, family: Family, support: str, structure: Structure
) -> tuple[Model, Array]:
    """Return the model, and coordinates whose short lags and shocks are still to be started."""
    (level, seasonal_lags), d = structure, spec.order[1]
    y = _off_zero(rows.usable(), support)
    hits = {
        block: y == bound
        for block, bound in zip(("floor", "ceiling"), family._bounds(), strict=True)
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
        columns = level.design(rows).level[:, inner]
        slopes = _regress(family._link(values), columns, d, len(level.centres))
        values = family._unlink(family._link(values) - slopes @ columns)
    if family.discrete:  # undo the move off zero
        values = values * (rows.usable()[inner] > 0)
    start = family._start(values)
    unit = spread_of(start._link(y[inner]))
    if unit < 1e-9 * abs(start._centre()) or np.ptp(y[inner]) == 0:
        unit = max(abs(start._centre()), 1.0) * 1e-3

    layout, pinned = Layout(), {}
    free_scale = isinstance(family, Plain) and family.spread in family._free() and not hits
    if isinstance(family, Plain) and free_scale:
        pinned[family.spread] = 1.0
    if family.level in family._free():
        if d or spec.shock.loc is not None:  # differencing, or the shocks' mean, takes its place
            pinned[family.level] = 0.0 if spec.shock.loc is not None else vars(start)[family.level]
        else:
            layout.add("centre", "centre", Domain(origin=float(start._centre()), unit=unit))
    marginal = family.replace(**pinned)
    domains = family._domains(y[inner])
    for name in marginal._free():
        if name != family.level:
            layout.add("marginal", name, domains[name])
    _add_columns(layout, level, {block: int(hit.sum()) for block, hit in hits.items()}, observed)
    _add_dynamics(layout, spec, seasonal_lags, unit if free_scale else None)

    x = np.zeros(len(layout))
    layout.assign("marginal", vars(start), x)
    x[layout["level"]] = slopes / unit
    for block, pair in _LAG_STARTS.items() if seasonal_lags else ():
        x[layout[block]] = np.resize(np.arctanh(pair), len(layout.indices(block)))
    for block, hit in hits.items():
        x[layout[block].start] = math.log(hit.sum() / (observed - hit.sum()))
        observed -= hit.sum()
    return Model(spec, marginal, support, level, seasonal_lags, layout, unit), x


def _regress(w: Array, columns: Array, d: int, regressors: int) -> Array:
    """Return least-squares slopes, with a little ridge on harmonics that need it."""
    w, columns = np.diff(w, d), np.diff(columns, d)
    if not d:
        w, columns = w - w.mean(), columns - columns.mean(axis=1, keepdims=True)
    gram = columns @ columns.T
    # On part of a cycle the harmonics are nearly collinear, and would cancel at enormous sizes.
    is_harmonic = np.arange(len(gram)) >= regressors
    ridge = np.where(is_harmonic, np.diag(gram) * (1e-3 if np.linalg.cond(gram) > 1e3 else 0), 0.0)
    return np.linalg.lstsq(gram + np.diag(ridge), columns @ w, rcond=1e-13)[0]


def _add_columns(layout: Layout, level: Level, hits: dict[str, int], observed: int) -> None:
    """Add the level, the atoms and the spread. Only harmonics have priors."""
    precisions = [0.0] * len(level.centres) + list(level.precisions)
    columns = list(zip(level.labels, precisions, strict=True))
    for label, precision in columns:
        layout.add("level", label, _FREE, precision)
    for block, count in hits.items():
        layout.add(block, "log_odds", _LOG_ODDS)
        for label, precision in columns[: min(count, observed - count) // _HITS_PER_COLUMN]:
            layout.add(block, label, _LOG_ODDS, precision / 4)
    for wave in level.spread_waves:
        layout.add("spread", wave_label(wave), _FREE, 4.0 * wave[1] ** 2)


def _add_dynamics(layout: Layout, spec: Spec, lags: tuple[int, ...], unit: float | None) -> None:
    p, _, q = spec.order
    for lag in range(1, p + 1):
        layout.add("ar", f"ar.L{lag}", _AR)
    for lag in range(1, q + 1):
        layout.add("ma", f"ma.L{lag}", _MA)
    for lag in lags:
        layout.add("seasonal", f"ar.S.L{lag}", _SEASONAL)
        layout.add("seasonal", f"ma.S.L{lag}", _SEASONAL)
    for number in range(1, _DRIFTING_HARMONICS + 1) if lags and lags[0] > 12 else ():
        layout.add("cycle", f"ar.cycle{number}", _RADIUS)
        layout.add("cycle", f"ma.cycle{number}", _RADIUS)
    if unit is not None and spec.shock.scale is None:
        layout.add("sd", "sd", positive(SCALE_FLOOR, 1e4, unit))
    for name, domain in (spec.shock.shapes | spec.shock.shock_shapes).items():
        if name in spec.shock._free():
            layout.add("shock", name, domain)
    if spec.garch:
        layout.add("garch", "persistence", _PERSISTENCE)
        layout.add("garch", "share", _SHARE)
