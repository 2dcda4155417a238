"""Scores fitted models on their multi-step forecasts from many origins, all on arrays."""

import numpy as np

from skng._core.prediction.fit import Fit
from skng._core.rows import Rows
from skng._numerics.types import Array

_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
_RECENT_ROWS = 6_500
_MOST_ORIGINS, _FEWEST_ORIGINS = 1_000, 200
_MOST_BLOCKS, _SHORTEST_BLOCK = 16, 12
#: The log of the weight of the latest block over that of the oldest.
_RECENCY = 1.5


class Backtest:
    """Pinball loss within the training rows, with each model's parameters frozen.

    Loss is summed over blocks of time, and each block counts relative to the median model's loss
    there. So one flood or epidemic can't decide the ranking.
    """

    def __init__(self, rows: Rows, steps: Array, warm_up: int) -> None:
        y = rows.usable()
        seen = np.flatnonzero(~np.isnan(y))
        last = int(seen[-1])
        first = max(int(seen[min(warm_up, len(seen) // 3)]), last - _RECENT_ROWS)
        self.rows, self.steps = rows, np.unique(np.minimum(steps, (last - first) // 3))
        last -= int(self.steps[-1])
        count = min(max((last - first) // 3, _FEWEST_ORIGINS), _MOST_ORIGINS)
        self.origins = np.unique(np.linspace(first, last, count).round().astype(int))
        self.targets = self.origins[:, None] + self.steps
        self.truth = y[self.targets]
        self.n_blocks = min(max(len(seen) // _SHORTEST_BLOCK, 1), _MOST_BLOCKS)
        self.blocks = np.arange(len(self.origins)) * self.n_blocks // len(self.origins)

    def quantiles(self, fit: Fit) -> Array:
        """Return a model's forecasts as (level, origin, step)."""
        forecasts = fit.rewound().rough_rolling(self.rows, self.origins, self.steps)
        return forecasts.ppf(_LEVELS[:, None]).reshape(len(_LEVELS), *self.targets.shape)

    def losses(self, forecasts: list[Array]) -> Array:
        """Return each forecast's loss, where about 1 is that of their median."""
        usual = self._by_block(np.median(forecasts, axis=0))
        usual = usual + 0.1 * np.median(usual) + 1e-3 * usual.mean()
        weights = np.exp(np.linspace(-_RECENCY, 0, self.n_blocks))
        weights = weights / weights.sum() / np.where(usual > 0, usual, 1.0)
        return np.array([self._by_block(quantiles) @ weights for quantiles in forecasts])

    def _by_block(self, quantiles: Array) -> Array:
        levels = _LEVELS[:, None, None]
        errors = np.where(np.isnan(self.truth), 0.0, self.truth - quantiles)
        # Dividing lifts the tails, whose losses would otherwise be too small to count.
        loss = np.maximum(levels * errors, (levels - 1) * errors) / np.sqrt(levels * (1 - levels))
        return np.bincount(self.blocks, loss.sum(axis=(0, 2)), self.n_blocks)
