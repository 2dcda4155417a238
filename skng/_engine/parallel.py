"""Runs one job for each series, in batches, on sktime's parallel back ends."""

import logging
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sktime.utils.parallel import parallelize

from skng._warning import warn

Result = TypeVar("Result")

#: A batch of this many fits takes about a second, which hides the cost of sending it.
_LARGEST_BATCH = 200
#: Dask holds several copies of all that it is sent, so it gets about this many batches at a time.
_LARGEST_ROUND = 64
#: Work that ends sooner than this needs no progress bar.
_QUIET_SECONDS = 2.0
#: The log gets a line this often.
_LOG_SECONDS = 10.0

_log = logging.getLogger("skng")


class Progress:
    """Reports work that has taken a while: in the log, and by a bar on a terminal or notebook."""

    def __init__(self, total: int) -> None:
        self.total, self.started = total, time.monotonic()
        self.drawn_at: float | None = None
        watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self.has_bar, self.logged_at = watched and total > 1, self.started
        self.enabled = self.has_bar or (total > 1 and _log.isEnabledFor(logging.INFO))

    def show(self, done: int) -> None:
        """Report that so many are done. The bar is redrawn at most five times a second."""
        now, finished = time.monotonic(), done == self.total
        if not self.enabled or now - self.started < _QUIET_SECONDS:
            return
        spent = now - self.started
        left = spent * (self.total - done) / done
        if finished or now - self.logged_at > _LOG_SECONDS:
            self.logged_at = now
            _log.info("%d of %d series done in %.0f s, %.0f s left", done, self.total, spent, left)
        if self.has_bar and (self.drawn_at is None or finished or now - self.drawn_at > 0.2):
            self.drawn_at, filled = now, 30 * done // self.total
            bar = f"\rskng [{'#' * filled:<30}] {done:,}/{self.total:,} series, {left:.0f} s left "
            print(bar, end="\n" if finished else "", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Runner:
    """sktime's ``backend:parallel`` config and its parameters."""

    backend: str | None = None
    params: dict[str, Any] | None = None

    @classmethod
    def of(cls, estimator: Any) -> "Runner":
        """Return the runner that an estimator's config asks for."""
        config = estimator.get_config()
        return cls(config["backend:parallel"], config["backend:parallel:params"])

    @property
    def is_serial(self) -> bool:
        """Whether the jobs run here, one after another."""
        return self.backend in (None, "None")

    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the jobs' results, in order."""
        progress, results = Progress(len(jobs)), []
        if self.is_serial or len(jobs) < 2:
            for job in jobs:
                results.append(job())
                progress.show(len(results))
            return results

        at_once = 4 * (os.cpu_count() or 1)
        size = min(math.ceil(len(jobs) / (4 * at_once)), _LARGEST_BATCH)
        batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        # The back ends report nothing until they finish, so a visible bar needs several rounds.
        per_round = at_once if progress.enabled else max(at_once, _LARGEST_ROUND)
        backend = "dask" if self.backend == "dask_lazy" else self.backend
        for start in range(0, len(batches), per_round):
            round_ = [_Batch(*pair) for pair in enumerate(batches[start : start + per_round])]
            answers = dict(parallelize(_run_batch, round_, None, backend, self.params))
            for number in sorted(answers):  # workers may answer in any order
                results += answers[number][0]
                for text, category in answers[number][1]:
                    warn(text, category)
            progress.show(len(results))
        return results


class _Batch:
    """Hides the jobs from Dask, which would otherwise search them for tasks."""

    def __init__(self, number: int, jobs: Sequence[Callable[[], Any]]) -> None:
        self.number, self.jobs, self.sender = number, jobs, os.getpid()


def _run_batch(batch: _Batch, meta: Any) -> tuple[int, tuple[list[Any], list[Any]]]:
    """Return the batch's number, its results, and any warnings that its sender wouldn't see."""
    if os.getpid() == batch.sender:
        return batch.number, ([job() for job in batch.jobs], [])
    with warnings.catch_warnings(record=True) as caught:
        results = [job() for job in batch.jobs]
    return batch.number, (results, [(str(one.message), one.category) for one in caught])
