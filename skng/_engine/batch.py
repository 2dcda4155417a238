"""The series that share a time grid, as arrays. One series is a batch of one."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.parallel import Runner
from skng._engine.rows import RowError, Rows
from skng._numerics.types import Array

#: The labels that the series of a group have in common. It is () for the whole panel.
Group = tuple[Hashable, ...]


class Estimate(NamedTuple):
    """One series' fitted model, and the terms that it makes of the covariates."""

    fitted: Fitted
    covariates: Covariates


class Series(NamedTuple):
    """One series of a batch."""

    #: Its history up to its cutoff, with the columns of X as they were given.
    rows: Rows
    group: Group = ()
    #: Whether it is to be fitted. If not, it is there for the others to learn from.
    is_wanted: bool = True
    #: Its last fit, which the next may keep the structure of.
    earlier: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """The series, their covariates, and the workers that may share them out."""

    series: tuple[Series, ...]
    covariates: Covariates = field(default_factory=Covariates)
    run: Runner = field(default_factory=Runner)

    def __len__(self) -> int:
        return len(self.series)

    @property
    def rows(self) -> list[Rows]:
        """Each series' rows."""
        return [series.rows for series in self.series]

    def with_rows(self, every: Sequence[Rows]) -> "Batch":
        """Return the same series with other rows, leaving out any that has no value."""
        pairs = zip(self.series, every, strict=True)
        kept = (one._replace(rows=rows) for one, rows in pairs if not np.isnan(rows.y).all())
        return replace(self, series=tuple(kept))

    def cutoffs(self) -> Array:
        """Return the instant of each series' last row."""
        keys = [(id(rows.calendar), rows.stop) for rows in self.rows]
        distinct = dict(zip(keys, self.rows, strict=True))
        instants = {key: rows.instants(-1)[0] for key, rows in distinct.items()}
        return np.array([instants[key] for key in keys])

    def until(self, instant: float) -> "Batch":
        """Return what was known at an instant."""
        pairs = zip(self.rows, self.cutoffs(), strict=True)
        return self.with_rows(
            [rows if end <= instant else rows.until(instant) for rows, end in pairs]
        )

    def sample(self, most: int) -> "Batch":
        """Return up to so many series to learn from, evenly spread, with side columns set apart."""
        picked = []
        for i in np.linspace(0, len(self) - 1, min(len(self), most)).round().astype(int):
            with suppress(RowError):  # its own fit will report that, with its name
                picked.append(Series(self.covariates.set_apart(self.series[i].rows)))
        return replace(self, series=tuple(picked))
