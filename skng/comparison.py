"""A fitted model beside its simpler rivals: by forecasts, and by AIC."""

import math
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skng import theory
from skng._distributions.base import Distribution
from skng._engine.fitted import Fitted, find
from skng._engine.rows import Rows
from skng._models.arma.chosen import Chosen
from skng._models.arma.estimation.uncertain import Uncertain
from skng._models.arma.fit import ArmaFit
from skng._models.arma.model import linear_forecasts
from skng._models.wrappers.bounded import BoundedFit
from skng._models.wrappers.cleaning import RobustFit
from skng._numerics import Array, checks
from skng.diagnostics._check_fit import aic_table, gaussian_rival
from skng.diagnostics._inputs import require_arma, series_of
from skng.exceptions import DataError
from skng.theory._copula import KnownMarginal, is_copula, latent_deviation

__all__ = ["compare_aic", "compare_forecasts"]

#: Every origin holds a forecast of this many steps, so memory grows with their product.
_MAX_STEPS, _MOST_FORECASTS = 10_000, 50_000_000


class _Forecasts(NamedTuple):
    """One method's forecasts. Each field broadcasts to (origin, step)."""

    point: Array
    #: The squared error that the model expects.
    expected: Array
    lower: Array
    upper: Array


def compare_forecasts(
    forecaster: Any,
    y: Any,
    X: Any = None,
    *,
    steps: int = 5,
    coverage: float = 0.95,
    series: Any = None,
) -> pd.DataFrame:
    """Score a model's forecasts on new data, beside those of a Gaussian ARMA.

    The parameters are held fixed while the forecast origin moves from the cutoff through `y`, and
    every step ahead is scored from the same origins. The forecaster isn't changed.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        A pipeline is scored on its deseasonalized series.
    y : pd.Series or pd.DataFrame
        The data after the cutoff.
    X : pd.DataFrame, optional
        Their covariates, which are treated as known.
    steps : int, default=5
        How many steps ahead to go.
    coverage : float, default=0.95
        The probability that an interval holds.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    pd.DataFrame
        By forecast and step: "mse", "theoretical_mse" (what the model expects), "mae", "width"
        (the intervals' mean width) and "exceeded" (the share of values outside them).

        The forecasts are "optimal" (the mean, if there is one) and "naive" (the median), with the
        true predictive intervals; "linear-z" and "linear-y", where `JSForecaster` offers them,
        with normal intervals from their theoretical errors; and "gaussian", an ARMA with the same
        orders, seasons, trend and covariates, fitted to the same data.

    Examples
    --------
    >>> import pandas as pd
    >>> from scipy import stats
    >>> from skng import JSForecaster, simulate
    >>> y = pd.Series(simulate(stats.gamma(0.5), 2000, ar=[-0.8], random_state=0))
    >>> forecaster = JSForecaster("gamma", order=(1, 0)).fit(y[:500])
    >>> mse = compare_forecasts(forecaster, y[500:], steps=2)["mse"]
    >>> bool(mse["optimal", 1] < 0.7 * mse["gaussian", 1])
    True
    """
    steps = checks.whole_number("steps", steps, 1, _MAX_STEPS)
    score = special.ndtri(0.5 + checks.probability("coverage", coverage) / 2)
    before = series_of(forecaster, series)
    fitted = before.fitted
    fit = require_arma(before, "Comparisons")
    if find(fitted, BoundedFit):
        raise ValueError(
            "compare_forecasts isn't supported with bounds, or with a model that treats zeros "
            "specially, since a Gaussian ARMA can do neither. Use skng.backtest instead."
        )
    rows = series_of(deepcopy(forecaster).update(y, X, update_params=False), series).rows()
    origins = np.arange(before.known - rows.start, len(rows) - steps + 1)
    if len(origins) * steps > _MOST_FORECASTS:
        raise ValueError(
            f"{steps:,} steps from each of {len(origins):,} origins exceed the limit of "
            f"{_MOST_FORECASTS:,} forecasts. Ask for fewer steps, or pass a shorter y."
        )
    targets = origins[:, None] + np.arange(steps)
    actual = rows.usable()[targets]
    if np.isnan(actual).all(axis=0).any():
        raise DataError(
            f"y has too few values after the cutoff to score {steps} steps. Fit on the first part "
            "of the data and pass the rest, or ask for fewer steps."
        )

    def ahead(model: Fitted) -> Distribution:
        return model.rewound().rolling(rows, origins, np.arange(steps))

    gaussian = ahead(gaussian_rival(fit))
    forecasts = _read_off(ahead(fitted), targets.shape, score, fitted.tail_index())
    inner = fitted.inner if isinstance(fitted, RobustFit) else fitted
    if isinstance(inner, ArmaFit | Uncertain | Chosen) and _has_linear_modes(fit):
        forecasts = _with_linear_modes(forecasts, fit, rows, origins, score)
    forecasts["gaussian"] = _read_off(gaussian, targets.shape, score, math.inf)["optimal"]
    tables = {name: _scores(forecast, actual) for name, forecast in forecasts.items()}
    return pd.concat(tables, names=["forecast"])


def compare_aic(forecaster: Any, series: Any = None) -> pd.DataFrame:
    """Compare a model's AIC with those of independent values and of a Gaussian ARMA.

    All three are scored on the same training rows, and by the same measure. For counts, the
    Gaussian is rounded. For exact zeros, it gets its mass below 0, after its forecasts' level,
    slope and spread have been refitted for that.

    Parameters
    ----------
    forecaster : fitted skng forecaster
        For a combination of models the best ARMA model is used, and for a pipeline its final
        forecaster.
    series : label, optional
        The label of the series to use, if the forecaster was fitted to a panel.

    Returns
    -------
    pd.DataFrame
        The rows are "model", "iid" (the same family, with no dependence, seasons or covariates)
        and "gaussian" (the same orders, seasons, trend and covariates). The columns are "loglik",
        "n_params", "nobs", "aic" and "delta_aic", the excess over the best.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skng import JSForecaster
    >>> compare_aic(JSForecaster("gamma", order=(2, 0)).fit(load_lynx()))["aic"].idxmin()
    'model'
    """
    return aic_table(require_arma(series_of(forecaster, series), "Comparisons"))


def _read_off(
    dist: Distribution, shape: tuple[int, ...], score: float, tail_index: float
) -> dict[str, _Forecasts]:
    """Return the mean and the median forecasts of a distribution."""
    quantiles = dist.from_normal(np.array([[-score], [0.0], [score]]))
    lower, median, upper = quantiles.reshape(3, *shape)
    variance = dist.variance().reshape(shape) if tail_index > 2 else np.array(math.inf)
    if tail_index <= 1:
        return {"naive": _Forecasts(median, variance, lower, upper)}
    mean = dist.mean().reshape(shape)
    return {
        "optimal": _Forecasts(mean, variance, lower, upper),
        "naive": _Forecasts(median, variance + (mean - median) ** 2, lower, upper),
    }


def _has_linear_modes(fit: ArmaFit) -> bool:
    model = fit.model
    plain = is_copula(fit) and not (model.spec.moves or model.has_atoms)
    return plain and model.family(fit.x).tail_index() > 2


def _with_linear_modes(
    forecasts: dict[str, _Forecasts], fit: ArmaFit, rows: Rows, origins: Array, score: float
) -> dict[str, _Forecasts]:
    """Add the two linear forecasts, and give all four the papers' theoretical errors."""
    marginal = KnownMarginal.of_fit(fit)
    ar, ma = fit.model.coefficients(fit.x)
    steps = forecasts["naive"].point.shape[1]
    mean, slope = marginal.expansion.coefficients[:2]
    latent = fit.rewound().rolling_moments(rows, origins, steps)[0]
    points = {
        "linear-z": mean + slope * latent / latent_deviation(fit),
        "linear-y": _linear_in_y(fit, rows, origins, theory.wold_form(marginal, ar, ma, steps)[0]),
    }
    results = {}
    for name, column in theory.forecast_mse(marginal, ar, ma, steps).items():
        mse = column.to_numpy()
        if name in points:
            point = points[name]
            reach = score * np.sqrt(mse)
            results[name] = _Forecasts(point, mse, point - reach, point + reach)
        else:
            results[name] = forecasts[name]._replace(expected=mse)
    return results


def _linear_in_y(fit: ArmaFit, rows: Rows, origins: Array, weights: Array) -> Array:
    """Take from each one-step forecast the errors that its origin hasn't seen."""
    one_step = linear_forecasts(fit, "linear-y", rows, np.arange(rows.start, rows.stop))
    errors = np.nan_to_num(fit.admit(rows.y) - one_step)
    targets = origins[:, None] + np.arange(len(weights))
    forecasts = one_step[targets]
    for lag in range(1, len(weights)):
        forecasts[:, lag:] -= weights[lag] * errors[targets[:, :-lag]]
    return forecasts


def _scores(forecasts: _Forecasts, actual: Array) -> pd.DataFrame:
    point, expected, lower, upper = forecasts
    terms = {
        "mse": (actual - point) ** 2,
        "theoretical_mse": expected,
        "mae": np.abs(actual - point),
        "width": upper - lower,
        "exceeded": (actual < lower) | (actual > upper),
    }
    means = {k: np.nanmean(np.where(np.isnan(actual), np.nan, v), axis=0) for k, v in terms.items()}
    return pd.DataFrame(means, pd.RangeIndex(1, actual.shape[1] + 1, name="step"))
