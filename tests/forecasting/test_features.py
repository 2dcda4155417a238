"""Zeros, counts, seasons, covariates, skewed latent shocks and GARCH, on simulated series."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import arma, copula_series, latent

from skng import (
    AutoNonGaussianForecaster,
    ConvergenceWarning,
    DataError,
    JSForecaster,
    NonGaussianARMAForecaster,
    PeriodicRegressionForecaster,
    SEPARForecaster,
    StructuralForecaster,
)
from skng import families as F

N = 3000
T = np.arange(N)
YEAR = np.cos(2 * np.pi * T / 365.25)
DRIVER = pd.DataFrame({"rain": np.random.default_rng(5).normal(2, 3, N)})


def uniform_scores(seed=0, ar=(0.6,)):
    return stats.norm.cdf(latent(N, ar, seed=seed))


def with_zeros(u, dry, marginal):
    return np.where(u < dry, 0.0, marginal.ppf(np.clip((u - dry) / (1 - dry), 1e-12, 1)))


def garch_shocks(n, seed=0):
    unit, shocks, variance = np.random.default_rng(seed).standard_t(7, n) * (5 / 7) ** 0.5, [], 1.0
    for u in unit:
        shocks.append(u * variance**0.5)
        variance = 0.05 + 0.1 * shocks[-1] ** 2 + 0.85 * variance
    return np.array(shocks)


def cases():
    u, x, rng = uniform_scores(), DRIVER["rain"].to_numpy(), np.random.default_rng(1)
    gamma = {"marginal.shape": 0.8, "marginal.scale": 5, "ar.L1": 0.6}
    yield (
        "zeros",
        JSForecaster("gamma", (1, 0)),
        with_zeros(u, 0.4, stats.gamma(0.8, scale=5)),
        gamma | {"zero.log_odds": special.logit(0.4)},
    )
    yield (
        "zeros by season and covariate",
        JSForecaster("gamma", (1, 0), sp=365.25),
        with_zeros(u, special.expit(YEAR - 0.2 * x), stats.gamma(0.8, scale=5 * np.exp(YEAR / 2))),
        gamma | {"zero.season.365.25.cos1": 1, "zero.x.rain": -0.2, "season.365.25.cos1": 0.5},
    )
    yield (
        "both bounds",
        JSForecaster("beta", (1, 0)),
        np.where(u > 0.85, 1.0, with_zeros(u / 0.85, 0.1 / 0.85, stats.beta(2, 3))),
        {"marginal.a": 2, "marginal.b": 3, "zero.log_odds": special.logit(0.1), "ar.L1": 0.6},
    )
    yield (
        "poisson with covariate",
        JSForecaster("poisson", (1, 0)),
        stats.poisson(1.5 * np.exp(0.1 * x)).ppf(u),
        {"marginal.mu": 1.5, "x.rain": 0.1, "ar.L1": 0.6},
    )
    yield (
        "intermittent",
        JSForecaster("negbin", (1, 0)),
        stats.nbinom(0.5, 0.5).ppf(u),
        {"marginal.mu": 0.5, "marginal.dispersion": 2, "ar.L1": 0.6},
    )
    yield (
        "rounded lognormal",
        JSForecaster("lognormal", (1, 0), support="count"),
        stats.lognorm(0.8, scale=2).ppf(u).round(),
        {"marginal.s": 0.8, "marginal.scale": 2, "ar.L1": 0.6},
    )
    yield (
        "log-Pearson III with trend",
        JSForecaster("logpearson3", (1, 0), trend="linear"),
        np.exp(stats.pearson3(-0.6, 3 + T / 2000, 0.5).ppf(u)),
        {"marginal.skew": -0.6, "marginal.loc": 3, "marginal.scale": 0.5, "trend": 1 / 2000},
    )
    wave = np.sin(2 * np.pi * T / 52.18)
    yield (
        "seasonal spread",
        JSForecaster("lognormal", (1, 0), sp=52.18),
        np.exp(wave + 0.2 * arma(np.exp(wave / 2) * rng.normal(size=N), [0.6])),
        {"season.52.18.sin1": 1, "spread.52.18.sin1": 0.5, "ar.L1": 0.6},
    )
    yield (
        "seasonal lags",
        JSForecaster("normal", (1, 0), sp=12),
        arma(arma(rng.normal(size=N), [0.5]), [0] * 11 + [0.8], [0] * 11 + [-0.3]),
        {"ar.L1": 0.5, "ar.S.L12": 0.8, "ma.S.L12": -0.3},
    )
    skewed = F.SkewT(5, 0.4, 0, 1).ppf(rng.uniform(size=N))
    yield (
        "skewed latent shocks",
        JSForecaster("lognormal", (1, 0), innovations="skewt"),
        np.exp(0.3 * arma(skewed, [0.8])),
        {"shock.df": 5, "shock.skew": 0.4, "ar.L1": 0.8},
    )
    yield (
        "log garch with drift",
        JSForecaster("lognormal", (0, 1, 1), trend="linear", innovations="t", volatility="garch"),
        np.exp(np.cumsum(0.001 + 0.01 * arma(garch_shocks(N), ma=[0.3]))),
        {"trend": 0.001, "ma.L1": 0.3, "shock.df": 7, "garch.alpha": 0.1, "garch.beta": 0.85},
    )
    regression = (
        0.01 * T + 2 * x - np.roll(x, 2) + arma(stats.gennorm(1.5).rvs(N, random_state=rng), [0.6])
    )
    slopes = {"trend": 0.01, "x.rain": 2, "x.rain.L1": 0, "x.rain.L2": -1, "ar.L1": 0.6}
    options = {"trend": "linear", "x_lags": 2}
    yield "lags, ARMA", NonGaussianARMAForecaster((1, 0), "exppower", **options), regression, slopes
    yield "lags, SEPAR", SEPARForecaster(1, **options), regression, slopes


@pytest.mark.parametrize(
    ("forecaster", "y", "truth"), [pytest.param(*case[1:], id=case[0]) for case in cases()]
)
def test_parameters_are_recovered_and_the_pit_is_uniform(forecaster, y, truth):
    y, truth = pd.Series(y), pd.Series(truth)
    X = DRIVER if any("x.rain" in label for label in truth.index) else None
    fitted = forecaster.fit(y, X).get_fitted_params()
    misses = (fitted["params"] - truth)[truth.index].abs()
    # Degrees of freedom and a drift are known far less closely than the rest.
    shares = truth.index.map(lambda label: 0.3 if label in ("shock.df", "trend") else 0.1)
    allowed = shares * truth.abs() + 0.04 * (truth.index != "trend")
    assert (misses < allowed).all(), misses
    errors = fitted["stderr"][truth.index]
    assert (misses < 3.5 * errors).all() and (errors < allowed).all(), errors

    dist, seen = forecaster.predict_proba(np.arange(-N + 31, 1)), y[30:].to_frame()
    at_most = dist.cdf(seen)[0]
    pit = at_most - np.random.default_rng(0).uniform(size=len(seen)) * dist.pmf(seen)[0]
    assert stats.kstest(pit, "uniform").pvalue > 0.005
    assert abs(pit.autocorr()) < 0.06


def test_the_interval_filter_is_close_to_quadrature():
    y = copula_series(stats.poisson(1.2), 300, [0.8])
    fitted = JSForecaster("poisson", (1, 0)).fit(y).get_fitted_params()
    phi, cdf = fitted["ar"][0], stats.poisson(fitted["params"]["marginal.mu"]).cdf
    nodes, weights = np.polynomial.legendre.leggauss(40)
    loglik, previous, mass = 0.0, None, None
    for count in y:
        low, high = np.clip(stats.norm.ppf(cdf([count - 1, count])), -8, 8)
        z = low + (high - low) * (nodes + 1) / 2
        if previous is None:
            density = stats.norm.pdf(z)
        else:
            density = stats.norm.pdf(z[:, None], phi * previous, (1 - phi**2) ** 0.5) @ mass
        mass = density * weights * (high - low) / 2
        loglik, previous, mass = loglik + np.log(mass.sum()), z, mass / mass.sum()
    assert fitted["loglik"] == pytest.approx(loglik, abs=0.3)
    assert fitted["likelihood"] == "approximate"


@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
def test_ar_garch_agrees_with_arch(dist):
    arch = pytest.importorskip("arch")
    y = pd.Series(1 + arma(garch_shocks(2000), [0.4]))
    theirs = arch.arch_model(y, mean="AR", lags=1, dist=dist).fit(disp="off", tol=1e-10)
    ours = NonGaussianARMAForecaster((1, 0), dist, volatility="garch", method="mle").fit(y)
    fitted, forecast = ours.get_fitted_params(), theirs.forecast(horizon=10)
    assert fitted["conditional_loglik"] == pytest.approx(theirs.loglikelihood, abs=1e-3)
    labels = ["ar.L1", "garch.omega", "garch.alpha", "garch.beta"]
    np.testing.assert_allclose(fitted["params"][labels], theirs.params.iloc[1:5], atol=1e-3)
    np.testing.assert_allclose(ours.predict(10), forecast.mean.iloc[-1], atol=1e-3)
    np.testing.assert_allclose(ours.predict_var(10)[0], forecast.variance.iloc[-1], rtol=2e-3)


def test_log_garch_forecasts_repeat_and_stay_sane_far_ahead():
    y = pd.Series(np.exp(3 + 0.3 * arma(garch_shocks(1500), [0.7])))
    forecaster = JSForecaster("lognormal", (1, 0), innovations="t", volatility="garch").fit(y)
    far = forecaster.predict_quantiles([5, 1000], alpha=[0.01, 0.99])
    np.testing.assert_allclose(far.iloc[1], y.quantile([0.01, 0.99]), rtol=0.3)
    np.testing.assert_array_equal(
        far.iloc[:1], forecaster.predict_quantiles([5], alpha=[0.01, 0.99])
    )
    assert forecaster.predict([1000]).item() == pytest.approx(y.mean(), rel=0.1)


def test_totals_have_the_closed_form_of_a_normal_ar1():
    y = pd.Series(10 + latent(300, [0.7]))
    forecaster = JSForecaster("normal", (1, 0)).fit(y)
    phi, one_step = forecaster.get_fitted_params()["ar"][0], forecaster.predict_var(1).iloc[0, 0]
    sd = np.sqrt(one_step * np.sum(np.cumsum(phi ** np.arange(7)) ** 2))
    totals = forecaster.predict_total([3, 7], alpha=[0.05, 0.99])
    expected = stats.norm(forecaster.predict(7).sum(), sd).ppf([0.05, 0.99])
    np.testing.assert_allclose(totals.iloc[1], expected, atol=0.05 * sd)
    pd.testing.assert_frame_equal(totals, forecaster.predict_total([3, 7], alpha=[0.05, 0.99]))


def test_simulated_records_keep_the_seasons_and_the_dry_share():
    dates = pd.date_range("2001-01-01", periods=N)
    y = pd.Series(with_zeros(uniform_scores(), special.expit(1.5 * YEAR), stats.gamma(0.8)), dates)
    record = JSForecaster("gamma", sp=365.25).fit(y).simulate(36_500, random_state=0)[0]
    dry = [(s == 0).groupby(s.index.quarter).mean() for s in (record, y)]
    np.testing.assert_allclose(*dry, atol=0.05)


def test_seasons_keep_to_local_time_across_a_clock_change():
    hours = pd.date_range(end="2023-10-28 20:00", periods=672, freq="h", tz="Europe/Madrid")
    noise = np.exp(0.02 * np.random.default_rng(0).normal(size=672))
    y = pd.Series(np.where(hours.hour == 8, 300, 100) * noise, hours)
    assert JSForecaster("lognormal", sp=24).fit(y).predict(24).idxmax().hour == 8


def test_support_overrides_the_guess():
    y = copula_series(stats.poisson(20), 200)
    supports = [JSForecaster(), JSForecaster(support="positive"), JSForecaster("gamma")]
    found = [f.fit(y).get_fitted_params()["selected_support"] for f in supports]
    assert found == ["count", "positive", "positive"]
    assert JSForecaster().fit(y * 50).get_fitted_params()["selected_support"] == "positive"


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (DRIVER.drop(7), "no row for 7"),
        (DRIVER.replace(DRIVER["rain"][9], np.inf), r"infinite \(inf\) at 9"),
    ],
)
def test_bad_covariates_are_named(X, message):
    with pytest.raises(DataError, match=message):
        JSForecaster("normal").fit(pd.Series(latent(100)), X)


def test_a_row_with_a_missing_covariate_still_counts():
    y, X = pd.Series(latent(200, [0.5])), DRIVER[:200]
    holed = JSForecaster("normal", (1, 1)).fit(y, X.mask(X.index.to_series() == 50, axis=0))
    whole = JSForecaster("normal", (1, 1)).fit(y, X).get_fitted_params()
    assert holed.get_fitted_params()["nobs"] == 200
    assert holed.get_fitted_params()["loglik"] == pytest.approx(whole["loglik"], abs=0.3)


@pytest.mark.parametrize(
    ("forecaster", "name"),
    [
        (JSForecaster("gamma", (1, 1, 0)), "Differencing"),
        (JSForecaster("gamma", volatility="garch"), "garch"),
        (JSForecaster("gamma", sp=12, mode="linear-y"), "linear-y"),
        (JSForecaster(F.Beta(upper=None), trend="linear"), "bounds"),
        (JSForecaster("normal", support="nonnegative"), "support"),
        (JSForecaster("normal", (0, 2, 1), trend="linear"), "d=2"),
        (JSForecaster(innovations=F.Gamma(loc=0)), "innovations"),
        (NonGaussianARMAForecaster(innovations=F.Gamma(loc=0), sp=12), "fixed location"),
    ],
)
def test_unsupported_combinations_are_refused_by_name(forecaster, name):
    y = pd.Series(with_zeros(uniform_scores(), 0.3, stats.gamma(2))[:200])
    with pytest.raises(ValueError, match=name):
        forecaster.fit(y)


def test_large_amounts_among_many_zeros_are_not_counts():
    y = pd.Series(with_zeros(uniform_scores(), 0.7, stats.gamma(2, scale=1e4))[:300]).round()
    assert JSForecaster().fit(y).get_fitted_params()["selected_support"] == "nonnegative"


def test_a_bound_that_is_broken_is_the_one_named():
    with pytest.raises(DataError, match="from 0 to 100"):
        JSForecaster(stats.uniform(0, 100)).fit(pd.Series(np.arange(1.0, 200)))


def test_part_of_a_cycle_gives_a_sound_forecast_and_a_warning():
    y = pd.Series(np.exp(3 * latent(16, [-0.9])) * 1e60)
    for marginal in ("lognormal", "gamma"):
        with pytest.warns(ConvergenceWarning, match="shorter than one cycle"):
            forecaster = JSForecaster(marginal, (1, 0), sp=52.18, trend="linear").fit(y)
        assert y.min() / 100 < forecaster.predict_quantiles(1, alpha=0.5).iloc[0, 0] < 100 * y.max()


def seasonal_forecast(shape, years, seed):
    """Return the next year's forecast of `shape` plus unit noise, and the plain monthly means."""
    y = shape + np.random.default_rng(seed).normal(size=(years, 12))
    forecaster = JSForecaster("normal", (0, 0), sp=12).fit(pd.Series(y.ravel()))
    return forecaster.predict(np.arange(1, 13)).to_numpy(), y.mean(axis=0)


def test_a_smooth_season_is_estimated_better_than_by_monthly_means():
    shape = np.cos(np.pi * np.arange(12) / 6)
    forecasts = np.array([seasonal_forecast(shape, 10, seed) for seed in range(20)])
    ours, means = np.mean((forecasts - shape) ** 2, axis=(0, 2))
    assert ours < means / 2  # told that one harmonic is enough, least squares would have a quarter


def test_a_lone_high_harmonic_is_not_shrunk_away():
    shape = np.cos(5 * np.pi * np.arange(12) / 6)
    forecast = seasonal_forecast(shape, 40, seed=0)[0]
    assert forecast @ shape / (shape @ shape) == pytest.approx(1, abs=3 * np.sqrt(2 / 480))


@pytest.mark.filterwarnings("ignore::skng.DataWarning")
@pytest.mark.parametrize(
    ("forecaster", "value", "support"),
    [
        (StructuralForecaster(None), -5.0, "real"),
        (StructuralForecaster(None), 7.0, "positive"),
        (PeriodicRegressionForecaster(None), -5.0, "real"),
        (AutoNonGaussianForecaster(None), -5.0, "real"),
        (JSForecaster("beta", (1, 0)), -5.0, "unit"),
    ],
)
def test_the_reported_support_is_the_one_that_forecasts_keep_to(forecaster, value, support):
    rng = np.random.default_rng(0)
    forecaster.fit(pd.Series(rng.beta(6, 1, 60)))
    assert forecaster.get_fitted_params()["selected_support"] == "unit"
    forecaster.update(pd.Series(value + rng.random(10), range(60, 70)), update_params=False)
    assert forecaster.get_fitted_params()["selected_support"] == support
    low, high = forecaster.predict_interval(1, coverage=0.99).iloc[0]
    assert (low >= 0 and high <= 1) == (support == "unit")
