"""Ordinary, slightly untidy data get the right forecast with no arguments."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.ets import AutoETS
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer
from support import latent

import skng
from skng import AutoNonGaussianForecaster as Auto
from skng import DataError, DataWarning
from skng import GlobalRegressionForecaster as Global
from skng import JSForecaster as JS
from skng import PeriodicRegressionForecaster as Periodic
from skng import StructuralForecaster as Structural

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
DAYS = pd.date_range("2023-01-02", periods=1000)
INFERRING = [Auto, Structural, Periodic, Global, JS]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quantiles(model, fh, alpha=(0.05, 0.5, 0.95), X=None):
    return model.predict_quantiles(fh, X, list(alpha)).to_numpy().squeeze()


def long_table(series):
    rows = [(name, *row) for name, y in series.items() for row in y.items()]
    return pd.DataFrame(rows, columns=["item", "day", "y"]).set_index(["item", "day"])


# ---- guesses about the values


@pytest.mark.parametrize("cls", [*INFERRING, skng.NonGaussianARMAForecaster, skng.SEPARForecaster])
@pytest.mark.parametrize("kind", ["growing", "skewed", "real", "dry"])
def test_a_change_of_units_scales_the_forecasts(cls, kind):
    z = latent(130, [0.6], seed=len(kind))
    y = {"growing": np.exp(0.02 * np.arange(130) + z / 20), "skewed": np.exp(z), "real": z}
    y = pd.Series(y.get(kind, np.maximum(z, 0)))
    y /= y.max()
    small, large = (quantiles(cls().fit(y * unit), [1, 6]) / unit for unit in (0.9, 1234.5))
    np.testing.assert_allclose(small, large, atol=0.01 * np.ptp(large))


def test_only_plain_proportions_get_a_ceiling_of_one(rng):
    def support(y):
        return Structural().fit(pd.Series(y)).get_fitted_params()["selected_support"]

    assert support(rng.beta(5, 1.2, 200)) == support(rng.normal(0.7, 0.3, 60).clip(0, 1)) == "unit"
    assert support(rng.beta(2, 5, 200)) == support(np.linspace(0.2, 0.999, 200)) == "positive"


def test_steady_growth_can_fall_and_a_running_total_cannot(rng):
    index = np.exp(stats.truncnorm(-2, np.inf, 0.02, 0.01).rvs(45, random_state=rng).cumsum())
    assert quantiles(Structural().fit(pd.Series(index)), [1], [1e-4]) < index[-1]
    total = rng.exponential(1, 80).cumsum()
    assert quantiles(Structural().fit(pd.Series(total)), [1], [1e-4]) >= total[-1]


@pytest.mark.parametrize("cls", INFERRING)
@pytest.mark.parametrize("later", [-3.0, 2.5])
def test_a_row_that_breaks_a_guessed_support_has_its_series_estimated_again(cls, later, rng):
    y = pd.Series(np.r_[rng.poisson(3, 120), rng.normal(later, 0.1, 30)])
    updated = cls().fit(y[:120]).update(y[120:], update_params=False)
    np.testing.assert_allclose(quantiles(updated, [1]), quantiles(cls().fit(y), [1]))


def test_the_other_series_of_its_panel_keep_their_estimates(rng):
    y = pd.DataFrame(rng.gamma(5, 1, (80, 2)))
    model = JS(order=(1, 0)).fit(y)
    before = model.get_fitted_params()["ar"]
    after = model.update(pd.DataFrame([[-1.0, 9.0]], [80]), None, False).get_fitted_params()
    assert after["selected_support"].tolist() == ["real", "positive"]
    assert after["ar"].loc[1].equals(before.loc[1])


@pytest.mark.parametrize("cls", INFERRING)
def test_a_named_support_stays_hard(cls, rng):
    model = cls(support="nonnegative").fit(pd.Series(rng.gamma(5, 1, 80)))
    with pytest.warns(DataWarning, match="y is -4 at 80, which is outside"):
        model.update(pd.Series(-4.0, range(80, 100)), update_params=False)
    assert (quantiles(model, [1, 2, 30], [0.001, 0.5]) >= 0).all()


@pytest.mark.parametrize("cls", [Auto, Structural, Periodic])
def test_sales_that_begin_are_followed_day_by_day(cls, rng):
    y = pd.Series(np.r_[np.zeros(60), rng.poisson(8, 50)], DAYS[:110])
    model = cls().fit(y[:60])
    for day in range(60, 110):
        model.update(y[day : day + 1], update_params=False)
    low, median, high = quantiles(model, [7])  # the truth is 4, 8 and 13
    assert 1 <= low <= 5 and 7 <= median <= 9 and 12 <= high <= 18


def test_the_mean_of_a_short_skewed_record_is_unbiased(rng):
    y = pd.DataFrame(rng.lognormal(0, 1.2, (30, 150)))
    assert Structural(None).fit(y).predict([1, 6]).mean(axis=None) == pytest.approx(
        np.exp(0.72), rel=0.25
    )


@pytest.mark.parametrize("cls", [Structural, Periodic])
def test_the_tail_thins_at_a_ceiling(cls, rng):
    sun = np.maximum(np.sin(np.pi * (np.arange(24 * 90) % 24 - 6) / 12), 0).round(9)
    y = pd.Series(
        100 * sun * np.minimum(rng.uniform(0.2, 1.6, 90), rng.normal(1, 0.01, 90)).repeat(24)
    )
    model = cls(24, random_state=0).fit(y)
    high = quantiles(model, [13], [0.95])
    assert 90 < high < 108 and quantiles(model, [13], [1 - 1e-9]) > y.max()
    assert (model.sample_paths([13], 4000) < high).mean(axis=None) == pytest.approx(0.95, abs=0.015)
    assert quantiles(pickle.loads(pickle.dumps(model)), [13], [0.95]) == high


def test_a_random_walk_has_no_ceiling():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 30)).cumsum(axis=0))
    low, middle, high = quantiles(Structural(None).fit(y), [20], [0.01, 0.5, 0.99]).reshape(-1, 3).T
    assert ((high - middle) / (middle - low)).min() > 0.6


def test_low_quantiles_keep_off_zero_under_a_strong_cycle(rng):
    level = np.exp(1.5 * np.sin(np.arange(24 * 60) * np.pi / 12))
    low = quantiles(Periodic(24).fit(pd.Series(level * rng.gamma(2, 1, len(level)))), 24, [0.05])
    assert (low / (level[:24] * stats.gamma.ppf(0.05, 2))).min() > 0.4


def test_a_shop_that_stops_opening_at_weekends_stays_shut(rng):
    days = DAYS[:434]
    is_shut = (days.dayofweek >= 5) & (days >= days[364])
    y = pd.Series(200 * rng.lognormal(0, 0.08, 434) * ~is_shut, days)
    np.testing.assert_allclose(
        Structural(7).fit(y[:-7]).predict(7), 200.0 * ~is_shut[-7:], rtol=0.1
    )


def test_monthly_totals_follow_their_working_days(rng):
    starts = pd.date_range("2015", periods=121, freq="MS")
    level = 50.0 * np.busday_count(
        *(ends.to_numpy("datetime64[D]") for ends in (starts[:-1], starts[1:]))
    )
    model = Structural(12).fit(pd.Series(level * rng.lognormal(0, 0.01, 120), starts[:-1])[:-12])
    np.testing.assert_allclose(model.predict(12), level[-12:], rtol=0.02)


def test_a_cycle_that_the_calendar_lacks_is_found(rng):
    y = pd.Series(np.sin(np.arange(110) * 2 * np.pi / 11) + rng.normal(0, 0.1, 110))
    y.index = pd.date_range("2015", periods=110, freq="MS")
    assert Structural().fit(y).get_fitted_params()["selected_periods"] == (11,)


# ---- a panel's calendar


@pytest.mark.parametrize("rows", [[59], [56, 59], [31, 45, 52, 59][1:], [1, 8, 30, 59]])
def test_a_sparse_item_takes_the_panels_frequency(rows, rng):
    items = {k: pd.Series(rng.poisson(9, 60), DAYS[:60]) for k in "ab"}
    y = long_table(items | {"new": pd.Series(7, DAYS[rows]), "weekly": pd.Series(3, DAYS[3:60:7])})
    forecast = Structural().fit(y).predict([1])
    assert (forecast.loc["new"].index[0], forecast.loc["weekly"].index[0]) == (DAYS[60], DAYS[66])


@pytest.mark.parametrize("freq", ["MS", "QS", "W", "D", "B"])
def test_swapped_days_and_months_are_refused(freq, rng):
    right = pd.date_range("2015-01-01", periods=40, freq=freq)
    read = pd.DatetimeIndex(
        [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in right]
    )
    with pytest.raises(DataError, match="day and month are swapped"):
        Structural().fit(pd.Series(rng.gamma(5, 1, 40), read).sort_index())


def test_real_dates_with_long_gaps_pass(rng):
    summers, festivals = DAYS[DAYS.month.isin([6, 7, 8])], DAYS[(DAYS.month == 7) & (DAYS.day < 9)]
    for days in (pd.DatetimeIndex(list(DAYS[:11])), summers, festivals):
        y = pd.Series(rng.gamma(5, 1, len(days)), days)
        assert Structural().fit(y[:-4]).update(y[-4:]).cutoff[0] == days[-1]
    first = pd.Series(rng.gamma(5, 1, 92), summers[:92])
    assert Structural().fit(first).update(pd.Series(5.0, summers[92:93])).cutoff[0] == summers[92]


@pytest.mark.parametrize("year", ["2204", "2042", "2004"])
def test_a_mistyped_year_is_refused_and_nothing_is_lost(year, rng):
    y = pd.Series(rng.gamma(6, 2, 60), pd.date_range(end="2024-03-01", periods=60, freq="MS"))
    model, row = Structural().fit(y), pd.Series(12.0, pd.to_datetime([f"{year}-04-01"]))
    before = model.predict([1])
    with pytest.raises(DataError, match=f"{year}-04-01.*fill it with NaN"):
        model.update(row)
    pd.testing.assert_series_equal(model.predict([1]), before)
    both = pd.concat([y, row]).sort_index()
    with pytest.raises(DataError, match=f"{year}-04-01"):
        Structural().fit(both)
    assert model.update(both.asfreq("MS")).cutoff[0] == both.index[-1]  # the way through


# ---- covariates


@pytest.mark.parametrize("cls", [Auto, Structural, Periodic])
def test_gaps_in_X_cost_neither_the_history_nor_the_fit(cls, rng):
    X = pd.DataFrame(rng.normal(size=(207, 2)), DAYS[:207], ["old", "new"])
    X.iloc[100:200, 0] = X.iloc[:100, 1] = np.nan
    level = pd.Series(np.where(X.index.dayofweek >= 5, 200, 100), X.index)
    forecast = cls().fit(level[:200] + rng.normal(0, 3, 200), X).predict(7, X)
    np.testing.assert_allclose(forecast, level[200:], rtol=0.05)


@pytest.mark.parametrize("cls", [Structural, Periodic])
def test_a_covariate_far_from_zero_works_as_it_would_centred(cls, rng):
    X = pd.DataFrame({"x": rng.normal(size=67)})
    y = (100 + 10 * X["x"] + rng.normal(size=67))[:60]
    np.testing.assert_allclose(
        *(cls(None).fit(y, x).predict(7, x) for x in (X, X + 1e6)), rtol=1e-5
    )


# ---- composition


@pytest.mark.parametrize("logs", [False, True])
@pytest.mark.parametrize("lag", [1, 4])
def test_intervals_behind_a_differencer(logs, lag, rng):
    z = pd.Series(5 + 0.02 * rng.normal(size=(1000, lag)).cumsum(axis=0).ravel())
    pipeline = Differencer(lag, na_handling="drop_na") * JS("normal", (0, 0))
    pipeline = (LogTransformer() * pipeline).fit(np.exp(z)) if logs else pipeline.fit(z)
    ends = pipeline.predict_interval([3, 25]).to_numpy()
    widths = np.diff(np.log(ends) if logs else ends).ravel()
    np.testing.assert_allclose(
        widths, 2 * 1.645 * 0.02 * np.ceil(np.array([3, 25]) / lag) ** 0.5, rtol=0.08
    )


def test_pretraining_survives_a_change_of_arguments_and_reaches_the_candidates(rng):
    rate = pd.Series(np.where(DAYS[:70].dayofweek >= 5, 60, 15), DAYS[:70])
    items, new = pd.concat({i: rate.map(rng.poisson) for i in range(12)}), rate[-5:-2]
    for model in (
        Structural().pretrain(items).set_params(mode="median"),
        Auto(candidates=[Structural()]).pretrain(items).clone(),
        Auto(candidates=[Structural().pretrain(items)]),
    ):
        assert model.fit(new).predict([1]).item() == pytest.approx(60, rel=0.3)
    with pytest.raises(DataError, match="none is among the candidates"):
        Auto(candidates=[Structural()]).pretrain(items).set_params(candidates=[JS()]).fit(rate)


def test_a_calendar_of_holidays_outlives_a_clone_in_a_pipeline(rng):
    class Lazy(dict):
        def __contains__(self, day):
            return day.day == 17

    y = pd.Series(np.where(DAYS.day == 17, 30, 100) * rng.lognormal(0, 0.05, 1000), DAYS)[:135]
    model = (LogTransformer() * Structural(holidays=Lazy())).clone().fit(y)
    assert model.predict([1]).item() == pytest.approx(30, rel=0.3)


def test_a_foreign_candidate_follows_new_rows(rng):
    y = pd.Series(500 + rng.normal(size=120).cumsum() + 4 * np.maximum(np.arange(120) - 80, 0))
    model = Auto(candidates=[AutoETS()]).fit(y[:80]).update(y[80:], update_params=False)
    assert model.predict([1]).item() == pytest.approx(AutoETS().fit(y).predict([1]).item(), abs=0.5)


def test_a_warning_points_at_the_caller_and_keeps_braces(rng):
    X = pd.DataFrame({"{at} {0}": np.r_[rng.uniform(4, 5, 60), 500]})
    with warnings.catch_warnings(record=True, action="always") as said:
        (LogTransformer() * Structural()).fit(pd.Series(rng.gamma(6, 2, 60)), X[:60]).predict(
            [1], X
        )
    (found,) = (one for one in said if one.category is DataWarning)
    assert found.filename == __file__ and "'{at} {0}' of X is 500 at 60" in str(found.message)


def test_threads_get_their_own_horizons(rng):
    model, usual = Structural(None).fit(pd.Series(rng.normal(size=20))), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            lengths = list(
                pool.map(lambda n: {len(model.predict(n)) for _ in range(100)}, range(1, 5))
            )
    finally:
        sys.setswitchinterval(usual)
    assert lengths == [{1}, {2}, {3}, {4}]
