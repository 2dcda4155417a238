"""The one loop over series: it shares jobs out to workers, and reports progress and failures."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from skng.exceptions import DataError, Said, collected, warn

Result = TypeVar("Result")
#: A parcel of this many fits takes about a second, which hides the cost of sending it.
_LARGEST_PARCEL = 200
#: Each worker gets at least this many parcels if there are jobs enough, so that all end together.
_PARCELS_EACH = 16
#: Work that ends sooner than this needs no progress bar, and the log gets a line this often.
_QUIET_SECONDS, _LOG_SECONDS = 2.0, 10.0
_log = logging.getLogger("skng")


class Answer(NamedTuple):
    """What came of a parcel."""

    start: int
    results: list[Any]
    warnings: list[Said]


class Parcel:
    """Some jobs for one worker. It is no tuple or dataclass, which Dask would search for tasks."""

    def __init__(self, start: int, jobs: Sequence[Callable[[], Any]]) -> None:
        self.start, self.jobs = start, jobs

    def work(self) -> Answer:
        """Do the jobs, and hold back their warnings."""
        with collected() as said:
            return Answer(self.start, [job() for job in self.jobs], said)


class Workers(Protocol):
    """A parallel back end."""

    def count(self) -> int:
        """Return how many parcels it can work on at once."""

    def __call__(self, parcels: Sequence[Parcel]) -> Iterator[Answer]:
        """Have each parcel's `work` done, and yield the answers in any order."""


@dataclass(frozen=True)
class Runner:
    """Runs jobs, here or on workers."""

    send: Workers | None = None

    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the jobs' results, in order."""
        if len(jobs) < 2:
            return [job() for job in jobs]
        with closing(_Progress(len(jobs))) as progress:
            if self.send:
                return _sent(jobs, self.send, progress)
            results = []
            for job in jobs:
                results.append(job())
                progress.advance(1)
            return results

    def attempts(self, jobs: Sequence[Callable[[], Result]]) -> list[Result | ValueError]:
        """Return the jobs' results, with its error in the place of any that its data defeated."""
        return self([partial(attempt, job) for job in jobs])


def _sent(
    jobs: Sequence[Callable[[], Result]], send: Workers, progress: "_Progress"
) -> list[Result]:
    size = min(math.ceil(len(jobs) / (_PARCELS_EACH * send.count())), _LARGEST_PARCEL)
    answers = []
    for answer in send([Parcel(i, jobs[i : i + size]) for i in range(0, len(jobs), size)]):
        answers.append(answer)
        progress.advance(len(answer.results))
    answers.sort(key=lambda answer: answer.start)
    for answer in answers:
        for warning in answer.warnings:
            warn(*warning)
    return [result for answer in answers for result in answer.results]


def attempt(job: Callable[[], Result]) -> Result | ValueError:
    """Return a job's result, or else the error that its data caused."""
    try:
        return job()
    except ValueError as error:
        return error
    except ArithmeticError as error:
        return DataError(
            f"The model broke down numerically ({error}). Check the series for wild values, or "
            "choose a simpler model."
        )


class _Progress:
    """Reports work that has taken a while: in the log, and by a bar on a terminal or notebook."""

    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.bar: Any = None
        self.started = self.logged_at = time.monotonic()

    def advance(self, count: int) -> None:
        self.done += count
        done, now = self.done, time.monotonic()
        if (spent := now - self.started) < _QUIET_SECONDS:
            return
        if self.bar is None:
            from tqdm.auto import tqdm  # its first bar starts a thread, which quick work can spare

            self.bar = tqdm(
                desc="skng", total=self.total, initial=done, unit="series", disable=None
            )
        self.bar.update(done - self.bar.n)
        if done == self.total or now - self.logged_at > _LOG_SECONDS:
            self.logged_at, left = now, spent * (self.total - done) / done
            _log.info("%d of %d series done in %.0f s, %.0f s left", done, self.total, spent, left)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
