"""The global regression before it has seen a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._engine.batch import Batch
from skng._engine.fitted import Fitted
from skng._engine.model import Candidate, Member, SeriesModel
from skng._engine.rows import Rows, require_length
from skng._models.global_regression.fit import GlobalFit
from skng._models.global_regression.training import Learnt, train
from skng._models.shared.calendar import check_dates
from skng._models.shared.periods import common_periods
from skng._models.shared.support import infer_support, kept_to, since_launch
from skng._models.shared.task import Task, is_monotone
from skng._models.structural.model import Structural
from skng._models.wrappers.completed import completed, fit_completed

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
    learnt: Learnt | None = None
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

    def given(self, prior: Learnt) -> Self:
        return replace(self, learnt=prior)

    def learn(self, batch: Batch) -> Learnt | None:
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
        return completed(guide.rewound(), rows)

    def _train(self, every: Sequence[Rows]) -> Learnt:
        named = self.task.support
        supports = [infer_support(rows.values()) if named == "auto" else named for rows in every]
        every = [
            kept_to(since_launch(rows), support)
            for rows, support in zip(every, supports, strict=True)
        ]
        return train(every, supports, self.task.with_horizon(), self.regressor, self.effort)

    def fit(self, rows: Rows) -> Fitted:
        return fit_completed(self._fit_points, Structural(self.task).fit, rows)

    def _fit_points(self, rows: Rows) -> GlobalFit:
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
