"""Measurements that need a new process. speed.py runs each one, and reads JSON."""

import json
import sys
import time

import pandas as pd
import sktime.forecasting.base  # noqa: F401
from common import gamma_series, peak_megabytes, seconds


def panel(count, n=200):
    return pd.concat({i: pd.DataFrame({"y": gamma_series(n, i)}) for i in range(count)})


def first_fit():
    y, start = pd.Series(gamma_series(1000)), time.process_time()
    from skng import JSForecaster

    JSForecaster("gamma").fit(y)
    return time.process_time() - start


def long_fit():
    from skng import JSForecaster

    JSForecaster("gamma").fit(pd.Series(gamma_series(1000)))
    before, times = peak_megabytes(), []
    for n in (100_000, 1_000_000):
        y = pd.Series(gamma_series(n))
        times.append(min(seconds(lambda y=y: JSForecaster("gamma").fit(y)) for _ in range(2)))
    return [*times, peak_megabytes() - before]


def many_series():
    from skng import JSForecaster

    JSForecaster("gamma").fit(panel(10_000)).predict_quantiles(12)
    return peak_megabytes()


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
