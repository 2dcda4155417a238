"""Checks of the arguments that the forecasters share."""

import math
from collections.abc import Collection, Hashable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
from sktime.utils.validation.forecasting import check_alpha

from skng._data.grid import MAX_ROWS
from skng._numerics.checks import generator, whole_number
from skng.forecasting._limits import MAX_ORDER, check_periods


def one_of(name: str, value: Any, allowed: Collection[Any]) -> Any:
    """Return the value if it is among those allowed."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise ValueError(f"{name}={value!r} is unknown. Use one of {list(allowed)}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def arima_order(order: Any) -> tuple[int, int, int]:
    """Return (p, d, q)."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) not in (2, 3):
        raise ValueError(
            f"order must be (p, q) or (p, d, q), such as (1, 1), or 'auto', not {order!r}."
        )
    p, d, q = order if len(order) == 3 else (order[0], 0, order[1])
    return (
        whole_number("p in order", p, 0, MAX_ORDER),
        whole_number("d in order", d, 0, 2),
        whole_number("q in order", q, 0, MAX_ORDER),
    )


def is_auto(value: Any) -> bool:
    """Say whether an argument, which may be an array, is "auto"."""
    return isinstance(value, str) and value == "auto"


def is_default(value: Any) -> bool:
    """Say whether an argument is "default", which leaves it to be chosen if the order is."""
    return isinstance(value, str) and value == "default"


def periods(sp: Any) -> tuple[float, ...]:
    """Return the seasonal periods, shortest first. As in sktime, 1 means none.

    "auto" has none until a fit has found them.
    """
    sp = None if is_auto(sp) else sp
    given = [] if sp is None else list(sp) if isinstance(sp, tuple | list | np.ndarray) else [sp]
    check_periods(given)
    for period in given:
        if not isinstance(period, Real) or isinstance(period, bool):
            raise TypeError(f"sp must be a number of rows, a list of them or 'auto', not {sp!r}.")
        if period != 1 and (period < 2 or not period <= MAX_ROWS):
            raise ValueError(
                f"A period in sp must be 2 rows or more, and at most {MAX_ROWS:,}, not {period}."
            )
    return tuple(sorted({float(period) for period in given if period != 1}))


def seed(random_state: Any) -> int:
    """Return a fixed seed, so that forecasts repeat even with ``random_state=None``."""
    return 0 if random_state is None else int(generator(deepcopy(random_state)).integers(2**31))


def probabilities(values: Any, name: str = "alpha") -> list[float]:
    """Return probabilities strictly between 0 and 1."""
    found = np.ravel(values).tolist()
    if not found or not all(isinstance(level, float) and 0 < level < 1 for level in found):
        raise ValueError(
            f"{name} must hold probabilities strictly between 0 and 1, not {values!r}."
        )
    return found


def levels(name: str, values: Any, default: Any = None) -> list[float]:
    """Return the levels of quantiles or intervals, checked as sktime checks them."""
    return check_alpha(default if values is None else values, name=name)


def bounds(given: Any) -> tuple[tuple[float, float], tuple[Any, Any]]:
    """Return the fixed bounds, infinite where there is none, and the names of moving ones."""
    pair = (None, None) if given is None else given
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    if not is_pair or not all(end is None or isinstance(end, Real | str) for end in pair):
        raise TypeError(
            f"bounds must be (lower, upper), each a number, None or a column of X, not {given!r}."
        )
    lower, upper = (
        float(end) if isinstance(end, Real) else open_end
        for end, open_end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if not lower < upper:
        raise ValueError(f"The lower bound must be below the upper one, but bounds={given!r}.")
    first, second = (end if isinstance(end, str) else None for end in pair)
    return (lower, upper), (first, second)


def past_covariates(given: Any) -> tuple[Hashable, ...]:
    """Return the names of the columns that aren't known ahead."""
    names = () if given is None else (given,) if isinstance(given, str) else given
    if not isinstance(names, Collection) or not all(isinstance(name, Hashable) for name in names):
        raise TypeError(f"past_covariates must be a list of columns of X, not {given!r}.")
    return tuple(names)


def signs(given: Any) -> dict[Hashable, int]:
    """Return the direction to which each named column's effect is held."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(sign in (1, -1) for sign in given.values()):
        raise ValueError(f"signs must be a dict from columns of X to 1 or -1, not {given!r}.")
    return {name: int(sign) for name, sign in given.items()}
