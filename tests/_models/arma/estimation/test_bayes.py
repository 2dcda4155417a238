"""The posterior of any of the papers' models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import copula_series

import skng
from skng import JSForecaster, NonGaussianARMAForecaster, SEPARForecaster


def test_counts_match_quadrature():
    y = np.array([3, 0, 5, 2, 4, 1])
    forecaster = JSForecaster("poisson", (0, 0), method="bayes", effective_draws=2000).fit(y)
    logs = np.log(y.mean()) + np.linspace(-3, 3, 2001)
    prior = stats.norm(np.log(y.mean()), 2.5 * np.log(np.maximum(y, 0.35)).std()).logpdf(logs)
    weights = special.softmax(stats.poisson(np.exp(logs)).logpmf(y[:, None]).sum(axis=0) + prior)
    summary = forecaster.posterior_summary().loc["marginal.mu"]
    mean = weights @ np.exp(logs)
    assert summary["mean"] == pytest.approx(mean, rel=0.005)
    assert summary["sd"] == pytest.approx(np.sqrt(weights @ (np.exp(logs) - mean) ** 2), rel=0.02)
    tail = weights @ stats.poisson(np.exp(logs)).sf(6)
    assert 1 - forecaster.predict_proba([1]).cdf(6.0).iat[0, 0] == pytest.approx(tail, rel=0.03)


def test_lognormal_values_give_nearly_students_t():
    y = np.exp(np.random.default_rng(0).normal(size=15))
    forecaster = JSForecaster("lognormal", (0, 0), method="bayes").fit(y)
    logs = np.log(y)
    expected = stats.t(14, logs.mean(), logs.std(ddof=1) * (1 + 1 / 15) ** 0.5).ppf([0.05, 0.95])
    # Three Monte Carlo errors of a mean over 128 draws, each with the deviation of a quantile.
    noise = 3 * logs.std(ddof=1) * ((1 + 1.645**2 / 2) / 15 / 128) ** 0.5
    found = np.log(forecaster.predict_quantiles([1])).iloc[0]
    np.testing.assert_allclose(found, expected, atol=noise)


Y = copula_series(stats.gamma(4), 300)
MODELS = {
    "seasons and zeros": (JSForecaster("gamma", (1, 0), sp=4), (Y - 2).clip(lower=0)),
    "counts": (JSForecaster("negbin", (1, 0)), Y.round()),
    "garch": (NonGaussianARMAForecaster((1, 0), "t", volatility="garch"), Y),
    "gamma shocks": (NonGaussianARMAForecaster(), Y),
    "separ": (SEPARForecaster(), Y),
}


@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
@pytest.mark.parametrize(("model", "y"), MODELS.values(), ids=MODELS)
def test_on_a_long_series_the_posterior_is_near_the_likelihoods_top(model, y):
    top = model.clone().fit(y[:-5])
    bayes = model.clone().set_params(method="bayes", effective_draws=100).fit(y[:-5])
    expected, found = top.get_fitted_params(), bayes.get_fitted_params()
    error = expected["stderr"]["ar.L1"]
    assert found["params"]["ar.L1"] == pytest.approx(expected["params"]["ar.L1"], abs=error)
    assert found["stderr"]["ar.L1"] == pytest.approx(error, rel=0.3)
    ours, theirs = (
        f.update(y[-5:], update_params=False).predict_interval([1, 3]) for f in (bayes, top)
    )
    np.testing.assert_allclose(ours, theirs, atol=1.0)
    paths = bayes.sample_paths([3], 20_000, random_state=0)
    assert paths.mean(axis=None) == pytest.approx(bayes.predict([3]).item(), rel=0.02)


def test_few_values_warn_and_name_the_remedy():
    with pytest.warns(skng.ConvergenceWarning, match="too narrow. Pass method='auto'"):
        JSForecaster("gamma", (1, 0), method="mle").fit(Y[:24])
    with warnings.catch_warnings(action="error"):
        JSForecaster("gamma", (1, 0), method="mle").fit(Y)
        JSForecaster("gamma", (1, 0), method="bayes").fit(Y[:24])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
def test_intervals_from_24_values_cover():
    marginal, covered = stats.gamma(3), []
    for seed in range(1000, 1150):
        y = pd.Series(skng.simulate(marginal, 24, ar=[0.8], random_state=seed))
        ends = JSForecaster("gamma", (1, 0), method="bayes").fit(y).predict_interval([6]).iloc[0]
        last, *ends = stats.norm.ppf(marginal.cdf([y.iloc[-1], *ends]))
        covered.append(np.diff(stats.norm(0.8**6 * last, (1 - 0.8**12) ** 0.5).cdf(ends)))
    assert np.mean(covered) >= 0.85
