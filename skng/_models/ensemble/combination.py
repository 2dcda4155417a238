"""Several models forecasting as one mixture, whose weights keep following their losses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._engine.fitted import Description, Entry, Fitted, Report, rolling_quantiles
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.ensemble.weights import LEVELS, StackingScores
from skng._numerics import Array

#: New rows are scored in blocks of twice the horizon, or at least this many, from so many origins.
#: That keeps the scoring of a row about as cheap as taking it in.
_SHORTEST_BLOCK, _BLOCK_ORIGINS = 24, 6
#: A stationary member stands for the long run if its loss is within this factor of the best.
_GOOD_ENOUGH = 1.5


class Selection(Fitted):
    """Models that were chosen from a list. Its `parts` are those in use, the best first."""

    entries: tuple[Entry, ...]

    def of_best(self) -> Fitted:
        """Return the selection that holds the best model alone."""
        return self


@dataclass(frozen=True, eq=False)
class EnsembleFit(Selection):
    """The members, best first, and their scores."""

    members: tuple[Fitted, ...]
    entries: tuple[Entry, ...]
    #: What kind of series this is, in a sentence.
    opening: str
    #: The position after the rows of the fit, and the ledger then and now.
    fitted_until: int
    first_ledger: StackingScores
    ledger: StackingScores
    #: The position after the last block that was scored, the rows since, and the members as they
    #: were before those.
    scored_until: int
    unscored: Rows | None = None
    earlier: tuple[Fitted, ...] = ()

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return self.members

    @property
    def description(self) -> Description:
        best = self.members[0].description
        # One member's weakness is made up for by the others, and is theirs to report if alone.
        warnings = best.warnings if len(self.entries) == 1 else ()
        return replace(best, warnings=warnings, provisional=True)

    def report(self) -> Report:
        best, steps = self.members[0].report(), self.ledger.steps
        opening = [self.opening]
        if len(self.members) > 1:
            first, last = self.ledger.weights(steps[[0, -1]]).T
            shares = zip(self.entries, first, last, strict=False)
            listed = "; ".join(f"{entry.name} ({a:.0%}, {b:.0%})" for entry, a, b in shares)
            opening.append(
                f"The models in use, with their weights at steps 1 and {steps[-1] + 1}: {listed}."
            )
        else:
            opening.append(f"The forecast is that of one model: {self.entries[0].name}.")
        if self.ledger.judged:
            covered = (
                self.ledger.weights(steps).mean(axis=1) @ self.ledger.covered / self.ledger.judged
            )
            opening.append(
                f"On rows that they hadn't seen, their 90% intervals covered {covered:.0%}."
            )
        return replace(best, opening=(*opening, *best.opening), entries=self.entries, remarks=())

    def of_best(self) -> Self:
        first, now = self.first_ledger.only([0]), self.ledger.only([0])
        alone = replace(self, members=self.members[:1], entries=self.entries[:1])
        return replace(alone, first_ledger=first, ledger=now, unscored=None, earlier=())

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        if len(self.members) == 1:
            return replace(self, members=(self.members[0].advance(rows),))
        fitted, size = self, max(2 * self._reach, _SHORTEST_BLOCK)
        while len(rows):
            is_old, waiting = rows.start < self.scored_until, len(fitted.unscored or ())
            count = self.scored_until - rows.start if is_old else size - waiting
            piece, rows, before = rows[:count], rows[count:], fitted.members
            fitted = replace(fitted, members=tuple(member.advance(piece) for member in before))
            if not is_old:
                unscored = Rows.join([fitted.unscored, piece]) if fitted.unscored else piece
                fitted = replace(fitted, unscored=unscored, earlier=fitted.earlier or before)
                fitted = fitted._after_block(unscored) if len(unscored) == size else fitted
        return fitted

    @property
    def _reach(self) -> int:
        """The furthest step that is scored as rows arrive. The ledger's last lies well beyond."""
        return int(self.ledger.steps[max(len(self.ledger.steps) - 2, 0)]) + 1

    def _after_block(self, rows: Rows) -> Self:
        steps = self.ledger.steps[self.ledger.steps < self._reach]
        origins = spread_origins(len(rows), steps, _BLOCK_ORIGINS)
        forecasts = np.array(
            [quantiles_of(member, rows, origins, steps) for member in self.earlier]
        )
        ledger = scored(self.ledger, forecasts, rows, origins, steps)
        return replace(self, ledger=ledger, scored_until=rows.stop, unscored=None, earlier=())

    def rewound(self) -> Self:
        members = tuple(member.rewound() for member in self.members)
        until, ledger = self.fitted_until, self.first_ledger
        return type(self)(members, self.entries, self.opening, until, ledger, ledger, until)

    # ---- forecasts

    def predict(self, future: Rows, steps: Array) -> Distribution:
        weights = self._weights(future, steps)
        used = np.flatnonzero(weights.any(axis=1))
        return Mixture.of([self.members[i].predict(future, steps) for i in used], weights[used])

    def _weights(self, future: Rows, steps: Array) -> Array:
        """Return the weights by step. A member that knows a row to be closed has it alone."""
        knows = np.array([member.is_closed(future)[steps] for member in self.members])
        count = knows.sum(axis=0)
        return np.where(count > 0, knows / np.maximum(count, 1), self.ledger.weights(steps))

    def one_step(self, rows: Rows) -> Distribution:
        used, weights = self._first_step()
        return Mixture.of([member.one_step(rows) for member in used], weights)

    def scored(self, rows: Rows) -> Array:
        return np.all([member.scored(rows) for member in self._first_step()[0]], axis=0)

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        used, weights = self._first_step()
        found = [member.smooth(rows, wanted) for member in used]
        able = [one is not None for one in found]
        return Mixture.of(list(filter(None, found)), weights[able]) if any(able) else None

    def _first_step(self) -> tuple[list[Fitted], Array]:
        weights = self.ledger.weights(np.zeros(1))[:, 0]
        return [self.members[i] for i in np.flatnonzero(weights)], weights[weights > 0]

    def paths(self, future: Rows, noise: Noise) -> Array:
        """Give each path to one member. It changes hands only as far as the weights move."""
        if len(self.members) == 1:
            return self.members[0].paths(future, noise)
        limits = self._weights(future, np.arange(len(future))).cumsum(axis=0)
        limits = np.vstack([np.zeros(len(future)), limits[:-1], np.ones(len(future))])
        u, scores = noise.rng.random((noise.n_paths, 1)), noise.scores(len(future))
        paths = np.empty(scores.shape)
        for member, low, high in zip(self.members, limits[:-1], limits[1:], strict=True):
            owns = (low <= u) & (u < high)
            if len(own := np.flatnonzero(owns.any(axis=1))):
                drawn = member.paths(future, noise.of_paths(own, scores))
                paths[own] = np.where(owns[own], drawn, paths[own])
        return paths

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        """Draw from the best stationary member, if one is good. Otherwise go on from the data."""
        member = self.stationary_member()
        return member.simulate(rows, noise) if member else self.paths(rows, noise)

    def stationary_member(self) -> Fitted | None:
        """Return the member that synthetic records come from, if any suits."""
        good = [
            (member.realism, -entry.loss, number)
            for number, (member, entry) in enumerate(zip(self.members, self.entries, strict=False))
            if member.realism and not entry.loss > _GOOD_ENOUGH
        ]
        return self.members[max(good)[-1]] if good else None

    @property
    def realism(self) -> int:
        member = self.stationary_member()
        return member.realism if member else 0

    @property
    def is_stepwise(self) -> bool:
        return not self.realism and super().is_stepwise

    def tail_index(self) -> float:
        return min(member.tail_index() for member in self.members)

    @property
    def can_run_wild(self) -> bool:
        return any(member.can_run_wild for member in self.members)


def spread_origins(n: int, steps: Array, most: int) -> Array:
    """Return evenly spread origins from which all the steps fall within `n` rows."""
    return np.unique(np.linspace(0, n - 1 - int(steps[-1]), most).astype(int))


def quantiles_of(member: Fitted, rows: Rows, origins: Array, steps: Array) -> Array:
    """Return a member's forecasts of the rows that follow its state, as (level, origin, step)."""
    quantiles = rolling_quantiles(member, rows, origins, steps, LEVELS)
    return np.nan_to_num(quantiles, nan=1e150).clip(-1e150, 1e150)


def scored(
    ledger: StackingScores, forecasts: Array, rows: Rows, origins: Array, steps: Array
) -> StackingScores:
    """Enter the members' forecasts in a ledger. A censored row judges them only up to its limit."""
    targets = origins[:, None] + steps
    truth, sides = rows.usable()[targets], rows.sides()[targets]
    forecasts = np.where(sides * (forecasts - truth) > 0, truth, forecasts)
    return ledger.after(forecasts, truth, max(origins[-1] / max(len(origins) - 1, 1), 1))
