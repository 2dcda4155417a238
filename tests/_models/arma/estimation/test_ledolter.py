"""NonGaussianARMAForecaster(method="bayes")."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linear_support import series
from scipy import stats
from support import assert_matches, paper_series, paper_value

from skng import ConvergenceWarning, NonGaussianARMAForecaster
from skng.plotting._model import plot_posterior, plot_predictive_by_beta

Y = series(stats.gennorm(1.3), 120, [0.6], [0.3]) + 10


def bayes(order=(1, 0, 1), innovations="exppower", **options):
    return NonGaussianARMAForecaster(order, innovations, method="bayes", **options)


@pytest.fixture(scope="module")
def ibm():
    return bayes((0, 1, 1)).fit(paper_series("ibm_series_b"))


@pytest.fixture(scope="module")
def model():
    return bayes().fit(Y)


@pytest.mark.parametrize("beta", [-0.5, 0, 0.5, 1, None])
def test_ibm_coefficient_and_forecast(ibm, beta):
    forecaster, name = (ibm, "marginal") if beta is None else (ibm.given_beta(beta), f"beta={beta}")
    entry = paper_value(f"ledolter1976.ibm.theta_posterior.{name}")
    summary = forecaster.posterior_summary()
    for field in entry["recomputed"]:
        assert_matches(entry, summary.loc["ma.L1", field], field)
    entry = paper_value(f"ledolter1976.ibm.predictive.{name}")
    limits = forecaster.predict_interval(1, coverage=entry["inputs"]["coverage"]).to_numpy()[0]
    assert_matches(entry, limits[::2], "lower")
    assert_matches(entry, limits[1::2], "upper")
    assert_matches(entry, forecaster.predict_quantiles(1, alpha=0.5).iloc[0, 0], "median")


def test_ibm_shape(ibm):
    entry, summary = paper_value("ledolter1976.ibm.beta_posterior"), ibm.posterior_summary()
    for field in ("mode", "mean", "sd"):
        assert_matches(entry, summary.loc["shock.beta", field], field)
    top, normal = ibm.posterior_density("shock.beta", [summary.loc["shock.beta", "mode"], 0])
    assert_matches(entry, np.log(top / normal), "log_density_ratio_mode_to_0")


def regression(design, target, new):
    """Return the textbook posteriors of a normal regression: coefficients, forecast, variance."""
    df, inverse = len(target) - design.shape[1], np.linalg.inv(design.T @ design)
    estimate = inverse @ design.T @ target
    variance = np.sum((target - design @ estimate) ** 2) / df
    forecast = stats.t(df, new @ estimate, np.sqrt(variance * (1 + new @ inverse @ new)))
    coefficients = [
        stats.t(df, *pair)
        for pair in zip(estimate, np.sqrt(variance * np.diag(inverse)), strict=True)
    ]
    return coefficients, forecast, stats.invgamma(df / 2, scale=df * variance / 2)


def test_a_normal_autoregression_has_the_textbook_posterior():
    y = series(stats.norm(1), 40, [0.2])
    forecaster = bayes((1, 0, 0), "normal").fit(y)
    (intercept, phi), forecast, variance = regression(
        np.c_[np.ones(39), y[:-1]], y[1:].to_numpy(), np.array([1, y[39]])
    )
    summary, alpha = forecaster.posterior_summary(0.9), [0.001, 0.1, 0.5, 0.99]
    for label, dist, tolerance in (("ar.L1", phi, 0.02), ("shock.loc", intercept, 0.1)):
        expected = [dist.mean(), dist.std(), dist.mean(), *dist.interval(0.9)]
        np.testing.assert_allclose(summary.loc[label], expected, atol=tolerance * dist.std())
    density = forecaster.posterior_density("shock.scale")
    sd = density.index.to_numpy()
    np.testing.assert_allclose(density, 2 * sd * variance.pdf(sd**2), atol=0.01 * density.max())
    np.testing.assert_allclose(
        forecaster.predict_quantiles(1, alpha=alpha).iloc[0], forecast.ppf(alpha), atol=0.01
    )
    np.testing.assert_allclose(forecaster.predict_hdi(1).iloc[0], forecast.interval(0.9), atol=0.03)


def test_trend_and_covariates_have_the_textbook_posterior():
    t, X = np.arange(31), pd.DataFrame({"rain": np.random.default_rng(3).normal(5, 2, 31)})
    y = series(stats.norm(), 30) + 0.3 * t[:30] + 2 * X["rain"][:30]
    forecaster, design = (
        bayes((0, 0, 0), "normal", trend="linear").fit(y, X[:30]),
        np.c_[t**0, t, X],
    )
    dists, forecast, _ = regression(design[:30], y.to_numpy(), design[30])
    results = forecaster.get_fitted_params()
    for label, dist in zip(["shock.loc", "trend", "x.rain"], dists, strict=True):
        assert results["params"][label] == pytest.approx(dist.mean(), abs=0.02 * dist.std())
        assert results["stderr"][label] == pytest.approx(dist.std(), rel=0.02)
    assert forecaster.posterior_density("x.rain", 2).iloc[0] == pytest.approx(
        dists[2].pdf(2), rel=0.02
    )
    np.testing.assert_allclose(
        forecaster.predict_interval(1, X).iloc[0], forecast.interval(0.9), atol=0.01
    )


@pytest.mark.parametrize(
    ("order", "trend"),
    [((2, 0, 2), None), ((1, 1, 1), "linear"), ((0, 1, 0), None), ((1, 0, 0), "linear")],
)
def test_the_distribution_at_each_step_is_that_of_the_paths(order, trend):
    forecaster, fh, n = bayes(order, trend=trend).fit(Y[:60]), [1, 3, 12], 100_000
    assert forecaster.effective_draws_ >= 1000
    alpha, paths = (
        np.array([0.001, 0.05, 0.5, 0.95, 0.999]),
        forecaster.sample_paths(fh, n, random_state=0),
    )
    quantiles = forecaster.predict_quantiles(fh, alpha=list(alpha)).to_numpy()
    shares = (paths.to_numpy().T[:, :, None] <= quantiles).mean(axis=0)
    assert (np.abs(shares - alpha) < 4.5 * np.sqrt(alpha * (1 - alpha) / n)).all()


@pytest.mark.parametrize(
    ("order", "innovations"),
    [((1, 0, 1), "laplace"), ((2, 1, 0), "exppower"), ((0, 2, 1), "normal")],
)
def test_long_series_agree_with_maximum_likelihood(order, innovations):
    y = series(stats.gennorm(1.2), 1000, [0.6], [0.3])
    y = y.cumsum().cumsum() if order[1] == 2 else y + 50
    y[[100, 500, 501]] = np.nan
    mle, posterior = (
        NonGaussianARMAForecaster(order, innovations).fit(y),
        bayes(order, innovations).fit(y),
    )
    expected, results = mle.get_fitted_params(), posterior.get_fitted_params()
    assert ((results["params"] - expected["params"]).abs() < results["stderr"]).all()
    for fh in ([-3, 0], [1, 4]):
        limits = mle.predict_interval(fh)
        np.testing.assert_allclose(
            posterior.predict_interval(fh), limits, atol=0.03 * np.diff(limits).max()
        )


def test_draws_are_labelled_like_params_and_repeat(model):
    params, draws = model.get_fitted_params()["params"], model.posterior_
    assert list(draws) == list(params.index)
    assert ((draws.mean() - params).abs() < 0.05 * draws.std()).all()
    assert f"Effective {model.effective_draws_:,.0f}" in model.summary()
    pd.testing.assert_frame_equal(bayes().fit(Y).posterior_, draws)
    assert not bayes(random_state=1).fit(Y).posterior_.equals(draws)


@pytest.mark.parametrize("prior", [stats.norm(0, 0.2), lambda beta: 1 if beta < 0.2 else 0])
def test_a_prior_reweights_the_flat_posterior(model, prior):
    flat = model.posterior_density("shock.beta", np.linspace(-0.3, 0.998, 131))
    weights = flat * [getattr(prior, "pdf", prior)(beta) for beta in flat.index]
    mean = bayes(beta_prior=prior).fit(Y).get_fitted_params()["params"]["shock.beta"]
    assert mean == pytest.approx(np.average(flat.index, weights=weights), abs=0.01)


def test_too_few_effective_draws_warn(monkeypatch):
    monkeypatch.setattr("skng._models.arma.estimation.posterior._MOST_POINTS", 256)
    with pytest.warns(ConvergenceWarning, match="effective draws"):
        assert not bayes().fit(Y).get_fitted_params()["converged"]


def test_update_without_refit_moves_only_the_state():
    y = Y.mask(Y.index.isin([104, 105, 118, 119]))
    at_once, by_parts = bayes().fit(y[:100]), bayes().fit(y[:100])
    draws = at_once.posterior_
    at_once.update(y[100:118], update_params=False)
    by_parts.update(y[100:105], update_params=False).update(y[105:], update_params=False)
    pd.testing.assert_frame_equal(by_parts.posterior_, draws)
    pd.testing.assert_frame_equal(
        by_parts.predict_quantiles(1), at_once.predict_quantiles([3]), rtol=1e-3
    )
    assert by_parts.given_beta(0.5).predict(1).iloc[0] == pytest.approx(
        by_parts.predict(1).iloc[0], abs=0.1
    )


def test_refit_and_pickle(model):
    early = pickle.loads(pickle.dumps(bayes().fit(Y[:80])))
    pd.testing.assert_frame_equal(
        early.update(Y[80:]).predict_quantiles(2), model.predict_quantiles(2)
    )


def test_a_constant_series_gets_a_posterior_once_it_varies():
    with pytest.warns(ConvergenceWarning, match="constant"):
        forecaster = bayes((1, 0, 0)).fit(pd.Series(np.full(20, 10.0)))
    assert forecaster.predict(1).iloc[0] == 10
    assert not hasattr(forecaster, "posterior_")
    assert forecaster.update(Y[20:]).effective_draws_ >= 1000


def test_panels(model):
    forecaster = bayes().fit(pd.concat({"a": Y, "b": 2 * Y}, names=["site", "time"]).to_frame("y"))
    np.testing.assert_allclose(forecaster.posterior_.loc["a"], model.posterior_)
    assert list(forecaster.effective_draws_.index) == ["a", "b"]
    np.testing.assert_allclose(
        forecaster.predict(1)["y"], model.predict(1).iloc[0] * np.array([1, 2]), 1e-3
    )
    assert forecaster.posterior_density("shock.scale", series="b").idxmax() > 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sp": 12, "beta_prior": stats.norm()}, "beta_prior isn't supported with seasons"),
        ({"innovations": "laplace", "beta_prior": stats.norm()}, "free beta"),
        ({"beta_prior": 0.5}, "not a density"),
        ({"beta_prior": stats.uniform(2, 1)}, "somewhere positive"),
        ({"effective_draws": 0}, "effective_draws"),
    ],
)
def test_unsupported_requests_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bayes(**options).fit(Y)


def test_plots_draw_densities(model):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    for figure in (plot_posterior(model, "ar.L1", [0]), plot_predictive_by_beta(model, 2, [0])):
        areas = [np.diff(x) @ y[1:] for x, y in (line.get_data() for line in figure.axes[0].lines)]
        assert areas == pytest.approx([1, 1], abs=0.02)
        pyplot.close(figure)
