"""Quantile residuals, which are independent and standard normal under any true model."""

import zlib
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from skng._data.panel import FittedSeries
from skng._engine.fitted import Fitted
from skng._models.arma.estimation.estimates import fitted_shock
from skng._models.arma.estimation.information import li_mcleod_test, residual_acf_covariance
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.fit import ArmaFit, arma_in
from skng._numerics import Array, checks
from skng._numerics.arma import psi_weights
from skng._numerics.running import arma_acf, portmanteau, sample_acf, standard_errors
from skng._numerics.special import normal_log_mass, normal_logpdf, normal_score
from skng.diagnostics._identify import BAND
from skng.diagnostics._inputs import MIN_VALUES, lag_count, require_arma, series_of
from skng.diagnostics._tests import Outcome
from skng.exceptions import DataError
from skng.families import Normal

#: A value that the model rules out, or nearly, gets this score.
_LARGEST = 8.0
#: A combination of autocorrelations with less variance than this was all but fixed by the fit.
_LEAST_VARIANCE = 0.2
#: Past this many lags, the weights of any stationary fit have died away.
_TAIL_LAGS = 2000
#: Only the first rows seed the draws, so that an update leaves earlier residuals as they were.
_SEEDING_ROWS = 50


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

    def table(self) -> pd.DataFrame:
        """Return the autocorrelations with their 95% bands, by lag."""
        band = BAND * np.sqrt(np.maximum(np.diag(self.covariance), 0))
        lags = pd.RangeIndex(1, len(band) + 1, name="lag")
        return pd.DataFrame({"acf": self.acf, "band": band}, lags)


@dataclass(frozen=True, eq=False)
class Residuals:
    """A fitted series' quantile residuals, with NaN in the rows that the likelihood leaves out."""

    fitted: Fitted
    values: Array
    #: The share of their variance that comes from the data, and not from randomising.
    signal: float

    @classmethod
    def of(cls, series: FittedSeries, random_state: Any = None, start: int | None = None) -> Self:
        """Score each row of the history, or each from `start`, under its one-step distribution."""
        rows = series.rows(start)
        fit = series.fitted
        scored = np.flatnonzero(fit.scored(rows))
        values = np.full(len(rows), np.nan)
        signal = 1.0
        if not len(scored):
            return cls(fit, values, signal)
        with np.errstate(all="ignore"):
            dist = series.fitted.one_step(rows).take(scored)
            low, high = np.clip(dist.score_interval(rows.y[scored]), -_LARGEST, _LARGEST)
            sides = rows.sides()[scored]
            low, high = np.where(sides < 0, -_LARGEST, low), np.where(sides > 0, _LARGEST, high)
            values[scored] = high
            if (wide := high > low).any():
                # Seeding by the data makes calls agree, yet keeps different series independent.
                seed = zlib.crc32(np.nan_to_num(rows.y[scored[:_SEEDING_ROWS]]).tobytes())
                rng = checks.generator(seed if random_state is None else random_state)
                values[scored[wide]] = _draw_between(low[wide], high[wide], rng)
                signal -= _variance_between(low[wide], high[wide]).sum() / len(scored)
        return cls(fit, values, max(signal, 0.0))

    @property
    def seen(self) -> Array:
        """The values that aren't NaN."""
        return self.values[~np.isnan(self.values)]

    @property
    def obstacle(self) -> str | None:
        """Why the residuals can't be tested, if they can't."""
        needed = max(MIN_VALUES, self._coefficients + 3)
        if self.fitted.description.degenerate or (len(self.seen) > 1 and np.ptp(self.seen) < 1e-9):
            return "the series is constant or fitted perfectly"
        if len(self.seen) < needed:
            return f"there are {len(self.seen)} residuals, and at least {needed} are needed"
        return None

    @property
    def _coefficients(self) -> int:
        fit = arma_in(self.fitted)
        return fit.model.arima.p + fit.model.arima.q if fit else 0

    def lags(self, lags: Any = None) -> int:
        """Check a number of lags, which must leave a degree of freedom."""
        if self.obstacle:
            raise DataError(
                f"The residuals can't be tested: {self.obstacle}. Fit a longer series that varies."
            )
        return lag_count(lags, self.values, self._coefficients + 1)

    def autocorrelation(self, lags: Any = None) -> ResidualACF:
        """Return the autocorrelations and their test."""
        lags, fit = self.lags(lags), arma_in(self.fitted)
        acf = sample_acf(self.values, lags)
        errors = standard_errors(self.values, lags)
        # As a share of white noise's. Randomising dilutes both of the residuals in each product.
        shares = np.eye(lags) - (self.signal**2 * _removed_by_fitting(fit, lags) if fit else 0)
        test = portmanteau(acf / errors, shares, _LEAST_VARIANCE)
        return ResidualACF(acf, shares * np.outer(errors, errors), *test)


def autocorrelation_of(series: FittedSeries, lags: Any, kind: str) -> ResidualACF:
    """Check the "quantile" residuals, or the "raw" shocks of the rows behind the estimates."""
    if kind == "quantile":
        return Residuals.of(series).autocorrelation(lags)
    if kind != "raw":
        raise ValueError(f"kind={kind!r} is unknown. Use one of ['quantile', 'raw'].")
    fit = require_arma(series, "Raw residuals")
    if fit.degenerate:
        raise ValueError("The series is constant or fitted perfectly, so it has no residuals.")
    model = fit.model
    n = fit.nobs
    shocks = np.full(len(fit.training), np.nan)
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, fit.training)
        is_coarse = model.is_interval(likelihood.y) | (fit.training.sides() != 0)
        if is_coarse.any():
            raise ValueError("Counts and exact zeros have no raw shocks. Pass kind='quantile'.")
        z, _, _ = fit.encode(fit.training, likelihood.design)
        mean, sd = likelihood(fit.x).forecast
        shocks[likelihood.scored] = ((z - mean) / sd)[likelihood.scored]
    lags = lag_count(lags, shocks[likelihood.scored])
    acf = sample_acf(shocks, lags)
    theory = fitted_shock(model, fit.x), *model.coefficients(fit.x), model.spec.shock._free()
    covariance = residual_acf_covariance(*theory, lags) / n
    return ResidualACF(acf, covariance, *li_mcleod_test(acf, n, *theory))


def _draw_between(low: Array, high: Array, rng: np.random.Generator) -> Array:
    share = rng.random(len(low))
    below = (1 - share) * special.ndtr(low) + share * special.ndtr(high)
    return normal_score(below, (1 - share) * special.ndtr(-low) + share * special.ndtr(-high))


def _variance_between(low: Array, high: Array) -> Array:
    """Return the variance of a standard normal variable held within each interval."""
    at_low, at_high = np.exp(normal_logpdf(np.array([low, high])) - normal_log_mass(low, high))
    variance = 1 + low * at_low - high * at_high - (at_low - at_high) ** 2
    return np.where(high - low > 1e-3, variance, 0.0)


def _removed_by_fitting(fit: ArmaFit, lags: int) -> Array:
    """Return what estimation takes from the autocorrelations' covariance (Li and McLeod)."""
    model = fit.model
    if isinstance(model.spec.shock, Normal):
        return _gaussian_projection(fit, lags)
    shock = fitted_shock(model, fit.x)
    ar, ma = model.coefficients(fit.x)
    if not len(ar) + len(ma):
        return np.zeros((lags, lags))
    estimated = model.spec.shock._free()
    return np.eye(lags) - residual_acf_covariance(shock, ar, ma, estimated, lags, quantile=True)


def _gaussian_projection(fit: ArmaFit, lags: int) -> Array:
    """Return the part of the autocorrelations that least squares removes (Box and Pierce)."""
    ar, ma = fit.model.coefficients(fit.x)
    n = lags + _TAIL_LAGS
    factors = [(1, ar), (1, -ma)]
    for lag, phi, theta in fit.model.arima.seasonal_factors(fit.model.at(fit.x)):
        factors += [(lag, np.array([phi])), (lag, np.array([-theta]))]
    arima = fit.model.arima
    at = fit.model.at(fit.x)
    factors += [
        (arima.period, arima.polynomial(at, "sar")),
        (arima.period, -arima.polynomial(at, "sma")),
    ]
    held = fit.model.spec.fixed
    columns = []
    for side, (step, coefficients) in zip(cycle(("ar", "ma")), factors):
        weights = psi_weights(coefficients, np.empty(0), n)
        for first in range(step, step * len(coefficients) + 1, step):
            if f"{side}{'.S' * (step > 1)}.L{first}" in held:
                continue
            columns.append(column := np.zeros(n))
            column[first - 1 :: step] = weights[: len(column[first - 1 :: step])]
    if not columns:
        return np.zeros((lags, lags))
    effects = np.transpose(columns)
    layout = fit.model.layout
    if not fit.model.spec.linear and "sd" not in layout and "marginal" not in layout:
        # A marginal with no spread of its own, such as the Poisson, ties the errors' size to the
        # coefficients. That size then bears on the estimates as one more lag would.
        effects = np.vstack([effects, 2**0.5 * arma_acf(ar, ma, n)[1:] @ effects])
    axes, sizes, _ = np.linalg.svd(effects, full_matrices=False)
    axes = axes[:lags, sizes > 1e-9]
    return axes @ axes.T


def quantile_residuals(forecaster: Any, series: Any = None, random_state: Any = None) -> pd.Series:
    """Return ``Φ⁻¹(F(y))`` for each row, where F is its one-step predictive distribution.

    Under a true model these are independent and standard normal, whatever the family. At a count
    or an exact zero, the residual is drawn from the interval that the value covers.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model to check. It may be inside an sktime pipeline or search.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.
    random_state : int or NumPy generator, optional
        A seed or a generator. By default the seed is fixed, so that two calls agree.

    Returns
    -------
    pd.Series
        Over the history, and held within ±8. It is NaN in gaps, and in the rows on which the
        likelihood conditions.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> forecaster = JSForecaster("gamma", order=(2, 0)).fit(load_lynx())
    >>> round(float(quantile_residuals(forecaster).std()), 1)
    1.0
    """
    fitted_series = series_of(forecaster, series)
    values = Residuals.of(fitted_series, random_state).values
    return pd.Series(
        values, fitted_series.grid.span(fitted_series.history.start, len(values)), name="residual"
    )


def residual_acf(
    forecaster: Any, lags: int | None = None, series: Any = None, kind: str = "quantile"
) -> pd.DataFrame:
    """Return the quantile residuals' autocorrelations, with bands that allow for the fitting.

    Estimation narrows the bands at short lags, by an amount that depends on the shocks'
    distribution.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model to check. It may be inside an sktime pipeline or search.
    lags : int, optional
        The number of lags, which must exceed p + q. By default it is 24, or a fifth of the length
        of a short series.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.
    kind : {"quantile", "raw"}, default="quantile"
        "raw" takes the shocks themselves, as the forecasters' own `residual_acf` does by default.

    Returns
    -------
    pd.DataFrame
        By lag from 1 up: "acf", and "band", the half-width of the range that holds 95% of the
        values if the model is right.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> forecaster = JSForecaster("gamma", order=(2, 0)).fit(load_lynx())
    >>> residual_acf(forecaster, lags=20)["band"].iloc[[0, -1]].round(2).tolist()
    [0.14, 0.17]
    """
    return autocorrelation_of(series_of(forecaster, series), lags, kind).table()


def portmanteau_test(forecaster: Any, lags: int | None = None, series: Any = None) -> Outcome:
    """Test whether the quantile residuals are uncorrelated.

    With normal shocks this is close to Ljung and Box's test, and with others it is Li and
    McLeod's.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model to check. It may be inside an sktime pipeline or search.
    lags : int, optional
        The number of lags, which must exceed p + q. By default it is 24, or a fifth of the length
        of a short series.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    statistic, pvalue : float

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> portmanteau_test(JSForecaster("gamma", order=(1, 0)).fit(load_lynx())).pvalue < 0.01
    True
    """
    test = Residuals.of(series_of(forecaster, series)).autocorrelation(lags)
    return Outcome(test.statistic, test.pvalue)
