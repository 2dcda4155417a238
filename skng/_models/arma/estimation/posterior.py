"""What every posterior offers, and the importance sampler behind them all."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine.fitted import Caveat, Description, Fitted, Report
from skng._engine.rows import Rows
from skng._models.arma.estimation.estimates import point_report
from skng._models.arma.fit import ArmaFit
from skng._models.wrappers.base import Wrapped
from skng._numerics import Array
from skng._numerics.special import sobol
from skng.families import ExpPower, Family


@dataclass(frozen=True, eq=False)
class Posterior(Wrapped):
    """Forecasts that average over weighted draws of the parameters."""

    #: One model near the middle of the posterior. Records and checks use it.
    inner: ArmaFit

    @abstractmethod
    def sample(self) -> tuple[dict[str, Array], Array]:
        """Return the draws of each parameter, labelled as estimates are, and their weights."""

    @property
    @abstractmethod
    def effective(self) -> float:
        """How many independent draws the sample is worth."""

    @property
    def description(self) -> Description:
        return replace(self.inner.description, warnings=self.inner.warnings)

    def report(self) -> Report:
        values, weights = self.sample()
        table = np.reshape(list(values.values()), (len(values), len(weights)))
        means = table[:, 0] + (table - table[:, :1]) @ weights  # exact for a fixed parameter
        centred = table - means[:, None]
        covariance = (weights * centred) @ centred.T
        remark = (
            "Estimates and errors are posterior means and standard deviations. For exact "
            "intervals, call posterior_summary()."
        )
        return replace(
            point_report(self.inner),
            params=dict(zip(values, means.tolist(), strict=True)),
            stderr=dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
            covariance=covariance,
            facts=(f"Posterior draws {len(weights):,}   Effective {self.effective:,.0f}",),
            remarks=(remark,),
        )

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        return Fitted.rolling(
            self, rows, origins, steps
        )  # with every draw, and not the centre alone


def sampling_caveats(mode_fit: ArmaFit, effective: float, wanted: int) -> tuple[Caveat, ...]:
    """Return the warnings of the point fit that still matter, and any about the sample."""
    warnings = (
        mode_fit.warnings if mode_fit.converged else ()
    )  # the optimum only starts the sampler
    if effective >= wanted:
        return warnings
    text = (
        f"The posterior sample is worth only {effective:,.0f} effective draws, short of "
        f"{wanted:,}. The data may not identify the model: try a lower order."
    )
    return (*warnings, Caveat("few draws", text))


# ---- The priors of a Bayesian fit


def prior_masses(prior: Any, shock: Family) -> Array:
    """Tabulate the prior on β. There is none if β is fixed."""
    if "beta" not in shock._free():
        if prior is not None:
            raise ValueError(
                "beta_prior needs a free beta. Use innovations='exppower', or drop it."
            )
        return np.empty(0)
    density = getattr(prior, "pdf", prior)
    if prior is None:
        masses = np.ones(len(BETAS))
    elif not callable(density):
        raise TypeError(
            f"beta_prior={prior!r} is not a density. Pass a frozen scipy.stats distribution, or a "
            "function of beta. To fix beta, pass innovations=ExpPower(beta=...)."
        )
    elif density is prior:  # a plain function may take only one number at a time
        masses = np.array([density(beta) for beta in BETAS.tolist()], float)
    else:
        masses = np.asarray(density(BETAS), float)
    if masses.shape != BETAS.shape or not (masses.min() >= 0 and 0 < masses.sum() < np.inf):
        raise ValueError(
            "beta_prior must give a finite density, never negative and somewhere positive, for "
            "beta from -0.95 to 1. Pass the density itself, not its log."
        )
    return masses / masses.sum()


# ---- Adaptive importance sampling on scrambled Sobol points
#
# Evenly spread points settle a small posterior far sooner than a Markov chain does, and the
# weights say how far to trust them.

#: A prior on β, and its proposal, are tables of masses on these cells.
BETA_EDGES = np.linspace(ExpPower.shapes["beta"].low, 1.0, 1951)
BETAS = (BETA_EDGES[1:] + BETA_EDGES[:-1]) / 2

#: A proposal with t tails keeps the weights bounded, and 5 degrees of freedom waste few points.
_DF = 5
#: The proposal usually settles in three rounds.
_PILOT_ROUNDS = 12
#: A million draws take about a minute.
_MOST_POINTS = 2**20


class TargetDensity(Protocol):
    """A posterior density over some coefficients and, in Ledolter's model, the shape β."""

    pilot_points: int
    #: The final sample is tried at these multiples of the effective draws wanted.
    oversampling: tuple[int, ...]

    def __call__(self, coefficients: Array, beta: Array) -> tuple[Array, Array]:
        """Return the log density up to a constant, and what `scales` needs, by draw."""

    def scales(self, norms: Array, beta: Array, u: Array) -> Array:
        """Turn uniform points into draws of a scale that was integrated out."""

    def covariance(self, start: Array) -> Array:
        """Return a first guess at the coefficients' covariance."""


def cell_of(beta: Array) -> Array:
    """Return the cell that holds each β."""
    return np.clip(np.searchsorted(BETA_EDGES, beta) - 1, 0, len(BETAS) - 1)


def heavy_tailed(u: Array) -> tuple[Array, Array]:
    """Turn uniform points into independent t variates. Also return each point's log density."""
    t = special.stdtrit(_DF, u)
    return t, -(_DF + 1) / 2 * np.log1p(t * t / _DF).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Close to the posterior: β from a table, then heavy-tailed coefficients given β."""

    #: The prior masses of β, and the proposal's. Both are empty if β is fixed at `beta`.
    prior: Array
    masses: Array
    beta: float
    #: The coefficients' mean at `beta`, its slope in β, and their covariance around it.
    mean: Array
    slope: Array
    covariance: Array

    def betas(self, u: Array) -> tuple[Array, Array]:
        """Turn uniform points into β. Also return the log of the prior over the proposal."""
        if not len(self.prior):
            return np.full(len(u), self.beta), np.zeros(len(u))
        beta = np.interp(u, np.r_[0.0, self.masses.cumsum()], BETA_EDGES)
        return beta, np.log(self.prior[cell_of(beta)] / self.masses[cell_of(beta)])

    def centres(self, beta: Array) -> Array:
        """Return the coefficients' mean at each β."""
        return self.mean + np.outer(beta - self.beta, self.slope)


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """A weighted sample of the posterior, in rising order of β."""

    coefficients: Array
    beta: Array
    sigma: Array
    #: The norm of the residuals, which with β gives the distribution of σ.
    norms: Array
    weights: Array

    @property
    def effective(self) -> float:
        """How many independent draws the sample is worth, by Kish's formula."""
        return effective_size(self.weights)


def evenly_spaced(weights: Array, n: int) -> Array:
    """Return `n` picks that stand for a weighted sample with equal weights."""
    picks = np.searchsorted(weights.cumsum(), (np.arange(n) + 0.5) / n)
    return np.minimum(picks, len(weights) - 1)


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def importance_sample(
    target: TargetDensity, start: Array, beta: float, prior: Array, wanted: int, seed: int
) -> tuple[WeightedDraws, Proposal]:
    """Adapt a proposal from the mode, and then draw until `wanted` draws are effective."""
    rng = np.random.default_rng(seed)
    covariance = target.covariance(start)
    proposal = Proposal(prior, prior, beta, start, np.zeros(len(start)), covariance)
    proposal = _with_beta_masses(target, proposal)
    before = 0.0
    for _ in range(_PILOT_ROUNDS):
        pilot = _draw(target, proposal, target.pilot_points, rng)
        proposal = _with_beta_masses(target, _matched(proposal, pilot))
        if target.pilot_points / 4 < pilot.effective < 1.15 * before:
            break
        before = pilot.effective
    for factor in target.oversampling:
        draws = _draw(target, proposal, min(max(factor * wanted, 256), _MOST_POINTS), rng)
        proposal = _matched(proposal, draws)
        if draws.effective >= wanted:
            break
    return draws, proposal


def proposal_like(draws: WeightedDraws, prior: Array, target: TargetDensity) -> Proposal:
    """Return the proposal that a finished sample suggests."""
    mean = draws.weights @ draws.coefficients
    covariance = target.covariance(mean)
    rough = Proposal(prior, prior, float(draws.beta[0]), mean, 0 * mean, covariance)
    return _with_beta_masses(target, _matched(_matched(rough, draws), draws))


def _with_beta_masses(target: TargetDensity, proposal: Proposal) -> Proposal:
    """Propose β from its posterior at the mean coefficients, flattened to be safe."""
    if not len(proposal.prior):
        return proposal
    nodes = BETA_EDGES[::25]
    profile = target(np.tile(proposal.mean, (len(nodes), 1)), nodes)[0]
    if not np.isfinite(profile).all():  # the mean of stationary models need not be stationary
        return proposal
    masses = special.softmax(np.log(proposal.prior) + 0.6 * np.interp(BETAS, nodes, profile))
    return replace(proposal, masses=0.97 * masses + 0.03 * proposal.prior)


def _draw(
    target: TargetDensity, proposal: Proposal, n: int, rng: np.random.Generator
) -> WeightedDraws:
    u = sobol(n, 2 + len(proposal.mean), rng)
    u = u[np.argsort(u[:, 0])]
    beta, log_ratio = proposal.betas(u[:, 0])
    t, log_density = heavy_tailed(u[:, 1:-1])
    coefficients = proposal.centres(beta) + t @ np.linalg.cholesky(proposal.covariance).T
    log_posterior, norms = target(coefficients, beta)
    weights = special.softmax(log_posterior + log_ratio - log_density)
    keep = weights > 1e-9 / len(weights)
    if not keep.any():
        raise ValueError(
            "No posterior draw could have given the data. Use a lower order, or method='mle'."
        )
    beta, norms = beta[keep], norms[keep]
    sigma = target.scales(norms, beta, u[keep, -1])
    return WeightedDraws(
        coefficients[keep], beta, sigma, norms, weights[keep] / weights[keep].sum()
    )


def _matched(proposal: Proposal, draws: WeightedDraws) -> Proposal:
    """Move the proposal to the sample's moments. Weights that rest on a few draws are flattened."""
    weights = draws.weights
    while effective_size(weights) < min(10 * len(proposal.mean) + 20, len(weights) / 2):
        weights = weights**0.8 / (weights**0.8).sum()
    beta = float(weights @ draws.beta) if len(proposal.prior) else proposal.beta
    mean = weights @ draws.coefficients
    centred = draws.coefficients - mean
    offsets = draws.beta - beta
    slope = (weights * offsets) @ centred / (weights @ offsets**2 + 1e-4)
    centred = centred - np.outer(offsets, slope)
    # A sample's covariance is noisy, and more so the more entries it has.
    trust = 1 / (1 + (len(mean) + 1) * max(len(mean) / 5, 1) / effective_size(weights))
    covariance = trust * (weights * centred.T) @ centred + (1 - trust) * proposal.covariance
    return replace(proposal, beta=beta, mean=mean, slope=slope, covariance=covariance)
