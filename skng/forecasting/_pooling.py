"""`pool` and `pretrain`: the arguments by which a forecaster learns across a panel."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from skng._data import internals
from skng._data.horizon import as_horizon
from skng._data.inputs import as_pandas
from skng._data.panel import Panel
from skng._data.validation import Label
from skng._engine.model import Group, GroupPrior, Model, SeriesModel
from skng._engine.pooling import PerSeries, Pooled, Pretrained
from skng.exceptions import collected
from skng.forecasting._arguments import is_auto
from skng.forecasting._base import Forecaster

#: Fewer columns are taken for one series of several variables, which sktime's `pretrain` refuses.
_FEWEST_COLUMNS = 3


class PooledForecaster(Forecaster):
    """A forecaster whose model can start from what other series have shown."""

    _tags = {"capability:pretrain": True}
    _finds_ceilings = True
    pool: Any
    #: What `pretrain` learnt, once it has been called.
    priors_: tuple[GroupPrior, ...]

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn from a panel, for later fits to other series of the same frequency.

        What is learnt outlives `clone`, `set_params` and saving. A second call replaces it.

        Parameters
        ----------
        y : pd.DataFrame, or another of sktime's formats for a panel
            The series to learn from, with their labels in the index, or as three or more columns.
        X : pd.DataFrame, optional
            Their covariates.
        fh : int, list or ForecastingHorizon, optional
            The steps that will matter most.
        """
        self._pretrain(y, X, fh)
        internals.mark_pretrained(self, "priors_")
        return self

    def _pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        twin, y = copy(self), as_pandas(y, "y")
        twin.on_error, twin._fit_horizon = "skip", None if fh is None else as_horizon(fh)
        model = twin._bounded_model()
        with collected():  # the warnings are about series that won't be forecast
            intake = twin._intake(twin._new_panel(y, X), y, None, X, model)
            if not intake.panel.levels and len(intake.panel.columns) < _FEWEST_COLUMNS:
                raise TypeError(
                    "pretrain requires Panel or Hierarchical data, with each series' label in the "
                    "index, or at least three series as columns. For two, pass "
                    "y.unstack().to_frame()."
                )
            intake.survey(refit=True)
            batches = intake.batches({}, whole=True)
            lessons = [
                one
                for _, batch in batches
                for one in Pooled(model, is_causal=False).fit(batch).lessons
            ]
        if not lessons:
            raise ValueError("pretrain needs at least two series with values. Pass more of them.")
        self.priors_ = tuple(lessons)
        return self

    @property
    def _pretrained(self) -> tuple[GroupPrior, ...]:
        return getattr(self, "priors_", ())

    def set_params(self, **params: Any) -> Self:
        """Change arguments. That undoes `fit`, and keeps what `pretrain` learnt."""
        lessons = self._pretrained
        super().set_params(**params)
        if lessons:
            self.priors_ = lessons
            internals.mark_pretrained(self, "priors_")
        return self

    def __setstate__(self, schema: dict[str, Any]) -> None:
        super().__setstate__(schema)
        if self._pretrained:
            internals.mark_pretrained(self, "priors_", is_fitted=self.is_fitted)

    def _new_panel(self, y: Any, X: Any) -> Panel:
        """A series alone can't show which columns are attributes, but the pretraining panel did."""
        panel = super()._new_panel(y, X)
        if not self._pretrained:
            return panel
        lesson, names = self._pretrained[0], panel.covariates.regressors
        static, pooled = (
            tuple(filter(names.__contains__, own)) for own in (lesson.static, lesson.pooled)
        )
        return replace(panel, covariates=replace(panel.covariates, static=static, pooled=pooled))

    def _panel_model(self, model: SeriesModel, panel: Panel, refit: bool) -> Model:
        learns = refit and self._pools(panel)
        if not (learns or panel.lessons or self._pretrained):
            return PerSeries(model)
        return Pooled(model, learns, () if learns else panel.lessons, self._pretrained)

    def _pools(self, panel: Panel) -> bool:
        return not panel.is_single and (
            not isinstance(self.pool, bool | np.bool_) or bool(self.pool)
        )

    def _inner_model(self) -> SeriesModel:
        model = self._bounded_model()
        return Pretrained(model, self._pretrained) if self._pretrained else model

    def _grouping(self, panel: Panel) -> Callable[[Label], Group]:
        """Check `pool`, and return what gives a series' group."""
        is_whole = isinstance(self.pool, bool | np.bool_) or is_auto(self.pool)
        if is_whole or (self._pretrained and not panel.levels):
            return lambda label: ()
        if self.pool is None or self.pool not in panel.levels:
            raise ValueError(
                f"pool={self.pool!r} is unknown. Use 'auto', False, True, or the name of an index "
                f"level above time: y has {list(panel.levels) or 'none'}."
            )
        level = panel.levels.index(self.pool)
        return lambda label: (label[level],)
