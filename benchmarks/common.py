"""The data and the clock that every benchmark shares. It needs only NumPy and SciPy."""

import math
import resource
import sys
import time
from pathlib import Path

import numpy as np
from scipy import signal, special


def arma_series(shocks):
    """Return an ARMA(1, 1) with coefficients 0.6 and 0.3."""
    return signal.lfilter([1, 0.3], [1, -0.6], shocks)


def gamma_series(n, seed=0):
    """Return a gamma(2) marginal over that ARMA."""
    z = arma_series(np.random.default_rng(seed).normal(size=n)) / math.sqrt(1 + 0.9**2 / 0.64)
    return special.gammaincinv(2, special.ndtr(z))


def heavy_series(n, seed=0):
    """Return that ARMA with t(5) shocks."""
    return arma_series(np.random.default_rng(seed).standard_t(5, n))


def power_market(n):
    """Return hourly prices with spikes, and the load and wind that drive them, as (row, column)."""
    rng, t = np.random.default_rng(0), np.arange(n)
    weather, wind, rest = signal.lfilter([0.2], [1, -0.98], rng.normal(size=(3, n)))
    load = weather + 2 * np.sin(np.pi * (t % 24) / 24) ** 2 - (t % 168 >= 120)
    price = 40 + 10 * np.sinh((load - wind + rest) / 2) + rng.standard_t(3, n)
    return price, np.column_stack([load, wind])


def seconds(work):
    """Return the CPU time of one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def warm_seconds(fit, make, n, seeds=5):
    """Return the mean over several series of the least of five timings."""
    series = [make(n, seed) for seed in range(seeds)]
    fit(series[0])
    return np.mean([min(seconds(lambda y=y: fit(y)) for _ in range(5)) for y in series])


def peak_megabytes():
    """Return the most memory that this process has held."""
    if sys.platform == "linux":  # there `getrusage` starts from the peak of the parent process
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
