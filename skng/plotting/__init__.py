"""Plots of forecasts, fits and series. Each returns its figure.

They need matplotlib, which is in the ``plot`` extra.
"""

from skng.plotting._bayes import plot_posterior, plot_predictive_by_beta
from skng.plotting._checks import plot_correlogram, plot_diagnostics
from skng.plotting._components import plot_components
from skng.plotting._decisions import plot_explanation, plot_return_levels
from skng.plotting._forecast import plot_forecast
from skng.plotting._model import plot_correlation_curve, plot_implied_acf, plot_marginal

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
