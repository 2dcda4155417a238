"""``sp="auto"`` finds the seasons that are there, and no others."""

import numpy as np
import pandas as pd
import pytest
from sktime.datasets import load_airline

from skng import (
    JSForecaster,
    MultiplicativeDeseasonalizer,
    NonGaussianARMAForecaster,
    SEPARForecaster,
    StructuralForecaster,
)
from skng._data.grid import Grid
from skng._engine.rows import Rows
from skng._models.shared.periods import calendar_periods, find_periods

WEEKS = 365.25 / 7


def periods_of(y, freq=None):
    rows = Rows.of(y)
    grid = freq and Grid.infer(pd.date_range("2001", periods=len(y), freq=freq))
    return find_periods(Rows(rows.y, 0, rows.clock, rows.X, grid))


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("YS", []),
        ("QE", [4]),
        ("MS", [12]),
        ("SMS", [24]),
        ("2W", [WEEKS / 2]),
        ("W", [WEEKS]),
        ("D", [7, 365.25]),
        ("B", [5, 5 * WEEKS]),
        ("h", [24, 168]),
        ("bh", [8, 40]),
        ("15min", [96, 672]),
    ],
)
def test_what_a_calendar_proposes(freq, expected):
    dates = pd.date_range("2001", periods=200, freq=freq).to_numpy()
    assert calendar_periods(dates) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("n", [24, 48, 144])
@pytest.mark.parametrize("freq", ["MS", None])
def test_the_airline_series(n, freq):
    assert periods_of(load_airline().to_numpy()[:n], freq) == (12,)


@pytest.mark.parametrize("period", [2, 5, 9.5, 17, 52])
def test_a_period_without_dates(period):
    rng = np.random.default_rng(0)
    y = np.cos(2 * np.pi * np.arange(500) / period) + rng.normal(0, 0.5, 500) + np.arange(500) / 50
    y[rng.random(500) < 0.1] = np.nan
    assert periods_of(y) == pytest.approx((period,), rel=0.002)


@pytest.mark.parametrize("freq", ["h", None])
def test_a_day_and_a_week(freq):
    noise, is_weekend = np.random.default_rng(0).normal(0, 0.3, 1000), np.arange(1000) % 168 >= 120
    assert periods_of(wave(1000, 24) + noise, freq) == (24,)
    assert periods_of(wave(1000, 24) * (2 - is_weekend) - is_weekend + noise, freq) == (24, 168)


def test_one_sharp_peak_is_not_taken_for_its_harmonic():
    y = 5.0 * (np.arange(200) % 10 == 3) + np.random.default_rng(0).normal(0, 0.5, 200)
    assert periods_of(y) == (10,)


@pytest.mark.parametrize(("freq", "n"), [("QS", 20), ("MS", 100), ("D", 800), (None, 150)])
def test_noise_and_random_walks_have_none(freq, n):
    rng = np.random.default_rng(1)
    draws = [rng.normal(size=n), *rng.normal(size=(29, n))], rng.normal(size=(30, n)).cumsum(axis=1)
    series = [*draws[0], *draws[1], *rng.poisson(0.2, (20, n)), np.ones(n), np.arange(n)]
    assert sum(bool(periods_of(y, freq)) for y in series) <= 3  # 1% of 82 are expected


@pytest.mark.parametrize(
    "cls", [JSForecaster, NonGaussianARMAForecaster, SEPARForecaster, StructuralForecaster]
)
def test_auto_equals_naming_the_period(cls):
    found, named = (cls(sp=sp).fit(load_airline()) for sp in ("auto", 12))
    pd.testing.assert_series_equal(found.predict([1, 7]), named.predict([1, 7]))
    assert found.get_fitted_params()["selected_periods"] == (12,)
    assert found.sp == "auto"


def test_each_series_of_a_panel_has_its_own():
    noise = load_airline() * 0 + np.random.default_rng(0).normal(size=144)
    y = pd.concat({"airline": load_airline(), "noise": noise}).to_frame()
    found = StructuralForecaster().fit(y).get_fitted_params()["selected_periods"]
    assert found.tolist() == [(12,), ()]


def test_a_refit_finds_a_season_that_has_appeared():
    forecaster = StructuralForecaster().fit(load_airline()[:10])
    assert forecaster.update(load_airline()[10:]).get_fitted_params()["selected_periods"] == (12,)


def test_inside_a_pipeline():
    y = pd.Series(
        (3 + wave(140, 4)) * (4 + wave(140, 7)) + np.random.default_rng(0).normal(0, 0.1, 140)
    )
    pipeline = (MultiplicativeDeseasonalizer(4) * StructuralForecaster()).fit(y[:-7])
    np.testing.assert_allclose(pipeline.predict(range(1, 8)), y[-7:], rtol=0.05)
