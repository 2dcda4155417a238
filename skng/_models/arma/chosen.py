"""Fits the best few models of a search, and forecasts with them."""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._distributions.mapped import Stretched
from skng._engine.fitted import Fitted, Report
from skng._engine.rows import Rows, require_length
from skng._models.arma import SETTINGS
from skng._models.arma.estimation.mle import fit_mle, is_bent
from skng._models.arma.fit import ArmaFit, arma_in
from skng._models.arma.model import Finish, fit_with_zeros
from skng._models.arma.screen import Screened
from skng._models.arma.search import FREE, Freedom, rank_models
from skng._models.arma.spec import Spec
from skng._models.shared.calendar import special_days
from skng._models.shared.support import is_constant
from skng._models.wrappers.base import MixtureFit
from skng._numerics import Array
from skng.exceptions import DataError
from skng.families import LogNormal
from skng.families._base import skewness_and_kurtosis
from skng.families._registry import as_shock

_LISTED = 8
#: Zeros are moved by this share of the mean before logs are taken.
_OFF_ZERO = 0.1


@dataclass(frozen=True, eq=False)
class Chosen(MixtureFit):
    """The best model of a search. Runners-up that have weight share in its forecasts."""

    weights: Array
    #: The name, the criterion's excess over the best, and the weight of each leading model.
    ranking: tuple[tuple[str, float, float], ...]

    def report(self) -> Report:
        best = self.members[0].report()
        keys = ("model", "excess", "weight")
        lines = [
            f"{name}: {f'+{excess:.1f}' if i else 'best'}" + f", weight {weight:.0%}" * (weight > 0)
            for i, (name, excess, weight) in enumerate(self.ranking)
        ]
        table = [dict(zip(keys, row, strict=True)) for row in self.ranking]
        periods = ", ".join(f"{period:g}" for period in best.results["selected_periods"])
        return replace(
            best,
            results=best.results | {"ranking": table},
            facts=(*best.facts, f"Order chosen by a search   Seasonal periods {periods or 'none'}"),
            sections={"Leading models, by their excess in the criterion": lines} | best.sections,
        )

    def weights_at(self, future: Rows, steps: Array) -> Array:
        return np.broadcast_to(self.weights[:, None], (len(self.members), len(steps)))

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        forecasts = [member.rolling(rows, origins, steps) for member in self.members]
        return Mixture.of(forecasts, self.weights)


def fit_chosen(
    spec: Spec,
    rows: Rows,
    free: Freedom = FREE,
    finish: Finish | None = None,
    average: bool = False,
    last: Spec | None = None,
) -> Chosen:
    """Search, and fit the best model by maximum likelihood. To `average`, fit its rivals too.

    `finish` turns each fit into the model that forecasts, and `last` is an earlier choice.
    """
    y = rows.usable()[~np.isnan(rows.usable())]
    require_length(len(y), 1)
    if free.calendar and not is_constant(y):
        calendar = special_days(_on_logs_if_possible(rows.usable()), rows)
        spec = replace(spec, calendar=calendar) if spec.allows(calendar=calendar) else spec
    ranked = [] if is_constant(y) else rank_models(spec, rows, free, last)
    plainest = replace(spec, order=(0, spec.order[1], 0))
    ranked = ranked or [Screened(plainest, 0.0, None, np.empty(0))]
    most = min(SETTINGS.most_members, SETTINGS.member_values // len(y)) if average else 1
    fit = partial(_fit_in_full, free, finish, rows)
    members, runners_up = _leading_models(ranked, fit, rows, most)

    fits, excesses = zip(*members.values(), strict=True)
    weights = np.exp(-np.array(excesses) / SETTINGS.temperature)
    weights /= weights.sum()
    ranking = [*zip(members, excesses, weights.tolist(), strict=True)]
    ranking += [(name, excess, 0.0) for name, excess in runners_up]
    return Chosen(fits, weights, tuple(ranking[:_LISTED]))


def _on_logs_if_possible(y: Array) -> Array:
    """Take logs, on which special days mostly add up, after moving any zeros off their bound."""
    least = np.nanmin(y)
    return y if least < 0 else np.log(y + (least == 0) * _OFF_ZERO * np.nanmean(y))


def _leading_models(
    ranked: list[Screened],
    fit: Callable[[Screened], Fitted],
    rows: Rows,
    most: int,
) -> tuple[dict[str, tuple[Fitted, float]], list[tuple[str, float]]]:
    """Fit the best sound models. Return them and the runners-up by name, each with its excess."""
    members: dict[str, tuple[Fitted, float]] = {}
    runners_up: list[tuple[str, float]] = []
    flawed: list[tuple[Fitted, float]] = []
    errors: list[DataError] = []
    failures: Counter[Hashable] = Counter()
    best = math.inf
    for screened in ranked:
        excess = max(screened.criterion - best, 0.0)
        if failures[kind := _long_run_kind(screened.spec)] >= min(
            SETTINGS.most_failures, max(most, 1)
        ):
            continue
        if members and (
            len(members) >= most or math.exp(-excess / SETTINGS.temperature) < SETTINGS.least_weight
        ):
            runners_up.append((screened.spec.name, excess))
            continue
        try:
            fitted, flaw = _soundest_form(screened, fit, rows)
        except DataError as error:
            errors.append(error)
            failures[kind] += 1
            continue
        if flaw:
            flawed.append((fitted, flaw))
            failures[kind] += 1
            continue
        best = min(best, screened.criterion)
        # Other shocks take twice as long to fit, and their sums must be tabulated.
        if (point_fit := arma_in(fitted)) and not point_fit.model.is_gaussian:
            most = min(most, SETTINGS.most_members // 2)
        members.setdefault(fitted.description.name, (fitted, excess))
    if members:
        return members, runners_up
    if not flawed:
        raise errors[0]
    # Nothing that was allowed is sound, so the least flawed must do.
    fitted = min(flawed, key=lambda pair: pair[1])[0]
    return {fitted.description.name: (fitted, 0.0)}, []


def _soundest_form(
    screened: Screened, fit: Callable[[Screened], Fitted], rows: Rows
) -> tuple[Fitted, float]:
    """Fit a model, and return it with its flaw. While it has one, try a tamer form."""
    fitted = fit(screened)
    spec = screened.spec
    flaw = flaw_of(fitted, rows)
    if flaw and screened.fallback:
        spec = screened.fallback
        fitted = fit(replace(screened, spec=spec))
        flaw = flaw_of(fitted, rows)
    # Seasonal lags magnify the slowest swings too, so the short lags must make less of those.
    point_fit = arma_in(fitted)
    if flaw and not spec.d and point_fit and point_fit.model.arima.seasonal_lags:
        fitted = fit(replace(screened, spec=replace(spec, is_damped=True)))
        flaw = flaw_of(fitted, rows)
    return fitted, flaw


def _long_run_kind(spec: Spec) -> Hashable:
    """Return what the models that behave alike far ahead have in common."""
    return spec.marginal and spec.marginal.name, spec.difference_lags, spec.trend


def _fit_in_full(free: Freedom, finish: Finish | None, rows: Rows, screened: Screened) -> Fitted:
    return fit_with_zeros(partial(_with_best_shocks, screened, free, finish), screened.spec, rows)


def _with_best_shocks(
    screened: Screened, free: Freedom, finish: Finish | None, spec: Spec, rows: Rows
) -> Fitted:
    fits = [fit_mle(spec, rows, lags=screened.lags)]
    for name in _other_shocks(screened.errors) if free.shock and not fits[0].degenerate else ():
        try:
            fits.append(fit_mle(replace(spec, shock=as_shock(name)), rows, lags=screened.lags))
        except DataError:
            continue
    fits = [fit for fit in fits if fit.converged] or fits
    best = min(fits, key=lambda fit: fit.n_estimates * math.log(fit.nobs) - 2 * fit.loglik)
    return finish(best) if finish else best


def _other_shocks(errors: Array) -> tuple[str, ...]:
    """Return the families that might suit these errors better than the normal does."""
    if len(errors) < SETTINGS.fewest_for_shocks:
        return ()
    skewness, kurtosis = skewness_and_kurtosis(errors)
    n = len(errors)
    if n * (skewness**2 + kurtosis**2 / 4) / 6 < SETTINGS.not_normal:
        return ()
    if n * skewness**2 / 6 < SETTINGS.not_normal:
        return ("t",) if kurtosis > 0 else ()
    return (
        ("t", "skewt", "gamma")
        if skewness > 0 and n >= SETTINGS.fewest_for_gamma
        else ("t", "skewt")
    )


# ---- What rules a fitted model out of a search, however well it forecasts one step ahead

_SEASONS = 12


def flaw_of(fitted: Fitted, rows: Rows) -> float:
    """Return 0 for a sound model of these rows, and otherwise 1 or more: the more, the worse."""
    fit = arma_in(fitted)
    if fit is None or fit.degenerate:
        return 0.0
    flaw = float(not fit.converged or is_bent(fit))
    if fit.model.spec.volatility:  # Its far forecasts are simulated, which is too slow.
        return flaw
    n_steps = min(max(len(rows) // 2, SETTINGS.nearest_far_step), SETTINGS.furthest_far_step)
    y = rows.values()
    with np.errstate(all="ignore"):
        far = _far_forecasts(fitted, fit, rows, n_steps)
        excesses = [_reach(far, fit, y) / (SETTINGS.far_reach * max(2 * n_steps / len(rows), 1))]
        # A linear model's mean has nothing to magnify it, and other shocks were the user's choice.
        if fit.model.is_gaussian and not fit.model.spec.linear:
            excesses.append(_mean_above_median(far) / (SETTINGS.carried_mean * np.ptp(y)))
    worst = float(np.nan_to_num(excesses, nan=np.inf).max())
    return worst if worst > 1 else flaw


def _far_forecasts(fitted: Fitted, fit: ArmaFit, rows: Rows, n_steps: int) -> Distribution:
    """Forecast the last of so many steps, and some before it if the spread has a season."""
    usual_X = np.median(rows.X[:, ~np.isnan(rows.usable())], axis=1, keepdims=True)
    clock = rows.clock[-1] + np.arange(1, n_steps + 1)
    y = np.full(n_steps, np.nan)
    X = usual_X.repeat(n_steps, axis=1)
    cycle = max((wave[0] for wave in fit.model.level.spread_waves), default=0)
    steps = np.linspace(max(n_steps - 1 - cycle, 0), n_steps - 1, _SEASONS, dtype=int)
    return fitted.predict(Rows(y, rows.stop, clock, X, rows.calendar), np.unique(steps))


def _reach(far: Distribution, fit: ArmaFit, y: Array) -> float:
    """Return how many times the data's range a 90% interval goes beyond the data."""
    ends = far.ppf(np.array([[0.05], [0.95]]))
    if isinstance(fit.model.marginal.family, LogNormal) and y.min() > 0:
        y, ends = np.log(y), np.log(np.maximum(ends, y.min()))
    return float(max(ends.max() - y.max(), y.min() - ends.min()) / np.ptp(y))


def _mean_above_median(far: Distribution) -> float:
    """Return by how much the mean parts from the median, as that of a random walk on logs does."""
    excess = Stretched(far, SETTINGS.spread_margin).mean() - far.from_normal(np.zeros(1))
    return float(excess.max()) - far.is_count / 2  # A count's median is rounded.
