"""Point forecasts, quantiles and intervals. All are views of one distribution, so they agree."""

from functools import partial

import numpy as np
import pandas as pd

from skng._data.distribution import PredictiveDistribution
from skng._data.horizon import Request, Target
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._numerics.types import Array
from skng._warning import warn
from skng.exceptions import ConvergenceWarning

_ENDS = ["lower", "upper"]
#: A mean this many times the data and the median comes from the far tail alone.
_MOST_GROWTH = 20


def median(target: Target) -> Array:
    """Return the median forecast."""
    return target.distribution().from_normal(np.zeros(1))


def mean(target: Target) -> Array:
    """Return the mean forecast, and warn if it doesn't exist or means little."""
    fitted = target.series.fitted
    if fitted.tail_index() <= 1:
        warn(
            "The fitted marginal has no mean, because its tails are so heavy, so the median is "
            "returned instead. Pass mode='median' to silence this warning."
        )
        return median(target)
    distribution = target.distribution()
    means = distribution.mean()
    is_huge = np.abs(means) > _MOST_GROWTH * np.abs(fitted.description.extremes).max() + 1
    if fitted.can_run_wild or is_huge.any():
        middle, high = distribution.ppf(np.array([[0.5], [0.99]]))
        if (is_huge & (np.abs(means) > _MOST_GROWTH * np.abs(middle))).any():
            warn(
                f"The mean is over {_MOST_GROWTH} times both the median and the largest value "
                "seen, because the model's tail grows too fast. Pass mode='median', or try "
                "another marginal or AutoNonGaussianForecaster.",
                ConvergenceWarning,
            )
        elif fitted.can_run_wild and ((means > high) & (high > middle)).any():
            warn(
                "The mean lies above the 99% quantile, because heavy-tailed shocks make it "
                "depend on the rarest values. Pass mode='median' for a more useful forecast."
            )
    return means


def point_of(distribution: Distribution, fitted: Fitted, mode: str) -> Array:
    """Return the mean, if it is asked for and exists, or else the median, with no warning."""
    if mode in ("mean", "optimal") and fitted.tail_index() > 1:
        return distribution.mean()
    return np.ravel(distribution.from_normal(np.zeros(1)))


def quantiles(request: Request, alpha: list[float]) -> pd.DataFrame:
    """Tabulate quantiles."""
    return request.frame(partial(quantiles_at, np.array(alpha, float)[:, None]), list(alpha))


def intervals(request: Request, coverage: list[float]) -> pd.DataFrame:
    """Tabulate intervals with equal tails."""
    p = (0.5 + np.outer(coverage, [-0.5, 0.5])).reshape(-1, 1)
    return request.frame(partial(quantiles_at, p), list(coverage), _ENDS)


def shortest_intervals(request: Request, coverage: list[float]) -> pd.DataFrame:
    """Tabulate highest-density intervals."""
    return request.frame(partial(_shortest, coverage), coverage, _ENDS)


def variances(request: Request) -> pd.DataFrame:
    """Tabulate variances."""
    return request.frame(_variance)


def whole_distribution(request: Request) -> PredictiveDistribution:
    """Return the skpro distribution of every cell."""
    request, dists = request.run(Target.distribution)
    places = (np.array([np.full(len(d), i), np.arange(len(d))]) for i, d in enumerate(dists))
    cells = request.stack(places).reshape(-1, len(request.columns), 2)
    return PredictiveDistribution(
        tuple(dists), cells, None, request.index(), pd.Index(request.columns)
    )


# The parallel back ends pickle these, so they can't be local functions.


def quantiles_at(p: Array, target: Target) -> Array:
    """Return one series' quantiles at a column of probabilities, as (level, row)."""
    return target.distribution().ppf(p)


def _shortest(coverage: list[float], target: Target) -> Array:
    distribution = target.distribution()
    return np.vstack([distribution.shortest_interval(level) for level in coverage])


def _variance(target: Target) -> Array:
    if target.series.fitted.tail_index() <= 2:
        warn(
            "The fitted marginal has no variance, because its tails are so heavy, so this one "
            "may leave out the rarest values. Use predict_interval to measure the spread."
        )
    return target.distribution().variance()
