"""Panels and hierarchies give each series what it would get alone."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, panel_of, quarterly, seasonal, shops
from sktime.forecasting.base import ForecastingHorizon
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss

from skng import AutoNonGaussianForecaster, DataWarning, NonGaussianARMAForecaster, SEPARForecaster
from skng._engine import parallel

FH = [1, 3]


@pytest.fixture(params=["alone", "deseasonalized"])
def build(request):
    wrap = seasonal if request.param == "deseasonalized" else lambda forecaster: forecaster
    return lambda **options: wrap(lognormal(**options))


@pytest.mark.parametrize(
    "model",
    [
        lognormal(),
        seasonal(),
        NonGaussianARMAForecaster(innovations="t"),
        SEPARForecaster(),
        AutoNonGaussianForecaster(candidates=[lognormal(), SEPARForecaster()]),
    ],
)
@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
def test_each_series_has_its_own_model_and_cutoff(model):
    together = model.clone().fit(panel_of(shops()))
    alone = model.clone().fit(shops()["a"].to_frame())
    for name in ("predict", "predict_interval", "predict_var", "predict_total"):
        pd.testing.assert_frame_equal(
            getattr(together, name)(FH).loc["a"], getattr(alone, name)(FH)
        )
    pd.testing.assert_frame_equal(together.predict_residuals().loc["a"], alone.predict_residuals())
    assert together.get_fitted_params()["loglik"]["a"] == alone.get_fitted_params()["loglik"]
    assert together.summary("a") == alone.summary()
    assert together.sample_paths(FH, 5).index.equals(together.predict(FH).index)


@pytest.mark.parametrize("metric", [CRPS(), LogLoss()])
def test_a_panels_score_is_the_mean_of_its_series(build, metric):
    series = shops()
    dist = build().fit(panel_of({k: y[:-2] for k, y in series.items()})).predict_proba([1, 2])
    scores = [metric(y[-2:], build().fit(y[:-2]).predict_proba([1, 2])) for y in series.values()]
    actual = panel_of({k: y[-2:] for k, y in series.items()})
    assert metric(actual, dist) == pytest.approx(np.mean(scores))


def test_dates_give_every_series_the_same_rows(build):
    dates = pd.period_range("2006Q1", periods=2, freq="Q")
    forecast = build().fit(panel_of(shops())).predict(ForecastingHorizon(dates, is_relative=False))
    assert forecast.index.tolist() == [(label, date) for label in "cab" for date in dates]


@pytest.mark.parametrize("refit", [False, True])
def test_update_takes_any_series_in_any_order(build, refit):
    series = shops()
    fitted = build().fit(panel_of({k: y[:40] for k, y in series.items()}))
    before = fitted.predict(FH)
    fitted.update(panel_of({"b": series["b"][40:], "c": series["c"][35:45]}), update_params=refit)
    alone = build().fit(series["c"][:40]).update(series["c"][40:45], update_params=refit)
    pd.testing.assert_series_equal(fitted.predict(FH).loc["c", "y"], alone.predict(FH))
    pd.testing.assert_frame_equal(fitted.predict(FH).loc["a"], before.loc["a"])


def test_columns_are_matched_by_name(build):
    frame = pd.DataFrame({"u": quarterly(seed=1), "v": quarterly(seed=2, level=900)})
    fitted = build().fit(frame[:70]).update(frame[70:][["v", "u"]], update_params=False)
    alone = build().fit(frame["v"][:70]).update(frame["v"][70:], update_params=False)
    pd.testing.assert_series_equal(fitted.predict_proba(FH).mean()["v"], alone.predict(FH))


def test_covariates_are_matched_by_label(build):
    series, rng = shops(), np.random.default_rng(0)
    X = {k: pd.DataFrame({"x": rng.normal(size=len(y))}, y.index) for k, y in series.items()}
    y = {k: (y * np.exp(X[k]["x"])).rename("y")[:-3] for k, y in series.items()}
    shuffled = pd.concat({k: X[k] for k in "bca"}, names=["shop"])
    forecast = build().fit(panel_of(y), shuffled).predict(FH, shuffled)
    alone = build().fit(y["a"], X["a"]).predict(FH, X["a"])
    pd.testing.assert_series_equal(forecast.loc["a", "y"], alone)


def test_series_come_and_go(build):
    fitted, new = build().fit(panel_of(shops())), quarterly(30, seed=9)
    for row in range(2):
        with pytest.warns(DataWarning, match="'new'.*Left out"):
            fitted.update(panel_of({"new": new[row : row + 1]}), update_params=False)
    assert list(fitted.failures_.index) == ["new"]
    fitted.update(panel_of({"new": new[2:]}), update_params=False).drop_series(["a", "c"])
    forecast = fitted.predict(FH)
    assert fitted.failures_.empty and list(forecast.index.unique("shop")) == ["b", "new"]
    pd.testing.assert_series_equal(forecast.loc["new", "y"], build().fit(new).predict(FH))


def test_a_branch_of_a_hierarchy_can_be_dropped(build):
    a, b, c = shops().values()
    tree = panel_of({("n", 1): a, ("n", 2): b, ("s", 1): c}, ["region", "shop"])
    forecast = build().fit(tree).drop_series("n").predict(FH)
    assert forecast.index.names == ["region", "shop", "time"]
    np.testing.assert_array_equal(forecast["y"], build().fit(c).predict(FH))


def test_a_bad_series_is_named_or_skipped(build):
    series = shops()
    series["a"].iloc[7] = -1.0
    with pytest.raises(ValueError, match=r"Series 'a'.*1992Q2"):
        build().fit(panel_of(series))
    with pytest.warns(DataWarning, match="Series 'a'"):
        fitted = build(on_error="skip").fit(panel_of(series))
    assert "1992Q2" in fitted.failures_["a"]
    assert list(fitted.predict(FH).index.unique("shop")) == ["c", "b"]


def test_one_bad_series_undoes_the_whole_update(build):
    series = shops()
    fitted = build().fit(panel_of({k: y[:40] for k, y in series.items()}))
    before = fitted.predict(FH)
    with pytest.raises(ValueError, match="Series 'b'"):
        fitted.update(panel_of({"a": series["a"][40:], "b": series["b"][40:] * np.inf}))
    pd.testing.assert_frame_equal(fitted.predict(FH), before)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0.0)
    lognormal().fit(panel_of(shops()))
    assert "3/3" in stream.getvalue() if is_terminal else not stream.getvalue()
