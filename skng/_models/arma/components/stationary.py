"""The stationary distribution G of a latent ARMA whose shocks aren't normal.

With ``y = F⁻¹(G(z))`` in place of ``F⁻¹(Φ(z))``, F is the exact marginal of y whatever the shocks.
G comes from the product of the shocks' characteristic functions. Every grid here is fixed, so it
is a smooth function of the parameters, as the likelihood's derivatives need.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from skng._numerics.arma import psi_weights
from skng._numerics.normal import normal_logpdf, normal_score
from skng._numerics.types import Array, Numeric
from skng.families import LocationScale

#: z has unit variance. Cells of 1/85 resolve a sharp peak, and 48 deviations hold a flood.
_Z, _CELL = np.linspace(-48.0, 48.0, 8192, endpoint=False, retstep=True)
_FREQUENCIES = 2 * np.pi * fft.rfftfreq(len(_Z), _CELL)
#: Starts the grid at its first cell, and smooths over about a cell so that a kink doesn't ring.
_WINDOW = -1j * _FREQUENCIES * _Z[0] - (_FREQUENCIES * _CELL) ** 2
#: Each shock's weight is shared between its two neighbours among these, which moves its third and
#: fourth cumulants by under 1%. The smallest stands for all that are smaller.
_WEIGHTS, _RUNG = 1.2 ** -np.arange(32.0), np.log(1.2)
#: The variance in later lags counts as normal.
_LAGS = 3000
#: The FFT's rounding is small beside probabilities down to this one.
_LEAST_PROBABILITY = 1e-7
#: A value that the marginal all but rules out lies at most e**3 times as far out as the table.
_LONGEST_TAIL = 3.0


@dataclass(frozen=True, eq=False)
class Stationary:
    """The map between z and the marginal's normal score u, as ``u = spread * Φ⁻¹(G(z))``."""

    z: Array
    u: Array
    #: The log of du/dz.
    log_slopes: Array
    #: A seasonal spread would make G move, so it acts on the score instead.
    spread: Array

    @classmethod
    def of(
        cls, shock: LocationScale, ar: Array, ma: Array, sd: float, spread: Array
    ) -> "Stationary":
        """Tabulate G for shocks of mean 0 and variance 1, which `sd` multiplies."""
        weights = sd * psi_weights(ar, ma, _LAGS)
        table = _log_characteristics(type(shock), tuple(vars(shock).items()))
        rises, falls = (_counts(np.maximum(sign * weights, 0)) for sign in (1, -1))
        logs = (rises + falls) @ table[0] + 1j * ((rises - falls) @ table[1])
        logs -= max(1 - weights @ weights, 0) * _FREQUENCIES**2 / 2
        masses = np.maximum(fft.irfft(np.exp(logs + _WINDOW).conj(), len(_Z)), 1e-17)
        below, above = masses.cumsum() - masses / 2, masses[::-1].cumsum()[::-1] - masses / 2
        known = np.minimum(below, above) > _LEAST_PROBABILITY
        u = normal_score(below[known], above[known])
        return cls(_Z[known], u, np.log(masses[known] / _CELL) - normal_logpdf(u), spread)

    def take(self, rows: Array | slice) -> "Stationary":
        """Return the map at some of its times."""
        return replace(self, spread=self.spread[rows]) if len(self.spread) > 1 else self

    def to_score(self, z: Array) -> Array:
        """Return u. Beyond the table, G has the power tail that joins it smoothly."""
        u = np.asarray(np.interp(z, self.z, self.u))
        for end, beyond in ((0, z < self.z[0]), (-1, z > self.z[-1])):
            if beyond.any():
                growth = self._growth(end) * np.log(np.asarray(z)[beyond] / self.z[end])
                u[beyond] = self.u[end] * np.sqrt(1 + growth)
        return self.spread * u

    def to_latent(self, score: Array) -> tuple[Array, Array]:
        """Undo `to_score`. Also return the log of dz/du."""
        u = score / self.spread
        z, log_slope = np.interp(u, self.u, self.z), -np.interp(u, self.u, self.log_slopes)
        for end, beyond in ((0, u < self.u[0]), (-1, u > self.u[-1])):
            if beyond.any():
                ratios = u[beyond] / self.u[end]
                logs = np.minimum((ratios**2 - 1) / self._growth(end), _LONGEST_TAIL)
                z[beyond] = self.z[end] * np.where(np.isinf(ratios), np.inf, np.exp(logs))
                log_slope[beyond] += logs + np.log(ratios)
        return z, log_slope - np.log(self.spread)

    def carry(self, latent: Array) -> Array:
        """Turn rows of (low, high, log Jacobian) from the score's scale to that of z."""
        (low, log_slope), high = self.to_latent(latent[0]), latent[1]
        is_point = latent[0] == high
        high = low if is_point.all() else self.to_latent(high)[0]
        return np.array([low, high, np.where(is_point, latent[2] + log_slope, latent[2])])

    def _growth(self, end: int) -> Numeric:
        return 2 * np.exp(self.log_slopes[end]) * self.z[end] / self.u[end]


def _counts(weights: Array) -> Array:
    """Return how many shocks at each of `_WEIGHTS` have the variance of these."""
    weights = weights[weights > 1e-9]
    places = np.clip(-np.log(weights) / _RUNG, 0, len(_WEIGHTS) - 1.000001)
    rungs, squares = places.astype(int), weights**2
    upper = squares * (places - rungs)
    size = len(_WEIGHTS)
    return (
        np.bincount(rungs, squares - upper, size) + np.bincount(rungs + 1, upper, size)
    ) / _WEIGHTS**2


@lru_cache(maxsize=8)
def _log_characteristics(cls: type, parameters: tuple[tuple[str, Any], ...]) -> Array:
    """Return the real and imaginary parts for a shock at each weight, as (part, weight, t)."""
    shock: Any = object.__new__(cls).replace(**dict(parameters))
    logs = shock._log_characteristic(np.outer(_WEIGHTS, _FREQUENCIES))
    return np.array([logs.real, logs.imag])
