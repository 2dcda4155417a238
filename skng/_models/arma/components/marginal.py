"""The marginal distribution of y, and the map that it makes between y and the latent z."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special

from skng._distributions.mapped import RisingMap
from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._models.arma.components.level import Level
from skng._numerics import Array, Numeric
from skng._numerics.arma import psi_weights
from skng._numerics.optimise import Domain
from skng._numerics.special import MAX_SCORE, normal_logpdf, normal_score
from skng.families import Family, LocationScale, Normal
from skng.families._plain import Plain

# ---- The stationary distribution G of a latent ARMA whose shocks aren't normal
#
# With ``y = F⁻¹(G(z))`` in place of ``F⁻¹(Φ(z))``, F is the exact marginal of y whatever the
# shocks. G comes from the product of the shocks' characteristic functions. Every grid here is
# fixed, so it is a smooth function of the parameters, as the likelihood's derivatives need.

#: z has unit variance. Cells of 1/85 resolve a sharp peak, and 48 deviations hold a flood.
_Z, _CELL = np.linspace(-48.0, 48.0, 8192, endpoint=False, retstep=True)
_FREQUENCIES = 2 * np.pi * fft.rfftfreq(len(_Z), _CELL)
#: Starts the grid at its first cell, and smooths over about a cell so that a kink doesn't ring.
_WINDOW = -1j * _FREQUENCIES * _Z[0] - (_FREQUENCIES * _CELL) ** 2
#: Each shock's weight is shared between its two neighbours among these, which moves its third and
#: fourth cumulants by under 1%. The smallest stands for all that are smaller.
_WEIGHTS, _RUNG = 1.2 ** -np.arange(32.0), np.log(1.2)
#: The variance in later lags counts as normal.
_LAGS = 3000
#: The FFT's rounding is small beside probabilities down to this one.
_LEAST_PROBABILITY = 1e-7
#: A value that the marginal all but rules out lies at most e**3 times as far out as the table.
_LONGEST_TAIL = 3.0


@dataclass(frozen=True, eq=False)
class Stationary:
    """The map between z and the marginal's normal score u, as ``u = spread * Φ⁻¹(G(z))``."""

    z: Array
    u: Array
    #: The log of du/dz.
    log_slopes: Array
    #: A seasonal spread would make G move, so it acts on the score instead.
    spread: Array

    @classmethod
    def of(
        cls, shock: LocationScale, ar: Array, ma: Array, sd: float, spread: Array
    ) -> "Stationary":
        """Tabulate G for shocks of mean 0 and variance 1, which `sd` multiplies."""
        weights = sd * psi_weights(ar, ma, _LAGS)
        table = _log_characteristics(type(shock), tuple(vars(shock).items()))
        rises, falls = (_counts(np.maximum(sign * weights, 0)) for sign in (1, -1))
        logs = (rises + falls) @ table[0] + 1j * ((rises - falls) @ table[1])
        logs -= max(1 - weights @ weights, 0) * _FREQUENCIES**2 / 2
        masses = np.maximum(fft.irfft(np.exp(logs + _WINDOW).conj(), len(_Z)), 1e-17)
        below = masses.cumsum() - masses / 2
        above = masses[::-1].cumsum()[::-1] - masses / 2
        known = np.minimum(below, above) > _LEAST_PROBABILITY
        u = normal_score(below[known], above[known])
        return cls(_Z[known], u, np.log(masses[known] / _CELL) - normal_logpdf(u), spread)

    def take(self, rows: Array | slice) -> "Stationary":
        """Return the map at some of its times."""
        return replace(self, spread=self.spread[rows]) if len(self.spread) > 1 else self

    def to_score(self, z: Array) -> Array:
        """Return u. Beyond the table, G has the power tail that joins it smoothly."""
        u = np.asarray(np.interp(z, self.z, self.u))
        for end, beyond in ((0, z < self.z[0]), (-1, z > self.z[-1])):
            if beyond.any():
                growth = self._growth(end) * np.log(np.asarray(z)[beyond] / self.z[end])
                u[beyond] = self.u[end] * np.sqrt(1 + growth)
        return self.spread * u

    def to_latent(self, score: Array) -> tuple[Array, Array]:
        """Undo `to_score`. Also return the log of dz/du."""
        u = score / self.spread
        z = np.interp(u, self.u, self.z)
        log_slope = -np.interp(u, self.u, self.log_slopes)
        for end, beyond in ((0, u < self.u[0]), (-1, u > self.u[-1])):
            if beyond.any():
                ratios = u[beyond] / self.u[end]
                logs = np.minimum((ratios**2 - 1) / self._growth(end), _LONGEST_TAIL)
                z[beyond] = self.z[end] * np.where(np.isinf(ratios), np.inf, np.exp(logs))
                log_slope[beyond] += logs + np.log(ratios)
        return z, log_slope - np.log(self.spread)

    def carry(self, latent: Array) -> Array:
        """Turn rows of (low, high, log Jacobian) from the score's scale to that of z."""
        low, log_slope = self.to_latent(latent[0])
        high = latent[1]
        is_point = latent[0] == high
        high = low if is_point.all() else self.to_latent(high)[0]
        return np.array([low, high, np.where(is_point, latent[2] + log_slope, latent[2])])

    def _growth(self, end: int) -> Numeric:
        return 2 * np.exp(self.log_slopes[end]) * self.z[end] / self.u[end]


def _counts(weights: Array) -> Array:
    """Return how many shocks at each of `_WEIGHTS` have the variance of these."""
    weights = weights[weights > 1e-9]
    places = np.clip(-np.log(weights) / _RUNG, 0, len(_WEIGHTS) - 1.000001)
    rungs = places.astype(int)
    squares = weights**2
    upper = squares * (places - rungs)
    size = len(_WEIGHTS)
    return (
        np.bincount(rungs, squares - upper, size) + np.bincount(rungs + 1, upper, size)
    ) / _WEIGHTS**2


@lru_cache(maxsize=8)
def _log_characteristics(cls: type, parameters: tuple[tuple[str, Any], ...]) -> Array:
    """Return the real and imaginary parts for a shock at each weight, as (part, weight, t)."""
    shock: Any = object.__new__(cls).replace(**dict(parameters))
    logs = shock._log_characteristic(np.outer(_WEIGHTS, _FREQUENCIES))
    return np.array([logs.real, logs.imag])


# ---- The map between y and the latent z

#: The score given to a value that the fitted marginal rules out: rare, yet not so far
#: out that it would swamp the filter.
_EXTREME_SCORE = 4.0
#: Lets ``forward`` undo ``backward`` at an atom, despite rounding.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False, slots=True)
class Transform(RisingMap):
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

    @property
    def gradient(self) -> Numeric | None:
        return vars(self.family)["scale"] if self.is_affine else None

    @property
    def is_count(self) -> bool:
        return self.count

    def log_slope(self, y: Array) -> Array:
        low, high = self.family.bounds()
        return np.where((y <= low) | (y >= high), -np.inf, self.encode(y)[2])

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
            latent[0, sides < 0] = -np.inf
            latent[1, sides > 0] = np.inf
            latent[2, sides != 0] = 0.0
        return self.stationary.carry(latent) if self.stationary else latent

    def _encode_values(self, y: Array) -> Array:
        latent = np.empty((3, *y.shape))
        if self.count:
            low = self._score(y - 1)
            high = self._score(y)
            latent[0] = low
            latent[1] = np.maximum(high, low + _SLACK)
            latent[2] = 0.0
            return latent
        atoms = self.atoms
        inner = np.where((y == atoms[0]) | (y == atoms[-1]), np.nan, y) if atoms else y
        z = self.family.to_normal(inner)
        if isinstance(self.family, Plain) and not atoms:
            latent[:2] = z
            latent[2] = self.family._log_jacobian(y)
            return latent
        log_density = self.family.logpdf(inner)
        if atoms:
            z = self._squeeze(z)
            log_density = log_density + np.log(self._masses()[1])
        if not np.fmax.reduce(np.abs(z), axis=None, initial=0) < MAX_SCORE:
            limit = np.where(log_density == -np.inf, _EXTREME_SCORE, MAX_SCORE)
            z = np.clip(z, -limit, limit)
        latent[:2] = z
        latent[2] = log_density - normal_logpdf(z)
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

    def backward(self, y: Array) -> Array:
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

    def forward(self, z: Array) -> Array:
        z = self.stationary.to_score(z) if self.stationary else z
        if self.count:
            y = self.family.from_normal(z - _SLACK)
            return y if self.family.discrete else np.maximum(np.ceil(y - 0.5), 0) + 0.0
        low, high = self.family.bounds()
        if not self.atoms:
            y = self.family.from_normal(z)
            return np.maximum(y, 1e-300) if low == 0 else y
        floor, inner, ceiling = self._masses()
        below = special.ndtr(z) - floor
        above = special.ndtr(-z) - ceiling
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


# ---- The marginal distribution of y: its family, and any probability on the family's bounds

#: The blocks of the atoms on the lower and the upper bound.
BOUNDS = ("zero", "one")
#: Odds beyond 1 in 500 million can't be told from certainty.
_LOG_ODDS = Domain(-20.0, 20.0)
#: An atom's probability gets a column for every so many times that it was seen, which is the
#: least that a logistic regression is commonly trusted with.
_HITS_PER_COLUMN = 5


@dataclass(frozen=True, eq=False)
class MarginalComponent(Component):
    """A family, with its level as a centre on the link's scale."""

    #: Parameters that another component stands in for are pinned here.
    family: Family
    #: None if the level is fixed, or is set by differencing or by the shocks' mean.
    centre: Domain | None = None
    domains: dict[str, Domain] = field(default_factory=dict)

    @classmethod
    def of(cls, family: Family, y: Array, centre: float, unit: float) -> "MarginalComponent":
        """Free whatever the family leaves open. `y` holds the values between its bounds."""
        free = family._free()
        names = [name for name in free if name != family.level]
        domains = family._domains(y) if names else {}
        level = Domain(origin=centre, unit=unit) if family.level in free else None
        return cls(family, level, {name: domains[name] for name in names})

    def parameters(self) -> list[Parameter]:
        centre = [] if self.centre is None else [Parameter("centre", "centre", self.centre)]
        return centre + [Parameter("marginal", *item) for item in self.domains.items()]

    def at(self, at: Coordinates) -> Family:
        """Return the distribution where every column of the level is 0."""
        family = self.family.replace(**at.values("marginal"))
        return family if self.centre is None else family._centred(at.values("centre")["centre"])


@dataclass(frozen=True, eq=False)
class Atoms(Component):
    """The log odds of lying on each bound, which move with the level's first columns."""

    level: Level
    #: For each bound that has an atom, how many of the columns move it.
    columns: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, level: Level, hits: dict[str, int], observed: int) -> "Atoms":
        """Give each bound as many columns as its count of hits can pay for."""
        paid = {bound: min(n, observed - n) // _HITS_PER_COLUMN for bound, n in hits.items()}
        return cls(level, {bound: min(n, len(level.labels)) for bound, n in paid.items()})

    def parameters(self) -> list[Parameter]:
        parameters = []
        for bound, count in self.columns.items():
            parameters.append(Parameter(bound, "log_odds", _LOG_ODDS))
            for column in self.level.parameters()[:count]:
                # Log odds spread about twice as widely as the normal scores behind them.
                parameters.append(Parameter(bound, column.name, _LOG_ODDS, column.precision / 4))
        return parameters

    def start(self, at: Coordinates, hits: dict[str, int], observed: int) -> None:
        """Start from the shares of values on the bounds."""
        for bound, count in hits.items():
            at[bound][0] = math.log(count / (observed - count))
            observed -= count

    def masses(self, at: Coordinates, columns: Array) -> tuple[Numeric, Numeric]:
        """Return the probability of each bound by row, or None where it has no atom."""
        if not self.columns:
            return None, None
        masses = dict.fromkeys(BOUNDS)
        for bound, count in self.columns.items():
            log_odds = at[bound][0] + (at[bound][1:] @ columns[:count] if count else 0.0)
            masses[bound] = special.expit(np.clip(log_odds, -25, 25))
        floor, ceiling = masses.values()
        return floor, ceiling if floor is None or ceiling is None else ceiling * (1 - floor)

    def values(self, at: Coordinates) -> Values:
        values = {}
        for bound in self.columns:
            slopes = at[bound][1:]
            intercept = at[bound][0] + self.level.shift_to_origin(slopes)
            values[bound] = at.named(bound, np.r_[intercept, slopes / self.level.sizes(slopes)])
        return values

    def assign(self, at: Coordinates, values: Values) -> None:
        for bound in self.columns:
            intercept, slopes = np.split(at.ordered(bound, values), [1])
            slopes = slopes * self.level.sizes(slopes)
            at[bound] = np.r_[intercept - self.level.shift_to_origin(slopes), slopes]
