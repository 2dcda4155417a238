"""Large draws are made in blocks, which must save memory and change nothing else."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support import latent

import skng
from skng import JSForecaster, NonGaussianARMAForecaster
from skng._engine import noise
from skng._engine.dependence import factor_loadings
from skng._engine.noise import RunningQuantiles

STEPS = range(1, 51)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Scale the blocks down, so that a million values stand for the largest draw."""
    monkeypatch.setattr(noise, "_AT_ONCE", 20_000)
    monkeypatch.setattr(noise, "_SMALLEST_BLOCK", 5_000)
    monkeypatch.setattr(noise, "_LARGEST_BLOCK", 32_000)
    monkeypatch.setattr(skng.simulation, "_BLOCK", 30_000)


@pytest.fixture(scope="module")
def single():
    return JSForecaster("lognormal").fit(pd.Series(np.exp(latent(200, [0.6]))))


@pytest.fixture(scope="module")
def shops():
    """Independent over time, with a correlation of about a half between any two series."""
    rng, labels = np.random.default_rng(0), [["north", "south"], ["tea", "rice"], range(300)]
    index = pd.MultiIndex.from_product(labels, names=["shop", "item", "time"])
    y = pd.DataFrame({"y": (rng.normal(size=300) + rng.normal(size=(4, 300))).ravel()}, index)
    return JSForecaster("normal", (0, 0)).fit(y)


def peak_bytes(call):
    call()  # which may import and compile
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "draw",
    [
        lambda f: f.sample_paths(STEPS, 20_000),
        lambda f: f.sample_paths(range(1, 10_001), 100),
        lambda f: f.simulate(10_000, 100),
        lambda f: skng.simulate(stats.lognorm(1), 1_000_000, [0.6], [0.3]),
    ],
    ids=["many paths", "many steps", "records", "no model"],
)
def test_a_draw_needs_less_than_twice_its_result(single, draw):
    result, peak = peak_bytes(lambda: draw(single))
    assert result.size == 1_000_000
    assert peak < 2 * 8 * result.size


def test_joint_paths_need_less_than_twice_their_result(shops):
    paths, peak = peak_bytes(lambda: shops.sample_paths(STEPS, 5_000, joint=True, random_state=0))
    assert peak < 2 * 8 * paths.size
    tea, rice = paths.loc["north"].to_numpy().reshape(2, -1)
    assert np.corrcoef(tea, rice)[0, 1] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda f: f.sample_paths([1000], 1000),
        lambda f: f.predict_total(STEPS, n_paths=20_000),
        lambda f: f.predict_aggregate(STEPS, n_paths=20_000),
    ],
    ids=["far ahead", "total", "aggregate"],
)
def test_a_small_result_needs_less_than_its_million_draws(single, draw):
    assert peak_bytes(lambda: draw(single))[1] < 4_000_000


def test_rows_that_a_model_draws_and_drops_are_counted():
    y = pd.Series(np.r_[latent(200, [0.6]), np.full(300, np.nan)])
    forecaster = NonGaussianARMAForecaster(innovations="laplace").fit(y)
    assert peak_bytes(lambda: forecaster.sample_paths(1, 3_000))[1] < 4_000_000
    assert peak_bytes(lambda: forecaster.fit(y[:200]).simulate(1, 3_000))[1] < 4_000_000


@pytest.mark.parametrize("levels", [[0.5], [0.95, 0.05], [1e-5, 0.3, 0.31, 0.99999]])
@pytest.mark.parametrize("block", [97, 1000, 20_000])
def test_running_quantiles_are_numpys(levels, block):
    rng = np.random.default_rng(block)
    paths = np.c_[rng.standard_cauchy(20_000), rng.poisson(0.7, 20_000)]
    running = RunningQuantiles(levels, len(paths))
    for start in range(0, len(paths), block):
        running.add(paths[start : start + block])
    expected = np.quantile(paths, levels, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(running.result(), expected)


def test_blocks_of_a_simulated_series_join_up():
    y = skng.simulate(stats.norm(), 70_000, [0.6], random_state=0)
    shocks = signal.lfilter([1, -0.6], [1], y)[1:] / 0.8
    np.testing.assert_allclose(shocks, np.random.default_rng(0).normal(size=70_000)[1:], atol=1e-6)


def test_scenarios_take_turns_across_blocks():
    x = latent(200)
    forecaster = JSForecaster("normal", (0, 0))
    forecaster.fit(pd.Series(x + 0.01 * latent(200, seed=1)), pd.DataFrame({"x": x}))
    index = pd.MultiIndex.from_product([range(3), [200]], names=["scenario", None])
    paths = forecaster.sample_paths(1, 30_000, pd.DataFrame({"x": [-1.0, 0.0, 1.0]}, index))
    assert paths.iloc[0].round().value_counts().tolist() == [10_000] * 3


def test_a_skipped_series_leaves_no_hole():
    index = pd.MultiIndex.from_product([["a", "b", "c"], range(150)])
    y = pd.DataFrame({"y": np.repeat([0, 100, 200], 150) + latent(450)}, index)
    X = pd.DataFrame({"x": latent(450, seed=1)}, index)
    forecaster = JSForecaster("normal", (0, 0), on_error="skip")
    future = X.drop(("b", 120))
    forecaster.fit(*(data[index.get_level_values(1) < 100] for data in (y, X)))
    with pytest.warns(skng.DataWarning, match="Series 'b'"):
        paths = forecaster.sample_paths(STEPS, 1000, future)
    assert paths.groupby(level=0).mean().mean(axis=1).round(-1).to_dict() == {"a": 0, "c": 200}


def test_groups_that_are_summed_one_by_one_share_their_paths(shops, monkeypatch):
    monkeypatch.setattr("skng.forecasting._totals._DRAWS", 0)
    each, by_item, total = (
        shops.predict_aggregate(STEPS, by, alpha=0.5, n_paths=1)
        for by in (["shop", "item"], "item", None)
    )
    pd.testing.assert_frame_equal(each.groupby(level=[1, 2], sort=False).sum(), by_item)
    np.testing.assert_allclose(each.groupby(level=2).sum(), total)
    upper = shops.predict_aggregate(STEPS, "item", alpha=0.95, n_paths=2000)
    assert upper.to_numpy().mean() == pytest.approx(1.645 * 6**0.5, rel=0.1)


def test_the_factor_analysis_lasts_until_a_series_changes(monkeypatch):
    y, calls = pd.DataFrame({i: latent(60, seed=i) for i in range(3)}), []
    forecaster, real = JSForecaster("normal", (1, 0)).fit(y[:50]), factor_loadings
    monkeypatch.setattr(
        "skng.forecasting._paths.factor_loadings", lambda *args: calls.append(1) or real(*args)
    )
    forecaster.sample_paths(1, joint=True)
    forecaster.predict_aggregate(1)
    assert len(calls) == 1
    forecaster.update(y[[2]][50:], update_params=False).sample_paths(1, joint=True)
    assert len(calls) == 2
