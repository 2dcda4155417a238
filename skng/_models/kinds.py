"""The automatic forecaster's members: which series each is offered to, and its default weight.

To add a kind of model, give it a folder and a line in `MEMBERS`. The lengths and the weights were
set by trials on the benchmark's design tasks.
"""

import numpy as np

from skng._models.arma import codec  # noqa: F401  (importing a kind lets it be saved)
from skng._models.arma.model import ArmaShortlist
from skng._models.climatology import Climatology
from skng._models.ensemble.model import Member, Situation
from skng._models.global_regression.model import GlobalRegression
from skng._models.periodic.model import Periodic
from skng._models.shared.support import is_constant
from skng._models.shared.task import RECENT_VALUES, Task, comes_in_waves, first_whole
from skng._models.structural.model import Structural
from skng._models.to_date import ToDate
from skng._numerics import Array

#: With fewer values than this and four cycles, a third of them can't tell estimated models apart.
_FEWEST_TO_ESTIMATE = 100
#: Noisy counts show little but their level and season, which the structural average has members
#: for. Other models are slow to fit to them, and with fewer values than this gain about 1%.
_FEWEST_NOISY_COUNTS = 500


def _is_monotone(y: Array) -> bool:
    """Say whether values are constant or a running total, as only the structural average allows."""
    if len(y) <= _FEWEST_TO_ESTIMATE // 4:
        return False
    return is_constant(y) or bool(np.mean(np.diff(y) < 0) < 0.01)


def _rewards_estimation(y: Array, task: Task) -> bool:
    """Say whether these values can pay for a model with estimated parameters."""
    if len(y) < _FEWEST_TO_ESTIMATE + 4 * task.short_cycle or _is_monotone(y):
        return False
    return task.support != "count" or len(y) >= _FEWEST_NOISY_COUNTS or comes_in_waves(y)


def _suits_periodic(series: Situation) -> bool:
    """It needs 300 values, with seven of the shortest cycle or else covariates."""
    recent = series.y[-RECENT_VALUES:]
    if len(recent) < 300 or not _rewards_estimation(recent, series.task):
        return False
    if series.task.support == "count" and np.median(recent) == 0:
        return False
    cycle = first_whole(series.task.cycles)
    return 0 < 7 * cycle <= len(series.y) or bool(series.rows.header.columns)


def _suits_arma(series: Situation) -> bool:
    """It shrinks no effect, so it needs 50 values for each covariate. It takes no holidays."""
    recent = series.y[-RECENT_VALUES:]
    if len(recent) < 50 * len(series.rows.header.labels) or series.task.holidays is not None:
        return False
    return _rewards_estimation(recent, series.task)


def _suits_global(series: Situation) -> bool:
    """Without a panel to learn from, it needs 500 values, or 250 with covariates."""
    if series.has_prior:
        return not _is_monotone(series.y)
    if series.rows.header.columns:
        is_enough = len(series.y) >= 250
    else:  # one series has too few holidays for trees
        is_enough = len(series.y) >= 500 and series.task.holidays is None
    return is_enough and _rewards_estimation(series.y, series.task)


def _global_weight(series: Situation) -> float:
    """One series has less to teach it than a panel."""
    return 1.5 if series.has_prior else 0.7


def _suits_climatology(series: Situation) -> bool:
    """It measures a shape, from 150 values. Being blind to all but y, it would dilute effects."""
    rows = series.rows
    if rows.header.labels or rows.censoring is not None or series.task.holidays is not None:
        return False
    return len(series.y) >= 150 and not _is_monotone(series.y)


def _climatology_weight(series: Situation) -> float:
    """It is 0.3 if each rank follows the last, and up to 5 if a model has nothing to add."""
    ranks = np.searchsorted(np.sort(series.y), series.y)
    ranks = ranks - ranks.mean()
    autocorrelation = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    return 0.3 / max(autocorrelation, 0.3 / 5)


MEMBERS = (
    Member("StructuralForecaster", Structural, weight=2.0, is_fallback=True),
    Member("PeriodicRegressionForecaster", Periodic, weight=3.0, suits=_suits_periodic),
    Member("JSForecaster", ArmaShortlist, weight=1.0, suits=_suits_arma),
    Member("GlobalRegressionForecaster", GlobalRegression, _global_weight, _suits_global),
    Member("climatology", Climatology, _climatology_weight, _suits_climatology),
    # It has a form only for a series that falls on the calendar's cue, and that is a sure sign.
    Member("total to date", ToDate, weight=20.0),
)
