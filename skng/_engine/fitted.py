"""The one interface of anything that has been fitted to a series, and what it reports."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Stacked
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._numerics import Array


class Caveat(NamedTuple):
    """A reason to warn the user."""

    #: A few words for programs. A panel warns once for each kind.
    kind: str
    #: The cause and the remedy, in full sentences.
    text: str


@dataclass(frozen=True)
class Description:
    """The facts about a fit that cost nothing to look up."""

    #: The model in a few words.
    name: str
    support: str
    nobs: int
    #: The least and the greatest training value.
    extremes: tuple[float, float]
    warnings: tuple[Caveat, ...] = ()
    #: Whether the series was constant or fitted perfectly, so that the forecast has no spread.
    degenerate: bool = False
    #: Whether a refit must start afresh. If not, `Fitted.refit` keeps the model's structure.
    provisional: bool = True


@dataclass(frozen=True)
class Entry:
    """How one candidate fared in a selection."""

    name: str
    #: Its place in the list of candidates.
    number: int
    #: Its loss over the best candidate's.
    loss: float
    n_params: int
    used: bool
    error: str = ""


@dataclass(frozen=True, eq=False)
class Report:
    """The contents of `summary` and `get_fitted_params`. A model fills in what it has."""

    #: Estimates and their standard errors, by label.
    params: dict[str, float] = field(default_factory=dict)
    stderr: dict[str, float] = field(default_factory=dict)
    #: In the order of `params`. None where there are no standard errors.
    covariance: Array | None = None
    loglik: float = math.nan
    #: "exact", "conditional", "approximate", or another word for the kind of `loglik`.
    likelihood: str = ""
    #: How many parameters AIC and BIC count, or None if they don't apply.
    n_params: int | None = None
    converged: bool = True
    #: Further entries of `get_fitted_params`.
    results: dict[str, Any] = field(default_factory=dict)
    #: Plain sentences with which the summary opens.
    opening: tuple[str, ...] = ()
    #: The candidates of a selection, best first.
    entries: tuple[Entry, ...] = ()
    #: Further lines of the summary's header.
    facts: tuple[str, ...] = ()
    #: Why some standard errors are NaN, and the like.
    remarks: tuple[str, ...] = ()
    #: Sentences with which the summary closes, by heading.
    sections: dict[str, list[str]] = field(default_factory=dict)

    def criteria(self, nobs: int) -> dict[str, float]:
        """Return AIC, AICc and BIC. With too few values for the parameters, AICc is infinite."""
        count = math.nan if self.n_params is None else self.n_params
        aic = 2 * count - 2 * self.loglik
        left = nobs - count - 1
        return {
            "aic": aic,
            "aicc": math.inf if left <= 0 else aic + 2 * count * (count + 1) / left,
            "bic": count * math.log(max(nobs, 1)) - 2 * self.loglik,
        }


# ---- The one interface of anything that has been fitted to a series


class Fitted(ABC):
    """One series' fitted model. No method changes what the object forecasts.

    A new kind needs only the abstract methods. `future` is always the rows that directly follow the
    state, with `y` all NaN. A whole history starts at the series' first row.
    """

    #: A subclass of `Fits`, if many series of this kind are quicker together than in a loop.
    batch_class: ClassVar[type | None] = None

    # ---- what it is

    @property
    @abstractmethod
    def description(self) -> Description:
        """The model's name, support and warnings."""

    def report(self) -> Report:
        """Return the estimates, and whatever else a summary should say."""
        return Report()

    @property
    def parts(self) -> tuple["Fitted", ...]:
        """The fitted models that this one is built on, the most important first."""
        return ()

    @property
    def n_estimates(self) -> int:
        """How many parameters were optimised."""
        return 0

    @property
    def flaw(self) -> str | None:
        """Why the model shouldn't be combined with others, if there is a reason."""
        return None

    def arguments(self) -> tuple[str, dict[str, Any]]:
        """Name the forecaster that asks for this model, if it has one, with its arguments."""
        return "", {"support": self.description.support}

    @property
    def seasons(self) -> tuple[float, ...]:
        """The lengths of the cycles that its forecasts follow, shortest first."""
        return tuple(np.ravel(self.arguments()[1].get("sp") or ()).tolist())

    # ---- new data

    @abstractmethod
    def advance(self, rows: Rows) -> Self:
        """Move the state over the rows that follow it. No optimiser runs."""

    @abstractmethod
    def rewound(self) -> Self:
        """Put the state back before the first row."""

    def refit(self, rows: Rows) -> "Fitted":
        """Estimate the same model again, on a whole history. A provisional one is never asked."""
        raise NotImplementedError

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        """Return the position of the first new value that the model rules out, and what is done."""
        is_outside = rows.outside(self.description.support)
        if not is_outside.any():
            return None
        remedy = "It is taken as the nearest value that the support allows."
        return rows.start + int(is_outside.argmax()), remedy

    # ---- forecasts

    @abstractmethod
    def predict(self, future: Rows, steps: Array) -> Distribution:
        """Return the distribution of the rows of `future` at the rising offsets `steps`."""

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        """Forecast from many origins, with the result laid out by origin and then by step.

        `rows` follow the state, and reach the last step from the last origin. Each of the rising
        `origins` is the number of them that are known. A model overrides this only to be faster.
        """
        fitted, n_known = self, 0
        blank = rows.blank()
        forecasts = []
        for origin in origins.tolist():
            if origin > n_known:
                fitted = fitted.advance(rows[n_known:origin])
                n_known = origin
            forecasts.append(fitted.predict(blank[origin : origin + int(steps[-1]) + 1], steps))
        return Stacked.of(forecasts)

    def is_closed(self, future: Rows) -> Array:
        """Say which rows the model knows to be zero, as a shop's Sundays are."""
        return np.zeros(len(future), bool)

    @abstractmethod
    def paths(self, future: Rows, noise: Noise) -> Array:
        """Draw the future jointly, as (path, row)."""

    # ---- looking back

    def one_step(self, rows: Rows) -> Distribution:
        """Return the distribution of each row of a whole history, given the rows before it."""
        return self.rewound().rolling(rows, np.arange(len(rows)), np.zeros(1, int))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        """Return the distribution of some rows of a whole history, each given all the others.

        A model that can only look back returns None.
        """
        return None

    def scored(self, rows: Rows) -> Array:
        """Say which rows of a whole history have a one-step forecast that can be judged."""
        seen = ~np.isnan(rows.usable())
        seen[seen.argmax()] = False
        return seen

    def in_likelihood(self, rows: Rows) -> Array:
        """Say which rows of a whole history the reported likelihood covers."""
        return self.scored(rows)

    def set_aside(self, rows: Rows) -> Array:
        """Say which rows of a whole history the model ignores, because their values are wild."""
        return np.zeros(len(rows), bool)

    # ---- synthetic records

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        """Draw records from the stationary state. A model that has none goes on from the data."""
        return self.paths(rows, noise)

    @property
    def realism(self) -> int:
        """How closely `simulate` keeps to the data's own distribution: 0 if it isn't stationary."""
        return 0

    @property
    def is_stepwise(self) -> bool:
        """Whether records are drawn a row at a time, which is slow."""
        return False

    def burn_in(self) -> int:
        """Return how many rows are drawn and thrown away before a record."""
        return 0

    # ---- how far the mean can be trusted

    def tail_index(self) -> float:
        """Return the order from which the forecasts' moments are infinite."""
        return math.inf

    @property
    def can_run_wild(self) -> bool:
        """Whether the rarest values may decide the mean."""
        return False


Kind = TypeVar("Kind", bound=Fitted)


def find(fitted: Fitted, kind: type[Kind]) -> Kind | None:
    """Return the model itself if it is of this kind, or else the first such among its parts."""
    if isinstance(fitted, kind):
        return fitted
    return next(filter(None, (find(part, kind) for part in fitted.parts)), None)


#: Fits a model to a whole history.
Recipe = Callable[[Rows], Fitted]
