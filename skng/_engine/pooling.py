"""Fits a model to a panel: first the priors of its groups, and then its series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.model import (
    Batch,
    Estimate,
    FittedBatch,
    Group,
    GroupPrior,
    Model,
    Series,
    SeriesModel,
)
from skng._engine.rows import RedundantColumnError, Rows
from skng._numerics import Array
from skng.exceptions import DataError


@dataclass(frozen=True)
class PerSeries(Model):
    """Each series on its own. One that fails gets its error in place of an estimate."""

    model: SeriesModel

    def fit(self, batch: Batch) -> FittedBatch:
        return FittedBatch(fit_each([self.model] * len(batch), batch))


def fit_each(models: Sequence[SeriesModel], batch: Batch) -> list[Estimate | ValueError]:
    """Fit each series that is wanted with a model of its own."""
    return batch.run.attempts(
        [
            partial(_estimate, model, series.rows, batch.covariates, series.earlier)
            for model, series in zip(models, batch.series, strict=True)
            if series.is_wanted
        ]
    )


def _estimate(
    model: SeriesModel, rows: Rows, covariates: Covariates, earlier: Estimate | None
) -> Estimate:
    """Fit with the covariates that the series can show, less any that the model finds redundant."""
    covariates = covariates.screen(rows)
    while True:
        is_same = earlier and earlier.covariates.labels == covariates.labels
        fit = partial(model.refit, earlier.fitted) if earlier and is_same else model.fit
        try:
            return Estimate(fit(covariates.expand(rows)), covariates)
        except RedundantColumnError as error:
            if covariates.screened is None:
                raise
            covariates = covariates.without([covariates.terms[error.row // (covariates.lags + 1)]])


# ---- Learning across a batch: priors for its groups, of which each series gets one that it may use

#: A prior is learnt from at most this many series, evenly spread.
_MOST_SERIES = 1000
#: Where the series end on different dates, priors are learnt at these quantiles of their cutoffs.
#: The few that end before the first are left to themselves.
_NESTED = (0.05, 0.4, 0.75)
#: A later cutoff gets a prior of its own only if it adds this share to the rows.
_WORTH_ADDING = 0.1
#: Months and working days are uneven, so spacings this close count as one frequency.
_SAME_SPACING = 0.15


@dataclass(frozen=True)
class Pooled(Model):
    """A model of one series, started from what the others have shown."""

    model: SeriesModel
    #: Whether to learn from the batch. If not, it has only the lessons that it is given.
    learns: bool = True
    #: What this panel taught earlier, and what another panel did.
    earlier: tuple[GroupPrior, ...] = ()
    pretrained: tuple[GroupPrior, ...] = ()
    #: Whether the lessons are for the batch's own series, which mustn't see past their cutoffs.
    is_causal: bool = True

    def fit(self, batch: Batch) -> FittedBatch:
        lessons = self._learn(batch) if self.learns else ()
        spacing = spacing_of(batch.series[0].rows)
        known = [*lessons, *matching(self.earlier, spacing), *matching(self.pretrained, spacing)]
        if self.pretrained and not matching(self.pretrained, spacing):
            error = _misfit(self.pretrained, spacing)
            return FittedBatch([error for series in batch.series if series.is_wanted])
        keys = list(zip((one.group for one in batch.series), batch.cutoffs().tolist(), strict=True))
        models = {key: _informed(self.model, known, *key) for key in set(keys)}
        lasting = tuple(lesson._replace(prior=lesson.prior.lasting()) for lesson in lessons)
        return FittedBatch(fit_each([models[key] for key in keys], batch), lasting)

    def _learn(self, batch: Batch) -> tuple[GroupPrior, ...]:
        groups: dict[Group, list[Series]] = {}
        for series in batch.with_rows(batch.rows).series:
            for group in dict.fromkeys([(), series.group]):
                groups.setdefault(group, []).append(series)
        lessons, spacing = [], spacing_of(batch.series[0].rows)
        roles = batch.covariates.static, batch.covariates.pooled
        for group, members in groups.items():
            own = replace(batch, series=tuple(members))
            sample = own.sample(_MOST_SERIES)
            for until in _nested_cutoffs(sample, own.cutoffs()) if self.is_causal else [math.inf]:
                if (prior := self.model.learn(sample.until(until))) is not None:
                    until = until if self.is_causal else -math.inf
                    lessons.append(GroupPrior(prior, group, len(own), spacing, until, *roles))
        return tuple(lessons)


@dataclass(frozen=True)
class Pretrained(SeriesModel):
    """A model with what another panel taught it, for use inside a pipeline or an ensemble."""

    model: SeriesModel
    lessons: tuple[GroupPrior, ...]

    def fit(self, rows: Rows) -> Fitted:
        if not (lessons := matching(self.lessons, spacing_of(rows))):
            raise _misfit(self.lessons, spacing_of(rows))
        return _informed(self.model, lessons, (), math.inf).fit(rows)

    @property
    def infers_support(self) -> bool:
        return self.model.infers_support


def spacing_of(rows: Rows) -> float:
    """Return the usual seconds between rows, or 0 if they have no dates."""
    return 0.0 if rows.calendar is None else rows.calendar.spacing


def matching(lessons: Sequence[GroupPrior], spacing: float) -> list[GroupPrior]:
    """Return the lessons that came from series of this frequency."""
    return [
        lesson
        for lesson in lessons
        if lesson.spacing is None or math.isclose(lesson.spacing, spacing, rel_tol=_SAME_SPACING)
    ]


def _informed(
    model: SeriesModel, lessons: Sequence[GroupPrior], group: Group, cutoff: float
) -> SeriesModel:
    """Prefer the group's prior, then the one that more series went into, then the latest."""
    usable = [one for one in lessons if one.until <= cutoff and one.group in (group, ())]
    if not usable:
        return model
    return model.given(max(usable, key=lambda one: (len(one.group), one.n_series, one.until)).prior)


def _nested_cutoffs(sample: Batch, cutoffs: Array) -> list[float]:
    """Return a few instants to learn at, so that most series have one soon before their cutoff."""
    chosen, known = [], 0
    for until in np.unique(np.quantile(cutoffs, _NESTED, method="higher")).tolist():
        if (count := sum(map(len, sample.until(until).rows))) > (1 + _WORTH_ADDING) * known:
            chosen.append(until)
            known = count
    return chosen


def _misfit(lessons: Sequence[GroupPrior], spacing: float) -> DataError:
    def told(seconds: float | None) -> str:
        if not seconds:
            return "no dates"
        units = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
        unit = next((name for name, size in units.items() if seconds > 1.5 * size), "seconds")
        return f"a row every {seconds / units[unit]:.3g} {unit}"

    return DataError(
        f"The forecaster was pretrained on series with {told(lessons[0].spacing)}, and this one "
        f"has {told(spacing)}. Pretrain on series of its frequency, or use a new forecaster."
    )
