"""The structural average before it has seen a series, and how it learns from a panel."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skng._engine.batch import Batch
from skng._engine.model import Candidate, Member, SeriesModel
from skng._engine.rows import Rows, require_length
from skng._models.shared.calendar import check_dates
from skng._models.shared.periods import common_periods
from skng._models.shared.support import infer_support, since_launch
from skng._models.shared.task import Task
from skng._models.structural.average import Average
from skng._models.structural.fit import StructuralFit
from skng._models.structural.pool import Pool, Regression, pool_effects, pool_weights, regression_of
from skng._models.structural.settings import Settings
from skng._numerics.types import Array


@dataclass(frozen=True)
class Structural(SeriesModel, Member):
    """What is asked for, and what other series have shown."""

    task: Task = Task()  # noqa: RUF009
    pool: Pool | None = None
    #: Series with about this many rows in all show which members suit a panel.
    voting_rows: int = 8000
    kind = "StructuralForecaster"

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [Candidate("structural average", self, default=2.0, is_fallback=True)]

    def fit(self, rows: Rows) -> StructuralFit:
        y, pool, sample = rows.values(), self.pool, since_launch(rows)
        require_length((nobs := len(y)) + (pool is not None), 1, "observed value")
        task = self.task.with_periods(sample).settled(rows, pool.support if pool else "real")
        check_dates(rows, task.holidays)
        if pool and not nobs:
            # A series with no values yet is expected to be like the others.
            y = np.array([pool.level])
            sample = replace(rows[-1:], y=y, X=np.nan_to_num(rows.X[:, -1:]), censoring=None)
        shared = pool.telling_periods() if pool and task.has_guessed_periods else ()
        periods, (labels, lags) = tuple(sorted({*task.cycles, *shared})), rows.header[:2]
        settings = Settings.of(sample, periods, task.support, lags, task.holidays)
        if pool:
            first = rows[settings.start - rows.start :]
            settings = replace(settings, pooled=pool.means(settings.design, first, labels))
        average = Average.of(settings, pool.boosts if pool else None)
        extremes = float(y.min()), float(y.max())
        return StructuralFit(average, labels, nobs, extremes, settings.start).advance(rows)

    def for_trial(self) -> Self:
        return replace(self, voting_rows=0)

    def given(self, prior: Pool) -> Self:
        return replace(self, pool=prior)

    def learn(self, batch: Batch) -> Pool | None:
        """Find the usual seasons and effects, and then, given those, which members suit."""
        # A series may teach the effect of a level or a column that it couldn't use alone.
        covariates = replace(batch.covariates, keeps_all=True)
        every = [covariates.screen(rows).expand(rows) for rows in batch.rows]
        if len(every := [rows for rows in every if len(rows.values())]) < 2:
            return None
        named = self.task.periods
        periods = common_periods(every, batch.run) if named is None else named
        pool = pool_effects(
            batch.run([partial(_regression, own, periods) for own in every]), periods
        )
        count = math.ceil(self.voting_rows / np.mean(list(map(len, every))))
        voters = [batch.covariates.screen(rows).expand(rows) for rows in batch.sample(count).rows]
        ballots = batch.run.attempts([partial(_ballot, self.given(pool), rows) for rows in voters])
        return pool_weights(pool, [ballot for ballot in ballots if isinstance(ballot, dict)])


def _regression(rows: Rows, periods: tuple[float, ...]) -> Regression:
    return regression_of(rows, rows.header.labels, periods, infer_support(rows.values()))


def _ballot(model: Structural, rows: Rows) -> dict[str, Array]:
    fit = model.fit(rows)
    return fit.average.ballot(fit.state)
