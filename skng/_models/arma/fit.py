"""One fitted model: its parameters, its state, and the forecasts that follow from them."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution, Scaled, StandardTable
from skng._distributions.mapped import Mapped
from skng._engine.fitted import Caveat, Description, Fitted, find
from skng._engine.noise import Noise, stretches
from skng._engine.rows import Rows
from skng._models.arma.components.arima import Dynamics, gaps
from skng._models.arma.components.level import LevelDesign
from skng._models.arma.latent import LatentForecast, Shapes
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec, arguments_of
from skng._models.shared.support import LARGEST_COUNT
from skng._numerics import Array
from skng._numerics.arma import psi_weights
from skng._numerics.passes import leave_one_out
from skng._numerics.tables import ShockSums
from skng.families import Normal

#: Under a log or logit transform, a simulated squared shock feeds GARCH at most this much: three
#: deviations. Without a cap, the mean of y would be infinite.
_GARCH_CAP = 9.0
#: Long enough to forget the start unless a root is within 5e-4 of the unit circle.
_SHORTEST_BURN_IN, _LONGEST_BURN_IN = 300, 20_000
#: Later weights would only add to the normal part of a sum.
_INVERSE_WEIGHTS = 500
#: The kind of warning for a marginal that won as a transform, without describing the data.
TOO_WIDE_KIND = "too wide"


@dataclass(frozen=True, eq=False)
class ArmaFit(Fitted):
    """A model at its estimates. A subclass for each estimator says how to refit and report."""

    #: What was asked for. It differs from ``model.spec`` only for a constant series.
    request: Spec
    model: ArmaProcess
    x: Array
    #: The rows behind the estimates, from which standard errors are worked out on demand.
    training: Rows
    #: The likelihood of the `nobs` scored rows, given the others.
    loglik: float
    nobs: int
    converged: bool
    #: Whether the scale is at its floor.
    degenerate: bool
    warnings: tuple[Caveat, ...]
    #: The least and the greatest training value.
    extremes: tuple[float, float]
    #: The filter's state after the last observed row.
    state: Array
    #: The shocks' scale in each missing row since then.
    unseen: Array
    #: 1 or -1 if the last value was above or below all the training values, and otherwise 0.
    last_side: float = field(default=0.0, kw_only=True)
    #: Whether its report covers the rows that it conditions on. Formats 1 and 2 left them out.
    reports_all: bool = field(default=True, kw_only=True)

    @classmethod
    def like(cls, fit: "ArmaFit") -> Self:
        """Return another estimator's fit as one of this kind."""
        return cls(
            **{attribute.name: getattr(fit, attribute.name) for attribute in fields(ArmaFit)}
        )

    @property
    def description(self) -> Description:
        name, support = self.model.name, self.model.support
        count = int(np.count_nonzero(self.in_likelihood(self.training)))
        return Description(
            name, support, count, self.extremes, self.warnings, self.degenerate, provisional=False
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion on the scored rows. It compares marginals, and not orders."""
        return 2 * self.n_estimates - 2 * self.loglik

    @property
    def n_estimates(self) -> int:
        return len(self.x) - len(self.model.spec.fixed)

    @property
    def flaw(self) -> str | None:
        is_too_wide = any(warning.kind == TOO_WIDE_KIND for warning in self.warnings)
        return "Its marginal is far wider than the data." if is_too_wide else None

    def arguments(self) -> tuple[str, dict[str, Any]]:
        return arguments_of(self.request)

    @property
    def realism(self) -> int:
        # The marginal of an exact or a Gaussian model was fitted to the data themselves.
        model = self.model
        is_stationary = not (model.spec.d or model.spec.trend)
        return is_stationary * (1 + model.is_gaussian + 2 * model.spec.exact_marginal)

    def burn_in(self) -> int:
        if self.model.by_kalman or self.model.spec.d:
            return 0
        weights = np.abs(self.model.dynamics(self.x).psi(_LONGEST_BURN_IN))
        return max(int(np.flatnonzero(weights > 1e-4)[-1]), _SHORTEST_BURN_IN)

    def tail_index(self) -> float:
        return self.model.family(self.x).tail_index()

    @property
    def can_run_wild(self) -> bool:
        return self.model.can_run_wild

    def scored(self, rows: Rows) -> Array:
        return self.model.scored(~np.isnan(rows.usable()))

    def in_likelihood(self, rows: Rows) -> Array:
        return ~np.isnan(rows.usable()) if self.reports_all else self.scored(rows)

    # ---- new data

    @abstractmethod
    def refit(self, rows: Rows) -> "ArmaFit": ...

    def admit(self, y: Array) -> Array:
        """Replace values outside the support by the training extreme on their side."""
        layout = self.model.layout
        low, high = self.model.marginal.family.bounds()
        if self.model.is_count:
            return np.clip(np.round(y), 0, LARGEST_COUNT)
        if low > -math.inf:
            y = np.where(y < low if "zero" in layout else y <= low, self.extremes[0], y)
        if high < math.inf:
            y = np.where(y > high if "one" in layout else y >= high, self.extremes[1], y)
        return y

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        y = rows.usable()
        design = self.model.level.design(rows)
        odd = (self.admit(y) != y) | (self.encode(rows, design)[2] == -np.inf)
        remedy = (
            "It is treated as an extreme value. Call fit again to choose a model that allows it."
        )
        if self.model.is_count:
            remedy = "It is taken as the nearest count. Call fit again, with another support."
        if self.request is not self.model.spec and self.degenerate:
            odd = np.abs(y - self.extremes[0]) > 1e-7 * abs(self.extremes[0])
            remedy = "The forecast stays constant until you update with update_params=True."
        odd &= ~np.isnan(y)
        return (rows.start + int(odd.argmax()), remedy) if odd.any() else None

    def encode(self, rows: Rows, design: LevelDesign) -> Array:
        """Return the latent rows."""
        y = self.admit(rows.usable())
        with np.errstate(all="ignore"):
            transform = self.model.transform(self.x, design)
            latent = transform.encode(y, rows.censoring, self.model.resolution)
            # If the marginal rules a whole interval out, the filter takes it as it would the value.
            is_ruled_out = np.isinf(latent[0]) & (latent[0] == latent[1])
            return (
                np.where(is_ruled_out, transform.encode(y), latent)
                if is_ruled_out.any()
                else latent
            )

    def scale(self, design: LevelDesign, dynamics: Dynamics) -> Array:
        """Return the shocks' standard deviation in each row."""
        scale = self.model.scale(self.x, design, dynamics.sd)
        n = design.level.shape[1]
        return scale if len(scale) == n else np.full(n, dynamics.sd)

    def rewound(self) -> Self:
        return replace(
            self, state=self.model.dynamics(self.x).start, unseen=np.empty(0), last_side=0.0
        )

    def _dynamics(self) -> Dynamics:
        dynamics = self.model.dynamics(self.x)
        return dynamics.under(self.model.shock(self.x)) if dynamics.has_volatility else dynamics

    def _since_state(self, rows: Rows, dynamics: Dynamics) -> tuple[Array, Array]:
        """Return the latent rows and the shocks' scale, with any trailing gap put in front."""
        design = self.model.level.design(rows)
        z = self.encode(self._without_runs(rows, dynamics), design)
        z = np.concatenate([gaps(len(self.unseen)), z], axis=1)
        return z, np.concatenate([self.unseen, self.scale(design, dynamics)])

    def _sides(self, rows: Rows) -> Array:
        return (rows.y > self.extremes[1]) * 1.0 - (rows.y < self.extremes[0])

    def _without_runs(self, rows: Rows, dynamics: Dynamics) -> Rows:
        """Skip a run of record values, after its first, if the model would forecast their opposite.

        Such a model takes each for an excess that must be made good, and the errors pile up.
        """
        if 1 - dynamics.ar.sum() <= 1 + dynamics.ma.sum():
            return rows
        sides = np.r_[self.last_side, self._sides(rows)]
        return replace(rows, y=np.where(sides[1:] * sides[:-1] > 0, np.nan, rows.y))

    def advance(self, rows: Rows) -> Self:
        dynamics = self._dynamics()
        z, scale = self._since_state(rows, dynamics)
        seen = np.flatnonzero(~np.isnan(z[0]))
        side = float(self._sides(rows[-1:])[0]) if len(rows) else self.last_side
        stop = seen[-1] + 1 if len(seen) else 0
        state = np.array(self.state)
        if stop:
            dynamics.filter(np.ascontiguousarray(z[:, :stop]), scale[:stop], state)
        return replace(self, state=state, unseen=scale[stop:].copy(), last_side=side)

    # ---- forecasts

    def latent_forecast(self, design: LevelDesign) -> LatentForecast:
        """Return the latent process from the last observed row to the end of the design."""
        model = self.model
        dynamics = self._dynamics()
        scale = np.concatenate([self.unseen, self.scale(design, dynamics)])
        cap = math.inf if isinstance(model.marginal.family, Normal) else _GARCH_CAP
        return LatentForecast(dynamics, model.shock(self.x), np.array(self.state), scale, cap)

    def later_shapes(self, future: Rows, steps: Array) -> Shapes | None:
        """Return the shape of z at each step after the first."""
        if self.model.is_gaussian:
            return None
        spec = self.model.spec
        forecast = self.latent_forecast(self.model.level.design(future))
        return forecast.later_shapes(steps + len(self.unseen), spec.seed, spec.rough)

    def predict(self, future: Rows, steps: Array, shapes: Shapes | None = None) -> Distribution:
        """Forecast, with this fit's own `later_shapes` unless another's are given."""
        design = self.model.level.design(future)
        shapes = shapes or self.later_shapes(future, steps)
        latent = self.latent_forecast(design).distribution(steps + len(self.unseen), shapes)
        return Mapped(latent, self.model.transform(self.x, design.take(steps)))

    def one_step(self, rows: Rows) -> Mapped:
        design = self.model.level.design(rows)
        dynamics = self._dynamics()
        z, scale = self.rewound()._since_state(rows, dynamics)
        mean, sd = dynamics.filter(z, scale, dynamics.start.copy())
        return Mapped(
            Scaled(self.model.shock(self.x), mean, sd), self.model.transform(self.x, design)
        )

    def smooth(self, rows: Rows, wanted: Array) -> Distribution:
        """Smooth as if the shocks were normal, then give the errors their own shape."""
        model = self.model
        dynamics = self._dynamics()
        design = model.level.design(rows)
        ar = dynamics.ar
        ma = dynamics.ma
        z = self.encode(rows, design)
        scale = self.scale(design, dynamics)
        if dynamics.has_volatility:  # after a gap, a deviation holds more than one shock
            deviations = dynamics.filter(z, scale, dynamics.start.copy())[1]
            clean = np.flatnonzero(np.r_[True, ~np.isnan(z[0, :-1])])
            scale = np.interp(np.arange(len(rows)), clean, deviations[clean])
        trend = self.shock_drift(len(rows))
        mean, sd = leave_one_out(z[:2] - trend, scale, ar, ma, model.arima.differences)[:, wanted]
        latent: Distribution = Scaled(model.shock(self.x), mean + trend[wanted], sd)
        if not isinstance(model.spec.shock, Normal):
            # A lone row's error is a sum of shocks, with the weights of the inverse filter.
            weights = psi_weights(-ma, -ar, _INVERSE_WEIGHTS)
            shape = ShockSums(model.shock(self.x)).table(weights / np.linalg.norm(weights))
            latent = StandardTable(
                shape[None], np.zeros(len(wanted), int), mean + trend[wanted], sd
            )
        return Mapped(latent, model.transform(self.x, design.take(wanted)))

    def shock_drift(self, n: int) -> Array:
        """Return the mean of z in its first rows. Only shocks of fixed location give it one."""
        model = self.model
        ar, ma = self.model.coefficients(self.x)
        mean = model.innovations.mean(model.at(self.x), model.dynamics(self.x).sd)
        drift = np.full(n, mean * (1 + ma.sum()) / (1 - ar.sum()))
        return drift.cumsum() if model.spec.d else drift

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        model = self.model
        has_gaps = len(self.unseen) or np.isnan(rows.usable()[: origins[-1]]).any()
        if (
            model.is_gaussian
            or model.spec.rough
            or not (model.spec.volatility or model.level.spread_waves or has_gaps)
        ):
            return self.rough_rolling(rows, origins, steps)
        return super().rolling(rows, origins, steps)

    def rough_rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        """Forecast from many origins, with one shape of error for each step.

        That leaves out only what GARCH, a seasonal spread or a gap does to the kurtosis.
        """
        design = self.model.level.design(rows)
        dynamics = self._dynamics()
        mean, sd = self.rolling_moments(rows, origins, int(steps[-1]) + 1)[:, :, steps]
        steady = np.full(int(steps[-1]) + 1, dynamics.sd)
        errors = LatentForecast(dynamics, self.model.shock(self.x), self.state, steady, math.inf)
        transform = self.model.transform(self.x, design).take((origins[:, None] + steps).ravel())
        latent = errors.shaped(steps, mean.ravel(), sd.ravel(), errors.later_shapes(steps, None))
        return Mapped(latent, transform)

    def rolling_moments(self, rows: Rows, origins: Array, n: int) -> Array:
        """Forecast `n` steps of z from many origins. Return (mean or deviation, origin, step)."""
        dynamics = self._dynamics()
        origins = origins + len(self.unseen)
        z, scale = self._since_state(rows, dynamics)
        seen = np.where(np.isnan(z[0]), 0, np.arange(1, len(scale) + 1))
        stops = np.maximum.accumulate(np.r_[0, seen])[origins]  # the state stops short of a gap
        out = np.empty((2, len(origins), n))
        state = np.array(self.state)
        known = 0
        for i, (stop, origin) in enumerate(zip(stops.tolist(), origins.tolist(), strict=True)):
            if stop > known:
                dynamics.filter(z[:2, known:stop].copy(), scale[known:stop], state)
            out[:, i] = dynamics.forecast(scale[stop : origin + n], state)[:, -n:]
            known = stop
        return out

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.decode(self._latent_over(future).paths(noise), future)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        if self.model.spec.d:
            return self.paths(rows, noise)
        forecast = self.rewound()._latent_over(rows)
        if not self.model.by_kalman:
            forecast = forecast.burnt_in(self.burn_in())
        return self.decode(forecast.paths(noise), rows)

    def _latent_over(self, rows: Rows) -> LatentForecast:
        """Return `latent_forecast`, without holding the design of all the rows at once."""
        designs = (self.model.level.design(rows[stretch]) for stretch in stretches(len(rows)))
        forecast = self.latent_forecast(next(designs))
        later = [self.scale(design, forecast.dynamics) for design in designs]
        return replace(forecast, scale=np.concatenate([forecast.scale, *later]))

    def decode(self, z: Array, rows: Rows) -> Array:
        """Turn the last rows of z into y, in place."""
        z = z[:, -len(rows) :]
        with np.errstate(all="ignore"):
            for stretch in stretches(len(rows)):
                transform = self.model.transform(self.x, self.model.level.design(rows[stretch]))
                z[:, stretch] = transform.forward(z[:, stretch])
        return z


def arma_in(fitted: Fitted) -> ArmaFit | None:
    """Return the point fit that stands for a model in the papers' theory, if it has one."""
    return find(fitted, ArmaFit)  # type: ignore[type-abstract]
