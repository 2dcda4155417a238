"""Every view of a forecast against quadrature and against the model's own paths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from support import arma, copula_series

from skng import AutoNonGaussianForecaster, JSForecaster, NonGaussianARMAForecaster

FLOW = copula_series(stats.gamma(2), 300, [0.6], [0.3])
RAIN, SALES, SHARE = (FLOW - 1).clip(0), FLOW.round(), (FLOW / 5).clip(0, 1)
CASES = {
    "gamma": (JSForecaster("gamma"), FLOW),
    "gb2": (JSForecaster("gb2"), FLOW),
    "gap at the end": (JSForecaster("weibull", (2, 1)), FLOW.mask(FLOW.index > 297)),
    "zeros": (JSForecaster("gamma", sp=12), RAIN),
    "zeros, skewed shocks": (JSForecaster("gamma", innovations="sep"), RAIN),
    "ones": (JSForecaster("beta"), SHARE),
    "counts": (JSForecaster("negbin"), SALES),
    "differenced counts": (JSForecaster("lognormal", (1, 1, 1), support="count"), SALES),
    "gamma shocks": (NonGaussianARMAForecaster((1, 1)), FLOW),
    "garch": (NonGaussianARMAForecaster((1, 0), "sep", volatility="garch"), FLOW),
    "auto": (AutoNonGaussianForecaster(), FLOW),
    "auto, zeros": (AutoNonGaussianForecaster(), RAIN),
    "auto, counts": (AutoNonGaussianForecaster(), SALES),
}
FH = [1, 4]


@pytest.fixture(scope="module", params=CASES)
def forecaster(request):
    forecaster, y = CASES[request.param]
    return forecaster.clone().fit(y)


def test_the_views_agree(forecaster):
    dist = pickle.loads(pickle.dumps(forecaster.predict_proba(FH)))
    quantiles = forecaster.predict_quantiles(FH, alpha=[0.05, 0.95])
    np.testing.assert_allclose(forecaster.predict_interval(FH, coverage=0.9), quantiles)
    np.testing.assert_allclose(dist.quantile([0.05, 0.95]), quantiles)
    np.testing.assert_allclose(dist.mean()[0], forecaster.predict(FH))
    np.testing.assert_allclose(dist.var(), forecaster.predict_var(FH))
    np.testing.assert_allclose(dist.iloc[[1]].mean(), forecaster.predict([4]).to_frame())
    for p in (0.001, 0.3, 0.9, 0.999):
        at_most, mass = dist.cdf(dist.ppf(p)), dist.pmf(dist.ppf(p))
        assert ((at_most - mass <= p + 1e-7) & (p - 1e-7 <= at_most)).all(axis=None)


def test_the_distribution_is_that_of_the_paths(forecaster):
    dist, n = forecaster.predict_proba(FH), 100_000
    paths = forecaster.sample_paths(FH, n, random_state=0)
    for p in (0.01, 0.5, 0.9, 0.99):
        quantile = dist.ppf(p)
        exact, drawn = dist.cdf(quantile)[0], paths.le(quantile[0], axis=0).mean(axis=1)
        assert ((drawn - exact).abs() < 4 * np.sqrt(exact * (1 - exact) / n) + 1 / n).all()
    np.testing.assert_allclose(dist.mean()[0], paths.mean(axis=1), atol=0.015)
    more = forecaster.sample_paths(FH, 2 * n, random_state=1)  # one flood can move a variance
    np.testing.assert_allclose(dist.var()[0], np.hstack([paths, more]).var(axis=1), rtol=0.05)


def test_crps_and_density_match_integrals_of_the_cdf(forecaster):
    dist = forecaster.predict_proba([4])
    inner, truth = dist.dists[0], float(dist.ppf(0.8).iloc[0, 0])
    low, high = inner.ppf(np.array([[1e-7], [1 - 1e-7]])).ravel()
    if inner.is_count:
        k = np.arange(high + 1)
        expected = np.sum((inner.cdf(k[:, None]).ravel() - (k >= truth)) ** 2)
        density = (dist.cdf(truth) - dist.cdf(truth - 1)).iloc[0, 0]
    else:
        below, above = np.linspace(low, truth, 2001), np.linspace(truth, high - 1e-12, 4001)
        expected = integrate.trapezoid(inner.cdf(below[:, None]).ravel() ** 2, below)
        expected += integrate.trapezoid((1 - inner.cdf(above[:, None]).ravel()) ** 2, above)
        density = (dist.cdf(truth + 1e-6) - dist.cdf(truth - 1e-6)).iloc[0, 0] / 2e-6
    observed = pd.Series(truth, dist.index)
    assert CRPS()(observed, dist) == pytest.approx(expected, rel=2e-4)
    assert LogLoss()(observed, dist) == pytest.approx(-np.log(density), abs=1e-4)


def test_log_loss_at_a_zero_is_that_of_its_probability():
    dist = JSForecaster("gamma").fit(RAIN).predict_proba([2])
    assert LogLoss()(pd.Series(0.0, dist.index), dist) == pytest.approx(
        -np.log(dist.cdf(0.0).iloc[0, 0])
    )
    assert dist.cdf(-1e-9).iloc[0, 0] == 0


def test_a_divergent_mean_is_taken_between_the_outer_quantiles():
    y = pd.Series(np.exp(arma(0.5 * np.random.default_rng(0).standard_t(3, 1000), [0.5])))
    dist = JSForecaster("lognormal", (1, 0), innovations="t").fit(y).predict_proba([1]).iat[0, 0]
    trimmed = integrate.quad(dist.ppf, 1e-4, 1 - 1e-4, points=[0.99, 0.999], limit=200)[0]
    assert dist.mean() == pytest.approx(trimmed / (1 - 2e-4), rel=1e-4)


def test_unknown_dates_and_joint_options_are_refused():
    forecaster = JSForecaster("gamma").fit(FLOW)
    with pytest.raises(KeyError, match="999"):
        CRPS()(pd.Series([1.0], [999]), forecaster.predict_proba([1]))
    with pytest.raises(ValueError, match="sample_paths"):
        forecaster.predict_proba([1, 2], marginal=False)
