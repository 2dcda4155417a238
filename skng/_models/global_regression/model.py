"""The global regression as a model, as a fit to one series, and as it is saved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Stacked
from skng._distributions.mapped import Linear, Mapped, within_support
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, Model
from skng._engine.rows import Column, Rows, require_length
from skng._models.global_regression import SETTINGS
from skng._models.global_regression.features import (
    CURVE,
    FeatureLayout,
    GlobalFeatures,
    ScaledCovariate,
)
from skng._models.global_regression.regression import (
    BoostedRegression,
    OpaqueTrees,
    Trees,
    UserRegressor,
)
from skng._models.global_regression.training import GlobalPrior, LevelGuess, train
from skng._models.shared.calendar import check_dates
from skng._models.shared.direct import DirectFit, StepDependence
from skng._models.shared.periods import common_periods
from skng._models.shared.support import infer_support, since_launch
from skng._models.shared.task import Task, as_sp
from skng._models.structural.model import Structural
from skng._models.wrappers.cleaning import fit_imputed, impute_censored
from skng._numerics import Array
from skng._numerics.running import held


@dataclass(frozen=True)
class GlobalRegression(Model):
    """What is asked for, and what a panel has taught. Without that, a series teaches itself."""

    task: Task = Task()  # noqa: RUF009
    regressor: Any = None
    prior: GlobalPrior | None = None
    #: The fewest values that a panel must have.
    least: int = SETTINGS.fewest_in_panel
    effort: float = 1.0

    name = "global regression"

    @classmethod
    def named(cls, task: Task, regressor: Any) -> Self:
        """Return the model that a user asked for, which takes any panel."""
        return cls(task, regressor, least=SETTINGS.fewest_values)

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def for_validation(self) -> Self:
        return replace(self, effort=SETTINGS.quick_effort)

    def with_prior(self, prior: GlobalPrior) -> Self:
        return replace(self, prior=prior)

    def fit_prior(self, batch: Batch) -> GlobalPrior | None:
        no_terms = replace(batch.covariates, screened=())  # it makes features of its own
        batch = replace(batch, rows=tuple(map(no_terms.expand, batch.rows)))
        sizes = [len(rows.values()) for rows in batch.rows]
        if sum(sizes) < self.least or max(sizes) < SETTINGS.fewest_values // 2:
            return None
        check_dates(max(batch.rows, key=len), self.task.holidays)
        periods = common_periods(batch) if self.task.periods is None else self.task.periods
        model = replace(self, task=replace(self.task, periods=periods))
        if batch.covariates.censoring is None:
            return model._train(batch.rows)
        return model._train(batch.run.map(model._imputed, batch.rows))

    def _imputed(self, rows: Rows) -> Rows:
        guide = Structural(replace(self.task, support="auto")).fit_series(rows)
        return impute_censored(guide.rewound(), rows)

    def _train(self, panel: Sequence[Rows]) -> GlobalPrior:
        named = self.task.support
        supports = [infer_support(rows.values()) if named == "auto" else named for rows in panel]
        panel = list(map(Rows.kept_to, map(since_launch, panel), supports))
        return train(panel, supports, self.task.with_horizon(), self.regressor, self.effort)

    def fit_series(self, rows: Rows) -> Fitted:
        return fit_imputed(self._fit_points, Structural(self.task).fit_series, rows)

    def _fit_points(self, rows: Rows) -> "GlobalFit":
        plain = _without_terms(rows)
        y = plain.values()
        prior = self.prior
        if prior is None:
            require_length(len(y), SETTINGS.fewest_values)
            check_dates(rows, self.task.holidays)
            prior = replace(self, task=self.task.settled(plain))._train([plain])
        support = replace(self.task, periods=()).settled(plain, prior.support).support
        known = y if len(y) else np.array([prior.levels.guess(rows)])
        extremes = float(known.min()), float(known.max())
        return GlobalFit(prior, support, len(y), extremes).advance(rows)


def _without_terms(rows: Rows) -> Rows:
    """The terms of the linear models are of no use here, and their gaps are no loss."""
    return replace(rows, X=rows.X[:0])


# ---- One series under a panel's regression

#: Features are worked out for this many forecasts at a time, which bounds the memory.
_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class GlobalFit(DirectFit):
    """What the panel taught, and the facts about one series."""

    prior: GlobalPrior
    support: str
    nobs: int
    extremes: tuple[float, float]

    @property
    def description(self) -> Description:
        periods = "/".join(map(str, self.prior.layout.periods))
        name = "global regression" + f", sp={periods}" * bool(periods)
        return Description(name, self.support, self.nobs, self.extremes)

    def report(self) -> Report:
        layout, regression = self.prior.layout, self.prior.regression
        n_series, n_values, n_examples = self.prior.counts
        opening = [
            f"One regression serves every step. It was learnt from {n_examples:,} examples among "
            f"the {n_values:,} values of {n_series:,} series, and beyond step "
            f"{regression.ends[-1]:,} its intervals are extrapolated."
        ]
        if names := [str(covariate.column.name) for covariate in layout.covariates]:
            opening.append(f"It takes these columns of X: {', '.join(names)}.")
        periods = tuple(map(float, layout.periods))
        return Report(opening=tuple(opening), results={"selected_periods": periods})

    def arguments(self) -> tuple[str, dict[str, Any]]:
        sp = as_sp(self.prior.layout.periods)
        return "GlobalRegressionForecaster", {"sp": sp, "support": self.support}

    @property
    def is_stepwise(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return self.prior.layout.reach

    def joined(self, rows: Rows) -> Rows:
        return super().joined(_without_terms(rows))

    def advance(self, rows: Rows) -> Self:
        joined = self.joined(rows)
        if joined.given is not None and len(joined) - joined.trailing_gap() > self.reach:
            # An attribute may have been given only once, in the rows that are about to be dropped.
            joined = replace(joined, given=held(joined.given))
        return DirectFit.advance(self.rewound(), joined)

    def forecast(self, rows: Rows, n_recent: int, origins: Array, steps: Array) -> Distribution:
        prior = self.prior
        first_guess = prior.levels.guess(rows)
        features = GlobalFeatures(prior.layout, rows, first_guess, self.support == "count")
        # A forecast starts from the last value, so that it widens over a gap.
        cutoffs = np.r_[0, np.maximum.accumulate(features.places)][n_recent + origins]
        starts = np.where(features.counts[cutoffs] > 0, features.latest[cutoffs], cutoffs)
        starts = starts.repeat(len(steps))
        targets = features.places[(n_recent + origins[:, None] + steps).ravel()]
        targets = np.minimum(np.maximum(targets, starts + 1), len(features.y) - 1)
        parts = []
        for first in range(0, len(targets), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            table = features.table(starts[part], targets[part])
            latent = prior.regression.forecast(table, np.maximum(targets[part] - starts[part], 1))
            parts.append(Mapped(Mapped(latent, CURVE), Linear(table.unit, table.level)))
        seen = np.append(self.extremes, rows.y[: n_recent + origins[0]])
        return within_support(Stacked.of(parts), self.support, seen)

    def step_dependence(self, n: int) -> StepDependence:
        return self.prior.dependence


# The prior is saved once for all the series that share it.
codecs.register(
    Codec.of_fields("global regression", GlobalFit, "prior", "support", "nobs", "extremes"),
    ByFields("column", Column),
    ByFields("covariate", ScaledCovariate),
    ByFields("feature_layout", FeatureLayout),
    ByFields("global_prior", GlobalPrior),
    ByFields("levels", LevelGuess),
    ByFields("opaque_trees", OpaqueTrees),
    ByFields("regression", BoostedRegression),
    ByFields("trees", Trees),
    ByFields("user_regressor", UserRegressor),
)
