"""The shortcuts to a mean, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from skng._distributions import quadrature
from skng._distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class OfScipy(Distribution):
    """A scipy distribution as the only row."""

    frozen: object

    def __len__(self):
        return 1

    @property
    def is_count(self):
        return hasattr(self.frozen, "pmf")

    def take(self, rows):
        return self

    def from_normal(self, z):
        z = z + np.zeros(1)
        return np.where(z < 0, self.frozen.ppf(special.ndtr(z)), self.frozen.isf(special.ndtr(-z)))

    def to_normal(self, y):
        return -special.ndtri(self.frozen.sf(y))

    def log_density(self, y):
        return self.frozen.logpdf(y)


@pytest.mark.parametrize(
    "frozen",
    [
        *(stats.gamma(shape) for shape in (0.1, 0.7, 2, 40)),
        *(stats.lognorm(sigma) for sigma in (0.2, 1, 2.5)),
        *(stats.weibull_min(0.6), stats.laplace_asymmetric(0.4), stats.gumbel_r(1e4)),
    ],
)
def test_a_mean_that_may_be_smooth_is_right_whether_it_is_or_not(frozen):
    mean = quadrature.mean(OfScipy(frozen), may_be_smooth=True)
    assert mean == pytest.approx(frozen.mean(), abs=1e-5 * frozen.std())


@pytest.mark.parametrize(
    "frozen",
    [stats.poisson(0.02), stats.poisson(900), stats.nbinom(0.5, 0.05), stats.nbinom(30, 0.01)],
)
def test_the_mean_of_counts(frozen):
    assert quadrature.mean(OfScipy(frozen)) == pytest.approx(frozen.mean(), abs=1e-5 * frozen.std())


@pytest.mark.parametrize("frozen", [stats.gamma(2), stats.lognorm(0.5), stats.t(6, 3)])
def test_a_coarse_mean_is_within_a_thousandth_of_a_deviation(frozen):
    mean = quadrature.coarse_mean(OfScipy(frozen))
    assert mean == pytest.approx(frozen.mean(), abs=1e-3 * frozen.std())
