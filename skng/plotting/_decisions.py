"""Plots of a forecast's parts, and of a record's return levels."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from skng.plotting import _style as style
from skng.plotting._forecast import _one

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
    figure, (top, bottom) = style.panels(2, 1, (9.0, 5.5))
    top.sharex(bottom)
    bottom.use_sticky_edges = False
    times, total = style.times(baseline.index), sum(parts, baseline)
    top.plot(times, total, ".-", color=style.DATA, label="forecast")
    top.plot(times, baseline, "--", color=style.GUIDE, label="baseline")
    width = 0.8 * (times[1:] - times[:-1]).min() if len(times) > 1 else 0.8
    above, below = np.zeros((2, len(times)))
    for name, part, colour in zip(names[1:], parts, cycle(style.SEVERAL), strict=False):
        if part.abs().max() > 1e-6 * total.abs().max():
            base, label = np.where(part > 0, above, below), style.literal(name)
            bottom.bar(times, part, width, base, color=colour, label=label)
            above, below = above + part.clip(0), below + part.clip(None, 0)
    bottom.axhline(0, color=style.GUIDE, linewidth=1)
    for ax, title in (top, "The forecast and its baseline"), (bottom, "What each part adds"):
        style.finish(ax, title)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    style.time_ticks(bottom, baseline.index)
    top.label_outer()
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
