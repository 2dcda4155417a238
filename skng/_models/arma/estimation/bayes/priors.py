"""The priors of a Bayesian fit."""

from typing import Any

import numpy as np

from skng._models.arma.estimation.bayes.sampler import BETAS
from skng._numerics.types import Array
from skng.families import Family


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
