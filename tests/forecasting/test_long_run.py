"""With no arguments, the ARMA forecasters are believable far ahead, and find what is there."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.stattools import adfuller
from support import latent

from skng import AutoNonGaussianForecaster as Auto
from skng import JSForecaster as JS
from skng import MultiplicativeDeseasonalizer as Deseasonalizer
from skng import NonGaussianARMAForecaster as ARMA
from skng import SEPARForecaster as SEPAR
from skng._models.arma.search import dickey_fuller, odds_against_differences

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
each_forecaster = pytest.mark.parametrize("cls", [JS, ARMA, SEPAR])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def daily(values):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values)))


def monthly(values, start="2010-01"):
    return pd.Series(values, pd.period_range(start, periods=len(values), freq="M"))


def quantiles(model, fh, alpha, X=None):
    return model.predict_quantiles(fh, X, list(alpha)).to_numpy().squeeze()


def deviation(model, fh, X=None):
    return np.diff(quantiles(model, fh, [0.05, 0.95], X)).squeeze() / 3.29


# ---- differences


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_unit_root_statistic_is_that_of_statsmodels():
    w = latent(200, [0.8])
    assert dickey_fuller(w) == pytest.approx(adfuller(w, maxlag=5, autolag=None)[0], rel=1e-6)


def test_a_level_that_has_moved_beneath_much_noise_is_no_evidence_of_a_fixed_one(rng):
    noise = rng.normal(size=300)
    shifted = noise + 2.0 * (np.arange(300) > 170)
    assert odds_against_differences(noise, noise) > 20
    assert odds_against_differences(shifted, shifted) == 0


@each_forecaster
def test_a_persistent_series_keeps_its_own_spread(cls):
    series = [daily(30 + latent(500, [0.92], seed=seed)) for seed in range(4)]
    assert np.mean([deviation(cls().fit(y), [200]) for y in series]) == pytest.approx(1, rel=0.25)


@each_forecaster
def test_a_random_walk_still_spreads(cls, rng):
    series = [daily(rng.normal(size=600).cumsum()) for _ in range(4)]
    assert np.median([deviation(cls().fit(y), [100]) for y in series]) == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("dries_up", [False, True])
def test_a_river_keeps_its_mean(dries_up, rng):
    storms = rng.exponential(0.4, 3000) * (rng.random(3000) < 0.1)
    logs = signal.lfilter([1], [1, -0.8], storms) + signal.lfilter([0.15], [1, -0.99], storms)
    y = daily(np.maximum(np.exp(logs) - 1.8 * dries_up, 0))
    assert JS().fit(y).predict([1000]).item() == pytest.approx(y.mean(), rel=0.4)


def test_no_short_wild_record_has_a_mean_beyond_its_largest_value(rng):
    for _ in range(10):
        y = monthly(np.exp(1.5 * latent(25, [0.9], seed=rng.integers(1000))))
        assert JS().fit(y).predict(12).max() < 2 * y.max()


def test_steady_compound_growth_goes_on(rng):
    level = 10 * np.exp(0.05 * np.arange(72))
    y = monthly(level * rng.lognormal(0, 0.02, 72))[:60]
    np.testing.assert_allclose(JS().fit(y).predict(12), level[60:], rtol=0.1)


def test_a_drifting_daily_cycle_on_a_slow_swing_stays_in_reach(rng):
    shapes = rng.normal(0, 0.3, (80, 24)).cumsum(axis=0).ravel()
    y = pd.Series(shapes + 12 * latent(1920, [1.6, -0.603]))
    low, high = quantiles(ARMA(sp=24, innovations="normal").fit(y), [960], [0.05, 0.95])
    assert y.min() - 3 * np.ptp(y) < low and high < y.max() + 3 * np.ptp(y)


# ---- seasons


@pytest.mark.parametrize("cls", [JS, Auto])
def test_a_season_beneath_a_covariate_is_found(cls, rng):
    X = pd.DataFrame({"x": rng.normal(size=84)})
    y = 10 * X["x"] + 2 * np.sin(np.arange(84) * 2 * np.pi / 7) + rng.normal(0, 0.5, 84)
    assert cls().fit(y, X).get_fitted_params()["selected_periods"] == (7,)


def test_numbered_weeks_keep_to_the_year(rng):
    level = 50 + 80 * np.exp(-(((7 * np.arange(520) % 365.25 - 90) / 10) ** 2))
    model = ARMA().fit(pd.Series(level + rng.normal(0, 3, 520))[:468])
    np.testing.assert_allclose(model.predict(52), level[468:], atol=9)


@pytest.mark.parametrize("day", ["03-15", "12-31"])
def test_a_sharp_week_that_has_come_twice_comes_again(day, rng):
    days = pd.Series(100.0, pd.date_range("2020-11-02", "2024-02-04"))
    days[days.index.strftime("%m-%d") == day] += 600
    level = days.resample("W").sum()
    y = (level + rng.normal(0, 15, len(level)))[:120]
    np.testing.assert_allclose(JS().fit(y).predict(50), level[120:170], rtol=0.1)


@pytest.mark.parametrize("cls", [JS, SEPAR, Auto])
@pytest.mark.parametrize("start", ["2013-01", "2020-06"])
def test_a_leap_year_has_its_extra_day(cls, start, rng):
    months = pd.period_range(start, "2023-12", freq="M")
    y = pd.Series(500.0 * months.days_in_month * rng.lognormal(0, 0.003, len(months)), months)
    assert cls().fit(y).predict([2]).item() == pytest.approx(500 * 29, rel=0.012)


def test_a_long_seasonal_order_is_searched_with_the_right_lags(rng):
    shocks = signal.lfilter([1], [1, -0.6], rng.normal(size=900)).reshape(-1, 60)
    y = pd.Series((shocks.cumsum(axis=0) + 20 * rng.normal(size=60)).ravel())
    found = ARMA(sp=60, seasonal_order=(0, 1, 0)).fit(y).get_fitted_params()
    assert found["selected_order"] == (1, 0, 0)
    assert found["ar"][0] == pytest.approx(0.6, abs=0.08)


# ---- ties and bounds


@pytest.mark.parametrize("model", [JS(), JS("t", (0, 0)), ARMA(), SEPAR()], ids=repr)
@pytest.mark.parametrize("share", [0.25, 0.6])
def test_no_family_collapses_on_a_value_that_keeps_coming(model, share, rng):
    y = pd.Series(3 + rng.normal(size=600) * (rng.random(600) > share))
    expected = stats.norm.ppf(0.05 / (1 - share))
    assert quantiles(model.fit(y), [1], [0.05]) - 3 == pytest.approx(expected, rel=0.3)


def test_shocks_do_not_collapse_on_a_price_that_often_stands_still(rng):
    y = pd.Series((rng.normal(size=600) * (rng.random(600) > 0.35)).cumsum())
    low = quantiles(ARMA((0, 1, 0), "t").fit(y), [1], [0.05])
    assert low - y.iloc[-1] == pytest.approx(stats.norm.ppf(0.05 / 0.65), rel=0.25)


def test_the_long_run_chance_of_zero_is_that_of_the_data():
    y = pd.Series(np.maximum(latent(700, [0.98], seed=3), 0) ** 2)
    assert JS().fit(y).predict_proba([600]).cdf(0).squeeze() == pytest.approx(
        (y == 0).mean(), abs=0.11
    )


def test_a_share_that_fills_its_range_stays_within_it():
    y = pd.Series(0.93 * stats.beta(0.6, 1).ppf(stats.norm.cdf(latent(1500, [0.9]))))
    assert quantiles(JS().fit(y), [48], [0.999]) <= 1


@pytest.mark.parametrize("older", [-1.0, 0.0, 2.5])
def test_the_support_is_that_of_all_the_rows(older, rng):
    y = pd.Series(np.r_[np.full(20, older), 1 + rng.poisson(3, 3100)])
    assert JS(sp=None).fit(y).predict([50]).item() == pytest.approx(4, abs=0.2)


# ---- intervals


@each_forecaster
def test_a_row_that_is_fitted_exactly_does_not_blow_up_the_intervals(cls, rng):
    X = pd.DataFrame({"after": np.arange(72) >= 57})
    y = pd.Series(rng.normal(size=72).cumsum()) + 30 * X["after"]
    assert deviation(cls(sp=None).fit(y[:60], X), [1], X) == pytest.approx(1, rel=0.4)


def test_paths_keep_the_shape_of_very_skewed_shocks(rng):
    y = pd.Series(signal.lfilter([1], [1, -0.7], rng.lognormal(0, 1.3, 120)))
    model, alpha = ARMA((1, 0), "lognormal").fit(y), [0.05, 0.2, 0.5, 0.9]
    paths = model.sample_paths([1, 5], n_paths=20_000, random_state=0).to_numpy()
    shares = (paths[:, :, None] <= quantiles(model, [1, 5], alpha)[:, None]).mean(axis=1)
    np.testing.assert_allclose(shares, [alpha, alpha], atol=0.012)


def test_paths_keep_heavy_tails_when_the_season_is_uncertain(rng):
    y = pd.Series(np.resize(20 * rng.normal(size=12), 48) + rng.standard_t(2, 48))
    model, alpha = ARMA((0, 0), "t", sp=12, seasonal_order=(0, 1, 1)).fit(y), [0.05, 0.2, 0.8]
    paths = model.sample_paths([1], n_paths=20_000, random_state=0).to_numpy().reshape(-1, 1)
    np.testing.assert_allclose(
        (paths <= quantiles(model, [1], alpha)).mean(axis=0), alpha, atol=0.015
    )


def test_a_pipeline_predicts_the_mean_of_its_distribution(rng):
    y = monthly(np.resize([1, 2, 4, 2], 48) * rng.lognormal(0, 0.6, 48))
    model, scores = (Deseasonalizer(12) * JS()).fit(y), np.linspace(-7, 7, 281)
    values = quantiles(model, 3, stats.norm.cdf(scores))
    expected = np.average(values, axis=1, weights=stats.norm.pdf(scores))
    np.testing.assert_allclose(model.predict(3), expected, rtol=1e-4)


# ---- updates


@pytest.mark.parametrize(
    "model",
    [
        JS(),
        ARMA(),
        SEPAR(),
        JS(order=(1, 0), sp="auto"),
        JS(bounds=(0, 500)),
        Deseasonalizer() * JS(),
    ],
    ids=["JS", "ARMA", "SEPAR", "named order", "bounds", "pipeline"],
)
def test_an_update_that_estimates_again_gives_a_new_fit(model):
    y = monthly(100 + 20 * np.sin(np.arange(150) * np.pi / 6) + 5 * latent(150, [0.5]))
    updated, fresh = model.clone().fit(y[:20]).update(y[20:]), model.clone().fit(y)
    np.testing.assert_allclose(*(quantiles(m, 12, [0.1, 0.9]) for m in (updated, fresh)), rtol=1e-9)
