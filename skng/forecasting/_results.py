"""What `get_fitted_params` returns."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skng._data.panel import Panel
from skng._data.series import FittedSeries


def results_of(series: FittedSeries) -> dict[str, Any]:
    """Describe one fit. An entry that its model has no use for is empty or NaN."""
    fitted = series.fitted
    description, report = fitted.description, fitted.report()
    return {
        "ar": np.empty(0),
        "ma": np.empty(0),
        "params": pd.Series(report.params, dtype=float),
        "stderr": pd.Series(
            {k: report.stderr.get(k, math.nan) for k in report.params}, dtype=float
        ),
        "loglik": report.loglik,
        "conditional_loglik": math.nan,
        "likelihood": report.likelihood,
        **report.criteria(description.nobs),
        "nobs": description.nobs,
        "converged": report.converged,
        "selected_marginal": "",
        "selected_order": (),
        "selected_seasonal_order": None,
        "selected_trend": None,
        "selected_innovations": "",
        "selected_periods": (),
        "selected_support": description.support,
        "fitted_marginal": None,
        "fitted_innovations": None,
        "ranking": [],
    } | report.results


def panel_results(panel: Panel) -> dict[str, Any]:
    """Describe every fit. Unless there is just one series, each entry is indexed by label."""
    results = [results_of(series) for series in panel.fitted_series.values()]
    if panel.is_single:
        return results[0]
    labels, combined = panel.label_index(panel.fitted_series), {}
    for name in dict.fromkeys(name for result in results for name in result):
        values: list[Any] = [result.get(name) for result in results]
        if name in ("ar", "ma"):
            table = pd.DataFrame(values, labels).fillna(0.0)
            combined[name] = table.rename(columns=lambda lag, name=name: f"{name}.L{lag + 1}")
        elif name in ("params", "stderr"):
            combined[name] = pd.DataFrame([value.to_dict() for value in values], labels)
        else:
            combined[name] = pd.Series(values, labels, name=name)
    return combined
