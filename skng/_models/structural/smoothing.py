"""Splits a history into its level, seasons and covariates' effects, given all of its rows."""

import numpy as np

from skng._distributions.bounded import Bounds
from skng._engine.rows import Rows
from skng._models.structural.average import Average, State
from skng._models.structural.kernels import BASE, LEVEL, TERMS
from skng._models.structural.smoother import Smoother, smoothing_members
from skng._numerics.types import Array

#: The gains of every row are held at once, so only this many rows are split.
MOST_ROWS = 20_000


def components(
    average: Average, state: State, rows: Rows, covariates: tuple[str, ...]
) -> dict[str, Array]:
    """Return the parts of each row in y's units, which add up to y with the remainder.

    The parts add up under each member's transform. In y's units, each is what it adds to those
    before it.
    """
    settings, closed = average.settings, state.timetable.through(rows.blank())[0]
    # Under a curved transform the level of small counts would be their median, which is often 0.
    gaussian, members = smoothing_members(average, state, average.is_count(state.record))
    design, models, y = settings.design, gaussian.models, np.where(closed, np.nan, rows.usable())
    kinds, numbers = np.divmod(members, len(models))
    transforms = [settings.transforms[w] for w in kinds]

    smoother = Smoother(models.take(numbers), design, rows, ~np.isnan(y))
    z = np.column_stack([transform.encode(y) for transform in transforms])
    terms = smoother.states(z) * smoother.loadings[:, :, None]
    periods = np.array([wave.period for wave in design.waves])
    growth = [-1 - bool(design.calendar)] if design.saturation else []
    groups = {"level": np.array([BASE, LEVEL, *growth])}
    groups |= {f"season.{p:g}": TERMS + np.flatnonzero(periods == p) for p in design.periods}
    width, names = design.shapes.shape[1], covariates[:: design.lags + 1]
    first = TERMS + len(periods) + np.arange(width)
    groups |= {f"x.{name}": first + i * width for i, name in enumerate(names)}
    groups |= {"calendar": np.array([-1])} if design.calendar else {}
    sums = np.cumsum([terms[:, group].sum(axis=1) for group in groups.values()], axis=0)
    values = np.mean([w.decode(sums[:, :, m]) for m, w in enumerate(transforms)], axis=0)
    bounds = Bounds.of(settings.support, *np.array([[state.record.least], [state.record.greatest]]))
    values = np.clip(values, bounds.lower, bounds.upper)
    values[1:, closed] = 0.0
    parts = np.diff(values, axis=0, prepend=0)
    return dict(zip(groups, parts, strict=True)) | {"remainder": rows.y - values[-1]}
