"""The regressions of the steps ahead: each band's centre, spread and shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from skng._distributions.base import QuantileTable
from skng._models.periodic import SETTINGS
from skng._models.periodic.features import N_MAIN, Cycles, PeriodicFeatures, length_of
from skng._models.shared.direct import (
    StepDependence,
    band_ends,
    band_of,
    error_growth,
    shrunken_gaps,
)
from skng._numerics import Array
from skng._numerics.running import fallback, running_mean
from skng._numerics.special import to_bits
from skng._numerics.tables import SCORES


class Solution(NamedTuple):
    """Coefficients by (phase, feature), and each row's error when its fold was left out."""

    coefficients: Array
    errors: Array


def by_phase_and_fold(phases: Array, folds: Array, n_phases: int) -> tuple[Array, Array]:
    """Lay rows out as (phase, fold, place). Return their numbers, and which aren't padding."""
    cells = phases * SETTINGS.folds + folds
    counts = np.bincount(cells, minlength=n_phases * SETTINGS.folds)
    is_real = np.arange(counts.max()) < counts[:, None]
    rows = np.zeros(is_real.shape, int)
    rows[is_real] = np.argsort(cells, kind="stable")
    return rows.reshape(n_phases, SETTINGS.folds, -1), is_real.reshape(n_phases, SETTINGS.folds, -1)


def solve_ridge(features: Array, targets: Array, weights: Array, n_main: int) -> Solution:
    """Regress on features laid out (feature, phase, fold, place). Padding has no weight.

    The coefficients are built in layers: the first `n_main` features alone, what the others add,
    what a phase's neighbourhood adds, and what the phase itself does.
    """
    n_phases = targets.shape[0]
    weights, variance = _robust_weights(features, targets, weights)
    design = np.moveaxis(features, 0, -1)
    weighted = np.moveaxis(features * weights, 0, -2)
    # Along the folds' axis: all the rows but each fold's, and then all the rows.
    gram, moment = (_leave_out(weighted @ v) for v in (design, targets[..., None]))
    ridge = variance * np.eye(len(features))

    pooled = SETTINGS.row_weight * gram.sum(axis=0) + SETTINGS.shared_precision * ridge
    pull = SETTINGS.row_weight * moment.sum(axis=0)
    shared = np.linalg.solve(pooled, pull)
    main = np.zeros(pull.shape)
    main[:, :n_main] = np.linalg.solve(pooled[:, :n_main, :n_main], pull[:, :n_main])
    layers = [layer + np.zeros((n_phases, 1, 1, 1)) for layer in (main, shared - main)]
    if n_phases > 1:
        kernel = _kernel(n_phases)
        left = moment - gram @ shared
        near = np.tensordot(kernel, gram, 1) + SETTINGS.neighbour_precision * ridge
        layers.append(np.linalg.solve(near, np.tensordot(kernel, left, 1)))
        layers.append(
            np.linalg.solve(gram + SETTINGS.phase_precision * ridge, left - gram @ layers[-1])
        )

    # Each layer is kept as far as it helped on the rows that it hadn't seen.
    forecasts = np.array([(design @ layer[:, : SETTINGS.folds])[..., 0] for layer in layers])
    flat = forecasts.reshape(len(layers), -1)
    scaled = flat * (SETTINGS.row_weight * weights.ravel())
    prior = variance * np.eye(len(layers))
    change = np.linalg.solve(scaled @ flat.T + prior, scaled @ (targets.ravel() - flat.sum(axis=0)))
    shares = np.clip(1 + change, 0, 1.3)
    coefficients = np.tensordot(shares, np.array(layers)[:, :, SETTINGS.folds, :, 0], 1)
    return Solution(coefficients, targets - np.tensordot(shares, forecasts, 1))


def _robust_weights(features: Array, targets: Array, weights: Array) -> tuple[Array, float]:
    """Weigh down outliers and noisy phases, as one regression for all phases finds them.

    Also return the variance of an error that has unit weight.
    """
    flat = features.reshape(len(features), -1)
    rooted = flat * np.sqrt(SETTINGS.row_weight * weights.ravel())
    gram = rooted @ rooted.T
    moment = flat @ (SETTINGS.row_weight * weights * targets).ravel()
    errors = targets
    least = 1e-12 * np.trace(gram) / len(gram) + 1e-20
    for _ in range(2):
        variance = max(np.average(errors**2, weights=weights), least)
        pilot = np.linalg.solve(
            gram + SETTINGS.shared_precision * variance * np.eye(len(gram)), moment
        )
        errors = targets - (pilot @ flat).reshape(targets.shape)
    size = max(np.average(np.abs(errors), weights=weights), least**0.5)
    totals = [v.sum(axis=(1, 2), keepdims=True) for v in (weights * np.abs(errors), weights)]
    sizes = 0.7 * totals[0] / (totals[1] + 1e-12) + 0.3 * size
    return weights * size / sizes / (
        1 + (errors / sizes / SETTINGS.outlying_error) ** 2
    ), np.pi / 2 * size**2


def _leave_out(by_fold: Array) -> Array:
    total = by_fold.sum(axis=1, keepdims=True)
    return np.concatenate([total - by_fold, total], axis=1)


def _kernel(n_phases: int) -> Array:
    """Return how much each phase's rows count for each other's, with their errors in common."""
    apart = np.abs(np.arange(n_phases) - np.arange(n_phases)[:, None]) / n_phases
    kernel = np.exp(-np.minimum(apart, 1 - apart) / SETTINGS.neighbourhood)
    return kernel / np.sqrt(kernel[0].sum())


# ---- How large a regression's errors will be, and their shape

#: The power of the phase's own size, and then of each predictor, that the size should follow.
_PRIOR = np.array([0.8, 0.15, 0.2, 0.25, 0.1, 0.0, 0.0, 0.3, 0.0])
#: The prior is worth about this many rows. The intercept, which is last, is free.
_PRECISION = np.diag([60.0] * 8 + [1e-3])
#: Errors are measured at these normal scores, and the shape goes on straight beyond them.
_KNOTS = np.linspace(-3, 3, 13)


class SpreadPredictors:
    """What foretells the size of an error: above all the recent one-step `errors`."""

    def __init__(self, features: PeriodicFeatures, errors: Array, typical: float) -> None:
        day, week = features.cycles.day, features.cycles.week
        self.features, self.typical = features, typical
        spans = max(day, 4), max(week, 16), max(4 * week, 64)
        self.recent = [_log_ratio(running_mean(np.abs(errors), n), typical) for n in spans]
        changes = running_mean(features.changes, 2 * week // day, day)
        self.at_this_hour = _log_ratio(changes, features.norms.change)

    def design(self, targets: Array, steps: Array, forecasts: Array, in_band: Array) -> Array:
        """Return the signs' logs, as (sign, row). `in_band` is each step over its band's mean."""
        features = self.features
        origins = targets - steps
        latest = np.maximum(targets + -steps // features.cycles.day * features.cycles.day, 0)
        unusual = np.abs(forecasts - features.this_week[latest]) / features.norms.change
        return np.array(
            [
                *(recent[origins] for recent in self.recent),
                self.at_this_hour[latest],
                np.log1p(np.minimum(unusual, 10)),
                2 * np.clip(forecasts - features.level[origins], -1, 1),
                np.log(in_band),
                np.ones(len(targets)),
            ]
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """A log-linear model of the mean size of errors, and their quantiles in units of that size."""

    by_phase: Array
    coefficients: Array
    #: The errors' median, and the distance between their quantiles at each two `_KNOTS`.
    median: float
    gaps: Array

    @classmethod
    def fit(
        cls,
        errors: Array,
        signs: Array,
        phases: Array,
        n_phases: int,
        weights: Array,
        row_weight: float,
    ) -> "Spread":
        """Fit a gamma regression. Each row counts as `worth` of an independent one."""
        mean = np.average(np.abs(errors), weights=weights) + 1e-12
        sizes = np.abs(errors) / mean
        # Each phase starts with a few rows of the average size.
        totals = [np.bincount(phases, v, n_phases) + 3 for v in (weights * sizes, weights)]
        by_phase = np.log(totals[0] / totals[1])
        design = np.vstack([by_phase[phases], signs])
        weighted = design * (row_weight * weights)
        inverse = np.linalg.inv(weighted @ design.T + _PRECISION)
        b = _PRIOR.copy()
        b[-1] = -np.average(b @ design, weights=weights)
        for _ in range(5):
            ratios = np.minimum(sizes * np.exp(-b @ design), 5)
            b += inverse @ (weighted @ (ratios - 1) - _PRECISION @ (b - _PRIOR))
        b[-1] += np.log(mean)
        standard = errors * np.exp(-b @ design)
        # Phases that barely vary, such as nights for a solar panel, say little of the shape.
        shape = _shape(standard, weights * np.exp(by_phase[phases]), row_weight * len(errors))
        return cls(b[0] * by_phase, b[1:], *shape)

    @cached_property
    def shape(self) -> Array:
        """The errors' quantiles at `SCORES`."""
        slopes = np.interp(SCORES, (_KNOTS[1:] + _KNOTS[:-1]) / 2, self.gaps / np.diff(_KNOTS))
        shape = np.r_[0, np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(SCORES))]
        return shape - shape[len(SCORES) // 2] + self.median

    def size(self, signs: Array, phases: Array) -> Array:
        """Return the mean size of each row's error."""
        return np.exp(self.by_phase[phases] + self.coefficients @ signs)


def _log_ratio(sizes: Array, typical: float) -> Array:
    """Compare sizes with the typical one. Neither may be so near 0 as to decide the result."""
    sizes = fallback(sizes, typical)
    return np.log((sizes + 0.1 * typical) / (1.08 * typical + 0.02 * sizes))


def _shape(errors: Array, weights: Array, count: float) -> tuple[float, Array]:
    """Return the median and the quantiles' gaps, which lean on the prior where errors are few."""
    order = np.argsort(errors)
    below = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    quantiles = np.interp(special.ndtr(_KNOTS), below, errors[order])
    gaps = np.diff(quantiles)
    gaps = 0.75 * gaps + 0.25 * gaps[::-1]
    gaps = shrunken_gaps(gaps, _KNOTS, count, size=1.0, prior_count=2, most_trust=0.99)
    return float(quantiles[len(_KNOTS) // 2] * count / (count + 300)), gaps


# ---- The regressions of all the steps ahead, each estimated when it is first needed

#: Features are worked out for this many forecasts at a time, which bounds the memory.
_AT_ONCE = 20_000

#: Coefficients keep this many significant bits, which is far more than the data settle.
_BITS = 10


class CrossValidated(NamedTuple):
    """A band's regressions, and how they forecast the training rows that they hadn't seen."""

    coefficients: Array
    targets: Array
    steps: Array
    errors: Array
    #: How much each row counts, which falls with its age.
    weights: Array


def regress(features: PeriodicFeatures, first: int, last: int) -> CrossValidated:
    """Fit the regressions that the steps from `first` through `last` share."""
    cycles, z = features.cycles, features.observed
    targets, steps = _examples(features, first, last)
    recency = np.exp((targets - targets[-1]) / (cycles.window / 2))
    turmoil = fallback(running_mean(features.changes, 2 * cycles.week) / features.norms.change, 1)
    calm = np.sqrt((turmoil[targets[-1]] + 0.05) / (turmoil[targets - steps] + 0.05))

    # Folds are made of whole days or weeks, since neighbouring rows would give each other away.
    wanted = max(cycles.week, last) // cycles.day
    days = max(min(wanted, (targets[-1] - targets[0]) // (3 * SETTINGS.folds * cycles.day)), 1)
    folds = (targets[-1] - targets) // (days * cycles.day) % SETTINGS.folds
    rows, is_real = by_phase_and_fold(
        cycles.phase(targets + features.start), folds, cycles.n_phases
    )
    guess, design = features.design(targets[rows], steps[rows])
    solution = solve_ridge(
        design, z[targets[rows]] - guess, (recency * calm)[rows] * is_real, N_MAIN
    )
    errors = np.empty(len(targets))
    errors[rows[is_real]] = solution.errors[is_real]
    return CrossValidated(to_bits(solution.coefficients, _BITS), targets, steps, errors, recency)


def _examples(features: PeriodicFeatures, first: int, last: int) -> tuple[Array, Array]:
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


class BandFit(NamedTuple):
    """The fitted regressions of some steps."""

    coefficients: Array
    spread: Spread
    #: The mean size of their errors on rows that they hadn't seen.
    error: float


@dataclass(frozen=True, eq=False)
class Regressions:
    """Forecasts standardised values from any origin, at any step."""

    #: Gives the features of the training rows, which only a band that is still missing needs.
    lay_out: Callable[[], PeriodicFeatures]
    cycles: Cycles
    #: How many rows the training values span, and the last step of each band.
    span: int
    ends: Array
    #: The coefficients of step 1, and the mean size of its errors.
    first: Array
    typical: float
    bands: dict[int, BandFit]

    @classmethod
    def fit(cls, lay_out: Callable[[], PeriodicFeatures]) -> "Regressions":
        """Estimate step 1."""
        training = lay_out()
        span = length_of(training.observed)
        ends = band_ends(max(span // SETTINGS.stretches_per_step, 1), SETTINGS.band_growth)
        first = regress(training, 1, 1)
        errors = _one_step_errors(training, first.coefficients, first.targets[0])
        typical = float(np.nanmean(np.abs(errors))) + 1e-12
        regressions = cls(lay_out, training.cycles, span, ends, first.coefficients, typical, {})
        vars(regressions)["training"] = training
        regressions.bands[0] = regressions._band_of(first, 0)
        return regressions

    @cached_property
    def training(self) -> PeriodicFeatures:
        """The features of the training rows."""
        return self.lay_out()

    @cached_property
    def _signs(self) -> SpreadPredictors:
        start = _examples(self.training, 1, 1)[0][0]
        return SpreadPredictors(
            self.training, _one_step_errors(self.training, self.first, start), self.typical
        )

    @property
    def starts(self) -> Array:
        """The first step of each band."""
        return np.r_[1, self.ends[:-1] + 1]

    def band(self, number: int) -> BandFit:
        """Return one band's regressions."""
        if number not in self.bands:
            validated = regress(self.training, self.starts[number], self.ends[number])
            self.bands[number] = self._band_of(validated, number)
        return self.bands[number]

    def forecast(self, features: PeriodicFeatures, targets: Array, steps: Array) -> QuantileTable:
        """Return the distribution of each target, given the rows up to `steps` before it."""
        since = (targets - steps).min() - max(4 * self.cycles.week, 64)
        errors = _one_step_errors(features, self.first, since, (targets - steps).max() + 1)
        signs = SpreadPredictors(features, errors, self.typical)
        # Before the first value there is nothing to go on, as at the furthest step.
        is_blind = np.isnan(features.observed[targets - steps])
        reach = np.where(is_blind, np.maximum(steps, self.ends[-1]), steps)
        numbers, which = np.unique(band_of(self.ends, reach), return_inverse=True)
        bands = [self.band(number) for number in numbers]
        coefficients = np.array([band.coefficients for band in bands])
        loc = _means(features, targets, steps, coefficients, which)

        phases = self.cycles.phase(targets + features.start)
        scale = np.empty(len(targets))
        within = np.minimum(reach, self.ends[-1])
        design = signs.design(targets, steps, loc, within / self._middle(numbers)[which])
        for i, band in enumerate(bands):
            in_band = np.flatnonzero(which == i)
            scale[in_band] = band.spread.size(design[:, in_band], phases[in_band])
        # Far steps were tried on few separate stretches, which flatters their errors.
        scale *= np.sqrt(1 + 3 * within / self.span)
        if (reach > within).any():
            scale *= (reach / within) ** self._growth()
        return QuantileTable(np.array([band.spread.shape for band in bands]), which, loc, scale)

    def _band_of(self, validated: CrossValidated, number: int) -> BandFit:
        coefficients, targets, steps, errors, weights = validated
        forecasts = self.training.observed[targets] - errors
        middle = self._middle(number)
        signs = self._signs.design(targets, steps, forecasts, steps / middle)
        phases = self.cycles.phase(targets + self.training.start)
        row_weight = max(float(middle) ** -0.5, 0.15)
        spread = Spread.fit(errors, signs, phases, self.cycles.n_phases, weights, row_weight)
        return BandFit(coefficients, spread, float(np.average(np.abs(errors), weights=weights)))

    def _middle(self, numbers: Array | int) -> Array:
        return (self.starts[numbers] + self.ends[numbers]) / 2

    def _growth(self) -> float:
        last = len(self.ends) - 1
        earlier = int(band_of(self.ends, self.ends[-1] // 8))
        error_ratio = (self.band(last).error + 1e-12) / (self.band(earlier).error + 1e-12)
        return error_growth(error_ratio, float(self._middle(last) / self._middle(earlier)))


def _means(
    features: PeriodicFeatures, targets: Array, steps: Array, coefficients: Array, which: Array
) -> Array:
    means = np.empty(len(targets))
    phases = features.cycles.phase(targets + features.start)
    for start in range(0, len(targets), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        guess, design = features.design(targets[part], steps[part])
        beta = coefficients[which[part], phases[part]]
        means[part] = guess + np.einsum("fr,rf->r", design, beta)
    return means


def _one_step_errors(
    features: PeriodicFeatures, coefficients: Array, start: int, stop: int | None = None
) -> Array:
    """Return the errors of the rows from `start` to `stop` that follow a value, else NaN."""
    z = features.observed
    errors = np.full(len(features.observed), np.nan)
    targets = np.arange(len(z))[max(start, 1) : stop]
    targets = targets[~np.isnan(z[targets] + z[features.latest[targets - 1]])]
    steps = np.ones(len(targets), int)
    errors[targets] = z[targets] - _means(features, targets, steps, coefficients[None], steps - 1)
    return errors


# ---- How the errors of one forecast hang together across its steps, as a Gaussian copula


def step_dependence(regressions: Regressions, n: int) -> StepDependence:
    """Measure how the errors of the first `n` steps hang together."""
    day = regressions.cycles.day
    lags = np.unique([1, 2, *([day, day + 1] if day <= SETTINGS.longest_dependence_lag else [])])
    numbers = band_of(regressions.ends, np.arange(1, min(n, SETTINGS.dependence_steps) + 1))
    past = _past_scores(
        regressions, int(min(regressions.ends[numbers[-1]], SETTINGS.dependence_steps))
    )
    return StepDependence.fit(past, lags, regressions.ends[: numbers[-1] + 1])


def _past_scores(regressions: Regressions, n: int) -> Array:
    """Return the normal scores of past errors, as (step, origin), with NaN where there is none."""
    z = regressions.training.observed
    rng = np.random.default_rng(0)
    seen = np.flatnonzero(~np.isnan(z))[:-1]
    origins = rng.permutation(seen[min(regressions.cycles.day, len(seen) // 2) :])[
        : SETTINGS.dependence_origins
    ]
    steps = np.arange(1, n + 1)[:, None] + np.zeros_like(origins)
    targets = origins + steps
    is_known = (targets < len(z)) & ~np.isnan(z[np.minimum(targets, len(z) - 1)])
    scores = np.full(steps.shape, np.nan)
    if is_known.any():
        forecasts = regressions.forecast(regressions.training, targets[is_known], steps[is_known])
        scores[is_known] = np.clip(forecasts.to_normal(z[targets[is_known]]), -4, 4)
    return scores
