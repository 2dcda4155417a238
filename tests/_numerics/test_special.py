import numpy as np
import pytest
from scipy import stats

from skng.families import Gamma


@pytest.mark.parametrize("shape", [0.02, 0.3, 1, 2, 11.5, 50])
def test_normal_scores_are_scipys_in_both_tails(shape):
    z = np.linspace(-4 if shape < 1 else -20, 20, 300)
    tail, gamma = stats.norm.sf(np.abs(z)), stats.gamma(shape, scale=3)
    y = np.where(z < 0, gamma.ppf(tail), gamma.isf(tail))
    np.testing.assert_allclose(Gamma(shape, 3).to_normal(y), z, atol=1e-10)


def test_the_ends_and_gaps_pass_through():
    scores = Gamma(2, 1).to_normal(np.array([-1, 0, np.nan, np.inf]))
    np.testing.assert_array_equal(scores, [-np.inf, -np.inf, np.nan, np.inf])
