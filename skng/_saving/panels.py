"""The schema of a panel: each series' data, cutoff and model."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from skng._data.panel import Key, Panel
from skng._data.series import FittedSeries
from skng._engine import codecs
from skng._engine.codecs import Schema
from skng._engine.covariates import Covariates
from skng._engine.history import History


def describe(panel: Panel) -> Schema:
    """Return the schema of a panel."""
    return {
        "levels": panel.levels,
        "columns": panel.columns,
        "covariates": panel.covariates,
        "series": [(key, _describe_series(series)) for key, series in panel.fitted_series.items()],
        "waiting": panel.waiting,
        "failures": panel.failures,
        "lessons": panel.lessons,
    }


def restore(series: list[tuple[Key, Schema]], covariates: Covariates, **rest: Any) -> Panel:
    """Undo `describe`."""
    fitted_series = {key: _restore_series(schema, covariates) for key, schema in series}
    return Panel(covariates=covariates, fitted_series=fitted_series, **rest)


def _describe_series(series: FittedSeries) -> Schema:
    history = series.history
    return {
        "grid": series.grid,
        "data": codecs.describe_rows(history.window(history.start, history.stop)),
        "known": series.known,
        "terms": series.covariates.screened,
        "model": codecs.describe(series.fitted, series.rows(stop=history.stop)),
    }


def _restore_series(schema: Schema, covariates: Covariates) -> FittedSeries:
    covariates = replace(covariates, screened=schema.get("terms"))
    history = History(schema["grid"], (codecs.own_rows(schema["data"], schema["grid"]),))
    rows, known = covariates.expand(history.window(history.start, history.stop)), schema["known"]
    try:
        fitted = codecs.restore(schema["model"], rows)
    except (
        codecs.UnknownKindError
    ):  # a model from an earlier release that has since been saved again
        import_module("skng._saving.legacy.blend")
        fitted = codecs.restore(schema["model"], rows)
    fitted = fitted.advance(seen) if len(seen := rows[: known - rows.start]) else fitted
    return FittedSeries(history, known, fitted, covariates)
