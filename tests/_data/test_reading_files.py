"""The manual's recipes read agencies' real files, and skng forecasts what they return."""

import contextlib
import warnings

import pandas as pd
import pytest
from manual import ROOT, run_page
from support import shared

from skng import DataWarning, JSForecaster

#: File: recipe, column, first and last time, rows, missing values, mean.
ANSWERS = {
    "usgs_03335000_daily.rdb": (
        "read_usgs",
        "51605_00060_00003",
        "2014-01-01",
        "2020-03-15",
        2266,
        63,
        998.9240,
    ),
    "knmi_967_daily_rain.txt": ("read_knmi", "RD", "2007-01-01", "2016-10-31", 3592, 0, 21.4591),
    "knmi_260_hourly.txt": (
        "read_knmi",
        "RH",
        "2000-01-01 01:00Z",
        "2000-02-01 00:00Z",
        744,
        0,
        0.5538,
    ),
    "noaa_ghcn_seattle_daily.csv": (
        "read_ghcn",
        "AWND",
        "2014-01-01",
        "2015-09-01",
        609,
        1,
        32.2895,
    ),
    "noaa_lcd_valdez_daily.csv": (
        "read_lcd",
        "DAILYPrecip",
        "2007-01-01",
        "2007-03-31",
        90,
        0,
        0.1116,
    ),
    "smard_day_ahead_hourly.csv": (
        "read_smard",
        "Deutschland/Luxemburg",
        "2024-10-01 00:00+02:00",
        "2024-10-31 23:00+01:00",
        745,
        0,
        86.0966,
    ),
}


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("samples")):
        return run_page(ROOT / "docs" / "reading-files.md")


@pytest.mark.parametrize("name", ANSWERS)
def test_recipe_on_a_real_file(recipes, name):
    recipe, column, first, last, rows, missing, mean = ANSWERS[name]
    y = recipes[recipe](shared("corpus", "raw", name), column)
    assert (y.index[0], y.index[-1]) == (pd.Timestamp(first), pd.Timestamp(last))
    assert (len(y), y.isna().sum()) == (rows, missing)
    assert y.mean() == pytest.approx(mean, abs=5e-5)

    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        forecast = JSForecaster("normal", (1, 0)).fit(y).predict(1)
    assert forecast.index[0] - y.index[-1] == y.index[1] - y.index[0]


@pytest.mark.parametrize(
    ("text", "price"), [("1.204,90", 1204.9), ("-2,50", -2.5), ("3.21", 3.21), ("1204", 1204)]
)
def test_a_point_in_a_german_price(recipes, tmp_path, text, price):
    path = tmp_path / "prices.csv"
    path.write_text(f"Datum von;Belgien\n01.02.2031 00:00;{text}\n", encoding="utf-8-sig")
    assert recipes["read_smard"](path, "Belgien").item() == price


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,units\n2024-02-01,1.5\n2024-01-31,\n", {}),
        ('\ufeffSales\r\n\r\n"Day"\t"Units"\r\n2024-01-31\t\r\n2024-02-01\t1.5\r\n\t\r\n', {}),
        ("units;day\n;31/01/24\n1,5;01/02/24", {"decimal": ",", "date_format": "%d/%m/%y"}),
        ("day|units\n2024-01-31|-9999\n2024-02-01|1.5", {"missing": ["-9999"]}),
    ],
)
def test_the_general_recipe_reads_a_table_however_it_was_saved(recipes, tmp_path, text, options):
    (path := tmp_path / "sales.csv").write_bytes(text.encode())
    y = recipes["read_table"](path, "day", "units", **options)
    assert y.index.strftime("%Y-%m-%d").tolist() == ["2024-01-31", "2024-02-01"]
    assert y.fillna(-1).tolist() == [-1, 1.5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('2024-01-31,"1,250"', "Line 2: '1,250' isn't a number"),
        ("2024-01-31,1,250", "Line 2 has 3 cells"),
        ("01/02/2024,1", "Line 2: the date '01/02/2024'"),
        ("2024-01-31,1\n2024-01-31,2", "Line 3 repeats"),
        (",1", "Line 2 has no day"),
        ("2024-01-31,1.400\n2024-02-01,9", "'1.400' may separate thousands"),
        ("2024-01-31,n/a", "Line 2: 'n/a' isn't a number"),
    ],
)
def test_the_general_recipe_names_the_fault(recipes, tmp_path, rows, message):
    (path := tmp_path / "sales.csv").write_text(f"day,units\n{rows}")
    with pytest.raises(ValueError, match=message):
        recipes["read_table"](path, "day", "units")


def read_text(recipes, folder, text, *columns, **options):
    (path := folder / "table.csv").write_text(text, encoding="utf-8")
    return recipes["read_table"](path, *columns, **options)


def test_the_general_recipe_takes_thousands_only_in_groups_of_three(recipes, tmp_path):
    marks = {"decimal": ",", "thousands": "."}
    y = read_text(recipes, tmp_path, "day;units\n2024-01-31;1.250,5", "day", "units", **marks)
    assert y.item() == 1250.5
    with pytest.raises(ValueError, match=r"Line 2: '12\.5' isn't a number"):
        read_text(recipes, tmp_path, "day;units\n2024-01-31;12.5", "day", "units", **marks)


def test_the_general_recipe_dates_iso_weeks_by_their_mondays(recipes, tmp_path):
    y = read_text(recipes, tmp_path, "y,w,n\n2021,1,4\n2020,53,9", ("y", "w"), "n")
    assert y.to_dict() == {pd.Timestamp("2020-12-28"): 9, pd.Timestamp("2021-01-04"): 4}
    with pytest.raises(ValueError, match="Line 2: the date '2021 53'"):
        read_text(recipes, tmp_path, "y,w,n\n2021,53,4", ("y", "w"), "n")


def test_the_general_recipe_makes_a_panel_of_a_long_table(recipes, tmp_path):
    text = "day,item,units\n2024-01-02,tea,1\n2024-01-01,jam,2\n2024-01-01,tea,3"
    y = read_text(recipes, tmp_path, text, "day", "units", ["item"])["units"]
    assert (y["jam"].tolist(), y["tea"].tolist()) == ([2], [3, 1])
    with pytest.raises(ValueError, match="Line 5: 'Tea' is spelt 'tea'"):
        read_text(recipes, tmp_path, text + "\n2024-01-03,Tea,4", "day", "units", ["item"])
