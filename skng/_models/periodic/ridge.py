"""Ridge regressions by phase, each shrunk towards its neighbours and they towards all phases."""

from typing import NamedTuple

import numpy as np

from skng._numerics.types import Array

FOLDS = 4
#: The prior precisions of what all phases share, of what neighbours add, and of what one adds.
_SHARED, _NEIGHBOURS, _OWN = 20.0, 15.0, 50.0
#: Consecutive rows have much the same errors, so where phases are pooled each counts for this.
_WORTH = 0.25
#: A neighbour's rows count for 1/e at this share of the cycle away.
_NEIGHBOURHOOD = 0.05
#: An error of this many mean errors has half the weight.
_OUTLYING = 2.5


class Solution(NamedTuple):
    """Coefficients by (phase, feature), and each row's error when its fold was left out."""

    coefficients: Array
    errors: Array


def arrange(phases: Array, folds: Array, n_phases: int) -> tuple[Array, Array]:
    """Lay rows out as (phase, fold, place). Return their numbers, and which aren't padding."""
    cells = phases * FOLDS + folds
    counts = np.bincount(cells, minlength=n_phases * FOLDS)
    is_real = np.arange(counts.max()) < counts[:, None]
    rows = np.zeros(is_real.shape, int)
    rows[is_real] = np.argsort(cells, kind="stable")
    return rows.reshape(n_phases, FOLDS, -1), is_real.reshape(n_phases, FOLDS, -1)


def solve(features: Array, targets: Array, weights: Array, n_main: int) -> Solution:
    """Regress on features laid out (feature, phase, fold, place). Padding has no weight.

    The coefficients are built in layers: the first `n_main` features alone, what the others add,
    what a phase's neighbourhood adds, and what the phase itself does.
    """
    n_phases = targets.shape[0]
    weights, variance = _robust_weights(features, targets, weights)
    design = np.moveaxis(features, 0, -1)
    weighted = np.moveaxis(features * weights, 0, -2)
    # Along the folds' axis: all the rows but each fold's, and then all the rows.
    gram, moment = (_leave_out(weighted @ v) for v in (design, targets[..., None]))
    ridge = variance * np.eye(len(features))

    pooled, pull = _WORTH * gram.sum(axis=0) + _SHARED * ridge, _WORTH * moment.sum(axis=0)
    shared, main = np.linalg.solve(pooled, pull), np.zeros(pull.shape)
    main[:, :n_main] = np.linalg.solve(pooled[:, :n_main, :n_main], pull[:, :n_main])
    layers = [layer + np.zeros((n_phases, 1, 1, 1)) for layer in (main, shared - main)]
    if n_phases > 1:
        kernel, left = _kernel(n_phases), moment - gram @ shared
        near = np.tensordot(kernel, gram, 1) + _NEIGHBOURS * ridge
        layers.append(np.linalg.solve(near, np.tensordot(kernel, left, 1)))
        layers.append(np.linalg.solve(gram + _OWN * ridge, left - gram @ layers[-1]))

    # Each layer is kept as far as it helped on the rows that it hadn't seen.
    forecasts = np.array([(design @ layer[:, :FOLDS])[..., 0] for layer in layers])
    flat = forecasts.reshape(len(layers), -1)
    scaled = flat * (_WORTH * weights.ravel())
    prior = variance * np.eye(len(layers))
    change = np.linalg.solve(scaled @ flat.T + prior, scaled @ (targets.ravel() - flat.sum(axis=0)))
    shares = np.clip(1 + change, 0, 1.3)
    coefficients = np.tensordot(shares, np.array(layers)[:, :, FOLDS, :, 0], 1)
    return Solution(coefficients, targets - np.tensordot(shares, forecasts, 1))


def _robust_weights(features: Array, targets: Array, weights: Array) -> tuple[Array, float]:
    """Weigh down outliers and noisy phases, as one regression for all phases finds them.

    Also return the variance of an error that has unit weight.
    """
    flat = features.reshape(len(features), -1)
    rooted = flat * np.sqrt(_WORTH * weights.ravel())
    gram, moment = rooted @ rooted.T, flat @ (_WORTH * weights * targets).ravel()
    errors, least = targets, 1e-12 * np.trace(gram) / len(gram) + 1e-20
    for _ in range(2):
        variance = max(np.average(errors**2, weights=weights), least)
        pilot = np.linalg.solve(gram + _SHARED * variance * np.eye(len(gram)), moment)
        errors = targets - (pilot @ flat).reshape(targets.shape)
    size = max(np.average(np.abs(errors), weights=weights), least**0.5)
    totals = [v.sum(axis=(1, 2), keepdims=True) for v in (weights * np.abs(errors), weights)]
    sizes = 0.7 * totals[0] / (totals[1] + 1e-12) + 0.3 * size
    return weights * size / sizes / (1 + (errors / sizes / _OUTLYING) ** 2), np.pi / 2 * size**2


def _leave_out(by_fold: Array) -> Array:
    total = by_fold.sum(axis=1, keepdims=True)
    return np.concatenate([total - by_fold, total], axis=1)


def _kernel(n_phases: int) -> Array:
    """Return how much each phase's rows count for each other's, with their errors in common."""
    apart = np.abs(np.arange(n_phases) - np.arange(n_phases)[:, None]) / n_phases
    kernel = np.exp(-np.minimum(apart, 1 - apart) / _NEIGHBOURHOOD)
    return kernel / np.sqrt(kernel[0].sum())
