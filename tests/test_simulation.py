"""`skng.simulate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf

from skng import families, simulate
from skng.simulation import _stationary_normal


@pytest.mark.parametrize(
    "dist",
    [stats.gamma(0.05), stats.beta(0.1, 0.1), stats.cauchy(), stats.laplace(), stats.poisson(3)],
    ids=lambda dist: dist.dist.name,
)
def test_a_long_series_is_the_quantile_function_of_its_latent_one(dist):
    z = simulate(families.Normal(0, 1), 30_000, [0.5], [0.3], random_state=1)
    y = simulate(dist, 30_000, [0.5], [0.3], random_state=1)
    assert_allclose(y, dist.ppf(stats.norm.cdf(z)), rtol=1e-8, atol=1e-10)
    assert dist.support()[0] <= y.min() <= y.max() <= dist.support()[1]


@pytest.mark.parametrize("n", [1, 6])
def test_the_first_values_have_the_stationary_covariance(n):
    class Basis:
        """Stands for a generator, and picks out one column of the map from shocks to values."""

        def __init__(self, k):
            self.standard_normal = lambda size: np.eye(size)[k]

    partials, ar, ma = np.array([0.9, -0.5]), np.array([1.35, -0.5]), np.array([0.4, 0.2])
    columns = np.array([_stationary_normal(partials, ma, n, Basis(k)) for k in range(n + 2)])
    expected = linalg.toeplitz(arma_acf(np.r_[1, -ar], np.r_[1, ma], 6)[:n])
    assert_allclose(columns.T @ columns, expected, atol=1e-12)


@pytest.mark.parametrize("marginal", [stats.gamma(0.5), families.Poisson(0.8), stats.beta(0.5, 2)])
@pytest.mark.parametrize("wanted", [[0.7, 0.4, 0.3], [-0.3]])
def test_y_has_the_wanted_autocorrelation(marginal, wanted):
    y = simulate(marginal, 400_000, acf=wanted, random_state=2)
    assert_allclose(acf(y, nlags=len(wanted))[1:], wanted, atol=0.01)


def test_a_seed_repeats():
    first, again, other = (simulate(stats.expon(), 9, 0.5, random_state=s) for s in (3, 3, 4))
    assert_array_equal(first, again)
    assert not np.isin(first, other).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"acf": [-0.7]}, "below the minimum correlation"),
        ({"acf": [-0.5, 0.0]}, "not positive definite, first at lag 2"),  # fine for a normal y
        ({"acf": [1, 0.5]}, "starts at lag 1"),
        ({"acf": [0.5], "ar": [0.5]}, "one or the other"),
        ({"acf": [[0.5, 0.2]]}, "flat list"),
        ({"ar": [0.7, 0.4]}, "not stationary"),
        ({"n": 0}, "n must be"),
        ({"random_state": "x"}, "random_state"),
    ],
)
def test_impossible_requests_are_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(stats.expon(), **{"n": 10} | arguments)
