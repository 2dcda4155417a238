"""The rows of one series on its regular time grid, and errors that point into them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from skng._distributions.mapped import SUPPORTS
from skng._numerics import Array
from skng.exceptions import DataError


class Calendar(Protocol):
    """What knows the dates of a series' grid."""

    def dates(self, start: int, n: int) -> Array | None:
        """Return the local times of `n` positions as datetime64[s], or None if it has no dates."""

    def elapsed(self, position: int) -> float:
        """Return a count of steps up to a position, on which series of one frequency agree."""

    def clock(self, start: int, n: int) -> Array:
        """Return `Rows.clock` for `n` positions."""

    def instants(self, start: int, n: int) -> Array:
        """Return rising numbers for `n` positions, by which a panel's series can be lined up."""

    @property
    def spacing(self) -> float:
        """The usual seconds from one row to the next, or 0 if the rows have no dates."""


@dataclass(frozen=True)
class OrdinaryDays:
    """A calendar on which no day is a holiday or otherwise special, from a position on."""

    calendar: Calendar
    start: int

    def __getattr__(self, name: str) -> Any:
        return getattr(self.calendar, name)


class Column(NamedTuple):
    """A column of X as the user gave it."""

    name: Hashable
    #: What its codes stand for, if it holds categories.
    levels: tuple[Hashable, ...] | None = None
    #: Whether it is known only up to the cutoff, or is an attribute of the series.
    is_past: bool = False
    is_static: bool = False
    #: 1 or -1 if a forecast may move only that way with it.
    sign: int = 0


class Header(NamedTuple):
    """What the rows of `Rows.X` and `Rows.given` are."""

    #: Each term, followed by its lags.
    labels: tuple[str, ...] = ()
    lags: int = 0
    #: The `Column.sign` behind each label. Those that have one come last.
    signs: tuple[int, ...] = ()
    columns: tuple[Column, ...] = ()
    #: The panel's common move at each of its instants, laid out (instant or move, date).
    peers: Array | None = None

    @property
    def unsigned(self) -> tuple[str, ...]:
        """The labels for a model that can't hold an effect to a direction."""
        return self.labels[: len(self.labels) - np.count_nonzero(self.signs)]


@dataclass(frozen=True, eq=False, slots=True)
class Rows:
    """Consecutive rows. A gap is a NaN in `y`, never an absent row.

    Each row is an interval of y: a point, the whole line (a gap) or a half line (a censored value).
    A model's transform carries it to an interval of z, which is also how counts and bounds enter.
    """

    y: Array
    #: The grid position of the first row.
    start: int
    #: Each row's place in the seasonal cycles: its position, moved by any clock change.
    clock: Array
    #: The covariates and their lags, laid out (column, row).
    X: Array
    calendar: Calendar | None = None
    #: 1 where the truth is at least y, -1 where it is at most y, else 0. None stands for all 0.
    censoring: Array | None = None
    #: Bounds that move, laid out (lower or upper, row). A side that doesn't move is NaN.
    limits: Array | None = None
    header: Header = Header()  # noqa: RUF009
    #: The columns behind `X`, for a model that makes its own features. It is None without any.
    given: Array | None = None

    @classmethod
    def of(cls, y: Array, start: int = 0) -> "Rows":
        """Return rows with a steady clock, no dates and no covariates."""
        y = np.array(y, float)
        return cls(y, start, np.arange(start, start + len(y), dtype=float), np.empty((0, len(y))))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        """Put stretches that follow each other end to end."""
        if len(parts) == 1:
            return parts[0]
        limits: list[Any] = [part.limits for part in parts]
        given: list[Any] = [part.given for part in parts]
        is_censored = any(part.censoring is not None for part in parts)
        return cls(
            np.concatenate([part.y for part in parts]),
            parts[0].start,
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.X for part in parts], axis=1),
            parts[-1].calendar,
            np.concatenate([part.sides() for part in parts]) if is_censored else None,
            None if limits[0] is None else np.concatenate(limits, axis=1),
            parts[-1].header,
            None if given[0] is None else np.concatenate(given, axis=1),
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Rows":
        start = self.start + part.indices(len(self))[0]
        censoring, limits, given = (
            a if a is None else a[..., part] for a in (self.censoring, self.limits, self.given)
        )
        y = self.y[part]
        clock = self.clock[part]
        X = self.X[:, part]
        return Rows(y, start, clock, X, self.calendar, censoring, limits, self.header, given)

    @property
    def stop(self) -> int:
        """The grid position after the last row."""
        return self.start + len(self)

    def dates(self) -> Array | None:
        """Return the rows' local times as datetime64[s], or None if the series has no dates."""
        return None if self.calendar is None else self.calendar.dates(self.start, len(self))

    def may_be_special(self) -> Array:
        """Say in which rows holidays and other special days have their effects."""
        stop = self.calendar.start if isinstance(self.calendar, OrdinaryDays) else self.stop
        return np.arange(self.start, self.stop) < stop

    def instants(self, start: int = 0) -> Array:
        """Return `Calendar.instants` for the rows from an offset on."""
        later = self[start:]
        return (
            later.clock
            if self.calendar is None
            else self.calendar.instants(later.start, len(later))
        )

    def until(self, instant: float) -> "Rows":
        """Return the rows up to and including an instant."""
        return self[: int(np.searchsorted(self.instants(), instant, side="right"))]

    def blank(self) -> "Rows":
        """Return the same rows with nothing observed."""
        return replace(self, y=np.full(len(self), np.nan), censoring=None)

    def without(self, is_dropped: Array) -> "Rows":
        """Return the rows with gaps in place of some values, or the rows themselves if of none."""
        return replace(self, y=np.where(is_dropped, np.nan, self.y)) if is_dropped.any() else self

    def kept_to(self, support: str) -> "Rows":
        """Move any value that a support rules out to the nearest that it allows."""
        y = np.clip(self.y, *SUPPORTS[support])
        return replace(self, y=np.round(y) if support == "count" else y)

    def outside(self, support: str) -> Array:
        """Say which rows have a value that a support rules out."""
        return (self.kept_to(support).y != self.y) & ~np.isnan(self.y)

    def sides(self) -> Array:
        """Return `censoring` for every row."""
        return np.zeros(len(self)) if self.censoring is None else self.censoring

    def usable(self) -> Array:
        """Return y, with a gap wherever a covariate is missing."""
        return np.where(np.isnan(self.X).any(axis=0), np.nan, self.y) if len(self.X) else self.y

    def trailing_gap(self) -> int:
        """Return how many rows follow the last value."""
        seen = np.flatnonzero(~np.isnan(self.usable()))
        return len(self) - 1 - int(seen[-1]) if len(seen) else 0

    def values(self) -> Array:
        """Return the `usable` values, without the gaps."""
        y = self.usable()
        return y[~np.isnan(y)]


class RowError(DataError):
    """A fault at one grid position. The layer that knows the dates fills in ``{at}``."""

    def __init__(self, template: str, position: int) -> None:
        super().__init__(template, position)
        self.template, self.position = template, position

    def __str__(self) -> str:
        return self.template.replace("{at}", f"position {self.position}")


class RedundantColumnError(DataError):
    """A row of `Rows.X` adds nothing to the rest of a model, which can be fitted without it."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message, row)
        self.row = row

    def __str__(self) -> str:
        return str(self.args[0])


class TooShortError(DataError):
    """A series has too few values for the model."""


def require_length(count: int, needed: int, what: str = "observed values") -> None:
    """Refuse a series that is too short."""
    if count < needed:
        raise TooShortError(
            f"The series is too short: this model needs a minimum of {needed} {what}, and it has "
            f"{count}. Pass more data, or choose a model with fewer parameters."
        )


# ---- The rows seen so far, in a form that grows without being copied


@dataclass(frozen=True, eq=False, slots=True)
class History:
    """Consecutive chunks, each much longer than the next, so that there are few of them."""

    grid: Calendar
    chunks: tuple[Rows, ...]

    @property
    def start(self) -> int:
        """The position of the first row."""
        return self.chunks[0].start

    @property
    def stop(self) -> int:
        """The position after the last row."""
        return self.chunks[-1].stop

    def window(self, start: int, stop: int) -> Rows:
        """Return any stretch of the grid. Rows outside the history are missing."""
        first = self.chunks[0]
        if (start, stop) == (first.start, first.stop):
            return first
        parts = [self._blank(start, min(stop, self.start))] if start < self.start else []
        for chunk in self.chunks:
            if chunk.start < stop and chunk.stop > start:
                parts.append(chunk[max(start - chunk.start, 0) : stop - chunk.start])
        if stop > self.stop or not parts:
            parts.append(self._blank(max(start, self.stop), stop))
        return Rows.join(parts)

    def _blank(self, start: int, stop: int) -> Rows:
        n = max(stop - start, 0)
        X = np.full((len(self.chunks[0].X), n), np.nan)
        return Rows(np.full(n, np.nan), start, self.grid.clock(start, n), X, self.grid)

    def merged(self, new: Rows) -> tuple["History", int]:
        """Let new values win over old ones. Also return the first position that changed."""
        start = min(new.start, self.stop)
        stop = new.stop
        old = self.window(start, stop)
        y = old.y.copy()
        X = old.X.copy()
        offset = new.start - start
        np.copyto(y[offset:], new.y, where=~np.isnan(new.y))
        np.copyto(X[:, offset:], new.X, where=~np.isnan(new.X))
        differs = ((y != old.y) & ~np.isnan(y)) | ((X != old.X) & ~np.isnan(X)).any(axis=0)
        changed = start + int(differs.argmax()) if differs.any() else max(stop, self.stop)
        rows = replace(old, y=y, X=X)
        if changed < self.stop:
            before = [self.window(self.start, start)] if self.start < start else []
            after = [self.window(stop, self.stop)] if stop < self.stop else []
            return History(self.grid, (Rows.join([*before, rows, *after]),)), changed
        if stop <= self.stop:
            return self, changed
        chunks = [*self.chunks, rows[self.stop - start :]]
        while len(chunks) > 2 and len(chunks[-2]) < 2 * len(chunks[-1]):
            chunks[-2:] = [Rows.join(chunks[-2:])]
        return History(self.grid, tuple(chunks)), changed
