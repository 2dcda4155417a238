"""Covariates as they come: labels, useless columns, strange futures and scenarios."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skng
from skng import DataError, DataWarning, JSForecaster

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=157)
WEEK = list(range(1, 8))
KIND = pd.Series(RNG.choice(["plain", "flyer", "radio"], 157, p=[0.5, 0.25, 0.25]), DAYS, name="ad")
LEVEL = KIND.map({"plain": 100.0, "flyer": 140.0, "radio": 200.0})
SALES = (LEVEL + RNG.normal(0, 3, 157)).rename("y")[:-7]
RAIN = pd.DataFrame({"rain": RNG.normal(size=157)}, DAYS)
FLOW = (3 * RAIN["rain"] + RNG.normal(size=157)).rename("y")[:-7]

pytestmark = pytest.mark.filterwarnings("error::skng.DataWarning")


def regression(**options):
    return JSForecaster("normal", (0, 0), **options)


def panel(**frames):
    return pd.concat({label: pd.DataFrame(frame) for label, frame in frames.items()}, names=["id"])


def said(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return result, [str(w.message) for w in caught if w.category is DataWarning]


# ---- labels


@pytest.mark.parametrize(
    "column",
    [
        KIND,
        KIND.astype(object),
        KIND.astype("string"),
        KIND.astype(pd.CategoricalDtype(["tv", "radio", "plain", "flyer"])),
        KIND.map({"plain": 2, "flyer": 3, "radio": 1}).astype("category"),
        KIND.where(KIND != "plain"),
    ],
)
def test_each_level_gets_its_own_mean(column):
    forecast = regression().fit(SALES, column[:-7]).predict(WEEK, column[-7:])
    np.testing.assert_allclose(forecast, KIND[-7:].map(SALES.groupby(KIND).mean()), rtol=1e-4)


@pytest.mark.parametrize(
    "forecaster",
    [
        skng.AutoNonGaussianForecaster(),
        skng.StructuralForecaster(),
        skng.PeriodicRegressionForecaster(),
        skng.SEPARForecaster(),
        skng.MultiplicativeDeseasonalizer(2) * regression(),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_every_forecaster_takes_labels_and_useless_columns(forecaster):
    X = pd.DataFrame({"ad": KIND, "shop": "north", "on_air": KIND == "radio"})
    with pytest.warns(DataWarning, match="'shop' is constant, 'on_air' is collinear"):
        forecaster = pickle.loads(pickle.dumps(forecaster.clone().fit(SALES, X)))
    np.testing.assert_allclose(forecaster.predict(WEEK, X), LEVEL[-7:], rtol=0.1)


def test_a_new_level_counts_as_the_average_until_it_is_learnt():
    X = KIND.mask(KIND.index >= DAYS[150], "tv")
    forecaster = regression().fit(SALES, X)
    with pytest.warns(DataWarning, match="'ad' of X is 'tv' at 2024-05-30"):
        assert forecaster.predict(1, X).item() == pytest.approx(SALES.mean(), rel=1e-4)
    X = X.mask(X == "tv", "cinema")
    forecaster.update(pd.Series([299.0, 301.0], DAYS[150:152]), X, update_params=False)
    with pytest.warns(DataWarning, match="'cinema'"):
        assert forecaster.predict(1, X).item() == pytest.approx(SALES.mean(), rel=1e-4)
    forecaster.update(pd.Series([300.0], DAYS[152:153]), X)
    assert forecaster.predict(1, X).item() == pytest.approx(300, rel=1e-4)
    assert "x.ad[cinema]" in forecaster.get_fitted_params()["params"]


def test_remembered_labels_come_back_from_a_saved_model():
    forecaster = regression().set_config(remember_data=True).fit(SALES, KIND[:-7].to_frame())
    assert list(pickle.loads(pickle.dumps(forecaster))._X["ad"]) == list(KIND[:-7])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (RAIN["rain"].astype(str).mask(DAYS.day == 9, "n/a"), "'n/a' at 2024-01-09.*to_numeric"),
        (pd.Series(DAYS.strftime("order %j"), DAYS), "150 different labels"),
        (pd.Series(DAYS, DAYS), "datetime64"),
    ],
)
def test_what_only_looks_like_labels_is_refused(column, message):
    with pytest.raises((TypeError, DataError), match=message):
        regression().fit(SALES, column)


# ---- columns that a series can't use


@pytest.mark.parametrize(
    ("extra", "options", "reason"),
    [
        (3.0, {}, "constant"),
        (np.nan, {}, "missing"),
        (1 - 2 * RAIN["rain"], {}, "collinear"),
        (np.arange(157.0), {"trend": "linear"}, "collinear"),
        (np.arange(157.0), {"x_lags": 2}, "collinear"),
    ],
)
def test_a_useless_column_is_as_if_it_were_not_passed(extra, options, reason):
    with pytest.warns(DataWarning, match=f"'extra' is {reason}"):
        forecaster = regression(**options).fit(FLOW, RAIN.assign(extra=extra))
    forecaster.update(FLOW[-1:], RAIN.assign(extra=extra))  # which doesn't warn again
    expected = regression(**options).fit(FLOW, RAIN).predict(WEEK, RAIN)
    np.testing.assert_allclose(forecaster.predict(WEEK, RAIN.assign(extra=np.nan)), expected, 1e-4)


def test_a_column_is_left_out_only_where_it_is_useless_with_one_warning():
    X = panel(a=0 * RAIN, b=RAIN, c=0 * RAIN)
    forecaster, texts = said(lambda: regression().fit(panel(a=FLOW, b=FLOW, c=FLOW), X))
    assert len(texts) == 1 and "'a' (and 1 more)" in texts[0]
    slopes = forecaster.get_fitted_params()["params"]["x.rain"]
    assert slopes["b"] == pytest.approx(3, abs=0.3) and slopes[["a", "c"]].isna().all()


def test_a_column_that_starts_to_vary_warns_and_is_then_taken_in():
    X = pd.DataFrame({"sale": DAYS[150] <= DAYS}, DAYS)
    forecaster, _ = said(lambda: regression().fit(FLOW, X))
    with pytest.warns(DataWarning, match="'sale' of X is 1 at 2024-05-30, but was always 0"):
        forecaster.predict(1, X)
    forecaster.update(pd.Series([49.0, 51.0], DAYS[150:152]), X)
    assert forecaster.predict(1, X).item() == pytest.approx(50, rel=1e-4)


# ---- strange futures


def test_a_far_value_warns_once_by_name_and_a_new_record_does_not():
    y, X = panel(a=FLOW, b=FLOW), RAIN.copy()
    forecaster = regression().fit(y, X)
    X.iloc[-2] = 1.3 * RAIN["rain"].max()
    forecaster.predict(WEEK, X)
    X.iloc[-2] = 50.0
    forecaster.predict([1, 7], X)
    for method in (forecaster.predict, forecaster.sample_paths, forecaster.predict_proba):
        (text,) = said(lambda method=method: method(WEEK, X=X))[1]
        assert "(and 1 more): Column 'rain' of X is 50 at 2024-06-04, far outside" in text


@pytest.mark.parametrize("bad", [RAIN.mask(RAIN.index.to_series() > DAYS[152], axis=0), RAIN[:0]])
def test_a_series_that_cannot_be_forecast_is_skipped_if_asked(bad):
    y, X = panel(a=FLOW, b=FLOW, c=FLOW), panel(a=RAIN, b=bad, c=RAIN)
    with pytest.raises(DataError, match="Series 'b'"):
        regression().fit(y, RAIN).predict(WEEK, X)
    forecaster = regression(on_error="skip").fit(y, RAIN)
    for name in ("predict", "predict_proba", "sample_paths", "predict_total", "predict_var"):
        with pytest.warns(DataWarning, match="Series 'b': Not forecast"):
            result = getattr(forecaster, name)(WEEK, X=X)
        assert list(result.index.get_level_values("id")) == ["a"] * 7 + ["c"] * 7
    with pytest.raises(DataError, match="Series 'a'"):
        forecaster.predict(WEEK, RAIN[:-7])


# ---- scenarios


def scenarios(**rains):
    frames = {name: RAIN[-7:].assign(rain=rain) for name, rain in rains.items()}
    return pd.concat(frames, names=["scenario"])


@pytest.fixture(scope="module")
def mixture():
    """A regression, two futures, and the means and deviation of its normal forecasts in them."""
    forecaster, X = (
        regression(random_state=0, method="mle").fit(FLOW, RAIN),
        scenarios(dry=-1.0, wet=2.0),
    )
    means = np.array([forecaster.predict(1, X.loc[name]).item() for name in ("dry", "wet")])
    return forecaster, X, means, forecaster.predict_var(1, X.loc["dry"]).iat[0, 0] ** 0.5


def test_scenarios_give_the_mixture(mixture):
    forecaster, X, means, sd = mixture
    quantiles = forecaster.predict_quantiles([3], X, [0.1, 0.7]).to_numpy()
    np.testing.assert_allclose(stats.norm.cdf(quantiles.T, means, sd).mean(1), [0.1, 0.7], 1e-6)
    np.testing.assert_allclose(forecaster.predict(WEEK, X), means.mean())
    density = forecaster.predict_proba([1], X).pdf([[0.0]]).iat[0, 0]
    assert density == pytest.approx(stats.norm.pdf(0, means, sd).mean())
    covariance = forecaster.predict_var([1, 2], X, cov=True)
    np.testing.assert_allclose(covariance, means.var() + sd**2 * np.eye(2), rtol=0.01)


def test_a_path_keeps_to_one_scenario_and_has_its_own_shocks(mixture):
    forecaster, X, means, sd = mixture
    for paths in (forecaster.sample_paths(WEEK, 400, X), forecaster.simulate(7, 400, X)):
        is_wet = paths.mean() > means.mean()
        assert is_wet.sum() == 200 and paths.iloc[0].nunique() == 400
        assert np.std(paths.to_numpy() - means[is_wet.astype(int)]) == pytest.approx(sd, rel=0.05)
    total = forecaster.predict_total([7], X, [0.25, 0.75]).to_numpy()[0]
    np.testing.assert_allclose(total, 7 * means, atol=0.2)


def test_a_panels_paths_share_their_scenario_wherever_the_level_is():
    forecaster, X = regression().fit(panel(a=FLOW, b=FLOW), RAIN), scenarios(x=-3.0, y=0.0, z=3.0)
    by_label = panel(a=X, b=X.sort_index(ascending=False))
    for given in (X, by_label, by_label.swaplevel(0, 1)):
        paths = forecaster.sample_paths([1], 300, given, random_state=0)
        assert np.corrcoef(paths)[0, 1] > 0.95
    with pytest.raises(DataError, match=r"Series 'b'.*scenario 'z'"):
        forecaster.predict(1, panel(a=X, b=X.loc[["x", "y"]]))
    with pytest.raises(DataError, match="name the extra level 'scenario'"):
        forecaster.predict(1, by_label.rename_axis(["id", "member", None]))


def test_scenarios_must_agree_where_y_is_known(mixture):
    X = scenarios(dry=[0.5, -1, 0, 0, 0, 0, 0], wet=[0.5, 2, 0, 0, 0, 0, 0])
    forecaster = regression().fit(FLOW, RAIN)
    new = pd.Series(1.0, DAYS[150:152])
    forecast = forecaster.update_predict_single(new[:1], 1, X, update_params=False)
    assert forecast.item() == pytest.approx(mixture[2].mean())
    with pytest.raises(DataError, match="scenarios of X differ at 2024-05-31"):
        forecaster.update(new[1:], X)
