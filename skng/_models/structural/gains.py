"""Kalman gains, shared among the series that have the same models, design and gaps."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from itertools import pairwise

import numpy as np

from skng._models.structural.kernels import OBSERVED_TERMS, TERMS, filter_covariances, look_ahead
from skng._models.structural.prior import StateSpaceModels
from skng._numerics import Array

#: The most recently used gains are kept, up to this many bytes.
_BUDGET = 400_000_000


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of each model's state, laid out (term, term, model)."""

    P: Array
    #: The same at the origin of the running forecast, if a later row may still be scored from it.
    origin: Array
    #: A digest of all that they were computed from.
    key: bytes

    def after(
        self,
        models: StateSpaceModels,
        loadings: Array,
        seen: Array,
        unrest: Array,
        steps: Array,
        span: int,
    ) -> "Gains":
        """Filter some rows, or recall the result. Each is `steps` past an origin, below `span`."""
        key = _digest(self.key, loadings, seen, unrest, steps, np.array(span))
        if found := _RECENT.get(key):
            return found
        P, origin = self.P.copy(), self.origin
        gains = np.empty((*loadings.shape, len(models)))
        variances = np.empty((2, len(seen), len(models)))
        for start, stop in pairwise([0, *np.flatnonzero(steps[1:] == 0) + 1, len(seen)]):
            part = slice(start, stop)
            origin = origin if steps[start] else P if stop - start == span else P.copy()
            variances[1, part] = forecast_variances(origin, models, loadings[part], steps[part])[0]
            variances[1, part] += unrest[part, None]
            filter_covariances(
                P,
                loadings[part],
                seen[part],
                unrest[part],
                *models.dynamics,
                gains[part],
                variances[0, part],
            )
        covariance = Covariance(P, P if steps[-1] + 1 == span else origin, key)
        return _RECENT.put(key, Gains(gains, variances, covariance))


@dataclass(frozen=True, eq=False)
class Gains:
    """What the filter does on some rows, whatever their values."""

    #: Laid out (row, term, model).
    gains: Array
    #: Laid out (one step ahead or from the last origin, row, model).
    variances: Array
    #: The covariance after the last row.
    covariance: Covariance

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        P, origin = self.covariance.P, self.covariance.origin
        return self.gains.nbytes + self.variances.nbytes + P.nbytes * (1 if P is origin else 2)


@lru_cache(maxsize=8)
def initial_covariance(models: StateSpaceModels) -> Covariance:
    """Return the covariance before the first row."""
    P = np.ascontiguousarray(np.eye(len(models.initial))[:, :, None] * models.initial)
    return covariance_at(P, models, models.initial)


def covariance_at(P: Array, models: StateSpaceModels, *sources: Array) -> Covariance:
    """Return a covariance at the origin of a forecast, given all that it was computed from."""
    return Covariance(P, P, _digest(b"", *models.dynamics, *sources))


def loadings_of(columns: Array) -> Array:
    """Return the weight of each term of the state in each row that has these design columns."""
    loadings = np.zeros((len(columns), TERMS + columns.shape[1]))
    loadings[:, :OBSERVED_TERMS], loadings[:, TERMS:] = 1.0, columns
    return loadings


def compute_gains(
    P: Array, models: StateSpaceModels, loadings: Array, seen: Array, unrest: Array
) -> tuple[Array, Array]:
    """Move the covariances `P` over rows, in place. Return the gains and the variances."""
    gains, variances = np.empty((*loadings.shape, len(models))), np.empty((len(seen), len(models)))
    filter_covariances(P, loadings, seen, unrest, *models.dynamics, gains, variances)
    return gains, variances


def forecast_variances(
    P: Array, models: StateSpaceModels, loadings: Array, steps: Array
) -> tuple[Array, Array]:
    """Return the variances at rising steps, and the weights there of today's dynamic terms."""
    reach, variances = (
        np.empty((len(steps), TERMS, len(models))),
        np.empty((len(steps), len(models))),
    )
    look_ahead(P, loadings, steps.astype(np.int64), *models.dynamics, reach, variances)
    return variances, reach


def _digest(key: bytes, *arrays: Array) -> bytes:
    return blake2b(b"".join([key, *(array.tobytes() for array in arrays)]), digest_size=16).digest()


class _Recent:
    """A cache that drops the least recently used gains when it is over its budget."""

    def __init__(self) -> None:
        self._items: OrderedDict[bytes, Gains] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: bytes) -> Gains | None:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
            return self._items.get(key)

    def put(self, key: bytes, gains: Gains) -> Gains:
        with self._lock:
            if self._items.setdefault(key, gains) is gains:
                self._bytes += gains.nbytes
            while self._bytes > _BUDGET:
                self._bytes -= self._items.popitem(last=False)[1].nbytes
        return gains


_RECENT = _Recent()
