"""What `get_fitted_params` returns."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from skng._core.estimation.covariance import fitted_marginal, fitted_shock
from skng._core.prediction.point_fit import Fit
from skng._data.panel import Panel
from skng._data.series import FittedSeries


def results_of(fit: Fit) -> dict[str, Any]:
    """Describe one fit."""
    model, report = fit.model, fit.report()
    ar, ma = model.coefficients(fit.x)
    return {
        "ar": ar,
        "ma": ma,
        "params": pd.Series(report.params, dtype=float),
        "stderr": pd.Series(report.stderr, dtype=float),
        "loglik": fit.loglik,
        "likelihood": likelihood_kind(fit),
        "aic": fit.aic,
        "bic": fit.bic,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "selected_marginal": model.marginal.name,
        "selected_order": model.spec.order,
        "selected_support": model.support,
        "fitted_marginal": None if model.spec.linear else fitted_marginal(model, fit.x),
        "fitted_innovations": fitted_shock(model, fit.x),
    }


def likelihood_kind(fit: Fit) -> str:
    """Return "exact", "conditional" or "approximate"."""
    p, d, q = fit.model.spec.order
    if fit.model.has_atoms and (p or d or q or not fit.model.is_exact):
        return "approximate"
    return "exact" if fit.model.is_exact else "conditional"


def panel_results(
    panel: Panel, describe: Callable[[FittedSeries], dict[str, Any]]
) -> dict[str, Any]:
    """Describe every fit. Unless there is just one series, each entry is indexed by label."""
    results = [describe(series) for series in panel.fitted_series.values()]
    if panel.is_single:
        return results[0]
    labels, combined = panel.label_index(panel.fitted_series), {}
    for name in results[0]:
        values = [result[name] for result in results]
        if name in ("ar", "ma"):
            table = pd.DataFrame(values, labels).fillna(0.0)
            combined[name] = table.rename(columns=lambda lag, name=name: f"{name}.L{lag + 1}")
        elif name in ("params", "stderr"):
            combined[name] = pd.DataFrame([value.to_dict() for value in values], labels)
        else:
            combined[name] = pd.Series(values, labels, name=name)
    return combined
