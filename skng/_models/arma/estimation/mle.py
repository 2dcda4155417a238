"""Maximum likelihood: from a request and a series to a fit."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from skng._engine.fitted import Caveat, Description, Report
from skng._engine.rows import Rows, require_length
from skng._models.arma import SETTINGS
from skng._models.arma.components.arima import LAG_BLOCKS
from skng._models.arma.components.marginal import BOUNDS
from skng._models.arma.components.shocks import SCALE_FLOOR, VOLATILITIES
from skng._models.arma.estimation.estimates import maximise_held, with_standard_errors
from skng._models.arma.estimation.likelihood import LEAST_LOG_MASS, Likelihood
from skng._models.arma.estimation.starts import dynamic_starts, shocks_at
from skng._models.arma.estimation.structure import Structure, build, choose_structure, fixed_model
from skng._models.arma.fit import TOO_WIDE_KIND, ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import MARGINALS, Spec, support_of
from skng._models.shared.outliers import without_outliers
from skng._models.shared.support import is_constant
from skng._numerics import Array
from skng._numerics.optimise import TOLERANCE, Optimum, maximise
from skng.exceptions import DataError
from skng.families import GB2, Family, Normal, Positive
from skng.families._plain import Plain
from skng.families._registry import as_marginal
from skng.families._two_piece import SKEWNESS

#: A GB2 whose p is this many times its q has all but no lower tail.
_BOUNDARY_RATIO = 500
#: Its mean is far from theirs at this many times as much. It is taken at these scores.
_MEAN_APART = 1.5
_EVEN_SCORES = special.ndtri((np.arange(610) + 0.5) / 610)
#: Rival starts and families are optimised only this closely before the best is finished.
_ROUGH = 0.02
#: Rough fits whose AICs differ by less than this are both finished.
_CLOSE = 0.5
#: A fit needs this many more terms than it has parameters.
_SPARE_TERMS = 2
#: Beyond this skewness, a two-piece distribution may do better where it is all but one-sided.
_STRONG_SKEWNESS = 0.7


class MLEFit(ArmaFit):
    """A model at the maximum of its likelihood."""

    @property
    def description(self) -> Description:
        about = super().description
        if self.degenerate:
            return about
        return replace(about, warnings=about.warnings + few_values(self.model, self.nobs))

    def refit(self, rows: Rows) -> ArmaFit:
        return refit_mle(self, rows)

    def report(self) -> Report:
        return with_standard_errors(self)


def fit_mle(
    spec: Spec, rows: Rows, tolerance: float = TOLERANCE, lags: Array | None = None
) -> ArmaFit:
    """Choose the marginal if none is named, and maximise the likelihood.

    `lags` are coordinates from which to start the lag polynomials.
    """
    if spec.fixed:
        free = fit_mle(replace(spec, fixed={}), rows, tolerance, lags)
        if free.request is not free.model.spec:  # a constant series has no parameters to hold
            return replace(free, request=spec)
        return _held(replace(free.model, spec=spec), free.x, rows, tolerance)
    y = rows.usable()
    y = y[~np.isnan(y)]
    require_length(len(y), minimum_length(spec))
    support = support_of(spec, rows)
    if is_constant(y):
        return constant_fit(spec, rows, support)
    with np.errstate(all="ignore"):
        if spec.marginal is None and spec.maps_scores:
            alone = _best_marginal(
                replace(spec, order=(0, 0, 0), seasonal=None, shock=Normal()), rows, support, _ROUGH
            )
            family = as_marginal(alone.model.marginal.family.name)
        elif spec.marginal is None:
            return _best_marginal(spec, rows, support, tolerance, lags)
        else:
            family = spec.marginal._adapted(y)
        structure = choose_structure(spec, rows, family, support)
        likelihood, optimum = _optimise(
            spec, rows, family, support, structure, tolerance, lags=lags
        )
        return finish(likelihood, rows, optimum)


def _held(model: ArmaProcess, x: Array, rows: Rows, tolerance: float) -> ArmaFit:
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, rows)
        return finish(likelihood, rows, maximise_held(likelihood, x, tolerance))


def minimum_length(spec: Spec) -> int:
    """Return the fewest observed values that the model can take, without seasons."""
    p, _, q = spec.order
    d = sum(spec.difference_lags)
    P, _, Q = spec.seasonal or (0, 0, 0)
    marginal = 2 if spec.marginal is None else len(spec.marginal._free())
    shapes = sum(name in spec.shock.shapes for name in spec.shock._free())
    parameters = marginal - bool(d) + p + q + P + Q + shapes + spec.trend + len(spec.covariates)
    conditional = spec.linear or spec.volatility or not isinstance(spec.shock, Normal)
    parameters += len(VOLATILITIES[spec.volatility].free)
    return parameters + d + p * bool(conditional) + _SPARE_TERMS


def constant_fit(spec: Spec, rows: Rows, support: str) -> ArmaFit:
    """Return a point forecast with the least scale allowed."""
    value = float(np.nanmedian(rows.usable()))
    if support != "real" and value in (0, 1):  # any spread would leave the support
        support = "count"
    family = Normal(value, SCALE_FLOOR * (abs(value) or 1.0))
    simple = Spec(family, (0, 0, 0), seed=spec.seed)
    model = fixed_model(simple, support, family, rows)
    with np.errstate(all="ignore"):
        fit = finish(Likelihood(model, rows), rows, Optimum(np.empty(0), 0.0, True))
    return replace(fit, request=spec, degenerate=True, warnings=(CONSTANT,))


def _best_marginal(
    spec: Spec, rows: Rows, support: str, tolerance: float, lags: Array | None = None
) -> ArmaFit:
    families = [as_marginal(name) for name in MARGINALS[support].by_aic]
    if spec.needs_plain:
        families = [family for family in families if isinstance(family, Plain)]
        if not families:  # counts can be rounded from either; zeros get the lognormal's refusal
            names = ("lognormal", "normal") if support == "count" else ("lognormal",)
            families = [as_marginal(name) for name in names]
    structure = choose_structure(spec, rows, families[0], support)
    fits: list[ArmaFit] = []
    errors = []
    for family in families:
        leader = min(_credible(fits), key=lambda fit: fit.aic, default=None)
        if (
            leader
            and isinstance(family, GB2)
            and leader.model.variance_ratio(leader.x) > SETTINGS.persistent
        ):
            continue
        try:
            likelihood, optimum = _optimise(
                spec, rows, family, support, structure, _ROUGH, leader, lags
            )
            fits.append(_unbent(finish(likelihood, rows, optimum), rows))
        except DataError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    fits = _credible(fits)
    best = min(fit.aic for fit in fits)
    close = [fit for fit in fits if fit.aic <= best + _CLOSE]
    finished = [fit if fit.degenerate else refit_mle(fit, rows, tolerance) for fit in close]
    return min(_credible(finished), key=lambda fit: fit.aic)


def _credible(fits: list[ArmaFit]) -> list[ArmaFit]:
    """Pass over a marginal that wins as a transform but doesn't describe the data, if others do."""
    sound = [fit for fit in fits if not (is_bent(fit) or _has_an_edge(fit))] or fits
    return [fit for fit in sound if fit.converged] or sound


def is_bent(fit: ArmaFit) -> bool:
    """Say whether a marginal is far wider than the data, or misses their mean or share of zeros."""
    if is_too_wide(fit.warnings):
        return True
    model, rows = fit.model, fit.training
    if model.spec.d or fit.degenerate or model.support == "real" or not model.is_gaussian:
        return False
    if rows.sides().any():  # Censored data don't show what the marginal should be.
        return False
    seen = np.flatnonzero(~np.isnan(rows.usable()))
    y = rows.y[seen]
    design = model.level.design(rows)
    # Each score takes one row. Golden-ratio steps spread those over every season.
    places = np.arange(len(_EVEN_SCORES)) * (5**0.5 - 1) / 2 % 1
    some = seen[(len(y) * places).astype(int)]
    spread = model.level.spread(model.at(fit.x), design.take(some))
    deviation = spread * model.dynamics(fit.x).sd * math.sqrt(model.variance_ratio(fit.x))
    transform = model.transform(fit.x, design.take(some))
    with np.errstate(all="ignore"):
        chance_of_zero = special.ndtr(transform.backward(np.zeros(len(some))) / deviation).mean()
        mean = transform.forward(_EVEN_SCORES * deviation).mean()
    return (
        abs(chance_of_zero - np.mean(y == 0)) > SETTINGS.zeros_apart
        or mean > _MEAN_APART * y.mean()
    )


def _has_an_edge(fit: ArmaFit) -> bool:
    """Say whether a GB2 has bent into a boundary at the least value, where scores run wild."""
    family = fit.model.family(fit.x)
    return isinstance(family, GB2) and family.p > _BOUNDARY_RATIO * family.q


def _optimise(
    spec: Spec,
    rows: Rows,
    family: Family,
    support: str,
    structure: Structure,
    tolerance: float,
    leader: ArmaFit | None = None,
    lags: Array | None = None,
) -> tuple[Likelihood, Optimum]:
    """Maximise one model's likelihood. Given a `leader`, stop once its AIC is out of reach."""
    model, x = build(spec, rows, family, support, structure)
    likelihood = Likelihood(model, rows)
    what = "values that aren't just after the start or a gap"
    require_length(likelihood.nobs, len(x) + _SPARE_TERMS, what)
    starts = dynamic_starts(likelihood, _with_marginal(likelihood, rows, x), lags)
    rival = -math.inf
    if spec.volatility:
        primed = model.volatility.primed(shocks_at(likelihood, starts[0]))
        likelihood.model = replace(model, volatility=primed)
    if model.innovations.is_at_floor(model.at(starts[0])):
        return likelihood, Optimum(starts[0], likelihood(starts[0]).value, True)
    if isinstance(spec.shock, Positive) and spec.shock.loc is not None:
        # At a regular shape the density is a barrier that leads away from the edge's spike.
        starts = [_maximise(likelihood, starts[0], _ROUGH, hold=model.layout["shock"]).x]
    later = slice(model.layout["ma"].start + 1, model.layout["ma"].stop)
    if spec.order[2] > 1:  # fit the nested ARMA(p, 1) first, so as never to end below it
        starts = [
            x if x[later].any() else _maximise(likelihood, x, _ROUGH, hold=later).x for x in starts
        ]
    if leader is not None:
        starts[0] = max(
            starts[0],
            _borrowed(leader, model, starts[0]),
            key=lambda x: _finite(likelihood(x).value),
        )
        rival = len(x) - leader.aic / 2 - _CLOSE - likelihood.precisions @ starts[0] ** 2
    if len(starts) > 1:
        rough: list[Optimum] = []
        for start in starts:
            if rough:
                start = _helped(likelihood, start, max(rough, key=lambda optimum: optimum.value).x)
            rough.append(_maximise(likelihood, start, max(_ROUGH, tolerance), rival))
            rival = max(rival, rough[-1].value - 4 * _CLOSE)
        best = max(optimum.value for optimum in rough)
        starts = [optimum.x for optimum in rough if optimum.value >= best - _CLOSE]
    optimum = max(
        (_maximise(likelihood, x, tolerance, rival) for x in starts), key=lambda o: o.value
    )
    if not math.isfinite(optimum.value):
        raise DataError(
            f"Some values are impossible under the {family.name} marginal with {spec.shock.name} "
            "shocks, as far as they are fixed. Leave more to be estimated, or try other families."
        )
    return likelihood, _or_one_sided(likelihood, optimum, tolerance)


def _helped(likelihood: Likelihood, start: Array, other_optimum: Array) -> Array:
    """Take all but the short lags from another start's optimum, if better. It saves a run."""
    shock = likelihood.model.shock_shape(other_optimum)
    x = other_optimum.copy()
    if isinstance(shock, Positive) or not shock._is_smooth():  # an edge or a kink ties them
        return start
    for block in ("ar", "ma"):
        x[likelihood.model.layout[block]] = start[likelihood.model.layout[block]]
    return max(start, x, key=lambda x: _finite(likelihood(x).value))


def _with_marginal(joint: Likelihood, rows: Rows, x: Array) -> Array:
    """Fit the marginal first, to the values alone (Joe's inference functions for margins).

    In a persistent series the joint likelihood says little about the marginal, and would bend it
    to suit the shocks until it no longer resembled the data.
    """
    if not joint.held:
        return x
    alone = Likelihood(joint.model.independent(), rows)
    return np.r_[_maximise(alone, x[: joint.held], TOLERANCE).x, x[joint.held :]]


def _unbent(fit: ArmaFit, rows: Rows) -> ArmaFit:
    """Fit again in two stages if a chosen marginal has bent to suit a spike or the dependence."""
    model = fit.model
    if model.spec.marginal is not None or not is_bent(fit):
        return fit
    family = as_marginal(model.marginal.family.name)
    structure = (model.level, model.arima.seasonal_lags)
    model, x = build(model.spec, rows, family, model.support, structure)
    likelihood = Likelihood(model, rows)
    likelihood.held = len(model.independent().layout)
    starts = dynamic_starts(likelihood, _with_marginal(likelihood, rows, x))
    best = max(
        (_maximise(likelihood, x, TOLERANCE) for x in starts), key=lambda optimum: optimum.value
    )
    return finish(likelihood, rows, best) if math.isfinite(best.value) else fit


def _or_one_sided(likelihood: Likelihood, best: Optimum, tolerance: float) -> Optimum:
    """Optimise again from the limit of skewness, near which each value makes a local optimum."""
    for i, domain in enumerate(likelihood.model.layout.domains):
        if domain == SKEWNESS and abs(best.x[i]) > _STRONG_SKEWNESS:
            x = best.x.copy()
            x[i] = math.copysign(SKEWNESS.high, x[i])
            x = _maximise(likelihood, x, _ROUGH, hold=slice(i, i + 1)).x
            best = max(best, _maximise(likelihood, x, tolerance), key=lambda optimum: optimum.value)
    return best


def _finite(value: float) -> float:
    return value if math.isfinite(value) else -math.inf


def _borrowed(leader: ArmaFit, model: ArmaProcess, x: Array) -> Array:
    """Take from another marginal's fit the parameters that mean the same under this one."""
    x = x.copy()
    theirs = leader.model.layout
    for block in (*BOUNDS, "spread", *LAG_BLOCKS, "seasonal", "cycle"):
        x[model.layout[block]] = leader.x[theirs[block]]
    x[model.layout["level"]] = (
        leader.x[theirs["level"]] * leader.model.level.unit / model.level.unit
    )
    return x


def _maximise(
    likelihood: Likelihood,
    x: Array,
    tolerance: float,
    rival: float = -math.inf,
    hold: slice = slice(0),
) -> Optimum:
    low, high = likelihood.model.layout.limits()
    x = np.clip(x, low, high)
    for held in (hold, slice(likelihood.held)):
        low[held] = high[held] = x[held]
    return maximise(likelihood, x, low, high, tolerance, rival)


def finish(likelihood: Likelihood, rows: Rows, optimum: Optimum) -> ArmaFit:
    """Freeze the model at the optimum, with its state after the last of the rows."""
    model = likelihood.model
    point = likelihood(optimum.x)
    perfect = model.innovations.is_at_floor(model.at(optimum.x))
    fit = MLEFit(
        request=model.spec,
        model=model,
        x=optimum.x,
        training=rows,
        loglik=point.loglik,
        nobs=likelihood.nobs,
        converged=optimum.converged,
        degenerate=perfect,
        warnings=(PERFECT,) if perfect else caveats(likelihood, optimum),
        extremes=(float(np.fmin.reduce(likelihood.y)), float(np.fmax.reduce(likelihood.y))),
        state=point.state,
        unseen=np.empty(0),
    )
    # The state stops short of a last gap, and takes a sticky value for what it is.
    is_stale = math.isnan(likelihood.y[-1]) or np.ndim(likelihood.widths)
    return fit.rewound().advance(rows) if is_stale else fit


def refit_mle(fit: ArmaFit, rows: Rows, tolerance: float = TOLERANCE) -> ArmaFit:
    """Re-estimate the chosen model from its present values."""
    if fit.degenerate:  # nothing was learnt, so there is nothing to keep
        return fit_mle(fit.request, rows, tolerance)
    model = fit.model
    admitted = replace(rows, y=fit.admit(rows.y))
    if model.spec.fixed:
        return _held(model, fit.x, admitted, tolerance)
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, admitted)
        require_length(likelihood.nobs, len(fit.x) + _SPARE_TERMS)
        optimum = _maximise(likelihood, _with_marginal(likelihood, admitted, fit.x), tolerance)
        # The new values may be impossible under the old fit, where the likelihood is flat.
        if not optimum.converged or optimum.value <= LEAST_LOG_MASS / 2:
            family = model.spec.marginal or type(model.marginal.family)()
            family = as_marginal(family)._adapted(fit.training.y[~np.isnan(fit.training.y)])
            structure = model.level, model.arima.seasonal_lags
            fresh = _optimise(model.spec, admitted, family, model.support, structure, tolerance)
            likelihood, optimum = max((likelihood, optimum), fresh, key=lambda pair: pair[1].value)
        return _unbent(finish(likelihood, admitted, optimum), admitted)


# ---- What makes a fit doubtful enough to warn about

CONSTANT = Caveat(
    "constant",
    "The series is constant, so its forecast is that value, with a standard deviation of 1e-8 "
    "times its size. Refit once it has varied.",
)
PERFECT = Caveat(
    "perfect",
    "The model fits the series perfectly, so the shocks' standard deviation is at its floor, "
    "1e-8 times the data's. Check that y isn't a formula of time or of X.",
)
TOO_WIDE = Caveat(
    TOO_WIDE_KIND,
    "The fitted marginal is far wider than the data, so forecasts far ahead will be too. Try "
    "another marginal, or heavy-tailed innovations.",
)
FEW_VALUES = "few values"
_NOT_CONVERGED = Caveat(
    "not converged", "The optimiser did not converge. Try a lower order, or another family."
)
_TOO_REGULAR = Caveat(
    "too regular",
    "The model gives every rounded value with certainty, so it can't tell how wide its intervals "
    "should be. Check that y isn't a formula of time or of X, or use StructuralForecaster.",
)
_UNIT_ROOT = Caveat(
    "unit root",
    "The AR part has a unit root, so the series doesn't look stationary. Try d=1 with a normal or "
    "lognormal marginal, or trend='linear'.",
)
#: How many times the data's range a marginal's central 98% may span. A sound fit spans about one.
_WIDEST = 10
_OUTER = np.array([0.01, 0.99])
#: Skewness is clear once it is this many standard errors from 0, which is about the 1% level.
_CLEAR_SKEW = 2.5
#: Estimation adds about k / n to a forecast's variance, and more at later steps. Below this many
#: values for each parameter, a 90% interval covers under about 85%.
_VALUES_PER_PARAMETER = 10


def is_too_wide(warnings: tuple[Caveat, ...]) -> bool:
    """Say whether a marginal won as a transform, without describing the data."""
    return any(warning.kind == TOO_WIDE.kind for warning in warnings)


def caveats(likelihood: Likelihood, optimum: Optimum) -> tuple[Caveat, ...]:
    """Return a sentence, with a remedy, for each thing that looks wrong."""
    model, x = likelihood.model, optimum.x
    layout = model.layout
    spec = model.spec
    caveats = []
    if not optimum.converged:
        caveats.append(_NOT_CONVERGED)
    if model.resolution and likelihood(x).loglik > -1:
        caveats.append(_TOO_REGULAR)
    if model.arima.has_unit_root(model.at(x)):
        caveats.append(_UNIT_ROOT)
    if "marginal" in layout or ("centre" in layout and "sd" not in layout):
        y = likelihood.y[~np.isnan(likelihood.y)]
        family = model.family(x)
        texts = family._caveats(y, layout.names[layout["marginal"]])
        caveats += [Caveat(f"{family.name} marginal", text) for text in texts]
        low, high = family.ppf(_OUTER)
        if "sd" not in layout and not _describes(high - low, y):
            caveats.append(TOO_WIDE)
    if isinstance(spec.shock, Positive) and spec.shock.loc is None and "shock" in layout:
        centre, spread = model.shock_shape(x).standard_moments()
        skewness = 2 * spread / centre if spec.shock.name == "gamma" else 3 * spread / centre
        if skewness < _CLEAR_SKEW * math.sqrt(6 / likelihood.nobs):
            text = (
                f"The {spec.shock.name} family doesn't suit these shocks: they show no clear "
                "skew to the right. Try innovations='sep', 't' or 'normal'."
            )
            caveats.append(Caveat("no skew", text))
    if spec.periods and len(likelihood.y) < max(spec.periods):
        text = (
            f"The series is shorter than one cycle of sp={max(spec.periods):g}, so its season is "
            "a guess. Pass more data, or drop that period."
        )
        caveats.append(Caveat("part of a cycle", text))
    return tuple(caveats)


def _describes(width: float, y: Array) -> bool:
    """Say whether a marginal's central width suits the range of y, less any wild values."""
    ordered = np.sort(y)
    quartile = len(y) // 4
    if width <= _WIDEST * (ordered[-1 - quartile] - ordered[quartile]):  # a quick way to tell
        return True
    return bool(width <= _WIDEST * np.ptp(without_outliers(Rows.of(y), ()).values()))


def parameter_count(model: ArmaProcess) -> float:
    """Count the free parameters. One with a prior is shrunk, and costs about half as much."""
    return sum(0.5 if precision else 1.0 for precision in model.layout.precisions) - len(
        model.spec.fixed
    )


def few_values(model: ArmaProcess, nobs: int) -> tuple[Caveat, ...]:
    """Warn if treating the estimates as exact makes intervals noticeably too narrow."""
    if nobs >= _VALUES_PER_PARAMETER * parameter_count(model):
        return ()
    text = (
        f"There are only {nobs} values for {len(model.layout)} parameters, so the intervals, which "
        "treat the estimates as exact, are too narrow. Pass method='auto' to allow for that."
    )
    return (Caveat(FEW_VALUES, text),)
