"""Automatic selection: judge each candidate on rows that it hasn't seen, then combine them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from skng._distributions.supports import SUPPORTS
from skng._engine.batch import Batch
from skng._engine.fitted import Fitted
from skng._engine.model import Candidate, Member, SeriesModel
from skng._engine.parallel import attempt
from skng._engine.per_series import PerSeries
from skng._engine.report import Entry
from skng._engine.rows import Rows, TooShortError, require_length
from skng._models.ensemble.combination import Combination, quantiles_of, scored, spread_origins
from skng._models.ensemble.weights import Ledger
from skng._models.shared.task import LONGEST_SHORT_CYCLE, Task
from skng._numerics.types import Array
from skng.exceptions import DataError

#: The last third of the rows is held out, but no more than two years of days or ten horizons.
_HELD_SHARE, _MOST_HELD, _HELD_HORIZONS = 1 / 3, 730, 10
#: Forecasts from more origins than this would overlap too much to add evidence.
_ORIGINS = 48
#: The weights are learnt at this many steps up to the horizon, and at one this many times as far.
_STEPS, _FAR = 4, 4
#: With no horizon and no short cycle, this many steps matter most.
_USUAL_HORIZON = 12
#: A member stays if it has at least this weight at some step.
_WORTH_KEEPING = 0.04

#: A panel's default weights are learnt from at most this many of its series.
_TRIAL_SERIES = 16
_KINDS = {
    "real": "can be negative",
    "positive": "is always positive",
    "nonnegative": "is positive or exactly zero",
    "unit": "lies between 0 and 1",
    "count": "is made of counts",
}


@dataclass(frozen=True, eq=False)
class Consensus:
    """What a panel has shown: each kind's prior, and each candidate's usual weight."""

    priors: dict[str, Any]
    shares: dict[str, float] = field(default_factory=dict)
    #: The support of a typical series, for one that has no values yet.
    support: str = "real"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def without_seasons(self) -> Self:
        """Return the prior for series whose seasons have been taken out."""
        return replace(self, priors={k: own.without_seasons() for k, own in self.priors.items()})


@dataclass(frozen=True)
class Named(Member):
    """A model that the user chose, which is tried on every series."""

    name: str
    model: SeriesModel
    kind: str

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [Candidate(self.name, self.model, is_named=True)]

    def learn(self, batch: Batch) -> Any:
        return self.model.learn(batch)

    def given(self, prior: Any) -> Self:
        return replace(self, model=self.model.given(prior))


@dataclass(frozen=True)
class Ensemble(SeriesModel):
    """The model of the automatic forecaster."""

    task: Task
    #: What makes a member of each kind for a task, and the members that the user named.
    kinds: tuple[Callable[[Task], Member], ...] = ()
    named: tuple[Named, ...] = ()
    #: The offsets from an origin that matter most, if the user has said.
    focus: tuple[int, ...] = ()
    consensus: Consensus | None = None

    @property
    def infers_support(self) -> bool:
        models = [one.model for one in self.named]
        return self.task.support == "auto" and (
            bool(self.kinds) or any(m.infers_support for m in models)
        )

    def given(self, prior: Consensus) -> Self:
        return replace(self, consensus=prior)

    def learn(self, batch: Batch) -> Consensus | None:
        """Let each member learn, and find their usual weights from whole fits to a few series."""
        priors = {member.kind: member.learn(batch) for member in self._members(self.task)}
        priors = {kind: prior for kind, prior in priors.items() if prior is not None}
        if len(batch) < 2:
            return None
        sample = batch.sample(_TRIAL_SERIES)
        found = PerSeries(self.given(Consensus(priors))).fit(sample).estimates
        fits = [cast(Combination, own.fitted) for own in found if not isinstance(own, ValueError)]
        supports = [fit.description.support for fit in fits]
        support = max(sorted(supports), key=supports.count, default="real")
        return Consensus(priors, _usual_shares([_earned_shares(fit) for fit in fits]), support)

    def _members(self, task: Task) -> list[Member]:
        priors = self.consensus.priors if self.consensus else {}
        members = [*(make(task) for make in self.kinds), *self.named]
        if priors and not any(own.kind in priors for own in members):
            raise DataError(
                f"What was pretrained is for a {next(iter(priors))}, and none is among the "
                "candidates. Pretrain again with these candidates."
            )
        return [own.given(priors[own.kind]) if own.kind in priors else own for own in members]

    def fit(self, rows: Rows) -> Combination:
        seen, consensus = np.flatnonzero(~np.isnan(rows.usable())), self.consensus
        require_length(len(seen) + (consensus is not None), 1, "observed value")
        task = self.task.settled(rows, consensus.support if consensus else "real")
        cycle = min(task.cycles, default=math.inf)
        usual = round(cycle) if 4 < cycle <= LONGEST_SHORT_CYCLE else _USUAL_HORIZON
        focus = np.array(self.focus or range(usual))
        task = replace(task, horizon=(horizon := int(focus[-1]) + 1))
        candidates = [own for member in self._members(task) for own in member.candidates(rows)]
        shares = consensus.shares if consensus else {}
        held = min(int(_HELD_SHARE * len(seen)), max(_MOST_HELD, _HELD_HORIZONS * horizon))
        defaults = np.array([shares.get(own.name, own.default) for own in candidates])
        ledger, contest = (
            Ledger.blank(_ladder(focus, held), defaults),
            _Contest(candidates, self.task.support),
        )
        if len(candidates) > 1 and held:
            split = int(seen[-held])
            ledger = contest.judge(rows[:split], rows[split : seen[-1] + 1], ledger)
        return contest.combine(rows, ledger, _describe(len(seen), task.support, task.cycles))


@dataclass(frozen=True)
class _Contest:
    """One series' candidates, and why any have dropped out."""

    candidates: Sequence[Candidate]
    #: The support as the user named it.
    support: str
    errors: dict[int, ValueError] = field(default_factory=dict)

    def judge(self, early: Rows, late: Rows, ledger: Ledger) -> Ledger:
        """Fit each candidate to the earlier rows, and score it on the later ones."""
        origins, forecasts = spread_origins(len(late), ledger.steps, _ORIGINS), {}

        def trial(model: SeriesModel) -> Array:
            return quantiles_of(self._fit(model, early), late, origins, ledger.steps)

        for number, candidate in enumerate(self.candidates):
            found = attempt(partial(trial, candidate.trial or candidate.model))
            if isinstance(found, ValueError):
                self.errors[number] = found
            else:
                forecasts[number] = found
        if not forecasts or any(self.candidates[number].is_fallback for number in self.errors):
            self.errors.clear()  # nothing can be compared, but all the rows may yet be enough
            return ledger
        # One that failed is entered as the first that didn't, and is dropped afterwards.
        first = next(iter(forecasts.values()))
        every = np.array([forecasts.get(number, first) for number in range(len(self.candidates))])
        return scored(ledger, every, late, origins, ledger.steps)

    def _fit(self, model: SeriesModel, rows: Rows) -> Fitted:
        """Refuse a model that is flawed, or would leave the support that the user named."""
        fitted, named = model.fit(rows), self.support
        if fitted.flaw and len(self.candidates) > 1:
            raise DataError(fitted.flaw)
        if named == "auto" or (support := fitted.description.support) == named:
            return fitted
        (low, high), (least, most) = SUPPORTS[support], SUPPORTS[named]
        if named == "count" or low < least or high > most:
            raise DataError(f"Its support is {support!r}, not {named!r}. Give it that support.")
        return fitted

    def combine(self, rows: Rows, ledger: Ledger, opening: str) -> Combination:
        """Fit the candidates that have earned a weight to all the rows."""
        candidates, errors = self.candidates, self.errors
        members: dict[int, Fitted] = {}
        while not members:
            able = [number for number in range(len(candidates)) if number not in errors]
            if not able:
                kind = TooShortError if isinstance(errors[0], TooShortError) else DataError
                raise kind(f"No candidate could be fitted. The first failed with: {errors[0]}")
            weights = ledger.only(able).weights(ledger.steps)
            losses = np.maximum(ledger.only(able).losses(), 1e-9)
            for i in np.lexsort((-weights.mean(axis=1), losses.round(7))).tolist():
                has_earned = losses[i] == losses.min() or weights[i].max() >= _WORTH_KEEPING
                if has_earned or candidates[able[i]].is_fallback:
                    self._enlist(members, able[i], rows)
        relative = dict(zip(able, (losses / losses.min()).tolist(), strict=True))
        benched = sorted(relative.keys() - members.keys() - errors.keys(), key=relative.__getitem__)
        entries = [
            *(
                Entry(candidates[i].name, i, relative[i], own.n_estimates, True)
                for i, own in members.items()
            ),
            *(Entry(candidates[i].name, i, relative[i], 0, False) for i in benched),
            *(Entry(candidates[i].name, i, math.nan, 0, False, self._reason(i)) for i in errors),
        ]
        ledger = ledger.only(list(members))
        return Combination(
            tuple(members.values()), tuple(entries), opening, rows.stop, ledger, ledger, rows.stop
        )

    def _enlist(self, members: dict[int, Fitted], number: int, rows: Rows) -> None:
        member = attempt(partial(self._fit, self.candidates[number].model, rows))
        if isinstance(member, ValueError):
            if len(self.candidates) == 1 or self.candidates[number].is_fallback:
                raise member
            self.errors[number] = member
            return
        kinds = {fitted.description.support == "count" for fitted in (member, *members.values())}
        if len(kinds) == 1:  # a mixture is of counts, or of amounts
            members[number] = member

    def _reason(self, number: int) -> str:
        """Pass on an error only if the user chose the model, and so can act on its advice."""
        is_named = self.candidates[number].is_named
        return str(self.errors[number]) if is_named else "It couldn't be fitted to this series."


def _earned_shares(found: Combination) -> dict[str, float]:
    """Return the weight that each candidate earned on a series, over that of an even mixture."""
    if len(found.entries) == 1:
        return {}
    weights = len(found.entries) * found.ledger.weights(found.ledger.steps).mean(axis=1)
    names = [entry.name for entry in found.entries]
    return dict.fromkeys(names, 0.0) | dict(zip(names, weights.tolist(), strict=False))


def _usual_shares(earned: Sequence[dict[str, float]]) -> dict[str, float]:
    """Average the shares over series, beside two imaginary ones on which all did equally well."""
    every = {name: [own[name] for own in earned if name in own] for own in earned for name in own}
    return {name: (sum(shares) + 2) / (len(shares) + 2) for name, shares in every.items()}


def _ladder(focus: Array, held: int) -> Array:
    """Return the offsets to score. The last lies beyond the horizon, if the rows reach that far."""
    picks = np.geomspace(1, len(focus), _STEPS).round().astype(int) - 1
    steps = np.r_[0, focus[picks], _FAR * (focus[-1] + 1) - 1]
    return np.unique(np.minimum(steps, held // 3))


def _describe(count: int, support: str, periods: tuple[float, ...]) -> str:
    cycles = " and ".join(f"{period:g}" for period in periods)
    seasons = f"seasons of {cycles} rows" if periods else "no season"
    return (
        f"The series has {count:,} value{'s' * (count != 1)}, {_KINDS[support]}, and has {seasons}."
    )
