"""The calculators, against closed forms, plain quadrature and simulation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats
from support import arma, latent

from skng import families, theory

RHO = np.array([-1, -0.999, -0.7, -0.1, 0, 0.3, 0.9, 0.999, 1])


@pytest.mark.parametrize("s", [0.5, 2.0, 4.0])
@pytest.mark.parametrize("make", [stats.lognorm, lambda s: families.LogNormal(s, 1.0)])
def test_lognormal_closed_forms(make, s):
    marginal, orders = make(s), np.arange(7)
    alphas = math.exp(s * s / 2) * s**orders / special.factorial(orders)
    assert_allclose(theory.hermite_coefficients(marginal, 6), alphas, rtol=1e-7)
    assert_allclose(theory.linearity_factor(marginal), s * s / math.expm1(s * s), rtol=1e-8)
    expected = np.expm1(s * s * RHO) / math.expm1(s * s)
    assert_allclose(theory.observed_correlation(marginal, RHO), expected, atol=1e-9)
    assert_allclose(theory.minimum_correlation(marginal), expected[0], atol=1e-9)


def test_uniform_correlation_is_spearmans():
    expected = 6 / np.pi * np.arcsin(RHO / 2)
    assert_allclose(theory.observed_correlation(stats.uniform(1e6), RHO), expected, atol=1e-8)


def test_a_fair_coin_follows_the_arcsine_distribution_and_warns_next_to_one():
    coin, rho = stats.bernoulli(0.5), np.array([-1, -0.9, 0.2, 0.98, 1])
    assert_allclose(theory.observed_correlation(coin, rho), 2 / np.pi * np.arcsin(rho), atol=1e-8)
    with pytest.warns(UserWarning, match="converges slowly"):
        theory.observed_correlation(coin, 0.9999)


@pytest.mark.parametrize(
    "marginal", [stats.beta(0.1, 0.1), stats.gamma(0.2), stats.t(5)], ids=["U", "gamma", "t"]
)
def test_hard_marginals_agree_with_direct_integration(marginal):
    z, step = np.linspace(-8, 8, 1601, retstep=True)
    y = np.where(z < 0, marginal.ppf(stats.norm.cdf(z)), marginal.isf(stats.norm.sf(z)))
    y = (y - marginal.mean()) / marginal.std()
    for rho in (-0.95, 0.5, 0.99):
        density = stats.norm.pdf(z) * stats.norm.pdf(z[:, None], rho * z, math.sqrt(1 - rho**2))
        expected = y @ density @ y * step**2
        assert_allclose(theory.observed_correlation(marginal, rho), expected, atol=1e-6)
        assert_allclose(theory.latent_correlation(marginal, expected), rho, atol=1e-4)


@pytest.mark.parametrize("marginal", [stats.poisson(0.7), families.Poisson(0.7)])
def test_minimum_correlation_of_counts_pairs_opposite_quantiles(marginal):
    y = np.searchsorted(stats.poisson(0.7).cdf(range(30)), (np.arange(10**6) + 0.5) / 10**6)
    assert_allclose(theory.minimum_correlation(marginal), np.corrcoef(y, y[::-1])[0, 1], atol=1e-5)


def test_the_ends_of_the_correlation_map():
    marginal = stats.expon()
    assert_allclose(theory.minimum_correlation(marginal), 1 - np.pi**2 / 6, rtol=1e-9)
    ends = [theory.minimum_correlation(marginal), 0, 1]
    assert theory.latent_correlation(marginal, ends).tolist() == [-1, 0, 1]


@pytest.mark.parametrize(("ar", "ma"), [([0.995], []), ([0.5, -0.3], [0.4]), ([], [-0.99])])
def test_a_normal_marginal_makes_the_four_forecasts_one(ar, ma):
    psi = arma(np.eye(1, 20_000)[0], ar, ma)
    expected = 4 * np.cumsum(psi[:5] ** 2) / (psi @ psi)
    table = theory.forecast_mse(stats.norm(3, 2), ar, ma, steps=5)
    assert list(table) == ["optimal", "naive", "linear-z", "linear-y"]
    assert_allclose(table, np.tile(expected[:, None], 4), rtol=1e-6)


def test_wold_form_matches_a_long_cholesky_factor():
    rho = 0.8 ** np.arange(300) * (-1) ** np.arange(300)
    last = linalg.cholesky(linalg.toeplitz(math.e * np.expm1(rho)), lower=True)[-1, ::-1]
    weights, variance = theory.wold_form(stats.lognorm(1), ar=[-0.8], n=6)
    assert_allclose(weights * math.sqrt(variance), last[:6], atol=1e-8)


def test_lognormal_errors_have_closed_forms():
    a2 = 0.7 ** (2 * np.arange(1, 201))
    table = theory.forecast_mse(stats.lognorm(1), ar=[0.7], steps=200)
    assert_allclose(table["optimal"], math.e**2 - np.exp(1 + a2), rtol=1e-8)
    naive = math.e**2 - 2 * np.exp(0.5 + 1.5 * a2) + np.exp(2 * a2)
    assert_allclose(table["naive"], naive, rtol=1e-8)


def test_the_median_error_of_counts_matches_simulation():
    z, cuts = latent(400_000, [0.7]), stats.norm.ppf(stats.poisson(2).cdf(range(20)))
    errors = np.searchsorted(cuts, z[1:]) - np.searchsorted(cuts, 0.7 * z[:-1])
    naive = theory.forecast_mse(stats.poisson(2), [0.7], steps=1).loc[1, "naive"]
    assert_allclose(naive, np.mean(errors**2), rtol=0.01)


@pytest.mark.parametrize("dist", [stats.gamma(3, 1, 2), stats.t(9), stats.poisson(2)])
def test_white_noise_has_the_moments_of_its_shocks(dist):
    assert_allclose(theory.process_moments(dist), dist.stats("mvsk"), atol=1e-7)


def test_error_moments_of_a_random_walk_are_those_of_a_gamma_sum():
    table = theory.error_moments(families.Exponential(2.0), d=1, steps=4)
    assert_allclose(table.T, stats.gamma([1, 2, 3, 4], scale=2).stats("vsk"), rtol=1e-8)


@pytest.mark.parametrize(
    ("shocks", "expected"),
    [
        (stats.norm(2, 3), 1),
        (stats.gamma(5), 3 / 5),
        (stats.t(5), 0.8),
        (stats.expon(), 0),
    ],
)
def test_efficiency_is_that_of_a_location_estimate(shocks, expected):
    assert_allclose(theory.mle_efficiency(shocks, [0.6], [0.3]), [expected] * 2, rtol=1e-6)


def test_missing_moments_are_not_made_up():
    assert theory.process_moments(stats.t(3.5), [0.5])["excess_kurtosis"] == math.inf
    with pytest.warns(UserWarning, match="no third moment"):
        assert math.isnan(theory.process_moments(stats.t(2.5))["skewness"])
    with pytest.warns(UserWarning, match="convention"):
        assert theory.linearity_factor(stats.cauchy()) == 0


def test_a_heavy_tail_is_integrated_or_warned_of():
    dist = stats.pareto(2.5)
    slope = integrate.quad(lambda z: z * dist.isf(stats.norm.sf(z)) * stats.norm.pdf(z), -9, 20)[0]
    assert_allclose(theory.linearity_factor(dist), slope**2 / dist.var(), rtol=1e-6)
    with pytest.warns(UserWarning, match="too heavy"):
        theory.linearity_factor(stats.pareto(2.005))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: theory.linearity_factor("gamma"), ValueError, "no value for shape, scale"),
        (lambda: theory.linearity_factor(stats.gamma), ValueError, "no value for"),
        (lambda: theory.linearity_factor([1, 2]), TypeError, "not a distribution"),
        (lambda: theory.linearity_factor(stats.gamma(-1)), ValueError, "must lie between|invalid"),
        (lambda: theory.linearity_factor(stats.poisson(-1)), ValueError, "invalid"),
        (lambda: theory.minimum_correlation(stats.cauchy()), ValueError, "no finite variance"),
        (lambda: theory.hermite_coefficients(stats.norm(), 2.5), TypeError, "whole number"),
        (lambda: theory.observed_correlation(stats.norm(), 1.2), ValueError, "from -1 to 1"),
        (lambda: theory.observed_correlation(stats.norm(), np.nan), ValueError, "missing"),
        (lambda: theory.latent_correlation(stats.expon(), -0.7), ValueError, "minimum.*-0.6449"),
        (lambda: theory.forecast_mse(stats.expon(), [1.0]), ValueError, "not stationary"),
        (lambda: theory.forecast_mse(stats.expon(), ma=[2]), ValueError, "not invertible"),
        (lambda: theory.mle_efficiency(stats.uniform(), [0.5]), ValueError, "shock distribution"),
        (lambda: theory.mle_efficiency(stats.norm()), ValueError, "Pass ar or ma"),
        (lambda: theory.mle_efficiency(stats.norm(), 0.5, (), "df"), ValueError, "no parameter"),
        (lambda: theory.forecast_mse(stats.expon(), steps=0), ValueError, "steps must be"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
