"""Which earlier values stand for a row, and how that is chosen."""

from typing import NamedTuple

import numpy as np

from skng._distributions.sampled import order_statistics
from skng._numerics.types import Array

#: A window holds between these numbers of values: enough for a 90% interval, and quick to sort.
_FEWEST, _MOST = 12, 750
#: The numbers of cycles, and the shares of a cycle on either side, that are tried.
_CYCLES, _WIDTHS = (4, 12, 40, 150, 730), (0.0, 0.01, 0.04)
#: Windows are scored on up to this many rows of the later half, at these levels.
_TRIED, _LEVELS = 200, (np.arange(10) + 0.5) / 10


class Window(NamedTuple):
    """The rows within `width` of the same point in each of the last so many cycles."""

    period: float
    cycles: int
    width: int

    @property
    def size(self) -> int:
        """How many rows it holds."""
        return self.cycles * (2 * self.width + 1)

    @property
    def reach(self) -> int:
        """How many rows before its origin a forecast depends on."""
        return int(self.cycles * self.period) + self.width + 1

    def samples(self, y: Array, origins: Array, targets: Array) -> Array:
        """Return the values for each target up to its origin, as (target, any), padded with NaN."""
        back = np.ceil((targets - origins) / self.period)[:, None] + np.arange(self.cycles)
        same = targets[:, None] - np.rint(back * self.period).astype(int)
        places = (same[..., None] + np.arange(-self.width, self.width + 1)).reshape(len(same), -1)
        is_known = (places >= 0) & (places <= origins[:, None])
        return np.where(is_known, y[places * is_known], np.nan)


def choose_window(y: Array, periods: tuple[float, ...], horizon: int) -> Window:
    """Return the window whose quantiles have the least pinball loss, `horizon` rows ahead."""
    seen = np.flatnonzero(~np.isnan(y))[-10 * _MOST :]
    later = seen[len(seen) // 2 :]
    # Golden-ratio steps spread the rows over every phase.
    targets = np.unique(later[(np.arange(_TRIED) * 0.6180339887 % 1 * len(later)).astype(int)])
    origins = np.maximum(targets - horizon, 0)

    def loss(window: Window) -> float:
        ordered = np.sort(window.samples(y, origins, targets))
        counts = np.sum(~np.isnan(ordered), axis=1, keepdims=True)
        if np.mean(counts < _FEWEST / 2) > 0.1:
            return np.inf
        errors = y[targets, None] - order_statistics(ordered, np.maximum(counts, 1), _LEVELS)
        return float(np.nanmean(errors * (_LEVELS - (errors < 0))))

    windows = {
        Window(period, int(min(cycles, len(y) // period)), round(share * period))
        for period in (1.0, *periods)
        for cycles in _CYCLES
        for share in _WIDTHS
    }
    able = [own for own in sorted(windows) if _FEWEST <= own.size <= _MOST]
    return min(able, key=loss, default=Window(1.0, _FEWEST, 0))
