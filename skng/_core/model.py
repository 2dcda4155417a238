"""A model's structure, and the parts that a vector of parameter coordinates makes of it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skng._core.components.dynamics import Dynamics, Kalman, Recursion
from skng._core.components.layout import Layout
from skng._core.components.level import Design, Level
from skng._core.components.transform import Transform
from skng._core.kinds import saved_as
from skng._core.spec import Spec
from skng._numerics import arma, filters
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array, Numeric
from skng.families import Family, Normal
from skng.families._base import LocationScale

_TRANSFORM_BLOCKS = ("centre", "marginal", "level", "floor", "ceiling")


class _StandardNormal(Normal):
    """The commonest shock distribution, without the arithmetic of a location and a scale."""

    def logpdf(self, y: Numeric) -> Array:
        return normal_logpdf(y)

    def to_normal(self, y: Numeric) -> Array:
        return y

    def from_normal(self, z: Numeric) -> Array:
        return z


_STANDARD_NORMAL = _StandardNormal(0.0, 1.0)


@saved_as("model")
@dataclass(frozen=True, eq=False)
class Model:
    """Everything about a model but the values of its free parameters.

    The layout's blocks are "centre" and "marginal" (the family), "level" (its columns), "floor"
    and "ceiling" (the atoms' log odds), "spread", "ar" and "ma" (atanh of partial
    autocorrelations), "seasonal", "cycle", "sd", "shock" and "garch".

    A model has one scale. With an "sd" block, the marginal is a plain transform whose own spread
    is pinned at 1. With a fixed shock scale, that sets it. Otherwise z has unit variance.
    """

    spec: Spec
    marginal: Family
    support: str
    level: Level
    seasonal_lags: tuple[int, ...]
    layout: Layout
    #: The data's spread on the link's scale, which is the unit of the level's coordinates.
    unit: float
    #: The squared shock and the variance that GARCH assumes before the data.
    backcast: float = 0.0

    @property
    def name(self) -> str:
        """The model in a few words, with the marginal that was chosen."""
        return replace(self.spec, marginal=self.marginal).name

    @property
    def is_exact(self) -> bool:
        """Whether the Kalman filter applies."""
        spec = self.spec
        return isinstance(spec.shock, Normal) and not (
            spec.linear or spec.garch or self.seasonal_lags
        )

    @property
    def can_run_wild(self) -> bool:
        """Whether heavy-tailed z passes through a transform that magnifies its tails."""
        heavy = self.spec.garch or not isinstance(self.spec.shock, Normal)
        return heavy and not isinstance(self.marginal, Normal)

    @property
    def has_atoms(self) -> bool:
        """Whether some values are intervals of z."""
        return self.support == "count" or "floor" in self.layout or "ceiling" in self.layout

    @property
    def transform_size(self) -> int:
        """How many of the first coordinates set the transform."""
        blocks = self.layout.blocks
        return max([blocks[name].stop for name in _TRANSFORM_BLOCKS if name in blocks], default=0)

    def family(self, x: Array) -> Family:
        """Return the marginal where every column of the level is 0."""
        family = self.marginal.replace(**self.layout.values("marginal", x))
        for centre in self.layout.values("centre", x).values():
            family = family._centred(centre)
        return family

    def transform(self, x: Array, design: Design, nudge: float = 0.0) -> Transform:
        """Return the transform by row. `nudge` moves the level, in the units of its coordinates."""
        family, columns = self.family(x), design.level
        if len(columns):
            family = family._shifted(self.unit * (x[self.layout["level"]] @ columns + nudge))
        floor, ceiling = self._atom("floor", x, columns), self._atom("ceiling", x, columns)
        if floor is not None and ceiling is not None:
            ceiling = ceiling * (1 - floor)
        return Transform(family, self.support == "count", floor, ceiling)

    def _atom(self, block: str, x: Array, columns: Array) -> Numeric:
        if block not in self.layout:
            return None
        coefficients = x[self.layout[block]]
        count = len(coefficients) - 1
        log_odds = coefficients[0] + (coefficients[1:] @ columns[:count] if count else 0.0)
        return special.expit(np.clip(log_odds, -25, 25))

    def scale(self, x: Array, design: Design, sd: float) -> Array:
        """Return the shocks' standard deviation by row, or once for all rows."""
        if not len(design.spread):
            return np.array([sd])
        return sd * np.exp(x[self.layout["spread"]] @ design.spread)

    def shock_shape(self, x: Array) -> LocationScale:
        """Return the shock family with its shapes filled in."""
        return self.spec.shock.replace(**self.layout.values("shock", x))

    def shock(self, x: Array) -> Family:
        """Return the shock distribution, with mean 0 and variance 1."""
        if isinstance(self.spec.shock, Normal):
            return _STANDARD_NORMAL
        return self.shock_shape(x)._with_moments(0.0, 1.0)

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Return the AR and MA coefficients, without differences or seasonal factors."""
        ar, ma = (arma.from_partials(np.tanh(x[self.layout[block]])) for block in ("ar", "ma"))
        return ar, -ma

    def seasonal_factors(self, x: Array) -> list[tuple[int, float, float]]:
        """Return (lag, Φ, Θ) for the factors ``1 - Φ B**lag`` and ``1 + Θ B**lag``."""
        pairs = np.tanh(x[self.layout["seasonal"]]).reshape(-1, 2).tolist()
        return [
            (lag, phi, theta) for lag, (phi, theta) in zip(self.seasonal_lags, pairs, strict=True)
        ]

    def with_seasons(self, x: Array, ar: Array, ma: Array) -> tuple[Array, Array]:
        """Multiply in the seasonal factors.

        A "cycle" factor has a pair of AR roots and a pair of MA roots at one harmonic of the
        shortest lag. It lets that harmonic drift, learning from all the hours of a day at once.
        """
        for lag, phi, theta in self.seasonal_factors(x):
            ar, ma = arma.times_factor(ar, lag, phi), -arma.times_factor(-ma, lag, -theta)
        for number, (slow, fast) in enumerate(np.tanh(x[self.layout["cycle"]]).reshape(-1, 2), 1):
            angle = 2 * math.pi * number / self.seasonal_lags[0]
            ar, ma = arma.times_cycle(ar, angle, slow), -arma.times_cycle(-ma, angle, fast)
        return ar, ma

    def garch(self, x: Array) -> tuple[float, float]:
        """Return GARCH's alpha and beta."""
        if not self.spec.garch:
            return 0.0, 0.0
        persistence, share = self.layout.values("garch", x).values()
        return persistence * share, persistence * (1 - share)

    def variance_ratio(self, x: Array) -> float:
        """Return the stationary part's variance over the shocks'.

        Seasonal factors count as if they were independent of the short lags.
        """
        partials, ma = np.tanh(x[self.layout["ar"]]), self.coefficients(x)[1]
        ratio = arma.autocovariance_from_partials(partials, ma, 1).item()
        for _, phi, theta in self.seasonal_factors(x) if self.seasonal_lags else ():
            ratio *= 1 + (phi + theta) ** 2 / (1 - phi**2)
        return ratio

    def dynamics(self, x: Array) -> Dynamics:
        """Return the latent process."""
        return self._kalman(x) if self.is_exact else self._recursion(x)

    def _free_sd(self, x: Array) -> float | None:
        if "sd" in self.layout:
            sd = self.layout.values("sd", x)["sd"]
            if self.spec.garch:  # the data fix GARCH's constant even where the long run is vague
                return sd * math.sqrt(0.8 + 0.01 / max(1 - sum(self.garch(x)), 1e-6))
            return sd
        if self.spec.shock.scale is not None:
            return self.spec.shock.scale * self.shock_shape(x)._moments()[1]
        return None

    def _kalman(self, x: Array) -> Kalman:
        p, d, q = self.spec.order
        r, blocks = max(p + d, q + 1), self.layout
        ar, ma, covariance, gain = arma.stationary_moments(x[blocks["ar"]], x[blocks["ma"]], r)
        sd = self._free_sd(x) or covariance.item(0) ** -0.5
        start = filters.kalman_start(covariance, gain, d, sd * sd)
        for _ in range(d):
            ar, gain = arma.times_factor(ar, 1, 1.0), gain.cumsum()
        return Kalman(ar, ma, d, sd, start, gain)

    def _recursion(self, x: Array) -> Recursion:
        d, (ar, ma) = self.spec.order[1], self.coefficients(x)
        sd = self._free_sd(x) or self.variance_ratio(x) ** -0.5
        if self.seasonal_lags:
            ar, ma = self.with_seasons(x, ar, ma)
        for _ in range(d):
            ar = arma.times_factor(ar, 1, 1.0)
        constant = 0.0
        if self.spec.shock.loc is not None:  # the shocks' own mean sets the level
            centre, spread = self.shock_shape(x)._moments()
            constant = (self.spec.shock.loc + sd * centre / spread) * (1 + math.fsum(ma))
        alpha, beta = self.garch(x)
        start = np.zeros(2 + len(ar) + len(ma))
        start[0] = -1 if self.seasonal_lags else 0  # long lags would ring with unexplained values
        start[1] = 1 + (alpha + beta) * (self.backcast / sd**2 - 1)
        return Recursion(ar, ma, d, sd, start, np.array([constant, alpha, beta]))

    def scored(self, seen: Array) -> Array:
        """Say which rows enter the likelihood: those observed and not conditioned on."""
        p, d, q = self.spec.order
        scored = seen.copy()
        if self.is_exact:
            if d:
                starts = seen if d == 1 else np.r_[False, seen[:-1] & seen[1:]]
                scored[: starts.argmax() + 1 if starts.any() else None] = False
            return scored
        first = int(seen.argmax())
        scored[: first + p + d + min(self.seasonal_lags, default=0)] = False
        if not seen[first:].all():  # errors just after a gap hold more than one shock
            after = first + np.flatnonzero(~seen[first:])
            for lag in range(1, p + d + q + 1):
                scored[after[after + lag < len(seen)] + lag] = False
        return scored
