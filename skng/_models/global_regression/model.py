"""The global regression as a model, as a fit to one series, and as it is saved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Affine, Stacked
from skng._distributions.mapped import within_support
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, Candidate, Member, SeriesModel
from skng._engine.noise import Noise
from skng._engine.rows import Column, Rows, require_length
from skng._models.global_regression.features import (
    CURVE,
    FeatureLayout,
    GlobalFeatures,
    ScaledCovariate,
)
from skng._models.global_regression.regression import BoostedRegression, Trees, UserRegressor
from skng._models.global_regression.training import GlobalPrior, LevelGuess, train
from skng._models.shared.calendar import check_dates
from skng._models.shared.direct import Curved, StepDependence
from skng._models.shared.periods import common_periods
from skng._models.shared.support import first_outside, infer_support, kept_to, since_launch
from skng._models.shared.task import Task, as_sp, is_monotone
from skng._models.structural.model import Structural
from skng._models.wrappers.cleaning import fit_imputed, impute_censored
from skng._numerics import Array
from skng._numerics.running import held

#: Each fold of the dates needs a couple of rows.
_FEWEST_VALUES = 8
#: In an ensemble, it is tried on a series alone only with this many values, or with covariates the
#: second number, and on a panel with the third.
_ALONE, _ALONE_WITH_COVARIATES, _TOGETHER = 500, 250, 400
#: Its weights when there is no evidence. One series has less to teach it than a panel.
_WEIGHT_ALONE, _WEIGHT_TOGETHER = 0.7, 1.5
#: A trial is made on this share of the usual sample.
_TRIAL_EFFORT = 0.35


@dataclass(frozen=True)
class GlobalRegression(SeriesModel, Member):
    """What is asked for, and what a panel has taught. Without that, a series teaches itself."""

    task: Task = Task()  # noqa: RUF009
    regressor: Any = None
    learnt: GlobalPrior | None = None
    #: The fewest values that a panel must have.
    least: int = _TOGETHER
    effort: float = 1.0
    kind = "GlobalRegressionForecaster"

    @classmethod
    def named(cls, task: Task, regressor: Any) -> Self:
        """Return the model that a user asked for, which takes any panel."""
        return cls(task, regressor, least=_FEWEST_VALUES)

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def candidates(self, rows: Rows) -> list[Candidate]:
        y, needed = rows.values(), _ALONE_WITH_COVARIATES if rows.header.columns else _ALONE
        if self.learnt is None and (len(y) < needed or not self.task.rewards_estimation(y)):
            return []
        # One series has too few holidays for trees, so they are worth it only for covariates.
        if self.learnt is None and self.task.holidays is not None and not rows.header.columns:
            return []
        default = _WEIGHT_ALONE if self.learnt is None else _WEIGHT_TOGETHER
        return (
            []
            if is_monotone(y)
            else [Candidate("global regression", self, default, self.for_trial())]
        )

    def for_trial(self) -> Self:
        return replace(self, effort=_TRIAL_EFFORT)

    def given(self, prior: GlobalPrior) -> Self:
        return replace(self, learnt=prior)

    def learn(self, batch: Batch) -> GlobalPrior | None:
        covariates = replace(batch.covariates, screened=())
        every = [covariates.expand(rows) for rows in batch.rows]
        sizes = [len(rows.values()) for rows in every]
        if sum(sizes) < self.least or max(sizes) < _FEWEST_VALUES // 2:
            return None
        check_dates(max(every, key=len), self.task.holidays)
        periods = (
            common_periods(every, batch.run) if self.task.periods is None else self.task.periods
        )
        model = replace(self, task=replace(self.task, periods=periods))
        if batch.covariates.censoring is not None:
            every = batch.run([partial(model._completed, rows) for rows in every])
        return model._train(every)

    def _completed(self, rows: Rows) -> Rows:
        guide = Structural(replace(self.task, support="auto")).fit(rows)
        return impute_censored(guide.rewound(), rows)

    def _train(self, every: Sequence[Rows]) -> GlobalPrior:
        named = self.task.support
        supports = [infer_support(rows.values()) if named == "auto" else named for rows in every]
        every = [
            kept_to(since_launch(rows), support)
            for rows, support in zip(every, supports, strict=True)
        ]
        return train(every, supports, self.task.with_horizon(), self.regressor, self.effort)

    def fit(self, rows: Rows) -> Fitted:
        return fit_imputed(self._fit_points, Structural(self.task).fit, rows)

    def _fit_points(self, rows: Rows) -> "GlobalFit":
        own = replace(rows, X=rows.X[:0])
        y, learnt = own.values(), self.learnt
        if learnt is None:
            require_length(len(y), _FEWEST_VALUES)
            check_dates(rows, self.task.holidays)
            learnt = replace(self, task=self.task.settled(own))._train([own])
        support = replace(self.task, periods=()).settled(own, learnt.support).support
        y = y if len(y) else np.array([learnt.levels.guess(rows)])
        extremes = float(y.min()), float(y.max())
        return GlobalFit(learnt, support, len(own.values()), extremes, own[:0]).advance(rows)


# ---- One series under a panel's regression

#: Features are worked out for this many forecasts at a time, which bounds the memory.
_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class GlobalFit(Fitted):
    """What was learnt, and as many of the series' latest rows as a forecast can depend on."""

    learnt: GlobalPrior
    support: str
    nobs: int
    extremes: tuple[float, float]
    recent: Rows

    @property
    def description(self) -> Description:
        periods = "/".join(map(str, self.learnt.layout.periods))
        name = "global regression" + f", sp={periods}" * bool(periods)
        return Description(name, self.support, self.nobs, self.extremes, provisional=True)

    def report(self) -> Report:
        layout, regression = self.learnt.layout, self.learnt.regression
        n_series, n_values, n_examples = self.learnt.counts
        opening = [
            f"One regression serves every step. It was learnt from {n_examples:,} examples among "
            f"the {n_values:,} values of {n_series:,} series, and beyond step "
            f"{regression.ends[-1]:,} its intervals are extrapolated."
        ]
        if names := [str(own.column.name) for own in layout.covariates]:
            opening.append(f"It takes these columns of X: {', '.join(names)}.")
        periods = tuple(map(float, layout.periods))
        return Report(opening=tuple(opening), results={"selected_periods": periods})

    def arguments(self) -> tuple[str, dict[str, Any]]:
        sp = as_sp(self.learnt.layout.periods)
        return "GlobalRegressionForecaster", {"sp": sp, "support": self.support}

    @property
    def is_stepwise(self) -> bool:
        return True

    def advance(self, rows: Rows) -> Self:
        recent = self._joined(rows)
        first = max(len(recent) - recent.trailing_gap() - self.learnt.layout.reach, 0)
        if first and recent.given is not None:  # an attribute may have been given only once
            recent = replace(recent, given=held(recent.given))
        return replace(self, recent=recent[first:])

    def _joined(self, rows: Rows) -> Rows:
        # The terms of the linear models are of no use here, and their gaps are no loss.
        rows = kept_to(replace(rows, X=rows.X[:0]), self.support)
        return Rows.join([self.recent, rows]) if len(self.recent) else rows

    def rewound(self) -> Self:
        return replace(self, recent=self.recent[:0])

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return first_outside(rows, self.support)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.rolling(future, np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        learnt, known = self.learnt, len(self.recent)
        rows = self._joined(rows[: int(origins[-1] + steps[-1]) + 1])
        features = GlobalFeatures(
            learnt.layout, rows, learnt.levels.guess(rows), self.support == "count"
        )
        # A forecast starts from the last value, so that it widens over a gap.
        cutoffs = np.r_[0, np.maximum.accumulate(features.places)][known + origins]
        starts = np.where(features.counts[cutoffs] > 0, features.latest[cutoffs], cutoffs).repeat(
            len(steps)
        )
        targets = np.maximum(
            features.places[(known + origins[:, None] + steps).ravel()], starts + 1
        )
        targets = np.minimum(targets, len(features.y) - 1)
        parts = []
        for own in (slice(start, start + _AT_ONCE) for start in range(0, len(targets), _AT_ONCE)):
            table = features.table(starts[own], targets[own])
            latent = learnt.regression.forecast(table, np.maximum(targets[own] - starts[own], 1))
            parts.append(Affine(Curved(latent, CURVE), table.unit, table.level))
        seen = np.append(self.extremes, rows.y[: known + origins[0]])
        return within_support(Stacked.of(parts), self.support, seen)

    def paths(self, future: Rows, noise: Noise) -> Array:
        gap = self.recent.trailing_gap()
        scores = self.learnt.dependence.correlate(noise.scores(gap + len(future)))
        return self.predict(future, np.arange(len(future))).from_normal(scores[:, gap:])


# ---- The schema of a global regression. What the panel taught is saved once for all its series

_FIELDS = ("learnt", "support", "nobs", "extremes")


def _describe(fit: GlobalFit, history: Rows) -> Schema:
    return {name: getattr(fit, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> GlobalFit:
    return GlobalFit(recent=history[:0], **{name: schema[name] for name in _FIELDS})


CODECS = (
    Codec("global regression", GlobalFit, _describe, _restore),
    ByFields("borrowed_regressor", UserRegressor),
    ByFields("column", Column),
    ByFields("covariate", ScaledCovariate),
    ByFields("feature_layout", FeatureLayout),
    ByFields("learnt", GlobalPrior),
    ByFields("levels", LevelGuess),
    ByFields("regression", BoostedRegression),
    ByFields("step_dependence", StepDependence),
    ByFields("trees", Trees),
)
