"""What AutoNonGaussianForecaster chooses, reports and survives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import arma, copula_series, latent

from skng import (
    AutoNonGaussianForecaster,
    ConvergenceWarning,
    JSForecaster,
    NonGaussianARMAForecaster,
    SEPARForecaster,
)
from skng._core.components.transform import Transform
from skng._core.prediction.blends import Tamed, blend
from skng._core.prediction.distributions import Scaled, Transformed
from skng.families import Normal, Poisson

FLOW = copula_series(stats.gamma(2), 300, [0.7])


@pytest.fixture(scope="module")
def fitted():
    return AutoNonGaussianForecaster().fit(FLOW)


@pytest.mark.parametrize(
    ("marginal", "support"),
    [
        (stats.t(4), "real"),
        (stats.lognorm(0.8), "positive"),
        (stats.beta(2, 3), "unit"),
        (stats.poisson(3), "count"),
    ],
)
def test_quantiles_are_close_to_the_true_ones(marginal, support):
    z, alpha = latent(1000, [0.7]), [0.1, 0.5, 0.9]
    forecaster = AutoNonGaussianForecaster().fit(pd.Series(marginal.ppf(stats.norm.cdf(z))))
    assert forecaster.get_fitted_params()["selected_support"] == support
    truth = marginal.ppf(
        stats.norm.cdf(0.49 * z[-1] + np.sqrt(1 - 0.49**2) * stats.norm.ppf(alpha))
    )
    slack = 1 if support == "count" else 0.1 * (truth[-1] - truth[0])
    np.testing.assert_allclose(
        forecaster.predict_quantiles([2], alpha=alpha).iloc[0], truth, atol=slack
    )


def test_a_trend_is_followed():
    y = pd.Series(np.exp(0.02 * np.arange(200) + 0.05 * latent(200, [0.5])))
    forecast = AutoNonGaussianForecaster(mode="median").fit(y).predict([20]).item()
    assert forecast == pytest.approx(np.exp(0.02 * 219), rel=0.1)


def test_a_level_that_moves_after_the_fit_is_followed():
    y = pd.Series(50 + np.cumsum(0.5 * latent(400, seed=1)) + latent(400, seed=2))
    forecaster = AutoNonGaussianForecaster().fit(y[:300])
    before = forecaster.get_fitted_params()["params"]
    forecaster.update(y[300:] + 30, update_params=False)
    assert forecaster.predict([3]).item() == pytest.approx(y[-5:].mean() + 30, abs=4)
    pd.testing.assert_series_equal(forecaster.get_fitted_params()["params"], before)


def test_covariates_are_used():
    X = pd.DataFrame({"price": latent(205, seed=3)})
    y = 60 - 5 * X["price"] + 0.3 * latent(205)
    forecast = AutoNonGaussianForecaster().fit(y[:200], X).predict(5, X)
    np.testing.assert_allclose(forecast, 60 - 5 * X["price"][200:], atol=0.4)


def test_the_leaderboard_and_summary_show_the_choice(fitted):
    board, text = fitted.leaderboard_, fitted.summary()
    assert board["loss"].iloc[0] == 1
    assert board["loss"].dropna().is_monotonic_increasing
    assert board["used"].iloc[0]
    assert 2 <= board["used"].sum() <= 5
    assert all(name in text for name in board["model"])


@pytest.mark.parametrize(
    "y", [FLOW, FLOW.round(), FLOW.diff()[1:] ** 3], ids=["flow", "count", "real"]
)
def test_the_best_model_is_an_ordinary_forecaster(y):
    forecaster = AutoNonGaussianForecaster().fit(y)
    best = pickle.loads(pickle.dumps(forecaster.best_forecaster_))
    afresh = best.clone().fit(y)
    loglik = forecaster.get_fitted_params()["loglik"]
    assert afresh.get_fitted_params()["loglik"] == pytest.approx(loglik, abs=0.01)
    pd.testing.assert_frame_equal(best.predict_interval(3), afresh.predict_interval(3), rtol=0.02)
    best.update(pd.Series([2.0], [300]))
    assert (best.cutoff[0], forecaster.cutoff[0]) == (300, 299)


def test_own_candidates_are_ranked_and_their_failures_reported():
    candidates = [
        JSForecaster("gamma", (0, 0)),
        JSForecaster("beta"),
        SEPARForecaster(),
        JSForecaster("gamma", (1, 0)),
        NonGaussianARMAForecaster(),
    ]
    forecaster = AutoNonGaussianForecaster(
        candidates=candidates, support="positive", horizon=[1, 2]
    )
    board = forecaster.fit(FLOW).leaderboard_
    assert forecaster.best_forecaster_ == candidates[3]
    assert board["used"].sum() == 1
    errors = " ".join(board["error"].dropna())
    assert "beta marginal takes only" in errors
    assert errors.count("Its support is 'real'") == 2


def test_a_panel_has_a_choice_for_each_series():
    y = pd.concat({"flow": FLOW[:100], "sales": FLOW[:80].round()}).to_frame("y")
    forecaster = AutoNonGaussianForecaster().fit(y)
    supports = forecaster.get_fitted_params()["selected_support"].to_dict()
    assert supports == {"flow": "positive", "sales": "count"}
    assert forecaster.leaderboard_.loc[("sales", 1), "used"]
    assert forecaster.best_forecaster_["sales"].predict(1).index[0] == 80


@pytest.mark.parametrize(
    "values",
    [
        [0.0],
        [7.5],
        [-2.0, 3.0],
        [0.0, 0.0, 2.5],
        [0.0, 0.4, 1.0],
        [0.0] * 40 + [3.0],
        [0.0] * 40 + [0.7],
    ],
    ids=lambda values: str(values[-3:]),
)
@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
def test_the_least_data_get_a_sound_forecast(values):
    forecaster = AutoNonGaussianForecaster(sp=12).fit(pd.Series(values))
    low, high = forecaster.predict_quantiles(3, alpha=[0.001, 0.999]).to_numpy().T
    assert (low <= np.mean(values)).all()
    assert (np.mean(values) <= high).all()
    assert np.isfinite(high).all()
    assert min(values) < 0 or (low >= 0).all()


def test_zeros_forecast_zero_until_there_is_something_to_learn():
    with pytest.warns(ConvergenceWarning, match="constant"):
        forecaster = AutoNonGaussianForecaster().fit(pd.Series(np.zeros(30)))
    assert (forecaster.predict(3) == 0).all()
    assert (forecaster.predict_total(3, alpha=0.99) == 0).all(axis=None)
    assert len(forecaster.update(FLOW[30:].round()).leaderboard_) > 10


@pytest.mark.parametrize(
    "options", [{"candidates": []}, {"candidates": ["gamma"]}, {"horizon": 0}, {"support": "whole"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        AutoNonGaussianForecaster(**options).fit(FLOW)


def normal(loc, scale):
    return Scaled(Normal(0.0, 1.0), np.array([loc]), np.array([scale]))


def test_normal_distributions_blend_into_the_normal_of_their_mean_parameters():
    dist, truth, y = (
        blend([normal(0.0, 1.0), normal(2.0, 1.5)]),
        stats.norm(1, 1.25),
        np.array([2.2]),
    )
    assert dist.cdf(y) == pytest.approx(truth.cdf(y))
    assert dist.logpdf(y) == pytest.approx(truth.logpdf(y))
    assert dist.variance() == pytest.approx(truth.var())


def test_an_exploding_member_fades_out():
    dist = blend([normal(0.0, 1.0), normal(0.0, 1.0), normal(1e6, 1e6)])
    assert dist.ppf(np.array([0.99])) == pytest.approx(stats.norm.ppf(0.99))


def test_count_distributions_blend_into_their_mixture():
    dist = blend(
        [Transformed(normal(0.0, 1.0), Transform(Poisson(mu), count=True)) for mu in (3.0, 6.0)]
    )
    k, p = np.arange(30.0), np.linspace(0.01, 0.99, 50)
    cdf = (stats.poisson(3).cdf(k) + stats.poisson(6).cdf(k)) / 2
    np.testing.assert_allclose(dist.cdf(k[:, None])[:, 0], cdf)
    np.testing.assert_array_equal(dist.ppf(p[:, None])[:, 0], np.searchsorted(cdf, p))


def test_taming_leaves_the_body_and_compresses_the_tails():
    dist, z = Tamed.of(normal(0.0, 1.0), 6.0), np.array([[-20.0], [-3.0], [0.5], [7.0], [20.0]])
    edge = stats.norm.ppf(0.9) + 6
    far = edge + 6 * np.log1p((20 - edge) / 6)
    np.testing.assert_allclose(dist.from_normal(z)[:, 0], [-far, -3, 0.5, 7, far])
    np.testing.assert_allclose(dist.to_normal(dist.from_normal(z)), z)
    slope = np.exp((far - edge) / 6)
    assert dist.logpdf(np.array([far])) == pytest.approx(stats.norm.logpdf(20) + np.log(slope))


def river(flood_chance):
    """Return a flow whose log jumps now and then, and decays."""
    rng = np.random.default_rng(0)
    jumps = rng.exponential(0.7, 1500) * (rng.random(1500) < flood_chance)
    return pd.Series(10 * np.exp(arma(jumps + 0.05 * rng.normal(size=1500), [0.8])))


def test_a_single_model_with_a_wild_mean_warns():
    flashy = river(0.2)
    forecaster = JSForecaster("lognormal", innovations="skewt").fit(flashy)
    with pytest.warns(UserWarning, match="above the 99% quantile"):
        forecaster.predict([30])


def test_a_flashy_river_gets_a_sane_mean_and_record():
    flashy = river(0.2)
    forecaster = AutoNonGaussianForecaster().fit(flashy)
    assert forecaster.predict([1, 7, 30, 200]).between(flashy.min(), 3 * flashy.mean()).all()
    record = forecaster.simulate(20_000, random_state=0)[0]
    np.testing.assert_allclose(record.quantile([0.5, 0.95]), flashy.quantile([0.5, 0.95]), rtol=0.3)


def test_far_ahead_the_fitted_marginal_takes_over_from_heavy_tailed_shocks():
    flashy = river(0.05)
    candidates = [JSForecaster("lognormal", innovations=dist) for dist in ("skewt", "normal")]
    forecaster = AutoNonGaussianForecaster(candidates=candidates).fit(flashy)
    assert forecaster.best_forecaster_.innovations == "skewt"
    logs, alpha = np.log(flashy), [0.1, 0.5, 0.9]
    expected = np.exp(stats.norm(logs.mean(), logs.std()).ppf(alpha))
    far = forecaster.predict_quantiles([2000], alpha=alpha).iloc[0]
    np.testing.assert_allclose(far, expected, rtol=0.02)
