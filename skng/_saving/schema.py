"""What a pickle of an estimator holds: its public class, its arguments and its fitted state.

Loading calls the constructor, so sktime's own attributes are rebuilt and an argument that was
added since gets its default. Renaming an entry of the schema, or changing what one means, needs a
new `FORMAT`, and in `legacy` a module whose `upgrade` turns the last format's schema into it.
"""

import zlib
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields, replace
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng import families
from skng._data.grid import Grid
from skng._data.inputs import Format
from skng._data.internals import SKTIME_ATTRIBUTES
from skng._data.panel import FittedSeries, Key, Panel
from skng._engine import codecs
from skng._engine.codecs import ByFields, Schema
from skng._engine.covariates import Covariates, Term
from skng._engine.pooling import GroupPrior
from skng._engine.rows import History
from skng._numerics import Array
from skng.families._registry import RandomVariable

FORMAT = 4


class Saved:
    """Makes an sktime estimator pickle as a schema."""

    #: What fitting adds to the object, in skng's own names. `_saved_state` covers these.
    _fitted_attributes: ClassVar[tuple[str, ...]] = ()

    def _saved_state(self) -> dict[str, Any]:
        """Return all that was learnt in fitting."""
        raise NotImplementedError

    def _restore_state(self, state: dict[str, Any]) -> None:
        """Undo `_saved_state`, on a new object."""
        raise NotImplementedError

    def __getstate__(self: Any) -> dict[str, Any]:
        arguments = self.get_params(deep=False)
        fresh = type(self)(**arguments)
        known = {*vars(fresh), *self._fitted_attributes, *SKTIME_ATTRIBUTES}
        contents = {
            "arguments": arguments,
            "config": _changes(fresh.get_config(), self.get_config()),
            "tags": _changes(fresh.get_tags(), self.get_tags()),
            "fitted": self._saved_state() if self.is_fitted else None,
            # What a user or a subclass has attached.
            "extras": {name: value for name, value in vars(self).items() if name not in known},
        }
        path = f"{type(self).__module__}.{type(self).__qualname__}"
        return {"skng_format": FORMAT, "class": path, **to_plain(contents)}

    def __setstate__(self: Any, schema: dict[str, Any]) -> None:
        if (version := schema["skng_format"]) > FORMAT:
            raise ValueError(
                f"This model was saved in format {version} by a newer skng, and this one reads "
                f"formats up to {FORMAT}. Upgrade skng to open it."
            )
        for earlier in range(version, FORMAT):
            schema = import_module(f"skng._saving.legacy.format_{earlier}").upgrade(
                schema, type(self)
            )
        contents = from_plain(schema)
        self.__init__(**contents["arguments"])
        self.set_config(**contents["config"]).set_tags(**contents["tags"])
        if contents["fitted"] is not None:
            self._restore_state(contents["fitted"])
        vars(self).update(contents["extras"])

    # Copies needn't go through the schema.

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


def _changes(usual: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in current.items() if key not in usual or usual[key] != value}


# ---- The schema of a panel: each series' data, cutoff and model


def describe_panel(panel: Panel) -> Schema:
    """Return the schema of a panel."""
    return {
        "levels": panel.levels,
        "columns": panel.columns,
        "covariates": panel.covariates,
        "series": [(key, _describe_series(series)) for key, series in panel.fitted_series.items()],
        "waiting": panel.waiting,
        "failures": panel.failures,
        "priors": panel.priors,
    }


def restore_panel(series: list[tuple[Key, Schema]], covariates: Covariates, **rest: Any) -> Panel:
    """Undo `describe_panel`."""
    fitted_series = {key: _restore_series(schema, covariates) for key, schema in series}
    return Panel(covariates=covariates, fitted_series=fitted_series, **rest)


def _describe_series(series: FittedSeries) -> Schema:
    history = series.history
    return {
        "grid": series.grid,
        "data": codecs.describe_rows(history.window(history.start, history.stop)),
        "known": series.known,
        "terms": series.covariates.screened,
        "model": codecs.describe(series.fitted, series.rows(stop=history.stop)),
    }


def _restore_series(schema: Schema, covariates: Covariates) -> FittedSeries:
    covariates = replace(covariates, screened=schema.get("terms"))
    history = History(schema["grid"], (codecs.rows_with_values(schema["data"], schema["grid"]),))
    rows = covariates.expand(history.window(history.start, history.stop))
    known = schema["known"]
    try:
        fitted = codecs.restore(schema["model"], rows)
    except (
        codecs.UnknownKindError
    ):  # a model from an earlier release that has since been saved again
        import_module("skng._saving.legacy.blend")
        fitted = codecs.restore(schema["model"], rows)
    fitted = fitted.advance(seen) if len(seen := rows[: known - rows.start]) else fitted
    return FittedSeries(history, known, fitted, covariates)


# ---- pandas' objects as numbers and names, because its pickles differ between versions


def _take_pandas_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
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
_PANDAS_BUILDERS: dict[str, Callable[..., Any]] = {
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


# ---- Objects as plain data: dicts that are tagged with their kind, and hold their parts by name

TAG = "__skng__"

codecs.register(
    ByFields("covariates", Covariates),
    ByFields("format", Format),
    ByFields("grid", Grid),
    ByFields("group_prior", GroupPrior),
    ByFields("random_variable", RandomVariable),
    ByFields("term", Term),
)


def _packed(array: Array) -> bytes:
    """Put the first bytes of all the numbers together, and so on, since those are most alike."""
    flat = np.ascontiguousarray(array).ravel()
    return zlib.compress(flat.view(np.uint8).reshape(len(flat), -1).T.tobytes(), 1)


def _unpacked(data: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return planes.T.copy().view(dtype).reshape(shape)


def _family(path: str, arguments: dict[str, Any]) -> families.Family:
    return object.__new__(getattr(families, path.rpartition(".")[2])).replace(**arguments)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "array": _unpacked,
    "family": _family,
    "mapping": lambda items: dict(items),
    "panel": restore_panel,
    **_PANDAS_BUILDERS,
}


def to_plain(value: Any, seen: dict[Any, Any] | None = None) -> Any:
    """Return plain data. Another package's object is left to pickle by its own rules."""
    seen = {} if seen is None else seen
    cls = type(value)
    if cls in (str, int, float, bool) or value is None:
        return value
    if cls is np.ndarray and value.dtype.kind in "fiu" and value.size:
        # Series have many arrays in common, though workers return copies of them.
        key = _packed(value), value.dtype.str, value.shape
        return seen.setdefault(
            key, {TAG: "array", "data": key[0], "dtype": key[1], "shape": key[2]}
        )
    if cls in (tuple, list):
        return cls(to_plain(item, seen) for item in value)
    if cls is dict and all(isinstance(key, str) for key in value):
        return {key: to_plain(item, seen) for key, item in value.items()}
    if id(value) not in seen:
        if (parts := _take_apart(value)) is None:
            return value
        # What was shared stays shared. Holding the value keeps its id from being reused.
        seen[id(value)] = value, {TAG: parts[0], **to_plain(parts[1], seen)}
    return seen[id(value)][1]


def _take_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
    cls = type(value)
    if cls is dict:  # its keys are labels, which may be dates
        return "mapping", {"items": list(value.items())}
    if cls is Panel:
        return "panel", describe_panel(value)
    if kind := codecs.PLAIN_KINDS.get(cls):
        names = getattr(value, "_fields", None) or [attribute.name for attribute in fields(value)]
        return kind, {name: getattr(value, name) for name in names}
    if isinstance(value, families.Family) and getattr(families, cls.__name__, None) is cls:
        return "family", {"path": f"skng.families.{cls.__name__}", "arguments": dict(vars(value))}
    return _take_pandas_apart(value)


def from_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """Undo `to_plain`."""
    seen = {} if seen is None else seen
    cls = type(value)
    if cls in (tuple, list):
        return cls(from_plain(item, seen) for item in value)
    if cls is not dict:
        return value
    if id(value) not in seen:
        parts = {key: from_plain(item, seen) for key, item in value.items()}
        kind = parts.pop(TAG, None)
        seen[id(value)] = (
            (_BUILDERS.get(kind) or codecs.PLAIN_CLASSES[kind])(**parts) if kind else parts
        )
    return seen[id(value)]
