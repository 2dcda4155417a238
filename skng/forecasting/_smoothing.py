"""What the data on both sides say of a row: filling gaps, and finding outliers."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage, special

from skng._data.horizon import Target
from skng._data.panel import Panel
from skng._data.series import dated_errors
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.shared.task import Task
from skng._models.structural.model import Structural
from skng._models.wrappers.completed import beyond
from skng._numerics.types import Array
from skng.forecasting._replay import over_history

#: A spike makes its neighbours look odd, so only the worst of this many rows is flagged in a round.
_NEIGHBOURHOOD = 7
#: Each round can flag one more row of a run of wild values.
_MOST_ROUNDS = 12


def imputed(panel: Panel, alpha: list[float]) -> pd.DataFrame:
    """Tabulate quantiles of the rows in which some column is missing or censored."""
    p = np.array(alpha)[:, None]

    def quantiles(target: Target) -> Array:
        rows = _rows(target)
        unknown = np.isnan(rows.y) | (rows.sides() != 0)
        table, wanted = np.tile(rows.y, (len(p), 1)), np.flatnonzero(unknown)
        if len(wanted):
            with dated_errors(target.series.grid):
                smoothed = _Smoother(target.series.fitted, rows)(rows, wanted)
            table[:, wanted] = beyond(smoothed, rows.y[wanted], rows.sides()[wanted], p)
        return np.vstack([table, unknown])

    table = over_history(panel, quantiles, [*alpha, -1.0])
    unknown = table.xs(-1.0, axis=1, level=1).any(axis=1)
    table = table.drop(columns=-1.0, level=1)[unknown]
    return table.set_axis(table.columns.remove_unused_levels(), axis=1)


def outliers(panel: Panel, alpha: float) -> pd.DataFrame:
    """Tabulate the values that are that unlikely, or were set aside. Any other cell is NaN."""

    def flagged(target: Target) -> Array:
        rows = _rows(target)
        fitted = target.series.fitted
        is_wild = fitted.set_aside(rows)
        is_unlikely = _is_outlier(_Smoother(fitted, rows), rows.without(is_wild), alpha)
        return np.where(is_wild | is_unlikely, rows.y, np.nan)

    return over_history(panel, flagged).dropna(how="all")


def _rows(target: Target) -> Rows:
    return target.series.rows(int(target.positions[0]), int(target.positions[-1]) + 1)


class _Smoother:
    """A model's own smoother, or a structural model's if it has none."""

    def __init__(self, fitted: Fitted, rows: Rows) -> None:
        self.fitted, self.rows = fitted, rows

    def __call__(self, rows: Rows, wanted: Array) -> Distribution:
        if (smoothed := self.fitted.smooth(rows, wanted)) is not None:
            return smoothed
        self.fitted = Structural(Task(None)).fit(self.rows)
        return self(rows, wanted)


def _is_outlier(smoother: _Smoother, rows: Rows, alpha: float) -> Array:
    """Set aside the worst rows first, so that they don't make good ones look odd."""
    judged = np.flatnonzero(~np.isnan(rows.usable()) & (rows.sides() == 0))
    limit, flagged = -special.ndtri(alpha / 2), np.zeros(len(rows), bool)
    if len(judged) < 2:
        return flagged
    for _ in range(_MOST_ROUNDS):
        others = replace(rows, y=np.where(flagged, np.nan, rows.y))
        below, at = smoother(others, judged).score_interval(rows.y[judged])
        sizes = np.zeros(len(rows))
        sizes[judged] = np.maximum(below, -at)
        fresh = np.where(flagged, 0.0, sizes)
        worst = (fresh > limit) & (fresh == ndimage.maximum_filter1d(fresh, _NEIGHBOURHOOD))
        if not worst.any():
            break
        flagged |= worst
    return flagged & (sizes > limit)
