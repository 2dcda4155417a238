"""Ledolter's posterior of a linear ARIMA with exponential power shocks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution, StandardTable
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.components.arima import Recursion
from skng._models.arma.estimation.estimates import estimates
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.estimation.mle import finish, fit_mle
from skng._models.arma.estimation.posterior import (
    Posterior,
    WeightedDraws,
    evenly_spaced,
    importance_sample,
    sampling_caveats,
)
from skng._models.arma.fit import ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec
from skng._numerics import Array, Numeric
from skng._numerics.optimise import Optimum
from skng._numerics.tables import SCORES, Components, Lookup, ShockSums, checked, mixture_table
from skng.families import ExpPower, Laplace, Normal

#: One-step distributions of a whole history mix over this many draws.
_HISTORY_DRAWS = 256


def is_ledolters(spec: Spec) -> bool:
    """Say whether a model is a linear ARIMA with exponential power shocks, as in the paper."""
    shock = spec.shock
    is_free = isinstance(shock, ExpPower | Laplace | Normal) and shock.loc is shock.scale is None
    return spec.linear and is_free and not (spec.periods or spec.volatility)


@dataclass(frozen=True, eq=False)
class LedolterPosterior(Posterior):
    """Weighted draws, each with its own filter state. Its centre is at the posterior means."""

    draws: WeightedDraws
    #: The prior masses of β, or none if it is fixed.
    prior: Array
    wanted: int
    #: Each draw's filter state after the last observed row.
    states: Array

    @property
    def effective(self) -> float:
        return self.draws.effective

    def sample(self) -> tuple[dict[str, Array], Array]:
        return _labelled(self.inner.model, self.draws), self.draws.weights

    def _batch(self, draws: Array | slice = slice(None)) -> "EvaluatedDraws":
        return EvaluatedDraws(self.inner.model, self.draws.coefficients[draws])

    def refit(self, rows: Rows) -> Fitted:
        return sample_ledolter(fit_mle(self.inner.request, rows), self.prior, self.wanted)

    def given(self, beta: float) -> Fitted:
        """Return the posterior from the same rows, with β known."""
        mode_fit = fit_mle(replace(self.inner.request, shock=ExpPower(beta)), self.inner.training)
        return sample_ledolter(mode_fit, np.empty(0), self.wanted)

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), states=self._batch().start())

    def advance(self, rows: Rows) -> Self:
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        states = np.array(self.states)
        if len(seen):
            for _ in self._batch().filter(self._after_gap(rows[: seen[-1] + 1]), states):
                pass
        return replace(self, inner=self.inner.advance(rows), states=states)

    def _after_gap(self, rows: Rows) -> Rows:
        """Put in front the missing rows since the last observed one, where the states are."""
        n = len(self.inner.unseen)
        gap = Rows.of(np.full(n, np.nan), rows.start - n)
        return Rows.join([replace(gap, X=np.full((len(rows.X), n), np.nan)), rows])

    def _moments(
        self, rows: Rows, states: Array, draws: Array | slice, keep: Array | slice
    ) -> tuple[Array, Array]:
        """Filter, and return some draws' means and deviations in the rows to `keep`."""
        blocks = self._batch(draws).filter(rows, np.array(states))
        means, ratios = zip(*[(m[:, keep], r[:, keep]) for _, m, r in blocks], strict=True)
        return np.vstack(means), self.draws.sigma[draws, None] * np.vstack(ratios)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        rows = self._after_gap(future)
        steps = steps + len(self.inner.unseen)
        means, deviations = self._moments(rows, self.states, slice(None), steps)
        impulses = np.broadcast_to(np.eye(1, len(rows)), (len(means), len(rows)))
        psi = self._batch().arma_filter(impulses)
        return ShockMixture(self.draws.beta, self.draws.weights).ahead(
            means, deviations, psi, steps
        )

    def one_step(self, rows: Rows) -> Distribution:
        picks = evenly_spaced(self.draws.weights, _HISTORY_DRAWS)
        moments = self._moments(rows, self._batch(picks).start(), picks, slice(None))
        weights = np.full(len(picks), 1 / len(picks))
        return ShockMixture(self.draws.beta[picks], weights).one_step(*moments)

    def paths(self, future: Rows, noise: Noise) -> Array:
        draws = self.draws
        rows = self._after_gap(future)
        picks = noise.rng.choice(len(draws.weights), noise.n_paths, p=draws.weights)
        used, places = np.unique(picks, return_inverse=True)
        means = self._moments(rows, self.states[used], used, slice(None))[0][places]
        unit = ShockMixture(draws.beta, draws.weights).shocks_of(picks, noise.scores(len(rows)))
        shocks = unit * draws.sigma[picks, None]
        return (means + self._batch().arma_filter(shocks, picks))[:, -len(future) :]


def sample_ledolter(mode_fit: ArmaFit, prior: Array, wanted: int) -> Posterior:
    """Sample the posterior of the model whose likelihood has this optimum."""
    model = mode_fit.model
    rows = mode_fit.training
    spec = mode_fit.model.spec
    beta = getattr(model.shock_shape(mode_fit.x), "beta", float(isinstance(spec.shock, Laplace)))
    with np.errstate(all="ignore"):
        target = LedolterDensity(model, rows)
        start = coefficients_at(model, mode_fit.x)
        draws, proposal = importance_sample(target, start, beta, prior, wanted, spec.seed)
        weights = draws.weights
        x = coordinates_at(model, proposal.mean, proposal.beta, float(weights @ draws.sigma))
        likelihood = Likelihood(model, rows)
        fit = finish(likelihood, rows, Optimum(x, likelihood(x).value, draws.effective >= wanted))
    centre = replace(fit, warnings=sampling_caveats(mode_fit, draws.effective, wanted))
    return LedolterPosterior(centre, draws, prior, wanted, np.empty(0)).rewound().advance(rows)


def _labelled(model: ArmaProcess, draws: WeightedDraws) -> dict[str, Array]:
    """Return the draws of each parameter, as `estimates` would label and scale them."""
    values = natural(model, draws.coefficients)
    level = model.level
    layout = model.layout
    ar, ma = (sum(values[name] for name in layout.names[layout[block]]) for block in ("ar", "ma"))
    if model.arima.d:
        mean = values.get("trend", 0 * draws.beta)
    else:
        columns = zip(level.labels, level.centres, strict=True)
        mean = values["centre"] - sum(values[label] * centre for label, centre in columns)
    values["shock.loc"] = mean * (1 - ar) / (1 + ma)
    blank = np.zeros(len(layout))
    values["shock.beta"] = draws.beta
    values["shock.scale"] = draws.sigma / model.shock_shape(blank).standard_moments()[1]
    return {label: values[label] for label in estimates(model, blank)}


# ---- The posterior density of the coefficients and β, with σ integrated out
#
# Coefficients are laid out (draw, coefficient): the level's columns, then AR, then MA. The prior is
# flat in them over the stationary, invertible region. The mean and the trend enter times
# ``1 - sum(ar)``, as intercepts: a prior flat in the mean would be improper at a unit root.

#: How many residuals are held at once.
_BLOCK = 100_000


class EvaluatedDraws:
    """One model at many values of its coefficients. It works in units of ``model.level.unit``."""

    def __init__(self, model: ArmaProcess, coefficients: Array) -> None:
        p, d, q = model.spec.order
        columns = coefficients.shape[1] - p - q
        self.model = model
        self.slopes, self.ar, self.ma = (
            part.copy() for part in np.split(coefficients, [columns, columns + p], axis=1)
        )
        self.slopes[:, : _intercepts(model)] /= 1 - self.ar.sum(axis=1, keepdims=True)
        #: The AR coefficients with the differences multiplied in.
        self.integrated = self.ar
        for _ in range(d):
            self.integrated = np.diff(self.integrated, axis=1, prepend=-1.0, append=0.0)
        self.origin = float(model.family(np.zeros(len(model.layout)))._centre())

    def __len__(self) -> int:
        return len(self.ar)

    def start(self) -> Array:
        """Return each draw's filter state before any data."""
        return np.tile(self.model.dynamics(np.zeros(len(self.model.layout))).start, (len(self), 1))

    def filter(self, rows: Rows, states: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Yield blocks of draws with their one-step means of y, and deviations over σ.

        The states move past the rows.
        """
        model = self.model
        n = len(rows)
        columns = np.vstack(
            [np.ones((len(model.layout.indices("centre")), n)), model.level.design(rows).level]
        )
        y = (rows.usable() - self.origin) / model.level.unit
        unit_scale = np.ones(1)
        dynamics = Recursion.of(np.empty(0), np.empty(0), model.arima.d, 1.0)
        size = max(_BLOCK // n, 1)
        for first in range(0, len(self), size):
            block = slice(first, first + size)
            levels = self.slopes[block] @ columns
            latent = np.repeat((y - levels)[:, None], 2, axis=1)
            out = np.empty_like(latent)
            for i, draw in enumerate(range(first, first + len(levels))):
                dynamics.ar = self.integrated[draw]
                dynamics.ma = self.ma[draw]
                out[i] = dynamics.filter(latent[i], unit_scale, states[draw])
            yield block, self.origin + model.level.unit * (levels + out[:, 0]), out[:, 1]

    def arma_filter(self, shocks: Array, draws: Array | slice = slice(None)) -> Array:
        """Run each row of shocks from rest through the ARIMA of its own draw."""
        ar = self.integrated[draws].T
        ma = self.ma[draws].T
        shocks = shocks.T
        z = shocks.copy()
        for t in range(1, len(z)):
            z[t] += (ar[:t] * z[t - 1 :: -1][: len(ar)]).sum(axis=0)
            z[t] += (ma[:t] * shocks[t - 1 :: -1][: len(ma)]).sum(axis=0)
        return z.T


def _intercepts(model: ArmaProcess) -> int:
    return ("centre" in model.layout) + model.level.trend


def coefficients_at(model: ArmaProcess, x: Array) -> Array:
    """Return the coefficients at the optimiser's coordinates."""
    ar, ma = model.coefficients(x)
    slopes = np.r_[x[model.layout["centre"]], x[model.layout["level"]]]
    slopes[: _intercepts(model)] *= 1 - ar.sum()
    return np.r_[slopes, ar, ma]


def coordinates_at(model: ArmaProcess, coefficients: Array, beta: float, sigma: float) -> Array:
    """Undo `coefficients_at`, and add the shocks' shape and standard deviation."""
    evaluated = EvaluatedDraws(model, coefficients[None])
    layout = model.layout
    x = np.zeros(len(layout))
    x[[*layout.indices("centre"), *layout.indices("level")]] = evaluated.slopes[0]
    at = model.at(x)
    model.arima.assign_coefficients(at, evaluated.ar[0], evaluated.ma[0], (0.9999, 0.9999))
    at.assign("sd", {"sd": sigma})
    at.assign("shock", {"beta": beta})
    return x


def _names_and_units(model: ArmaProcess) -> tuple[list[str], Array, Array]:
    """Return the coefficients' names, and the level's origins and units."""
    layout = model.layout
    has_centre = "centre" in model.layout
    names = [
        name for block in ("centre", "level", "ar", "ma") for name in layout.names[layout[block]]
    ]
    units = model.level.unit / np.r_[np.ones(int(has_centre)), model.level.widths]
    origins = np.zeros(len(units))
    origins[: int(has_centre)] = model.family(np.zeros(len(layout)))._centre()
    return names, origins, units


def natural(model: ArmaProcess, coefficients: Array) -> dict[str, Array]:
    """Return draws of the coefficients by name, in their natural units."""
    names, origins, units = _names_and_units(model)
    batch = EvaluatedDraws(model, coefficients)
    table = np.hstack([origins + units * batch.slopes, batch.ar, batch.ma])
    return dict(zip(names, table.T.copy(), strict=True))


def from_natural(model: ArmaProcess, draws: dict[str, Array], count: int) -> Array:
    """Undo `natural`, for `count` draws."""
    names, origins, units = _names_and_units(model)
    table = np.reshape([draws[name] for name in names], (len(names), count)).T.copy()
    slopes = table[:, : len(units)]
    ar = table[:, len(units) :][:, : model.arima.p]
    slopes[:] = (slopes - origins) / units
    slopes[:, : _intercepts(model)] *= 1 - ar.sum(axis=1, keepdims=True)
    return table


def width_of(beta: Array) -> Array:
    """Return the s for which ``exp(-abs(a / s) ** (2 / (1 + beta)))`` has unit variance."""
    k = (1 + beta) / 2
    return np.exp((special.gammaln(k) - special.gammaln(3 * k)) / 2)


class LedolterDensity:
    """The likelihood of some rows, integrated over σ under the prior 1 / σ."""

    #: All of a sample is filtered at once, so a thousand points cost a few milliseconds.
    pilot_points = 1024
    oversampling: tuple[int, ...] = (4, 16, 64)

    def __init__(self, model: ArmaProcess, rows: Rows) -> None:
        self.model, self.rows = model, rows
        self.scored = model.scored(~np.isnan(rows.usable()))
        self.nobs = int(np.count_nonzero(self.scored))

    def residuals(self, coefficients: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of draws with their residuals."""
        batch = EvaluatedDraws(self.model, coefficients)
        y = self.rows.y[self.scored]
        for block, means, _ in batch.filter(self.rows, batch.start()):
            yield block, y - means[:, self.scored]

    def scales(self, norms: Array, beta: Array, u: Array) -> Array:
        """Draw σ. Given the rest, ``(norm / (σ width)) ** (1 / k)`` has a gamma distribution."""
        k = (1 + beta) / 2
        return norms / special.gammaincinv(self.nobs * k, u) ** k / width_of(beta)

    def covariance(self, start: Array) -> Array:
        """Return least squares' covariance, held in where the data say little."""
        nudged = start + 1e-6 * np.eye(len(start) + 1, len(start), -1)
        residuals = np.vstack([block for _, block in self.residuals(nudged)])
        slopes = (residuals[1:] - residuals[0]) / (1e-6 * math.sqrt(np.mean(residuals[0] ** 2)))
        p, _, q = self.model.spec.order
        ridge = np.r_[np.full(len(start) - p - q, 1e-2), np.full(p + q, 4.0)]
        return np.linalg.inv(slopes @ slopes.T + np.diag(ridge))

    def __call__(self, coefficients: Array, beta: Array) -> tuple[Array, Array]:
        """Return the log density up to a constant, and the norm of the residuals, by draw."""
        p, _, q = self.model.spec.order
        _, ar, ma = np.split(coefficients, coefficients.shape[1] - np.array([p + q, q]), axis=1)
        allowed = np.flatnonzero(_stationary(ar) & _stationary(-ma))
        k = (1 + beta) / 2
        n = self.nobs
        norms = np.full(len(beta), np.inf)
        for block, residuals in self.residuals(coefficients[allowed]):
            draws = allowed[block]
            sizes = np.abs(residuals)
            largest = sizes.max(axis=1, keepdims=True)  # so that high powers don't overflow
            total = ((sizes / largest) ** (1 / k[draws, None])).sum(axis=1)
            norms[draws] = largest[:, 0] * total ** k[draws]
        constant = special.gammaln(1 + n * k) - n * special.gammaln(1 + k)
        return constant - n * np.log(norms / self.model.level.unit), norms


def _stationary(ar: Array) -> Array:
    """Say which rows have all their partial autocorrelations inside (-1, 1)."""
    inside = np.ones(len(ar), bool)
    while ar.shape[1]:
        inside &= np.abs(ar[:, -1]) < 1
        last = np.where(inside, ar[:, -1], 0.0)[:, None]
        ar = (ar[:, :-1] + last * ar[:, :-1][:, ::-1]) / (1 - last**2)
    return inside


# ---- The predictive distribution: a mixture over posterior draws of weighted sums of shocks
#
# Each draw has its own mean and variance. The standardised shape is shared within groups of draws
# with similar β, at the group's mean β and ψ weights.

#: The most that β may range over within a group, before groups of little weight are merged.
_GROUP_WIDTH, _LEAST_GROUP_WEIGHT = 0.1, 0.01
#: A sum's shape is worked out again once its share of the shock's kurtosis has moved this far.
_SHAPE_TOLERANCE = 0.002


class _Tabulated:
    """A distribution known by its quantiles at `SCORES`."""

    def __init__(self, quantiles: Array) -> None:
        self.quantiles = quantiles

    def cdf(self, y: Numeric) -> Array:
        return special.ndtr(np.interp(y, self.quantiles, SCORES))

    def from_normal(self, z: Numeric) -> Array:
        return np.asarray(np.interp(z, SCORES, self.quantiles))


class ShockMixture:
    """Weighted draws, in rising order of β."""

    def __init__(self, beta: Array, weights: Array) -> None:
        self.weights = weights
        total = weights.cumsum()
        cuts = np.flatnonzero(np.diff(np.floor((1 - beta) / _GROUP_WIDTH))) + 1
        cuts = cuts[np.minimum(total[cuts - 1], 1 - total[cuts - 1]) > _LEAST_GROUP_WEIGHT]
        self.groups = [slice(*ends) for ends in pairwise([0, *cuts.tolist(), len(beta)])]
        self.shocks = [ExpPower(self._average(beta, group), 0.0, 1.0) for group in self.groups]

    def _average(self, values: Array, group: slice) -> Array:
        return self.weights[group] @ values[group] / self.weights[group].sum()

    def shocks_of(self, draws: Array, scores: Array) -> Array:
        """Turn normal scores into unit shocks, with a row of them for each of these draws."""
        shocks = np.empty(scores.shape)
        for shock, group in zip(self.shocks, self.groups, strict=True):
            in_group = (draws >= group.start) & (draws < group.stop)
            shocks[in_group] = checked(shock.from_normal, scores[in_group])
        return shocks

    def one_step(self, means: Array, deviations: Array) -> Distribution:
        """Return the distribution of single shocks. The arguments are laid out (draw, row)."""
        shapes = [Lookup.of(shock) for shock in self.shocks]
        return self._distribution(means, deviations, [shapes] * means.shape[1])

    def ahead(self, means: Array, deviations: Array, psi: Array, steps: Array) -> Distribution:
        """Forecast the sums of ``steps + 1`` shocks. `psi` is laid out (draw, lag)."""
        shapes = [
            _sum_shapes(shock, self._average(psi, group), steps)
            for shock, group in zip(self.shocks, self.groups, strict=True)
        ]
        return self._distribution(means, deviations, zip(*shapes, strict=True))

    def _distribution(
        self, means: Array, deviations: Array, shapes: Iterable[Iterable[Lookup]]
    ) -> Distribution:
        mean = self.weights @ means
        offsets = means - mean
        tables = [
            mixture_table(
                [
                    Components(dist, offsets[g, row], deviations[g, row], self.weights[g])
                    for dist, g in zip(dists, self.groups, strict=True)
                ]
            )
            for row, dists in enumerate(shapes)
        ]
        return StandardTable.of_deviations(
            np.array(tables), mean, np.sqrt(self.weights @ (offsets**2 + deviations**2))
        )


def _sum_shapes(shock: ExpPower, psi: Array, steps: Array) -> Iterator[Lookup]:
    """Yield the standardised distribution of the sum at each step."""
    sums = ShockSums(shock) if steps[-1] else None
    variances = np.cumsum(psi**2)
    # This times the shock's excess kurtosis is the sum's.
    shares = np.cumsum(psi**4) / variances**2
    shape = Lookup.of(shock)
    known = 1.0
    for step in steps.tolist():
        if sums is not None and abs(shares[step] - known) > _SHAPE_TOLERANCE:
            table = sums.table(psi[: step + 1] / np.sqrt(variances[step]))
            shape = Lookup.of(_Tabulated(table))
            known = shares[step]
        yield shape
