"""Before a fit: which orders, and which forecaster."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skng._numerics import Array
from skng._numerics.running import partial_acf, sample_acf, standard_errors
from skng.diagnostics._inputs import MIN_VALUES, lag_count, standardised
from skng.diagnostics._tests import (
    LEVEL,
    Findings,
    Outcome,
    as_table,
    epps_test,
    lin_mudholkar_test,
    normal_scores,
    normality_tests,
    reversibility_test,
)
from skng.exceptions import DataError

#: The normal quantile of a 95% band.
BAND = 1.959964
_MARGINAL_TESTS = {
    "Normal marginal (Lin-Mudholkar)": lin_mudholkar_test,
    "Normal marginal (Epps)": epps_test,
}
_TITLE, _REVERSIBLE = "Checks of the series", "Time reversibility"


def correlogram(y: Any, lags: int | None = None, scores: bool = True) -> pd.DataFrame:
    """Return the sample ACF and PACF, by default of the normal scores.

    Those estimate the latent process's, so they suggest `order` for a `JSForecaster`.

    Parameters
    ----------
    y : pd.Series or array
        Equally spaced values. NaN marks a gap, which shrinks the correlations towards 0.
    lags : int, optional
        The number of lags. By default it is 24, or a fifth of the length of a short series.
    scores : bool, default=True
        Whether to use the normal scores of y. If False, y is used as it is.

    Returns
    -------
    pd.DataFrame
        By lag from 1 up: "acf", "pacf", and "band", the half-width of the range that holds 95% of
        the values for white noise.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> correlogram(load_lynx(), lags=3)["pacf"].round(1).tolist()
    [0.8, -0.7, -0.1]
    """
    x = standardised(y)
    x, lags = normal_scores(x).to_numpy() if scores else x, lag_count(lags, x)
    acf = sample_acf(x, lags)
    columns = {"acf": acf, "pacf": partial_acf(acf), "band": BAND * standard_errors(x, lags)}
    return pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag"))


def check_series(y: Any) -> Findings:
    """Test whether a series needs a non-Gaussian model, and say which kind.

    Parameters
    ----------
    y : pd.Series or array
        Equally spaced values, with seasons and trend taken out. NaN marks a gap.

    Returns
    -------
    Findings
        It prints as a report. `table` has the tests of the marginal, of the residuals of a
        least-squares AR chosen by AIC, and of reversibility. `advice` has the conclusions, which
        rest on p-values below 0.01.

    Examples
    --------
    >>> from scipy import stats
    >>> from skng import simulate
    >>> findings = check_series(simulate(stats.gamma(1), 500, ar=[0.7], random_state=0))
    >>> "JSForecaster" in findings.advice[0]
    True
    """
    x = standardised(y)
    outcomes = {name: test(x) for name, test in _MARGINAL_TESTS.items()}
    order, residuals = _autoregression(x)
    if residuals.std() < 1e-9:
        advice = f"An AR({order}) fits exactly, as for a pure trend or cycle. Nothing is random."
        return Findings(_TITLE, as_table({}), (advice,))
    for name, *result in normality_tests(residuals).itertuples():
        outcomes[f"Normal AR({order}) residuals ({name})"] = Outcome(*result)
    with suppress(DataError):  # too many gaps
        outcomes[_REVERSIBLE] = reversibility_test(x)
    return Findings(_TITLE, as_table(outcomes), _advice(outcomes, x))


def _autoregression(x: Array) -> tuple[int, Array]:
    """Return the order that AIC picks for a least-squares AR, and its residuals."""
    n = int(np.count_nonzero(~np.isnan(x)))
    for most in range(min(int(10 * math.log10(n)), n // 10), -1, -1):
        windows = np.lib.stride_tricks.sliding_window_view(x, most + 1)
        windows = windows[~np.isnan(windows).any(axis=1)]
        if len(windows) >= max(n // 2, MIN_VALUES):
            break
    target = windows[:, -1]
    columns = np.c_[np.ones(len(windows)), windows[:, -2::-1][:, :most]]
    axes = np.linalg.qr(columns)[0]
    slopes = axes.T @ target
    squares = np.maximum(target @ target - np.cumsum(slopes**2), 1e-12 * n)
    order = int(np.argmin(len(target) * np.log(squares) + 2 * np.arange(most + 1)))
    return order, target - axes[:, : order + 1] @ slopes[: order + 1]


def _advice(outcomes: dict[str, Outcome], x: Array) -> tuple[str, ...]:
    normality = [outcome.pvalue for name, outcome in outcomes.items() if name != _REVERSIBLE]
    if _REVERSIBLE in outcomes and outcomes[_REVERSIBLE].rejects:
        advice = [
            "The series rises and falls in different ways, which a Gaussian copula can't do. Try "
            "NonGaussianARMAForecaster, or JSForecaster(innovations='skewt') if y is bounded. "
            "Seasons can cause this too: if there are any, take them out and test again."
        ]
    elif min(normality) < LEVEL / 2:  # the tests overlap, but not wholly
        advice = [
            "The series isn't Gaussian, and there is no strong sign that it looks different run "
            "backwards. Try JSForecaster."
        ]
    else:
        advice = ["There is no strong evidence against a Gaussian ARMA, which may well be enough."]
    if sample_acf(x, 1)[0] > 1 - 10 / max(int(np.count_nonzero(~np.isnan(x))), 100):
        advice.append(
            "The series wanders as if it had a trend or a unit root, which these tests don't allow "
            "for. Test its differences too."
        )
    return tuple(advice)
