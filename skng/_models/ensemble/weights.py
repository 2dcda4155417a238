"""The members' weights, from their scores on rows that they hadn't seen.

The CRPS of a mixture is a quadratic form in its weights. So one small matrix for each step holds
the score of every possible mixture, and new rows only add to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import special

from skng._numerics import Array
from skng._numerics.special import sobol

#: Each member's forecast is stood for by these quantiles, with equal weights.
LEVELS = (np.arange(10) + 0.5) / 10
#: The prior on the weights is a Dirichlet around the default, worth this many members. That is
#: about flat for four: it favours neither a single member nor the even mixture.
_CONCENTRATION = 4.0
_PRIOR_DRAWS = 256
#: A score counts as a Laplace log-likelihood does, times this. The middle of a forecast hardly
#: depends on it, but the CRPS understates what a member that is too wide does to the tails.
_TEMPER = 3.0
#: A step's evidence reaches the steps that are about this many times as long or as short.
_STEP_RATIO = np.e
#: Old scores fade once the ledger holds this many origins, so that the weights keep moving.
_MEMORY = 120.0
#: Patterns change, so the last of some origins counts this many times as much as the first.
_LATEST = 3.0
#: A member with less weight isn't worth its time, and would decide the mixture's far tails.
NEGLIGIBLE = 0.03


@dataclass(frozen=True, eq=False)
class StackingScores:
    """The scores so far."""

    #: The offsets from an origin that are scored.
    steps: Array
    #: The weights when there is no evidence.
    default: Array
    #: Laid out (step, member, member). The mixture w has scored ``w @ scores[step] @ w``.
    scores: Array
    #: By step, how many independent forecasts the scores are worth.
    counts: Array
    #: How many values have been judged, and how many of them fell inside each member's interval.
    judged: float
    covered: Array
    #: The same scores on a whole panel, over each series' usual one, and what they count for.
    panel_scores: Array | None = None
    panel_counts: Array | None = None
    #: How many members the prior on the weights is worth. With 2 it is flat for two.
    concentration: float = 2.0

    @classmethod
    def blank(cls, steps: Array, default: Array) -> Self:
        """Return the ledger before any score."""
        scores, counts = np.zeros((len(steps), len(default), len(default))), np.zeros(len(steps))
        return cls(
            steps,
            default / default.sum(),
            scores,
            counts,
            0.0,
            np.zeros(len(default)),
            concentration=_CONCENTRATION,
        )

    def after(self, quantiles: Array, truth: Array, spacing: float) -> Self:
        """Score forecasts laid out (member, level, origin, step), from origins `spacing` apart.

        They may stop short of the ledger's last steps.
        """
        seen, n_steps = ~np.isnan(truth), truth.shape[1]
        errors = np.where(seen, quantiles - truth, 0.0)
        # A few rows of a flood or an epidemic would otherwise settle the weights by their luck.
        widths = np.median(quantiles[:, -1] - quantiles[:, 0], axis=0) * seen
        worth = seen / (widths + widths.mean() + 1e-100)
        worth *= np.linspace(1, _LATEST, len(truth))[:, None]
        errors *= worth / (worth.sum() / max(seen.sum(), 1) or 1.0)
        misses = np.abs(errors).mean(axis=1).sum(axis=1).T
        gaps = [
            np.abs(own[:, None] - errors[:, None]).mean(axis=(1, 2)).sum(axis=1) for own in errors
        ]
        scores, counts = np.zeros(self.scores.shape), np.zeros(len(self.steps))
        scores[:n_steps] = (
            misses[:, :, None] + misses[:, None] - np.transpose(gaps, (2, 0, 1))
        ) / 2
        # Forecasts that overlap share much of their errors.
        overlap = np.maximum((self.steps[:n_steps] + 1) / spacing, 1) ** 0.5
        counts[:n_steps] = seen.sum(axis=0) / overlap
        kept = np.exp(-seen.any(axis=1).sum() / _MEMORY)
        inside = seen & (errors[:, 0] <= 0) & (errors[:, -1] >= 0)
        return replace(
            self,
            scores=kept * self.scores + scores,
            counts=kept * self.counts + counts,
            judged=kept * self.judged + float(seen.sum()),
            covered=kept * self.covered + inside.sum(axis=(1, 2)),
        )

    def only(self, members: Sequence[int]) -> Self:
        """Return the ledger of some of the members, in this order."""
        own = list(members)
        default, scores = self.default[own], self.scores[:, own][:, :, own]
        panel = None if self.panel_scores is None else self.panel_scores[:, own][:, :, own]
        return replace(
            self,
            default=default / default.sum(),
            scores=scores,
            covered=self.covered[own],
            panel_scores=panel,
        )

    def losses(self) -> Array:
        """Return each member's score over the default mixture's, averaged over the steps."""
        return np.diagonal(self._evidence[0], axis1=1, axis2=2).mean(axis=0)

    def weights(self, steps: Array) -> Array:
        """Return the posterior mean weights at any offsets, as (member, step)."""
        places, known = np.log(steps + 1), np.log(self.steps + 1)
        weights = np.array([np.interp(places, known, own) for own in self._posterior])
        weights = np.maximum(weights - NEGLIGIBLE, 0) + (weights == weights.max(axis=0)) * 1e-12
        return weights / weights.sum(axis=0)

    @cached_property
    def relative(self) -> Array:
        """The series' own scores over the default mixture's."""
        usual = (self.scores @ self.default @ self.default)[:, None, None]
        return np.where(usual > 0, self.scores / np.where(usual > 0, usual, 1.0), 1.0)

    @cached_property
    def _evidence(self) -> tuple[Array, Array]:
        """The relative scores of the series and of its panel together, and what they count for."""
        if self.panel_scores is None or self.panel_counts is None:
            return self.relative, self.counts
        counts = self.counts + self.panel_counts
        own = (self.counts / np.maximum(counts, 1e-9))[:, None, None]
        return own * self.relative + (1 - own) * self.panel_scores, counts

    @cached_property
    def _posterior(self) -> Array:
        if len(self.default) == 1:
            return np.ones((1, len(self.steps)))
        relative, counts = self._evidence
        draws, logs = (
            _prior_draws(tuple((self.concentration * self.default).tolist())),
            np.log(self.steps + 1),
        )
        losses = np.einsum("ki,sij,kj->ks", draws, relative, draws) * counts
        nearness = special.softmax(
            -(((logs[:, None] - logs) / np.log(_STEP_RATIO)) ** 2) / 2, axis=0
        )
        return draws.T @ special.softmax(-_TEMPER * losses @ nearness, axis=0)


@lru_cache(maxsize=32)
def _prior_draws(sizes: tuple[float, ...]) -> Array:
    """Return even draws of the weights from their prior, and each member alone."""
    u = sobol(_PRIOR_DRAWS, len(sizes), np.random.default_rng(0))
    draws = special.gammaincinv(np.array(sizes), u) + 1e-300
    return np.vstack([draws / draws.sum(axis=1, keepdims=True), np.eye(len(sizes))])
