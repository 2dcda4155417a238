"""Autocorrelations: of a sample with gaps, and the predictors that follow from given ones."""

import numpy as np
from scipy import fft, special

from skng._numerics.arma import autocovariance
from skng._numerics.types import Array
from skng._warning import warn

#: An AR root within about 1e-4 of the unit circle needs more, and gets a warning.
_MAX_LAGS = 2**19


def sample_acf(x: Array, lags: int) -> Array:
    """Return the autocorrelations at lags 1 up, along the last axis. A gap counts as the mean."""
    centred = np.nan_to_num(x - np.nanmean(x, axis=-1, keepdims=True))
    size = fft.next_fast_len(x.shape[-1] + lags, real=True)
    products = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)
    return products[..., 1 : lags + 1] / np.maximum(products[..., :1], 1e-300)


def pair_counts(x: Array, lags: int) -> Array:
    """Return the number of pairs of observed values at lags 1 up."""
    seen = ~np.isnan(x)
    return np.array([np.count_nonzero(seen[k:] & seen[:-k]) for k in range(1, lags + 1)])


def standard_errors(x: Array, lags: int) -> Array:
    """Return the deviation of `sample_acf` for white noise: Ljung and Box's, allowing for gaps."""
    n = np.count_nonzero(~np.isnan(x))
    return np.sqrt(np.maximum(pair_counts(x, lags), 1) / (n * (n + 2.0)))


def portmanteau(
    scores: Array, covariance: Array, least_variance: float = 0.0, fitted: int = 0
) -> tuple[float, int, float]:
    """Test standardised autocorrelations together. Return (statistic, degrees of freedom, p).

    Combinations with less than `least_variance` are left out, and `fitted` more degrees are lost.
    """
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > least_variance
    statistic, df = float(((scores @ axes)[kept] ** 2 / variances[kept]).sum()), kept.sum() - fitted
    return statistic, int(df), float(special.chdtrc(df, statistic))


def partial_acf(acf: Array) -> Array:
    """Run Durbin and Levinson's recursion on lags 1 up. It stops at an impossible value."""
    partials, weights, unexplained = [], np.empty(0), 1.0
    for k, rho in enumerate(acf):
        partials.append(partial := (rho - weights @ acf[:k][::-1]) / unexplained)
        if not abs(partial) < 1 - 1e-12:
            break
        weights = np.r_[weights - partial * weights[::-1], partial]
        unexplained *= 1 - partial**2
    return np.array(partials)


def arma_acf(ar: Array, ma: Array, lags: int) -> Array:
    """Return a stationary ARMA's autocorrelations at lags 0 to `lags`."""
    covariance = autocovariance(ar, ma, lags + 1)
    return covariance / covariance[0]


def memory(ar: Array, ma: Array) -> int:
    """Return a lag beyond which a stationary ARMA's autocorrelation is negligible."""
    lags = 4 * (len(ar) + len(ma)) + 64
    while np.abs(arma_acf(ar, ma, lags)[lags // 2 :]).max() > 1e-10:
        if lags > _MAX_LAGS:
            warn("The AR part is so near a unit root that results are rough.")
            break
        lags *= 2
    return lags


def wold(covariance: Array, n: int) -> tuple[Array, float]:
    """Return `n` Wold weights and the shocks' variance, from autocovariances at lags 0 up.

    This is Kolmogorov's factorisation: the causal half of the log spectrum, exponentiated. Unlike
    Wilson's method it needs no iteration, and it costs a few FFTs.
    """
    size = 2 ** int(np.log2(max(len(covariance), n, 1024)) + 3)
    while True:
        spectrum = 2 * fft.rfft(covariance, size).real - covariance[0]
        cepstrum = fft.irfft(np.log(np.maximum(spectrum, 1e-16 * spectrum.max())))
        aliased = np.abs(cepstrum[size // 4 : size // 2]).max()
        if aliased < 1e-9 or size > 2 * _MAX_LAGS:
            break
        size *= 4
    if aliased > 1e-6:
        warn("The spectrum nearly vanishes, so the Wold form is rough.")
    causal = np.r_[0.0, cepstrum[1 : size // 2]]
    return fft.irfft(np.exp(fft.rfft(causal, size)))[:n], float(np.exp(cepstrum[0]))
