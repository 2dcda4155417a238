"""Autoregressions with skew exponential power shocks, after Bondon & Song."""

import math
from dataclasses import dataclass, replace

import numpy as np

from skng._engine.fitted import Report
from skng._engine.rows import Rows, TooShortError
from skng._models.arma.estimation.estimates import point_report
from skng._models.arma.estimation.information import least_squares_covariance
from skng._models.arma.estimation.likelihood import Likelihood, unscored_loglik
from skng._models.arma.estimation.mle import MLEFit, finish, fit_mle, minimum_length, refit_mle
from skng._models.arma.estimation.starts import shocks_at
from skng._models.arma.estimation.structure import build
from skng._models.arma.fit import ArmaFit
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec
from skng._numerics import Array
from skng._numerics.arma import differenced
from skng._numerics.optimise import Domain, Optimum, maximise
from skng._numerics.running import sample_acf
from skng.families import SEP, Normal
from skng.families._base import skewness_and_kurtosis

#: The greatest order that the AIC tries. It also leaves this many values for each lag.
MAX_AIC_ORDER = 10
#: Below this power the likelihood has kinks, or nearly so, that can stop a gradient search.
_KINKED = 1.15
#: The widths over which the cusp is rounded in turn, and where among them each search begins.
_ROUNDINGS, _FIRST_ROUNDINGS = np.geomspace(2, 1e-7, 16), (0, 4, 6, 8)
#: A budget for the simplex search, which nearly always settles in the first two rounds.
_SIMPLEX_ROUNDS, _SIMPLEX_EVALUATIONS = 4, 1500
_HYPOTHESES = (("alpha", 2, "normal tails"), ("eps", 0, "symmetry"))
_MOMENT_REMARK = (
    "These are moment estimates. Only the AR coefficients have standard errors, which are "
    "Yule-Walker's. Use method='mle' for the others."
)


@dataclass(frozen=True, eq=False)
class SEPARFit(MLEFit):
    """A fit that remembers its method."""

    method: str

    def refit(self, rows: Rows) -> "SEPARFit":
        if self.degenerate:
            return as_separ(self.method, fit_mle(self.request, rows))
        if self.method == "moments":
            fit = _by_moments(self.model, rows)
        else:
            fit = _improved(refit_mle(self, rows))
        return SEPARFit(**vars(fit), method=self.method)

    def report(self) -> Report:
        by_moments = self.method == "moments" and not self.degenerate
        report = self._yule_walker_report() if by_moments else super().report()
        return replace(report, sections={"Wald tests of the shocks": _wald_tests(report)})

    def _yule_walker_report(self) -> Report:
        report = point_report(self)
        labels = list(report.params)
        ar = self.model.coefficients(self.x)[0]
        covariance = np.full((len(labels), len(labels)), math.nan)
        lags = [labels.index(label) for label in self.model.values(self.x).get("ar", ())]
        covariance[np.ix_(lags, lags)] = least_squares_covariance(ar, ()) / self.nobs
        stderr = dict(zip(labels, np.sqrt(np.diag(covariance)).tolist(), strict=True))
        return replace(report, stderr=stderr, covariance=covariance, remarks=(_MOMENT_REMARK,))


def _wald_tests(report: Report) -> list[str]:
    tests = []
    for name, null, meaning in _HYPOTHESES:
        error = report.stderr.get(f"shock.{name}", math.nan)
        result = "not tested, for want of a standard error"
        if error > 0:
            z = (report.params[f"shock.{name}"] - null) / error
            result = f"z = {z:.2f}, p = {math.erfc(abs(z) / math.sqrt(2)):.3g}"
        tests.append(f"{name} = {null} ({meaning}): {result}")
    return tests


def as_separ(method: str, fit: ArmaFit) -> SEPARFit:
    """Estimate a fit's model by "moments" or by "mle"."""
    if not fit.degenerate:
        fit = _by_moments(fit.model, fit.training) if method == "moments" else _improved(fit)
    return SEPARFit(**vars(fit), method=method)


def from_tempered(fit: ArmaFit) -> SEPARFit:
    """Return the model with true SEP shocks, at the estimates of one with `TemperedSEP` shocks."""
    if fit.request is not fit.model.spec:  # a constant series has no shocks
        return as_separ("mle", replace(fit, request=replace(fit.request, shock=SEP())))
    spec, innovations = fit.model.spec, fit.model.innovations
    model = replace(
        fit.model, spec=replace(spec, shock=SEP()), innovations=replace(innovations, family=SEP())
    )
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, fit.training)
        fit = finish(likelihood, fit.training, Optimum(fit.x, math.nan, fit.converged))
    return SEPARFit(**vars(fit), method="mle")


def fit_by_aic(spec: Spec, rows: Rows) -> ArmaFit:
    """Return the autoregression whose AIC, over all the observed rows, is the least."""
    fits = [fit_mle(_with_order(spec, 0), rows)]
    spare = fits[0].nobs - minimum_length(fits[0].request)
    for p in range(1, min(spare // MAX_AIC_ORDER, MAX_AIC_ORDER) + 1):
        if fits[-1].degenerate:
            break
        try:
            fit = fit_mle(_with_order(spec, p), rows)
        except TooShortError:
            break
        if 2 * fit.nobs < fits[0].nobs:  # gaps leave too few rows to estimate it from
            break
        fits.append(fit)
    if fits[-1].degenerate:
        return fits[-1]
    return min(fits, key=lambda fit: fit.aic - 2 * unscored_loglik(fit))


def _with_order(spec: Spec, p: int) -> Spec:
    return replace(spec, order=(p, spec.order[1], 0))


# ---- the moment estimator


def _by_moments(like: ArmaProcess, rows: Rows) -> ArmaFit:
    """Return the moment fit. Of any seasons it keeps the level's harmonics, which are linear."""
    with np.errstate(all="ignore"):
        structure = replace(like.level, spread_waves=()), ()
        model, x = build(like.spec, rows, Normal(), like.support, structure)
        likelihood = Likelihood(model, rows)
        x = _moment_estimates(likelihood, x)
        return finish(likelihood, rows, Optimum(x, likelihood(x).value, True))


def _moment_estimates(likelihood: Likelihood, x: Array) -> Array:
    """Set the AR part by Yule-Walker, and the shocks by their residuals' first four moments."""
    model = likelihood.model
    layout = likelihood.model.layout
    x = x.copy()
    p = model.arima.p
    d = model.spec.d
    lags = model.spec.difference_lags
    acf = np.r_[1.0, sample_acf(differenced(likelihood.encode(x)[0], lags), p)]
    toeplitz = acf[np.abs(np.subtract.outer(np.arange(p), np.arange(p)))]
    ar = np.linalg.lstsq(toeplitz, acf[1:], rcond=None)[0] if p else np.empty(0)
    at = model.at(x)
    model.arima.assign_coefficients(at, ar, np.empty(0), (0.9999, 0.9999))
    at.assign("shock", {"alpha": 2.0, "eps": 0.0})

    shocks = shocks_at(likelihood, x)
    at.assign("shock", _matching_shapes(*skewness_and_kurtosis(shocks)))
    at.assign("sd", {"sd": float(shocks.std())})
    shift = shocks.mean() / (1 - model.coefficients(x)[0].sum()) / model.level.unit
    if not d:
        x[layout["centre"]] += shift
    elif model.level.trend:
        x[layout["level"].start] += shift * model.level.widths[0] / lags[0]
    return x


def _matching_shapes(skewness: float, kurtosis: float) -> dict[str, float]:
    """Return the shapes whose skewness and excess kurtosis are nearest to these."""
    from scipy.optimize import least_squares  # slow to import, and other models don't need it

    def misfit(shapes: Array) -> list[float]:
        alpha, eps = shapes
        m1, m2, m3, m4 = (
            math.gamma((r + 1) / alpha)
            / math.gamma(1 / alpha)
            * ((1 - eps) ** (r + 1) + (-1) ** r * (1 + eps) ** (r + 1))
            / 2
            for r in range(1, 5)
        )
        variance = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return [third / variance**1.5 - skewness, fourth / variance**2 - 3 - kurtosis]

    bounds = np.transpose([(domain.low, domain.high) for domain in SEP.shapes.values()])
    guess = list(SEP()._guess_shapes(skewness, kurtosis).values())
    return dict(zip(SEP.shapes, least_squares(misfit, guess, bounds=bounds).x, strict=True))


# ---- maximum likelihood


def _improved(fit: ArmaFit) -> ArmaFit:
    """Start from the moment estimates too, keep the better fit, and search round its kinks."""
    if fit.degenerate or fit.model.spec.fixed:
        return fit
    model = fit.model
    with np.errstate(all="ignore"):
        likelihood = Likelihood(model, fit.training)
        best = Optimum(fit.x, likelihood(fit.x).value, fit.converged)
        rival = maximise(likelihood, _moment_estimates(likelihood, fit.x), *model.layout.limits())
        best = rival if rival.value > best.value else best
        alpha = model.at(best.x).values("shock")["alpha"]
        if alpha < 1:
            for first in _FIRST_ROUNDINGS:
                smoothed = _through_smoothing(fit, best.x, _ROUNDINGS[first:])
                best = max(best, smoothed, key=lambda optimum: optimum.value)
        if alpha < _KINKED or not best.converged:
            best = _simplex_search(likelihood, best)
        return finish(likelihood, fit.training, best)


@dataclass
class _RoundedSEP(SEP):
    """The density with its cusp rounded off over `width`."""

    width: float = 0.0

    def _core_logpdf(self, r: Array) -> Array:
        return super()._core_logpdf(np.hypot(r, self.width))


@dataclass
class TemperedSEP(_RoundedSEP):
    """The shocks by which a search estimates its models, so that one run finds the optimum.

    The cusp stays slightly rounded. The shapes are drawn to the normal's, about as much as by 25
    values, since a short series would otherwise often get shocks that are flat or one-sided.
    """

    width: float = 0.2

    shapes = SEP.shapes | {"eps": Domain(-0.9, 0.9)}
    #: The precision and the mode of the coordinates, which are 1 / alpha and eps.
    priors = {"alpha": (20.0, 0.5), "eps": (12.0, 0.0)}

    def _is_smooth(self) -> bool:
        return True


def _through_smoothing(fit: ArmaFit, x: Array, widths: Array) -> Optimum:
    """Follow the optimum as the cusp sharpens. Below power 1 each residual of 0 makes one."""
    model = fit.model
    for width in widths:
        rounded = replace(
            model, innovations=replace(model.innovations, family=_RoundedSEP(width=width))
        )
        x = maximise(Likelihood(rounded, fit.training), x, *model.layout.limits(), 1e-3).x
    return Optimum(x, Likelihood(model, fit.training)(x).value, True)


def _simplex_search(likelihood: Likelihood, best: Optimum) -> Optimum:
    """Run Nelder-Mead, which needs no gradient, in units of the standard errors."""
    from scipy.optimize import minimize

    low, high = likelihood.model.layout.limits()
    size = len(best.x)
    curvatures, axes = np.linalg.eigh(likelihood(best.x).derivatives()[1]())
    basis = axes / np.sqrt(np.maximum(curvatures, 1.0))
    options = {
        "initial_simplex": 0.5 * np.eye(size + 1, size, -1),
        "maxfev": _SIMPLEX_EVALUATIONS,
        "xatol": 1e-2,
        "fatol": 1e-4,
    }

    def place(step: Array, origin: Array) -> Array:
        return np.clip(origin + basis @ step, low, high)

    def loss(step: Array, origin: Array) -> float:
        value = likelihood(place(step, origin)).value
        return -value if math.isfinite(value) else math.inf

    for _ in range(_SIMPLEX_ROUNDS):  # a simplex can collapse on a kink, so start it afresh
        polished = minimize(loss, np.zeros(size), (best.x,), "Nelder-Mead", options=options)
        settled = bool(-polished.fun - best.value < 1e-3)
        best = Optimum(place(polished.x, best.x), -polished.fun, best.converged or settled)
        if settled:
            break
    return best
