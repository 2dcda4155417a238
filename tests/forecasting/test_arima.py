"""Seasonal orders, held parameters, criteria, the search and the estimates' uncertainty."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sktime.datasets import load_airline
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import arma

from skng import JSForecaster as JS
from skng import NonGaussianARMAForecaster as ARMA
from skng import SEPARForecaster as SEPAR
from skng.exceptions import DataError

AIRLINE = load_airline()
LOGS = np.log(AIRLINE)
FH, ALPHA = list(range(1, 15)), [0.05, 0.5, 0.95]
each_forecaster = pytest.mark.parametrize("cls", [JS, ARMA, SEPAR])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def simulated(n, ar=(), ma=(), seed=0):
    return pd.Series(arma(np.random.default_rng(seed).normal(size=n + 200), ar, ma, 200))


def airline(order=(0, 1, 1), seasonal=(0, 1, 1), **options):
    return ARMA(order, "normal", sp=12, seasonal_order=seasonal, **{"method": "mle"} | options)


def quantiles(forecaster, **options):
    return forecaster.predict_quantiles(FH, alpha=ALPHA, **options).to_numpy()


# ---- seasonal orders


@pytest.mark.parametrize("gaps", [[], [2, 7, 14, 50, 143]])
@pytest.mark.parametrize("orders", [((0, 1, 1), (0, 1, 1)), ((2, 1, 0), (1, 1, 0))])
def test_seasonal_models_match_sarimax(orders, gaps):
    y = LOGS.mask(np.isin(np.arange(144), gaps))
    X = pd.DataFrame(
        {"x": simulated(158).to_numpy()}, pd.period_range("1949-01", periods=158, freq="M")
    )
    y += 0.1 * X["x"][:144].to_numpy()
    ours = airline(*orders).fit(y, X)
    model = SARIMAX(y, X[:144], orders[0], (*orders[1], 12), use_exact_diffuse=True)
    theirs = model.fit(disp=0, method="nm", maxiter=2000, xtol=1e-6)
    assert_allclose(ours.get_fitted_params()["params"][:-1], theirs.params[:-1], atol=2e-3)
    expected = theirs.get_forecast(14, exog=X[144:]).conf_int(alpha=0.1)
    assert_allclose(quantiles(ours, X=X)[:, ::2], expected, atol=5e-4)


def test_updates_paths_and_imputation_follow_the_seasonal_filter():
    ours = airline().fit(LOGS[:120]).update(LOGS[120:], update_params=False)
    *lags, sd = ours.get_fitted_params()["params"]

    def smoothed(y):
        return SARIMAX(y, None, (0, 1, 1), (0, 1, 1, 12)).smooth([*lags, sd**2])

    theirs = smoothed(LOGS).get_forecast(14)
    assert_allclose(ours.predict(FH), theirs.predicted_mean, atol=1e-5)
    paths = np.asarray(ours.sample_paths(FH, n_paths=8000, random_state=0)).reshape(14, -1)
    assert_allclose(paths.std(axis=1), theirs.se_mean, rtol=0.04)
    holed = LOGS.mask(np.arange(144) == 60)
    filled = airline(fixed=ours.get_fitted_params()["params"]).fit(holed).impute()
    expected = smoothed(holed).smoother_results.smoothed_forecasts[0, 60]
    assert filled.iloc[0].mean() == pytest.approx(expected, abs=1e-4)


def test_a_seasonal_autoregression_with_skewed_shocks_is_recovered():
    shocks = stats.gamma(3).rvs(1000, random_state=0)
    y = pd.Series(arma(shocks, [0.5, 0, 0, 0.6, -0.3], [], 200))
    params = SEPAR(1, sp=4, seasonal_order=(1, 0, 0)).fit(y).get_fitted_params()["params"]
    assert_allclose(params[["ar.L1", "ar.S.L4"]], [0.5, 0.6], atol=0.06)
    assert params["shock.eps"] < -0.3


# ---- held parameters


def test_subset_lags_are_least_squares_on_the_other_lags():
    y = simulated(300, [0.5, 0, 0.3]) + 10
    found = ARMA((3, 0), "normal", fixed={"ar.L2": 0}).fit(y).get_fitted_params()
    columns = np.column_stack([y[2:-1], y[:-3], np.ones(297)])
    slopes, squares = np.linalg.lstsq(columns, y[3:], rcond=None)[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)) * squares / 297)
    assert_allclose(found["params"][["ar.L1", "ar.L3", "shock.loc"]], slopes, rtol=1e-3)
    assert_allclose(found["stderr"][["ar.L1", "ar.L3", "shock.loc"]], errors, rtol=0.05)
    assert found["params"]["ar.L2"] == found["stderr"]["ar.L2"] == 0
    assert found["aic"] == pytest.approx(2 * 4 - 2 * found["loglik"])


def test_a_zero_mean_garch_matches_arch():
    from arch import arch_model
    from arch.data import sp500

    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna().reset_index(drop=True)[:1500]
    ours = ARMA((0, 0), "normal", volatility="garch", fixed={"shock.loc": 0}).fit(y)
    params = ours.get_fitted_params()["params"][["garch.omega", "garch.alpha", "garch.beta"]]
    assert_allclose(params, arch_model(y, mean="Zero").fit(disp="off").params, atol=2e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_any_parameter_can_be_held_and_stays_so_in_a_refit(unit):
    y = unit * np.exp(simulated(150, [0.5], [0.3]) / 3)
    for label, value in (
        JS("gamma", (1, 1), trend="linear").fit(y).get_fitted_params()["params"].items()
    ):
        model = JS("gamma", (1, 1), trend="linear", fixed={label: 0.9 * value})
        found = model.fit(y[:120]).update(y[120:]).get_fitted_params()
        assert (found["params"][label], found["stderr"][label]) == (0.9 * value, 0)
        assert (found["stderr"].drop(label) > 0).all()
    assert found["ma"][0] == pytest.approx(0.9 * value)


# ---- criteria


@pytest.mark.parametrize("shocks", ["normal", "t"])
def test_a_change_of_units_moves_every_likelihood_alike(shocks):
    y = simulated(200, [0.6]).mask(lambda y: y.index == 70)
    orders = [(0, 0, 0), (1, 0, 0), (5, 0, 0), (1, 1, 1), (0, 2, 1)]
    small, large = (
        pd.DataFrame([ARMA(order, shocks).fit(unit * y).get_fitted_params() for order in orders])
        for unit in (1, 1000)
    )
    assert_allclose(small["loglik"] - large["loglik"], 199 * np.log(1000), atol=0.01)
    assert small["aic"].idxmin() == 1 and (small["nobs"] == 199).all()


def test_the_first_rows_complete_the_exact_likelihood():
    y = simulated(80, [0.5, 0.3]) + 3
    found = ARMA((2, 0), "normal").fit(y).get_fitted_params()
    *ar, intercept, sd = found["params"]
    exact = SARIMAX(y, order=(2, 0, 0), trend="c").loglike([intercept, *ar, sd**2])
    assert found["loglik"] == pytest.approx(exact)
    assert found["aicc"] == pytest.approx(found["aic"] + 2 * 4 * 5 / (80 - 4 - 1))


# ---- the estimates' uncertainty


def test_a_drift_gets_the_textbook_interval():
    y, steps = (simulated(30) + 0.5).cumsum(), np.array(FH)
    changes = y.diff().dropna()
    forecaster = ARMA((0, 1, 0), "normal", trend="linear").fit(y)
    reach = stats.t(28).ppf(0.95) * changes.std() * np.sqrt(steps + steps**2 / 29)
    expected = (y.iloc[-1] + steps * changes.mean())[:, None] + np.outer(reach, [-1, 0, 1])
    assert_allclose(quantiles(forecaster), expected, rtol=1e-3, atol=1e-3)
    paths = np.asarray(forecaster.sample_paths(FH, n_paths=8000, random_state=0)).reshape(14, -1)
    assert_allclose(paths.std(axis=1) * stats.norm.ppf(0.95), reach, rtol=0.04)


def test_a_long_series_gets_the_plug_in_forecast():
    y = simulated(1500, [0.6])
    auto, plain = (JS("normal", (1, 0), method=method).fit(y) for method in ("auto", "mle"))
    assert_allclose(quantiles(auto), quantiles(plain))


# ---- the search


@pytest.mark.parametrize("unit", [1e-5, 1e5])
@pytest.mark.parametrize(("ar", "ma"), [((), ()), ((0.6,), ()), ((), (0.6, 0.4)), ((0.7,), (0.4,))])
def test_the_true_order_is_found(ar, ma, unit):
    found = ARMA().fit(unit * simulated(500, ar, ma)).get_fitted_params()
    assert found["selected_order"] == (len(ar), 0, len(ma))
    assert (found["selected_periods"], found["selected_trend"]) == ((), None)


@each_forecaster
def test_the_defaults_beat_last_year_on_the_airline_series(cls):
    train, test = AIRLINE[:-12], AIRLINE[-12:].to_numpy()
    forecaster = cls().fit(train)
    found = quantiles(forecaster)
    assert np.abs(found[:12, 1] - test).mean() < 0.6 * np.abs(train[-12:] - test).mean()
    assert_allclose(quantiles(cls().fit(1000 * train)), 1000 * found, rtol=5e-3)
    assert_allclose(quantiles(pickle.loads(pickle.dumps(forecaster))), found)
    results = forecaster.get_fitted_params()
    assert results["selected_periods"] == (12,)
    assert sum(row["weight"] for row in results["ranking"]) == pytest.approx(1)
    assert results["ranking"][1]["model"] in " ".join(forecaster.summary().split())


def test_what_is_named_is_respected():
    found = JS("lognormal", sp=None, trend=None).fit(AIRLINE).get_fitted_params()
    chosen = [found[f"selected_{name}"] for name in ("marginal", "periods", "trend")]
    assert chosen == ["lognormal", (), None]
    found = SEPAR(d=0, sp=12, seasonal_order=(1, 1, 0)).fit(LOGS).get_fitted_params()
    assert (found["selected_order"][1:], found["selected_seasonal_order"]) == ((0, 0), (1, 1, 0))
    found = ARMA((1, 0)).fit(AIRLINE).get_fitted_params()
    assert (found["selected_innovations"], found["selected_periods"]) == ("gamma", ())


def test_skewed_shocks_are_chosen_where_they_are_real():
    y = pd.Series(arma(stats.gamma(2.5).rvs(600, random_state=0), [0.6], [], 200))
    assert ARMA().fit(y).get_fitted_params()["selected_innovations"] == "gamma"
    assert ARMA().fit(simulated(400, [0.6])).get_fitted_params()["selected_innovations"] == "normal"


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (JS(order=(1, 0), seasonal_order=(0, 1, 1)), "needs a period"),
        (JS(sp=12.5, seasonal_order=(0, 1, 1)), "whole number of rows"),
        (JS(sp=12, seasonal_order=(0, 1, 1, 12)), "period goes in sp"),
        (JS("gamma", (1, 0), sp=12, seasonal_order=(0, 1, 0)), "D=1.*gamma"),
        (airline(trend="linear"), "removes it"),
        (SEPAR(1, sp=12, seasonal_order=(0, 1, 1)), "no MA lags"),
        (airline(fixed={"ar.L1": 0}), "lacks.*ma.S.L12"),
        (airline(fixed={"ma.L1": 1.5}), "invertible"),
        (airline(fixed={"ma.L1": 0}, method="bayes"), "method='auto'"),
        (JS(fixed={"ar.L2": 0}), "Name it"),
    ],
)
def test_refusals_give_the_cause(forecaster, message):
    with pytest.raises(ValueError, match=message):
        forecaster.fit(LOGS)


@pytest.mark.parametrize("cls", [ARMA, SEPAR])
def test_a_linear_model_refuses_a_series_of_mostly_zeros(cls):
    with pytest.raises(DataError, match="StructuralForecaster"):
        cls().fit(pd.Series(7.0 * (np.arange(90) == 40)))
