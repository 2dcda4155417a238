"""The arguments that the forecasters share: their manual, their checks and their limits."""

import math
import re
from collections.abc import (
    Collection,
    Container,
    Hashable,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    Sequence,
    ValuesView,
)
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from inspect import cleandoc
from numbers import Number, Real
from textwrap import dedent
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_alpha

from skng._data.grid import MAX_ROWS
from skng._engine import codecs
from skng._engine.codecs import ByFields
from skng._engine.covariates import Covariates
from skng._models.shared.calendar import Holidays
from skng._numerics.checks import generator, whole_number


def one_of(name: str, value: Any, allowed: Collection[Any]) -> Any:
    """Return the value if it is among those allowed."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise ValueError(f"{name}={value!r} is unknown. Use one of {list(allowed)}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def arima_order(order: Any) -> tuple[int, int, int]:
    """Return (p, d, q)."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) not in (2, 3):
        raise ValueError(
            f"order must be (p, q) or (p, d, q), such as (1, 1), or 'auto', not {order!r}."
        )
    p, d, q = order if len(order) == 3 else (order[0], 0, order[1])
    return (
        whole_number("p in order", p, 0, MAX_ORDER),
        whole_number("d in order", d, 0, 2),
        whole_number("q in order", q, 0, MAX_ORDER),
    )


def is_auto(value: Any) -> bool:
    """Say whether an argument, which may be an array, is "auto"."""
    return isinstance(value, str) and value == "auto"


def is_default(value: Any) -> bool:
    """Say whether an argument is "default", which leaves it to be chosen if the order is."""
    return isinstance(value, str) and value == "default"


def periods(sp: Any) -> tuple[float, ...]:
    """Return the seasonal periods, shortest first. As in sktime, 1 means none.

    "auto" has none until a fit has found them.
    """
    sp = None if is_auto(sp) else sp
    given = [] if sp is None else list(sp) if isinstance(sp, tuple | list | np.ndarray) else [sp]
    check_periods(given)
    for period in given:
        if not isinstance(period, Real) or isinstance(period, bool):
            raise TypeError(f"sp must be a number of rows, a list of them or 'auto', not {sp!r}.")
        if period != 1 and (period < 2 or not period <= MAX_ROWS):
            raise ValueError(
                f"A period in sp must be 2 rows or more, and at most {MAX_ROWS:,}, not {period}."
            )
    return tuple(sorted({float(period) for period in given if period != 1}))


def seed(random_state: Any) -> int:
    """Return a fixed seed, so that forecasts repeat even with ``random_state=None``."""
    return 0 if random_state is None else int(generator(deepcopy(random_state)).integers(2**31))


def probabilities(values: Any, name: str = "alpha") -> list[float]:
    """Return probabilities strictly between 0 and 1."""
    given = np.ravel(values).tolist()
    if not given or not all(isinstance(level, float) and 0 < level < 1 for level in given):
        raise ValueError(
            f"{name} must hold probabilities strictly between 0 and 1, not {values!r}."
        )
    return given


def levels(name: str, values: Any, default: Any = None) -> list[float]:
    """Return the levels of quantiles or intervals, checked as sktime checks them."""
    return check_alpha(default if values is None else values, name=name)


def bounds(given: Any) -> tuple[tuple[float, float], tuple[Any, Any]]:
    """Return the fixed bounds, infinite where there is none, and the names of moving ones."""
    pair = (None, None) if given is None else given
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    if not is_pair or not all(end is None or isinstance(end, Real | str) for end in pair):
        raise TypeError(
            f"bounds must be (lower, upper), each a number, None or a column of X, not {given!r}."
        )
    lower, upper = (
        float(end) if isinstance(end, Real) else open_end
        for end, open_end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if not lower < upper:
        raise ValueError(f"The lower bound must be below the upper one, but bounds={given!r}.")
    first, second = (end if isinstance(end, str) else None for end in pair)
    return (lower, upper), (first, second)


def past_covariates(given: Any) -> tuple[Hashable, ...]:
    """Return the names of the columns that aren't known ahead."""
    names = () if given is None else (given,) if isinstance(given, str) else given
    if not isinstance(names, Collection) or not all(isinstance(name, Hashable) for name in names):
        raise TypeError(f"past_covariates must be a list of columns of X, not {given!r}.")
    return tuple(names)


def signs(given: Any) -> dict[Hashable, int]:
    """Return the direction to which each named column's effect is held."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(sign in (1, -1) for sign in given.values()):
        raise ValueError(f"signs must be a dict from columns of X to 1 or -1, not {given!r}.")
    return {name: int(sign) for name, sign in given.items()}


# ---- Limits on the size of a model or a request, which are checked before any series is worked on

MAX_ORDER = 50
MAX_X_LAGS = 500
#: Each period adds its harmonics to a model. Real series have up to three or four.
MAX_PERIODS = 10
#: A regression holds a matrix of its terms by its terms, which then takes 200 MB.
MAX_TERMS = 5_000
#: The structural average holds dozens of such matrices. It sums a column's lags into a few terms.
MAX_STRUCTURAL_TERMS, _TERMS_FOR_LAGS = 1_000, 8
#: The most values that one call may draw for one series.
MAX_DRAWS = 100_000_000
#: The most values in one result, over all the series of a panel. They take 8 GB.
MAX_VALUES = 1_000_000_000
#: The structural models and the regressions draw row by row, and take a minute over this many.
MAX_STEPWISE_ROWS = 1_000_000


def check_periods(periods: Sequence[float]) -> None:
    """Refuse more seasonal periods than a model can hold."""
    if len(periods) > MAX_PERIODS:
        raise ValueError(
            f"sp has {len(periods):,} periods, and the limit is {MAX_PERIODS}. Name only the "
            "lengths of the cycles, such as [24, 168], and not their harmonics."
        )


def check_terms(count: int, most: int = MAX_TERMS) -> None:
    """Refuse more effects of covariates than a model can hold."""
    if count > most:
        raise ValueError(
            f"The columns, categories and lags of X give this model {count:,} terms, and the limit "
            f"is {most:,}. Pass fewer columns, or lower x_lags."
        )


def check_structural_terms(covariates: Covariates) -> None:
    """Refuse more effects than the structural average can hold."""
    check_terms(len(covariates.labels))
    check_terms(
        len(covariates.terms) * min(covariates.lags + 1, _TERMS_FOR_LAGS), MAX_STRUCTURAL_TERMS
    )


def check_draws(n_paths: Any, n_rows: int) -> int:
    """Return the number of paths, if one series may have that many of this length."""
    n_paths = whole_number("n_paths", n_paths, 1, MAX_DRAWS)
    if n_paths * n_rows > MAX_DRAWS:
        raise ValueError(
            f"{n_paths:,} paths of {n_rows:,} rows exceed the limit of {MAX_DRAWS:,} values for "
            "one series. Draw them in several calls."
        )
    return n_paths


def check_size(n_series: int, n_rows: int, per_row: int = 1) -> None:
    """Refuse a result with more values than a computer is likely to hold."""
    if (size := n_series * n_rows * per_row) > MAX_VALUES:
        raise ValueError(
            f"This call asks for {size:,} values ({n_series:,} series by {n_rows:,} rows by "
            f"{per_row:,} columns), which exceeds the limit of {MAX_VALUES:,}. Ask for fewer at a "
            "time."
        )


# ---- Reads the `holidays` argument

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


codecs.register(ByFields("kept_calendar", KeptCalendar))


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


# ---- Their manual

Documented = TypeVar("Documented")

_MANUAL = {
    "sp": """
    sp : float, list of float, "auto" or None, default="auto"
        The lengths of the seasonal cycles in rows, such as 12, 365.25 or [24, 168]. With "auto"
        they are found from the dates and the data, and None means that there is no seasonality.
    """,
    "mode": """
    mode : {"mean", "median"}, default="mean"
        Whether `predict` returns the mean or the median of the forecast distribution.
    """,
    "support": """
    support : str, default="auto"
        The values that y can take: "real", "positive", "nonnegative", "unit" (from 0 to 1) or
        "count". By default this is inferred from the data.
    """,
    "x_lags": """
    x_lags : int, default=0
        The number of past values of each column of `X` that also affect the level of y.
    """,
    "bounds": """
    bounds : (lower, upper), optional
        The limits that y cannot pass, such as a capacity. Each is a number, None for no limit, or
        the name of a column of `X`. Forecasts stay within them. If the data are often exactly on a
        bound, the forecast gives that value a probability of its own.
    """,
    "censoring": """
    censoring : str, optional
        The name of a column of `X` that marks censored rows, such as sales on a day when stock ran
        out. It is 1 or True where the true value is at least y, -1 where it is at most y, and 0
        elsewhere. You can leave it out of the `X` that you pass for a forecast.
    """,
    "past_covariates": """
    past_covariates : list of str, optional
        The columns of `X` that are known only up to the cutoff, such as rain. Their recent values
        inform the forecast, and you can leave them out of the `X` that you pass for it.
    """,
    "signs": """
    signs : dict, optional
        The direction, 1 or -1, in which each named column of `X` may move the forecast, such as
        ``{"price": -1}``.
    """,
    "on_error": """
    on_error : {"raise", "skip"}, default="raise"
        What to do when one series of a panel cannot be fitted or forecast. "raise" stops with an
        error, and "skip" leaves the series out with a warning. Failed fits are listed in
        `failures_`.
    """,
    "holidays": """
    holidays : list of dates or container, optional
        Past and future holidays, whose effect is then estimated. You may also pass any object that
        answers ``date in holidays``, such as a calendar from the holidays package.
    """,
    "arma_sp": """
    sp : float, list of float, "auto" or None, default="default"
        The lengths of the seasonal cycles in rows, such as 12, 365.25 or [24, 168]. With "auto"
        they are found from the dates and the data, and None means no season. By default they are
        found if the order is chosen, and there are none if it is named.
    """,
    "seasonal_order": """
    seasonal_order : (P, D, Q), optional
        The numbers of seasonal AR lags, differences and MA lags at the shortest period of `sp`,
        which must be whole. They take the place of that period's harmonics.
    """,
    "trend": """
    trend : {"default", None, "linear"}, default="default"
        Whether the level has a linear trend. With one difference the trend becomes a drift, and a
        differenced model without it has no drift.
        By default it is chosen if the order is, and absent if the order is named.
    """,
    "volatility": """
    volatility : {None, "garch", "gjr"}, default=None
        A model for a variance that changes over time. "garch" gives the shocks a GARCH(1,1)
        variance, and "gjr" also lets it respond differently to falls and to rises.
    """,
    "fixed": """
    fixed : dict, optional
        Parameters to hold, by their names in ``get_fitted_params()["params"]``, such as
        ``{"ar.L2": 0}``. Holding a lag needs a named order.
    """,
    "random_state": """
    random_state : int or NumPy generator, optional
        The seed for sample paths and totals, and for any random numbers in the fit. With None,
        paths differ from call to call, but all other results still repeat.
    """,
}


def documented(cls: type[Documented]) -> type[Documented]:
    """Fill each ``%(name)s`` in a forecaster's docstring with that argument's entry."""
    if cls.__doc__:  # Python may have been told to drop docstrings
        entries = {name: dedent(entry).strip() for name, entry in _MANUAL.items()}
        cls.__doc__ = re.sub(r"%\((\w+)\)s", lambda match: entries[match[1]], cleandoc(cls.__doc__))
    return cls
