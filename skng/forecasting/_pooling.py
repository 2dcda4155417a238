"""`pool` and `pretrain`: priors that are learnt across the series of a panel."""

import warnings
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from skng._data import internals
from skng._data.holidays import read_holidays
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._data.validation import Label
from skng._engine.parallel import Runner
from skng._engine.rows import Rows
from skng._models.shared.periods import calendar_periods, find_periods
from skng._models.shared.support import infer_support
from skng._models.structural.fit import Structural, StructuralFit
from skng._models.structural.pool import Pool, pool_effects, pool_weights, regression_of
from skng._numerics.types import Array
from skng.forecasting import _arguments as arguments
from skng.forecasting._base import Absorb, Forecaster
from skng.forecasting._recipes import Recipes, unfitted

#: A group's prior is learnt from at most this many of its series, evenly spread.
_MOST_SERIES = 1000
#: Without dates, a period is pooled if this share of the series show it.
_COMMON_PERIOD = 0.2
#: The key of the prior for the whole panel. A group's key is a tuple of its label.
_WHOLE = ()

Pools = dict[tuple[Hashable, ...], Pool]


class PooledForecaster(Forecaster):
    """A forecaster whose recipe starts its structural models from the prior in `_prior`."""

    _tags = {"capability:pretrain": True}
    _fitted_attributes = (*Forecaster._fitted_attributes, "_pools")

    pool: Any
    support: str
    holidays: Any
    #: What `fit` learnt from the panel. What `pretrain` learnt is in `priors_`.
    _pools: Pools = {}

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._pools = {}
        return super()._fit(y, X, fh)

    def _pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        twin = unfitted(self)
        twin.pool = self.pool or True
        twin.set_config(**self.get_config())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about series that won't be forecast
            panel, absorb = twin._arrival(twin._new_panel(y, X), y, None, X)
            self.priors_ = twin._learn(panel, absorb)
        if not self.priors_:
            del self.priors_
            raise ValueError("pretrain needs at least two series with values. Pass more of them.")
        return self

    def __setstate__(self, schema: dict[str, Any]) -> None:
        super().__setstate__(schema)
        if hasattr(self, "priors_") and not self.is_fitted:
            internals.mark_pretrained(self)

    def _saved_state(self) -> dict[str, Any]:
        return super()._saved_state() | {"pools": self._pools}

    def _restore_state(self, state: dict[str, Any]) -> None:
        super()._restore_state(state)
        self._pools = state.get("pools", {})

    def _recipes(self, panel: Panel, absorb: Absorb, refit: bool) -> Callable[[Label], Recipes]:
        group_of = self._grouping(panel)
        if self.pool is not False and refit:
            self._pools = self._learn(panel, absorb)
        pretrained: Pools = getattr(self, "priors_", {})
        made: dict[Pool | None, Recipes] = {}

        def recipes_of(label: Label) -> Recipes:
            # The group's prior comes first, and of two, the one that more series went into.
            found = (
                max(both, key=lambda pool: pool.n_series)
                for key in (group_of(label), _WHOLE)
                if (both := [pools[key] for pools in (self._pools, pretrained) if key in pools])
            )
            if (pool := next(found, None)) not in made:
                twin = copy(self)
                twin._prior = pool
                made[pool] = Recipes(twin)
            return made[pool]

        return recipes_of

    def _grouping(self, panel: Panel) -> Callable[[Label], tuple[Hashable, ...]]:
        """Check `pool`, and return what gives a series' group."""
        if isinstance(self.pool, bool | np.bool_) or (
            not panel.levels and hasattr(self, "priors_")
        ):
            return lambda label: _WHOLE
        if self.pool is None or self.pool not in panel.levels:
            raise ValueError(
                f"pool={self.pool!r} is unknown. Use False, True, or the name of an index level "
                f"above time: y has {list(panel.levels) or 'none'}."
            )
        level = panel.levels.index(self.pool)
        return lambda label: (label[level],)

    def _learn(self, panel: Panel, absorb: Absorb) -> Pools:
        """Return the prior of the whole panel and of each group, from rows up to the cutoffs."""
        group_of = self._grouping(panel)
        surveyed = absorb(panel, lambda label: _survey, refit=False, skip_failures=True)[0]
        groups: dict[tuple[Hashable, ...], list[FittedSeries]] = {}
        for key, series in surveyed.fitted_series.items():
            for group in {group_of(key[0]), _WHOLE} if series.fitted.description.nobs else ():
                groups.setdefault(group, []).append(series)
        return {key: self._learn_from(group) for key, group in groups.items() if len(group) > 1}

    def _learn_from(self, group: list[FittedSeries]) -> Pool:
        run, picks = self._runner(), np.linspace(0, len(group) - 1, min(len(group), _MOST_SERIES))
        data = [_with_every_term(group[round(i)]) for i in picks]
        named = None if arguments.is_auto(self.sp) else arguments.periods(self.sp)
        periods = _common_periods([rows for rows, _ in data], run) if named is None else named
        pool = pool_effects(run([partial(_regression, *own, periods) for own in data]), periods)
        recipe = Structural((), "auto", (), int(self.x_lags), read_holidays(self.holidays), pool)
        recipe = replace(recipe, support=self.support if self.bounds is None else "auto")
        ballots = run([partial(_ballot, recipe, *own, named) for own in data])
        return replace(pool_weights(pool, ballots), n_series=len(group))


def _survey(labels: tuple[str, ...]) -> Callable[[Rows], StructuralFit]:
    """Return a recipe that costs next to nothing, for laying new series on their grids."""
    return _glance


def _glance(rows: Rows) -> StructuralFit:
    y = rows.usable()
    return Structural()(Rows.of(y[~np.isnan(y)][-1:]))


def _with_every_term(series: FittedSeries) -> tuple[Rows, tuple[str, ...]]:
    """Return a series' rows and covariates' labels, including those that it can't use alone."""
    window = series.history.window(series.history.start, series.known)
    covariates = replace(series.covariates, keeps_all=True).screen(window)
    return replace(series, covariates=covariates).rows(), covariates.labels


def _common_periods(histories: list[Rows], run: Runner) -> tuple[float, ...]:
    """Return the calendar's periods that a series spans, or else those that many series show."""
    longest = max(histories, key=len)
    if (dates := longest.dates()) is not None and len(dates) > 1:
        return tuple(p for p in calendar_periods(dates) if 1.5 * p <= len(longest))
    found = [
        p for periods in run([partial(find_periods, rows) for rows in histories]) for p in periods
    ]
    return tuple(
        p for p in sorted(set(found)) if found.count(p) >= max(_COMMON_PERIOD * len(histories), 2)
    )


def _regression(rows: Rows, labels: tuple[str, ...], periods: tuple[float, ...]) -> Any:
    y = rows.usable()
    return regression_of(rows, labels, periods, infer_support(y[~np.isnan(y)]))


def _ballot(
    recipe: Structural, rows: Rows, labels: tuple[str, ...], periods: tuple[float, ...] | None
) -> dict[str, Array]:
    assert recipe.pool is not None
    if periods is None:
        periods = tuple(sorted({*find_periods(rows), *recipe.pool.telling_periods()}))
    try:
        fit = replace(recipe, periods=periods, covariates=labels)(rows)
    except ValueError:  # the fit itself will report it, with the series' name
        return {}
    return fit.average.ballot(fit.state)
