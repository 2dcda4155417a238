"""Fits a model to a panel: first the priors of its groups, and then its series."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.model import Batch, Fits, Model, fit_each
from skng._engine.parallel import OrError, attempt, attempt_each, for_successes, successes
from skng._engine.rows import RedundantColumnError, Rows
from skng._numerics import Array
from skng.exceptions import DataError

#: The labels that the series of a group have in common. It is () for the whole panel.
Group = tuple[Hashable, ...]
#: A prior is learnt from at most this many series, evenly spread.
_MOST_SERIES = 1000
#: Where the series end on different dates, priors are learnt at these quantiles of their cutoffs.
#: The few that end before the first are left to themselves.
_NESTED = (0.05, 0.4, 0.75)
#: A later cutoff gets a prior of its own only if it adds this share to the rows.
_LEAST_GROWTH = 0.1
#: Months and working days are uneven, so spacings this close count as one frequency.
_SAME_SPACING = 0.15


class GroupPrior(NamedTuple):
    """A prior, and the series that may use it."""

    prior: Any
    group: Group
    n_series: int
    #: The `Calendar.spacing` of the series behind it, or None if that isn't known.
    spacing: float | None
    #: The last instant that went into it. No series with an earlier cutoff may use it.
    until: float
    #: The columns of X that were its series' attributes, and those whose effects they showed.
    static: tuple[Hashable, ...] = ()
    pooled: tuple[Hashable, ...] = ()


class Estimate(NamedTuple):
    """One series' fitted model, and the terms that it makes of the covariates."""

    fitted: Fitted
    covariates: Covariates


@dataclass(frozen=True)
class Pooling:
    """Where the priors of a panel's series come from. By default they have none."""

    #: Whether to learn from the panel, which must then be there in full.
    learns: bool = False
    #: The priors from this panel's last fit, and those from another panel.
    earlier: tuple[GroupPrior, ...] = ()
    pretrained: tuple[GroupPrior, ...] = ()


def fit_panel(
    model: Model,
    batch: Batch,
    groups: Sequence[Group],
    wanted: Mapping[int, Estimate | None],
    pooling: Pooling,
) -> tuple[list[OrError[Estimate]], tuple[GroupPrior, ...]]:
    """Fit the series at the `wanted` places, each with any last fit. Also return the new priors."""
    # 1. Learn the priors of the whole panel and of each group.
    priors = fit_priors(model, batch, groups) if pooling.learns else ()
    spacing = spacing_of(batch.rows[0])
    pretrained = matching(pooling.pretrained, spacing)
    if pooling.pretrained and not pretrained:
        return [_wrong_frequency(pooling.pretrained, spacing)] * len(wanted), ()
    usable = [*priors, *matching(pooling.earlier, spacing), *pretrained]

    # 2. Give each series the best of those that know nothing past its cutoff.
    keys = [(groups[i], batch.cutoffs[i] if usable else math.inf) for i in wanted]
    models = {key: _with_best_prior(model, usable, *key) for key in set(keys)}

    # 3. Share the series out to the workers.
    plans = {i: (models[key], wanted[i]) for i, key in zip(wanted, keys, strict=True)}
    estimates = batch.select(wanted).in_parcels(_estimate, list(plans.values()))
    return estimates, tuple(known._replace(prior=known.prior.lasting()) for known in priors)


def _estimate(
    batch: Batch, plans: Sequence[tuple[Model, Estimate | None]]
) -> list[OrError[Estimate]]:
    """Fit with the terms that each series can show, less any that its model finds redundant."""
    screened = attempt_each(batch.covariates.screen, batch.rows)
    estimates: list[Any] = list(screened)
    pending = successes(screened)
    while pending:
        tried = pending
        pending = {}
        fits = _fit_with_terms(batch.select(tried), [plans[i] for i in tried], list(tried.values()))
        for (i, covariates), fitted in zip(tried.items(), fits, strict=True):
            if isinstance(fitted, RedundantColumnError) and covariates.screened is not None:
                redundant = covariates.terms[fitted.row // (covariates.lags + 1)]
                pending[i] = covariates.without([redundant])
            else:
                estimates[i] = attempt(Estimate, fitted, covariates)
    return estimates


def _fit_with_terms(
    batch: Batch, plans: Sequence[tuple[Model, Estimate | None]], terms: Sequence[Covariates]
) -> list[OrError[Fitted]]:
    def fit(expanded: dict[int, Rows]) -> Fits:
        earlier = tuple(_fit_to_build_on(plans[i][1], terms[i]) for i in expanded)
        part = replace(batch.select(expanded, expanded.values()), earlier=earlier)
        return fit_each([plans[i][0] for i in expanded], part)

    return for_successes(fit, attempt_each(Covariates.expand, terms, batch.rows))


def _fit_to_build_on(earlier: Estimate | None, covariates: Covariates) -> Fitted | None:
    has_same_terms = earlier is not None and earlier.covariates.labels == covariates.labels
    return earlier.fitted if earlier and has_same_terms else None


def fit_priors(
    model: Model, batch: Batch, groups: Sequence[Group], is_causal: bool = True
) -> tuple[GroupPrior, ...]:
    """Learn the priors of a panel and of its groups.

    Those that are for the batch's own series must be causal: none may see past a series' cutoff.
    """
    places_by_group: dict[Group, list[int]] = {}
    for place, (rows, group) in enumerate(zip(batch.rows, groups, strict=True)):
        if not np.isnan(rows.y).all():
            for scope in {(): None, group: None}:
                places_by_group.setdefault(scope, []).append(place)
    spacing = spacing_of(batch.rows[0])
    roles = batch.covariates.static, batch.covariates.pooled
    priors = []
    for group, places in places_by_group.items():
        members = batch.select(places)
        sample = members.sample(_MOST_SERIES)
        for cutoff in _nested_cutoffs(sample, members.cutoffs) if is_causal else [math.inf]:
            prior = model.fit_prior(sample.until(cutoff))
            if prior is not None:
                until = cutoff if is_causal else -math.inf
                priors.append(GroupPrior(prior, group, len(members), spacing, until, *roles))
    return tuple(priors)


@dataclass(frozen=True)
class Pretrained(Model):
    """A model with the priors from another panel, for use inside a pipeline or an ensemble."""

    model: Model
    priors: tuple[GroupPrior, ...]

    def fit(self, batch: Batch) -> Fits:
        spacing = spacing_of(batch.rows[0])
        if not (priors := matching(self.priors, spacing)):
            return Fits([_wrong_frequency(self.priors, spacing)] * len(batch))
        return _with_best_prior(self.model, priors, (), math.inf).fit(batch)

    @property
    def infers_support(self) -> bool:
        return self.model.infers_support


def spacing_of(rows: Rows) -> float:
    """Return the usual seconds between rows, or 0 if they have no dates."""
    return 0.0 if rows.calendar is None else rows.calendar.spacing


def matching(priors: Sequence[GroupPrior], spacing: float) -> list[GroupPrior]:
    """Return the priors that came from series of this frequency."""
    return [
        prior
        for prior in priors
        if prior.spacing is None or math.isclose(prior.spacing, spacing, rel_tol=_SAME_SPACING)
    ]


def _with_best_prior(
    model: Model, priors: Sequence[GroupPrior], group: Group, cutoff: float
) -> Model:
    """Prefer the group's prior, then the one that more series went into, then the latest."""
    usable = [prior for prior in priors if prior.until <= cutoff and prior.group in (group, ())]
    if not usable:
        return model
    best = max(usable, key=lambda prior: (len(prior.group), prior.n_series, prior.until))
    return model.with_prior(best.prior)


def _nested_cutoffs(sample: Batch, cutoffs: Array) -> list[float]:
    """Return a few instants to learn at, so that most series have one soon before their cutoff."""
    chosen = []
    n_known = 0
    for cutoff in np.unique(np.quantile(cutoffs, _NESTED, method="higher")).tolist():
        n_rows = sum(map(len, sample.until(cutoff).rows))
        if n_rows > (1 + _LEAST_GROWTH) * n_known:
            chosen.append(cutoff)
            n_known = n_rows
    return chosen


def _wrong_frequency(priors: Sequence[GroupPrior], spacing: float) -> DataError:
    def told(seconds: float | None) -> str:
        if not seconds:
            return "no dates"
        units = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
        unit = next((name for name, size in units.items() if seconds > 1.5 * size), "seconds")
        return f"a row every {seconds / units[unit]:.3g} {unit}"

    return DataError(
        f"The forecaster was pretrained on series with {told(priors[0].spacing)}, and this one "
        f"has {told(spacing)}. Pretrain on series of its frequency, or use a new forecaster."
    )
