"""After a fit: the tests of its residuals, and what to try if they fail."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skng._data.series import FittedSeries
from skng._engine.fitted import find
from skng._models.arma.fit import arma_in
from skng._models.arma.process import Model
from skng._models.ensemble.combination import Selection
from skng._numerics.types import Array
from skng.diagnostics._findings import Findings, Outcome, as_table
from skng.diagnostics._inputs import series_of
from skng.diagnostics._residuals import Residuals
from skng.diagnostics._tests import variance_test
from skng.families._base import skewness_and_kurtosis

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

    fit, title, start = arma_in(series.fitted), _TITLE, None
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
    u, test = residuals.seen, residuals.autocorrelation()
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
    below, above = special.chdtr(len(u), u @ u), special.chdtrc(len(u), u @ u)
    return Outcome(float(u @ u) / len(u), float(2 * min(below, above)))


def _on_correlation(model: Model | None, acf: pd.Series) -> str:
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


def _on_shape(model: Model | None, u: Array) -> str:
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


def _on_spread(model: Model | None, u: Array) -> str:
    covered, wide = np.mean(np.abs(u) < special.ndtri(0.95)), u @ u < len(u)
    remedy = "Refit, and leave the scale to be estimated."
    if model is None:
        remedy = "Check them in a backtest before you rely on them."
    elif model.is_count:
        remedy = f"Try marginal={'gamma' if wide else 'negbin'!r} with support='count'."
    return (
        f"The forecasts' spread is too {'wide' if wide else 'narrow'}: one-step 90% intervals "
        f"cover {covered:.0%}. {remedy}"
    )


def _on_clustering(model: Model | None) -> str:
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
