"""What a user asks for, and which marginals that leaves open for a support."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skng._distributions.mapped import SUPPORTS
from skng._engine.rows import Rows
from skng._models.arma.components.shocks import VOLATILITIES
from skng._models.shared.calendar import SpecialDays
from skng._models.shared.support import check_support, infer_support, is_constant
from skng._models.shared.task import as_sp
from skng._numerics import Array
from skng.families import SEP, Family, LocationScale, Normal
from skng.families._plain import Plain
from skng.families._registry import FAMILIES, as_marginal


@dataclass(frozen=True, eq=False)
class Spec:
    """A checked request for one model. Unsupported combinations are refused here, by name."""

    #: None chooses by AIC.
    marginal: Family | None
    order: tuple[int, int, int]
    shock: LocationScale = field(default_factory=Normal)
    #: A linear model has a normal marginal as its transform, the conditional likelihood whatever
    #: its shocks, and reports its location and scale as those of the shocks.
    linear: bool = False
    support: str = "auto"
    periods: tuple[float, ...] = ()
    trend: bool = False
    #: A key of `VOLATILITIES`.
    volatility: str | None = None
    #: The labels of the rows of ``Rows.X``.
    covariates: tuple[str, ...] = ()
    #: Seeds the simulation behind GARCH forecasts.
    seed: int = 0
    #: Whether the marginal is that of y itself, even if the shocks aren't normal.
    exact_marginal: bool = False
    #: Whether GARCH shapes may be approximate: rolling forecasts take the volatility as constant,
    #: which is close enough to weigh an ensemble's members by, and far steps share a shape.
    rough: bool = False
    #: (P, D, Q) at the shortest period, which then has no harmonics.
    seasonal: tuple[int, int, int] | None = None
    #: The parameters to hold, by their labels among the estimates.
    fixed: dict[str, float] = field(default_factory=dict)
    #: The special days or the months' lengths that a search found, which act as one more covariate.
    calendar: SpecialDays | None = None
    #: Whether the AR part is kept well away from a unit root.
    is_damped: bool = False

    def __post_init__(self) -> None:
        marginal = self.marginal
        if self.seasonal and self.periods and self.periods[0] % 1:
            raise ValueError(
                f"seasonal_order={self.seasonal} needs a whole number of rows as the shortest "
                "period in sp. Pass one, such as sp=12, or drop seasonal_order."
            )
        if self.exact_marginal and self.needs_plain:
            raise ValueError(
                f"{self.plain_feature} isn't supported with exact_marginal=True, which needs a "
                "latent process with one stationary distribution. Drop one of them."
            )
        if marginal is not None and self.needs_plain and not isinstance(marginal, Plain):
            raise ValueError(
                f"{self.plain_feature} isn't supported with the {marginal.name} marginal. Use "
                "'normal', 'lognormal' or 'logitnormal', which are plain transforms of y."
            )
        if marginal is not None and self.moves and not marginal._can_shift():
            raise ValueError(
                f"Seasons, trend and covariates aren't supported with {marginal!r}, whose bounds "
                "are fitted or can't move. Fix the bounds, or deseasonalize first."
            )
        if self.trend and self.d > 1:
            raise ValueError(
                f"trend='linear' isn't supported with {self._differencing}, which removes it. "
                "Drop one."
            )
        if not self.linear and (self.shock.loc is not None or self.shock.scale is not None):
            raise ValueError(
                f"innovations={self.shock!r} isn't supported here: the marginal sets the location "
                "and the scale. Fix only the shocks' shape."
            )
        if self.shock.loc is not None:
            self._check_fixed_location()

    def _check_fixed_location(self) -> None:
        d = self.d
        if self.volatility:
            raise ValueError(
                f"{self.plain_feature} isn't supported with shocks of fixed location, whose lower "
                "end it would move. Leave loc to be estimated."
            )
        if self.periods or self.covariates or self.calendar or (self.trend and not d):
            raise ValueError(
                "Seasons, trend and covariates aren't supported with shocks of fixed location, "
                "which set the level themselves. Leave loc to be estimated."
            )
        if d and not self.trend:
            raise ValueError(
                "With differencing and no trend the shocks have mean 0, so their location can't "
                "be fixed. Pass trend='linear' with d=1, or leave loc to be estimated."
            )

    def allows(self, **changes: Any) -> bool:
        """Say whether the request could be changed in this way."""
        try:
            replace(self, **changes)
        except ValueError:
            return False
        return True

    @property
    def d(self) -> int:
        """The number of differences, seasonal ones included."""
        return len(self.difference_lags)

    @property
    def difference_lags(self) -> tuple[int, ...]:
        """The lag of each difference."""
        return (1,) * self.order[1] + (self.period,) * (self.seasonal[1] if self.seasonal else 0)

    @property
    def period(self) -> int:
        """The lag of the seasonal order, or 1 without one."""
        return int(self.periods[0]) if self.seasonal and self.periods else 1

    @property
    def _differencing(self) -> str:
        return f"d={self.order[1]}" + (f" and D={self.seasonal[1]}" if self.seasonal else "")

    @property
    def name(self) -> str:
        """The model in a few words."""
        p, d, q = self.order
        exact = "exact " * self.maps_scores
        parts = (
            []
            if self.linear or self.marginal is None
            else [f"{exact}{self.marginal.name} marginal"]
        )
        parts.append(f"ARIMA({p},{d},{q})" if d or self.seasonal else f"ARMA({p},{q})")
        if self.seasonal:
            parts[-1] += "({},{},{})[{}]".format(*self.seasonal, self.period)
        parts += [f"{self.shock.name} shocks"] * (self.linear or self.shock.name != "normal")
        return ", ".join(
            parts
            + [VOLATILITIES[self.volatility].title] * bool(self.volatility)
            + ["drift" if self.d else "trend"] * self.trend
        )

    @cached_property
    def maps_scores(self) -> bool:
        """Whether z must pass through its own stationary distribution to give normal scores."""
        return self.exact_marginal and not isinstance(self.shock, Normal)

    @property
    def moves(self) -> bool:
        """Whether the level changes with time."""
        return bool(self.periods or self.trend or self.covariates or self.calendar)

    @property
    def needs_plain(self) -> bool:
        """Whether z has no fixed distribution, so that the transform must be a plain transform."""
        return bool(self.volatility or self.d)

    @property
    def plain_feature(self) -> str:
        """Name what makes `needs_plain` true."""
        if self.volatility:
            return f"volatility={self.volatility!r}"
        return f"Differencing ({self._differencing})"


def arguments_of(spec: Spec) -> tuple[str, dict[str, Any]]:
    """Name the forecaster that makes this request, with its arguments."""
    p, d, q = spec.order
    marginal = spec.marginal
    options: dict[str, Any] = {"sp": as_sp(spec.periods), "trend": "linear" if spec.trend else None}
    options |= {"seasonal_order": spec.seasonal, "fixed": spec.fixed or None, "method": "mle"}
    if spec.linear and isinstance(spec.shock, SEP):
        return "SEPARForecaster", {"order": p, "d": d, **options}
    options |= {"order": (p, d, q), "innovations": spec.shock.name, "volatility": spec.volatility}
    if spec.linear:
        return "NonGaussianARMAForecaster", options
    name = "auto" if marginal is None else marginal.name
    is_named = marginal is None or (name in FAMILIES and marginal == as_marginal(name))
    options |= {"support": spec.support, "exact_marginal": spec.exact_marginal}
    return "JSForecaster", {"marginal": name if is_named else marginal, **options}


# ---- Which marginals suit which support


class Marginals(NamedTuple):
    """The families that suit a support, the safest first."""

    #: Those whose own distribution may describe the data. ``marginal="auto"`` compares them.
    by_aic: tuple[str, ...]
    #: Those that serve well as a transform of y. Automatic selection tries them.
    transforms: tuple[str, ...]


MARGINALS = {
    "real": Marginals(("normal", "t", "johnsonsu", "gumbel", "laplace"), ("normal", "johnsonsu")),
    "positive": Marginals(
        ("lognormal", "gamma", "weibull", "exponential", "gb2"),
        ("lognormal", "gamma", "softplusnormal"),
    ),
    # A gauge's threshold makes the lognormal likely, but its tail is far too heavy for rain.
    "nonnegative": Marginals(("gamma", "weibull", "exponential"), ("gamma", "lognormal")),
    "unit": Marginals(("logitnormal", "beta"), ("logitnormal", "beta")),
    "count": Marginals(("negbin", "poisson"), ("negbin", "lognormal", "softplusnormal")),
}


def support_of(spec: Spec, rows: Rows) -> str:
    """Return the support of a model of these rows, and refuse any value outside it."""
    y = rows.usable()[~np.isnan(rows.usable())]
    if (family := spec.marginal) is None:
        support = infer_support(y) if spec.support == "auto" else spec.support
    else:
        family = family if is_constant(y) else family._adapted(y)
        support = support_under(family, spec.support, y)
    check_support(rows, support, family)
    return support


def support_under(family: Family, named: str, y: Array) -> str:
    """Return the support of a model with this marginal, and refuse a pair that conflicts."""
    low, high = family.bounds()
    if named == "auto":
        if family.discrete:
            return "count"
        if low < 0:
            return "real"
        return "unit" if high <= 1 else "nonnegative" if y.min() == 0 else "positive"
    least, greatest = SUPPORTS[named]
    if named != "count" and (family.discrete or low < least or high > greatest):
        raise ValueError(
            f"The {family.name} marginal isn't supported with support={named!r}: its forecasts "
            "wouldn't keep to it. Use support='auto', or another marginal."
        )
    return named
