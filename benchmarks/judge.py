"""What makes a forecast absurd."""

import numpy as np

#: No mean may be larger than this many times the largest value so far, plus 1.
MOST_GROWTH = 20


def absurdities(y, mean, lower, upper):
    """Name the faults of a mean and a 90% interval that follow the values `y`."""
    if not np.isfinite([mean, lower, upper]).all():
        return ["not finite"]
    y, faults = y[~np.isnan(y)], []
    if np.abs(mean).max() > MOST_GROWTH * np.abs(y).max() + 1:
        faults.append("huge mean")
    if y.min() < y.max() and (sure := np.flatnonzero(lower >= upper)).size:
        is_repeated = all(_keeps_coming(y, lower[i], i + 1) for i in sure)
        faults.append("zero width at a repeated value" if is_repeated else "zero width")
    return faults


def _keeps_coming(y, value, step):
    """Say whether a value can rightly have a chance above 90%.

    It can if it has often come, as a rare item's 0 has, or if it is a count that follows from a
    change that has often come, as when a running total stands still.
    """
    follows = value % 1 == 0 and np.sum(np.diff(y) == (value - y[-1]) / step) >= 3
    return follows or np.sum(y == value) >= 3


def is_failure(fault):
    """Say whether a fault counts against a forecaster."""
    return not fault.endswith("repeated value")
