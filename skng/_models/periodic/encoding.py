"""The way from a series' rows to what the regressions see."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._models.periodic.cycles import Cycles
from skng._models.periodic.effects import Effects
from skng._models.periodic.features import Features, Norms
from skng._models.periodic.regressions import regress
from skng._models.shared.calendar import Holidays
from skng._models.shared.curve import Curve
from skng._numerics.running import carried
from skng._numerics.types import Array

#: Another curve replaces the usual one only if its errors are smaller by more than chance.
_BETTER = 0.98
#: Fewer values than this can't show which curve they need, so they get the straight one.
_FEWEST_TO_BEND = 40
_LEVELS = np.array([[0.05], [0.25], [0.5], [0.75], [0.95]])


@dataclass(frozen=True, eq=False)
class Encoding:
    """A curve, the effects that are taken out, and a scale."""

    cycles: Cycles
    curve: Curve
    effects: Effects
    norms: Norms

    def features(self, rows: Rows) -> Features:
        """Return the features alone."""
        return self.lay_out(rows)[0]

    def lay_out(self, rows: Rows) -> tuple[Features, Array, Array]:
        """Return the features, each row's place among them, and the z of its standardised zero.

        Places follow the local clock, so that lags keep to the hour across a clock change. The
        first place is an empty one, which is the origin of a forecast that has nothing to go on.
        """
        times = np.floor(rows.clock + 0.5).astype(int)
        start = int(times.min()) - 1
        places, (effect, x) = times - start, self.effects.at(rows)
        zero = effect + self.norms.centre
        values = np.vstack(
            [
                x,
                self.effects.known(rows),
                (self.curve.encode(rows.usable()) - zero) / self.norms.unit,
            ]
        )
        table = np.full((len(values), places.max() + 2), np.nan)
        distinct, first = np.unique(places, return_index=True)
        table[:, distinct] = values[:, first]
        known = carried(table[:-1])
        features = Features(
            table[-1], known[: len(x)], known[len(x) :], start, self.cycles, self.norms
        )
        return features, places, zero


def curves_for(y: Array, recent: Array) -> list[Curve]:
    """Return the curves worth trying on the observed values `y`, the usual one first.

    That damps spikes on either side of the `recent` level. The next is all but straight, and the
    others are for values whose spread grows with their size.
    """
    middle, size = float(np.median(recent)), float(np.abs(y).mean()) or 1.0
    unit = y / size
    spread = 1.48 * float(np.median(np.abs(recent - middle))) + 0.1 * size * float(unit.std())
    shapes = [(middle, 2 * spread or size), (middle, 20 * spread or size)]
    if y.min() >= 0 and spread:
        # The last is a log down to the least values, unless some are zero.
        bend = min(0.05 * size, float(np.quantile(y, 0.01)) / 2 or size)
        shapes += [(-0.5 * size, 0.5 * size), (-bend, 2 * bend)]
    shapes = shapes if len(y) >= _FEWEST_TO_BEND else shapes[1:2]
    return [Curve(c, w, 1 + 1.5 * float(np.abs(y - c).max()) / w) for c, w in shapes]


def choose_encoding(
    whole: Rows, training: Rows, cycles: Cycles, holidays: Holidays | None
) -> Encoding:
    """Try each curve on the `training` rows. The calendar's effects use the `whole` history."""
    y = training.usable()
    y, options = y[~np.isnan(y)], []
    for curve in curves_for(y, y[-cycles.window // 4 :]):
        z = curve.encode(whole.usable())
        effects = Effects.fit(z, whole, len(training), cycles, holidays)
        left = z[-len(training) :] - effects.at(training)[0]
        options.append(Encoding(cycles, curve, effects, Norms.of(left, cycles)))
    losses = [_loss(option, training, max(cycles.day // 2, 1)) for option in options]
    losses[0] *= _BETTER
    return options[int(np.argmin(losses))]


def _loss(encoding: Encoding, training: Rows, step: int) -> float:
    """Return the pinball loss in y of forecasts of unseen rows, `step` ahead."""
    features, places, zero = encoding.lay_out(training)
    trial = regress(features, step, step)
    z = features.observed[trial.targets] * encoding.norms.unit
    z += np.interp(trial.targets, np.maximum.accumulate(places), zero)
    errors = trial.errors * encoding.norms.unit
    quantiles = encoding.curve.decode(z - errors + np.quantile(errors, _LEVELS))
    misses = encoding.curve.decode(z) - quantiles
    losses = (misses * (_LEVELS - (misses < 0))).sum(axis=0)
    # Each phase counts alike, or a curve could neglect the quiet ones at no cost.
    phases = encoding.cycles.phase(trial.targets + features.start)
    by_phase = np.bincount(phases, losses * trial.weights)
    return float(np.exp(np.log(by_phase + 0.05 * by_phase.mean() + 1e-300).mean()))
