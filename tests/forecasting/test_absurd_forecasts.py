"""Series on which a forecast could be absurd. Each must get a sound one, or a warning."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import copula_series, latent

from skng import (
    ConvergenceWarning,
    JSForecaster,
    NonGaussianARMAForecaster,
    SEPARForecaster,
    StructuralForecaster,
)
from skng.families import StudentT

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")


def test_an_outlier_is_not_taken_for_the_rounding_step():
    y = pd.Series(5.5 + (latent(300) > 0))
    y[100] = 500.0
    forecaster = JSForecaster("lognormal", (0, 0), mode="median").fit(y)
    assert forecaster.predict(1).iloc[0] == pytest.approx(stats.gmean(y), rel=0.02)


@pytest.mark.parametrize("kind", [JSForecaster, NonGaussianARMAForecaster, SEPARForecaster])
@pytest.mark.parametrize("level", [0, 50])
def test_a_wild_last_value_is_not_taken_for_a_new_level(kind, level):
    """The series has unit variance, and keeps 0.6**24 of a shock after 24 steps."""
    y = pd.Series(level + latent(200, [0.6]))
    y[199] += 200
    low, high = kind().fit(y).predict_interval([24], coverage=0.9).iloc[0] - level
    assert -10 < low < -1 and 1 < high < 10


def test_a_wild_value_does_not_hide_the_dependence_from_the_search():
    y = pd.Series(latent(300, [0.6]))
    y[100] += 1000
    fitted = NonGaussianARMAForecaster().fit(y).get_fitted_params()
    assert fitted["ranking"][0]["model"] == "ARMA(1,0), normal shocks"
    assert fitted["ar"][0] == pytest.approx(0.6, abs=0.1)


def test_a_spike_keeps_the_covariate_that_explains_it():
    X = pd.DataFrame({"sale": np.isin(np.arange(201), [100, 200]).astype(float)})
    y = pd.Series(latent(200, [0.6])) + 100 * X["sale"][:200]
    forecast = NonGaussianARMAForecaster().fit(y, X[:200]).predict([1], X[200:])
    assert forecast.item() == pytest.approx(100, abs=4)


def test_rounded_values_that_follow_a_formula_warn():
    with pytest.warns(ConvergenceWarning, match="every rounded value with certainty"):
        JSForecaster("t", (1, 0), sp=4).fit(pd.Series(5.5 + np.arange(150) % 2))


def test_a_mean_that_comes_from_the_far_tail_warns():
    forecaster = JSForecaster("lognormal", (0, 1, 0)).fit(pd.Series(np.exp(2 * latent(100))))
    with pytest.warns(ConvergenceWarning, match="over 20 times both the median"):
        forecaster.predict(12)


@pytest.mark.filterwarnings("error")
def test_steady_growth_far_beyond_the_data_does_not_warn():
    y = pd.Series(np.exp(np.cumsum(0.1 + 0.01 * latent(60))))
    mean = JSForecaster("lognormal", (0, 1, 0), trend="linear").fit(y).predict([50]).iloc[0]
    assert mean == pytest.approx(y.iloc[-1] * np.exp(5), rel=0.3)


def test_a_variance_that_does_not_exist_warns():
    forecaster = JSForecaster(StudentT(df=1.5), (1, 0)).fit(copula_series(stats.t(1.5), 200, [0.5]))
    with pytest.warns(UserWarning, match="has no variance"):
        forecaster.predict_var(5)


def test_a_marginal_with_no_top_does_not_claim_the_unit_interval():
    y = pd.Series(np.clip(0.5 + latent(150, [0.7]) / 2, 0, 1))
    forecaster = JSForecaster("lognormal", (0, 1, 1)).fit(y)
    assert forecaster.predict_quantiles([12], alpha=[0.99]).iloc[0, 0] > 1
    assert "Support nonnegative" in forecaster.summary()


def test_the_smoothing_weight_is_moderate_when_the_forecast_sits_on_a_bound():
    """The weight is how far a later forecast moves for each unit that the next value does."""
    sunset = pd.Series([1000.5, 890, 720, 530, 310, 110, 15, 0])
    model = StructuralForecaster().fit(sunset)
    weight = model.get_fitted_params()["params"]["level.gain"]
    after = [
        deepcopy(model).update(pd.Series([v], [8]), None, False).predict([10]).item()
        for v in (0.0, 300.0)
    ]
    assert weight > 0 and weight == pytest.approx((after[1] - after[0]) / 300, abs=0.4)


def test_a_refit_covers_values_that_were_impossible_under_the_old_fit():
    y = pd.Series(np.r_[2.5, [1.5] * 12, 2.5, 2.5, 1.5, 1.5, 43.3, 42.3])
    forecaster = JSForecaster("pearson3", (1, 1), sp=4, trend=None).fit(y[:-3]).update(y[-3:])
    assert np.isfinite(forecaster.predict_quantiles([1, 12], alpha=[0.01, 0.99])).all(axis=None)
    assert forecaster.get_fitted_params()["loglik"] > stats.norm.logpdf(y, 0, 1000).sum()
