"""What makes a fit doubtful enough to warn about."""

import math

import numpy as np

from skng._core.estimation.likelihood import Likelihood
from skng._numerics.optimise import Optimum
from skng.families._positive import Positive

CONSTANT = (
    "The series is constant, so its forecast is that value, with a standard deviation of 1e-8 "
    "times its size. Refit once it has varied."
)
PERFECT = (
    "The model fits the series perfectly, so the shocks' standard deviation is at its floor, "
    "1e-8 times the data's. Check that y isn't a formula of time or of X."
)
TOO_WIDE = (
    "The fitted marginal is far wider than the data, so forecasts far ahead will be too. Try "
    "another marginal, or heavy-tailed innovations."
)
#: How many times the data's range a marginal's central 98% may span.
_WIDEST = 10
_OUTER = np.array([0.01, 0.99])


def doubts(likelihood: Likelihood, optimum: Optimum) -> tuple[str, ...]:
    """Return a sentence, with a remedy, for each thing that looks wrong."""
    model, x = likelihood.model, optimum.x
    layout, spec, found = model.layout, model.spec, []
    if not optimum.converged:
        found.append("The optimiser did not converge. Try a lower order, or another family.")
    if any(abs(x[i]) > 5.99 for i in layout.indices("ar")):
        found.append(
            "The AR part has a unit root, so the series doesn't look stationary. Try d=1 with a "
            "normal or lognormal marginal, or trend='linear'."
        )
    if "marginal" in layout or ("centre" in layout and "sd" not in layout):
        y = likelihood.y[~np.isnan(likelihood.y)]
        family = model.family(x)
        found += family._doubts(y, layout.names[layout["marginal"]])
        low, high = family.ppf(_OUTER)
        if "sd" not in layout and not high - low <= _WIDEST * np.ptp(y):
            found.append(TOO_WIDE)
    if isinstance(spec.shock, Positive) and spec.shock.loc is None and "shock" in layout:
        centre, spread = model.shock_shape(x)._moments()
        skewness = 2 * spread / centre if spec.shock.name == "gamma" else 3 * spread / centre
        if skewness < 2.5 * math.sqrt(6 / likelihood.nobs):
            found.append(
                f"The {spec.shock.name} family doesn't suit these shocks: they show no clear "
                "skew to the right. Try innovations='sep', 't' or 'normal'."
            )
    if spec.periods and len(likelihood.y) < max(spec.periods):
        found.append(
            f"The series is shorter than one cycle of sp={max(spec.periods):g}, so its season is "
            "a guess. Pass more data, or drop that period."
        )
    return tuple(found)
