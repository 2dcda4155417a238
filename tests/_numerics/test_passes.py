"""The scores of a season's columns, against differences of the likelihood itself."""

import numpy as np
import pandas as pd
import pytest
from support import latent

from skng import JSForecaster
from skng._models.arma.estimation.likelihood import Likelihood

T = np.arange(700)
WAVE = np.sin(2 * np.pi * T / 24) + 0.6 * np.cos(2 * np.pi * T / 8)
Z = WAVE + latent(700, [0.7]) * np.exp(0.5 * np.cos(2 * np.pi * T / 24)) / 2
DRIFTING = Z + latent(700, [0] * 23 + [0.9], seed=1)


@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (np.exp(Z), {"order": (2, 0, 1), "volatility": "gjr"}),
        (np.exp(DRIFTING), {"order": (1, 1, 1), "volatility": "garch"}),
        (np.round(3 * np.exp(Z)), {"order": (1, 1, 1), "volatility": "garch", "support": "count"}),
        (np.round(2 * np.exp(DRIFTING)), {"order": (2, 0, 1), "support": "count"}),
        (np.maximum(np.exp(Z) - 0.5, 0), {"order": (1, 0, 1), "marginal": "gamma"}),
        (np.where(T % 97 == 5, np.nan, np.exp(Z)), {"order": (1, 0, 1)}),
    ],
    ids=["gjr", "from rest", "counts", "counts from rest", "zeros", "gaps"],
)
def test_the_gradient_is_that_of_the_likelihood(y, options):
    options = {"marginal": "lognormal", "innovations": "t", "sp": 24, "method": "mle"} | options
    fit = JSForecaster(**options).fit(pd.Series(y))._series().fitted
    assert len(fit.model.level.waves) > 2
    x = fit.x + np.random.default_rng(0).normal(0, 0.03, len(fit.x))
    x = np.clip(x, *np.add(fit.model.layout.limits(), [[0.01], [-0.01]]))
    with np.errstate(all="ignore"):
        likelihood = Likelihood(fit.model, fit.training)
        gradient = likelihood(x).derivatives()[0]
        steps = 1e-5 * np.eye(len(x))
        expected = [(likelihood(x + h).value - likelihood(x - h).value) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=5e-3)
