"""The transform under which the regressions work."""

from dataclasses import dataclass

import numpy as np

from skng._distributions.base import Distribution
from skng._numerics.types import Array, Numeric


@dataclass(frozen=True)
class Curve:
    """``z = asinh((y - centre) / width)``: linear near the centre, and like a log far from it.

    Beyond `reach` widths it goes on as a straight line. The data say nothing of the curve out
    there, and an exponential would turn a wide forecast of z into an absurd one of y.
    """

    centre: float
    width: float
    reach: float

    def encode(self, y: Numeric) -> Array:
        """Return z."""
        u = (y - self.centre) / self.width
        curved = np.clip(u, -self.reach, self.reach)
        return np.arcsinh(curved) + (u - curved) / np.hypot(1, self.reach)

    def decode(self, z: Array) -> Array:
        """Return y."""
        curved = np.clip(z, -np.arcsinh(self.reach), np.arcsinh(self.reach))
        return self.centre + self.width * (np.sinh(curved) + (z - curved) * np.hypot(1, self.reach))

    def slope(self, y: Numeric) -> Array:
        """Return the derivative of z."""
        u = np.minimum(np.abs(y - self.centre) / self.width, self.reach)
        return 1 / (self.width * np.hypot(1, u))


@dataclass(frozen=True, eq=False)
class Curved(Distribution):
    """The distribution of y, from that of z."""

    latent: Distribution
    curve: Curve

    def __len__(self) -> int:
        return len(self.latent)

    def take(self, rows: Array) -> Distribution:
        return Curved(self.latent.take(rows), self.curve)

    def from_normal(self, z: Array) -> Array:
        return self.curve.decode(self.latent.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        return self.latent.to_normal(self.curve.encode(y))

    def log_density(self, y: Array) -> Array:
        return self.latent.log_density(self.curve.encode(y)) + np.log(self.curve.slope(y))
