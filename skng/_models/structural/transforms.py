"""The transforms under which a series is filtered, and the way back to its support."""

from typing import NamedTuple

import numpy as np

from skng._numerics.types import Array, Numeric


class Modulus(NamedTuple):
    """John and Draper's transform: Box-Cox of ``1 + |y - origin| / unit``, with the sign restored.

    It is a shifted log or root on either side of the origin, so no value is outside its domain.
    """

    power: float
    origin: float
    unit: float

    @property
    def name(self) -> str:
        """How a summary speaks of a model under this transform."""
        return {0: "on logs", 0.5: "on square roots", 1: "untransformed"}[self.power]

    def encode(self, y: Numeric) -> Array:
        """Return z."""
        u = (y - self.origin) / self.unit
        if self.power == 1:
            return u
        logs = np.log1p(np.abs(u))
        return np.copysign(np.expm1(self.power * logs) / self.power if self.power else logs, u)

    def slope(self, y: Numeric) -> Array:
        """Return the derivative of z."""
        return (1 + np.abs(y - self.origin) / self.unit) ** (self.power - 1) / self.unit

    def decode(self, z: Array, reach: Numeric = np.inf) -> Array:
        """Return y. Further than `reach` from the origin, the curve goes on as a straight line."""
        if self.power == 1:
            return self.origin + self.unit * z
        curved = np.minimum(np.abs(z), self.encode(self.origin + reach))
        u = np.expm1(np.log1p(self.power * curved) / self.power if self.power else curved)
        u += (np.abs(z) - curved) * (1 + u) ** (1 - self.power)
        return self.origin + self.unit * np.copysign(u, z)


def typical(sizes: Array) -> float:
    """Return the mean of sizes, where none counts for more than 10 times their 90% quantile."""
    if not (n := len(sizes)):
        return 0.0
    limit = 10 * np.interp(0.9 * (n - 1), np.arange(n), np.sort(sizes))  # np.quantile is slow
    return float(np.minimum(sizes, limit or np.inf).sum() / n)


def choose_transforms(
    y: Array, support: str, resolution: float, is_intermittent: bool
) -> tuple[Modulus, ...]:
    """Return the transforms that suit these observed values. The first is linear."""
    middle = float(np.median(y))
    spread = typical(np.abs(y - middle)) or abs(middle) or 1.0
    linear = Modulus(1.0, middle, spread)
    if support == "real":
        return linear, Modulus(0.0, middle, 2 * spread)
    if support == "unit":
        return linear, *(
            Modulus(0.0, end, _shift(np.abs(y - end), resolution)) for end in (0.0, 1.0)
        )
    shift = 1.0 if support == "count" else _shift(y, resolution)
    curved = Modulus(0.5, 0.0, shift), Modulus(0.0, 0.0, shift)
    # Where only the top of the distribution is seen, a log would make far too much of its tail.
    return linear, *curved[: 1 if is_intermittent else 2]


def _shift(y: Array, resolution: float) -> float:
    """Return what to add before a log: next to nothing, unless there are zeros to keep near."""
    if not y.any():
        return 1.0
    return max(float(0.1 * (y.min() or np.median(y[y > 0]))), resolution / 2)
