"""Large-sample theory of a linear ARMA with any shocks, after Li & McLeod (1988).

Throughout, `shock` is a family whose parameters are all numbers, and `estimated` names those of
them that were fitted along with the ARMA coefficients.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from skng._numerics import Array, arma, running
from skng._numerics.special import normal_logpdf
from skng.families import SEP, ExpPower, Gamma, Laplace, LocationScale, LogNormal

Coefficients = Sequence[float] | Array

#: Below this eigenvalue, inverting the residual ACF's covariance would magnify its own error.
_NEAR_SINGULAR = 0.05
_SCORES = np.linspace(-7.0, 7.0, 2800)
_MASSES = np.exp(normal_logpdf(_SCORES)) * (_SCORES[1] - _SCORES[0])


def information(
    shock: LocationScale, ar: Coefficients, ma: Coefficients, estimated: Sequence[str]
) -> Array:
    """Return the Fisher information of one observation, in the order ar, ma, estimated."""
    if not _has_finite_information(shock):
        raise ValueError(f"The Fisher information is infinite under {shock!r}: it is non-regular.")
    shock_information = _shock_information(shock, ("loc", *estimated))
    mean, covariance = _regressor_moments(shock, ar, ma)
    cross = np.outer(mean, shock_information[0, 1:])
    dynamic = shock_information[0, 0] * (covariance + np.outer(mean, mean))
    return np.block([[dynamic, cross], [cross.T, shock_information[1:, 1:]]])


def efficiency(
    shock: LocationScale, ar: Coefficients, ma: Coefficients, estimated: Sequence[str]
) -> Array:
    """Return each coefficient's variance under maximum likelihood over that under least squares."""
    mle = _coefficient_covariance(shock, ar, ma, estimated)
    return np.diag(mle) / np.diag(least_squares_covariance(ar, ma))


def least_squares_covariance(ar: Coefficients, ma: Coefficients) -> Array:
    """Return n times the covariance of least-squares or Yule-Walker coefficients."""
    return _invert(_regressor_covariance(ar, ma))


def residual_acf_covariance(
    shock: LocationScale,
    ar: Coefficients,
    ma: Coefficients,
    estimated: Sequence[str],
    m: int,
    quantile: bool = False,
) -> Array:
    """Return n times the covariance of the residual autocorrelations at lags 1 to `m`.

    The residuals are the raw shocks, or with `quantile` their normal scores.
    """
    columns = [
        np.r_[np.zeros(lag), arma.psi_weights(polynomial, np.empty(0), m)][:m]
        for polynomial in (np.array(ar, float), -np.array(ma, float))
        for lag in range(len(polynomial))
    ]
    X = np.reshape(columns, (len(columns), m)).T
    explained = X @ _coefficient_covariance(shock, ar, ma, estimated) @ X.T
    return np.eye(m) - explained * (_score_sensitivity(shock) ** 2 if quantile else 1.0)


def li_mcleod_test(
    acf: Coefficients,
    n: int,
    shock: LocationScale,
    ar: Coefficients,
    ma: Coefficients,
    estimated: Sequence[str],
    quantile: bool = False,
) -> tuple[float, int, float]:
    """Test residual autocorrelations from lag 1 up. Return (statistic, degrees of freedom, p).

    Nearly normal shocks make the covariance singular. Ljung and Box's test then takes over.
    """
    r = np.array(acf, float)
    m = len(acf)
    covariance = residual_acf_covariance(shock, ar, ma, estimated, m, quantile)
    if np.linalg.eigvalsh(covariance).min() > _NEAR_SINGULAR:
        return running.portmanteau(r * math.sqrt(n), covariance)
    if m <= (fitted := len(ar) + len(ma)):
        raise ValueError(f"The test needs more than p + q = {fitted} lags, not {m}. Raise lags.")
    scores = r / running.standard_errors(np.zeros(n), m)
    return running.portmanteau(scores, np.eye(m), fitted=fitted)


def _coefficient_covariance(
    shock: LocationScale, ar: Coefficients, ma: Coefficients, estimated: Sequence[str]
) -> Array:
    """Return the ARMA block of the inverse information."""
    mean, covariance = _regressor_moments(shock, ar, ma)
    if not _has_finite_information(shock):  # the estimates converge faster than 1 / sqrt(n)
        return np.zeros_like(covariance)
    shock_information = _shock_information(shock, ("loc", *estimated))
    # The shocks' mean informs the coefficients only as far as no other parameter can mimic it.
    spare = (
        0.0
        if "loc" in estimated
        else shock_information[0, 0]
        - shock_information[0, 1:] @ _invert(shock_information[1:, 1:]) @ shock_information[0, 1:]
    )
    return _invert(shock_information[0, 0] * covariance + max(spare, 0.0) * np.outer(mean, mean))


def _invert(matrix: Array) -> Array:
    """Invert whatever the units, and even if AR and MA roots cancel."""
    sizes = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.inv(matrix / sizes + 1e-14 * np.eye(len(matrix))) / sizes


def _regressor_moments(
    shock: LocationScale, ar: Coefficients, ma: Coefficients
) -> tuple[Array, Array]:
    """Return the mean and covariance of minus a residual's derivatives in the coefficients."""
    centre, spread = shock.standard_moments()
    covariance = (shock.scale * spread) ** 2 * _regressor_covariance(ar, ma)
    gains = np.repeat([1 / (1 - np.sum(ar)), 1 / (1 + np.sum(ma))], [len(ar), len(ma)])
    return (shock._origin() + shock.scale * centre) * gains, covariance


def _regressor_covariance(ar: Coefficients, ma: Coefficients) -> Array:
    """Return the covariance of the lags of a / φ(B) and a / θ(B), for shocks of unit variance.

    Both are moving averages of the one autoregression a / (φ(B) θ(B)).
    """
    phi = np.r_[1.0, -np.array(ar, float)]
    theta = np.r_[1.0, np.array(ma, float)]
    if not (arma.is_stationary(-phi[1:]) and arma.is_stationary(-theta[1:])):
        raise ValueError("ar must be stationary and ma invertible: no root in the unit circle.")
    p = len(ar)
    size = len(ar) + len(ma)
    if not size:
        return np.empty((0, 0))
    mixing = np.zeros((size, size))
    lags = np.arange(size)
    for row in range(size):
        first, weights = (row, theta) if row < p else (row - p, phi)
        mixing[row, first : first + len(weights)] = weights
    partials = arma.to_partials(-np.convolve(phi, theta)[1:], 1 - 1e-12)
    autocovariance = arma.autocovariance_from_partials(partials, np.empty(0), size)
    return mixing @ autocovariance[np.abs(lags[:, None] - lags)] @ mixing.T


def _score_sensitivity(shock: LocationScale) -> float:
    """Return E[du/da] Cov(a, u) for the normal score u of a shock a. It is 1 for normal shocks."""
    unit = shock.replace(loc=0.0, scale=1.0)
    values = unit.from_normal(_SCORES)
    slope = np.exp(unit.logpdf(values) - normal_logpdf(_SCORES))
    return float((_MASSES @ slope) * (_MASSES @ (values * _SCORES)))


# ---- the information in one independent shock


def _has_finite_information(shock: LocationScale) -> bool:
    if isinstance(shock, Gamma):
        return shock.shape > 2
    return not isinstance(shock, SEP) or shock.alpha > 0.5


def _shock_information(shock: LocationScale, names: Sequence[str]) -> Array:
    available = [*shock.shapes, "loc", "scale"]
    if unknown := [name for name in names if name not in available]:
        raise ValueError(f"{shock!r} has no parameter {unknown[0]!r}. Use some of {available}.")
    order = [available.index(name) for name in names]
    units = np.array([shock.scale if name in ("loc", "scale") else 1.0 for name in names])
    return _unit_information(shock)[np.ix_(order, order)] / np.outer(units, units)


def _unit_information(shock: LocationScale) -> Array:
    """Return the information about the shapes, loc and scale, at a scale of 1."""
    if isinstance(shock, Gamma):
        k = shock.shape
        trigamma = float(special.polygamma(1, k))
        return np.array([[trigamma, 1 / (k - 1), 1], [1 / (k - 1), 1 / (k - 2), 1], [1, 1, k]])
    if isinstance(shock, LogNormal):
        s = shock.s
        mean = math.exp(shock.s**2 / 2)
        middle = [-2 * mean / s, mean**4 * (1 + s**-2), mean / s**2]
        return np.array([[2 / s**2, middle[0], 0], middle, [0, middle[2], s**-2]])
    if isinstance(shock, SEP):
        return _sep_information(shock.alpha, shock.eps)
    if isinstance(shock, Laplace):
        return np.eye(2)
    if isinstance(shock, ExpPower):
        return _exppower_information(shock.beta)
    return _information_by_quadrature(shock.replace(loc=0.0, scale=1.0))


def _sep_information(alpha: float, eps: float) -> Array:
    k = 1 / alpha
    d = special.digamma(1 + k)
    cross_term = alpha**2 / ((1 - eps**2) * math.gamma(k))
    power = (d**2 + 2 * d + (1 + k) * special.polygamma(1, 1 + k)) * k**3
    return np.array(
        [
            [power, 0, 0, -(1 + d) * k],
            [0, (alpha + 1) / (1 - eps**2), -cross_term, 0],
            [0, -cross_term, cross_term * math.gamma(2 - k), 0],
            [-(1 + d) * k, 0, 0, alpha],
        ]
    )


def _exppower_information(beta: float) -> Array:
    """Carry the SEP's information over to the shape β and the standard deviation."""
    k = (1 + beta) / 2
    width = math.sqrt(math.gamma(k) / math.gamma(3 * k))
    log_width_slope = (special.digamma(k) - 3 * special.digamma(3 * k)) / 4
    jacobian = np.array(
        [[-0.5 / k**2, 0, 0], [0, 0, 0], [0, 1 / width, 0], [log_width_slope, 0, 1]]
    )
    return jacobian.T @ _sep_information(1 / k, 0.0) @ jacobian


def _information_by_quadrature(shock: LocationScale) -> Array:
    values = shock.from_normal(_SCORES)
    scores = []
    for name in (*shock.shapes, "loc", "scale"):
        value = getattr(shock, name)
        step = 1e-5 * max(abs(value), 1.0)
        above, below = (shock.replace(**{name: value + h}).logpdf(values) for h in (step, -step))
        scores.append((above - below) / (2 * step))
    finite = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    return (finite * _MASSES) @ finite.T
