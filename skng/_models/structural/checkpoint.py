"""The filters' state in a form that is small enough to save.

A long series' covariances take megabytes. So every so many rows the filters round their state and
go on from that. A file holds the last such checkpoint, and so a loaded model is exactly its twin.
"""

import math
from typing import NamedTuple

import numpy as np

from skng._models.shared.timetable import Timetable
from skng._models.structural.counts import CountState
from skng._models.structural.gains import covariance_at
from skng._models.structural.gaussian import GaussianState
from skng._models.structural.kernels import TERMS
from skng._models.structural.prior import Models
from skng._models.structural.record import Record
from skng._numerics.jit import kernel
from skng._numerics.rounding import to_bits
from skng._numerics.types import Array

#: Checkpoints come this many rows apart, from this row on. Fewer are quickly filtered again.
SPACING, FIRST = 240, 720
#: Significant bits: of coefficients, which a regular series pins down closely, and of the rest.
_FINE, _COARSE = 20, 12
#: A covariance's root is kept in steps of this share of each term's deviation given those before.
_STEP = 1 / 64


class Checkpoint(NamedTuple):
    """All that the filters know at the origin of a forecast."""

    #: The position of the next row.
    position: int
    #: The Gaussian members' dynamic terms and coefficients, and their memories of errors.
    terms: Array
    coefficients: Array
    memory: Array
    seen: int
    #: The lower triangle of each covariance's root in whole steps, with the sign in the last bit.
    root: Array
    steps: Array
    counts: tuple[Array, ...]
    evidence: tuple[Array, ...]
    record: tuple[float, ...]
    timetable: Timetable
    grounds: float

    @classmethod
    def of(
        cls,
        position: int,
        filters: tuple,
        evidence: tuple[Array, ...],
        record: Record,
        timetable: Timetable,
        grounds: float,
    ) -> "Checkpoint":
        """Round a state."""
        gaussian, *counts = filters
        P, means = gaussian.covariance.P, gaussian.means[:, 0]
        root = np.zeros(P.shape)
        _cholesky(P, root)
        sizes = np.diagonal(root).T + 1e-4 * np.sqrt(np.abs(np.diagonal(P).T))
        steps = to_bits(_STEP * sizes + 1e-150, _COARSE)
        whole = np.rint(root / steps[:, None])[np.tril_indices(len(P))].astype(np.int32)
        # Only differences in evidence matter, and only those near the best.
        best = np.max([own.max(axis=-1, keepdims=True) for own in evidence], axis=0)
        return cls(
            position,
            means[:, :TERMS].copy(),
            to_bits(means[:, TERMS:], _FINE),
            to_bits(gaussian.memory[:, 0], _COARSE),
            gaussian.seen,
            (2 * np.abs(whole) - (whole < 0)).astype(np.uint32),
            steps,
            tuple(to_bits(part, _COARSE) for state in counts for part in state),
            tuple(to_bits(own - best, _COARSE) for own in evidence),
            tuple(map(float, record)),
            timetable,
            float(grounds),
        )

    def filters(self, models: Models) -> tuple:
        """Return the state of each kind of member."""
        root = np.zeros((len(models), len(self.steps), len(self.steps)))
        whole = self.root.T.astype(float)
        root[:, *np.tril_indices(len(self.steps))] = np.where(whole % 2, -(whole + 1), whole) / 2
        root *= self.steps.T[:, :, None]
        P = np.ascontiguousarray((root @ root.swapaxes(1, 2)).transpose(1, 2, 0))
        means = np.concatenate([self.terms, self.coefficients], axis=1)
        means, memory = (np.stack([own, own], axis=1) for own in (means, self.memory))
        gaussian = GaussianState(
            means, memory, covariance_at(P, models, self.root, self.steps), self.seen
        )
        return (gaussian, CountState(*self.counts)) if self.counts else (gaussian,)


@kernel
def _cholesky(P: Array, root: Array) -> None:
    """Factor each model's upper triangle. A term that earlier ones settle gets no column."""
    r, _, K = P.shape
    for j in range(r):
        for i in range(j, r):
            for k in range(K):
                root[i, j, k] = P[j, i, k]
            for m in range(j):
                for k in range(K):
                    root[i, j, k] -= root[i, m, k] * root[j, m, k]
        for k in range(K):
            left = root[j, j, k]
            scale = 1 / math.sqrt(left) if left > 1e-10 * abs(P[j, j, k]) else 0.0
            for i in range(j, r):
                root[i, j, k] *= scale
