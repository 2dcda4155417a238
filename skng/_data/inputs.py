"""The forms in which `y` and `X` come, and how new ones are matched to a fitted panel."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sktime.datatypes import check_is_scitype, convert_to

from skng._data import validation
from skng._data.grid import describe
from skng._data.internals import wrapper_call
from skng._data.panel import FittedSeries, Panel
from skng._data.validation import Label, Piece, column_names, is_plain_pandas, split
from skng._engine.covariates import Levels
from skng.exceptions import DataError, DataWarning, warn

PANDAS_MTYPES = ["pd.Series", "pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_BY_SCITYPE = dict(zip(("Series", "Panel", "Hierarchical"), PANDAS_MTYPES[1:], strict=True))
#: sktime has no name for a DataArray laid out (instance, variable, time).
_XARRAY_3D = "xarray3D"

Pandas: TypeAlias = pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Format:
    """The form in which data came, which point forecasts take too."""

    #: sktime's name for it.
    mtype: str
    #: The name of a Series.
    name: Hashable = None
    #: What else the way back needs, such as the names of xarray's dimensions.
    details: dict[str, Any] = field(default_factory=dict)

    def as_pandas(self, frame: pd.DataFrame) -> Pandas:
        """Return a result as a Series if the data were one, and otherwise as it is."""
        return frame.iloc[:, 0].rename(self.name) if self.mtype == "pd.Series" else frame

    def convert(self, frame: pd.DataFrame) -> Any:
        """Return a result in this format."""
        if self.mtype in PANDAS_MTYPES:
            return self.as_pandas(frame)
        if self.mtype == _XARRAY_3D:
            cells = frame.rename_axis(columns=self.details["variable"]).stack(future_stack=True)
            result = cells.swaplevel().to_xarray()
            result = result.reindex({self.details["variable"]: frame.columns.tolist()})
        else:
            store = dict(self.details)
            result = convert_to(frame, self.mtype, store=store, store_behaviour="freeze")
        return result.transpose(*self.details["order"]) if "order" in self.details else result


def read(data: Any, what: str) -> tuple[Pandas, Format]:
    """Return data as pandas, with the format in which they came."""
    if is_plain_pandas(data):
        if isinstance(data, pd.Series) and data.index.nlevels == 1:
            return data, Format("pd.Series", data.name)
        return data, Format(PANDAS_MTYPES[min(data.index.nlevels, 3)])
    layout: dict[str, Any] = {}
    if _is_data_array(data):
        if (dims := _in_sktime_order(data)) != list(data.dims):
            layout = {"order": list(data.dims)}
            data = data.transpose(*dims)
        # sktime names the dimensions by the coordinates, so they must match one for one.
        coords = {dim: data.indexes.get(dim, range(size)) for dim, size in data.sizes.items()}
        data = data.drop_vars(list(data.coords)).assign_coords(coords)
        if data.ndim == 3:
            variable = data.dims[1]
            frame = data.to_series().unstack(variable)[data.indexes[variable]]
            return frame, Format(_XARRAY_3D, details=layout | {"variable": variable})
    valid, _, metadata = check_is_scitype(
        data, list(_BY_SCITYPE), return_metadata=["mtype"], exclude_mtypes=["numpyflat", "pd-wide"]
    )
    if not valid:
        sparse = "sparse " * issparse(data)
        raise TypeError(
            f"{what} has the unsupported type {sparse}{type(data).__name__}. Pass a pandas "
            "Series or DataFrame indexed by time, with any panel labels as outer index levels."
        )
    details: dict[str, Any] = {}
    scitype = metadata["scitype"]
    frame = convert_to(data, _BY_SCITYPE[scitype], scitype, details, store_behaviour="reset")
    return frame, Format(metadata["mtype"], details=details | layout)


def _is_data_array(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "to_series")


def _in_sktime_order(data: Any) -> list[Hashable]:
    """Return a DataArray's dimensions with its dates where sktime expects time."""
    times = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex
    dated = [dim for dim in data.dims if isinstance(data.indexes.get(dim), times)]
    if len(dated) != 1:
        return list(data.dims)
    others = [dim for dim in data.dims if dim not in dated]
    return others + dated if data.ndim == 3 else dated + others


def as_pandas(data: Any, what: str) -> Pandas:
    """Return pandas data unchanged, and convert sktime's other formats."""
    return read(data, what)[0]


def lacks_stamps(data: Any) -> bool:
    """Say whether rows have only their order: an array, or a table with no index."""
    if _is_data_array(data):
        return _in_sktime_order(data)[-1 if data.ndim == 3 else 0] not in data.indexes
    if hasattr(data, "columns") and not hasattr(data, "index"):  # sktime marks polars' index
        return not any(str(name).startswith("__index__") for name in data.columns)
    return isinstance(data, np.ndarray)


# ---- Matches new `y` and `X` to a fitted panel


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
    pieces = split(y, "y")
    columns = list(panel.columns)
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


# ---- Matches a given `X` to a panel: its columns, its labels, and any scenarios

SCENARIO = "scenario"
#: Each scenario costs one forecast, so this many take some ten seconds for each series.
_MOST_SCENARIOS = 10_000


@dataclass(frozen=True)
class Exogenous:
    """Each scenario's rows of X by label, with the fitted columns in order. There may be none."""

    scenarios: dict[Any, dict[Label, Piece]] = field(default_factory=dict)
    #: The panel's levels, and any new ones in this X.
    levels: Levels = field(default_factory=dict)

    @classmethod
    def read(cls, X: Any, panel: Panel, is_future: bool = True) -> "Exogenous":
        """Check X. Without a scenario level, it is one scenario."""
        wanted = list(panel.covariates.columns)
        levels = panel.covariates.levels
        if not wanted and X is not None and np.size(X):
            text = "X is ignored, because the model was fitted without it."
            warn(text, DataWarning)
        if not wanted or X is None:
            return cls({}, levels)
        has_no_stamps = has_only_order(X, "X") and not has_scenarios(X, panel)
        X = pd.DataFrame(as_pandas(X, "X"))
        covariates = panel.covariates
        # A forecast needs no censoring, and an update refuses a missing one.
        optional = [covariates.censoring, *covariates.static, *covariates.past * is_future]
        absent = [name for name in optional if name is not None and name not in X.columns]
        if has_no_stamps and not set(X.columns) <= set(wanted):  # they go by their order in the fit
            names = [
                name
                for name in covariates.order or wanted
                if X.shape[1] == len(wanted) or name not in absent
            ]
            X = X.set_axis(names, axis=1) if len(names) == X.shape[1] else X
            absent = [name for name in absent if name not in X.columns]
        if missing := [name for name in wanted if name not in [*column_names(X, "X"), *absent]]:
            raise DataError(
                f"X has no column {missing[0]!r}. Pass all the columns of the fit: {wanted}."
            )
        present = {name: known for name, known in levels.items() if name not in absent}
        X, present = validation.encode_labels(X.reindex(columns=wanted), present)
        levels = levels | present
        if has_scenarios(X, panel) and len(X):
            groups = X.groupby(level=SCENARIO, sort=False, observed=True, dropna=False)
            if groups.ngroups > _MOST_SCENARIOS:
                raise ValueError(
                    f"X has {groups.ngroups:,} scenarios, and the limit is {_MOST_SCENARIOS:,}. "
                    "Pass a random sample of them."
                )
            return cls(
                {name: split(rows.droplevel(SCENARIO), "X") for name, rows in groups}, levels
            )
        if X.index.nlevels not in (1, len(panel.levels) + 1):
            raise DataError(
                f"X has the index levels {list(X.index.names)}. It takes time alone, or the levels "
                f"of y. For several possible futures, name the extra level {SCENARIO!r}."
            )
        pieces = split(X, "X")
        if has_no_stamps:
            pieces = {label: Piece(None, piece.values) for label, piece in pieces.items()}
        return cls({None: pieces}, levels)

    def of(self, label: Label) -> tuple[Piece | None, ...]:
        """Return an instance's rows in each scenario. An X without labels serves every instance."""
        for name, pieces in self.scenarios.items():
            if () not in pieces and label not in pieces:
                where = "" if name is None else f" in scenario {name!r}"
                raise DataError(
                    f"X has no rows for this series{where}. Pass X with the same labels as y."
                )
        return tuple(
            by_label.get((), by_label.get(label)) for by_label in self.scenarios.values()
        ) or (None,)


def has_scenarios(X: Any, panel: Panel) -> bool:
    """Say whether X has an index level of scenarios, which y lacks."""
    names = X.index.names if isinstance(X, pd.Series | pd.DataFrame) else []
    return len(names) > 1 and SCENARIO in names and SCENARIO not in panel.levels


def as_known(X: Any, y: Pandas, panel: Panel) -> Any:
    """Return the one X that held in the rows of `y`, on which any scenarios must agree."""
    if not has_scenarios(X, panel):
        return X
    X = pd.DataFrame(X).droplevel(SCENARIO)
    X = X[X.index.get_level_values(-1).isin(y.index.get_level_values(-1))]
    if X.index.nlevels == y.index.nlevels:
        X = X[X.index.isin(y.index)]
    repeats = X.index.duplicated()
    first = X[~repeats].reindex(X.index)
    differs = ((first != X) & (X.notna() | first.notna())).fillna(True).any(axis=1).to_numpy(bool)
    if differs.any():
        raise DataError(
            f"The scenarios of X differ at {describe(X.index.get_level_values(-1)[differs][0])}, "
            "where y is known. Pass what X really was there; scenarios are for forecasts."
        )
    return X[~repeats]
