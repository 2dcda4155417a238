"""Turns sktime's data formats into pandas, and results back into the user's format."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sktime.datatypes import check_is_scitype, convert_to

from skng._data.validation import is_plain_pandas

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
    own: dict[str, Any] = {}
    if _is_data_array(data):
        if (dims := _in_sktime_order(data)) != list(data.dims):
            own, data = {"order": list(data.dims)}, data.transpose(*dims)
        # sktime names the dimensions by the coordinates, so they must match one for one.
        coords = {dim: data.indexes.get(dim, range(size)) for dim, size in data.sizes.items()}
        data = data.drop_vars(list(data.coords)).assign_coords(coords)
        if data.ndim == 3:
            variable = data.dims[1]
            frame = data.to_series().unstack(variable)[data.indexes[variable]]
            return frame, Format(_XARRAY_3D, details=own | {"variable": variable})
    valid, _, found = check_is_scitype(
        data, list(_BY_SCITYPE), return_metadata=["mtype"], exclude_mtypes=["numpyflat", "pd-wide"]
    )
    if not valid:
        sparse = "sparse " * issparse(data)
        raise TypeError(
            f"{what} has the unsupported type {sparse}{type(data).__name__}. Pass a pandas "
            "Series or DataFrame indexed by time, with any panel labels as outer index levels."
        )
    details: dict[str, Any] = {}
    scitype = found["scitype"]
    frame = convert_to(data, _BY_SCITYPE[scitype], scitype, details, store_behaviour="reset")
    return frame, Format(found["mtype"], details=details | own)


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
