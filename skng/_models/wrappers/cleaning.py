"""Models that see a cleaned series: one without its wild values, or without censored ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine.fitted import Description, Fitted, Recipe, Report
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.outliers import OutlierFilter
from skng._numerics import Array


@dataclass(frozen=True, eq=False)
class RobustFit(Fitted):
    """Any model, for which a wild value is a gap: in the fit, in an update and so in a forecast.

    Only later rows show whether a run is wild or a new level. So the rows of a run that hasn't
    ended are kept, and are judged again when more come.
    """

    inner: Fitted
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

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.inner,)

    @property
    def description(self) -> Description:
        return replace(self.inner.description, provisional=True)

    def report(self) -> Report:
        return self.inner.report()

    def set_aside(self, rows: Rows) -> Array:
        return self.outlier_filter.scan(rows).is_wild

    def cleaned(self, rows: Rows) -> Rows:
        """Return a whole history as the inner model sees it."""
        return rows.without(self.set_aside(rows))

    # ---- new data

    def advance(self, rows: Rows) -> Self:
        if self.open_run is not None:
            rows = Rows.join([self.open_run, rows])
        scan = self.outlier_filter.scan(rows, self.state)
        cleaned, n = rows.without(scan.is_wild), scan.settled
        settled = self.settled.advance(cleaned[:n]) if n else self.settled
        if n == len(rows):
            return replace(self, inner=settled, settled=settled, state=scan.state, open_run=None)
        inner = settled.advance(cleaned[n:])
        return replace(self, inner=inner, settled=settled, state=scan.state, open_run=rows[n:])

    def rewound(self) -> Self:
        return self.before_any_rows(self.inner.rewound(), self.outlier_filter)

    def scored(self, rows: Rows) -> Array:
        return self.inner.scored(self.cleaned(rows))

    def in_likelihood(self, rows: Rows) -> Array:
        return self.inner.in_likelihood(self.cleaned(rows))

    # ---- forecasts

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.inner.predict(future, steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        errors = self.outlier_filter.scan(rows[: int(origins[-1])], self.state).errors
        if self.open_run is None and not (np.abs(errors) > self.outlier_filter.threshold).any():
            return self.inner.rolling(rows, origins, steps)
        return super().rolling(rows, origins, steps)  # so that no origin knows how a run ends

    def is_closed(self, future: Rows) -> Array:
        return self.inner.is_closed(future)

    def one_step(self, rows: Rows) -> Distribution:
        return self.inner.one_step(self.cleaned(rows))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.inner.smooth(self.cleaned(rows), wanted)

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.inner.paths(future, noise)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.inner.simulate(rows, noise)

    def tail_index(self) -> float:
        return self.inner.tail_index()

    @property
    def can_run_wild(self) -> bool:
        return self.inner.can_run_wild


# ---- Censored rows for a model that takes only points

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class ImputedCensoringFit(Fitted):
    """A model of the series with each censored value replaced by a draw of what it may have been.

    A draw, unlike a mean, keeps the spread of the series.
    """

    inner: Fitted
    #: A model that does take censored rows. The draws come from its one-step forecasts.
    guide: Fitted

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return self.inner, self.guide

    @property
    def description(self) -> Description:
        return replace(self.inner.description, provisional=True)

    def report(self) -> Report:
        return self.inner.report()

    def advance(self, rows: Rows) -> Self:
        inner = self.inner.advance(impute_censored(self.guide, rows))
        return replace(self, inner=inner, guide=self.guide.advance(rows))

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), guide=self.guide.rewound())

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.inner.predict(future, steps)

    def one_step(self, rows: Rows) -> Distribution:
        return self.inner.one_step(impute_censored(self.guide.rewound(), rows))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.guide.smooth(rows, wanted)

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.inner.paths(future, noise)


def fit_imputed(recipe: Recipe, guide_recipe: Recipe, rows: Rows) -> Fitted:
    """Fit a model that takes only points to rows that may be censored."""
    if rows.censoring is None:
        return recipe(rows)
    guide = guide_recipe(rows)
    return ImputedCensoringFit(recipe(impute_censored(guide.rewound(), rows)), guide)


def impute_censored(guide: Fitted, rows: Rows) -> Rows:
    """Replace the censored values among rows that follow the guide's state."""
    y, censored = rows.y.copy(), np.flatnonzero((rows.sides() != 0) & ~np.isnan(rows.usable()))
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
