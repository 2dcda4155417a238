"""Ledolter's plots of a Bayesian fit: how far the answers depend on the shocks' shape."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from skng.plotting._style import DATA, canvas, finish, literal, panels, pyplot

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
        for model, style in curves[-1:] if label == "shock.beta" else curves:
            density = model.posterior_density(label, series=series)
            ax.plot(density.index, density.to_numpy(), **style)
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
    for dist, (_, style) in zip(dists, curves, strict=True):
        ax.plot(grid, np.exp(dist.logpdf(grid[:, None])), **style)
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
