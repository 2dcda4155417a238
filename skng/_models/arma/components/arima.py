"""The latent process: its lag polynomials, and its two filters at given parameter values."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._models.arma.components.shocks import Weights
from skng._models.arma.spec import Spec
from skng._numerics import Array, arma, filters
from skng._numerics.arma import arma_filter, psi_weights
from skng._numerics.optimise import Domain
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
        start[0] = -from_rest
        start[1] = 1 + weights.persistence * (backcast / sd**2 - 1)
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


# ---- The lag polynomials of the latent process: ARMA, differences and seasonal factors

#: Coordinates are the atanh of partial autocorrelations. These limits stop them about 1e-5, 1e-4
#: and 2e-3 short of a unit root, where the filters would lose their digits.
_AR, _MA, _SEASONAL = Domain(-6.0, 6.0), Domain(-5.0, 5.0), Domain(-3.5, 3.5)
#: A damped AR part has a first autocorrelation of at most 0.97.
_DAMPED = Domain(-6.0, 2.1)
_RADIUS = Domain(0.0, 4.0)
#: Two harmonics carry most of a daily shape, and a third gained nothing in backtests.
_DRIFTING_HARMONICS = 2
#: A shorter cycle repeats often enough for its seasonal lag alone to follow it.
_SHORTEST_DRIFTING_LAG = 13
#: AR and MA roots that nearly cancel: a pattern that changes slowly.
_STARTS = {"seasonal": (0.9, -0.7), "cycle": (0.975, 0.955)}
#: A seasonal order starts near the airline model's Θ of -0.6, or without a difference at that Φ.
SEASONAL_START = 0.7
#: The blocks whose coordinates are the atanh of partial autocorrelations, and their signs.
LAG_BLOCKS = {"ar": 1.0, "ma": -1.0, "sar": 1.0, "sma": -1.0}


@dataclass(frozen=True, eq=False)
class Arima(Component):
    """An ARIMA(p, d, q)(P, D, Q), times an ARMA(1, 1) factor at each seasonal lag.

    Those factors let a season of harmonics drift. They don't go with a seasonal order.
    """

    p: int
    d: int
    q: int
    seasonal_lags: tuple[int, ...] = ()
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 1
    is_damped: bool = False

    @classmethod
    def of(cls, spec: Spec, seasonal_lags: tuple[int, ...] = ()) -> "Arima":
        """Return the polynomials that a request names."""
        seasonal = spec.seasonal or (0, 0, 0)
        return cls(*spec.order, seasonal_lags, *seasonal, spec.period, spec.is_damped)

    @cached_property
    def differences(self) -> Array:
        """All the differences, as the coefficients of one AR polynomial."""
        differences = np.empty(0)
        for lag in (1,) * self.d + (self.period,) * self.D:
            differences = arma.times_factor(differences, lag, 1.0)
        return differences

    @property
    def is_integrated(self) -> bool:
        """Whether there is a difference of either kind."""
        return bool(self.d or self.D)

    def parameters(self) -> list[Parameter]:
        lags = self.seasonal_lags
        sides = ("ar", "ma")
        cycles = _DRIFTING_HARMONICS if lags and lags[0] >= _SHORTEST_DRIFTING_LAG else 0
        ar_domains = [_DAMPED if self.is_damped else _AR] + [_AR] * (self.p - 1)
        return [
            *(Parameter("ar", f"ar.L{lag + 1}", ar_domains[lag]) for lag in range(self.p)),
            *(Parameter("ma", f"ma.L{lag + 1}", _MA) for lag in range(self.q)),
            *(Parameter("sar", f"ar.S.L{self.period * (k + 1)}", _SEASONAL) for k in range(self.P)),
            *(Parameter("sma", f"ma.S.L{self.period * (k + 1)}", _MA) for k in range(self.Q)),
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
        at["sma" if self.D else "sar"][:1] = SEASONAL_START

    def values(self, at: Coordinates) -> Values:
        values = {block: self.polynomial(at, block) for block in LAG_BLOCKS}
        values |= {block: np.tanh(at[block]) for block in _STARTS}
        return {block: at.named(block, coefficients) for block, coefficients in values.items()}

    def assign(self, at: Coordinates, values: Values) -> None:
        for block, sign in LAG_BLOCKS.items():
            partials = arma.to_partials(sign * at.ordered(block, values), math.tanh(_AR.high))
            at[block] = np.arctanh(partials)
        for block in _STARTS:
            at[block] = np.arctanh(at.ordered(block, values))

    def polynomial(self, at: Coordinates, block: str) -> Array:
        """Return the coefficients of one of the `LAG_BLOCKS`."""
        return LAG_BLOCKS[block] * arma.from_partials(np.tanh(at[block]))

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
        if self.P or self.Q:
            ar = arma.product(ar, self.polynomial(at, "sar"), self.period)
            ma = -arma.product(-ma, -self.polynomial(at, "sma"), self.period)
        if not self.seasonal_lags:
            return ar, ma
        for lag, phi, theta in self.seasonal_factors(at):
            ar = arma.times_factor(ar, lag, phi)
            ma = -arma.times_factor(-ma, lag, -theta)
        for number, (slow, fast) in enumerate(np.tanh(at["cycle"]).reshape(-1, 2), 1):
            angle = 2 * math.pi * number / self.seasonal_lags[0]
            ar = arma.times_cycle(ar, angle, slow)
            ma = -arma.times_cycle(-ma, angle, fast)
        return ar, ma

    def polynomials(self, at: Coordinates) -> tuple[Array, Array]:
        """Return the AR and MA coefficients with seasonal factors and differences multiplied in."""
        ar, ma = self.with_seasons(at, *self.coefficients(at))
        return arma.product(ar, self.differences, 1) if self.is_integrated else ar, ma

    def variance_ratio(self, at: Coordinates) -> float:
        """Return the stationary part's variance over the shocks'.

        The factors at `seasonal_lags` count as if they were independent of the short lags.
        """
        ratio = self._moments(at)[2].item(0)
        for _, phi, theta in self.seasonal_factors(at):
            ratio *= 1 + (phi + theta) ** 2 / (1 - phi**2)
        return ratio

    def _moments(self, at: Coordinates) -> tuple[Array, Array, Array, Array]:
        blocks = at["ar"], at["ma"], at["sar"], at["sma"]
        return arma.stationary_moments(*blocks, self.period, len(self.differences))

    def kalman(self, at: Coordinates, sd: float | None) -> Kalman:
        """Return the exact filter. Without the shocks' deviation `sd`, z has unit variance."""
        ar, ma, covariance, gain = self._moments(at)
        sd = sd or covariance.item(0) ** -0.5
        start = filters.kalman_start(covariance, gain, self.differences, sd * sd)
        if self.is_integrated:
            ar, gain = filters.integrated(ar, ma, self.differences, len(gain))
        return Kalman(ar, ma, len(self.differences), sd, start, gain)

    def scored(self, seen: Array, by_kalman: bool) -> Array:
        """Say which of the observed rows enter the likelihood, and aren't conditioned on."""
        scored = seen.copy()
        if by_kalman:
            if self.is_integrated:
                scored &= ~filters.starting_rows(scored, self.differences)
            return scored
        first = int(seen.argmax())
        lags = self.p + self.P * self.period + len(self.differences)
        scored[: first + lags + min(self.seasonal_lags, default=0)] = False
        if not seen[first:].all():  # errors just after a gap hold more than one shock
            after = first + np.flatnonzero(~seen[first:])
            for lag in range(1, self.p + self.d + self.q + 1):
                scored[after[after + lag < len(seen)] + lag] = False
        return scored
