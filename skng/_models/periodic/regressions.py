"""The regressions of all the steps ahead, each estimated when it is first needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skng._distributions.base import Table
from skng._models.periodic import ridge
from skng._models.periodic.cycles import Cycles, band_ends, length_of
from skng._models.periodic.features import N_MAIN, Features
from skng._models.periodic.spread import Signs, Spread
from skng._numerics.rounding import to_bits
from skng._numerics.running import fallback, running_mean
from skng._numerics.types import Array

#: Features are worked out for this many forecasts at a time, which bounds the memory.
_AT_ONCE = 20_000
#: Coefficients keep this many significant bits, which is far more than the data settle.
_BITS = 10


class Trial(NamedTuple):
    """A band's regressions, and how they forecast the training rows that they hadn't seen."""

    coefficients: Array
    targets: Array
    steps: Array
    errors: Array
    #: How much each row counts, which falls with its age.
    weights: Array


def regress(features: Features, first: int, last: int) -> Trial:
    """Fit the regressions that the steps from `first` through `last` share."""
    cycles, z = features.cycles, features.observed
    targets, steps = _examples(features, first, last)
    recency = np.exp((targets - targets[-1]) / (cycles.window / 2))
    turmoil = fallback(running_mean(features.changes, 2 * cycles.week) / features.norms.change, 1)
    calm = np.sqrt((turmoil[targets[-1]] + 0.05) / (turmoil[targets - steps] + 0.05))

    # Folds are made of whole days or weeks, since neighbouring rows would give each other away.
    wanted = max(cycles.week, last) // cycles.day
    days = max(min(wanted, (targets[-1] - targets[0]) // (3 * ridge.FOLDS * cycles.day)), 1)
    folds = (targets[-1] - targets) // (days * cycles.day) % ridge.FOLDS
    rows, is_real = ridge.arrange(cycles.phase(targets + features.start), folds, cycles.n_phases)
    guess, design = features.design(targets[rows], steps[rows])
    solution = ridge.solve(
        design, z[targets[rows]] - guess, (recency * calm)[rows] * is_real, N_MAIN
    )
    errors = np.empty(len(targets))
    errors[rows[is_real]] = solution.errors[is_real]
    return Trial(to_bits(solution.coefficients, _BITS), targets, steps, errors, recency)


def _examples(features: Features, first: int, last: int) -> tuple[Array, Array]:
    """Return the rows to learn from, and the step at which each is forecast."""
    seen = ~np.isnan(features.observed)
    targets = np.flatnonzero(seen)
    # The golden ratio spreads the band's steps evenly over every phase.
    steps = first + (targets * 0.6180339887 % 1 * (last - first + 1)).astype(int)
    steps = np.minimum(steps, targets)
    is_usable = targets - steps >= targets[0] + features.cycles.day - 1
    # No forecast is made from within a gap, unless gaps leave little else to learn from.
    from_a_value = is_usable & seen[targets - steps]
    from_near_one = is_usable & (
        targets - steps - features.latest[targets - steps] <= max(last, features.cycles.week)
    )
    for chosen in (from_a_value, from_near_one):
        if chosen.sum() >= max(is_usable.sum() / 10, 3):
            return targets[chosen], steps[chosen]
    return targets[1:], np.minimum(steps, targets - targets[0])[1:]


class Band(NamedTuple):
    """The fitted regressions of some steps."""

    coefficients: Array
    spread: Spread
    #: The mean size of their errors on rows that they hadn't seen.
    error: float


@dataclass(frozen=True, eq=False)
class Regressions:
    """Forecasts standardised values from any origin, at any step."""

    #: Gives the features of the training rows, which only a band that is still missing needs.
    lay_out: Callable[[], Features]
    cycles: Cycles
    #: How many rows the training values span, and the last step of each band.
    span: int
    ends: Array
    #: The coefficients of step 1, and the mean size of its errors.
    first: Array
    typical: float
    bands: dict[int, Band]

    @classmethod
    def fit(cls, lay_out: Callable[[], Features]) -> "Regressions":
        """Estimate step 1."""
        training = lay_out()
        span, first = length_of(training.observed), regress(training, 1, 1)
        errors = _one_step_errors(training, first.coefficients, first.targets[0])
        typical = float(np.nanmean(np.abs(errors))) + 1e-12
        found = cls(
            lay_out, training.cycles, span, band_ends(span), first.coefficients, typical, {}
        )
        vars(found)["training"] = training
        found.bands[0] = found._band_of(first, 0)
        return found

    @cached_property
    def training(self) -> Features:
        """The features of the training rows."""
        return self.lay_out()

    @cached_property
    def _signs(self) -> Signs:
        start = _examples(self.training, 1, 1)[0][0]
        return Signs(
            self.training, _one_step_errors(self.training, self.first, start), self.typical
        )

    @property
    def starts(self) -> Array:
        """The first step of each band."""
        return np.r_[1, self.ends[:-1] + 1]

    def band(self, number: int) -> Band:
        """Return one band's regressions."""
        if number not in self.bands:
            trial = regress(self.training, self.starts[number], self.ends[number])
            self.bands[number] = self._band_of(trial, number)
        return self.bands[number]

    def band_numbers(self, steps: Array) -> Array:
        """Return the band of each step. The last band serves all further steps too."""
        return np.minimum(np.searchsorted(self.ends, steps), len(self.ends) - 1)

    def forecast(self, features: Features, targets: Array, steps: Array) -> Table:
        """Return the distribution of each target, given the rows up to `steps` before it."""
        since = (targets - steps).min() - max(4 * self.cycles.week, 64)
        errors = _one_step_errors(features, self.first, since, (targets - steps).max() + 1)
        signs = Signs(features, errors, self.typical)
        # Before the first value there is nothing to go on, as at the furthest step.
        is_blind = np.isnan(features.observed[targets - steps])
        reach = np.where(is_blind, np.maximum(steps, self.ends[-1]), steps)
        numbers, which = np.unique(self.band_numbers(reach), return_inverse=True)
        bands = [self.band(number) for number in numbers]
        coefficients = np.array([band.coefficients for band in bands])
        loc = _means(features, targets, steps, coefficients, which)

        phases, scale = self.cycles.phase(targets + features.start), np.empty(len(targets))
        within = np.minimum(reach, self.ends[-1])
        design = signs.design(targets, steps, loc, within / self._middle(numbers)[which])
        for i, band in enumerate(bands):
            own = np.flatnonzero(which == i)
            scale[own] = band.spread.size(design[:, own], phases[own])
        # Far steps were tried on few separate stretches, which flatters their errors.
        scale *= np.sqrt(1 + 3 * within / self.span)
        if (reach > within).any():
            scale *= (reach / within) ** self._growth()
        return Table(np.array([band.spread.shape for band in bands]), which, loc, scale)

    def _band_of(self, trial: Trial, number: int) -> Band:
        coefficients, targets, steps, errors, weights = trial
        forecasts, middle = self.training.observed[targets] - errors, self._middle(number)
        signs = self._signs.design(targets, steps, forecasts, steps / middle)
        phases = self.cycles.phase(targets + self.training.start)
        worth = max(float(middle) ** -0.5, 0.15)
        spread = Spread.fit(errors, signs, phases, self.cycles.n_phases, weights, worth)
        return Band(coefficients, spread, float(np.average(np.abs(errors), weights=weights)))

    def _middle(self, numbers: Array | int) -> Array:
        return (self.starts[numbers] + self.ends[numbers]) / 2

    def _growth(self) -> float:
        """Return the power of the step with which errors grew, up to a random walk's."""
        last = len(self.ends) - 1
        if not last:
            return 0.5
        earlier = int(self.band_numbers(self.ends[-1] // 8))
        ratio = (self.band(last).error + 1e-12) / (self.band(earlier).error + 1e-12)
        power = np.log(ratio) / np.log(self._middle(last) / self._middle(earlier))
        return float(np.clip(power, 0.05, 0.5))


def _means(
    features: Features, targets: Array, steps: Array, coefficients: Array, which: Array
) -> Array:
    means, phases = np.empty(len(targets)), features.cycles.phase(targets + features.start)
    for start in range(0, len(targets), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        guess, design = features.design(targets[part], steps[part])
        own = coefficients[which[part], phases[part]]
        means[part] = guess + np.einsum("fr,rf->r", design, own)
    return means


def _one_step_errors(
    features: Features, coefficients: Array, start: int, stop: int | None = None
) -> Array:
    """Return the errors of the rows from `start` to `stop` that follow a value, else NaN."""
    z, errors = features.observed, np.full(len(features.observed), np.nan)
    targets = np.arange(len(z))[max(start, 1) : stop]
    targets = targets[~np.isnan(z[targets] + z[features.latest[targets - 1]])]
    steps = np.ones(len(targets), int)
    errors[targets] = z[targets] - _means(features, targets, steps, coefficients[None], steps - 1)
    return errors
