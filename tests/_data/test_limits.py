"""A request past a limit is refused before anything large is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import latent

from skng import (
    AutoNonGaussianForecaster,
    JSForecaster,
    NonGaussianARMAForecaster,
    PeriodicRegressionForecaster,
    SEPARForecaster,
    StructuralForecaster,
    backtest,
    compare_forecasts,
    simulate,
)
from skng.families import Normal

HOURS = pd.date_range("2024-01-01", periods=200, freq="h", unit="ns")
HOURLY = pd.Series(latent(len(HOURS), ar=(0.5,)), HOURS)


@pytest.fixture(scope="module")
def fitted():
    return JSForecaster("normal", (1, 0)).fit(HOURLY)


@pytest.fixture(scope="module")
def panel():
    return JSForecaster("normal", (0, 0)).fit(pd.DataFrame(dict.fromkeys(range(20), HOURLY)))


def assert_refused_at_once(call, message, most_bytes=1_000_000):
    with pytest.raises(ValueError, match=message):  # the first call may import modules
        call()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < most_bytes


def with_year(y, row, year):
    stamps = list(y.index.as_unit("s"))
    stamps[row] = stamps[row].replace(year=year)
    return y.set_axis(pd.DatetimeIndex(stamps, dtype="datetime64[s]"))


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (JSForecaster(order=(51, 0)), "p in order must be from 0 to 50"),
        (JSForecaster(order=(0, 10**9)), "q in order must be from 0 to 50"),
        (NonGaussianARMAForecaster((1, 3, 0)), "d in order must be from 0 to 2"),
        (SEPARForecaster(10**9), "order must be from 0 to 50"),
        (JSForecaster(x_lags=10**9), "x_lags must be from 0 to 500"),
        (AutoNonGaussianForecaster(horizon=10**9), "horizon must be from 1 to 100,000"),
        (PeriodicRegressionForecaster(horizon=10**9), "horizon must be from 1 to 100,000"),
        (StructuralForecaster(10**400), "at most 10,000,000"),
        (JSForecaster(sp=[24, 1e8]), "at most 10,000,000"),
        (StructuralForecaster(list(range(2, 13))), "11 periods, and the limit is 10"),
        (PeriodicRegressionForecaster(list(range(2, 13))), "11 periods, and the limit is 10"),
        (JSForecaster(sp=list(range(2, 13))), "11 periods, and the limit is 10"),
        (JSForecaster(method="bayes", effective_draws=10**9), "must be from 10 to 100,000"),
        (SEPARForecaster(method="bayes", effective_draws=10**9), "must be from 10 to 100,000"),
        (
            NonGaussianARMAForecaster(innovations="normal", method="bayes", effective_draws=10**9),
            "effective_draws must be from 10 to 100,000",
        ),
    ],
)
def test_arguments(forecaster, message):
    assert_refused_at_once(lambda: forecaster.fit(HOURLY), message)


@pytest.mark.parametrize(
    "fh",
    [
        100_001,
        [1, 10**12],
        range(1, 10**7),
        pd.DatetimeIndex(["2024-01-10", "2204-01-10"]),
        [1, 10**30],
        range(10**30),
        np.array([10**9]),
    ],
    ids=["number", "list", "range", "dates", "huge list", "huge range", "array"],
)
def test_horizons(fitted, fh):
    assert_refused_at_once(lambda: fitted.predict(fh), "limit (is|of) 100,000")


def test_horizons_in_the_past_and_in_fit(fitted):
    assert_refused_at_once(lambda: fitted.predict(range(-(10**9), 1)), "before the series begins")
    assert_refused_at_once(lambda: fitted.clone().fit(HOURLY, fh=[10**9]), "limit is 100,000")
    auto = AutoNonGaussianForecaster(horizon=range(1, 10**9))
    assert_refused_at_once(lambda: auto.fit(HOURLY), "from 1 to 100,000", 10_000_000)


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (JSForecaster(x_lags=39), "5,040 terms, and the limit is 5,000"),
        (PeriodicRegressionForecaster(x_lags=39), "5,040 terms, and the limit is 5,000"),
        (StructuralForecaster(x_lags=9), "1,008 terms, and the limit is 1,000"),
        (AutoNonGaussianForecaster(x_lags=39), "5,040 terms, and the limit is 5,000"),
        (AutoNonGaussianForecaster(x_lags=9, pool=True), "1,008 terms, and the limit is 1,000"),
    ],
)
def test_covariates(forecaster, message):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(HOURS), 126)), HOURS)
    assert_refused_at_once(lambda: forecaster.fit(HOURLY, X), message, 3_000_000)


def test_categories_and_scenarios():
    y = pd.Series(latent(802))
    X = pd.DataFrame({"shop": [f"s{i // 2}" for i in range(802)]})
    assert_refused_at_once(lambda: StructuralForecaster().fit(y, X), "401 different labels")
    forecaster = JSForecaster("normal", (0, 0)).fit(y, y.shift(1).to_frame("x"))
    index = pd.MultiIndex.from_product([range(10_001), [802]], names=["scenario", None])
    X = pd.DataFrame({"x": 0.0}, index)
    assert_refused_at_once(lambda: forecaster.predict(1, X), "limit is 10,000", 3_000_000)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("sample_paths", {"fh": range(1, 61), "n_paths": 10**6}, "limit of 1,000,000,000"),
        ("simulate", {"n": 10**6, "n_paths": 60, "joint": True}, "limit of 1,000,000,000"),
        (
            "predict_quantiles",
            {"fh": range(1, 10_001), "alpha": np.linspace(0.01, 0.99, 5_001)},
            "limit of 1,000,000,000",
        ),
        ("predict_total", {"fh": [200], "n_paths": 10**6}, "limit of 100,000,000"),
        ("predict_aggregate", {"fh": [200], "n_paths": 10**6}, "limit of 100,000,000"),
        ("predict_aggregate", {"fh": [1], "n_paths": 10**12}, "from 1 to 100,000,000"),
        ("predict_var", {"fh": [1, 1001], "cov": True}, "at most 1,000 steps"),
    ],
)
def test_panels(panel, method, arguments, message):
    assert_refused_at_once(lambda: getattr(panel, method)(**arguments), message, 2_000_000)


def test_records_of_a_structural_model():
    forecaster = StructuralForecaster(None).fit(HOURLY)
    assert_refused_at_once(lambda: forecaster.simulate(1_000_001), "limit is 1,000,000")


def test_the_longest_record_may_follow_any_history(monkeypatch):
    forecaster = JSForecaster("normal", (1, 0)).fit(HOURLY.reset_index(drop=True))
    monkeypatch.setattr("skng._data.grid.MAX_ROWS", 1000)
    assert forecaster.simulate(1000).index[-1] == len(HOURLY) + 999


def test_backtests_and_comparisons(fitted):
    y = pd.Series(latent(20_000), pd.date_range(HOURS[0], periods=20_000, freq="h", unit="ns"))
    assert_refused_at_once(
        lambda: backtest(fitted, y, horizon=10_000, windows=5_001, step=1), "limit is 50,000,000"
    )
    assert_refused_at_once(
        lambda: compare_forecasts(fitted, y[200:], steps=10_000), "limit of 50,000,000", 5_000_000
    )


def test_samples_and_lags(fitted):
    distribution, lags = fitted.predict_proba([1, 2]), np.zeros(10_001)
    assert_refused_at_once(lambda: distribution.sample(10**12), "from 1 to 50,000,000")
    assert_refused_at_once(lambda: simulate(Normal(0, 1), 10, acf=lags), "limit is 10,000")


def test_the_longest_horizon_is_allowed(fitted):
    assert fitted.predict([100_000]).index[0] == HOURLY.index[-1] + pd.Timedelta(hours=100_000)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("sample_paths", {"fh": [200], "n_paths": 10**6}, "limit of 100,000,000 values"),
        ("predict_total", {"fh": [200], "n_paths": 10**6}, "limit of 100,000,000 values"),
        ("simulate", {"n": 10**6, "n_paths": 101}, "limit of 100,000,000 values"),
        ("simulate", {"n": 10**9}, "n must be from 1 to 10,000,000"),
    ],
)
def test_paths(fitted, method, arguments, message):
    assert_refused_at_once(lambda: getattr(fitted, method)(**arguments), message)


def test_garch_horizons():
    forecaster = JSForecaster("normal", (1, 0), volatility="garch").fit(HOURLY)
    assert_refused_at_once(lambda: forecaster.predict(5_001), "5,000")


@pytest.mark.parametrize("year", [2025, 2042, 2204, 2924, 9024, 2014, 1024, 224])
def test_a_mistyped_year_in_hourly_data(fitted, year):
    y = with_year(HOURLY, 100, year)
    message = f"{year}-01-05 04:00.*(mistyped|Correct the time stamp)"
    assert_refused_at_once(lambda: fitted.clone().fit(y), message)
    assert_refused_at_once(lambda: fitted.clone().fit(y.sort_index()), message)
    assert_refused_at_once(lambda: fitted.update(y[100:101]), message)


def test_a_mistyped_year_in_business_days(fitted):
    y = with_year(HOURLY.set_axis(pd.bdate_range("2024-01-01", periods=200)), -1, 2424)
    assert_refused_at_once(lambda: fitted.clone().fit(y), "to 2424-10-04.*Correct the time stamp")


def test_a_mistyped_integer(fitted):
    y = HOURLY.set_axis([*range(199), 10**15])
    assert_refused_at_once(lambda: fitted.clone().fit(y), f"{10**15}.*limit is 10,000,000")


def test_a_long_real_gap_is_accepted_once_it_is_filled(fitted):
    y = with_year(HOURLY, -1, 2025).asfreq("h")
    assert fitted.clone().fit(y).get_fitted_params()["nobs"] == len(HOURLY)


@pytest.mark.parametrize("fh", [[300], range(1, 301)], ids=["last", "all"])
def test_dates_beyond_the_range_of_nanoseconds(fitted, fh):
    years = pd.date_range("1820", periods=200, freq="YS", unit="ns")
    with pytest.raises(ValueError, match=r"beyond what pandas can hold.*as_unit\('s'\)"):
        fitted.clone().fit(HOURLY.set_axis(years)).predict(fh)
    assert (
        fitted.clone().fit(HOURLY.set_axis(years.as_unit("s"))).predict(fh).index[-1].year == 2319
    )
