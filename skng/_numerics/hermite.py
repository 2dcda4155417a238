"""Hermite expansions of a transform of a standard normal variable."""

from collections.abc import Callable

import numpy as np

from skng._numerics.normal import normal_logpdf
from skng._numerics.types import Array


def orthonormal_coefficients(transform: Callable[[Array], Array], n: int) -> Array:
    """Return ``E[T(Z) H_j(Z)] / sqrt(j!)`` for j below `n`.

    The first is the mean of T(Z), and the squares of the others sum to its variance.
    """
    z, step = np.linspace(-14, 14, 5601, retstep=True)
    weighted = transform(z) * np.exp(normal_logpdf(z)) * step
    coefficients = np.empty(n)
    previous, polynomial = np.zeros_like(z), np.ones_like(z)
    for j in range(n):
        coefficients[j] = weighted @ polynomial
        previous, polynomial = polynomial, (z * polynomial - j**0.5 * previous) / (j + 1) ** 0.5
    return coefficients


def observed_covariance(coefficients: Array, rho: Array) -> Array:
    """Return the covariance of T(Z) and T(Z') when Z and Z' have correlation `rho`."""
    return np.polynomial.polynomial.polyval(rho, np.r_[0.0, coefficients[1:] ** 2])
