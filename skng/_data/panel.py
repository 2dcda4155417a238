"""All the series of one forecaster, by label. A single series is a panel of one."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skng._data.grid import Grid
from skng._data.series import FittedSeries, Recipes, check_gaps, on_grid
from skng._data.validation import Label, Piece, check_order, check_values, missing_code
from skng._engine.covariates import Covariates
from skng._engine.history import History
from skng._engine.parallel import Runner
from skng._engine.report import Caveat
from skng._engine.rows import TooShortError
from skng._numerics.types import Array
from skng.exceptions import ConvergenceWarning, DataError, DataWarning

#: An instance and a column.
Key = tuple[Label, Hashable]


class Note(NamedTuple):
    """A warning about one series."""

    key: Key
    category: type[Warning]
    #: Notes of one kind are given as one warning.
    kind: str
    text: str


class Arrival(NamedTuple):
    """New rows of one series."""

    y: Piece
    X: Piece | None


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
        found = [key for key in keys if (*key[0], key[1])[: len(start)] == start]
        found = found or [key for key in keys if self.label_of(key) == label]  # a tuple as a name
        if not found:
            raise ValueError(
                f"There is no series {label!r}. Use a label such as {self._example()}."
            )
        return found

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
        return replace(self, fitted_series={key: self.fitted_series[key] for key in keys})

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

    def absorb(
        self,
        y: dict[Label, Piece],
        columns: list[Hashable],
        X: Callable[[Label], Piece | None],
        recipes_of: Callable[[Label], Recipes],
        run: Runner,
        refit: bool,
        skip_failures: bool,
    ) -> tuple["Panel", list[Note]]:
        """Update the series that have a model, and fit the others."""
        is_first = not self.fitted_series
        panel = replace(
            self,
            columns=tuple(dict.fromkeys([*self.columns, *columns])),
            fitted_series=dict(self.fitted_series),
            waiting=dict(self.waiting),
            failures=dict(self.failures),
        )
        placer, jobs = _Placer(), {}
        arrivals: dict[Key, Arrival] = {}
        notes: list[Note] = []

        def fail(key: Key, error: ValueError) -> None:
            too_short = isinstance(error, TooShortError) and key not in self.fitted_series
            if not (skip_failures or (too_short and not is_first)):
                with panel.naming(key):
                    raise error
            if too_short:
                own, covariates = arrivals[key]
                panel.waiting[key] = (*own, *(covariates or ()))
            panel.failures[key] = str(error)

        for label, piece in y.items():
            for column, values in zip(columns, piece.values, strict=True):
                key = label, column
                try:
                    placer.check(piece.index)
                    arrivals[key] = self._with_waiting(
                        key, Piece(piece.index, values[None]), X(label)
                    )
                    jobs[key] = self._job(key, arrivals[key], placer, recipes_of(label), refit)
                except ValueError as error:
                    fail(key, error)
                    continue
                known = (
                    self.fitted_series[key].fitted.description.extremes
                    if key in self.fitted_series
                    else ()
                )
                if text := missing_code(values, piece.index, np.array(known)):
                    notes.append(Note(key, DataWarning, "missing-value code", text))

        outcomes = run([partial(_attempt, job) for job in jobs.values()])
        for key, outcome in zip(jobs, outcomes, strict=True):
            if isinstance(outcome, ValueError):
                fail(key, outcome)
                continue
            panel.fitted_series[key], caveats = outcome
            panel.waiting.pop(key, None)
            panel.failures.pop(key, None)
            notes += [Note(key, DataWarning, *caveat) for caveat in caveats]
            if refit or key not in self.fitted_series:
                notes += [
                    Note(key, ConvergenceWarning, *caveat)
                    for caveat in outcome[0].fitted.description.warnings
                ]
        if not panel.fitted_series:
            key, reason = next(iter(panel.failures.items()))
            with panel.naming(key):
                raise DataError(reason)
        touched = [key for key in panel.failures if key[0] in y and key[1] in columns]
        notes += [
            Note(key, DataWarning, "left out", f"Left out. {panel.failures[key]}")
            for key in touched
        ]
        return panel, notes

    def _with_waiting(self, key: Key, y: Piece, X: Piece | None) -> Arrival:
        if X is not None and X.index is None and X.values.shape[1] == y.values.shape[1]:
            X = Piece(y.index, X.values)
        if key not in self.waiting:
            return Arrival(y, X)
        earlier = self.waiting[key]
        return Arrival(Piece(*earlier[:2]).merged(y), X and Piece(*earlier[2:]).merged(X))

    def _job(
        self, key: Key, new: Arrival, placer: "_Placer", recipes: Recipes, refit: bool
    ) -> Callable[[], tuple[FittedSeries, list[Caveat]]]:
        index, values, series = new.y.index, new.y.values[0], self.fitted_series.get(key)
        check_values(values, index, "y")
        if series is None:
            grid, positions = placer.place(index, None)
            history = History(grid, (on_grid(grid, positions, values, new.X),))
            return partial(_fit, recipes, history, self.covariates)
        grid, positions = placer.place(index, series.grid)
        start, stop = series.history.start, series.history.stop
        for hole in ((stop - 1, positions[0]), (positions[-1], start)):
            check_gaps(grid, np.array(hole), stop - start)
        rows = on_grid(grid, positions, values, new.X, stop - start)
        return partial(series.updated, rows, recipes, refit, self.covariates.levels)


def _fit(
    recipes: Recipes, history: History, covariates: Covariates
) -> tuple[FittedSeries, list[Caveat]]:
    series = FittedSeries.fit(recipes, history, covariates)
    return series, series.covariates.omissions()


def _attempt(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except ValueError as error:
        return error
    except ArithmeticError as error:
        return DataError(
            f"The fit broke down numerically ({error}). Check the series for wild values, or "
            "choose a simpler model."
        )


class _Placer:
    """Checks and places each distinct index once, since a panel's series mostly share theirs."""

    def __init__(self) -> None:
        self.checked: set[int] = set()
        self.placed: dict[tuple[int, int], tuple[pd.Index, Grid, Array]] = {}

    def check(self, index: pd.Index) -> None:
        if id(index) not in self.checked:
            check_order(index, "y")
            self.checked.add(id(index))

    def place(self, index: pd.Index, grid: Grid | None) -> tuple[Grid, Array]:
        key = id(index), id(grid)
        if key not in self.placed:
            grid = grid or Grid.infer(index)
            self.placed[key] = index, grid, grid.positions(index)  # holding the index keeps its id
        return self.placed[key][1:]
