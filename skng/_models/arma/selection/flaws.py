"""What rules a fitted model out of a search, however well it forecasts one step ahead."""

import numpy as np

from skng._distributions.arranged import Stretched
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import is_bent
from skng._models.arma.fit import Fit, arma_in
from skng._numerics.types import Array
from skng.families import LogNormal

#: The far future lies half the history ahead, but no fewer and no more rows than these.
_NEAREST, _FURTHEST = 12, 4000
_SEASONS = 12
#: By then a trend has gone half the data's range beyond them, and a random walk's interval seldom
#: over twice that range. No model that explains the history goes this far.
_REACH = 3.0
#: The far tail carries a mean that lies this share of the data's range above the median, or that
#: would if the spread were this much greater.
_CARRIED, _MARGIN = 0.3, 1.1


def flaw_of(fitted: Fitted, rows: Rows) -> float:
    """Return 0 for a sound model of these rows, and otherwise 1 or more: the more, the worse."""
    fit = arma_in(fitted)
    if fit is None or fit.degenerate:
        return 0.0
    flaw = float(not fit.converged or is_bent(fit))
    if fit.model.spec.volatility:  # Its far forecasts are simulated, which is too slow.
        return flaw
    n_steps, y = min(max(len(rows) // 2, _NEAREST), _FURTHEST), rows.values()
    with np.errstate(all="ignore"):
        far = _far_forecasts(fitted, fit, rows, n_steps)
        excesses = [_reach(far, fit, y) / (_REACH * max(2 * n_steps / len(rows), 1))]
        # A linear model's mean has nothing to magnify it, and other shocks were the user's choice.
        if fit.model.is_gaussian and not fit.model.spec.linear:
            excesses.append(_mean_above_median(far) / (_CARRIED * np.ptp(y)))
    worst = float(np.nan_to_num(excesses, nan=np.inf).max())
    return worst if worst > 1 else flaw


def _far_forecasts(fitted: Fitted, fit: Fit, rows: Rows, n_steps: int) -> Distribution:
    """Forecast the last of so many steps, and some before it if the spread has a season."""
    usual_X = np.median(rows.X[:, ~np.isnan(rows.usable())], axis=1, keepdims=True)
    clock = rows.clock[-1] + np.arange(1, n_steps + 1)
    y, X = np.full(n_steps, np.nan), usual_X.repeat(n_steps, axis=1)
    cycle = max((wave[0] for wave in fit.model.level.spread_waves), default=0)
    steps = np.linspace(max(n_steps - 1 - cycle, 0), n_steps - 1, _SEASONS, dtype=int)
    return fitted.predict(Rows(y, rows.stop, clock, X, rows.calendar), np.unique(steps))


def _reach(far: Distribution, fit: Fit, y: Array) -> float:
    """Return how many times the data's range a 90% interval goes beyond the data."""
    ends = far.ppf(np.array([[0.05], [0.95]]))
    if isinstance(fit.model.marginal.family, LogNormal) and y.min() > 0:
        y, ends = np.log(y), np.log(np.maximum(ends, y.min()))
    return float(max(ends.max() - y.max(), y.min() - ends.min()) / np.ptp(y))


def _mean_above_median(far: Distribution) -> float:
    """Return by how much the mean parts from the median, as that of a random walk on logs does."""
    excess = Stretched(far, _MARGIN).mean() - far.from_normal(np.zeros(1))
    return float(excess.max()) - far.is_count / 2  # A count's median is rounded.
