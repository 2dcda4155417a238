"""The two linear point forecasts of Janacek & Swift (1990)."""

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models.arma.fit import Fit
from skng._models.arma.model import Finish
from skng._numerics.arma import autocovariance
from skng._numerics.hermite import observed_covariance, orthonormal_coefficients
from skng._numerics.types import Array
from skng.families import Normal

LINEAR_MODES = ("linear-z", "linear-y")

#: "linear-y" looks back at most this many rows.
_LONGEST_MEMORY = 2_000
#: What later terms hold is negligible for any marginal with a variance.
_HERMITE_TERMS = 80


def for_linear_mode(mode: str, finish: Finish | None, fit: Fit) -> Fitted:
    """Refuse a model beyond the papers' stationary, continuous one."""
    model, spec = fit.model, fit.request
    obstacles = {
        "seasons, trend or covariates": spec.moves,
        "differencing or GARCH": spec.needs_plain,
        "non-normal innovations": not isinstance(spec.shock, Normal),
        "counts or exact zeros": model.has_atoms and not fit.degenerate,
        "a marginal with no mean and variance": model.family(fit.x).tail_index() <= 2,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(f"mode={mode!r} isn't supported with {obstacle}. Use mode='median'.")
    return finish(fit) if finish else fit


def linear_forecasts(fit: Fit, mode: str, history: Rows, positions: Array) -> Array:
    """Forecast rising positions: one step ahead within the history, and from its end beyond."""
    start = history.start
    if mode == "linear-y":  # older rows have no weight
        start = max(start, min(int(positions[0]), history.stop) - 2 * _LONGEST_MEMORY)
    unknown = np.full(max(positions[-1] + 1 - history.stop, 0), np.nan)
    rows = Rows.of(np.r_[history.y[start - history.start :], unknown], start)
    forecasts = _linear_in_z(fit, rows) if mode == "linear-z" else _linear_in_y(fit, rows)
    return forecasts[positions - start]


def _expansion(fit: Fit, n: int) -> tuple[Array, float]:
    """Return y's Hermite coefficients in the standardised z, and z's deviation."""
    model = fit.model
    sd = model.dynamics(fit.x).sd * model.variance_ratio(fit.x) ** 0.5
    family = model.family(fit.x)
    return orthonormal_coefficients(lambda z: family.from_normal(sd * z), n), sd


def _linear_in_z(fit: Fit, rows: Rows) -> Array:
    (mean, slope), sd = _expansion(fit, 2)
    return mean + slope * fit.one_step(rows).latent.mean() / sd


def _linear_in_y(fit: Fit, rows: Rows) -> Array:
    """Run Durbin and Levinson's recursion on y's own autocovariance, filling gaps by forecasts."""
    coefficients, _ = _expansion(fit, _HERMITE_TERMS)
    mean, y = coefficients[0], fit.admit(rows.y)
    if fit.degenerate:
        return np.full(len(y), mean)
    latent = autocovariance(*fit.model.coefficients(fit.x), min(len(y), _LONGEST_MEMORY) + 1)
    covariance = observed_covariance(coefficients, latent / latent[0])

    y, forecasts = y - mean, np.empty(len(y))
    weights, variance, growing = np.empty(0), covariance[0], True  # oldest lag first
    unchanged = 0
    for t in range(len(y)):
        k = len(weights)
        forecasts[t] = weights @ y[t - k : t]
        if np.isnan(y[t]):
            y[t] = forecasts[t]
        if growing:
            partial = (covariance[k + 1] - weights @ covariance[1 : k + 1]) / variance
            weights = np.r_[partial, weights - partial * weights[::-1]]
            variance *= 1 - partial**2
            unchanged = unchanged + 1 if abs(partial) < 1e-10 else 0
            growing = k + 2 < len(covariance) and unchanged < 60
    return mean + forecasts
