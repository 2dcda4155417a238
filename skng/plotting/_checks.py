"""Plots of a series' correlations before a fit, and of its parts and residuals after one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from skng._numerics import Array
from skng.diagnostics import correlogram
from skng.diagnostics._identify import BAND
from skng.diagnostics._inputs import components_of, series_of
from skng.diagnostics._residuals import Residuals
from skng.plotting import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAND_STYLE: dict[str, Any] = {"color": style.MODEL, "alpha": 0.16, "linewidth": 0}


def plot_correlogram(y: Any, lags: int | None = None, scores: bool = True) -> "Figure":
    """Draw the ACF and PACF of the normal scores, which suggest the latent ARMA's orders.

    Parameters
    ----------
    y : pd.Series or array
        One series of equally spaced values, with NaN for any that are missing.
    lags : int, optional
        The number of lags. By default it is 24, or a fifth of the length of a short series.
    scores : bool, default=True
        Whether to use the normal scores of y. If False, y is used as it is.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> len(plot_correlogram(load_lynx()).axes)
    2
    """
    table = correlogram(y, lags, scores)
    of = " of the normal scores" * scores
    figure, axes = style.panels(1, 2, (9.5, 3.5))
    axes[1].sharey(axes[0])
    for ax, column in zip(axes, ("acf", "pacf"), strict=True):
        _draw_correlations(ax, table[column], table["band"])
        style.finish(ax, column.upper() + of, "Lag", legend="best" if column == "pacf" else None)
    return figure


def plot_diagnostics(forecaster: Any, series: Any = None) -> "Figure":
    """Draw a fit's quantile residuals over time, their ACF, a QQ plot and the PIT histogram.

    Under a true model, about 95% of each panel's marks are within its shaded band.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        The model to check. It may be inside an sktime pipeline or search.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> len(plot_diagnostics(JSForecaster("gamma", order=(2, 0)).fit(load_lynx())).axes)
    4
    """
    fitted_series = series_of(forecaster, series)
    residuals = Residuals.of(fitted_series)
    index = fitted_series.grid.span(fitted_series.history.start, len(residuals.values))
    figure, (over_time, acf, qq, pit) = style.panels(2, 2, (10.0, 6.5))
    _draw_over_time(over_time, residuals.values, index)
    if residuals.obstacle:
        note = f"Not drawn: {residuals.obstacle}."
        acf.text(0.5, 0.5, note, ha="center", fontsize=9, transform=acf.transAxes)
        acf.set_axis_off()
    else:
        lags = residuals.lags()
        test = residuals.autocorrelation(lags)
        table = test.table()
        pvalue = test.pvalue
        _draw_correlations(acf, table["acf"], table["band"])
        verdict = f"p = {pvalue:.3f}" if pvalue >= 0.001 else "p < 0.001"
        style.finish(acf, f"Their autocorrelation (portmanteau {verdict})", "Lag")
    _draw_quantiles(qq, np.sort(residuals.seen))
    _draw_pit(pit, special.ndtr(residuals.seen))
    return figure


def _dots(n: int) -> dict[str, Any]:
    size = 4.0 if n < 50 else 3.0 if n < 1000 else 1.5
    return {"color": style.DATA, "marker": "o", "markersize": size, "mew": 0, "linestyle": ""}


def _draw_over_time(ax: "Axes", u: Array, index: pd.Index) -> None:
    ax.axhspan(-BAND, BAND, **_BAND_STYLE)
    ax.axhline(0, color=style.MODEL, linewidth=1)
    ax.plot(style.times(index), u, rasterized=len(u) > 5000, **_dots(len(u)))
    style.finish(ax, "Quantile residuals")
    style.time_ticks(ax, index)


def _draw_correlations(ax: "Axes", values: pd.Series, band: pd.Series) -> None:
    edges = np.arange(len(values) + 1) + 0.5
    ax.stairs(band, edges, baseline=-band, fill=True, label="95% band", **_BAND_STYLE)
    ax.axhline(0, color=style.MODEL, linewidth=1)
    ax.vlines(values.index, 0, values, color=style.DATA, linewidth=1.2)
    ax.plot(values.index, values, **_dots(len(values)))
    ax.use_sticky_edges = False
    style.whole_ticks(ax.xaxis)


def _draw_quantiles(ax: "Axes", ordered: Array) -> None:
    n = len(ordered)
    ranks = np.arange(1, n + 1)
    expected = special.ndtri((ranks - 0.5) / n)
    # The band is smooth, so a few ranks do, most of them in the tails.
    some = np.unique(np.searchsorted(expected, np.linspace(-6, 6, 400)).clip(0, n - 1))[:n]
    band = special.betaincinv(ranks[some], n + 1 - ranks[some], np.array([[0.025], [0.975]]))
    ax.fill_between(expected[some], *special.ndtri(band), **_BAND_STYLE)
    ax.plot(expected[some], expected[some], color=style.MODEL, linewidth=1)
    ax.plot(expected, ordered, rasterized=n > 5000, **_dots(n))
    style.finish(ax, "Normal QQ plot", "Normal quantile", "Residual")


def _draw_pit(ax: "Axes", pit: Array) -> None:
    from scipy.stats import binom

    n = max(len(pit), 1)
    bins = 5 if n < 100 else 10 if n < 1000 else 20
    counts, edges = np.histogram(pit, bins, (0, 1))
    ax.bar(edges[:-1], counts * bins / n, 1 / bins, align="edge", color=style.BARS, ec="white")
    low, high = binom.ppf([0.025, 0.975], n, 1 / bins) * bins / n
    ax.axhspan(low, high, **_BAND_STYLE)
    ax.axhline(1, color=style.MODEL, linewidth=1)
    ax.set_xlim(0, 1)
    style.finish(ax, "PIT histogram", "Predicted probability of a lower value", "Density")


# ---- The plot of a structural model's parts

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
    times = style.times(parts.index)
    y = parts.sum(axis=1, skipna=False)
    effects = parts.filter(regex=r"^x\.")
    drawn = {
        f"Season of {name[7:]} rows": part for name, part in parts.filter(regex="^season").items()
    }
    if effects.shape[1] > _MOST_EFFECTS:
        drawn["Effect of the covariates"] = effects.sum(axis=1)
    else:
        drawn |= {f"Effect of {style.literal(name[2:])}": part for name, part in effects.items()}
    drawn["Remainder"] = parts["remainder"]

    figure, (first, *axes) = style.panels(1 + len(drawn), 1, (8.0, 2.2 + 1.6 * len(drawn)))
    first.plot(times, y, color=style.GUIDE, linewidth=0.9, label="Data")
    first.plot(times, parts["level"], color=style.MODEL, label="Level")
    style.finish(first, "Level", legend="best")
    for ax, (title, part) in zip(axes, drawn.items(), strict=True):
        ax.sharex(first)
        ax.plot(times, part, color=style.DATA if title == "Remainder" else style.MODEL, linewidth=1)
        style.finish(ax, title)
    style.time_ticks(axes[-1], parts.index)
    return figure
