"""The map between y and the latent z."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skng._models.arma.components.stationary import Stationary
from skng._numerics.normal import MAX_SCORE, normal_logpdf, normal_score
from skng._numerics.types import Array, Numeric
from skng.families import Family, Normal
from skng.families._plain import Plain

#: The score given to a value that the fitted marginal rules out: rare, yet not so far
#: out that it would swamp the filter.
_EXTREME_SCORE = 4.0
#: Lets ``decode`` undo ``score`` at an atom, despite rounding.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False, slots=True)
class Transform:
    """``z = Φ⁻¹(F(y))``, where F is a family, perhaps with atoms at its bounds or rounded.

    Parameters that vary with time are 1-D arrays, so time is the last axis of every argument.
    """

    family: Family
    count: bool = False
    #: The probabilities of the lower and the upper bound. None means that there is no atom.
    floor: Numeric = None
    ceiling: Numeric = None
    #: With an exact marginal, what takes the place of Φ.
    stationary: Stationary | None = None

    @property
    def atoms(self) -> tuple[float, ...]:
        """The bounds that have a probability of their own."""
        if self.floor is None and self.ceiling is None:
            return ()
        pairs = zip(self.family.bounds(), (self.floor, self.ceiling), strict=True)
        return tuple(bound for bound, mass in pairs if mass is not None)

    @property
    def is_affine(self) -> bool:
        """Whether y is z, shifted and scaled."""
        return isinstance(self.family, Normal) and not (self.count or self.stationary)

    def take(self, rows: Array | slice) -> "Transform":
        """Return the transform at some of its times."""
        floor, ceiling = (m[rows] if np.ndim(m) else m for m in (self.floor, self.ceiling))
        stationary = self.stationary and self.stationary.take(rows)
        return Transform(self.family._take(rows), self.count, floor, ceiling, stationary)

    def encode(self, y: Array, censoring: Array | None = None, resolution: Numeric = 0.0) -> Array:
        """Return the rows (low, high, log Jacobian): each row's interval of y as one of z.

        With a `resolution`, for all rows or by row, a value stands for all those that round to it.
        """
        latent = self._encode_values(y)
        if np.any(resolution):
            ends = np.clip([y - resolution / 2, y + resolution / 2], *self.family.bounds())
            is_widened = (latent[0] == latent[1]) & (resolution > 0)
            latent[:2] = np.where(is_widened, self._score(ends), latent[:2])
            latent[2, is_widened] = 0.0
        if censoring is not None:
            sides = np.where(np.isnan(y), 0, censoring)
            latent[0, sides < 0], latent[1, sides > 0], latent[2, sides != 0] = -np.inf, np.inf, 0.0
        return self.stationary.carry(latent) if self.stationary else latent

    def _encode_values(self, y: Array) -> Array:
        latent = np.empty((3, *y.shape))
        if self.count:
            low, high = self._score(y - 1), self._score(y)
            latent[0], latent[1], latent[2] = low, np.maximum(high, low + _SLACK), 0.0
            return latent
        atoms = self.atoms
        inner = np.where((y == atoms[0]) | (y == atoms[-1]), np.nan, y) if atoms else y
        z = self.family.to_normal(inner)
        if isinstance(self.family, Plain) and not atoms:
            latent[:2], latent[2] = z, self.family._log_jacobian(y)
            return latent
        log_density = self.family.logpdf(inner)
        if atoms:
            z, log_density = self._squeeze(z), log_density + np.log(self._masses()[1])
        if not np.fmax.reduce(np.abs(z), axis=None, initial=0) < MAX_SCORE:
            limit = np.where(log_density == -np.inf, _EXTREME_SCORE, MAX_SCORE)
            z = np.clip(z, -limit, limit)
        latent[:2], latent[2] = z, log_density - normal_logpdf(z)
        if atoms:
            self._encode_atoms(y, latent)
        return latent

    def _encode_atoms(self, y: Array, latent: Array) -> None:
        low, high = self.family.bounds()
        if self.floor is not None:
            at = np.nonzero(y == low)
            latent[0][at], latent[2][at] = -np.inf, 0.0
            latent[1][at] = special.ndtri(np.broadcast_to(self.floor, y.shape)[at])
        if self.ceiling is not None:
            at = np.nonzero(y == high)
            latent[1][at], latent[2][at] = np.inf, 0.0
            latent[0][at] = -special.ndtri(np.broadcast_to(self.ceiling, y.shape)[at])

    def score(self, y: Array) -> Array:
        """Return the greatest z that decodes to at most `y`."""
        return self.stationary.to_latent(self._score(y))[0] if self.stationary else self._score(y)

    def _score(self, y: Array) -> Array:
        if self.count:
            z = self.family.to_normal(np.maximum(np.floor(y), 0) + 0.5)
            if not isinstance(self.family, Plain) and not self.family.discrete:
                z = np.clip(z, -MAX_SCORE, MAX_SCORE)
            return np.where(y < 0, -np.inf, z)
        z = self.family.to_normal(y)
        if not self.atoms:
            return z
        low, high = self.family.bounds()
        return np.where(y < low, -np.inf, np.where(y >= high, np.inf, self._squeeze(z)))

    def decode(self, z: Array) -> Array:
        """Return the y of each z."""
        z = self.stationary.to_score(z) if self.stationary else z
        if self.count:
            y = self.family.from_normal(z - _SLACK)
            return y if self.family.discrete else np.maximum(np.ceil(y - 0.5), 0) + 0.0
        low, high = self.family.bounds()
        if not self.atoms:
            y = self.family.from_normal(z)
            return np.maximum(y, 1e-300) if low == 0 else y
        floor, inner, ceiling = self._masses()
        below, above = special.ndtr(z) - floor, special.ndtr(-z) - ceiling
        shares = np.maximum(below / inner, 1e-30), np.maximum(above / inner, 1e-300)
        y = self.family.from_normal(normal_score(*shares))
        y = np.where(z <= special.ndtri(floor) + _SLACK, low, np.maximum(y, low + 1e-300))
        return np.where(z > -special.ndtri(ceiling), high, y)

    def _masses(self) -> tuple[Numeric, Numeric, Numeric]:
        floor, ceiling = (0.0 if mass is None else mass for mass in (self.floor, self.ceiling))
        return floor, 1 - floor - ceiling, ceiling

    def _squeeze(self, z: Array) -> Array:
        """Turn the family's score into that of the distribution with atoms."""
        floor, inner, ceiling = self._masses()
        tail = special.ndtr(-np.abs(z))
        below = np.where(z < 0, tail, 1 - tail)
        return normal_score(
            floor + inner * below, ceiling + inner * np.where(z < 0, 1 - tail, tail)
        )
