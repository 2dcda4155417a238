"""A stretch of one series on its regular time grid, and errors that point into it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skng._core.kinds import saved_as
from skng._numerics.types import Array
from skng.exceptions import DataError


@saved_as("rows")
@dataclass(frozen=True, eq=False, slots=True)
class Rows:
    """Consecutive rows. A gap is a NaN in `y`, never an absent row."""

    y: Array
    #: The grid position of the first row.
    start: int
    #: Each row's place in the seasonal cycles: its position, moved by any clock change.
    clock: Array
    #: The covariates and their lags, laid out (column, row).
    X: Array

    @classmethod
    def of(cls, y: Array, start: int = 0) -> "Rows":
        """Return rows with a steady clock and no covariates."""
        y = np.array(y, float)
        return cls(y, start, np.arange(start, start + len(y), dtype=float), np.empty((0, len(y))))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        """Put stretches that follow each other end to end."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.y for part in parts]),
            parts[0].start,
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.X for part in parts], axis=1),
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Rows":
        start = self.start + part.indices(len(self))[0]
        return Rows(self.y[part], start, self.clock[part], self.X[:, part])

    @property
    def stop(self) -> int:
        """The grid position after the last row."""
        return self.start + len(self)

    def usable(self) -> Array:
        """Return y, with a gap wherever a covariate is missing."""
        return np.where(np.isnan(self.X).any(axis=0), np.nan, self.y) if len(self.X) else self.y


class RowError(DataError):
    """A fault at one grid position. The layer that knows the dates fills in ``{at}``."""

    def __init__(self, template: str, position: int) -> None:
        super().__init__(template, position)
        self.template, self.position = template, position

    def __str__(self) -> str:
        return self.template.replace("{at}", f"position {self.position}")


class TooShortError(DataError):
    """A series has too few values for the model."""
