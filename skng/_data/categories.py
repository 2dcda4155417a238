"""Text and categories in X, which are kept as the codes of their levels."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from skng._engine.covariates import Levels

#: Text with more different numbers than this in it is a column of numbers that was misread.
_MOST_NUMERALS = 12


def categorical(X: pd.DataFrame, names: Sequence[Hashable]) -> Levels:
    """Return those of the named columns that hold labels, with no levels yet."""
    return {name: () for name in names if _holds_labels(X[name])}


def _holds_labels(column: pd.Series) -> bool:
    if column.dtype.kind in "fiub":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return True
    values = column.dropna().astype(object)
    if types.infer_dtype(values) not in ("string", "mixed", "mixed-integer"):
        return False
    if not all(isinstance(value, Hashable) for value in values[:100]):
        return False
    numbers = pd.to_numeric(pd.Series(values.unique()).astype(str), errors="coerce").dropna()
    is_misread = len(numbers) > _MOST_NUMERALS or (numbers % 1 > 0).any()
    return not (is_misread and 2 * len(numbers) >= values.nunique())


def encode(X: pd.DataFrame, levels: Levels) -> tuple[pd.DataFrame, Levels]:
    """Replace labels by their codes. Also return the levels, with any new ones at their end."""
    if not levels:
        return X, levels
    X, levels = X.copy(), dict(levels)
    for name, known in levels.items():
        places, found = pd.factorize(X[name])
        found = [*found.tolist(), *[None] * bool((places < 0).any())]
        levels[name] = tuple(dict.fromkeys([*known, *found]))
        codes = {level: code for code, level in enumerate(levels[name])}
        X[name] = np.array([codes[level] for level in found], float)[places]
    return X, levels


def decode(X: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """Undo `encode`."""
    X = X.copy()
    for name, known in levels.items():
        X[name] = X[name].map(dict(enumerate(known)))
    return X
