"""What AutoNonGaussianForecaster chooses, reports and survives."""

import pickle
import re
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from composition_support import quarterly, seasonal
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from support import arma, copula_series, latent

from skng import (
    AutoNonGaussianForecaster,
    JSForecaster,
    NonGaussianARMAForecaster,
    PeriodicRegressionForecaster,
    SEPARForecaster,
    StructuralForecaster,
    compare_aic,
)

FLOW = copula_series(stats.gamma(2), 300, [0.7])


@pytest.fixture(scope="module")
def fitted():
    return AutoNonGaussianForecaster().fit(FLOW)


@pytest.mark.parametrize(
    ("marginal", "support"),
    [
        (stats.t(4), "real"),
        (stats.lognorm(0.8), "positive"),
        (stats.beta(4, 1.2), "unit"),
        (stats.poisson(3), "count"),
    ],
)
def test_quantiles_are_close_to_the_true_ones(marginal, support):
    """At each level, the loss to be expected over 60 origins is near that of the true quantile."""
    alpha, z = np.array([0.1, 0.5, 0.9]), latent(1061, [0.7])
    y = pd.Series(marginal.ppf(stats.norm.cdf(z)))
    forecaster, found = AutoNonGaussianForecaster().fit(y[:1000]), []
    assert forecaster.get_fitted_params()["selected_support"] == support
    for origin in range(1000, 1060):
        found.append(forecaster.predict_quantiles([2], alpha=list(alpha)).iloc[0])
        forecaster.update(y[origin : origin + 1], update_params=False)

    def true_quantiles(levels):
        scores = 0.49 * z[999:1059, None] + np.sqrt(1 - 0.49**2) * stats.norm.ppf(levels)
        return marginal.ppf(stats.norm.cdf(scores))

    def loss(quantiles):
        outcomes = true_quantiles((np.arange(1000) + 0.5) / 1000)
        errors = outcomes[..., None] - np.asarray(quantiles)[:, None]
        return np.mean(errors * (alpha - (errors < 0)), axis=(0, 1))

    least = loss(true_quantiles(alpha))
    assert (loss(found) < 1.05 * least).all()
    assert (loss([marginal.ppf(alpha)]) > 1.05 * least).all()  # so ignoring the past would fail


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
    assert board.loc[board["used"], "loss"].is_monotonic_increasing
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
    assert afresh.get_fitted_params()["loglik"] == pytest.approx(loglik, abs=0.01, nan_ok=True)
    pd.testing.assert_frame_equal(best.predict_interval(3), afresh.predict_interval(3), rtol=0.02)
    best.update(pd.Series([2.0], [300]))
    assert (best.cutoff[0], forecaster.cutoff[0]) == (300, 299)


def test_own_candidates_are_ranked_and_their_failures_reported():
    candidates = [
        JSForecaster("gamma", (0, 0)),
        JSForecaster("beta"),
        SEPARForecaster(1),
        JSForecaster("gamma", (1, 0), sp=None),
        NonGaussianARMAForecaster((1, 0)),
    ]
    forecaster = AutoNonGaussianForecaster(
        candidates=candidates, support="positive", horizon=[1, 2]
    )
    board = forecaster.fit(FLOW).leaderboard_
    assert forecaster.best_forecaster_ == candidates[3]
    assert not board.loc[board["error"].notna(), "used"].any()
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
    forecaster = AutoNonGaussianForecaster().fit(pd.Series(np.zeros(30)))
    assert (forecaster.predict(3) < 0.1).all()
    assert (forecaster.predict_total(3, alpha=0.8) == 0).all(axis=None)
    counts = copula_series(stats.nbinom(3, 0.1), 600, [0.7])
    assert len(forecaster.update(counts[30:]).leaderboard_) > 1


@pytest.mark.parametrize(
    "options", [{"candidates": []}, {"candidates": ["gamma"]}, {"horizon": 0}, {"support": "whole"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        AutoNonGaussianForecaster(**options).fit(FLOW)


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


def test_a_candidate_that_overfits_loses_on_unseen_rows():
    y = copula_series(stats.norm(), 120, ar=[0.5])
    candidates = [JSForecaster("normal", (24, 0)), JSForecaster("normal", (1, 0))]
    forecaster = AutoNonGaussianForecaster(None, candidates=candidates).fit(y)
    assert forecaster.best_forecaster_.order == (1, 0)


@pytest.fixture(scope="module")
def shifted():
    """A series whose level jumps after the fit, and a selection between two views of that."""
    y = pd.Series(latent(500, [0.3]) + 8 * (np.arange(500) >= 300))
    candidates = [JSForecaster("normal", (1, 0)), StructuralForecaster()]
    return y, AutoNonGaussianForecaster(None, candidates=candidates).fit(y[:300])


def test_weights_follow_the_losses_and_pieces_equal_one_update(shifted):
    y, forecaster = shifted
    at_once, in_pieces = (
        deepcopy(forecaster).update(y[300:], update_params=False),
        deepcopy(forecaster),
    )
    for start in range(300, 500, 7):
        in_pieces.update(y[start : start + 7], update_params=False)
    assert at_once.predict([10]).item() == pytest.approx(8, abs=0.8)
    expected = at_once.predict_interval([1, 10])
    for twin in (in_pieces, pickle.loads(pickle.dumps(at_once))):
        pd.testing.assert_frame_equal(twin.predict_interval([1, 10]), expected)


def test_quantiles_moments_paths_and_totals_agree(fitted):
    steps, p = [1, 5, 40], [0.05, 0.5, 0.95]
    paths = fitted.sample_paths(steps, 40_000, random_state=0)
    np.testing.assert_allclose(
        paths.quantile(p, axis=1).T, fitted.predict_quantiles(steps, alpha=p), rtol=0.06
    )
    np.testing.assert_allclose(paths.mean(axis=1), fitted.predict(steps), rtol=0.02)
    np.testing.assert_allclose(paths.var(axis=1), fitted.predict_var(steps)[0], rtol=0.2)
    np.testing.assert_allclose(
        fitted.predict_total([1], alpha=p), fitted.predict_quantiles([1], alpha=p), rtol=0.05
    )


SEASONAL = quarterly(120)
OTHERS = {
    "structural": StructuralForecaster(),
    "periodic": PeriodicRegressionForecaster(),
    "pipeline": seasonal(),
    "bayes": JSForecaster("lognormal", (1, 0), method="bayes", effective_draws=20),
    "foreign": NaiveForecaster("mean", sp=4),
}


@pytest.mark.parametrize("candidate", OTHERS.values(), ids=OTHERS)
def test_any_forecaster_with_quantiles_can_be_a_candidate(candidate):
    blind = JSForecaster("lognormal", (0, 0), sp=1)
    forecaster = AutoNonGaussianForecaster(4, candidates=[blind, candidate], horizon=2).fit(
        SEASONAL[:-4]
    )
    forecaster = pickle.loads(pickle.dumps(forecaster.update(SEASONAL[-4:], update_params=False)))
    best = forecaster.best_forecaster_
    assert type(best) is type(candidate) and best.cutoff[0] == SEASONAL.index[-1]
    alone = candidate.clone().set_params(
        **({} if "sp" not in candidate.get_params(False) else {"sp": 4})
    )
    alone.fit(SEASONAL[:-4]).update(SEASONAL[-4:], update_params=False)
    np.testing.assert_allclose(best.predict([3, 4]), alone.predict([3, 4]), rtol=0.05)
    members = np.array([best.predict([3, 4]), blind.fit(SEASONAL).predict([3, 4])])
    assert (np.abs(forecaster.predict([3, 4]).to_numpy() - members).argmin(axis=0) == 0).all()
    assert forecaster.sample_paths([1, 2], 10).shape == (2, 10)
    assert "in use" in forecaster.summary()


def test_a_short_series_gets_the_structural_model_and_keeps_every_key():
    y = SEASONAL[:40]
    forecaster, results = (
        AutoNonGaussianForecaster().fit(y),
        JSForecaster().fit(y).get_fitted_params(),
    )
    pd.testing.assert_frame_equal(
        forecaster.predict_interval(4), StructuralForecaster().fit(y).predict_interval(4)
    )
    params = forecaster.get_fitted_params()
    assert params.keys() >= results.keys() and np.isnan(params["aic"]) and not len(params["ar"])
    assert list(compare_aic(forecaster).index) == ["model", "iid", "gaussian"]


@pytest.mark.parametrize(("phi", "n", "is_alone"), [(0.3, 365, 1), (0.3, 600, 0), (0.95, 365, 0)])
def test_noisy_counts_need_more_values_before_models_are_estimated(phi, n, is_alone):
    y = copula_series(stats.nbinom(3, 0.1), n, [phi])
    tried = set(AutoNonGaussianForecaster(None).fit(y).leaderboard_["model"])
    assert (tried == {"structural average", "climatology"}) == is_alone


def test_the_summary_opens_plainly_and_names_no_argument_that_auto_lacks():
    text = " ".join(AutoNonGaussianForecaster().fit(river(0.2)).summary().split())
    assert "1,500 values, is always positive" in text and "90% intervals covered" in text
    assert not re.search(r"(innovations|marginal|volatility|order|trend|method)=", text)


def test_a_horizon_given_to_fit_says_where_to_look(fitted):
    by_fh, named = (
        AutoNonGaussianForecaster().fit(FLOW, fh=[1, 2]),
        AutoNonGaussianForecaster(horizon=2).fit(FLOW),
    )
    pd.testing.assert_frame_equal(by_fh.leaderboard_, named.leaderboard_)
    assert not by_fh.leaderboard_.equals(fitted.leaderboard_)
    assert np.isfinite(by_fh.predict([6000])).all()
