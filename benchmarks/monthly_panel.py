"""Times the automatic and structural forecasters beside AutoETS on a panel of monthly series.

    python benchmarks/monthly_panel.py M3_MONTHLY.csv

The file has the columns id, time and y. Each fits all but a series' last 18 rows, and gives its
means and 90% intervals. See speed.py for how statsforecast is installed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import warnings
from functools import partial

import pandas as pd
from common import seconds
from harness import in_new_process, ratio, statsforecast_python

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


def with_skng(name, y):
    import skng

    forecaster, steps = getattr(skng, name)(12).fit(y), list(range(1, HORIZON + 1))
    return forecaster.predict(steps), forecaster.predict_quantiles(steps, alpha=[0.05, 0.5, 0.95])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path, *is_peer = sys.argv[1:]
    y = read(path)
    if is_peer:
        print(warm_panel_seconds(with_ets, y))
    else:
        theirs = in_new_process("monthly_panel.py", path, "peer", python=statsforecast_python())
        for name, target in (("AutoNonGaussianForecaster", 1), ("StructuralForecaster", 5)):
            ours = warm_panel_seconds(partial(with_skng, name), y)
            ratio(f"{name}, {len(y.index.unique(0)):,} series", ours, "AutoETS", theirs, target)
