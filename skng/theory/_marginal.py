"""A fully specified distribution, or a fit's marginal, as a transform of a normal variable."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from skng._models.arma.components.level import Design
from skng._models.arma.fit import Fit
from skng._numerics.hermite import Expansion, QuantileMap
from skng._numerics.normal import normal_score
from skng._numerics.types import Array
from skng.families import Family, Normal
from skng.families._registry import as_marginal
from skng.families._scipy import Scipy


@dataclass(frozen=True, eq=False)
class Marginal:
    """The distribution of ``T(Z)``."""

    name: str
    transform: QuantileMap
    #: The order from which moments are infinite.
    tail_index: float

    @classmethod
    def of(cls, source: Any, argument: str = "marginal") -> "Marginal":
        """Take a frozen scipy distribution, or a family whose parameters are all numbers."""
        from scipy.stats import rv_discrete

        if isinstance(source, Marginal):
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
    def _of_discrete(cls, frozen: Any) -> "Marginal":
        if math.isnan(frozen.support()[0]):
            raise ValueError(f"The parameters of {frozen.dist.name} are invalid. See scipy's docs.")
        transform = QuantileMap(
            lambda z: _quantile(frozen, np.clip(z, -8, 8)),
            lambda y: normal_score(frozen.cdf(y), frozen.sf(y)),
        )
        return cls(frozen.dist.name, transform, _tail_index(frozen))

    @classmethod
    def of_fit(cls, fit: Fit) -> "Marginal":
        """Take a Gaussian copula's marginal, with its atoms and rounding, at its average level."""
        model = fit.model
        average = Design(np.zeros((len(model.level.labels), 1)), np.empty((0, 1)))
        transform, sd = model.transform(fit.x, average), latent_deviation(fit)
        quantiles = QuantileMap(transform.decode, transform.score if transform.count else None)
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


def is_copula(fit: Fit) -> bool:
    """Say whether z is stationary and Gaussian, so that the marginal is the distribution of y."""
    spec = fit.model.spec
    return isinstance(spec.shock, Normal) and not (
        spec.linear or spec.needs_plain or spec.seasonal or fit.degenerate
    )


def latent_deviation(fit: Fit) -> float:
    """Return the standard deviation of a stationary z."""
    return fit.model.dynamics(fit.x).sd * math.sqrt(fit.model.variance_ratio(fit.x))


def _quantile(frozen: Any, z: Array) -> Array:
    y, upper = np.empty(z.shape), z > 0
    y[upper], y[~upper] = frozen.isf(special.ndtr(-z[upper])), frozen.ppf(special.ndtr(z[~upper]))
    return y


def _tail_index(frozen: Any) -> float:
    """Return the first whole order whose moment scipy doesn't find finite, up to 4."""
    with np.errstate(all="ignore"):
        finite = np.isfinite(frozen.stats("mvsk"))
    return math.inf if finite.all() else 1.0 + int(finite.argmin())
