"""The text of `summary()`."""

from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng.diagnostics._check_fit import findings_of
from skng.diagnostics._findings import WIDTH, bullets
from skng.diagnostics._worth import against_linear
from skng.forecasting._results import likelihood_kind

_PANEL_ROWS = 20


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def paragraphs(title: str, texts: list[str]) -> list[str]:
    """Return a titled list of wrapped sentences, or nothing if there are none."""
    return ["", title, *bullets(texts)] if texts else []


def series_summary(title: str, series: FittedSeries) -> list[str]:
    """Describe one series' model, estimates, checks and doubts."""
    fit = series.fitted.best
    report = fit.report()
    lines = [
        f"{title}: {fit.model.name}",
        "=" * WIDTH,
        f"Observations {fit.nobs:,}   Support {fit.model.support}   "
        f"Converged {'yes' if fit.converged else 'no'}",
        f"Log-likelihood {fit.loglik:.3f} ({likelihood_kind(fit)})   "
        f"AIC {fit.aic:.2f}   BIC {fit.bic:.2f}",
        "-" * WIDTH,
        f"{'':<26}{'estimate':>13}{'std. error':>13}",
    ]
    for label, value in report.params.items():
        error = report.stderr[label]
        shown = f"{error:.3g}" if error > 0 else "fixed" if error == 0 else "-"
        lines.append(f"{label:<26}{value:>13.5g}{shown:>13}")
    lines += ["-" * WIDTH, str(findings_of(series))]
    lines += paragraphs("Against a linear model", against_linear(fit))
    return lines + paragraphs("Notes", [*series.fitted.warnings, *report.remarks])


def panel_summary(title: str, panel: Panel) -> list[str]:
    """List the series' models, and any that have none."""
    lines = [f"{title}: {len(panel.fitted_series):,} series", "=" * WIDTH]
    for key, series in list(panel.fitted_series.items())[:_PANEL_ROWS]:
        fit, doubt = series.fitted.best, "  (doubtful)" * bool(series.fitted.warnings)
        lines.append(f"{panel.label_of(key)!s:<20} n={fit.nobs:<7} {fit.model.name}{doubt}")
    if len(panel.fitted_series) > _PANEL_ROWS:
        lines.append(f"... and {len(panel.fitted_series) - _PANEL_ROWS:,} more")
    failed = [f"{panel.label_of(key)!r}: {text}" for key, text in panel.failures.items()]
    lines += paragraphs(f"Left out ({len(failed):,})", failed[:_PANEL_ROWS])
    return [*lines, "", "Pass series=label for one model's estimates and checks."]
