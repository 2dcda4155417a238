"""Joint paths and totals over a panel, against the Gaussian model that made the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import skng
from skng import JSForecaster
from skng._engine.dependence import factor_loadings

CORRELATION = np.array([[1, 0.8, -0.4, 0], [0.8, 1, -0.3, 0], [-0.4, -0.3, 1, 0], [0, 0, 0, 1]])
DAYS = pd.date_range("2020-01-01", periods=1500, name="day")
LABELS = [("north", "a"), ("north", "b"), ("south", "a"), ("south", "b")]


def latents(ar=0.6):
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(4), CORRELATION, len(DAYS))
    return pd.DataFrame(signal.lfilter([np.sqrt(1 - ar**2)], [1, -ar], shocks, axis=0), DAYS)


def long(wide):
    series = {label: wide[i].dropna() for i, label in enumerate(LABELS)}
    return pd.concat(series, names=["store", "item"]).to_frame("y")


def across(paths, day):
    return np.corrcoef(paths.xs(day, level=-1))


@pytest.fixture(scope="module")
def normal():
    return JSForecaster("normal", (1, 0)).fit(long(10 + latents()))


@pytest.mark.parametrize(
    "forecaster",
    [
        JSForecaster("lognormal", (1, 0)),
        skng.StructuralForecaster(None),
        skng.PeriodicRegressionForecaster(None),
        skng.AutoNonGaussianForecaster(None),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_paths_move_together_and_keep_their_own_distributions(forecaster):
    forecaster.fit(long(np.exp(0.3 * latents())))
    paths = forecaster.sample_paths([1, 2], 4000, random_state=0, joint=True)
    day = DAYS.shift(1)[-1]
    np.testing.assert_allclose(across(np.log(paths), day), CORRELATION, atol=0.13)
    upper = forecaster.predict_quantiles([1, 2], alpha=0.9).iloc[:, 0]
    np.testing.assert_allclose(paths.le(upper, axis=0).mean(axis=1), 0.9, atol=0.03)
    apart = forecaster.sample_paths([1], 4000, random_state=0)
    np.testing.assert_allclose(across(apart, day), np.eye(4), atol=0.07)


@pytest.mark.parametrize(
    ("marginal", "name"), [(stats.poisson(0.5), "poisson"), (stats.gamma(2), "gamma")]
)
def test_records_of_counts_and_amounts_correlate_as_the_data_do(marginal, name):
    wide = latents(0.3).apply(lambda z: marginal.ppf(stats.norm.cdf(z)))
    records = JSForecaster(name, (1, 0)).fit(wide).simulate(20_000, random_state=0, joint=True)
    np.testing.assert_allclose(records.corr(), wide.corr(), atol=0.07)


def test_a_ragged_panel_is_lined_up_by_date():
    wide = latents(0.0)
    wide.iloc[:900, 0] = wide.iloc[-2:, 1] = wide.iloc[1000:1100, 2] = np.nan
    forecaster = JSForecaster("normal", (0, 0)).fit(long(wide))
    paths = forecaster.sample_paths([1, 2, 3], 4000, random_state=0, joint=True)
    np.testing.assert_allclose(across(paths, DAYS.shift(1)[-1]), CORRELATION, atol=0.1)
    assert forecaster.predict_aggregate([1]).index.tolist() == [DAYS.shift(1)[-1]]


@pytest.mark.parametrize("shared", [0.0, 0.05])
def test_a_wide_short_panel_gets_the_variance_of_its_total_right(shared):
    rng = np.random.default_rng(1)
    common = stats.zscore(rng.normal(size=60))
    scores = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=(1000, 60))
    loadings = factor_loadings(scores, np.ones(1000))
    variance = (loadings.sum(axis=0) ** 2).sum() + (1 - (loadings**2).sum(axis=1)).sum()
    assert variance == pytest.approx(1000 + 1000 * 999 * shared, rel=0.25)


def test_totals_have_the_gaussian_quantiles(normal):
    means, z = normal.predict([1]).to_numpy().ravel(), stats.norm.ppf([0.05, 0.95])
    for by, groups in {
        None: [[0, 1, 2, 3]],
        "store": [[0, 1], [2, 3]],
        "item": [[0, 2], [1, 3]],
    }.items():
        expected = [
            means[g].sum() + z * 0.8 * CORRELATION[np.ix_(g, g)].sum() ** 0.5 for g in groups
        ]
        np.testing.assert_allclose(normal.predict_aggregate([1], by), expected, atol=0.15)
    assert normal.predict_aggregate([1, 2], "store").index.names == ["store", "day"]


@pytest.mark.parametrize("cumulative", [False, True])
def test_every_level_sums_the_same_paths(normal, cumulative):
    options = {"alpha": [0.1, 0.5], "cumulative": cumulative, "n_paths": 500, "random_state": 3}
    paths = normal.sample_paths([1, 2, 3], 500, joint=True, random_state=3)
    paths = paths.groupby(["store", "item"]).cumsum() if cumulative else paths
    for by in ([], ["store"], ["store", "item"]):
        sums = paths.groupby([*by, "day"]).sum()
        expected = np.quantile(sums, [0.1, 0.5], axis=1, method="inverted_cdf").T
        np.testing.assert_allclose(normal.predict_aggregate([1, 2, 3], by, **options), expected)


def test_columns_are_summed_and_sktimes_totals_are_not_counted_twice(normal):
    from sktime.transformations.hierarchical.aggregate import Aggregator

    expected = normal.predict_aggregate([1])
    for y in (10 + latents(), Aggregator().fit_transform(long(10 + latents()))):
        np.testing.assert_allclose(normal.clone().fit(y).predict_aggregate([1]), expected)


def test_a_wrong_level_is_named(normal):
    with pytest.raises(ValueError, match=r"'shop'.*\['store', 'item'\]"):
        normal.predict_aggregate([1], by="shop")


def test_too_many_joint_values_are_refused(normal):
    with pytest.raises(ValueError, match="limit of 100,000,000"):
        normal.simulate(100_000, 1001, joint=True)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_forecasts_on_a_parallel_back_end_equal_the_serial_ones(normal, backend):
    twin = normal.clone().fit(long(10 + latents()))
    twin.set_config(**{"backend:parallel": backend, "backend:parallel:params": {"n_jobs": 2}})
    for method in (
        "predict",
        "predict_interval",
        "predict_var",
        "predict_total",
        "predict_aggregate",
    ):
        pd.testing.assert_frame_equal(
            getattr(twin, method)([1, 2]), getattr(normal, method)([1, 2])
        )
