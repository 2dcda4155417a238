"""The distribution of y, from that of the latent z."""

from dataclasses import dataclass

import numpy as np

from skng._distributions import quadrature
from skng._distributions.base import Distribution, Scaled
from skng._models.arma.components.transform import Transform
from skng._numerics.types import Array, Numeric
from skng.families import Normal


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    """The distribution of y, from that of z."""

    latent: Distribution
    transform: Transform

    def __len__(self) -> int:
        return len(self.latent)

    @property
    def is_count(self) -> bool:
        return self.transform.count

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.transform.atoms

    def take(self, rows: Array) -> Distribution:
        return Transformed(self.latent.take(rows), self.transform.take(rows))

    def from_normal(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.transform.decode(self.latent.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            z = self.transform.score(self._by_row(y))
            return np.where(np.isinf(z), z, self.latent.to_normal(z))

    def log_density(self, y: Array) -> Array:
        low, high = self.transform.family.bounds()
        with np.errstate(all="ignore"):
            z, _, log_jacobian = self.transform.encode(self._by_row(y))
            density = self.latent.log_density(z) + log_jacobian
        return np.where((y <= low) | (y >= high), -np.inf, density)

    def mean(self) -> Array:
        if self.transform.is_affine:
            return self.transform.decode(self.latent.mean())
        is_normal = isinstance(self.latent, Scaled) and isinstance(self.latent.shock, Normal)
        return quadrature.mean(self, may_be_smooth=is_normal and not self.atoms)

    def variance(self) -> Array:
        if not self.transform.is_affine:
            return super().variance()
        return self.latent.variance() * vars(self.transform.family)["scale"] ** 2

    def _by_row(self, y: Numeric) -> Array:
        return y + np.zeros(len(self))
