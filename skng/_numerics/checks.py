"""Checks of the arguments that the calculators share."""

from numbers import Integral
from operator import length_hint
from typing import Any

import numpy as np

from skng._numerics import Array
from skng._numerics.arma import is_stationary

#: The work grows with the square of the lags, or faster.
_MOST_LAGS = 10_000


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Return the value as an int, if it is one within the limits."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {value}.")
    return int(value)


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for None, a seed, or either of NumPy's kinds of generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a whole number from 0 up or a NumPy generator, not "
            f"{random_state!r}."
        ) from None


def finite_numbers(name: str, values: Any) -> Array:
    """Return a number, or an array of them, as floats."""
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a list of numbers, not {values!r}.") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} has a missing or infinite value. Pass finite numbers.")
    return numbers


def by_lag(name: str, values: Any) -> Array:
    """Return one number for each lag."""
    if (lags := length_hint(values)) > _MOST_LAGS:
        raise ValueError(f"{name} has {lags:,} lags, and the limit is {_MOST_LAGS:,}.")
    numbers = np.atleast_1d(finite_numbers(name, values))
    if numbers.ndim > 1:
        raise ValueError(f"{name} has the shape {numbers.shape}. Pass a flat list, from lag 1 up.")
    return numbers


def correlations(name: str, values: Any) -> Array:
    """Return numbers from -1 to 1."""
    numbers = finite_numbers(name, values)
    if (np.abs(numbers) > 1).any():
        worst = numbers.flat[np.abs(numbers).argmax()]
        raise ValueError(f"{name} holds correlations, so it must be from -1 to 1, not {worst:g}.")
    return numbers


def stationary_arma(ar: Any, ma: Any, invertible: bool = False) -> tuple[Array, Array]:
    """Return the coefficients of a stationary ARMA."""
    ar, ma = by_lag("ar", ar), by_lag("ma", ma)
    if not is_stationary(ar):
        raise ValueError(
            f"ar={ar.tolist()} is not stationary. The signs are those of z[t] = ar[0]*z[t-1] + ... "
            "+ e[t], and all roots must lie outside the unit circle."
        )
    if invertible and not is_stationary(-ma):
        raise ValueError(
            f"ma={ma.tolist()} is not invertible, so past values don't reveal the shocks. Use "
            "coefficients whose roots lie outside the unit circle."
        )
    return ar, ma


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    number = finite_numbers(name, value)
    if number.ndim or not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {value!r}.")
    return float(number)
