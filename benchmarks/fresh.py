"""Measurements that need a new process. speed.py runs each one, and reads JSON."""

import json
import sys
import time
import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
import sktime.forecasting.base  # noqa: F401
from common import gamma_series, peak_megabytes, seconds

#: So many series start every worker, and load the compiled code in each.
_WARM_UP = 40


def panel(count, n=200):
    return pd.concat({i: pd.DataFrame({"y": gamma_series(n, i)}) for i in range(count)})


def short_panel(count, n=60):
    values = gamma_series(count * n) * np.repeat(np.geomspace(1, 1000, count), n)
    return pd.DataFrame({"y": values}, pd.MultiIndex.from_product([range(count), range(n)]))


def forecast(forecaster, y):
    return forecaster.fit(y).predict_quantiles(list(range(1, 13)))


def first_fit(name):
    """Return the time by the clock of importing skng and fitting, once sktime is imported."""
    y, start = pd.Series(gamma_series(1000)), time.perf_counter()
    import skng

    getattr(skng, name)(*["gamma", (1, 1)] * (name == "JSForecaster")).fit(y)
    return time.perf_counter() - start


def long_fit():
    from skng import JSForecaster

    JSForecaster("gamma", (1, 1), method="mle").fit(pd.Series(gamma_series(1000)))
    before, times = peak_megabytes(), []
    for n in (100_000, 1_000_000):
        y = pd.Series(gamma_series(n))
        times.append(
            min(
                seconds(lambda y=y: forecast(JSForecaster("gamma", (1, 1), method="mle"), y))
                for _ in range(2)
            )
        )
    return [*times, peak_megabytes() - before]


def largest_draw():
    """Return the memory that the largest draw adds at its peak, over that of its result."""
    from skng import JSForecaster

    forecaster, steps = (
        JSForecaster("gamma", (1, 1), method="mle").fit(pd.Series(gamma_series(1000))),
        range(1, 101),
    )
    forecaster.sample_paths(steps, n_paths=10)
    before, paths = peak_megabytes(), forecaster.sample_paths(steps, n_paths=1_000_000)
    return (peak_megabytes() - before) / (8 * paths.size / 2**20)


def many_series():
    from skng import JSForecaster

    JSForecaster("gamma", (1, 1), method="mle").fit(panel(10_000)).predict_quantiles(12)
    return peak_megabytes()


def short_series(count, name, backend="None"):
    """Return the CPU time, the time by the clock, and the peak memory."""
    import skng

    forecaster, y = getattr(skng, name)(sp=12), short_panel(int(count))
    with ExitStack() as stack:
        if backend == "dask":
            from distributed import Client

            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(n_workers=2, **options))
        params = {"n_jobs": 2} if backend == "loky" else {}
        forecaster.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})
        forecast(forecaster, short_panel(_WARM_UP))
        start = time.perf_counter()
        times = [seconds(lambda: forecast(forecaster, y)), time.perf_counter() - start]
    return [*times, peak_megabytes()]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
