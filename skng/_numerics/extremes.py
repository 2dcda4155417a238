"""Return levels from block maxima, by the generalised extreme value (GEV) distribution."""

import numpy as np
from scipy import special

from skng._numerics.types import Array

#: The prior standard deviation of the shape, about the Gumbel's 0. It tames short records, and
#: allows the heavy tails of dry climates' floods.
_SHAPE_SPREAD = 0.3
#: This many records are simulated, or for long ones as many as keep within this many values.
_RECORDS, _VALUES = 40_000, 4_000_000
#: The share of them, nearest to the real record in L-skewness, that makes the posterior.
_KEPT = 0.1


def return_levels(maxima: Array, periods: Array, probabilities: Array) -> Array:
    """Return posterior quantiles of the level passed once in each period, as (quantile, period).

    The posterior is given the record's first three L-moments (Hosking, 1990). Standard GEV records
    are drawn with shapes from the prior, and those with the real one's L-skewness are kept. Each is
    then moved and stretched onto the real record, and takes its own true levels along.
    """
    n, rng = len(maxima), np.random.default_rng(0)
    if not np.ptp(maxima):
        return np.full((len(probabilities), len(periods)), maxima[0])
    count = int(np.clip(_VALUES // n, 2000, _RECORDS))
    shapes = _SHAPE_SPREAD * special.ndtri((np.arange(count)[:, None] + 0.5) / count)
    means, scales, skews = _l_moments(_gev(rng.standard_exponential((count, n)), shapes))
    mean, scale, skew = _l_moments(maxima)
    kept = np.argsort(np.abs(skews - skew))[: int(_KEPT * count)]
    levels = _gev(-np.log1p(-1 / periods), shapes[kept])
    standard = (levels - means[kept, None]) / scales[kept, None]
    return mean + scale * np.quantile(standard, probabilities, axis=0)


def _gev(rates: Array, shapes: Array) -> Array:
    """Return the standard GEV values that are passed at these rates, which are -log(cdf)."""
    return -special.boxcox(rates, -shapes)


def _l_moments(records: Array) -> tuple[Array, Array, Array]:
    """Return the mean, L-scale and L-skewness along the last axis."""
    ordered, n = np.sort(records), records.shape[-1]
    first = np.arange(n) / (n - 1)
    second = first * (np.arange(n) - 1) / (n - 2)
    scale = ordered @ (2 * first - 1) / n
    return ordered.mean(axis=-1), scale, ordered @ (6 * second - 6 * first + 1) / n / scale
