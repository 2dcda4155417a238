"""The members' weights, from their forecasts of rows that they hadn't seen. It knows no model.

The CRPS of a mixture is a quadratic form in its weights. So one small matrix for each step holds
the score of every possible mixture, and new rows only add to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skng._engine.rows import Rows
from skng._models.ensemble import SETTINGS
from skng._numerics import Array
from skng._numerics.special import sobol

#: Each member's forecast is stood for by these quantiles, with equal weights.
STACKING_LEVELS = (np.arange(10) + 0.5) / 10


class OutOfSample(NamedTuple):
    """Some members' forecasts, and what then happened."""

    #: Laid out (member, level, origin, step).
    quantiles: Array
    #: Laid out (origin, step), with NaN for a gap.
    truth: Array
    #: The rows from one origin to the next.
    spacing: float

    @classmethod
    def of(cls, quantiles: Array, rows: Rows, origins: Array, steps: Array) -> Self:
        """Set forecasts beside their rows. A censored row judges them only up to its limit."""
        targets = origins[:, None] + steps
        truth = rows.usable()[targets]
        is_past_the_limit = rows.sides()[targets] * (quantiles - truth) > 0
        spacing = max(origins[-1] / max(len(origins) - 1, 1), 1)
        return cls(np.where(is_past_the_limit, truth, quantiles), truth, spacing)


@dataclass(frozen=True, eq=False)
class StackingScores:
    """The scores so far, and the weights that follow from them."""

    #: The offsets from an origin that are scored.
    steps: Array
    #: The weights when there is no evidence.
    default: Array
    #: Laid out (step, member, member). The mixture w has scored ``w @ scores[step] @ w``.
    scores: Array
    #: By step, how many independent forecasts the scores are worth.
    counts: Array
    #: How many values have been scored, and how many of them fell inside each member's interval.
    n_scored: float
    covered: Array
    #: The same scores on a whole panel, over each series' usual one, and what they count for.
    panel_scores: Array | None = None
    panel_counts: Array | None = None
    #: How many members the prior on the weights is worth. With 2 it is flat for two.
    concentration: float = 2.0

    @classmethod
    def blank(cls, steps: Array, default: Sequence[float]) -> Self:
        """Return the scores before any forecast, for members with these default weights."""
        n_members = len(default)
        return cls(
            steps,
            default=np.array(default) / np.sum(default),
            scores=np.zeros((len(steps), n_members, n_members)),
            counts=np.zeros(len(steps)),
            n_scored=0.0,
            covered=np.zeros(n_members),
            concentration=SETTINGS.concentration,
        )

    def only(self, members: Sequence[int]) -> Self:
        """Return the scores of some of the members, in this order."""
        kept = list(members)
        panel_scores = self.panel_scores
        return replace(
            self,
            default=self.default[kept] / self.default[kept].sum(),
            scores=self.scores[:, kept][:, :, kept],
            covered=self.covered[kept],
            panel_scores=None if panel_scores is None else panel_scores[:, kept][:, :, kept],
        )

    def losses(self) -> Array:
        """Return each member's score over the default mixture's, averaged over the steps."""
        return np.diagonal(self._evidence[0], axis1=1, axis2=2).mean(axis=0)

    def weights(self, steps: Array | None = None) -> Array:
        """Return the weights at any offsets, or else at the scored ones, as (member, step)."""
        scored = np.log(self.steps + 1)
        wanted = scored if steps is None else np.log(steps + 1)
        weights = np.array([np.interp(wanted, scored, by_step) for by_step in self._posterior])
        is_greatest = weights == weights.max(axis=0)
        weights = np.maximum(weights - SETTINGS.negligible_weight, 0) + is_greatest * 1e-12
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
        series_share = (self.counts / np.maximum(counts, 1e-9))[:, None, None]
        return series_share * self.relative + (1 - series_share) * self.panel_scores, counts

    @cached_property
    def _posterior(self) -> Array:
        """The posterior mean weights as (member, step), by importance sampling from the prior."""
        if len(self.default) == 1:
            return np.ones((1, len(self.steps)))
        relative, counts = self._evidence
        draws = _dirichlet_draws(tuple((self.concentration * self.default).tolist()))
        losses = np.einsum("ki,sij,kj->ks", draws, relative, draws) * counts
        # A Gaussian kernel on the logs of the steps lets each borrow from its neighbours.
        log_steps = np.log(self.steps + 1)
        distances = (log_steps[:, None] - log_steps) / np.log(SETTINGS.step_ratio)
        nearness = special.softmax(-(distances**2) / 2, axis=0)
        return draws.T @ special.softmax(-SETTINGS.temper * losses @ nearness, axis=0)


def stack(forecasts: OutOfSample, earlier: StackingScores) -> StackingScores:
    """Add some forecasts to the scores. They may stop short of the last steps."""
    quantiles, truth, spacing = forecasts
    seen = ~np.isnan(truth)
    n_origins, n_steps = truth.shape

    # 1. Weigh each error. A few rows of a flood would otherwise settle the weights by chance, so a
    #    row counts less where the forecasts are wide. A later origin counts more.
    widths = np.median(quantiles[:, -1] - quantiles[:, 0], axis=0) * seen
    row_weights = seen / (widths + widths.mean() + 1e-100)
    row_weights *= np.linspace(1, SETTINGS.latest_origin, n_origins)[:, None]
    row_weights /= row_weights.sum() / max(seen.sum(), 1) or 1.0
    errors = np.where(seen, quantiles - truth, 0.0) * row_weights

    # 2. The energy form of the CRPS: (E|Xi - y| + E|Xj - y| - E|Xi - Xj|) / 2 for members i and j.
    to_truth = np.abs(errors).mean(axis=1).sum(axis=1).T
    between = [
        np.abs(member[:, None] - errors[:, None]).mean(axis=(1, 2)).sum(axis=1) for member in errors
    ]
    scores = np.zeros(earlier.scores.shape)
    scores[:n_steps] = (
        to_truth[:, :, None] + to_truth[:, None] - np.transpose(between, (2, 0, 1))
    ) / 2

    # 3. Count the effective sample. Forecasts that overlap share much of their errors.
    overlap = np.maximum((earlier.steps[:n_steps] + 1) / spacing, 1) ** 0.5
    counts = np.zeros(len(earlier.steps))
    counts[:n_steps] = seen.sum(axis=0) / overlap

    # 4. Let the old scores fade, and add the new.
    kept = np.exp(-seen.any(axis=1).sum() / SETTINGS.memory)
    is_covered = seen & (errors[:, 0] <= 0) & (errors[:, -1] >= 0)
    return replace(
        earlier,
        scores=kept * earlier.scores + scores,
        counts=kept * earlier.counts + counts,
        n_scored=kept * earlier.n_scored + float(seen.sum()),
        covered=kept * earlier.covered + is_covered.sum(axis=(1, 2)),
    )


@lru_cache(maxsize=32)
def _dirichlet_draws(concentrations: tuple[float, ...]) -> Array:
    """Return even draws of the weights from their prior, and each member alone."""
    uniform = sobol(SETTINGS.prior_draws, len(concentrations), np.random.default_rng(0))
    gammas = special.gammaincinv(np.array(concentrations), uniform) + 1e-300
    return np.vstack([gammas / gammas.sum(axis=1, keepdims=True), np.eye(len(concentrations))])


# ---- The scores of a panel


class ValidationScores(NamedTuple):
    """How some candidates fared, on one series or on average."""

    names: tuple[str, ...]
    scores: StackingScores

    @classmethod
    def mean(cls, series: Sequence["ValidationScores"]) -> "ValidationScores | None":
        """Average each pair of candidates' relative scores over the series that tried both."""
        if not series:
            return None
        names = tuple(dict.fromkeys(name for tried, _ in series for name in tried))
        blank = StackingScores.blank(series[0].scores.steps, [1.0] * len(names))
        totals, weights = np.zeros((2, *blank.scores.shape))
        for tried, scores in series:
            places = [names.index(name) for name in tried]
            cells = (slice(None), *np.ix_(places, places))
            totals[cells] += scores.relative * scores.counts[:, None, None]
            weights[cells] += scores.counts[:, None, None]
        # Series with the same dates share their surprises, so each says less than it would alone.
        counts = np.sum([scores.counts for _, scores in series], axis=0) / len(series) ** 0.25
        counts = np.minimum(counts, SETTINGS.most_panel_count)
        return cls(names, replace(blank, scores=(totals + 1e-9) / (weights + 1e-9), counts=counts))

    def added_to(self, names: Sequence[str], series: StackingScores) -> StackingScores:
        """Add a panel's scores to those of a series. An untried candidate counts as ordinary."""
        panel = self.scores
        untried = len(self.names)
        places = [self.names.index(name) if name in self.names else untried for name in names]
        nearest = np.abs(np.log((series.steps[:, None] + 1) / (panel.steps + 1))).argmin(axis=1)
        scores = np.pad(panel.scores, ((0, 0), (0, 1), (0, 1)), constant_values=1.0)[nearest]
        return replace(
            series, panel_scores=scores[:, places][:, :, places], panel_counts=panel.counts[nearest]
        )

    def idle(
        self, series: Sequence["ValidationScores"], optional: Sequence[str], least_gain: float
    ) -> list[str]:
        """Drop a panel's candidates one at a time, while its series do about as well without."""
        with_panel = [self.added_to(*validated) for validated in series]

        def loss(i: int, without: Sequence[str]) -> float:
            names, scores = series[i]
            kept = [place for place, name in enumerate(names) if name not in without] or [0]
            weights = with_panel[i].only(kept).weights()
            relative = scores.relative[:, kept][:, :, kept]
            return float(np.einsum("is,sij,js->", weights, relative, weights)) + 1e-12

        tried_on = {
            name: [i for i, (names, _) in enumerate(series) if name in names] for name in optional
        }
        left = [name for name in optional if tried_on[name]]
        idle: list[str] = []
        while left:
            losses = [loss(i, idle) for i in range(len(series))]
            gains = [
                np.mean([loss(i, [*idle, name]) / losses[i] - 1 for i in tried_on[name]])
                for name in left
            ]
            if min(gains) > least_gain:
                break
            idle.append(left.pop(int(np.argmin(gains))))
        return idle
