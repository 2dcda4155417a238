"""Models that see a cleaned series: without its wild values, censored ones or first rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Fitted, Recipe
from skng._engine.rows import Rows
from skng._models.shared.outliers import OutlierFilter
from skng._models.wrappers.base import Wrapped
from skng._numerics import Array


@dataclass(frozen=True, eq=False)
class RobustFit(Wrapped):
    """Any model, for which a wild value is a gap: in the fit, in an update and so in a forecast.

    Only later rows show whether a run is wild or a new level. So the rows of a run that hasn't
    ended are kept, and are judged again when more come.
    """

    outlier_filter: OutlierFilter
    #: The model and the filter's state before any open run, and the rows since.
    settled: Fitted
    state: Array
    open_run: Rows | None = None

    @classmethod
    def of(cls, recipe: Recipe, rows: Rows, outlier_filter: OutlierFilter | None) -> Fitted:
        """Fit a model to the rows that pass a filter. Without one, it is fitted to them all."""
        if outlier_filter is None:
            return recipe(rows)
        scan = outlier_filter.scan(rows)
        inner = recipe(rows.without(scan.is_wild))
        if scan.settled < len(rows):
            return cls.before_any_rows(inner.rewound(), outlier_filter).advance(rows)
        return cls(inner, outlier_filter, inner, scan.state)

    @classmethod
    def before_any_rows(cls, inner: Fitted, outlier_filter: OutlierFilter) -> Self:
        """Wrap a model that has been rewound."""
        return cls(inner, outlier_filter, inner, outlier_filter.start)

    def transform(self, rows: Rows) -> Rows:
        if np.isnan(rows.y).all():
            return rows
        return rows.without(self.outlier_filter.scan(rows, self.state).is_wild)

    def at_start(self) -> Self:
        return replace(self, state=self.outlier_filter.start, open_run=None)

    def set_aside(self, rows: Rows) -> Array:
        return self.outlier_filter.scan(rows).is_wild | super().set_aside(rows)

    def advance(self, rows: Rows) -> Self:
        if self.open_run is not None:
            rows = Rows.join([self.open_run, rows])
        scan = self.outlier_filter.scan(rows, self.state)
        cleaned = rows.without(scan.is_wild)
        n = scan.settled
        settled = self.settled.advance(cleaned[:n]) if n else self.settled
        if n == len(rows):
            return replace(self, inner=settled, settled=settled, state=scan.state, open_run=None)
        inner = settled.advance(cleaned[n:])
        return replace(self, inner=inner, settled=settled, state=scan.state, open_run=rows[n:])

    def rewound(self) -> Self:
        return self.before_any_rows(self.inner.rewound(), self.outlier_filter)

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return self.inner.surprise(rows)  # a value outside the support is one, however wild

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        errors = self.outlier_filter.scan(rows[: int(origins[-1])], self.state).errors
        if self.open_run is None and not (np.abs(errors) > self.outlier_filter.threshold).any():
            return super().rolling(rows, origins, steps)
        return Fitted.rolling(self, rows, origins, steps)  # so that no origin knows how a run ends


# ---- Censored rows for a model that takes only points

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class ImputedCensoringFit(Wrapped):
    """A model of the series with each censored value replaced by a draw of what it may have been.

    A draw, unlike a mean, keeps the spread of the series.
    """

    #: A model that does take censored rows. The draws come from its one-step forecasts.
    guide: Fitted

    def transform(self, rows: Rows) -> Rows:
        return impute_censored(self.guide, rows)

    def at_start(self) -> Self:
        return replace(self, guide=self.guide.rewound())

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return self.inner, self.guide

    def advance(self, rows: Rows) -> Self:
        return replace(super().advance(rows), guide=self.guide.advance(rows))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.guide.smooth(rows, wanted)  # which knows that the values are only limits


def fit_imputed(recipe: Recipe, guide_recipe: Recipe, rows: Rows) -> Fitted:
    """Fit a model that takes only points to rows that may be censored."""
    if rows.censoring is None:
        return recipe(rows)
    guide = guide_recipe(rows)
    return ImputedCensoringFit(recipe(impute_censored(guide.rewound(), rows)), guide)


def impute_censored(guide: Fitted, rows: Rows) -> Rows:
    """Replace the censored values among rows that follow the guide's state."""
    y = rows.y.copy()
    censored = np.flatnonzero((rows.sides() != 0) & ~np.isnan(rows.usable()))
    if len(censored):
        # Golden-ratio steps spread the draws evenly, and repeat however the rows arrive.
        shares = 0.02 + 0.96 * ((rows.start + censored + 1) * _GOLDEN % 1)
        forecasts = guide.rolling(rows, censored, np.zeros(1, int))
        y[censored] = beyond(forecasts, y[censored], rows.sides()[censored], shares)
    return replace(rows, y=y, censoring=None)


def beyond(distribution: Distribution, y: Array, sides: Array, p: Array) -> Array:
    """Return quantiles given that the value is at least y (side 1), at most y (-1) or free (0)."""
    below, at = distribution.score_interval(np.nan_to_num(y))
    with np.errstate(divide="ignore"):
        above = -special.ndtri_exp(special.log_ndtr(-below) + np.log1p(-p))
        under = special.ndtri_exp(special.log_ndtr(at) + np.log(p))
    scores = np.select([sides > 0, sides < 0], [above, under], special.ndtri(p))
    # Where the model all but rules the value out, the limit itself is the best guess.
    is_lost = ~(np.abs(scores) < 8)
    values = np.where(is_lost, y, distribution.from_normal(np.where(is_lost, 0.0, scores)))
    return np.select([sides > 0, sides < 0], [np.maximum(values, y), np.minimum(values, y)], values)


# ---- A series without its first rows


@dataclass(frozen=True, eq=False)
class LateStartFit(Wrapped):
    """A model that was fitted to the rows from a position on, such as a launch.

    When it goes over the history again, as it does on loading, it must start there again.
    """

    start: int
    #: Whether it has seen rows since it was rewound or loaded, as for a cutoff before `start`.
    has_seen_rows: bool = False

    @classmethod
    def of(cls, fitted: Fitted, rows: Rows, whole: Rows) -> Fitted:
        """Wrap a fit to some `rows`, if those begin later than the `whole` history."""
        return cls(fitted, rows.start) if rows.start > whole.start else fitted

    def advance(self, rows: Rows) -> Self:
        if rows.start <= self.start < rows.stop:
            inner = self.inner.rewound() if self.has_seen_rows else self.inner
            return replace(self, inner=inner.advance(rows[self.start - rows.start :]))
        return replace(super().advance(rows), has_seen_rows=True)

    def at_start(self) -> Self:
        return replace(self, has_seen_rows=False)


# ---- Saving


def _describe_late_start(fitted: LateStartFit, history: Rows) -> Schema:
    return {"inner": codecs.describe(fitted.inner, history), "start": fitted.start}


def _restore_late_start(schema: Schema, history: Rows) -> LateStartFit:
    return LateStartFit(codecs.restore(schema["inner"], history), schema["start"])


def _describe_robust(fitted: RobustFit, history: Rows) -> Schema:
    inner = codecs.describe(fitted.inner, fitted.history_inside(history))
    return {"inner": inner, "outlier_filter": fitted.outlier_filter}


def _restore_robust(schema: Schema, history: Rows) -> RobustFit:
    outlier_filter = schema["outlier_filter"]
    inner = codecs.restore(schema["inner"], history.without(outlier_filter.scan(history).is_wild))
    return RobustFit.before_any_rows(inner, outlier_filter)


def _describe_imputed(fitted: ImputedCensoringFit, history: Rows) -> Schema:
    guide = fitted.guide.rewound()  # it must forecast every censored row again
    inner = codecs.describe(fitted.inner, impute_censored(guide, history))
    return {"inner": inner, "guide": codecs.describe(guide, history)}


def _restore_imputed(schema: Schema, history: Rows) -> ImputedCensoringFit:
    guide = codecs.restore(schema["guide"], history)
    return ImputedCensoringFit(
        codecs.restore(schema["inner"], impute_censored(guide, history)), guide
    )


codecs.register(
    ByFields("outlier_filter", OutlierFilter),
    Codec("late_start", LateStartFit, _describe_late_start, _restore_late_start, is_ready=True),
    Codec("robust", RobustFit, _describe_robust, _restore_robust),
    Codec("imputed_censoring", ImputedCensoringFit, _describe_imputed, _restore_imputed, True),
)
