"""sktime's ``backend:parallel`` config as a `Runner`, and how its work is packed."""

import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np
from sktime.utils.parallel import parallelize

from skng._engine.model import Prior
from skng._engine.parallel import Answer, Parcel, Runner
from skng._numerics import Array

# ---- Parcels as bytes for other processes, with each prior packed once and never sent back
#
# A prior is a model of the whole panel, such as its trees. Every job and every fit refers to it, so
# plain pickles would each hold a copy, and the fits would come home with one for each parcel.


@dataclass(frozen=True, eq=False)
class Packed:
    """A pickle that refers to priors by a key."""

    #: The bytes, or whatever stands for them where the workers can fetch them.
    data: Any
    #: The priors that it refers to, directly or through each other, with their pickles.
    priors: dict[int, tuple[Prior, "Packed"]]

    def shelf(self) -> dict[int, Any]:
        """Return the `data` of those priors, as `work` takes it."""
        return {key: packed.data for key, (_, packed) in self.priors.items()}

    def opened(self, reply: bytes) -> Answer:
        """Return a worker's answer to this parcel, with our own priors in it."""
        return _Unpickler(reply, lambda key: self.priors[key][0]).load()


class Packer:
    """Packs parcels. A prior is handed to `publish` once for as long as some parcel needs it."""

    def __init__(self, publish: Callable[[Array], Any] = lambda data: data) -> None:
        self._publish = publish
        self._published: WeakValueDictionary[int, Packed] = WeakValueDictionary()

    def __call__(self, parcel: Parcel) -> Packed:
        """Return a parcel's bytes, and those of its priors."""
        return Packed(*self._pack(parcel))

    def _pack(self, value: Any) -> tuple[bytes, dict[int, tuple[Prior, Packed]]]:
        priors = {}

        def key_of(prior: Prior) -> int | None:
            if prior is value:
                return None
            if (packed := self._published.get(id(prior))) is None:
                data, inner = self._pack(prior)
                # As an array, since joblib shares a large one through a single mapped file.
                packed = Packed(self._publish(np.frombuffer(data, np.uint8)), inner)
                self._published[id(prior)] = packed
            priors.update({**packed.priors, id(prior): (prior, packed)})
            return id(prior)

        return _dumps(value, key_of), priors


def work(data: bytes, shelf: Mapping[int, Array]) -> bytes:
    """Do a packed parcel's work, and return the packed answer."""
    priors: dict[int, Prior] = {}

    def prior_of(key: int) -> Prior:
        if key not in priors:
            priors[key] = _Unpickler(shelf[key], prior_of).load()
        return priors[key]

    answer = _Unpickler(data, prior_of).load().work()
    keys = {id(prior): key for key, prior in priors.items()}
    return _dumps(answer, lambda prior: keys.get(id(prior)))


def _dumps(value: Any, key_of: Callable[[Prior], int | None]) -> bytes:
    file = io.BytesIO()
    _Pickler(file, key_of).dump(value)
    return file.getvalue()


def _prior(key: int) -> Prior:
    """Stand in a pickle for the function that its `_Unpickler` is given."""
    raise NotImplementedError


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, key_of: Callable[[Prior], int | None]) -> None:
        super().__init__(file)
        self.key_of = key_of

    # `persistent_id` is meant for this, but would be called for every number and tuple too.
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Prior) and (key := self.key_of(value)) is not None:
            return _prior, (key,)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: Any, prior_of: Callable[[int], Prior]) -> None:
        super().__init__(io.BytesIO(data))
        self.prior_of = prior_of

    def find_class(self, module: str, name: str) -> Any:
        loaded = super().find_class(module, name)
        return self.prior_of if loaded is _prior else loaded


# ---- sktime's ``backend:parallel`` config, as a `Runner`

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
            in_round = parcels[start : start + size]
            if self.backend in ("threading", "dask"):  # threads share the priors as they are
                yield from parallelize(_work, in_round, None, self.backend, self.params)
                continue
            packed = [pack(parcel) for parcel in in_round]
            sent = [(parcel.data, parcel.shelf()) for parcel in packed]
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
        waiting = map(pack, parcels)
        finished = as_completed(loop=self.client.loop)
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
