"""The tests of a series and of a fit, and the advice that follows from them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer
from statsmodels.stats.diagnostic import acorr_ljungbox, normal_ad
from statsmodels.tsa.stattools import acf, pacf
from support import arma, copula_series, latent

from skng import (
    AutoNonGaussianForecaster,
    JSForecaster,
    NonGaussianARMAForecaster,
    PeriodicRegressionForecaster,
    diagnostics,
)

Y = copula_series(stats.gamma(2), 400)
NOISE = np.random.default_rng(5).normal(size=600)


def flat(text):
    return " ".join(str(text).split())


def test_correlogram_is_that_of_the_normal_scores():
    z, table = stats.norm.ppf(stats.rankdata(Y) / 401), diagnostics.correlogram(Y, 8)
    assert_allclose(table["acf"], acf(z, nlags=8)[1:], atol=1e-12)
    assert_allclose(table["pacf"], pacf(z, 8, "ldb")[1:], atol=1e-12)
    assert_allclose(table["band"], 1.96 / 20, rtol=0.02)


def test_gaps_keep_their_place_in_the_correlogram():
    y = Y.mask(Y.index % 7 == 3)
    expected = acf(y, nlags=5, missing="conservative")[1:]
    assert_allclose(diagnostics.correlogram(y, 5, scores=False)["acf"], expected, atol=1e-12)


def test_lin_mudholkar_against_leaving_each_value_out():
    x, n = Y.to_numpy(), len(Y)
    roots = [np.var(np.delete(x, i)) ** (1 / 3) for i in range(n)]
    variance = (3 / n - 7.324 / n**2 + 53.005 / n**3) * (1 + 2 * sum(acf(x, nlags=20)[1:] ** 3))
    expected = np.arctanh(np.corrcoef(x, roots)[0, 1]) / np.sqrt(variance)
    assert_allclose(diagnostics.lin_mudholkar_test(Y).statistic, expected)


def test_epps_against_generalised_least_squares():
    x, t = stats.zscore(Y.to_numpy()), np.array([1.0, 2.0])
    r, g = acf(x, nlags=20)[np.abs(np.arange(-20, 21))], np.exp(-(t**2) / 2)
    d = np.r_[np.cos(np.outer(t, x)).mean(axis=1) - g, np.sin(np.outer(t, x)).mean(axis=1)]
    blocks = [
        np.outer(g, g) * sum(f(np.outer(t, t) * rho) for rho in r)
        for f in (lambda a: np.cosh(a) - 1, np.sinh)
    ]
    whiten = np.linalg.inv(np.linalg.cholesky(linalg.block_diag(*blocks)))
    effects = np.c_[np.r_[0, 0, t * g], np.r_[t**2 * g, 0, 0]]
    expected = len(x) * np.linalg.lstsq(whiten @ effects, whiten @ d, rcond=None)[1][0]
    assert_allclose(diagnostics.epps_test(Y), [expected, stats.chi2.sf(expected, 2)])


@pytest.mark.parametrize("seed", range(12))
def test_anderson_darling_agrees_with_statsmodels(seed):
    x = np.random.default_rng(seed).standard_t(12, 60)
    assert_allclose(diagnostics.normality_tests(x).loc["Anderson-Darling"], normal_ad(x))


def test_reversibility_ignores_a_transform_and_the_direction():
    outcome = diagnostics.reversibility_test(Y)
    assert_allclose(diagnostics.reversibility_test(np.log(Y)), outcome)
    assert_allclose(diagnostics.reversibility_test(Y.to_numpy()[::-1]), outcome)


def test_variance_clustering_is_ljung_box_on_the_squares():
    expected = acorr_ljungbox((NOISE - NOISE.mean()) ** 2, [10]).iloc[0]
    assert_allclose(diagnostics.variance_test(NOISE, lags=10), expected)


@pytest.mark.parametrize(
    ("y", "advice"),
    [
        (latent(600, [0.6]), "Gaussian ARMA, which may well be enough"),
        (Y, "Try JSForecaster"),
        (arma(np.exp(NOISE), [0.7]), "Try NonGaussianARMAForecaster"),
        (NOISE.cumsum(), "unit root"),
        (np.arange(50.0), "trend"),
        (np.resize([0.0, 1.0], 50), "fits exactly"),
        (Y.mask(Y.index % 2 == 0), "Try JSForecaster"),
    ],
)
def test_a_series_is_sent_to_the_right_forecaster(y, advice):
    findings = diagnostics.check_series(y)
    assert advice in flat(findings)
    assert findings.table["pvalue"].between(0, 1).all()


def test_quantile_residuals_of_a_copula_ar1():
    forecaster = JSForecaster(stats.gamma(2), (1, 0)).fit(Y)
    (phi,), z = forecaster.get_fitted_params()["ar"], stats.norm.ppf(stats.gamma(2).cdf(Y))
    expected = np.r_[z[0], (z[1:] - phi * z[:-1]) / np.sqrt(1 - phi**2)]
    assert_allclose(diagnostics.quantile_residuals(forecaster), expected, atol=1e-7)


def test_a_counts_residual_is_drawn_from_its_interval():
    y = pd.Series(np.random.default_rng(0).poisson(0.6, 2000))
    forecaster = JSForecaster("poisson", (0, 0)).fit(y)
    dist, u = stats.poisson(y.mean()), diagnostics.quantile_residuals(forecaster)
    share = (stats.norm.cdf(u) - dist.cdf(y - 1)) / dist.pmf(y)
    assert share.min() > -1e-3 and share.max() < 1 + 1e-3
    assert stats.kstest(share, "uniform").pvalue > 0.01
    assert u.equals(diagnostics.quantile_residuals(forecaster))
    assert not u.equals(diagnostics.quantile_residuals(forecaster, random_state=1))


def test_residuals_are_dated_and_skip_the_rows_that_are_conditioned_on():
    y = Y.mask(Y.index == 50).set_axis(pd.period_range("1990-01", periods=400, freq="M"))
    forecaster = NonGaussianARMAForecaster((2, 0), "t").fit(y)
    u = diagnostics.quantile_residuals(forecaster)
    assert u.index.equals(y.index)
    assert list(np.flatnonzero(u.isna())) == [0, 1, 50, 51, 52]


def test_with_normal_shocks_the_bands_are_box_and_pierces():
    forecaster = JSForecaster("gamma", (1, 0)).fit(Y)
    (phi,), lags = forecaster.get_fitted_params()["ar"], np.arange(1, 21)
    variance = (1 - phi ** (2 * lags - 2) * (1 - phi**2)) * (400 - lags) / (400 * 402)
    band = diagnostics.residual_acf(forecaster, 20)["band"]
    assert_allclose(band, stats.norm.ppf(0.975) * np.sqrt(variance), rtol=1e-6)
    expected = acorr_ljungbox(diagnostics.quantile_residuals(forecaster), [20], model_df=1).iloc[0]
    assert_allclose(diagnostics.portmanteau_test(forecaster, 20), expected, rtol=0.01)


def test_with_other_shocks_the_bands_are_wider():
    shocks = np.random.default_rng(0).laplace(size=600)
    forecaster = NonGaussianARMAForecaster((1, 0), "laplace").fit(pd.Series(arma(shocks, [0.4])))
    (phi,), dist = forecaster.get_fitted_params()["ar"], stats.laplace()

    def score(a):
        return stats.norm.isf(dist.sf(a))

    # The location score is the shock's sign, whose information is 1. The shock's variance is 2.
    k = 4 * dist.expect(score, lb=0, ub=40) * dist.expect(lambda a: a * score(a), lb=0, ub=40)
    variance = (1 - k**2 * (1 - phi**2) / 2) * 598 / (599 * 601)
    band = diagnostics.residual_acf(forecaster).loc[1, "band"]
    assert_allclose(band, stats.norm.ppf(0.975) * np.sqrt(variance), rtol=1e-4)


def clustered(n=600):
    return NOISE[:n] * np.exp(0.6 * latent(n, [0.95], seed=2))


@pytest.mark.parametrize(
    ("forecaster", "y", "advice"),
    [
        (JSForecaster("gamma", (1, 0)), Y, "No check fails"),
        (JSForecaster("gamma", (0, 0)), Y, "higher order, such as (1, 0, 0)"),
        (JSForecaster("normal", (0, 0)), arma(NOISE, [0] * 6 + [0.5]), "seasons of about 7 rows"),
        (JSForecaster("normal", (0, 0)), NOISE + np.arange(600) / 200, "level seems to drift"),
        (JSForecaster("normal", (1, 0)), Y, "High values surprise"),
        (JSForecaster("normal", (1, 0)), -Y, "Low values surprise"),
        (JSForecaster("normal", (0, 0)), stats.norm.cdf(NOISE), "tails are lighter"),
        (JSForecaster("normal", (0, 0)), clustered(), "volatility='garch'"),
        (
            JSForecaster("normal", (0, 0)),
            NOISE * np.repeat([1, 2], 300),
            "fitting only the later data",
        ),
        (JSForecaster("poisson", (0, 0)), (5 * Y).round(), "too narrow"),
        (JSForecaster("gamma", (1, 0)), Y[:12], "None were made: there are 12 residuals"),
    ],
)
def test_summary_says_what_is_wrong(forecaster, y, advice):
    assert advice in flat(forecaster.fit(pd.Series(y)).summary())


@pytest.mark.parametrize(
    ("ar", "verdict"), [(-0.9, "error, enough to matter"), (0.3, "too little to matter")]
)
def test_summary_says_whether_the_marginal_pays(ar, verdict):
    y = copula_series(stats.expon(), 400, [ar])
    text = flat(JSForecaster("exponential", (1, 0)).fit(y).summary())
    assert f"Linearity factor 0.816 and minimum correlation {1 - np.pi**2 / 6:.3f}" in text
    assert verdict in text
    assert "below that of a Gaussian ARMA, enough to matter" in text


AWKWARD = {
    "counts": (JSForecaster(), Y.round()),
    "large counts": (JSForecaster("negbin"), (Y * 1e5).round()),
    "rounded normal": (JSForecaster("normal", support="count"), Y.round()),
    "zeros and seasons": (JSForecaster("gamma", sp=12), (Y - 2).clip(0)),
    "zeros and ones": (JSForecaster(), (Y / 3 - 0.2).clip(0, 1)),
    "nearly all zeros": (JSForecaster(), (Y - Y.nlargest(5).min()).clip(0)),
    "gaps": (JSForecaster(innovations="t"), Y.mask(Y.index % 7 == 0)),
    "many gaps": (JSForecaster("gamma"), Y.mask(Y.index % 4 > 0)),
    "very short": (JSForecaster("gamma", (1, 0)), Y[:5]),
    "constant": (JSForecaster(), Y * 0 + 3.5),
    "all zero": (JSForecaster(), Y * 0),
    "a line": (JSForecaster("normal", trend="linear"), pd.Series(np.arange(50.0))),
    "cauchy": (JSForecaster("cauchy"), copula_series(stats.cauchy(), 200)),
    "garch": (JSForecaster("lognormal", innovations="t", volatility="garch"), Y),
    "differenced": (JSForecaster("lognormal", (1, 1, 1)), Y.cumsum()),
    "unit root": (JSForecaster("gamma"), Y.cumsum()),
    "seasonal lags": (JSForecaster("normal", sp=24), pd.Series(arma(NOISE, [0] * 23 + [0.7]))),
    "non-regular": (NonGaussianARMAForecaster(), pd.Series(arma(NOISE**2, [0.5]))),
    "laplace and trend": (NonGaussianARMAForecaster((1, 1), "laplace", trend="linear"), Y),
    "tiny units": (JSForecaster("gamma"), Y * 1e-60),
}


@pytest.mark.parametrize(("forecaster", "y"), AWKWARD.values(), ids=AWKWARD)
def test_every_fit_can_be_looked_at(forecaster, y):
    with warnings.catch_warnings(action="ignore"):
        forecaster.fit(y)
    with warnings.catch_warnings(action="error"):
        text = forecaster.summary()
        pyplot.close(forecaster.plot_diagnostics())
    assert "Checks of the quantile residuals" in text
    assert not {"nan", "nan%", "inf"} & set(text[text.index("Checks") :].split())


def test_a_value_outside_the_support_is_an_extreme_residual():
    forecaster = JSForecaster("gamma").fit(Y)
    with pytest.warns(UserWarning, match="outside"):
        forecaster.update(pd.Series([-1.0], [400]), update_params=False)
    assert diagnostics.quantile_residuals(forecaster).iloc[-1] == -8
    assert "surprise" in forecaster.summary() or "heavier" in forecaster.summary()


def test_a_combination_is_judged_by_its_own_distribution():
    forecaster = AutoNonGaussianForecaster().fit(Y)
    pit = forecaster.predict_proba(fh=range(-9, 1)).cdf(Y[-10:].to_frame())
    assert_allclose(diagnostics.quantile_residuals(forecaster)[-10:], stats.norm.ppf(pit[0]))
    assert "portmanteau" in forecaster.summary()


def test_a_pipeline_is_judged_by_its_forecaster():
    pipeline = (LogTransformer() * JSForecaster("normal")).fit(Y)
    expected = diagnostics.quantile_residuals(JSForecaster("normal").fit(np.log(Y)))
    assert_allclose(diagnostics.quantile_residuals(pipeline), expected)


def test_a_panels_series_is_chosen_by_label():
    forecaster = JSForecaster("gamma", (1, 0)).fit(pd.DataFrame({"a": Y[::-1].to_numpy(), "b": Y}))
    alone = JSForecaster("gamma", (1, 0)).fit(Y)
    assert_allclose(
        diagnostics.check_fit(forecaster, "b").table, diagnostics.check_fit(alone).table
    )
    with pytest.raises(ValueError, match="Name one fitted series"):
        diagnostics.check_fit(forecaster)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: diagnostics.epps_test(Y[:10]), ValueError, "At least 20"),
        (lambda: diagnostics.check_series(np.ones(50)), ValueError, "constant"),
        (lambda: diagnostics.check_series(np.ones((50, 2))), ValueError, "several series"),
        (lambda: diagnostics.check_series(["a"] * 30), TypeError, "text"),
        (lambda: diagnostics.check_series(3), TypeError, "must be a Series"),
        (lambda: diagnostics.correlogram(np.r_[Y, np.inf]), ValueError, "infinite"),
        (lambda: diagnostics.correlogram(Y, 400), ValueError, "lags must be"),
        (lambda: diagnostics.variance_test(Y, "arch"), ValueError, "kind"),
        (lambda: diagnostics.reversibility_test(Y.mask(Y.index % 2 == 0)), ValueError, "gaps"),
        (lambda: diagnostics.check_fit(JSForecaster()), ValueError, "fit"),
        (lambda: diagnostics.check_fit(NaiveForecaster().fit(Y)), TypeError, "not an skng"),
        (
            lambda: diagnostics.residual_acf(JSForecaster("gamma", (1, 1)).fit(Y), 2),
            ValueError,
            "from 3",
        ),
        (lambda: diagnostics.residual_acf(JSForecaster("gamma").fit(Y[:9])), ValueError, "tested"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_summary_checks_only_the_latest_values_of_a_long_series():
    y = pd.Series(latent(12_000) * np.where(np.arange(12_000) < 6000, 5, 1))
    text = PeriodicRegressionForecaster(4).fit(y).summary()
    assert "Checks of the last 4,000 quantile residuals" in text
    assert "deviation moves" not in text
    assert "deviation moves" in JSForecaster("normal", (0, 0)).fit(y).summary()
