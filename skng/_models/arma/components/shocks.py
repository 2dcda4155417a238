"""The shocks that drive the latent process: their shape, their size and their volatility."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng._numerics.special import normal_logpdf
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
        family = self.family
        free = self.family._free()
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


# ---- How the shocks' variance answers to earlier shocks


class Weights(NamedTuple):
    """What the next variance takes from a squared rise, a squared fall, and the last variance."""

    rise: float = 0.0
    fall: float = 0.0
    beta: float = 0.0

    @property
    def news(self) -> float:
        """The weight of a squared shock whose sign is a toss-up."""
        return (self.rise + self.fall) / 2

    @property
    def persistence(self) -> float:
        """The share of an excess variance that is left after a step."""
        return self.news + self.beta


@dataclass(frozen=True, eq=False)
class Volatility(Component):
    """A constant variance, and the base of those that change."""

    #: The variance that is assumed before the data.
    backcast: float = 0.0

    #: The model's name in summaries.
    title: ClassVar[str] = ""
    #: The range and the start of each parameter.
    free: ClassVar[dict[str, tuple[Domain, float]]] = {}

    def parameters(self) -> list[Parameter]:
        return [Parameter("volatility", name, domain) for name, (domain, _) in self.free.items()]

    def start(self, at: Coordinates) -> None:
        """Start from values that are usual for daily returns."""
        at.assign("volatility", {name: start for name, (_, start) in self.free.items()})

    def primed(self, shocks: Array) -> Self:
        """Take the backcast as the arch package does: a fading mean of the first squared shocks."""
        first = shocks[:75]
        backcast = np.average(first**2, weights=0.94 ** np.arange(len(first)))
        return replace(self, backcast=float(backcast))

    def weights(self, at: Coordinates) -> Weights:
        """Return the weights of the variance's recursion."""
        return Weights()

    def inflation(self, at: Coordinates) -> float:
        """Return the long-run deviation over the one that the optimiser moves."""
        return 1.0

    def estimates(self, at: Coordinates, variance: float) -> dict[str, float]:
        """Return the parameters as the arch package names them, given the long-run variance."""
        return {}

    def label(self, name: str) -> str:
        """Return the label of the estimate that a parameter's limit holds back."""
        return name


class Garch(Volatility):
    """Bollerslev's GARCH(1,1), by its persistence and the share of that which is news."""

    title = "GARCH"
    free = {"persistence": (Domain(0.001, 0.99999), 0.95), "share": (Domain(1e-4, 1.0), 0.1)}
    _labels = {"persistence": "garch.omega", "share": "garch.alpha"}

    def weights(self, at: Coordinates) -> Weights:
        persistence, share, *_ = at.values("volatility").values()
        return Weights(persistence * share, persistence * share, persistence * (1 - share))

    def values(self, at: Coordinates) -> Values:
        return {"volatility": self.weights(at)._asdict()}

    def assign(self, at: Coordinates, values: Values) -> None:
        weights = Weights(**values["volatility"])
        share = weights.news / weights.persistence
        falls = weights.fall / (2 * weights.news)
        at.assign(
            "volatility", {"persistence": weights.persistence, "share": share, "falls": falls}
        )

    def inflation(self, at: Coordinates) -> float:
        # The data fix the constant ω even where the long run is vague. This holds ω still near
        # a persistence of 1, and is 1 at the start of 0.95.
        return math.sqrt(0.8 + 0.01 / max(1 - self.weights(at).persistence, 1e-6))

    def estimates(self, at: Coordinates, variance: float) -> dict[str, float]:
        weights = self.weights(at)
        omega = (1 - weights.persistence) * variance
        return {"garch.omega": omega, "garch.alpha": weights.rise, "garch.beta": weights.beta}

    def label(self, name: str) -> str:
        return self._labels[name]


class GJR(Garch):
    """Glosten, Jagannathan and Runkle's GARCH, in which falls take their own share of the news."""

    title = "GJR-GARCH"
    free = Garch.free | {"falls": (Domain(0.0, 1.0), 0.5)}
    _labels = Garch._labels | {"falls": "garch.alpha"}

    def weights(self, at: Coordinates) -> Weights:
        news, _, beta = super().weights(at)
        falls = at.values("volatility")["falls"]
        return Weights(2 * news * (1 - falls), 2 * news * falls, beta)

    def estimates(self, at: Coordinates, variance: float) -> dict[str, float]:
        weights = self.weights(at)
        return super().estimates(at, variance) | {"garch.gamma": weights.fall - weights.rise}


#: By the `volatility` argument.
VOLATILITIES: dict[str | None, type[Volatility]] = {None: Volatility, "garch": Garch, "gjr": GJR}
