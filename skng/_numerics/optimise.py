"""A quasi-Newton maximiser for likelihoods, and the coordinates in which it moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from skng._numerics import Array, kernel


@dataclass(frozen=True, slots=True)
class Domain:
    """A parameter equal to ``origin + unit * v``, with ``low <= v <= high``.

    The optimiser's coordinate is ``v ** power``, or ``log(v)`` if `power` is 0. A good choice makes
    the likelihood nearly quadratic and a step of 1 large.

    Examples
    --------
    A shape from 0.05 to 50 that moves on a log scale:

    >>> from skng.families import Domain
    >>> Domain(0.05, 50, power=0)
    Domain(low=0.05, high=50, power=0, origin=0.0, unit=1.0)
    """

    low: float = -math.inf
    high: float = math.inf
    power: float = 1.0
    origin: float = 0.0
    unit: float = 1.0

    def _value(self, coordinate: float) -> float:
        """Return the parameter at a coordinate."""
        v = coordinate ** (1 / self.power) if self.power else math.exp(coordinate)
        return self.origin + self.unit * v

    def _coordinate(self, value: float) -> float:
        """Return the coordinate of the allowed parameter nearest to `value`."""
        return self._bend(min(max((value - self.origin) / self.unit, self.low), self.high))

    def _holding(self, value: float) -> "Domain":
        """Return the domain, widened if need be so that it holds a value."""
        v = (value - self.origin) / self.unit
        if v <= 0 and self.power != 1:  # the origin must move past the value
            return replace(self, origin=value - self.unit * self.low)
        return replace(self, low=min(self.low, v), high=max(self.high, v))

    def _limits(self) -> tuple[float, float]:
        """Return the least and greatest coordinate."""
        ends = self._bend(self.low), self._bend(self.high)
        return min(ends), max(ends)

    def _bend(self, v: float) -> float:
        return v**self.power if self.power else math.log(v)


def positive(low: float, high: float, unit: float = 1.0, origin: float = 0.0) -> Domain:
    """Return the domain of a parameter that moves on a log scale."""
    return Domain(low, high, 0.0, origin, unit)


# ---- A quasi-Newton maximiser for likelihoods, with box limits
#
# It starts from the outer product of the scores (BHHH) and refines it by BFGS. That takes a handful
# of iterations where a general optimiser, which knows no curvature at first, takes dozens.

#: The search ends when a full step promises less than half this gain in log-likelihood.
TOLERANCE = 2e-5
#: Coordinates are of order 1, so a longer step would leave the region where curvature holds.
_LONGEST_STEP = 1.5
#: A sound fit takes under 30.
_MAX_ITERATIONS = 300
#: It also ends when this many steps together have gained less than the tolerance.
_PATIENCE = 6
#: A search may yet gain this many times what its last steps did.
_OPTIMISM = 8


class Point(Protocol):
    """An objective evaluated at one place."""

    @property
    def value(self) -> float:
        """The height."""

    def derivatives(self) -> tuple[Array, Callable[[], Array]]:
        """Return the gradient, and a function that estimates minus the Hessian."""


class Place(NamedTuple):
    """The plainest `Point`."""

    value: float
    derivatives: Callable[[], tuple[Array, Callable[[], Array]]]


class Optimum(NamedTuple):
    """Where a search ended."""

    x: Array
    value: float
    converged: bool


def maximise(
    objective: Callable[[Array], Point],
    x: Array,
    low: Array,
    high: Array,
    tolerance: float = TOLERANCE,
    rival: float = -math.inf,
) -> Optimum:
    """Maximise from `x`. The objective is -inf or NaN where the model is impossible.

    The search gives up once it is too slow to reach the value `rival`.
    """
    point = objective(x)
    if not math.isfinite(point.value):
        return Optimum(x, -math.inf, False)
    if not len(x):
        return Optimum(x, point.value, True)
    gradient, information = point.derivatives()
    curvature = information()
    values = [point.value]
    restarted_at = point.value
    earlier = 0.0
    for _ in range(_MAX_ITERATIONS):
        step, promise = newton_step(curvature, gradient, x, low, high)
        pace = promise + point.value - values[max(len(values) - 3, 0)]
        if not math.isfinite(promise) or point.value + _OPTIMISM * pace < rival:
            break
        # While promises shrink fast, the next one is known to be tiny without working it out.
        finishing = promise < tolerance or promise * promise < min(earlier, 1.0) * tolerance / 20
        accepted = _line_search(objective, x, step, low, high, point.value, promise, finishing)
        if accepted is None:
            if finishing or point.value - restarted_at < tolerance:  # an optimum, a kink or an edge
                return Optimum(x, point.value, promise < 2 * len(x))
            curvature = information()
            restarted_at = point.value
            continue
        moved = accepted[0] - x
        x, point = accepted
        earlier = promise
        values.append(point.value)
        stalled = len(values) > _PATIENCE and point.value - values[-1 - _PATIENCE] < tolerance
        if finishing or stalled:
            return Optimum(x, point.value, True)
        previous = gradient
        gradient, information = point.derivatives()
        if values[-1] - values[-2] > (1 if len(x) > 6 else 5 * len(x)):
            curvature = information()  # this far from the optimum, old curvature misleads
        _learn(curvature, moved, previous - gradient)
    return Optimum(x, point.value, False)


def _line_search(
    objective: Callable[[Array], Point],
    x: Array,
    step: Array,
    low: Array,
    high: Array,
    value: float,
    promise: float,
    once: bool,
) -> tuple[Array, Point] | None:
    length = 1.0
    for _ in range(1 if once else 25):
        target = np.minimum(np.maximum(x + length * step, low), high)
        point = objective(target)
        gain = point.value - value
        if 1e-4 * length * promise < gain < math.inf:
            return target, point
        if math.isfinite(gain):  # the vertex of the parabola through what is known
            length *= min(max(0.5 / (1 - gain / (length * promise + 1e-300)), 0.1), 0.5)
        else:
            length *= 0.4
    return None


@kernel
def newton_step(
    curvature: Array, gradient: Array, x: Array, low: Array, high: Array
) -> tuple[Array, float]:
    """Return a step that is damped until it is short, and its slope. Blocked parameters stay."""
    k = len(x)
    step = np.zeros(k)
    factor = np.zeros((k, k))
    free = np.zeros(k)
    for i in range(k):
        blocked = x[i] <= low[i] if gradient[i] < 0 else x[i] >= high[i]
        free[i] = 0.0 if blocked else 1.0
    damping = 1e-10
    for _ in range(60 + k):
        for i in range(k):  # Cholesky, with the forward substitution
            for j in range(i + 1):
                total = curvature[i, j] * free[i] * free[j]
                for m in range(j):
                    total -= factor[i, m] * factor[j, m]
                if i == j:
                    factor[i, i] = math.sqrt(max(total, 1e-12 * curvature[i, i]) + damping)
                else:
                    factor[i, j] = total / factor[j, j]
            total = gradient[i] * free[i]
            for m in range(i):
                total -= factor[i, m] * step[m]
            step[i] = total / factor[i, i]
        slope, short, inside = 0.0, True, True
        for i in range(k - 1, -1, -1):
            for m in range(i + 1, k):
                step[i] -= factor[m, i] * step[m]
            step[i] /= factor[i, i]
            slope += step[i] * gradient[i]
            short = short and abs(step[i]) <= _LONGEST_STEP
            if (step[i] < 0 and x[i] <= low[i]) or (step[i] > 0 and x[i] >= high[i]):
                free[i], inside = 0.0, False
        if short and inside:
            return step, slope
        if inside:
            damping = max(4 * damping, 1e-6)
    return step, np.nan


@kernel
def _learn(curvature: Array, moved: Array, change: Array) -> None:
    """Apply the BFGS update in place, with Powell's damping to stay positive definite."""
    k = len(moved)
    expected = np.zeros(k)
    predicted = 0.0
    observed = 0.0
    for i in range(k):
        for j in range(k):
            expected[i] += curvature[i, j] * moved[j]
        predicted += expected[i] * moved[i]
        observed += change[i] * moved[i]
    if not predicted > 0:
        return
    if observed < 0.2 * predicted:
        trust = 0.8 * predicted / (predicted - observed)
        for i in range(k):
            change[i] = trust * change[i] + (1 - trust) * expected[i]
        observed = 0.2 * predicted
    for i in range(k):
        for j in range(k):
            curvature[i, j] += change[i] * change[j] / observed
            curvature[i, j] -= expected[i] * expected[j] / predicted
