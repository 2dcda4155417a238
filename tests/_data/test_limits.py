"""A request past a limit is refused before anything large is allocated."""

import tracemalloc

import pandas as pd
import pytest
from support import latent

from skng import AutoNonGaussianForecaster, JSForecaster, NonGaussianARMAForecaster, SEPARForecaster

HOURS = pd.date_range("2024-01-01", periods=200, freq="h", unit="ns")
HOURLY = pd.Series(latent(len(HOURS), ar=(0.5,)), HOURS)


@pytest.fixture(scope="module")
def fitted():
    return JSForecaster("normal", (1, 0)).fit(HOURLY)


def assert_refused_at_once(call, message):
    with pytest.raises(ValueError, match=message):  # the first call may import modules
        call()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000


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
    [100_001, [1, 10**12], range(1, 10**7), pd.DatetimeIndex(["2024-01-10", "2204-01-10"])],
    ids=["number", "list", "range", "dates"],
)
def test_horizons(fitted, fh):
    assert_refused_at_once(lambda: fitted.predict(fh), "limit (is|of) 100,000")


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
