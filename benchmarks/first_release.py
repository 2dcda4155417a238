"""Times the automatic forecaster beside that of version 0.1.0, which it takes from git's history.

    python benchmarks/first_release.py [--hourly FILE ...] [--counts FILE ...]

A file is a CSV with the columns time and value. Its last 8,000 hours or 365 days are fitted, and
then means and three quantiles are forecast. A simulated series of each kind is always timed too.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import gamma_series, power_market, seconds
from harness import HERE, in_new_process, ratio

COMMIT = "e6ca46e"


class Work(NamedTuple):
    rows: int
    sp: list[int] | int
    steps: int
    target: int


WORK = {"hourly": Work(8000, [24, 168], 48, 5), "counts": Work(365, 7, 28, 10)}


def read(kind, path):
    n = WORK[kind].rows
    if path != "simulated":
        return pd.Series(pd.read_csv(path)["value"].to_numpy(float)[-n:])
    if kind == "hourly":
        return pd.Series(power_market(n)[0])
    rates = gamma_series(n) * (1 + 0.5 * (np.arange(n) % 7 > 4))
    return pd.Series(np.random.default_rng(0).poisson(rates).astype(float))


def times(kind, paths):
    """Time whichever skng this process imports, once its code is compiled."""
    from skng import AutoNonGaussianForecaster

    def forecast(y):
        forecaster = AutoNonGaussianForecaster(sp=sp, horizon=len(steps), random_state=0).fit(y)
        forecaster.predict(steps), forecaster.predict_quantiles(steps, alpha=[0.05, 0.5, 0.95])

    sp, steps = WORK[kind].sp, list(range(1, WORK[kind].steps + 1))
    series = [read(kind, path) for path in paths]
    for y in series:
        forecast(y[:1500])
    return [seconds(lambda y=y: forecast(y)) for y in series]


def compare(kind, paths, release):
    paths = ["simulated", *paths]
    arguments = "first_release.py", "--only-time", kind, f"--{kind}", *paths
    theirs = in_new_process(*arguments, PYTHONPATH=release)
    for path, ours, before in zip(paths, times(kind, paths), theirs, strict=True):
        ratio(f"{kind}, {Path(path).stem}", ours, "skng 0.1.0", before, WORK[kind].target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for kind in WORK:
        parser.add_argument(f"--{kind}", nargs="+", default=[], metavar="FILE")
    parser.add_argument("--only-time", choices=WORK, help=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    if kind := options["only_time"]:
        print(times(kind, options[kind]))
    else:
        with tempfile.TemporaryDirectory() as release:
            archive = subprocess.check_output(["git", "archive", COMMIT, "skng"], cwd=HERE.parent)
            subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
            for kind in WORK:
                compare(kind, options[kind], release)
