"""The regressions by phase, on data whose coefficients are known."""

import numpy as np
import pytest

from skng._models.periodic import SETTINGS, regressions


def solved(truth, n, seed=0):
    """Fit `n` rows of each phase, which has the coefficients in its row of `truth`."""
    rng, (n_phases, size) = np.random.default_rng(seed), truth.shape
    phases, x = np.arange(n * n_phases) % n_phases, rng.normal(size=(size, n * n_phases))
    y = (truth[phases].T * x).sum(axis=0) + rng.normal(size=len(phases))
    rows, is_real = regressions.by_phase_and_fold(
        phases, np.arange(len(y)) // n_phases % SETTINGS.folds, n_phases
    )
    solution = regressions.solve_ridge(x[:, rows], y[rows], 1.0 * is_real, 1)
    return solution.coefficients, solution.errors[is_real]


def test_phases_that_differ_get_their_own_coefficients():
    truth = np.column_stack([np.sin(np.arange(24) * np.pi / 12), np.arange(24) == 5])
    found = solved(truth, 1001)[0]
    assert np.corrcoef(found[:, 0], truth[:, 0])[0, 1] > 0.99
    assert (
        found[5, 1] == pytest.approx(1, abs=0.1) and np.abs(np.delete(found[:, 1], 5)).max() < 0.1
    )


def test_phases_that_agree_are_pooled():
    truth = np.full((24, 10), 0.3)
    alone = 30**-0.5  # the standard error of least squares on one phase
    assert np.sqrt(np.mean((solved(truth, 30)[0] - truth) ** 2)) < alone / 2.5


def test_errors_are_not_flattered_by_many_useless_features():
    assert 0.97 < solved(np.zeros((24, 40)), 30)[1].std() < 1.1
