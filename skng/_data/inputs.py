"""Matches new `y` and `X` to a fitted panel."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from skng._data.formats import Pandas, as_pandas, lacks_stamps
from skng._data.internals import wrapper_call
from skng._data.panel import Panel
from skng._data.series import FittedSeries
from skng._data.validation import Label, column_names, is_plain_pandas, split
from skng.exceptions import DataError


def has_only_order(data: Any, what: str) -> bool:
    """Say whether data came with no time stamps, to us or to an sktime wrapper around us."""
    if not is_plain_pandas(data):
        return lacks_stamps(data)
    times = data.index.levels[-1] if data.index.nlevels > 1 else data.index
    is_numbered = times.dtype.kind == "i" and len(times) and times[0] == 0
    return bool(is_numbered) and lacks_stamps(getattr(wrapper_call(), what))


def continuation(y: Any, panel: Panel) -> Pandas:
    """Return new data as pandas. An array has no time stamps, so it follows the cutoff."""
    if not has_only_order(y, "y"):
        return as_pandas(y, "y")
    latest: dict[Label, FittedSeries] = {}
    for (label, _), series in panel.fitted_series.items():
        rival = latest.setdefault(label, series)
        if rival is not series and series.grid.at(series.known) > rival.grid.at(rival.known):
            latest[label] = series
    spans = {label: partial(s.grid.span, s.known) for label, s in latest.items()}
    return following(as_pandas(y, "y"), panel, spans)


def following(y: Pandas, panel: Panel, spans: Mapping[Label, Callable[[int], pd.Index]]) -> Pandas:
    """Date an array's rows by each instance's next time stamps, and name its columns."""
    pieces, columns = split(y, "y"), list(panel.columns)
    if y.size != len(y) * len(columns) or not pieces.keys() <= spans.keys():
        raise TypeError(
            "An array has no labels to match these series by. Pass a DataFrame indexed like the "
            "training data."
        )
    if set(names := column_names(y, "y")) == set(columns):  # a polars table names its columns
        columns = names
    frames = {
        label: pd.DataFrame(values.T, spans[label](values.shape[1]), columns)
        for label, (_, values) in pieces.items()
    }
    return pd.concat(frames, names=list(panel.levels)) if panel.levels else frames[()]


def like(earlier: Pandas | None, y: Pandas) -> Pandas:
    """Return one new series as a Series or a frame, to match the earlier rows that it joins."""
    if isinstance(earlier, pd.Series):
        return pd.DataFrame(y).iloc[:, 0].rename(earlier.name)
    if earlier is not None and isinstance(y, pd.Series):
        return y.to_frame(earlier.columns[0] if y.name is None else y.name)
    return y


def stamped(X: Any, y: Pandas) -> pd.DataFrame | None:
    """Return covariates as a frame. If they have no time stamps, they take those of `y`."""
    if X is None:
        return None
    frame = pd.DataFrame(as_pandas(X, "X"))
    return frame.set_axis(y.index) if lacks_stamps(X) and len(frame) == len(y) else frame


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
