"""Fisher information, and what follows from it."""

import numpy as np
import pytest
from linear_support import prepared, theory_arguments
from scipy import integrate, stats
from support import arma, assert_matches, paper_value

from skng._models.arma.estimation.information import (
    efficiency,
    information,
    li_mcleod_test,
    residual_acf_covariance,
)
from skng.families import SEP, ExpPower, Gamma, Laplace, LogNormal, Normal, SkewT, StudentT

MATRICES = [
    *(f"lm1988.information.gamma_{name}" for name in ("ar1", "ar2", "arma11")),
    *(f"lm1988.information.lognormal_{name}" for name in ("ma1", "arma11")),
    *(f"lm1988.information.lognormal_ar1.phi={phi}" for phi in (0, 0.4, 0.8)),
    *(f"bs.information.{name}" for name in ("iid", "ar1_normal", "ar1_skew", "ar2")),
]
SEP_CASES = [
    (0.3, 1, 0),
    (0.8, 1, 0.5),
    (0.3, 2, 0),
    (0.8, 2, 0),
    (0.8, 2, 0.5),
    (0.3, 3, 0),
    (0.8, 3, -0.5),
]


@pytest.mark.parametrize("key", MATRICES)
def test_information_matches_the_papers(key):
    entry = paper_value(key)
    matrix = information(*theory_arguments(entry["inputs"]))
    slopes = np.array([0.5 if name == "s^2" else 1 for name in entry["inputs"]["estimated"]])
    assert_matches(entry, matrix * np.outer(slopes, slopes))  # ds / d(s²) is 1/2 at s = 1


@pytest.mark.parametrize("name", ["gamma_ar1", "gamma_arma11", "lognormal_arma11"])
def test_residual_acf_covariance_matches_li_mcleod(name):
    entry = paper_value(f"lm1988.residual_acf_covariance.{name}")
    assert_matches(entry, residual_acf_covariance(*theory_arguments(entry["inputs"]), 4))


@pytest.mark.parametrize("phi", [0, 0.4, 0.8])
def test_li_mcleod_table_1(phi):
    entry = paper_value(f"lm1988.table1.theory.phi={phi}")
    model = theory_arguments(entry["inputs"])
    variance = np.linalg.inv(information(*model))[0, 0]
    assert_matches(entry, variance / np.array(entry["inputs"]["n"]), "variance")
    assert_matches(entry, efficiency(*model)[0], "efficiency")


@pytest.mark.parametrize("phi", [0, 0.2, 0.4, 0.6, 0.8])
def test_li_mcleod_table_2(phi):
    entry = paper_value(f"lm1988.table2.theory.phi={phi}")
    assert_matches(
        entry, residual_acf_covariance(*theory_arguments(entry["inputs"]), 1)[0, 0] / 200
    )


@pytest.mark.parametrize("data", ["sunspots", "lynx"])
def test_portmanteau_and_printed_residuals(data):
    entry = paper_value(f"lm1988.{data}.portmanteau")
    inputs, y = entry["inputs"], prepared(entry["inputs"]["data"]).to_numpy()
    shocks = np.convolve(y, [1, *-np.array(inputs["ar"])], "valid")
    shocks -= shocks.mean()
    acf = np.array([shocks[k:] @ shocks[:-k] for k in range(1, 21)]) / (shocks @ shocks)
    tests = [li_mcleod_test(acf[:m], inputs["n"], *theory_arguments(inputs)) for m in inputs["m"]]
    assert_matches(entry, acf[:5], "residual_acf_1_to_5")
    assert_matches(entry, [test[0] for test in tests], "Q")
    assert [test[1] for test in tests] == inputs["m"]


@pytest.mark.parametrize(
    "key",
    [
        *(f"bs.asymptotic_variance.phi={p}.alpha={a}.eps={e}" for p, a, e in SEP_CASES),
        "bs.dow_jones.sep.variances",
    ],
)
def test_bondon_song_variances(key):
    entry = paper_value(key)
    variances = np.diag(np.linalg.inv(information(*theory_arguments(entry["inputs"]))))
    for name, variance in zip(entry["recomputed"], variances / entry["inputs"]["n"], strict=True):
        assert_matches(entry, variance, name)


def test_bondon_song_ar_covariance():
    entry = paper_value("bs.ar_covariance.ar2")
    assert_matches(entry, np.linalg.inv(information(*theory_arguments(entry["inputs"])))[:2, :2])


@pytest.mark.parametrize(
    "shock",
    [
        Gamma(6, 2, 1),
        LogNormal(0.4, 2, 1),
        SEP(1.7, 0.3, 1, 2),
        ExpPower(0.3, 1, 2),
        Laplace(1, 2),
        Normal(1, 2),
        StudentT(5, 1, 2),
        SkewT(6, 0.3, 1, 2),
    ],
    ids=lambda shock: shock.name,
)
def test_information_is_the_variance_of_the_score(shock):
    values = shock.get_params()

    def outer(p):
        a = shock.ppf(p)
        moved = [
            [shock.replace(**{k: v + h}).logpdf(a) for h in (1e-6, -1e-6)]
            for k, v in values.items()
        ]
        score = np.diff(moved)[:, 0] / 2e-6
        return np.outer(score, score)

    expected = integrate.quad_vec(outer, 1e-12, 1 - 1e-12, epsrel=1e-4, points=[0.5])[0]
    np.testing.assert_allclose(information(shock, [], [], tuple(values)), expected, 2e-3, 2e-4)


def test_arma_block_matches_simulated_scores():
    ar, ma, shock = [0.5, -0.3], [0.4, 0.2], Gamma(9, 1, -7)
    a = stats.gamma(9, -7).rvs(400_000, random_state=0)
    u, v = arma(a, ar), arma(a, -np.array(ma))
    scores = (1 - 8 / (a[2:] + 7)) * np.array([u[1:-1], u[:-2], v[1:-1], v[:-2]])
    np.testing.assert_allclose(information(shock, ar, ma, ()), np.cov(scores), rtol=0.03, atol=0.02)


@pytest.mark.parametrize("quantile", [False, True])
def test_normal_shocks_give_ljung_box(quantile):
    acf, lags = np.linspace(0.1, -0.05, 8), np.arange(1, 9)
    expected = 200 * 202 * (acf**2 / (200 - lags)).sum()
    result = li_mcleod_test(acf, 200, Normal(3, 2), [0.5], [0.2], ("loc", "scale"), quantile)
    assert result == pytest.approx((expected, 6, stats.chi2.sf(expected, 6)))


def test_non_regular_gamma():
    shock = Gamma(1.5, 1, 0)
    with pytest.raises(ValueError, match="non-regular"):
        information(shock, [0.5], [], ("shape",))
    np.testing.assert_array_equal(
        residual_acf_covariance(shock, [0.5], [], ("shape",), 3), np.eye(3)
    )


def test_explosive_coefficients_are_refused():
    with pytest.raises(ValueError, match="stationary"):
        efficiency(Laplace(0, 1), [1.2], [], ("scale",))
