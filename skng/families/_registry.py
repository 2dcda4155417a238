"""Turns the `marginal` and `innovations` arguments into families."""

from typing import Any

from skng.families._asinh import AsinhNormal, PositiveAsinhNormal
from skng.families._base import Family, LocationScale
from skng.families._bounded import Beta
from skng.families._counts import NegativeBinomial, Poisson
from skng.families._nig import NormalInverseGaussian
from skng.families._plain import LogitNormal, LogNormal, Normal, SoftplusNormal
from skng.families._positive import GB2, Exponential, Gamma, Weibull
from skng.families._power import SEP, ExpPower, Laplace
from skng.families._scipy import Scipy
from skng.families._skewed import GEV, Gumbel, JohnsonSU, LogPearson3, Pearson3
from skng.families._spline import LogSpline
from skng.families._student import Cauchy, SkewT, StudentT

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        AsinhNormal,
        Beta,
        Cauchy,
        Exponential,
        ExpPower,
        Gamma,
        GB2,
        GEV,
        Gumbel,
        JohnsonSU,
        Laplace,
        LogitNormal,
        LogNormal,
        LogPearson3,
        LogSpline,
        NegativeBinomial,
        Normal,
        NormalInverseGaussian,
        Pearson3,
        Poisson,
        PositiveAsinhNormal,
        SEP,
        SkewT,
        SoftplusNormal,
        StudentT,
        Weibull,
    )
}


def as_family(source: Any, argument: str) -> Family:
    """Return a checked copy of a family given by name, as an object, or by scipy."""
    if isinstance(source, str):
        if source not in FAMILIES:
            raise ValueError(f"{argument}={source!r} is unknown. Use one of {sorted(FAMILIES)}.")
        return FAMILIES[source]()
    if isinstance(source, Family):
        family = source.replace()
    elif _is_scipy(source):
        family = Scipy._wrap(source)
    else:
        raise TypeError(
            f"{argument}={source!r} is not a distribution. Use a name such as 'gamma', an object "
            "such as skng.families.Gamma(), or a continuous distribution from scipy.stats."
        )
    family._check()
    return family


def as_marginal(source: Any) -> Family:
    """Return the family in its role as a marginal."""
    family = as_family(source, "marginal")
    return family.replace(loc=0.0) if vars(family).get("loc") == "auto" else family


def as_shock(source: Any) -> LocationScale:
    """Return the family in its role as a shock distribution, which needs a finite variance."""
    family = as_family(source, "innovations")
    if isinstance(family, Scipy):
        raise ValueError(
            f"scipy's {family.name} can be a marginal, but not a shock distribution. For "
            "innovations use a name such as 't', or an object such as skng.families.StudentT(df=4)."
        )
    if isinstance(family, LocationScale):
        domains = family.shapes | family.shock_shapes
        probe = {name: domains[name].high for name in family._free() if name in domains}
        if family.replace(**probe).standard_moments()[1] > 0:
            return family.replace(loc=None) if family.loc == "auto" else family
    raise ValueError(
        f"innovations={source!r} can't be a shock distribution, or has no finite variance. Use "
        "'normal', 'gamma', 'lognormal', 'exppower', 'laplace', 'sep', 'nig', 't' or 'skewt', "
        "with df above 2."
    )


def _is_scipy(source: Any) -> bool:
    from scipy.stats import rv_continuous  # slow to import, and only this path needs it

    if hasattr(source, "iccdf") and not isinstance(source, type):  # the newer kind of object
        return not any(cls.__name__ == "DiscreteDistribution" for cls in type(source).__mro__)
    return isinstance(getattr(source, "dist", source), rv_continuous)
