"""Reads a long table's columns as times, labels and numbers, if they have only one reading."""

import re
import unicodedata
import warnings
from unicodedata import normalize

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.tseries.api import guess_datetime_format

from skng._data.frequency import describe
from skng.exceptions import DataError

_NUMBER_REMEDY = (
    "Correct it, or read the file with pd.read_csv's decimal, thousands or na_values to match."
)
_DATE_REMEDY = "Convert the column with pd.to_datetime, and a format such as '%d/%m/%Y'."
#: Text that a person would take for a number, such as 1,5 or $1 200 or 12%.
_NUMERAL = r"[-+−(]?[$€£¥]?\s?[-−]?\.?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[%$€£¥)-]?"


def refuse(column: pd.Series, is_bad: pd.Series, fault: str, remedy: str) -> None:
    """Name the first bad cell of a column, if it has one."""
    if is_bad.any():
        row = int(is_bad.to_numpy(bool).argmax())
        cell = column.iloc[row]
        shown = "" if pd.isna(cell) else f" holds {describe(cell)!r}, which"
        raise DataError(
            f"Column {column.name!r}, row {column.index[row]},{shown} {fault}. {remedy}"
        )


def _text(column: pd.Series) -> pd.Series | None:
    """Return a column without its padding and with blanks as NaN, or None if it has no text."""
    if column.dtype.kind in "fiubmM":
        return None
    codes, distinct = column.factorize()
    if not any(isinstance(cell, str) for cell in distinct):
        return None
    plain = (unicodedata.normalize("NFC", str(cell)).replace("\xa0", " ") for cell in distinct)
    cells = [cell.strip() or np.nan for cell in plain]
    return pd.Series(np.array([*cells, np.nan], object)[codes], column.index, object, column.name)


def _plain(column: pd.Series) -> pd.Series:
    """Undo categories, and the floats into which an empty row turns whole numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    is_whole = column.dtype.kind in "fiu" and (column.to_numpy(float) % 1 == 0).all()
    return column.astype(np.int64) if is_whole and column.dtype.kind != "u" else column


def as_times(column: pd.Series) -> pd.Series:
    """Return dates, periods, durations or whole numbers."""
    text = _text(column)
    if text is not None and not pd.Series(text.unique()).str.fullmatch(r"-?\d+", na=False).all():
        return _dates(text)
    column = _plain(column if text is None else pd.to_numeric(text))
    if column.dtype.kind == "f":
        refuse(column, column % 1 != 0, "is neither a date nor a whole number", _DATE_REMEDY)
    if column.dtype.kind in "iu" and column.between(17_000_101, 22_001_231).all():
        return _dates(column.astype(str))
    is_named_date = re.search("dat|day", str(column.name).lower())
    if column.dtype.kind in "iu" and is_named_date and column.between(30_000, 60_000).all():
        remedy = "Convert the column with pd.to_datetime(numbers, unit='D', origin='1899-12-30')."
        refuse(column, column > 0, "looks like a spreadsheet's number for a date", remedy)
    if column.dtype.kind == "M" or types.infer_dtype(column) in ("date", "datetime"):
        is_plain = (
            isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype != object
        )
        return column if is_plain else _dates(column.astype(str))
    return column


def _dates(text: pd.Series) -> pd.Series:
    """Read every cell in one format: ISO 8601, or else the one that fits them all."""
    refuse(text, text.isna(), "is empty", "Drop that row, or fill it in.")
    codes, cells = text.factorize()
    offsets = cells.str.extract(r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)$", expand=False)
    has_zone = pd.Series(offsets.notna()[codes])
    refuse(text, has_zone != has_zone[0], "differs from the first row in its zone", _DATE_REMEDY)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas comments on the order of day and month
        guesses = [guess_datetime_format(cells[0], dayfirst) for dayfirst in (False, True)]
    formats = ["ISO8601", *(own for own in guesses if own and not re.match("%Y.?%d", own))]
    found = [
        pd.to_datetime(cells, format=own, errors="coerce", utc=offsets.nunique() > 1)
        for own in formats
    ]
    best, *others = (
        pd.Series(own[codes], text.index, name=text.name)
        for own in sorted(found, key=lambda own: own.isna().sum())
    )
    refuse(text, best.isna(), "can't be read as a date in the format of the others", _DATE_REMEDY)
    for other in (other for other in others if not other.hasnans):
        refuse(text, other != best, "could have the day or the month first", _DATE_REMEDY)
    return best


def as_labels(column: pd.Series, rest: pd.DataFrame) -> pd.Series:
    """Return the labels of series. Two spellings must meet on the `rest` of the key to differ."""
    text = _text(column)
    if text is None:
        return _plain(column)
    refuse(text, text.isna(), "is empty", "Drop that row, or fill it in.")
    spellings: dict[str, str] = {}
    for label in text.unique():
        plain = normalize("NFKC", label).casefold().strip(".")
        first = spellings.setdefault(" ".join(plain.split()), label)
        if first != label and rest[text == label].merge(rest[text == first]).empty:
            remedy = "Spell them alike, or rename one if they are different series."
            refuse(text, text == label, f"an earlier row spells {first!r}", remedy)
    return text.infer_objects()


def as_target(column: pd.Series) -> pd.Series:
    """Return floats."""
    text = _text(column)
    if text is None:
        if column.dtype.kind in "mMc":
            refuse(column, column.notna(), "isn't a real number", "Name another target.")
        return pd.to_numeric(column, errors="raise").astype(float)
    is_unread = pd.to_numeric(text, errors="coerce").isna() & text.notna()
    refuse(text, is_unread, "isn't a number", _NUMBER_REMEDY)
    has_point = text.str.contains(".", regex=False, na=False)
    if text[has_point].str.fullmatch(r"-?[1-9]\d?\d?\.\d{3}").all():
        remedy = "Read the column as numbers, with pd.read_csv's thousands='.' if it does."
        refuse(text, has_point, "has a point that may separate thousands", remedy)
    return text.astype(float)  # to_numeric can be off in the last digit


def as_covariate(column: pd.Series) -> pd.Series:
    """Return numbers if most of a column's text looks like them, and otherwise its labels."""
    text = None if isinstance(column.dtype, pd.CategoricalDtype) else _text(column)
    if text is None:
        return column
    distinct = pd.Series(text.dropna().unique(), dtype=object)
    numerals = distinct[distinct.str.fullmatch(_NUMERAL)]
    is_code = numerals.str.fullmatch(r"0\d+").any()
    is_mostly = 2 * text.isin(numerals).sum() > text.count()
    # A few whole numbers beside words are labels, like the holiday codes 0, a and b.
    is_mixed = len(numerals) < len(distinct) <= 12 and numerals.str.isdigit().all()
    return as_target(column) if is_mostly and not (is_code or is_mixed) else text.infer_objects()
