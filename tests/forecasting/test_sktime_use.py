"""Scores, updates, horizons, searches and stock compositions, as an sktime user meets them."""

import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, panel_of, quarterly, seasonal
from scipy import stats
from sklearn.base import clone
from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import EnsembleForecaster, MultiplexForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import (
    ForecastingGridSearchCV,
    ForecastingRandomizedSearchCV,
)
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    EmpiricalCoverage,
    LogLoss,
    PinballLoss,
)
from sktime.registry import craft
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from support import copula_series

from skng import JSForecaster, NonGaussianARMAForecaster
from skng.families import Gamma

Y, FH = quarterly(), [1, 2]
CV = ExpandingWindowSplitter(FH, initial_window=70, step_length=8)
same = pd.testing.assert_series_equal


@pytest.fixture(params=[lognormal, seasonal])
def model(request):
    return request.param()


# ---- distributions


def test_counts_and_zeros_have_a_finite_log_loss():
    counts = copula_series(stats.poisson(2), 200)
    fitted = JSForecaster("poisson", (0, 0), method="mle").fit(counts)
    loss = LogLoss()(pd.Series([0.0, 3.0], [200, 201]), fitted.predict_proba(FH))
    assert loss == pytest.approx(-stats.poisson(counts.mean()).logpmf([0, 3]).mean(), rel=1e-3)
    dist = seasonal(JSForecaster("gamma", (0, 0), method="mle")).fit(counts * 1.5).predict_proba(FH)
    np.testing.assert_allclose(dist.pdf(0.0), np.mean(counts == 0), rtol=0.02)


def test_scoring_the_wrong_dates_is_an_error(model):
    with pytest.raises(KeyError, match="no row"):
        CRPS()(Y[-2:], model.fit(Y[:70]).predict_proba(FH))


def test_joint_distributions_are_refused_not_ignored(model):
    with pytest.raises(ValueError, match="sample_paths"):
        model.fit(Y).predict_proba(FH, marginal=False)


def test_differencing_widens_intervals_by_the_root_of_the_step():
    limits = JSForecaster("normal", (0, 1, 0)).fit(Y.cumsum()).predict_interval([1, 16])
    first, last = np.diff(limits).ravel()
    assert last / first == pytest.approx(4)


# ---- updates


def test_old_and_repeated_rows_change_nothing(model):
    expected = model.clone().fit(Y[:70]).update(Y[70:], update_params=False).predict(FH)
    model.fit(Y[:70]).update(Y, update_params=False).update(Y[10:20], update_params=False)
    assert model.cutoff[0] == Y.index[-1]
    same(model.predict(FH), expected)


def test_revised_values_win(model):
    expected = model.clone().fit(Y[:70]).update(Y[70:] * 2, update_params=False).predict(FH)
    model.fit(Y[:70]).update(Y[70:], update_params=False).update(Y[70:] * 2, update_params=False)
    same(model.predict(FH), expected)


def test_an_array_follows_the_cutoff(model):
    expected = model.clone().fit(Y[:70]).update(Y[70:]).predict(FH)
    model.fit(Y[:70].to_numpy()).update(Y[70:].to_numpy())
    assert model.cutoff[0] == 79
    np.testing.assert_allclose(np.ravel(model.predict(FH)), expected, rtol=1e-6)


def test_a_failed_update_leaves_the_cutoff(model):
    with pytest.raises(ValueError, match="inf"):
        model.fit(Y[:70]).update(Y[70:] * np.inf)
    assert model.cutoff[0] == Y.index[69]


@pytest.mark.parametrize("model", [lognormal(method="mle"), seasonal(lognormal(method="mle"))])
def test_replaying_seen_rows_does_not_look_ahead(model):
    # Only a plug-in forecast from a cutoff is the same as the in-sample one, which isn't widened.
    cv = ExpandingWindowSplitter([1], initial_window=1)
    replayed = model.fit(Y).update_predict(Y[-6:], cv, update_params=False)
    np.testing.assert_allclose(np.ravel(replayed), model.predict(range(-4, 1)))


def test_fit_predict_starts_afresh(model):
    expected = model.clone().fit(Y[:40]).predict(FH)
    same(model.fit(Y * 7).fit_predict(Y[:40], fh=FH), expected)


# ---- horizons


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 425, 5),
        *[pd.date_range("2001-01-15", periods=84, freq=f) for f in ("SMS", "BME")],
        pd.date_range("2001-01-15", periods=84, freq=pd.DateOffset(months=1)),
        pd.bdate_range("2024-01-01", periods=84, freq="C", holidays=["2024-04-23"]),
        pd.date_range(end="2023-03-26 04:00", periods=84, freq="h", tz="Europe/Madrid"),
    ],
)
def test_steps_and_dates_agree(model, index):
    model.fit(Y.set_axis(index[:80]))
    by_steps = model.predict([1, 4])
    assert by_steps.index.equals(index[[80, 83]])
    same(model.predict(ForecastingHorizon(index[[80, 83]], is_relative=False)), by_steps)


def test_a_horizon_can_be_reused_at_another_frequency(model):
    fh = ForecastingHorizon(FH)
    model.fit(Y, fh=fh)
    daily = Y.set_axis(pd.date_range("2020-01-01", periods=80))
    assert str(model.fit(daily).predict(fh).index[0].date()) == "2020-03-21"


def test_an_integer_index_as_a_horizon_warns(model):
    y = Y.reset_index(drop=True)
    with pytest.warns(UserWarning, match="is_relative=False"):
        model.fit(y[:70]).predict(y.index[70:])


@pytest.mark.parametrize("dtype", ["uint8", "float32", "Int64"])
def test_number_types_are_read_as_floats(model, dtype):
    same(model.clone().fit(Y.round().astype(dtype)).predict(FH), model.fit(Y.round()).predict(FH))


@pytest.mark.parametrize(
    ("y", "message"), [(Y[:0], "empty"), (Y.iloc[[0, 1, 1, 2]], "duplicate.*1990Q4")]
)
def test_faults_that_sktime_lets_through(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(y)


# ---- backtests and searches


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_evaluate_equals_a_loop(model, strategy):
    metrics = [MeanAbsoluteError(), CRPS(), LogLoss(), PinballLoss(), EmpiricalCoverage()]
    table = evaluate(model, CV, Y, strategy=strategy, scoring=metrics, error_score="raise")
    if strategy == "refit":
        model.fit(Y[:78])
    else:
        model.fit(Y[:70]).update(Y[70:78], update_params=strategy == "update")
    assert np.isfinite(table.filter(like="test_").to_numpy(float)).all()
    assert table["test_CRPS"][1] == pytest.approx(CRPS()(Y[78:], model.predict_proba(FH)))
    assert table["test_MeanAbsoluteError"][1] == pytest.approx((Y - model.predict(FH)).abs().mean())


def test_evaluate_on_a_panel(model):
    series = {"a": Y, "b": quarterly(seed=1, level=90)}
    scores = [
        evaluate(model, CV, y, scoring=CRPS(), error_score="raise")["test_CRPS"]
        for y in (panel_of(series), *series.values())
    ]
    np.testing.assert_allclose(scores[0], (scores[1] + scores[2]) / 2)


def test_benchmark():
    benchmark = ForecastingBenchmark()
    benchmark.add_estimator(seasonal())
    benchmark.add_task(lambda: Y, CV, [MeanAbsoluteError(), CRPS()], error_score="raise")
    expected = evaluate(seasonal(), CV, Y, scoring=CRPS())["test_CRPS"].mean()
    assert benchmark.run()["CRPS_mean"].item() == pytest.approx(expected)


@pytest.mark.parametrize("metric", [MeanAbsoluteError(), CRPS(), LogLoss(), PinballLoss()])
def test_grid_search_finds_the_period(metric):
    grid = {"MultiplicativeDeseasonalizer__sp": [3, 4], "JSForecaster__mode": ["median"]}
    search = ForecastingGridSearchCV(
        seasonal(), CV, grid, scoring=metric, backend=None, error_score="raise"
    ).fit(Y)
    assert search.best_params_["MultiplicativeDeseasonalizer__sp"] == 4
    same(search.predict(FH), seasonal(lognormal(mode="median")).fit(Y).predict(FH))
    assert search.best_forecaster_.sample_paths(FH, 3).shape == (2, 3)


@pytest.mark.filterwarnings("ignore")
def test_a_candidate_that_fails_cannot_win():
    choices = {"marginal": ["beta", "gamma"], "order": [(1, 0)], "innovations": ["normal", "t"]}
    search = ForecastingRandomizedSearchCV(
        JSForecaster(), CV, choices, 4, scoring=CRPS(), backend=None, error_score=np.inf
    ).fit(Y)
    assert search.get_fitted_params()["selected_marginal"] == "gamma"


def test_parameters_reach_inside_families():
    original = seasonal(JSForecaster(Gamma(shape=2), (1, 0)))
    changed = clone(original).set_params(JSForecaster__marginal__shape=5)
    assert original.get_params()["JSForecaster__marginal__shape"] == 2
    assert changed.fit(Y).get_fitted_params()["params"]["marginal.shape"] == 5


def test_fitted_names_differ_from_the_arguments(model):
    assert not set(model.fit(Y).get_fitted_params(deep=False)) & set(model.get_params(deep=False))


def test_craft():
    built = craft(
        "JSForecaster('lognormal', (1, 0))",
        namespace_plugin={"JSForecaster": JSForecaster},
    )
    assert built == lognormal()


# ---- stock compositions


def test_a_stock_transformer_keeps_quantiles():
    logged = (LogTransformer() * JSForecaster("normal", (1, 0))).fit(Y).predict_quantiles(FH)
    np.testing.assert_allclose(logged, lognormal().fit(Y).predict_quantiles(FH), rtol=1e-3)


def test_ensembles_and_multiplexers():
    members = [("pipeline", seasonal()), ("arma", NonGaussianARMAForecaster(innovations="normal"))]
    first, second = (member.clone().fit(Y) for _, member in members)
    mean = (first.predict(FH) + second.predict(FH)) / 2
    np.testing.assert_allclose(EnsembleForecaster(members).fit(Y).predict(FH), mean)
    dist = MultiplexForecaster(members, "pipeline").fit(Y).predict_proba(FH)
    pd.testing.assert_frame_equal(dist.var(), first.predict_var(FH))
