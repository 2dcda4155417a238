"""Calibration on real rain and rivers. The series can't be shipped, so these may be skipped."""

import numpy as np
import pandas as pd
import pytest
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from support import shared

from skng import JSForecaster

pytestmark = pytest.mark.slow

RAIN = ["precip_d_seattle", "precip_d_heibloem"]
RIVERS = ["flow_d_verde", "flow_d_wildcat", "flow_d_delaware", "flow_d_fulda", "flow_d_cauquenes"]


def load(name, folder="series"):
    return pd.read_csv(
        shared("corpus", folder, f"{name}.csv"), index_col=0, parse_dates=True
    ).squeeze()


def origins(forecaster, y, step, X=None):
    """Fit the first 70%, then yield each later origin with the forecaster updated to it."""
    known = int(0.7 * len(y))
    forecaster.fit(y[:known], X)
    while known + step + 7 <= len(y):
        forecaster.update(y[known : known + step], X, update_params=False)
        known += step
        yield known


def mean_dry_spell(y):
    dry = (y == 0).to_numpy()
    return dry.sum() / np.count_nonzero(dry[1:] & ~dry[:-1])


@pytest.mark.parametrize("name", RAIN)
def test_simulated_rain_has_the_dry_days_of_the_record(name):
    y = load(name)
    record = JSForecaster(sp=365.25).fit(y).simulate(73_000, random_state=0)[0]
    dry = [(s == 0).groupby(s.index.month % 12 // 3).mean() for s in (record, y)]
    np.testing.assert_allclose(*dry, atol=0.05)
    assert mean_dry_spell(record) == pytest.approx(mean_dry_spell(y), rel=0.2)


@pytest.mark.parametrize("name", RAIN)
def test_weekly_rain_totals_are_covered(name):
    y, forecaster, inside = load(name), JSForecaster(sp=365.25), []
    for known in origins(forecaster, y, len(y) // 1000):
        low, high = forecaster.predict_total([7], n_paths=4000).iloc[0]
        inside.append(low <= y[known : known + 7].sum() <= high)
    assert 0.85 <= np.mean(inside) <= 0.95


@pytest.mark.parametrize("name", RIVERS)
def test_heavy_tailed_shocks_calibrate_the_middle_of_river_forecasts(name):
    y, inside = load(name), []
    forecaster = JSForecaster(order=(1, 1), sp=365.25, innovations="sep")
    for known in origins(forecaster, y, 7):
        low, high = forecaster.predict_interval(6, coverage=0.5).to_numpy().T
        truth = y[known : known + 6].to_numpy()
        inside += list(((low <= truth) & (truth <= high))[~np.isnan(truth)])
    assert 0.45 <= np.mean(inside) <= 0.58


def test_lagged_rain_sharpens_a_river_forecast():
    y, rain, scores = load("flow_d_fulda"), load("flow_d_fulda", "exog")[["precip"]], []
    for X, lags in ((None, 0), (rain, 10)):
        forecaster = JSForecaster(sp=365.25, x_lags=lags)
        dists = ((k, forecaster.predict_proba(6, X)) for k in origins(forecaster, y, 7, X))
        scores.append(np.mean([CRPS()(y[k : k + 6], dist) for k, dist in dists]))
    assert scores[1] < 0.8 * scores[0]
