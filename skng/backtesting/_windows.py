"""Where the windows of a backtest lie, and the table of what was forecast in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skng._data.grid import Grid
from skng._numerics.types import Array
from skng.exceptions import DataError

#: The quantiles that are forecast and scored by default.
LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])


@dataclass(frozen=True)
class Windows:
    """The windows of a whole panel, on one grid of dates."""

    grid: Grid
    #: The position of each window's first row. The cutoff is the row before.
    starts: Array
    horizon: int
    #: The levels of the quantiles.
    levels: Array

    @classmethod
    def of(cls, dates: pd.Index, horizon: int, count: int, step: int, levels: Array) -> "Windows":
        """Lay the windows so that the last ends at the last date."""
        grid = Grid.infer(dates)
        first, last = grid.positions(dates)[[0, -1]].tolist()
        if (needed := horizon + (count - 1) * step) > last - first:
            raise DataError(
                f"The windows take the last {needed:,} rows, and y has only {last - first + 1:,}. "
                "Ask for fewer windows, or a shorter step or horizon."
            )
        return cls(grid, last + 1 - needed + step * np.arange(count), horizon, levels)

    @property
    def targets(self) -> Array:
        """The positions that are forecast, as (window, step)."""
        return self.starts[:, None] + np.arange(self.horizon)

    def blank(self) -> Array:
        """Return empty forecasts, as (window, step, each level and then the point)."""
        return np.full((*self.targets.shape, len(self.levels) + 1), np.nan)

    def table(self, labels: pd.Index, truth: Array, forecasts: Array, kept: Array) -> pd.DataFrame:
        """Tabulate some cells, from arrays with a row for each series."""
        series, window, step = np.nonzero(kept)
        first = int(self.starts[0]) - 1
        dates = self.grid.span(first, int(self.targets.max()) + 1 - first)
        levels = [labels.get_level_values(i)[series] for i in range(labels.nlevels)]
        levels += [
            dates[self.starts[window] - 1 - first],
            dates[self.targets[window, step] - first],
        ]
        index = pd.MultiIndex.from_arrays(levels, names=[*labels.names, "cutoff", "time"])
        table = pd.DataFrame(forecasts[kept], index, [*self.levels.tolist(), "point"])
        table.insert(0, "y", truth[kept])
        table.insert(0, "step", step + 1)
        return table
