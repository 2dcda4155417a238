"""Splits a history into its level, seasons and covariates' effects, given all of its rows."""

import numpy as np

from skng._core.prediction.bounded import Bounds
from skng._core.rows import Rows
from skng._core.structural.average import Average, State
from skng._core.structural.gains import compute_gains, initial_covariance, loadings_of
from skng._core.structural.gaussian import GaussianMembers
from skng._core.structural.kernels import AR, BASE, DRIFT, LEVEL, SLOPE, TERMS, move
from skng._core.structural.prior import Models
from skng._core.structural.weights import resample
from skng._numerics.types import Array

#: The parts are averaged over every so many of a forecast's members.
_THINNING = 4
#: The gains of every row are held at once, so only this many rows are split.
MOST_ROWS = 20_000


def components(
    average: Average, state: State, rows: Rows, covariates: tuple[str, ...]
) -> dict[str, Array]:
    """Return the parts of each row in y's units, which add up to y with the remainder.

    The parts add up under each member's transform. In y's units, each is what it adds to those
    before it.
    """
    settings, gaussian = average.settings, average.kinds[0]
    assert isinstance(gaussian, GaussianMembers)
    design, closed = settings.design, state.timetable.through(rows.blank())[0]
    y, models = np.where(closed, np.nan, rows.usable()), gaussian.models
    # Under a curved transform the level of small counts would be their median, which is often 0.
    evidence = state.evidence[0][..., : len(models) if average.is_count(state.record) else None]
    weights = average.weighting.weights([evidence], state.record.seen, settings.span)[0]
    kinds, numbers = np.divmod(resample(weights)[::_THINNING], len(models))
    transforms = [settings.transforms[w] for w in kinds]

    loadings = loadings_of(design.columns(rows))
    z = np.column_stack([transform.encode(y) for transform in transforms])
    terms = smooth(models.take(numbers), loadings, z) * loadings[:, :, None]
    periods = np.array([wave.period for wave in design.waves])
    groups = {"level": np.array([BASE, LEVEL])}
    groups |= {f"season.{p:g}": TERMS + np.flatnonzero(periods == p) for p in design.periods}
    groups |= {
        f"x.{name}": np.array([TERMS + len(periods) + i]) for i, name in enumerate(covariates)
    }
    sums = np.cumsum([terms[:, group].sum(axis=1) for group in groups.values()], axis=0)
    values = np.mean([w.decode(sums[:, :, m]) for m, w in enumerate(transforms)], axis=0)
    bounds = Bounds.of(settings.support, *np.array([[state.record.least], [state.record.greatest]]))
    values = np.clip(values, bounds.lower, bounds.upper)
    values[1:, closed] = 0.0
    parts = np.diff(values, axis=0, prepend=0)
    return dict(zip(groups, parts, strict=True)) | {"remainder": rows.y - values[-1]}


def smooth(models: Models, loadings: Array, z: Array) -> Array:
    """Return the mean of each state given all of z, which is laid out (row, model).

    This is Durbin and Koopman's fast state smoother. The result is laid out (row, term, model).
    """
    seen = ~np.isnan(z[:, 0])
    gains, variances = compute_gains(initial_covariance(models).P.copy(), models, loadings, seen)
    first = np.zeros(models.initial.shape)
    first[BASE] = z[seen.argmax()]
    x, errors = first.copy(), np.zeros(z.shape)
    for t, loading in enumerate(loadings):
        if seen[t]:
            errors[t] = z[t] - loading @ x
            x += gains[t] * errors[t]
        move(x, models.persistence)

    # Going back, each row's gains make way for the pull of that row and all later ones.
    pull, pulls = np.zeros(x.shape), gains
    for t in reversed(range(len(z))):
        pull[DRIFT] = pull[BASE] + models.persistence[DRIFT] * pull[DRIFT]
        pull[SLOPE] = pull[LEVEL] + models.persistence[SLOPE] * pull[SLOPE]
        pull[[LEVEL, AR]] *= models.persistence[[LEVEL, AR]]
        if seen[t]:
            pull += loadings[t, :, None] * (
                errors[t] / variances[t] - (gains[t] * pull).sum(axis=0)
            )
        pulls[t] = pull

    x, states = first, pulls
    for t in range(len(z)):
        x += (models.shocks if t else models.initial) * pulls[t]
        states[t] = x
        move(x, models.persistence)
    return states
