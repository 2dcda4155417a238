"""Scores the automatic forecaster on public benchmark tasks, beside their published results.

    python benchmarks/accuracy.py FOLDER [TASK ...] [--jobs 2] [--without-sp]

The folder holds tasks.csv, and each data set as sets/NAME.csv.gz with the columns id, time, y and
any covariates. docs/benchmarks.md describes the tasks, and says where the data come from.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skng

DECILES = np.arange(1, 10) / 10
#: The forecaster chooses and estimates again whenever the history has grown by this factor.
GROWTH = 1.2
LISTS = ("sp", "covariates", "past_covariates")


def windows_of(task, table, knows_sp):
    """Yield the values before each window, its own values, and their quantiles."""
    known, past, horizon = (
        task["covariates"].split(),
        task["past_covariates"].split(),
        task["horizon"],
    )
    sp = [float(period) for period in task["sp"].split(";") if period] or None
    forecaster = skng.AutoNonGaussianForecaster(
        sp if knows_sp else "auto", horizon=horizon, past_covariates=past or None, random_state=0
    )
    y, X = table[["y"]].astype(float), table[known + past].groupby("id").ffill()
    # Windows are numbered from 0, and the rows before the first have negative numbers.
    window = task["windows"] - 1 - table.groupby("id").cumcount(ascending=False) // horizon
    forecaster.fit(y[window < 0], X[window < 0] if known + past else None)
    fitted_to = (window < 0).sum()
    for number in range(task["windows"]):
        if number:
            rows, size = window == number - 1, (window < number).sum()
            is_due = bool(size >= GROWTH * fitted_to)
            forecaster.update(y[rows], X[rows] if known + past else None, update_params=is_due)
            fitted_to = size if is_due else fitted_to
        truth, future = y["y"][window == number], X.loc[window == number, known] if known else None
        levels = [0.05, *DECILES, 0.95]
        quantiles = forecaster.predict_quantiles(np.arange(horizon) + 1, future, levels)
        yield y["y"][window < number], truth, quantiles.loc[truth.index].to_numpy(float)


def score(folder, knows_sp, task):
    """Return a task's loss over each peer's, and the coverage of its 90% intervals."""
    warnings.simplefilter("ignore")
    table = pd.read_csv(folder / "sets" / f"{task['set']}.csv.gz", low_memory=False)
    if not pd.api.types.is_integer_dtype(table["time"]):
        table["time"] = pd.to_datetime(table["time"])
    table, started = table.set_index(["id", "time"]).sort_index(), time.process_time()
    parts, scaled = [], []
    for history, truth, quantiles in windows_of(task, table, knows_sp):
        errors = truth.to_numpy()[:, None] - quantiles
        pinball = 2 * np.mean(errors[:, 1:-1] * (DECILES - (errors[:, 1:-1] < 0)), axis=1)
        covered = (errors[:, 0] >= 0) & (errors[:, -1] <= 0)
        parts.append(truth.to_frame().assign(loss=pinball, covered=covered).dropna())
        scales = history.groupby("id").diff(task["lag"]).abs().groupby("id").mean()
        scaled.append(parts[-1]["loss"].groupby("id").mean() / scales.where(scales > 0))
    rows = pd.concat(parts)
    losses = {"WQL": rows["loss"].sum() / rows["y"].abs().sum(), "SQL": pd.concat(scaled).mean()}
    result = {
        "Chronos-2": losses[task["chronos2_metric"]] / task["chronos2"],
        "TiRex": losses[task["metric"]] / task["tirex"],
        "classical": losses[task["metric"]] / task["statistical"],
        "covered": rows["covered"].mean(),
        "seconds": time.process_time() - started,
    }
    print(task["name"], *(f"{value:.4f}" for value in result.values()), flush=True)
    return result


def summary(results):
    """Return the geometric mean of each ratio, the mean coverage and the total time."""
    ratios = np.exp(np.log(results[["Chronos-2", "TiRex", "classical"]]).mean())
    return {**ratios, "covered": results["covered"].mean(), "seconds": results["seconds"].sum()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("tasks", nargs="*", help="by default, all of them")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--without-sp", action="store_true", help="have it find the periods")
    given = parser.parse_args()
    tasks = pd.read_csv(given.folder / "tasks.csv", converters=dict.fromkeys(LISTS, str))
    tasks = tasks.set_index("name", drop=False).loc[given.tasks or slice(None)]
    with ProcessPoolExecutor(given.jobs) as pool:
        work = partial(score, given.folder, not given.without_sp)
        results = pd.DataFrame(pool.map(work, tasks.to_dict("records")), tasks.index)
    roles = tasks["aside"].map({True: "set aside", False: "used in the design"})
    groups = [("all", results), *results.groupby(roles), *results.groupby(tasks["group"])]
    print(pd.DataFrame({name: summary(tasks) for name, tasks in groups}).T.round(3).to_string())
