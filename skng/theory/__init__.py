"""Calculators for what a model implies in theory, which need no data.

A distribution is a frozen one from ``scipy.stats``, or a family from `skng.families` whose
parameters are all numbers, such as a forecaster's ``get_fitted_params()["fitted_marginal"]``.
"""

from skng.theory._copula import (
    autocorrelation,
    forecast_mse,
    hermite_coefficients,
    latent_correlation,
    linearity_factor,
    minimum_correlation,
    observed_correlation,
    wold_form,
)
from skng.theory._linear import error_moments, mle_efficiency, process_moments

__all__ = [
    "autocorrelation",
    "error_moments",
    "forecast_mse",
    "hermite_coefficients",
    "latent_correlation",
    "linearity_factor",
    "minimum_correlation",
    "mle_efficiency",
    "observed_correlation",
    "process_moments",
    "wold_form",
]
