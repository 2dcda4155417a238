"""Which marginals suit which support."""

from typing import NamedTuple

import numpy as np

from skng._distributions.supports import SUPPORTS
from skng._engine.rows import Rows
from skng._models.arma.spec import Spec
from skng._models.shared.support import check_support, infer_support, is_constant
from skng._numerics.types import Array
from skng.families import Family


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
