"""Reads the `holidays` argument."""

from collections.abc import Iterator
from datetime import date
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skng._models.shared.calendar import Holidays

_LISTS = (list, tuple, set, frozenset, np.ndarray, pd.Index, pd.Series)
_REMEDY = "Pass a list of dates, or an object that answers `date in holidays`."


def read_holidays(holidays: Any) -> Holidays | None:
    """Return something that says whether a `datetime.date` is a holiday."""
    if holidays is None:
        return None
    if isinstance(holidays, Iterator):
        raise TypeError(f"holidays is an iterator, which can be read only once. {_REMEDY}")
    # A subclass of dict may be a calendar that works out each year when it is first asked.
    if isinstance(holidays, _LISTS) or type(holidays) is dict:
        return frozenset(_as_date(value) for value in holidays)
    if isinstance(holidays, str | date | np.datetime64 | pd.Period):
        return frozenset([_as_date(holidays)])
    is_table = isinstance(holidays, pd.DataFrame)
    if is_table or not hasattr(holidays, "__contains__"):
        raise TypeError(f"holidays can't be a {type(holidays).__name__}. {_REMEDY}")
    return holidays


def _as_date(value: Any) -> date:
    try:
        stamp = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or isinstance(value, Number | np.bool_):
        raise ValueError(f"holidays holds {value!r}, which isn't a date. {_REMEDY}")
    return stamp.date()
