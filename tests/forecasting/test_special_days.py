"""Calendars and shrunken covariates, in the forecasters that have them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from skng import PeriodicRegressionForecaster, StructuralForecaster

DAYS = pd.date_range("2015-01-01", periods=214)
WEEK = np.array([10.0, 12, 11, 13, 20, 30, 5])

pytestmark = pytest.mark.parametrize("build", [PeriodicRegressionForecaster, StructuralForecaster])


def test_a_christmas_week_keeps_its_height(build):
    weeks = pd.date_range("2017-01-04", "2024-02-28", freq="W-WED")
    is_peak = (weeks.month == 12) & (weeks.day >= 20) & (weeks.day <= 26)
    level = np.where(is_peak, 3000.0, 1000.0)
    y = pd.Series(level * np.random.default_rng(0).lognormal(0, 0.05, len(weeks)), weeks)
    forecaster = build(52.18).fit(y[:-26])
    np.testing.assert_allclose(forecaster.predict(26), level[-26:], rtol=0.15)
    if build is StructuralForecaster:
        parts = forecaster.components()
        np.testing.assert_allclose(parts.sum(axis=1), y[:-26])
        np.testing.assert_allclose(parts["calendar"], level[:-26] - 1000, atol=300)


def test_a_covariate_that_explains_a_special_day_is_not_counted_twice(build):
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", "2023-01-15")
    X = pd.DataFrame({"staff": rng.normal(size=len(days)) - 8 * (days.day == 15)}, days)
    X.iloc[-1] = 0.0
    y = 2 * X["staff"] + rng.normal(size=len(days))
    assert abs(build(None).fit(y[:-1], X).predict(1, X).item()) < 1.5


def test_opening_hours_across_a_clock_change(build):
    hours = pd.date_range("2024-02-20", "2024-04-02 23:00", freq="h", tz="Europe/Paris")
    hours = hours[(hours.hour >= 8) & (hours.hour <= 17)]
    level = np.array([60, 110, 90, 140, 320, 280, 120, 90, 130, 70.0])[hours.hour - 8]
    y = pd.Series(level * np.random.default_rng(0).lognormal(0, 0.05, len(hours)), hours)
    np.testing.assert_allclose(build(24).fit(y[:-10]).predict(hours[-10:]), level[-10:], 0.08)


class Tenths:
    def __contains__(self, day):
        assert type(day) is date
        return day.toordinal() % 10 == 0


@pytest.mark.parametrize("kind", ["container", "index", "text"])
def test_holidays_are_a_kind_of_day(build, kind):
    y = pd.Series(WEEK[DAYS.dayofweek] + np.random.default_rng(0).normal(size=214), DAYS)
    is_holiday = np.array([day in Tenths() for day in y.index.date])
    given = {"container": Tenths(), "index": y.index[is_holiday]}
    given["text"] = [str(day.date()) for day in given["index"]]
    forecaster = build(7, holidays=given[kind]).fit((y - 15 * is_holiday)[:200])
    expected = (WEEK[y.index.dayofweek] - 15 * is_holiday)[200:]
    np.testing.assert_allclose(forecaster.predict(14), expected, atol=2.5)
    assert "a holiday (lower)" in " ".join(forecaster.summary().split())


def test_long_lags_are_shrunk_to_a_smooth_decay(build):
    rng, effects = np.random.default_rng(0), 0.8 ** np.arange(41)
    X = pd.DataFrame({"rain": rng.normal(size=400)})
    y = pd.Series(np.convolve(X["rain"], effects)[:400] + rng.normal(size=400))
    forecaster = build(None, x_lags=40).fit(y, X)
    assert forecaster.get_fitted_params()["params"]["x.rain"] == pytest.approx(5, rel=0.25)
    summary = " ".join(forecaster.summary().split())
    assert "over lags 0 to 40. It peaks at lag 0" in summary and "rain.L" not in summary


@pytest.mark.filterwarnings("ignore::skng.DataWarning")
def test_a_price_that_barely_moved_has_barely_any_effect(build):
    X = pd.DataFrame({"price": [4.99] * 100 + [5.0] * 20 + [3.99]})
    for seed in range(5):
        y = pd.Series(np.random.default_rng(seed).poisson(5, 120))
        forecaster = build().fit(y, X)
        usual = forecaster.predict(1, X.assign(price=4.99)).item()
        assert forecaster.predict(1, X).item() == pytest.approx(usual, rel=0.25)
