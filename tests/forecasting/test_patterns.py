"""Patterns that anyone would see in a plot. The truth is that of the process behind each series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from skng import AutoNonGaussianForecaster as Auto
from skng import StructuralForecaster


def steps(n):
    return list(range(1, n + 1))


def test_rare_large_orders_show_in_the_upper_quantiles():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.poisson(np.where(rng.random(400) < 0.12, 60, 2)))
    forecaster = Auto().fit(y)
    median, high = forecaster.predict_quantiles(steps(7), alpha=[0.5, 0.97]).mean()
    assert median == pytest.approx(stats.poisson.ppf(0.5 / 0.88, 2), abs=1)
    assert high == pytest.approx(stats.poisson.ppf(1 - 0.03 / 0.12, 60), rel=0.15)
    best = forecaster.best_forecaster_
    assert best.leaderboard_["model"].tolist() == ["climatology"]
    assert best.predict([1]).item() == pytest.approx(y.mean(), rel=0.15)


@pytest.mark.parametrize(("period", "n"), [("M", 200), ("W", 75), ("Q", 300)])
def test_a_total_to_date_goes_on_growing_and_starts_again(period, n):
    days = pd.date_range("2023-01-01", periods=n + 90)
    added = pd.Series(np.random.default_rng(1).gamma(25, 0.4, len(days)), days)
    y = added.groupby(days.to_period(period)).cumsum()[:n].mask(days[:n] == days[n // 2 + 2])
    # Each row to come adds 10 on average, with a variance of 4.
    future = pd.Series(days[n:].to_period(period), days[n:])
    counts = future.groupby(future).cumcount() + 1
    expected = 10 * counts + y.iloc[-1] * (future == days[n - 1].to_period(period))
    forecaster = Auto().fit(y)
    assert (np.abs(forecaster.predict(steps(90)) - expected) < 1 + 0.12 * expected).all()
    deviations = np.sqrt(forecaster.predict_var(steps(3)).squeeze())
    np.testing.assert_allclose(deviations, 2 * np.sqrt(counts[:3]), rtol=0.25)


def test_a_total_to_date_is_the_same_after_a_gap_an_update_and_saving():
    days = pd.date_range("2023-01-01", periods=140)
    added = pd.Series(np.random.default_rng(2).poisson(3, 140), days)
    y = added.groupby(days.to_period("M")).cumsum().astype(float)
    forecaster = Auto().fit(y[:130]).best_forecaster_
    before = forecaster.predict_quantiles([5, 6], alpha=[0.1, 0.5, 0.9])
    forecaster.update(y[130:133] * np.nan, update_params=False)
    after = pickle.loads(pickle.dumps(forecaster)).predict_quantiles([2, 3], alpha=[0.1, 0.5, 0.9])
    np.testing.assert_allclose(after, before, atol=1)
    assert (after >= y.iloc[129]).all(axis=None)


@pytest.mark.parametrize("noise", ["shares", "amounts"])
def test_growth_that_is_levelling_off_levels_off(noise):
    level, rng = 500 / (1 + np.exp((50 - np.arange(120)) / 10)), np.random.default_rng(3)
    y = level * rng.lognormal(0, 0.03, 120) if noise == "shares" else rng.normal(level, 8)
    forecast = StructuralForecaster().fit(pd.Series(y[:80])).predict(steps(40))
    np.testing.assert_allclose(forecast, level[80:], rtol=0.08)


def test_a_random_walk_with_drift_is_seldom_taken_for_an_s_curve():
    walks = 100 + np.random.default_rng(4).normal(0.7, 1, (100, 60)).cumsum(axis=1)
    panel = StructuralForecaster(None).fit(pd.DataFrame(walks.T))._panel
    fits = [
        getattr(series.fitted, "inner", series.fitted) for series in panel.fitted_series.values()
    ]
    assert sum(fit.average.specification.design.saturation is not None for fit in fits) <= 3


def test_promoted_rows_get_their_own_spread():
    rng = np.random.default_rng(5)
    promoted = np.r_[rng.random(300) < 0.25, True, False]
    spread = np.where(promoted, 0.3, 0.08)
    y, X = pd.Series(rng.lognormal(4 + promoted, spread)), pd.DataFrame({"promoted": promoted})
    forecaster = StructuralForecaster(None, random_state=0).fit(y[:300], X)
    ends = np.log(forecaster.predict_interval([1, 2], X, coverage=0.8).to_numpy())
    np.testing.assert_allclose(np.diff(ends).ravel(), 2 * 1.2816 * spread[300:], rtol=0.25)
    paths = np.log(forecaster.sample_paths([1, 2], 4000, X).to_numpy().reshape(2, -1))
    np.testing.assert_allclose(np.quantile(paths, [0.1, 0.9], axis=1).T, ends, atol=0.04)


def test_waves_of_counts_grow_by_shares():
    shocks = np.random.default_rng(6).normal(0, 0.25, 500)
    logs = 3 + signal.lfilter([1], [1, -1.8, 0.87], shocks)
    cutoff = 350 + int(np.argmax((np.diff(logs) > 0.5)[348:] & (logs[349:] > 3.5)))
    y = pd.Series(np.random.default_rng(7).poisson(np.exp(logs[:cutoff])))
    expected = np.exp(3 + 1.8 * (logs[cutoff - 1] - 3) - 0.87 * (logs[cutoff - 2] - 3))
    median = Auto(None, support="count").fit(y).predict_quantiles([1], alpha=0.5).squeeze()
    assert median > y.iloc[-1]
    assert median == pytest.approx(expected, rel=0.3)


def test_a_shop_that_now_shuts_at_weekends_sells_nothing_then():
    days = pd.date_range("2023-01-02", periods=7 * 52)
    shut = (days.dayofweek >= 5) & (days >= days[7 * 43])
    y = pd.Series(80 * np.random.default_rng(8).lognormal(0, 0.1, len(days)) * ~shut, days)
    forecaster = Auto(7).fit(y[:-7])
    np.testing.assert_allclose(forecaster.predict(steps(7)), 80 * ~shut[-7:], rtol=0.1, atol=1e-9)
    assert not forecaster.sample_paths([6, 7], 50).to_numpy().any()


def test_one_step_in_the_level_is_no_cycle():
    months = pd.date_range("2015-01-01", periods=72, freq="MS")
    y = np.repeat([1.0, 5.0], 36) * np.random.default_rng(9).lognormal(0, 0.02, 72)
    assert Auto().fit(pd.Series(y, months)).get_fitted_params()["selected_periods"] == ()


def test_an_update_chooses_again_once_the_series_has_grown_by_a_twentieth():
    y = pd.Series(np.random.default_rng(10).gamma(3, size=215))
    forecaster = Auto(None).fit(y[:200])
    kept = Auto(None).fit(y[:200]).update(y[200:208], update_params=False)
    pd.testing.assert_series_equal(forecaster.update(y[200:208]).predict([1]), kept.predict([1]))
    afresh = Auto(None).fit(y).predict([1])
    pd.testing.assert_series_equal(forecaster.update(y[208:]).predict([1]), afresh)
    revised = y.mask(y.index == 100, 9.0)
    afresh = Auto(None).fit(revised).predict([1])
    pd.testing.assert_series_equal(forecaster.update(revised[100:101]).predict([1]), afresh)
