"""Turns a forecasting horizon into grid positions for each series, and results into frames."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._core.prediction.distributions import Distribution
from skng._data.panel import Key, Panel
from skng._data.series import FittedSeries
from skng._data.validation import Label, Piece
from skng._numerics.types import Array
from skng.exceptions import DataError

Result = TypeVar("Result")

#: The most steps past a cutoff that can be forecast.
MAX_STEPS = 100_000


def as_horizon(fh: Any) -> ForecastingHorizon:
    """Return a horizon of our own, since sktime would tie the user's to one frequency."""
    if isinstance(fh, ForecastingHorizon):
        fh = ForecastingHorizon(fh.to_pandas(), is_relative=fh.is_relative)
    elif isinstance(fh, int | np.integer) and fh > MAX_STEPS:
        raise ValueError(f"fh={fh:,} is past the limit of {MAX_STEPS:,} steps. Shorten it.")
    elif isinstance(fh, range | pd.RangeIndex) and len(fh) and max(fh[0], fh[-1]) > MAX_STEPS:
        raise ValueError(
            f"fh reaches {max(fh[0], fh[-1]):,} steps, past the limit of {MAX_STEPS:,}. Shorten it."
        )
    else:
        fh = ForecastingHorizon(fh)
    if not len(fh):
        raise ValueError("fh is empty. Pass steps such as [1, 2, 3], or time stamps.")
    return fh


def warn_if_index_was_meant(fh: Any, cutoff: pd.Index | None) -> None:
    """Catch ``fh=y_test.index`` on an integer index, which sktime reads as steps."""
    is_integer = isinstance(fh, pd.Index) and len(fh) and fh.dtype.kind == "i"
    if (
        is_integer
        and cutoff is not None
        and cutoff.dtype.kind == "i"
        and 1 < fh[0] == cutoff[0] + 1
    ):
        warnings.warn(
            "An integer index passed as fh counts steps from the cutoff. If these are time "
            "stamps, pass ForecastingHorizon(index, is_relative=False).",
            stacklevel=6,
        )


class Target(NamedTuple):
    """What is asked of one series."""

    key: Key
    series: FittedSeries
    positions: Array
    X: Piece | None

    def distribution(self) -> Distribution:
        """Return the forecast distribution of the rows asked for."""
        return self.series.distribution(self.positions, self.X)


#: Gives the time stamps wanted of an instance, from its series with the latest cutoff.
Stamps = Callable[[FittedSeries, Label], pd.Index]


@dataclass(frozen=True)
class Request:
    """The cells of a forecast: for each instance its rows, and a series for each column."""

    panel: Panel
    columns: list[Hashable]
    stamps: dict[Label, pd.Index]
    targets: list[Target]

    @classmethod
    def of(
        cls, panel: Panel, fh: ForecastingHorizon | Stamps, X: Callable[[Label], Piece | None]
    ) -> "Request":
        """Resolve a horizon. An instance that lacks one of the columns has no rows."""
        present = {column for _, column in panel.fitted_series}
        columns = [column for column in panel.columns if column in present]
        stamps, targets = {}, []
        resolved: dict[tuple[int, int], tuple[Array, pd.Index]] = {}
        for label in dict.fromkeys(label for label, _ in panel.fitted_series):
            if not all((label, column) in panel.fitted_series for column in columns):
                continue
            fitted_series = [panel.fitted_series[label, column] for column in columns]
            lead = (
                max(fitted_series, key=lambda t: t.grid.at(t.known))
                if fitted_series[1:]
                else fitted_series[0]
            )
            with panel.naming((label, columns[0])):
                memo = id(lead.grid), lead.known
                if callable(fh):
                    index = fh(lead, label)
                    resolved[memo] = lead.grid.positions(index, "X"), index
                elif memo not in resolved:
                    resolved[memo] = _resolve(fh, lead)
                positions, stamps[label] = resolved[memo]
                for column, series in zip(columns, fitted_series, strict=True):
                    own = (
                        positions
                        if series.grid is lead.grid
                        else series.grid.positions(stamps[label])
                    )
                    targets.append(Target((label, column), series, own, X(label)))
        if not targets:
            raise DataError("No instance has a model for every column. See failures_ for why.")
        return cls(panel, columns, stamps, targets)

    def each(self, function: Callable[[Target], Result]) -> Iterator[Result]:
        """Apply a function to each series, instance by instance."""
        for target in self.targets:
            with self.panel.naming(target.key):
                yield function(target)

    def index(self) -> pd.Index:
        """Return the rows of the result."""
        first, *rest = self.stamps.values()
        if not self.panel.levels:
            return first
        lengths = [len(stamps) for stamps in self.stamps.values()]
        labels = pd.MultiIndex.from_tuples(list(self.stamps)).repeat(lengths)
        arrays = [labels.get_level_values(level) for level in range(labels.nlevels)]
        names = [*self.panel.levels, first.name]
        return pd.MultiIndex.from_arrays([*arrays, first.append(rest)], names=names)

    def stack(self, blocks: Iterator[Array]) -> Array:
        """Join each series' (value, row) block into (row, column and value)."""
        parts, width = list(blocks), len(self.columns)
        rows = [np.vstack(parts[i : i + width]) for i in range(0, len(parts), width)]
        return np.concatenate(rows, axis=1).T

    def frame(self, function: Callable[[Target], Array], *inner: Any) -> pd.DataFrame:
        """Tabulate a function. The `inner` lists label its values within each column."""
        columns = pd.MultiIndex.from_product([self.columns, *inner]) if inner else self.columns
        return pd.DataFrame(self.stack(self.each(function)), self.index(), columns)


def _resolve(fh: ForecastingHorizon, series: FittedSeries) -> tuple[Array, pd.Index]:
    grid, values, cutoff = series.grid, fh.to_pandas(), series.known - 1
    if fh.is_relative and values.dtype.kind in "iu":
        positions = cutoff + values.to_numpy(np.int64)
    else:
        stamps = pd.Index([grid.at(cutoff) + step for step in values]) if fh.is_relative else values
        positions = grid.positions(stamps, "fh")
    if positions[-1] - cutoff > MAX_STEPS:
        raise DataError(
            f"fh reaches {positions[-1] - cutoff:,} steps past the cutoff, and the limit is "
            f"{MAX_STEPS:,}. Shorten it, or check it for a mistyped time stamp."
        )
    series.require_in_history(positions)
    return positions, grid.stamps(positions)
