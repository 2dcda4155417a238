"""Values that keep coming, on which a continuous density could pile up without limit."""

import numpy as np

from skng._numerics.types import Array

#: Heavy-tailed shocks can collapse on rounded values once ties are over about this share of rows.
_TIED_SHARE, _FEWEST_TIES = 0.4, 3
#: A value is sticky if it has this share of the rows, and this many times that of any other value,
#: which rounding alone wouldn't give it.
_STICKY_SHARE, _STANDS_OUT = 0.1, 3.0


def resolution_of(y: Array) -> float:
    """Return the usual step between distinct values if ties are common, and otherwise 0."""
    ordered = np.sort(y)
    span = max(int(_TIED_SHARE * len(y)), _FEWEST_TIES)
    repeats = np.count_nonzero(y[1:] == y[:-1])
    if repeats < span and not (ordered[span:] == ordered[:-span]).any():
        return 0.0
    steps = np.diff(np.unique(y))
    # Of two middle steps the lower is taken, since the other may lead to an outlier.
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0


def sticky_widths(y: Array) -> Array:
    """Return the width of the interval that each value stands for, which for most is 0.

    A sticky value, such as a return of zero, stands for a stretch that holds as many of the others.
    So does a value that is stuck at the one before, such as a price on a day with no trade.
    """
    widths = np.zeros(len(y))
    seen = np.flatnonzero(~np.isnan(y))
    widths[seen] = _spread_out(y[seen])
    if not widths.any():
        widths[seen[1:]] = _spread_out(np.diff(y[seen]))
    return widths


def _spread_out(values: Array) -> Array:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return np.zeros(len(values))
    runner_up, most = np.sort(counts)[-2:]
    if most < max(_STICKY_SHARE * len(values), _STANDS_OUT * runner_up):
        return np.zeros(len(values))
    distances = np.abs(values - distinct[counts.argmax()])
    others = np.sort(distances[distances > 0])
    return np.where(distances == 0, 2 * others[min(most, len(others) // 2)], 0.0)
