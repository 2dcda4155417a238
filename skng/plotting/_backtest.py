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
    figure, (loss, coverage, *rest) = style.panels(1, 2 + has_series, (4.4 * (2 + has_series), 4))
    figure.suptitle(style.literal(title if len(title) < 90 else title.split("(")[0]), fontsize=11)
    for (name, table), colour in zip(steps.items(), cycle(style.SEVERAL), strict=False):
        loss.plot(table[metric], ".-", color=colour, label=style.literal(name))
        coverage.plot(table[["coverage_50", "coverage_90"]], ".-", color=colour)
    for level in (0.5, 0.9):
        coverage.axhline(level, color=style.GUIDE, linestyle="--", linewidth=1)
    loss.set_ylim(bottom=0)
    coverage.set_ylim(0, 1.02)
    style.finish(loss, "Accuracy by step", "Steps ahead", _LOSSES[metric], "lower right")
    style.finish(coverage, "Coverage of the 50% and 90% intervals", "Steps ahead", "Share inside")
    style.whole_ticks(loss.xaxis)
    style.whole_ticks(coverage.xaxis)
    if has_series:
        _draw_series(rest[0], series.dropna(), metric)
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
