"""What a fit says of itself: the text of `summary`, and `get_fitted_params`."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skng._data.grid import describe
from skng._data.panel import FittedSeries, Panel
from skng._engine.fitted import Entry, Report
from skng._models.arma.fit import arma_in
from skng.diagnostics._check_fit import against_linear, findings_of
from skng.diagnostics._tests import WIDTH, bullets

#: A panel's summary lists this many series, and a series' this many wild values, which is
#: about a screenful.
_PANEL_ROWS = 20


class Summary(str):
    """The text that `summary` returns. A prompt or a notebook shows it without quotes."""

    def __repr__(self) -> str:
        return str(self)


def series_summary(title: str, series: FittedSeries) -> Summary:
    """Describe one series' model, estimates, checks and warnings."""
    fitted = series.fitted
    description = fitted.description
    report = fitted.report()
    opening = [textwrap.fill(sentence, WIDTH) for sentence in report.opening]
    if report.entries:
        lines = [*_leaderboard(title, opening, report.entries), "", f"Best: {description.name}"]
        lines += ["=" * WIDTH]
    else:
        lines = [f"{title}: {description.name}", "=" * WIDTH, *opening]
    lines += [
        *_facts(description.nobs, description.support, report),
        *_estimates(report),
        "-" * WIDTH,
    ]
    lines.append(str(findings_of(series, is_brief=True)))
    if (fit := arma_in(fitted)) and not report.entries:
        lines += _paragraphs("Against a linear model", against_linear(fit))
    lines += _paragraphs("Notes", [*(text for _, text in description.warnings), *report.remarks])
    lines += _paragraphs("Set aside as wild", _wild_values(series))
    for heading, texts in report.sections.items():
        lines += _paragraphs(heading, texts)
    return Summary("\n".join(lines))


def panel_summary(title: str, panel: Panel) -> Summary:
    """List the series' models, and any that have none."""
    count = len(panel.fitted_series)
    lines = [f"{title}: {count:,} series", "=" * WIDTH]
    for key, series in list(panel.fitted_series.items())[:_PANEL_ROWS]:
        about = series.fitted.description
        flag = "  (doubtful)" * bool(about.warnings)
        lines.append(f"{panel.label_of(key)!s:<20} n={about.nobs:<7} {about.name}{flag}")
    if count > _PANEL_ROWS:
        lines.append(f"... and {count - _PANEL_ROWS:,} more")
    failed = [f"{panel.label_of(key)!r}: {text}" for key, text in panel.failures.items()]
    lines += _paragraphs(f"Left out ({len(failed):,})", failed[:_PANEL_ROWS])
    lines += ["", "Pass series=label for one model's estimates and checks."]
    return Summary("\n".join(lines))


def _wild_values(series: FittedSeries) -> list[str]:
    """Name the latest values that the model treats as missing."""
    rows = series.rows()
    wild = np.flatnonzero(series.fitted.set_aside(rows)).tolist()
    texts = [
        f"{rows.y[row]:g} at {describe(series.grid.at(rows.start + row))}"
        for row in wild[-_PANEL_ROWS:]
    ]
    if len(wild) > _PANEL_ROWS:
        texts.append(f"and {len(wild) - _PANEL_ROWS:,} earlier values, which outliers() lists")
    return texts


def _paragraphs(title: str, texts: Sequence[str]) -> list[str]:
    """Return a titled list of wrapped sentences, or nothing if there are none."""
    return ["", title, *bullets(texts)] if texts else []


def _leaderboard(title: str, opening: list[str], entries: tuple[Entry, ...]) -> list[str]:
    used = sum(entry.used for entry in entries)
    count = f"{used} of {len(entries)} models in use" if entries[1:] else "one model"
    lines = [f"{title}: {count}", "=" * WIDTH]
    lines += [*opening, ""] if opening else []
    lines.append(f"  {'model':<68}{'loss':>8}")
    lines += [
        f"{'*' if e.used else ' '} {e.name:<68}{e.loss:>8.3f}" for e in entries if not e.error
    ]
    lines.append("A star marks a model in use. Losses are relative to the best model's.")
    return lines + _paragraphs("Failed", [f"{e.name}: {e.error}" for e in entries if e.error])


def _facts(nobs: int, support: str, report: Report) -> list[str]:
    lines = [f"Observations {nobs:,}   Support {support}"]
    if report.n_params is not None:
        aic, aicc, bic = report.criteria(nobs).values()
        lines[0] += f"   Converged {'yes' if report.converged else 'no'}"
        lines.append(f"Log-likelihood {report.loglik:.3f} ({report.likelihood})")
        lines.append(f"AIC {aic:.2f}   AICc {aicc:.2f}   BIC {bic:.2f}")
    return [*lines, *report.facts]


def _estimates(report: Report) -> list[str]:
    lines = ["-" * WIDTH, f"{'':<26}{'estimate':>13}{'std. error':>13}"]
    for label, value in report.params.items():
        error = report.stderr.get(label, math.nan)
        shown = f"{error:.3g}" if error > 0 else "fixed" if error == 0 else "-"
        lines.append(f"{label:<26}{value:>13.5g}{shown:>13}")
    return lines if report.params else []


# ---- What `get_fitted_params` returns


def results_of(series: FittedSeries) -> dict[str, Any]:
    """Describe one fit. An entry that its model has no use for is empty or NaN."""
    fitted = series.fitted
    description = fitted.description
    report = fitted.report()
    return {
        "ar": np.empty(0),
        "ma": np.empty(0),
        "params": pd.Series(report.params, dtype=float),
        "stderr": pd.Series(
            {k: report.stderr.get(k, math.nan) for k in report.params}, dtype=float
        ),
        "loglik": report.loglik,
        "conditional_loglik": math.nan,
        "likelihood": report.likelihood,
        **report.criteria(description.nobs),
        "nobs": description.nobs,
        "converged": report.converged,
        "selected_marginal": "",
        "selected_order": (),
        "selected_seasonal_order": None,
        "selected_trend": None,
        "selected_innovations": "",
        "selected_periods": fitted.seasons,
        "selected_support": description.support,
        "fitted_marginal": None,
        "fitted_innovations": None,
        "ranking": [],
    } | report.results


def panel_results(panel: Panel) -> dict[str, Any]:
    """Describe every fit. Unless there is just one series, each entry is indexed by label."""
    results = [results_of(series) for series in panel.fitted_series.values()]
    if panel.is_single:
        return results[0]
    labels = panel.label_index(panel.fitted_series)
    combined = {}
    for name in dict.fromkeys(name for result in results for name in result):
        values: list[Any] = [result.get(name) for result in results]
        if name in ("ar", "ma"):
            table = pd.DataFrame(values, labels).fillna(0.0)
            combined[name] = table.rename(columns=lambda lag, name=name: f"{name}.L{lag + 1}")
        elif name in ("params", "stderr"):
            combined[name] = pd.DataFrame([value.to_dict() for value in values], labels)
        else:
            combined[name] = pd.Series(values, labels, name=name)
    return combined
