"""What the rows on both sides say of each row: Durbin and Koopman's smoother, and its use."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from skng._distributions.base import Distribution
from skng._distributions.bounded import Bounded
from skng._engine.rows import Rows
from skng._models.structural.average import Average, State
from skng._models.structural.covariances import look_back
from skng._models.structural.design import Design
from skng._models.structural.gains import compute_gains, initial_covariance, loadings_of
from skng._models.structural.gaussian import GaussianMembers, intervals
from skng._models.structural.kernels import BASE, move, move_back
from skng._models.structural.prior import Models
from skng._models.structural.weights import resample
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array

#: The gains of every row are held at once, so only every so many of a forecast's members is used.
_THINNING = 4
#: A long history is taken in stretches of this many rows, with this many values on either side.
_STRETCH, _MARGIN = 6000, 1000
#: Values known only to lie on a half line are replaced by their expectations this many times over.
_ROUNDS = 4
#: Half of a row's scale comes from the errors among this many rows around it.
_NEIGHBOURS = 61
#: A squared error counts for no more than this many times the squared mean error.
_WILD_SQUARE = 16.0


class Smoother:
    """Smooths values of z, laid out (row, model), that are known on the rows `seen`."""

    def __init__(self, models: Models, design: Design, rows: Rows, seen: Array) -> None:
        columns = design.columns(rows)
        self.models, self.loadings, self.seen = models, loadings_of(columns), seen
        P = initial_covariance(models).P.copy()
        self.gains, self.variances = compute_gains(
            P, models, self.loadings, seen, design.unrest(columns)
        )

    def states(self, z: Array) -> Array:
        """Return the mean of each state given all of z, laid out (row, term, model)."""
        x, states = self._first(z), self._passes(z)[2]
        for t, pull in enumerate(states):
            x += (self.models.shocks if t else self.models.initial) * pull
            states[t] = x
            move(x, self.models.persistence)
        return states

    def left_out_variances(self) -> Array:
        """Return the variance of each row given all the others."""
        f, later = self.variances, np.empty(self.variances.shape)
        look_back(self.loadings, self.seen, self.gains, f, self.models.persistence, later)
        at_gaps = np.maximum(f - f * f * later, 1e-9 * f)  # the first rows lose digits
        return np.where(self.seen[:, None], 1 / (1 / f + later), at_gaps)

    def left_out_means(self, z: Array, variances: Array) -> Array:
        """Return the mean of each row given all the others, from `left_out_variances`."""
        (forecasts, later, _), f = self._passes(z), self.variances
        left_out = z - ((z - forecasts) / f - later) * variances
        return np.where(self.seen[:, None], left_out, forecasts + f * later)

    def _first(self, z: Array) -> Array:
        x = np.zeros(self.models.initial.shape)
        x[BASE] = np.nan_to_num(z[self.seen.argmax()])
        return x

    def _passes(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the one-step forecasts, the later rows' pull on each, and that on each state."""
        x, (forecasts, later) = self._first(z), np.empty((2, *z.shape))
        for t, loading in enumerate(self.loadings):
            forecasts[t] = loading @ x
            if self.seen[t]:
                x += self.gains[t] * (z[t] - forecasts[t])
            move(x, self.models.persistence)
        pull, pulls = np.zeros(x.shape), np.empty(self.gains.shape)
        surprises = (z - forecasts) / self.variances
        for t in reversed(range(len(z))):
            move_back(pull, self.models.persistence)
            later[t] = (self.gains[t] * pull).sum(axis=0)
            if self.seen[t]:
                pull += self.loadings[t, :, None] * (surprises[t] - later[t])
            pulls[t] = pull
        return forecasts, later, pulls


def smoothing_members(
    average: Average, state: State, only_linear: bool = False
) -> tuple[GaussianMembers, Array]:
    """Return the Gaussian members, and a few of them that stand for all with equal weights."""
    gaussian = average.kinds[0]
    assert isinstance(gaussian, GaussianMembers)
    evidence = state.evidence[0][..., : len(gaussian.models) if only_linear else None]
    weights = average.weighting.weights([evidence], state.record.seen, average.settings.span)[0]
    return gaussian, resample(weights)[_THINNING // 2 :: _THINNING]


def interpolate(average: Average, state: State, rows: Rows, wanted: Array) -> Distribution:
    """Return the distribution of the rows at offsets `wanted`, each given all the other rows."""
    gaussian, members = smoothing_members(average, state)
    closed, moments = (
        state.timetable.through(rows.blank())[0],
        np.empty((2, len(wanted), len(members))),
    )
    rows = replace(rows, y=np.where(closed, np.nan, rows.usable()))
    seen = np.flatnonzero(~np.isnan(rows.y))
    for stretch in np.unique(wanted // _STRETCH):
        # The margins count values, so that they reach across any gap.
        first, last = np.searchsorted(seen, [stretch * _STRETCH, (stretch + 1) * _STRETCH])
        ends = np.append(
            seen[max(first - _MARGIN, 0) : last + _MARGIN],
            wanted[own := wanted // _STRETCH == stretch],
        )
        found = _left_out(gaussian, members, rows[ends.min() : ends.max() + 1])
        moments[:, own] = found[:, wanted[own] - ends.min()]
    # A row in the past isn't bound by the latest total.
    record, is_count = (
        state.record._replace(falls=1).repeated(len(wanted)),
        average.is_count(state.record),
    )
    mixture = gaussian.distribution(np.tile(members, (len(wanted), 1)), moments, record, is_count)
    return Bounded(mixture, record.bounds(average.settings.support, is_count, closed[wanted]))


def _left_out(gaussian: GaussianMembers, members: Array, rows: Rows) -> Array:
    """Return the members' means and deviations of each row given the others."""
    settings, (kinds, numbers) = gaussian.settings, np.divmod(members, len(gaussian.models))
    models, seen = gaussian.models.take(numbers), ~np.isnan(rows.y)
    smoother = Smoother(models, settings.design, rows, seen)
    z = np.column_stack([settings.transforms[w].encode(rows.y) for w in kinds])
    # Counts are taken as they are, zeros too, since few of them can't place a level below zero.
    ends = intervals(
        rows.y, rows.sides(), "real" if settings.support == "count" else settings.support
    )
    sides = np.isinf(ends[1]).astype(float) - np.isinf(ends[0])
    open_, values, hidden = np.flatnonzero(sides), z.copy(), np.zeros(z.shape)
    variances, guess = (
        smoother.left_out_variances(),
        np.array(settings.changes)[kinds] / models.change,
    )
    for _ in range(1 + _ROUNDS * bool(len(open_))):
        means = smoother.left_out_means(values, variances)
        scales = _scales(((values - means) ** 2 + hidden) / variances, seen, guess)
        deviations = np.sqrt(scales * variances)
        side, mean, deviation = sides[open_, None], means[open_], deviations[open_]
        edge = side * (z[open_] - mean) / deviation
        hazard = np.exp(normal_logpdf(edge) - special.log_ndtr(-edge))
        values[open_] = mean + side * deviation * hazard
        hidden[open_] = deviation**2 * np.clip(1 + edge * hazard - hazard**2, 0, 1)
    # With no other value, the level is unknown, and a guess at it must do.
    alone = seen.sum() - seen == 0
    means[alone] = [settings.transforms[w].encode(settings.first) for w in kinds]
    deviations[alone] = 3 * np.sqrt(guess * models.change)
    return np.array([means, deviations])


def _scales(squares: Array, seen: Array, guess: Array) -> Array:
    """Return each row's scale, from the other rows' squared errors: all, and those nearby."""
    squares, counts = np.where(seen[:, None], squares, 0.0), seen[:, None].astype(float)
    typical = (np.sqrt(squares).sum(axis=0) + np.sqrt(guess)) / (seen.sum() + 1)
    squares = np.minimum(squares, _WILD_SQUARE * typical**2)
    overall = (squares.sum(axis=0) - squares + guess) / (seen.sum() - counts + 1)
    total, count = (
        _NEIGHBOURS * ndimage.uniform_filter1d(values, _NEIGHBOURS, axis=0, mode="constant")
        - values
        for values in (squares, counts)
    )
    return (overall + np.maximum(total + overall, 0) / (count + 1)) / 2
