"""The way from a series' rows to what the regressions see."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._models.periodic import SETTINGS
from skng._models.periodic.features import Cycles, Norms, PeriodicFeatures
from skng._models.periodic.regressions import regress
from skng._models.shared.calendar import CalendarEffects, Holidays
from skng._models.shared.direct import Curve, clock_places
from skng._models.shared.regressors import Scaling, shrunken_slopes
from skng._numerics import Array
from skng._numerics.running import carried

#: An effect may bend at these standardised values, as demand does in both cold and heat. That
#: takes this many different values, and so many columns may do it.
_KNOTS, _FEWEST_DISTINCT, _MOST_CURVED = np.array([-1.2, -0.5, 0.0, 0.5, 1.2]), 30, 8


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects on z that are the same at every step and phase."""

    scaling: Scaling
    #: The effect of each standardised column of X.
    slopes: Array
    #: The columns whose effects the regressions refine.
    leading: Array
    calendar: CalendarEffects
    #: The columns whose effects bend, and how much steeper each gets at each of `_KNOTS`.
    curved: Array
    bends: Array
    #: The places in ``Rows.given`` of the past covariates that it takes, and their scaling.
    past: Array
    past_scaling: Scaling

    @classmethod
    def fit(
        cls, z: Array, rows: Rows, n: int, cycles: Cycles, holidays: Holidays | None
    ) -> "Effects":
        """Estimate the covariates' effects on the last `n` rows, then the calendar's on all."""
        recent = slice(-n, None)
        lags = rows.header.lags
        signs = np.array(rows.header.signs or [0] * len(rows.X))
        seen = ~np.isnan(z[recent])
        scaling = Scaling.of(rows.X[:, recent][:, seen])
        x = scaling.apply(rows.X)
        period = cycles.week if cycles.is_weekly else cycles.day
        slopes, strengths = shrunken_slopes(z[recent], x[:, recent], period, lags)
        slopes[slopes * signs < 0] = 0.0
        # A bend or a refinement could turn an effect round, so a signed column gets neither.
        now = x[:: lags + 1, recent][:, seen]
        is_free = signs[:: lags + 1] == 0
        is_smooth = np.array([len(np.unique(column)) >= _FEWEST_DISTINCT for column in now], bool)
        curved = np.flatnonzero(is_free & is_smooth)[:_MOST_CURVED] * (lags + 1)
        pieces = _pieces(x[curved])
        bends = shrunken_slopes((z - slopes @ x)[recent], pieces[:, recent], period, 0)[0]
        by_column = (
            (bends[:, None] * pieces).reshape(len(curved), len(_KNOTS) + 1, len(z)).sum(axis=1)
        )
        strengths[curved // (lags + 1)] += by_column[:, recent][:, seen].var(axis=1)
        # A covariate that is nearly always the same has too few rows for an effect by phase.
        strengths *= is_free & ((now != np.median(now, axis=1)[:, None]).mean(axis=1) > 0.1)
        leading = np.argsort(-strengths, kind="stable")[: SETTINGS.most_leading_covariates]
        leading = np.sort(leading[strengths[leading] > 0]) * (lags + 1)
        calendar = CalendarEffects.fit(z - slopes @ x - bends @ pieces, rows, holidays)
        past = _telling_past(z[recent], rows[recent])
        return cls(
            scaling,
            slopes,
            leading,
            calendar,
            curved,
            bends,
            past,
            Scaling.of(carried(_given(rows[recent], past))),
        )

    def at(self, rows: Rows) -> tuple[Array, Array]:
        """Return the total effect in each row, and the leading covariates, standardised."""
        x = carried(self.scaling.apply(rows.X))
        parts = self.slopes[:, None] * x
        bent = self.bends[:, None] * _pieces(x[self.curved])
        parts[self.curved] += bent.reshape(len(self.curved), len(_KNOTS) + 1, len(rows)).sum(axis=1)
        # The regressions refine a bent effect as a whole.
        sizes = np.abs(self.bends).reshape(len(self.curved), len(_KNOTS) + 1).sum(axis=1) / 2
        x[self.curved] = (
            parts[self.curved] / (np.abs(self.slopes[self.curved]) + sizes + 1e-300)[:, None]
        )
        return parts.sum(axis=0) + self.calendar.at(rows), x[self.leading]

    @property
    def middle_slopes(self) -> Array:
        """What the bends add to each curved column's slope, between a deviation either side."""
        ends = _pieces(np.array([[-1.0, 1.0]]))
        return self.bends.reshape(len(self.curved), len(ends)) @ (ends[:, 1] - ends[:, 0]) / 2

    def known(self, rows: Rows) -> Array:
        """Return the past covariates, standardised."""
        return np.arcsinh(carried(self.past_scaling.apply(_given(rows, self.past))))


def _pieces(x: Array) -> Array:
    """Return each column and then its hinges, which point away from the middle."""
    hinges = np.maximum((x[:, None] - _KNOTS[:, None]) * np.where(_KNOTS < 0, -1, 1)[:, None], 0)
    return np.concatenate([x[:, None], hinges], axis=1).reshape(-1, x.shape[1])


def _given(rows: Rows, places: Array) -> Array:
    return np.empty((0, len(rows))) if rows.given is None else rows.given[places]


def _telling_past(z: Array, rows: Rows) -> Array:
    """Return the past covariates that best foretell the next change."""
    places = [
        i
        for i, column in enumerate(rows.header.columns)
        if column.is_past and column.levels is None
    ]
    x = carried(_given(rows, np.array(places, int)))[:, :-1]
    changes = np.nan_to_num(np.diff(z))
    x = x - x.mean(axis=1, keepdims=True)
    strengths = np.abs(x @ changes) / (np.linalg.norm(x, axis=1) + 1e-300)
    order = np.argsort(-strengths, kind="stable")[: SETTINGS.most_leading_covariates]
    return np.sort(np.array(places, int)[order[strengths[order] > 0]])


# ---- The way from a series' rows to what the regressions see

_LEVELS = np.array([[0.05], [0.25], [0.5], [0.75], [0.95]])


@dataclass(frozen=True, eq=False)
class Encoding:
    """A curve, the effects that are taken out, and a scale."""

    cycles: Cycles
    curve: Curve
    effects: Effects
    norms: Norms

    def features(self, rows: Rows) -> PeriodicFeatures:
        """Return the features alone."""
        return self.lay_out(rows)[0]

    def lay_out(self, rows: Rows) -> tuple[PeriodicFeatures, Array, Array]:
        """Return the features, each row's place among them, and the z of its standardised zero.

        The first place is an empty one, which is the origin of a forecast with nothing to go on.
        """
        places, start = clock_places(rows)
        effect, x = self.effects.at(rows)
        zero = effect + self.norms.centre
        values = np.vstack(
            [
                x,
                self.effects.known(rows),
                (self.curve.backward(rows.usable()) - zero) / self.norms.unit,
            ]
        )
        table = np.full((len(values), places.max() + 2), np.nan)
        distinct, first = np.unique(places, return_index=True)
        table[:, distinct] = values[:, first]
        known = carried(table[:-1])
        features = PeriodicFeatures(
            table[-1], known[: len(x)], known[len(x) :], start, self.cycles, self.norms
        )
        return features, places, zero


def curves_for(y: Array, recent: Array) -> list[Curve]:
    """Return the curves worth trying on the observed values `y`, the usual one first.

    That damps spikes on either side of the `recent` level. The next is all but straight, and the
    others are for values whose spread grows with their size.
    """
    middle = float(np.median(recent))
    size = float(np.abs(y).mean()) or 1.0
    unit = y / size
    spread = 1.48 * float(np.median(np.abs(recent - middle))) + 0.1 * size * float(unit.std())
    shapes = [(middle, 2 * spread or size), (middle, 20 * spread or size)]
    if y.min() >= 0 and spread:
        # The last is a log down to the least values, unless some are zero.
        bend = min(0.05 * size, float(np.quantile(y, 0.01)) / 2 or size)
        shapes += [(-0.5 * size, 0.5 * size), (-bend, 2 * bend)]
    shapes = shapes if len(y) >= SETTINGS.fewest_to_bend else shapes[1:2]
    return [Curve(c, w, 1 + 1.5 * float(np.abs(y - c).max()) / w) for c, w in shapes]


def choose_encoding(
    whole: Rows, training: Rows, cycles: Cycles, holidays: Holidays | None
) -> Encoding:
    """Try each curve on the `training` rows. The calendar's effects use the `whole` history."""
    y = training.usable()
    y = y[~np.isnan(y)]
    options = []
    for curve in curves_for(y, y[-cycles.window // 4 :]):
        z = curve.backward(whole.usable())
        effects = Effects.fit(z, whole, len(training), cycles, holidays)
        left = z[-len(training) :] - effects.at(training)[0]
        options.append(Encoding(cycles, curve, effects, Norms.of(left, cycles)))
    losses = [_loss(option, training, max(cycles.day // 2, 1)) for option in options]
    losses[0] *= SETTINGS.better_curve
    return options[int(np.argmin(losses))]


def _loss(encoding: Encoding, training: Rows, step: int) -> float:
    """Return the pinball loss in y of forecasts of unseen rows, `step` ahead."""
    features, places, zero = encoding.lay_out(training)
    validated = regress(features, step, step)
    z = features.observed[validated.targets] * encoding.norms.unit
    z += np.interp(validated.targets, np.maximum.accumulate(places), zero)
    errors = validated.errors * encoding.norms.unit
    quantiles = encoding.curve.forward(z - errors + np.quantile(errors, _LEVELS))
    misses = encoding.curve.forward(z) - quantiles
    losses = (misses * (_LEVELS - (misses < 0))).sum(axis=0)
    # Each phase counts alike, or a curve could neglect the quiet ones at no cost.
    phases = encoding.cycles.phase(validated.targets + features.start)
    by_phase = np.bincount(phases, losses * validated.weights)
    return float(np.exp(np.log(by_phase + 0.05 * by_phase.mean() + 1e-300).mean()))
