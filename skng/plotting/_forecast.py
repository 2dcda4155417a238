"""The fan chart, drawn through sktime's public interface."""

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

    times, single = style.times(point.index), len(point) == 1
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
        own = forecaster._series(series)
        rows = own.rows()
        return pd.Series(rows.y, own.grid.span(rows.start, len(rows)))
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
