"""The windows of a backtest, one model's losses and exceedances in them, and their tests."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from skng._data.grid import Grid
from skng._numerics import Array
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


# ---- One model's forecasts in a backtest, with the losses and the exceedances of each

#: The scores by which models can be ranked.
LOSSES = ("pinball", "scaled_pinball", "wis", "mae", "rmse", "mase")
_QUANTILE = ("quantile", "alpha", "level")


@dataclass(frozen=True, eq=False)
class Scored:
    """A table of forecasts, indexed by any labels, the cutoff and the time."""

    table: pd.DataFrame
    #: For each row, the series' mean absolute change up to the cutoff, or NaN if that is 0.
    scale: Array
    #: The most windows in which one date lies.
    overlap: int

    @property
    def levels(self) -> list[float]:
        """The levels of the quantiles."""
        return [name for name in self.table if isinstance(name, float)]

    @property
    def windows(self) -> Array:
        """The number of each row's window."""
        return self.table.index.get_level_values(-2).factorize(sort=True)[0]

    def on(self, rows: pd.Index) -> "Scored":
        """Keep only some of the rows."""
        kept = self.table.index.isin(rows)
        return Scored(self.table[kept], self.scale[kept], self.overlap)

    def cells(self, levels: list[float] | None = None) -> pd.DataFrame:
        """Return each row's scores, with "rmse" still squared and the pinball loss at `levels`."""
        table = self.table
        y = self.table["y"]
        lower = {round(p, 10): p for p in self.levels}
        pairs = {p: lower[q] for p in self.levels if (q := round(1 - p, 10)) in lower}
        pinball = self._pinball(levels or self.levels)
        errors = table["point"] - y
        cells = {"pinball": pinball, "coverage_50": np.nan, "coverage_90": np.nan}
        for low, high in reversed(pairs.items()):
            name = f"coverage_{100 * (high - low):g}"
            if low < high and (name in cells or self.levels != LEVELS.tolist()):
                cells[name] = y.between(table[low], table[high]).mask(table[low].isna())
        # The weighted interval score is twice the mean pinball loss of its intervals and median.
        cells |= {"scaled_pinball": pinball / self.scale, "wis": 2 * self._pinball(list(pairs))}
        cells |= {"mae": errors.abs(), "rmse": errors**2, "mase": errors.abs() / self.scale}
        return pd.DataFrame(cells | {"bias": errors}, table.index, dtype=float)

    def _pinball(self, levels: list[float]) -> Array:
        errors = self.table[["y"]].to_numpy() - self.table[levels].to_numpy()
        p = np.array(levels)
        return (
            np.maximum(p * errors, (p - 1) * errors).mean(axis=1) if levels else np.nan * self.scale
        )

    def scores(self, by: list[Hashable]) -> pd.DataFrame:
        """Average the scores within groups."""
        labels = self.table.index.names[:-2]
        splits = [name for name in by if name in _QUANTILE and name not in labels]
        tables = [self.cells([p]) for p in self.levels] if splits else [self.cells()]
        keys = []
        for name in by:
            if name in splits:
                keys.append(pd.Index(self.levels, name=name).repeat(len(self.table)))
            else:
                keys += [key.append([key] * (len(tables) - 1)) for key in self._keys(name)]
        cells = pd.concat(tables, ignore_index=True)
        if keys:
            # Series keep the order in which they came.
            is_sorted = not any(name == "series" or name in labels for name in by)
            means = cells.groupby(keys, sort=is_sorted, observed=True).mean()
        else:
            means = cells.mean().to_frame("all").T
        return means.assign(rmse=np.sqrt(means["rmse"]))

    def _keys(self, name: Any) -> list[pd.Index]:
        index = self.table.index
        if name in index.names and name is not None:
            return [index.get_level_values(list(index.names).index(name))]
        if name == "series":
            return [index.get_level_values(i) for i in range(index.nlevels - 2)]
        if name in ("step", "window"):
            key = pd.Index(self.table["step"]) if name == "step" else index.get_level_values(-2)
            return [key.rename(name)]
        known = ["step", "series", "window", "quantile", *filter(None, index.names)]
        raise ValueError(f"by={name!r} is unknown. Use one of {known}, or a list of them.")

    def calibration(self) -> pd.DataFrame:
        """Return the shares of values on each side of each quantile, and the tests of them."""
        table = self.table
        windows = self.windows
        y = self.table["y"].to_numpy()
        rows = {}
        # Only one-step errors should be independent of those of the window before.
        first = np.flatnonzero(table["step"] == 1)
        is_next = np.diff(windows[first]) == 1
        for codes in table.index.codes[:-2]:
            is_next &= np.diff(codes[first]) == 0
        before, after = first[:-1][is_next], first[1:][is_next]
        for p in (p for p in self.levels if table[p].notna().all()):
            below = y < table[p].to_numpy()
            above = y > table[p].to_numpy()
            # A value equal to its quantile, as counts often are, may lie on either side.
            ties = ~below & ~above
            share = np.clip((p * len(y) - below.sum()) / max(ties.sum(), 1), 0, 1)
            hits = (below if p < 0.5 else above).astype(int)
            rows[p] = (
                below.mean(),
                above.mean(),
                kupiec(below + share * ties, windows, p, self.overlap),
                christoffersen(hits[before], hits[after], windows[after]),
            )
        columns = ["below", "exceedances", "kupiec_p", "christoffersen_p"]
        by_level = pd.DataFrame(list(rows.values()), list(rows), columns, float)
        return by_level.reindex(pd.Index(self.levels, name="quantile"))


def compared(models: dict[Hashable, Scored], metric: str) -> pd.DataFrame:
    """Set the losses of models with the same rows beside the best one's."""
    first = next(iter(models.values()))
    cells = [model.cells()[metric].to_numpy() for model in models.values()]
    index = pd.Index(list(models), name="model", tupleize_cols=False)
    losses = pd.Series([pd.Series(losses).mean() for losses in cells], index)
    losses = np.sqrt(losses) if metric == "rmse" else losses
    best = cells[int(losses.fillna(np.inf).argmin())]
    windows = first.windows
    p_values = [
        equal_loss(np.bincount(windows, np.nan_to_num(losses - best)), first.overlap)
        for losses in cells
    ]
    ratios = (losses / losses.min()).mask(losses == losses.min(), 1.0)
    table = pd.DataFrame({metric: losses, "ratio": ratios, "p_value": p_values})
    return table.mask(losses.isna(), axis=0)


# ---- Tests of a backtest's differences and exceedances, which allow for dependent forecasts
#
# The series of a window are added up first, so that it doesn't matter how they move together.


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
