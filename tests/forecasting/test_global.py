"""`GlobalRegressionForecaster`, past covariates and signs, on panels whose truth is known."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sktime.forecasting.base import BaseForecaster

import skng
from skng import AutoNonGaussianForecaster as Auto
from skng import GlobalRegressionForecaster as Global
from skng import PeriodicRegressionForecaster as Periodic
from skng import StructuralForecaster as Structural
from skng._models.global_regression.regression import Trees

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
DAYS = pd.date_range("2023-01-02", periods=217, name="day")
FH = list(range(1, 8))


def shop(n_items=24, seed=0):
    """Promotions add 60% and triple the noise, and large stores sell ten times as much."""
    rng, frames = np.random.default_rng(seed), {}
    for i in range(n_items):
        size, promoted = ("small", "large")[i % 2], rng.random(len(DAYS)) < 0.2
        median = (300, 3000)[i % 2] * rng.lognormal(0, 0.1) * np.where(DAYS.dayofweek >= 5, 1.5, 1)
        median, sd = median * np.where(promoted, 1.6, 1), np.where(promoted, 0.24, 0.08)
        columns = {"y": median * rng.lognormal(0, sd), "promoted": promoted, "size": size}
        frames[i] = pd.DataFrame(columns | {"median": median, "sd": sd}, DAYS)
    return pd.concat(frames, names=["item"])


SHOP = shop()
IS_PAST = SHOP.index.get_level_values("day") < DAYS[-7]
Y, X, TRUTH = SHOP[["y"]][IS_PAST], SHOP[["promoted", "size"]], SHOP[~IS_PAST]


@pytest.fixture(scope="module")
def fitted():
    return Global(horizon=7, random_state=0).fit(Y, X)


def test_the_centre_and_the_spread_follow_promotions(fitted):
    low, median, high = fitted.predict_quantiles(FH, X, [0.05, 0.5, 0.95]).to_numpy().T
    assert np.abs(np.log(median / TRUTH["median"])).mean() < 0.06
    truth = stats.lognorm(TRUTH["sd"], scale=TRUTH["median"])
    covered = pd.Series(truth.cdf(high) - truth.cdf(low)).groupby(TRUTH["promoted"].to_numpy())
    assert covered.mean().between(0.82, 0.96).all()


def test_quantiles_rise_and_agree_with_the_paths(fitted):
    levels = [0.001, 0.1, 0.5, 0.9, 0.999]
    quantiles = fitted.predict_quantiles(FH, X, levels).to_numpy()
    assert (np.diff(quantiles) > 0).all() and (quantiles > 0).all()
    paths = fitted.sample_paths(FH, 400, X).to_numpy()
    assert (paths < quantiles[:, [3]]).mean() == pytest.approx(0.9, abs=0.01)


def test_future_X_need_not_repeat_an_attribute(fitted):
    pd.testing.assert_frame_equal(fitted.predict(FH, X[["promoted"]]), fitted.predict(FH, X))


def test_an_update_in_pieces_equals_one_at_once(fitted):
    rest = SHOP[["y"]][~IS_PAST]
    days = rest.index.get_level_values("day")
    whole = pickle.loads(pickle.dumps(fitted)).update(rest[days < DAYS[-2]], X, False)
    pieces = pickle.loads(pickle.dumps(fitted))
    for day in DAYS[-7:-2]:
        pieces.update(rest[days == day], X, False)
    pd.testing.assert_frame_equal(pieces.predict([1, 2], X), whole.predict([1, 2], X))


@pytest.mark.parametrize("n_values", [0, 3])
@pytest.mark.parametrize(("size", "level"), [("small", 300), ("large", 3000)])
def test_a_new_series_is_forecast_from_a_few_rows_or_its_attributes(fitted, n_values, size, level):
    index = pd.MultiIndex.from_product([[99], DAYS[-10:]], names=["item", "day"])
    new = pd.DataFrame({"y": np.nan, "promoted": False, "size": size}, index)
    new.iloc[:n_values, 0] = level
    model = pickle.loads(pickle.dumps(fitted)).update(new[["y"]][:3], new.iloc[:3, 1:], False)
    model.drop_series(list(range(24)))
    low, median, high = model.predict_quantiles([3], new.iloc[:, 1:], [0.05, 0.5, 0.95]).iloc[0]
    assert low < level < high and median == pytest.approx(level, rel=0.5)


def test_pretraining_serves_a_series_alone():
    new = shop(1, seed=5).loc[0][:12]
    model = Global(horizon=7).pretrain(Y, X).clone().fit(new["y"][:5], new[["promoted", "size"]])
    forecast = model.predict(FH, new[["promoted"]])
    assert np.abs(np.log(forecast / new["median"][5:])).mean() < 0.2
    with pytest.raises(skng.DataError, match="pretrained on series with a row every 24 hours"):
        model.fit(pd.Series(1.5, pd.date_range("2020", periods=30, freq="MS")))


def test_the_trees_are_saved_once_and_without_scikit_learn(fitted):
    class Plain(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("sklearn")
            return super().find_class(module, name)

    saved = pickle.dumps(fitted)
    assert len(saved) < 300_000
    pd.testing.assert_frame_equal(
        Plain(io.BytesIO(saved)).load().predict(FH, X), fitted.predict(FH, X)
    )


def test_plain_trees_forecast_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    features = rng.integers(40, size=(2000, 4)).astype(np.float32)
    y = np.sin(features[:, 0] / 5) + (features[:, 3] > 9) + rng.normal(0, 0.1, 2000)
    features[rng.random(features.shape) < 0.1] = np.nan
    booster = HistGradientBoostingRegressor(max_iter=30).fit(features[:, [0, 3]], y)
    found = Trees.of(booster, np.array([0, 3])).predict(features)
    np.testing.assert_allclose(found, booster.predict(features[:, [0, 3]]), atol=0.01)


def test_any_regressor_will_do():
    median = Global(regressor=Ridge(), horizon=7, mode="median").fit(Y, X).predict(FH, X)["y"]
    assert np.abs(np.log(median / TRUTH["median"])).mean() < 0.08
    with pytest.raises(ValueError, match="monotonic_cst, which Ridge lacks"):
        Global(regressor=Ridge(), signs={"promoted": 1}).fit(Y, X)


def test_counts_get_their_probabilities():
    rng, rates = np.random.default_rng(0), np.geomspace(0.3, 8, 30)
    model = Global(None, horizon=2).fit(pd.DataFrame(rng.poisson(rates, (300, 30))))
    found = model.predict_proba([1])
    for count in (0, 2, 9):
        errors = found.cdf(count).to_numpy()[0] - stats.poisson.cdf(count, rates)
        assert np.abs(errors).mean() < 0.04
    paths = model.sample_paths(2, 50).to_numpy()
    assert (paths == paths.round()).all() and paths.min() == 0


def test_bounds_and_censoring_are_respected():
    demand = pd.DataFrame(np.random.default_rng(0).normal(100, 10, (200, 6)))
    high = (
        Global(None, bounds=(0, 105)).fit(demand.clip(upper=105)).predict_quantiles([1], alpha=0.9)
    )
    np.testing.assert_allclose(high, 105)
    sold = demand.clip(upper=102).stack().swaplevel().sort_index().to_frame("y")
    model = Global(None, censoring="out").fit(sold, (sold >= 102).set_axis(["out"], axis=1))
    assert model.predict([1])["y"].mean() == pytest.approx(100, abs=1.5)  # sales average 96.9


def test_the_other_series_latest_moves_are_used():
    """Each series is the panel's last shock, which its own noisy values hardly show."""
    rng = np.random.default_rng(0)
    common = skng.simulate(stats.norm(), 400, ar=[0.9], random_state=0)
    common[-1] = common[-2] + 1.5
    y = pd.DataFrame(common[:, None] + 3 * rng.normal(size=(400, 150)))
    calm = y.copy()
    calm.iloc[-1, 1:] -= 3.0
    model = Global(None, horizon=1).fit(y[:-1])
    first, second = (
        pickle.loads(pickle.dumps(model)).update(history[-1:], None, False) for history in (y, calm)
    )
    assert first.predict([1])[0].item() - second.predict([1])[0].item() > 0.7


def river(n=1500):
    rng = np.random.default_rng(0)
    rain = rng.exponential(1, n) * (rng.random(n) < 0.4)
    flow = np.convolve(rain, [0, 3, 2, 1])[:n] + 5 + rng.normal(0, 0.2, n)
    return pd.Series(flow), pd.DataFrame({"rain": rain})


@pytest.mark.parametrize("cls", [Global, Periodic, Auto])
def test_a_past_covariate_informs_the_forecast_and_its_future_is_never_seen(cls):
    y, rain = river()
    model = cls(None, horizon=2, past_covariates=["rain"])
    errors = skng.backtest(model, y, rain, horizon=1, windows=150).scores()["mae"].item()
    assert errors < 0.4 * y[-150:].diff().abs().mean()
    model.fit(y[:1400], rain[:1400])
    pd.testing.assert_series_equal(model.predict([1, 2]), model.predict([1, 2], rain + 9))
    with pytest.raises(skng.DataError, match="no column 'snow', which past_covariates names"):
        cls(past_covariates=["snow"]).fit(y, rain)


@pytest.mark.parametrize(
    "build", [Global, Periodic, Structural, Auto, lambda **kw: Structural(x_lags=2, **kw)]
)
@pytest.mark.parametrize("truth", [0.3, -0.3])
def test_no_what_if_goes_against_a_sign(build, truth):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.uniform(4, 6, 407), "sun": rng.normal(size=407)})
    y = (500 * np.exp(truth * (X["price"] - 5) + 0.1 * X["sun"]) * rng.lognormal(0, 0.1, 407))[:400]
    model = build(signs={"price": -1}).fit(y, X)
    means = np.array([model.predict(FH, X[400:].assign(price=p)) for p in (3.5, 4.5, 5, 5.5, 6.5)])
    assert (np.diff(means, axis=0) <= 1e-9).all()
    if truth < 0:
        assert np.log(means[3] / means[1]).mean() == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("cls", [Periodic, Auto])
def test_an_effect_may_bend(cls):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"heat": np.r_[rng.normal(15, 7, 700), 3, 16, 28]})
    level = 500 + 1.5 * (X["heat"] - 16) ** 2
    forecast = cls(None).fit((level * rng.lognormal(0, 0.03, 703))[:700], X).predict([1, 2, 3], X)
    np.testing.assert_allclose(forecast, level[700:], rtol=0.05)


# ---- as a member of the automatic forecaster


def test_the_panel_is_learnt_from_by_default_and_not_with_pool_false():
    y, changed = Y.loc[:5], Y.loc[:5].copy()
    changed.loc[1:] = Y.loc[11:15].to_numpy()
    for pool, is_independent in (("auto", False), (False, True)):
        first, second = (Auto(7, pool=pool).fit(data).predict([1]).loc[0] for data in (y, changed))
        assert first.equals(second) == is_independent


def test_no_series_learns_from_a_later_date():
    y = Y.loc[:7].drop(pd.MultiIndex.from_product([[0, 1, 2], DAYS[150:210]]))
    later = y.mul(
        np.where(y.index.get_level_values("day") >= DAYS[150], 1 + np.arange(len(y)) % 3, 1), axis=0
    )
    for model in (Global(7), Auto(7)):
        first, second = (model.clone().fit(data).predict(FH).loc[:2] for data in (y, later))
        pd.testing.assert_frame_equal(first, second)


class Shared(BaseForecaster):
    """A stand-in for a pretrained model: it learns a weekly pattern from a panel."""

    _tags = {"requires-fh-in-fit": False, "capability:pred_int": True, "capability:pretrain": True}

    def _pretrain(self, y, X=None, fh=None):
        shares = y.iloc[:, 0] / y.iloc[:, 0].groupby(level=0).transform("mean")
        self.week_ = shares.groupby(y.index.get_level_values(1).dayofweek).mean().to_numpy()
        return self

    def _fit(self, y, X, fh):
        self.level_ = (y / self.week_[y.index.dayofweek]).mean()
        return self

    def _predict_quantiles(self, fh, X, alpha):
        days = fh.to_absolute_index(self.cutoff)
        values = np.outer(self.level_ * self.week_[days.dayofweek], stats.lognorm.ppf(alpha, 0.1))
        return pd.DataFrame(values, days, pd.MultiIndex.from_product([[0], alpha]))


def test_the_word_auto_stands_beside_a_foreign_model_that_gets_the_panel():
    rng, week = np.random.default_rng(0), np.array([1, 1, 1, 1, 1, 3.0, 2])
    y = pd.DataFrame(week[DAYS[:28].dayofweek, None] * rng.lognormal(5, 0.1, (28, 12)), DAYS[:28])
    model = Auto(None, candidates=["auto", Shared()], horizon=3).fit(y)
    board = model.leaderboard_.loc[0].set_index("model")
    assert board.index[0] == "Shared()" and "structural average" in board.index
    np.testing.assert_allclose(model.predict(FH).mean(axis=1), np.exp(5) * week, rtol=0.15)


def test_a_forecaster_that_is_fitted_to_a_panel_gets_the_other_series():
    class Grand(BaseForecaster):
        _tags = {"requires-fh-in-fit": False, "capability:pred_int": True}
        _tags |= {"y_inner_mtype": "pd-multiindex", "X_inner_mtype": "pd-multiindex"}

        def _fit(self, y, X, fh):
            self.mean_, self.labels_ = y.mean().item(), y.index.unique(0)
            return self

        def _predict_quantiles(self, fh, X, alpha):
            index = pd.MultiIndex.from_product([self.labels_, fh.to_absolute_index(self.cutoff)])
            values = np.tile(stats.norm.ppf(alpha, self.mean_), (len(index), 1))
            return pd.DataFrame(values, index, pd.MultiIndex.from_product([[0], alpha]))

    y = pd.DataFrame(np.random.default_rng(0).normal([-5, 10, 10, 10, 10], 1, (12, 5)))
    forecast = Auto(None, candidates=[Grand()]).fit(y).predict([1])[0].item()
    assert forecast == pytest.approx(y.mean(axis=None), abs=0.01)


def test_trees_that_cannot_be_copied_are_used_as_they_stand(monkeypatch):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=140)
    week = np.where(days.dayofweek >= 5, 200, 100)[:, None]
    y = pd.DataFrame(week * rng.lognormal(0, 0.05, (140, 6)), days)

    def moved(booster, features):
        raise AttributeError("_predictors")

    monkeypatch.setattr("skng._models.global_regression.regression.Trees.of", moved)
    for model in (Auto(), Global()):
        twin = pickle.loads(pickle.dumps(model.fit(y)))
        np.testing.assert_allclose(twin.predict([5, 6]).mean(axis=1), [100, 200], rtol=0.03)
