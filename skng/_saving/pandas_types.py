"""pandas' objects as numbers and names, because its pickles differ between versions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon


def take_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the kind and the parts of a pandas object, or None for anything else."""
    if isinstance(value, ForecastingHorizon):
        return "horizon", {"values": value.to_pandas(), "is_relative": value.is_relative}
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period):
        return "stamp", {"index": pd.Index([value])}
    if isinstance(value, pd.offsets.BaseOffset) and hasattr(pd.offsets, type(value).__name__):
        options = {name: item for name, item in value.kwds.items() if name != "calendar"}
        if (calendar := value.kwds.get("calendar")) is not None:  # it overrides the other two
            options["weekmask"] = "".join(str(int(is_open)) for is_open in calendar.weekmask)
            options["holidays"] = tuple(calendar.holidays.tolist())
        options |= {"n": value.n, "normalize": value.normalize}
        return "offset", {"name": type(value).__name__, "options": options}
    if isinstance(value, pd.Series):
        is_plain = isinstance(value.dtype, np.dtype) and value.dtype.kind in "fiub"
        data = value.to_numpy() if is_plain else value.tolist()
        return "series", {"data": data, "index": value.index, "name": value.name}
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, i] for i in range(value.shape[1])]
        return "frame", {"series": columns, "columns": value.columns}
    return _take_index_apart(value) if isinstance(value, pd.Index) else None


def _take_index_apart(index: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multi_index", {"tuples": list(index), "names": list(index.names)}
    name = {"name": index.name}
    if isinstance(index, pd.RangeIndex):
        return "range_index", {"start": index.start, "stop": index.stop, "step": index.step, **name}
    if isinstance(index, pd.PeriodIndex):
        return "periods", {"ordinals": index.asi8, "freq": index.freqstr, **name}
    if isinstance(index, pd.DatetimeIndex):
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None) or index.tz
        return "dates", {"utc": index.values, "zone": zone, "freq": index.freq, **name}
    if isinstance(index, pd.TimedeltaIndex):
        return "durations", {"data": index.values, "freq": index.freq, **name}
    is_numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind != "O"
    return "index", {"data": index.to_numpy() if is_numeric else list(index), **name}


def _dates(utc: Any, zone: Any, freq: Any, name: Any) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(utc, name=name)
    dates = dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(dates, freq=freq)
    except ValueError:  # pandas 2 and 3 disagree on what a day is when the clocks change
        return dates


#: For each kind, what puts its parts together again.
BUILDERS: dict[str, Callable[..., Any]] = {
    "horizon": ForecastingHorizon,
    "series": pd.Series,
    "frame": lambda series, columns: pd.concat(series, axis=1).set_axis(columns, axis=1),
    "stamp": lambda index: index[0],
    "offset": lambda name, options: getattr(pd.offsets, name)(**options),
    "multi_index": pd.MultiIndex.from_tuples,
    "range_index": pd.RangeIndex,
    "periods": pd.PeriodIndex.from_ordinals,
    "dates": _dates,
    "durations": pd.TimedeltaIndex,
    "index": lambda data, name: pd.Index(data, name=name, tupleize_cols=False),
}
