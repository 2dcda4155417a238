"""Limits on the size of a model or a request, which are checked before any series is worked on."""

from collections.abc import Sequence
from typing import Any

from skng._engine.covariates import Covariates
from skng._numerics.checks import whole_number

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
#: The structural and periodic models draw one row at a time, and take a minute over this many.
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
