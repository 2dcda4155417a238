"""The model of the automatic forecaster: it asks its members, and lets unseen rows decide."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._engine.model import Batch, Candidate, Member, SeriesModel
from skng._engine.rows import Rows, require_length
from skng._models.ensemble.combination import EnsembleFit
from skng._models.ensemble.consensus import (
    EnsemblePrior,
    Trial,
    ValidationScores,
    fingerprint,
    mean_verdict,
)
from skng._models.ensemble.contest import WORTH_KEEPING, Contest
from skng._models.ensemble.weights import StackingScores
from skng._models.shared.periods import common_periods
from skng._models.shared.support import infer_support, since_launch
from skng._models.shared.task import Task
from skng._numerics import Array
from skng.exceptions import DataError

#: The last third of the rows is held out, but no more than two years of days, ten horizons or two
#: of the longest cycles.
_HELD_SHARE, _MOST_HELD, _HELD_HORIZONS, _HELD_CYCLES = 1 / 3, 730, 10, 2
#: Forecasts from more origins than this would overlap too much to add evidence.
_ORIGINS = 96
#: The weights are learnt at this many steps up to the horizon, and at one this many times as far.
_STEPS, _FAR = 4, 4
#: A panel's candidates are tried on as many series as hold this many rows, within these limits, and
#: from this many origins in each.
_TRIAL_ROWS, _FEWEST_TRIED, _MOST_TRIED, _PANEL_ORIGINS = 12_000, 12, 64, 12
#: A series of a panel is judged for itself only if it has this many horizons of held-out rows, and
#: this many rows. With fewer, it would hardly move from the panel's weights.
_OWN_HORIZONS, _OWN_ROWS = 8, 100
_KINDS = {
    "real": "can be negative",
    "positive": "is always positive",
    "nonnegative": "is positive or exactly zero",
    "unit": "lies between 0 and 1",
    "count": "is made of counts",
}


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

    def for_trial(self) -> Self:
        return replace(self, model=self.model.for_trial())


@dataclass(frozen=True)
class Ensemble(SeriesModel):
    """The model of the automatic forecaster."""

    task: Task
    #: What makes a member of each kind for a task, and the members that the user named.
    kinds: tuple[Callable[[Task], Member], ...] = ()
    named: tuple[Named, ...] = ()
    #: The offsets from an origin that matter most, if the user has said.
    focus: tuple[int, ...] = ()
    consensus: EnsemblePrior | None = None

    @property
    def infers_support(self) -> bool:
        models = [one.model for one in self.named]
        return self.task.support == "auto" and (
            bool(self.kinds) or any(m.infers_support for m in models)
        )

    def given(self, prior: EnsemblePrior) -> Self:
        return replace(self, consensus=prior)

    # ---- a panel

    def learn(self, batch: Batch) -> EnsemblePrior | None:
        """Let the members learn, and judge them on the same late dates of some of the series."""
        if len(batch) < 2:
            return None
        every, periods = batch.rows, self.task.periods
        task = replace(
            self.task, periods=common_periods(every, batch.run) if periods is None else periods
        )
        model = replace(self, task=replace(self.task, horizon=task.with_horizon().horizon))
        members = {member.kind: member for member in model._members({}, model.task)}
        supports = [infer_support(rows.y[~np.isnan(rows.y)]) for rows in every]
        support = max(sorted(set(supports)), key=supports.count)

        cutoffs = batch.cutoffs()
        latest = sorted(
            (rows for rows, end in zip(every, cutoffs, strict=True) if end == cutoffs.max()),
            key=len,
        )
        typical = latest[len(latest) // 2]
        held = _held(len(typical), task.with_horizon())
        split = float(typical.instants(-held - 1)[0])
        early = batch.until(split)
        trial = Trial(
            split,
            _priors({k: own.for_trial() for k, own in members.items()}, early) if held else {},
            {},
        )
        size = int(np.clip(_TRIAL_ROWS // len(typical), _FEWEST_TRIED, _MOST_TRIED))
        able = replace(
            batch,
            series=tuple(
                one for one, end in zip(batch.series, cutoffs, strict=True) if end > split
            ),
        )
        tried = [
            since_launch(batch.covariates.screen(rows).expand(rows))
            for rows in able.sample(size).rows
        ]
        judge = partial(
            model.given(EnsemblePrior({}, {}, support, None, trial))._verdict,
            model._ladder(task, held),
        )
        found = batch.run.attempts([partial(judge, rows) for rows in tried])
        verdicts = {
            fingerprint(rows): own
            for rows, own in zip(tried, found, strict=True)
            if isinstance(own, ValidationScores)
        }
        consensus = EnsemblePrior(
            {},
            {},
            support,
            mean_verdict(list(verdicts.values())),
            trial._replace(verdicts=verdicts),
        )
        # What adds next to nothing to the mixture isn't fitted again, and needn't learn again.
        judged = model.given(replace(consensus, priors=trial.priors))
        offered = {one.name: (one, kind) for rows in tried for one, kind in judged._offers(rows)}
        optional = [
            name for name, (one, _) in offered.items() if not (one.is_fallback or one.is_named)
        ]
        idle = consensus.idle(list(verdicts.values()), optional, 1 - len(tried) / len(batch))
        kinds = {kind for name, (_, kind) in offered.items() if name not in idle}
        dropped = (*idle, *(kind for kind in trial.priors if verdicts and kind not in kinds))
        priors = _priors({kind: own for kind, own in members.items() if kind not in dropped}, batch)
        return replace(consensus, priors=priors, dropped=dropped)

    def _offers(self, rows: Rows) -> list[tuple[Candidate, str]]:
        """Return a series' candidates, each with its kind."""
        assert self.consensus is not None
        members = self._members(self.consensus.priors, self._settled(rows))
        return [(one, member.kind) for member in members for one in member.candidates(rows)]

    def _verdict(self, steps: Array, rows: Rows) -> ValidationScores | None:
        assert self.consensus is not None and self.consensus.trial is not None
        task, trial = self._settled(rows), self.consensus.trial
        return self._judged(
            self._candidates(trial.priors, task, rows), rows, len(rows.until(trial.split)), steps
        )

    def _judged(
        self, candidates: list[Candidate], rows: Rows, split: int, steps: Array
    ) -> ValidationScores | None:
        """Score the candidates that can be fitted to the rows before `split`, on those after."""
        late = rows[split : len(rows) - rows.trailing_gap()]
        if len(candidates) < 2 or len(late) <= steps[-1] or not len(rows[:split].values()):
            return None
        contest = Contest(candidates, self.task.support)
        ledger = contest.judge(rows[:split], late, self._blank(candidates, steps), _PANEL_ORIGINS)
        able = [number for number in range(len(candidates)) if number not in contest.errors]
        return (
            ValidationScores(tuple(candidates[i].name for i in able), ledger.only(able))
            if ledger.judged
            else None
        )

    # ---- one series

    def fit(self, rows: Rows) -> EnsembleFit:
        rows = since_launch(rows)
        seen, consensus = np.flatnonzero(~np.isnan(rows.usable())), self.consensus
        require_length(len(seen) + (consensus is not None), 1, "observed value")
        task = self._settled(rows)
        candidates = self._candidates(consensus.priors if consensus else {}, task, rows)
        held, opening = _held(len(seen), task), _describe(len(seen), task.support, task.cycles)
        if consensus and consensus.verdict:
            candidates, ledger = self._following(consensus, candidates, task, rows)
            return Contest(candidates, self.task.support).combine(rows, ledger, opening)
        contest, ledger = (
            Contest(candidates, self.task.support),
            self._blank(candidates, self._ladder(task, held)),
        )
        if len(candidates) > 1 and held:
            split = int(seen[-held])
            ledger = contest.judge(rows[:split], rows[split : seen[-1] + 1], ledger, _ORIGINS)
        return contest.combine(rows, ledger, opening)

    def _following(
        self, consensus: EnsemblePrior, candidates: list[Candidate], task: Task, rows: Rows
    ) -> tuple[list[Candidate], StackingScores]:
        """Start from the panel's scores, and add the series' own if it has the rows for them."""
        assert consensus.verdict is not None and task.horizon is not None
        (tried, panel), trial = consensus.verdict, consensus.trial
        split = (
            len(rows.until(trial.split)) if trial else len(rows) - _held(len(rows.values()), task)
        )
        is_long = len(rows) - split >= max(_OWN_HORIZONS * task.horizon, _OWN_ROWS)
        own = trial.verdicts.get(fingerprint(rows)) if trial else None
        if own is None and is_long:
            # What has lost on the panel isn't worth a trial.
            informed = consensus.informed(
                [one.name for one in candidates], self._blank(candidates, panel.steps)
            )
            weights = dict(
                zip(
                    (one.name for one in candidates),
                    informed.weights(panel.steps).max(axis=1),
                    strict=True,
                )
            )
            entrants = self._candidates(trial.priors, task, rows) if trial else candidates
            entrants = [
                one
                for one in entrants
                if one.is_fallback or weights.get(one.name, 0) >= WORTH_KEEPING
            ]
            own = self._judged(entrants, rows, split, panel.steps)
        by_name = {one.name: one for one in candidates}
        if own and (places := [i for i, name in enumerate(own.names) if name in by_name]):
            candidates, ledger = [by_name[own.names[i]] for i in places], own.ledger.only(places)
        else:
            candidates = [
                one for one in candidates if one.name in tried or one.is_fallback or one.is_named
            ]
            ledger = self._blank(candidates, panel.steps)
        return candidates, consensus.informed([one.name for one in candidates], ledger)

    def _settled(self, rows: Rows) -> Task:
        return self.task.settled(
            rows, self.consensus.support if self.consensus else "real"
        ).with_horizon()

    def _members(self, priors: dict[str, Any], task: Task) -> list[Member]:
        members = [*(make(task) for make in self.kinds), *self.named]
        if priors and not any(own.kind in priors for own in members):
            raise DataError(
                f"What was pretrained is for a {next(iter(priors))}, and none is among the "
                "candidates. Pretrain again with these candidates."
            )
        return [own.given(priors[own.kind]) if own.kind in priors else own for own in members]

    def _candidates(self, priors: dict[str, Any], task: Task, rows: Rows) -> list[Candidate]:
        members = self._members(priors, task)
        dropped = self.consensus.dropped if self.consensus else ()
        offers = (one for own in members if own.kind not in dropped for one in own.candidates(rows))
        return [one for one in offers if one.name not in dropped]

    def _blank(self, candidates: list[Candidate], steps: Array) -> StackingScores:
        shares = self.consensus.shares if self.consensus else {}
        return StackingScores.blank(
            steps, np.array([shares.get(own.name, own.default) for own in candidates])
        )

    def _ladder(self, task: Task, held: int) -> Array:
        """Return the offsets to score. The last lies beyond the horizon, if the rows reach it."""
        focus = np.array(self.focus or range(task.with_horizon().horizon or 1))
        picks = np.geomspace(1, len(focus), _STEPS).round().astype(int) - 1
        steps = np.r_[0, focus[picks], _FAR * (focus[-1] + 1) - 1]
        return np.unique(np.minimum(steps, max(held // 3, min(focus[-1], 2 * held // 3))))


def _priors(members: dict[str, Member], batch: Batch) -> dict[str, Any]:
    found = {kind: member.learn(batch) for kind, member in members.items()} if len(batch) else {}
    return {kind: prior for kind, prior in found.items() if prior is not None}


def _held(count: int, task: Task) -> int:
    """Return how many of a series' values are held out."""
    cycle = max((period for period in task.cycles if period == int(period)), default=0)
    most = max(_MOST_HELD, _HELD_HORIZONS * (task.horizon or 1), _HELD_CYCLES * cycle)
    return int(min(_HELD_SHARE * count, most))


def _describe(count: int, support: str, periods: tuple[float, ...]) -> str:
    cycles = " and ".join(f"{period:g}" for period in periods)
    seasons = f"seasons of {cycles} rows" if periods else "no season"
    return (
        f"The series has {count:,} value{'s' * (count != 1)}, {_KINDS[support]}, and has {seasons}."
    )
