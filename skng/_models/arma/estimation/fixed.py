"""Maximum likelihood with some of the reported parameters held.

Few of those are coordinates: an AR coefficient, say, depends on every partial autocorrelation. So
the optimiser moves some coordinates, and the rest are solved for to keep the held values.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from skng._models.arma.estimation.estimates import estimates, jacobian_of
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.process import Model
from skng._numerics.optimise import Optimum, Place, maximise
from skng._numerics.types import Array
from skng.exceptions import DataError

#: Newton's method gains digits fast, so more steps than this mean that there is no solution.
_NEWTON_STEPS = 25
#: The values are approached in strides, which are halved until they are this share of the way.
_SHORTEST_STRIDE = 1 / 256


def maximise_held(likelihood: Likelihood, x: Array, tolerance: float) -> Optimum:
    """Lead the fit at `x` to the values in ``spec.fixed``, keeping it at the top on the way."""
    model, fixed = likelihood.model, likelihood.model.spec.fixed
    now = estimates(model, x)
    if unknown := [label for label in fixed if label not in now]:
        raise DataError(f"fixed names {unknown[0]!r}, which this model lacks. Use {list(now)}.")
    first, last = np.array([[now[label], value] for label, value in fixed.items()]).T
    if np.linalg.matrix_rank(_directions(model, x), 1e-5) < len(fixed):
        raise DataError(
            f"The parameters in fixed={fixed} aren't all free: the family or the others already "
            "set one of them. Drop that one."
        )
    done, stride = 0.0, 1.0
    while stride >= _SHORTEST_STRIDE:
        share = min(done + stride, 1.0)
        top = _Surface(likelihood, x, last + (1 - share) * (first - last)).top(tolerance)
        if top is None:
            stride /= 2
        elif share == 1:
            return top
        else:
            x, done = top.x, share
    raise DataError(
        f"No model with fixed={fixed} is stationary, invertible, within its parameters' ranges "
        "and able to give these data. Change the values, or hold fewer."
    )


def free_moves(model: Model, x: Array, among: Array) -> Array:
    """Return a basis of the small moves of some coordinates that keep the held values."""
    if not model.spec.fixed:
        return np.eye(len(among))
    return linalg.null_space(_directions(model, x)[:, among], 1e-7)


def _directions(model: Model, x: Array) -> Array:
    """Return the gradient of each held value, at unit length so that units don't matter."""
    jacobian = jacobian_of(model, x, list(model.spec.fixed))
    return jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-300)


class _Surface:
    """The likelihood where the held parameters equal `targets`, as a function of the others."""

    def __init__(self, likelihood: Likelihood, x: Array, targets: Array) -> None:
        self.likelihood, self.model, self.x, self.targets = likelihood, likelihood.model, x, targets
        self.labels, self.limits = list(self.model.spec.fixed), self.model.layout.limits()
        pivots = linalg.qr(_directions(self.model, x), pivoting=True)[2]
        self.solved, self.free = np.split(pivots, [len(targets)])

    def top(self, tolerance: float) -> Optimum | None:
        """Climb, unless the start is impossible."""
        low, high = (ends[self.free] for ends in self.limits)
        top = maximise(self._at, self.x[self.free], low, high, tolerance)
        x = self._completed(top.x) if math.isfinite(top.value) else None
        return None if x is None else top._replace(x=x)

    def _completed(self, free: Array) -> Array | None:
        x, size = self.x.copy(), math.inf
        x[self.free] = free
        for _ in range(_NEWTON_STEPS):
            found = estimates(self.model, x)
            if size > 1e-3:  # closer in, the last slopes do as well
                slopes = jacobian_of(self.model, x, self.labels)[:, self.solved]
            try:
                step = np.linalg.solve(slopes, self.targets - [found[k] for k in self.labels])
            except np.linalg.LinAlgError:
                return None
            if not math.isfinite(size := np.abs(step).max()):
                return None
            x[self.solved] += step / max(size, 1.0)
            x = np.clip(x, *self.limits)
            if size < 1e-9:
                return x
        # A value at the very end of its range, such as a GARCH weight of 0, is all but reached.
        return x if size < 1e-3 else None

    def _at(self, free: Array) -> Place:
        if (x := self._completed(free)) is None:
            return Place(-math.inf, self.likelihood(self.x).derivatives)
        point = self.likelihood(x)

        def derivatives() -> tuple[Array, Callable[[], Array]]:
            self.x, slopes = x, jacobian_of(self.model, x, self.labels)
            moves = np.eye(len(x))[:, self.free]
            moves[self.solved] = -np.linalg.solve(slopes[:, self.solved], slopes[:, self.free])
            gradient, information = point.derivatives()
            return gradient @ moves, lambda: moves.T @ information() @ moves

        return Place(point.value, derivatives)
