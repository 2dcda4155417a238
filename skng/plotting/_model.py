"""Plots of what a model implies: its marginal, and its correlations."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from skng import theory
from skng._distributions.base import Scaled
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.fit import Fit
from skng._models.arma.transformed import Transformed
from skng._numerics.correlation import sample_acf
from skng._numerics.types import Array
from skng.diagnostics._inputs import lag_count, require_arma, series_of, standardised
from skng.plotting import _style as style
from skng.theory._marginal import Marginal, is_copula, latent_deviation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Synthetic records hold about this many values in all.
_DRAWS = 400_000
#: A marginal that moves with time is averaged over at most this many rows.
_AVERAGED_ROWS = 400
#: More bars than this are too thin to read.
_MOST_COUNTS = 60


def plot_marginal(forecaster: Any, series: Any = None, ax: "Axes | None" = None) -> "Figure":
    """Draw the distribution that a fit implies for y, over the data's histogram.

    With seasons or covariates it is the average over the history. With non-normal shocks or
    GARCH it is simulated. Exact zeros are left out of the bars, and their share is stated.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        It must have no differencing. For a combination of models, the best ARMA model is used.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> plot_marginal(JSForecaster("gamma").fit(load_lynx())).axes[0].get_ylabel()
    'Density'
    """
    fit, rows = _stationary(forecaster, series, "marginal distribution")
    y = rows.usable()[~np.isnan(rows.usable())]
    cdf, (figure, ax) = _implied_cdf(fit, rows), style.canvas(ax)
    name = (
        f"Fitted {fit.model.marginal.family.name}" if is_copula(fit) else "Fitted model (simulated)"
    )
    if fit.model.is_count:
        _draw_counts(ax, y, cdf, name)
    else:
        _draw_density(ax, y, cdf, name, fit)
    ylabel = "Probability" if fit.model.is_count else "Density"
    style.finish(ax, "Marginal distribution", "y", ylabel, legend="best")
    return figure


def plot_implied_acf(
    forecaster: Any, lags: int | None = None, series: Any = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw the sample ACF of y against the one that a fit implies.

    The band holds 95% of the sample ACFs of synthetic records of the same length. The line is the
    theoretical ACF of a Gaussian copula without seasons, or else those records' median.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        It must have no differencing. For a combination of models, the best ARMA model is used.
    lags : int, optional
        The number of lags. By default it is 24, or a fifth of the length of a short series.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> plot_implied_acf(JSForecaster("gamma", (2, 0)).fit(load_lynx())).axes[0].get_xlabel()
    'Lag'
    """
    fit, rows = _stationary(forecaster, series, "autocorrelation")
    y = standardised(rows.usable())
    lags = lag_count(lags, y)
    lower, implied, upper = np.quantile(
        sample_acf(_records(fit, rows), lags), [0.025, 0.5, 0.975], 0
    )
    if is_copula(fit) and not fit.model.spec.moves and not np.isnan(y).any():
        marginal, (ar, ma) = Marginal.of_fit(fit), fit.model.coefficients(fit.x)
        if marginal.tail_index > 2:
            implied = theory.autocorrelation(marginal, ar, ma, lags)["observed"].to_numpy()
    (figure, ax), x = style.canvas(ax), np.arange(1, lags + 1)
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    ax.plot(x, sample_acf(y, lags), "o", color=style.DATA, markersize=4, label="Observed", zorder=3)
    ax.plot(x, implied, color=style.MODEL, label="Implied by the fit")
    ax.fill_between(x, lower, upper, color=style.MODEL, alpha=0.16, lw=0, label="95% of records")
    style.whole_ticks(ax.xaxis)
    style.finish(ax, "Autocorrelation of y", "Lag", legend="best")
    return figure


def plot_correlation_curve(marginal: Any, series: Any = None, ax: "Axes | None" = None) -> "Figure":
    """Draw the correlation of y against the latent correlation.

    Parameters
    ----------
    marginal : frozen scipy distribution, family or fitted JSForecaster
        A forecaster gives its marginal at the average level, with any zeros or rounding.
    series : label, optional
        One series of a forecaster's panel.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from scipy import stats
    >>> plot_correlation_curve(stats.expon()).axes[0].get_xlabel()
    'Latent correlation'
    """
    if hasattr(marginal, "check_is_fitted"):
        fit = require_arma(series_of(marginal, series), "Correlation curves")
        if not is_copula(fit):
            raise ValueError(
                "This fit has no correlation curve. That needs a JSForecaster with normal "
                "innovations and no differencing or GARCH, fitted to a series that varies."
            )
        marginal = Marginal.of_fit(fit)
    dist, rho = Marginal.of(marginal), np.linspace(-1, 1, 101)
    curve, factor = theory.observed_correlation(dist, rho), theory.linearity_factor(dist)
    figure, ax = style.canvas(ax, (5.2, 4.8))
    ax.plot(rho, curve, color=style.MODEL, label=f"{dist.name}: linearity factor {factor:.3f}")
    ax.plot(-1, curve[0], "o", color=style.ACCENT, label=f"minimum correlation {curve[0]:.3f}")
    ax.plot(rho, rho, "--", color=style.GUIDE, linewidth=1, label="normal", zorder=1)
    ax.set(xticks=rho[::25], yticks=rho[::25])
    style.finish(ax, "Correlation curve", "Latent correlation", "Correlation of y", "upper left")
    return figure


def _stationary(forecaster: Any, series: Any, what: str) -> tuple[Fit, Rows]:
    own = series_of(forecaster, series)
    fit = require_arma(own, "These plots")
    if fit.model.spec.d or fit.degenerate:
        cause = "A constant or perfectly fitted series" if fit.degenerate else "A differenced model"
        raise ValueError(f"{cause} has no {what} to draw. Use plot_diagnostics.")
    return fit, own.rows()


def _records(fit: Fit, rows: Rows) -> Array:
    """Return synthetic records with the history's seasons, covariates and gaps."""
    records = fit.simulate(
        rows, Noise(min(max(_DRAWS // len(rows), 80), 2000), np.random.default_rng(0))
    )
    return np.where(np.isnan(rows.usable()), np.nan, records)


def _implied_cdf(fit: Fit, rows: Rows) -> Callable[[Array], Array]:
    """Return the cdf of y at a time picked at random from the observed ones."""
    seen, model = np.flatnonzero(~np.isnan(rows.usable())), fit.model
    if not is_copula(fit):
        draws = np.sort(_records(fit, rows)[:, seen], axis=None)
        return lambda y: np.searchsorted(draws, y, side="right") / len(draws)
    # Golden-ratio steps spread the rows evenly over any season.
    picks = (np.arange(_AVERAGED_ROWS) * (math.sqrt(5) - 1) / 2 % 1 * len(seen)).astype(int)
    design = model.level.design(rows).take(seen[picks] if len(seen) > len(picks) else seen)
    dynamics = model.dynamics(fit.x)
    sd = fit.scale(design, dynamics) * latent_deviation(fit) / dynamics.sd
    dist = Transformed(Scaled(model.shock(fit.x), 0 * sd, sd), model.transform(fit.x, design))
    return lambda y: dist.cdf(y[:, None]).mean(axis=1)


def _draw_counts(ax: "Axes", y: Array, cdf: Callable[[Array], Array], name: str) -> None:
    first, last = max(y.min() - 1, 0), y.max() + 1
    width = math.ceil((last - first + 1) / _MOST_COUNTS)
    edges = np.arange(first, last + width + 1, width) - 0.5
    centres, shares = edges[:-1] + width / 2, np.histogram(y, edges)[0] / len(y) / width
    ax.bar(centres, shares, 0.9 * width, color=style.BARS, label="Observed")
    ax.plot(centres, np.diff(cdf(edges)) / width, "o-", color=style.MODEL, ms=4, lw=1, label=name)
    style.whole_ticks(ax.xaxis)


def _draw_density(ax: "Axes", y: Array, cdf: Callable[[Array], Array], name: str, fit: Fit) -> None:
    floor, ceiling = fit.model.marginal.family.bounds()
    inner = y[(y > floor) & (y < ceiling)]
    # Far outliers would squeeze the rest into one bar.
    low, high = np.quantile(inner, [0.05, 0.95])
    low, high = max(inner.min(), low - 2 * (high - low)), min(inner.max(), high + 2 * (high - low))
    # Leave room to see any mass that the fit puts where there are no data.
    margins = np.where(np.abs(cdf(np.array([low, high])) - [0, 1]) > 0.01, 0.2, 0.03)
    below, above = margins * (high - low or abs(high))
    low, high = max(low - below, floor), min(high + above, np.nextafter(ceiling, -np.inf))
    counts, edges = np.histogram(inner, int(np.clip(1.5 * len(inner) ** 0.5, 8, 50)), (low, high))
    heights, beyond = counts / len(y) / np.diff(edges), len(inner) - counts.sum()
    label = f"Observed ({beyond} beyond the axis)" if beyond else "Observed"
    ax.stairs(heights, edges, fill=True, color=style.BARS, label=label)
    grid = np.linspace(low, high, 301 if is_copula(fit) else 81)
    density = np.diff(cdf(grid)) / np.diff(grid)
    ax.plot((grid[1:] + grid[:-1]) / 2, density, color=style.MODEL, label=name)
    ax.set_ylim(0, 1.08 * max(heights.max(), min(density.max(), 1.5 * heights.max())))
    for bound in (floor, ceiling):
        if share := np.mean(y == bound):
            fitted = np.diff(cdf(np.array([np.nextafter(bound, -np.inf), bound])))[0]
            ax.plot([], [], " ", label=f"Exactly {bound:g}: {share:.1%}, fitted {fitted:.1%}")
