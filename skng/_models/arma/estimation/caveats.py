"""What makes a fit doubtful enough to warn about."""

import math

import numpy as np

from skng._engine.report import Caveat
from skng._engine.rows import Rows
from skng._models.arma.estimation.likelihood import Likelihood
from skng._models.arma.fit import TOO_WIDE_KIND
from skng._models.arma.process import Model
from skng._models.shared.outliers import without_outliers
from skng._numerics.optimise import Optimum
from skng._numerics.types import Array
from skng.families import Positive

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
    layout, spec, found = model.layout, model.spec, []
    if not optimum.converged:
        found.append(_NOT_CONVERGED)
    if model.resolution and likelihood(x).loglik > -1:
        found.append(_TOO_REGULAR)
    if model.arima.has_unit_root(model.at(x)):
        found.append(_UNIT_ROOT)
    if "marginal" in layout or ("centre" in layout and "sd" not in layout):
        y, family = likelihood.y[~np.isnan(likelihood.y)], model.family(x)
        texts = family._caveats(y, layout.names[layout["marginal"]])
        found += [Caveat(f"{family.name} marginal", text) for text in texts]
        low, high = family.ppf(_OUTER)
        if "sd" not in layout and not _describes(high - low, y):
            found.append(TOO_WIDE)
    if isinstance(spec.shock, Positive) and spec.shock.loc is None and "shock" in layout:
        centre, spread = model.shock_shape(x).standard_moments()
        skewness = 2 * spread / centre if spec.shock.name == "gamma" else 3 * spread / centre
        if skewness < _CLEAR_SKEW * math.sqrt(6 / likelihood.nobs):
            text = (
                f"The {spec.shock.name} family doesn't suit these shocks: they show no clear "
                "skew to the right. Try innovations='sep', 't' or 'normal'."
            )
            found.append(Caveat("no skew", text))
    if spec.periods and len(likelihood.y) < max(spec.periods):
        text = (
            f"The series is shorter than one cycle of sp={max(spec.periods):g}, so its season is "
            "a guess. Pass more data, or drop that period."
        )
        found.append(Caveat("part of a cycle", text))
    return tuple(found)


def _describes(width: float, y: Array) -> bool:
    """Say whether a marginal's central width suits the range of y, less any wild values."""
    ordered = np.sort(y)
    quartile = len(y) // 4
    if width <= _WIDEST * (ordered[-1 - quartile] - ordered[quartile]):  # a quick way to tell
        return True
    return bool(width <= _WIDEST * np.ptp(without_outliers(Rows.of(y), ()).values()))


def parameter_count(model: Model) -> float:
    """Count the free parameters. One with a prior is shrunk, and costs about half as much."""
    return sum(0.5 if own else 1.0 for own in model.layout.precisions) - len(model.spec.fixed)


def few_values(model: Model, nobs: int) -> tuple[Caveat, ...]:
    """Warn if treating the estimates as exact makes intervals noticeably too narrow."""
    if nobs >= _VALUES_PER_PARAMETER * parameter_count(model):
        return ()
    text = (
        f"There are only {nobs} values for {len(model.layout)} parameters, so the intervals, which "
        "treat the estimates as exact, are too narrow. Pass method='auto' to allow for that."
    )
    return (Caveat(FEW_VALUES, text),)
