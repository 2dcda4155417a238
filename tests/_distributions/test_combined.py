"""Mixed, bounded and rounded distributions against scipy."""

import numpy as np
import pytest
from scipy import integrate, stats

from skng._distributions.base import Scaled
from skng._distributions.combined import Mixture
from skng._distributions.mapped import Rounded, within_support
from skng.families import Normal

P = np.array([[1e-6], [0.1], [0.3], [0.5], [0.95], [1 - 1e-6]])


def normal(loc, scale):
    return Scaled(Normal(0, 1), np.array(loc, float), np.array(scale, float))


def test_a_mixture_of_normals():
    weights = np.array([[1.0, 0.0], [3.0, 2.0]])
    mixture = Mixture.of([normal([0, 0], [1, 1]), normal([20, 5], [0.5, 2])], weights)
    y = mixture.ppf(P)
    first = stats.norm.cdf(y[:, 0]) / 4 + 3 * stats.norm.cdf(y[:, 0], 20, 0.5) / 4
    np.testing.assert_allclose(first, P[:, 0], rtol=1e-8)
    np.testing.assert_allclose(y[:, 1], stats.norm.ppf(P[:, 0], 5, 2))
    np.testing.assert_allclose(mixture.mean(), [15, 5])
    np.testing.assert_allclose(mixture.variance(), [(1 + 3 * 0.25) / 4 + 75, 4])
    density = stats.norm.pdf(1) / 4, stats.norm.pdf(1, 5, 2)
    np.testing.assert_allclose(np.exp(mixture.log_density(np.ones(2))), density)


def test_a_mixture_of_counts():
    mixture = Mixture.of([Rounded(normal([2], [1])), Rounded(normal([900], [30]))], [0.2, 0.8])
    k = np.arange(2000)
    cdf = 0.2 * stats.norm.cdf(k + 0.5, 2, 1) + 0.8 * stats.norm.cdf(k + 0.5, 900, 30)
    np.testing.assert_array_equal(mixture.ppf(P), np.searchsorted(cdf, P))


def test_a_mixture_keeps_its_atom():
    parts = [within_support(normal([loc], [1]), "nonnegative", np.arange(2.0)) for loc in (-2, 3)]
    mixture = Mixture.of(parts)
    assert mixture.ppf(P[:3]).ravel().tolist() == [0, 0, 0]
    mass = (stats.norm.cdf(2) + stats.norm.cdf(-3)) / 2
    assert np.exp(mixture.logpdf(np.zeros(1))) == pytest.approx(mass)


def test_a_bound_that_the_data_never_touch_has_no_mass():
    bounded = within_support(normal([0.5], [1]), "unit", np.array([0.2, np.nan, 0.9]))
    y = bounded.ppf(P)
    assert bounded.atoms == () and (y > 0).all() and (y < 1).all()
    assert y[3] == 0.5
    np.testing.assert_allclose(bounded.cdf(y), P, rtol=1e-7)
    mass = integrate.quad(
        lambda y: np.exp(bounded.log_density(np.array([y])))[0], 0, 1, points=[0.1, 0.95]
    )
    assert mass[0] == pytest.approx(1)


def test_a_bound_that_the_data_crossed_is_dropped():
    bounded = within_support(normal([0.5], [1]), "positive", np.array([-0.1, 2.0]))
    np.testing.assert_allclose(bounded.ppf(P), stats.norm.ppf(P, 0.5))


@pytest.mark.parametrize(("loc", "scale"), [(-1, 1), (0.3, 0.4), (3, 2), (40, 9), (5000, 800)])
def test_the_mean_of_a_rounded_distribution(loc, scale):
    expected = stats.norm.sf(np.arange(20_000) + 0.5, loc, scale).sum()
    assert Rounded(normal([loc], [scale])).mean() == pytest.approx(expected, abs=1e-3 * scale)
