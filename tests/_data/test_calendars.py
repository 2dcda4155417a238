"""Every kind of time index gives the forecast of the bare values, on the right time stamps."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries import offsets
from sktime.forecasting.base import ForecastingHorizon
from support import latent

from skng import DataError, JSForecaster

N, FITTED, SEEN = 72, 60, 66
VALUES = 50 + latent(N, ar=(0.7,))
HOLIDAYS = ["2023-01-16", "2023-02-20", "2023-03-29", "2023-04-07"]


def dates(start, freq, **options):
    return pd.date_range(start, periods=N, freq=freq, **options)


def local_days(start, tz):
    return dates(start, "D").tz_localize(tz, ambiguous=True, nonexistent="shift_forward")


#: Indexes whose frequency shows in the stamps themselves.
EVIDENT = {
    **{
        freq: dates("2018-03-31", freq)
        for freq in [
            "D",
            "3D",
            "B",
            "W-WED",
            "2W",
            "MS",
            "ME",
            "2ME",
            "BME",
            "BMS",
            "SMS",
            "SME",
            "QS",
            "QE-NOV",
            "YS",
            "YE",
            "h",
            "15min",
            "250ms",
        ]
    },
    "mid-month": dates("2018-03-15", offsets.DateOffset(months=1)),
    "mid-year": dates("1900-07-02", offsets.DateOffset(years=1)),
    "days at nine": dates("2023-01-01 09:00", "D"),
    "month ends at noon": dates("2018-01-31 12:00", "ME"),
    **{f"days in {unit}": dates("2023-01-01", "D", unit=unit) for unit in ("s", "ms", "us", "ns")},
    "years before 1677": dates("1500-01-01", "YS", unit="s"),
    "four centuries in ns": dates("1700-01-01", "6YS", unit="ns"),
    "utc hours": dates("2023-01-01", "h", tz="UTC"),
    "spring in the fit": dates("2023-03-25", "h", tz="Europe/Madrid"),
    "spring in the update": dates("2023-03-23 12:00", "h", tz="Europe/Madrid"),
    "spring in the horizon": dates("2023-03-23 06:00", "h", tz="Europe/Madrid"),
    "autumn in the fit": dates("2023-10-28", "h", tz="Europe/Madrid"),
    "autumn in the update": dates("2023-10-26 12:00", "h", tz="Europe/Madrid"),
    "autumn in the horizon": dates("2023-10-26 06:00", "h", tz="Europe/Madrid"),
    "local days": dates("2023-03-01", "D", tz="America/New_York"),
    "local days into autumn": dates("2023-08-29", "D", tz="America/New_York"),
    "local months": dates("2018-01-01", "MS", tz="Europe/London"),
    "local business days": dates("2023-01-02", "B", tz="Europe/London"),
    "utc days seen locally": dates("2023-03-01", "D", tz="UTC").tz_convert("Europe/Madrid"),
    "no midnight in the fit": local_days("2018-10-01", "America/Sao_Paulo"),
    "no midnight in the horizon": local_days("2018-08-28", "America/Sao_Paulo"),
    "a repeated half past two": local_days("2023-08-22 02:30", "Europe/Madrid"),
    **{f"periods of {f}": pd.period_range("2001-01", periods=N, freq=f) for f in "YQMWDh"},
    "periods of 2M": pd.period_range("2001-01", periods=N, freq="2M"),
    "every seventh daily period": dates("2023-01-01", "W").to_period("D"),
    "durations": pd.timedelta_range(0, periods=N, freq="10min"),
    "durations in days": pd.timedelta_range("1D", periods=N, freq="D", unit="s"),
    "range": pd.RangeIndex(N),
    "years": pd.Index(np.arange(1950, 1950 + N)),
    "fives": pd.RangeIndex(-20, 5 * N - 20, 5),
}
#: Indexes whose calendar is known only from their freq.
STATED = {
    "holidays": dates("2023-01-02", offsets.CustomBusinessDay(holidays=HOLIDAYS)),
    "sunday to thursday": dates("2023-01-01", offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "business hours": dates("2023-01-02 09:00", "bh"),
    "third fridays": dates("2018-01-01", "WOM-3FRI"),
}


def model():
    return JSForecaster("normal", (1, 0))


def assert_forecasts_like(y, bare):
    """Fit, update by single rows and by a block, then ask by steps and by stamps."""
    reference = model().fit(bare.loc[: FITTED - 1])
    expected = reference.update(bare.loc[FITTED : SEEN - 1], update_params=False).predict(
        range(1, 7)
    )

    forecaster = model().fit(y.iloc[: FITTED - N])
    for rows in (slice(-12, -11), slice(-11, -10), slice(-10, -9), slice(-9, -6)):
        forecaster.update(y.iloc[rows], update_params=False)
    future = y.index[-6:]
    assert forecaster.cutoff[0] == y.index[-7]
    horizons = [range(1, 7)]
    if isinstance(future, pd.TimedeltaIndex):  # sktime counts durations from the cutoff
        horizons.append(future - y.index[-7])
    else:
        horizons.append(ForecastingHorizon(future, is_relative=False))
    for fh in horizons:
        forecast = forecaster.predict(fh)
        assert list(forecast.index) == list(future)
        assert forecast.index.dtype == future.dtype
        np.testing.assert_allclose(forecast, expected, rtol=1e-9)


@pytest.mark.parametrize("name", [*EVIDENT, *STATED])
def test_index_as_pandas_makes_it(name):
    assert_forecasts_like(pd.Series(VALUES, (EVIDENT | STATED)[name]), pd.Series(VALUES))


@pytest.mark.parametrize("absent", [[], [1, 20, 21, 40]], ids=["complete", "absent rows"])
@pytest.mark.parametrize("name", EVIDENT)
def test_index_with_no_freq(name, absent):
    index = EVIDENT[name]
    y = pd.Series(VALUES, pd.Index(list(index), index.dtype))
    bare = pd.Series(VALUES)
    assert_forecasts_like(y.drop(index[absent]), bare.mask(bare.index.isin(absent)))


def test_holidays_with_no_freq_are_gaps_among_business_days():
    week = dates("2023-01-02", "B")
    is_holiday = week.isin(pd.to_datetime(HOLIDAYS[:2]))
    assert_forecasts_like(pd.Series(VALUES, week)[~is_holiday], pd.Series(VALUES).mask(is_holiday))


def test_a_horizon_of_dates_may_skip_a_holiday():
    y = pd.Series(VALUES, dates("2023-01-02", "B"))
    forecaster = model().fit(y[:FITTED])
    wanted = forecaster.predict(y.index[[FITTED, FITTED + 2]])
    pd.testing.assert_series_equal(wanted, forecaster.predict([1, 3]), check_freq=False)


def test_rows_absent_before_an_update_are_a_gap():
    y = pd.Series(VALUES, dates("2023-01-01", "D"))
    late = model().fit(y[:FITTED]).update(y[-1:], update_params=False)
    blank = y[FITTED:].mask(y.index[FITTED:] < y.index[-1])
    filled = model().fit(y[:FITTED]).update(blank, update_params=False)
    pd.testing.assert_series_equal(late.predict([1, 2]), filled.predict([1, 2]))


@pytest.mark.parametrize(
    "convert",
    [
        lambda index: pd.Index(index.date),
        lambda index: pd.Index(index.date, "date32[pyarrow]"),
        lambda index: pd.Index(list(index), "timestamp[us][pyarrow]"),
    ],
    ids=["datetime.date", "arrow date", "arrow timestamp"],
)
def test_other_kinds_of_date_become_timestamps(convert):
    y = pd.Series(VALUES, dates("2023-01-01", "D"))
    other = y.set_axis(convert(y.index))
    found, expected = (
        model().fit(s.iloc[:-1]).update(s.iloc[-1:]).predict([1, 2]) for s in (other, y)
    )
    assert found.to_dict() == expected.to_dict()


@pytest.mark.parametrize("dtype", ["Int64", "uint16", "int32", "int64[pyarrow]"])
def test_other_kinds_of_integer(dtype):
    y = pd.Series(VALUES, pd.Index(np.arange(N), dtype))
    assert (
        model().fit(y).predict([1, 2]).to_dict()
        == model().fit(pd.Series(VALUES)).predict([1, 2]).to_dict()
    )


def test_another_zone_or_unit_names_the_same_instants():
    y = pd.Series(VALUES, dates("2023-10-26 12:00", "h", tz="Europe/Madrid", unit="s"))
    utc = y.set_axis(y.index.tz_convert("UTC").as_unit("ns"))
    expected = model().fit(y[:FITTED]).update(y[FITTED:SEEN]).predict(range(1, 7))
    found = model().fit(y[:FITTED]).update(utc[FITTED:SEEN]).predict(utc.index[SEEN:])
    pd.testing.assert_series_equal(found, expected)


def test_a_horizon_of_durations_counts_from_the_cutoff():
    forecaster = model().fit(pd.Series(VALUES, dates("2023-01-01", "h")))
    found = forecaster.predict(pd.to_timedelta([1, 3], unit="h"))
    assert found.to_dict() == forecaster.predict([1, 3]).to_dict()


def test_seasons_keep_to_local_time_when_the_clocks_change():
    index = pd.date_range(end="2023-10-28 20:00", periods=336, freq="h", tz="Europe/Madrid")
    noise = np.random.default_rng(0).normal(0, 0.1, len(index))
    y = pd.Series(np.cos(2 * np.pi * (index.hour - 8) / 24) * 10 + noise, index)
    assert JSForecaster("normal", (1, 0), sp=24).fit(y).predict(range(1, 25)).idxmax().hour == 8


def moved(index, row, by):
    return index.delete(row).insert(row, index[row] + by)


DAYS, HOURS = dates("2023-01-01", "D"), dates("2023-01-01", "h")
REFUSED = {
    "text": (DAYS.strftime("%Y-%m-%d"), r"'2023-01-01'.*pd\.to_datetime"),
    "floats": (pd.Index(np.arange(N) + 1950.0), r"1950\.0.*astype\(int\)"),
    "mixed offsets": (
        pd.Index([*HOURS[:9].tz_localize("+01:00"), *HOURS[9:].tz_localize("+02:00")]),
        "2023-01-01.*utc=True",
    ),
    "days as numbers": (DAYS.strftime("%Y%m%d").astype(int), "20230101.*format='%Y%m%d'"),
    "months as numbers": (dates("2001-01", "MS").strftime("%Y%m").astype(int), "200101.*'%Y%m'"),
    "no stamp": (DAYS.where(DAYS[5] != DAYS), "no time stamp in row 5.*Drop"),
    "no number": (pd.Index([*range(N - 1), None], "Int64"), "no time stamp in row 71.*Drop"),
    "duplicate": (moved(DAYS, 5, pd.Timedelta("-1D")), "duplicate time stamp 2023-01-05.*Keep"),
    "the repeated hour": (
        dates("2023-10-28", "h", tz="Europe/Madrid").tz_localize(None),
        "duplicate time stamp 2023-10-29 02:00.*ambiguous='infer'",
    ),
    "newest first": (DAYS[::-1], "2023-03-12 comes after 2023-03-13.*sort_index"),
    "a stray half hour": (moved(HOURS, 5, pd.Timedelta("30min")), "2023-01-01 05:30.*resample"),
    "a stray first row": (moved(DAYS, 0, pd.Timedelta("7h")), "2023-01-01 07:00.*resample"),
    "a stray weekday": (moved(dates("2023-01-01", "W"), 2, pd.Timedelta("1D")), "at 2023-01-16"),
    "a stray integer": (moved(pd.Index(np.arange(N) * 10), 3, 5), "irregular, first at 35"),
    "any day of the month": (
        dates("2018-01-01", "MS") + pd.to_timedelta(np.arange(N) ** 2 % 7, "D"),
        r"irregular.*to_period\('M'\)",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_index_is_refused_with_its_remedy(name):
    index, message = REFUSED[name]
    with pytest.raises((DataError, TypeError), match=message):
        model().fit(pd.Series(VALUES, index))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.DatetimeIndex(["2023-03-14 12:00"]), "2023-03-14 12:00:00, which is off.*resample"),
        (pd.DatetimeIndex(["2023-03-14"], tz="UTC"), "with a time zone.*no time zone.*Convert"),
        (pd.PeriodIndex(["2023-03-14"], freq="D"), "periods of D, starting at 2023-03-14.*Convert"),
        (pd.Index([72]), "integers, starting at 72.*Convert"),
    ],
)
def test_stamps_that_do_not_continue_the_series_are_refused(index, message):
    forecaster = model().fit(pd.Series(VALUES, DAYS))
    with pytest.raises(DataError, match=message):
        forecaster.update(pd.Series(50.0, index))
    with pytest.raises(DataError, match=message):
        forecaster.predict(ForecastingHorizon(index, is_relative=False))
    assert forecaster.cutoff[0] == DAYS[-1]
