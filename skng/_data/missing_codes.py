"""Values such as -9999, by which agencies mark a missing reading."""

import math

import numpy as np
import pandas as pd

from skng._data.grid import describe
from skng._engine.report import Caveat
from skng._numerics.types import Array

_MISSING_CODES = (
    *(-9999999, -999999, -99999, -32768, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99),
    *(-9999.99, -999.999, -99.999, -9.999, -9.99, -9.9),
    *(99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 99999, 999999),
)


def without_codes(y: Array, index: pd.Index, known: Array) -> tuple[Array, list[Caveat]]:
    """Blank codes such as -9999, if `y` and the `known` extremes are otherwise not negative."""
    if not (is_negative := y < 0).any() or (known < 0).any():
        return y, []
    if not all(map(_is_code, np.unique(y[is_negative]))):
        return y, []
    row = int(is_negative.argmax())
    text = (
        f"y is {y[row]:g} at {describe(index[row])}, and is otherwise never negative, so that code "
        f"is treated as missing in all {is_negative.sum():,} rows that hold one. If it is a real "
        "value, pass support='real'."
    )
    return np.where(is_negative, np.nan, y), [Caveat("code treated as missing", text)]


def possible_code(y: Array, index: pd.Index, known: Array) -> list[Caveat]:
    """Point out a value such as 9999 that lies far from the others, in `y` and in `known`."""
    for value in filter(_is_code, (np.fmin.reduce(y), np.fmax.reduce(y))):
        others = np.concatenate([y[(y != value) & ~np.isnan(y)], known])
        if len(others) and _stands_apart(value, others.min(), others.max()):
            text = (
                f"y is {value:g} at {describe(index[int((y == value).argmax())])}, far from its "
                f"other values. If that is a missing-value code, use y.replace({value:g}, np.nan)."
            )
            return [Caveat("missing-value code", text)]
    return []


def _is_code(value: float) -> bool:
    return any(math.isclose(value, code, rel_tol=1e-7) for code in _MISSING_CODES)  # or float32


def _stands_apart(value: float, low: float, high: float) -> bool:
    """Judge a high value more strictly than a low one, because skewed series have real spikes."""
    if value > 0:
        return value > 3 * high
    return low >= 0 or low - value > 0.5 * (high - low) - 0.1 * value
