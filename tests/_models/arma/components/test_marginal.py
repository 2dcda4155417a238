"""An exact marginal is the distribution of y, whatever the shocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import arma

from skng import JSForecaster, families
from skng._models.arma.components.marginal import Stationary

GAMMA = stats.gamma(2, scale=3)
NIG = stats.norminvgauss(0.6 / 0.75**0.5, 0.3 / 0.75**0.5)


def flashy(n, seed=0):
    """Return a gamma series over a skewed AR(1), with G taken from a far longer record."""
    z = arma(NIG.rvs(400_000, random_state=seed), [0.8])
    return pd.Series(GAMMA.ppf(stats.rankdata(z)[-n:] / (len(z) + 1)))


@pytest.fixture(scope="module")
def fitted():
    return JSForecaster("gamma", (1, 0), innovations="nig", exact_marginal=True).fit(flashy(4000))


def test_the_family_is_scipys():
    ours, p = (
        families.NormalInverseGaussian(0.6, 0.5, NIG.mean(), NIG.std()),
        np.array([1e-4, 0.2, 0.9, 0.9999]),
    )
    np.testing.assert_allclose(ours.ppf(p), NIG.ppf(p), rtol=1e-5)
    np.testing.assert_allclose(ours.logpdf(ours.ppf(p)), NIG.logpdf(ours.ppf(p)))


@pytest.mark.parametrize("theta", [0.6, -0.6])
@pytest.mark.parametrize("shock", [families.NormalInverseGaussian(0.6, 0.5), families.Gamma(4)])
def test_g_of_a_moving_average_by_quadrature(shock, theta):
    unit, sd, z = shock._with_moments(0, 1), (1 + theta**2) ** -0.5, np.array([-1.5, 0, 1, 3])
    table = Stationary.of(unit, np.empty(0), np.array([theta]), sd, np.ones(1))
    expected = integrate.quad_vec(lambda e: unit.pdf(e) * unit.cdf(z / sd - theta * e), -20, 30)[0]
    np.testing.assert_allclose(table.to_score(z), stats.norm.ppf(expected), atol=0.01)


def test_the_parameters_are_recovered(fitted):
    results = fitted.get_fitted_params()
    truth = pd.Series([2, 3, 0.8, 0.6, 0.5], results["params"].index)
    assert ((results["params"] - truth).abs() < 3 * results["stderr"]).all()
    np.testing.assert_allclose(results["params"], truth, rtol=0.2)


def test_far_forecasts_and_records_have_the_marginal(fitted):
    marginal, p = fitted.get_fitted_params()["fitted_marginal"], [0.01, 0.5, 0.99]
    np.testing.assert_allclose(
        fitted.predict_quantiles([100], alpha=p).iloc[0], marginal.ppf(p), rtol=0.02
    )
    assert fitted.predict([100]).item() == pytest.approx(marginal.shape * marginal.scale, rel=0.005)
    record = fitted.simulate(300_000, random_state=0)[0]
    np.testing.assert_allclose(record.quantile(p), marginal.ppf(p), rtol=0.05)
    assert (record.diff() > 0).mean() < 0.47  # it rises seldom and sharply


def test_the_density_integrates_to_the_cdf(fitted):
    dist, y = fitted.predict_proba([1]).iat[0, 0], np.linspace(1, 15, 400)
    mass = integrate.simpson([dist.pdf(value) for value in y], x=y)
    assert mass == pytest.approx(dist.cdf(15.0) - dist.cdf(1.0), abs=2e-3)


def test_it_takes_seasons_covariates_gaps_and_zeros():
    X = pd.DataFrame({"rain": np.random.default_rng(1).normal(size=1203)})
    level = np.exp(0.2 * X["rain"] + 0.5 * np.sin(np.pi * X.index / 6))[:1200]
    y = ((flashy(1200) - 2).clip(lower=0) * level).mask(level.index % 50 == 9)
    forecaster = JSForecaster("gamma", (1, 0), innovations="nig", exact_marginal=True, sp=12)
    params = forecaster.fit(y, X).get_fitted_params()["params"]
    np.testing.assert_allclose(
        params[["x.rain", "season.12.sin1", "ar.L1"]], [0.2, 0.5, 0.8], atol=0.08
    )


@pytest.mark.parametrize("options", [{"order": (0, 1, 1)}, {"volatility": "garch"}])
def test_it_needs_a_stationary_process(options):
    with pytest.raises(ValueError, match="isn't supported with exact_marginal"):
        JSForecaster("lognormal", exact_marginal=True, **options).fit(pd.Series(GAMMA.rvs(50)))


def test_the_log_spline_with_equal_slopes_is_lognormal_and_otherwise_coherent():
    p = np.array([1e-9, 0.01, 0.4, 0.9, 0.9995])
    np.testing.assert_allclose(
        families.LogSpline(*[0.7] * 6, 3).ppf(p), stats.lognorm(0.7, 0, 3).ppf(p)
    )
    bent = families.LogSpline(0.3, 0.2, 0.5, 1.2, 1.5, 0.8, 3)
    np.testing.assert_allclose(bent.cdf(bent.ppf(p)), p)
    assert integrate.quad(bent.pdf, *bent.ppf([0.01, 0.99]), limit=200)[0] == pytest.approx(0.98)
