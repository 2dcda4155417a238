"""What a model is before it has seen any data: a small frozen value that can be fitted."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from skng._engine.batch import Batch, Estimate, Group
from skng._engine.fitted import Fitted
from skng._engine.rows import Rows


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


class Lesson(NamedTuple):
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
    lessons: tuple[Lesson, ...] = ()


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
