"""NonGaussianARMAForecaster by maximum likelihood."""

import json

import numpy as np
import pandas as pd
import pytest
from linear_support import TwoPiece, prepared, sep, series, shock_of
from scipy import special, stats
from support import arma, assert_matches, paper_value, shared

from skng import ConvergenceWarning, NonGaussianARMAForecaster
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.spec import Spec
from skng.families import ExpPower, Gamma, LogNormal, Normal

LAWS = {
    "normal": stats.norm(),
    "gamma": stats.gamma(3),
    "lognormal": stats.lognorm(0.6),
    "exppower": stats.gennorm(1.3),
    "laplace": stats.laplace(),
    "sep": sep(1.4, 0.4),
    "t": stats.t(4),
    "skewt": TwoPiece(stats.t(5), 0.4),
}


def fitted(y, order, innovations, **options):
    return NonGaussianARMAForecaster(order, innovations, **{"method": "mle"} | options).fit(y)


@pytest.mark.parametrize(
    ("key", "innovations"),
    [
        ("lm1988.sunspots.gaussian", "normal"),
        ("lm1988.sunspots.lognormal", LogNormal(loc=0)),
        ("lm1988.sunspots.lognormal_free_loc", "lognormal"),
        ("lm1988.sunspots_short.gaussian", "normal"),
        ("lm1988.sunspots_short.lognormal_free_loc", "lognormal"),
        ("lm1988.lynx.gaussian", "normal"),
        ("lm1988.lynx.gamma", Gamma(loc=0)),
        ("bs.dow_jones.gaussian.ar", "normal"),
        ("bs.dow_jones.gaussian.mu_sd", "normal"),
    ],
)
def test_the_papers_fits(key, innovations):
    entry = paper_value(key)
    results = fitted(prepared(entry["inputs"]["data"]), (2, 0), innovations).get_fitted_params()
    shock = results["fitted_innovations"]
    found = {**results, **shock.get_params(), "variance": shock.scale**2}
    found["loglik"] = results["conditional_loglik"]
    for field in entry["recomputed"]:
        if not field.startswith("innovation_"):  # these follow from the others
            assert_matches(entry, found[field], field)


def test_the_one_fit_out_of_reach_is_explosive():
    """Our ARMA is stationary by construction, so it stops at the edge, below this entry's top."""
    entry = paper_value("lm1988.sunspots_short.lognormal")
    results = fitted(
        prepared(entry["inputs"]["data"]), (2, 0), LogNormal(loc=0)
    ).get_fitted_params()
    theirs, ours = (
        np.abs(np.roots([1, *-np.array(r["ar"])])).max() for r in (entry["recomputed"], results)
    )
    assert 0.99 < ours < 1 < theirs
    assert results["conditional_loglik"] < entry["recomputed"]["loglik"]


def test_ledolter_point_estimates():
    y = prepared("ibm_series_b")
    entry, results = paper_value("ledolter1976.ibm.mle"), fitted(y, (0, 1, 1), "exppower")
    results = results.get_fitted_params()
    found = {"beta": results["params"]["shock.beta"], "sigma": results["params"]["shock.scale"]}
    found["loglik"] = results["conditional_loglik"]
    for field in entry["recomputed"]:
        assert_matches(entry, (results | found)[field], field)
    entry = paper_value("ledolter1976.ibm.gaussian_point")
    params = fitted(y, (0, 1, 1), "normal").get_fitted_params()["params"]
    assert_matches(entry, params["ma.L1"], "ma")
    assert_matches(entry, params["shock.scale"] ** 2, "sigma2")


@pytest.mark.parametrize("data", ["sunspots", "lynx"])
def test_the_printed_fits_leave_impossible_shocks(data):
    entry = paper_value(f"lm1988.{data}.printed_residuals")
    y, ar = prepared(entry["inputs"]["data"]), np.array(entry["inputs"]["ar"])
    assert_matches(entry, np.sum(np.convolve(y, [1, *-ar], "valid") <= 0), "nonpositive")
    forecaster = fitted(y, (2, 0), LogNormal(loc=0) if data == "sunspots" else Gamma(loc=0))
    assert np.convolve(y, [1, *-forecaster.get_fitted_params()["ar"]], "valid").min() > 0


@pytest.mark.parametrize(("name", "family"), [("us_gdp_growth", "exppower"), ("treering", "sep")])
def test_other_packages_fits(name, family):
    cases = json.loads(shared("peers", "reference.json").read_text())["cases"]
    case = next(case for case in cases if case["id"] == name)
    y = pd.read_csv(shared("peers", case["data"]))["value"]
    results = fitted(y, (case["model"]["p"], case["model"]["q"]), family).get_fitted_params()
    coefficients = [v for k, v in case["estimates"].items() if k[:2] in ("ar", "ma")]
    assert results["conditional_loglik"] == pytest.approx(case["loglik"], abs=1e-3)
    assert [*results["ar"], *results["ma"]] == pytest.approx(coefficients, abs=1e-3)


def test_residual_acf_of_the_lynx_fit():
    expected = paper_value("lm1988.lynx.portmanteau")["recomputed"]
    check = fitted(prepared("lynx"), (2, 0), Gamma(loc=0)).residual_acf(5)
    assert check.acf == pytest.approx(expected["residual_acf_1_to_5"], abs=1e-3)
    assert (check.statistic, check.df) == pytest.approx((expected["Q"][0], 5), rel=2e-3)


@pytest.mark.parametrize("level", [0, 1e6])
def test_standard_errors_with_normal_shocks_are_the_textbook_ones(level):
    results = fitted(series(stats.norm(), 400, [0.6]) + level, (1, 0), "normal").get_fitted_params()
    phi, sd = results["params"][["ar.L1", "shock.scale"]]
    expected = np.sqrt(np.array([1 - phi**2, sd**2 / 2]) / 399)
    np.testing.assert_allclose(results["stderr"][["ar.L1", "shock.scale"]], expected, rtol=1e-4)


def test_standard_errors_with_a_fixed_location():
    forecaster = fitted(series(stats.gamma(5), 400, [0.5]), (1, 0), Gamma(loc=0))
    phi, k, b = forecaster.get_fitted_params()["params"]
    w = k * b / (1 - phi)
    first = [(k * b**2 / (1 - phi**2) + w**2) / ((k - 2) * b**2), w / ((k - 1) * b), w / b**2]
    matrix = [first, [first[1], special.polygamma(1, k), 1 / b], [first[2], 1 / b, k / b**2]]
    np.testing.assert_allclose(forecaster.params_covariance(), np.linalg.inv(matrix) / 399, 1e-3)


def scipy_shocks(shock, size):
    """Draw from a fitted family without using it."""
    if shock.name == "skewt":
        draws = TwoPiece(stats.t(shock.df), shock.skew).rvs(size, 1)
        return shock.loc + shock.scale * (draws - draws.mean()) / draws.std()
    if shock.name == "sep":
        return sep(shock.alpha, shock.eps, shock.loc, shock.scale).rvs(size, 1)
    if shock.name == "exppower":
        power = 2 / (1 + shock.beta)
        dist = stats.gennorm(power, shock.loc, shock.scale / stats.gennorm.std(power))
    else:
        name = {"normal": "norm", "lognormal": "lognorm"}.get(shock.name, shock.name)
        shapes = [getattr(shock, name) for name in shock.shapes]
        dist = getattr(stats, name)(*shapes, shock.loc, shock.scale)
    return dist.rvs(size, random_state=np.random.default_rng(1))


@pytest.mark.parametrize("d", [0, 1])
@pytest.mark.parametrize("family", LAWS)
def test_quantiles_match_direct_simulation(family, d):
    w, n = series(LAWS[family], 500, [0.6]), 300_000
    y = w.cumsum() if d else w
    forecaster = fitted(y, (1, d, 0), family, trend="linear" if d else None)
    results, alpha = forecaster.get_fitted_params(), np.array([0.001, 0.05, 0.5, 0.95, 0.999])
    shocks = scipy_shocks(results["fitted_innovations"], (n, 4))
    paths = arma(np.c_[np.full(n, w.iloc[-1]), shocks], results["ar"])[:, 1:]
    paths = y.iloc[-1] + paths.cumsum(axis=1) if d else paths
    quantiles = forecaster.predict_quantiles([1, 2, 3, 4], alpha=list(alpha)).to_numpy()
    shares = (paths[:, :, None] <= quantiles).mean(axis=0)
    assert (np.abs(shares - alpha) < 4.5 * np.sqrt(alpha * (1 - alpha) / n)).all()
    errors = forecaster.predict([1, 2, 3, 4]) - paths.mean(axis=0)
    assert (np.abs(errors) < 4.5 * paths.std(axis=0) / np.sqrt(n)).all()


def test_gaps_in_the_middle_are_not_closed_up():
    y = series(stats.gamma(4), 4000, [0.7])
    y[np.random.default_rng(1).random(len(y)) < 0.2] = np.nan
    results = fitted(y, (1, 0), "gamma").get_fitted_params()
    assert results["nobs"] == y.count()
    assert results["params"]["ar.L1"] == pytest.approx(0.7, abs=0.025)
    assert results["params"]["shock.shape"] == pytest.approx(4, abs=0.8)


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 0)])
def test_a_gap_at_the_end_lengthens_the_horizon(order):
    y = series(stats.t(5), 300, [0.7])
    with_gap = fitted(y.reindex(range(303)), order, "t").predict_quantiles([1, 2])
    pd.testing.assert_frame_equal(
        with_gap, fitted(y, order, "t").predict_quantiles([4, 5]), rtol=1e-3
    )


@pytest.mark.parametrize("sign", [0, -1])
def test_gamma_shocks_on_data_without_right_skew(sign):
    y = sign * series(stats.gamma(4), 400, [0.5]) if sign else series(stats.norm(), 400, [0.5])
    with pytest.warns(ConvergenceWarning, match="doesn't suit"):
        gamma = fitted(y, (1, 0), "gamma")
    normal = fitted(y, (1, 0), "normal").predict_interval([1, 5])
    np.testing.assert_allclose(gamma.predict_interval([1, 5]), normal, atol=0.1 * y.std())


@pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning", "ignore::skng.DataWarning")
@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("innovations", ["gamma", "lognormal", Gamma(loc=0)], ids=str)
def test_update_survives_an_impossible_shock(innovations, refit):
    forecaster = fitted(series(stats.gamma(4), 300, [0.5]), (1, 0), innovations)
    forecaster.update(pd.Series([0.1, 7.0], [300, 301]), update_params=refit)
    low, high = forecaster.predict_interval(1).iloc[0]
    assert 0 < low < 8 < high < 20


@pytest.mark.parametrize(
    ("dist", "innovations"),
    [(stats.gamma(1.3), "gamma"), (stats.gennorm(0.7), "sep"), (stats.t(2), ExpPower())],
)
def test_non_regular_fits_say_so(dist, innovations):
    forecaster = fitted(series(dist, 600, [0.5]), (1, 0), innovations)
    assert forecaster.get_fitted_params()["stderr"].isna().all()
    assert "non-regular" in forecaster.summary()
    assert np.isfinite(forecaster.residual_acf().pvalue)


def test_highest_density_intervals_have_ends_of_equal_density():
    forecaster = fitted(series(stats.gamma(3), 300), (0, 0), "gamma")
    shock = forecaster.get_fitted_params()["fitted_innovations"]
    dist, ends = stats.gamma(shock.shape, shock.loc, shock.scale), forecaster.predict_hdi(1).iloc[0]
    assert np.ptp(dist.cdf(ends)) == pytest.approx(0.9)
    assert dist.pdf(ends.iloc[0]) == pytest.approx(dist.pdf(ends.iloc[1]), rel=5e-3)
    with pytest.raises(ValueError, match="coverage"):
        forecaster.predict_hdi(1, coverage=90)


@pytest.mark.slow
def test_li_mcleod_simulation_study():
    prefix, replications = "lm1988.table1.simulation.", 1000
    inputs = paper_value(prefix + "gaussian_mean")["inputs"]
    specs = [
        Spec(Normal(), (1, 0, 0), s, linear=True)
        for s in (Normal(), shock_of(inputs).replace(s=None))
    ]
    results, rng = [], np.random.default_rng(0)
    for cell in inputs["cells"]:
        for y in arma(rng.lognormal(size=(replications, cell["n"] + 100)), cell["ar"])[:, 100:]:
            fits = [fit_mle(spec, Rows.of(y)) for spec in specs]
            gaussian, mle = (fit.model.coefficients(fit.x)[0][0] for fit in fits)
            shocks = y[1:] - mle * y[:-1]
            shocks -= shocks.mean()
            results.append([gaussian, mle, shocks[1:] @ shocks[:-1] / (shocks @ shocks)])
    gaussian, mle, acf = np.reshape(results, (6, replications, 3)).transpose(2, 0, 1)
    assert_matches(paper_value(prefix + "gaussian_mean"), gaussian.mean(axis=1))
    assert_matches(paper_value(prefix + "gaussian_variance"), gaussian.var(axis=1))
    assert_matches(paper_value(prefix + "mle_mean"), mle[:5].mean(axis=1))
    assert_matches(paper_value(prefix + "mle_variance"), mle[:5].var(axis=1))
    assert_matches(paper_value(prefix + "mle_variance_last_row"), mle[5:].var(axis=1))
    assert_matches(paper_value("lm1988.table2.simulation"), (acf[:2:-1] ** 2).mean(axis=1))
