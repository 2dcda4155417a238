"""Runs one job for each series, in batches, on sktime's parallel back ends."""

import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sktime.utils.parallel import parallelize

Result = TypeVar("Result")

#: A batch of this many fits takes about a second, which hides the cost of sending it.
_LARGEST_BATCH = 200
#: Work that ends sooner than this needs no progress bar.
_QUIET_SECONDS = 2.0


class Progress:
    """A bar that appears once work has taken a while, and only on a terminal or in a notebook."""

    def __init__(self, total: int) -> None:
        self.total, self.started = total, time.monotonic()
        self.drawn_at: float | None = None
        watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self.enabled = watched and total > 1

    def show(self, done: int) -> None:
        """Redraw the bar, at most five times a second."""
        now, finished = time.monotonic(), done == self.total
        if not self.enabled or now - self.started < _QUIET_SECONDS:
            return
        if self.drawn_at is None or finished or now - self.drawn_at > 0.2:
            self.drawn_at, filled = now, 30 * done // self.total
            left = (now - self.started) * (self.total - done) / done
            bar = f"\rskng [{'#' * filled:<30}] {done:,}/{self.total:,} series, {left:.0f} s left "
            print(bar, end="\n" if finished else "", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Runner:
    """sktime's ``backend:parallel`` config and its parameters."""

    backend: str | None = None
    params: dict[str, Any] | None = None

    def __call__(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the jobs' results, in order."""
        progress, results = Progress(len(jobs)), []
        if self.backend in (None, "None") or len(jobs) < 2:
            for job in jobs:
                results.append(job())
                progress.show(len(results))
            return results

        at_once = 4 * (os.cpu_count() or 1)
        size = min(math.ceil(len(jobs) / (4 * at_once)), _LARGEST_BATCH)
        batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        # The back ends report nothing until they finish, so a visible bar needs several rounds.
        per_round = at_once if progress.enabled else len(batches)
        backend = "dask" if self.backend == "dask_lazy" else self.backend
        for start in range(0, len(batches), per_round):
            round_ = [_Batch(*pair) for pair in enumerate(batches[start : start + per_round])]
            answers = dict(parallelize(_run_batch, round_, None, backend, self.params))
            for number in sorted(answers):  # workers may answer in any order
                results += answers[number]
            progress.show(len(results))
        return results


class _Batch:
    """Hides the jobs from Dask, which would otherwise search them for tasks."""

    def __init__(self, number: int, jobs: Sequence[Callable[[], Any]]) -> None:
        self.number, self.jobs = number, jobs


def _run_batch(batch: _Batch, meta: Any) -> tuple[int, list[Any]]:
    return batch.number, [job() for job in batch.jobs]
