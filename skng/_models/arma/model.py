"""The papers' model as a user names it, and as an ensemble tries it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.model import Model
from skng._engine.rows import RowError, Rows
from skng._models.arma import SETTINGS
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.fit import ArmaFit, arma_in
from skng._models.arma.spec import Spec, support_of
from skng._models.shared.outliers import OutlierFilter
from skng._models.shared.periods import find_periods, possible_periods
from skng._models.shared.regressors import Scaling, VarianceRegressor
from skng._models.shared.support import StructuralZeros, check_support, infer_support, is_constant
from skng._models.shared.task import RECENT_VALUES, Task, comes_in_waves, first_whole
from skng._models.wrappers.bounded import BoundedFit, Range
from skng._models.wrappers.cleaning import LateStartFit, RobustFit
from skng._numerics import Array
from skng._numerics.arma import autocovariance
from skng._numerics.hermite import observed_covariance, orthonormal_coefficients
from skng.exceptions import DataError
from skng.families import LogitNormal, LogNormal, Normal
from skng.families._base import skewness_and_kurtosis
from skng.families._registry import as_marginal, as_shock

#: Estimates the model of a `Spec` from the `Rows` of a whole history.
Estimator = Callable[..., Fitted]
#: Turns a maximum-likelihood fit into the model that forecasts.
Finish = Callable[[Any], Fitted]


@dataclass(frozen=True)
class Arma(Model):
    """A request, and how to estimate it. The rows add the covariates, and perhaps the periods."""

    spec: Spec
    estimator: Estimator
    finds_periods: bool = False
    #: Whether the estimator chooses the order. A refit tells it the `last` choice.
    searches: bool = False
    #: Whether wild values are set aside.
    is_robust: bool = False
    #: An estimator that is quicker, and close enough for validation, if there is one.
    quick_estimator: Estimator | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.spec.name

    def for_validation(self) -> Self:
        return replace(self, estimator=self.quick_estimator or self.estimator)

    def fit_series(self, rows: Rows) -> Fitted:
        return self._fit(self.estimator, rows)

    def _fit(self, estimator: Estimator, rows: Rows) -> Fitted:
        periods = find_periods(rows) if self.finds_periods else self.spec.periods
        if self.spec.seasonal and not periods:
            raise DataError("seasonal_order needs a period, and y shows none. Pass it as sp.")
        if self.spec.linear:
            _refuse_sparse(rows.values())
        spec = replace(self.spec, periods=periods, covariates=rows.header.unsigned)
        outlier_filter = (
            OutlierFilter.fit(rows, periods, possible_periods(rows)) if self.is_robust else None
        )
        if outlier_filter:
            support_of(spec, rows)  # A value that the request rules out is an error, however wild.
        return RobustFit.of(partial(estimator, spec), rows, outlier_filter)

    def refit_series(self, earlier: Fitted, rows: Rows) -> Fitted:
        """Choose again whatever was chosen, as a new fit would."""
        fit = arma_in(earlier)
        spec = self.spec
        if fit is None or fit.degenerate:
            return self.fit_series(rows)
        chooses = self.searches or self.finds_periods or spec.periods or spec.marginal is None
        if not (chooses or self.is_robust):
            return super().refit_series(earlier, rows)
        estimator = partial(self.estimator, last=fit.request) if self.searches else self.estimator
        try:
            return self._fit(estimator, rows)
        except RowError:
            # The update has warned of a value outside a named support, and goes on.
            return self._fit(estimator, replace(rows, y=fit.admit(rows.y)))

    @property
    def infers_support(self) -> bool:
        return self.spec.marginal is None and self.spec.support == "auto"


def _refuse_sparse(y: Array) -> None:
    if y.any() and y.min() == 0 and (share := np.mean(y == 0)) >= SETTINGS.mostly_zeros:
        raise DataError(
            f"{share:.0%} of the values are 0, and none is lower, so a linear model would forecast "
            "values that never occur. Use StructuralForecaster or JSForecaster."
        )


# ---- Exact zeros under any dynamics


def fit_with_zeros(fit: Callable[[Spec, Rows], Fitted], spec: Spec, rows: Rows) -> Fitted:
    """Fit a model, with slots that are always zero set aside.

    Differences and GARCH leave z no fixed distribution, so an atom can't have a fixed probability.
    A zero is then a censored value of y plus a shift.
    """
    y = rows.usable()[~np.isnan(rows.usable())]
    if not ((y == 0) | (y == 1)).any() or is_constant(y):
        return fit(spec, rows)
    structural_zeros = StructuralZeros.of(rows, spec.periods)
    y = rows.usable()[~np.isnan(rows.usable()) & ~structural_zeros.through(rows)[0]]
    family = spec.marginal
    support = infer_support(y) if spec.support == "auto" else spec.support
    if family is None and support in ("nonnegative", "unit"):
        family = LogitNormal() if support == "unit" else LogNormal(loc=0.0)
    ends = (-math.inf, math.inf) if family is None else family.bounds()
    is_rounded = support == "count" and spec.support == "count"
    if (
        spec.needs_plain
        and ends in ((0, 1), (0, math.inf))
        and np.isin(y, ends).any()
        and not is_rounded
    ):
        check_support(rows, "nonnegative" if spec.support == "auto" else spec.support, family)
        recipe = partial(fit, replace(spec, marginal=family, support="auto"))
        usual = float(np.median(y[~np.isin(y, ends)])) if not np.isin(y, ends).all() else 1.0
        ranges = [
            Range(*ends, as_share=ends[1] == 1, shift=share * usual)
            for share in SETTINGS.zero_shifts
        ]
        fits = [BoundedFit.of(recipe, rows, range, structural_zeros) for range in ranges]
        return max(fits, key=lambda candidate: candidate.report().loglik)
    if structural_zeros.closed:
        return BoundedFit.of(partial(fit, spec), rows, Range(censors=False), structural_zeros)
    return fit(spec, rows)


# ---- The two linear point forecasts of Janacek & Swift (1990)

LINEAR_MODES = ("linear-z", "linear-y")

#: "linear-y" looks back at most this many rows.
_LONGEST_MEMORY = 2_000
#: What later terms hold is negligible for any marginal with a variance.
_HERMITE_TERMS = 80


def for_linear_mode(mode: str, finish: Finish | None, fit: ArmaFit) -> Fitted:
    """Refuse a model beyond the papers' stationary, continuous one."""
    model, spec = fit.model, fit.request
    obstacles = {
        "seasons, trend or covariates": spec.moves,
        "differencing or GARCH": spec.needs_plain,
        "non-normal innovations": not isinstance(spec.shock, Normal),
        "counts or exact zeros": model.has_atoms and not fit.degenerate,
        "a marginal with no mean and variance": model.family(fit.x).tail_index() <= 2,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(f"mode={mode!r} isn't supported with {obstacle}. Use mode='median'.")
    return finish(fit) if finish else fit


def linear_forecasts(fit: ArmaFit, mode: str, history: Rows, positions: Array) -> Array:
    """Forecast rising positions: one step ahead within the history, and from its end beyond."""
    start = history.start
    if mode == "linear-y":  # older rows have no weight
        start = max(start, min(int(positions[0]), history.stop) - 2 * _LONGEST_MEMORY)
    unknown = np.full(max(positions[-1] + 1 - history.stop, 0), np.nan)
    rows = Rows.of(np.r_[history.y[start - history.start :], unknown], start)
    forecasts = _linear_in_z(fit, rows) if mode == "linear-z" else _linear_in_y(fit, rows)
    return forecasts[positions - start]


def _expansion(fit: ArmaFit, n: int) -> tuple[Array, float]:
    """Return y's Hermite coefficients in the standardised z, and z's deviation."""
    model = fit.model
    sd = model.dynamics(fit.x).sd * model.variance_ratio(fit.x) ** 0.5
    family = model.family(fit.x)
    return orthonormal_coefficients(lambda z: family.from_normal(sd * z), n), sd


def _linear_in_z(fit: ArmaFit, rows: Rows) -> Array:
    (mean, slope), sd = _expansion(fit, 2)
    return mean + slope * fit.one_step(rows).inner.mean() / sd


def _linear_in_y(fit: ArmaFit, rows: Rows) -> Array:
    """Run Durbin and Levinson's recursion on y's own autocovariance, filling gaps by forecasts."""
    coefficients, _ = _expansion(fit, _HERMITE_TERMS)
    mean = coefficients[0]
    y = fit.admit(rows.y)
    if fit.degenerate:
        return np.full(len(y), mean)
    latent = autocovariance(*fit.model.coefficients(fit.x), min(len(y), _LONGEST_MEMORY) + 1)
    covariance = observed_covariance(coefficients, latent / latent[0])

    y, forecasts = y - mean, np.empty(len(y))
    weights, variance, growing = np.empty(0), covariance[0], True  # oldest lag first
    unchanged = 0
    for t in range(len(y)):
        k = len(weights)
        forecasts[t] = weights @ y[t - k : t]
        if np.isnan(y[t]):
            y[t] = forecasts[t]
        if growing:
            partial = (covariance[k + 1] - weights @ covariance[1 : k + 1]) / variance
            weights = np.r_[partial, weights - partial * weights[::-1]]
            variance *= 1 - partial**2
            unchanged = unchanged + 1 if abs(partial) < 1e-10 else 0
            growing = k + 2 < len(covariance) and unchanged < 60
    return mean + forecasts


# ---- Which of the papers' models an ensemble tries: those that the series can pay for


class _OfferedMarginals(NamedTuple):
    #: One that describes the data, a plain transform that is linear for large values, and one whose
    #: shape is free enough to be exact.
    copula: str
    linear: str
    exact: str = ""


_MARGINALS = {
    "real": _OfferedMarginals("asinhnormal", "normal"),
    "positive": _OfferedMarginals("lognormal", "softplusnormal", "logspline"),
    "nonnegative": _OfferedMarginals("gamma", "", "logspline"),
    "unit": _OfferedMarginals("logitnormal", "logitnormal"),
    "count": _OfferedMarginals("negbin", "softplusnormal"),
}


@dataclass(frozen=True)
class ArmaShortlist(Model):
    """The few ARMA models that an ensemble tries. It is fitted only in one of its `forms`."""

    task: Task

    def forms(self, rows: Rows) -> list[Model]:
        task = self.task
        y = rows.values()[-RECENT_VALUES:]
        wanders = _wanders(y)
        if wanders and len(y) < SETTINGS.long_series:
            return []
        # A cycle that the earlier rows don't hold twice can't be learnt from them.
        periods = tuple(period for period in task.cycles if 3 * period <= len(rows))
        shared = Spec(None, (0, 0, 0), support=task.support, periods=periods, seed=task.seed)
        specs = _papers_models(shared, y, wanders)
        if len(rows.X) and _has_variance_regressor(rows):
            specs = [spec for spec in specs if spec.volatility]  # the others have one spread
        n_recent = RECENT_VALUES
        if (cycle := first_whole(periods)) >= SETTINGS.costly_cycle:
            specs = [spec for spec in specs if spec.volatility] or specs[:1]
            n_recent = max(SETTINGS.rows_if_costly, 4 * cycle)
        final = partial(_fit_recent, fit_mle, n_recent)
        quick = partial(_fit_recent, partial(fit_mle, tolerance=SETTINGS.quick_tolerance), n_recent)
        return [Arma(spec, final, quick_estimator=quick) for spec in specs]


def _papers_models(shared: Spec, y: Array, wanders: bool) -> list[Spec]:
    """Return a Gaussian copula, and perhaps changing volatility and skewed shocks.

    None puts heavy tails under a log, where they would leave no mean.
    """
    marginals = _MARGINALS[shared.support]
    support = shared.support
    is_coarse = support in ("count", "nonnegative")
    copula = replace(shared, marginal=as_marginal(marginals.copula), order=(3 - is_coarse, 0, 1))
    if (
        support == "count"
        and comes_in_waves(y)
        and np.log(y[y > 0]).std() > SETTINGS.epidemic_spread
    ):
        copula = replace(shared, marginal=as_marginal("lognormal"), order=(3, 0, 0), rough=True)
        return [copula, replace(copula, volatility="garch")][: 1 + (len(y) >= SETTINGS.long_series)]
    if len(y) < SETTINGS.long_series:
        return [copula]
    specs = [] if wanders else [copula]  # a fixed level would pull a wandering series back
    if marginals.linear and not (support == "unit" and np.isin(y, (0, 1)).any()):
        order = (1, 1, 1) if wanders else (2, 0, 1)
        linear = as_marginal(marginals.linear)
        shock = as_shock("skewt")
        specs.append(replace(shared, marginal=linear, order=order, shock=shock, volatility="garch"))
    if (
        marginals.exact
        and not wanders
        and len(y) >= SETTINGS.shortest_exact
        and np.mean(y > 0) > 0.25
    ):
        changes = np.diff(np.log(np.where(y > 0, y, np.nan)))
        changes = changes[~np.isnan(changes)]
        if (
            len(changes) > SETTINGS.long_series
            and skewness_and_kurtosis(changes)[0] > SETTINGS.skewed_changes
        ):
            marginal = as_marginal(marginals.exact)
            shock = as_shock("nig")
            specs.append(
                replace(
                    shared, marginal=marginal, order=(3, 0, 1), shock=shock, exact_marginal=True
                )
            )
    return [replace(spec, rough=True) for spec in specs]


def _fit_recent(fit: Estimator, n_recent: int, spec: Spec, rows: Rows) -> Fitted:
    seen = np.flatnonzero(~np.isnan(rows.usable()))[-n_recent:]
    recent = rows[int(seen[0]) :] if len(seen) else rows
    fitted = fit_with_zeros(fit, spec, recent)
    if fitted.description.degenerate:
        raise DataError("It found no spread in the data.")
    return LateStartFit.of(fitted, recent, rows)


def _wanders(y: Array) -> bool:
    ordered = np.sort(y)
    ranks = np.searchsorted(ordered, y) + np.searchsorted(ordered, y, side="right")
    times = np.vander(np.linspace(-1, 1, len(y)), 4)
    return bool(
        np.var(times @ np.linalg.lstsq(times, ranks, rcond=None)[0])
        > SETTINGS.wandering * np.var(ranks)
    )


def _has_variance_regressor(rows: Rows) -> bool:
    """Say whether a covariate makes the series noisier, even on a scale that is like a log."""
    z = np.arcsinh(10 * rows.usable() / (np.abs(rows.values()).mean() or 1.0))
    return bool(
        VarianceRegressor.find(
            z, Scaling.of(rows.X[:, ~np.isnan(z)]).apply(rows.X).T, np.arange(len(rows.X))
        )
    )
