"""What a marginal does to the correlations and forecasts of a latent Gaussian ARMA."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skng._models.arma.components.level import LevelDesign
from skng._models.arma.fit import ArmaFit
from skng._numerics import Array, checks
from skng._numerics.arma import autocovariance, psi_weights
from skng._numerics.hermite import MAX_TERMS, Expansion, QuantileMap, median_error
from skng._numerics.running import arma_acf, memory, wold
from skng._numerics.special import normal_score
from skng.exceptions import warn
from skng.families import Family, Normal
from skng.families._registry import Scipy, as_marginal


@dataclass(frozen=True, eq=False)
class KnownMarginal:
    """The distribution of ``T(Z)``."""

    name: str
    transform: QuantileMap
    #: The order from which moments are infinite.
    tail_index: float

    @classmethod
    def of(cls, source: Any, argument: str = "marginal") -> "KnownMarginal":
        """Take a frozen scipy distribution, or a family whose parameters are all numbers."""
        from scipy.stats import rv_discrete

        if isinstance(source, KnownMarginal):
            return source
        if isinstance(getattr(source, "dist", None), rv_discrete):
            return cls._of_discrete(source)
        family = specified(source, argument)
        # Its own method stops short of a heavy tail's variance.
        if isinstance(family, Scipy) and callable(family.dist):
            frozen = family.dist(**family._parameters())
            return cls(family.name, QuantileMap(partial(_quantile, frozen)), _tail_index(frozen))
        score = family.to_normal if family.discrete else None
        return cls(family.name, QuantileMap(family.from_normal, score), family.tail_index())

    @classmethod
    def _of_discrete(cls, frozen: Any) -> "KnownMarginal":
        if math.isnan(frozen.support()[0]):
            raise ValueError(f"The parameters of {frozen.dist.name} are invalid. See scipy's docs.")
        transform = QuantileMap(
            lambda z: _quantile(frozen, np.clip(z, -8, 8)),
            lambda y: normal_score(frozen.cdf(y), frozen.sf(y)),
        )
        return cls(frozen.dist.name, transform, _tail_index(frozen))

    @classmethod
    def of_fit(cls, fit: ArmaFit) -> "KnownMarginal":
        """Take a Gaussian copula's marginal, with its atoms and rounding, at its average level."""
        model = fit.model
        average = LevelDesign(np.zeros((len(model.level.labels), 1)), np.empty((0, 1)))
        transform = model.transform(fit.x, average)
        sd = latent_deviation(fit)
        quantiles = QuantileMap(transform.forward, transform.backward if transform.count else None)
        return cls(model.marginal.family.name, quantiles.scaled(sd), fit.tail_index())

    @cached_property
    def expansion(self) -> Expansion:
        """The Hermite expansion, which needs a finite variance."""
        self.require_variance()
        expansion = Expansion.of(self.transform)
        if not expansion.variance > 0:
            raise ValueError(f"The {self.name} marginal is constant. Give it some spread.")
        return expansion

    def require_variance(self) -> None:
        """Refuse a distribution whose tails leave it no variance."""
        if self.tail_index <= 2:
            raise ValueError(
                f"The {self.name} distribution has no finite variance, so it has no correlations "
                "or mean squared errors. Work with its quantiles or normal scores."
            )


def specified(source: Any, argument: str) -> Family:
    """Return a family with no parameter left to estimate."""
    if not isinstance(source, str | Family) and not (
        hasattr(source, "ppf") or hasattr(source, "icdf")
    ):
        raise TypeError(
            f"{argument}={source!r} is not a distribution. Pass a frozen one, such as "
            "scipy.stats.gamma(2), or a family, such as skng.families.Gamma(shape=2, scale=1)."
        )
    family = as_marginal(source)
    if free := family._free():
        raise ValueError(
            f"{argument} has no value for {', '.join(free)}. Give every parameter a number, as in "
            "scipy.stats.gamma(2) or skng.families.Gamma(shape=2, scale=1)."
        )
    return family


def is_copula(fit: ArmaFit) -> bool:
    """Say whether z is stationary and Gaussian, so that the marginal is the distribution of y."""
    spec = fit.model.spec
    return isinstance(spec.shock, Normal) and not (
        spec.linear or spec.needs_plain or spec.seasonal or fit.degenerate
    )


def latent_deviation(fit: ArmaFit) -> float:
    """Return the standard deviation of a stationary z."""
    return fit.model.dynamics(fit.x).sd * math.sqrt(fit.model.variance_ratio(fit.x))


def _quantile(frozen: Any, z: Array) -> Array:
    y = np.empty(z.shape)
    upper = z > 0
    y[upper] = frozen.isf(special.ndtr(-z[upper]))
    y[~upper] = frozen.ppf(special.ndtr(z[~upper]))
    return y


def _tail_index(frozen: Any) -> float:
    """Return the first whole order whose moment scipy doesn't find finite, up to 4."""
    with np.errstate(all="ignore"):
        finite = np.isfinite(frozen.stats("mvsk"))
    return math.inf if finite.all() else 1.0 + int(finite.argmin())


# ---- What a marginal does to the correlations and forecasts of a latent Gaussian ARMA

MAX_STEPS = 100_000


class WoldForm(NamedTuple):
    """``y[t] - mean = sum(weights[j] * e[t - j])``, where e is uncorrelated with this variance."""

    weights: Array
    variance: float


def hermite_coefficients(marginal: Any, n: int) -> Array:
    """Return α₀ to αₙ in ``F⁻¹(Φ(z)) = Σ αⱼ Hⱼ(z)``.

    The Hⱼ are the probabilists' polynomials 1, z, z² - 1, ..., so α₀ is the mean.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        Every parameter must be a number, and the variance finite.
    n : int
        The order of the last coefficient to return.

    Examples
    --------
    >>> from scipy import stats
    >>> hermite_coefficients(stats.expon(), 3).round(4).tolist()
    [1.0, 0.9032, 0.2978, 0.0334]
    """
    dist = KnownMarginal.of(marginal)
    n = checks.whole_number("n", n, 0, MAX_TERMS)
    dist.require_variance()
    orthonormal = Expansion.of(dist.transform, n + 1, n + 1).coefficients
    return orthonormal * np.exp(-special.gammaln(np.arange(1, n + 2)) / 2)


def linearity_factor(marginal: Any) -> float:
    """Return ``α₁² / Var(y)``: the share of y's variance that is linear in z.

    It is 1 for a normal marginal. The lower it is, the more a linear forecast loses. With no
    finite variance it is 0 by convention, with a warning.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.

    Examples
    --------
    >>> from scipy import stats
    >>> round(linearity_factor(stats.expon()), 4)
    0.8158
    """
    dist = KnownMarginal.of(marginal)
    if dist.tail_index <= 2:
        warn(
            f"The {dist.name} marginal has no finite variance. Its linearity factor of 0 is a "
            "convention."
        )
        return 0.0
    return min(float(dist.expansion.coefficients[1] ** 2 / dist.expansion.variance), 1.0)


def minimum_correlation(marginal: Any) -> float:
    """Return the lowest correlation that any two variables with this marginal can have.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.

    Examples
    --------
    >>> from scipy import stats
    >>> round(minimum_correlation(stats.expon()), 4)  # 1 - π²/6
    -0.6449
    """
    return float(KnownMarginal.of(marginal).expansion.correlation(np.array(-1.0)))


def observed_correlation(marginal: Any, rho: Any) -> Any:
    """Return the correlation of two values of y whose latent values have correlation `rho`.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.
    rho : float or array of float
        The correlation of the latent values, from -1 to 1.

    Examples
    --------
    >>> from scipy import stats
    >>> observed_correlation(stats.expon(), [-0.6, 0.6]).round(3).tolist()
    [-0.427, 0.555]
    """
    expansion = KnownMarginal.of(marginal).expansion
    rho = checks.correlations("rho", rho)
    expansion.warn_if_rough(rho)
    return expansion.correlation(rho) if rho.ndim else float(expansion.correlation(rho))


def latent_correlation(marginal: Any, c: Any) -> Any:
    """Return the latent correlation that gives two values of y the correlation `c`.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.
    c : float or array of float
        None may be below `minimum_correlation`.

    Examples
    --------
    >>> from scipy import stats
    >>> round(latent_correlation(stats.expon(), 0.5548), 3)
    0.6
    """
    dist = KnownMarginal.of(marginal)
    c = checks.correlations("c", c)
    least = minimum_correlation(dist)
    if (c < least - 1e-9).any():
        raise ValueError(
            f"A correlation of {c.min():g} is below the minimum correlation of the {dist.name} "
            f"marginal, {least:.4f}. Ask for a higher one, or use a less skewed marginal."
        )
    rho = np.where(c <= least, -1.0, dist.expansion.latent(c))
    dist.expansion.warn_if_rough(rho)
    return rho if rho.ndim else float(rho)


def autocorrelation(marginal: Any, ar: Any = (), ma: Any = (), lags: int = 10) -> pd.DataFrame:
    """Return the autocorrelations of the latent ARMA and of y.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.
    ar, ma : list of float
        The AR and MA coefficients of the latent process, from lag 1 up.
    lags : int, default=10
        The number of lags, counted from 1.

    Returns
    -------
    pd.DataFrame
        By lag from 1 up, with the columns "latent" and "observed".

    Examples
    --------
    >>> from scipy import stats
    >>> autocorrelation(stats.expon(), ar=[0.6], lags=2).round(3).to_dict("list")
    {'latent': [0.6, 0.36], 'observed': [0.555, 0.317]}
    """
    lags = checks.whole_number("lags", lags, 1, MAX_STEPS)
    latent = np.clip(arma_acf(*checks.stationary_arma(ar, ma), lags)[1:], -1, 1)
    columns = {"latent": latent, "observed": observed_correlation(marginal, latent)}
    return pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag"))


def wold_form(marginal: Any, ar: Any = (), ma: Any = (), n: int = 20) -> WoldForm:
    """Return the moving average of uncorrelated errors that has y's autocovariance.

    The errors are those of the best one-step forecast that is linear in past y.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.
    ar, ma : list of float
        The AR and MA coefficients of the latent process, from lag 1 up.
    n : int, default=20
        The number of weights. The first is 1.

    Returns
    -------
    weights : np.ndarray
    variance : float

    Examples
    --------
    >>> from scipy import stats
    >>> weights, variance = wold_form(stats.norm(), ar=[0.6], n=3)
    >>> weights.round(3).tolist(), round(variance, 3)
    ([1.0, 0.6, 0.36], 0.64)
    """
    expansion = KnownMarginal.of(marginal).expansion
    ar, ma = checks.stationary_arma(ar, ma)
    n = checks.whole_number("n", n, 1, MAX_STEPS)
    latent = arma_acf(ar, ma, memory(ar, ma))
    expansion.warn_if_rough(latent)
    return WoldForm(*wold(expansion.covariance(latent), n))


def forecast_mse(marginal: Any, ar: Any = (), ma: Any = (), steps: int = 10) -> pd.DataFrame:
    """Return the mean squared errors of the four forecasts, given the infinite past.

    Parameters
    ----------
    marginal : frozen scipy distribution or family
        The distribution of y. Every parameter must be a number.
    ar, ma : list of float
        The latent ARMA, which must be stationary and invertible.
    steps : int, default=10
        How many steps ahead to go.

    Returns
    -------
    pd.DataFrame
        By step. The columns are Swift and Janacek's V1 to V4: "optimal" (the conditional mean),
        "naive" (the median), "linear-z" and "linear-y". The first three take past z as known, so
        they are too low for counts, which give only an interval of z.

    Examples
    --------
    >>> from scipy import stats
    >>> forecast_mse(stats.expon(), ar=[0.9], steps=1).loc[1].round(3).to_dict()
    {'optimal': 0.219, 'naive': 0.223, 'linear-z': 0.339, 'linear-y': 0.221}
    """
    dist = KnownMarginal.of(marginal)
    steps = checks.whole_number("steps", steps, 1, MAX_STEPS)
    expansion = dist.expansion
    ar, ma = checks.stationary_arma(ar, ma, invertible=True)
    unexplained = np.cumsum(psi_weights(ar, ma, steps) ** 2) / autocovariance(ar, ma, 1)[0]
    explained = np.maximum(1 - unexplained, 0).round(14)
    distinct, places = np.unique(np.sqrt(explained), return_inverse=True)
    weights, variance = wold_form(dist, ar, ma, steps)
    columns = {
        "optimal": expansion.variance - expansion.covariance(explained),
        "naive": np.array([median_error(dist.transform, expansion, a) for a in distinct])[places],
        "linear-z": expansion.variance - expansion.coefficients[1] ** 2 * explained,
        "linear-y": variance * np.cumsum(weights**2),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, steps + 1, name="step"))
