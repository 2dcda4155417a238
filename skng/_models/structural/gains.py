"""Kalman gains, shared among the series that have the same models, design and gaps."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from skng._engine.parallel import Shared, digest
from skng._models.structural.kernels import OBSERVED_TERMS, TERMS, filter_covariances, look_ahead
from skng._models.structural.prior import StateSpaceModels
from skng._numerics import Array

#: While a batch is worked on, the most recently used gains are kept, up to this many bytes.
_GAINS: Shared["Gains"] = Shared(budget=400e6, size_of=lambda gains: gains.nbytes)
_INITIAL: Shared["Covariance"] = Shared(budget=8)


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
        extra_variance: Array,
        steps: Array,
        span: int,
    ) -> "Gains":
        """Filter some rows, or recall the result. Each is `steps` past an origin, below `span`."""
        key = digest(self.key, loadings, seen, extra_variance, steps, np.array(span))
        compute = partial(self._filter, key, models, loadings, seen, extra_variance, steps, span)
        return _GAINS.get(key, compute)

    def _filter(
        self,
        key: bytes,
        models: StateSpaceModels,
        loadings: Array,
        seen: Array,
        extra_variance: Array,
        steps: Array,
        span: int,
    ) -> "Gains":
        P = self.P.copy()
        origin = self.origin
        gains = np.empty((*loadings.shape, len(models)))
        variances = np.empty((2, len(seen), len(models)))
        for start, stop in pairwise([0, *np.flatnonzero(steps[1:] == 0) + 1, len(seen)]):
            part = slice(start, stop)
            origin = origin if steps[start] else P if stop - start == span else P.copy()
            variances[1, part] = forecast_variances(origin, models, loadings[part], steps[part])[0]
            variances[1, part] += extra_variance[part, None]
            filter_covariances(
                P,
                loadings[part],
                seen[part],
                extra_variance[part],
                *models.dynamics,
                gains[part],
                variances[0, part],
            )
        covariance = Covariance(P, P if steps[-1] + 1 == span else origin, key)
        return Gains(gains, variances, covariance)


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


def initial_covariance(models: StateSpaceModels) -> Covariance:
    """Return the covariance before the first row."""

    def compute() -> Covariance:
        P = np.ascontiguousarray(np.eye(len(models.initial))[:, :, None] * models.initial)
        return covariance_at(P, models, models.initial)

    return _INITIAL.get(models, compute)


def covariance_at(P: Array, models: StateSpaceModels, *sources: Array) -> Covariance:
    """Return a covariance at the origin of a forecast, given all that it was computed from."""
    return Covariance(P, P, digest(*models.dynamics, *sources))


def loadings_of(columns: Array) -> Array:
    """Return the weight of each term of the state in each row that has these design columns."""
    loadings = np.zeros((len(columns), TERMS + columns.shape[1]))
    loadings[:, :OBSERVED_TERMS] = 1.0
    loadings[:, TERMS:] = columns
    return loadings


def compute_gains(
    P: Array, models: StateSpaceModels, loadings: Array, seen: Array, extra_variance: Array
) -> tuple[Array, Array]:
    """Move the covariances `P` over rows, in place. Return the gains and the variances."""
    gains = np.empty((*loadings.shape, len(models)))
    variances = np.empty((len(seen), len(models)))
    filter_covariances(P, loadings, seen, extra_variance, *models.dynamics, gains, variances)
    return gains, variances


def forecast_variances(
    P: Array, models: StateSpaceModels, loadings: Array, steps: Array
) -> tuple[Array, Array]:
    """Return the variances at rising steps, and the weights there of today's dynamic terms."""
    reach = np.empty((len(steps), TERMS, len(models)))
    variances = np.empty((len(steps), len(models)))
    look_ahead(P, loadings, steps.astype(np.int64), *models.dynamics, reach, variances)
    return variances, reach
