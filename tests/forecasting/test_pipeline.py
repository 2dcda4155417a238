"""A forecaster behind the deseasonalizer answers exactly, and in the data's own units."""

import pickle

import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, quarter_factors, quarterly, seasonal
from scipy import stats
from sklearn.preprocessing import MinMaxScaler
from sktime.forecasting.compose import MultiplexForecaster, TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from sktime.pipeline import make_pipeline
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.impute import Imputer

import skng
from skng import AutoNonGaussianForecaster, JSForecaster, SeasonalPipeline
from skng import MultiplicativeDeseasonalizer as Deseasonalizer

FH = [1, 2, 3, 6]
Y, ACTUAL = quarterly()[:70], quarterly().iloc[[70, 71, 72, 75]]


@pytest.fixture(scope="module")
def pipeline():
    return seasonal().fit(Y)


def plug_in():
    """Return a model that takes its estimates as exact, so that its forecasts are lognormal."""
    return lognormal(method="mle")


@pytest.fixture(scope="module")
def truth():
    """The mean and deviation of the log of each forecast, from a fit deseasonalized by hand."""
    by_hand = plug_in().fit(Y / quarter_factors(Y, Y.index))
    quantiles = by_hand.predict_quantiles(FH, alpha=stats.norm.cdf([0, 1]).tolist())
    middle, upper = np.log(quantiles).values.T
    return middle + np.log(quarter_factors(Y, ACTUAL.index)), upper - middle


def nested_in_a_multiplexer():
    return seasonal(MultiplexForecaster([("only", plug_in())]))


def test_by_default_the_point_forecast_is_the_mean_of_the_quantiles(pipeline):
    scores = np.linspace(-7.5, 7.5, 301)
    quantiles = pipeline.predict_quantiles(FH, alpha=stats.norm.cdf(scores))
    mean = np.average(quantiles, axis=1, weights=stats.norm.pdf(scores))
    np.testing.assert_allclose(pipeline.predict(FH), mean, rtol=1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda: seasonal(plug_in()),
        nested_in_a_multiplexer,
        lambda: seasonal(plug_in()).clone(),
        lambda: make_pipeline(Deseasonalizer(4), plug_in()),
        lambda: Deseasonalizer(1) * seasonal(plug_in()),
        lambda: Imputer() * seasonal(plug_in()),
        lambda: SeasonalPipeline(TransformedTargetForecaster([Deseasonalizer(4), plug_in()]).steps),
    ],
)
def test_the_distribution_is_the_closed_form(build, truth):
    (mu, sigma), fitted, y = truth, build().fit(Y), ACTUAL.to_numpy()
    exact, z = stats.lognorm(sigma, scale=np.exp(mu)), (np.log(y) - mu) / sigma
    tails = stats.norm.cdf(z - sigma) + stats.norm.cdf(sigma / np.sqrt(2)) - 1
    crps = y * (2 * stats.norm.cdf(z) - 1) - 2 * exact.mean() * tails
    dist = pickle.loads(pickle.dumps(fitted.predict_proba(FH)))
    assert isinstance(fitted, SeasonalPipeline)
    assert LogLoss()(ACTUAL, dist) == pytest.approx(-exact.logpdf(y).mean(), rel=1e-6)
    assert CRPS()(ACTUAL, dist) == pytest.approx(crps.mean(), rel=1e-4)
    np.testing.assert_allclose(fitted.predict(FH), exact.mean(), rtol=1e-6)
    np.testing.assert_allclose(fitted.predict_var(FH)["y"], exact.var(), rtol=1e-6)
    np.testing.assert_allclose(fitted.predict_interval(FH).T, exact.interval(0.9), rtol=1e-6)
    assert dist.iat[3, 0].mean() == pytest.approx(exact.mean()[3], rel=1e-6)


def test_draws_and_totals_are_in_the_datas_units(pipeline, truth):
    mu, _ = truth
    paths = pipeline.sample_paths(range(1, 7), 40_000, random_state=0)
    np.testing.assert_allclose(np.log(paths).mean(axis=1)[ACTUAL.index], mu, atol=0.007)
    totals = pipeline.predict_total(FH, alpha=[0.1, 0.9])
    expected = paths.cumsum().quantile([0.1, 0.9], axis=1).T.loc[ACTUAL.index]
    np.testing.assert_allclose(totals, expected, rtol=0.015)
    records = pipeline.simulate(4, 40_000, random_state=0).mean(axis=1)
    np.testing.assert_allclose(records / Y.mean(), quarter_factors(Y, records.index), rtol=0.02)


@pytest.mark.parametrize("zeros", [[], [5, 18, 19, 40, 51]])
@pytest.mark.parametrize("order", [(0, 0), (1, 0)])
def test_loglik_is_the_sum_of_one_step_log_densities(order, zeros):
    y = Y.copy()
    y.iloc[zeros], y.iloc[30] = 0, np.nan
    fitted = seasonal(JSForecaster("gamma", order)).fit(y)
    terms = fitted.predict_proba(range(-69, 1)).log_pdf(y.fillna(1).to_frame()).drop(y.index[30])
    assert fitted.get_fitted_params()["loglik"] == pytest.approx(terms.sum().item(), abs=1e-6)


def test_reports(pipeline):
    results = pipeline.get_fitted_params()
    assert set(lognormal().fit(Y).get_fitted_params()) < set(results)
    assert results["aic"] == pytest.approx(2 * (3 + 3) - 2 * results["loglik"])
    assert f"{results['loglik']:.3f}" in pipeline.summary()
    assert results["seasonal_factors"].equals(pipeline.steps_[0][1].factors_)
    # The allowance for the factors' errors moves the mean, and leaves the median.
    adjusted, median = (
        model.predict_quantiles(FH, alpha=0.5).squeeze()
        for model in (pipeline.forecaster_, pipeline)
    )
    np.testing.assert_allclose(pipeline.inverse_transform(adjusted.rename("y")), median)
    np.testing.assert_allclose(pipeline.predict_residuals(), Y - pipeline.predict(range(-69, 1)))


def test_plots(pipeline):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    history = skng.plotting.plot_forecast(pipeline, FH).axes[0].lines[0]
    np.testing.assert_allclose(history.get_ydata(), Y[-60:])
    assert len(pipeline.plot_diagnostics().axes) == 4
    pyplot.close("all")


@pytest.mark.parametrize("inner", [lognormal(), NaiveForecaster("mean")])
def test_a_refit_applies_the_new_factors_to_the_whole_history(inner):
    updated = seasonal(inner).fit(Y[:24]).update(Y[24:40], update_params=False).update(Y[40:])
    np.testing.assert_allclose(updated.predict(FH), seasonal(inner).fit(Y).predict(FH), rtol=1e-3)


def test_an_update_without_a_refit_keeps_the_factors():
    factors = quarter_factors(Y[:40], Y.index)
    by_hand = plug_in().fit((Y / factors)[:40]).update((Y / factors)[40:], update_params=False)
    updated = seasonal(plug_in()).fit(Y[:40]).update(Y[40:], update_params=False)
    expected = by_hand.predict(FH) * quarter_factors(Y[:40], ACTUAL.index)
    pd.testing.assert_series_equal(updated.predict(FH), expected, rtol=1e-6)


@pytest.mark.parametrize("inner", [lognormal(), NaiveForecaster("mean")])
def test_a_failed_update_loses_nothing(inner):
    fitted = seasonal(inner).fit(Y[:60])
    before = fitted.predict(FH)
    with pytest.raises(ValueError, match="inf"):
        fitted.update(Y[60:].mask(Y.index[60:] == Y.index[-1], np.inf))
    assert fitted.cutoff[0] == Y.index[59]
    pd.testing.assert_series_equal(fitted.predict(FH), before)


@pytest.mark.parametrize(
    "inner",
    [
        *[JSForecaster(name) for name in ("poisson", "negbin", "beta", "logitnormal")],
        JSForecaster("gamma", support="count"),
        AutoNonGaussianForecaster(support="unit"),
        AutoNonGaussianForecaster(candidates=[JSForecaster("poisson")]),
    ],
)
def test_counts_and_upper_bounds_are_refused(inner):
    with pytest.raises(ValueError, match="own sp"):
        seasonal(inner).fit(Y.round())


@pytest.mark.parametrize("inner", [JSForecaster(order=(1, 0)), AutoNonGaussianForecaster()])
@pytest.mark.parametrize(
    ("y", "note"), [(Y.round(), "whole numbers"), ((Y / 12).clip(upper=1), "between 0 and 1")]
)
def test_no_count_or_unit_support_is_inferred(inner, y, note):
    fitted = seasonal(inner).fit(y)
    assert fitted.get_fitted_params()["selected_support"] == "positive"
    assert note in " ".join(fitted.summary().split())


def test_linear_modes_are_rescaled():
    inner = JSForecaster("gamma", (1, 0), mode="linear-y")
    by_hand = inner.clone().fit(Y / quarter_factors(Y, Y.index)).predict(FH)
    expected = by_hand * quarter_factors(Y, ACTUAL.index)
    np.testing.assert_allclose(seasonal(inner).fit(Y).predict(FH), expected, rtol=1e-6)


def test_shortest_intervals_are_rescaled():
    inner = skng.NonGaussianARMAForecaster((1, 0), method="mle")
    by_hand = inner.clone().fit(Y / quarter_factors(Y, Y.index)).predict_hdi(FH)
    expected = by_hand.mul(quarter_factors(Y, ACTUAL.index), axis=0)
    np.testing.assert_allclose(seasonal(inner).fit(Y).predict_hdi(FH), expected, rtol=1e-4)


def test_a_perfect_pattern_around_one_is_certain():
    with pytest.warns(skng.ConvergenceWarning, match="constant"):
        fitted = seasonal().fit(pd.Series([0.5, 1.5] * 20))
    assert LogLoss()(pd.Series([0.5, 1.5], [40, 41]), fitted.predict_proba([1, 2])) == 0


def test_two_periods():
    steps = np.arange(216)
    clean = pd.Series(10 * (1 + steps % 3) * (1 + steps % 7 / 4))
    y = clean * np.exp(0.01 * np.random.default_rng(0).normal(size=216))
    fitted = (Deseasonalizer(3) * seasonal(sp=7)).fit(y[:210])
    np.testing.assert_allclose(fitted.predict(range(1, 7)), clean[210:], rtol=0.02)


def test_under_two_cycles_warns():
    with pytest.warns(skng.ConvergenceWarning, match="fewer than two values"):
        seasonal(sp=12).fit(Y[:20])


def test_other_products(truth):
    with pytest.raises(ValueError, match="after the forecaster"):
        seasonal() * LogTransformer()
    with pytest.raises(TypeError, match="steps must be"):
        SeasonalPipeline([LogTransformer(), lognormal()])
    assert isinstance(MinMaxScaler((1, 2)) * seasonal(), TransformedTargetForecaster)
    logged = (LogTransformer() * seasonal(lognormal(mode="median"))).fit(np.exp(Y))
    np.testing.assert_allclose(np.log(logged.predict(FH)), np.exp(truth[0]), rtol=1e-6)


def test_a_stock_forecaster():
    fitted, factors = seasonal(NaiveForecaster()).fit(Y), quarter_factors(Y, ACTUAL.index)
    by_hand = NaiveForecaster().fit(Y / quarter_factors(Y, Y.index))
    exact = stats.norm(
        by_hand.predict(FH) * factors, by_hand.predict_var(FH).squeeze() ** 0.5 * factors
    )
    np.testing.assert_allclose(fitted.predict_var(FH).squeeze(), exact.var())
    loss = LogLoss()(ACTUAL, fitted.predict_proba(FH))
    assert loss == pytest.approx(-exact.logpdf(ACTUAL).mean())
    with pytest.raises(TypeError, match="one of skng's forecasters"):
        fitted.sample_paths(FH)
