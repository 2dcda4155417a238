"""A panel's one calendar: the grid of each series, and the dates that lie absurdly far off."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skng._data.frequency import MisreadDatesError
from skng._data.grid import Grid, describe
from skng._data.validation import check_order
from skng._engine.parallel import attempt
from skng._numerics.types import Array
from skng.exceptions import DataError

#: A series has a frequency of its own if rows scattered on the panel's grid would fall on it by
#: chance less often than this, and there are at least so many.
_CHANCE_OF_OWN, _FEWEST_OF_OWN = 0.005, 3
#: A gap in a whole panel is a mistyped date if it is longer than the rest, or than the second of
#: these in years. But it may always be the first, as between seasons, or so many rows.
_OFF_SEASON, _LONGEST_OUTAGE, _SHORTEST_OUTAGE_ROWS = 1.1, 5.0, 12
#: In a first fit, more dates than this beyond such a gap are no slip.
_MOST_STRAYS = 2
_YEAR = 365.25 * 86_400


class PanelCalendar:
    """Checks and places each distinct index once, since a panel's series mostly share theirs."""

    def __init__(
        self, arriving: Sequence[pd.Index], known: pd.Index | None, usual: Grid | None
    ) -> None:
        """`known` holds the first and last stamps seen so far, and `usual` is their grid."""
        self._indexes = {id(index): index for index in arriving}
        self._errors = {k: attempt(partial(check_order, v, "y")) for k, v in self._indexes.items()}
        self._sound = [index for key, index in self._indexes.items() if not self._errors[key]]
        self._own: dict[int, Grid | ValueError] = {}
        self._placed: dict[tuple[int, int], tuple[Grid, Array]] = {}
        self._usual = usual or self._commonest()
        self._range = _plausible_years(self._sound, known, self._usual)

    def place(self, index: pd.Index, grid: Grid | None) -> tuple[Grid, Array]:
        """Return the positions of one of the arriving indexes, on its grid if it has none yet."""
        if error := self._errors[id(index)]:
            raise error
        if (key := (id(index), id(grid))) not in self._placed:
            grid = grid or self._grid_of(index)
            positions = grid.positions(index)
            self._refuse_strays(index)
            self._placed[key] = grid, positions
        return self._placed[key]

    def _inferred(self, index: pd.Index) -> Grid | ValueError:
        if id(index) not in self._own:
            self._own[id(index)] = attempt(partial(Grid.infer, index))
        return self._own[id(index)]

    def _commonest(self) -> Grid | None:
        """Return a grid with the step that most rows have, or else that of all the dates."""
        rows: Counter[str] = Counter()
        grids = {}
        for index in self._sound:
            if isinstance(grid := self._inferred(index), Grid):
                rows[repr(grid.step)] += len(index)
                grids[repr(grid.step)] = grid
        if len(self._sound) > 1 and max(map(len, self._sound)) < 2 * _FEWEST_OF_OWN:
            with suppress(ValueError):
                return Grid.infer(self._sound[0].append(self._sound[1:]).unique().sort_values())
        return grids[rows.most_common(1)[0][0]] if rows else None

    def _grid_of(self, index: pd.Index) -> Grid:
        own, usual = self._inferred(index), self._usual
        if usual and not (isinstance(own, Grid) and own.step == usual.step):
            with suppress(ValueError):
                shared = replace(usual, origin=usual.comparable(index, "y")[0])
                reach = shared.positions(index)[-1]
                is_plain = isinstance(own, Grid) and _is_plain(own.positions(index), reach)
                if (
                    shared.span(0, 1)[0] == index[0]
                    and not is_plain
                    and not isinstance(own, MisreadDatesError)
                ):
                    return shared
        if isinstance(own, ValueError):
            raise own
        return own

    def _refuse_strays(self, index: pd.Index) -> None:
        if self._range is None or not _is_dated(index):
            return
        (low, high), ends = self._range, _years(index[[0, -1]])
        if ends[0] < low or ends[1] > high:
            years = _years(index)
            row = int(np.argmax((years < low) | (years > high)))
            distance = max(low - years[row], years[row] - high)
            raise DataError(
                f"y jumps to {describe(index[row])}, {distance:.3g} years from the other dates. "
                "Correct the time stamp. If the gap is real, fill it with NaN, using asfreq."
            )


def _is_plain(positions: Array, reach: int) -> bool:
    """Say whether rows show their own grid, given that they span `reach` steps of the panel's."""
    if len(positions) < _FEWEST_OF_OWN:
        return False
    return (len(positions) - 1) * math.log(reach / positions[-1]) > -math.log(_CHANCE_OF_OWN)


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _years(index: pd.Index) -> Array:
    return np.asarray(index.year + index.dayofyear / 366)


def _plausible_years(
    arriving: Sequence[pd.Index], known: pd.Index | None, grid: Grid | None
) -> tuple[float, float] | None:
    """Return the stretch of years that holds all but any strays, or None if there are none."""
    if grid is None or not arriving or not all(map(_is_dated, arriving)):
        return None
    span = None if known is None or not _is_dated(known) else _years(known)
    ends = np.array([(index[0].year, index[-1].year) for index in arriving])
    if np.ptp(np.append(ends, [] if span is None else span.astype(int))) == 0:
        return None
    years = np.unique(np.concatenate([*map(_years, arriving), [] if span is None else span]))
    gaps = np.diff(years)
    if span is not None:
        gaps[(years[:-1] >= span[0]) & (years[1:] <= span[1])] = 0.0
    rest = np.ptp(years) - gaps.max() if span is None else np.ptp(span)
    if not (is_far := gaps > max(min(rest, _LONGEST_OUTAGE), _OFF_SEASON)).any():
        return None
    is_far &= gaps > _SHORTEST_OUTAGE_ROWS * grid.spacing / _YEAR
    blocks = np.split(years, np.flatnonzero(is_far) + 1)
    if span is not None:
        kept = [block for block in blocks if block[0] <= span[0] <= block[-1]]
    elif not (kept := [block for block in blocks if len(block) > _MOST_STRAYS]):
        return None
    return kept[0][0], kept[-1][-1]
