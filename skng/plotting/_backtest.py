"""The picture of a backtest."""

from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from skng.plotting import _style as style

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
    has_coverage = any(own.notna().any(axis=None) for own in shares[:-1] or shares)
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
    ratio, height = series.columns[-1], "coverage_90" if "coverage_90" in series else metric
    is_few, points = len(series) <= _MOST_LABELS, series[[ratio, height]].to_numpy()
    ax.plot(*points.T, "o", ms=5 if is_few else 3, color=style.DATA, alpha=1 if is_few else 0.5)
    for label, point in zip(series.index, points if is_few else (), strict=False):
        text = style.literal(label)
        ax.annotate(text, point, (4, 3), textcoords="offset points", fontsize=8)
    ax.axvline(1, color=style.GUIDE, linewidth=1)
    if height != metric:
        ax.axhline(0.9, color=style.GUIDE, linestyle="--", linewidth=1)
    across = style.literal(f"Loss over that of {ratio.removeprefix('vs_')}")
    style.finish(ax, "Each series", across, _LOSSES.get(height, "Coverage of the 90% interval"))
