"""The models that automatic selection tries: those that the series can pay for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skng._engine.fitted import Fitted, Recipe
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.estimation.zeros import fit_with_zeros
from skng._models.arma.spec import Spec
from skng._models.periodic.model import PeriodicRecipe
from skng._models.shared.calendar import Holidays
from skng._models.shared.support import is_constant
from skng._models.structural.fit import Structural
from skng._models.structural.pool import Pool
from skng._models.structural.settings import comes_in_waves
from skng._models.wrappers.completed import fit_completed
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.families._base import skewness_and_kurtosis
from skng.families._registry import as_marginal, as_shock

#: With fewer values than the first, a third of them can't tell optimised models apart. Between the
#: two, only a series that keeps to its level gives them a chance against the structural average.
_SHORTEST, _LONG = 100, 250
#: Noisy counts show little but their level and season, which the structural average has members
#: for. Other models are slow to fit to them, and with fewer values than this gain about 1%.
_SHORTEST_NOISY_COUNTS = 500
#: An exact marginal has many shapes, and its floods need many rows to show.
_SHORTEST_EXACT = 1000
#: The periodic regression needs a short cycle, and this many of it to learn each phase.
_LONGEST_CYCLE, _FEWEST_CYCLES = 48, 25
#: The structural average and the periodic regression give each period many harmonics, so they take
#: only this many, the shortest. The papers' models take them all.
MOST_PERIODS = 10
#: An optimised model takes this many values for each covariate, since it shrinks none of them.
_VALUES_PER_COVARIATE = 50
#: A series wanders if a cubic in time explains more than this share of its ranks' variance.
_WANDERING = 0.3
#: Changes this skewed, on the plain transform's scale, come from sharp rises and slow falls.
_SKEWED = 1.0
#: The papers' models are fitted to this many of the latest rows, and for a trial this closely.
_RECENT_ROWS, _TOLERANCE = 4000, 0.05
#: A cycle this long needs dozens of harmonics and long lags, which are slow to optimise. Only one
#: of the papers' models is then tried, on this many cycles.
_COSTLY_CYCLE, _RECENT_CYCLES = 24, 63


class _Marginals(NamedTuple):
    #: One that describes the data, a plain transform that is linear for large values, and one whose
    #: shape is free enough to be exact.
    copula: str
    linear: str
    exact: str = ""


_MARGINALS = {
    "real": _Marginals("asinhnormal", "normal"),
    "positive": _Marginals("lognormal", "softplusnormal", "logspline"),
    "nonnegative": _Marginals("gamma", "", "logspline"),
    "unit": _Marginals("logitnormal", "logitnormal"),
    "count": _Marginals("negbin", "softplusnormal"),
}


@dataclass(frozen=True)
class Candidate:
    """A model that may join the combination."""

    name: str
    recipe: Recipe
    #: Its weight when there is no evidence, relative to the others'.
    default: float = 1.0
    #: A quicker recipe, if there is one that is close enough to judge it by.
    trial: Recipe | None = None


@dataclass(frozen=True)
class Request:
    """What all the default candidates share."""

    #: The support, periods, covariates and seed.
    spec: Spec
    lags: int = 0
    holidays: Holidays | None = None
    #: The prior of the structural member.
    pool: Pool | None = None


def default_candidates(request: Request, rows: Rows, horizon: int) -> list[Candidate]:
    """Return the structural average, and then any others that these rows can pay for."""
    spec, y = request.spec, rows.usable()
    structural = structural_recipe(request)
    candidates = [Candidate("structural average", structural, 2.0)]
    y = y[~np.isnan(y)][-_RECENT_ROWS:]
    cycle = next((p for p in spec.periods if p == int(p) and p <= _LONGEST_CYCLE), 0)
    if len(y) < _SHORTEST + 4 * cycle or _is_monotone(y):
        return candidates
    if spec.support == "count" and len(y) < _SHORTEST_NOISY_COUNTS and not comes_in_waves(y):
        return candidates
    if cycle and len(y) >= _FEWEST_CYCLES * cycle and (spec.support != "count" or np.median(y) > 0):
        periods = spec.periods[:MOST_PERIODS]
        periodic = PeriodicRecipe(
            periods, horizon, spec.support, spec.covariates, request.lags, request.holidays
        )
        candidates.append(
            Candidate("periodic regression", partial(fit_completed, periodic, structural), 2.0)
        )
    wanders = _wanders(y)
    affordable = len(y) >= _VALUES_PER_COVARIATE * len(spec.covariates) and request.holidays is None
    if affordable and (len(y) >= _LONG or not wanders):
        # A cycle that the earlier rows don't hold twice can't be learnt from them.
        spec = replace(spec, periods=tuple(p for p in spec.periods if 3 * p <= len(rows)))
        specs, recent = _papers_models(spec, y, wanders), _RECENT_ROWS
        if cycle >= _COSTLY_CYCLE:
            specs, recent = (
                [own for own in specs if own.volatility] or specs[:1],
                _RECENT_CYCLES * int(cycle),
            )
        for own in specs:
            final = partial(_fit_recent, fit_mle, own, recent)
            trial = partial(_fit_recent, partial(fit_mle, tolerance=_TOLERANCE), own, recent)
            candidates.append(Candidate(own.name, final, trial=trial))
    return candidates


def structural_recipe(request: Request) -> Recipe:
    """Return the member that every series gets."""
    spec, periods = request.spec, request.spec.periods[:MOST_PERIODS]
    return Structural(
        periods, spec.support, spec.covariates, request.lags, request.holidays, request.pool
    )


def _papers_models(shared: Spec, y: Array, wanders: bool) -> list[Spec]:
    """Return a Gaussian copula, and perhaps changing volatility and skewed shocks.

    None puts heavy tails under a log, where they would leave no mean.
    """
    marginals, support = _MARGINALS[shared.support], shared.support
    is_coarse = support in ("count", "nonnegative")
    copula = replace(shared, marginal=as_marginal(marginals.copula), order=(3 - is_coarse, 0, 1))
    if len(y) < _LONG:
        return [copula]
    specs = [] if wanders else [copula]  # a fixed level would pull a wandering series back
    if marginals.linear and not (support == "unit" and np.isin(y, (0, 1)).any()):
        order = (1, 1, 1) if wanders else (2, 0, 1)
        linear, shock = as_marginal(marginals.linear), as_shock("skewt")
        specs.append(replace(shared, marginal=linear, order=order, shock=shock, volatility="garch"))
    if marginals.exact and not wanders and len(y) >= _SHORTEST_EXACT and np.mean(y > 0) > 0.25:
        changes = np.diff(np.log(np.where(y > 0, y, np.nan)))
        changes = changes[~np.isnan(changes)]
        if len(changes) > _LONG and skewness_and_kurtosis(changes)[0] > _SKEWED:
            marginal, shock = as_marginal(marginals.exact), as_shock("nig")
            specs.append(
                replace(
                    shared, marginal=marginal, order=(3, 0, 1), shock=shock, exact_marginal=True
                )
            )
    return [replace(spec, rough=True) for spec in specs]


def _fit_recent(fit: Callable[..., Any], spec: Spec, recent: int, rows: Rows) -> Fitted:
    seen = np.flatnonzero(~np.isnan(rows.usable()))[-recent:]
    rows = rows[int(seen[0]) :] if len(seen) else rows
    fitted = fit_with_zeros(fit, spec, rows)
    if fitted.description.degenerate:
        raise DataError("It found no spread in the data.")
    return fitted


def _is_monotone(y: Array) -> bool:
    """Say whether a series is constant or a running total, as only the structural model allows."""
    return is_constant(y) or bool(np.mean(np.diff(y) < 0) < 0.01)


def _wanders(y: Array) -> bool:
    ordered = np.sort(y)
    ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
    times = np.vander(np.linspace(-1, 1, len(y)), 4)
    return bool(
        np.var(times @ np.linalg.lstsq(times, ranks, rcond=None)[0]) > _WANDERING * np.var(ranks)
    )
