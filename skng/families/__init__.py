"""Distributions to use as a marginal or as a shock distribution.

A parameter left at None is estimated, and a number fixes it.
"""

from skng._numerics.domain import Domain
from skng.families._asinh import AsinhNormal, PositiveAsinhNormal
from skng.families._base import Family, LocationScale
from skng.families._bounded import Beta, Bounded
from skng.families._counts import NegativeBinomial, Poisson
from skng.families._nig import NormalInverseGaussian
from skng.families._plain import LogitNormal, LogNormal, Normal, SoftplusNormal
from skng.families._positive import GB2, Exponential, Gamma, Positive, Weibull
from skng.families._power import SEP, ExpPower, Laplace
from skng.families._scipy import Scipy
from skng.families._skewed import GEV, Gumbel, JohnsonSU, LogPearson3, Pearson3
from skng.families._spline import LogSpline
from skng.families._student import Cauchy, SkewT, StudentT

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
