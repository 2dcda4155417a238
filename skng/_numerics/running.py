"""Summaries of series that have gaps: running means and autocorrelations."""

import math

import numpy as np
from scipy import fft, special

from skng._numerics import Array, Numeric, kernel
from skng._numerics.arma import autocovariance
from skng.exceptions import warn


def running_mean(values: Array, n: int, stride: int = 1) -> Array:
    """Average each value with the `n` - 1 before it that are `stride` apart, leaving out NaN."""
    rows = np.require(values, float, ["C", "W"]).reshape(-1, max(values.shape[-1], 1))
    means = np.empty(rows.shape)
    _running_mean(rows, int(n * stride), int(stride), means)
    return means.reshape(values.shape)


@kernel
def _running_mean(rows: Array, reach: int, stride: int, means: Array) -> None:
    sums, counts = np.empty(rows.shape[1]), np.empty(rows.shape[1])
    for i in range(len(rows)):
        for t in range(rows.shape[1]):
            value = rows[i, t]
            total, count = (0.0, 0.0) if math.isnan(value) else (value, 1.0)
            if t >= stride:
                total = total + sums[t - stride]
                count = count + counts[t - stride]
            sums[t], counts[t] = total, count
            if t >= reach:
                total = total - sums[t - reach]
                count = count - counts[t - reach]
            means[i, t] = total / count if count else math.nan


def delayed(values: Array, lag: int) -> Array:
    """Return the values `lag` rows earlier, with NaN before the first."""
    result = np.full(values.shape, np.nan)
    result[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return result


def last_seen(values: Array) -> Array:
    """Return the position of the latest value that isn't NaN, or 0 before there is one."""
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.maximum.accumulate(positions, axis=-1)


def held(values: Array) -> Array:
    """Fill each gap with the value before it. Those before the first stay NaN."""
    return np.take_along_axis(values, last_seen(values), axis=-1)


def carried(values: Array) -> Array:
    """Fill each gap with the value before it, or with 0 before the first."""
    return np.nan_to_num(held(values))


def fallback(values: Array, otherwise: Numeric) -> Array:
    """Replace NaN."""
    return np.where(np.isnan(values), otherwise, values)


# ---- Autocorrelations: of a sample with gaps, and the predictors that follow from given ones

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
    statistic = float(((scores @ axes)[kept] ** 2 / variances[kept]).sum())
    df = kept.sum() - fitted
    return statistic, int(df), float(special.chdtrc(df, statistic))


def partial_acf(acf: Array) -> Array:
    """Run Durbin and Levinson's recursion on lags 1 up. It stops at an impossible value."""
    partials = []
    weights = np.empty(0)
    unexplained = 1.0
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
