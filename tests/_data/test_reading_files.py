"""The manual's recipes read agencies' files, and skng forecasts what they return."""

import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from manual import ROOT, run_page
from support import shared

from skng import DataWarning, JSForecaster

#: File: recipe and its arguments; first and last time; rows, missing values and mean.
ANSWERS = {
    "usgs_03335000_daily.rdb": (
        ("read_usgs", "51605_00060_00003"),
        ("2014-01-01", "2020-03-15"),
        (2266, 63, 998.9240),
    ),
    "knmi_967_daily_rain.txt": (
        ("read_knmi", "RD", 23),
        ("2007-01-01", "2016-10-31"),
        (3592, 0, 2.14591),
    ),
    "knmi_260_hourly.txt": (
        ("read_knmi", "RH", 31),
        ("2000-01-01 01:00Z", "2000-02-01 00:00Z"),
        (744, 0, 0.05538),
    ),
    "noaa_ghcn_seattle_daily.csv": (
        ("read_ghcn", "AWND"),
        ("2014-01-01", "2015-09-01"),
        (609, 1, 3.22895),
    ),
    "noaa_lcd_valdez_daily.csv": (
        ("read_lcd", "DAILYPrecip"),
        ("2007-01-01", "2007-03-31"),
        (90, 0, 0.1116),
    ),
    "smard_day_ahead_hourly.csv": (
        ("read_smard", "Deutschland/Luxemburg"),
        ("2024-10-01 00:00+02:00", "2024-10-31 23:00+01:00"),
        (745, 0, 86.0966),
    ),
}


@pytest.fixture(scope="module")
def recipes():
    return run_page(ROOT / "docs" / "reading-files.md")


@pytest.mark.parametrize("name", ANSWERS)
def test_recipe_on_a_real_file(recipes, name):
    (recipe, *arguments), (first, last), (rows, missing, mean) = ANSWERS[name]
    y = recipes[recipe](shared("corpus", "raw", name), *arguments)
    assert (y.index[0], y.index[-1]) == (pd.Timestamp(first), pd.Timestamp(last))
    assert (len(y), y.isna().sum()) == (rows, missing)
    assert y.mean() == pytest.approx(mean, abs=5e-5)

    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        forecast = JSForecaster("normal", (1, 0)).fit(y).predict(1)
    assert forecast.index[0] - y.index[-1] == y.index[1] - y.index[0]


KNMI = (
    "A note\n# STN,YYYYMMDD,  HH,  T,  RH\n\n  9,20310201,  24,  -1,  -1\n  9,20310202,  1,  5,  \n"
)
FLAGGED = {
    "USGS": (
        ("read_usgs", "q"),
        "# A creek\ndatetime\tq\tq_cd\n20d\t14n\t10s\n"
        "2031-02-01\t71.5\tA:e\n2031-02-02\tIce\tP\n2031-02-03\tZFl\tP\n",
        [71.5, np.nan, 0],
    ),
    "KNMI's trace": (("read_knmi", "RH", 1), KNMI, [0, np.nan]),
    "KNMI's frost": (("read_knmi", "T", 1), KNMI, [-0.1, 0.5]),
    "GHCN": (
        ("read_ghcn", "PRCP"),
        'DATE,PRCP,PRCP_ATTRIBUTES\n2031-02-01,  58,",,W,2400"\n2031-02-02,9000,",X,W"\n'
        '2031-02-03,0,"T,,W"\n2031-02-04,,\n',
        [5.8, np.nan, 0, np.nan],
    ),
    "LCD": (
        ("read_lcd", "Rain"),
        "DATE,REPORT_TYPE,Rain\n2031-02-01T09:53:00,FM-15,\n"
        + "".join(
            f"2031-02-0{day}T23:59:00,SOD  ,{cell}\n"
            for day, cell in enumerate(["0.41*", "T", "2.10s", "Ts", "M"], 1)
        ),
        [0.41, 0, np.nan, np.nan, np.nan],
    ),
    "SMARD": (
        ("read_smard", "Belgien"),
        "Datum von;Belgien [€/MWh]\n26.10.2031 02:00;1.204,90\n26.10.2031 02:00;-2,50\n"
        "26.10.2031 03:00;-\n",
        [1204.9, -2.5, np.nan],
    ),
}


@pytest.mark.parametrize(("call", "text", "expected"), FLAGGED.values(), ids=FLAGGED)
def test_flags_and_units(recipes, call, text, expected):
    y = recipes[call[0]](StringIO(text), *call[1:])
    np.testing.assert_allclose(y, expected)
    assert y.index.is_unique and y.index.is_monotonic_increasing
