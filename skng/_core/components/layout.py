"""Named blocks of parameters, packed into the one vector that the optimiser moves."""

from dataclasses import dataclass, field

import numpy as np

from skng._core.kinds import saved_as
from skng._numerics.domain import Domain
from skng._numerics.types import Array

_ABSENT = slice(0, 0)


@saved_as("layout")
@dataclass(eq=False)
class Layout:
    """The free parameters, in order. An absent part of the model has an empty block."""

    blocks: dict[str, slice] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    domains: list[Domain] = field(default_factory=list)
    #: The precision of each coordinate's normal prior around 0. Only harmonics have one.
    precisions: list[float] = field(default_factory=list)

    def add(self, block: str, name: str, domain: Domain, precision: float = 0.0) -> None:
        """Append a parameter to the last block, or open a new block."""
        start = self.blocks[block].start if block in self.blocks else len(self.names)
        self.blocks[block] = slice(start, len(self.names) + 1)
        self.names.append(name)
        self.domains.append(domain)
        self.precisions.append(precision)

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

    def values(self, block: str, x: Array) -> dict[str, float]:
        """Return a block's parameters by name."""
        return {self.names[i]: self.domains[i].value(x.item(i)) for i in self.indices(block)}

    def assign(self, block: str, values: dict[str, float], x: Array) -> None:
        """Write the coordinates of a block's parameters into `x`."""
        for i in self.indices(block):
            x[i] = self.domains[i].coordinate(values[self.names[i]])

    def limits(self) -> tuple[Array, Array]:
        """Return the least and the greatest coordinates."""
        low, high = np.array([domain.limits() for domain in self.domains]).reshape(-1, 2).T
        return low.copy(), high.copy()
