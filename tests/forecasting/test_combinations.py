"""Each cell of the manual's table of combinations is true."""

import numpy as np
import pandas as pd
import pytest
from manual import ROOT, table_under
from scipy import stats
from support import copula_series

from skng import AutoNonGaussianForecaster, JSForecaster, SEPARForecaster
from skng import NonGaussianARMAForecaster as ARMA
from skng.families import Beta, Gamma

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")]

POSITIVE = copula_series(stats.gamma(3, scale=2), 150)
ZEROS = (POSITIVE - 3).clip(lower=0)
RISING = POSITIVE.cumsum()
X = pd.DataFrame({"x": np.random.default_rng(1).normal(size=153)})

MODELS = {
    "JS, plain transform": (JSForecaster("lognormal"), POSITIVE),
    "JS, plain transform with exact zeros": (JSForecaster("lognormal"), ZEROS),
    "JS, other continuous marginal": (JSForecaster("gamma"), POSITIVE),
    "JS, other marginal with exact zeros": (JSForecaster("gamma"), ZEROS),
    "JS, count marginal": (JSForecaster("negbin"), ZEROS.round()),
    "JS, beta with a fitted bound": (JSForecaster(Beta(upper=None)), POSITIVE),
    "JS, positive family with `loc=None`": (JSForecaster(Gamma(loc=None)), POSITIVE),
    "JS, linear mode": (JSForecaster("lognormal", mode="linear-y"), POSITIVE),
    "JS, linear mode with zeros or counts": (JSForecaster("gamma", mode="linear-z"), ZEROS),
    "ARMA": (ARMA(), POSITIVE),
    "ARMA, d = 2": (ARMA((1, 2, 0)), RISING),
    "ARMA, shocks of fixed location": (ARMA(innovations=Gamma(loc=0)), POSITIVE),
    "ARMA, shocks of fixed location, d = 1 with trend": (
        ARMA((1, 1, 0), Gamma(loc=0), trend="linear"),
        RISING,
    ),
    "ARMA, Bayesian": (ARMA(innovations="exppower", method="bayes", effective_draws=50), POSITIVE),
    "SEPAR": (SEPARForecaster(), POSITIVE),
    "Auto": (AutoNonGaussianForecaster(), POSITIVE),
}
CELLS = [
    (row["Model"], feature, verdict)
    for row in table_under(ROOT / "docs" / "real-series.md", "What goes together")
    for feature, verdict in list(row.items())[1:]
]


def arguments_for(feature, given):
    """Return the arguments that add a feature to a forecaster with the `given` ones."""
    if feature == "Differences":
        order = given.get("order", (1, 0))
        if "d" in given:
            return {"d": 1}
        return {"order": order if len(order) == 3 and order[1] else (1, 1, 0)}
    if feature == "Skewed shocks":
        is_skewed = isinstance(given.get("innovations"), Gamma)
        return {} if is_skewed else {"innovations": "skewt"}
    return {
        "Gaps": {},
        "Seasons": {"sp": 12},
        "Covariates": {"x_lags": 1},
        "Trend": {"trend": "linear"},
        "GARCH": {"volatility": "garch"},
    }[feature]


@pytest.mark.parametrize(("model", "feature", "verdict"), CELLS)
def test_cell(model, feature, verdict):
    forecaster, y = MODELS[model]
    arguments = arguments_for(feature, forecaster.get_params())
    if verdict == "-":
        assert not arguments.keys() <= forecaster.get_params().keys()
        return
    forecaster = forecaster.clone().set_params(**arguments)
    y = y.mask(y.index % 20 == 7) if feature == "Gaps" else y
    covariates = X if feature == "Covariates" else None
    if covariates is not None:  # each unit of x raises y by about a third
        y = y * np.exp(0.3 * X["x"][: len(y)].to_numpy())
        y = y.round() if (MODELS[model][1] % 1 == 0).all() else y
    if verdict == "no":
        with pytest.raises(ValueError, match=r"n't supported with|can't be fixed"):
            forecaster.fit(y, covariates)
        return
    forecaster.fit(y, covariates)
    quantiles = forecaster.predict_quantiles([1, 2, 3], covariates, [0.05, 0.5, 0.95]).to_numpy()
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()
    assert np.isfinite(forecaster.predict([1, 2, 3], covariates)).all()
    assert_takes_effect(feature, forecaster, y)


#: The start of a label among the estimates that shows each feature to be in the model.
LABELS = {
    "Seasons": "season.",
    "Trend": "trend",
    "GARCH": "garch.",
    "Skewed shocks": "shock.",
}


def assert_takes_effect(feature, forecaster, y):
    results = forecaster.get_fitted_params()
    if feature == "Gaps":  # they are neither filled in nor closed up
        assert results["nobs"] <= y.count() and forecaster.cutoff[0] == y.index[-1]
        assert forecaster.predict_residuals().isna().equals(y.isna())
    elif feature == "Differences":
        assert results["selected_order"][1] > 0
    elif feature == "Trend" and results["selected_order"][1] and "trend" not in results["params"]:
        assert results["fitted_innovations"].loc == 0  # the shocks' own mean is the drift
        assert forecaster.predict([30]).item() > y.iloc[-1] + 100
    elif feature == "Covariates":
        lower, higher = (forecaster.predict([1], X[len(y) :] + d).item() for d in (-1, 1))
        assert higher > 1.2 * lower
        # The structural and periodic models sum the lags' effects.
        assert "x.x.L1" in results["params"] or not len(results["ar"])
    else:
        assert results["params"].index.str.startswith(LABELS[feature]).any()
