"""What a fitted model says about itself."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from skng._numerics.types import Array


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
    #: Whether the data allowed no real choice of model, so that a refit must start afresh.
    provisional: bool = False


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
        aic, left = 2 * count - 2 * self.loglik, nobs - count - 1
        return {
            "aic": aic,
            "aicc": math.inf if left <= 0 else aic + 2 * count * (count + 1) / left,
            "bic": count * math.log(max(nobs, 1)) - 2 * self.loglik,
        }
