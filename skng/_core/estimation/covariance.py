"""A fit's estimates in the papers' and scipy's terms, with standard errors."""

import math
from dataclasses import dataclass

import numpy as np

from skng._core.estimation.information import information
from skng._core.estimation.likelihood import Likelihood
from skng._core.model import Model
from skng._core.prediction.point_fit import Fit
from skng._numerics.types import Array
from skng.families import Family
from skng.families._base import LocationScale
from skng.families._plain import Plain
from skng.families._positive import Positive

_ATOM_LABELS = {"floor": "zero", "ceiling": "one"}
_BOUNDS = ("loc", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Report:
    """Estimates and standard errors by label."""

    params: dict[str, float]
    stderr: dict[str, float]
    #: Why some standard errors are NaN, and the like.
    remarks: tuple[str, ...] = ()
    #: In the order of `params`. None where there are no standard errors.
    covariance: Array | None = None


def report(fit: Fit) -> Report:
    """Return the estimates, with standard errors by the delta method."""
    model, x = fit.model, fit.x
    with np.errstate(all="ignore"):
        params = estimates(model, x)
        unknown = dict.fromkeys(params, math.nan)
        if fit.degenerate:
            return Report(params, unknown, ("No standard errors: the scale is at its floor.",))
        if reason := irregularity(model, x):
            remark = f"No standard errors: the fit is non-regular, because {reason}."
            return Report(params, unknown, (remark,))

        low, high = model.layout.limits()
        inner = np.flatnonzero((x > low + 1e-6) & (x < high - 1e-6))
        values = np.array(list(params.values()))
        moved = [list(estimates(model, near).values()) for near in x + 1e-6 * np.eye(len(x))]
        jacobian = (np.reshape(moved, (len(x), len(values))) - values).T / 1e-6
        spread = jacobian[:, inner]
        covariance = spread @ _covariance(fit, inner) @ spread.T
        errors = np.sqrt(np.diag(covariance))
    stuck = np.setdiff1d(np.arange(len(x)), inner)
    at_limit = [_own_label(model, int(i)) for i in stuck]
    stderr = dict(zip(params, errors.tolist(), strict=True))
    stderr |= {label: math.nan for label in at_limit if label in stderr}
    remarks = [f"{label} is at its limit, so it has no standard error." for label in at_limit]
    return Report(params, stderr, tuple(remarks), covariance)


def irregularity(model: Model, x: Array) -> str | None:
    """Say why the usual standard errors mean nothing at these values, if they don't."""
    marginal = model.family(x)
    fitted_edge = not isinstance(marginal, Positive) or "loc" in model.marginal._free()
    return model.shock_shape(x)._irregularity() or (
        marginal._irregularity() if fitted_edge else None
    )


def _own_label(model: Model, i: int) -> str:
    block = next(block for block in model.layout.blocks if i in model.layout.indices(block))
    name = model.layout.names[i]
    if block == "garch":
        return "garch.omega" if name == "persistence" else "garch.alpha"
    return (
        name
        if block in ("ar", "ma", "seasonal", "cycle")
        else f"{_ATOM_LABELS.get(block, block)}.{name}"
    )


def _covariance(fit: Fit, inner: Array) -> Array:
    """Return the covariance of the coordinates that aren't at a limit."""
    if not len(inner):
        return np.empty((0, 0))
    measure = _expected_information if is_plain_linear(fit.model) else _observed_information
    matrix = measure(fit, inner)
    sizes = np.outer(*[np.sqrt(np.diag(matrix)) + 1e-150] * 2)
    return np.linalg.inv(matrix / sizes + 1e-13 * np.eye(len(inner))) / sizes


def is_plain_linear(model: Model) -> bool:
    """Say whether the model, once differenced, is an ARMA with independent, identical shocks."""
    spec = model.spec
    moves = spec.periods or spec.covariates or (spec.trend and not spec.order[1])
    return spec.linear and not (moves or spec.garch)


def _expected_information(fit: Fit, inner: Array) -> Array:
    """Return the Fisher information, carried over to the optimiser's coordinates."""
    model, x = fit.model, fit.x
    names = (*model.spec.shock.shapes, "loc", "scale")

    def shock_at(near: Array) -> LocationScale:
        if model.spec.shock.loc is not None:
            return fitted_shock(model, near)
        # Levels are measured from the fitted one, so that a large mean cancels no digits.
        (ar, ma), layout, moved = model.coefficients(near), model.layout, near - x
        level = moved[layout["centre"]].sum() + (moved[layout["level"]] / model.level.widths).sum()
        mean = model.unit * level * (1 - ar.sum()) / (1 + ma.sum())
        return model.shock_shape(near)._with_moments(mean, model.dynamics(near).sd)

    def natural(near: Array) -> Array:
        shock = shock_at(near)
        return np.r_[*model.coefficients(near), [getattr(shock, name) for name in names]]

    steps = 1e-6 * np.eye(len(x))[inner]
    jacobian = np.array([natural(x + step) - natural(x - step) for step in steps]) / 2e-6
    ar, ma = model.coefficients(x)
    try:
        return fit.nobs * jacobian @ information(shock_at(x), ar, ma, names) @ jacobian.T
    except ValueError:  # rounding has put a root on the unit circle
        return _observed_information(fit, inner)


def _observed_information(fit: Fit, inner: Array) -> Array:
    """Return minus the Hessian, or the scores' outer product where that is unreliable."""
    model, x = fit.model, fit.x
    likelihood = Likelihood(model, fit.training)
    scores = likelihood(x).scores()[inner]
    outer = scores @ scores.T + np.diag(likelihood.precisions[inner])
    if not (model.family(x)._is_smooth() and model.shock_shape(x)._is_smooth()):
        return outer
    hessian, limits = np.empty_like(outer), model.layout.limits()
    steps = np.minimum(0.03 / np.sqrt(np.diag(outer)), 0.003)
    for row, (i, step) in enumerate(zip(inner, steps, strict=True)):
        shift = step * np.eye(1, len(x), i)[0]
        ends = np.clip([x - shift, x + shift], *limits)
        below, above = (likelihood(end).derivatives()[0] for end in ends)
        hessian[row] = (below - above)[inner] / (ends[1, i] - ends[0, i])
    hessian = (hessian + hessian.T) / 2
    reliable = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0
    return hessian if reliable else outer


def estimates(model: Model, x: Array) -> dict[str, float]:
    """Return the parameters by label. The level's are those at time 0, with X at 0."""
    layout, spec, level = model.layout, model.spec, model.level
    params: dict[str, float] = {}
    if not spec.linear:
        marginal = fitted_marginal(model, x)
        absent = {marginal.level, getattr(marginal, "spread", "")} if spec.order[1] else set()
        params |= _family_estimates("marginal", marginal, model.marginal, absent)
    params |= _column_estimates(model, "", model.unit * x[layout["level"]])
    for block, label in _ATOM_LABELS.items():
        if block in layout:
            intercept, slopes = x[layout[block]][0], x[layout[block]][1:]
            params[f"{label}.log_odds"] = intercept + _shift_to_origin(model, slopes)
            params |= _column_estimates(model, f"{label}.", slopes)
    params |= {f"spread.{name}": value for name, value in layout.values("spread", x).items()}
    for block, coefficients in zip(("ar", "ma"), model.coefficients(x), strict=True):
        params |= dict(zip(layout.names[layout[block]], coefficients.tolist(), strict=True))
    for block in ("seasonal", "cycle"):
        params |= dict(zip(layout.names[layout[block]], np.tanh(x[layout[block]]), strict=True))

    located = spec.linear and ("centre" in layout or (spec.order[1] == 1 and level.trend))
    absent = {"loc"} if not located else set()
    absent |= set() if spec.linear or spec.order[1] else {"scale"}
    params |= _family_estimates("shock", fitted_shock(model, x), spec.shock, absent)
    if spec.garch:
        alpha, beta = model.garch(x)
        omega = (1 - alpha - beta) * model.dynamics(x).sd ** 2
        params |= {"garch.omega": omega, "garch.alpha": alpha, "garch.beta": beta}
    return {label: float(value) for label, value in params.items()}


def _family_estimates(
    role: str, fitted: Family, asked: Family, absent: set[str]
) -> dict[str, float]:
    """Label a family's parameters, leaving out a bound that the user or the default fixed."""
    fixed_bounds = {name for name in _BOUNDS if name not in asked._free()}
    if role == "marginal" and asked.level == "loc":
        fixed_bounds.discard("loc")
    hidden = absent | fixed_bounds
    return {f"{role}.{k}": v for k, v in fitted._parameters().items() if k not in hidden}


def _column_estimates(model: Model, prefix: str, slopes: Array) -> dict[str, float]:
    widths = np.r_[model.level.widths, np.ones(len(model.level.waves))]
    columns = zip(model.level.labels, slopes, widths, strict=False)
    return {prefix + label: slope / width for label, slope, width in columns}


def _shift_to_origin(model: Model, slopes: Array) -> float:
    """Return the change in a linear predictor from the columns' means to their zeros."""
    count = min(len(slopes), len(model.level.centres))
    return -float(slopes[:count] @ (model.level.centres / model.level.widths)[:count])


def fitted_marginal(model: Model, x: Array) -> Family:
    """Return the marginal at time 0, with X and the harmonics at 0, and without any atoms."""
    family = model.family(x)
    if len(model.level.centres):
        shift = model.unit * _shift_to_origin(model, x[model.layout["level"]])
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
        ar, ma = model.with_seasons(x, *model.coefficients(x))
        if not spec.order[1]:
            mean = fitted_marginal(model, x)._centre()
        elif model.level.trend:
            mean = model.unit * x[model.layout["level"].start] / model.level.widths[0]
        mean *= (1 - ar.sum()) / (1 + ma.sum())
    shock = model.shock_shape(x)._with_moments(float(mean), model.dynamics(x).sd)
    given = {name: vars(spec.shock)[name] for name in ("loc", "scale")}
    return shock.replace(**{name: value for name, value in given.items() if value is not None})
