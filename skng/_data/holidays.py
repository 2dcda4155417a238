"""Reads the `holidays` argument."""

from collections.abc import Container, Iterable, Iterator, KeysView, ValuesView
from dataclasses import dataclass
from datetime import date
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skng._models.shared.calendar import Holidays

_REMEDY = "Pass a list of dates, or an object that answers `date in holidays`."


def read_holidays(holidays: Any) -> Holidays | None:
    """Return something that says whether a `datetime.date` is a holiday."""
    if holidays is None:
        return None
    if isinstance(holidays, Iterator):
        raise TypeError(f"holidays is an iterator, which can be read only once. {_REMEDY}")
    if isinstance(holidays, str | date | np.datetime64 | pd.Period):
        return frozenset([_as_date(holidays)])
    if isinstance(holidays, pd.DataFrame) or not isinstance(holidays, Container | Iterable):
        raise TypeError(f"holidays can't be a {type(holidays).__name__}. {_REMEDY}")
    if isinstance(holidays, Container) and (
        _is_calendar(holidays) or not isinstance(holidays, Iterable)
    ):
        return holidays
    return frozenset(_as_date(value) for value in holidays)


def _is_calendar(holidays: Any) -> bool:
    """Say whether this may be a calendar that works out each year when it is first asked."""
    return isinstance(holidays, dict) and type(holidays).__contains__ is not dict.__contains__


@dataclass(frozen=True, repr=False)
class KeptCalendar:
    """A calendar that is a subclass of dict, which sktime's ``clone`` would make a plain one."""

    calendar: Any

    def __contains__(self, day: Any) -> bool:
        return day in self.calendar

    def __repr__(self) -> str:
        return repr(self.calendar)


def cloneable(holidays: Any) -> Any:
    """Return the argument in a form that outlives ``clone``, by whatever estimator holds ours."""
    if isinstance(holidays, KeysView | ValuesView):
        return list(holidays)
    return KeptCalendar(holidays) if _is_calendar(holidays) else holidays


def _as_date(value: Any) -> date:
    try:
        stamp = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or isinstance(value, Number | np.bool_):
        raise ValueError(f"holidays holds {value!r}, which isn't a date. {_REMEDY}")
    return stamp.date()
