"""A Bayesian fit: weighted draws of the parameters, each with its own filter state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skng._core.estimation.bayes.predictive import Mixture
from skng._core.estimation.bayes.sampler import Draws, sample
from skng._core.estimation.bayes.target import (
    Batch,
    Target,
    coefficients_at,
    coordinates_at,
    natural,
)
from skng._core.estimation.estimates import estimates, point_report
from skng._core.estimation.likelihood import Likelihood
from skng._core.estimation.mle import MLEFit, finish, fit_mle
from skng._core.fitted import Fitted
from skng._core.model import Model
from skng._core.prediction.distributions import Distribution
from skng._core.prediction.fit import Fit
from skng._core.prediction.noise import Noise
from skng._core.report import Caveat, Description, Report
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
        f"volatility={spec.volatility!r}": spec.volatility,
        "shocks of fixed loc or scale": (shock.loc, shock.scale) != (None, None),
    }
    for feature, present in features.items():
        if present:
            raise ValueError(
                f"method='bayes' isn't supported with {feature}. Drop that, or use method='mle'."
            )


@dataclass(frozen=True, eq=False)
class MeanFit(MLEFit):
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
        return replace(
            point_report(self),
            params=self.means,
            stderr=stderr,
            covariance=self.covariance,
            remarks=(remark,),
        )


@dataclass(frozen=True, eq=False)
class Posterior(Fitted):
    """Forecasts that average over the posterior."""

    centre: MeanFit
    draws: Draws
    #: Each draw's filter state after the last observed row.
    states: Array

    @property
    def description(self) -> Description:
        return self.centre.description

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.centre,)

    def report(self) -> Report:
        size = f"Posterior draws {len(self.draws.beta):,}   Effective {self.draws.effective:,.0f}"
        return replace(self.centre.report(), facts=(size,))

    def _batch(self, draws: Array | slice = slice(None)) -> Batch:
        return Batch(self.centre.model, self.draws.coefficients[draws])

    def refit(self, rows: Rows) -> Fitted:
        return self.centre.refit(rows)

    def given(self, beta: float) -> Fitted:
        """Return the posterior from the same rows, with β known."""
        fit = self.centre
        spec = replace(fit.request, shock=ExpPower(beta))
        return fit_bayes(spec, np.empty(0), fit.wanted, fit.training)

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
        return Mixture(self.draws.beta, self.draws.weights).ahead(means, deviations, psi, steps)

    def one_step(self, rows: Rows) -> Distribution:
        picks = self.draws.resampled(_HISTORY_DRAWS)
        moments = self._moments(rows, self._batch(picks).start(), picks, slice(None))
        weights = np.full(len(picks), 1 / len(picks))
        return Mixture(self.draws.beta[picks], weights).one_step(*moments)

    def paths(self, future: Rows, noise: Noise) -> Array:
        draws, rows = self.draws, self._after_gap(future)
        picks = noise.rng.choice(len(draws.weights), noise.n_paths, p=draws.weights)
        used, places = np.unique(picks, return_inverse=True)
        means = self._moments(rows, self.states[used], used, slice(None))[0][places]
        unit = Mixture(draws.beta, draws.weights).shocks_of(picks, noise.scores(len(rows)))
        shocks = unit * draws.sigma[picks, None]
        return (means + self._batch().arma_filter(shocks, picks))[:, -len(future) :]

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.centre.simulate(rows, noise)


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
        **vars(replace(fit, warnings=_caveats(top, draws, wanted))),
        prior=prior,
        wanted=wanted,
        means=dict(zip(values, means.tolist(), strict=True)),
        covariance=(weights * centred) @ centred.T,
    )
    return Posterior(centre, draws, np.empty(0)).rewound().advance(rows)


def _caveats(top: Fit, draws: Draws, wanted: int) -> tuple[Caveat, ...]:
    warnings = top.warnings if top.converged else ()  # the top only starts the sampler
    if draws.effective >= wanted:
        return warnings
    text = (
        f"The posterior sample is worth only {draws.effective:,.0f} effective draws, short of "
        f"{wanted:,}. The data may not identify the model: try a lower order."
    )
    return (*warnings, Caveat("few draws", text))


def labelled(model: Model, draws: Draws) -> dict[str, Array]:
    """Return the draws of each parameter, as `report.estimates` would label and scale them."""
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
