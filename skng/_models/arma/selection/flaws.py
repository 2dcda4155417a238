"""What rules a fitted model out of a search, however well it forecasts one step ahead."""

from enum import IntEnum

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import is_bent
from skng._models.arma.fit import arma_in

#: The far future lies half the history ahead, but no fewer and no more rows than these.
_NEAREST, _FURTHEST = 12, 4000
#: The far tail carries a mean that lies this share of the data's range above the median.
_CARRIED = 0.25


class Flaw(IntEnum):
    """What is wrong with a model, the least harmful first."""

    NOT_CONVERGED = 1
    BENT_MARGINAL = 2
    CARRIED_BY_THE_TAIL = 3


def flaw_of(fitted: Fitted, rows: Rows) -> Flaw | None:
    """Say why a model of these rows shouldn't forecast, if there is a reason."""
    fit = arma_in(fitted)
    if fit is None or fit.degenerate:
        return None
    if not fit.converged:
        return Flaw.NOT_CONVERGED
    if is_bent(fit):
        return Flaw.BENT_MARGINAL
    # A linear model's mean has nothing to magnify it, and other shocks were the user's choice.
    if fit.model.is_gaussian and not fit.model.spec.linear and _is_carried(fitted, rows):
        return Flaw.CARRIED_BY_THE_TAIL
    return None


def _is_carried(fitted: Fitted, rows: Rows) -> bool:
    """Say whether the mean runs away from the median, as that of a random walk on logs does."""
    n = min(max(len(rows) // 2, _NEAREST), _FURTHEST)
    usual_X = np.median(rows.X[:, ~np.isnan(rows.usable())], axis=1, keepdims=True)
    clock = rows.clock[-1] + np.arange(1, n + 1)
    future = Rows(np.full(n, np.nan), rows.stop, clock, usual_X.repeat(n, axis=1), rows.calendar)
    with np.errstate(all="ignore"):
        far = fitted.predict(future, np.array([n - 1]))
        excess = far.mean() - far.from_normal(np.zeros(1))
    # A count's median is rounded.
    return not excess.item() <= _CARRIED * np.ptp(rows.values()) + far.is_count / 2
