"""What the average needs of a kind of member."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from skng._distributions.base import Distribution
from skng._engine.noise import Noise
from skng._models.structural.record import Record
from skng._numerics.types import Array


class Stretch(NamedTuple):
    """Some rows, as the members take them."""

    y: Array
    #: 1 where the truth is at least y, -1 where it is at most y, else 0.
    sides: Array
    #: The design, laid out (row, column).
    columns: Array
    #: Each row is also forecast from an origin this many rows back. One comes every `span` rows.
    steps: Array
    span: int
    #: Whether the moments of the one-step forecasts are wanted.
    keeps_moments: bool


class Filtered(NamedTuple):
    """What the members made of some rows."""

    state: Any
    #: The two moments of each one-step forecast, laid out (group, moment, row, member of group).
    moments: Array
    #: The log likelihoods, laid out (row, one step or further ahead, member).
    logs: Array


class Members(ABC):
    """Many models of one kind, which are filtered together. They hold no state themselves."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def initial(self) -> Any:
        """Return the state before the first row."""

    @abstractmethod
    def advance(self, state: Any, stretch: Stretch) -> Filtered:
        """Filter some rows."""

    @abstractmethod
    def forecast(self, state: Any, members: Array, columns: Array, steps: Array) -> Array:
        """Return some members' moments, as (moment, step, member), at steps with these columns."""

    @abstractmethod
    def distribution(
        self, members: Array, moments: Array, record: Record, is_count: bool
    ) -> Distribution:
        """Return the even mixture of members, laid out (row, member), that have these moments."""

    @abstractmethod
    def paths(
        self,
        state: Any,
        members: Array,
        columns: Array,
        record: Record,
        noise: Noise,
    ) -> Array:
        """Draw paths from the even mixture of members, as (path, row)."""

    @abstractmethod
    def effects(self, state: Any, members: Array, level: float) -> tuple[Array, Array]:
        """Return the mean and variance of each column's effect on y near `level`, by member."""
