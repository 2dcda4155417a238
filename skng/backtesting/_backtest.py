"""`backtest`: checks the arguments, shares the series out, and gathers their forecasts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skng._data.backends import runner_of
from skng._data.categories import categorical
from skng._data.formats import as_pandas
from skng._data.horizon import MAX_STEPS
from skng._data.panel import Key, Note, Panel
from skng._data.series import on_grid
from skng._data.validation import Label, Piece, check_order, column_names, split
from skng._engine.covariates import Covariates
from skng._engine.rows import Rows, TooShortError
from skng._models.shared.periods import find_periods
from skng._numerics.types import Array
from skng._warning import collected, warn
from skng.backtesting._naive import seasonal_naive
from skng.backtesting._replay import Replay
from skng.backtesting._result import Backtest
from skng.backtesting._windows import Windows
from skng.exceptions import DataError, DataWarning
from skng.forecasting import _arguments as arguments

#: Each has seven quantiles and seven naive ones, so the two tables then take about 8 GB.
_MOST_FORECASTS = 50_000_000


def backtest(
    forecaster: Any,
    y: Any,
    X: Any = None,
    *,
    horizon: int,
    windows: int,
    step: int | None = None,
    refit: bool = False,
) -> Backtest:
    """Forecast from a moving cutoff, and score the forecasts beside seasonal naive ones.

    Parameters
    ----------
    forecaster : sktime forecaster
        The model to test, which must be able to give quantiles. It is cloned, and its
        ``backend:parallel`` config is followed. It sees one series at a time, unless it has
        ``pool`` set.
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
        Whether the parameters are estimated again at each cutoff, or only at the first.

    Returns
    -------
    Backtest
        It has `forecasts`, `scores(by)`, `plot()` and `naive`, and prints as a report.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import StructuralForecaster, backtest
    >>> result = backtest(StructuralForecaster(), load_airline(), horizon=12, windows=4)
    >>> result.scores(by="step").shape
    (12, 3)
    >>> bool(result.scores()["pinball"].item() < result.naive.scores()["pinball"].item())
    True
    """
    if not (isinstance(forecaster, BaseForecaster) and forecaster.get_tag("capability:pred_int")):
        raise TypeError(
            f"forecaster must be an sktime one that gives quantiles, not {forecaster!r}."
        )
    horizon = arguments.whole_number("horizon", horizon, 1, MAX_STEPS)
    count = arguments.whole_number("windows", windows, 1, MAX_STEPS)
    step = arguments.whole_number("step", horizon if step is None else step, 1, MAX_STEPS)
    y, X = as_pandas(y, "y"), None if X is None else pd.DataFrame(as_pandas(X, "X"))
    pieces, columns = split(y, "y"), column_names(y, "y")
    if (size := len(pieces) * len(columns) * count * horizon) > _MOST_FORECASTS:
        raise ValueError(
            f"This backtest would forecast {size:,} values (series by windows by horizon), and the "
            f"limit is {_MOST_FORECASTS:,}. Ask for fewer windows, or pass fewer series at a time."
        )
    panel = Panel(tuple(y.index.names[:-1]), tuple(columns), Covariates())
    indexes: dict[int, Any] = {id(own.index): (label, own.index) for label, own in pieces.items()}
    for label, index in indexes.values():
        with panel.naming((label, columns[0])):
            check_order(index, "y")
    first, *others = (index for _, index in indexes.values())
    dates = first.append(others).unique().sort_values() if others else first
    laid = Windows.of(dates, horizon, count, step)
    replay = Replay(forecaster.clone(), laid, arguments.flag("refit", refit))

    is_pooled, covariates = bool(getattr(forecaster, "pool", False)), _by_label(X, panel)
    jobs = {
        (label, column): partial(
            _run,
            replay,
            Piece(piece.index, values),
            covariates.get((), covariates.get(label)),
            is_pooled,
        )
        for label, piece in pieces.items()
        for column, values in zip(columns, piece.values, strict=True)
    }
    if lacking := [key for key in jobs if covariates and not {(), key[0]} & covariates.keys()]:
        with panel.naming(lacking[0]):
            raise DataError("X has no rows for this series. Pass X with the same labels as y.")
    outcomes = dict(zip(jobs, runner_of(forecaster)(list(jobs.values())), strict=True))
    _report(panel, outcomes, getattr(forecaster, "on_error", "raise") == "skip")

    truth, quantiles, naive = (
        np.array([getattr(outcome, name) for outcome in outcomes.values()])
        for name in ("truth", "quantiles", "naive")
    )
    if is_pooled:
        quantiles = replay.panel(y, X, list(jobs), ~np.isnan(truth))
    labels = panel.label_index(jobs)
    tables = [laid.table(labels, truth, own) for own in (quantiles, naive + 0 * quantiles)]
    ours, naive_table = (table.droplevel(0) if panel.is_single else table for table in tables)
    is_seasonal = any(outcome.period > 1 for outcome in outcomes.values())
    benchmark = Backtest("seasonal " * is_seasonal + "naive forecast", naive_table)
    return Backtest(" ".join(repr(forecaster).split()), ours, benchmark)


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
    return {label: own.droplevel(levels) for label, own in groups}


@dataclass
class _Outcome:
    """One series' values and forecasts by window and step, and any trouble on the way."""

    truth: Array
    quantiles: Array
    naive: Array
    period: int = 1
    error: ValueError | None = None
    warnings: tuple[tuple[type[Warning], str], ...] = ()


def _run(replay: Replay, y: Piece, X: pd.DataFrame | None, is_pooled: bool) -> _Outcome:
    windows, grid = replay.windows, replay.windows.grid
    outcome = _Outcome(windows.blank()[..., 0], windows.blank(), windows.blank())
    with collected() as said:
        try:
            positions = grid.positions(y.index)
            first, n = int(positions[0]), int(windows.targets.max() + 1 - positions[0])
            rows, dates = on_grid(grid, positions, y.values, None), grid.span(first, n)
            values, targets = np.r_[rows.y, np.full(n - len(rows), np.nan)], windows.targets - first
            outcome.truth = np.where(targets[:, :1] > 0, values[targets.clip(0)], np.nan)
            outcome.period = _naive_period(replay.forecaster, rows)
            outcome.naive = seasonal_naive(values, targets[:, 0], windows.horizon, outcome.period)
            if X is not None:
                check_order(X.index.sort_values(), "X")
                X = X.set_axis(grid.comparable(X.index, "X"))
                # This names the first date that has a value of y and no row of X.
                on_grid(grid, positions, y.values, Piece(X.index, np.empty((0, len(X)))))
                X, is_absent = X.reindex(dates), ~dates.isin(X.index)
                # A missing category is a level of its own.
                numbers = X.drop(columns=list(categorical(X, X.columns)))
                outcome.truth[
                    (numbers.isna().any(axis=1) | is_absent).to_numpy()[targets.clip(0)]
                ] = np.nan
            if not is_pooled:
                outcome.quantiles = replay.series(
                    pd.Series(values, dates), X, first, ~np.isnan(outcome.truth)
                )
        except ValueError as error:
            outcome.error = error
    outcome.warnings = tuple({category: text for text, category in said}.items())
    return outcome


def _naive_period(forecaster: Any, rows: Rows) -> int:
    """Return the forecaster's shortest period, or else the series' own."""
    sp = getattr(forecaster, "sp", None)
    periods = () if sp is None or arguments.is_auto(sp) else np.ravel(sp)
    return max(round(min(periods if len(periods) else find_periods(rows), default=1)), 1)


def _report(panel: Panel, outcomes: dict[Key, _Outcome], skips: bool) -> None:
    """Raise the first error that stops the backtest, and give one warning of each kind."""
    notes, any_worked = [], any(outcome.error is None for outcome in outcomes.values())
    for key, outcome in outcomes.items():
        notes += [Note(key, kind, kind.__name__, text) for kind, text in outcome.warnings]
        if outcome.error is not None:
            if not (any_worked and (skips or isinstance(outcome.error, TooShortError))):
                with panel.naming(key):
                    raise outcome.error
            notes.append(Note(key, DataWarning, "left out", f"Not backtested. {outcome.error}"))
    for text, category in panel.digest(notes):
        warn(text, category)
