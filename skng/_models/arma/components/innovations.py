"""The shocks that drive the latent process: their shape and their size."""

import math
from dataclasses import dataclass

from skng._models.arma.components.layout import Component, Coordinates, Parameter
from skng._numerics.domain import positive
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array, Numeric
from skng.families import Family, LocationScale, Normal

#: No scale is fitted below this share of the data's own, whose square is at the rounding error.
SCALE_FLOOR = 1e-8


class _StandardNormal(Normal):
    """The commonest shocks, without the arithmetic of a location and a scale."""

    def logpdf(self, y: Numeric) -> Array:
        return normal_logpdf(y)

    def to_normal(self, y: Numeric) -> Array:
        return y

    def from_normal(self, z: Numeric) -> Array:
        return z


STANDARD_NORMAL = _StandardNormal(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Innovations(Component):
    """Independent shocks from one family.

    A model has one scale. It is the shocks' own under a plain transform, whose spread is then
    pinned at 1. Under any other marginal, z has unit variance.
    """

    family: LocationScale
    #: The data's spread if the shocks' standard deviation is estimated, and otherwise None.
    unit: float | None = None

    def parameters(self) -> list[Parameter]:
        family, free = self.family, self.family._free()
        size = [Parameter("sd", "sd", positive(SCALE_FLOOR, 1e4, self.unit))] if self.unit else []
        shapes = (family.shapes | family.shock_shapes).items()
        priors = getattr(family, "priors", {})
        return size + [
            Parameter("shock", name, domain, *priors.get(name, ()))
            for name, domain in shapes
            if name in free
        ]

    def start(self, at: Coordinates, residuals: Array) -> None:
        """Match the size and the shape of some residuals."""
        sd = math.sqrt(residuals @ residuals / len(residuals))
        if sd > 0 and "shock" in at:
            at.assign("shock", self.family._shock_guess(residuals / sd))
        at.assign("sd", {"sd": sd})

    def shape(self, at: Coordinates) -> LocationScale:
        """Return the family with its shapes filled in."""
        return self.family.replace(**at.values("shock"))

    def standardised(self, at: Coordinates) -> Family:
        """Return the shocks' distribution, moved to mean 0 and variance 1."""
        if isinstance(self.family, Normal):
            return STANDARD_NORMAL
        return self.shape(at)._with_moments(0.0, 1.0)

    def sd(self, at: Coordinates, inflation: float) -> float | None:
        """Return the standard deviation, or None if z has unit variance.

        An estimated one is multiplied by the volatility's `inflation`.
        """
        if self.unit:
            return at.values("sd")["sd"] * inflation
        if self.family.scale is not None:
            return self.family.scale * self.shape(at).standard_moments()[1]
        return None

    def mean(self, at: Coordinates, sd: float) -> float:
        """Return the mean. It is 0 unless the location is fixed, when it sets the level."""
        if self.family.loc is None:
            return 0.0
        centre, spread = self.shape(at).standard_moments()
        return self.family.loc + sd * centre / spread

    def is_at_floor(self, at: Coordinates) -> bool:
        """Say whether the shocks have all but vanished."""
        return self.unit is not None and at.values("sd")["sd"] < 10 * SCALE_FLOOR * self.unit
