"""The picture of a backtest."""

from typing import TYPE_CHECKING

import pandas as pd

from skng.plotting import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More series than this would crowd their labels.
_MOST_LABELS = 12


def plot_backtest(
    name: str, steps: pd.DataFrame, naive: pd.DataFrame | None, series: pd.DataFrame
) -> "Figure":
    """Draw scores by step, and for a panel by series."""
    has_series = len(series) > 1 and "vs_naive" in series
    figure, (loss, coverage, *rest) = style.panels(1, 2 + has_series, (4.4 * (2 + has_series), 4))
    figure.suptitle(style.literal(name if len(name) < 90 else name.partition("(")[0]), fontsize=11)
    for label, colour, table in ("Forecaster", style.MODEL, steps), ("Naive", style.ACCENT, naive):
        if table is not None:
            loss.plot(table["pinball"], ".-", color=colour, label=label)
            coverage.plot(table[["coverage_50", "coverage_90"]], ".-", color=colour)
    for level in (0.5, 0.9):
        coverage.axhline(level, color=style.GUIDE, linestyle="--", linewidth=1)
    loss.set_ylim(bottom=0)
    coverage.set_ylim(0, 1.02)
    style.finish(loss, "Accuracy by step", "Steps ahead", "Pinball loss", "lower right")
    style.finish(coverage, "Coverage of the 50% and 90% intervals", "Steps ahead", "Share inside")
    style.whole_ticks(loss.xaxis)
    style.whole_ticks(coverage.xaxis)
    if has_series:
        _draw_series(rest[0], series.dropna())
    return figure


def _draw_series(ax: "Axes", series: pd.DataFrame) -> None:
    is_few, points = len(series) <= _MOST_LABELS, series[["vs_naive", "coverage_90"]].to_numpy()
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=24 if is_few else 10,
        color=style.MODEL,
        alpha=1 if is_few else 0.5,
    )
    for label, point in zip(series.index, points if is_few else (), strict=False):
        text = style.literal(label)
        ax.annotate(text, point, (4, 3), textcoords="offset points", fontsize=8)
    ax.axvline(1, color=style.ACCENT, linewidth=1)
    ax.axhline(0.9, color=style.GUIDE, linestyle="--", linewidth=1)
    style.finish(ax, "Each series", "Loss over the naive one's", "Coverage of the 90% interval")
