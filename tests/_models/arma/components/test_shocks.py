"""GJR-GARCH against the arch package."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from support import arma

from skng import NonGaussianARMAForecaster


def returns(n=4000, seed=0):
    shocks, variance = [], 1.0
    for unit in np.random.default_rng(seed).standard_t(8, n) * 0.75**0.5:
        shocks.append(shock := unit * variance**0.5)
        variance = 0.04 + (0.03 + 0.14 * (shock < 0)) * shock**2 + 0.86 * variance
    return pd.Series(0.05 + arma(np.array(shocks), [0.2]))


@pytest.mark.parametrize("innovations", ["normal", "t"])
def test_gjr_matches_arch(innovations):
    y = returns()
    theirs = arch_model(y, mean="AR", lags=1, o=1, dist=innovations).fit(disp="off")
    ours = NonGaussianARMAForecaster((1, 0), innovations, volatility="gjr", method="mle").fit(y)
    results = ours.get_fitted_params()
    found = results["params"][["garch.omega", "garch.alpha", "garch.gamma", "garch.beta"]]
    expected = theirs.params[["omega", "alpha[1]", "gamma[1]", "beta[1]"]]
    np.testing.assert_allclose(found, expected, atol=5e-4)
    assert results["conditional_loglik"] == pytest.approx(theirs.loglikelihood, abs=0.02)
    variances = theirs.forecast(horizon=10).variance.iloc[-1]
    np.testing.assert_allclose(ours.predict_var(range(1, 11))[0], variances, rtol=5e-3)


def test_a_fall_widens_the_forecast_more_than_a_rise():
    y = returns(2000)
    forecaster = NonGaussianARMAForecaster((0, 0), "normal", volatility="gjr")
    after = [
        forecaster.fit(y).update(np.array([move]), update_params=False).predict_var([1]).iat[0, 0]
        for move in (-4.0, 4.0)
    ]
    assert after[0] > 1.5 * after[1]


def test_variances_agree_with_paths_under_skewed_shocks():
    y = returns(2000)
    y = y.where(y > 0, 1.6 * y)
    forecaster = NonGaussianARMAForecaster((0, 0), "sep", volatility="gjr").fit(y)
    drawn = forecaster.sample_paths([12], 200_000, random_state=0).var(axis=1).item()
    assert forecaster.predict_var([12]).iat[0, 0] == pytest.approx(drawn, rel=0.025)
