"""Reads `y` and `X` in any of sktime's formats, and matches them to a fitted panel."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sktime.datatypes import check_is_scitype, convert_to

from skng._data.panel import Panel
from skng._data.validation import Label, Piece, column_names, is_plain_pandas, split
from skng.exceptions import DataError, DataWarning

PANDAS_MTYPES = ["pd.Series", "pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]

Pandas: TypeAlias = pd.Series | pd.DataFrame


def as_pandas(data: Any, what: str) -> Pandas:
    """Return pandas data unchanged, and convert sktime's other formats."""
    if is_plain_pandas(data):
        return data
    valid, _, found = check_is_scitype(data, ["Series", "Panel"], return_metadata=["mtype"])
    if not valid:
        raise TypeError(
            f"{what} has the unsupported type {type(data).__name__}. Pass a pandas Series or "
            "DataFrame indexed by time, with any panel labels as outer index levels."
        )
    return convert_to(data, "pd.DataFrame" if found["scitype"] == "Series" else "pd-multiindex")


def metadata_of(y: Pandas) -> dict[str, Any]:
    """Return what sktime's base class records about `y`, without its slower checks."""
    depth = min(y.index.nlevels, 3)
    is_series = isinstance(y, pd.Series) and depth == 1
    names = column_names(y, "y")
    return {
        "mtype": PANDAS_MTYPES[0 if is_series else depth],
        "scitype": ("Series", "Panel", "Hierarchical")[depth - 1],
        "feature_names": names,
        "n_features": len(names),
    }


def continuation(y: Any, panel: Panel) -> Pandas:
    """Return new data as pandas. An array has no time stamps, so it follows the cutoff."""
    if not isinstance(y, np.ndarray):
        return as_pandas(y, "y")
    if panel.levels or y.ndim > 2 or y.size != len(y) * len(panel.columns):
        raise TypeError(
            "An array has no labels to match these series by. Pass a DataFrame indexed like the "
            "training data."
        )
    series = max(panel.fitted_series.values(), key=lambda series: series.grid.at(series.known))
    return pd.DataFrame(y, series.grid.span(series.known, len(y)), list(panel.columns))


def matching_columns(y: Pandas, panel: Panel, by_position: bool) -> list[Hashable]:
    """Return the fitted columns that new data belong to. `by_position` ignores a lone name."""
    if y.index.nlevels != len(panel.levels) + 1:
        raise DataError(
            f"y has {y.index.nlevels} index levels, but the training data had "
            f"{len(panel.levels) + 1}. Index it the same way, with time last."
        )
    names = column_names(y, "y")
    is_lone = len(names) == len(panel.columns) == 1
    if is_lone and (by_position or (isinstance(y, pd.Series) and y.name is None)):
        return list(panel.columns)
    unknown = [name for name in names if name not in panel.columns]
    if unknown and (by_position or panel.levels or (isinstance(y, pd.Series) and y.name is None)):
        raise DataError(
            f"y has the column {unknown[0]!r}, but the model has {list(panel.columns)}. Rename it, "
            "or call fit again."
        )
    return names


def covariates_by_label(X: Any, panel: Panel) -> Callable[[Label], Piece | None]:
    """Return a function that finds each instance's rows of X, with the fitted columns in order."""
    wanted = list(panel.covariates.columns)
    if not wanted:
        if X is not None and np.size(X):
            warnings.warn(
                "X is ignored, because the model was fitted without it.", DataWarning, stacklevel=4
            )
        return lambda label: None
    if X is None:
        return lambda label: None
    has_no_stamps = isinstance(X, np.ndarray) and X.ndim < 3
    X = as_pandas(X, "X")
    X = X.to_frame() if isinstance(X, pd.Series) else X
    if has_no_stamps and X.shape[1] == len(wanted):
        X = X.set_axis(wanted, axis=1)
    if missing := [name for name in wanted if name not in column_names(X, "X")]:
        raise DataError(
            f"X has no column {missing[0]!r}. Pass all the columns of the fit: {wanted}."
        )
    pieces = split(X[wanted], "X")
    if X.index.nlevels == 1:  # one calendar of covariates serves every series
        shared = Piece(None, pieces[()].values) if has_no_stamps else pieces[()]
        return lambda label: shared

    def find(label: Label) -> Piece:
        if label not in pieces:
            raise DataError("X has no rows for it. Pass X with the same labels as y.")
        return pieces[label]

    return find
