"""Values as they come: zeros, bounds, censoring, ties, gaps and outliers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import arma, copula_series, latent

import skng
from skng import JSForecaster, NonGaussianARMAForecaster

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
GAMMA = stats.gamma(3, scale=2)
WITH_SUPPORT = [
    JSForecaster,
    skng.StructuralForecaster,
    skng.PeriodicRegressionForecaster,
    skng.AutoNonGaussianForecaster,
]
each = pytest.mark.parametrize("build", WITH_SUPPORT)


def quantiles(forecaster, fh, alpha=(0.05, 0.5, 0.95), X=None):
    return forecaster.predict_quantiles(fh, X, list(alpha)).to_numpy().T


# ---- zeros


@pytest.mark.parametrize(
    "options", [{"order": (0, 1, 1)}, {"order": (1, 0), "volatility": "garch"}]
)
def test_zeros_go_with_differences_and_garch(options):
    y = pd.Series(np.maximum(np.exp(latent(1500, [0.97], seed=1)) - 0.6, 0))
    forecaster = JSForecaster("lognormal", **options).fit(y)
    dry = forecaster.predict_proba(np.arange(-1400, 1)).pmf(0.0)[0]
    assert dry.mean() == pytest.approx((y[-1401:] == 0).mean(), abs=0.03)
    assert np.corrcoef(dry, y[-1401:] == 0)[0, 1] > 0.75
    assert forecaster.sample_paths([1, 50], 500, random_state=0).min(axis=None) == 0
    assert forecaster.get_fitted_params()["selected_support"] == "nonnegative"


def test_a_closed_day_is_zero_and_the_level_still_drifts():
    index = pd.date_range("2023-01-02", periods=357)
    level = np.r_[np.full(300, 500.0), np.full(57, 1500.0)] * (index.dayofweek != 6)
    y = pd.Series(level * np.random.default_rng(0).lognormal(0, 0.08, 357), index)
    forecast = quantiles(JSForecaster("lognormal", (0, 1, 1), sp=7).fit(y), range(1, 8))
    assert (forecast[:, 6] == 0).all()
    np.testing.assert_allclose(forecast[1, :6], 1500, rtol=0.1)


# ---- bounds


@each
def test_forecasts_keep_to_fixed_bounds_with_mass_on_them(build):
    y = pd.DataFrame({s: np.clip(50 + 30 * latent(600, [0.5], seed=s), 20, 80) for s in range(4)})
    forecaster = build(bounds=(20, 80)).fit(y)
    paths = forecaster.sample_paths([1, 10], 2000, random_state=0)
    assert (paths.min(axis=None), paths.max(axis=None)) == (20, 80)
    masses = [forecaster.predict_proba([10]).pmf(bound).mean(axis=None) for bound in (20.0, 80.0)]
    np.testing.assert_allclose(masses, stats.norm.cdf(-1), atol=0.07)


@each
def test_a_moving_bound_scales_the_forecast(build):
    sky = pd.DataFrame(
        {"sky": np.maximum(800 * np.sin(2 * np.pi * np.arange(504) / 12), 0).round()}
    )
    y = (sky["sky"] * stats.beta(6, 2).rvs(504, random_state=0))[:492]
    forecaster = build(sp=None, bounds=(0, "sky")).fit(y, sky)
    expected = np.outer(stats.beta(6, 2).ppf([0.05, 0.5, 0.95]), sky["sky"][492:])
    found = quantiles(forecaster, range(1, 13), X=sky)
    assert (found[expected == 0] == 0).all()
    assert np.abs(found - expected).sum() < 0.06 * expected.sum()
    np.testing.assert_allclose(
        forecaster.predict(range(1, 13), sky), 0.75 * sky["sky"][492:], rtol=0.08
    )


def test_a_named_marginal_is_censored_at_its_bound_and_counts_stay_whole():
    y = stats.poisson(8).rvs(800, random_state=0).clip(max=10)
    forecaster = JSForecaster("poisson", (0, 0), bounds=(None, 10)).fit(y)
    assert forecaster.get_fitted_params()["params"]["marginal.mu"] == pytest.approx(8, abs=0.25)
    assert forecaster.predict_proba([1]).pmf(10.0).iat[0, 0] == pytest.approx(
        stats.poisson(8).sf(9), abs=0.03
    )


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        ((0, 5), skng.DataError, r"at \d+, outside its bounds of 0 to 5"),
        ((3, 1), ValueError, "lower bound must be below"),
        (5, TypeError, r"\(lower, upper\)"),
        ((0, "sky"), skng.DataError, "no column 'sky'"),
    ],
)
def test_bad_bounds(bounds, error, message):
    with pytest.raises(error, match=message):
        JSForecaster(bounds=bounds).fit(copula_series(GAMMA, 50))


# ---- censoring


def censored(y, share=1 / 3):
    """Cap each value at a stock that varies, as sales are."""
    stock = y.quantile(1 - share) * np.random.default_rng(5).uniform(0.7, 1.3, len(y))
    return np.minimum(y, stock), (y > stock).to_frame("sold_out")


def test_an_independent_fit_equals_scipys():
    y = copula_series(GAMMA, 400, ar=())
    sides, held = (y > 9) * 1 - (y < 3), y.clip(3, 9)
    forecaster = JSForecaster("gamma", (0, 0), censoring="side").fit(held, sides.to_frame("side"))
    data = stats.CensoredData(held[sides == 0], left=held[sides < 0], right=held[sides > 0])
    shape, _, scale = stats.gamma.fit(data, floc=0)
    np.testing.assert_allclose(forecaster.get_fitted_params()["params"], [shape, scale], rtol=2e-3)


def test_a_third_censored_gives_the_estimates_of_the_full_data():
    y = copula_series(GAMMA, 1500)
    sales, flags = censored(y)
    full = JSForecaster("gamma", (1, 0)).fit(y).get_fitted_params()
    forecaster = JSForecaster("gamma", (1, 0), censoring="sold_out").fit(sales[:1000], flags)
    ours = forecaster.update(sales[1000:], flags).get_fitted_params()
    assert ((ours["params"] - full["params"]).abs() < 2 * ours["stderr"]).all()
    assert quantiles(forecaster, [50], [0.95]).item() == pytest.approx(GAMMA.ppf(0.95), rel=0.06)


@each
def test_stock_outs_do_not_lower_the_reorder_point(build):
    sales = [censored(copula_series(GAMMA, 500, ar=[0.3], seed=seed)) for seed in range(4)]
    points = [quantiles(build(censoring="sold_out").fit(*data), [5], [0.95]) for data in sales]
    assert 0.9 < GAMMA.cdf(points).mean() < 0.99


def test_bad_flags_and_text_are_explained():
    y = copula_series(GAMMA, 50)
    with pytest.raises(skng.DataError, match="censoring column is 2 at 0"):
        JSForecaster(censoring="flag").fit(y, pd.DataFrame({"flag": [2] * 50}))
    with pytest.raises(TypeError, match="see censoring"):
        JSForecaster().fit(pd.Series(["1.2", "<0.5", "3"]))


# ---- gaps and outliers


@pytest.mark.parametrize("order", [(1, 0, 1), (2, 0, 0), (1, 1, 1)])
def test_impute_equals_statsmodels_smoother(order):
    y = pd.Series(latent(300, [0.7], [0.3])).mask(
        np.isin(np.arange(300), [5, 40, 41, 42, 150, 299])
    )
    y = y.fillna(0).cumsum().mask(y.isna()) if order[1] else y
    forecaster = JSForecaster(skng.families.Normal(loc=0), order).fit(y)
    results = forecaster.get_fitted_params()
    variance = results["fitted_innovations"].scale ** 2
    smoothed = (
        SARIMAX(y, order=order).smooth([*results["ar"], *results["ma"], variance]).filter_results
    )
    mean = smoothed.smoothed_forecasts[0, y.isna()]
    sd = np.sqrt(smoothed.smoothed_forecasts_error_cov[0, 0, y.isna()])
    filled = forecaster.impute([0.5, stats.norm.cdf(1)])
    assert list(filled.index) == list(y.index[y.isna()])
    np.testing.assert_allclose(filled, np.column_stack([mean, mean + sd]), atol=1e-5)


def test_a_censored_row_is_imputed_beyond_its_limit():
    y = copula_series(GAMMA, 200, ar=())
    forecaster = JSForecaster(GAMMA, (0, 0), censoring="high").fit(
        y.clip(upper=8), (y > 8).to_frame("high")
    )
    expected = GAMMA.isf(GAMMA.sf(8) * np.array([0.95, 0.05]))
    np.testing.assert_allclose(forecaster.impute(), np.tile(expected, ((y > 8).sum(), 1)))


@each
def test_gaps_are_filled_better_than_by_a_line_and_with_honest_intervals(build):
    y = copula_series(GAMMA, 900, ar=[0.7])
    gappy = y.mask(y.index % 6 == 3)
    low, median, high = build().fit(gappy).impute([0.05, 0.5, 0.95]).to_numpy().T
    truth, line = y[gappy.isna()], gappy.interpolate()[gappy.isna()]
    assert np.abs(median - truth).mean() < 1.05 * np.abs(line - truth).mean()
    assert 0.82 < ((low < truth) & (truth < high)).mean() < 0.97


@pytest.mark.parametrize("build", [*WITH_SUPPORT, lambda: NonGaussianARMAForecaster((1, 0), "t")])
def test_outliers_are_the_spikes_and_not_their_neighbours(build):
    y = pd.Series(50 + arma(np.random.default_rng(2).normal(size=400), [0.9]))
    y[[100, 250, 251]] += [14, -12, -12]
    found = build().fit(y).outliers()
    assert set(found.index) >= {100, 250, 251} and len(found) <= 4
    assert not {99, 101, 249, 252} & set(found.index)
    assert found[100] == y[100]


def test_a_panel_is_imputed_by_series():
    y = copula_series(GAMMA, 60)
    panel = pd.concat({"a": y.mask(y.index == 7), "b": y}).to_frame("y")
    assert list(JSForecaster("gamma").fit(panel).impute().index) == [("a", 7)]


# ---- no collapse and no blow-up


@pytest.mark.parametrize("options", [{}, {"innovations": "skewt"}, {"marginal": "t"}])
def test_tied_values_keep_their_spread(options):
    y = pd.Series(np.where(np.random.default_rng(0).random(200) < 0.12, 3.99, 4.99))
    low, high = quantiles(JSForecaster(**options).fit(y), [12], [0.01, 0.75]).ravel()
    assert low < 4.5 < high


@pytest.mark.parametrize("seed", range(3))
def test_one_spike_does_not_pick_the_poisson(seed):
    y = np.random.default_rng(seed).poisson(5, 200)
    y[10] = 500
    forecaster = JSForecaster(order=(1, 1), method="mle").fit(y)
    assert forecaster.get_fitted_params()["selected_marginal"] == "negbin"
    assert 3 <= quantiles(forecaster, [365], [0.5]).item() <= 7


@pytest.mark.parametrize("pieces", [1, 25])
def test_a_run_of_extremes_never_sends_a_frozen_forecast_the_other_way(pieces):
    y = pd.Series(50 + arma(np.random.default_rng(0).normal(size=200), [0.5], [-0.9]))
    forecaster = JSForecaster("normal").fit(y)
    for piece in np.split(np.full(50, 80.0), pieces):
        forecaster.update(piece, update_params=False)
    assert quantiles(forecaster, [1], [0.5]).item() > 49.5


# ---- values that the support rules out


@each
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(("support", "value"), [("positive", 0), ("positive", -1), ("count", 2.5)])
def test_a_value_outside_the_support_does_not_stop_updates(build, named, support, value):
    y = copula_series(GAMMA, 260) * np.resize([1, 2, 3, 2], 260)
    y = y.round() if support == "count" else y
    forecaster = build(sp=4, support=support if named else "auto")
    forecaster.fit(y[:200])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skng.DataWarning)
        forecaster.update(y[200:].mask(y.index[200:] == 210, value), update_params=False)
    low, middle, high = quantiles(forecaster, [8]).ravel()
    assert low < 2 * GAMMA.median() < high and 0 < middle < 30
