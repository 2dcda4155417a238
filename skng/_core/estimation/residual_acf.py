"""Li & McLeod's check of a linear fit: the autocorrelations of its raw shocks."""

from typing import NamedTuple

import numpy as np

from skng._core.estimation.covariance import fitted_shock
from skng._core.estimation.information import portmanteau, residual_acf_covariance
from skng._core.estimation.likelihood import Likelihood
from skng._core.prediction.point_fit import Fit
from skng._numerics.types import Array


class ResidualACF(NamedTuple):
    """Residual autocorrelations from lag 1 up, with their portmanteau test.

    Attributes
    ----------
    acf : np.ndarray
    covariance : np.ndarray
        The autocorrelations' large-sample covariance if the model is right.
    statistic : float
    df : int
        The degrees of freedom of the statistic's chi-squared distribution.
    pvalue : float
    """

    acf: Array
    covariance: Array
    statistic: float
    df: int
    pvalue: float


def sample_autocovariance(values: Array, lags: int) -> Array:
    """Return the autocovariances from lag 0 up, with divisor n. Gaps keep their place."""
    centred, n = np.nan_to_num(values - np.nanmean(values)), len(values)
    products = [centred[lag:] @ centred[: n - lag] for lag in range(lags + 1)]
    return np.array(products) / np.count_nonzero(~np.isnan(values))


def residual_acf(fit: Fit, lags: int) -> ResidualACF:
    """Check the shocks of the rows behind the estimates."""
    if fit.degenerate:
        raise ValueError("The series is constant or fitted perfectly, so it has no residuals.")
    model, n = fit.model, fit.nobs
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, fit.training)
        shocks = np.full(len(fit.training), np.nan)
        shocks[likelihood.scored] = likelihood(fit.x).shocks
    autocovariance = sample_autocovariance(shocks, lags)
    acf = autocovariance[1:] / autocovariance[0]
    ar, ma = model.coefficients(fit.x)
    theory = fitted_shock(model, fit.x), ar, ma, model.spec.shock._free()
    covariance = residual_acf_covariance(*theory, lags) / n
    return ResidualACF(acf, covariance, *portmanteau(acf, n, *theory))
