"""Priors that are learnt across a panel, against the processes that made it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.model_selection import KFold
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import InstanceSplitter, SingleWindowSplitter
from sktime.transformations.impute import Imputer

from skng import (
    AutoNonGaussianForecaster,
    MultiplicativeDeseasonalizer,
    StructuralForecaster,
    backtest,
)
from skng._data.grid import Grid

DAYS = pd.date_range("2024-01-01", periods=77, name="day")
WEEK = np.array([0.7, 0.8, 0.9, 1.0, 1.1, 1.5, 1.0])
FH = list(range(1, 8))


def item(seed, days=DAYS[:70], level=200.0, shape=WEEK):
    noise = np.random.default_rng(seed).lognormal(0, 0.05, len(days))
    return pd.Series(level * shape[days.dayofweek] * noise, days, name="y")


def shop(new=3, **options):
    """Return eight items that start on different days, and a new one."""
    items = {f"old {i}": item(i, DAYS[i:70], 100.0 + 30 * i, **options) for i in range(8)}
    items["new"] = item(9, DAYS[70 - new : 70], **options)
    return pd.concat(items, names=["item"]).to_frame()


def shape_of(forecast):
    values = np.ravel(forecast)
    return values / values.mean()


@pytest.fixture(scope="module")
def pooled():
    return StructuralForecaster(pool=True).fit(shop())


@pytest.fixture(scope="module")
def pretrained():
    return StructuralForecaster().pretrain(shop())


@pytest.mark.parametrize("freq", ["MS", "QE", "W", "D", "B", "h"])
def test_series_agree_on_the_phase(freq):
    index = pd.date_range("2021-01-01", periods=40, freq=freq)
    early, late = Grid.infer(index), Grid.infer(index[13:])
    assert late.elapsed(0) - early.elapsed(0) == pytest.approx(13)


def test_a_new_item_takes_the_panels_season(pooled):
    np.testing.assert_allclose(shape_of(pooled.predict(FH).loc["new"]), WEEK, atol=0.15)
    assert np.ptp(shape_of(StructuralForecaster().fit(shop()).predict(FH).loc["new"])) < 0.2


def test_an_item_with_no_values_is_like_the_others():
    y = shop()
    y.loc["new"] = np.nan
    low, median, high = (
        StructuralForecaster(pool=True)
        .fit(y)
        .predict_quantiles([4], alpha=[0.05, 0.5, 0.95])
        .loc["new"]
        .iloc[0]
    )
    assert low < 100 and high > 310 and median == pytest.approx(205, rel=0.25)


def test_a_long_series_overrules_the_prior(pretrained):
    forecast = pretrained.clone().fit(item(0, shape=WEEK[::-1])).predict(FH)
    np.testing.assert_allclose(shape_of(forecast), WEEK[::-1], atol=0.07)


def test_each_group_has_its_own_prior():
    y = pd.concat({"city": shop(), "resort": shop(shape=WEEK[::-1])}, names=["kind"])
    forecast = StructuralForecaster(pool="kind").fit(y).predict(FH)
    np.testing.assert_allclose(shape_of(forecast.loc["city", "new"]), WEEK, atol=0.15)
    np.testing.assert_allclose(shape_of(forecast.loc["resort", "new"]), WEEK[::-1], atol=0.15)


def test_an_item_that_was_never_on_offer_takes_the_panels_effect():
    rng, index = np.random.default_rng(0), pd.MultiIndex.from_product([range(20), DAYS[:42]])
    offer = (rng.random((20, 42)) < 0.2) & (np.arange(20) > 0)[:, None]
    offer[:, -2:] = [False, True]
    X = pd.DataFrame({"offer": offer.ravel()}, index)
    y = pd.DataFrame({"y": rng.poisson(6 + 6 * offer).ravel()}, index)[index.codes[1] < 40]
    usual, on_offer = StructuralForecaster(pool=True).fit(y, X).predict([1, 2], X).loc[0, "y"]
    assert on_offer / usual == pytest.approx(2, abs=0.4)


def test_the_panel_shows_which_models_suit():
    y = pd.DataFrame(np.random.default_rng(0).normal(50, 1, (12, 300)))
    alone = StructuralForecaster(None).fit(y.iloc[:, :20])
    together = StructuralForecaster(None, pool=True).fit(y)
    wide, narrow = (
        np.diff(f.predict_interval([12]).to_numpy().reshape(-1, 2)[:20]).mean()
        for f in (alone, together)
    )
    assert 3.29 < narrow < 0.9 * wide  # the true interval of noise is 3.29 wide


def test_frozen_updates_keep_the_prior_and_give_it_to_new_series(pooled):
    forecaster = pickle.loads(pickle.dumps(pooled))
    pd.testing.assert_frame_equal(forecaster.predict(FH), pooled.predict(FH))
    newer = pd.concat({"newer": item(3, DAYS[68:70])}, names=["item"]).to_frame()
    for refit in (False, True):
        forecast = forecaster.update(newer, update_params=refit).predict(FH)
        np.testing.assert_allclose(shape_of(forecast.loc["newer"]), WEEK, atol=0.15)


@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_workers_give_the_serial_result(pooled, backend):
    config = {
        "backend:parallel": backend,
        "backend:parallel:params": {"n_jobs": 2} if backend != "dask" else {},
    }
    forecast = StructuralForecaster(pool=True).set_config(**config).fit(shop()).predict(FH)
    pd.testing.assert_frame_equal(forecast, pooled.predict(FH))


@pytest.mark.parametrize(
    "carry",
    [
        lambda f: f.clone(),
        lambda f: pickle.loads(pickle.dumps(f)).clone(),
        lambda f: TransformedTargetForecaster([Imputer(), f]),
    ],
    ids=["clone", "saving", "pipeline"],
)
def test_a_pretrained_prior_is_carried_along(pretrained, carry):
    forecast = carry(pretrained).fit(item(0, DAYS[67:70])).predict(FH)
    np.testing.assert_allclose(shape_of(forecast), WEEK, atol=0.15)


def test_a_pretrained_season_is_not_added_to_a_deseasonalizers(pretrained):
    forecast = (MultiplicativeDeseasonalizer(7) * pretrained).fit(item(0, DAYS[56:70])).predict(FH)
    np.testing.assert_allclose(shape_of(forecast), WEEK, atol=0.12)


def test_evaluate_pretrains():
    y = pd.concat({i: item(i, DAYS[:28]) for i in range(8)}).to_frame()
    cv = SingleWindowSplitter(FH, window_length=3)
    options = {"cv": cv, "y": y, "error_score": "raise"}
    alone = evaluate(StructuralForecaster(), **options)
    together = evaluate(StructuralForecaster(), cv_global=InstanceSplitter(KFold(2)), **options)
    assert together.iloc[:, 0].mean() < 0.6 * alone.iloc[:, 0].mean()


def test_the_automatic_forecaster_pools():
    forecast = (
        AutoNonGaussianForecaster(pool=True)
        .fit(shop().loc[["new", "old 0", "old 1", "old 2"]])
        .predict(FH)
    )
    np.testing.assert_allclose(shape_of(forecast.loc["new"]), WEEK, atol=0.15)


def test_one_series_has_nothing_to_pool():
    alone, pooled = (StructuralForecaster(pool=pool).fit(item(0)) for pool in (False, True))
    pd.testing.assert_series_equal(pooled.predict(FH), alone.predict(FH))


def test_what_is_refused():
    with pytest.raises(ValueError, match=r"pool='shop' is unknown.*\['item'\]"):
        StructuralForecaster(pool="shop").fit(shop())
    with pytest.raises(ValueError, match="at least two series"):
        StructuralForecaster().pretrain(shop().loc[["new"]])
    with pytest.raises(ValueError, match="behind a deseasonalizer"):
        (MultiplicativeDeseasonalizer(7) * StructuralForecaster(pool=True)).fit(shop(20))


def test_a_backtest_shows_the_pool_nothing_past_the_cutoff():
    y, forecaster = shop(new=10), StructuralForecaster(pool=True)
    is_late = y.index.get_level_values("day") >= DAYS[63]
    table = backtest(forecaster, y, horizon=7, windows=2, refit=True).forecasts
    assert table.loc["new"].index.get_level_values("cutoff").unique().tolist() == [DAYS[62]]
    expected = forecaster.clone().fit(y[~is_late]).predict_quantiles(FH, alpha=[0.05, 0.5])
    np.testing.assert_allclose(table.xs(DAYS[62], level="cutoff")[[0.05, 0.5]], expected)


def test_the_automatic_forecaster_takes_the_panels_weights_and_an_empty_item():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200, name="day")
    cycles = {i: signal.lfilter([1], [1, -0.2, 0.85], rng.normal(size=200)) for i in range(4)}
    y = pd.DataFrame(cycles | {"empty": np.nan}, days)
    forecaster = AutoNonGaussianForecaster(None, pool=True).fit(y)
    assert (
        forecaster.leaderboard_.loc[0, "model"].iloc[0] != "structural average"
    )  # it has no cycle
    low, high = forecaster.predict_interval([1])["empty"].iloc[0]
    assert -20 < low < high < 20
