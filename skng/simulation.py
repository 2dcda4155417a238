"""Series with any marginal and a chosen dependence."""

import math
from typing import Any

import numpy as np

from skng._numerics import Array, arma, checks
from skng._numerics.running import partial_acf
from skng._numerics.tables import checked
from skng.theory import latent_correlation
from skng.theory._copula import KnownMarginal

__all__ = ["simulate"]

#: 800 MB of floats. A longer request is surely a slip.
_MAX_LENGTH = 100_000_000
#: A long series is worked on in place, this many values at a time.
_BLOCK = 2**19


def simulate(
    marginal: Any, n: int, ar: Any = (), ma: Any = (), acf: Any = None, random_state: Any = None
) -> Array:
    """Draw ``y = F⁻¹(Φ(z))``, where z is a Gaussian ARMA of unit variance.

    The series is stationary from its first value, so it needs no burn-in.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y, continuous or discrete. Every parameter must be a number.
    n : int
        The number of values to draw.
    ar, ma : list of float
        The AR and MA coefficients of the latent process, from lag 1 up.
    acf : list of float, optional
        In place of `ar` and `ma`: the wanted autocorrelation of y itself, at lags 1 to K. Later
        lags follow the latent AR(K) that matches them.
    random_state : int or NumPy generator, optional
        A seed or a generator, to make the draw repeat.

    Returns
    -------
    np.ndarray

    Raises
    ------
    ValueError
        If `acf` goes below the marginal's minimum correlation, or the latent correlations that it
        needs are not positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> y = simulate(stats.gamma(0.5), 100_000, acf=[0.7], random_state=0)
    >>> round(float(y.mean()), 1), round(float(np.corrcoef(y[1:], y[:-1])[0, 1]), 1)
    (0.5, 0.7)
    """
    dist = KnownMarginal.of(marginal)
    n = checks.whole_number("n", n, 1, _MAX_LENGTH)
    ar, ma = checks.stationary_arma(ar, ma)
    if acf is not None and (len(ar) or len(ma)):
        raise ValueError("acf sets the latent process, and so do ar and ma. Pass one or the other.")
    partials = arma.to_partials(ar, 1.0) if acf is None else _matching_partials(dist, acf)
    z = _stationary_normal(partials, ma, n, checks.generator(random_state))
    for block in _blocks(z):
        block[:] = checked(dist.transform, block, stepped=dist.transform.score is not None)
    return z


def _matching_partials(dist: KnownMarginal, acf: Any) -> Array:
    """Return the partial autocorrelations of the latent AR that gives y this autocorrelation."""
    wanted = checks.correlations("acf", checks.by_lag("acf", acf))
    if len(wanted) and wanted[0] == 1:
        raise ValueError("acf starts at lag 1, not lag 0. Drop the leading 1.")
    latent = latent_correlation(dist, wanted)
    partials = partial_acf(latent)
    if len(partials) and not abs(partials[-1]) < 1 - 1e-12:
        lag = len(partials)
        raise ValueError(
            f"No Gaussian copula gives the {dist.name} marginal this acf: the latent correlations "
            f"that it needs are not positive definite, first at lag {lag} ({latent[lag - 1]:.4f} "
            f"for {wanted[lag - 1]:g}). Ask for fewer lags, or for weaker correlations."
        )
    return partials


def _stationary_normal(partials: Array, ma: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw a unit-variance ARMA as the moving average of an AR that starts stationary."""
    from scipy.signal import lfilter  # slow to import, and no fit needs it

    ar = arma.from_partials(partials)
    shocks = rng.standard_normal(n + len(ma))
    if not len(ar) + len(ma):
        return shocks
    first = np.empty(min(len(ar), len(shocks)))
    for k in range(len(first)):
        deviation = math.prod(1 - partials[k:] ** 2) ** -0.5
        first[k] = arma.from_partials(partials[:k]) @ first[:k][::-1] + deviation * shocks[k]
        shocks[k] = first[k] - ar[:k] @ first[:k][::-1]  # makes the filter repeat that value
    state = np.zeros(max(len(ar), len(ma)))
    for block in _blocks(shocks):
        block[:], state = lfilter(np.r_[1.0, ma], np.r_[1.0, -ar], block, zi=state)
    z = shocks[len(ma) :]
    z /= math.sqrt(arma.autocovariance_from_partials(partials, ma, 1)[0])
    return z


def _blocks(values: Array) -> list[Array]:
    return np.split(values, range(_BLOCK, len(values), _BLOCK))
