"""What non-normal shocks do to a linear model's forecast errors, distribution and estimates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skng._models.arma.estimation import information
from skng._numerics import Array, checks
from skng._numerics.arma import psi_weights, times_factor
from skng._numerics.running import memory
from skng.exceptions import warn
from skng.families import Family, Gamma, Laplace, LocationScale, LogNormal, Normal, StudentT
from skng.families._registry import Scipy, as_shock
from skng.theory._copula import MAX_STEPS, KnownMarginal, specified

#: The quadrature's step is fine enough for a density with a cusp.
_STEP = 1 / 4096
#: The shock distributions that scipy has too, from its parameters.
_FROM_SCIPY: dict[str, Callable[..., Family]] = {
    "norm": Normal,
    "gamma": lambda a, **rest: Gamma(a, **rest),
    "expon": lambda **rest: Gamma(1.0, **rest),
    "lognorm": LogNormal,
    "laplace": Laplace,
    "t": StudentT,
}


def error_moments(
    innovations: Any, ar: Any = (), ma: Any = (), d: int = 0, steps: int = 10
) -> pd.DataFrame:
    """Return the variance, skewness and excess kurtosis of a linear model's forecast errors.

    An error is a weighted sum of shocks, so it grows more normal with the step.

    Parameters
    ----------
    innovations : frozen scipy distribution or family
        The shocks' distribution. If it has no fourth moment the kurtosis is infinite, and if it has
        no third the skewness is NaN, with a warning.
    ar, ma : list of float
        The AR and MA coefficients, from lag 1 up.
    d : int, default=0
        The number of differences.
    steps : int, default=10
        How many steps ahead to go.

    Returns
    -------
    pd.DataFrame
        By step, with the columns "variance", "skewness" and "excess_kurtosis".

    Examples
    --------
    >>> from scipy import stats
    >>> error_moments(stats.laplace(), d=1, steps=3)["excess_kurtosis"].round(3).tolist()
    [3.0, 1.5, 1.0]
    """
    steps = checks.whole_number("steps", steps, 1, MAX_STEPS)
    ar, ma = checks.stationary_arma(ar, ma)
    for _ in range(checks.whole_number("d", d, 0, 2)):
        ar = times_factor(ar, 1, 1.0)
    columns = _partial_sums(_moments(innovations), psi_weights(ar, ma, steps))
    return pd.DataFrame(columns, pd.RangeIndex(1, steps + 1, name="step")).drop(columns="mean")


def process_moments(innovations: Any, ar: Any = (), ma: Any = ()) -> pd.Series:
    """Return the mean, variance, skewness and excess kurtosis of a stationary linear process.

    Parameters
    ----------
    innovations : frozen scipy distribution or family
        The shocks' distribution, which is not centred. With no `ar` or `ma`, the result describes
        it.
    ar, ma : list of float
        The AR and MA coefficients, from lag 1 up.

    Examples
    --------
    >>> from scipy import stats
    >>> process_moments(stats.expon(), ar=[0.5]).round(3).to_dict()
    {'mean': 2.0, 'variance': 1.333, 'skewness': 1.485, 'excess_kurtosis': 3.6}
    """
    ar, ma = checks.stationary_arma(ar, ma)
    sums = _partial_sums(_moments(innovations), psi_weights(ar, ma, memory(ar, ma)))
    return pd.Series({name: values[-1] for name, values in sums.items()})


def mle_efficiency(
    innovations: Any, ar: Any = (), ma: Any = (), estimated: Any = None
) -> pd.Series:
    """Return each coefficient's variance by maximum likelihood, over that by least squares.

    Smaller is better. It is 1 for normal shocks, and 0 where the estimates converge faster than
    usual, as for gamma shocks of shape 2 or less.

    Parameters
    ----------
    innovations : family or frozen scipy distribution
        A shock distribution. From scipy: norm, gamma, expon, lognorm, laplace or t.
    ar, ma : list of float
        The AR and MA coefficients, from lag 1 up.
    estimated : list of str, optional
        The family's parameters that are fitted too. By default all. Leaving out "loc" makes the
        shocks' mean informative, as in Li and McLeod's model.

    Examples
    --------
    >>> from scipy import stats
    >>> mle_efficiency(stats.laplace(), ar=[0.5], ma=[0.2]).round(3).to_dict()
    {'ar.L1': 0.5, 'ma.L1': 0.5}
    """
    shock = _shock(innovations)
    ar, ma = checks.stationary_arma(ar, ma, invertible=True)
    labels = [f"{k}.L{i + 1}" for k, part in (("ar", ar), ("ma", ma)) for i in range(len(part))]
    if not labels:
        raise ValueError("There are no coefficients to estimate. Pass ar or ma.")
    names = list(shock.get_params()) if estimated is None else np.ravel(estimated).tolist()
    return pd.Series(information.efficiency(shock, ar, ma, names), labels, name="efficiency")


def _shock(innovations: Any) -> LocationScale:
    family = specified(innovations, "innovations")
    if isinstance(family, Scipy) and family.name in _FROM_SCIPY:
        family = _FROM_SCIPY[family.name](**family._parameters())
    return as_shock(family)


def _partial_sums(moments: tuple[float, ...], psi: Array) -> dict[str, Array]:
    """Return the moments of ``sum(psi[:h] * shocks)`` for each h. Cumulants add."""
    mean, variance, skewness, kurtosis = moments
    squares = np.cumsum(psi**2)
    return {
        "mean": mean * np.cumsum(psi),
        "variance": variance * squares,
        "skewness": skewness * np.cumsum(psi**3) / squares**1.5,
        "excess_kurtosis": kurtosis * np.cumsum(psi**4) / squares**2,
    }


def _moments(innovations: Any) -> tuple[float, ...]:
    dist = KnownMarginal.of(innovations, "innovations")
    dist.require_variance()
    order = 4 if dist.tail_index > 4 else 3 if dist.tail_index > 3 else 2
    z, weights = dist.transform.nodes(order, _STEP)
    y = dist.transform(z)
    mean = float(weights @ y)
    variance = float(weights @ (y - mean) ** 2)
    standard = (y - mean) / math.sqrt(variance)
    if order == 2:
        warn(f"The {dist.name} distribution has no third moment, so no skewness.")
    skewness = float(weights @ standard**3) if order > 2 else math.nan
    return mean, variance, skewness, float(weights @ standard**4) - 3 if order > 3 else math.inf
