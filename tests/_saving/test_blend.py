"""How a selection that the first release saved blends its members."""

import numpy as np
import pytest
from scipy import stats

from skng._distributions.base import Scaled
from skng._distributions.mapped import Mapped
from skng._models.arma.components.marginal import Transform
from skng._saving.legacy.blend import Tamed, blend
from skng.families import Normal, Poisson


def normal(loc, scale):
    return Scaled(Normal(0.0, 1.0), np.array([loc]), np.array([scale]))


def test_normal_distributions_blend_into_the_normal_of_their_mean_parameters():
    dist, truth, y = (
        blend([normal(0.0, 1.0), normal(2.0, 1.5)]),
        stats.norm(1, 1.25),
        np.array([2.2]),
    )
    assert dist.cdf(y) == pytest.approx(truth.cdf(y))
    assert dist.logpdf(y) == pytest.approx(truth.logpdf(y))
    assert dist.variance() == pytest.approx(truth.var())


def test_an_exploding_member_fades_out():
    dist = blend([normal(0.0, 1.0), normal(0.0, 1.0), normal(1e6, 1e6)])
    assert dist.ppf(np.array([0.99])) == pytest.approx(stats.norm.ppf(0.99))


def test_count_distributions_blend_into_their_mixture():
    dist = blend(
        [Mapped(normal(0.0, 1.0), Transform(Poisson(mu), count=True)) for mu in (3.0, 6.0)]
    )
    k, p = np.arange(30.0), np.linspace(0.01, 0.99, 50)
    cdf = (stats.poisson(3).cdf(k) + stats.poisson(6).cdf(k)) / 2
    np.testing.assert_allclose(dist.cdf(k[:, None])[:, 0], cdf)
    np.testing.assert_array_equal(dist.ppf(p[:, None])[:, 0], np.searchsorted(cdf, p))


def test_taming_leaves_the_body_and_compresses_the_tails():
    dist, z = Tamed.of(normal(0.0, 1.0), 6.0), np.array([[-20.0], [-3.0], [0.5], [7.0], [20.0]])
    edge = stats.norm.ppf(0.9) + 6
    far = edge + 6 * np.log1p((20 - edge) / 6)
    np.testing.assert_allclose(dist.from_normal(z)[:, 0], [-far, -3, 0.5, 7, far])
    np.testing.assert_allclose(dist.to_normal(dist.from_normal(z)), z)
    slope = np.exp((far - edge) / 6)
    assert dist.logpdf(np.array([far])) == pytest.approx(stats.norm.logpdf(20) + np.log(slope))
