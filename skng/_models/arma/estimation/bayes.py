"""The posterior of any of the papers' models, and its marginal densities."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._engine.fitted import Description, Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.estimation.estimates import estimates
from skng._models.arma.estimation.ledolter import (
    LedolterDensity,
    LedolterPosterior,
    is_ledolters,
    sample_ledolter,
    width_of,
)
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.estimation.mle import MLEFit, refit_mle
from skng._models.arma.estimation.posterior import (
    BETA_EDGES,
    Posterior,
    Proposal,
    cell_of,
    evenly_spaced,
    heavy_tailed,
    importance_sample,
    proposal_like,
    sampling_caveats,
)
from skng._models.arma.fit import ArmaFit
from skng._numerics import Array
from skng._numerics.optimise import Place, maximise
from skng._numerics.special import normal_logpdf, sobol

#: Forecasts mix over this many draws. Their Monte Carlo error is then under a tenth of the
#: uncertainty that they stand for.
_MEMBERS = 128
#: Coordinates are of order 1, so a prior this wide matters only where the data say nothing.
_PRIOR_WIDTH = 2.5
#: These coordinates are the atanh of a correlation.
_CORRELATIONS = (*LAG_BLOCKS, "seasonal")
#: The search for the mode starts at least this share of a range from its ends.
_MARGIN = 0.005


class LogPosterior:
    """The posterior density over coordinates that are stretched to the whole line.

    Partial autocorrelations have the arcsine prior, which is the reference prior of an AR(1) and
    doesn't hold them back from ±1. Harmonics keep their own priors. Any other coordinate has a wide
    normal one around its estimate, within its range.
    """

    #: Each point costs a pass of the filter, so the samples are smaller than Ledolter's.
    pilot_points = 256
    oversampling: tuple[int, ...] = (2, 8, 16)

    def __init__(self, mode_fit: ArmaFit) -> None:
        layout = mode_fit.model.layout
        self.likelihood = Likelihood(mode_fit.model, mode_fit.training)
        self.inner = mode_fit.x
        low, high = layout.limits()
        self.bounded = np.isfinite(high - low)
        self.low, self.range = (np.where(self.bounded, end, 0.0) for end in (low, high - low))
        self.is_correlation = np.array([p.block in _CORRELATIONS for p in layout.parameters], bool)
        has_own = self.is_correlation | (self.likelihood.precisions > 0)
        self.precisions = np.where(has_own, 0.0, _PRIOR_WIDTH**-2)

    def coordinates(self, u: Array) -> Array:
        """Return the model's coordinates at stretched ones."""
        return np.where(self.bounded, self.low + self.range * special.expit(u), u)

    def _log_prior(self, u: Array) -> Array:
        x = self.coordinates(u)
        stretch = self.bounded * (special.log_expit(u) + special.log_expit(-u))
        arcsine = self.is_correlation * np.logaddexp(x, -x)
        return stretch - arcsine - self.precisions * (x - self.inner) ** 2 / 2

    def __call__(self, coefficients: Array, beta: Array) -> tuple[Array, Array]:
        values = np.array([self.likelihood(x).value for x in self.coordinates(coefficients)])
        values = np.where(np.isfinite(values), values, -np.inf)
        return values + self._log_prior(coefficients).sum(axis=1), beta

    def scales(self, norms: Array, beta: Array, u: Array) -> Array:
        return norms  # the scale is among the coordinates

    def _at(self, u: Array) -> Place:
        point = self.likelihood(self.coordinates(u))
        prior = self._log_prior(u)

        def derivatives() -> tuple[Array, Callable[[], Array]]:
            gradient, information = point.derivatives()
            slopes = np.where(self.bounded, self.range * special.expit(u) * special.expit(-u), 1.0)
            above, below = self._log_prior(u + 1e-3), self._log_prior(u - 1e-3)
            bends = np.maximum((2 * prior - above - below) / 1e-6, 0.1)
            return (
                gradient * slopes + (above - below) / 2e-3,
                lambda: information() * np.outer(slopes, slopes) + np.diag(bends),
            )

        return Place(point.value + float(prior.sum()), derivatives)

    def mode(self) -> Array:
        """Find the mode of the density, from that of the likelihood."""
        shares = (self.inner - self.low) / np.where(self.bounded, self.range, 1.0)
        for margin in (_MARGIN, 1e-9):  # moving inwards may leave the data's support
            u = np.where(self.bounded, special.logit(shares.clip(margin, 1 - margin)), self.inner)
            if math.isfinite(self._at(u).value):
                break
        limits = np.full(len(u), np.inf)
        return maximise(self._at, u, -limits, limits, 1e-2).x

    def covariance(self, start: Array) -> Array:
        """Invert minus the Hessian, or the scores' outer product where that is unreliable."""
        gradient, information = self._at(start).derivatives()
        outer = information()
        steps = np.diag(0.3 / np.sqrt(np.diag(outer)))
        slopes = [
            (gradient - self._at(start + step).derivatives()[0]) / step.sum() for step in steps
        ]
        hessian = (np.array(slopes) + np.transpose(slopes)) / 2
        if np.isfinite(hessian).all():
            whitener = np.linalg.inv(np.linalg.cholesky(outer))
            if np.linalg.eigvalsh(whitener @ hessian @ whitener.T).min() > 0.1:
                return np.linalg.inv(hessian)
        return np.linalg.inv(outer)


@dataclass(frozen=True, eq=False)
class MixedPosterior(Posterior):
    """Equally weighted draws. Its centre is the optimum of the likelihood."""

    #: The model's coordinates, laid out (draw, parameter).
    draws: Array
    effective_size: float
    wanted: int
    #: The model at evenly spaced draws, each with its own state.
    members: tuple[ArmaFit, ...] = ()

    @property
    def effective(self) -> float:
        return self.effective_size

    def sample(self) -> tuple[dict[str, Array], Array]:
        with np.errstate(all="ignore"):
            rows = [estimates(self.inner.model, x) for x in self.draws]
        values = {label: np.array([row[label] for row in rows]) for label in rows[0]}
        return values, np.full(len(rows), 1 / len(rows))

    def refit(self, rows: Rows) -> Fitted:
        return sample_around(refit_mle(self.inner, rows), self.wanted)

    def rewound(self) -> Self:
        picks = ((np.arange(_MEMBERS) + 0.5) * len(self.draws) / _MEMBERS).astype(int)
        members = (replace(self.inner, x=x).rewound() for x in self.draws[picks])
        return replace(self, inner=self.inner.rewound(), members=tuple(members))

    def advance(self, rows: Rows) -> Self:
        members = tuple(member.advance(rows) for member in self.members)
        return replace(self, inner=self.inner.advance(rows), members=members)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        # Tabulating a sum of shocks is slow, and its shape is the least part of what isn't known.
        shapes = self.inner.later_shapes(future, steps)
        return Mixture.of([member.predict(future, steps, shapes) for member in self.members])

    def one_step(self, rows: Rows) -> Distribution:
        return Mixture.of([member.one_step(rows) for member in self.members])

    def paths(self, future: Rows, noise: Noise) -> Array:
        picks = noise.rng.integers(len(self.members), size=noise.n_paths)
        paths = noise.scores(len(future)).copy()
        for number in np.unique(picks):
            is_picked = picks == number
            scores = Noise(int(is_picked.sum()), noise.rng, paths[is_picked])
            paths[is_picked] = self.members[number].paths(future, scores)
        return paths


def sample_around(mode_fit: ArmaFit, wanted: int) -> Posterior:
    """Sample the posterior of the model whose likelihood has this optimum."""
    with np.errstate(all="ignore"):
        target = LogPosterior(mode_fit)
        seed = mode_fit.model.spec.seed
        draws = importance_sample(target, target.mode(), 0.0, np.empty(0), wanted, seed)[0]
    # Picking evenly along the draws' widest direction leaves less noise than picking at random.
    centred = draws.coefficients - draws.weights @ draws.coefficients
    order = np.argsort(centred @ np.linalg.eigh((draws.weights * centred.T) @ centred)[1][:, -1])
    picks = order[evenly_spaced(draws.weights[order], max(2 * wanted, _MEMBERS))]
    warnings = sampling_caveats(mode_fit, draws.effective, wanted)
    centre = MLEFit.like(replace(mode_fit, warnings=warnings, converged=draws.effective >= wanted))
    coordinates = target.coordinates(draws.coefficients[picks])
    posterior = MixedPosterior(centre, coordinates, draws.effective, wanted)
    return posterior.rewound().advance(mode_fit.training)


# ---- From a maximum-likelihood fit to its posterior


class Improper(MLEFit):
    """A constant or perfect fit has no posterior. It keeps its point forecast until a refit."""

    @property
    def description(self) -> Description:
        return replace(super().description, provisional=True)


def posterior_around(wanted: int, prior: Array, mode_fit: ArmaFit) -> Fitted:
    """Sample until `wanted` draws are effective. `prior` holds the masses of Ledolter's β."""
    if mode_fit.degenerate:
        return Improper.like(mode_fit)
    if (
        is_ledolters(mode_fit.model.spec)
        and mode_fit.training.censoring is None
        and not mode_fit.model.resolution
    ):
        return sample_ledolter(mode_fit, prior, wanted)
    return sample_around(mode_fit, wanted) if len(mode_fit.x) else mode_fit


# ---- Marginal posterior densities, their modes, and highest-density intervals

LogDensity = Callable[[float], float]

#: Each grid point costs a pass over the inner points. These give densities to about 1%.
_GRID_POINTS, _INNER_POINTS = 61, 256
#: The grid covers all but this much of each tail, and a margin.
_TAIL = 2e-4


class MarginalPosterior:
    """One parameter's posterior."""

    def __init__(self, posterior: Posterior, label: str) -> None:
        values, weights = posterior.sample()
        free = [name for name, draws in values.items() if np.ptp(draws)]
        if label not in free:
            raise ValueError(f"{label!r} isn't an estimated parameter. Use one of {free}.")
        self._log_density = _log_density(posterior, label, values[label], weights)
        low, high = _quantiles(values[label], weights, [_TAIL, 1 - _TAIL])
        margin = 0.1 * (high - low)
        low = max(low - margin, values[label].min())
        high = min(high + margin, values[label].max())
        if label == "shock.beta":  # its mode is often at an end of its range
            low, high = np.clip([low - 0.01, high + 0.01], *BETA_EDGES[[0, -1]])
        # Half of the points follow the mass, in case the tails are long.
        dense = _quantiles(values[label], weights, np.linspace(0.02, 0.98, _GRID_POINTS // 2))
        self.grid = np.unique(np.r_[np.linspace(low, high, _GRID_POINTS // 2 + 1), dense])
        logs = self._logs(self.grid)
        heights = np.exp(logs - logs.max())
        area = np.diff(self.grid) @ (heights[1:] + heights[:-1]) / 2
        self.density = heights / area
        self._log_area = logs.max() + np.log(area)

    def _logs(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([self._log_density(value) for value in values.tolist()])

    def pdf(self, values: Array) -> Array:
        """Return the density anywhere."""
        return np.exp(self._logs(values) - self._log_area)

    def mode(self) -> float:
        """Return the peak of the density, which may be a kink or an end."""
        grid, heights = self.grid, self.density
        for _ in range(4):
            peak = int(heights.argmax())
            sides = grid[max(peak - 1, 0)], grid[peak], grid[min(peak + 1, len(grid) - 1)]
            grid = np.unique(np.r_[np.linspace(*sides[:2], 4), np.linspace(*sides[1:], 4)])
            heights = self._logs(grid)
        return float(grid[heights.argmax()])

    def interval(self, coverage: float) -> tuple[float, float]:
        """Return the outer limits of the highest-density region."""
        fine = np.linspace(self.grid[0], self.grid[-1], 20_001)
        heights = np.interp(fine, self.grid, self.density)
        order = np.argsort(-heights)
        count = np.searchsorted(heights[order].cumsum(), coverage * heights.sum()) + 1
        return float(fine[order[:count]].min()), float(fine[order[:count]].max())


def _quantiles(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    order = np.argsort(values)
    return np.interp(levels, weights[order].cumsum() - weights[order] / 2, values[order])


def _log_density(posterior: Posterior, label: str, values: Array, weights: Array) -> LogDensity:
    """Return the log density up to a constant, by the best means that the parameter allows."""
    is_ratio = label in ("shock.loc", "trend")  # of coefficients
    if is_ratio or not isinstance(posterior, LedolterPosterior):
        return _smoothed(values, weights, posterior.effective)
    model = posterior.inner.model
    if label == "shock.beta":
        return _of_beta(posterior)
    if label == "shock.scale":
        return _of_scale(posterior, float(values[0] / posterior.draws.sigma[0]))
    layout, level = model.layout, model.level
    labels = [*layout.names[layout["centre"]], *level.labels]
    labels += [*layout.names[layout["ar"]], *layout.names[layout["ma"]]]
    unit = (
        model.level.unit / level.widths[level.labels.index(label)] if label in level.labels else 1.0
    )
    return _of_coefficient(posterior, labels.index(label), unit)


def _inner_points(posterior: LedolterPosterior, dimensions: int) -> Array:
    """Return the points that integrate out the rest. Reusing them keeps a density smooth."""
    rng = np.random.default_rng(posterior.inner.model.spec.seed)
    return sobol(_INNER_POINTS, dimensions, rng)


def _integrand(posterior: LedolterPosterior) -> tuple[Proposal, LedolterDensity]:
    """Return a distribution that is close to the posterior, and the posterior's own density."""
    target = LedolterDensity(posterior.inner.model, posterior.inner.training)
    return proposal_like(posterior.draws, posterior.prior, target), target


def _of_beta(posterior: LedolterPosterior) -> LogDensity:
    proposal, target = _integrand(posterior)
    t, log_proposal = heavy_tailed(_inner_points(posterior, len(proposal.mean) + 1)[:, 1:])
    offsets = t @ np.linalg.cholesky(proposal.covariance).T

    def log_density(value: float) -> float:
        if not BETA_EDGES[0] <= value <= BETA_EDGES[-1]:
            return -np.inf
        beta = np.full(len(t), value)
        ratios = target(proposal.centres(beta) + offsets, beta)[0] - log_proposal
        return special.logsumexp(ratios) + np.log(proposal.prior[cell_of(beta[0])])

    return log_density


def _of_coefficient(posterior: LedolterPosterior, i: int, unit: float) -> LogDensity:
    proposal, target = _integrand(posterior)
    size = len(proposal.mean)
    u = _inner_points(posterior, size)[: None if size > 1 or len(proposal.prior) else 1]
    beta, log_ratio = proposal.betas(u[:, 0])
    t, log_proposal = heavy_tailed(u[:, 1:])
    # With this coefficient first, the Cholesky factor gives the distribution of the others given
    # it.
    order = np.r_[i, np.delete(np.arange(size), i)]
    factor = np.linalg.cholesky(proposal.covariance[np.ix_(order, order)])[np.argsort(order)]
    around = proposal.centres(beta) + t @ factor[:, 1:].T

    def log_density(value: float) -> float:
        moved = around + np.outer(value / unit - around[:, i], factor[:, 0] / factor[i, 0])
        return special.logsumexp(target(moved, beta)[0] + log_ratio - log_proposal)

    return log_density


def _of_scale(posterior: LedolterPosterior, unit: float) -> LogDensity:
    """Average the closed-form density of σ given the other parameters."""
    draws = posterior.draws
    k = (1 + draws.beta) / 2
    sizes = unit * draws.norms / width_of(draws.beta)
    shape = posterior.inner.nobs * k
    constant = np.log(draws.weights / k) - special.gammaln(shape)

    def log_density(value: float) -> float:
        if value <= 0:
            return -np.inf
        log_gamma = np.log(sizes / value) / k
        return special.logsumexp(constant + shape * log_gamma - np.exp(log_gamma)) - np.log(value)

    return log_density


def _smoothed(values: Array, weights: Array, effective: float) -> LogDensity:
    """Smooth the draws by a normal kernel, after drawing them in to keep their spread."""
    low, median, high = _quantiles(values, weights, [0.16, 0.5, 0.84])
    share = effective**-0.2
    centres = median + (values - median) * np.sqrt(1 - share**2)
    width = share * (high - low) / 2
    return lambda value: special.logsumexp(normal_logpdf((value - centres) / width), b=weights)
