"""The weights follow from forecasts alone."""

import numpy as np
import pytest
from scipy import stats

from skng._models.ensemble.stacking import STACKING_LEVELS, OutOfSample, StackingScores, stack


def test_the_scores_hold_the_crps_of_any_mixture():
    rng = np.random.default_rng(0)
    quantiles, truth, w = (
        np.sort(rng.normal(size=(2, 10, 5, 1)), axis=1),
        rng.normal(size=(5, 1)),
        np.array([0.3, 0.7]),
    )
    stacked = stack(
        OutOfSample(quantiles, truth, 1), StackingScores.blank(np.zeros(1, int), [1, 1])
    )
    scores = [
        stats.energy_distance(quantiles[:, :, i].ravel(), truth[i], np.repeat(w, 10)) ** 2 / 2
        for i in range(5)
    ]
    # The last origin counts three times as much as the first, and a wide forecast counts for less.
    widths = np.ptp(quantiles, axis=1).mean(axis=0).ravel()
    expected = 5 * np.average(scores, weights=np.linspace(1, 3, 5) / (widths + widths.mean()))
    assert w @ stacked.scores[0] @ w == pytest.approx(expected)


def test_weights_start_from_the_default_and_differ_by_step():
    stacked = StackingScores.blank(np.array([0, 30]), np.array([3.0, 1.0]))
    np.testing.assert_allclose(stacked.weights(np.array([0, 99]))[0], 0.75, atol=0.03)
    truth = np.random.default_rng(0).normal(size=(100, 2))
    offsets = np.array([[0, 3], [3, 0]])[:, None, None]
    quantiles = offsets + stats.norm.ppf(STACKING_LEVELS)[:, None, None] + 0 * truth
    first = stack(OutOfSample(quantiles, truth, 50), stacked).weights(np.arange(40))[0]
    assert first[0] > 0.9 and first[-1] < 0.1 and (np.diff(first) <= 1e-12).all()
