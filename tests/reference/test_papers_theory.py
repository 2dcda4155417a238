"""The papers' theoretical tables and tests, against values recomputed independently."""

import numpy as np
import pytest
from scipy import stats
from support import FIGURES, assert_matches, paper_series, paper_value

from skng import NonGaussianARMAForecaster, diagnostics, families, theory

MODES = {"V1": "optimal", "V2": "naive", "V3": "linear-z", "V4": "linear-y"}
LAWS = {
    "exponential": lambda scale: stats.expon(scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": stats.beta,
    "laplace": stats.laplace,
    "gumbel": stats.gumbel_r,
    "lognormal": stats.lognorm,
}


def each(*quantities):
    """Run a test on the key of every figure of these kinds."""
    keys = [key for key, entry in FIGURES.items() if entry["quantity"] in quantities]
    assert keys
    return pytest.mark.parametrize("key", keys)


def load(key):
    entry = paper_value(key)
    return entry, entry["inputs"]


def dist(description):
    arguments = dict(description)
    return LAWS[arguments.pop("family")](**arguments)


def errors(inputs):
    steps = np.atleast_1d(inputs["h"])
    table = theory.forecast_mse(dist(inputs["marginal"]), inputs["ar"], inputs["ma"], steps.max())
    return table.loc[steps]


@each("hermite_coefficients")
def test_hermite_coefficients(key):
    entry, inputs = load(key)
    alphas = theory.hermite_coefficients(dist(inputs["marginal"]), max(inputs["orders"]))
    assert_matches(entry, alphas[inputs["orders"]])


@each("latent_innovation_variance")
def test_latent_innovation_variance(key):
    entry, inputs = load(key)
    assert_matches(entry, theory.wold_form(stats.norm(), inputs["ar"], inputs["ma"]).variance)


@each("mse_V1_from_S2", "mse_V2_from_S2")
def test_errors_at_a_given_latent_variance(key):
    entry, inputs = load(key)
    marginal, mode = dist(inputs["marginal"]), MODES[entry["quantity"].split("_")[1]]
    tables = [theory.forecast_mse(marginal, [(1 - s2) ** 0.5], steps=1) for s2 in inputs["S2"]]
    assert_matches(entry, [table.loc[1, mode] for table in tables])


@each("mse_all")
def test_all_four_errors(key):
    entry, inputs = load(key)
    table = errors(inputs)
    for name, mode in MODES.items():
        assert_matches(entry, table[mode], name)


@each("mse_V1", "mse_V2", "mse_V3", "mse_V4")
def test_one_error(key):
    entry, inputs = load(key)
    assert_matches(entry, errors(inputs)[MODES[entry["quantity"][-2:]]])


@each("mse_ratio_V2_V1", "mse_ratio_V3_V1", "mse_ratio_V4_V1")
def test_ratios_to_the_optimal_error(key):
    entry, inputs = load(key)
    table = errors(inputs)
    assert_matches(entry, table[MODES[entry["quantity"].split("_")[2]]] / table["optimal"])


@each("linearity_and_min_correlation")
def test_linearity_factor_and_minimum_correlation(key):
    entry, inputs = load(key)
    assert_matches(entry, theory.linearity_factor(dist(inputs["marginal"])), "linearity_factor")
    assert_matches(entry, theory.minimum_correlation(dist(inputs["marginal"])), "min_correlation")


@each("rho_to_C")
def test_correlation_map(key):
    entry, inputs = load(key)
    marginal = dist(inputs["marginal"])
    observed = theory.observed_correlation(marginal, inputs["rho"])
    assert_matches(entry, observed)
    np.testing.assert_allclose(
        theory.latent_correlation(marginal, observed), inputs["rho"], 0, 1e-9
    )


@each("copula_acf")
def test_autocorrelation(key):
    entry, inputs = load(key)
    table = theory.autocorrelation(dist(inputs["marginal"]), inputs["ar"], inputs["ma"])
    for column in ("latent", "observed"):
        assert_matches(entry, table.loc[inputs["lags"], column], column)


@each("latent_acf")
def test_latent_autocorrelation(key):
    entry, inputs = load(key)
    table = theory.autocorrelation(stats.norm(), inputs["ar"], inputs["ma"])
    assert_matches(entry, table.loc[inputs["lags"], "latent"])


def test_saint_john_sample_autocorrelation():
    entry, inputs = load("sj1991.saint_john.sample_acf")
    flow = paper_series("saint_john_flow")[:300]
    adjusted = flow / flow.groupby(flow.index % 12).transform("mean")
    assert_matches(
        entry, diagnostics.correlogram(adjusted, scores=False).loc[inputs["lags"], "acf"]
    )


@each("forecast_error_excess_kurtosis")
def test_ledolters_kurtosis(key):
    entry, inputs = load(key)
    shocks, ar, ma = families.ExpPower(inputs["beta"], 0.0, 1.0), inputs["ar"], inputs["ma"]
    table = theory.error_moments(shocks, ar, ma, inputs["d"], max(inputs["h"]))
    assert_matches(entry, table.loc[inputs["h"], "excess_kurtosis"], "forecast_error")
    if not inputs["d"]:
        assert_matches(entry, theory.process_moments(shocks, ar, ma)["excess_kurtosis"], "process")


@each("sep_distribution")
def test_moments_of_the_skew_exponential_power_distribution(key):
    entry, inputs = load(key)
    shocks = families.SEP(*(inputs["innovation"][name] for name in ("alpha", "eps", "mu", "sigma")))
    for name, value in theory.process_moments(shocks).items():
        assert_matches(entry, value, name)


@each("mle_variance_and_efficiency")
def test_efficiency_over_least_squares(key):
    entry, inputs = load(key)
    (phi,), shocks = inputs["ar"], dist(inputs["innovation"])
    efficiency = theory.mle_efficiency(shocks, [phi], estimated=["s"])["ar.L1"]
    assert_matches(entry, efficiency, "efficiency")
    assert_matches(entry, efficiency * (1 - phi**2) / np.array(inputs["n"]), "variance")


def test_dow_jones_residuals_are_not_normal():
    entry = paper_value("bs.dow_jones.gaussian.normality_p_values")
    changes = paper_series("dow_jones_utilities").diff().dropna()
    forecaster = NonGaussianARMAForecaster((2, 0), "normal").fit(changes)
    pvalues = diagnostics.normality_tests(diagnostics.quantile_residuals(forecaster))["pvalue"]
    assert_matches(entry, pvalues["Shapiro-Wilk"], "shapiro_wilk")
    assert_matches(entry, pvalues["Anderson-Darling"], "anderson_darling")
