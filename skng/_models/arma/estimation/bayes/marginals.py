"""Marginal posterior densities, their modes, and highest-density intervals."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skng._models.arma.estimation.bayes.ledolter import LedolterPosterior
from skng._models.arma.estimation.bayes.posterior import Posterior
from skng._models.arma.estimation.bayes.sampler import (
    BETA_EDGES,
    Proposal,
    cell_of,
    heavy_tailed,
    proposal_like,
)
from skng._models.arma.estimation.bayes.target import Target, width_of
from skng._numerics.normal import normal_logpdf
from skng._numerics.sobol import sobol
from skng._numerics.types import Array

LogDensity = Callable[[float], float]

#: Each grid point costs a pass over the inner points. These give densities to about 1%.
_GRID_POINTS, _INNER_POINTS = 61, 256
#: The grid covers all but this much of each tail, and a margin.
_TAIL = 2e-4


class Marginal:
    """One parameter's posterior."""

    def __init__(self, posterior: Posterior, label: str) -> None:
        values, weights = posterior.sample()
        free = [name for name, draws in values.items() if np.ptp(draws)]
        if label not in free:
            raise ValueError(f"{label!r} isn't an estimated parameter. Use one of {free}.")
        self._log_density = _log_density(posterior, label, values[label], weights)
        low, high = _quantiles(values[label], weights, [_TAIL, 1 - _TAIL])
        margin = 0.1 * (high - low)
        low, high = max(low - margin, values[label].min()), min(high + margin, values[label].max())
        if label == "shock.beta":  # its mode is often at an end of its range
            low, high = np.clip([low - 0.01, high + 0.01], *BETA_EDGES[[0, -1]])
        # Half of the points follow the mass, in case the tails are long.
        dense = _quantiles(values[label], weights, np.linspace(0.02, 0.98, _GRID_POINTS // 2))
        self.grid = np.unique(np.r_[np.linspace(low, high, _GRID_POINTS // 2 + 1), dense])
        logs = self._logs(self.grid)
        heights = np.exp(logs - logs.max())
        area = np.diff(self.grid) @ (heights[1:] + heights[:-1]) / 2
        self.density, self._log_area = heights / area, logs.max() + np.log(area)

    def _logs(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([self._log_density(value) for value in values.tolist()])

    def pdf(self, values: Array) -> Array:
        """Return the density anywhere."""
        return np.exp(self._logs(values) - self._log_area)

    def mode(self) -> float:
        """Return the top of the density, which may be a kink or an end."""
        grid, heights = self.grid, self.density
        for _ in range(4):
            top = int(heights.argmax())
            sides = grid[max(top - 1, 0)], grid[top], grid[min(top + 1, len(grid) - 1)]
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
    model = posterior.centre.model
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
    rng = np.random.default_rng(posterior.centre.model.spec.seed)
    return sobol(_INNER_POINTS, dimensions, rng)


def _integrand(posterior: LedolterPosterior) -> tuple[Proposal, Target]:
    """Return a distribution that is close to the posterior, and the posterior's own density."""
    target = Target(posterior.centre.model, posterior.centre.training)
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
    (beta, log_ratio), (t, log_proposal) = proposal.betas(u[:, 0]), heavy_tailed(u[:, 1:])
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
    k, sizes = (1 + draws.beta) / 2, unit * draws.norms / width_of(draws.beta)
    shape = posterior.centre.nobs * k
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
    centres, width = median + (values - median) * np.sqrt(1 - share**2), share * (high - low) / 2
    return lambda value: special.logsumexp(normal_logpdf((value - centres) / width), b=weights)
