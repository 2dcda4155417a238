"""What the tests of the linear models share."""

import numpy as np
import pandas as pd
from scipy import stats
from support import arma, paper_series

from skng.families._registry import FAMILIES

_NAMES = {"mu": "loc", "sigma": "scale", "s^2": "s"}


def shock_of(inputs):
    """Return the family that a reference entry describes."""
    given = {_NAMES.get(name, name): value for name, value in inputs["innovation"].items()}
    return FAMILIES[given.pop("family")](**given)


def theory_arguments(inputs):
    """Return (shock, ar, ma, estimated) of a reference entry."""
    names = inputs.get("estimated", ["alpha", "eps", "mu", "sigma"])
    estimated = tuple(
        _NAMES.get(name, name) for name in names if not name[-1:].isdigit() or "^" in name
    )
    return shock_of(inputs), inputs["ar"], inputs["ma"], estimated


def prepared(name):
    """Return a paper's series as its models take it."""
    y = paper_series(name)
    if name == "dow_jones_utilities":
        return y.diff().dropna()
    return np.log10(y) - 1.591 if name == "lynx" else y


def series(dist, n, ar=(), ma=(), seed=0):
    """Return a stationary ARMA whose shocks come from a frozen scipy distribution."""
    return pd.Series(arma(dist.rvs(n + 200, random_state=seed), ar, ma, 200))


class TwoPiece:
    """A symmetric scipy distribution whose right half is wider by `skewness`."""

    def __init__(self, core, skewness, loc=0.0):
        self.core, self.skewness, self.loc = core, skewness, loc

    def rvs(self, size, random_state):
        rng = np.random.default_rng(random_state)
        right = rng.random(size) < (1 + self.skewness) / 2
        sizes = np.abs(self.core.rvs(size, random_state=rng))
        return self.loc + sizes * np.where(right, 1 + self.skewness, self.skewness - 1)


def sep(alpha, eps, loc=0.0, scale=1.0):
    return TwoPiece(stats.gennorm(alpha, scale=scale), -eps, loc)
