"""What every forecaster offers, and how it agrees with sktime, skpro and scipy."""

import numpy as np
import pandas as pd
import pytest
from composition_support import FORECASTERS, lognormal, panel_of, quarterly, seasonal, shops
from scipy import optimize, stats
from sktime.forecasting.naive import NaiveForecaster
from statsmodels.tsa.arima_process import arma2ma
from support import copula_series

import skng
from skng import JSForecaster, NonGaussianARMAForecaster, diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
Y = quarterly()
BUILDS = FORECASTERS | {"pipeline": seasonal}
each = pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)


@each
def test_shortest_intervals_and_covariances(build):
    forecaster = build().fit(Y)
    shortest, central = forecaster.predict_hdi([1, 3]), forecaster.predict_interval([1, 3])
    assert shortest.columns.equals(central.columns)
    assert (np.diff(shortest) <= np.diff(central) * (1 + 1e-9)).all()
    covariance = forecaster.predict_var([1, 2, 3], cov=True)
    assert list(covariance.columns) == [("y", stamp) for stamp in covariance.index]
    np.testing.assert_allclose(np.diag(covariance), forecaster.predict_var([1, 2, 3])["y"])
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_the_shortest_interval_of_a_gamma():
    dist = stats.gamma(2)
    forecaster = JSForecaster(dist, (0, 0), method="mle").fit(copula_series(dist, 30))
    below = optimize.minimize_scalar(lambda p: dist.ppf(p + 0.9) - dist.ppf(p), bounds=(0, 0.1)).x
    np.testing.assert_allclose(
        forecaster.predict_hdi([1]).iloc[0], dist.ppf([below, below + 0.9]), rtol=5e-3
    )


def test_covariances_of_a_lognormal_ar_are_the_closed_form():
    forecaster = lognormal(method="mle").fit(np.exp(copula_series(stats.norm(0, 0.4), 200)))
    results, mean = forecaster.get_fitted_params(), forecaster.predict([1, 2, 3]).to_numpy()
    (phi,), s = results["ar"], results["params"]["marginal.s"]
    weights = np.tril(arma2ma([1, -phi], [1], 3)[np.subtract.outer(range(3), range(3))])
    expected = np.outer(mean, mean) * np.expm1(s**2 * (1 - phi**2) * weights @ weights.T)
    np.testing.assert_allclose(forecaster.predict_var([1, 2, 3], cov=True), expected, rtol=0.01)


def test_a_ragged_panels_covariances_are_by_step():
    covariance = lognormal().fit(panel_of(shops())).predict_var([1, 3], cov=True)
    alone = lognormal().fit(shops()["a"]).predict_var([1, 3], cov=True)
    assert list(covariance.columns) == [("y", 1), ("y", 3)]
    np.testing.assert_allclose(covariance.loc["a"], alone)


def test_the_covariance_of_a_js_fit_is_the_closed_form():
    forecaster = JSForecaster("normal", (1, 0)).fit(copula_series(stats.norm(), 5000))
    (phi,) = forecaster.get_fitted_params()["ar"]
    variance = forecaster.params_covariance().loc["ar.L1", "ar.L1"]
    assert variance == pytest.approx((1 - phi**2) / 5000, rel=0.02)


@pytest.mark.parametrize("kind", ["raw", "quantile"])
def test_both_residual_acfs_agree(kind):
    forecaster = NonGaussianARMAForecaster((1, 0), "lognormal").fit(Y)
    table = diagnostics.residual_acf(forecaster, 8, kind=kind)
    pd.testing.assert_frame_equal(forecaster.residual_acf(8, kind=kind).table(), table)


def test_every_returned_type_is_exported():
    forecaster = JSForecaster(stats.fisk, (1, 0)).fit(Y)
    results = [
        forecaster.summary(),
        forecaster.predict_proba([1]),
        forecaster.residual_acf(),
        forecaster.get_fitted_params()["fitted_marginal"],
        diagnostics.check_fit(forecaster),
        diagnostics.portmanteau_test(forecaster),
    ]
    modules = skng, diagnostics, skng.families
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    assert [type(result) for result in results if type(result) not in exported] == []


@pytest.mark.parametrize("build", [lognormal, seasonal])
def test_ctrl_c_leaves_the_model_as_it_was(build, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    forecaster = build().fit(Y[:60], fh=[1, 2])
    before = forecaster.predict()
    for broken, call in (
        ((skng._data.intake.Intake, "absorb"), lambda: forecaster.fit(Y, fh=[5])),
        (
            (skng.forecasting._base.Request, "of"),
            lambda: forecaster.update_predict_single(Y[60:], [5]),
        ),
    ):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*broken, interrupt)
            call()
        pd.testing.assert_series_equal(forecaster.predict(), before)


def test_counts_are_discrete_to_skpro_and_keep_a_finite_log_loss():
    y = pd.Series(np.random.default_rng(0).poisson(3, 50))
    dist = JSForecaster("poisson", (0, 0), method="mle").fit(y).predict_proba([1])
    assert dist.get_tag("distr:measuretype") == "discrete"
    assert dist.log_pdf(2.0).iat[0, 0] == pytest.approx(stats.poisson(y.mean()).logpmf(2), abs=1e-4)


@pytest.mark.parametrize("forecaster", [lognormal(), NaiveForecaster()], ids=["ours", "foreign"])
def test_a_pipeline_passes_its_config_on(forecaster):
    pipeline = seasonal(forecaster).set_config(remember_data=True, warnings="off").fit(Y)
    config = pipeline.forecaster_.get_config()
    assert (config["remember_data"], config["warnings"]) == (True, "off")


def test_a_scipy_marginal_takes_seasons():
    ours, theirs = (JSForecaster(m, (1, 0), sp=4).fit(Y) for m in ("gamma", stats.gamma))
    np.testing.assert_allclose(
        theirs.predict_interval([1, 2]), ours.predict_interval([1, 2]), rtol=0.01
    )


def test_truncated_and_newer_scipy_distributions():
    truncated = stats.truncnorm(-1, np.inf, 20, 20)
    cases = [(truncated, truncated)]
    if hasattr(stats, "Normal"):
        cases.append((stats.Normal(mu=20, sigma=12), stats.norm(20, 12)))
    for marginal, reference in cases:
        forecast = JSForecaster(marginal, (0, 0)).fit(Y).predict_quantiles([1], alpha=[0.1, 0.9])
        np.testing.assert_allclose(forecast.iloc[0], reference.ppf([0.1, 0.9]))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_may_answer_in_any_order(backend, monkeypatch):
    def backwards(function, batches, *_):
        return [function(batch, None) for batch in reversed(batches)]

    monkeypatch.setattr(skng._data.backends, "parallelize", backwards)
    y = panel_of(shops())
    forecast = lognormal().set_config(**{"backend:parallel": backend}).fit(y).predict([1])
    pd.testing.assert_frame_equal(forecast, lognormal().fit(y).predict([1]))


def test_names_stay_text_and_distinct():
    figure = skng.plotting.plot_forecast(lognormal().fit(Y.rename("cost_$_per_$")), [1, 2])
    figure.canvas.draw()
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), Y.index, ["a", "a.L1"])
    labels = lognormal(x_lags=1).fit(Y, X).get_fitted_params()["params"].filter(like="x.").index
    assert list(labels) == ["x.a", "x.a.L1", "x.a.L1 (2)", "x.a.L1.L1"]
