"""The posterior of any of the papers' models, as a mixture of point fits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._distributions.mixture import Mixture
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.estimation.bayes import sampler
from skng._models.arma.estimation.bayes.posterior import Posterior, sampling_caveats
from skng._models.arma.estimation.estimates import estimates
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.estimation.mle import MLEFit, refit_mle
from skng._models.arma.fit import Fit
from skng._numerics.optimise import Place, maximise
from skng._numerics.types import Array

#: Forecasts mix over this many draws. Their Monte Carlo error is then under a tenth of the
#: uncertainty that they stand for.
_MEMBERS = 128
#: Coordinates are of order 1, so a prior this wide matters only where the data say nothing.
_PRIOR_WIDTH = 2.5
#: These coordinates are the atanh of a correlation.
_CORRELATIONS = (*LAG_BLOCKS, "seasonal")
#: The search for the mode starts at least this share of a range from its ends.
_MARGIN = 0.005


class Target:
    """The posterior density over coordinates that are stretched to the whole line.

    Partial autocorrelations have the arcsine prior, which is the reference prior of an AR(1) and
    doesn't hold them back from ±1. Harmonics keep their own priors. Any other coordinate has a wide
    normal one around its estimate, within its range.
    """

    #: Each point costs a pass of the filter, so the samples are smaller than Ledolter's.
    pilot_points = 256
    oversampling: tuple[int, ...] = (2, 8, 16)

    def __init__(self, top: Fit) -> None:
        layout = top.model.layout
        self.likelihood, self.centre = Likelihood(top.model, top.training), top.x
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
        return stretch - arcsine - self.precisions * (x - self.centre) ** 2 / 2

    def __call__(self, coefficients: Array, beta: Array) -> tuple[Array, Array]:
        values = np.array([self.likelihood(x).value for x in self.coordinates(coefficients)])
        values = np.where(np.isfinite(values), values, -np.inf)
        return values + self._log_prior(coefficients).sum(axis=1), beta

    def scales(self, norms: Array, beta: Array, u: Array) -> Array:
        return norms  # the scale is among the coordinates

    def _at(self, u: Array) -> Place:
        point, prior = self.likelihood(self.coordinates(u)), self._log_prior(u)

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
        """Climb to the top of the density, from that of the likelihood."""
        shares = (self.centre - self.low) / np.where(self.bounded, self.range, 1.0)
        for margin in (_MARGIN, 1e-9):  # moving inwards may leave the data's support
            u = np.where(self.bounded, special.logit(shares.clip(margin, 1 - margin)), self.centre)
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
    """Equally weighted draws. Its centre is the top of the likelihood."""

    #: The model's coordinates, laid out (draw, parameter).
    draws: Array
    worth: float
    wanted: int
    #: The model at evenly spaced draws, each with its own state.
    members: tuple[Fit, ...] = ()

    @property
    def effective(self) -> float:
        return self.worth

    def sample(self) -> tuple[dict[str, Array], Array]:
        with np.errstate(all="ignore"):
            rows = [estimates(self.centre.model, x) for x in self.draws]
        values = {label: np.array([row[label] for row in rows]) for label in rows[0]}
        return values, np.full(len(rows), 1 / len(rows))

    def refit(self, rows: Rows) -> Fitted:
        return sample_around(refit_mle(self.centre, rows), self.wanted)

    def rewound(self) -> Self:
        picks = ((np.arange(_MEMBERS) + 0.5) * len(self.draws) / _MEMBERS).astype(int)
        members = (replace(self.centre, x=x).rewound() for x in self.draws[picks])
        return replace(self, centre=self.centre.rewound(), members=tuple(members))

    def advance(self, rows: Rows) -> Self:
        members = tuple(member.advance(rows) for member in self.members)
        return replace(self, centre=self.centre.advance(rows), members=members)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        # Tabulating a sum of shocks is slow, and its shape is the least part of what isn't known.
        shapes = self.centre.later_shapes(future, steps)
        return Mixture.of([member.predict(future, steps, shapes) for member in self.members])

    def one_step(self, rows: Rows) -> Distribution:
        return Mixture.of([member.one_step(rows) for member in self.members])

    def paths(self, future: Rows, noise: Noise) -> Array:
        picks = noise.rng.integers(len(self.members), size=noise.n_paths)
        paths = noise.scores(len(future)).copy()
        for number in np.unique(picks):
            own = picks == number
            scores = Noise(int(own.sum()), noise.rng, paths[own])
            paths[own] = self.members[number].paths(future, scores)
        return paths


def sample_around(top: Fit, wanted: int) -> Posterior:
    """Sample the posterior of the model whose likelihood has this top."""
    with np.errstate(all="ignore"):
        target, seed = Target(top), top.model.spec.seed
        draws = sampler.sample(target, target.mode(), 0.0, np.empty(0), wanted, seed)[0]
    # Picking evenly along the draws' widest direction leaves less noise than picking at random.
    centred = draws.coefficients - draws.weights @ draws.coefficients
    order = np.argsort(centred @ np.linalg.eigh((draws.weights * centred.T) @ centred)[1][:, -1])
    picks = order[sampler.evenly_spaced(draws.weights[order], max(2 * wanted, _MEMBERS))]
    warnings = sampling_caveats(top, draws.effective, wanted)
    centre = MLEFit.like(replace(top, warnings=warnings, converged=draws.effective >= wanted))
    coordinates = target.coordinates(draws.coefficients[picks])
    posterior = MixedPosterior(centre, coordinates, draws.effective, wanted)
    return posterior.rewound().advance(top.training)
