"""The views of a Bayesian fit, and the check of a user's prior."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skng._core.estimation.bayes.marginals import Marginal
from skng._core.estimation.bayes.posterior import Posterior, labelled
from skng._core.estimation.bayes.sampler import BETAS
from skng._data.series import FittedSeries
from skng._numerics.types import Array
from skng.families import ExpPower, Family
from skng.forecasting._linear import LinearForecaster, coverages


class _NoPosterior(ValueError, AttributeError):
    """A wrong request to a user, and an absent attribute to `hasattr`."""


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


class BayesianViews(LinearForecaster):
    """Adds ways to look at a posterior."""

    innovations: Any
    beta_prior: Any

    def _posterior(self, series: FittedSeries) -> Posterior:
        if not isinstance(series.fitted, Posterior):
            raise _NoPosterior(
                "There is no posterior. Fit with method='bayes', on a series that isn't constant "
                "or fitted perfectly."
            )
        return series.fitted

    def _posteriors(self) -> dict[Any, Posterior]:
        """Return the posterior of each series that has one."""
        self.check_is_fitted()
        fitted_series = self._panel.fitted_series
        found = {
            key: t.fitted for key, t in fitted_series.items() if isinstance(t.fitted, Posterior)
        }
        return found or {key: self._posterior(series) for key, series in fitted_series.items()}

    @property
    def posterior_(self) -> pd.DataFrame:
        """Equally weighted posterior draws, labelled like ``params``. A panel's are by series."""
        posteriors, frames = self._posteriors(), []
        for posterior in posteriors.values():
            draws, model = posterior.draws, posterior.best.model
            picks = draws.resampled(len(draws.weights))
            picks = np.random.default_rng(model.spec.seed).permutation(picks)
            values = {label: column[picks] for label, column in labelled(model, draws).items()}
            frames.append(pd.DataFrame(values).rename_axis("draw"))
        if self._panel.is_single:
            return frames[0]
        labels = self._panel.label_index(posteriors)
        return pd.concat(frames, keys=labels, names=[*labels.names, "draw"])

    @property
    def effective_draws_(self) -> float | pd.Series:
        """How many independent draws the posterior sample is worth. A panel's are by series."""
        posteriors = self._posteriors()
        sizes = [posterior.draws.effective for posterior in posteriors.values()]
        if self._panel.is_single:
            return sizes[0]
        return pd.Series(sizes, self._panel.label_index(posteriors), name="effective_draws")

    def posterior_summary(self, coverage: float = 0.95, series: Any = None) -> pd.DataFrame:
        """Describe the marginal posterior of each estimated parameter.

        Parameters
        ----------
        coverage : float, default=0.95
        series : label, optional
            One series of a panel.

        Returns
        -------
        pd.DataFrame
            By parameter: "mean", "sd", "mode", and the "lower" and "upper" limits of the
            highest-density interval.
        """
        posterior, level = self._posterior(self._series(series)), coverages(coverage)[0]
        report, rows = posterior.best.report(), {}
        for label, mean in report.params.items():
            if sd := report.stderr[label]:
                marginal = Marginal(posterior, label)
                rows[label] = [mean, sd, marginal.mode(), *marginal.interval(level)]
        return pd.DataFrame(
            list(rows.values()), list(rows), ["mean", "sd", "mode", "lower", "upper"]
        )

    def posterior_density(self, parameter: str, at: Any = None, series: Any = None) -> pd.Series:
        """Return one parameter's marginal posterior density, indexed by its value.

        Parameters
        ----------
        parameter : str
            A label of ``params``, such as "ma.L1" or "shock.beta".
        at : float or list of float, optional
            Where to evaluate it. By default on a grid that covers the posterior.
        series : label, optional
            One series of a panel.
        """
        marginal = Marginal(self._posterior(self._series(series)), parameter)
        grid = marginal.grid if at is None else np.ravel(at).astype(float)
        if not np.isfinite(grid).all():
            raise ValueError(f"at must hold finite numbers, not {at!r}.")
        density = marginal.density if at is None else marginal.pdf(grid)
        return pd.Series(density, pd.Index(grid, name=parameter), name="density")

    def given_beta(self, beta: float) -> Self:
        """Return a fitted copy whose posterior and forecasts take the shocks' shape as known.

        Parameters
        ----------
        beta : float
            From -0.95 to 1. 0 gives normal shocks, and 1 Laplace ones.
        """
        shock, domain = ExpPower(beta), ExpPower.shapes["beta"]
        shock._check()
        if beta is None or beta < domain.low:
            raise ValueError(f"beta must be a number from {domain.low} to 1, not {beta!r}.")
        posteriors, fitted_series = self._posteriors(), dict(self._panel.fitted_series)
        for key, posterior in posteriors.items():
            series = replace(fitted_series[key], fitted=posterior.given(float(beta)))
            fitted_series[key] = series.moved_to(series.known)
        twin = copy(self)
        twin.innovations, twin.beta_prior = shock, None
        twin._adopt(replace(self._panel, fitted_series=fitted_series))
        return twin

    def _summary_lines(self, series: FittedSeries) -> list[str]:
        lines = super()._summary_lines(series)
        if isinstance(series.fitted, Posterior):
            draws = series.fitted.draws
            lines.insert(
                3, f"Posterior draws {len(draws.beta):,}   Effective {draws.effective:,.0f}"
            )
        return lines
