"""Several models forecasting as one mixture, whose weights keep following their losses."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Description, Entry, Fitted, Report
from skng._engine.model import Fits
from skng._engine.noise import Noise
from skng._engine.parallel import OrError, or_raise
from skng._engine.rows import Rows, TooShortError
from skng._models.ensemble import SETTINGS
from skng._models.ensemble.stacking import OutOfSample, StackingScores, ValidationScores, stack
from skng._models.ensemble.validation import Candidate, forecast_quantiles, spread_origins
from skng._models.wrappers.base import MixtureFit
from skng._numerics import Array
from skng.exceptions import DataError


@dataclass(frozen=True, eq=False)
class Selection(MixtureFit):
    """Models that were chosen from a list."""

    #: How each candidate fared, with the members first.
    entries: tuple[Entry, ...]

    def of_best(self) -> Fitted:
        """Return the selection that holds the best model alone."""
        return self


@dataclass(frozen=True, eq=False)
class EnsembleFit(Selection):
    """The members, best first, and their scores."""

    #: What kind of series this is, in a sentence.
    opening: str
    #: The position after the rows of the fit, and the scores then and now.
    fitted_until: int
    first_scores: StackingScores
    scores: StackingScores
    #: The position after the last block that was scored, the rows since, and the members as they
    #: were before those.
    scored_until: int
    unscored: Rows | None = None
    earlier: tuple[Fitted, ...] = ()

    @property
    def description(self) -> Description:
        best = super().description
        # One member's weakness is made up for by the others, and is theirs to report if alone.
        return best if len(self.entries) == 1 else replace(best, warnings=())

    def report(self) -> Report:
        opening = [self.opening]
        weights = self.scores.weights()
        if len(self.members) > 1:
            listed = "; ".join(
                f"{entry.name} ({by_step[0]:.0%}, {by_step[-1]:.0%})"
                for entry, by_step in zip(self.entries, weights, strict=False)
            )
            last = self.scores.steps[-1] + 1
            opening.append(
                f"The models in use, with their weights at steps 1 and {last}: {listed}."
            )
        else:
            opening.append(f"The forecast is that of one model: {self.entries[0].name}.")
        if self.scores.n_scored:
            covered = weights.mean(axis=1) @ self.scores.covered / self.scores.n_scored
            opening.append(
                f"On rows that they hadn't seen, their 90% intervals covered {covered:.0%}."
            )
        best = self.members[0].report()
        return replace(best, opening=(*opening, *best.opening), entries=self.entries, remarks=())

    def of_best(self) -> Self:
        return replace(
            self,
            members=self.members[:1],
            entries=self.entries[:1],
            first_scores=self.first_scores.only([0]),
            scores=self.scores.only([0]),
            unscored=None,
            earlier=(),
        )

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        """Move the members on, and score them each time that the new rows fill a block."""
        if len(self.members) == 1:
            return super().advance(rows)
        fitted = self
        # 1. After a rewinding, some rows have been scored already.
        if (n_old := self.scored_until - rows.start) > 0:
            fitted = super().advance(rows[:n_old])
            rows = rows[n_old:]
        # 2. The others are kept until they make a block.
        block_size = max(2 * self._reach, SETTINGS.shortest_block)
        while len(rows):
            room = block_size - len(fitted.unscored or ())
            new, rows = rows[:room], rows[room:]
            block = Rows.join([fitted.unscored, new]) if fitted.unscored else new
            members = tuple(member.advance(new) for member in fitted.members)
            earlier = fitted.earlier or fitted.members
            fitted = replace(fitted, members=members, unscored=block, earlier=earlier)
            if len(block) == block_size:
                fitted = fitted._after_block(block)
        return fitted

    @property
    def _reach(self) -> int:
        """The furthest step that is scored as rows arrive. The very last lies well beyond."""
        return int(self.scores.steps[max(len(self.scores.steps) - 2, 0)]) + 1

    def _after_block(self, rows: Rows) -> Self:
        steps = self.scores.steps[self.scores.steps < self._reach]
        origins = spread_origins(len(rows), steps, SETTINGS.block_origins)
        n = len(self.earlier)
        outcomes = forecast_quantiles(Fits(self.earlier), [rows] * n, [origins] * n, [steps] * n)
        quantiles = np.array([or_raise(outcome) for outcome in outcomes])
        scores = stack(OutOfSample.of(quantiles, rows, origins, steps), self.scores)
        return replace(self, scores=scores, scored_until=rows.stop, unscored=None, earlier=())

    def rewound(self) -> Self:
        return replace(
            super().rewound(),
            scores=self.first_scores,
            scored_until=self.fitted_until,
            unscored=None,
            earlier=(),
        )

    # ---- forecasts

    def weights_at(self, future: Rows, steps: Array) -> Array:
        """Return the weights by step. A member that knows a row to be closed has it alone."""
        knows = np.array([member.is_closed(future)[steps] for member in self.members])
        n_knowing = knows.sum(axis=0)
        return np.where(n_knowing > 0, knows / np.maximum(n_knowing, 1), self.scores.weights(steps))

    def weights_in_sample(self) -> Array:
        return self.scores.weights(np.zeros(1))[:, 0]

    def paths(self, future: Rows, noise: Noise) -> Array:
        if len(self.members) == 1:  # so that they are the paths of that model's own forecaster
            return self.members[0].paths(future, noise)
        return super().paths(future, noise)

    def stationary_member(self) -> Fitted | None:
        """Return the most realistic stationary member, and then the best, if one is good."""
        good = [
            (member.realism, -entry.loss, number)
            for number, (member, entry) in enumerate(zip(self.members, self.entries, strict=False))
            if member.realism and not entry.loss > SETTINGS.stationary_loss
        ]
        return self.members[max(good)[-1]] if good else None

    @property
    def is_stepwise(self) -> bool:
        return not self.realism and super().is_stepwise


@dataclass
class Shortlist:
    """One series' candidates on their way to an `EnsembleFit`. They are known by their places."""

    rows: Rows
    opening: str
    candidates: list[Candidate]
    scores: StackingScores
    errors: dict[int, ValueError]
    members: dict[int, Fitted] = field(default_factory=dict)
    #: The loss of each candidate over the best's, among those that were left at the last choice.
    losses: dict[int, float] = field(default_factory=dict)

    def choose(self) -> list[int]:
        """Return the candidates that have earned a weight and haven't failed, the best first."""
        left = [i for i in range(len(self.candidates)) if i not in self.errors]
        if not left:
            kind = TooShortError if isinstance(self.errors[0], TooShortError) else DataError
            raise kind(f"No candidate could be fitted. The first failed with: {self.errors[0]}")
        scores = self.scores.only(left)
        weights = scores.weights()
        losses = np.maximum(scores.losses(), 1e-9)
        self.losses = dict(zip(left, (losses / losses.min()).tolist(), strict=True))
        has_earned = (losses == losses.min()) | (weights.max(axis=1) >= SETTINGS.least_weight)
        order = np.lexsort((-weights.mean(axis=1), losses.round(7))).tolist()
        return [left[i] for i in order if has_earned[i] or self.candidates[left[i]].is_fallback]

    def enter(self, place: int, fitted: OrError[Fitted]) -> None:
        """Take a candidate's fit to all the rows. Only one that others can replace may fail."""
        if isinstance(fitted, ValueError):
            if len(self.candidates) == 1 or self.candidates[place].is_fallback:
                raise fitted
            self.errors[place] = fitted
            return
        are_counts = {
            fit.description.support == "count" for fit in (fitted, *self.members.values())
        }
        if len(are_counts) == 1:  # a mixture is of counts, or of amounts
            self.members[place] = fitted

    def fitted(self) -> EnsembleFit:
        """Return the mixture of the members."""
        unused = self.losses.keys() - self.members.keys() - self.errors.keys()
        order = [*self.members, *sorted(unused, key=self.losses.__getitem__), *self.errors]
        scores = self.scores.only(list(self.members))
        return EnsembleFit(
            members=tuple(self.members.values()),
            entries=tuple(map(self._entry, order)),
            opening=self.opening,
            fitted_until=self.rows.stop,
            first_scores=scores,
            scores=scores,
            scored_until=self.rows.stop,
        )

    def _entry(self, place: int) -> Entry:
        candidate = self.candidates[place]
        if place in self.members:
            n_params = self.members[place].n_estimates
            return Entry(candidate.name, place, self.losses[place], n_params, used=True)
        if place not in self.errors:
            return Entry(candidate.name, place, self.losses[place], 0, used=False)
        # An error's advice is of use only if the user chose the model.
        reason = (
            self.errors[place] if candidate.is_named else "It couldn't be fitted to this series."
        )
        return Entry(candidate.name, place, math.nan, 0, used=False, error=str(reason))


_FIELDS = ("entries", "opening", "fitted_until", "first_scores", "scores", "scored_until")


def _describe(fitted: EnsembleFit, history: Rows) -> Schema:
    # The rows that are yet to be scored need the members as they were before them.
    members = [codecs.describe(member, history) for member in fitted.earlier or fitted.members]
    return {"members": members} | {name: getattr(fitted, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> EnsembleFit:
    members = tuple(codecs.restore(member, history) for member in schema["members"])
    return EnsembleFit(members, **{name: schema[name] for name in _FIELDS})


codecs.register(
    Codec("ensemble", EnsembleFit, _describe, _restore, is_ready=True),
    ByFields("entry", Entry),
    ByFields("stacking_scores", StackingScores),
    ByFields("validation_scores", ValidationScores),
)
