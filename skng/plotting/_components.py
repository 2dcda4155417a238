"""The plot of a structural model's parts."""

from typing import TYPE_CHECKING, Any

from skng.diagnostics._components import components_of
from skng.diagnostics._inputs import series_of
from skng.plotting import _style as style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: With more covariates than this, their effects are drawn as one sum.
_MOST_EFFECTS = 3


def plot_components(forecaster: Any, series: Any = None) -> "Figure":
    """Draw a series with its level, and below it the seasons, the effects and the remainder.

    Parameters
    ----------
    forecaster : fitted StructuralForecaster
        The model whose components are drawn.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import StructuralForecaster
    >>> len(plot_components(StructuralForecaster().fit(load_airline())).axes)
    3
    """
    parts = components_of(series_of(forecaster, series))
    times, y = style.times(parts.index), parts.sum(axis=1, skipna=False)
    effects = parts.filter(regex=r"^x\.")
    drawn = {
        f"Season of {name[7:]} rows": part for name, part in parts.filter(regex="^season").items()
    }
    if effects.shape[1] > _MOST_EFFECTS:
        drawn["Effect of the covariates"] = effects.sum(axis=1)
    else:
        drawn |= {f"Effect of {style.literal(name[2:])}": part for name, part in effects.items()}
    drawn["Remainder"] = parts["remainder"]

    figure, (top, *axes) = style.panels(1 + len(drawn), 1, (8.0, 2.2 + 1.6 * len(drawn)))
    top.plot(times, y, color=style.GUIDE, linewidth=0.9, label="Data")
    top.plot(times, parts["level"], color=style.MODEL, label="Level")
    style.finish(top, "Level", legend="best")
    for ax, (title, part) in zip(axes, drawn.items(), strict=True):
        ax.sharex(top)
        ax.plot(times, part, color=style.DATA if title == "Remainder" else style.MODEL, linewidth=1)
        style.finish(ax, title)
    style.time_ticks(axes[-1], parts.index)
    return figure
