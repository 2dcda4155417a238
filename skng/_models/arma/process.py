"""The papers' model: its components, and what a vector of their coordinates makes of them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skng._models.arma.components.arima import Arima, Dynamics, Recursion
from skng._models.arma.components.layout import Component, Coordinates, ParameterLayout, Values
from skng._models.arma.components.level import Level, LevelDesign
from skng._models.arma.components.marginal import (
    BOUNDS,
    Atoms,
    MarginalComponent,
    Stationary,
    Transform,
)
from skng._models.arma.components.shocks import Innovations, Volatility
from skng._models.arma.spec import Spec
from skng._numerics import Array
from skng.families import Family, LocationScale, Normal
from skng.families._plain import Plain

_TRANSFORM_BLOCKS = ("centre", "marginal", *BOUNDS, "level")
#: The Kalman filter's work grows with the square of a seasonal order's period. This is a year of
#: weeks.
_LONGEST_KALMAN_PERIOD = 53


@dataclass(frozen=True, eq=False)
class ArmaProcess:
    """Everything about a model but the values of its free parameters.

    The marginal, its atoms and the level make the transform between y and the latent z. The ARIMA,
    the innovations and the volatility make the dynamics of z.
    """

    spec: Spec
    support: str
    marginal: MarginalComponent
    atoms: Atoms
    level: Level
    arima: Arima
    innovations: Innovations
    volatility: Volatility
    #: The step to which y was rounded, if ties are common enough for that to matter.
    resolution: float = 0.0
    layout: ParameterLayout = field(init=False)

    def __post_init__(self) -> None:
        parameters = (p for component in self.components for p in component.parameters())
        object.__setattr__(self, "layout", ParameterLayout(parameters))

    @property
    def components(self) -> tuple[Component, ...]:
        """The components, in the order of their coordinates."""
        return self.marginal, self.atoms, self.level, self.arima, self.innovations, self.volatility

    @property
    def name(self) -> str:
        """The model in a few words, with the marginal that was chosen."""
        return replace(self.spec, marginal=self.marginal.family).name

    @property
    def is_gaussian(self) -> bool:
        """Whether z is a Gaussian process."""
        return isinstance(self.innovations.family, Normal) and not self.spec.volatility

    @cached_property
    def is_exact(self) -> bool:
        """Whether the likelihood is exact."""
        return self.is_gaussian and self.by_kalman

    @cached_property
    def by_kalman(self) -> bool:
        """Whether z is filtered from its stationary state, and not given its first values.

        A seasonal order has too few cycles to forget a start from rest, whatever its shocks.
        """
        spec = self.spec
        if spec.seasonal:
            return not spec.volatility and spec.period <= _LONGEST_KALMAN_PERIOD
        return self.is_gaussian and not (spec.linear or self.arima.seasonal_lags)

    @property
    def can_run_wild(self) -> bool:
        """Whether heavy-tailed z passes through a transform that magnifies its tails."""
        is_affine = isinstance(self.marginal.family, Normal)
        return not (self.is_gaussian or is_affine or self.spec.exact_marginal)

    @property
    def can_collapse(self) -> bool:
        """Whether a free shape could pile the density up on one value."""
        is_normal = isinstance(self.innovations.family, Normal)
        return not (self.is_count or (is_normal and isinstance(self.marginal.family, Plain)))

    @property
    def is_count(self) -> bool:
        """Whether y is a whole number."""
        return self.support == "count"

    @property
    def has_atoms(self) -> bool:
        """Whether some values are scored by their probability, and not by a density."""
        return self.is_count or bool(self.atoms.columns or self.resolution)

    @cached_property
    def transform_size(self) -> int:
        """How many of the first coordinates set the marginal's part of the transform."""
        blocks = self.layout.blocks
        return max([blocks[name].stop for name in _TRANSFORM_BLOCKS if name in blocks], default=0)

    def independent(self) -> "ArmaProcess":
        """Return the model of the marginal alone. Its coordinates are the first of this one's."""
        spec = replace(self.spec, order=(0, 0, 0), seasonal=None, shock=Normal())
        return replace(self, spec=spec, arima=Arima(0, 0, 0), innovations=Innovations(Normal()))

    # ---- coordinates

    def at(self, x: Array) -> Coordinates:
        """Return a view of `x` by block."""
        return Coordinates(self.layout, x)

    def values(self, x: Array) -> Values:
        """Return the free parameters in their natural units."""
        at = self.at(x)
        values = {k: v for part in self.components for k, v in part.values(at).items() if v}
        if "sd" in values:
            values["sd"]["sd"] *= self.volatility.inflation(at)
        return values

    def coordinates(self, values: Values) -> Array:
        """Undo `values`."""
        at = self.at(np.zeros(len(self.layout)))
        for component in self.components:
            component.assign(at, values)
        if "sd" in values:
            at.assign("sd", {"sd": values["sd"]["sd"] / self.volatility.inflation(at)})
        return np.clip(at.x, *self.layout.limits())

    # ---- the transform

    def family(self, x: Array) -> Family:
        """Return the marginal where every column of the level is 0."""
        return self.marginal.at(self.at(x))

    def transform(self, x: Array, design: LevelDesign) -> Transform:
        """Return the map between y and z, by row."""
        transform = self.to_scores(x, design)
        stationary = self.stationary(x, design)
        return replace(transform, stationary=stationary) if stationary else transform

    def stationary(self, x: Array, design: LevelDesign) -> Stationary | None:
        """Return the map between z and the marginal's normal scores, unless they are the same."""
        if not self.spec.maps_scores:
            return None
        dynamics = self.dynamics(x)
        spread = self.level.spread(self.at(x), design)
        shock = self.shock_shape(x)._with_moments(0.0, 1.0)
        return Stationary.of(shock, dynamics.ar, dynamics.ma, dynamics.sd, spread)

    def to_scores(self, x: Array, design: LevelDesign, nudge: float = 0.0) -> Transform:
        """Return the marginal's part of the transform. `nudge` moves the level's coordinates."""
        at = self.at(x)
        family = self.marginal.at(at)
        if len(design.level):
            family = family._shifted(self.level.offset(at, design, nudge))
        return Transform(family, self.is_count, *self.atoms.masses(at, design.level))

    # ---- the dynamics

    def shock_shape(self, x: Array) -> LocationScale:
        """Return the shock family with its shapes filled in."""
        return self.innovations.shape(self.at(x))

    def shock(self, x: Array) -> Family:
        """Return the shocks' distribution, with mean 0 and variance 1."""
        return self.innovations.standardised(self.at(x))

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Return the AR and MA coefficients, without differences or seasonal factors."""
        return self.arima.coefficients(self.at(x))

    def variance_ratio(self, x: Array) -> float:
        """Return the variance of the stationary part of z over the shocks'."""
        return self.arima.variance_ratio(self.at(x))

    def scale(self, x: Array, design: LevelDesign, sd: float) -> Array:
        """Return the shocks' standard deviation by row, or once for all rows."""
        return (
            np.array([sd]) if self.spec.maps_scores else sd * self.level.spread(self.at(x), design)
        )

    def dynamics(self, x: Array) -> Dynamics:
        """Return the latent process."""
        at = self.at(x)
        arima = self.arima
        sd = self.innovations.sd(at, self.volatility.inflation(at))
        if self.by_kalman:
            return arima.kalman(at, sd)
        ar, ma = arima.polynomials(at)
        sd = sd or arima.variance_ratio(at) ** -0.5
        constant = self.innovations.mean(at, sd) * (1 + math.fsum(ma))
        weights = self.volatility.weights(at)
        backcast = self.volatility.backcast
        # Conditioning on the first cycle would leave long lags ringing with unexplained values.
        from_rest = bool(arima.seasonal_lags)
        d = len(arima.differences)
        return Recursion.of(ar, ma, d, sd, constant, weights, backcast, from_rest)

    def is_interval(self, y: Array) -> Array:
        """Say which values stand for a stretch of z, and not for a point."""
        is_interval = np.full(len(y), self.is_count or bool(self.resolution))
        for block, bound in zip(BOUNDS, self.marginal.family.bounds(), strict=True):
            if block in self.atoms.columns:
                is_interval |= y == bound
        return is_interval

    def scored(self, seen: Array) -> Array:
        """Say which of the observed rows enter the likelihood."""
        return self.arima.scored(seen, self.by_kalman)
