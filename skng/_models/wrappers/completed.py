"""Censored rows for a model that takes only points."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted, Recipe
from skng._engine.noise import Noise
from skng._engine.report import Description, Report
from skng._engine.rows import Rows
from skng._numerics.types import Array

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Completed(Fitted):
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
        inner = self.inner.advance(completed(self.guide, rows))
        return replace(self, inner=inner, guide=self.guide.advance(rows))

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), guide=self.guide.rewound())

    def predict(self, future: Rows, steps: Array) -> Distribution:
        return self.inner.predict(future, steps)

    def one_step(self, rows: Rows) -> Distribution:
        return self.inner.one_step(completed(self.guide.rewound(), rows))

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.guide.smooth(rows, wanted)

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.inner.paths(future, noise)


def fit_completed(recipe: Recipe, guide_recipe: Recipe, rows: Rows) -> Fitted:
    """Fit a model that takes only points to rows that may be censored."""
    if rows.censoring is None:
        return recipe(rows)
    guide = guide_recipe(rows)
    return Completed(recipe(completed(guide.rewound(), rows)), guide)


def completed(guide: Fitted, rows: Rows) -> Rows:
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
