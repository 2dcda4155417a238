"""How the shocks' variance answers to earlier shocks."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._numerics.domain import Domain
from skng._numerics.types import Array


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
        share, falls = weights.news / weights.persistence, weights.fall / (2 * weights.news)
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
        (news, _, beta), falls = super().weights(at), at.values("volatility")["falls"]
        return Weights(2 * news * (1 - falls), 2 * news * falls, beta)

    def estimates(self, at: Coordinates, variance: float) -> dict[str, float]:
        weights = self.weights(at)
        return super().estimates(at, variance) | {"garch.gamma": weights.fall - weights.rise}


#: By the `volatility` argument.
VOLATILITIES: dict[str | None, type[Volatility]] = {None: Volatility, "garch": Garch, "gjr": GJR}
