"""The standard errors of a maximum-likelihood fit."""

import math
from dataclasses import replace

import numpy as np

from skng._engine.report import Report
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.estimation.estimates import fitted_shock, jacobian_of, point_report
from skng._models.arma.estimation.fixed import free_moves
from skng._models.arma.estimation.information import information
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.fit import Fit
from skng._models.arma.process import Model
from skng._numerics.correlation import arma_acf
from skng._numerics.types import Array
from skng.families import LocationScale, Positive

#: A difference of gradients cancels their bias but magnifies their rounding, so they step further.
_WIDE_NUDGE = 3e-6


def with_standard_errors(fit: Fit) -> Report:
    """Return the estimates, with standard errors by the delta method."""
    model, x, report = fit.model, fit.x, point_report(fit)
    params = report.params
    with np.errstate(all="ignore"):
        if fit.degenerate:
            return replace(report, remarks=("No standard errors: the scale is at its floor.",))
        report = replace(report, stderr=report.stderr | dict.fromkeys(model.spec.fixed, 0.0))
        if reason := irregularity(model, x):
            remark = f"No standard errors: the fit is non-regular, because {reason}."
            return replace(report, remarks=(remark,))

        low, high = model.layout.limits()
        inner = np.flatnonzero((x > low + 1e-6) & (x < high - 1e-6))
        spread = jacobian_of(model, x, list(params))[:, inner]
        covariance = spread @ _covariance(fit, inner) @ spread.T
        is_fixed = np.array([label in model.spec.fixed for label in params], bool)
        covariance[is_fixed] = covariance[:, is_fixed] = 0.0
        errors = np.sqrt(np.diag(covariance))
    stuck = np.setdiff1d(np.arange(len(x)), inner)
    at_limit = [k for i in stuck if (k := _own_label(model, int(i))) not in model.spec.fixed]
    stderr = dict(zip(params, errors.tolist(), strict=True))
    stderr |= {label: math.nan for label in at_limit if label in stderr}
    remarks = [f"{label} is at its limit, so it has no standard error." for label in at_limit]
    return replace(report, stderr=stderr, covariance=covariance, remarks=tuple(remarks))


def irregularity(model: Model, x: Array) -> str | None:
    """Say why the usual standard errors mean nothing at these values, if they don't."""
    marginal = model.family(x)
    fitted_edge = not isinstance(marginal, Positive) or "loc" in model.marginal.family._free()
    return model.shock_shape(x)._irregularity() or (
        marginal._irregularity() if fitted_edge else None
    )


def _own_label(model: Model, i: int) -> str:
    block, name, *_ = model.layout.parameters[i]
    if block == "volatility":
        return model.volatility.label(name)
    return name if block in (*LAG_BLOCKS, "seasonal", "cycle") else f"{block}.{name}"


def _covariance(fit: Fit, inner: Array) -> Array:
    """Return the covariance of the coordinates that aren't at a limit."""
    if not len(inner):
        return np.empty((0, 0))
    if fit.model.spec.maps_scores:
        return _sandwich(fit, inner)
    measure = _expected_information if is_plain_linear(fit.model) else _observed_information
    matrix = measure(fit, inner)
    sizes = np.outer(*[np.sqrt(np.diag(matrix)) + 1e-150] * 2)
    if fit.model.spec.fixed:
        moves = free_moves(fit.model, fit.x, inner)
        return moves @ np.linalg.pinv(moves.T @ matrix @ moves) @ moves.T
    return np.linalg.inv(matrix / sizes + 1e-13 * np.eye(len(inner))) / sizes


def _sandwich(fit: Fit, inner: Array) -> Array:
    """Return Godambe's covariance for a fit in two stages, whose first ignores the dependence."""
    first, second = (Likelihood(m, fit.training) for m in (fit.model.independent(), fit.model))

    def scores(x: Array) -> Array:
        stacked = second(x).scores()
        stacked[: second.held] = first(x[: second.held]).scores()
        return stacked[inner]

    own, step = scores(fit.x), 1e-3
    moved = [scores(fit.x + step * np.eye(1, len(fit.x), i)[0]).sum(axis=1) for i in inner]
    slopes = (own.sum(axis=1) - np.array(moved)).T / step + np.diag(second.precisions[inner])
    # Sums over a window that outlasts the memory of z hold the scores' autocorrelation.
    acf = np.abs(arma_acf(*fit.model.coefficients(fit.x), own.shape[1] // 20))
    window, totals = (
        int(min(8 * acf.sum(), len(acf))),
        (own - own.mean(axis=1)[:, None]).cumsum(axis=1),
    )
    sums = np.linalg.solve(slopes, totals[:, window:] - totals[:, :-window])
    return sums @ sums.T / window


def is_plain_linear(model: Model) -> bool:
    """Say whether the model, once differenced, is an ARMA with independent, identical shocks."""
    spec = model.spec
    moves = spec.periods or spec.covariates or spec.calendar or (spec.trend and not spec.d)
    return spec.linear and not (moves or spec.volatility)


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
        mean = model.level.unit * level * (1 - ar.sum()) / (1 + ma.sum())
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
        below, above = (likelihood(end).derivatives(_WIDE_NUDGE)[0] for end in ends)
        hessian[row] = (below - above)[inner] / (ends[1, i] - ends[0, i])
    hessian = (hessian + hessian.T) / 2
    reliable = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0
    return hessian if reliable else outer
