"""The latent process at given parameter values, and its two filters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skng._models.arma.components.volatility import Weights
from skng._numerics import filters
from skng._numerics.arma import arma_filter, psi_weights
from skng._numerics.types import Array
from skng.families import Family

_CONSTANT_VARIANCE = Weights()
_EVEN_SCORES = special.ndtri((np.arange(2000) + 0.5) / 2000)


def gaps(n: int) -> Array:
    """Return `n` latent rows with nothing observed. Filtering them forecasts."""
    return np.full((3, n), np.nan)


@dataclass(eq=False, slots=True)
class Dynamics(ABC):
    """Lag polynomials, with differences and seasonal factors multiplied in, and the shock size."""

    ar: Array
    ma: Array
    #: How many of the AR lags come from differences.
    d: int
    #: The shocks' standard deviation, before seasons and GARCH move it.
    sd: float
    #: The state before any data.
    start: Array

    @property
    def has_volatility(self) -> bool:
        """Whether shocks move the variance of later ones."""
        return False

    @abstractmethod
    def filter(self, latent: Array, scale: Array, state: Array) -> Array:
        """Return the one-step (mean, deviation) by row, and move `state` past the rows."""

    def forecast(self, scale: Array, state: Array) -> Array:
        """Return the (mean, deviation) of the next ``len(scale)`` rows."""
        return self.filter(gaps(len(scale)), scale, state.copy())

    def psi(self, n: int) -> Array:
        """Return the first `n` weights of z on its shocks."""
        return psi_weights(self.ar, self.ma, n)

    def under(self, shock: Family) -> "Dynamics":
        """Expect of unseen shocks the share of their variance that falls have under `shock`."""
        return self

    def settled(self, state: Array) -> Array:
        """Return a first state from which a record can be drawn without conditioning on data."""
        return state

    def state_noise(self, state: Array, n: int, n_paths: int, rng: np.random.Generator) -> Array:
        """Draw what the uncertainty of the state adds to the next `n` rows, as (path, row)."""
        return np.zeros((1, 1))

    def deviations(self, shocks: Array, state: Array, cap: float) -> Array:
        """Return the factor by which volatility multiplies each of these future unit shocks."""
        return np.ones((1, 1))


@dataclass(eq=False, slots=True)
class Kalman(Dynamics):
    """Filters from the stationary state: exactly for normal shocks, and linearly for others."""

    gain: Array

    def filter(self, latent: Array, scale: Array, state: Array) -> Array:
        return filters.kalman(latent, scale, self.ar, self.gain, state)

    def state_noise(self, state: Array, n: int, n_paths: int, rng: np.random.Generator) -> Array:
        r = len(self.gain)
        variances, axes = np.linalg.eigh(state[1 + r : 1 + r + r * r].reshape(r, r))
        errors = rng.standard_normal((n_paths, r)) @ (axes * np.sqrt(np.maximum(variances, 0))).T
        # These inputs make the AR filter repeat the errors and then carry them on.
        inputs = np.zeros((n_paths, max(n + 1, r)))
        inputs[:, :r] = arma_filter(np.empty(0), -self.ar, errors)
        return arma_filter(self.ar, np.empty(0), inputs)[:, 1 : n + 1]


@dataclass(eq=False, slots=True)
class Recursion(Dynamics):
    """Any shocks, filtered given the first values."""

    #: The constant, the volatility's `Weights`, and the weight of a hidden shock's variance.
    terms: Array

    @classmethod
    def of(
        cls,
        ar: Array,
        ma: Array,
        d: int,
        sd: float,
        constant: float = 0.0,
        weights: Weights = _CONSTANT_VARIANCE,
        backcast: float = 0.0,
        from_rest: bool = False,
    ) -> "Recursion":
        """Return the filter with its first state. `from_rest` conditions on no values."""
        start = np.zeros(2 + len(ar) + len(ma))
        start[0], start[1] = -from_rest, 1 + weights.persistence * (backcast / sd**2 - 1)
        return cls(ar, ma, d, sd, start, np.array([constant, *weights, weights.news]))

    @property
    def has_volatility(self) -> bool:
        return bool(self.terms[-1])

    def filter(self, latent: Array, scale: Array, state: Array) -> Array:
        return filters.recursion(latent, scale, self.ar, self.ma, self.terms, self.d, state)

    def under(self, shock: Family) -> "Recursion":
        constant, rise, fall, beta, _ = self.terms
        if rise == fall:
            return self
        shocks = shock.from_normal(_EVEN_SCORES)
        falls = np.minimum(shocks, 0) @ shocks / (shocks @ shocks)
        return replace(
            self, terms=np.array([constant, rise, fall, beta, rise + falls * (fall - rise)])
        )

    def settled(self, state: Array) -> Array:
        return np.r_[len(self.ar), 1.0, state[2:]]

    def deviations(self, shocks: Array, state: Array, cap: float) -> Array:
        if not self.has_volatility:
            return np.ones((1, 1))
        return filters.garch_deviations(np.ascontiguousarray(shocks), state[1], self.terms, cap)
