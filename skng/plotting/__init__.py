"""Plots of forecasts, fits and series. Each returns its figure.

They need matplotlib, which is in the ``plot`` extra.
"""

from skng.plotting._checks import plot_components, plot_correlogram, plot_diagnostics
from skng.plotting._forecast import plot_explanation, plot_forecast, plot_return_levels
from skng.plotting._model import (
    plot_correlation_curve,
    plot_implied_acf,
    plot_marginal,
    plot_posterior,
    plot_predictive_by_beta,
)

__all__ = [
    "plot_components",
    "plot_correlation_curve",
    "plot_correlogram",
    "plot_diagnostics",
    "plot_explanation",
    "plot_forecast",
    "plot_implied_acf",
    "plot_marginal",
    "plot_posterior",
    "plot_predictive_by_beta",
    "plot_return_levels",
]
