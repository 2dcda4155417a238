"""JSForecaster against dense likelihoods, statsmodels, gcmr and the papers."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acf
from support import (
    arma,
    assert_matches,
    copula_series,
    latent,
    paper_series,
    paper_value,
    shared,
)

from skng import ConvergenceWarning, JSForecaster
from skng import families as F
from skng._engine.rows import Rows
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.model import linear_forecasts
from skng._numerics.arma import to_partials


def dense_loglik(y, marginal, ar, ma):
    """The Gaussian copula density, with its whole correlation matrix."""
    y, seen = y.to_numpy(), y.notna().to_numpy()
    matrix = linalg.toeplitz(arma_acf([1, *-ar], [1, *ma], len(y)))[np.ix_(seen, seen)]
    z = stats.norm.ppf(marginal.cdf(y[seen]))
    joint = stats.multivariate_normal(cov=matrix).logpdf(z)
    return joint + np.sum(marginal.logpdf(y[seen]) - stats.norm.logpdf(z))


def at_coefficients(forecaster, ar, ma=()):
    """Return the fit of a fixed marginal, moved to given ARMA coefficients."""

    fit = forecaster._series().fitted
    partials = [to_partials(np.array(c, float), 1.0) for c in (ar, -np.array(ma))]
    return replace(fit, x=np.arctanh(np.concatenate(partials))).rewound().advance(fit.training)


MARGINALS = {
    "normal": (stats.norm(5, 2), lambda p: stats.norm(p["loc"], p["scale"])),
    "lognormal": (stats.lognorm(0.6, scale=3), lambda p: stats.lognorm(p["s"], 0, p["scale"])),
    "logitnormal": (
        stats.johnsonsb(0.5, 1),
        lambda p: stats.johnsonsb(-p["loc"] / p["scale"], 1 / p["scale"]),
    ),
    "gamma": (stats.gamma(2, scale=3), lambda p: stats.gamma(p["shape"], 0, p["scale"])),
    "exponential": (stats.expon(scale=2), lambda p: stats.expon(0, p["scale"])),
    "weibull": (stats.weibull_min(1.8), lambda p: stats.weibull_min(p["shape"], 0, p["scale"])),
    "beta": (stats.beta(2, 6), lambda p: stats.beta(p["a"], p["b"])),
    "gumbel": (stats.gumbel_r(1, 2), lambda p: stats.gumbel_r(p["loc"], p["scale"])),
    "laplace": (stats.laplace(1, 2), lambda p: stats.laplace(p["loc"], p["scale"])),
    "cauchy": (stats.cauchy(1, 2), lambda p: stats.cauchy(p["loc"], p["scale"])),
    "t": (stats.t(4, 1, 2), lambda p: stats.t(p["df"], p["loc"], p["scale"])),
    "johnsonsu": (
        stats.johnsonsu(-1, 1.3),
        lambda p: stats.johnsonsu(p["a"], p["b"], p["loc"], p["scale"]),
    ),
    "gev": (
        stats.genextreme(-0.2, 9),
        lambda p: stats.genextreme(p["shape"], p["loc"], p["scale"]),
    ),
    "pearson3": (stats.pearson3(-1, 9), lambda p: stats.pearson3(p["skew"], p["loc"], p["scale"])),
    stats.fisk: (stats.fisk(3, scale=2), lambda p: stats.fisk(p["c"], 0, p["scale"])),
}


@pytest.mark.parametrize("marginal", MARGINALS, ids=lambda m: getattr(m, "name", m))
def test_loglik_is_the_exact_one_and_beats_the_truth(marginal):
    truth, frozen = MARGINALS[marginal]
    y = copula_series(truth, 250, [0.6], [0.3])
    y.iloc[[0, 20, 21, 22, 130, 249]] = np.nan
    fitted = JSForecaster(marginal).fit(y).get_fitted_params()
    values = fitted["params"].filter(like="marginal.").rename(lambda name: name[9:])
    assert fitted["loglik"] == pytest.approx(
        dense_loglik(y, frozen(values), fitted["ar"], fitted["ma"]), abs=1e-6
    )
    gain = fitted["loglik"] - dense_loglik(y, truth, np.array([0.6]), np.array([0.3]))
    assert 0 < 2 * gain < stats.chi2(len(fitted["params"])).ppf(0.999)
    assert (fitted["likelihood"], fitted["nobs"], fitted["converged"]) == ("exact", 244, True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "order", [(1, 0, 1), (2, 0, 0), (0, 0, 2), (2, 0, 1), (1, 1, 1), (0, 2, 1)]
)
def test_normal_marginal_equals_statsmodels(order):
    p, d, q = order
    y = 10 + latent(300, [0.5, 0.3][:p], [0.4, 0.2][:q], seed=1)
    for _ in range(d):
        y = np.cumsum(y - y.mean())
    y[[40, 41, 200]] = np.nan
    theirs = ARIMA(y, order=order).fit(method_kwargs={"maxiter": 500, "pgtol": 1e-9, "factr": 10})
    ours = JSForecaster("normal", order, method="mle").fit(pd.Series(y))
    fitted, forecast = ours.get_fitted_params(), theirs.get_forecast(8)
    assert fitted["conditional_loglik"] == pytest.approx(theirs.llf, abs=1e-3)
    np.testing.assert_allclose(fitted["ar"], theirs.arparams, atol=2e-3)
    np.testing.assert_allclose(ours.predict(8), forecast.predicted_mean, atol=5e-3)
    np.testing.assert_allclose(ours.predict_var(8)[0], forecast.var_pred_mean, rtol=3e-3)
    np.testing.assert_allclose(ours.predict_residuals()[5:], theirs.resid[5:], atol=5e-3)


@pytest.mark.parametrize(
    "name", ["nile", "ny_ozone", "front_seat_share", "van_deaths", "discoveries"]
)
def test_reference_fits_by_gcmr(name):
    cases = json.loads(shared("peers", "reference.json").read_text())["cases"]
    case = next(case for case in cases if case["id"] == name)
    data, model = pd.read_csv(shared("peers", case["data"])), case["model"]
    X = data[model["covariates"]] if model["covariates"] else None
    marginal = model["marginal"].replace("negative_binomial", "negbin")
    forecaster = JSForecaster(marginal, (model["p"], model["q"])).fit(data["value"], X)
    fitted = forecaster.get_fitted_params()
    tolerance = 0.001 if case["loglik_type"] == "exact" else 0.3
    assert fitted["conditional_loglik"] == pytest.approx(case["loglik"], abs=tolerance)
    labels = {"ar1": "ar.L1"} | {column: f"x.{column}" for column in model["covariates"]}
    for theirs, ours in labels.items():
        error = case["standard_errors"][theirs]
        assert fitted["params"][ours] == pytest.approx(case["estimates"][theirs], abs=0.02 * error)
        assert fitted["stderr"][ours] == pytest.approx(error, rel=0.1)


def test_paper_loglik():
    entry = paper_value("js1990.loglik.lynx_gamma_arma21")
    forecaster = JSForecaster(F.Gamma(1.0, 1500.0), (2, 1), method="mle").fit(paper_series("lynx"))
    fit = at_coefficients(forecaster, entry["inputs"]["ar"], entry["inputs"]["ma"])
    assert_matches(entry, Likelihood(fit.model, fit.training)(fit.x).loglik)


def test_paper_fit_of_the_lynx():
    entry = paper_value("js1990.fit.lynx_gamma_ar2")
    fitted = JSForecaster("gamma", (2, 0)).fit(paper_series("lynx")).get_fitted_params()
    for field in ("shape", "scale"):
        assert_matches(entry, fitted["params"][f"marginal.{field}"], field)
    for field in ("ar", "loglik"):
        assert_matches(entry, fitted[field], field)


def saint_john():
    flow = paper_series("saint_john_flow")[:300]
    return flow / flow.groupby(flow.index % 12).transform("mean") * flow.mean()


def test_paper_fit_of_the_river():
    entry = paper_value("sj1991.saint_john.fit_beta_arma11")
    fitted = JSForecaster("beta", (1, 1)).fit(saint_john() / 2200).get_fitted_params()
    for field in ("a", "b"):
        assert_matches(entry, fitted["params"][f"marginal.{field}"], field)
    for field in ("ar", "ma", "loglik"):
        assert_matches(entry, fitted[field], field)


def test_a_runaway_upper_bound_is_reported():
    with pytest.warns(ConvergenceWarning, match="gamma limit"):
        JSForecaster(F.Beta(upper=None), (1, 1)).fit(saint_john())


def test_a_fitted_upper_bound_is_recovered():
    y = copula_series(stats.beta(2, 3, scale=50), 2000)
    fitted = JSForecaster(F.Beta(upper=None), (1, 0)).fit(y).get_fitted_params()
    assert y.max() < fitted["params"]["marginal.upper"] == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize(
    ("key", "frozen"),
    [
        ("js1990.forecast.exponential_ar1", stats.expon(scale=2)),
        ("js1990.forecast.gamma_ar1", stats.gamma(0.5, scale=6.25)),
        ("js1990.forecast.beta_ar1", stats.beta(2, 6)),
    ],
)
def test_paper_forecasts(key, frozen):

    entry = paper_value(key)
    inputs, y = entry["inputs"], copula_series(frozen, 30)
    y.iloc[-1] = inputs["last_observation"]
    fit, steps = (
        at_coefficients(JSForecaster(frozen, (1, 0), method="mle").fit(y), inputs["ar"]),
        np.array(inputs["h"]) - 1,
    )
    dist = fit.predict(Rows.of(np.full(5, np.nan), 30), steps)
    assert_matches(entry, dist.mean(), "mean")
    assert_matches(entry, dist.variance(), "variance")
    for field, p in {"median": 0.5, "q025": 0.025, "q975": 0.975}.items():
        assert_matches(entry, dist.ppf(np.array([p])), field)
    assert_matches(entry, linear_forecasts(fit, "linear-z", fit.training, 30 + steps), "linear_z")


def test_every_mode_has_its_closed_form_under_a_lognormal():
    y = copula_series(stats.lognorm(0.8, scale=3), 120, [0.7], [0.2])
    fitted = JSForecaster("lognormal", method="mle", order=(1, 1)).fit(y).get_fitted_params()
    s, scale = fitted["params"][["marginal.s", "marginal.scale"]]
    rho = arma_acf([1, *-fitted["ar"]], [1, *fitted["ma"]], 123)

    def project(acf, past):
        weights = linalg.solve(linalg.toeplitz(acf[:120]), acf[3:123])
        return weights @ past.to_numpy()[::-1], weights @ acf[3:123]

    z, explained = project(rho, np.log(y / scale) / s)
    mean = scale * np.exp(s**2 / 2)
    expected = {
        "naive": scale * np.exp(s * z),
        "optimal": scale * np.exp(s * z + s**2 * (1 - explained) / 2),
        "linear-z": mean * (1 + s * z),
        "linear-y": mean + project(np.expm1(s**2 * rho) / np.expm1(s**2), y - mean)[0],
    }
    quantiles = JSForecaster("lognormal", method="mle", order=(1, 1)).fit(y).predict_quantiles([3])
    for mode, value in expected.items():
        forecaster = JSForecaster("lognormal", mode=mode, method="mle", order=(1, 1)).fit(y)
        assert forecaster.predict([3]).item() == pytest.approx(value, rel=1e-6)
        pd.testing.assert_frame_equal(forecaster.predict_quantiles([3]), quantiles)


def test_linear_y_takes_a_long_series():
    y = copula_series(stats.expon(), 100_000)
    residuals = JSForecaster("exponential", (1, 0), mode="linear-y").fit(y).predict_residuals()
    assert abs(residuals.autocorr()) < 0.015
    assert residuals.var() == pytest.approx(1 - y.autocorr() ** 2, rel=0.04)


def test_cauchy_has_no_mean():
    y = copula_series(stats.cauchy(), 200)
    with pytest.warns(UserWarning, match="no mean"):
        forecast = JSForecaster("cauchy").fit(y).predict(3)
    pd.testing.assert_series_equal(
        forecast, JSForecaster("cauchy", mode="median").fit(y).predict(3)
    )
    with pytest.raises(ValueError, match="linear-z"):
        JSForecaster("cauchy", mode="linear-z").fit(y)


@pytest.mark.parametrize(
    ("truth", "name", "support"),
    [
        (stats.gamma(1.5), "gamma", "positive"),
        (stats.lognorm(1), "lognormal", "positive"),
        (stats.beta(3, 0.8), "beta", "unit"),
        (stats.t(3), "t", "real"),
        (stats.nbinom(2, 0.3), "negbin", "count"),
    ],
)
def test_auto_finds_the_marginal(truth, name, support):
    fitted = JSForecaster().fit(copula_series(truth, 1500)).get_fitted_params()
    assert (fitted["selected_marginal"], fitted["selected_support"]) == (name, support)


def test_fixed_parameters_stay_fixed_and_cost_no_aic():
    y = copula_series(stats.gamma(2, scale=3), 300)
    fitted = JSForecaster(F.Gamma(shape=2), (1, 0)).fit(y).get_fitted_params()
    assert (fitted["params"]["marginal.shape"], fitted["stderr"]["marginal.shape"]) == (2, 0)
    assert fitted["aic"] == pytest.approx(2 * 2 - 2 * fitted["loglik"])


def test_the_slow_root_of_an_arma_2_1_is_found():
    rng = np.random.default_rng(3)
    y = arma(rng.normal(size=3000), [0.5]) + 0.12 * arma(rng.normal(size=3000), [0.98])
    ar = JSForecaster("normal", (2, 1)).fit(pd.Series(y)).get_fitted_params()["ar"]
    np.testing.assert_allclose(np.sort(np.roots([1, *-ar])), [0.5, 0.98], atol=0.05)


@pytest.mark.slow
def test_intervals_and_standard_errors_have_their_coverage():
    truth = pd.Series({"marginal.shape": 2, "marginal.scale": 3, "ar.L1": 0.6, "ma.L1": 0.3})
    coverage, runs, inside, covered = np.array([0.5, 0.9, 0.99]), 1000, [], []
    for seed in range(runs):
        y = copula_series(stats.gamma(2, scale=3), 803, [0.6], [0.3], seed)
        forecaster = JSForecaster("gamma", order=(1, 1)).fit(y[:800])
        fitted = forecaster.get_fitted_params()
        covered.append((fitted["params"] - truth).abs() < 1.96 * fitted["stderr"])
        ends = forecaster.predict_interval([1, 3], coverage=list(coverage)).to_numpy()
        future = y[[800, 802]].to_numpy()[:, None]
        inside.append((ends[:, ::2] < future) & (future < ends[:, 1::2]))
    for shares, nominal in ((np.mean(inside, 0), coverage), (np.mean(covered, 0), 0.95)):
        assert (abs(shares - nominal) < 3.3 * np.sqrt(nominal * (1 - nominal) / runs)).all()


def test_a_scipy_marginal_is_explained_like_any_other():
    y = pd.Series(stats.fisk(4).rvs(200, random_state=0))
    forecaster = JSForecaster(stats.fisk, (1, 0)).fit(y)
    parts = forecaster.explain([1, 2])
    np.testing.assert_allclose(parts.sum(axis=1), forecaster.predict([1, 2]))
