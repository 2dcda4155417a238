"""What a component is, and how the components' parameters share one vector of coordinates."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from skng._numerics import Array
from skng._numerics.optimise import Domain

_ABSENT = slice(0, 0)

#: Parameters in their natural units, by block and then by name.
Values = dict[str, dict[str, float]]


class Parameter(NamedTuple):
    """One free parameter."""

    #: Parameters that are used together, such as the AR coefficients, share a block.
    block: str
    name: str
    domain: Domain = Domain()
    #: The precision of the coordinate's normal prior, if it has one, and that prior's mode.
    precision: float = 0.0
    mode: float = 0.0


class ParameterLayout:
    """The free parameters, in order. An absent part of the model has an empty block."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = list(parameters)
        self.names = [parameter.name for parameter in self.parameters]
        self.domains = [parameter.domain for parameter in self.parameters]
        self.precisions = [parameter.precision for parameter in self.parameters]
        self.modes = np.array([parameter.mode for parameter in self.parameters])
        self.blocks: dict[str, slice] = {}
        #: Each block's places, names and domains.
        self.members: dict[str, list[tuple[int, str, Domain]]] = {}
        for i, (block, name, domain, *_) in enumerate(self.parameters):
            self.members.setdefault(block, []).append((i, name, domain))
            self.blocks[block] = slice(self.members[block][0][0], i + 1)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, block: str) -> bool:
        return block in self.blocks

    def __getitem__(self, block: str) -> slice:
        return self.blocks.get(block, _ABSENT)

    def indices(self, block: str) -> range:
        """Return a block's places in the vector."""
        part = self.blocks.get(block, _ABSENT)
        return range(part.start, part.stop)

    def limits(self) -> tuple[Array, Array]:
        """Return the least and the greatest coordinates."""
        low, high = np.array([domain._limits() for domain in self.domains]).reshape(-1, 2).T
        return low.copy(), high.copy()


class Coordinates:
    """A vector that the optimiser moves, read and written by block."""

    __slots__ = ("layout", "x")

    def __init__(self, layout: ParameterLayout, x: Array) -> None:
        self.layout, self.x = layout, x

    def __contains__(self, block: str) -> bool:
        return block in self.layout.blocks

    def __getitem__(self, block: str) -> Array:
        return self.x[self.layout.blocks.get(block, _ABSENT)]

    def __setitem__(self, block: str, coordinates: Array) -> None:
        self.x[self.layout[block]] = coordinates

    def values(self, block: str) -> dict[str, float]:
        """Return a block's parameters by name."""
        values = {}
        for i, name, domain in self.layout.members.get(block, ()):
            values[name] = domain._value(self.x.item(i))
        return values

    def assign(self, block: str, values: Mapping[str, float]) -> None:
        """Move a block to the allowed parameters that are nearest to these."""
        for i in self.layout.indices(block):
            self.x[i] = self.layout.domains[i]._coordinate(values[self.layout.names[i]])

    def named(self, block: str, values: Array) -> dict[str, float]:
        """Give a block's names to some values."""
        return dict(zip(self.layout.names[self.layout[block]], values.tolist(), strict=True))

    def ordered(self, block: str, values: Values) -> Array:
        """Undo `named`."""
        return np.array([values[block][name] for name in self.layout.names[self.layout[block]]])


class Component:
    """A part of a model. It declares its parameters, and says what their coordinates mean."""

    def parameters(self) -> list[Parameter]:
        """Return the free parameters."""
        return []

    def values(self, at: Coordinates) -> Values:
        """Return the parameters in their natural units."""
        return {block: at.values(block) for block, *_ in self.parameters()}

    def assign(self, at: Coordinates, values: Values) -> None:
        """Undo `values`."""
        for block in {block for block, *_ in self.parameters()}:
            at.assign(block, values[block])
