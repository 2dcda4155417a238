"""Plots of forecasts: the fan chart, a backtest, a forecast's parts and return levels."""

from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skng._data import internals
from skng._numerics import checks
from skng.plotting import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: By default the history drawn is this many horizons long, but no shorter than the second figure.
_HORIZONS, _LEAST_HISTORY = 5, 60


def plot_forecast(
    forecaster: Any,
    fh: Any,
    y: Any = None,
    X: Any = None,
    *,
    actual: Any = None,
    coverage: Any = (0.5, 0.8, 0.95),
    history: int | None = None,
    series: Any = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw a fan chart: the history, the point forecast and its intervals.

    Parameters
    ----------
    forecaster : fitted sktime forecaster
        Any forecaster that has `predict_interval`.
    fh : list, pd.Index or ForecastingHorizon
        The steps or time stamps to forecast.
    y : pd.Series or pd.DataFrame, optional
        The past values to draw. By default they are those that the forecaster has seen, if it keeps
        them.
    X : pd.DataFrame, optional
        The covariates in the rows to forecast, if the model has any.
    actual : pd.Series or pd.DataFrame, optional
        The values that were later observed, which are drawn as dots.
    coverage : float or list of float, default=(0.5, 0.8, 0.95)
        The probability that an interval holds.
    history : int, optional
        How many of the last rows to draw. By default all of a `y` that is passed, or else five
        horizons and at least 60.
    series : label, optional
        One series of a panel, or one column.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> forecaster = JSForecaster("gamma", order=(2, 0)).fit(load_lynx())
    >>> plot_forecast(forecaster, fh=range(1, 13)).axes[0].get_title("left")
    'Forecast'
    """
    levels = sorted({checks.probability("coverage", c) for c in np.ravel(coverage).tolist()})[::-1]
    intervals = forecaster.predict_interval(fh=fh, X=X, coverage=levels)
    point = forecaster.predict(fh=fh, X=X)
    if isinstance(point, np.ndarray):
        point = pd.DataFrame(point.reshape(len(intervals), -1), intervals.index)
    limits = intervals.to_numpy(float).reshape(len(intervals), -1, 2 * len(levels))
    point = pd.DataFrame(point) if np.ndim(point) == 2 else point
    fan = [
        _one(pd.DataFrame(limit, intervals.index, getattr(point, "columns", None)), series, "fh")
        for limit in limits.transpose(2, 0, 1)
    ]
    point = _one(point, series, "the forecast")
    if history is not None:
        history = checks.whole_number("history", history, 0, 10**9)
    elif y is None:
        history = max(_HORIZONS * len(point), _LEAST_HISTORY)
    past = _own_history(forecaster, series) if y is None else _one(y, series, "y")
    past = past if history is None else past.tail(history)

    figure, ax = style.canvas(ax, (9.0, 4.0))
    if len(past):
        _draw_history(ax, past)
    _draw_fan(ax, point, fan, levels)
    if actual is not None:
        actual = _one(actual, series, "actual", point.index)
        size = 3.5 if len(actual) < 100 else 1.5
        ax.plot(style.times(actual.index), actual, "o", color=style.ACCENT, ms=size, label="Actual")
    title = "Forecast" if series is None else f"Forecast of {style.literal(series)}"
    style.finish(ax, title, ylabel=style.literal(point.name) if isinstance(point.name, str) else "")
    style.time_ticks(ax, point.index)
    if all((limit % 1 == 0).all() for limit in fan):
        style.whole_ticks(ax.yaxis)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure


def _draw_history(ax: "Axes", y: pd.Series) -> None:
    """Draw a line, with a dot for any value between two gaps."""
    alone = (y.shift(1).isna() & y.shift(-1).isna()).to_numpy()
    line = ".-" if alone.any() else "-"
    ax.plot(
        style.times(y.index), y, line, color=style.DATA, lw=1.1, markevery=alone, label="History"
    )


def _draw_fan(ax: "Axes", point: pd.Series, fan: list[pd.Series], levels: list[float]) -> None:
    from matplotlib.colors import to_rgb

    times = style.times(point.index)
    single = len(point) == 1
    ax.plot(times, point, "o" if single else "-", color=style.MODEL, lw=1.8, label="Forecast")
    for i, level in enumerate(levels):
        strength = 0.16 + 0.34 * i / max(len(levels) - 1, 1)
        colour = tuple(1 - strength * (1 - np.array(to_rgb(style.MODEL))))
        band: dict[str, Any] = {"color": colour, "label": f"{100 * level:g}% interval", "zorder": 1}
        if single:
            ax.vlines(times, fan[2 * i], fan[2 * i + 1], linewidth=10, **band)
        else:
            ax.fill_between(times, fan[2 * i], fan[2 * i + 1], linewidth=0, **band)


def _own_history(forecaster: Any, series: Any) -> pd.Series:
    if hasattr(forecaster, "_series"):
        fitted_series = forecaster._series(series)
        rows = fitted_series.rows()
        return pd.Series(rows.y, fitted_series.grid.span(rows.start, len(rows)))
    remembered = internals.remembered(forecaster)[0]
    return pd.Series(dtype=float) if remembered is None else _one(remembered, series, "y")


def _one(data: Any, series: Any, what: str, index: pd.Index | None = None) -> pd.Series:
    """Pick a series by its instance levels and then its column. An array takes `index`."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        data = pd.DataFrame(data, index)
    label = [] if series is None else list(series) if isinstance(series, tuple) else [series]
    try:
        while data.index.nlevels > 1:
            data = data.xs(label.pop(0))
        if isinstance(data, pd.DataFrame):
            data = data.iloc[:, 0] if data.shape[1] == 1 else data[label.pop(0)]
    except (IndexError, KeyError):
        raise ValueError(
            f"series={series!r} doesn't pick out one series of {what}. Pass its label: the "
            "instance, then the column if there are several."
        ) from None
    return data.astype(float)


# ---- The picture of a backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More series than this would crowd their labels.
_MOST_LABELS = 12
_LOSSES = {"pinball": "Pinball loss", "mae": "Mean absolute error"}


def plot_backtest(
    title: str, metric: str, steps: dict[Hashable, pd.DataFrame], series: pd.DataFrame
) -> "Figure":
    """Draw each model's scores by step, and for a panel the best one's beside a rival's."""
    has_series = len(series) > 1 and series.columns[-1].startswith("vs_")
    shares = [table[["coverage_50", "coverage_90"]] for table in steps.values()]
    has_coverage = any(share.notna().any(axis=None) for share in shares[:-1] or shares)
    count = 1 + has_coverage + has_series
    figure, axes = style.panels(1, count, (max(4.4 * count, 7), 4))
    figure.suptitle(style.literal(title if len(title) < 90 else title.split("(")[0]), fontsize=11)
    for (name, table), share, colour in zip(steps.items(), shares, cycle(style.SEVERAL)):
        axes[0].plot(table[metric], ".-", color=colour, label=style.literal(name))
        if has_coverage:
            axes[1].plot(share["coverage_90"], ".-", share["coverage_50"], ".:", color=colour)
    axes[0].set_ylim(bottom=0)
    style.finish(axes[0], "Accuracy by step", "Steps ahead", _LOSSES[metric])
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    style.whole_ticks(axes[0].xaxis)
    if has_coverage:
        for level in (0.5, 0.9):
            axes[1].axhline(level, color=style.GUIDE, linestyle="--", linewidth=1)
        axes[1].set_ylim(0, 1.02)
        style.finish(axes[1], "Coverage at 90% and, dotted, at 50%", "Steps ahead", "Share inside")
        style.whole_ticks(axes[1].xaxis)
    if has_series:
        _draw_series(axes[-1], series.dropna(), metric)
    return figure


def _draw_series(ax: "Axes", series: pd.DataFrame, metric: str) -> None:
    ratio = series.columns[-1]
    height = "coverage_90" if "coverage_90" in series else metric
    is_few = len(series) <= _MOST_LABELS
    points = series[[ratio, height]].to_numpy()
    ax.plot(*points.T, "o", ms=5 if is_few else 3, color=style.DATA, alpha=1 if is_few else 0.5)
    for label, point in zip(series.index, points if is_few else (), strict=False):
        text = style.literal(label)
        ax.annotate(text, point, (4, 3), textcoords="offset points", fontsize=8)
    ax.axvline(1, color=style.GUIDE, linewidth=1)
    if height != metric:
        ax.axhline(0.9, color=style.GUIDE, linestyle="--", linewidth=1)
    across = style.literal(f"Loss over that of {ratio.removeprefix('vs_')}")
    style.finish(ax, "Each series", across, _LOSSES.get(height, "Coverage of the 90% interval"))


# ---- Plots of a forecast's parts, and of a record's return levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_explanation(forecaster: Any, fh: Any, X: Any = None, *, series: Any = None) -> "Figure":
    """Draw a forecast beside its baseline, and below them the parts that make the difference.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model whose `explain` is drawn.
    fh : int, list, pd.Index or ForecastingHorizon
        The steps or time stamps to forecast.
    X : pd.DataFrame, optional
        The covariates in the rows to forecast, if the model has any.
    series : label, optional
        One series of a panel, or one column.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import StructuralForecaster
    >>> len(plot_explanation(StructuralForecaster().fit(load_airline()), 12).axes)
    2
    """
    table = forecaster.explain(fh, X)
    table = table.swaplevel(axis=1) if table.columns.nlevels > 1 else table
    names = table.columns.unique(0)
    baseline, *parts = (_one(table[name], series, "the forecast") for name in names)
    figure, (upper, bottom) = style.panels(2, 1, (9.0, 5.5))
    upper.sharex(bottom)
    bottom.use_sticky_edges = False
    times = style.times(baseline.index)
    total = sum(parts, baseline)
    upper.plot(times, total, ".-", color=style.DATA, label="forecast")
    upper.plot(times, baseline, "--", color=style.GUIDE, label="baseline")
    width = 0.8 * (times[1:] - times[:-1]).min() if len(times) > 1 else 0.8
    above, below = np.zeros((2, len(times)))
    for name, part, colour in zip(names[1:], parts, cycle(style.SEVERAL), strict=False):
        if part.abs().max() > 1e-6 * total.abs().max():
            base = np.where(part > 0, above, below)
            label = style.literal(name)
            bottom.bar(times, part, width, base, color=colour, label=label)
            above = above + part.clip(0)
            below = below + part.clip(None, 0)
    bottom.axhline(0, color=style.GUIDE, linewidth=1)
    for ax, title in (upper, "The forecast and its baseline"), (bottom, "What each part adds"):
        style.finish(ax, title)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    style.time_ticks(bottom, baseline.index)
    upper.label_outer()
    return figure


def plot_return_levels(
    forecaster: Any,
    every: Any = "YS",
    *,
    tail: str = "upper",
    coverage: float = 0.9,
    series: Any = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the return levels with their interval, beside the record's own extremes.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model whose `return_levels` are drawn.
    every, tail, coverage
        As in `return_levels`.
    series : label, optional
        One series of a panel, or one column.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> forecaster = JSForecaster("gamma", order=(2, 0)).fit(load_lynx())
    >>> plot_return_levels(forecaster, every="10YS").axes[0].get_title("left")
    'Return levels'
    """
    observed, levels = forecaster._return_curve(series, every, tail, coverage)
    figure, ax = style.canvas(ax)
    band: dict[str, Any] = {"color": style.MODEL, "alpha": 0.2, "lw": 0}
    ax.fill_between(
        levels.index,
        levels["lower"],
        levels["upper"],
        label=f"{100 * coverage:g}% interval",
        **band,
    )
    ax.plot(levels["level"], color=style.MODEL, label="Return level")
    ax.plot(observed, "o", color=style.DATA, ms=4, label="Observed")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    unit = "years" if str(every).startswith("Y") else f"periods of {every}"
    style.finish(ax, "Return levels", f"Return period, in {unit}", legend="best")
    return figure
