"""The one loop over series: it shares jobs out to workers, and reports progress and failures."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from skng._warning import Said, collected, warn
from skng.exceptions import DataError

Result = TypeVar("Result")
#: A parcel of this many fits takes about a second, which hides the cost of sending it.
_LARGEST_PARCEL = 200
#: The back ends report nothing until they finish, so the parcels go out in up to this many rounds.
_ROUNDS = 10
#: Dask holds several copies of all that it is sent, so a round has no more parcels than this.
_LARGEST_ROUND = 64
#: Work that ends sooner than this needs no progress bar, and the log gets a line this often.
_QUIET_SECONDS, _LOG_SECONDS = 2.0, 10.0
_log = logging.getLogger("skng")


class Parcel:
    """Some jobs for one worker. It is no list, since Dask would search that for tasks."""

    def __init__(self, number: int, jobs: Sequence[Callable[[], Any]]) -> None:
        self.number, self.jobs = number, jobs

    def work(self) -> tuple[int, tuple[list[Any], list[Said]]]:
        """Return the parcel's number, its results, and the warnings that they raised."""
        with collected() as said:
            return self.number, ([job() for job in self.jobs], said)


@dataclass(frozen=True)
class Runner:
    """Runs jobs, here or on workers."""

    #: Has the workers do each parcel's `work`, and returns the answers in any order.
    send: Callable[[list[Parcel]], list[Any]] | None = None

    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the jobs' results, in order."""
        if len(jobs) < 2:
            return [job() for job in jobs]
        results: list[Result] = []
        progress = _Progress(len(jobs))
        try:
            for done in self._rounds(jobs) if self.send else ([job()] for job in jobs):
                results += done
                progress.show(len(results))
        finally:
            progress.close()
        return results

    def attempts(self, jobs: Sequence[Callable[[], Result]]) -> list[Result | ValueError]:
        """Return the jobs' results, with its error in the place of any that its data defeated."""
        return self([partial(attempt, job) for job in jobs])

    def _rounds(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[list[Result]]:
        assert self.send is not None
        at_once = 4 * (os.cpu_count() or 1)
        size = min(math.ceil(len(jobs) / (4 * at_once)), _LARGEST_PARCEL)
        parts = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        per_round = max(at_once, min(len(parts) // _ROUNDS, _LARGEST_ROUND))
        for start in range(0, len(parts), per_round):
            parcels = [Parcel(*pair) for pair in enumerate(parts[start : start + per_round])]
            answers = dict(self.send(parcels))
            for results, said in map(answers.__getitem__, sorted(answers)):
                for warning in said:
                    warn(*warning)
                yield results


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
        self.total = total
        self.bar: Any = None
        self.started = self.logged_at = time.monotonic()

    def show(self, done: int) -> None:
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
            self.logged_at, left = now, spent * (self.total - done) / done
            _log.info("%d of %d series done in %.0f s, %.0f s left", done, self.total, spent, left)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
