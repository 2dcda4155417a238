"""A fit's estimates, in the papers' and scipy's terms."""

import math

import numpy as np

from skng._engine.report import Report
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.components.marginal import BOUNDS
from skng._models.arma.estimation.first_rows import unscored_loglik
from skng._models.arma.fit import Fit
from skng._models.arma.process import Model
from skng._numerics.types import Array
from skng.families import Family, LocationScale
from skng.families._plain import Plain

_ENDS = ("loc", "lower", "upper")


def point_report(fit: Fit) -> Report:
    """Return the estimates and the likelihood, with no standard errors yet."""
    model, x = fit.model, fit.x
    with np.errstate(all="ignore"):
        params, (ar, ma) = estimates(model, x) | model.spec.fixed, model.coefficients(x)
        loglik = fit.loglik + unscored_loglik(fit)
    results = {
        "ar": ar,
        "ma": ma,
        "selected_marginal": model.marginal.family.name,
        "selected_order": model.spec.order,
        "selected_seasonal_order": model.spec.seasonal,
        "selected_trend": "linear" if model.spec.trend else None,
        "selected_innovations": model.spec.shock.name,
        "conditional_loglik": fit.loglik,
        "selected_periods": model.spec.periods,
        "fitted_marginal": None if model.spec.linear else fitted_marginal(model, x),
        "fitted_innovations": fitted_shock(model, x),
    }
    return Report(
        params,
        dict.fromkeys(params, math.nan),
        loglik=loglik,
        likelihood=_likelihood_kind(model),
        n_params=fit.n_estimates,
        converged=fit.converged,
        results=results,
    )


def _likelihood_kind(model: Model) -> str:
    if model.has_atoms and (any(model.spec.order) or not model.is_exact):
        return "approximate"
    return "exact" if model.is_exact else "approximate" if model.by_kalman else "conditional"


def estimates(model: Model, x: Array) -> dict[str, float]:
    """Return the parameters by label. The level's are those at time 0, with X at 0."""
    layout, spec, level = model.layout, model.spec, model.level
    params: dict[str, float] = {}
    if not spec.linear:
        marginal = fitted_marginal(model, x)
        absent = {marginal.level, getattr(marginal, "spread", "")} if spec.d else set()
        params |= _family_estimates("marginal", marginal, model.marginal.family, absent)
    values = model.values(x)
    for block in ("level", *BOUNDS, "spread", *LAG_BLOCKS, "seasonal", "cycle"):
        prefix = f"{block}." if block in (*BOUNDS, "spread") else ""
        params |= {prefix + name: value for name, value in values.get(block, {}).items()}

    located = spec.linear and ("centre" in layout or (spec.d == 1 and level.trend))
    absent = {"loc"} if not located else set()
    absent |= set() if spec.linear or spec.d else {"scale"}
    params |= _family_estimates("shock", fitted_shock(model, x), spec.shock, absent)
    params |= model.volatility.estimates(model.at(x), model.dynamics(x).sd ** 2)
    return {label: float(value) for label, value in params.items()}


def jacobian_of(model: Model, x: Array, labels: list[str]) -> Array:
    """Return the derivatives of some estimates, laid out (label, coordinate)."""
    steps = np.where(x + 1e-6 > model.layout.limits()[1], -1e-6, 1e-6)
    found = (estimates(model, near) for near in [x, *(x + np.diag(steps))])
    table = np.array([[own[label] for label in labels] for own in found])
    return (table[1:] - table[0]).T / steps


def _family_estimates(
    role: str, fitted: Family, asked: Family, absent: set[str]
) -> dict[str, float]:
    """Label a family's parameters, leaving out a bound that the user or the default fixed."""
    fixed_bounds = {name for name in _ENDS if name not in asked._free()}
    if role == "marginal" and asked.level == "loc":
        fixed_bounds.discard("loc")
    hidden = absent | fixed_bounds
    return {f"{role}.{k}": v for k, v in fitted._parameters().items() if k not in hidden}


def fitted_marginal(model: Model, x: Array) -> Family:
    """Return the marginal at time 0, with X and the harmonics at 0, and without any atoms."""
    family = model.family(x)
    if len(model.level.centres):
        shift = model.level.unit * model.level.shift_to_origin(x[model.layout["level"]])
        family = family._shifted(np.asarray(shift))
    if isinstance(family, Plain) and "sd" in model.layout:
        sd = model.dynamics(x).sd * math.sqrt(model.variance_ratio(x))
        family = family.replace(**{family.spread: sd})
    numbers = {name: float(value) for name, value in family._parameters().items()}
    return family.replace(**numbers)


def fitted_shock(model: Model, x: Array) -> LocationScale:
    """Return the shock distribution. In a linear model its location is the only intercept."""
    spec, mean = model.spec, 0.0
    if spec.linear and spec.shock.loc is None:
        ar, ma = model.arima.with_seasons(model.at(x), *model.coefficients(x))
        if not spec.d:
            mean = fitted_marginal(model, x)._centre()
        elif model.level.trend:
            mean = model.level.unit * x[model.layout["level"].start] / model.level.widths[0]
            mean *= math.prod(spec.difference_lags)
        mean *= (1 - ar.sum()) / (1 + ma.sum())
    shock = model.shock_shape(x)._with_moments(float(mean), model.dynamics(x).sd)
    given = {name: vars(spec.shock)[name] for name in ("loc", "scale")}
    return shock.replace(**{name: value for name, value in given.items() if value is not None})
