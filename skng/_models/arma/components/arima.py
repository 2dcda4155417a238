"""The lag polynomials of the latent process: ARMA, differences and seasonal factors."""

import math
from dataclasses import dataclass

import numpy as np

from skng._models.arma.components.dynamics import Kalman
from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._numerics import arma, filters
from skng._numerics.domain import Domain
from skng._numerics.types import Array

#: Coordinates are the atanh of partial autocorrelations. These limits stop them about 1e-5, 1e-4
#: and 2e-3 short of a unit root, where the filters would lose their digits.
_AR, _MA, _SEASONAL = Domain(-6.0, 6.0), Domain(-5.0, 5.0), Domain(-3.5, 3.5)
_RADIUS = Domain(0.0, 4.0)
#: Two harmonics carry most of a daily shape, and a third gained nothing in backtests.
_DRIFTING_HARMONICS = 2
#: A shorter cycle repeats often enough for its seasonal lag alone to follow it.
_SHORTEST_DRIFTING_LAG = 13
#: AR and MA roots that nearly cancel: a pattern that changes slowly.
_STARTS = {"seasonal": (0.9, -0.7), "cycle": (0.975, 0.955)}


@dataclass(frozen=True, eq=False)
class Arima(Component):
    """An ARIMA(p, d, q), times an ARMA(1, 1) factor at each seasonal lag."""

    p: int
    d: int
    q: int
    seasonal_lags: tuple[int, ...] = ()

    def parameters(self) -> list[Parameter]:
        lags, sides = self.seasonal_lags, ("ar", "ma")
        cycles = _DRIFTING_HARMONICS if lags and lags[0] >= _SHORTEST_DRIFTING_LAG else 0
        return [
            *(Parameter("ar", f"ar.L{lag + 1}", _AR) for lag in range(self.p)),
            *(Parameter("ma", f"ma.L{lag + 1}", _MA) for lag in range(self.q)),
            *(Parameter("seasonal", f"{s}.S.L{lag}", _SEASONAL) for lag in lags for s in sides),
            *(
                Parameter("cycle", f"{s}.cycle{k + 1}", _RADIUS)
                for k in range(cycles)
                for s in sides
            ),
        ]

    def start(self, at: Coordinates) -> None:
        """Start the seasonal factors. The short lags start from least squares."""
        for block, pair in _STARTS.items() if self.seasonal_lags else ():
            at[block] = np.resize(np.arctanh(pair), len(at[block]))

    def values(self, at: Coordinates) -> Values:
        ar, ma = self.coefficients(at)
        seasonal = {block: at.named(block, np.tanh(at[block])) for block in _STARTS}
        return {"ar": at.named("ar", ar), "ma": at.named("ma", ma), **seasonal}

    def assign(self, at: Coordinates, values: Values) -> None:
        self.assign_coefficients(at, at.ordered("ar", values), at.ordered("ma", values))
        for block in _STARTS:
            at[block] = np.arctanh(at.ordered(block, values))

    def coefficients(self, at: Coordinates) -> tuple[Array, Array]:
        """Return the AR and MA coefficients, without differences or seasonal factors."""
        return arma.from_partials(np.tanh(at["ar"])), -arma.from_partials(np.tanh(at["ma"]))

    def assign_coefficients(
        self, at: Coordinates, ar: Array, ma: Array, limits: tuple[float, float] | None = None
    ) -> None:
        """Undo `coefficients`, holding the AR and the MA partial autocorrelations within limits."""
        limits = limits or (math.tanh(_AR.high), math.tanh(_MA.high))
        at["ar"] = np.arctanh(arma.to_partials(ar, limits[0]))
        at["ma"] = np.arctanh(arma.to_partials(-ma, limits[1]))

    def has_unit_root(self, at: Coordinates) -> bool:
        """Say whether the AR part has run up against its limit."""
        return any(abs(coordinate) > _AR.high - 0.01 for coordinate in at["ar"].tolist())

    def seasonal_factors(self, at: Coordinates) -> list[tuple[int, float, float]]:
        """Return (lag, Φ, Θ) for the factors ``1 - Φ B**lag`` and ``1 + Θ B**lag``."""
        pairs = np.tanh(at["seasonal"]).reshape(-1, 2).tolist() if self.seasonal_lags else []
        return [
            (lag, phi, theta) for lag, (phi, theta) in zip(self.seasonal_lags, pairs, strict=True)
        ]

    def with_seasons(self, at: Coordinates, ar: Array, ma: Array) -> tuple[Array, Array]:
        """Multiply in the seasonal factors.

        A "cycle" factor has a pair of AR roots and a pair of MA roots at one harmonic of the
        shortest lag. It lets that harmonic drift, learning from all the hours of a day at once.
        """
        if not self.seasonal_lags:
            return ar, ma
        for lag, phi, theta in self.seasonal_factors(at):
            ar, ma = arma.times_factor(ar, lag, phi), -arma.times_factor(-ma, lag, -theta)
        for number, (slow, fast) in enumerate(np.tanh(at["cycle"]).reshape(-1, 2), 1):
            angle = 2 * math.pi * number / self.seasonal_lags[0]
            ar, ma = arma.times_cycle(ar, angle, slow), -arma.times_cycle(-ma, angle, fast)
        return ar, ma

    def polynomials(self, at: Coordinates) -> tuple[Array, Array]:
        """Return the AR and MA coefficients with seasonal factors and differences multiplied in."""
        ar, ma = self.with_seasons(at, *self.coefficients(at))
        for _ in range(self.d):
            ar = arma.times_factor(ar, 1, 1.0)
        return ar, ma

    def variance_ratio(self, at: Coordinates) -> float:
        """Return the stationary part's variance over the shocks'.

        Seasonal factors count as if they were independent of the short lags.
        """
        ma = self.coefficients(at)[1]
        ratio = arma.autocovariance_from_partials(np.tanh(at["ar"]), ma, 1).item()
        for _, phi, theta in self.seasonal_factors(at):
            ratio *= 1 + (phi + theta) ** 2 / (1 - phi**2)
        return ratio

    def kalman(self, at: Coordinates, sd: float | None) -> Kalman:
        """Return the exact filter. Without the shocks' deviation `sd`, z has unit variance."""
        size = max(self.p + self.d, self.q + 1)
        ar, ma, covariance, gain = arma.stationary_moments(at["ar"], at["ma"], size)
        sd = sd or covariance.item(0) ** -0.5
        start = filters.kalman_start(covariance, gain, self.d, sd * sd)
        for _ in range(self.d):
            ar, gain = arma.times_factor(ar, 1, 1.0), gain.cumsum()
        return Kalman(ar, ma, self.d, sd, start, gain)

    def scored(self, seen: Array, is_exact: bool) -> Array:
        """Say which of the observed rows enter the likelihood, and aren't conditioned on."""
        scored = seen.copy()
        if is_exact:
            if self.d:
                starts = seen if self.d == 1 else np.r_[False, seen[:-1] & seen[1:]]
                scored[: starts.argmax() + 1 if starts.any() else None] = False
            return scored
        first = int(seen.argmax())
        scored[: first + self.p + self.d + min(self.seasonal_lags, default=0)] = False
        if not seen[first:].all():  # errors just after a gap hold more than one shock
            after = first + np.flatnonzero(~seen[first:])
            for lag in range(1, self.p + self.d + self.q + 1):
                scored[after[after + lag < len(seen)] + lag] = False
        return scored
