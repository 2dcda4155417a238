"""Tests of a backtest's differences and exceedances, which allow for dependent forecasts.

The series of a window are added up first, so that it doesn't matter how they move together.
"""

import math

import numpy as np
from scipy import fft, special, stats

from skng._numerics.types import Array


def long_run_variance(totals: Array, overlap: int) -> tuple[float, int]:
    """Return the variance of the sum of the windows' totals, and its degrees of freedom.

    A date lies in up to `overlap` windows. The estimate is the equal-weighted cosine one of
    Lazarus, Lewis, Stock and Watson (2018), from cycles too slow for the overlap to damp them.
    """
    n = len(totals)
    freedom = int(min(n / (2 * overlap), n ** (2 / 3)))
    if not freedom:
        return math.nan, 0
    return n * float(np.mean(fft.dct(totals, norm="ortho")[1 : freedom + 1] ** 2)), freedom


def equal_loss(differences: Array, overlap: int) -> float:
    """Return the two-sided p-value of Diebold and Mariano's test, from each window's difference."""
    if not differences.any():
        return 1.0
    variance, freedom = long_run_variance(differences, overlap)
    return 0.0 if variance == 0 else stats.f.sf(differences.sum() ** 2 / variance, 1, freedom)


def kupiec(hits: Array, windows: Array, chance: float, overlap: int) -> float:
    """Return the p-value of the test that hits come with this chance."""
    counts = np.array([hits.sum(), len(hits) - hits.sum()])
    ratio = 2 * special.rel_entr(counts, len(hits) * np.array([chance, 1 - chance])).sum()
    return _p_value(ratio, hits, windows, overlap)


def christoffersen(before: Array, hits: Array, windows: Array) -> float:
    """Return the p-value of the test that a hit is no more or less likely after another."""
    if not len(hits):
        return math.nan
    counts = np.bincount(2 * before + hits, minlength=4).reshape(2, 2)
    ratio = 2 * special.rel_entr(counts, np.outer(counts.sum(1), counts.sum(0)) / len(hits)).sum()
    return _p_value(ratio, (before - before.mean()) * (hits - hits.mean()), windows, 1)


def _p_value(ratio: float, terms: Array, windows: Array, overlap: int) -> float:
    """Judge a likelihood ratio, shrunk as far as its terms depend on each other (Rao and Scott)."""
    windows = np.unique(windows, return_inverse=True)[1]
    # Terms that never vary can't show their dependence, so each separate window counts only once.
    if (windows.max() + 1 == len(terms) and overlap == 1) or (terms == terms[0]).all():
        return stats.chi2.sf(ratio * (windows.max() + 1) / overlap / len(terms), 1)
    variance, freedom = long_run_variance(np.bincount(windows, terms - terms.mean()), overlap)
    return stats.f.sf(ratio / np.maximum(variance / (len(terms) * terms.var()), 1), 1, freedom)
