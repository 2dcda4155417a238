"""Forecasts that allow for the error in the estimates, by the delta method.

The latent forecast keeps its centre and its shape, and only widens. So no mean becomes infinite,
and a quantile costs no more than a plug-in one.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.mapped import Mapped
from skng._engine.fitted import Description, Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma import SETTINGS
from skng._models.arma.components.level import LevelDesign
from skng._models.arma.estimation.estimates import free_moves
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.estimation.mle import FEW_VALUES, parameter_count
from skng._models.arma.fit import ArmaFit
from skng._models.wrappers.base import Wrapped
from skng._numerics import Array

#: A neighbour lies this share of a standard error from the estimates.
_STEP = 0.1
#: These blocks bear only on the size and the shape of the errors, and not on their centre.
_OF_THE_SPREAD = ("sd", "shock", "volatility", "spread")


def _needs_none(fit: ArmaFit) -> bool:
    # If every rounded value is given with certainty, the scores are 0 and say nothing.
    is_certain = (fit.model.is_count or fit.model.resolution > 0) and fit.loglik > -1
    return (
        fit.degenerate or is_certain or fit.nobs >= SETTINGS.plenty_of_values or not fit.n_estimates
    )


@dataclass(frozen=True, eq=False)
class Uncertain(Wrapped):
    """A maximum-likelihood fit, and copies of it that show how its errors move its forecasts."""

    inner: ArmaFit
    #: The fit, moved a little along each of some independent directions of error.
    neighbours: tuple[ArmaFit, ...] = ()
    #: The size of the latest errors over that of all, if the forecasts are to follow it.
    recent_spread: float = 1.0

    @classmethod
    def around(cls, fit: ArmaFit) -> "Uncertain":
        """Find the neighbours from the information matrix. A long series needs none."""
        if _needs_none(fit):
            return cls(fit)
        layout = fit.model.layout
        low, high = layout.limits()
        moving = np.flatnonzero([p.block not in _OF_THE_SPREAD for p in layout.parameters])
        with np.errstate(all="ignore"):
            likelihood = Likelihood(fit.model, fit.training)
            information = likelihood(fit.x).normal_information()[np.ix_(moving, moving)]
            moves = free_moves(fit.model, fit.x, moving)
        precisions = (
            likelihood.precisions[moving]
            + SETTINGS.widest_error**-2 * np.isfinite(high - low)[moving]
        )
        information = moves.T @ (information + np.diag(precisions)) @ moves
        sizes, axes = np.linalg.eigh(information)
        steps = np.zeros((len(sizes), len(fit.x)))
        steps[:, moving] = (
            _STEP * (moves @ axes / np.sqrt(np.maximum(sizes, SETTINGS.widest_level_error**-2))).T
        )
        near = (replace(fit, x=np.clip(fit.x + step, low, high)) for step in steps)
        return cls(fit, tuple(neighbour.rewound().advance(fit.training) for neighbour in near))

    @classmethod
    def around_chosen(cls, fit: ArmaFit) -> "Uncertain":
        """Also allow for change: where the level moves, its slope and spread seldom stay."""
        fitted = cls.around(fit)
        spec = fit.model.spec
        if _needs_none(fit) or not (spec.d or spec.trend):
            return fitted
        if fit.model.level.trend and "trend" not in spec.fixed:
            slope = fit.model.layout["level"].start
            x = fit.x.copy()
            steps = [neighbour.x[slope] - x[slope] for neighbour in fitted.neighbours]
            x[slope] += SETTINGS.slope_wanders * np.linalg.norm(steps)
            steeper = replace(fit, x=x).rewound().advance(fit.training)
            fitted = replace(fitted, neighbours=(*fitted.neighbours, steeper))
        if spec.volatility:
            return fitted
        with np.errstate(all="ignore"):
            sizes = np.abs(Likelihood(fit.model, fit.training)(fit.x).shocks)
        if len(sizes) < fit.nobs:  # Rounded values have no errors of their own.
            return fitted
        weights = np.exp(np.linspace(-SETTINGS.spread_forgetting, 0, len(sizes)))
        ratio = np.average(sizes, weights=weights) / sizes.mean()
        return replace(fitted, recent_spread=float(ratio**SETTINGS.spread_trust))

    @property
    def description(self) -> Description:
        about = self.inner.description
        warnings = tuple(w for w in about.warnings if w.kind != FEW_VALUES)
        return replace(about, warnings=warnings, provisional=True)

    def arguments(self) -> tuple[str, dict[str, Any]]:
        name, options = self.inner.arguments()
        return name, options | {"method": "auto"}

    def advance(self, rows: Rows) -> Self:
        neighbours = tuple(neighbour.advance(rows) for neighbour in self.neighbours)
        return replace(self, inner=self.inner.advance(rows), neighbours=neighbours)

    def rewound(self) -> Self:
        neighbours = tuple(neighbour.rewound() for neighbour in self.neighbours)
        return replace(self, inner=self.inner.rewound(), neighbours=neighbours)

    @property
    def _inflation(self) -> float:
        """What the latent errors are multiplied by, for the bias and the error of their scale."""
        fit = self.inner
        if _needs_none(fit):
            return 1.0
        left = max(fit.nobs - parameter_count(fit.model) + 1, 2)
        widening = special.stdtrit(left, SETTINGS.matched_quantile) / special.ndtri(
            SETTINGS.matched_quantile
        )
        return self.recent_spread * math.sqrt(fit.nobs / left) * widening

    def _shifts(self, design: LevelDesign) -> tuple[Array, Array, Array]:
        """Return z's mean and deviation, and how one standard error each way moves the mean.

        A neighbour has another transform too, so the move is read off at the centre's median of y.
        """
        fits = (self.inner, *self.neighbours)
        n = design.level.shape[1]
        moments = np.array([fit.latent_forecast(design).moments()[:, -n:] for fit in fits])
        transforms = [fit.model.transform(fit.x, design) for fit in fits]
        with np.errstate(all="ignore"):
            median = transforms[0].forward(moments[0, 0])
            scores = (np.array([t.backward(median) for t in transforms]) - moments[:, 0]) / moments[
                :, 1
            ]
            shifts = (scores[0] - scores[1:]) * moments[0, 1] / _STEP
        return moments[0, 0], moments[0, 1], np.where(np.isfinite(shifts), shifts, 0.0)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        fit = self.inner
        if self._inflation == 1:
            return fit.predict(future, steps)
        design = fit.model.level.design(future)
        shapes = fit.later_shapes(future, steps)
        mean, sd, shifts = (by_step[..., steps] for by_step in self._shifts(design))
        sd = self._inflation * np.sqrt(sd**2 + (shifts**2).sum(axis=0))
        latent = fit.latent_forecast(design).shaped(steps + len(fit.unseen), mean, sd, shapes)
        return Mapped(latent, fit.model.transform(fit.x, design.take(steps)))

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        if self._inflation == 1:
            return self.inner.rolling(rows, origins, steps)
        return Fitted.rolling(self, rows, origins, steps)

    def paths(self, future: Rows, noise: Noise) -> Array:
        if self._inflation == 1:
            return self.inner.paths(future, noise)
        design = self.inner.model.level.design(future)
        forecast = self.inner.latent_forecast(design)
        shifts = self._shifts(design)[2]
        return self.inner.decode(forecast.widened_paths(noise, shifts, self._inflation), future)
