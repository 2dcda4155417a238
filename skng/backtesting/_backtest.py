"""`backtest`: checks the arguments, shares the series out, and gathers their forecasts."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skng._data.backends import runner_of
from skng._data.horizon import MAX_STEPS
from skng._data.inputs import as_pandas
from skng._data.panel import Key, Note, Panel, on_grid
from skng._data.validation import (
    Label,
    Piece,
    categorical_columns,
    check_order,
    column_names,
    split,
)
from skng._engine.covariates import Covariates
from skng._engine.parallel import attempt, workspace
from skng._engine.rows import TooShortError
from skng._models.shared.periods import find_periods
from skng._numerics import Array
from skng.backtesting._replay import Replay, mean_change, seasonal_naive
from skng.backtesting._result import Backtest
from skng.backtesting._scores import LEVELS, Scored, Windows
from skng.exceptions import DataError, DataWarning, Said, collected, warn
from skng.forecasting import _arguments as arguments

#: With one model and the default quantiles, the tables then take about 8 GB.
_MOST_FORECASTS = 50_000_000
#: Leaving out more than this share of the values, for want of X, could bias the scores.
_MOST_UNSCORED = 0.05


def backtest(
    forecaster: Any,
    y: Any,
    X: Any = None,
    *,
    horizon: int,
    windows: int,
    step: int | None = None,
    refit: bool = False,
    alpha: Any = None,
) -> Backtest:
    """Forecast from a moving cutoff, and score the forecasts beside seasonal naive ones.

    Parameters
    ----------
    forecaster : sktime forecaster, or a dict of them by name
        The models to test, which may give quantiles or only points. Each is cloned, and its
        ``backend:parallel`` config is followed. It sees one series at a time, unless it is one of
        skng's that learns across a panel. All are scored on the values that all could forecast.
    y : pd.Series or pd.DataFrame
        One series or a panel. The windows are aligned by date, and a series is left out of any
        window before which it has too few values.
    X : pd.DataFrame, optional
        The covariates. Each forecast is given their true values in its window.
    horizon : int
        The number of steps in each window.
    windows : int
        How many windows there are. The last ends at the last row.
    step : int, optional
        The rows from one cutoff to the next. By default it is `horizon`.
    refit : bool, default=False
        Whether the parameters are estimated again at each cutoff, or only at the first. Another
        package's forecaster that can't take new rows without that is always fitted again.
    alpha : float or list of float, default=[0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
        The levels of the quantiles that are forecast and scored.

    Returns
    -------
    Backtest
        It has `forecasts`, `scores(by)`, `compare()`, `calibration()`, `plot()` and `naive`, and
        prints as a report.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import StructuralForecaster, backtest
    >>> result = backtest(StructuralForecaster(), load_airline(), horizon=12, windows=4)
    >>> result.scores(by="step").shape
    (12, 9)
    >>> bool(result.scores()["pinball"].item() < result.naive.scores()["pinball"].item())
    True
    """
    is_dict = isinstance(forecaster, Mapping)
    models = _by_name(forecaster)
    levels = LEVELS if alpha is None else np.unique(arguments.probabilities(alpha))
    horizon = arguments.whole_number("horizon", horizon, 1, MAX_STEPS)
    count = arguments.whole_number("windows", windows, 1, MAX_STEPS)
    step = arguments.whole_number("step", horizon if step is None else step, 1, MAX_STEPS)
    y = as_pandas(y, "y")
    X = None if X is None else pd.DataFrame(as_pandas(X, "X"))
    pieces, columns = split(y, "y"), column_names(y, "y")
    if (size := len(models) * len(pieces) * len(columns) * count * horizon) > _MOST_FORECASTS:
        raise ValueError(
            f"This backtest would forecast {size:,} values (models by series by windows by "
            f"horizon), and the limit is {_MOST_FORECASTS:,}. Ask for fewer windows, or pass fewer "
            "series at a time."
        )
    panel = Panel(tuple(y.index.names[:-1]), tuple(columns), Covariates())
    indexes: dict[int, Any] = {
        id(piece.index): (label, piece.index) for label, piece in pieces.items()
    }
    for label, index in indexes.values():
        with panel.naming((label, columns[0])):
            check_order(index, "y")
    first, *others = (index for _, index in indexes.values())
    dates = first.append(others).unique().sort_values() if others else first
    laid = Windows.of(dates, horizon, count, step, levels)
    refit = arguments.flag("refit", refit)
    covariates = _by_label(X, panel)
    series = {
        (label, column): (Piece(piece.index, values), covariates.get((), covariates.get(label)))
        for label, piece in pieces.items()
        for column, values in zip(columns, piece.values, strict=True)
    }
    if lacking := [key for key in series if covariates and series[key][1] is None]:
        with panel.naming(lacking[0]):
            raise DataError("X has no rows for this series. Pass X with the same labels as y.")

    lay_out = partial(_lay_out, laid, _named_period(models))
    run = runner_of(next(iter(models.values())))
    cases = dict(zip(series, run.map(lay_out, list(series.values())), strict=True))
    truth, naive, scale = (
        np.array([getattr(case, name) for case in cases.values()])
        for name in ("truth", "naive", "scale")
    )
    by_model = {}
    kept = ~np.isnan(truth)
    if (unscored := sum(case.without_X for case in cases.values())) > _MOST_UNSCORED * kept.sum():
        warn(
            f"{unscored:,} values aren't scored, because X is missing in their rows. If those are "
            "unlike the others, as days without a sale are, fill X in first, with ffill.",
            DataWarning,
        )
    for name, model in models.items():
        replay = Replay(model.clone(), laid, refit)
        try:
            by_model[name] = _forecasts(replay, panel, cases, y, X)
        except Exception as error:
            if is_dict:
                error.add_note(f"This arose in the backtest of the model {name!r}.")
            raise
        kept &= ~np.isnan(by_model[name][..., 0 if replay.has_quantiles else -1 :]).any(axis=-1)
    if not kept.any():
        raise DataError("No value was forecast by every model. Pass more data, or fewer models.")

    def scored(forecasts: Array, cells: Array) -> Scored:
        table = laid.table(panel.label_index(cases), truth, forecasts, cells)
        table = table.droplevel(0) if panel.is_single else table
        return Scored(table, scale[np.nonzero(cells)[:2]], math.ceil(horizon / step))

    title = "seasonal " * any(case.period > 1 for case in cases.values()) + "naive forecast"
    benchmark = Backtest(title, {title: scored(naive, kept & ~np.isnan(naive[..., 0]))})
    tables = {name: scored(forecasts, kept) for name, forecasts in by_model.items()}
    title = ", ".join(map(str, models)) if is_dict else " ".join(repr(forecaster).split())
    return Backtest(title, tables, benchmark, is_dict)


def _by_name(forecaster: Any) -> dict[Hashable, Any]:
    models = dict(forecaster) if isinstance(forecaster, Mapping) else {"forecaster": forecaster}
    for model in models.values() or [forecaster]:
        if not isinstance(model, BaseForecaster):
            raise TypeError(
                f"forecaster must be an sktime one, or a dict of them by name, not {model!r}."
            )
    return models


def _by_label(X: pd.DataFrame | None, panel: Panel) -> dict[Label, pd.DataFrame]:
    """Split X into its instances. An X without labels serves them all."""
    if X is None or X.index.nlevels == 1:
        return {} if X is None else {(): X}
    if X.index.nlevels != len(panel.levels) + 1:
        raise DataError(
            f"X has the index levels {list(X.index.names)}. Index it by time, or as y is."
        )
    levels = list(range(len(panel.levels)))
    groups = X.groupby([X.index.get_level_values(i) for i in levels], sort=False, observed=True)
    return {label: rows.droplevel(levels) for label, rows in groups}


@dataclass
class _Case:
    """One series from its first row through the last window, or what is wrong with it."""

    #: The values to forecast by window and step, and their naive forecasts.
    truth: Array
    naive: Array
    #: The size of its changes before each window.
    scale: Array
    period: int = 1
    #: The arguments of `Replay.series`: y, X and the position of their first row.
    data: tuple[Any, ...] = ()
    #: How many values can't be forecast for want of a covariate.
    without_X: int = 0
    error: ValueError | None = None


def _lay_out(windows: Windows, period: float | None, series: tuple[Piece, Any]) -> _Case:
    y, X = series
    blank = windows.blank()
    grid = windows.grid
    try:
        positions = grid.positions(y.index)
        first = int(positions[0])
        n = int(windows.targets.max() + 1 - positions[0])
        rows = on_grid(grid, positions, y.values, None)
        dates = grid.span(first, n)
        values = np.r_[rows.y, np.full(n - len(rows), np.nan)]
        targets = windows.targets - first
        truth = np.where(targets[:, :1] > 0, values[targets.clip(0)], np.nan)
        present = np.isfinite(truth).sum()
        if X is not None:
            check_order(X.index.sort_values(), "X")
            X = X.set_axis(grid.comparable(X.index, "X"))
            # This names the first date that has a value of y and no row of X.
            on_grid(grid, positions, y.values, Piece(X.index, np.empty((0, len(X)))))
            X, is_absent = X.reindex(dates), ~dates.isin(X.index)
            # A missing category is a level of its own.
            numbers = X.drop(columns=list(categorical_columns(X, X.columns)))
            truth[(numbers.isna().any(axis=1) | is_absent).to_numpy()[targets.clip(0)]] = np.nan
        period = round(period or min(find_periods(rows), default=1))
        naive = seasonal_naive(values, targets[:, 0], windows, period)
    except ValueError as error:
        return _Case(blank[..., 0], blank, blank[:, 0, 0], error=error)
    data = pd.Series(values, dates), X, first
    scale = mean_change(values, targets[:, 0])
    return _Case(truth, naive, scale, period, data, int(present - np.isfinite(truth).sum()))


def _named_period(models: dict[Hashable, Any]) -> float | None:
    """Return the shortest season that a forecaster names, or 1 if all say that there is none."""
    given = [getattr(model, "sp", None) for model in models.values()]
    named = [np.ravel(sp) for sp in given if not (sp is None or isinstance(sp, str))]
    seasons = (float(period) for periods in named for period in periods if period > 1)
    return min(seasons, default=1 if len(named) == len(given) else None)


def _forecasts(replay: Replay, panel: Panel, cases: dict[Key, _Case], y: Any, X: Any) -> Array:
    """Run one model. Raise the first error that stops it, and give one warning of each kind."""
    if is_pooled := replay.pools(panel):
        outcomes: list[tuple[Any, list[Said]]] = [(case.error, []) for case in cases.values()]
    else:
        outcomes = runner_of(replay.forecaster).map(partial(_run, replay), list(cases.values()))
    skips = getattr(replay.forecaster, "on_error", "raise") == "skip"
    notes = []
    any_worked = any(not isinstance(result, ValueError) for result, _ in outcomes)
    for key, (result, said) in zip(cases, outcomes, strict=True):
        kinds = {category: text for text, category in said}
        notes += [Note(key, kind, kind.__name__, text) for kind, text in kinds.items()]
        if isinstance(result, ValueError):
            if not (any_worked and (skips or isinstance(result, TooShortError))):
                with panel.naming(key):
                    raise result
            notes.append(Note(key, DataWarning, "left out", f"Not backtested. {result}"))
    for text, category in panel.digest(notes):
        warn(text, category)
    if is_pooled:
        wanted = ~np.isnan([case.truth for case in cases.values()])
        with workspace():
            return replay.panel(y, X, list(cases), wanted)
    blank = replay.windows.blank()
    return np.array([blank if isinstance(result, ValueError) else result for result, _ in outcomes])


def _run(replay: Replay, case: _Case) -> tuple[Any, list[Said]]:
    """Return one series' forecasts or its error, and its warnings."""
    if case.error:
        return case.error, []
    y, X, first = case.data
    with collected() as said:
        return attempt(partial(replay.series, y, X, first, ~np.isnan(case.truth))), said
