"""The series that share a time grid, as arrays. One series is a batch of one."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.parallel import Runner
from skng._engine.rows import RowError, Rows
from skng._numerics import Array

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


# ---- What a model is before it has seen any data: a small frozen value that can be fitted


class Prior:
    """What a model has learnt from a panel, and takes to each series. It never changes."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def lasting(self) -> Self:
        """Return it without what only the fits of that panel's own series needed."""
        return self

    def without_seasons(self) -> Self:
        """Return the prior for series whose seasons have been taken out."""
        raise ValueError(
            "What was pretrained holds the panel's seasons, so it can't go behind a "
            "deseasonalizer. Drop that, and pass the forecaster's own sp."
        )


class GroupPrior(NamedTuple):
    """A prior, and the series that may use it."""

    prior: Any
    group: Group
    n_series: int
    #: The `Calendar.spacing` of the series behind it, or None if that isn't known.
    spacing: float | None
    #: The last instant that went into it. No series with an earlier cutoff may use it.
    until: float
    #: The columns of X that were its series' attributes, and those whose effects they showed.
    static: tuple[Hashable, ...] = ()
    pooled: tuple[Hashable, ...] = ()


class FittedBatch(NamedTuple):
    """An estimate or an error for each series that was wanted, and what the batch taught."""

    estimates: list[Estimate | ValueError]
    lessons: tuple[GroupPrior, ...] = ()


class Model(ABC):
    """A model of a batch."""

    #: Whether a fit depends on other series, so that the batch should hold them all.
    learns: bool = False

    @abstractmethod
    def fit(self, batch: Batch) -> FittedBatch:
        """Fit the series that are wanted."""


class Learner:
    """Anything that may learn from a panel."""

    def learn(self, batch: Batch) -> Any:
        """Return a `Prior` from series like those to be fitted, or None if it takes none."""
        return None

    def given(self, prior: Any) -> Self:
        """Return the model that starts from what `learn` returned."""
        return self

    def for_trial(self) -> Self:
        """Return a quicker form, if there is one that is close enough to judge it by."""
        return self


class SeriesModel(Learner, ABC):
    """A model of one series. `PerSeries` and `Pooled` make a `Model` of it."""

    @abstractmethod
    def fit(self, rows: Rows) -> Fitted:
        """Fit a whole history."""

    def refit(self, earlier: Fitted, rows: Rows) -> Fitted:
        """Fit a history that has grown since an `earlier` fit with the same covariates."""
        return self.fit(rows) if earlier.description.provisional else earlier.refit(rows)

    @property
    @abstractmethod
    def infers_support(self) -> bool:
        """Whether the values that y can take are a guess, which a later row may overturn."""


@dataclass(frozen=True)
class Candidate:
    """A model that offers to join an ensemble."""

    name: str
    model: SeriesModel
    #: Its weight when there is no evidence, relative to the others'.
    default: float = 1.0
    #: A quicker model, if there is one that is close enough to judge it by.
    trial: SeriesModel | None = None
    #: Whether it suits any series and follows any change. It then stays, whatever its weight.
    is_fallback: bool = False
    #: Whether the user chose it, and so can act on its errors.
    is_named: bool = False


class Member(Learner, ABC):
    """A kind of model that says for itself when it is worth trying in an ensemble."""

    #: The name of its forecaster, under which its prior is kept.
    kind: str

    @abstractmethod
    def candidates(self, rows: Rows) -> list[Candidate]:
        """Return the forms of it that these rows can pay for: none, if it doesn't apply."""
