"""A user's family, written with public names only."""

import pickle

import numpy as np
import pandas as pd
import pytest
from own_families import Logistic, LogLogistic
from scipy import stats
from support import arma, copula_series

from skng import JSForecaster, NonGaussianARMAForecaster


@pytest.mark.parametrize(
    ("family", "reference", "fixed"),
    [(Logistic(), stats.logistic(5, 2), {}), (LogLogistic(), stats.fisk(4, scale=3), {"floc": 0})],
)
def test_as_a_marginal_it_gives_scipys_fit_and_can_be_saved(family, reference, fixed):
    y = copula_series(reference, 500, ar=())
    forecaster = pickle.loads(pickle.dumps(JSForecaster(family, (0, 0), method="mle").fit(y)))
    expected = reference.dist(*reference.dist.fit(y, **fixed)).ppf([0.05, 0.95])
    np.testing.assert_allclose(forecaster.predict_quantiles([1]).iloc[0], expected, atol=5e-3)


def test_as_shocks():
    y = pd.Series(arma(stats.logistic(1, 2).rvs(5000, random_state=0), [0.6]))
    params = NonGaussianARMAForecaster((1, 0), Logistic()).fit(y).get_fitted_params()["params"]
    assert params.to_dict() == pytest.approx(
        {"ar.L1": 0.6, "shock.loc": 1, "shock.scale": 2}, abs=0.1
    )
