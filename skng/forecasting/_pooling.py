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
from skng._engine.model import Model
from skng._engine.parallel import workspace
from skng._engine.pooling import Group, GroupPrior, Pooling, Pretrained, fit_priors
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
        twin = copy(self)
        y = as_pandas(y, "y")
        twin.on_error = "skip"
        twin._fit_horizon = None if fh is None else as_horizon(fh)
        model = twin._bounded_model()
        # The warnings are about series that won't be forecast.
        with collected(), workspace():
            intake = twin._intake(twin._new_panel(y, X), y, None, X, model)
            if not intake.panel.levels and len(intake.panel.columns) < _FEWEST_COLUMNS:
                raise TypeError(
                    "pretrain requires Panel or Hierarchical data, with each series' label in the "
                    "index, or at least three series as columns. For two, pass "
                    "y.unstack().to_frame()."
                )
            intake.survey(refit=True)
            priors = [
                known._replace(prior=known.prior.lasting())
                for keys, batch in intake.batches()
                for known in fit_priors(model, batch, intake.groups(keys), is_causal=False)
            ]
        if not priors:
            raise ValueError("pretrain needs at least two series with values. Pass more of them.")
        self.priors_ = tuple(priors)
        return self

    @property
    def _pretrained(self) -> tuple[GroupPrior, ...]:
        return getattr(self, "priors_", ())

    def set_params(self, **params: Any) -> Self:
        """Change arguments. That undoes `fit`, and keeps what `pretrain` learnt."""
        priors = self._pretrained
        super().set_params(**params)
        if priors:
            self.priors_ = priors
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
        pretrained = self._pretrained[0]
        names = panel.covariates.regressors
        static, pooled = (
            tuple(filter(names.__contains__, columns))
            for columns in (pretrained.static, pretrained.pooled)
        )
        return replace(panel, covariates=replace(panel.covariates, static=static, pooled=pooled))

    def _pooling(self, panel: Panel, refit: bool) -> Pooling:
        learns = refit and self._pools(panel)
        return Pooling(learns, () if learns else panel.priors, self._pretrained)

    def _pools(self, panel: Panel) -> bool:
        return not panel.is_single and (
            not isinstance(self.pool, bool | np.bool_) or bool(self.pool)
        )

    def _inner_model(self) -> Model:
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
