"""The factors, and the season that each time stamp gets."""

import numpy as np
import pandas as pd
import pytest
from composition_support import panel_of, quarter_factors, quarterly, shops
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import assert_matches, paper_series, paper_value

from skng import JSForecaster
from skng import MultiplicativeDeseasonalizer as Deseasonalizer


def test_saint_john_factors():
    factors = Deseasonalizer(12).fit(paper_series("saint_john_flow")[:300]).factors_
    assert_matches(paper_value("sj1991.saint_john.seasonal_factors"), factors)


def dates(freq, n=120, start="2019-05-15", **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2019-05-27", "2019-07-04"])
CALENDARS = [
    *[(dates(freq), 12, "month") for freq in ("MS", "ME", "BME", "BMS")],
    *[(dates(freq), 4, "quarter") for freq in ("QS", "QE")],
    (dates(pd.DateOffset(months=1)), 12, "month"),
    (dates("D"), 7, "weekday"),
    (dates("D", 400, tz="Europe/Madrid"), 7, "weekday"),
    (dates("B"), 5, "weekday"),
    (dates(HOLIDAYS), 5, "weekday"),
    (dates("h", start="2023-03-24 05:00", tz="Europe/Madrid"), 24, "hour"),
    (dates("h", start="2023-10-27 05:00", tz="Europe/Madrid"), 24, "hour"),
    (pd.period_range("1500-05", periods=120, freq="M"), 12, "month"),
    (pd.period_range("2019Q2", periods=120, freq="Q"), 4, "quarter"),
    (pd.period_range("2019-05-15", periods=120, freq="D"), 7, "weekday"),
]


@pytest.mark.parametrize(("index", "sp", "field"), CALENDARS)
def test_factors_are_calendar_means(index, sp, field):
    y = pd.Series(np.random.default_rng(0).gamma(2, size=len(index)), index)
    y.iloc[[3, 50]] = 0, np.nan
    expected = y.groupby(getattr(index, field)).mean() / y.mean()
    fitted = Deseasonalizer(sp).fit(y)
    assert fitted.factors_.index.name == field
    assert fitted.factors_.to_dict() == pytest.approx(expected.to_dict())
    for rows in ([7], [8, 9], [100, 5, 61]):
        part = y.iloc[rows]
        adjusted = fitted.transform(part)
        np.testing.assert_allclose(adjusted, part / expected[getattr(part.index, field)].values)
        pd.testing.assert_series_equal(fitted.inverse_transform(adjusted), part)


@pytest.mark.parametrize(
    "index",
    [
        *[dates(freq, 30) for freq in ("W", "YS", "YE", "SMS", "SME", "15min", "2D", "B")],
        pd.RangeIndex(10, 100, 3),
        pd.timedelta_range("1h", periods=30, freq="2h"),
        pd.period_range("1990", periods=30, freq="Y"),
    ],
)
def test_other_cycles_count_steps_across_gaps(index):
    y = pd.Series(np.resize([1.0, 2.0, 3.0, 6.0], 30), index)
    adjusted = Deseasonalizer(4).fit(y[:21].drop(index[[9, 10]])).transform(y.iloc[[2, 23, 24, 29]])
    np.testing.assert_allclose(adjusted, adjusted.iloc[0])


@pytest.mark.parametrize("sp", [365, 366])
def test_leap_years_do_not_shift_the_seasons(sp):
    index = pd.date_range("2011-01-01", "2024-12-31")
    y = pd.Series(np.where((index.month == 12) & (index.day == 25), 9.0, 1.0), index)
    adjusted = Deseasonalizer(sp).fit(y[:"2018"]).transform(y)
    np.testing.assert_allclose(adjusted, y[:"2018"].mean())


def test_smooth_factors_recover_a_yearly_wave_through_zeros():
    index = pd.date_range("2000-03-01", periods=365 * 30)
    wave = np.exp(np.sin(2 * np.pi * (index.dayofyear - 1) / 365))
    y = pd.Series(wave * np.random.default_rng(0).poisson(3, len(index)), index)
    expected = np.exp(np.sin(2 * np.pi * np.arange(365) / 365))
    factors = Deseasonalizer(365.25).fit(y).factors_
    np.testing.assert_allclose(factors, expected / expected.mean(), rtol=0.08)  # 4 standard errors


def test_update_counts_each_row_once():
    y = quarterly()
    fitted = Deseasonalizer(4).fit(y[:40])
    before = fitted.factors_
    assert fitted.update(y[30:60], update_params=False).factors_.equals(before)
    fitted.update(y[50:70]).update(y[70:].to_numpy())
    np.testing.assert_allclose(fitted.transform(y), y / quarter_factors(y, y.index))


def test_series_and_columns_are_matched_by_label():
    series = shops()
    panel = panel_of(series).assign(z=lambda frame: frame["y"] ** 2)
    fitted = Deseasonalizer(4).fit(panel)
    adjusted = fitted.transform(panel.loc[["b", "a"], ["z", "y"]])
    z = series["a"] ** 2
    np.testing.assert_allclose(adjusted.loc["a", "z"], z / quarter_factors(z, z.index))
    assert fitted.factors_.shape == (6, 4)

    new = panel.loc[["a"]].rename({"a": "new"})
    with pytest.raises(ValueError, match=r"'new'.*no seasonal factors"):
        fitted.update(new[:2]).transform(new)
    np.testing.assert_allclose(fitted.update(new[2:]).transform(new), adjusted.loc["a", ["y", "z"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.mask(y.index.quarter == 2), "no data in quarter 2"),
        (lambda y: y.mask(y.index.quarter == 3, 0), "mean of zero in quarter 3"),
        (lambda y: y.mask(y.index == "1991Q1", -1), "negative.*1991Q1.*own sp"),
        (lambda y: y.mask(y.index == "1991Q1", np.inf), "inf.*1991Q1"),
        (lambda y: y[::-1], "not sorted"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(ValueError, match=message):
        Deseasonalizer(4).fit(change(quarterly()))


@pytest.mark.parametrize("sp", [0, 1.5, np.nan, np.inf, "12", [4, 12], None, True])
def test_bad_period(sp):
    with pytest.raises((TypeError, ValueError), match="sp must"):
        Deseasonalizer(sp).fit(quarterly())


def test_one_series_factors_are_not_applied_to_a_panel():
    with pytest.raises(ValueError, match="index levels"):
        Deseasonalizer(4).fit(quarterly()).transform(panel_of(shops()))


def test_smooth_factors_need_the_whole_cycle():
    with pytest.raises(ValueError, match="no data in part of the cycle"):
        Deseasonalizer(365.25).fit(pd.Series(1.0, dates("D", 200)))


def test_as_a_step_of_scikit_learn():
    y = quarterly()
    frame, expected = y.to_frame(), y / quarter_factors(y, y.index)
    alone = make_pipeline(Deseasonalizer(4)).fit(frame)
    np.testing.assert_allclose(alone.transform(frame[5:])["y"], expected[5:])
    pd.testing.assert_frame_equal(alone.inverse_transform(alone.transform(frame)), frame)
    scaled = make_pipeline(Deseasonalizer(4), StandardScaler()).fit_transform(frame)
    np.testing.assert_allclose(scaled[:, 0], (expected - expected.mean()) / expected.std(ddof=0))


# ---- growth, an unknown period, and the factors' own errors

_MONTHS = pd.period_range("2001-01", periods=60, freq="M")
_SHAPE = 1 + 0.3 * np.sin(np.pi * np.arange(12) / 6)


@pytest.mark.parametrize("harmonics", [None, 3])
@pytest.mark.parametrize("level", [1.03 ** np.arange(60), 10.0 + np.arange(60)])
def test_growth_is_kept_out_of_the_factors(level, harmonics):
    y = pd.Series(level * np.tile(_SHAPE, 5), _MONTHS)
    factors = Deseasonalizer(12, harmonics=harmonics).fit(y).factors_
    np.testing.assert_allclose(factors, _SHAPE, atol=0.005)


def test_the_period_is_found_and_a_series_without_one_is_left_alone():
    noise = pd.Series(np.random.default_rng(0).lognormal(0, 0.05, 60), _MONTHS)
    found = Deseasonalizer().fit(noise * np.tile(_SHAPE, 5)).factors_
    np.testing.assert_allclose(found, _SHAPE, atol=0.08)
    pd.testing.assert_series_equal(Deseasonalizer().fit_transform(noise - 1), noise - 1)


def test_a_pipeline_allows_for_the_errors_in_its_factors():
    y = pd.Series(np.random.default_rng(0).lognormal(0, 0.05, 60), _MONTHS)
    pipeline = (Deseasonalizer(12) * JSForecaster("lognormal", (0, 0))).fit(y)
    # This is the variance of a new value around its own month's mean of five.
    expected = np.log(y).groupby(_MONTHS.month).var().mean() * (1 + 1 / 5)
    low, high = np.log(pipeline.predict_quantiles([1], alpha=[0.158655, 0.841345]).iloc[0])
    assert (high - low) / 2 == pytest.approx(expected**0.5, rel=0.03)
    paths = np.log(np.ravel(pipeline.sample_paths([1], n_paths=8000, random_state=0)))
    assert paths.std() == pytest.approx((high - low) / 2, rel=0.03)
