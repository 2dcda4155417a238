"""The text of `summary()`."""

from skng._frames.panel import Panel
from skng._frames.track import Track
from skng._models.fit import Fit
from skng.diagnostics._check_fit import findings_of
from skng.diagnostics._findings import WIDTH, bullets
from skng.diagnostics._worth import against_linear
from skng.forecasting._results import likelihood_kind

_PANEL_ROWS = 20


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def model_name(fit: Fit) -> str:
    """Name a model in a few words."""
    model, spec = fit.model, fit.model.spec
    p, d, q = spec.order
    parts = [] if spec.linear else [f"{model.marginal.name} marginal"]
    parts.append(f"ARIMA({p},{d},{q})" if d else f"ARMA({p},{q})")
    parts += [f"{spec.shock.name} shocks"] * (spec.linear or spec.shock.name != "normal")
    return ", ".join(parts + ["GARCH(1,1)"] * spec.garch + ["trend"] * spec.trend)


def paragraphs(title: str, texts: list[str]) -> list[str]:
    """Return a titled list of wrapped sentences, or nothing if there are none."""
    return ["", title, *bullets(texts)] if texts else []


def series_summary(title: str, track: Track) -> list[str]:
    """Describe one series' model, estimates, checks and doubts."""
    fit = track.fitted.best
    report = fit.report()
    lines = [
        f"{title}: {model_name(fit)}",
        "=" * WIDTH,
        f"Observations {fit.nobs:,}   Support {fit.model.support}   "
        f"Converged {'yes' if fit.converged else 'no'}",
        f"Log-likelihood {fit.loglik:.3f} ({likelihood_kind(fit)})   "
        f"AIC {fit.aic:.2f}   BIC {fit.bic:.2f}",
        "-" * WIDTH,
        f"{'':<26}{'estimate':>13}{'std. error':>13}{'95% interval':>26}",
    ]
    for label, value in report.params.items():
        error = report.stderr[label]
        row = f"{label:<26}{value:>13.5g}"
        if error > 0:
            row += f"{error:>13.3g}{value - 1.96 * error:>13.4g}{value + 1.96 * error:>13.4g}"
        else:
            row += f"{'fixed' if error == 0 else '-':>13}"
        lines.append(row)
    lines += ["-" * WIDTH, str(findings_of(track))]
    lines += paragraphs("Against a linear model", against_linear(fit))
    return lines + paragraphs("Notes", [*track.fitted.warnings, *report.remarks])


def panel_summary(title: str, panel: Panel) -> list[str]:
    """List the series' models, and any that have none."""
    lines = [f"{title}: {len(panel.tracks):,} series", "=" * WIDTH]
    for key, track in list(panel.tracks.items())[:_PANEL_ROWS]:
        fit, doubt = track.fitted.best, "  (doubtful)" * bool(track.fitted.warnings)
        lines.append(f"{panel.label_of(key)!s:<20} n={fit.nobs:<7} {model_name(fit)}{doubt}")
    if len(panel.tracks) > _PANEL_ROWS:
        lines.append(f"... and {len(panel.tracks) - _PANEL_ROWS:,} more")
    failed = [f"{panel.label_of(key)!r}: {text}" for key, text in panel.failures.items()]
    lines += paragraphs(f"Left out ({len(failed):,})", failed[:_PANEL_ROWS])
    return [*lines, "", "Pass series=label for one model's estimates and checks."]
