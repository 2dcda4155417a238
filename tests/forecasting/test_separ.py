"""SEPARForecaster."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linear_support import prepared, sep, series, shock_of
from scipy import optimize, special
from support import assert_matches, paper_series, paper_value

from skng import ConvergenceWarning, SEPARForecaster
from skng._engine.rows import Rows
from skng._models.arma.estimation.estimates import estimates

LABELS = {
    "ar1": "ar.L1",
    "ar2": "ar.L2",
    "alpha": "shock.alpha",
    "eps": "shock.eps",
    "mu": "shock.loc",
    "sigma": "shock.scale",
}


def loglik(y, params):
    """Return the conditional log-likelihood, written out from the paper."""
    *ar, alpha, eps, mu, sigma = params
    if not (alpha > 0.5 and abs(eps) < 1 and sigma > 0):
        return -np.inf
    u = (np.convolve(y, [1, *-np.array(ar)], "valid") - mu) / sigma
    kernel = np.abs(u / np.where(u < 0, 1 + eps, 1 - eps)) ** alpha
    return -(kernel + np.log(2 * sigma * special.gamma(1 + 1 / alpha))).sum()


@pytest.mark.parametrize(
    ("name", "method"),
    [("ar_and_shape", "mle"), ("mu_sigma", "mle"), ("moment_estimates", "moments")],
)
@pytest.mark.parametrize("d", [0, 1])
def test_dow_jones_fits(name, method, d):
    entry, y = (
        paper_value(f"bs.dow_jones.sep.{name}"),
        (paper_series if d else prepared)("dow_jones_utilities"),
    )
    results = (
        SEPARForecaster(2, d, method=method, trend="linear" if d else None)
        .fit(y)
        .get_fitted_params()
    )
    results["loglik"] = results["conditional_loglik"]
    for field in entry["recomputed"]:
        assert_matches(
            entry, results["params"][LABELS[field]] if field in LABELS else results[field], field
        )


@pytest.mark.parametrize("name", ["as_printed", "at_mle"])
def test_dow_jones_likelihoods(name):
    entry = paper_value(f"bs.dow_jones.loglik.{name}")
    ar = np.array(entry["inputs"]["ar"])
    shocks = np.convolve(prepared("dow_jones_utilities"), [1, *-ar], "valid")
    assert_matches(entry, shock_of(entry["inputs"]).logpdf(shocks).sum())


def test_dow_jones_variances_and_tests():
    forecaster = SEPARForecaster(2, 1, trend="linear").fit(paper_series("dow_jones_utilities"))
    covariance = forecaster.params_covariance()
    for name, variance in paper_value("bs.dow_jones.sep.variances")["recomputed"].items():
        assert covariance.loc[LABELS[name], LABELS[name]] == pytest.approx(variance, rel=0.01)
    assert "alpha = 2 (normal tails): z = -6.7" in forecaster.summary()
    assert "eps = 0 (symmetry): z = -2.2" in forecaster.summary()


@pytest.mark.parametrize("seed", range(8))
def test_kinked_likelihoods_are_climbed_as_far_as_by_nelder_mead(seed):
    truth = [0.5, -0.2, 1.0, 0.3, 1.0, 1.0]
    y = series(sep(*truth[2:]), 400, truth[:2], seed=seed).to_numpy()
    results = SEPARForecaster(2).fit(pd.Series(y)).get_fitted_params()
    rival = optimize.minimize(
        lambda x: -loglik(y, x), truth, method="Nelder-Mead", options={"maxfev": 3000}
    )
    assert results["converged"]
    assert results["conditional_loglik"] == pytest.approx(loglik(y, results["params"]))
    assert results["conditional_loglik"] > -rival.fun - 0.05


def test_moment_estimates_are_consistent_and_have_yule_walker_errors():
    forecaster = SEPARForecaster(method="moments").fit(series(sep(1.5, 0.3, 2, 1), 40_000, [0.6]))
    results = forecaster.get_fitted_params()
    np.testing.assert_allclose(results["params"], [0.6, 1.5, 0.3, 2, 1], rtol=0.04, atol=0.02)
    assert results["stderr"]["ar.L1"] == pytest.approx(0.8 / 200, rel=0.02)
    assert "not tested" in forecaster.summary()


@pytest.mark.parametrize("method", ["mle", "moments"])
def test_seasons_and_covariates(method):
    X = pd.DataFrame({"rain": np.random.default_rng(5).normal(size=606)})
    level = 2 * X["rain"] + 3 * np.sin(np.arange(606) * np.pi / 6)
    y = series(sep(1.5, 0.3), 600, [0.5]) + level[:600]
    forecaster = SEPARForecaster(method=method, sp=12).fit(y, X[:600])
    params = forecaster.get_fitted_params()["params"]
    assert list(params[["x.rain", "ar.L1"]]) == pytest.approx([2, 0.5], abs=0.12)
    assert np.std(forecaster.predict([3, 4, 5, 6], X) - level[602:]) < 0.4


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_aic_compares_orders_on_the_same_observations(unit):
    y = series(sep(1.5, 0.3), 200, [0.5, -0.4], seed=1)
    aics = [SEPARForecaster(p).fit(y[10 - p :]).get_fitted_params()["aic"] for p in range(11)]
    results, p = SEPARForecaster("aic").fit(unit * y).get_fitted_params(), np.argmin(aics)
    assert 2 <= p < 10
    assert (results["selected_order"], results["nobs"]) == ((p, 0, 0), 200)


def test_update_keeps_the_method_and_the_order():
    y = pd.concat(
        [series(sep(1.5, 0.3), 100, [0.7]), series(sep(1.5, 0.3), 500, [0, 0, 0.8])],
        ignore_index=True,
    )
    forecaster = pickle.loads(pickle.dumps(SEPARForecaster("aic", method="moments").fit(y[:100])))
    p = forecaster.get_fitted_params()["selected_order"][0]
    expected = SEPARForecaster(p, method="moments").fit(y).get_fitted_params()["params"]
    pd.testing.assert_series_equal(
        forecaster.update(y[100:]).get_fitted_params()["params"], expected
    )


def test_a_constant_start_does_not_lose_the_method():
    with pytest.warns(ConvergenceWarning, match="constant"):
        forecaster = SEPARForecaster(method="moments").fit(pd.Series(np.ones(20)))
    forecaster.update(series(sep(2, 0), 100)[20:])
    assert "moment estimates" in forecaster.summary()


@pytest.mark.parametrize(
    "bad",
    [{"order": "bic"}, {"order": -1}, {"order": (1, 0)}, {"d": 3}, {"method": "guess"}],
    ids=str,
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(bad))}"):
        SEPARForecaster(**bad).fit(series(sep(2, 0), 50))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "phi=0.3.alpha=2.eps=0.n=1000",
        "phi=0.8.alpha=2.eps=0.5.n=1000",
        "phi=0.8.alpha=2.eps=0.5.n=300",
        "phi=0.8.alpha=3.eps=-0.5.n=1000",
    ],
)
def test_bondon_song_simulation_study(case):
    entry = paper_value(f"bs.simulation.{case}")
    model = SEPARForecaster(method="mle", order=1)._model()
    inputs, shapes = entry["inputs"], list(shock_of(entry["inputs"]).get_params().values())
    errors = []
    for seed in range(1000):
        y = series(sep(*shapes), inputs["n"], inputs["ar"], seed=seed)
        fit = model.fit_series(Rows.of(y))
        errors.append(
            np.subtract(list(estimates(fit.model, fit.x).values()), inputs["ar"] + shapes)
        )
    for name, mse in zip(entry["recomputed"], np.mean(np.square(errors), axis=0), strict=True):
        assert_matches(entry, mse, name)
