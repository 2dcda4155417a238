"""Turns the `marginal` and `innovations` arguments into families, scipy's among them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skng._numerics import Array, Numeric
from skng._numerics.optimise import Domain, positive
from skng.exceptions import muted
from skng.families._base import Family, LocationScale, bounded_exp, spread_of
from skng.families._counts import NegativeBinomial, Poisson
from skng.families._plain import (
    AsinhNormal,
    Beta,
    LogitNormal,
    LogNormal,
    Normal,
    PositiveAsinhNormal,
    SoftplusNormal,
)
from skng.families._positive import GB2, Exponential, Gamma, LogSpline, Weibull
from skng.families._skewed import (
    GEV,
    Gumbel,
    JohnsonSU,
    LogPearson3,
    NormalInverseGaussian,
    Pearson3,
)
from skng.families._two_piece import SEP, Cauchy, ExpPower, Laplace, SkewT, StudentT

_NEW_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"} | {
    name: name for name in ("logpdf", "cdf", "support")
}


@dataclass(frozen=True)
class RandomVariable:
    """Gives one of scipy's newer objects, such as ``Normal(mu=1)``, the older interface."""

    source: Any

    def __getattr__(self, name: str) -> Any:
        if name not in _NEW_NAMES:
            raise AttributeError(name)
        return getattr(self.source, _NEW_NAMES[name])

    @property
    def name(self) -> str:
        return type(self.source).__name__

    @property
    def a(self) -> float:
        return float(self.support()[0])

    @property
    def b(self) -> float:
        return float(self.support()[1])

    def stats(self) -> tuple[float, float]:
        return self.source.mean(), self.source.variance()


@dataclass
class Scipy(LocationScale):
    """A distribution from ``scipy.stats``, with its shapes as attributes under scipy's names.

    There is no need to build one: pass scipy's own object as `marginal`. A distribution on the
    half-line keeps ``loc=0`` and takes its level through its scale. A distribution on 0..1 stays
    there if the data do.
    """

    dist: Any
    loc: Any = None
    scale: Any = None

    @classmethod
    def _wrap(cls, source: Any) -> Self:
        """Wrap a distribution whose parameters are all free, or a frozen one."""
        if hasattr(source, "iccdf"):
            return cls(RandomVariable(source), 0.0, 1.0)
        dist = getattr(source, "dist", source)
        names = [name.strip() for name in dist.shapes.split(",")] if dist.shapes else []
        if source is dist:
            half_line = dist.support(*[1.0] * len(names))[0] >= 0
            return cls(dist, 0.0 if half_line else None).replace(**dict.fromkeys(names))
        given = dict(zip([*names, "loc", "scale"], source.args, strict=False)) | source.kwds
        return cls(dist, 0.0, 1.0).replace(**given)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self._parameters().items())
        return f"scipy.stats.{self.name}({values})"

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.dist.name

    @property
    def level(self) -> str:  # type: ignore[override]
        return "scale" if self._standard_support()[0] >= 0 else "loc"

    @property
    def shapes(self) -> dict[str, Domain]:  # type: ignore[override]
        names = [name for name in self._parameters() if name not in ("loc", "scale")]
        signed = [self._allows(name, -0.5) for name in names]
        return {
            n: Domain() if s else positive(1e-3, 1e7) for n, s in zip(names, signed, strict=True)
        }

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "dist"}

    def _arguments(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("dist", "loc", "scale")}

    def _allows(self, name: str, value: float) -> bool:
        trial = dict.fromkeys(self._arguments(), 1.0) | {name: value}
        return not math.isnan(self.dist.support(**trial)[0])

    def _standard_support(self) -> tuple[float, float]:
        return self.dist.a, self.dist.b

    def standard_logpdf(self, u: Array) -> Array:
        return self.dist.logpdf(u, **self._arguments())

    def standard_cdf(self, u: Array) -> Array:
        return self.dist.cdf(u, **self._arguments())

    def standard_sf(self, u: Array) -> Array:
        return self.dist.sf(u, **self._arguments())

    def standard_ppf(self, p: Array) -> Array:
        return self.dist.ppf(p, **self._arguments())

    def standard_isf(self, p: Array) -> Array:
        return self.dist.isf(p, **self._arguments())

    def from_normal(self, z: Numeric) -> Array:
        return super().from_normal(np.clip(z, -8, 8))  # many distributions invert no deeper

    def standard_moments(self) -> tuple[float, float]:
        mean, variance = self.dist.stats(**self._arguments())
        return float(mean), math.sqrt(variance)

    def tail_index(self) -> float:
        mean, sd = self.standard_moments()
        return math.inf if math.isfinite(sd) else 2.0 if math.isfinite(mean) else 1.0

    def _adapted(self, y: Array) -> "Scipy":
        if self.scale is None and self._standard_support() == (0, 1) and y.max() <= 1:
            return self.replace(scale=1.0)
        return self

    def bounds(self) -> tuple[float, float]:
        if not self._free():
            low, high = self.dist.support(**self._arguments())
        elif self.loc is None:
            return -math.inf, math.inf
        elif self.scale is None:
            return self.loc if self.level == "scale" else -math.inf, math.inf
        else:
            low, high = self._standard_support()
        # A level that moves by row moves no finite end, so any row's will do.
        least, most = (np.ravel(self.loc + self.scale * end)[0] for end in (low, high))
        return float(least), float(most)

    def link(self, y: Numeric) -> Array:
        return np.log(y - self.loc) if self.level == "scale" else y

    def unlink(self, w: Numeric) -> Array:
        return self.loc + bounded_exp(w) if self.level == "scale" else w

    def _centre(self) -> Numeric:
        return np.log(self.scale) if self.level == "scale" else self.loc

    def _centred(self, centre: Numeric) -> Self:
        return self.replace(**{self.level: np.exp(centre) if self.level == "scale" else centre})

    def _can_shift(self) -> bool:
        low, high = self._standard_support()
        return high == math.inf and low in (0, -math.inf)

    def guess(self, y: Array) -> dict[str, float]:
        names = [*self._arguments(), "loc", "scale"]
        unit = spread_of(y)  # scipy's optimiser expects data of order 1
        shift = float(np.median(y)) if self.loc is None else self.loc
        fixed = {} if self.loc is None else {"floc": 0.0}
        fixed |= {} if self.scale is None else {"fscale": self.scale / unit}
        sample = np.r_[y[:: 1 + len(y) // 2000], y.min(), y.max()]
        with muted():
            try:
                values = self.dist.fit((sample - shift) / unit, **fixed)
            except (ValueError, RuntimeError) as error:
                raise ValueError(
                    f"scipy can't fit {self.name} to these values ({error}). Try another marginal."
                ) from None
        guess = dict(zip(names, map(float, values), strict=True))
        return guess | {"loc": shift + unit * guess["loc"], "scale": unit * guess["scale"]}

    def _start(self, y: Array) -> Self:
        if not self._free():
            return self
        guess = self.guess(y)
        start = self.replace(**{name: guess[name] for name in self._free()})
        for factor in (1.0, 1.01, 1 / 1.01) if self.scale is None else ():
            trial = start.replace(scale=start.scale * factor)  # step off an edge of the support
            if np.isfinite(trial.to_normal(np.array([y.min(), y.max()]))).all():
                return trial
        return start

    def _valid_range(self, name: str) -> tuple[float, float]:
        """Leave the shapes for scipy to judge, since one's range may depend on another."""
        return (0.0 if name == "scale" else -math.inf), math.inf

    def _check(self) -> None:
        # A truncated distribution may have an infinite end.
        ends = {k: 1.0 for k, v in self._arguments().items() if v in (math.inf, -math.inf)}
        LocationScale._check(self.replace(**ends))
        if not self._free() and math.isnan(self.bounds()[0]):
            raise ValueError(f"The parameters of {self!r} are invalid. See scipy's documentation.")


# ---- Turns the `marginal` and `innovations` arguments into families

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
