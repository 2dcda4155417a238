"""Where a parameter may lie, and the coordinate in which the optimiser moves it."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Domain:
    """A parameter equal to ``origin + unit * v``, with ``low <= v <= high``.

    The optimiser's coordinate is ``v ** power``, or ``log(v)`` if `power` is 0. A good choice makes
    the likelihood nearly quadratic and a step of 1 large.

    Examples
    --------
    A shape from 0.05 to 50 that moves on a log scale:

    >>> from skng.families import Domain
    >>> Domain(0.05, 50, power=0)
    Domain(low=0.05, high=50, power=0, origin=0.0, unit=1.0)
    """

    low: float = -math.inf
    high: float = math.inf
    power: float = 1.0
    origin: float = 0.0
    unit: float = 1.0

    def _value(self, coordinate: float) -> float:
        """Return the parameter at a coordinate."""
        v = coordinate ** (1 / self.power) if self.power else math.exp(coordinate)
        return self.origin + self.unit * v

    def _coordinate(self, value: float) -> float:
        """Return the coordinate of the allowed parameter nearest to `value`."""
        return self._bend(min(max((value - self.origin) / self.unit, self.low), self.high))

    def _holding(self, value: float) -> "Domain":
        """Return the domain, widened if need be so that it holds a value."""
        v = (value - self.origin) / self.unit
        if v <= 0 and self.power != 1:  # the origin must move past the value
            return replace(self, origin=value - self.unit * self.low)
        return replace(self, low=min(self.low, v), high=max(self.high, v))

    def _limits(self) -> tuple[float, float]:
        """Return the least and greatest coordinate."""
        ends = self._bend(self.low), self._bend(self.high)
        return min(ends), max(ends)

    def _bend(self, v: float) -> float:
        return v**self.power if self.power else math.log(v)


def positive(low: float, high: float, unit: float = 1.0, origin: float = 0.0) -> Domain:
    """Return the domain of a parameter that moves on a log scale."""
    return Domain(low, high, 0.0, origin, unit)
