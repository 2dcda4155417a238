"""Tests of a series before a fit, and of the residuals after one.

`check_series` and `check_fit` run them all, and say in words what they suggest.
"""

from skng.diagnostics._check_fit import check_fit
from skng.diagnostics._identify import check_series, correlogram
from skng.diagnostics._residuals import (
    ResidualACF,
    portmanteau_test,
    quantile_residuals,
    residual_acf,
)
from skng.diagnostics._tests import (
    Findings,
    Outcome,
    epps_test,
    lin_mudholkar_test,
    normal_scores,
    normality_tests,
    reversibility_test,
    variance_test,
)

__all__ = [
    "Findings",
    "Outcome",
    "ResidualACF",
    "check_fit",
    "check_series",
    "correlogram",
    "epps_test",
    "lin_mudholkar_test",
    "normal_scores",
    "normality_tests",
    "portmanteau_test",
    "quantile_residuals",
    "residual_acf",
    "reversibility_test",
    "variance_test",
]
