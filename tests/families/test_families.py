"""Every family against scipy, arch or its own definition."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from sklearn.base import clone
from support import assert_matches, paper_value

from skng import families as F
from skng.families._registry import FAMILIES, as_marginal, as_shock

TWINS = [
    (F.Normal(1, 2), stats.norm(1, 2)),
    (F.LogNormal(0.7, 3), stats.lognorm(0.7, scale=3)),
    (F.LogitNormal(0.5, 2), stats.johnsonsb(-0.25, 0.5)),
    (F.Gamma(0.4, 3), stats.gamma(0.4, scale=3)),
    (F.Gamma(5000, 3, loc=2), stats.gamma(5000, 2, 3)),
    (F.Exponential(2), stats.expon(scale=2)),
    (F.Weibull(1.7, 3), stats.weibull_min(1.7, scale=3)),
    (F.GB2(2.5, 0.7, 1, 3), stats.burr(2.5, 0.7, scale=3)),
    (F.GB2(1, 3, 4, 2), stats.betaprime(3, 4, scale=2)),
    (F.Beta(2, 5, 1, 4), stats.beta(2, 5, 1, 3)),
    (F.Gumbel(1, 2), stats.gumbel_r(1, 2)),
    (F.GEV(-0.2, 1, 2), stats.genextreme(-0.2, 1, 2)),
    (F.GEV(0.2, 1, 2), stats.genextreme(0.2, 1, 2)),
    (F.Laplace(1, 2), stats.laplace(1, 2)),
    (F.Cauchy(1, 2), stats.cauchy(1, 2)),
    (F.StudentT(3.3, 1, 2), stats.t(3.3, 1, 2)),
    (F.SEP(1.4, 0, 1, 2), stats.gennorm(1.4, 1, 2)),
    (F.JohnsonSU(-1, 1.5, 1, 2), stats.johnsonsu(-1, 1.5, 1, 2)),
    (F.AsinhNormal(0.5, 0.25, 1, 2), stats.johnsonsu(-2, 4, 1, 2)),
    (F.PositiveAsinhNormal(0, 0.7, 3, 6), stats.lognorm(0.7, scale=3)),
    (F.Pearson3(0.8, 1, 2), stats.pearson3(0.8, 1, 2)),
    (F.Pearson3(-0.8, 1, 2), stats.pearson3(-0.8, 1, 2)),
    (as_marginal(stats.fisk(3, scale=2)), stats.fisk(3, scale=2)),
]
OTHERS = [
    F.SkewT(5, 0.4, 1, 2),
    F.SEP(1.3, -0.5, 1, 2),
    F.ExpPower(-0.5, 1, 2),
    F.LogPearson3(-0.4, 1, 0.5),
    F.SoftplusNormal(2, 1.5, 1),
    F.PositiveAsinhNormal(0.3, 0.8, 5, 2),
]


@pytest.mark.parametrize("size", [9, 5001], ids=["direct", "tabulated"])
@pytest.mark.parametrize(("family", "twin"), TWINS, ids=[repr(pair[0]) for pair in TWINS])
def test_continuous_families_equal_scipy(family, twin, size):
    z = np.linspace(-4.5, 4.5, size)
    p = special.ndtr(z)
    y = twin.ppf(p)
    np.testing.assert_allclose(family.logpdf(y), twin.logpdf(y), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(family.cdf(y), p, rtol=1e-7)
    np.testing.assert_allclose(family.sf(y), p[::-1], rtol=1e-7)
    np.testing.assert_allclose(family.to_normal(y), z, atol=1e-7)
    for quantiles in (family.ppf(p), family.isf(p[::-1]), family.from_normal(z)):
        np.testing.assert_allclose(quantiles, y, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("family", OTHERS, ids=repr)
def test_density_integrates_to_the_cdf(family):
    low = float(family.ppf(1e-7))
    for p in (0.02, 0.5, 0.97):
        area = integrate.quad(family.pdf, low, float(family.ppf(p)), limit=200)[0]
        assert area == pytest.approx(p - 1e-7, abs=1e-7)
        assert family.sf(family.isf(p)) == pytest.approx(p)


@pytest.mark.parametrize("family", [F.Gamma(2, 3), F.Weibull(2, 1), F.StudentT(4, 0, 1)], ids=repr)
def test_scores_keep_their_digits_far_in_the_tails(family):
    z = np.array([-25.0, -9, 9, 25])
    np.testing.assert_allclose(family.to_normal(family.from_normal(z)), z, rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        (F.Poisson(0.2), stats.poisson(0.2)),
        (F.Poisson(3000), stats.poisson(3000)),
        (F.NegativeBinomial(40, 4), stats.nbinom(1 / 4, 1 / 161)),
    ],
)
def test_count_families_equal_scipy(family, twin):
    p = np.linspace(1e-6, 1 - 1e-6, 200)
    k = twin.ppf(p)
    np.testing.assert_array_equal(family.ppf(p), k)
    np.testing.assert_array_equal(family.ppf(family.cdf(k)), k)
    np.testing.assert_allclose(family.logpdf(k), twin.logpmf(k), rtol=1e-9)
    np.testing.assert_allclose(family.sf(k + 0.5), twin.sf(k), rtol=1e-9)


def test_skew_t_equals_arch():
    arch = pytest.importorskip("arch.univariate").SkewStudent()
    y, family = np.linspace(-5, 5, 21), F.SkewT(4.5, -0.3, 0, 1)
    expected = arch.loglikelihood([4.5, -0.3], y, np.ones(21), individual=True)
    np.testing.assert_allclose(family.logpdf(y), expected)
    np.testing.assert_allclose(family.cdf(y), arch.cdf(y, [4.5, -0.3]))


@pytest.mark.parametrize(
    "family",
    [*OTHERS[:3], F.Gamma(3), F.LogNormal(0.5), F.StudentT(6), F.JohnsonSU(1, 2)],
    ids=repr,
)
def test_shock_distributions_can_be_standardised(family):
    z = np.linspace(-12, 12, 4801)
    values, weights = family._with_moments(0, 1).from_normal(z), stats.norm.pdf(z) * 0.005
    assert values @ weights == pytest.approx(0, abs=1e-6)
    assert values**2 @ weights == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("beta", ["-0.75", "-0.5", "0", "0.5", "1"])
def test_exponential_power_constants(beta):
    entry = paper_value(f"ledolter1976.density.beta={beta}")
    family = F.ExpPower(float(beta), 0, 1)
    assert_matches(entry, family.pdf(0), "omega")
    assert_matches(entry, family.logpdf(0) - family.logpdf(1), "c")
    assert_matches(entry, family.ppf((1 + np.array(entry["inputs"]["coverage"])) / 2), "half_width")


@pytest.mark.parametrize(
    "name",
    ["normal", "laplace", "skew_laplace", "skew_normal", "short_tailed", "heavy", "dow_jones"],
)
def test_sep_distribution(name):
    entry = paper_value(f"bs.distribution.{name}")
    given = entry["inputs"]["innovation"]
    family = F.SEP(given["alpha"], given["eps"], given["mu"], given["sigma"])
    assert_matches(entry, family.ppf(entry["inputs"]["p"]), "ppf")
    assert_matches(entry, family.logpdf(entry["inputs"]["x"]), "logpdf")
    mean, sd = family.standard_moments()
    assert_matches(entry, family.loc + family.scale * mean, "mean")
    assert_matches(entry, (family.scale * sd) ** 2, "variance")


@pytest.mark.parametrize("name", FAMILIES)
def test_families_clone(name):
    family = FAMILIES[name]()
    assert clone(family) == family
    assert clone(family) is not family


@pytest.mark.parametrize(
    "source", ["gama", 3, F.Gamma(-1), F.Gamma("2"), F.Beta(lower=2), F.SEP(eps=1), stats.poisson]
)
def test_bad_marginals_are_refused(source):
    with pytest.raises((ValueError, TypeError), match=r"Use|must"):
        as_marginal(source)


@pytest.mark.parametrize("source", ["cauchy", "poisson", F.StudentT(df=2)])
def test_shock_distributions_need_a_variance(source):
    with pytest.raises(ValueError, match="finite variance"):
        as_shock(source)


def test_a_gamma_of_huge_shape_is_normal():
    z, family = np.linspace(-8, 8, 33), F.Gamma(1e12, 1e-12)
    np.testing.assert_allclose((family.from_normal(z) - 1) * 1e6, z, atol=1e-4)
    np.testing.assert_allclose(family.to_normal(1 + 1e-6 * z), z, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
def test_scores_of_plain_transforms_stay_finite_however_far(unit):
    for family in (
        F.SoftplusNormal(0.0, 100 * unit, unit),
        F.AsinhNormal(0.0, 100.0, unit, unit),
        F.PositiveAsinhNormal(0.0, 100.0, unit, unit),
    ):
        assert np.isfinite(family.to_normal(family.from_normal(np.array([-30.0, 30.0])))).all()


def test_asinh_constants_are_read_off_the_data_unless_given():
    y = np.array([1.0, 2, 3, 6, 50])
    assert F.AsinhNormal()._adapted(y) == F.AsinhNormal(middle=3, width=0.7 * 4)
    assert F.AsinhNormal(middle=0, width=1)._adapted(y) == F.AsinhNormal(middle=0, width=1)
    tied = np.array([3.0, 3, 3, 3, 3, 3, 3, 9])
    assert F.PositiveAsinhNormal()._adapted(tied).width == pytest.approx(1.4 * tied.std())
