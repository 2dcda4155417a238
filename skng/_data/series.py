"""One series with its grid, its history, its cutoff and its fitted model."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skng._core.fitted import Fitted, Recipe
from skng._core.prediction.distributions import Distribution, Stacked
from skng._core.rows import RowError, Rows
from skng._data.grid import Grid, describe
from skng._data.history import History
from skng._data.validation import Piece, check_order, check_values
from skng._numerics.types import Array
from skng.exceptions import DataError

#: Absent rows may outnumber those present by this factor, or be this many. A mistyped year
#: gives far more, and real outages far fewer.
_GAP_FACTOR, _GAP_ROWS = 20, 5_000


@dataclass(frozen=True)
class Covariates:
    """The columns of X, and how many lags of each the model takes."""

    #: The regressors, and then those of `side_columns`.
    columns: tuple[Hashable, ...] = ()
    lags: int = 0
    #: The columns that hold the censoring and the moving bounds, if there are any.
    censoring: Hashable = None
    bounds: tuple[Hashable, Hashable] = (None, None)

    @classmethod
    def of(
        cls, names: Sequence[Hashable], lags: int, censoring: Hashable, bounds: tuple[Any, Any]
    ) -> "Covariates":
        """Sort the columns of X into regressors and those that an argument names."""
        side = cls((), lags, censoring, bounds).side_columns
        if missing := [name for name in side if name not in names]:
            raise DataError(
                f"X has no column {missing[0]!r}, which censoring or bounds names. Pass X with it."
            )
        regressors = [name for name in names if name not in side]
        if lags and not regressors:
            raise ValueError(f"x_lags={lags} needs covariates. Pass X, or set x_lags=0.")
        return cls((*regressors, *side), lags, censoring, bounds)

    @property
    def side_columns(self) -> list[Hashable]:
        """The columns that describe y's rows, and don't move its level."""
        return [name for name in dict.fromkeys((*self.bounds, self.censoring)) if name is not None]

    @property
    def regressors(self) -> tuple[Hashable, ...]:
        """The columns that move the level."""
        return self.columns[: len(self.columns) - len(self.side_columns)]

    @property
    def labels(self) -> tuple[str, ...]:
        """Name the model's columns."""
        suffixes = ["", *(f".L{lag}" for lag in range(1, self.lags + 1))]
        return tuple(f"{column}{suffix}" for column in self.regressors for suffix in suffixes)

    def expand(self, rows: Rows) -> Rows:
        """Set the side columns apart, and add the lags, which uses up the first rows."""
        if len(self.regressors) < len(self.columns):
            rows = self._with_side_columns(rows)
        if not self.lags:
            return rows
        n, k = len(rows), self.lags
        lagged = [column[k - lag : n - lag] for column in rows.X for lag in range(k + 1)]
        return replace(rows[k:], X=np.array(lagged))

    def _with_side_columns(self, rows: Rows) -> Rows:
        column, blank = dict(zip(self.columns, rows.X, strict=True)), np.full(len(rows), np.nan)
        censoring = limits = None
        if self.censoring is not None:
            censoring = np.where(np.isnan(rows.y), 0.0, column[self.censoring])
            if (bad := ~np.isin(censoring, (-1, 0, 1))).any():
                raise RowError(
                    f"The censoring column is {censoring[bad][0]:g} at {{at}}. Use 1 or True where "
                    "the truth is at least y, -1 where it is at most y, and 0 elsewhere.",
                    rows.start + int(bad.argmax()),
                )
        if self.bounds != (None, None):
            limits = np.array([blank if name is None else column[name] for name in self.bounds])
        return replace(rows, X=rows.X[: len(self.regressors)], censoring=censoring, limits=limits)


@contextmanager
def dated_errors(grid: Grid) -> Iterator[None]:
    """Turn the grid position in an error from the models into a time stamp."""
    try:
        yield
    except RowError as error:
        raise DataError(error.template.replace("{at}", describe(grid.at(error.position)))) from None


def on_grid(grid: Grid, positions: Array, y: Array, X: Piece | None, earlier: int = 0) -> Rows:
    """Lay values on the grid, leaving gaps for absent rows. `earlier` rows are already known."""
    start, n = int(positions[0]), int(positions[-1] - positions[0]) + 1
    check_gaps(grid, positions, len(positions) + earlier)
    values = y
    if n > len(y):
        values = np.full(n, np.nan)
        values[positions - start] = y
    columns = np.empty((0, n))
    if X is not None:
        columns, present = select_X(X, grid, start, n, positions)
        absent = ~present & ~np.isnan(values)
        if absent.any():
            raise DataError(
                f"X has no row for {describe(grid.at(start + int(absent.argmax())))}, where y has "
                "a value. Pass X on the same time stamps as y; a row of NaN makes it a gap."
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
        rows = grid.comparable(X.index, "X").get_indexer(stamps)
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

    @classmethod
    def fit(cls, recipe: Recipe, grid: Grid, rows: Rows, covariates: Covariates) -> "FittedSeries":
        """Fit a first stretch of rows."""
        history = History(grid, (rows,))
        with dated_errors(grid):
            fitted = recipe(
                covariates.expand(history.window(rows.start - covariates.lags, rows.stop))
            )
        return cls(history, rows.stop, fitted, covariates)

    @property
    def grid(self) -> Grid:
        """The series' time grid."""
        return self.history.grid

    def rows(self, start: int | None = None, stop: int | None = None) -> Rows:
        """Return rows as the model takes them: by default all of them up to the cutoff."""
        start = self.history.start if start is None else start
        window = self.history.window(
            start - self.covariates.lags, self.known if stop is None else stop
        )
        return self.covariates.expand(window)

    def updated(self, new: Rows, recipe: Recipe, refit: bool) -> tuple["FittedSeries", str | None]:
        """Take in new or revised rows. Also return a note on any value that the model rules out."""
        history, changed = self.history.merged(new)
        series = replace(self, history=history, known=max(self.known, new.stop))
        with dated_errors(self.grid):
            fresh = series.rows(min(changed, self.known))
        note = None
        if len(fresh) and (surprise := self.fitted.surprise(fresh)):
            position, remedy = surprise
            note = (
                f"y is {fresh.y[position - fresh.start]:g} at {describe(self.grid.at(position))}, "
                f"which is outside the fitted model's support. {remedy}"
            )
        with dated_errors(self.grid):
            if refit:
                before = self.fitted.description
                again = recipe if before.provisional else self.fitted.refit
                note = None if before.degenerate else note
                return replace(series, fitted=again(series.rows())), note
            if changed < self.known:
                return series.moved_to(series.known), note
            return replace(series, fitted=self.fitted.advance(fresh)) if len(
                fresh
            ) else series, note

    def moved_to(self, known: int) -> "FittedSeries":
        """Put the cutoff anywhere, by filtering the history again."""
        series = replace(self, known=max(known, self.history.start), fitted=self.fitted.rewound())
        rows = series.rows()
        return replace(series, fitted=series.fitted.advance(rows)) if len(rows) else series

    def with_X(self, start: int, stop: int, needed: Array, X: Piece | None) -> Rows:
        """Return a stretch of rows with `y` blank, and covariates wherever they are `needed`."""
        lags = self.covariates.lags
        rows = self.history.window(start - lags, stop).blank()
        if not self.covariates.columns:
            return rows
        columns = rows.X
        if X is not None:
            by_order = needed if X.values.shape[1] == len(needed) else np.arange(start, stop)
            given = select_X(X, self.grid, rows.start, len(rows), by_order)[0]
            columns = np.where(np.isnan(given), columns, given)
        self._require_X(columns, rows.start, needed)
        return self.covariates.expand(replace(rows, X=columns))

    def _require_X(self, columns: Array, start: int, needed: Array) -> None:
        used = np.unique(needed[:, None] - np.arange(self.covariates.lags + 1))
        missing = np.isnan(columns[:, used - start])
        missing[len(self.covariates.regressors) :] &= np.isin(used, needed)  # they have no lags
        missing[[name == self.covariates.censoring for name in self.covariates.columns]] = False
        if missing.any():
            row = int(missing.any(axis=0).argmax())
            name = self.covariates.columns[int(missing[:, row].argmax())]
            raise DataError(
                f"X has no value of {name!r} for {describe(self.grid.at(int(used[row])))}, which "
                "the forecast needs. Pass X with a row for each time stamp forecast"
                f"{', and for the x_lags rows before it' if self.covariates.lags else ''}."
            )

    def future(self, positions: Array, X: Piece | None) -> Rows:
        """Return the rows from the cutoff through the last of these later positions."""
        return self.with_X(self.known, int(positions[-1]) + 1, positions, X)

    def distribution(self, positions: Array, X: Piece | None) -> Distribution:
        """Forecast rising positions: one step ahead up to the cutoff, and then from it."""
        past, later = positions[positions < self.known], positions[positions >= self.known]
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
