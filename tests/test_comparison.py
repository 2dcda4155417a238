"""`compare_forecasts` and `compare_aic`, against forecasts made one origin at a time."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from support import copula_series

from skng import JSForecaster, NonGaussianARMAForecaster, compare_aic, compare_forecasts

Y = copula_series(stats.gamma(2), 312, [0.6], [0.3])
X = pd.DataFrame({"rain": np.random.default_rng(1).normal(size=312)})


def backtest(forecaster, y, X=None, coverage=0.8):
    """Score three steps from each origin after row 300, through the public methods."""
    forecaster, rows = deepcopy(forecaster), []
    for origin in range(300, len(y) - 2):
        actual = y[origin : origin + 3].to_numpy()
        error = actual - forecaster.predict([1, 2, 3], X).to_numpy()
        lower, upper = forecaster.predict_interval([1, 2, 3], X, coverage).to_numpy().T
        terms = [error**2, abs(error), upper - lower, (actual < lower) | (actual > upper)]
        rows.append(np.where(np.isnan(actual), np.nan, terms))
        forecaster.update(y[origin : origin + 1], X, update_params=False)
    return pd.DataFrame(np.nanmean(rows, axis=0).T, columns=["mse", "mae", "width", "exceeded"])


@pytest.mark.parametrize("mode", ["optimal", "naive", "linear-z", "linear-y"])
def test_each_mode_scores_as_the_forecaster_in_that_mode(mode):
    y = Y.mask(Y.index == 304)
    forecaster = JSForecaster("gamma", mode=mode).fit(y[:300])
    table = compare_forecasts(forecaster, y[300:], steps=3, coverage=0.8).loc[mode]
    expected = backtest(forecaster, y)
    if mode.startswith("linear"):
        expected["width"] = 2 * stats.norm.ppf(0.9) * np.sqrt(table["theoretical_mse"].to_numpy())
        del expected["exceeded"]
    assert_allclose(table[expected.columns], expected, rtol=1e-6)
    assert forecaster.cutoff[0] == 299


@pytest.mark.parametrize(
    ("forecaster", "y", "X"),
    [
        (JSForecaster("gamma", sp=12, x_lags=1), Y, X),
        (JSForecaster("poisson"), Y.round(), None),
        (JSForecaster("gamma"), (Y - 1).clip(0), None),
        (JSForecaster("lognormal", (0, 1, 1)), Y, None),
        (NonGaussianARMAForecaster((1, 1), "normal"), Y.mask(Y.index == 304), None),
        (NonGaussianARMAForecaster((1, 0), "skewt"), Y, None),
    ],
    ids=["covariates", "counts", "zeros", "differenced", "linear", "skewed shocks"],
)
def test_other_models_have_a_mean_a_median_and_a_rival(forecaster, y, X):
    table = compare_forecasts(forecaster.fit(y[:300], X), y[300:], X, steps=3, coverage=0.8)
    expected = backtest(forecaster, y, X)
    assert list(table.index.unique("forecast")) == ["optimal", "naive", "gaussian"]
    assert_allclose(table.loc["optimal"][expected.columns], expected, rtol=1e-6)
    assert np.isfinite(table).all(axis=None)


def test_the_rival_is_a_gaussian_arma():
    table = compare_forecasts(JSForecaster("gamma").fit(Y[:300]), Y[300:], steps=1)
    rival = ARIMA(Y[:300], order=(1, 0, 1)).fit().append(Y[300:])
    expected = [np.mean(rival.resid[300:] ** 2), rival.params["sigma2"]]
    assert_allclose(table.loc[("gaussian", 1), ["mse", "theoretical_mse"]], expected, rtol=2e-3)


def test_measured_errors_approach_the_theoretical_ones():
    y = copula_series(stats.weibull_min(1.5), 30_000, [-0.8])
    forecaster = JSForecaster("weibull", (1, 0)).fit(y[:10_000])
    table = compare_forecasts(forecaster, y[10_000:], steps=2).drop("gaussian")
    assert_allclose(table["mse"], table["theoretical_mse"], rtol=0.06)
    assert_allclose(table.loc["optimal", "exceeded"], 0.05, atol=0.006)


def test_a_cauchy_series_has_only_a_median():
    y = copula_series(stats.cauchy(), 312)
    table = compare_forecasts(JSForecaster("cauchy").fit(y[:300]), y[300:])
    assert list(table.index.unique("forecast")) == ["naive", "gaussian"]
    assert np.isinf(table.loc["naive", "theoretical_mse"]).all()


def test_aic_of_a_copula_and_its_rivals():
    forecaster = JSForecaster("gamma").fit(Y)
    table, iid = compare_aic(forecaster), stats.gamma(*stats.gamma.fit(Y, floc=0))
    rivals = [4 - 2 * iid.logpdf(Y).sum(), ARIMA(Y, order=(1, 0, 1)).fit().aic]
    assert_allclose(table["aic"], [forecaster.get_fitted_params()["aic"], *rivals], atol=0.01)
    assert table["delta_aic"].idxmin() == "model"


def test_a_conditional_fits_rivals_leave_out_the_same_rows():
    table = compare_aic(NonGaussianARMAForecaster((2, 0), "laplace").fit(Y))
    iid = stats.laplace(*stats.laplace.fit(Y[2:])).logpdf(Y[2:]).sum()
    assert_allclose(table["loglik"][["iid", "gaussian"]], [iid, AutoReg(Y, 2).fit().llf], atol=0.02)
    assert (table["nobs"] == 310).all()


@pytest.mark.parametrize("kind", ["counts", "zeros"])
def test_a_mass_is_compared_with_a_mass(kind):
    if kind == "counts":
        y = Y.round()
        data = stats.CensoredData.interval_censored(np.where(y, y - 0.5, -np.inf), y + 0.5)
        dist = stats.norm(*stats.norm.fit(data))
        expected = np.log(dist.cdf(y + 0.5) - np.where(y, dist.cdf(y - 0.5), 0)).sum()
    else:
        y = (Y - 1.5).clip(0)
        dist = stats.norm(*stats.norm.fit(stats.CensoredData.left_censored(y, y == 0)))
        expected = np.where(y, dist.logpdf(y), dist.logcdf(0)).sum()
    table = compare_aic(JSForecaster(order=(0, 0)).fit(y))
    assert_allclose(table.loc["gaussian", "loglik"], expected, atol=0.01)


def test_requests_that_cannot_be_scored_are_refused():
    forecaster = JSForecaster("gamma").fit(Y[:300])
    with pytest.raises(ValueError, match="too few values after the cutoff"):
        compare_forecasts(forecaster, Y[:303])
    with pytest.raises(ValueError, match="coverage must lie"):
        compare_forecasts(forecaster, Y[300:], coverage=95)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="constant"):
        compare_aic(JSForecaster().fit(Y * 0 + 2.5))
