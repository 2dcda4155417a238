"""`StructuralForecaster`, against the processes that made its data."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.datasets import load_airline, load_lynx
from support import latent

import skng
from skng import StructuralForecaster
from skng._engine.rows import Rows
from skng._models.shared.task import Task, comes_in_waves
from skng._models.structural.model import Structural

LEVELS = [0.05, 0.5, 0.95]


def fitted(values, X=None, **options):
    return StructuralForecaster(**options).fit(pd.Series(values), X)


def quantiles(forecaster, fh, alpha=LEVELS, X=None):
    return forecaster.predict_quantiles(fh, X, alpha).to_numpy().T


def of_support(support, n=80, seed=0):
    z = latent(n, [0.5], seed=seed)
    return {
        "real": z,
        "positive": np.exp(z / 2),
        "nonnegative": np.maximum(2 * z + 1, 0),
        "unit": stats.norm.cdf(z),
        "count": stats.poisson.ppf(stats.norm.cdf(z), 1.5),
    }[support]


each_support = pytest.mark.parametrize(
    "support", ["real", "positive", "nonnegative", "unit", "count"]
)


# ---- one distribution behind every method


@each_support
def test_forecasts_keep_to_the_support(support):
    forecaster = fitted(of_support(support))
    assert forecaster.get_fitted_params()["selected_support"] == support
    y = np.append(quantiles(forecaster, [1, 500], [1e-4, 0.9999]), forecaster.sample_paths(9, 300))
    assert {
        "real": y.min() < 0,
        "positive": y.min() > 0,
        "nonnegative": y.min() == 0,
        "unit": 0 < y.min() < y.max() < 1,
        "count": y.min() == 0 and (y % 1 == 0).all(),
    }[support]


@each_support
def test_paths_agree_with_the_moments_and_the_cdf(support):
    forecaster, fh = fitted(of_support(support), sp=4, random_state=0), [1, 2, 9]
    paths, dist = forecaster.sample_paths(fh, 40_000).to_numpy(), forecaster.predict_proba(fh)
    deviation = np.sqrt(forecaster.predict_var(fh).to_numpy().ravel())
    assert (np.abs(paths.mean(axis=1) - forecaster.predict(fh)) < 0.02 * deviation).all()
    np.testing.assert_allclose(paths.std(axis=1), deviation, rtol=0.05)
    for y in quantiles(forecaster, fh)[:, :, None]:
        np.testing.assert_allclose((paths <= y).mean(axis=1), np.ravel(dist.cdf(y)), atol=0.01)
    assert np.corrcoef(paths)[0, 1] > 0.1


@pytest.mark.parametrize("support", ["positive", "count"])
@pytest.mark.parametrize("n", [30, 300])
def test_updating_in_pieces_equals_updating_at_once(support, n):
    y = pd.Series(of_support(support, n + 90)).mask(lambda y: y.index % 17 == 3)
    pieces, once = (StructuralForecaster(4).fit(y[:n]) for _ in range(2))
    before = quantiles(once, [1, 9])
    for start, stop in ((0, 1), (1, 8), (8, 71), (71, 90)):
        pieces.update(y[n + start : n + stop], update_params=False)
    after = quantiles(once.update(y[n:], update_params=False), [1, 9])
    assert not np.allclose(before, after)
    np.testing.assert_allclose(quantiles(pieces, [1, 9]), after, rtol=1e-9)
    np.testing.assert_allclose(
        quantiles(pickle.loads(pickle.dumps(pieces)), [1, 9]), after, rtol=1e-9
    )


@pytest.mark.parametrize("support", ["nonnegative", "count"])
def test_one_step_forecasts_are_those_made_at_the_time(support):
    rows = Rows.of(of_support(support, 130))
    rows.y[[0, 50, 61]] = np.nan
    fit, origins, p = (
        Structural(Task((4.0,))).fit_series(rows),
        np.array([0, 1, 2, 51, 60, 62, 129]),
        np.array([[0.3], [0.9]]),
    )
    at_the_time = fit.rewound().rolling(rows, origins, np.array([0]))
    np.testing.assert_allclose(
        fit.one_step(rows).take(origins).ppf(p), at_the_time.ppf(p), rtol=1e-7
    )


def test_a_long_series_is_filtered_from_a_recent_window():
    y = pd.Series(latent(1700, [0.8]))
    forecaster = StructuralForecaster(None).fit(y)
    recent = StructuralForecaster(None).fit(y[200:])
    np.testing.assert_allclose(quantiles(forecaster, [1, 5]), quantiles(recent, [1, 5]))
    assert forecaster.predict_residuals().std() == pytest.approx(0.6, rel=0.06)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_the_unit_makes_no_difference(unit):
    y = of_support("positive")
    usual, scaled = (fitted(y * u, support="positive") for u in (1, unit))
    np.testing.assert_allclose(
        quantiles(scaled, [1, 20]) / unit, quantiles(usual, [1, 20]), rtol=1e-6
    )


# ---- forecasts that a person would believe


@pytest.mark.parametrize(
    "values", [[7.5], [3], [0], [-2.0], [0.0, 32.5], [5.0, np.nan], [2.5, 2.6, 40]]
)
def test_a_few_values_give_a_wide_and_sound_forecast(values):
    forecaster, size = fitted(values), np.nanmax(np.abs(values))
    low, _, high = quantiles(forecaster, [1, 28])
    assert (high - low > size / 2).all()
    assert (forecaster.predict([1, 28]).abs() < 20 * size + 1).all()
    assert "StructuralForecaster" in forecaster.summary()


@pytest.mark.parametrize("n", [48, 400])
@pytest.mark.parametrize("wild", [40.0, 5000.0])
def test_one_wild_value_barely_moves_it(n, wild):
    y = np.random.default_rng(n).normal(500, 20, n)
    assert abs(quantiles(fitted([*y, wild]), [1])[1] - 500) < 30
    assert abs(quantiles(fitted([*y, wild, 500]), [1])[1] - 500) < 15


@pytest.mark.parametrize("n", [48, 400])
def test_a_lasting_shift_is_followed_within_a_few_rows(n):
    y = np.random.default_rng(n).normal(500, 20, n + 6) + 400 * (np.arange(n + 6) >= n)
    assert quantiles(fitted(y), [1])[1] == pytest.approx(900, abs=60)


def test_growth_on_logs_does_not_run_away():
    y = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.1, 0.02, 40)))
    forecaster = fitted(y)
    assert forecaster.predict([3]).item() == pytest.approx(y[-1] * np.exp(0.3), rel=0.05)
    assert forecaster.predict([1000]).item() < 1000 * (y[-1] - y[-2]) * 3
    assert forecaster.predict_var([1000]).iat[0, 0] ** 0.5 < 1000 * y[-1]


def test_a_cycle_of_no_fixed_length_keeps_to_its_range():
    y = load_lynx()
    forecaster = StructuralForecaster().fit(y)
    assert quantiles(forecaster, [25], [0.95]) < 4 * y.max()
    assert forecaster.predict([25]).item() < y.max()


def test_a_running_total_keeps_rising():
    y = np.cumsum(np.random.default_rng(0).poisson(0.5, 200))
    forecaster = fitted(y, random_state=0)
    low, median, high = quantiles(forecaster, [100], [0.001, 0.5, 0.999]).ravel() - y[-1]
    assert 0 <= low < 50 < high and median == pytest.approx(50, abs=20)
    assert (forecaster.sample_paths(20, 100).diff().min(axis=None) >= 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_paths_of_a_running_total_agree_with_its_quantiles(seed):
    y = np.cumsum(np.random.default_rng(seed).exponential(size=30) ** 2)
    forecaster, fh = fitted(y, random_state=0), [1, 4, 12]
    paths = forecaster.sample_paths(fh, n_paths=4000).to_numpy()
    below = (paths <= quantiles(forecaster, fh, [0.6, 0.9])[:, :, None]).mean(axis=2)
    np.testing.assert_allclose(below, [[0.6] * 3, [0.9] * 3], atol=0.03)


def test_a_river_that_dries_up_is_tried_on_logs_but_showers_are_not():
    river, showers = (np.exp(z) * (z > 0.3) for z in (latent(900, [phi]) for phi in (0.98, 0.1)))
    assert min(np.mean(river == 0), np.mean(showers == 0)) > 0.5
    names = (fitted(y).get_fitted_params()["model_weights"].keys() for y in (river, showers))
    assert ["on logs" in name for name in names] == [True, False]


def test_intermittent_demand_has_its_rate():
    y = np.random.default_rng(0).poisson(0.1, (12, 200))
    forecaster = StructuralForecaster(None).fit(pd.DataFrame(y.T))
    assert forecaster.predict([1]).to_numpy().mean() == pytest.approx(0.1, abs=0.02)
    assert forecaster.predict_proba([1]).cdf(0).to_numpy().mean() == pytest.approx(
        np.exp(-0.1), abs=0.02
    )


def test_lumpy_demand_has_no_trend():
    # One series has only a dozen orders, and its level rests on the last few, so many are needed.
    y = pd.DataFrame(140 * np.random.default_rng(0).poisson(0.1, (120, 150)))
    means = StructuralForecaster().fit(y).predict([1, 30]).mean(axis=1)
    np.testing.assert_allclose(means, 14, rtol=0.2)


@pytest.mark.parametrize("pack", [1.0, 2.5, 0.3, 7.0])
def test_orders_of_one_size_are_no_waves(pack):
    assert not comes_in_waves(pack * (np.random.default_rng(0).random(120) < 0.1))


@pytest.mark.parametrize("dist", [stats.poisson(5), stats.norm(5, 2)], ids=["count", "real"])
def test_a_code_for_a_missing_value_leaves_the_mean(dist):
    y = dist.rvs(100, random_state=0)
    coded = fitted(np.where(np.arange(100) == 80, 99_999, y))
    np.testing.assert_allclose(coded.predict([1, 30]), fitted(y).predict([1, 30]), rtol=0.1)


def test_new_and_dying_items():
    assert 0.2 < fitted([0] * 40 + [4, 5]).predict([7]).item() < 8
    assert fitted([*np.random.default_rng(0).poisson(6, 40), *[0] * 30]).predict([7]).item() < 0.5


def test_tied_values_keep_their_spread():
    y = np.where(np.random.default_rng(0).random(200) < 0.12, 3.99, 4.99)
    assert quantiles(fitted(y), [12], [0.01]) < 4.5


def test_a_closed_day_is_zero_until_it_opens():
    index = pd.date_range("2023-01-02", periods=147)
    y = pd.Series(np.random.default_rng(0).lognormal(6, 0.08, 147), index) * (index.dayofweek != 6)
    forecaster = StructuralForecaster().fit(y[:140])
    mean = forecaster.predict(range(1, 8))
    np.testing.assert_allclose(mean, [np.exp(6)] * 6 + [0], rtol=0.05)
    assert not forecaster.sample_paths([7], 50).any(axis=None)
    forecaster.update(y[140:].replace(0, 400), update_params=False)
    assert forecaster.predict([7]).item() == pytest.approx(400, rel=0.15)


@pytest.mark.filterwarnings("ignore::skng.DataWarning")
@pytest.mark.parametrize(("level", "later"), [(50, 0.0), (50, -20.0), (0.7, 1.5)])
def test_frozen_updates_follow_the_data_out_of_the_support(level, later):
    forecaster = fitted(level * np.random.default_rng(0).normal(1, 0.06, 150))
    forecaster.update(pd.Series(later, range(150, 200)), update_params=False)
    assert quantiles(forecaster, [1])[1] == pytest.approx(later, abs=0.05 * level)


def test_several_and_fractional_periods():
    t = np.arange(330)
    truth = 20 + 3 * np.sin(2 * np.pi * t / 7) + 5 * np.cos(2 * np.pi * t / 30.44)
    y = truth + np.random.default_rng(0).normal(0, 0.3, 330)
    forecast = fitted(y[:300], sp=[7, 30.44]).predict(range(1, 31))
    np.testing.assert_allclose(forecast, truth[300:], atol=0.6)


# ---- censored values, and rows given those on both sides


@pytest.mark.parametrize("dist", [stats.norm(20, 4), stats.nbinom(8, 0.5)], ids=["real", "count"])
@pytest.mark.parametrize("side", [-1, 1])
def test_censoring_a_third_of_the_values_leaves_the_quantiles(dist, side):
    y, limit = dist.rvs(400, random_state=0).astype(float), dist.ppf(0.5 + side / 6)
    censored = side * y >= side * limit
    rows = replace(Rows.of(np.where(censored, limit, y)), censoring=side * censored * 1.0)
    p, future = np.array([[0.1], [0.5], [0.9]]), Rows.of([np.nan] * 9, 400)
    forecast = Structural().fit_series(rows).predict(future, np.array([8]))
    np.testing.assert_allclose(forecast.ppf(p), dist.ppf(p), atol=0.4 * dist.std())


@each_support
def test_rows_given_the_others_are_calibrated(support):
    y, wanted = of_support(support, 600), np.arange(600)
    rows = Rows.of(np.where(wanted % 7 == 0, np.nan, y))
    low, high = Structural().fit_series(rows).smooth(rows, wanted).ppf(np.array([[0.05], [0.95]]))
    assert 0.86 < np.mean((low <= y) & (y <= high)) < (0.99 if support == "count" else 0.96)


def test_a_gap_is_filled_from_both_sides():
    y = np.random.default_rng(0).normal(size=7000).cumsum()
    rows, wanted = Rows.of(y.copy()), np.arange(5, 7000, 50)
    rows.y[wanted] = np.nan
    median = Structural().fit_series(rows).smooth(rows, wanted).ppf(np.array(0.5))
    # A random walk's best guess is the mean of the neighbours, with a deviation of 0.71.
    assert np.std(median - (y[wanted - 1] + y[wanted + 1]) / 2) < 0.25


# ---- covariates


@pytest.mark.parametrize("is_count", [False, True])
def test_a_covariates_effect_is_learnt(is_count):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"offer": np.arange(202) % 9 == 2, "noise": rng.normal(size=202)}, dtype=float)
    mean = 4 + 6 * X["offer"].to_numpy()
    forecaster = fitted((rng.poisson(mean) if is_count else rng.normal(mean))[:200], X, sp=None)
    np.testing.assert_allclose(forecaster.predict([1, 2], X), mean[200:], rtol=0.2)
    results = forecaster.get_fitted_params()
    assert abs(results["params"]["x.noise"]) < 3 * results["stderr"]["x.noise"] < 1
    assert results["params"]["x.offer"] == pytest.approx(5, abs=1.7)


@pytest.mark.filterwarnings("ignore::skng.DataWarning")
def test_a_price_that_moved_by_a_cent_has_no_wild_effect():
    X = pd.DataFrame({"price": [4.99] * 100 + [5.0] * 20 + [3.99]})
    assert 3 < fitted(np.random.default_rng(0).poisson(5, 120), X).predict([1], X).item() < 8


# ---- looking at a fit


def test_components_recover_the_parts():
    rng, t = np.random.default_rng(0), np.arange(120)
    X = pd.DataFrame({"heat": rng.normal(size=120)})
    heat = 2 * (X["heat"] - X["heat"].mean())
    truth = pd.DataFrame(
        {"level": t / 10 - 5, "season.12": 3 * np.sin(np.pi * t / 6), "x.heat": heat}
    )
    y = (truth.sum(axis=1) + rng.normal(0, 0.3, 120)).mask(t == 50)
    forecaster = fitted(y, X)
    parts = forecaster.components()
    np.testing.assert_allclose(parts[truth.columns], truth, atol=0.5)
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False), y, atol=1e-9)
    titles = [ax.get_title("left") for ax in forecaster.plot_components().axes]
    assert titles == ["Level", "Season of 12 rows", "Effect of heat", "Remainder"]
    plt.close("all")


def test_components_under_bounds_are_in_the_units_of_y():
    season = 20 * np.sin(np.pi * np.arange(120) / 6)
    y = 150 + season + np.random.default_rng(0).normal(0, 2, 120)
    parts = fitted(y, bounds=(100, 200)).components()
    np.testing.assert_allclose(parts["season.12"], season, atol=3)
    np.testing.assert_allclose(parts.sum(axis=1), y)


def test_a_panels_components():
    noise = load_airline() * 0 + np.random.default_rng(0).poisson(0.4, 144)
    y = pd.concat({"noise": noise, "airline": load_airline()}, names=["id"]).to_frame()
    forecaster = StructuralForecaster().fit(y)
    parts = forecaster.components()
    np.testing.assert_allclose(parts.sum(axis=1).loc[y.index], y.iloc[:, 0], atol=1e-9)
    assert parts.index.names == y.index.names
    assert forecaster.components("noise")["level"].mean() == pytest.approx(noise.mean(), abs=0.05)
    with pytest.raises(ValueError, match="need a structural model"):
        skng.plotting.plot_components(skng.JSForecaster().fit(load_airline()))


def test_the_summary_says_how_fast_the_level_moves():
    shocks = np.random.default_rng(0).normal(size=200)
    still, walking = (fitted(y).get_fitted_params()["params"] for y in (shocks, shocks.cumsum()))
    assert still["level.gain"] < 0.1 and 0.7 < walking["level.gain"] < 1.3
    forecaster = StructuralForecaster().fit(load_airline())
    assert next(iter(forecaster.get_fitted_params()["model_weights"])) == "on logs"
    text, (low, _, high) = " ".join(forecaster.summary().split()), quantiles(forecaster, [1])
    assert f"between {low[0]:.4g} and {high[0]:.4g}" in text and "season of 12 rows" in text


def test_what_is_refused():
    with pytest.raises(skng.DataError, match=r"-1 at 1, but support='positive'"):
        fitted([2.0, -1.0], support="positive")
    with pytest.raises(skng.DataError, match="minimum of 1 observed value"):
        fitted([np.nan, np.nan])
    with pytest.raises(TypeError, match="'auto', not 'yearly'"):
        fitted([1.0], sp="yearly")


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 8, 24, 100])
def test_intervals_cover_at_each_length(n):
    rng, inside = np.random.default_rng(n), []
    for seed in range(60):
        z = latent(n + 6, [0.8], seed=seed)
        growth = 6000 * np.exp(np.cumsum(rng.normal(0.012, 0.01, n + 6)))
        for y in (
            stats.gamma(4).ppf(stats.norm.cdf(z)),
            growth,
            rng.negative_binomial(2, 0.3, n + 6),
        ):
            rows = Rows.of(y)
            forecast = Structural().fit_series(rows[:n]).predict(rows[n:].blank(), np.arange(6))
            low, high = forecast.ppf(np.array([[0.05], [0.95]]))
            inside.append((low <= y[n:]) & (y[n:] <= high))
    assert 0.85 <= np.mean(inside) <= 0.985
