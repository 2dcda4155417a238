"""What the average needs of a kind of member, and how it weighs them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.mapped import Bounds
from skng._engine.noise import Noise
from skng._models.structural import SETTINGS
from skng._numerics import Array, Numeric


class RunningRange(NamedTuple):
    """Running summaries of the values so far: numbers, or arrays with one for each row."""

    seen: Numeric = 0
    least: Numeric = np.nan
    greatest: Numeric = np.nan
    rises: Numeric = 0
    falls: Numeric = 0
    #: How many values weren't counts.
    fractions: Numeric = 0
    second_least: Numeric = np.nan
    second_greatest: Numeric = np.nan
    #: The sums of the rises' squares, and of the same for their logs, and the log's whole rise.
    squares: Numeric = 0
    log_squares: Numeric = 0
    log_rise: Numeric = 0
    total: Numeric = 0

    def through(self, y: Array, sides: Numeric = 0) -> "RunningRange":
        """Return the record before each of these values, and after the last."""
        greatest = np.fmax.accumulate(np.append(self.greatest, y))
        # A censored value may hide a fall.
        fell = (y < greatest[:-1]) | ((sides != 0) & (y == y))
        tallies = np.zeros((4, len(y) + 1))
        tallies[:, 0] = self.seen, self.rises, self.falls, self.fractions
        tallies[:, 1:] = y == y, y > greatest[:-1], fell, (y < 0) | (y > np.floor(y))
        count, rises, falls, fractions = tallies.cumsum(axis=1)
        least = np.fmin.accumulate(np.append(self.least, y))
        second_least = np.fmin.accumulate(np.append(self.second_least, np.maximum(y, least[:-1])))
        second = np.fmax.accumulate(np.append(self.second_greatest, np.minimum(y, greatest[:-1])))
        with np.errstate(all="ignore"):
            steps = np.nan_to_num([np.diff(greatest), np.diff(np.log(greatest))], posinf=0)
        sums = np.c_[
            [self.squares, self.log_squares, self.log_rise, self.total],
            np.vstack([steps**2, steps[1], np.nan_to_num(y)]),
        ]
        return RunningRange(
            count,
            least,
            greatest,
            rises,
            falls,
            fractions,
            second_least,
            second,
            *sums.cumsum(axis=1),
        )

    def at(self, rows: Numeric) -> "RunningRange":
        """Pick from the records of many rows."""
        return RunningRange(*(field[rows] for field in self))

    def repeated(self, n: int) -> "RunningRange":
        """Return one record for each of `n` rows."""
        return RunningRange(*(np.full(n, field) for field in self))

    def is_total(self, support: str) -> Numeric:
        """Say whether the values are a running total."""
        enough = SETTINGS.rises_of_a_count if support == "count" else SETTINGS.rises_of_a_total
        may_be = (self.falls == 0) & (self.rises >= enough)
        if not np.any(may_be):
            return may_be
        # Steady growth, by amounts or by shares, needs no rule to explain why it hasn't fallen.
        n = np.maximum(self.seen - 1, 1)
        means = np.array([self.greatest - self.least, self.log_rise]) / n
        variances = np.array([self.squares, self.log_squares]) / n - means**2
        chances = special.ndtr(-means / np.sqrt(np.maximum(variances, 1e-300)))
        return may_be & (n * chances.min(axis=0) > SETTINGS.missing_falls)

    def bounds(self, support: str, is_count: bool, closed: Array) -> Bounds:
        """Return the bounds of the rows that follow these records. A total can't fall."""
        lower, upper, below, above = Bounds.of(support, self.least, self.greatest)
        total = self.is_total(support)
        rise = (self.greatest - self.least) / np.maximum(self.seen, 1)
        lower = np.where(total, self.greatest, lower)
        below = np.where(total, 0.0 if is_count else rise / 10, below)
        return Bounds(*np.where(closed, 0.0, [lower, upper, below, above]))


# ---- What the average needs of a kind of member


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
        self, members: Array, moments: Array, record: RunningRange, is_count: bool
    ) -> Distribution:
        """Return the even mixture of members, laid out (row, member), that have these moments."""

    @abstractmethod
    def paths(
        self,
        state: Any,
        members: Array,
        columns: Array,
        record: RunningRange,
        noise: Noise,
    ) -> Array:
        """Draw paths from the even mixture of members, as (path, row)."""

    @abstractmethod
    def effects(self, state: Any, members: Array, level: float) -> tuple[Array, Array]:
        """Return the mean and variance of each column's effect on y near `level`, by member."""


# ---- How the members' likelihoods become their weights

_MEMBERS_PER_RIVAL = 64


class Weighting(NamedTuple):
    """No member is the truth, so the likelihood is tempered, forgets, and looks further ahead."""

    #: The likelihood's power. Beyond `plenty` rows, powers go as rows ** -cooling.
    power: float = 0.55
    plenty: float = 100.0
    cooling: float = 0.4
    #: The share of the evidence that is left after a row.
    memory: float = 0.998
    #: The last cycle or two count again, to this power.
    recent_power: float = 0.15
    #: One-step errors say little of how a model does further out. For each row of the span, this
    #: share of the evidence comes from the forecasts made at its start.
    ahead: float = 0.028
    #: The set is too sparse for its best member to be the best model. So the weights are flattened
    #: until this many members, and more of a large set, are within `lead` of the best, on logs.
    rivals: int = 10
    lead: float = 3.0
    #: The prior odds of the count members. A few counts can't pay for a trend on logs.
    count_odds: float = 30.0

    def memories(self, periods: tuple[float, ...]) -> Array:
        """Return the shares of the lasting and the recent evidence that are left after a row."""
        cycle = min(min(periods, default=1), 24)
        return np.array([[self.memory], [1 - 1 / (6 + 2 * cycle)]])

    def weights(self, evidence: Sequence[Array], count: Numeric, span: int) -> list[Array]:
        """Return the weights of each kind's members, after `count` values.

        A kind's evidence is laid out (lasting or recent, ..., one step or further ahead, member).
        The kinds are compared one step ahead, where each has a likelihood.
        """
        by_kind = [self._weigh([self._blend(kind, span)], count)[0] for kind in evidence]
        if len(by_kind) == 1:
            return by_kind
        joint = self._weigh([kind[..., 0, :] for kind in evidence], count)
        return [w * j.sum(axis=-1, keepdims=True) for w, j in zip(by_kind, joint, strict=True)]

    def _blend(self, evidence: Array, span: int) -> Array:
        share = self.ahead * span
        return (1 - share) * evidence[..., 0, :] + share * evidence[..., 1, :]

    def _weigh(self, evidence: list[Array], count: Numeric) -> list[Array]:
        rows = np.clip(count, self.plenty, 1 / max(1 - self.memory, 1e-9))
        parts = [self.power * old + self.recent_power * new for old, new in evidence]
        logs = (
            np.concatenate(parts, -1) * np.asarray((self.plenty / rows) ** self.cooling)[..., None]
        )
        logs -= logs.max(axis=-1, keepdims=True)
        rank = min(self.rivals + logs.shape[-1] // _MEMBERS_PER_RIVAL, logs.shape[-1])
        lead = -np.partition(logs, -rank, axis=-1)[..., -rank, None]
        sizes = [kind.shape[-1] for kind in evidence]
        prior = np.repeat(np.divide((1.0, self.count_odds)[: len(sizes)], sizes), sizes)
        weights = prior * np.exp(logs / np.maximum(lead / self.lead, 1))
        return np.split(weights / weights.sum(axis=-1, keepdims=True), np.cumsum(sizes)[:-1], -1)


def resample(weights: Array) -> Array:
    """Return the members at evenly spaced points of the cumulative weights, on the last axis."""
    reached = weights.cumsum(axis=-1).reshape(-1, weights.shape[-1])
    # The points are off centre, so that none falls on the edge between members of equal weight.
    points = (np.arange(SETTINGS.member_draws) + 0.4999) / SETTINGS.member_draws
    drawn = [np.searchsorted(row, points * row[-1]) for row in reached]
    return np.reshape(drawn, (*weights.shape[:-1], SETTINGS.member_draws))
