"""The fitted series of one forecaster, by label. A single series is a panel of one."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from skng._data.grid import Grid, describe
from skng._data.validation import Label, Piece, check_order, check_values
from skng._distributions.base import Distribution
from skng._distributions.combined import Stacked
from skng._engine.covariates import Covariates, Levels
from skng._engine.fitted import Caveat, Fitted
from skng._engine.parallel import Same, Shared
from skng._engine.pooling import GroupPrior
from skng._engine.rows import History, RowError, Rows
from skng._numerics import Array
from skng.exceptions import DataError

#: Absent rows may outnumber those present by this factor, or be this many. A mistyped year
#: gives far more, and real outages far fewer.
_GAP_FACTOR, _GAP_ROWS = 20, 5_000
#: A series that starts with this many equal values is still settling until it has so many others.
_FLAT_START, _SETTLED = 5, 32

#: The series of a panel mostly share the index of their X, and the rows that they want of it.
_MATCHES: Shared[Array] = Shared(budget=1e6, size_of=len)


@contextmanager
def dated_errors(grid: Grid) -> Iterator[None]:
    """Turn the grid position in an error from the models into a time stamp."""
    try:
        yield
    except RowError as error:
        raise dated(error, grid) from None


def dated(error: ValueError, grid: Grid) -> ValueError:
    """Return an error with a time stamp in place of any grid position."""
    if not isinstance(error, RowError):
        return error
    return DataError(error.template.replace("{at}", describe(grid.at(error.position))))


def on_grid(
    grid: Grid, positions: Array, y: Array, X: Piece | None, earlier: int = 0, n_columns: int = 0
) -> Rows:
    """Lay values on the grid, leaving gaps for absent rows. `earlier` rows are already known."""
    start = int(positions[0])
    n = int(positions[-1] - positions[0]) + 1
    check_gaps(grid, positions, len(positions) + earlier)
    values = y
    if n > len(y):
        values = np.full(n, np.nan)
        values[positions - start] = y
    columns = np.full((n_columns, n), np.nan)
    if X is not None:
        columns, present = select_X(X, grid, start, n, positions)
        absent = ~present & ~np.isnan(values)
        if absent.any():
            raise DataError(
                f"X has no row for {describe(grid.at(start + int(absent.argmax())))}, where y has "
                "a value. Pass X on the same time stamps as y; a missing value in it may be NaN."
            )
    return Rows(values, start, grid.clock(start, n), columns, grid)


def check_gaps(grid: Grid, positions: Array, present: int) -> None:
    """Refuse a hole so large that it is surely a mistyped time stamp."""
    if positions[-1] - positions[0] > max(_GAP_FACTOR * present, _GAP_ROWS) + len(positions):
        i = int(np.diff(positions).argmax())
        before, after = (describe(grid.at(int(k))) for k in positions[i : i + 2])
        raise DataError(
            f"y jumps from {before} to {after}, a gap of {positions[i + 1] - positions[i] - 1:,} "
            "rows. Correct the time stamp. If the gap is real, fill it with NaN, using asfreq."
        )


def select_X(X: Piece, grid: Grid, start: int, n: int, by_order: Array) -> tuple[Array, Array]:
    """Pick X's rows for a stretch of the grid, and say which were there.

    An array has no time stamps, so its rows stand for the positions `by_order`.
    """
    stamps = grid.span(start, n)
    if X.index is None:
        if X.values.shape[1] != len(by_order):
            raise DataError(
                f"X is an array of {X.values.shape[1]} rows, but {len(by_order)} are needed. Pass "
                "a DataFrame, which is matched by time stamp."
            )
        rows = np.full(n, -1)
        rows[by_order - start] = np.arange(len(by_order))
    else:
        if not X.index.is_unique:
            check_order(X.index, "X")
        rows = _MATCHES.get(
            (Same(X.index), Same(stamps)),
            lambda: grid.comparable(X.index, "X").get_indexer(stamps),
        )
    columns = np.where(rows >= 0, X.values[:, rows], np.nan)
    check_values(columns, stamps, "X")
    return columns, rows >= 0


@dataclass(frozen=True, eq=False, slots=True)
class FittedSeries:
    """A fitted series. Every change makes a new series, so a failed one loses nothing."""

    history: History
    #: The position after the cutoff. The model's state is there; the history may go further.
    known: int
    fitted: Fitted
    covariates: Covariates
    #: What was worked out on request, and holds for as long as this fit does. It is never saved.
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def grid(self) -> Grid:
        """The series' time grid."""
        return cast(Grid, self.history.grid)

    def rows(self, start: int | None = None, stop: int | None = None) -> Rows:
        """Return rows as the model takes them: by default all of them up to the cutoff."""
        start = self.history.start if start is None else start
        window = self.history.window(
            start - self.covariates.reach, self.known if stop is None else stop
        )
        return self.covariates.expand(window)[self.covariates.reach :]

    def received(self, new: Rows, levels: Levels) -> tuple["FittedSeries", int]:
        """Add new or revised rows to the history, and leave the model as it is.

        Also return the first position that the model has yet to see as it now is.
        """
        history, changed = self.history.merged(new)
        covariates = replace(self.covariates, levels=levels) if levels else self.covariates
        return replace(self, history=history, covariates=covariates), min(changed, self.known)

    def surprises(self, fresh: Rows) -> list[Caveat]:
        """Point out the first of some new rows that the model rules out."""
        if not len(fresh) or not (surprise := self.fitted.surprise(fresh)):
            return []
        position, remedy = surprise
        text = (
            f"y is {fresh.y[position - fresh.start]:g} at {describe(self.grid.at(position))}, "
            f"which is outside the fitted model's support. {remedy}"
        )
        return [Caveat("outside the support", text)]

    def outgrown_at(self, fresh: Rows, infers_support: bool) -> int | None:
        """Return the position of the first new row that calls for new estimates, if one does."""
        surprise = self.fitted.surprise(fresh) if infers_support and len(fresh) else None
        outside_support = surprise[0] if surprise else None
        positions = outside_support, self._flat_start_outgrown_at(fresh)
        return min((position for position in positions if position is not None), default=None)

    def _flat_start_outgrown_at(self, fresh: Rows) -> int | None:
        """A fit that saw little but a constant is redone each time that the other values double."""
        # 1. Most series have no flat start, which is quickly seen.
        about = self.fitted.description
        first = self.history.chunks[0].y[:_FLAT_START]
        if about.extremes[0] != about.extremes[1] and (first != first[0]).any():
            return None
        # 2. Count the equal values at the start, and the others that the fit saw.
        y = self.history.window(self.history.start, fresh.stop).y
        seen = np.flatnonzero(~np.isnan(y))
        n_flat = int(np.argmax(np.append(y[seen] != y[seen[:1]], True)))
        n_varied = max(about.nobs - n_flat, 0)
        if about.nobs <= 1 or n_varied >= min(n_flat, _SETTLED):
            return None
        # 3. Find the first new row by which there are twice as many of those, or any at all.
        due = self.history.start + seen[n_flat + max(2 * n_varied - 1, 0) :]
        due = due[due >= fresh.start]
        return int(due[0]) if len(due) else None

    def moved_to(self, known: int) -> "FittedSeries":
        """Put the cutoff anywhere, by filtering the history again."""
        series = replace(self, known=max(known, self.history.start), fitted=self.fitted.rewound())
        rows = series.rows()
        return replace(series, fitted=series.fitted.advance(rows)) if len(rows) else series

    def with_X(self, start: int, stop: int, needed: Array, X: Piece | None) -> Rows:
        """Return a stretch of rows with `y` blank, and covariates wherever they are `needed`."""
        rows, columns = self.columns(start, stop, needed, X)
        if self.covariates.columns:
            self._require_X(columns, rows.start, needed)
        return self.covariates.expand(replace(rows, X=columns))[self.covariates.reach :]

    def columns(self, start: int, stop: int, needed: Array, X: Piece | None) -> tuple[Rows, Array]:
        """Return blank rows that reach back over the lags, and their columns of X, old or new."""
        rows = self.history.window(start - self.covariates.reach, stop).blank()
        if X is None or not self.covariates.columns:
            return rows, rows.X
        by_order = needed if X.values.shape[1] == len(needed) else np.arange(start, stop)
        given = select_X(X, self.grid, rows.start, len(rows), by_order)[0]
        return rows, np.where(np.isnan(given), rows.X, given)

    def _require_X(self, columns: Array, start: int, needed: Array) -> None:
        used = np.unique(needed[:, None] - np.arange(self.covariates.lags + 1))
        missing = np.isnan(columns[:, used - start])
        missing[len(self.covariates.regressors) :] &= np.isin(used, needed)  # they have no lags
        missing[~self.covariates.needed] = False
        if missing.any():
            row = int(missing.any(axis=0).argmax())
            name = self.covariates.columns[int(missing[:, row].argmax())]
            raise DataError(
                f"X has no value of {name!r} for {describe(self.grid.at(int(used[row])))}, which "
                "the forecast needs. Pass X with a row for each time stamp forecast"
                f"{', and for the x_lags rows before it' if self.covariates.lags else ''}."
            )

    def novelties(self, positions: Array, X: Piece | None, levels: Levels) -> list[Caveat]:
        """Warn of covariates that are unlike their training values, at positions to forecast."""
        later = positions[positions >= self.known]
        if not self.covariates.screened or not len(later):
            return []
        columns = self.columns(self.known, int(later[-1]) + 1, later, X)[1]
        used = np.unique(later[:, None] - np.arange(self.covariates.lags + 1))
        used = used[used >= self.known]
        unusual = replace(self.covariates, levels=levels).novelties(
            columns[:, used - self.known + self.covariates.reach]
        )
        return [
            Caveat(kind, f"{before} at {describe(self.grid.at(int(used[row])))}, {after}")
            for row, kind, before, after in unusual
        ]

    def future(self, positions: Array, X: Piece | None) -> Rows:
        """Return the rows from the cutoff through the last of these later positions."""
        return self.with_X(self.known, int(positions[-1]) + 1, positions, X)

    def distribution(self, positions: Array, X: Piece | None) -> Distribution:
        """Forecast rising positions: one step ahead up to the cutoff, and then from it."""
        past = positions[positions < self.known]
        later = positions[positions >= self.known]
        dists = []
        if len(past):
            self.require_in_history(past)
            self.with_X(int(past[0]), int(past[-1]) + 1, past, None)
            one_step = self.fitted.one_step(self.rows(stop=int(past[-1]) + 1))
            dists.append(one_step.take(past - self.history.start))
        if len(later):
            dists.append(self.fitted.predict(self.future(later, X), later - self.known))
        return Stacked.of(dists)

    def require_in_history(self, positions: Array) -> None:
        """Refuse a forecast for a time before the series began."""
        if positions[0] < self.history.start:
            asked, first = (
                describe(self.grid.at(int(k))) for k in (positions[0], self.history.start)
            )
            raise DataError(
                f"fh asks for {asked}, before the series begins. Start at {first} or later."
            )


# ---- All the series of one forecaster, by label. A single series is a panel of one

#: An instance and a column.
Key = tuple[Label, Hashable]


class Note(NamedTuple):
    """A warning about one series."""

    key: Key
    category: type[Warning]
    #: Notes of one kind are given as one warning.
    kind: str
    text: str


@dataclass(frozen=True, eq=False)
class Panel:
    """The fitted series, those that wait for more data, and those that failed."""

    #: The names of the index levels above time.
    levels: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    covariates: Covariates
    fitted_series: dict[Key, FittedSeries] = field(default_factory=dict)
    #: The rows so far of series that are still too short: (y's index, y, X's index, X).
    waiting: dict[Key, tuple[Any, ...]] = field(default_factory=dict)
    failures: dict[Key, str] = field(default_factory=dict)
    #: What its series have taught each other.
    priors: tuple[GroupPrior, ...] = ()
    #: What was worked out on request, and holds for as long as these fits do. It is never saved.
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_single(self) -> bool:
        """Whether there is just one series, with no label."""
        return not self.levels and len(self.columns) == 1

    def label_of(self, key: Key) -> Hashable:
        """Return the label by which users know a series."""
        parts = (*key[0], key[1]) if len(self.columns) > 1 or not self.levels else key[0]
        parts = tuple(part.item() if isinstance(part, np.number) else part for part in parts)
        return parts[0] if len(parts) == 1 else parts

    def label_index(self, keys: Iterable[Key]) -> pd.Index:
        """Return an index of series' labels."""
        names = (
            [*self.levels, "variable"] if len(self.columns) > 1 or not self.levels else self.levels
        )
        labels = [self.label_of(key) for key in keys]
        if len(names) > 1:
            return pd.MultiIndex.from_tuples(labels, names=names)
        return pd.Index(labels, name=names[0], tupleize_cols=False)

    def find(self, label: Any) -> list[Key]:
        """Return the series with this label, or under this part of a hierarchy."""
        start = label if isinstance(label, tuple) else (label,)
        keys = dict.fromkeys([*self.fitted_series, *self.waiting, *self.failures])
        matches = [key for key in keys if (*key[0], key[1])[: len(start)] == start]
        matches = matches or [
            key for key in keys if self.label_of(key) == label
        ]  # a tuple as a name
        if not matches:
            raise ValueError(
                f"There is no series {label!r}. Use a label such as {self._example()}."
            )
        return matches

    def select(self, label: Any) -> Key:
        """Return the one fitted series that a label names. A single series needs no label."""
        keys = list(self.fitted_series) if label is None else self.find(label)
        if len(keys) != 1 or keys[0] not in self.fitted_series:
            raise ValueError(f"Name one fitted series, such as series={self._example()}.")
        return keys[0]

    def _example(self) -> str:
        return repr(self.label_of(next(iter(self.fitted_series))))

    def latest(self) -> FittedSeries:
        """Return the series with the latest cutoff."""
        ends = {(id(series.grid), series.known): series for series in self.fitted_series.values()}
        return max(ends.values(), key=lambda series: series.grid.at(series.known - 1))

    def cutoff(self) -> pd.Index:
        """Return the latest of the series' cutoffs."""
        last = self.latest()
        return last.grid.span(last.known - 1, 1)

    def extent(self) -> tuple[pd.Index | None, Grid | None]:
        """Return the first and the last time stamp seen, and the grid of the longest series."""
        if not self.fitted_series:
            return None, None
        panel = self.fitted_series.values()
        ends = {
            (id(s.grid), end): s.grid
            for s in panel
            for end in (s.history.start, s.history.stop - 1)
        }
        stamps = [grid.at(position) for (_, position), grid in ends.items()]
        longest = max(panel, key=lambda series: series.history.stop - series.history.start)
        return pd.Index([min(stamps), max(stamps)]), longest.grid

    def rewound_to(self, y: dict[Label, Piece]) -> "Panel":
        """Move back the cutoff of any series that has already seen rows of `y`."""
        moved = dict(self.fitted_series)
        for key, series in self.fitted_series.items():
            if key[0] in y:
                first = int(series.grid.positions(y[key[0]].index)[0])
                moved[key] = series.moved_to(first) if first < series.known else series
        return replace(self, fitted_series=moved)

    def digest(self, notes: list[Note]) -> Iterator[tuple[str, type[Warning]]]:
        """Yield one warning for each kind of trouble, however many series have it."""
        alike: dict[str, list[Note]] = {}
        for note in notes:
            alike.setdefault(note.kind, []).append(note)
        for first, *others in alike.values():
            more = f" (and {len(others):,} more)" if others else ""
            subject = "" if self.is_single else f"Series {self.label_of(first.key)!r}{more}: "
            yield subject + first.text, first.category

    def __deepcopy__(self, memo: dict[int, Any]) -> "Panel":
        return self  # it never changes

    def only(self, keys: list[Key]) -> "Panel":
        """Keep just some of the fitted series."""
        for key in keys:
            if key not in self.fitted_series:
                raise DataError(
                    f"Series {self.label_of(key)!r} has no model. Update with it first."
                )
        part = replace(self, fitted_series={key: self.fitted_series[key] for key in keys})
        vars(part)["memo"] = self.memo  # the fits are the same
        return part

    def without(self, keys: Iterable[Key]) -> "Panel":
        """Forget some series."""
        gone = set(keys)
        kept = {
            name: {key: value for key, value in getattr(self, name).items() if key not in gone}
            for name in ("fitted_series", "waiting", "failures")
        }
        if not kept["fitted_series"]:
            raise ValueError("That would drop every fitted series. Call fit on new data instead.")
        return replace(self, **kept)  # type: ignore[arg-type]

    @contextmanager
    def naming(self, key: Key) -> Iterator[None]:
        """Put a series' label in front of any error about it."""
        try:
            yield
        except ValueError as error:
            if self.is_single:
                raise
            raise DataError(f"Series {self.label_of(key)!r}: {error}") from None
