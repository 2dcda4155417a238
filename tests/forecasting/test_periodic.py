"""`PeriodicRegressionForecaster`, on processes whose forecasts are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import arma, latent

from skng import ConvergenceWarning
from skng import PeriodicRegressionForecaster as Periodic

DAYS = pd.date_range("2015-01-01", periods=3100)
WEEK = np.array([10.0, 12, 11, 13, 20, 30, 5])


def steps(n):
    return list(range(1, n + 1))


def weekly(n, ar=(), seed=0):
    shocks = np.random.default_rng(seed).normal(size=n)
    return pd.Series(WEEK[DAYS[:n].dayofweek] + arma(shocks, ar), DAYS[:n])


def deviations(forecaster, fh):
    low, high = forecaster.predict_interval(fh, coverage=0.8).to_numpy().T
    return (high - low) / (2 * stats.norm.ppf(0.9))


@pytest.fixture(scope="module")
def ar1():
    y = weekly(3000, [0.8])
    return y, Periodic(7, support="real", random_state=0).fit(y)


def test_an_autoregression_gets_its_closed_form(ar1):
    y, forecaster = ar1
    k, mean = np.arange(1, 15), forecaster.predict(steps(14))
    last = y.iloc[-1] - WEEK[y.index[-1].dayofweek]
    np.testing.assert_allclose(mean, WEEK[mean.index.dayofweek] + last * 0.8**k, atol=0.7)
    expected = np.sqrt((1 - 0.64**k) / 0.36)
    np.testing.assert_allclose(deviations(forecaster, steps(14)), expected, rtol=0.2)


def test_paths_have_the_forecasts_quantiles_and_the_errors_dependence(ar1):
    paths = ar1[1].sample_paths(steps(20), 4000).to_numpy()
    high = ar1[1].predict_quantiles(steps(20), alpha=0.9).to_numpy()
    np.testing.assert_allclose((paths < high).mean(axis=1), 0.9, atol=0.02)
    correlation = np.corrcoef(paths)[[0, 18, 14], [1, 19, 19]]
    np.testing.assert_allclose(correlation, [0.8 / 1.64**0.5, 0.8, 0.8**5], atol=0.12)


def test_each_phase_has_its_own_dynamics_and_spread():
    z = np.random.default_rng(0).normal(size=(700, 4))
    z[:, 1] = 0.9 * z[:, 0] + 0.3 * z[:, 1]
    z[:, 3] = -0.9 * z[:, 2] + 0.3 * z[:, 3]
    y = pd.Series(np.r_[z.ravel(), 2.0, 1.8, 2.0])
    forecaster = Periodic(4).fit(y[:-2])
    assert forecaster.predict(1).item() == pytest.approx(1.8, abs=0.3)
    narrow, wide = deviations(forecaster, [1, 2])
    assert narrow < 0.5 < 0.8 < wide
    forecaster.update(y[-2:], update_params=False)
    assert forecaster.predict(1).item() == pytest.approx(-1.8, abs=0.3)


def test_the_width_follows_recent_errors():
    rng = np.random.default_rng(0)
    sizes = np.repeat(np.r_[np.exp(rng.normal(0, 0.6, 20)), 3.0, 0.5], 80)
    y = pd.Series(sizes * rng.normal(size=len(sizes)))
    forecaster = Periodic(None).fit(y[:-160])
    wide = deviations(forecaster.update(y[-160:-80], update_params=False), 1)
    narrow = deviations(forecaster.update(y[-80:], update_params=False), 1)
    np.testing.assert_allclose([wide, narrow], [[3.0], [0.5]], rtol=0.35)


def test_updates_in_pieces_equal_one_and_keep_a_bounded_state():
    y = weekly(2000, [0.5]).mask(lambda y: y.index.day == 9)
    once, pieces = (Periodic(7).fit(y[:200]) for _ in range(2))
    once.update(y[200:], update_params=False)
    for part in (y[200:1000], y[1000:1001], y[1001:]):
        pieces.update(part, update_params=False)
    pd.testing.assert_frame_equal(once.predict_interval(9), pieces.predict_interval(9))
    assert len(pieces._series().fitted.recent) < 1400


def test_a_forecast_after_a_gap_is_that_from_the_last_value(ar1):
    forecaster = ar1[1]
    gappy = pickle.loads(pickle.dumps(forecaster))
    gappy.update(pd.Series(np.nan, DAYS[3000:3005]), update_params=False)
    pd.testing.assert_frame_equal(
        gappy.predict_interval([1, 2]), forecaster.predict_interval([6, 7]), check_freq=False
    )


@pytest.mark.parametrize("later", [0.0, 150.0])
def test_a_frozen_model_follows_a_new_level(later):
    y = pd.Series(np.random.default_rng(0).normal(50, 3, 150))
    forecaster = Periodic(mode="median").fit(y)
    forecaster.update(pd.Series(later, range(150, 250)), update_params=False)
    assert abs(forecaster.predict(1).item() - later) < 0.2 * abs(50 - later)


def test_steps_past_the_horizon_and_the_history_keep_widening():
    y = pd.Series(np.random.default_rng(0).normal(size=600).cumsum())
    fh = np.array([1, 10, 100, 1000, 10_000])
    ratios = deviations(Periodic(None, horizon=2).fit(y), fh) / np.sqrt(fh)
    assert ((ratios > 0.3) & (ratios < 3)).all()


@pytest.mark.parametrize(
    ("marginal", "support"),
    [
        (stats.lognorm(1), "positive"),
        (stats.beta(2, 0.7), "unit"),
        (stats.poisson(3), "count"),
    ],
)
def test_forecasts_keep_to_the_support_and_match_the_marginal(marginal, support):
    y = pd.Series(marginal.ppf(stats.norm.cdf(latent(2000, [0.5]))))
    forecaster = Periodic(None).fit(y)
    assert forecaster.get_fitted_params()["selected_support"] == support
    paths, (low, high) = forecaster.sample_paths(20, 300).to_numpy(), marginal.support()
    assert low <= paths.min() and paths.max() <= high
    assert (paths == paths.round()).all() == (support == "count")
    assert forecaster.predict([20]).item() == pytest.approx(marginal.mean(), rel=0.25)


def test_a_covariates_effect_may_drift():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wind": np.r_[rng.normal(size=3000), 2.0]})
    slope = 1 + np.sin(np.arange(3001) * 4.5 * np.pi / 3000)
    y = slope * X["wind"] + 0.2 * rng.normal(size=3001)
    assert Periodic(None).fit(y[:-1], X).predict(1, X).item() == pytest.approx(4, abs=0.6)


@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
@pytest.mark.parametrize("kept", [np.r_[:5, 1195:1200], np.arange(0, 20, 2)])
def test_a_series_that_is_mostly_gaps_gets_a_sane_forecast(kept):
    y = pd.Series(np.random.default_rng(0).normal(10, 1, 1200)).iloc[kept]
    paths = Periodic([24, 168], random_state=0).fit(y.reindex(range(kept[-1] + 1))).sample_paths(2)
    assert 8 < paths.median(axis=None) < 12 and 0.5 < paths.to_numpy().std() < 5


def test_a_constant_is_forecast_as_itself():
    forecaster = Periodic(7).fit(pd.Series(2.5, range(50)))
    np.testing.assert_allclose(forecaster.predict_interval([1, 99]), 2.5, atol=1e-6)


def test_a_period_that_was_not_seen_often_enough_warns_and_comes_in_later():
    with pytest.warns(ConvergenceWarning, match="period 7 is left out"):
        forecaster = Periodic(7).fit(weekly(9))
    assert forecaster.update(weekly(60)).get_fitted_params()["selected_periods"] == (7,)


@pytest.mark.parametrize(
    ("arguments", "y", "message"),
    [
        ({}, weekly(7), "at least 8 values"),
        ({"horizon": 0}, weekly(30), "horizon"),
        ({"support": "big"}, weekly(30), "support"),
        ({"holidays": [20240101]}, weekly(30), "isn't a date"),
        ({"holidays": ["soon"]}, weekly(30), "isn't a date"),
        ({"holidays": 3}, weekly(30), "list of dates"),
        ({"holidays": ["2015-01-09"]}, weekly(30).reset_index(drop=True), "with dates"),
    ],
)
def test_bad_input_is_explained(arguments, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Periodic(**arguments).fit(y)
