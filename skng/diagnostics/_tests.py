"""Tests of normality, reversibility and changing variance. Rows are taken as equally spaced."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skng._numerics import Array
from skng._numerics.running import sample_acf, standard_errors
from skng.diagnostics._inputs import MIN_VALUES, as_series, lag_count, standardised
from skng.exceptions import DataError

WIDTH = 78
#: Several tests are run at once, so advice waits for strong evidence.
LEVEL = 0.01


class Outcome(NamedTuple):
    """One test's result."""

    statistic: float
    pvalue: float

    @property
    def rejects(self) -> bool:
        """Whether the p-value is below 0.01."""
        return self.pvalue < LEVEL


def as_table(outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """Lay out results by test."""
    index = pd.Index(list(outcomes), name="test")
    return pd.DataFrame(list(outcomes.values()), index, list(Outcome._fields), float)


def bullets(texts: Sequence[str]) -> list[str]:
    """Wrap sentences as the items of a list."""
    return [textwrap.fill(t, WIDTH, initial_indent="- ", subsequent_indent="  ") for t in texts]


@dataclass(frozen=True, eq=False)
class Findings:
    """Several tests, and what they suggest. It prints as a short report."""

    title: str
    #: By test, with the columns "statistic" and "pvalue".
    table: pd.DataFrame
    advice: tuple[str, ...]

    def __repr__(self) -> str:
        heads = f"{'statistic':>13}{'p-value':>13}" if len(self.table) else ""
        lines = [f"{self.title:<52}{heads}".rstrip()]
        for name, statistic, pvalue in self.table.itertuples():
            shown = f"{pvalue:.3f}" if pvalue >= 0.001 else "<0.001"
            lines.append(f"{name:<52}{statistic:>13.2f}{shown:>13}")
        return "\n".join(lines + [""] * bool(heads) + bullets(self.advice))


# ---- Tests of normality, reversibility and changing variance. Rows are taken as equally spaced

#: scipy vouches for Shapiro and Wilk's p-value up to this length.
_SHAPIRO_LIMIT = 5000


def normal_scores(y: Any) -> pd.Series:
    """Return the normal scores of the ranks: an estimate of the latent z that needs no marginal.

    Parameters
    ----------
    y : pd.Series or array
        Ties share their mean rank, and a NaN stays NaN.

    Examples
    --------
    >>> normal_scores([1, 1000, 10]).round(2).tolist()
    [-0.67, 0.67, 0.0]
    """
    y = as_series(y)
    return special.ndtri(y.rank() / (y.count() + 1))


def lin_mudholkar_test(y: Any) -> Outcome:
    """Test a dependent series for normality, against skewness.

    Only in a normal sample are the mean and the variance independent. The statistic's variance is
    widened for the autocorrelation.

    Parameters
    ----------
    y : pd.Series or array
        A stationary series. NaN marks a gap.

    Returns
    -------
    statistic : float
        Standard normal under the null, and negative for a long right tail.
    pvalue : float

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> lin_mudholkar_test(load_lynx()).pvalue < 0.01
    True
    """
    series = standardised(y)
    x = series[~np.isnan(series)]
    n = len(x)
    left_out = np.cbrt(np.maximum(n - x**2 * n / (n - 1), 0) / n)
    if np.ptp(left_out) < 1e-14:  # two values, equally often: no skewness at all
        return Outcome(0.0, 1.0)
    dependence = max(1 + 2 * float((_short_acf(series) ** 3).sum()), 0.05)
    variance = (3 / n - 7.324 / n**2 + 53.005 / n**3) * dependence
    correlation = np.clip(np.corrcoef(x, left_out)[0, 1], -1 + 1e-15, 1 - 1e-15)
    return normal_outcome(math.atanh(correlation) / math.sqrt(variance))


def epps_test(y: Any) -> Outcome:
    """Test a dependent series for normality, by its characteristic function at two points.

    Parameters
    ----------
    y : pd.Series or array
        A stationary series. NaN marks a gap.

    Returns
    -------
    statistic : float
        χ²(2) under the null.
    pvalue : float

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> epps_test(load_lynx()).pvalue < 0.01
    True
    """
    series = standardised(y)
    points = np.array([1.0, 2.0])
    x = series[~np.isnan(series)]
    normal = np.exp(-(points**2) / 2)
    angles = np.outer(points, x)
    misfit = np.cos(angles).mean(axis=1) - normal, np.sin(angles).mean(axis=1)
    acf = _short_acf(series)
    products = np.outer(points, points)[..., None] * np.r_[acf, 1.0, acf]
    covariances = (np.cosh(products) - 1).sum(axis=-1), np.sinh(products).sum(axis=-1)
    # The cosines lose a degree of freedom to the variance and the sines one to the mean. What is
    # left of each pair is its part at right angles to that estimate's effect.
    statistic = 0.0
    for d, covariance, power in zip(misfit, covariances, (2, 1), strict=True):
        effect = points**power * normal
        across = np.array([effect[1], -effect[0]])
        variance = (across * normal) @ covariance @ (across * normal)
        statistic += len(x) * (across @ d) ** 2 / max(variance, 1e-6)
    return chi_square_outcome(statistic, 2)


def reversibility_test(y: Any) -> Outcome:
    """Test whether a series looks the same run backwards.

    A Gaussian copula does, and a linear model with non-normal shocks doesn't. The test asks
    whether the normal scores' steps are skewed, overall or in a way that depends on the level.

    Parameters
    ----------
    y : pd.Series or array
        A stationary series, without seasons. NaN marks a gap.

    Returns
    -------
    statistic : float
        χ²(2) under the null.
    pvalue : float

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> jumps = np.random.default_rng(0).exponential(size=500)
    >>> reversibility_test(lfilter([1], [1, -0.7], jumps)).pvalue < 0.01
    True
    """
    z = normal_scores(standardised(y)).to_numpy()
    pairs = np.array([z[1:] - z[:-1], z[1:] + z[:-1]])
    steps, levels = pairs[:, ~np.isnan(pairs[0])]
    if len(steps) < MIN_VALUES - 1:
        raise DataError(
            f"Only {len(steps)} values directly follow another value, which is too few "
            "for this test. Pass a stretch of the series with fewer gaps."
        )
    skew = steps**3 - 3 * np.mean(steps**2) * steps
    terms = np.array([skew, skew * levels])
    mean = terms.mean(axis=1)
    precision = np.linalg.pinv(_long_run_covariance(terms), 1e-10)
    return chi_square_outcome(len(steps) * mean @ precision @ mean, 2)


def normality_tests(residuals: Any) -> pd.DataFrame:
    """Test independent values, such as a Gaussian fit's residuals, for normality.

    Parameters
    ----------
    residuals : pd.Series or array
        NaN is left out. Shapiro and Wilk's test takes the last 5,000 values.

    Returns
    -------
    pd.DataFrame
        The "statistic" and "pvalue" of "Jarque-Bera", "Shapiro-Wilk", "Anderson-Darling" and
        "Skewness" (D'Agostino's test).

    Examples
    --------
    >>> import numpy as np
    >>> tests = normality_tests(np.random.default_rng(0).exponential(size=200))
    >>> bool((tests["pvalue"] < 0.01).all())
    True
    """
    from scipy import stats

    x = standardised(residuals)
    x = x[~np.isnan(x)]
    results = {
        "Jarque-Bera": stats.jarque_bera(x),
        "Shapiro-Wilk": stats.shapiro(x[-_SHAPIRO_LIMIT:]),
        "Anderson-Darling": _anderson_darling(x),
        "Skewness": stats.skewtest(x),
    }
    return as_table({name: Outcome(*result) for name, result in results.items()})


def variance_test(residuals: Any, kind: str = "clustering", lags: int | None = None) -> Outcome:
    """Test residuals for a variance that changes.

    Parameters
    ----------
    residuals : pd.Series or array
        Uncorrelated and roughly normal values, such as `quantile_residuals`. NaN marks a gap.
    kind : {"clustering", "drift"}, default="clustering"
        "clustering" is McLeod and Li's portmanteau test of the squares, which finds GARCH and
        seasonal spread. "drift" takes their cumulative sum, which finds a lasting change.
    lags : int, optional
        For "clustering". By default 24, or a fifth of a short series.

    Returns
    -------
    statistic, pvalue : float

    Examples
    --------
    >>> import numpy as np
    >>> growing = np.random.default_rng(0).normal(size=300) * np.linspace(1, 3, 300)
    >>> variance_test(growing, kind="drift").pvalue < 0.01
    True
    """
    if kind not in ("clustering", "drift"):
        raise ValueError(f"kind={kind!r} is unknown. Use 'clustering' or 'drift'.")
    squares = standardised(residuals) ** 2
    if np.nanstd(squares) < 1e-12:
        return Outcome(0.0, 1.0)
    if kind == "clustering":
        lags = lag_count(lags, squares)
        scores = sample_acf(squares, lags) / standard_errors(squares, lags)
        return chi_square_outcome(float(scores @ scores), lags)
    excess = squares[~np.isnan(squares)] - 1
    variance = len(excess) * _long_run_covariance(excess[None]).item()
    statistic = float(np.abs(excess.cumsum()).max() / math.sqrt(variance))
    return Outcome(statistic, float(special.kolmogorov(statistic)))


def normal_outcome(score: float) -> Outcome:
    """Return a two-sided test of a standard normal statistic."""
    return Outcome(float(score), float(2 * special.ndtr(-abs(score))))


def chi_square_outcome(statistic: float, df: float) -> Outcome:
    """Return the test of a χ² statistic."""
    return Outcome(float(statistic), float(special.chdtrc(df, max(statistic, 0))))


def _short_acf(x: Array) -> Array:
    return sample_acf(x, math.isqrt(int(np.count_nonzero(~np.isnan(x)))))


def _long_run_covariance(terms: Array) -> Array:
    """Return Newey and West's estimate, for terms laid out (variable, time)."""
    n = terms.shape[1]
    lags = int(n ** (1 / 3))
    centred = terms - terms.mean(axis=1, keepdims=True)
    total = centred @ centred.T
    for lag in range(1, lags + 1):
        product = centred[:, lag:] @ centred[:, :-lag].T
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total / n


def _anderson_darling(x: Array) -> Outcome:
    """Return the test with D'Agostino and Stephens' p-value, which scipy's table cuts off."""
    n = len(x)
    z = np.sort(x - x.mean()) / x.std(ddof=1)
    logs = special.log_ndtr(z) + special.log_ndtr(-z[::-1])
    statistic = float(-n - np.arange(1, 2 * n, 2) @ logs / n)
    a = min(statistic * (1 + 0.75 / n + 2.25 / n**2), 150)  # the formula turns upward past this
    if a >= 0.6:
        return Outcome(statistic, math.exp(1.2937 - 5.709 * a + 0.0186 * a * a))
    if a >= 0.34:
        return Outcome(statistic, math.exp(0.9177 - 4.279 * a - 1.38 * a * a))
    if a >= 0.2:
        return Outcome(statistic, -math.expm1(-8.318 + 42.796 * a - 59.938 * a * a))
    return Outcome(statistic, -math.expm1(-13.436 + 101.14 * a - 223.73 * a * a))
