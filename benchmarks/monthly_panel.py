"""Times StructuralForecaster beside statsforecast's AutoETS on a panel of monthly series.

    python benchmarks/monthly_panel.py M3_MONTHLY.csv

The file has the columns id, time and y. Both fit all but each series' last 18 rows, and give their
means and 90% intervals. See speed.py for how statsforecast is installed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import warnings

import pandas as pd
from common import seconds

HORIZON = 18


def read(path):
    table = pd.read_csv(path)
    if not pd.api.types.is_integer_dtype(table["time"]):
        table["time"] = pd.to_datetime(table["time"])
    y = table.set_index(["id", "time"]).sort_index()[["y"]]
    return y[y.groupby(level=0).cumcount(ascending=False) >= HORIZON]


def warm_panel_seconds(forecast, y):
    forecast(y.loc[[y.index[0][0]]])
    return seconds(lambda: forecast(y))


def with_ets(y):
    from statsforecast.models import AutoETS

    for _, series in y["y"].groupby(level=0):
        AutoETS(12).forecast(series.to_numpy(), HORIZON, level=[90])


def with_structural(y):
    from skng import StructuralForecaster

    forecaster = StructuralForecaster(12).fit(y)
    return forecaster.predict(HORIZON), forecaster.predict_interval(HORIZON)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path, *is_peer = sys.argv[1:]
    y = read(path)
    if is_peer:
        print(warm_panel_seconds(with_ets, y))
    else:
        from speed import in_new_process, ratio, statsforecast_python

        ours = warm_panel_seconds(with_structural, y)
        theirs = in_new_process("monthly_panel.py", path, "peer", python=statsforecast_python())
        ratio(
            f"{len(y.index.unique(0)):,} monthly series, fit and forecast",
            ours,
            "AutoETS",
            theirs,
            5,
        )
