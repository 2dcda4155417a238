"""The lazy import of matplotlib, and the look that all the plots share."""

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Colours for what was observed, what a model says, a rival or held-out values, and guide lines.
DATA, MODEL, ACCENT, GUIDE = "#33383d", "#1f6fb2", "#d9611c", "#9aa1a8"
BARS = "#c9ced3"
#: Colours for several models or parts.
SEVERAL = MODEL, ACCENT, "#2e8b6b", "#8a5bb0", "#c9a227", "#b5476b", "#5ab4c5", "#7a5c3e"


def pyplot() -> Any:
    """Return ``matplotlib.pyplot``, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is in skng's 'plot' extra: pip install 'skng[plot]'."
        ) from error
    return pyplot


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple["Figure", list["Axes"]]:
    """Return a new figure and its axes, row by row."""
    figure, axes = pyplot().subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False
    )
    return figure, list(axes.flat)


def canvas(ax: "Axes | None", size: tuple[float, float] = (7.0, 4.0)) -> tuple["Figure", "Axes"]:
    """Return the user's axes with their figure, or else new ones."""
    if ax is None:
        figure, (ax,) = panels(1, 1, size)
        return figure, ax
    return ax.figure.figure, ax  # the second step leaves a subfigure


def finish(ax: "Axes", title: str, xlabel: str = "", ylabel: str = "", legend: Any = None) -> None:
    """Label the axes and quieten their frame. `legend` is a location, such as "best"."""
    ax.set_title(title, loc="left", fontsize=11)
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GUIDE, alpha=0.25, linewidth=0.6)
    if legend:
        ax.legend(loc=legend, frameon=False, fontsize=9)


def literal(name: Any) -> str:
    """Return a user's name as text, which matplotlib won't read as a formula."""
    return str(name).replace("$", r"\$")


def whole_ticks(axis: Any) -> None:
    """Put ticks on whole numbers only."""
    axis.set_major_locator(pyplot().MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def times(index: pd.Index) -> pd.Index:
    """Return time stamps that matplotlib can draw. Durations become hours."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        return index / pd.Timedelta(hours=1)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def time_ticks(ax: "Axes", index: pd.Index) -> None:
    """Label the time axis briefly enough that the labels don't collide."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=4, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        whole_ticks(ax.xaxis)
        ax.set_xlabel("Hours" if isinstance(index, pd.TimedeltaIndex) else "Time")
