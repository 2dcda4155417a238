"""The one loop over series: it shares them out to workers, and reports progress and failures."""

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from skng.exceptions import DataError, Said, collected, warn

Result = TypeVar("Result")
#: What came of one series: a result, or the error that its data caused.
OrError: TypeAlias = Result | ValueError
#: A parcel of this many fits takes about a second, which hides the cost of sending it.
LARGEST_PARCEL = 200
#: Each worker gets at least this many parcels if there are series enough, so all end together.
_PARCELS_EACH = 16
#: Work that ends sooner than this needs no progress bar, and the log gets a line this often.
_QUIET_SECONDS, _LOG_SECONDS = 2.0, 10.0
_log = logging.getLogger("skng")


# ---- One series' failure is no other's


def attempt(job: Callable[..., Result], *arguments: Any) -> OrError[Result]:
    """Return a job's result, or else the error that its data caused.

    An argument that is itself such an error is passed on, and the job isn't run.
    """
    for argument in arguments:
        if isinstance(argument, ValueError):
            return argument
    try:
        return job(*arguments)
    except ValueError as error:
        return error
    except ArithmeticError as error:
        return DataError(
            f"The model broke down numerically ({error}). Check the series for wild values, or "
            "choose a simpler model."
        )


def attempt_each(job: Callable[..., Result], *arguments: Iterable[Any]) -> list[OrError[Result]]:
    """Attempt a job for each series. Each of the `arguments` has an item for each."""
    return [attempt(job, *items) for items in zip(*arguments, strict=True)]


def or_raise(outcome: OrError[Result]) -> Result:
    """Return a result, or raise the error that stands in its place."""
    if isinstance(outcome, ValueError):
        raise outcome
    return outcome


def successes(outcomes: Iterable[OrError[Result]]) -> dict[int, Result]:
    """Return the results that aren't errors, by their places."""
    return {i: result for i, result in enumerate(outcomes) if not isinstance(result, ValueError)}


def for_successes(
    job: Callable[[dict[int, Any]], Iterable[OrError[Result]]], outcomes: Sequence[Any]
) -> list[OrError[Result]]:
    """Do one job for all the `successes`, and put its results back among the errors."""
    ready = successes(outcomes)
    results = dict(zip(ready, job(ready), strict=True))
    return [results.get(i, outcome) for i, outcome in enumerate(outcomes)]


# ---- What the series of a batch have in common

_WORKSPACE: ContextVar[dict["Shared", "_Shelf"] | None] = ContextVar("workspace", default=None)


@contextmanager
def workspace() -> Iterator[None]:
    """Own the `Shared` results of one piece of work on a batch, and free them when it ends.

    Work within other work uses the outer workspace. Each thread has its own.
    """
    if _WORKSPACE.get() is not None:
        yield
        return
    token = _WORKSPACE.set({})
    try:
        yield
    finally:
        _WORKSPACE.reset(token)


@dataclass(frozen=True, eq=False)
class Shared(Generic[Result]):
    """A kind of result that many series need alike, such as dates or Kalman gains."""

    #: The most that a workspace keeps of it, in the units of `size_of`: by default, results.
    budget: float
    size_of: Callable[[Result], float] = lambda result: 1

    def get(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Return the workspace's result for a key, or else work it out."""
        shelves = _WORKSPACE.get()
        if shelves is None:
            return compute()
        shelf = shelves.get(self)
        if shelf is None:
            shelf = shelves[self] = _Shelf()
        if key in shelf:
            shelf.move_to_end(key)
            return shelf[key]
        result = shelf[key] = compute()
        shelf.size += self.size_of(result)
        while shelf.size > self.budget:
            shelf.size -= self.size_of(shelf.popitem(last=False)[1])
        return result


class _Shelf(OrderedDict[Hashable, Any]):
    """Results by key, with the least recently used first."""

    size = 0.0


@dataclass(frozen=True, eq=False)
class Same:
    """A key that matches only the very same object, and keeps it alive."""

    value: Any

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value


def digest(*arrays: Any) -> bytes:
    """Return a short key that stands for the contents of some arrays, or of earlier digests."""
    contents = (part if isinstance(part, bytes) else part.tobytes() for part in arrays)
    return blake2b(b"".join(contents), digest_size=16).digest()


# ---- Workers


class Answer(NamedTuple):
    """What came of a parcel."""

    start: int
    results: Sequence[Any]
    warnings: list[Said]


class Parcel:
    """Some series for one worker. It is no tuple or dataclass, which Dask would look into."""

    def __init__(self, start: int, job: Callable[[], Sequence[Any]]) -> None:
        self.start = start
        self.job = job

    def work(self) -> Answer:
        """Do the job, and hold back its warnings."""
        with collected() as said, workspace():
            return Answer(self.start, self.job(), said)


class Workers(Protocol):
    """A parallel back end."""

    def count(self) -> int:
        """Return how many parcels it can work on at once."""

    def __call__(self, parcels: Sequence[Parcel]) -> Iterator[Answer]:
        """Have each parcel's `work` done, and yield the answers in any order."""


@dataclass(frozen=True)
class Runner:
    """Runs work on many series, here or on workers."""

    send: Workers | None = None

    def in_parcels(
        self, job: Callable[..., Sequence[Result]], *arguments: Any, largest: int = LARGEST_PARCEL
    ) -> list[Result]:
        """Do a job for slices of the `arguments`. They and its result have an item a series."""
        n_series = len(arguments[0])
        with workspace():
            if n_series < 2:
                return list(job(*arguments)) if n_series else []
            n_workers = self.send.count() if self.send else 1
            size = min(math.ceil(n_series / (_PARCELS_EACH * n_workers)), largest)
            parcels = [
                Parcel(start, partial(job, *(items[start : start + size] for items in arguments)))
                for start in range(0, n_series, size)
            ]
            answers = []
            with closing(_Progress(n_series)) as progress:
                for answer in self.send(parcels) if self.send else map(Parcel.work, parcels):
                    answers.append(answer)
                    progress.advance(len(answer.results))
        answers.sort(key=lambda answer: answer.start)
        for answer in answers:
            for warning in answer.warnings:
                warn(*warning)
        return [result for answer in answers for result in answer.results]

    def map(self, job: Callable[[Any], Result], series: Sequence[Any]) -> list[Result]:
        """Return a job's result for each of the `series`."""
        return self.in_parcels(partial(_map, job), series)

    def attempts(
        self, job: Callable[[Any], Result], series: Sequence[Any]
    ) -> list[OrError[Result]]:
        """Return a job's result for each of the `series`, or else the error that it caused."""
        return self.map(partial(attempt, job), series)


def _map(job: Callable[[Any], Result], series: Sequence[Any]) -> list[Result]:
    return [job(item) for item in series]


class _Progress:
    """Reports work that has taken a while: in the log, and by a bar on a terminal or notebook."""

    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.bar: Any = None
        self.started = self.logged_at = time.monotonic()

    def advance(self, count: int) -> None:
        self.done += count
        done = self.done
        now = time.monotonic()
        if (spent := now - self.started) < _QUIET_SECONDS:
            return
        if self.bar is None:
            from tqdm.auto import tqdm  # its first bar starts a thread, which quick work can spare

            self.bar = tqdm(
                desc="skng", total=self.total, initial=done, unit="series", disable=None
            )
        self.bar.update(done - self.bar.n)
        if done == self.total or now - self.logged_at > _LOG_SECONDS:
            self.logged_at = now
            left = spent * (self.total - done) / done
            _log.info("%d of %d series done in %.0f s, %.0f s left", done, self.total, spent, left)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
