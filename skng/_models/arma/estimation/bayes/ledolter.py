"""Ledolter's posterior of a linear ARIMA with exponential power shocks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.estimation.bayes.posterior import Posterior, sampling_caveats
from skng._models.arma.estimation.bayes.sampler import Draws, evenly_spaced, sample
from skng._models.arma.estimation.bayes.shock_mixture import ShockMixture
from skng._models.arma.estimation.bayes.target import (
    Batch,
    Target,
    coefficients_at,
    coordinates_at,
    natural,
)
from skng._models.arma.estimation.estimates import estimates
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.estimation.mle import finish, fit_mle
from skng._models.arma.fit import Fit
from skng._models.arma.process import Model
from skng._models.arma.spec import Spec
from skng._numerics.optimise import Optimum
from skng._numerics.types import Array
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

    draws: Draws
    #: The prior masses of β, or none if it is fixed.
    prior: Array
    wanted: int
    #: Each draw's filter state after the last observed row.
    states: Array

    @property
    def effective(self) -> float:
        return self.draws.effective

    def sample(self) -> tuple[dict[str, Array], Array]:
        return _labelled(self.centre.model, self.draws), self.draws.weights

    def _batch(self, draws: Array | slice = slice(None)) -> Batch:
        return Batch(self.centre.model, self.draws.coefficients[draws])

    def refit(self, rows: Rows) -> Fitted:
        return sample_ledolter(fit_mle(self.centre.request, rows), self.prior, self.wanted)

    def given(self, beta: float) -> Fitted:
        """Return the posterior from the same rows, with β known."""
        top = fit_mle(replace(self.centre.request, shock=ExpPower(beta)), self.centre.training)
        return sample_ledolter(top, np.empty(0), self.wanted)

    def rewound(self) -> Self:
        return replace(self, centre=self.centre.rewound(), states=self._batch().start())

    def advance(self, rows: Rows) -> Self:
        seen, states = np.flatnonzero(~np.isnan(rows.usable())), np.array(self.states)
        if len(seen):
            for _ in self._batch().filter(self._after_gap(rows[: seen[-1] + 1]), states):
                pass
        return replace(self, centre=self.centre.advance(rows), states=states)

    def _after_gap(self, rows: Rows) -> Rows:
        """Put in front the missing rows since the last observed one, where the states are."""
        n = len(self.centre.unseen)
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
        rows, steps = self._after_gap(future), steps + len(self.centre.unseen)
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
        draws, rows = self.draws, self._after_gap(future)
        picks = noise.rng.choice(len(draws.weights), noise.n_paths, p=draws.weights)
        used, places = np.unique(picks, return_inverse=True)
        means = self._moments(rows, self.states[used], used, slice(None))[0][places]
        unit = ShockMixture(draws.beta, draws.weights).shocks_of(picks, noise.scores(len(rows)))
        shocks = unit * draws.sigma[picks, None]
        return (means + self._batch().arma_filter(shocks, picks))[:, -len(future) :]


def sample_ledolter(top: Fit, prior: Array, wanted: int) -> Posterior:
    """Sample the posterior of the model whose likelihood has this top."""
    model, rows, spec = top.model, top.training, top.model.spec
    beta = getattr(model.shock_shape(top.x), "beta", float(isinstance(spec.shock, Laplace)))
    with np.errstate(all="ignore"):
        target, start = Target(model, rows), coefficients_at(model, top.x)
        draws, proposal = sample(target, start, beta, prior, wanted, spec.seed)
        weights = draws.weights
        x = coordinates_at(model, proposal.mean, proposal.beta, float(weights @ draws.sigma))
        likelihood = Likelihood(model, rows)
        fit = finish(likelihood, rows, Optimum(x, likelihood(x).value, draws.effective >= wanted))
    centre = replace(fit, warnings=sampling_caveats(top, draws.effective, wanted))
    return LedolterPosterior(centre, draws, prior, wanted, np.empty(0)).rewound().advance(rows)


def _labelled(model: Model, draws: Draws) -> dict[str, Array]:
    """Return the draws of each parameter, as `estimates` would label and scale them."""
    values, level, layout = natural(model, draws.coefficients), model.level, model.layout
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
