"""What makes a forecast absurd, and whether its mean, variance, quantiles and paths agree."""

import numpy as np
from scipy import special

#: No mean may be larger than this many times the largest value so far, plus 1.
MOST_GROWTH = 20
_PATHS = 2000
_SCORES = np.linspace(-7, 7, 281)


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
    return not fault.endswith(("warned", "repeated value"))


def disagreements(forecaster, steps):
    """Name the forecasts that contradict the quantiles."""
    levels = special.ndtr(_SCORES)
    quantiles = forecaster.predict_quantiles(steps, alpha=levels).to_numpy().T
    mean, variance = forecaster.predict(steps), forecaster.predict_var(steps)
    paths = forecaster.sample_paths(steps, n_paths=_PATHS, random_state=0).to_numpy().T

    # A quantile function rises, so its values at the ends of each slice bracket any integral.
    masses, rounding = np.diff(levels)[:, None], 1e-6 * np.abs(quantiles[140])
    low, high = quantiles[:-1] - mean.to_numpy(), quantiles[1:] - mean.to_numpy()
    least = (masses * np.where(low * high > 0, np.minimum(low**2, high**2), 0)).sum(axis=0)
    most = (masses * np.maximum(low**2, high**2)).sum(axis=0)
    deviation, slack = np.sqrt(variance.to_numpy()[:, 0]), 0.02 * np.sqrt(most) + rounding
    checks = {
        "mean": ((masses * low).sum(axis=0) <= slack) & ((masses * high).sum(axis=0) >= -slack),
        "variance": (deviation >= 0.8 * np.sqrt(least) - rounding)
        & (deviation <= 1.5 * np.sqrt(most) + rounding + 0.01 * (most == 0)),
    }
    some = slice(105, 176, 7)
    error = 5 * np.sqrt(levels * (1 - levels) / _PATHS)[some, None] + 0.005
    below = (paths < (quantiles[some] - rounding)[:, None]).mean(axis=1)
    up_to = (paths <= (quantiles[some] + rounding)[:, None]).mean(axis=1)
    checks["paths"] = (below <= levels[some, None] + error) & (up_to >= levels[some, None] - error)
    return [f"odd {name}" for name, agrees in checks.items() if not agrees.all()]
