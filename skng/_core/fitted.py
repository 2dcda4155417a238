"""What the forecasters need of anything that has been fitted to a series."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np

from skng._core.prediction.distributions import Distribution
from skng._core.rows import Rows
from skng._numerics.types import Array

if TYPE_CHECKING:
    from skng._core.prediction.point_fit import Fit


class Fitted(ABC):
    """Frozen parameters and a state of fixed size. No method changes the object.

    `future` is always the rows that directly follow the state, with `y` all NaN.
    """

    @property
    @abstractmethod
    def best(self) -> "Fit":
        """The single model that reports and diagnostics describe."""

    @abstractmethod
    def advance(self, rows: Rows) -> Self:
        """Move the state over the rows that follow it."""

    @abstractmethod
    def rewound(self) -> Self:
        """Put the state back before the first row."""

    @abstractmethod
    def refit(self, rows: Rows) -> "Fitted":
        """Re-estimate the same model on a whole history."""

    @abstractmethod
    def predict(self, future: Rows, steps: Array) -> Distribution:
        """Return the distribution of the rows of `future` at the rising offsets `steps`."""

    @abstractmethod
    def one_step(self, rows: Rows) -> Distribution:
        """Return the distribution of each row of a whole history, given the rows before it."""

    @abstractmethod
    def paths(self, future: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Draw the future jointly, as (path, row)."""

    def simulate(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Draw records on any rows from the stationary state, as (path, row)."""
        return self.best.simulate(rows, n_paths, rng)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        """Return the position of the first new value that the model rules out, and what is done."""
        return self.best.surprise(rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the fit is doubtful."""
        return self.best.doubts


#: Fits a model to a whole history.
Recipe = Callable[[Rows], Fitted]
