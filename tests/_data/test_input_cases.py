"""Inputs that have tripped other libraries, for each forecaster alone and deseasonalized."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from composition_support import FORECASTERS, seasonal
from sktime.forecasting.base import ForecastingHorizon
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from support import arma

from skng import JSForecaster

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")

NAMES = ["js", "arma", "separ", pytest.param("auto", marks=pytest.mark.slow)]


@pytest.fixture(params=NAMES)
def bare(request):
    return FORECASTERS[request.param]()


@pytest.fixture(params=["alone", "deseasonalized"])
def wrap(request):
    return seasonal if request.param == "deseasonalized" else lambda forecaster: forecaster


@pytest.fixture
def model(bare, wrap):
    return wrap(bare)


def noise(n):
    return np.random.default_rng(0).normal(size=n)


def steps(n):
    return list(range(1, n + 1))


def sound(fitted, n):
    """Check the forecast, and return its quantiles at 0.05, 0.5 and 0.95."""
    quantiles = fitted.predict_quantiles(steps(n), alpha=[0.05, 0.5, 0.95])
    assert np.isfinite(quantiles).all(axis=None) and (np.diff(quantiles) >= 0).all()
    assert np.isfinite(fitted.predict(steps(n))).all()
    assert list(quantiles.index) == [fitted.cutoff[0] + step for step in steps(n)]
    return quantiles.to_numpy().T


FALLING = pd.Series(200 * np.exp(-0.06 * np.arange(80) + 0.4 * noise(80)))


def test_falling_towards_zero(model):
    sound(model.fit(FALLING), 60)


@pytest.mark.parametrize("name", ["js", NAMES[-1]])
def test_positive_settings_stay_positive(name, wrap):
    fitted = wrap(FORECASTERS[name](support="positive")).fit(FALLING)
    dist = fitted.predict_proba(steps(60))
    assert (fitted.predict(steps(60)) > 0).all() and (dist.ppf(0.001) > 0).all(axis=None)
    assert (dist.cdf(0.0) == 0).all(axis=None)


@pytest.mark.parametrize("nudge", [0, 1e-12])
def test_constant(model, nudge):
    low, median, high = sound(model.fit(pd.Series([12.5] * 39 + [12.5 + nudge])), 6)
    np.testing.assert_allclose([median, model.predict(steps(6))], 12.5, atol=1e-6, rtol=0)
    assert (low <= 12.5).all() and (high >= 12.5).all()
    assert np.isfinite(CRPS()(pd.Series(12.5, range(40, 46)), model.predict_proba(steps(6))))


def test_very_short(model):
    for n in steps(6):
        try:
            model.fit(pd.Series([31, 27, 36, 29, 33, 40][:n]))
        except ValueError as error:
            assert "minimum of" in str(error)
        else:
            low, _, high = sound(model, 4)
            assert (high - low > 1).all()


def test_change_of_units(model):
    y, results = pd.Series(np.exp(3 + 0.3 * arma(noise(200), [0.7]))), []
    for c in (1, 1e-9, 1e12):
        fitted = model.fit(c * y).get_fitted_params(deep=False)
        loss = LogLoss()(pd.Series(20.0 * c, range(200, 210)), model.predict_proba(steps(10)))
        chosen = fitted["selected_marginal"], fitted["selected_order"]
        results.append((sound(model, 10) / c, loss - np.log(c), chosen))
    for quantiles, loss, chosen in results[1:]:
        np.testing.assert_allclose(quantiles, results[0][0], rtol=1e-4)
        assert loss == pytest.approx(results[0][1], abs=1e-3) and chosen == results[0][2]


@pytest.mark.parametrize("freq", ["D", "B", "W-WED", "MS", "ME", "QE"])
def test_dates_with_no_freq(model, freq):
    dates, values = pd.date_range("2018-03-31", periods=63, freq=freq), 50 + arma(noise(60), [0.5])
    forecasts = [
        model.fit(y[:59]).update(y[59:]).predict(steps(3))
        for y in (pd.Series(values, dates[:60]), pd.Series(values, list(dates[:60])))
    ]
    assert forecasts[1].index.equals(dates[60:])
    np.testing.assert_array_equal(*forecasts)


def test_clock_change(bare):
    index = pd.date_range(end="2023-10-28 20:00", periods=672, freq="h", tz="Europe/Madrid")
    y = pd.Series(np.where(index.hour == 8, 300, 100) * np.exp(0.02 * noise(672)), index)
    fitted = seasonal(bare, 24).fit(y)
    forecast = fitted.predict(steps(36))
    assert forecast.index.equals(pd.date_range(index[-1], periods=37, freq="h")[1:])
    assert list(forecast.index[:12].hour).count(2) == 2
    assert list(forecast.index[forecast > 200].hour) == [8]
    assert forecast.equals(fitted.predict(ForecastingHorizon(forecast.index, is_relative=False)))


def test_update_without_refitting(model):
    before = model.fit(pd.Series(50 + arma(noise(300), [0.8]))).get_fitted_params(deep=False)
    medians = []
    for value in (45.0, 55.0):
        twin = deepcopy(model).update(pd.Series([value], [300]), update_params=False)
        assert twin.cutoff[0] == 300
        assert twin.get_fitted_params(deep=False)["params"].equals(before["params"])
        medians.append(sound(twin, 1)[1, 0])
    assert medians[1] - medians[0] >= 3


def test_covariates_that_do_not_match(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(125, 2)), columns=["price", "promo"])
    y = 60 - 5 * X["price"] + X["promo"] + 0.3 * rng.normal(size=125)
    expected = model.fit(y[:120], X[:120]).predict(steps(5), X[120:])
    for same in (X[120:][["promo", "price"]], X):
        assert model.predict(steps(5), same).equals(expected)
    for bad in (X[120:][["price"]], X[120:124], None):
        with pytest.raises(ValueError, match="X has no"):
            model.predict(steps(5), bad)


def test_too_many_parameters(bare, wrap):
    if has_order := "order" in bare.get_params():
        bare.set_params(order=4 if "d" in bare.get_params() else (4, 4))
    try:
        fitted = wrap(bare).fit(pd.Series(900 + 40 * np.cumsum(noise(17))))
    except ValueError as error:
        assert has_order and "minimum of" in str(error)
    else:
        assert (np.abs(sound(fitted, 12)[1] - 1000) < 1000).all()


def test_seasonal_alignment(bare):
    index = pd.date_range("2016-05-01", periods=53, freq="MS")
    y = pd.Series(80 * (1 + index.month / 6) * np.exp(0.01 * noise(53)), index)
    fitted = seasonal(bare, 12).fit(y)
    whole = fitted.predict(steps(14))
    np.testing.assert_allclose(whole, 80 * (1 + whole.index.month / 6), rtol=0.05)
    for fh in ([1], [2], [3, 8, 14]):
        part = fitted.predict(fh)
        np.testing.assert_allclose(part, whole[part.index], rtol=1e-9)
        rows = y.iloc[fh]
        np.testing.assert_allclose(fitted.inverse_transform(fitted.transform(rows)), rows)


def test_holes_in_the_history(bare):
    index = pd.date_range("2024-01-01", periods=140)
    y = pd.Series(np.resize([1, 1, 1, 1, 1, 2, 3], 140) * 40 * np.exp(0.02 * noise(140)), index)
    holes = index[[30, 31, 77]]
    full, dropped, blank = (
        seasonal(bare, 7).fit(data).predict_quantiles(steps(14), alpha=0.5)
        for data in (y, y.drop(holes), y.mask(index.isin(holes)))
    )
    np.testing.assert_allclose(dropped, full, rtol=0.05)
    pd.testing.assert_frame_equal(dropped, blank)


def test_a_first_zero_does_not_stop_a_running_pipeline():
    fitted = seasonal(JSForecaster()).fit(FALLING)
    with pytest.warns(UserWarning, match="y is 0 at 80"):
        fitted.update(pd.Series([0.0], [80]), update_params=False)
    sound(fitted.update(pd.Series([1.0], [81])), 4)
