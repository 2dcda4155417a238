"""Plots of what a model implies: its marginal, its correlations and its posterior."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from skng import theory
from skng._distributions.base import Scaled
from skng._distributions.mapped import Mapped
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.fit import ArmaFit
from skng._numerics import Array
from skng._numerics.running import sample_acf
from skng.diagnostics._inputs import lag_count, require_arma, series_of, standardised
from skng.plotting import _style as style
from skng.plotting._style import DATA, canvas, finish, literal, panels, pyplot
from skng.theory._copula import KnownMarginal, is_copula, latent_deviation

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
    cdf = _implied_cdf(fit, rows)
    figure, ax = style.canvas(ax)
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
        marginal = KnownMarginal.of_fit(fit)
        ar, ma = fit.model.coefficients(fit.x)
        if marginal.tail_index > 2:
            implied = theory.autocorrelation(marginal, ar, ma, lags)["observed"].to_numpy()
    figure, ax = style.canvas(ax)
    x = np.arange(1, lags + 1)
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
        marginal = KnownMarginal.of_fit(fit)
    dist = KnownMarginal.of(marginal)
    rho = np.linspace(-1, 1, 101)
    curve = theory.observed_correlation(dist, rho)
    factor = theory.linearity_factor(dist)
    figure, ax = style.canvas(ax, (5.2, 4.8))
    ax.plot(rho, curve, color=style.MODEL, label=f"{dist.name}: linearity factor {factor:.3f}")
    ax.plot(-1, curve[0], "o", color=style.ACCENT, label=f"minimum correlation {curve[0]:.3f}")
    ax.plot(rho, rho, "--", color=style.GUIDE, linewidth=1, label="normal", zorder=1)
    ax.set(xticks=rho[::25], yticks=rho[::25])
    style.finish(ax, "Correlation curve", "Latent correlation", "Correlation of y", "upper left")
    return figure


def _stationary(forecaster: Any, series: Any, what: str) -> tuple[ArmaFit, Rows]:
    fitted_series = series_of(forecaster, series)
    fit = require_arma(fitted_series, "These plots")
    if fit.model.spec.d or fit.degenerate:
        cause = "A constant or perfectly fitted series" if fit.degenerate else "A differenced model"
        raise ValueError(f"{cause} has no {what} to draw. Use plot_diagnostics.")
    return fit, fitted_series.rows()


def _records(fit: ArmaFit, rows: Rows) -> Array:
    """Return synthetic records with the history's seasons, covariates and gaps."""
    records = fit.simulate(
        rows, Noise(min(max(_DRAWS // len(rows), 80), 2000), np.random.default_rng(0))
    )
    return np.where(np.isnan(rows.usable()), np.nan, records)


def _implied_cdf(fit: ArmaFit, rows: Rows) -> Callable[[Array], Array]:
    """Return the cdf of y at a time picked at random from the observed ones."""
    seen = np.flatnonzero(~np.isnan(rows.usable()))
    model = fit.model
    if not is_copula(fit):
        draws = np.sort(_records(fit, rows)[:, seen], axis=None)
        return lambda y: np.searchsorted(draws, y, side="right") / len(draws)
    # Golden-ratio steps spread the rows evenly over any season.
    picks = (np.arange(_AVERAGED_ROWS) * (math.sqrt(5) - 1) / 2 % 1 * len(seen)).astype(int)
    design = model.level.design(rows).take(seen[picks] if len(seen) > len(picks) else seen)
    dynamics = model.dynamics(fit.x)
    sd = fit.scale(design, dynamics) * latent_deviation(fit) / dynamics.sd
    dist = Mapped(Scaled(model.shock(fit.x), 0 * sd, sd), model.transform(fit.x, design))
    return lambda y: dist.cdf(y[:, None]).mean(axis=1)


def _draw_counts(ax: "Axes", y: Array, cdf: Callable[[Array], Array], name: str) -> None:
    first = max(y.min() - 1, 0)
    last = y.max() + 1
    width = math.ceil((last - first + 1) / _MOST_COUNTS)
    edges = np.arange(first, last + width + 1, width) - 0.5
    centres = edges[:-1] + width / 2
    shares = np.histogram(y, edges)[0] / len(y) / width
    ax.bar(centres, shares, 0.9 * width, color=style.BARS, label="Observed")
    ax.plot(centres, np.diff(cdf(edges)) / width, "o-", color=style.MODEL, ms=4, lw=1, label=name)
    style.whole_ticks(ax.xaxis)


def _draw_density(
    ax: "Axes", y: Array, cdf: Callable[[Array], Array], name: str, fit: ArmaFit
) -> None:
    floor, ceiling = fit.model.marginal.family.bounds()
    inner = y[(y > floor) & (y < ceiling)]
    # Far outliers would squeeze the rest into one bar.
    low, high = np.quantile(inner, [0.05, 0.95])
    low, high = max(inner.min(), low - 2 * (high - low)), min(inner.max(), high + 2 * (high - low))
    # Leave room to see any mass that the fit puts where there are no data.
    margins = np.where(np.abs(cdf(np.array([low, high])) - [0, 1]) > 0.01, 0.2, 0.03)
    below, above = margins * (high - low or abs(high))
    low = max(low - below, floor)
    high = min(high + above, np.nextafter(ceiling, -np.inf))
    counts, edges = np.histogram(inner, int(np.clip(1.5 * len(inner) ** 0.5, 8, 50)), (low, high))
    heights = counts / len(y) / np.diff(edges)
    beyond = len(inner) - counts.sum()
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


# ---- Ledolter's plots of a Bayesian fit: how far the answers depend on the shocks' shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BETAS = (-0.5, 0.0, 0.5, 1.0)


def plot_posterior(
    forecaster: Any,
    parameters: str | Sequence[str] | None = None,
    betas: Sequence[float] = (),
    series: Any = None,
) -> "Figure":
    """Plot marginal posterior densities, one panel a parameter.

    Parameters
    ----------
    forecaster : fitted JSForecaster, NonGaussianARMAForecaster or SEPARForecaster
        It must have ``method="bayes"``.
    parameters : str or list of str, optional
        Labels of ``params``. By default all that were estimated.
    betas : list of float, optional
        Also draw the posteriors given each of these shapes.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import NonGaussianARMAForecaster
    >>> forecaster = NonGaussianARMAForecaster((1, 0, 0), "laplace", method="bayes")
    >>> figure = plot_posterior(forecaster.fit(load_lynx()), "ar.L1")
    """
    curves = _curves(forecaster, betas, series)
    if parameters is None:
        errors = forecaster._series(series).fitted.report().stderr
        parameters = [label for label, error in errors.items() if error]
    labels = [parameters] if isinstance(parameters, str) else list(parameters)
    if not labels:
        raise ValueError("parameters is empty. Name some, or pass None for all.")
    columns = min(len(labels), 3)
    rows = -(-len(labels) // columns)
    figure, axes = panels(rows, columns, (4.0 * columns, 3.2 * rows))
    legend = (
        next((label for label in labels if label != "shock.beta"), None) if len(betas) else None
    )
    for ax, label in zip(axes, labels, strict=False):
        for model, line in curves[-1:] if label == "shock.beta" else curves:
            density = model.posterior_density(label, series=series)
            ax.plot(density.index, density.to_numpy(), **line)
        ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
        finish(
            ax,
            f"Posterior of {literal(label)}",
            literal(label),
            "Density",
            "best" if label == legend else None,
        )
    for ax in axes[len(labels) :]:
        ax.remove()
    return figure


def plot_predictive_by_beta(
    forecaster: Any,
    step: int = 1,
    betas: Sequence[float] = _BETAS,
    X: Any = None,
    series: Any = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot the predictive density of one step, given each shape β and averaged over them all.

    Parameters
    ----------
    forecaster : NonGaussianARMAForecaster
        It must have been fitted with ``method="bayes"``.
    step : int, default=1
        The number of steps past the cutoff.
    betas : list of float, default=(-0.5, 0, 0.5, 1)
        The shapes of the shocks to compare, where 0 is normal and 1 is Laplace.
    X : pd.DataFrame, optional
        The covariates in the rows to forecast, if the model has any.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import NonGaussianARMAForecaster
    >>> forecaster = NonGaussianARMAForecaster((1, 0, 0), "exppower", method="bayes")
    >>> figure = plot_predictive_by_beta(forecaster.fit(load_lynx()), betas=[0])
    """
    if not isinstance(step, int | np.integer) or step < 1:
        raise ValueError(f"step must be a whole number from 1 up, not {step!r}.")
    curves = _curves(forecaster, betas, series)
    dists = [model.predict_proba([step], X).dists[0] for model, _ in curves]
    figure, ax = canvas(ax)
    ends = np.array([dist.ppf(np.array([[0.002], [0.998]])) for dist in dists])
    grid = np.linspace(ends.min(), ends.max(), 401)
    for dist, (_, line) in zip(dists, curves, strict=True):
        ax.plot(grid, np.exp(dist.logpdf(grid[:, None])), **line)
    ax.set_ylim(bottom=0)
    finish(ax, f"Predictive density at step {step}", "Value", "Density", "upper right")
    return figure


def _curves(forecaster: Any, betas: Sequence[float], series: Any) -> list[tuple[Any, dict]]:
    """Return forecasters of the one series, given each β and then as fitted, with line styles."""
    if not hasattr(forecaster, "given_beta" if len(betas) else "posterior_density"):
        raise TypeError(
            "This plot needs a NonGaussianARMAForecaster with method='bayes'. Without betas, a "
            "JSForecaster or a SEPARForecaster with that method will do too."
        )
    forecaster._posterior(forecaster._series(series))
    alone = copy(forecaster)
    alone._adopt(forecaster._panel.only([forecaster._panel.select(series)]))
    colours = pyplot().get_cmap("viridis")(np.linspace(0.15, 0.85, len(betas)))
    given = [
        (alone.given_beta(beta), {"label": f"β = {beta:g}", "color": colour, "linewidth": 1.2})
        for beta, colour in zip(betas, colours, strict=True)
    ]
    return [*given, (alone, {"label": "as fitted", "color": DATA, "linewidth": 2.2})]
