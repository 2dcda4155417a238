"""After a fit: the tests of its residuals, its simpler rivals, and what to try next."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skng import theory
from skng._data.panel import FittedSeries
from skng._engine.fitted import find
from skng._engine.rows import Rows
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.fit import ArmaFit, arma_in
from skng._models.arma.process import ArmaProcess
from skng._models.arma.spec import Spec
from skng._models.ensemble.fit import Selection
from skng._numerics import Array
from skng._numerics.special import normal_logpdf
from skng.diagnostics._inputs import series_of
from skng.diagnostics._residuals import Residuals
from skng.diagnostics._tests import Findings, Outcome, as_table, variance_test
from skng.exceptions import DataError, collected
from skng.families import Normal
from skng.families._base import skewness_and_kurtosis
from skng.families._registry import as_marginal
from skng.theory._copula import KnownMarginal, is_copula

_TITLE = "Checks of the quantile residuals"
#: Only the papers' models are fitted to every row of a long series, and score them all quickly. The
#: others rest on about this many of the latest values. They start afresh this many earlier.
_LATEST, _WARM_UP = 4000, 500


def check_fit(forecaster: Any, series: Any = None) -> Findings:
    """Test a fit's quantile residuals, and say what looks wrong and what to try.

    A forecaster's `summary` includes this. There, a long series is checked on its last 4,000
    values, unless the model is a single ARMA.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model to check. It may be inside an sktime pipeline or search.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    Findings
        It prints as a report. `table` has the tests, and is empty for a very short or constant
        series. `advice` has the conclusions, which rest on p-values below 0.01.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> check_fit(JSForecaster("gamma", order=(1, 0)).fit(load_lynx())).advice[0][:29]
    'The residuals are correlated,'
    """
    return findings_of(series_of(forecaster, series))


def findings_of(series: FittedSeries, is_brief: bool = False) -> Findings:
    """Check one fitted series. A brief check of a long one may take only its latest values."""
    from scipy import stats

    fit = arma_in(series.fitted)
    title = _TITLE
    start = None
    # Advice names the arguments of the papers' forecasters, which only they have.
    model = fit.model if fit and not find(series.fitted, Selection) else None  # type: ignore[type-abstract]
    if is_brief and model is None:
        rows = series.rows()
        if len(seen := np.flatnonzero(~np.isnan(rows.y))) > _LATEST + _WARM_UP:
            title = f"Checks of the last {_LATEST:,} quantile residuals"
            start = rows.start + int(seen[-_LATEST - _WARM_UP])
    residuals = Residuals.of(series, start=start)
    if start is not None:
        residuals = replace(residuals, values=residuals.values[seen[-_LATEST] - len(rows) :])
    if residuals.obstacle:
        return Findings(title, as_table({}), (f"None were made: {residuals.obstacle}.",))
    u = residuals.seen
    test = residuals.autocorrelation()
    clustering, drift = (variance_test(residuals.values, kind) for kind in ("clustering", "drift"))
    checks = {
        f"No autocorrelation (portmanteau, {len(test.acf)} lags)": (
            Outcome(test.statistic, test.pvalue),
            _on_correlation(model, test.table()["acf"]),
        ),
        "Right shape (Jarque-Bera)": (Outcome(*stats.jarque_bera(u)), _on_shape(model, u)),
        "Right spread (mean square)": (_spread_test(u), _on_spread(model, u)),
        "No clusters of variance (McLeod-Li)": (clustering, _on_clustering(model)),
        "No drift in variance (CUSUM of squares)": (drift, _on_drift(u)),
    }
    advice = tuple(text for outcome, text in checks.values() if outcome.rejects)
    table = as_table({name: outcome for name, (outcome, _) in checks.items()})
    return Findings(title, table, advice or ("No check fails at the 1% level.",))


def _spread_test(u: Array) -> Outcome:
    """Catch a scale that the family can't fit, as when Poisson counts are overdispersed."""
    below = special.chdtr(len(u), u @ u)
    above = special.chdtrc(len(u), u @ u)
    return Outcome(float(u @ u) / len(u), float(2 * min(below, above)))


def _on_correlation(model: ArmaProcess | None, acf: pd.Series) -> str:
    lag = int(acf.abs().idxmax())
    finding = f"The residuals are correlated, most at lag {lag} ({acf[lag]:+.2f})."
    if model is None:
        return f"{finding} A season or a covariate may be missing."
    p, d, q = model.spec.order
    remedy = f"Try a higher order, such as ({p + 1}, {d}, {q})."
    if (acf > 0).mean() > 0.85 and not d:
        remedy = "The level seems to drift: try trend='linear', d=1 or a higher order."
    elif lag > 3 and lag not in model.spec.periods:
        remedy += f" If there are seasons of about {lag} rows, pass their period as sp."
    return f"{finding} {remedy}"


def _on_shape(model: ArmaProcess | None, u: Array) -> str:
    skewness, kurtosis = skewness_and_kurtosis(u)
    skewed = skewness**2 > abs(kurtosis) / 4  # skewness brings some kurtosis with it
    if skewed:
        fault = f"{'High' if skewness > 0 else 'Low'} values surprise the model too often"
    else:
        fault = f"The tails are {'heavier' if kurtosis > 0 else 'lighter'} than the model's"
    finding = (
        f"{fault} (skewness {skewness:+.2f}, excess kurtosis {kurtosis:+.2f}), so its outer "
        "quantiles are off. Look for faulty values"
    )
    if model is None:
        return f"{finding}."
    usual = "skewt" if skewed or kurtosis > 0 else "sep"
    shock = usual if model.spec.shock.name != usual else {"skewt": "sep", "sep": "skewt"}[usual]
    remedy = f"innovations={shock!r}"
    if model.marginal.family.name == "poisson":
        remedy = "marginal='negbin'"
    elif not model.spec.linear:
        remedy = f"another marginal, or {remedy}"
    return f"{finding}, and try {remedy}."


def _on_spread(model: ArmaProcess | None, u: Array) -> str:
    covered = np.mean(np.abs(u) < special.ndtri(0.95))
    wide = u @ u < len(u)
    remedy = "Refit, and leave the scale to be estimated."
    if model is None:
        remedy = "Check them in a backtest before you rely on them."
    elif model.is_count:
        remedy = f"Try marginal={'gamma' if wide else 'negbin'!r} with support='count'."
    return (
        f"The forecasts' spread is too {'wide' if wide else 'narrow'}: one-step 90% intervals "
        f"cover {covered:.0%}. {remedy}"
    )


def _on_clustering(model: ArmaProcess | None) -> str:
    if model is None:
        return "Large errors come in clusters, which the intervals follow only in part."
    remedy = "Try volatility='garch'"
    if model.spec.volatility:
        remedy = "GARCH doesn't capture it all. Try a log transform or other innovations"
    elif model.has_atoms:
        remedy = "Try innovations='skewt'"
    elif not model.spec.linear:
        remedy += " with a normal, lognormal or logitnormal marginal"
    seasons = "" if model.spec.periods else ", or pass sp if the spread is seasonal"
    return f"Large errors come in clusters. {remedy}{seasons}."


def _on_drift(u: Array) -> str:
    split = 1 + int(np.abs(np.cumsum(u**2 - np.mean(u**2)))[:-1].argmax())
    before, after = (math.sqrt(np.mean(part**2)) for part in (u[:split], u[split:]))
    return (
        f"The residuals' deviation moves from {before:.2f} to {after:.2f}, about "
        f"{split / len(u):.0%} of the way through. Try fitting only the later data."
    )


# ---- The simpler models that a fit should beat, and likelihoods that can be compared with its own


def gaussian_rival(fit: ArmaFit, rounded: bool = False) -> ArmaFit:
    """Fit a Gaussian ARMA with the same orders, seasons, trend and covariates to the same rows."""
    if fit.degenerate:
        raise DataError(
            "The series is constant or fitted perfectly, so there is nothing to compare."
        )
    spec = replace(
        fit.model.spec,
        marginal=Normal(),
        shock=Normal(),
        volatility=None,
        fixed={},
        linear=not fit.model.is_exact,  # conditional against conditional
        support="count" if rounded else "real",
    )
    return fit_mle(spec, fit.training)


def iid_rival(fit: ArmaFit) -> ArmaFit:
    """Fit the same marginal, or a linear model's shocks, to the scored values as independent."""
    model, rows = fit.model, fit.training
    if model.spec.linear:
        shock = model.spec.shock.replace(loc=None, scale=None)
        spec = Spec(Normal(), (0, 0, 0), shock, linear=True, support=model.support)
    else:
        marginal = model.spec.marginal or as_marginal(type(model.marginal.family)())
        spec = Spec(marginal, (0, 0, 0), support=model.support)
    return fit_mle(spec, Rows.of(np.where(fit.scored(rows), rows.y, np.nan), rows.start))


def aic_table(fit: ArmaFit, with_iid: bool = True) -> pd.DataFrame:
    """Score the model and its rivals on the rows that they all score, by the same measure."""
    rows = fit.training
    gaussian = gaussian_rival(fit, rounded=fit.model.is_count)
    fits = {"model": fit, **({"iid": iid_rival(fit)} if with_iid else {}), "gaussian": gaussian}
    shared = np.flatnonzero(fit.scored(rows) & gaussian.scored(rows))
    y = rows.y[shared]
    logliks = {}
    with np.errstate(all="ignore"):
        dists = {name: rival.one_step(rows).take(shared) for name, rival in fits.items()}
        logliks = {name: float(dist.logpdf(y).sum()) for name, dist in dists.items()}
        if dists["model"].atoms:
            low, high = fit.model.marginal.family.bounds()
            mean = dists["gaussian"].mean()
            sd = np.sqrt(dists["gaussian"].variance())
            logliks["gaussian"] = _censored_loglik(y, mean, sd, (y == low) * 1.0 - (y == high))
    table = pd.DataFrame(
        {"loglik": logliks, "n_params": {k: v.n_estimates for k, v in fits.items()}}
    )
    aic = 2 * table["n_params"] - 2 * table["loglik"]
    return table.assign(nobs=len(y), aic=aic, delta_aic=aic - aic.min())


def _censored_loglik(y: Array, mean: Array, sd: Array, side: Array) -> float:
    """Score normal forecasts by their mass beyond a bound, where `side` is 1 (below) or -1.

    They were fitted as densities, so their level, slope and spread are first fitted afresh.
    """
    from scipy.optimize import minimize

    moves = (mean - mean.mean()) / sd

    def loss(x: Array) -> float:
        u = ((y - mean) / sd - x[0] - x[1] * moves) * np.exp(-x[2])
        density = normal_logpdf(u) - x[2] - np.log(sd)
        return -np.where(side == 0, density, special.log_ndtr(side * u)).mean()

    return -len(y) * float(minimize(loss, np.zeros(3)).fun)


# ---- Whether a fitted marginal beats a linear model by enough to matter, in words

#: A smaller saving in mean squared error is lost in the noise of most backtests.
_SAVING_THAT_MATTERS = 0.05
#: Burnham and Anderson's gap, beyond which the worse model has essentially no support.
_DECISIVE_AIC = 10.0


def against_linear(fit: ArmaFit) -> list[str]:
    """Return sentences on the marginal's effect, and on the gain over a Gaussian ARMA."""
    model = fit.model
    if model.spec.linear or fit.degenerate:
        return []
    if isinstance(model.marginal.family, Normal) and is_copula(fit) and not model.has_atoms:
        return [
            "This is a linear model: its linearity factor is 1, and its minimum correlation -1."
        ]
    return _on_point_forecasts(fit) + _on_likelihood(fit)


def _on_point_forecasts(fit: ArmaFit) -> list[str]:
    if not is_copula(fit):
        return [
            "With differencing, a seasonal order, GARCH or non-normal shocks, the marginal has no "
            "linearity factor or minimum correlation."
        ]
    marginal = KnownMarginal.of_fit(fit)
    model = fit.model
    if marginal.tail_index <= 2:
        return [
            "The marginal has no finite variance, so its linearity factor is 0 by convention, and "
            "it has no minimum correlation. A linear model doesn't suit it: use mode='median'."
        ]
    with collected() as warned:
        try:
            factor = theory.linearity_factor(marginal)
            least = theory.minimum_correlation(marginal)
            mse = theory.forecast_mse(marginal, *model.coefficients(fit.x), steps=1).loc[1]
        except ValueError as error:  # a summary must describe even a wild fit
            return [f"The linearity factor can't be worked out. {error}"]
    where = ", at the average level" * model.spec.moves + " (rough figures)" * bool(warned)
    saving = max(1 - mse["optimal"] / mse["linear-y"], 0)
    # Counts and zeros give only an interval of z, while the theory takes z as known.
    amount = f"{'at most ' * model.has_atoms}{saving:.1%}"
    verdict = "too little to matter"
    if saving >= _SAVING_THAT_MATTERS:
        verdict = "which may matter" if model.has_atoms else "enough to matter"
    return [
        f"Linearity factor {factor:.3f} and minimum correlation {least:.3f}{where}. A normal "
        "marginal has 1 and -1.",
        f"Point forecasts: in theory the mean saves {amount} of the best linear forecast's "
        f"one-step squared error, {verdict}.",
    ]


def _on_likelihood(fit: ArmaFit) -> list[str]:
    try:
        aic = aic_table(fit, with_iid=False)["aic"]
    except DataError:  # too few rows for the rival
        return []
    gain = aic["gaussian"] - aic["model"]
    verdict = "so there is little to choose between them"
    if gain > _DECISIVE_AIC:
        verdict = "enough to matter for quantiles and intervals"
    elif gain < -_DECISIVE_AIC:
        verdict = "so try marginal='normal', or another family"
    return [
        f"Distributions: the AIC is {abs(gain):.1f} {'below' if gain >= 0 else 'above'} that of a "
        f"Gaussian ARMA, {verdict}."
    ]
