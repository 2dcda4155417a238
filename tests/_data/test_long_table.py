"""`from_long` reads a table that has one reading, and names the cell in any other."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skng import DataError, JSForecaster, from_long

NAMES = {"time": "day", "target": "units", "id": "item"}
TABLE = pd.DataFrame(
    {
        "item": ["tea", "jam", "tea", "jam"],
        "day": pd.to_datetime(["2024-03-14", "2024-03-13", "2024-03-11", "2024-03-12"]),
        "units": [1, np.nan, 3, 4],
        "price": [2.5, 3.5, 2.0, 3.5],
        "aisle": ["drinks", "spreads", "drinks", "spreads"],
    }
)
SAVED = {
    "pandas": TABLE,
    "polars": pl.from_pandas(TABLE),
    "polars dates": pl.from_pandas(TABLE).cast({"day": pl.Date, "item": pl.Categorical}),
    "indexed": TABLE.set_index(["item", "day"]),
    "arrow": TABLE.convert_dtypes(dtype_backend="pyarrow"),
    "database": TABLE.assign(day=TABLE["day"].dt.date, units=[Decimal(1), None, Decimal(3), 4]),
    "padded text": TABLE.astype(object).map(lambda cell: " " if pd.isna(cell) else f" {cell} "),
    "exponents": TABLE.assign(price=TABLE["price"].map("{:.2E}".format)),
    "empty row": TABLE.reindex(range(5)).assign(**{"Unnamed: 5": np.nan}),
    "numbered dates": TABLE.assign(day=TABLE["day"].dt.strftime("%Y%m%d").astype(int)),
    **{
        form: TABLE.assign(day=TABLE["day"].dt.strftime(form))
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d")
    },
}


@pytest.mark.parametrize("table", SAVED.values(), ids=SAVED)
def test_a_table_however_it_was_saved(table):
    y, X = from_long(table, **NAMES)
    assert y.index.names == ["item", "day"] and X.index.equals(y.index)
    assert [(item, day.day) for item, day in y.index] == [
        *[("jam", 12), ("jam", 13), ("tea", 11), ("tea", 14)]
    ]
    np.testing.assert_array_equal(y["units"], [4, np.nan, 3, 1])
    assert X.to_dict("list") == {
        "price": [3.5, 3.5, 2, 2.5],
        "aisle": ["spreads", "spreads", "drinks", "drinks"],
    }


def test_fill_runs_from_each_launch_to_the_last_date():
    y, X = from_long(TABLE, **NAMES, fill=0)
    assert [day.day for _, day in y.index] == [12, 13, 14, 11, 12, 13, 14]
    np.testing.assert_array_equal(y["units"], [4, np.nan, 0, 3, 0, 0, 1])
    np.testing.assert_array_equal(X["price"], [3.5, 3.5, np.nan, 2, np.nan, np.nan, 2.5])
    assert X["aisle"].tolist() == ["spreads"] * 3 + ["drinks"] * 4


def test_one_series_of_months():
    table = pd.DataFrame({"month": ["2024-04", "2024-01", "2024-02"], "n": [3, 1, 2]})
    y, X = from_long(table, time="month", target="n", fill=0)
    assert X is None and y.tolist() == [1, 2, 0, 3] and y.index.freqstr == "MS"


def test_offsets_that_change_with_the_clocks():
    table = pd.DataFrame({"t": ["2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"], "n": [1, 2]})
    y, _ = from_long(table, time="t", target="n")
    assert y.index.tolist() == list(pd.date_range("2024-10-27", periods=2, freq="h", tz="UTC"))


def test_repeated_rows():
    table = pd.concat([TABLE, TABLE[:1].assign(price=3.5)])
    with pytest.raises(DataError, match=r"Row 4 .* item tea and day 2024-03-14.*'sum'"):
        from_long(table, **NAMES)
    y, X = from_long(table, **NAMES, duplicates="sum")
    np.testing.assert_array_equal(y["units"], [4, np.nan, 3, 2])
    assert X["price"].tolist() == [3.5, 3.5, 2, 3]


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("units", ["1", "2", "1,250", "x"], "row 2, holds '1,250', which isn't a number"),
        ("units", ["980", "1.250", "7", "2.100"], "row 1, .* may separate thousands"),
        ("price", ["2,5", "3,5", "2", "3,5"], "row 0, holds '2,5'"),
        ("day", ["03/03/2024", "04/03/2024"] + ["05/03/2024"] * 2, "row 1, .* day or the month"),
        ("day", ["2024-03-01", "2024-03-02", "Total", "2024-03-03"], "row 2, holds 'Total'"),
        ("day", ["2024-03-01", None, "2024-03-02", "2024-03-03"], "row 1, is empty"),
        ("day", [45365, 45364, 45362, 45363], "row 0, .* a spreadsheet's number"),
        ("item", ["tea", "jam", "Tea", "jam"], "row 2, holds 'Tea', .* spells 'tea'"),
        ("item", ["tea", "jam", "\uff54ea", "jam"], "row 2, .* spells 'tea'"),
    ],
)
def test_a_bad_cell_is_named(column, cells, message):
    with pytest.raises(DataError, match=f"Column '{column}', {message}"):
        from_long(TABLE.assign(**{column: cells}), **NAMES)


def test_a_mistyped_year_is_not_filled():
    table = TABLE.assign(day=["2024-03-14", "2024-03-13", "2204-03-11", "2024-03-12"])
    with pytest.raises(DataError, match="2204-03-11"):
        from_long(table, **NAMES, fill=0)


@pytest.mark.parametrize(
    ("table", "call"),
    [
        (TABLE.iloc[:, :3], "time='day', target='units', id='item'"),
        (pl.from_pandas(TABLE.iloc[:, :3]), "time='day', target='units', id='item'"),
        (TABLE[["day", "units"]].astype({"day": str}), "time='day', target='units'"),
        (
            pd.DataFrame({"unique_id": 1, "ds": range(30), "y": np.arange(30.0) % 7}),
            "time='ds', target='y', id='unique_id'",
        ),
    ],
)
def test_fit_shows_the_call_for_a_long_table(table, call):
    with pytest.raises(TypeError, match=rf"from_long\(table, {call}\)"):
        JSForecaster("normal", (1, 0)).fit(table)
