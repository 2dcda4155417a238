"""Offsets, labels and misread indexes that are easy to get wrong."""

import numpy as np
import pandas as pd
import pytest
from composition_support import lognormal, quarterly
from pandas.tseries import offsets

import skng

VALUES = np.random.default_rng(0).gamma(6, 2, 144)
STEPS = {
    "months from the 31st": ("2019-01-31", pd.DateOffset(months=1)),
    "quarters from the 31st": ("2019-08-31", pd.DateOffset(months=3)),
    "years from a leap day": ("1960-02-29", pd.DateOffset(years=1)),
    "retail quarters": ("2012", "REQ-N-DEC-FRI-1"),
    "retail years": ("1970", offsets.FY5253(weekday=5, startingMonth=1)),
    "last Fridays": ("2012", offsets.LastWeekOfMonth(weekday=4)),
    "second Tuesdays": ("2012", offsets.WeekOfMonth(week=1, weekday=1)),
    "Easters": ("1970", offsets.Easter()),
}


@pytest.mark.parametrize(("start", "freq"), STEPS.values(), ids=STEPS)
def test_forecasts_go_on_as_date_range_does(start, freq):
    y = pd.Series(VALUES[:48], pd.date_range(start, periods=48, freq=freq))
    forecaster = lognormal().fit(y[:40]).update(y[40:45])
    assert list(forecaster.predict([-44, 1, 3]).index) == list(y.index[[0, 45, 47]])
    assert forecaster.get_fitted_params()["nobs"] == 45


def test_the_30th_of_each_month_survives_february():
    index = pd.DatetimeIndex(
        [pd.Timestamp("2019-01-30") + pd.DateOffset(months=k) for k in range(40)]
    )
    forecast = lognormal().fit(pd.Series(VALUES[:36], index[:36])).predict([1, 2, 3, 4])
    assert list(forecast.index) == list(index[36:])


@pytest.mark.parametrize(("freq", "step", "sp"), [("D", 7, 52.18), ("M", 3, 4), ("h", 6, 4)])
def test_periods_several_apart_have_the_seasons_of_dates(freq, step, sp):
    index = pd.period_range("2015-01-01", periods=step * 144, freq=freq)[::step]
    ours, theirs = (
        skng.MultiplicativeDeseasonalizer(sp).fit(pd.Series(VALUES, stamps)).factors_
        for stamps in (index, index.to_timestamp())
    )
    pd.testing.assert_series_equal(ours, theirs)


def test_years_and_weeks_as_numbers_are_refused_with_a_remedy_that_works():
    index = pd.Index([100 * year + week for year in (2017, 2018) for week in range(1, 53)])
    with pytest.raises(skng.DataError, match=r"week number.*%G%V%u"):
        lognormal().fit(pd.Series(VALUES[:104], index))
    dates = pd.to_datetime(index.astype(str) + "1", format="%G%V%u")
    assert lognormal().fit(pd.Series(VALUES[:104], dates)).cutoff[0] == pd.Timestamp("2018-12-24")


@pytest.mark.parametrize("months", [range(1, 13), (1, 4, 7, 10)])
def test_swapped_days_and_months_are_refused(months):
    index = pd.to_datetime([f"{year}-01-{m:02}" for year in range(2007, 2013) for m in months])
    with pytest.raises(skng.DataError, match="day and month are swapped"):
        skng.JSForecaster("lognormal", (0, 0)).fit(pd.Series(VALUES[: len(index)], index))


def test_decimal_years_get_their_own_advice():
    with pytest.raises(TypeError, match=r"decimal years.*freq='M'"):
        lognormal().fit(pd.Series(VALUES, (1990.04 + np.arange(144) / 12).round(2)))


def test_a_long_table_is_told_of_from_long():
    with pytest.raises(TypeError, match="from_long"):
        lognormal().fit(quarterly().reset_index().assign(item="tea"))


def test_tuples_label_series():
    y = quarterly()
    columns = pd.concat({("north", "tea"): y, ("north", "jam"): 2 * y}, axis=1)
    rows = pd.concat({(1, "tea"): y, (2, "jam"): 2 * y}).to_frame()
    for data, label in ((columns, ("north", "jam")), (rows, (2, "jam"))):
        forecaster = lognormal().fit(data)
        assert forecaster.summary(label) == lognormal().fit(2 * y).summary()
        assert str(label) in forecaster.summary()
