"""One fitted model: its parameters, its state, and the forecasts that follow from them."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from skng._core.components.dynamics import Dynamics, gaps
from skng._core.components.level import Design
from skng._core.fitted import Fitted
from skng._core.kinds import saved_as
from skng._core.model import Model
from skng._core.prediction import latent
from skng._core.prediction.distributions import Distribution, Scaled, Transformed
from skng._core.rows import Rows
from skng._core.spec import Spec
from skng._core.support import LARGEST_COUNT
from skng._numerics.types import Array
from skng.families import Normal

if TYPE_CHECKING:
    from skng._core.estimation.covariance import Report

#: Under a log or logit transform, a simulated squared shock feeds GARCH at most this much.
_GARCH_CAP = 9.0
_LONGEST_BURN_IN = 20_000


@saved_as("fit")
@dataclass(frozen=True, eq=False)
class Fit(Fitted):
    """A model at its estimates."""

    #: What was asked for. It differs from ``model.spec`` only for a constant series.
    request: Spec
    model: Model
    x: Array
    #: The rows behind the estimates, from which standard errors are worked out on demand.
    training: Rows
    loglik: float
    nobs: int
    converged: bool
    #: Whether the scale is at its floor.
    degenerate: bool
    doubts: tuple[str, ...]
    #: The least and the greatest training value.
    extremes: tuple[float, float]
    #: The filter's state after the last observed row.
    state: Array
    #: The shocks' scale in each missing row since then.
    unseen: Array

    @property
    def best(self) -> "Fit":
        return self

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * len(self.x) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return len(self.x) * math.log(self.nobs) - 2 * self.loglik

    def report(self) -> "Report":
        """Return the estimates with their standard errors."""
        from skng._core.estimation.covariance import report

        return report(self)

    def refit(self, rows: Rows) -> Fitted:
        from skng._core.estimation.mle import refit_mle

        return refit_mle(self, rows)

    # ---- new data

    def admit(self, y: Array) -> Array:
        """Replace values outside the support by the training extreme on their side."""
        layout, (low, high) = self.model.layout, self.model.marginal._bounds()
        if self.model.support == "count":
            return np.clip(np.round(y), 0, LARGEST_COUNT)
        if low > -math.inf:
            y = np.where(y < low if "floor" in layout else y <= low, self.extremes[0], y)
        if high < math.inf:
            y = np.where(y > high if "ceiling" in layout else y >= high, self.extremes[1], y)
        return y

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        y, design = rows.usable(), self.model.level.design(rows)
        odd = (self.admit(y) != y) | (self.encode(rows, design)[2] == -np.inf)
        remedy = (
            "It is treated as an extreme value. Call fit again to choose a model that allows it."
        )
        if self.model.support == "count":
            remedy = "It is taken as the nearest count. Call fit again, with another support."
        if self.request is not self.model.spec and self.degenerate:
            odd = np.abs(y - self.extremes[0]) > 1e-7 * abs(self.extremes[0])
            remedy = "The forecast stays constant until you update with update_params=True."
        odd &= ~np.isnan(y)
        return (rows.start + int(odd.argmax()), remedy) if odd.any() else None

    def encode(self, rows: Rows, design: Design) -> Array:
        """Return the latent rows."""
        with np.errstate(all="ignore"):
            return self.model.transform(self.x, design).encode(self.admit(rows.usable()))

    def scale(self, design: Design, dynamics: Dynamics) -> Array:
        """Return the shocks' standard deviation in each row."""
        scale, n = self.model.scale(self.x, design, dynamics.sd), design.level.shape[1]
        return scale if len(scale) == n else np.full(n, dynamics.sd)

    def rewound(self) -> Self:
        return replace(self, state=self.model.dynamics(self.x).start, unseen=np.empty(0))

    def advance(self, rows: Rows) -> Self:
        design, dynamics = self.model.level.design(rows), self.model.dynamics(self.x)
        z = np.concatenate([gaps(len(self.unseen)), self.encode(rows, design)], axis=1)
        scale = np.concatenate([self.unseen, self.scale(design, dynamics)])
        seen = np.flatnonzero(~np.isnan(z[0]))
        stop, state = seen[-1] + 1 if len(seen) else 0, np.array(self.state)
        if stop:
            dynamics.filter(np.ascontiguousarray(z[:, :stop]), scale[:stop], state)
        return replace(self, state=state, unseen=scale[stop:].copy())

    # ---- forecasts

    def latent_forecast(self, design: Design) -> latent.LatentForecast:
        """Return the latent process from the last observed row to the end of the design."""
        model, dynamics = self.model, self.model.dynamics(self.x)
        scale = np.concatenate([self.unseen, self.scale(design, dynamics)])
        cap = math.inf if isinstance(model.marginal, Normal) else _GARCH_CAP
        return latent.LatentForecast(
            dynamics, model.shock(self.x), np.array(self.state), scale, cap
        )

    def predict(self, future: Rows, steps: Array) -> Distribution:
        design = self.model.level.design(future)
        dist = self.latent_forecast(design).distribution(
            steps + len(self.unseen), self.model.spec.seed
        )
        return Transformed(dist, self.model.transform(self.x, design.take(steps)))

    def one_step(self, rows: Rows) -> Transformed:
        design, dynamics = self.model.level.design(rows), self.model.dynamics(self.x)
        z, scale = self.encode(rows, design), self.scale(design, dynamics)
        mean, sd = dynamics.filter(z, scale, dynamics.start.copy())
        return Transformed(
            Scaled(self.model.shock(self.x), mean, sd), self.model.transform(self.x, design)
        )

    def rolling(self, rows: Rows, origins: Array, steps: int) -> Array:
        """Forecast z from many origins, with the parameters frozen.

        An origin is the number of rows known. Returns (mean or deviation, origin, step).
        """
        design, dynamics = self.model.level.design(rows), self.model.dynamics(self.x)
        z, scale = self.encode(rows, design), self.scale(design, dynamics)
        seen = np.where(np.isnan(z[0]), 0, np.arange(1, len(rows) + 1))
        stops = np.maximum.accumulate(np.r_[0, seen])[origins]  # the state stops short of a gap
        out, state, known = np.empty((2, len(origins), steps)), dynamics.start.copy(), 0
        for i, (stop, origin) in enumerate(zip(stops.tolist(), origins.tolist(), strict=True)):
            if stop > known:
                dynamics.filter(z[:2, known:stop].copy(), scale[known:stop], state)
            out[:, i] = dynamics.forecast(scale[stop : origin + steps], state)[:, -steps:]
            known = stop
        return out

    def paths(self, future: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        design = self.model.level.design(future)
        return self._decode(self.latent_forecast(design).paths(n_paths, rng), design)

    def simulate(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        design = self.model.level.design(rows)
        if self.model.spec.order[1]:  # there is no stationary state, so go on from the data
            return self.paths(rows, n_paths, rng)
        latent_forecast = self.rewound().latent_forecast(design)
        if not self.model.is_exact:
            latent_forecast = latent_forecast.burnt_in(_LONGEST_BURN_IN)
        return self._decode(latent_forecast.paths(n_paths, rng), design)

    def _decode(self, z: Array, design: Design) -> Array:
        with np.errstate(all="ignore"):
            return self.model.transform(self.x, design).decode(z[:, -design.level.shape[1] :])
