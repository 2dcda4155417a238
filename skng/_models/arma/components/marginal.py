"""The marginal distribution of y: its family, and any probability on the family's bounds."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._models.arma.components.level import Level
from skng._numerics.domain import Domain
from skng._numerics.types import Array, Numeric
from skng.families import Family

#: The blocks of the atoms on the lower and the upper bound.
BOUNDS = ("zero", "one")
#: Odds beyond 1 in 500 million can't be told from certainty.
_LOG_ODDS = Domain(-20.0, 20.0)
#: An atom's probability gets a column for every so many times that it was seen, which is the
#: least that a logistic regression is commonly trusted with.
_HITS_PER_COLUMN = 5


@dataclass(frozen=True, eq=False)
class Marginal(Component):
    """A family, with its level as a centre on the link's scale."""

    #: Parameters that another component stands in for are pinned here.
    family: Family
    #: None if the level is fixed, or is set by differencing or by the shocks' mean.
    centre: Domain | None = None
    domains: dict[str, Domain] = field(default_factory=dict)

    @classmethod
    def of(cls, family: Family, y: Array, centre: float, unit: float) -> "Marginal":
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
