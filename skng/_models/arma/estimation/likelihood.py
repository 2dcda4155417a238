"""The log-likelihood of a model on some rows, with its scores by observation."""

import math
from collections.abc import Callable

import numpy as np

from skng._engine.rows import Rows
from skng._models.arma.components.arima import Dynamics, Recursion
from skng._models.arma.components.marginal import BOUNDS
from skng._models.arma.estimation.structure import sticky_widths
from skng._models.arma.fit import ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._numerics import Array, Numeric
from skng._numerics.filters import starting_rows, term_changes
from skng._numerics.passes import column_changes
from skng._numerics.special import normal_log_mass, normal_logpdf
from skng.families import Family

#: The step of the forward differences. Every coordinate is of order 1.
_NUDGE = 1e-7
#: An interval's log probability is held above this, so that a wild count stays possible.
LEAST_LOG_MASS = -1e8
#: So few columns are as quickly filtered one by one.
_FEW_COLUMNS = 2
#: With fewer, BFGS soon mends a poor first curvature.
_MANY_PARAMETERS = 7
#: An exact marginal ties the shocks' size to the lags. If real shocks are heavier than their
#: family, the likelihood buys small shocks with too much persistence, and floods come too seldom.
#: So the residuals' variance is drawn to its own, as in GARCH's variance targeting.
_TARGETING = 4.0


class Likelihood:
    """Call it with parameter coordinates. Use it under ``np.errstate(all="ignore")``."""

    def __init__(self, model: ArmaProcess, rows: Rows, scored: Array | None = None) -> None:
        self.model = model
        self.y = rows.usable()
        self.design = model.level.design(rows)
        self.scored = model.scored(~np.isnan(self.y)) if scored is None else scored
        self.nobs = int(np.count_nonzero(self.scored))
        self.has_gaps = bool(np.isnan(self.y).any())
        self.precisions = np.array(model.layout.precisions)
        self.has_prior = any(model.layout.precisions)
        self.censoring = rows.censoring
        #: How many of the first coordinates are held at an earlier stage's estimates.
        self.held = len(model.independent().layout) if model.spec.maps_scores else 0
        #: The stretch of y that each value stands for. Dividing by the part of it that is due to
        #: ties leaves a likelihood that compares with those of models which need none.
        self.widths: Numeric = model.resolution
        self.log_widths = 0.0
        coarse = model.is_interval(self.y) | (rows.sides() != 0)
        if model.can_collapse:
            is_free = ~np.isin(self.y, model.marginal.family.bounds()) & (rows.sides() == 0)
            widths = sticky_widths(np.where(is_free, self.y, np.nan))
            if (is_sticky := widths > model.resolution).any():
                self.widths = np.maximum(widths, model.resolution)
                ratios = widths[is_sticky & self.scored] / (model.resolution or 1.0)
                self.log_widths = float(np.log(ratios).sum())
                coarse |= is_sticky
        self._encoded: tuple[tuple[bytes, float] | None, Array] = None, np.empty(0)
        self.points = _selector(self.scored & ~coarse)
        self.intervals = _selector(self.scored & coarse) if coarse.any() else None

    def __call__(self, x: Array) -> "Evaluation":
        return Evaluation(self, x)

    def encode(self, x: Array, nudge: float = 0.0) -> Array:
        """Return the latent rows. Moving only the dynamics needs no new pass through the cdf."""
        key = x[: self.model.transform_size].tobytes(), nudge
        if key != self._encoded[0]:
            transform = self.model.to_scores(x, self.design, nudge)
            self._encoded = key, transform.encode(self.y, self.censoring, self.widths)
        stationary = self.model.stationary(x, self.design)
        return stationary.carry(self._encoded[1]) if stationary else self._encoded[1]

    def filter(self, latent: Array, dynamics: Dynamics, scale: Array) -> Array:
        """Return the one-step (mean, deviation) of each row."""
        return dynamics.filter(latent, scale, dynamics.start.copy())


def _selector(mask: Array) -> Array | slice:
    """Return an index for the mask: a slice if it can, since that copies nothing."""
    rows = np.flatnonzero(mask)
    contiguous = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
    return slice(rows[0], rows[-1] + 1) if contiguous else rows


class Evaluation:
    """The likelihood at one place. `value` includes the penalties, and `loglik` doesn't."""

    def __init__(self, likelihood: Likelihood, x: Array) -> None:
        self.likelihood, self.x = likelihood, x
        model = likelihood.model
        points = likelihood.points
        intervals = likelihood.intervals
        self.latent = likelihood.encode(x)
        self.shock = model.shock(x)
        self.dynamics = model.dynamics(x)
        self.scale = model.scale(x, likelihood.design, self.dynamics.sd)
        self.state = self.dynamics.start.copy()
        self.forecast = self.dynamics.filter(self.latent, self.scale, self.state)

        mean, sd = self.forecast[0], self.forecast[1]
        self.shocks = (self.latent[0][points] - mean[points]) / sd[points]
        self.densities = self.shock.logpdf(self.shocks)
        self.loglik = float((self.densities + self.latent[2][points] - np.log(sd[points])).sum())
        if intervals is not None:
            self.ends = (self.latent[:2, intervals] - mean[intervals]) / sd[intervals]
            self.masses = self._log_masses(self.shock)
            self.loglik += float(self.masses.sum()) - likelihood.log_widths
        self.value = self.loglik
        if model.spec.maps_scores and len(self.shocks):
            self.value -= _TARGETING * len(self.shocks) * math.log(np.mean(self.shocks**2)) ** 2 / 2
        if likelihood.has_prior:
            self.value -= 0.5 * float(likelihood.precisions @ (x - model.layout.modes) ** 2)

    def _log_masses(self, shock: Family) -> Array:
        finite = np.isfinite(self.ends)
        scores = self.ends.copy()
        scores[finite] = shock.to_normal(self.ends[finite])
        return np.maximum(normal_log_mass(scores[0], scores[1]), LEAST_LOG_MASS)

    def scores(self, nudge: float = _NUDGE) -> Array:
        """Return each term's derivatives, laid out (parameter, row)."""
        return self._scores(self._slopes(nudge), nudge)

    def normal_information(self) -> Array:
        """Return the information about the level and the lags, as if the shocks were normal.

        The scores' outer product would have none from a row that is fitted exactly, and too much
        from one at an edge. So each error is taken to be one deviation, either way.
        """
        slopes = self._slopes(_NUDGE)
        information = np.zeros((len(self.x), len(self.x)))
        for side in (-1.0, 1.0):
            slopes[0][self.likelihood.points] = side
            scores = self._scores(slopes, _NUDGE)
            information += scores @ scores.T / 2
        return information

    def _scores(self, slopes: Array, nudge: float) -> Array:
        changes = self._changes(slopes, nudge)
        if not math.isfinite(changes.sum()):  # a nudge crossed an edge of the support
            changes[~np.isfinite(changes)] = 0.0
        changes /= nudge
        return changes

    def derivatives(self, nudge: float = _NUDGE) -> tuple[Array, Callable[[], Array]]:
        """Return the gradient of `value`, and a function that estimates minus its Hessian."""
        scores = self.scores(nudge)
        precisions = self.likelihood.precisions
        gradient = scores.sum(axis=1) - precisions * (self.x - self.likelihood.model.layout.modes)
        return gradient, lambda: _tempered_outer_product(scores) + np.diag(precisions)

    def _slopes(self, nudge: float) -> Array:
        """Return each term's derivatives in its standardised ends and its log deviation."""
        points = self.likelihood.points
        intervals = self.likelihood.intervals
        slopes = np.zeros(self.latent.shape)
        slopes[2] = np.nan
        slopes[0][points] = (self.shock.logpdf(self.shocks + nudge) - self.densities) / nudge
        slopes[2][points] = -1.0
        if self.likelihood.model.spec.maps_scores and len(self.shocks):
            variance = np.mean(self.shocks**2)
            slopes[0][points] -= _TARGETING * math.log(variance) * 2 * self.shocks / variance
        if intervals is not None:
            ratios = np.exp(self.shock.logpdf(self.ends) - self.masses)
            ratios[~np.isfinite(self.ends) | (self.masses <= LEAST_LOG_MASS)] = 0.0
            slopes[0][intervals] = -ratios[0]
            slopes[1][intervals] = ratios[1]
            slopes[2][intervals] = 0.0
        return slopes

    def _changes(self, slopes: Array, nudge: float) -> Array:
        """Return how a nudge of each parameter changes each term, laid out (parameter, row).

        Each nudge redoes only the part that it touches. All the columns of one linear predictor
        share a single pass through the marginal's cdf.
        """
        likelihood, x, base = self.likelihood, self.x, self.latent
        model, design = likelihood.model, likelihood.design
        changes = np.zeros((len(x), base.shape[1]))
        nudged = x + nudge * np.eye(len(x))

        def record(i: int, latent: Array, dynamics: Dynamics, scale: Array) -> None:
            moved = likelihood.filter(latent, dynamics, scale)
            term_changes(base, self.forecast, latent, moved, slopes, changes[i])

        def record_columns(indices: range, columns: Array, latent: Array, widening: float) -> None:
            moves = np.full((4, base.shape[1]), widening)
            dynamics = self.dynamics
            moves[:3] = latent - base
            moves[np.isnan(moves)] = 0.0
            columns = np.ascontiguousarray(columns[: len(indices)])
            if (
                isinstance(dynamics, Recursion)
                and len(indices) > _FEW_COLUMNS
                and not likelihood.has_gaps
            ):
                out = changes[indices.start : indices.stop]
                process = dynamics.ar, dynamics.ma, dynamics.terms, dynamics.d, dynamics.start
                column_changes(base, self.forecast, slopes, moves, columns, *process, out)
                return
            for i, column in zip(indices, columns, strict=True):
                scale = self.scale * (1 + widening * column) if widening else self.scale
                record(i, base if widening else base + moves[:3] * column, dynamics, scale)

        shock_moves_dynamics = (model.spec.shock.loc, model.spec.shock.scale) != (None, None)
        for block, part in model.layout.blocks.items():
            indices = range(part.start, part.stop)
            if part.stop <= likelihood.held:
                continue
            if block == "level":
                record_columns(indices, design.level, likelihood.encode(x, nudge), 0.0)
            elif block in BOUNDS:
                latent = likelihood.encode(nudged[indices[0]])
                record(indices[0], latent, self.dynamics, self.scale)
                record_columns(indices[1:], design.level, latent, 0.0)
            elif block == "centre" and "level" in model.layout:  # it is a column of ones
                record(part.start, likelihood.encode(x, nudge), self.dynamics, self.scale)
            elif block in ("centre", "marginal"):
                for i in indices:
                    record(i, likelihood.encode(nudged[i]), self.dynamics, self.scale)
            elif model.spec.maps_scores:  # the dynamics move the transform too
                for i in indices:
                    dynamics = model.dynamics(nudged[i])
                    record(i, likelihood.encode(nudged[i]), dynamics, np.array([dynamics.sd]))
            elif block == "spread":
                record_columns(indices, design.spread, base, nudge)
            elif block != "shock" or shock_moves_dynamics:
                for i in indices:
                    dynamics = model.dynamics(nudged[i])
                    record(i, base, dynamics, self.scale * (dynamics.sd / self.dynamics.sd))
        for i in model.layout.indices("shock"):
            shock = model.shock(nudged[i])
            changes[i][likelihood.points] += shock.logpdf(self.shocks) - self.densities
            if likelihood.intervals is not None:
                changes[i][likelihood.intervals] += self._log_masses(shock) - self.masses
        return changes


def _tempered_outer_product(scores: Array) -> Array:
    """Return the scores' outer product, with the few rows that would dominate it held back."""
    if len(scores) < _MANY_PARAMETERS:
        return scores @ scores.T
    squares = scores * scores
    totals = squares.sum(axis=1) + 1e-100
    sizes = (1 / totals) @ squares
    tempered = scores / np.sqrt(1 + sizes * (len(sizes) / len(scores)))
    product = tempered @ tempered.T
    return product * np.median(totals / (np.diag(product) + 1e-100))


# ---- The likelihood of the rows that a fit conditions on
#
# With it, every model's likelihood covers all the observed rows. Criteria then compare across
# orders and differences, and a change of units moves them all alike.


def unscored_loglik(fit: ArmaFit) -> float:
    """Score the first rows, and those just after a gap, by a normal forecast of z.

    A row from which differences are summed has no forecast, so it gets z's own mean and spread.
    """
    model, rows = fit.model, fit.training
    seen = ~np.isnan(rows.usable())
    scored = model.scored(seen)
    if not (wanted := fit.in_likelihood(rows) & ~scored).any():
        return 0.0
    design = model.level.design(rows)
    dynamics = model.dynamics(fit.x)
    z = fit.encode(rows, design)
    scale = fit.scale(design, dynamics)
    forecast = dynamics.filter(z, scale, dynamics.start.copy())
    if not (model.by_kalman or model.arima.seasonal_lags):  # the recursion has yet to start
        n = int(scored.argmax())
        exact = model.arima.kalman(model.at(fit.x), dynamics.sd)
        level = fit.shock_drift(n)
        forecast[:, :n] = exact.filter(z[:2, :n] - level, scale[:n], exact.start.copy())
        forecast[0, :n] += level
    if model.spec.d:
        ends = z[:2][np.isfinite(z[:2])]
        starts = starting_rows(seen, model.arima.differences)
        forecast[:, starts] = [[ends.mean()], [max(ends.std(), dynamics.sd)]]
    low, high, log_jacobian = z[:, wanted]
    mean, sd = forecast[:, wanted]
    low, high = (low - mean) / sd, (high - mean) / sd
    density = normal_logpdf(low) - np.log(sd) + log_jacobian
    return float(np.where(low == high, density, normal_log_mass(low, high)).sum())
