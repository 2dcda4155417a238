"""Which of the papers' models an ensemble tries: those that the series can pay for."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.model import Candidate, Member
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.estimation.zeros import fit_with_zeros
from skng._models.arma.model import Arma, Estimator
from skng._models.arma.spec import Spec
from skng._models.shared.shrinkage import Scaling
from skng._models.shared.task import RECENT_VALUES, Task, comes_in_waves
from skng._models.shared.unrest import Unrest
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.families._base import skewness_and_kurtosis
from skng.families._registry import as_marginal, as_shock

#: With fewer values, only a series that keeps to its level gives these models a chance.
_LONG = 250
#: An exact marginal has many shapes, and its floods need many rows to show.
_SHORTEST_EXACT = 1000
#: An optimised model takes this many values for each covariate, since it shrinks none of them.
_VALUES_PER_COVARIATE = 50
#: A series wanders if a cubic in time explains more than this share of its ranks' variance.
_WANDERING = 0.3
#: Changes this skewed, on the plain transform's scale, come from sharp rises and slow falls.
_SKEWED = 1.0
#: Waves of counts whose logs have this deviation grow and fade by shares, as epidemics do.
_BY_SHARES = 1.5
#: For a trial, the likelihood is maximised only this closely.
_TOLERANCE = 0.05
#: A cycle this long needs dozens of harmonics and long lags, which are slow to optimise. Only one
#: of the papers' models is then tried, on this many rows or four cycles.
_COSTLY_CYCLE, _RECENT_ROWS = 24, 1512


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
class ArmaMember(Member):
    """A short list of ARMA models."""

    task: Task
    kind = "JSForecaster"

    def candidates(self, rows: Rows) -> list[Candidate]:
        task, y, labels = self.task, rows.values()[-RECENT_VALUES:], rows.header.labels
        is_affordable = len(y) >= _VALUES_PER_COVARIATE * len(labels) and task.holidays is None
        if not (is_affordable and task.rewards_estimation(y)):
            return []
        if (wanders := _wanders(y)) and len(y) < _LONG:
            return []
        # A cycle that the earlier rows don't hold twice can't be learnt from them.
        periods = tuple(p for p in task.cycles if 3 * p <= len(rows))
        shared = Spec(None, (0, 0, 0), support=task.support, periods=periods, seed=task.seed)
        specs, recent = _papers_models(shared, y, wanders), RECENT_VALUES
        if len(rows.X) and _has_unrest(rows):
            specs = [spec for spec in specs if spec.volatility]  # the others have one spread
        if (cycle := next((int(p) for p in periods if p == int(p)), 0)) >= _COSTLY_CYCLE:
            specs = [spec for spec in specs if spec.volatility] or specs[:1]
            recent = max(_RECENT_ROWS, 4 * cycle)
        final, trial = (
            partial(_fit_recent, fit, recent)
            for fit in (fit_mle, partial(fit_mle, tolerance=_TOLERANCE))
        )
        return [Candidate(own.name, Arma(own, final), trial=Arma(own, trial)) for own in specs]


def _papers_models(shared: Spec, y: Array, wanders: bool) -> list[Spec]:
    """Return a Gaussian copula, and perhaps changing volatility and skewed shocks.

    None puts heavy tails under a log, where they would leave no mean.
    """
    marginals, support = _MARGINALS[shared.support], shared.support
    is_coarse = support in ("count", "nonnegative")
    copula = replace(shared, marginal=as_marginal(marginals.copula), order=(3 - is_coarse, 0, 1))
    if support == "count" and comes_in_waves(y) and np.log(y[y > 0]).std() > _BY_SHARES:
        copula = replace(shared, marginal=as_marginal("lognormal"), order=(3, 0, 0), rough=True)
        return [copula, replace(copula, volatility="garch")][: 1 + (len(y) >= _LONG)]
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


def _fit_recent(fit: Estimator, recent: int, spec: Spec, rows: Rows) -> Fitted:
    seen = np.flatnonzero(~np.isnan(rows.usable()))[-recent:]
    rows = rows[int(seen[0]) :] if len(seen) else rows
    fitted = fit_with_zeros(fit, spec, rows)
    if fitted.description.degenerate:
        raise DataError("It found no spread in the data.")
    return fitted


def _wanders(y: Array) -> bool:
    ordered = np.sort(y)
    ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
    times = np.vander(np.linspace(-1, 1, len(y)), 4)
    return bool(
        np.var(times @ np.linalg.lstsq(times, ranks, rcond=None)[0]) > _WANDERING * np.var(ranks)
    )


def _has_unrest(rows: Rows) -> bool:
    """Say whether a covariate makes the series noisier, even on a scale that is like a log."""
    z = np.arcsinh(10 * rows.usable() / (np.abs(rows.values()).mean() or 1.0))
    return bool(
        Unrest.find(z, Scaling.of(rows.X[:, ~np.isnan(z)]).apply(rows.X).T, np.arange(len(rows.X)))
    )
