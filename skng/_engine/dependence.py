"""How series move together: a Gaussian copula over their one-step normal scores.

The correlations come from a few common factors, so no matrix of series by series is ever formed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._numerics import Array
from skng._numerics.running import delayed, running_mean

_FACTORS, _ITERATIONS = 10, 40
#: Each series keeps this share of its variance to itself, however closely it follows the others.
_LEAST_UNIQUENESS = 0.01
#: A wilder score says that the model was wrong there, and no more about the other series.
_WILDEST = 4.0
#: A series with fewer scores takes the loadings that are usual in its panel.
_FEWEST_SCORES = 5
#: With fewer blocks than this, a correlation would be uncertain by more than 0.1.
_FEWEST_BLOCKS = 100


class Scores(NamedTuple):
    """What a series' history says about the normal scores behind it."""

    #: The expected score of each row, or NaN. A count or a zero only puts it in an interval.
    means: Array
    #: The share of the scores' variance that those means hold: 1 for a continuous series.
    reliability: float
    #: For about how many rows the series itself remembers a shock.
    memory: float

    @classmethod
    def of(cls, fitted: Fitted, rows: Rows) -> "Scores":
        """Score a whole history, one step ahead."""
        y, sides = rows.usable(), rows.sides()
        with np.errstate(all="ignore"):
            low, high = fitted.one_step(rows).score_interval(np.nan_to_num(y))
            low, high = np.where(sides < 0, -np.inf, low), np.where(sides > 0, np.inf, high)
            low, high = np.clip([low, high], -2 * _WILDEST, 2 * _WILDEST)
            mass = special.ndtr(high) - special.ndtr(low)
            at_low, at_high = stats.norm.pdf([low, high])
            is_wide = mass > 1e-6
            means = np.where(is_wide, (at_low - at_high) / mass, (low + high) / 2)
            hidden = np.where(is_wide, 1 + (low * at_low - high * at_high) / mass - means**2, 0.0)
        used = fitted.scored(rows) & ~np.isnan(y + means) & (hidden < 0.999)
        reliability = 1 - float(hidden[used].mean()) if used.any() else 1.0
        return cls(np.where(used, means.clip(-_WILDEST, _WILDEST), np.nan), reliability, _memory(y))


def _memory(y: Array) -> float:
    """Return the autocorrelation time of an AR(1) like the series' ranks."""
    ranks = stats.rankdata(y[~np.isnan(y)])
    ranks = ranks - ranks.mean()
    phi = min(max(ranks[1:] @ ranks[:-1] / (ranks @ ranks + 1e-12), 0), 0.999)
    return float((1 + phi) / (1 - phi))


def in_blocks(scores: Array, memory: float) -> Array:
    """Sum scores, laid out (series, time), over blocks as long as the series remember.

    A storm reaches two rivers on different days, so their flows are more alike than their shocks
    of any one day. The sums see that, and lose nothing but precision if there is no such lag.
    """
    size = max(min(round(memory), scores.shape[1] // _FEWEST_BLOCKS), 1)
    blocks = scores[:, scores.shape[1] % size :].reshape(len(scores), -1, size)
    counts = np.count_nonzero(~np.isnan(blocks), axis=2)
    return np.nansum(blocks, axis=2) / np.sqrt(np.where(counts, counts, np.nan))


def factor_loadings(scores: Array, reliability: Sequence[float]) -> Array:
    """Return each series' loadings, from scores laid out (series, time) with NaN for gaps.

    This is variational factor analysis. Each factor's loadings have a mean and a variance across
    the series, which shrink them, and which put out a factor that only fits noise.
    """
    seen = ~np.isnan(scores)
    seen[seen.sum(axis=1) < _FEWEST_SCORES] = False
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    z = np.where(seen, scores - np.where(seen, scores, 0).sum(axis=1, keepdims=True) / counts, 0)
    spread = np.sqrt((z**2).sum(axis=1, keepdims=True) / counts)
    seen &= spread > 1e-6
    if np.count_nonzero(seen.any(axis=1)) < 2:
        return np.zeros((len(scores), 1))
    z = np.where(seen, z, 0) / np.maximum(spread, 1e-6)
    mask = seen.astype(float)

    loadings = _principal_axes(z / np.sqrt(counts))
    identity = np.eye(loadings.shape[1])
    squares = _outer(loadings)
    uniqueness = np.full(counts.shape, 0.5)
    centre = np.zeros(len(identity))
    variance = np.full(len(identity), 0.3)
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(identity + np.tensordot(mask / uniqueness, squares, (0, 0)))
        factors = np.einsum("tij,tj->ti", covariance, z.T @ (loadings / uniqueness))
        moments = covariance + _outer(factors)
        # Holding each factor's variance at 1 saves hundreds of iterations on a wide panel.
        scale = np.sqrt(np.diagonal(moments.mean(axis=0)))
        gram = np.tensordot(mask, moments / np.outer(scale, scale), 1)
        cross = z @ factors / scale
        centre = centre * scale
        variance = variance * scale**2
        covariance = np.linalg.inv(identity / variance + gram / uniqueness[..., None])
        loadings = np.einsum("nij,nj->ni", covariance, centre / variance + cross / uniqueness)
        squares = covariance + _outer(loadings)
        explained = 2 * (loadings * cross).sum(axis=1) - (squares * gram).sum(axis=(1, 2))
        uniqueness = np.maximum(1 - explained[:, None] / counts, _LEAST_UNIQUENESS)
        centre = loadings.mean(axis=0)
        variance = np.diagonal(squares.mean(axis=0)) - centre**2 + 1e-6
        # A mean that chance alone could give would add up, over a wide panel, to a false swing.
        centre *= np.maximum(1 - 2 / (counts.sum() * centre**2 + 1e-12), 0)
    return _sharpened(loadings, np.asarray(reliability)[:, None])


def _sharpened(loadings: Array, reliability: Array) -> Array:
    """Undo the loss of correlation that counts and zeros suffer beside the scores behind them.

    Two like series whose scores correlate r show about ``v r + (1 - v) r**4`` at reliability v.
    """
    shown = (loadings**2).sum(axis=1, keepdims=True) + 1e-12
    r = np.minimum(shown / np.maximum(reliability, 0.05), 1)
    for _ in range(8):
        excess = reliability * r + (1 - reliability) * r**4 - shown
        r -= excess / (np.maximum(reliability, 0.05) + 4 * (1 - reliability) * r**3)
    return loadings * np.sqrt(r.clip(0, 1 - _LEAST_UNIQUENESS) / shown)


def _principal_axes(z: Array) -> Array:
    """Start the loadings from the leading singular vectors, found by subspace iteration."""
    count = min(_FACTORS, len(z) - 1, z.shape[1])
    basis = np.random.default_rng(0).standard_normal((len(z), count))
    for _ in range(4):
        basis = np.linalg.qr(z @ (z.T @ basis))[0]
    vectors, values, _ = np.linalg.svd(basis.T @ z, full_matrices=False)
    return basis @ vectors * values


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None]


def correlated(loadings: Array, factors: Array, rng: np.random.Generator) -> Array:
    """Return one series' scores as (path, row), given the factors as (row, path, factor)."""
    specific = np.sqrt(1 - loadings @ loadings) * rng.standard_normal(factors.shape[:2])
    return (factors @ loadings.astype(factors.dtype) + specific).T


# ---- What the series of a panel did together on each date

#: The common move is that of at most this many series, and no fewer than this on any date.
MOST_SERIES, _FEWEST_SERIES = 200, 3
#: A move is measured from the mean of this many earlier rows, so it depends on twice as many.
_SPAN = 28
REACH = 2 * _SPAN + 2


def common_moves(
    panel: Sequence[Rows], earlier: Array | None = None, latest: int = 0
) -> Array | None:
    """Return the mean move on each date, laid out (instant or move, date).

    A move depends on no later row. With `earlier` moves, only the `latest` dates are worked out.
    """
    instants, which = np.unique(
        np.concatenate([rows.instants() for rows in panel]), return_inverse=True
    )
    moves = np.concatenate([_moves(rows.y) for rows in panel])
    counts = np.bincount(which, ~np.isnan(moves))
    means = np.bincount(which, np.nan_to_num(moves)) / np.where(
        counts >= _FEWEST_SERIES, counts, np.nan
    )
    table = np.array([instants, means])
    if earlier is None:
        return None if np.isnan(means).all() else table
    table = table[:, -latest:]
    return np.hstack([earlier[:, earlier[0] < table[0, 0]], table])


def _moves(y: Array) -> Array:
    departures = y - delayed(running_mean(y, _SPAN), 1)
    sizes = running_mean(np.abs(departures), _SPAN)
    return np.arcsinh(departures / np.where(sizes > 0, sizes, np.nan))
