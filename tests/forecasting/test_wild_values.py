"""Wild values are set aside alike in a fit and an update, and real extremes are left alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import latent

from skng import JSForecaster as JS
from skng import MultiplicativeDeseasonalizer as Deseasonalizer
from skng import NonGaussianARMAForecaster as ARMA
from skng import SEPARForecaster as SEPAR
from skng._engine.rows import Rows
from skng._models.shared.outliers import OutlierFilter, without_outliers

MONTHS = pd.period_range("2015-01", periods=108, freq="M")
TRUTH = pd.Series(
    (800 + 5 * np.arange(108)) * (1 + 0.2 * np.cos(np.arange(108) * np.pi / 6)), MONTHS
)
SALES = (TRUTH * np.random.default_rng(0).lognormal(0, 0.025, 108))[:96]
#: The first row of each fault, and what it multiplies the values by.
FAULTS = {
    "typo": (40, [10]),
    "first": (0, [10]),
    "last": (95, [0.1]),
    "strike": (70, [0, 0]),
    "slump": (55, [0.6, 0.2, 0.35, 0.55, 0.7]),
}


def spoilt(fault):
    first, factors = FAULTS[fault]
    y = SALES.copy()
    y.iloc[first : first + len(factors)] *= factors
    return y


def quantiles(model, fh=12):
    return model.predict_quantiles(fh, alpha=[0.05, 0.5, 0.95]).to_numpy()


def is_set_aside(y):
    return np.isnan(without_outliers(Rows.of(y), ()).y)


@pytest.mark.parametrize("cls", [JS, ARMA, SEPAR])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_enters_neither_the_season_nor_the_spread(cls, fault):
    y = spoilt(fault)
    model = cls().fit(y)
    low, median, high = quantiles(model).T
    np.testing.assert_allclose(median, TRUTH[96:], rtol=0.07)
    assert np.mean((high - low) / median) < 2 * 3.29 * 0.025
    assert set(y[y != SALES].index) <= set(model.outliers(alpha=1e-12).index)


def test_the_summary_lists_what_was_set_aside():
    y = spoilt("typo")
    assert f"Set aside as wild\n- {y.iloc[40]:g} at 2018-05" in JS().fit(y).summary()
    assert "Set aside" not in JS().fit(SALES).summary()


def test_the_seasonal_factors_ignore_a_typo():
    y = spoilt("typo")
    spoilt_factors, gap_factors = (Deseasonalizer(12).fit(z).factors_ for z in (y, y[y == SALES]))
    np.testing.assert_allclose(spoilt_factors, gap_factors)


def test_a_named_order_by_maximum_likelihood_sees_every_value():
    y = pd.Series(latent(80, [0.0]))
    y[30] = 400
    classical, default = (JS("normal", (0, 0), method=m).fit(y) for m in ("mle", "auto"))
    assert classical.predict([1]).item() == pytest.approx(y.mean(), rel=1e-3)
    assert default.predict([1]).item() == pytest.approx(y.drop(30).mean(), abs=1e-3)


@pytest.mark.parametrize("fault", ["strike", "slump", "last"])
@pytest.mark.parametrize("rows_at_a_time", [1, 3, 50])
def test_an_update_treats_a_fault_as_a_gap_however_the_rows_come(fault, rows_at_a_time):
    y = spoilt(fault)
    model, expected = ARMA().fit(y[:50]), ARMA().fit(y[:50])
    for start in range(50, 96, rows_at_a_time):
        model.update(y[start : start + rows_at_a_time], update_params=False)
    expected.update(y.where(y == SALES)[50:], update_params=False)
    np.testing.assert_allclose(quantiles(model), quantiles(expected), rtol=1e-9)
    np.testing.assert_allclose(quantiles(pickle.loads(pickle.dumps(model))), quantiles(model))


def test_a_run_that_goes_on_is_a_new_level():
    y = pd.Series(100 + np.random.default_rng(0).normal(size=203).cumsum())
    y[200:] += 80
    model = ARMA((0, 1, 0), "normal").fit(y[:201])
    assert model.predict([1]).item() == pytest.approx(y[199])
    model = pickle.loads(pickle.dumps(model)).update(y[201:202], update_params=False)
    assert model.predict([1]).item() == pytest.approx(y[201])
    assert JS().fit(y).predict([1]).item() == pytest.approx(y[202], abs=10)


def test_a_corrected_value_is_taken_back():
    y = pd.Series(100 + np.random.default_rng(0).normal(size=100).cumsum())
    model = ARMA((0, 1, 0), "normal").fit(y.mask(y.index == 99, 10 * y))
    assert model.update(y[99:], update_params=False).predict([1]).item() == pytest.approx(y[99])


def test_jumps_that_keep_coming_are_taken_in():
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(size=100), rng.normal(0, 40, 200)]
    is_wild = OutlierFilter.fit(Rows.of(y[:100]), ()).scan(Rows.of(y)).is_wild
    assert not is_wild[130:].any()


def test_no_origin_of_a_rolling_forecast_knows_how_a_run_ends():
    y = spoilt("slump")
    model = ARMA().fit(y[:50])
    fitted = model._series().fitted
    rows = model.update(y[50:], update_params=False)._series().rows()[50:]
    origins, step = np.arange(4, 12), np.zeros(1, int)
    expected = [fitted.advance(rows[:t]).predict(rows.blank()[t : t + 1], step) for t in origins]
    found = fitted.rolling(rows, origins, step).mean()
    np.testing.assert_allclose(found, [one.mean().item() for one in expected])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_t(3, 500),
        lambda rng: rng.lognormal(0, 1.5, 200),
        lambda rng: rng.standard_t(4, 300).cumsum(),
        lambda rng: rng.gamma(0.6, 8, 60) * (rng.random(60) < 0.4),
    ],
    ids=["returns", "skewed", "walk", "rain"],
)
def test_heavy_tails_are_left_alone(draw):
    rng = np.random.default_rng(0)
    assert np.mean([is_set_aside(draw(rng)).any() for _ in range(60)]) <= 0.1


def test_a_lone_flood_that_recedes_is_left_alone():
    flow = 20 * np.exp(np.random.default_rng(0).normal(0, 0.02, 90).cumsum())
    flow[50:] += 400 * 0.55 ** np.arange(40)
    assert not is_set_aside(flow).any()
