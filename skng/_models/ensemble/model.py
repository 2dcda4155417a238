"""The model of the automatic forecaster: it asks its members, and lets unseen rows decide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from skng._engine import codecs
from skng._engine.codecs import ByFields
from skng._engine.fitted import Fitted
from skng._engine.model import Batch, Fits, Model, Prior, fit_each
from skng._engine.parallel import OrError, Same, attempt, attempt_each, successes
from skng._engine.rows import Rows, require_length
from skng._models.ensemble import SETTINGS
from skng._models.ensemble.fit import Shortlist
from skng._models.ensemble.stacking import StackingScores, ValidationScores, stack
from skng._models.ensemble.validation import (
    Candidate,
    Holdout,
    Validated,
    admissible,
    n_held_out,
    steps_to_score,
    validate,
)
from skng._models.shared.periods import common_periods
from skng._models.shared.support import commonest, infer_support, since_launch
from skng._models.shared.task import Task
from skng._models.wrappers.cleaning import LateStartFit
from skng._numerics import Array
from skng.exceptions import DataError

_SUPPORT_IN_WORDS = {
    "real": "can be negative",
    "positive": "is always positive",
    "nonnegative": "is positive or exactly zero",
    "unit": "lies between 0 and 1",
    "count": "is made of counts",
}


class Situation(NamedTuple):
    """What decides whether a member is offered to a series."""

    rows: Rows
    #: The values without their gaps, and the task with its periods and support settled.
    y: Array
    task: Task
    #: Whether the member has learnt from a panel.
    has_prior: bool


@dataclass(frozen=True)
class Member:
    """A kind of model that an ensemble may try."""

    #: The name under which its prior is saved.
    kind: str
    #: What makes the model for a task.
    model: Callable[[Task], Model]
    #: Its weight when there is no evidence, relative to the others'.
    weight: float | Callable[[Situation], float] = 1.0
    #: Whether a series can pay for it. By default any can.
    suits: Callable[[Situation], bool] | None = None
    #: Whether it follows any change, and so stays in the mixture whatever its weight.
    is_fallback: bool = False
    #: The user's name for it, if the user chose it. Such a model is validated just as it is.
    label: str = ""


class PanelValidation(NamedTuple):
    """How some series of a panel were validated, so that the others can be validated alike."""

    #: The last instant before the held-out dates, and the priors that were learnt up to it.
    split: float
    priors: dict[str, Any]
    #: The scores of those series, by each one's id and the end of its rows.
    scores: dict[tuple[int, int], ValidationScores]


@dataclass(frozen=True, eq=False)
class EnsemblePrior(Prior):
    """What a panel has shown: each member's prior, and how the candidates scored."""

    priors: dict[str, Any] = field(default_factory=dict)
    #: Any candidate's weight before those scores, where it isn't the usual one.
    shares: dict[str, float] = field(default_factory=dict)
    #: The support of a typical series, for one that has no values yet.
    support: str = "real"
    scores: ValidationScores | None = None
    validation: PanelValidation | None = None
    #: The candidates, and the kinds of member, that weren't worth their time.
    dropped: tuple[str, ...] = ()

    def lasting(self) -> Self:
        return replace(self, validation=None)

    def without_seasons(self) -> Self:
        """Keep the priors that can do without their seasons. The scores were those with them."""
        priors = {
            kind: prior.without_seasons()
            for kind, prior in self.priors.items()
            if type(prior).without_seasons is not Prior.without_seasons
        }
        return replace(self, priors=priors, scores=None)


class _Plan(NamedTuple):
    """What is to be done with one series."""

    rows: Rows
    task: Task
    candidates: list[Candidate]
    #: The offsets at which its weights are learnt.
    steps: Array
    #: What is to be validated, if anything, or else what already was.
    holdout: Holdout | None
    scores: ValidationScores | None = None


@dataclass(frozen=True)
class Ensemble(Model):
    """The model of the automatic forecaster."""

    task: Task
    members: tuple[Member, ...]
    #: The offsets from an origin that matter most, if the user has said.
    focus: tuple[int, ...] = ()
    prior: EnsemblePrior | None = None

    @property
    def infers_support(self) -> bool:
        models = (member.model(self.task) for member in self.members)
        return self.task.support == "auto" and any(model.infers_support for model in models)

    def with_prior(self, prior: EnsemblePrior) -> Self:
        return replace(self, prior=prior)

    # ---- the series

    def fit(self, batch: Batch) -> Fits:
        batch = replace(batch, earlier=(None,) * len(batch))  # everything is chosen again
        # 1. Settle each series' periods, support and candidates.
        offers = _Offers(self.members, self.prior or EnsemblePrior())
        plans = attempt_each(partial(self._plan, offers), batch.ids, batch.rows)
        # 2. Forecast held-out rows with each candidate.
        holdouts = [plan.holdout if isinstance(plan, _Plan) else None for plan in plans]
        validated = validate(batch, holdouts, self.task.support)
        # 3. Turn those forecasts into weights.
        shortlists = attempt_each(self._shortlist, plans, validated)
        # 4. Fit the candidates that have earned a weight to all the rows.
        return Fits(attempt_each(_finished, self._fit_members(batch, shortlists), batch.rows))

    def _plan(self, offers: "_Offers", series_id: int, rows: Rows) -> _Plan:
        rows = since_launch(rows)
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        require_length(len(seen) + (self.prior is not None), 1, "observed value")
        task = self.task.settled(rows, offers.prior.support).with_horizon()
        candidates = offers.candidates(offers.prior.priors, task, rows)
        n_held = n_held_out(len(seen), task)
        panel = offers.prior.scores

        # A series on its own is validated on its last values.
        if panel is None:
            steps = self._steps(task, n_held)
            split = int(seen[-n_held]) if n_held else len(rows)
            holdout = Holdout.of(candidates, rows, split, steps, SETTINGS.origins)
            return _Plan(rows, task, candidates, steps, holdout)

        # One in a panel may have been validated with it, or may be too short to add anything.
        steps = panel.scores.steps
        validation = offers.prior.validation
        scores = validation.scores.get((series_id, rows.stop)) if validation else None
        split = len(rows.until(validation.split)) if validation else len(rows) - n_held
        needed = max(SETTINGS.fewest_held_horizons * (task.horizon or 1), SETTINGS.fewest_held_rows)
        if scores or len(rows) - split < needed:
            return _Plan(rows, task, candidates, steps, None, scores)

        # Otherwise it is validated on the panel's dates, without what has lost on the panel.
        names = [candidate.name for candidate in candidates]
        weights = panel.added_to(names, _blank(candidates, steps)).weights().max(axis=1)
        promising = set(compress(names, weights >= SETTINGS.least_weight))
        entrants = offers.candidates(validation.priors, task, rows) if validation else candidates
        entrants = [
            entrant for entrant in entrants if entrant.is_fallback or entrant.name in promising
        ]
        holdout = Holdout.of(entrants, rows, split, steps, SETTINGS.panel_origins)
        return _Plan(rows, task, candidates, steps, holdout)

    def _steps(self, task: Task, n_held: int) -> Array:
        return steps_to_score(self.focus or range(task.horizon or 1), n_held)

    def _shortlist(self, plan: _Plan, validated: Validated | None) -> Shortlist:
        rows = plan.rows
        task = plan.task
        candidates = plan.candidates
        opening = _describe(len(rows.values()), task)
        panel = self.prior.scores if self.prior else None
        if panel is None:
            scores = _blank(candidates, plan.steps)
            if validated is None:
                return Shortlist(rows, opening, candidates, scores, {})
            scores = stack(validated.forecasts, scores)
            return Shortlist(rows, opening, candidates, scores, validated.errors)

        # In a panel, a series keeps the candidates that it has scores for, or else the panel has.
        series = plan.scores or _validation_scores(plan.holdout, validated)
        by_name = {candidate.name: candidate for candidate in candidates}
        places = [i for i, name in enumerate(series.names) if name in by_name] if series else []
        if series and places:
            candidates = [by_name[series.names[i]] for i in places]
            scores = series.scores.only(places)
        else:
            candidates = [
                candidate
                for candidate in candidates
                if candidate.name in panel.names or candidate.is_fallback or candidate.is_named
            ]
            scores = _blank(candidates, plan.steps)
        scores = panel.added_to([candidate.name for candidate in candidates], scores)
        return Shortlist(rows, opening, candidates, scores, {})

    def _fit_members(
        self, batch: Batch, shortlists: list[OrError[Shortlist]]
    ) -> list[OrError[Shortlist]]:
        """Fit the chosen candidates. Where they all fail, choose again among the others."""
        outcomes = list(shortlists)
        while pending := {i: kept for i, kept in successes(outcomes).items() if not kept.members}:
            chosen: list[tuple[int, int]] = []
            for i, shortlist in pending.items():
                if isinstance(places := attempt(shortlist.choose), ValueError):
                    outcomes[i] = places
                else:
                    chosen += [(i, place) for place in places]
            models = [pending[i].candidates[place].model for i, place in chosen]
            part = batch.select([i for i, _ in chosen], [pending[i].rows for i, _ in chosen])
            for (i, place), fitted in zip(chosen, fit_each(models, part), strict=True):
                outcomes[i] = attempt(partial(self._enter, place, fitted), outcomes[i])
        return outcomes

    def _enter(self, place: int, fitted: OrError[Fitted], shortlist: Shortlist) -> Shortlist:
        has_rivals = len(shortlist.candidates) > 1
        shortlist.enter(place, attempt(admissible, fitted, self.task.support, has_rivals))
        return shortlist

    # ---- their panel

    def fit_prior(self, batch: Batch) -> EnsemblePrior | None:
        """Let the members learn, and validate them on the same late dates of some of the series."""
        if len(batch) < 2:
            return None
        # 1. Settle the panel's periods, and so its horizon.
        task = self.task
        if task.periods is None:
            task = replace(task, periods=common_periods(batch))
        task = task.with_horizon()
        ensemble = replace(self, task=replace(self.task, horizon=task.horizon))
        support = commonest([infer_support(rows.y[~np.isnan(rows.y)]) for rows in batch.rows])

        # 2. Hold out the dates that a typical series would, and learn from those before them.
        is_latest = batch.cutoffs == batch.cutoffs.max()
        latest = sorted(compress(batch.rows, is_latest), key=len)
        typical = latest[len(latest) // 2]
        n_held = n_held_out(len(typical), task)
        split = float(typical.instants(-n_held - 1)[0])
        early_priors = ensemble._member_priors(batch.until(split), is_quick=True) if n_held else {}

        # 3. Validate the candidates on a sample of the series.
        size = SETTINGS.validated_rows // len(typical)
        size = int(np.clip(size, SETTINGS.fewest_validated, SETTINGS.most_validated))
        sample = batch.select(np.flatnonzero(batch.cutoffs > split).tolist()).sample(size)
        early = ensemble.with_prior(EnsemblePrior(early_priors, support=support))
        job = partial(early._validate_at, split, self._steps(task, n_held))
        sample = sample.with_terms()
        offered: dict[str, tuple[str, bool]] = {}
        results = {}
        for key, rows, result in zip(sample.ids, sample.rows, sample.in_parcels(job), strict=True):
            offered |= result.offered
            if result.scores:
                results[key, rows.stop] = result.scores
        scores = ValidationScores.mean(list(results.values()))

        # 4. Drop what adds next to nothing, and let the other members learn from all the dates.
        dropped: tuple[str, ...] = ()
        if scores:
            unfitted = 1 - len(sample) / len(batch)
            least_gain = max(SETTINGS.gain_on_large_panel * unfitted, SETTINGS.gain_on_small_panel)
            optional = [name for name, (_, is_optional) in offered.items() if is_optional]
            idle = scores.idle(list(results.values()), optional, least_gain)
            kinds = {kind for name, (kind, _) in offered.items() if name not in idle}
            dropped = (*idle, *(kind for kind in early_priors if kind not in kinds))
        kept = tuple(member for member in self.members if member.kind not in dropped)
        priors = replace(ensemble, members=kept)._member_priors(batch, is_quick=False)
        validation = PanelValidation(split, early_priors, results)
        return EnsemblePrior(priors, {}, support, scores, validation, dropped)

    def _member_priors(self, batch: Batch, is_quick: bool) -> dict[str, Any]:
        priors = {}
        for kind, member in {member.kind: member for member in self.members}.items():
            model = member.model(self.task)
            if is_quick and not member.label:
                model = model.for_validation()
            if len(batch) and (prior := model.fit_prior(batch)) is not None:
                priors[kind] = prior
        return priors

    def _validate_at(self, split: float, steps: Array, batch: Batch) -> list["_Tried"]:
        """Validate each series on its dates after an instant."""
        assert self.prior is not None
        offers = _Offers(self.members, self.prior)

        def plan(rows: Rows) -> _Plan:
            task = self.task.settled(rows, offers.prior.support).with_horizon()
            candidates = offers.candidates(offers.prior.priors, task, rows)
            n_early = len(rows.until(split))
            holdout = Holdout.of(candidates, rows, n_early, steps, SETTINGS.panel_origins)
            return _Plan(rows, task, candidates, steps, holdout)

        # A series that fails here does so in its own fit too, which reports it.
        plans = successes(attempt(plan, since_launch(rows)) for rows in batch.rows)
        holdouts = [plans[i].holdout if i in plans else None for i in range(len(batch))]
        results = []
        for i, validated in enumerate(validate(batch, holdouts, self.task.support)):
            offered = {
                candidate.name: (candidate.kind, not (candidate.is_fallback or candidate.is_named))
                for candidate in (plans[i].candidates if i in plans else ())
            }
            results.append(_Tried(offered, _validation_scores(holdouts[i], validated)))
        return results


class _Tried(NamedTuple):
    """What one series of a panel's sample showed."""

    #: By each candidate's name, its kind and whether it may be dropped.
    offered: dict[str, tuple[str, bool]]
    scores: ValidationScores | None


class _Offers:
    """Makes the candidates of a batch. Series with the same task share their models."""

    def __init__(self, members: Sequence[Member], prior: EnsemblePrior) -> None:
        self.members = members
        self.prior = prior
        self._models: dict[Any, list[tuple[Member, Model]]] = {}
        self._quick: dict[Same, Model] = {}

    def candidates(self, priors: dict[str, Any], task: Task, rows: Rows) -> list[Candidate]:
        """Return the candidates that suit a series, given the members' priors."""
        candidates = []
        for member, model in self._models_for(priors, task):
            situation = Situation(rows, rows.values(), task, member.kind in priors)
            if member.kind in self.prior.dropped or (member.suits and not member.suits(situation)):
                continue
            weight = member.weight(situation) if callable(member.weight) else member.weight
            for form in [model] if member.label else model.forms(rows):
                name = member.label or form.name
                if name not in self.prior.dropped:
                    quick = self._quick.setdefault(Same(form), form.for_validation())
                    candidate = Candidate(
                        name,
                        member.kind,
                        form,
                        weight=self.prior.shares.get(name, weight),
                        is_fallback=member.is_fallback,
                        is_named=bool(member.label),
                        quick_model=form if member.label else quick,
                    )
                    candidates.append(candidate)
        return candidates

    def _models_for(self, priors: dict[str, Any], task: Task) -> list[tuple[Member, Model]]:
        if priors and not any(member.kind in priors for member in self.members):
            raise DataError(
                f"What was pretrained is for a {next(iter(priors))}, and none is among the "
                "candidates. Pretrain again with these candidates."
            )
        key = Same(priors), task.periods, task.support, task.horizon
        if key not in self._models:
            self._models[key] = []
            for member in self.members:
                model = member.model(task)
                if member.kind in priors:
                    model = model.with_prior(priors[member.kind])
                self._models[key].append((member, model))
        return self._models[key]


def _finished(shortlist: Shortlist, history: Rows) -> Fitted:
    return LateStartFit.of(shortlist.fitted(), shortlist.rows, history)


def _blank(candidates: Sequence[Candidate], steps: Array) -> StackingScores:
    return StackingScores.blank(steps, [candidate.weight for candidate in candidates])


def _validation_scores(
    holdout: Holdout | None, validated: Validated | None
) -> ValidationScores | None:
    """Score the candidates that didn't fail, by name, so that a panel can compare its series."""
    if holdout is None or validated is None:
        return None
    scores = stack(validated.forecasts, _blank(holdout.candidates, holdout.steps))
    if not scores.n_scored:
        return None
    places = [i for i in range(len(holdout.candidates)) if i not in validated.errors]
    return ValidationScores(tuple(holdout.candidates[i].name for i in places), scores.only(places))


def _describe(n_values: int, task: Task) -> str:
    cycles = " and ".join(f"{period:g}" for period in task.cycles)
    seasons = f"seasons of {cycles} rows" if cycles else "no season"
    values = "1 value" if n_values == 1 else f"{n_values:,} values"
    return f"The series has {values}, {_SUPPORT_IN_WORDS[task.support]}, and has {seasons}."


codecs.register(ByFields("ensemble_prior", EnsemblePrior))
