"""Distributions to use as a marginal or as a shock distribution.

A parameter left at None is estimated, and a number fixes it.
"""

from skng._numerics.optimise import Domain
from skng.families._base import Family, LocationScale
from skng.families._counts import NegativeBinomial, Poisson
from skng.families._plain import (
    AsinhNormal,
    Beta,
    Bounded,
    LogitNormal,
    LogNormal,
    Normal,
    PositiveAsinhNormal,
    SoftplusNormal,
)
from skng.families._positive import GB2, Exponential, Gamma, LogSpline, Positive, Weibull
from skng.families._registry import Scipy
from skng.families._skewed import (
    GEV,
    Gumbel,
    JohnsonSU,
    LogPearson3,
    NormalInverseGaussian,
    Pearson3,
)
from skng.families._two_piece import SEP, Cauchy, ExpPower, Laplace, SkewT, StudentT

__all__ = [
    "GB2",
    "GEV",
    "SEP",
    "AsinhNormal",
    "Beta",
    "Bounded",
    "Cauchy",
    "Domain",
    "ExpPower",
    "Exponential",
    "Family",
    "Gamma",
    "Gumbel",
    "JohnsonSU",
    "Laplace",
    "LocationScale",
    "LogNormal",
    "LogPearson3",
    "LogSpline",
    "LogitNormal",
    "NegativeBinomial",
    "Normal",
    "NormalInverseGaussian",
    "Pearson3",
    "Poisson",
    "Positive",
    "PositiveAsinhNormal",
    "Scipy",
    "SkewT",
    "SoftplusNormal",
    "StudentT",
    "Weibull",
]
