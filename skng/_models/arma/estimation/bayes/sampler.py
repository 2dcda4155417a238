"""Adaptive importance sampling on scrambled Sobol points.

Evenly spread points settle a small posterior far sooner than a Markov chain does, and the
weights say how far to trust them.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from skng._numerics.sobol import sobol
from skng._numerics.types import Array
from skng.families import ExpPower

#: A prior on β, and its proposal, are tables of masses on these cells.
BETA_EDGES = np.linspace(ExpPower.shapes["beta"].low, 1.0, 1951)
BETAS = (BETA_EDGES[1:] + BETA_EDGES[:-1]) / 2

#: A proposal with t tails keeps the weights bounded, and 5 degrees of freedom waste few points.
_DF = 5
#: The proposal usually settles in three rounds.
_PILOT_ROUNDS = 12
#: A million draws take about a minute.
_MOST_POINTS = 2**20


class Target(Protocol):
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
class Draws:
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


def sample(
    target: Target, start: Array, beta: float, prior: Array, wanted: int, seed: int
) -> tuple[Draws, Proposal]:
    """Adapt a proposal from the likelihood's top, then draw until `wanted` draws are effective."""
    rng = np.random.default_rng(seed)
    covariance = target.covariance(start)
    proposal = Proposal(prior, prior, beta, start, np.zeros(len(start)), covariance)
    proposal, before = _with_beta_masses(target, proposal), 0.0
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


def proposal_like(draws: Draws, prior: Array, target: Target) -> Proposal:
    """Return the proposal that a finished sample suggests."""
    mean = draws.weights @ draws.coefficients
    covariance = target.covariance(mean)
    rough = Proposal(prior, prior, float(draws.beta[0]), mean, 0 * mean, covariance)
    return _with_beta_masses(target, _matched(_matched(rough, draws), draws))


def _with_beta_masses(target: Target, proposal: Proposal) -> Proposal:
    """Propose β from its posterior at the mean coefficients, flattened to be safe."""
    if not len(proposal.prior):
        return proposal
    nodes = BETA_EDGES[::25]
    profile = target(np.tile(proposal.mean, (len(nodes), 1)), nodes)[0]
    if not np.isfinite(profile).all():  # the mean of stationary models need not be stationary
        return proposal
    masses = special.softmax(np.log(proposal.prior) + 0.6 * np.interp(BETAS, nodes, profile))
    return replace(proposal, masses=0.97 * masses + 0.03 * proposal.prior)


def _draw(target: Target, proposal: Proposal, n: int, rng: np.random.Generator) -> Draws:
    u = sobol(n, 2 + len(proposal.mean), rng)
    u = u[np.argsort(u[:, 0])]
    (beta, log_ratio), (t, log_density) = proposal.betas(u[:, 0]), heavy_tailed(u[:, 1:-1])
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
    return Draws(coefficients[keep], beta, sigma, norms, weights[keep] / weights[keep].sum())


def _matched(proposal: Proposal, draws: Draws) -> Proposal:
    """Move the proposal to the sample's moments. Weights that rest on a few draws are flattened."""
    weights = draws.weights
    while effective_size(weights) < min(10 * len(proposal.mean) + 20, len(weights) / 2):
        weights = weights**0.8 / (weights**0.8).sum()
    beta = float(weights @ draws.beta) if len(proposal.prior) else proposal.beta
    mean = weights @ draws.coefficients
    centred, offsets = draws.coefficients - mean, draws.beta - beta
    slope = (weights * offsets) @ centred / (weights @ offsets**2 + 1e-4)
    centred = centred - np.outer(offsets, slope)
    # A sample's covariance is noisy, and more so the more entries it has.
    trust = 1 / (1 + (len(mean) + 1) * max(len(mean) / 5, 1) / effective_size(weights))
    covariance = trust * (weights * centred.T) @ centred + (1 - trust) * proposal.covariance
    return replace(proposal, beta=beta, mean=mean, slope=slope, covariance=covariance)
