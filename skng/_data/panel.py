"""All the series of one forecaster, by label. A single series is a panel of one."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skng._data.grid import Grid
from skng._data.series import FittedSeries
from skng._data.validation import Label, Piece
from skng._engine.covariates import Covariates
from skng._engine.model import Lesson
from skng.exceptions import DataError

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
    lessons: tuple[Lesson, ...] = ()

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

    def extent(self) -> tuple[pd.Index | None, Grid | None]:
        """Return the first and the last time stamp seen, and the grid of the longest series."""
        if not self.fitted_series:
            return None, None
        every = self.fitted_series.values()
        ends = {
            (id(s.grid), end): s.grid
            for s in every
            for end in (s.history.start, s.history.stop - 1)
        }
        stamps = [grid.at(position) for (_, position), grid in ends.items()]
        longest = max(every, key=lambda series: series.history.stop - series.history.start)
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
