"""Distributions that hold for every forecaster and family, on seeded random series."""

import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_hess
from support import arma, copula_series

from skng import (
    AutoNonGaussianForecaster,
    ConvergenceWarning,
    JSForecaster,
    NonGaussianARMAForecaster,
    SEPARForecaster,
)
from skng import families as F
from skng._distributions.mapped import SUPPORTS
from skng.families._registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning", "ignore:.*has no mean")

SHOCKS = ["normal", "gamma", "lognormal", "exppower", "laplace", "sep", "t", "skewt"]
FORECASTERS = {name: JSForecaster(name, (1, 1)) for name in FAMILIES}
FORECASTERS |= {f"{name} shocks": NonGaussianARMAForecaster((1, 0, 1), name) for name in SHOCKS}
FORECASTERS |= {
    "separ": SEPARForecaster(2),
    "seasonal": JSForecaster("gamma", sp=12, trend="linear", innovations="t"),
    "garch": JSForecaster("lognormal", (1, 1, 1), volatility="garch"),
    "auto": AutoNonGaussianForecaster(),
}
LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]


def series_for(name):
    seed = list(FORECASTERS).index(name)
    marginal = stats.gamma(3, scale=2)
    if name in ("beta", "logitnormal"):
        marginal = stats.beta(2, 4)
    if name in ("poisson", "negbin"):
        marginal = stats.nbinom(4, 0.5)
    y = copula_series(marginal, 200, [0.6], [0.2], seed)
    return y.mask(y.index.isin([30, 31, 183, 184, 185]))


@pytest.fixture(scope="module", params=FORECASTERS)
def case(request):
    y = series_for(request.param)
    return FORECASTERS[request.param].clone().fit(y[:180]), y


def test_quantiles_are_ordered_and_inside_the_support(case):
    quantiles = case[0].predict_quantiles([-3, 1, 2, 30], alpha=LEVELS).to_numpy()
    low, high = SUPPORTS[case[0].get_fitted_params()["selected_support"]]
    assert (np.diff(quantiles) >= 0).all()
    assert ((low <= quantiles) & (quantiles < high)).all()


def test_cdf_undoes_ppf(case):
    dist = case[0].predict_proba([1, 5])
    for p in LEVELS:
        quantile = dist.ppf(p)
        if dist.dists[0].is_count:
            pd.testing.assert_frame_equal(dist.ppf(dist.cdf(quantile)), quantile)
        else:
            np.testing.assert_allclose(dist.cdf(quantile), p, rtol=1e-6)


def test_updating_in_pieces_equals_updating_at_once(case):
    forecaster, y = case
    at_once, in_pieces = deepcopy(forecaster), deepcopy(forecaster)
    at_once.update(y[180:], update_params=False)
    for start, stop in [(180, 181), (181, 184), (184, 185), (170, 190), (190, 200)]:
        in_pieces.update(y[start:stop], update_params=False)
    expected = at_once.predict_quantiles(3, alpha=LEVELS)
    pd.testing.assert_frame_equal(in_pieces.predict_quantiles(3, alpha=LEVELS), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "name", sorted(set(FORECASTERS) - {"beta", "logitnormal", "poisson", "negbin"})
)
def test_units_do_not_matter_and_inputs_are_not_changed(name):
    y, forecasts = series_for(name), []
    for unit in (1.0, 1e-9, 1e12):
        scaled, before = y * unit, y * unit
        forecaster = plugged_in(FORECASTERS[name]).fit(scaled)
        forecasts.append(forecaster.predict_quantiles([1, 4], alpha=[0.1, 0.5, 0.9]) / unit)
        pd.testing.assert_series_equal(scaled, before)
    # A likelihood with kinks has a flat top, on which rounding moves the optimiser.
    kinked = name in ("laplace", "laplace shocks", "exppower")
    for forecast in forecasts[1:]:
        np.testing.assert_allclose(
            forecast, forecasts[0], atol=(1e-3 if kinked else 1e-4) * y.mean()
        )


def plugged_in(forecaster):
    twin = forecaster.clone()
    return twin.set_params(method="mle") if getattr(twin, "method", "") == "auto" else twin


NESTED = [
    (JSForecaster("gamma", (1, 1)), JSForecaster("gamma", (1, 0))),
    (JSForecaster("gamma", (2, 1)), JSForecaster("gamma", (1, 1))),
    (JSForecaster("lognormal", (1, 2)), JSForecaster("lognormal", (1, 1))),
    (JSForecaster("normal", (2, 2)), JSForecaster("normal", (2, 1))),
    (JSForecaster("weibull", (1, 1)), JSForecaster("exponential", (1, 1))),
    (JSForecaster("gamma", (1, 1)), JSForecaster(F.Gamma(shape=3), (1, 1))),
    (JSForecaster("gamma", (1, 1), trend="linear"), JSForecaster("gamma", (1, 1))),
    (JSForecaster("gev", (1, 1)), JSForecaster("gumbel", (1, 1))),
    (NonGaussianARMAForecaster((1, 1), "exppower"), NonGaussianARMAForecaster((1, 1), "normal")),
    (NonGaussianARMAForecaster((1, 1), "skewt"), NonGaussianARMAForecaster((1, 1), "t")),
    (SEPARForecaster(2), NonGaussianARMAForecaster((2, 0), "exppower")),
]


@pytest.mark.parametrize(("larger", "smaller"), NESTED)
def test_a_larger_model_is_never_less_likely(larger, smaller):
    for seed in range(12):
        ar, ma = np.random.default_rng(seed).uniform(-0.8, 0.8, (2, 1))
        y = copula_series(stats.gamma(6), 200, ar, ma, seed)
        high, low = (plugged_in(f).fit(y)._series().fitted.loglik for f in (larger, smaller))
        assert high > low - 1e-3, seed


@pytest.mark.parametrize("one_sided", [F.SEP(eps=-0.98), F.SkewT(skew=0.98)], ids=repr)
def test_a_free_lean_is_never_less_likely_than_one_at_its_limit(one_sided):
    for seed in range(20):
        shocks = np.random.default_rng(seed).gamma(1.5, size=200)
        y = pd.Series(arma(shocks, [0.6], [0.2]))
        free, held = (
            NonGaussianARMAForecaster((1, 1), dist, method="mle").fit(y)._series().fitted.loglik
            for dist in (one_sided.name, one_sided)
        )
        assert free > held - 0.01, seed


def test_a_marginal_far_wider_than_the_data_warns_and_is_not_selected():
    y, wide = copula_series(stats.uniform(), 300, [0.3]), JSForecaster("cauchy")
    with pytest.warns(ConvergenceWarning, match="far wider"):
        wide.fit(y)
    board = AutoNonGaussianForecaster(candidates=[wide, JSForecaster("normal")]).fit(y).leaderboard_
    assert "far wider" in board["error"].iloc[1]


def test_gb2_is_chosen_only_where_the_marginal_is_well_determined():
    series = [copula_series(stats.burr12(3, 0.7), 2000, [phi]) for phi in (0.4, 0.95)]
    chosen = [JSForecaster().fit(y).get_fitted_params()["selected_marginal"] for y in series]
    assert [name == "gb2" for name in chosen] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 200])
def test_nasty_series_end_in_a_sound_forecast_or_a_clear_error(first, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from stress import run

    # Each run checks its forecasts, or else that the series bears out the reason for its refusal.
    assert {run(seed) for seed in range(first, first + 200)} == {"sound", "refused"}


@pytest.mark.parametrize("seed", [58, 906, 1423])
def test_standard_errors_when_an_estimate_is_just_inside_its_limit(seed):
    y = pd.Series(np.random.default_rng(seed).normal(size=60))
    fitted = NonGaussianARMAForecaster((0, 0), "t", trend="linear").fit(y).get_fitted_params()
    trend, df, loc, scale = fitted["params"]
    assert 300 < df < 500

    def loglik(v):
        return stats.t.logpdf(y - v[0] * np.arange(60), 1 / v[1], v[2], v[3]).sum()

    hessian = approx_hess(np.array([trend, 1 / df, loc, scale]), loglik, epsilon=2e-4)
    expected = np.sqrt(np.linalg.inv(-hessian)[0, 0])
    assert fitted["stderr"]["trend"] == pytest.approx(expected, rel=0.02)
