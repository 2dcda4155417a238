"""How often each test rejects at the 5% level, on simulated series of 500 values.

Run with ``-m slow -s`` to see the rates.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import arma, copula_series, latent

from skng import JSForecaster, NonGaussianARMAForecaster, diagnostics

pytestmark = pytest.mark.slow

N = 500


def rates(pvalues, repeats):
    """Return each test's rejection rate, given a function from a seed to p-values."""
    found = (pd.DataFrame([pvalues(seed) for seed in range(repeats)]) < 0.05).mean()
    print(found.round(3).to_dict())
    return found


def assert_size(found, repeats, conservative=()):
    """Allow the 3% to 7% of an asymptotic test, and 2.5 standard errors of simulation."""
    low, high = (
        p + sign * 2.5 * np.sqrt(p * (1 - p) / repeats) for p, sign in ((0.03, -1), (0.07, 1))
    )
    assert (found < high).all()
    assert (found.drop(list(conservative)) > low).all()


def linear(dist, seed, ar=(0.7,), ma=()):
    return pd.Series(arma(dist.rvs(N + 200, random_state=np.random.default_rng(seed)), ar, ma, 200))


def garch(seed):
    shocks, variance = np.random.default_rng(seed).normal(size=N), 1.0
    for t in range(N):
        shocks[t] *= variance**0.5
        variance = 0.05 + 0.2 * shocks[t] ** 2 + 0.75 * variance
    return shocks


def of_marginal(y):
    tests = diagnostics.lin_mudholkar_test, diagnostics.epps_test
    return {test.__name__: test(y).pvalue for test in tests}


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.9, -0.6])
def test_size_of_the_marginal_tests(phi):
    assert_size(rates(lambda seed: of_marginal(latent(N, [phi], seed=seed)), 1000), 1000)


def test_power_of_the_marginal_tests():
    found = rates(lambda seed: of_marginal(copula_series(stats.gamma(4), N, seed=seed)), 100)
    assert (found > 0.8).all()


@pytest.mark.parametrize("marginal", [stats.expon(), stats.poisson(2)], ids=["expon", "poisson"])
def test_size_of_the_reversibility_test(marginal):
    def pvalues(seed):
        return diagnostics.reversibility_test(copula_series(marginal, N, [0.7], seed=seed))[1:]

    assert_size(rates(pvalues, 600), 600)


@pytest.mark.parametrize(("shocks", "least"), [(stats.expon(), 0.95), (stats.laplace(), 0.65)])
def test_power_of_the_reversibility_test(shocks, least):
    assert (
        rates(lambda seed: diagnostics.reversibility_test(linear(shocks, seed))[1:], 200)[0] > least
    )


def test_size_and_power_of_the_tests_of_gaussian_residuals():
    def pvalues(shocks, seed):
        table = diagnostics.check_series(linear(shocks, seed)).table.filter(like="AR(", axis=0)
        return {name.split(" ")[-1]: p for name, p in table["pvalue"].items()}

    assert_size(rates(lambda seed: pvalues(stats.norm(), seed), 400), 400)
    assert (rates(lambda seed: pvalues(stats.gamma(8), seed), 60) > 0.8).all()


def of_fit(forecaster, y):
    with warnings.catch_warnings(action="ignore"):
        forecaster.fit(y)
    pvalues = diagnostics.check_fit(forecaster).table["pvalue"].tolist()
    found = dict(zip(["portmanteau", "shape", "spread", "clusters", "drift"], pvalues, strict=True))
    acf, band = diagnostics.residual_acf(forecaster).loc[1]
    return found | {"lag 1": 2 * stats.norm.sf(1.96 * abs(acf) / band)}


TRUE_MODELS = {
    "copula": (JSForecaster("gamma", (1, 0)), lambda s: copula_series(stats.gamma(2), N, seed=s)),
    "counts": (
        JSForecaster("poisson", (1, 0)),
        lambda s: copula_series(stats.poisson(1), N, seed=s),
    ),
    "zeros": (
        JSForecaster("gamma", (1, 0)),
        lambda s: (copula_series(stats.expon(), N, seed=s) - 1).clip(0),
    ),
    "gamma shocks": (NonGaussianARMAForecaster((1, 0)), lambda s: linear(stats.gamma(4), s, [0.4])),
    "t shocks": (NonGaussianARMAForecaster((1, 0), "t"), lambda s: linear(stats.t(4), s, [0.4])),
}


@pytest.mark.parametrize(("forecaster", "draw"), TRUE_MODELS.values(), ids=TRUE_MODELS)
def test_size_of_the_checks_of_a_fit(forecaster, draw):
    found = rates(lambda seed: of_fit(forecaster, draw(seed)), 250)
    assert_size(found, 250, conservative=["shape", "spread"])  # the fit has matched these


WRONG_MODELS = {
    "portmanteau": ("gamma", lambda s: copula_series(stats.gamma(2), N, [0.4, 0.35], seed=s)),
    "shape": ("lognormal", lambda s: copula_series(stats.gamma(2), N, seed=s)),
    "spread": ("poisson", lambda s: copula_series(stats.nbinom(3, 0.4), N, [0.2], seed=s)),
    "clusters": ("normal", garch),
    "drift": ("normal", lambda s: latent(N, [0.5], seed=s) * np.linspace(1, 2, N)),
}


@pytest.mark.parametrize("check", WRONG_MODELS)
def test_power_of_the_checks_of_a_fit(check):
    marginal, draw = WRONG_MODELS[check]
    forecaster = JSForecaster(marginal, (1, 0))
    assert rates(lambda seed: [of_fit(forecaster, pd.Series(draw(seed)))[check]], 40)[0] > 0.8
