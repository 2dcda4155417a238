"""How the members' likelihoods become their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skng._numerics.types import Array, Numeric

#: A forecast mixes this many draws of each kind of member.
DRAWS = 64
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
        own = [self._weigh([self._blend(kind, span)], count)[0] for kind in evidence]
        if len(own) == 1:
            return own
        joint = self._weigh([kind[..., 0, :] for kind in evidence], count)
        return [w * j.sum(axis=-1, keepdims=True) for w, j in zip(own, joint, strict=True)]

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
    points = (np.arange(DRAWS) + 0.4999) / DRAWS
    drawn = [np.searchsorted(row, points * row[-1]) for row in reached]
    return np.reshape(drawn, (*weights.shape[:-1], DRAWS))
