"""The distribution that a sample stands for, against the one that it was drawn from."""

import numpy as np
import pytest
from scipy import stats

from skng._distributions.base import SAMPLE_KNOTS, QuantileTable, smoothed_quantiles

LEVELS = np.array([[0.01], [0.3], [0.5], [0.9], [0.99]])


def test_an_even_sample_gives_its_own_distribution():
    truth, samples = stats.gamma(3), np.full((2, 2000), np.nan)
    samples[0], samples[1, :999] = (truth.ppf(np.arange(1, n + 1) / (n + 1)) for n in (2000, 999))
    found = QuantileTable.of(smoothed_quantiles(samples), SAMPLE_KNOTS)
    quantiles = found.ppf(LEVELS)
    np.testing.assert_allclose(quantiles, truth.ppf(LEVELS).repeat(2, axis=1), rtol=0.005)
    np.testing.assert_allclose(found.cdf(quantiles), LEVELS.repeat(2, axis=1))
    np.testing.assert_allclose(np.exp(found.logpdf(quantiles)), truth.pdf(quantiles), rtol=0.1)
    assert found.mean() == pytest.approx([3, 3], rel=0.01)


def test_zeros_stay_at_or_below_zero_and_the_record_can_be_broken():
    found = QuantileTable.of(
        smoothed_quantiles(np.r_[np.zeros(70), np.linspace(1, 5, 30)][None]), SAMPLE_KNOTS
    )
    assert found.cdf(np.zeros(1)) == pytest.approx(0.7, abs=0.05)
    assert 0.002 < 1 - found.cdf(np.array([5.0])) < 0.02
