"""A Bayesian fit: weighted draws of the parameters, each with its own filter state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skng._core.estimation.bayes.predictive import Mixture
from skng._core.estimation.bayes.sampler import Draws, Proposal, sample
from skng._core.estimation.bayes.target import (
    Ensemble,
    Target,
    coefficients_at,
    coordinates_at,
    width_of,
)
from skng._core.estimation.covariance import Report, estimates
from skng._core.estimation.likelihood import Likelihood
from skng._core.estimation.mle import finish, fit_mle
from skng._core.fitted import Fitted
from skng._core.kinds import saved_as
from skng._core.model import Model
from skng._core.prediction.distributions import Distribution
from skng._core.prediction.point_fit import Fit
from skng._core.rows import Rows
from skng._core.spec import Spec
from skng._numerics.optimise import Optimum
from skng._numerics.types import Array
from skng.families import ExpPower, Laplace, Normal

#: One-step distributions of a whole history mix over this many draws.
_HISTORY_DRAWS = 256


def check_spec(spec: Spec) -> None:
    """Refuse, by name, what has no prior here."""
    shock = spec.shock
    if not isinstance(shock, ExpPower | Laplace | Normal):
        raise ValueError(
            f"method='bayes' isn't supported with {shock.name} shocks. Use innovations='exppower', "
            "'laplace' or 'normal', or method='mle'."
        )
    features = {
        "seasons (sp)": spec.periods,
        "volatility='garch'": spec.garch,
        "shocks of fixed loc or scale": (shock.loc, shock.scale) != (None, None),
    }
    for feature, present in features.items():
        if present:
            raise ValueError(
                f"method='bayes' isn't supported with {feature}. Drop that, or use method='mle'."
            )


@saved_as("bayes.fit")
@dataclass(frozen=True, eq=False)
class MeanFit(Fit):
    """The model at its posterior mean, with all that is needed to sample again."""

    #: The prior masses of β, or none if it is fixed.
    prior: Array
    wanted: int
    #: The posterior means by label, and their covariance. A degenerate fit has none.
    means: dict[str, float]
    covariance: Array

    def refit(self, rows: Rows) -> Fitted:
        return fit_bayes(self.request, self.prior, self.wanted, rows)

    def report(self) -> Report:
        if self.degenerate:
            return super().report()
        deviations = np.sqrt(np.diag(self.covariance)).tolist()
        remark = (
            "Estimates and errors are posterior means and standard deviations, and the "
            "log-likelihood is at those means. For exact intervals, call posterior_summary()."
        )
        stderr = dict(zip(self.means, deviations, strict=True))
        return Report(self.means, stderr, (remark,), self.covariance)


@saved_as("bayes.posterior")
@dataclass(frozen=True, eq=False)
class Posterior(Fitted):
    """Forecasts that average over the posterior."""

    centre: MeanFit
    draws: Draws
    proposal: Proposal
    #: Each draw's filter state after the last observed row.
    states: Array

    @property
    def best(self) -> MeanFit:
        return self.centre

    def _ensemble(self, draws: Array | slice = slice(None)) -> Ensemble:
        return Ensemble(self.centre.model, self.draws.coefficients[draws])

    def refit(self, rows: Rows) -> Fitted:
        return self.centre.refit(rows)

    def given(self, beta: float) -> Fitted:
        """Return the posterior from the same rows, with β known."""
        fit = self.centre
        spec = replace(fit.request, shock=ExpPower(beta))
        return fit_bayes(spec, np.empty(0), fit.wanted, fit.training)

    def rewound(self) -> Self:
        return replace(self, centre=self.centre.rewound(), states=self._ensemble().start())

    def advance(self, rows: Rows) -> Self:
        seen, states = np.flatnonzero(~np.isnan(rows.usable())), np.array(self.states)
        if len(seen):
            for _ in self._ensemble().filter(self._after_gap(rows[: seen[-1] + 1]), states):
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
        blocks = self._ensemble(draws).filter(rows, np.array(states))
        means, ratios = zip(*[(m[:, keep], r[:, keep]) for _, m, r in blocks], strict=True)
        return np.vstack(means), self.draws.sigma[draws, None] * np.vstack(ratios)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        rows, steps = self._after_gap(future), steps + len(self.centre.unseen)
        means, deviations = self._moments(rows, self.states, slice(None), steps)
        impulses = np.broadcast_to(np.eye(1, len(rows)), (len(means), len(rows)))
        psi = self._ensemble().arma_filter(impulses)
        return Mixture(self.draws.beta, self.draws.weights).ahead(means, deviations, psi, steps)

    def one_step(self, rows: Rows) -> Distribution:
        picks = self.draws.resampled(_HISTORY_DRAWS)
        moments = self._moments(rows, self._ensemble(picks).start(), picks, slice(None))
        weights = np.full(len(picks), 1 / len(picks))
        return Mixture(self.draws.beta[picks], weights).one_step(*moments)

    def paths(self, future: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        draws, rows = self.draws, self._after_gap(future)
        picks = rng.choice(len(draws.weights), n_paths, p=draws.weights)
        used, places = np.unique(picks, return_inverse=True)
        means = self._moments(rows, self.states[used], used, slice(None))[0][places]
        # An exponential power variate is a uniform one times a power of a gamma one.
        k, shape = (1 + draws.beta[picks]) / 2, (len(rows), n_paths)
        unit = rng.uniform(-1, 1, shape) * rng.standard_gamma(1 + k, shape) ** k
        shocks = unit * (width_of(draws.beta) * draws.sigma)[picks]
        return (means + self._ensemble().arma_filter(shocks.T, picks))[:, -len(future) :]


def fit_bayes(spec: Spec, prior: Array, wanted: int, rows: Rows) -> Fitted:
    """Sample the posterior until `wanted` draws are effective. `prior` holds the masses of β."""
    top = fit_mle(spec, rows)
    if top.degenerate:  # the posterior is improper, so keep the point forecast until a refit
        return MeanFit(
            **vars(top), prior=prior, wanted=wanted, means={}, covariance=np.empty((0, 0))
        )
    model = top.model
    beta = getattr(model.shock_shape(top.x), "beta", float(isinstance(spec.shock, Laplace)))
    with np.errstate(all="ignore"):
        target, start = Target(model, rows), coefficients_at(model, top.x)
        draws, proposal = sample(target, start, beta, prior, wanted, spec.seed)
        weights = draws.weights
        x = coordinates_at(model, proposal.mean, proposal.beta, float(weights @ draws.sigma))
        likelihood = Likelihood(model, rows)
        fit = finish(likelihood, rows, Optimum(x, likelihood(x).value, draws.effective >= wanted))

    values = labelled(model, draws)
    table = np.array(list(values.values()))
    means = table[:, 0] + (table - table[:, :1]) @ weights  # exact for a fixed parameter
    centred = table - means[:, None]
    centre = MeanFit(
        **vars(replace(fit, doubts=_doubts(top, draws, wanted))),
        prior=prior,
        wanted=wanted,
        means=dict(zip(values, means.tolist(), strict=True)),
        covariance=(weights * centred) @ centred.T,
    )
    return Posterior(centre, draws, proposal, np.empty(0)).rewound().advance(rows)


def _doubts(top: Fit, draws: Draws, wanted: int) -> tuple[str, ...]:
    doubts = top.doubts if top.converged else ()  # the top only starts the sampler
    if draws.effective >= wanted:
        return doubts
    return (
        *doubts,
        f"The posterior sample is worth only {draws.effective:,.0f} effective draws, short of "
        f"{wanted:,}. The data may not identify the model: try a lower order.",
    )


def labelled(model: Model, draws: Draws) -> dict[str, Array]:
    """Return the draws of each parameter, as `report.estimates` would label and scale them."""
    ensemble, level, layout = Ensemble(model, draws.coefficients), model.level, model.layout
    centres, slopes = np.split(
        model.unit * ensemble.slopes, [len(layout.indices("centre"))], axis=1
    )
    slopes = slopes / level.widths
    values = dict(zip(level.labels, slopes.T, strict=True))
    values |= dict(zip(layout.names[layout["ar"]], ensemble.ar.T, strict=True))
    values |= dict(zip(layout.names[layout["ma"]], ensemble.ma.T, strict=True))
    if model.spec.order[1]:
        mean = values.get("trend", 0.0)
    else:
        mean = ensemble.origin + centres[:, 0] - slopes @ level.centres
    values["shock.loc"] = mean * (1 - ensemble.ar.sum(axis=1)) / (1 + ensemble.ma.sum(axis=1))
    blank = np.zeros(len(layout))
    values["shock.beta"] = draws.beta
    values["shock.scale"] = draws.sigma / model.shock_shape(blank)._moments()[1]
    return {label: values[label] for label in estimates(model, blank)}
