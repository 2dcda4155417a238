"""How large a regression's errors will be, and their shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skng._models.periodic.features import Features
from skng._numerics.running import fallback, running_mean
from skng._numerics.tables import SCORES
from skng._numerics.types import Array

#: The power of each of `Signs.design` that the size is expected to follow, after the phase's own.
_PRIOR = np.array([0.8, 0.15, 0.2, 0.25, 0.1, 0.0, 0.0, 0.3, 0.0])
#: The prior is worth about this many rows. The intercept, which is last, is free.
_PRECISION = np.diag([60.0] * 8 + [1e-3])
#: Errors are measured at these normal scores, and the shape goes on straight beyond them.
_KNOTS = np.linspace(-3, 3, 13)
#: The shape before any error is seen: Student's t with 5 degrees of freedom and a mean size of 1.
_PRIOR_SHAPE = special.stdtrit(5, special.ndtr(_KNOTS)) / 0.949


class Signs:
    """What foretells the size of an error: above all the recent one-step `errors`."""

    def __init__(self, features: Features, errors: Array, typical: float) -> None:
        day, week = features.cycles.day, features.cycles.week
        self.features, self.typical = features, typical
        spans = max(day, 4), max(week, 16), max(4 * week, 64)
        self.recent = [_log_ratio(running_mean(np.abs(errors), n), typical) for n in spans]
        changes = running_mean(features.changes, 2 * week // day, day)
        self.at_this_hour = _log_ratio(changes, features.norms.change)

    def design(self, targets: Array, steps: Array, forecasts: Array, in_band: Array) -> Array:
        """Return the signs' logs, as (sign, row). `in_band` is each step over its band's mean."""
        features, origins = self.features, targets - steps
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
        cls, errors: Array, signs: Array, phases: Array, n_phases: int, weights: Array, worth: float
    ) -> "Spread":
        """Fit a gamma regression. Each row counts as `worth` of an independent one."""
        mean = np.average(np.abs(errors), weights=weights) + 1e-12
        sizes = np.abs(errors) / mean
        # Each phase starts with a few rows of the average size.
        totals = [np.bincount(phases, v, n_phases) + 3 for v in (weights * sizes, weights)]
        by_phase = np.log(totals[0] / totals[1])
        design = np.vstack([by_phase[phases], signs])
        weighted = design * (worth * weights)
        inverse = np.linalg.inv(weighted @ design.T + _PRECISION)
        b = _PRIOR.copy()
        b[-1] = -np.average(b @ design, weights=weights)
        for _ in range(5):
            ratios = np.minimum(sizes * np.exp(-b @ design), 5)
            b += inverse @ (weighted @ (ratios - 1) - _PRECISION @ (b - _PRIOR))
        b[-1] += np.log(mean)
        standard = errors * np.exp(-b @ design)
        # Phases that barely vary, such as nights for a solar panel, say little of the shape.
        shape = _shape(standard, weights * np.exp(by_phase[phases]), worth * len(errors))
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
    beyond = count * special.ndtr(-np.maximum(np.abs(_KNOTS[1:]), np.abs(_KNOTS[:-1])))
    trust = np.minimum(beyond / (beyond + 2), 0.99)
    gaps = trust * gaps + (1 - trust) * np.diff(_PRIOR_SHAPE)
    return float(quantiles[len(_KNOTS) // 2] * count / (count + 300)), gaps
