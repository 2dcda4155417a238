"""The structural members' forecast distributions against scipy."""

import numpy as np
import pytest
from scipy import special, stats

from skng._models.structural.counts import NegativeBinomialMixture
from skng._models.structural.design import Modulus
from skng._models.structural.gaussian import StudentMixture
from skng._models.structural.kernels import T_SCALE

SCORES = np.array([[-9.0], [-2], [0], [0.1], [3], [9]])


def student(reach=np.inf):
    transforms = Modulus(1.0, 0.0, 2.0), Modulus(0.0, 0.0, 1.0)
    members = np.array([[0, 0, 1]]), np.array([[1.0, 30.0, 2.0]]), np.array([[1.0, 0.1, 0.3]])
    return StudentMixture(transforms, *members, np.full((1, 2), reach))


def test_a_mixture_of_transformed_t():
    y = np.array([[0.5], [4.0], [59.9], [300.0]])
    wide, narrow, logs = (
        stats.t(6, loc, T_SCALE * sd) for loc, sd in ((2, 2), (60, 0.2), (2, 0.3))
    )
    tail = (wide.sf(y) + narrow.sf(y) + logs.sf(np.log1p(y))) / 3
    density = (wide.pdf(y) + narrow.pdf(y) + logs.pdf(np.log1p(y)) / (1 + y)) / 3
    np.testing.assert_allclose(student().to_normal(y), -special.ndtri(tail), rtol=1e-9)
    np.testing.assert_allclose(student().log_density(y), np.log(density), rtol=1e-9)


def test_quantiles_undo_the_cdf_across_separate_peaks():
    np.testing.assert_allclose(
        student(100).to_normal(student(100).from_normal(SCORES)), SCORES, atol=1e-8
    )


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_a_transform_is_box_cox_and_then_a_line(power):
    transform, y = Modulus(power, 0.0, 2.0), np.array([0.0, 3.0, 10.0])
    z = special.boxcox1p(y / 2, power)
    np.testing.assert_allclose(transform.encode([-y, y] * np.ones(3)), [-z, z])
    np.testing.assert_allclose(transform.decode(z, reach=10.0), y)
    beyond = transform.decode(z[-1] + np.array([1.0, 50.0]), reach=10.0)
    np.testing.assert_allclose(beyond, 10 + np.array([1, 50]) * 2 * 6 ** (1 - power))


@pytest.mark.parametrize(("mean", "variance"), [(0.05, 0.4), (6.0, 20.0), (1900.0, 1950.0)])
def test_negative_binomials(mean, variance):
    ours = NegativeBinomialMixture.of(np.array([[mean, mean]]), np.array([[variance, variance]]))
    theirs = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    p = np.array([[0.999], [0.001], [0.5], [0.96]])
    counts = theirs.ppf(p)
    np.testing.assert_array_equal(ours.ppf(p), counts)
    np.testing.assert_allclose(ours.cdf(counts + 0.5), theirs.cdf(counts), rtol=1e-8)
    np.testing.assert_allclose(ours.logpdf(counts), theirs.logpmf(counts), rtol=1e-7)
    np.testing.assert_allclose([ours.mean(), ours.variance()], [[mean], [variance]])
    assert ours.cdf(np.array([[-1.0], [1e300], [np.inf]])).ravel().tolist() == [0, 1, 1]
