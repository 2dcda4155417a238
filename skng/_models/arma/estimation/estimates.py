"""A fit's parameters in the papers' and scipy's terms: their values, holding them, their errors."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from skng._engine.fitted import Report
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.components.marginal import BOUNDS
from skng._models.arma.estimation.information import information
from skng._models.arma.estimation.likelihood import Likelihood, unscored_loglik
from skng._models.arma.fit import ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._numerics import Array
from skng._numerics.optimise import Optimum, Place, maximise
from skng._numerics.running import arma_acf
from skng.exceptions import DataError
from skng.families import Family, LocationScale, Positive
from skng.families._plain import Plain

_ENDS = ("loc", "lower", "upper")


def point_report(fit: ArmaFit) -> Report:
    """Return the estimates and the likelihood, with no standard errors yet."""
    model, x = fit.model, fit.x
    with np.errstate(all="ignore"):
        params = estimates(model, x) | model.spec.fixed
        ar, ma = model.coefficients(x)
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


def _likelihood_kind(model: ArmaProcess) -> str:
    if model.has_atoms and (any(model.spec.order) or not model.is_exact):
        return "approximate"
    return "exact" if model.is_exact else "approximate" if model.by_kalman else "conditional"


def estimates(model: ArmaProcess, x: Array) -> dict[str, float]:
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


def jacobian_of(model: ArmaProcess, x: Array, labels: list[str]) -> Array:
    """Return the derivatives of some estimates, laid out (label, coordinate)."""
    steps = np.where(x + 1e-6 > model.layout.limits()[1], -1e-6, 1e-6)
    nudged = (estimates(model, near) for near in [x, *(x + np.diag(steps))])
    table = np.array([[reported[label] for label in labels] for reported in nudged])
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


def fitted_marginal(model: ArmaProcess, x: Array) -> Family:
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


def fitted_shock(model: ArmaProcess, x: Array) -> LocationScale:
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


# ---- Maximum likelihood with some of the reported parameters held
#
# Few of those are coordinates: an AR coefficient, say, depends on every partial autocorrelation. So
# the optimiser moves some coordinates, and the rest are solved for to keep the held values.

#: Newton's method gains digits fast, so more steps than this mean that there is no solution.
_NEWTON_STEPS = 25
#: The values are approached in strides, which are halved until they are this share of the way.
_SHORTEST_STRIDE = 1 / 256


def maximise_held(likelihood: Likelihood, x: Array, tolerance: float) -> Optimum:
    """Lead the fit at `x` to the values in ``spec.fixed``, keeping it optimal on the way."""
    model, fixed = likelihood.model, likelihood.model.spec.fixed
    now = estimates(model, x)
    if unknown := [label for label in fixed if label not in now]:
        raise DataError(f"fixed names {unknown[0]!r}, which this model lacks. Use {list(now)}.")
    first, last = np.array([[now[label], value] for label, value in fixed.items()]).T
    if np.linalg.matrix_rank(_directions(model, x), 1e-5) < len(fixed):
        raise DataError(
            f"The parameters in fixed={fixed} aren't all free: the family or the others already "
            "set one of them. Drop that one."
        )
    done, stride = 0.0, 1.0
    while stride >= _SHORTEST_STRIDE:
        share = min(done + stride, 1.0)
        optimum = _Surface(likelihood, x, last + (1 - share) * (first - last)).optimum(tolerance)
        if optimum is None:
            stride /= 2
        elif share == 1:
            return optimum
        else:
            x, done = optimum.x, share
    raise DataError(
        f"No model with fixed={fixed} is stationary, invertible, within its parameters' ranges "
        "and able to give these data. Change the values, or hold fewer."
    )


def free_moves(model: ArmaProcess, x: Array, among: Array) -> Array:
    """Return a basis of the small moves of some coordinates that keep the held values."""
    if not model.spec.fixed:
        return np.eye(len(among))
    return linalg.null_space(_directions(model, x)[:, among], 1e-7)


def _directions(model: ArmaProcess, x: Array) -> Array:
    """Return the gradient of each held value, at unit length so that units don't matter."""
    jacobian = jacobian_of(model, x, list(model.spec.fixed))
    return jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-300)


class _Surface:
    """The likelihood where the held parameters equal `targets`, as a function of the others."""

    def __init__(self, likelihood: Likelihood, x: Array, targets: Array) -> None:
        self.likelihood = likelihood
        self.model = likelihood.model
        self.x = x
        self.targets = targets
        self.labels = list(self.model.spec.fixed)
        self.limits = self.model.layout.limits()
        pivots = linalg.qr(_directions(self.model, x), pivoting=True)[2]
        self.solved, self.free = np.split(pivots, [len(targets)])

    def optimum(self, tolerance: float) -> Optimum | None:
        """Optimise, unless the start is impossible."""
        low, high = (ends[self.free] for ends in self.limits)
        optimum = maximise(self._at, self.x[self.free], low, high, tolerance)
        x = self._completed(optimum.x) if math.isfinite(optimum.value) else None
        return None if x is None else optimum._replace(x=x)

    def _completed(self, free: Array) -> Array | None:
        x = self.x.copy()
        size = math.inf
        x[self.free] = free
        for _ in range(_NEWTON_STEPS):
            reported = estimates(self.model, x)
            if size > 1e-3:  # closer in, the last slopes do as well
                slopes = jacobian_of(self.model, x, self.labels)[:, self.solved]
            try:
                step = np.linalg.solve(slopes, self.targets - [reported[k] for k in self.labels])
            except np.linalg.LinAlgError:
                return None
            if not math.isfinite(size := np.abs(step).max()):
                return None
            x[self.solved] += step / max(size, 1.0)
            x = np.clip(x, *self.limits)
            if size < 1e-9:
                return x
        # A value at the very end of its range, such as a GARCH weight of 0, is all but reached.
        return x if size < 1e-3 else None

    def _at(self, free: Array) -> Place:
        if (x := self._completed(free)) is None:
            return Place(-math.inf, self.likelihood(self.x).derivatives)
        point = self.likelihood(x)

        def derivatives() -> tuple[Array, Callable[[], Array]]:
            self.x = x
            slopes = jacobian_of(self.model, x, self.labels)
            moves = np.eye(len(x))[:, self.free]
            moves[self.solved] = -np.linalg.solve(slopes[:, self.solved], slopes[:, self.free])
            gradient, information = point.derivatives()
            return gradient @ moves, lambda: moves.T @ information() @ moves

        return Place(point.value, derivatives)


# ---- The standard errors of a maximum-likelihood fit

#: A difference of gradients cancels their bias but magnifies their rounding, so they step further.
_WIDE_NUDGE = 3e-6


def with_standard_errors(fit: ArmaFit) -> Report:
    """Return the estimates, with standard errors by the delta method."""
    model = fit.model
    x = fit.x
    report = point_report(fit)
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


def irregularity(model: ArmaProcess, x: Array) -> str | None:
    """Say why the usual standard errors mean nothing at these values, if they don't."""
    marginal = model.family(x)
    fitted_edge = not isinstance(marginal, Positive) or "loc" in model.marginal.family._free()
    return model.shock_shape(x)._irregularity() or (
        marginal._irregularity() if fitted_edge else None
    )


def _own_label(model: ArmaProcess, i: int) -> str:
    block, name, *_ = model.layout.parameters[i]
    if block == "volatility":
        return model.volatility.label(name)
    return name if block in (*LAG_BLOCKS, "seasonal", "cycle") else f"{block}.{name}"


def _covariance(fit: ArmaFit, inner: Array) -> Array:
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


def _sandwich(fit: ArmaFit, inner: Array) -> Array:
    """Return Godambe's covariance for a fit in two stages, whose first ignores the dependence."""
    first, second = (Likelihood(m, fit.training) for m in (fit.model.independent(), fit.model))

    def scores(x: Array) -> Array:
        stacked = second(x).scores()
        stacked[: second.held] = first(x[: second.held]).scores()
        return stacked[inner]

    at_optimum = scores(fit.x)
    step = 1e-3
    moved = [scores(fit.x + step * np.eye(1, len(fit.x), i)[0]).sum(axis=1) for i in inner]
    slopes = (at_optimum.sum(axis=1) - np.array(moved)).T / step + np.diag(second.precisions[inner])
    # Sums over a window that outlasts the memory of z hold the scores' autocorrelation.
    acf = np.abs(arma_acf(*fit.model.coefficients(fit.x), at_optimum.shape[1] // 20))
    window = int(min(8 * acf.sum(), len(acf)))
    totals = (at_optimum - at_optimum.mean(axis=1)[:, None]).cumsum(axis=1)
    sums = np.linalg.solve(slopes, totals[:, window:] - totals[:, :-window])
    return sums @ sums.T / window


def is_plain_linear(model: ArmaProcess) -> bool:
    """Say whether the model, once differenced, is an ARMA with independent, identical shocks."""
    spec = model.spec
    moves = spec.periods or spec.covariates or spec.calendar or (spec.trend and not spec.d)
    return spec.linear and not (moves or spec.volatility)


def _expected_information(fit: ArmaFit, inner: Array) -> Array:
    """Return the Fisher information, carried over to the optimiser's coordinates."""
    model, x = fit.model, fit.x
    names = (*model.spec.shock.shapes, "loc", "scale")

    def shock_at(near: Array) -> LocationScale:
        if model.spec.shock.loc is not None:
            return fitted_shock(model, near)
        # Levels are measured from the fitted one, so that a large mean cancels no digits.
        ar, ma = model.coefficients(near)
        layout = model.layout
        moved = near - x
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


def _observed_information(fit: ArmaFit, inner: Array) -> Array:
    """Return minus the Hessian, or the scores' outer product where that is unreliable."""
    model, x = fit.model, fit.x
    likelihood = Likelihood(model, fit.training)
    scores = likelihood(x).scores()[inner]
    outer = scores @ scores.T + np.diag(likelihood.precisions[inner])
    if not (model.family(x)._is_smooth() and model.shock_shape(x)._is_smooth()):
        return outer
    hessian = np.empty_like(outer)
    limits = model.layout.limits()
    steps = np.minimum(0.03 / np.sqrt(np.diag(outer)), 0.003)
    for row, (i, step) in enumerate(zip(inner, steps, strict=True)):
        shift = step * np.eye(1, len(x), i)[0]
        ends = np.clip([x - shift, x + shift], *limits)
        below, above = (likelihood(end).derivatives(_WIDE_NUDGE)[0] for end in ends)
        hessian[row] = (below - above)[inner] / (ends[1, i] - ends[0, i])
    hessian = (hessian + hessian.T) / 2
    reliable = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0
    return hessian if reliable else outer
