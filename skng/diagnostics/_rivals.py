"""The simpler models that a fit should beat, and likelihoods that can be compared with its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.fit import Fit
from skng._models.arma.spec import Spec
from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.families import Normal
from skng.families._registry import as_marginal


def gaussian_rival(fit: Fit, rounded: bool = False) -> Fit:
    """Fit a Gaussian ARMA with the same orders, seasons, trend and covariates to the same rows."""
    if fit.degenerate:
        raise DataError(
            "The series is constant or fitted perfectly, so there is nothing to compare."
        )
    spec = replace(
        fit.model.spec,
        marginal=Normal(),
        shock=Normal(),
        volatility=None,
        fixed={},
        linear=not fit.model.is_exact,  # conditional against conditional
        support="count" if rounded else "real",
    )
    return fit_mle(spec, fit.training)


def iid_rival(fit: Fit) -> Fit:
    """Fit the same marginal, or a linear model's shocks, to the scored values as independent."""
    model, rows = fit.model, fit.training
    if model.spec.linear:
        shock = model.spec.shock.replace(loc=None, scale=None)
        spec = Spec(Normal(), (0, 0, 0), shock, linear=True, support=model.support)
    else:
        marginal = model.spec.marginal or as_marginal(type(model.marginal.family)())
        spec = Spec(marginal, (0, 0, 0), support=model.support)
    return fit_mle(spec, Rows.of(np.where(fit.scored(rows), rows.y, np.nan), rows.start))


def aic_table(fit: Fit, with_iid: bool = True) -> pd.DataFrame:
    """Score the model and its rivals on the rows that they all score, by the same measure."""
    rows, gaussian = fit.training, gaussian_rival(fit, rounded=fit.model.is_count)
    fits = {"model": fit, **({"iid": iid_rival(fit)} if with_iid else {}), "gaussian": gaussian}
    shared = np.flatnonzero(fit.scored(rows) & gaussian.scored(rows))
    y, logliks = rows.y[shared], {}
    with np.errstate(all="ignore"):
        dists = {name: one.one_step(rows).take(shared) for name, one in fits.items()}
        logliks = {name: float(dist.logpdf(y).sum()) for name, dist in dists.items()}
        if dists["model"].atoms:
            low, high = fit.model.marginal.family.bounds()
            mean, sd = dists["gaussian"].mean(), np.sqrt(dists["gaussian"].variance())
            logliks["gaussian"] = _censored_loglik(y, mean, sd, (y == low) * 1.0 - (y == high))
    table = pd.DataFrame(
        {"loglik": logliks, "n_params": {k: v.n_estimates for k, v in fits.items()}}
    )
    aic = 2 * table["n_params"] - 2 * table["loglik"]
    return table.assign(nobs=len(y), aic=aic, delta_aic=aic - aic.min())


def _censored_loglik(y: Array, mean: Array, sd: Array, side: Array) -> float:
    """Score normal forecasts by their mass beyond a bound, where `side` is 1 (below) or -1.

    They were fitted as densities, so their level, slope and spread are first fitted afresh.
    """
    from scipy.optimize import minimize

    moves = (mean - mean.mean()) / sd

    def loss(x: Array) -> float:
        u = ((y - mean) / sd - x[0] - x[1] * moves) * np.exp(-x[2])
        density = normal_logpdf(u) - x[2] - np.log(sd)
        return -np.where(side == 0, density, special.log_ndtr(side * u)).mean()

    return -len(y) * float(minimize(loss, np.zeros(3)).fun)
