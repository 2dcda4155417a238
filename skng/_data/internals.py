"""Every private name of sktime and skpro that skng relies on, beyond their extension hooks.

A test names each, so an upgrade that drops one fails there and not in a user's pipeline.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skng._numerics import Array
from skng.exceptions import callers

#: What sktime keeps on an estimator. A saved model holds none of it.
SKTIME_ATTRIBUTES = {
    *("_fh", "_cutoff", "_state", "_is_fitted", "_is_vectorized", "_y", "_X", "_y_schema"),
    *("_y_metadata", "_y_mtype_last_seen", "_converter_store_y", "_converter_store_X"),
    *("_tags_dynamic", "_config_dynamic", "_forecaster_index", "_pretrained_attrs"),
}
_WRAPPER_METHODS = {"update", "update_predict", "update_predict_single"} | {
    f"predict{kind}" for kind in ("", "_quantiles", "_interval", "_var", "_proba")
}


def mark_fitted(forecaster: Any, cutoff: pd.Index) -> None:
    """Set what sktime's `is_fitted` and `cutoff` read, and what its wrappers look for."""
    forecaster._state = "fitted"
    forecaster._cutoff = cutoff
    forecaster._is_vectorized = False


def mark_pretrained(forecaster: Any, attribute: str, is_fitted: bool = False) -> None:
    """Set what sktime's `state`, `clone` and `get_pretrained_params` read."""
    forecaster._state = "fitted" if is_fitted else "pretrained"
    forecaster._pretrained_attrs = [attribute]


def mark_transformer_fitted(transformer: Any) -> None:
    """Set what sktime's `is_fitted` reads."""
    transformer._is_fitted = True
    transformer._is_vectorized = False


def stored_horizon(forecaster: Any) -> ForecastingHorizon | None:
    """Return the horizon last used, for which the public `fh` raises if there is none."""
    return forecaster._fh


def store_horizon(forecaster: Any, fh: ForecastingHorizon | None) -> None:
    """Set what sktime's `fh` reads."""
    forecaster._fh = fh


def remembered(forecaster: Any) -> tuple[Any, Any]:
    """Return the `y` and `X` that sktime's ``remember_data`` config keeps."""
    return getattr(forecaster, "_y", None), getattr(forecaster, "_X", None)


def remember(forecaster: Any, y: Any, X: Any) -> None:
    """Undo `remembered`."""
    forecaster._y, forecaster._X = y, X


class WrapperCall(NamedTuple):
    """A user's call of an sktime pipeline, search or ensemble that has one of ours inside."""

    method: str = ""
    y: Any = None
    X: Any = None


def wrapper_call() -> WrapperCall:
    """Return the outermost such call that is under way, or an empty one.

    A wrapper tells its parts neither that it has numbered an array's rows from 0, nor that it has
    put its own cutoff back for a replay. Both look like a revision of old rows, and only the
    user's own call tells them apart.
    """
    call = WrapperCall()
    for frame in callers():
        name = frame.f_code.co_name
        if name in _WRAPPER_METHODS and frame.f_code is getattr(BaseForecaster, name).__code__:
            call = WrapperCall(name, frame.f_locals.get("y"), frame.f_locals.get("X"))
    return call


class StrictLabels:
    """Makes an skpro distribution select by label as pandas does."""

    index: pd.Index
    columns: pd.Index

    @property
    def loc(self) -> Any:
        """Select by label. An unknown label raises KeyError."""
        return _ByLabel(self, super().loc)  # type: ignore[misc]

    def _get_indexer_like_pandas(self, index: pd.Index, keys: Any) -> Array:
        if isinstance(keys, slice):
            return np.arange(len(index))[index.slice_indexer(keys.start, keys.stop, keys.step)]
        positions = super()._get_indexer_like_pandas(index, keys)  # type: ignore[misc]
        if (positions < 0).any():
            raise KeyError(
                f"The forecast has no row or column {keys[int(np.argmin(positions))]!r}. Score it "
                "on the time stamps and columns that were forecast."
            )
        return positions

    def _at(self, rowidx: Any = None, colidx: Any = None) -> Any:
        places = self.index.get_loc(rowidx), self.columns.get_loc(colidx)
        return self.iat[places]  # type: ignore[attr-defined]


class _ByLabel:
    """Reads ``loc[:, columns]`` as pandas does. On a panel skpro takes it for one row label."""

    def __init__(self, distribution: Any, stock: Any) -> None:
        self.distribution, self.stock = distribution, stock

    def __getitem__(self, key: Any) -> Any:
        is_pair = isinstance(key, tuple) and len(key) == 2
        if is_pair and isinstance(key[0], slice) and isinstance(key[1], list | pd.Index):
            return self.distribution._loc(*key)
        return self.stock[key]
