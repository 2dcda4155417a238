"""sktime's ``backend:parallel`` config, as a `Runner`."""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any
from uuid import uuid4

from sktime.utils.parallel import parallelize

from skng._data.packing import Packed, Packer, work
from skng._engine.parallel import Answer, Parcel, Runner
from skng._numerics.types import Array

#: Each worker has this many parcels in hand or on the way, so that it never waits for one.
_IN_HAND = 4
#: sktime's back ends report nothing until they finish, so the parcels go out in this many rounds.
_ROUNDS = 10
#: A round's answers are all held twice, packed and unpacked, so a worker gets no more than this.
_MOST_IN_A_ROUND = 16
#: The options of ``dask.compute`` that say where and how a cluster runs a task.
_TASK_OPTIONS = {"workers", "allow_other_workers", "resources", "retries", "priority"}


def runner_of(estimator: Any) -> Runner:
    """Return the runner that an estimator's config asks for."""
    config = estimator.get_config()
    if (backend := config["backend:parallel"]) in (None, "None"):
        return Runner()
    backend = "dask" if backend == "dask_lazy" else backend
    params = config["backend:parallel:params"] or {}
    if backend == "dask" and (client := _client(params.get("scheduler"))):
        return Runner(_Cluster(client, {k: v for k, v in params.items() if k in _TASK_OPTIONS}))
    return Runner(_Rounds(backend, params))


@dataclass(frozen=True)
class _Rounds:
    """Any of sktime's back ends, each of which takes some parcels and returns when all are done."""

    backend: str
    params: dict[str, Any]

    def count(self) -> int:
        if self.backend in ("dask", "ray"):
            return self.params.get("num_workers") or os.cpu_count() or 1
        from joblib import effective_n_jobs, parallel_backend

        named = self.params.get("backend", "loky") if self.backend == "joblib" else self.backend
        with parallel_backend(named):
            return effective_n_jobs(self.params.get("n_jobs", -1))

    def __call__(self, parcels: Sequence[Parcel]) -> Iterator[Answer]:
        count, pack = self.count(), Packer()
        size = max(_IN_HAND * count, min(len(parcels) // _ROUNDS, _MOST_IN_A_ROUND * count))
        for start in range(0, len(parcels), size):
            own = parcels[start : start + size]
            if self.backend in ("threading", "dask"):  # threads share the priors as they are
                yield from parallelize(_work, own, None, self.backend, self.params)
                continue
            packed = [pack(parcel) for parcel in own]
            sent = [(one.data, one.shelf()) for one in packed]
            replies = parallelize(_work_packed, sent, None, self.backend, self.params)
            yield from map(Packed.opened, packed, replies)


def _work(parcel: Parcel, meta: Any) -> Answer:
    return parcel.work()


def _work_packed(sent: tuple[bytes, dict[int, Array]], meta: Any) -> bytes:
    return work(*sent)


@dataclass(frozen=True)
class _Cluster:
    """A Dask cluster, which is handed another parcel whenever it has finished one."""

    client: Any
    options: dict[str, Any]

    def count(self) -> int:
        # One that scales with its work may have no workers yet.
        return sum(self.client.nthreads().values()) or os.cpu_count() or 1

    def __call__(self, parcels: Sequence[Parcel]) -> Iterator[Answer]:
        from distributed import as_completed

        # A prior is a task's result, and not scattered, so that it outlives its worker.
        pack = Packer(lambda data: self._submit("prior", _unchanged, data))
        waiting, finished = map(pack, parcels), as_completed(loop=self.client.loop)
        sent: dict[Any, Packed] = {}
        try:
            while True:
                count = self.count()  # workers come and go
                for _ in range(count):
                    for packed in islice(waiting, max(_IN_HAND * count - len(sent), 0)):
                        future = self._submit("parcel", work, packed.data, packed.shelf())
                        sent[future] = packed
                        finished.add(future)
                    if not sent:
                        return
                    future = next(finished)
                    yield sent.pop(future).opened(future.result())
        finally:
            if sent:  # after an error or an interrupt
                self.client.cancel(list(sent))

    def _submit(self, kind: str, *call: Any) -> Any:
        return self.client.submit(*call, key=f"skng_{kind}-{uuid4().hex}", **self.options)


def _unchanged(data: Array) -> Array:
    return data


def _client(scheduler: Any) -> Any:
    """Return the cluster's client that ``dask.compute`` would use, if there is one."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    from dask.base import get_scheduler

    try:
        distributed.get_worker()
    except ValueError:
        client = getattr(get_scheduler(scheduler=scheduler), "__self__", None)
        return client if isinstance(client, distributed.Client) else None
    return None  # a task that waited for others would hold the thread that they need
