"""Forecasts windows cut at random from real series with each default forecaster, and judges them.

    python benchmarks/windows.py FILE ... [--count 3000] [--seed 0] [--only Auto Structural]

A file is a CSV with the columns time and value, or id, time and y. Each is drawn equally often.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from judge import absurdities, disagreements, is_failure

import skng

LENGTHS, HORIZON = (3, 5, 8, 12, 20, 30, 50, 80, 130, 200), 12
FORECASTERS = {
    "Auto": skng.AutoNonGaussianForecaster,
    "Structural": skng.StructuralForecaster,
    "Periodic": skng.PeriodicRegressionForecaster,
    "JS": skng.JSForecaster,
    "ARMA": skng.NonGaussianARMAForecaster,
    "SEPAR": skng.SEPARForecaster,
}
#: The papers' forecasters take their estimates as exact, so they may warn in place of being right.
MAY_WARN = ("JS", "ARMA", "SEPAR")
#: The intervals of these must cover at least this share at each length.
MUST_COVER, LEAST_COVERAGE = ("Auto", "Structural"), 0.85
#: Paths are slow, so they are compared with the quantiles in one of so many rounds of the lengths.
ROUNDS_PER_COMPARISON = 5


def read(path):
    """Return the series of a file."""
    table = pd.read_csv(path, low_memory=False).rename(columns={"value": "y"})
    if not pd.api.types.is_integer_dtype(table["time"]):
        table["time"] = pd.to_datetime(table["time"])
    table = table.set_index("time")
    groups = table.groupby("id") if "id" in table else [("", table)]
    return [own["y"].astype(float).rename(f"{path.split('/')[-1]} {i}") for i, own in groups]


def cut(files, count, seed):
    """Yield the windows, each with the values that follow it."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        n, window = LENGTHS[number % len(LENGTHS)], pd.Series()
        while len(window) < n + HORIZON or window.iloc[:n].count() < 3:
            every = files[rng.integers(len(files))]
            series = every[rng.integers(len(every))]
            start = rng.integers(max(len(series) - n - HORIZON, 0) + 1)
            window = series.iloc[start : start + n + HORIZON]
        yield window.iloc[:n], window.iloc[n:].to_numpy()


def judge(name, y, future, compares):
    """Return how a forecaster did on one window."""
    steps = list(range(1, HORIZON + 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            forecaster = FORECASTERS[name]().fit(y)
        except skng.DataError:
            return {"faults": ["refused"] * (name in MUST_COVER)}
        mean = forecaster.predict(steps).to_numpy()
        lower, upper = forecaster.predict_interval(steps, coverage=0.9).to_numpy().T
        faults = absurdities(y.to_numpy(), mean, lower, upper)
        faults += disagreements(forecaster, [1, 4, HORIZON]) if compares else []
    has_warned = any(
        w.category is skng.ConvergenceWarning or "marginal has no" in str(w.message) for w in caught
    )
    if has_warned and name in MAY_WARN:
        faults = [f"{fault}, warned" for fault in faults]
    inside, seen = (lower <= future) & (future <= upper), ~np.isnan(future)
    sure = seen & (lower == upper)
    counts = {"inside": inside, "seen": seen, "inside sure": inside & sure, "sure": sure}
    return {"faults": faults} | {key: which.sum() for key, which in counts.items()}


def main(files, count, seed, only):
    rows = []
    for number, (y, future) in enumerate(cut([read(path) for path in files], count, seed)):
        compares = number // len(LENGTHS) % ROUNDS_PER_COMPARISON == 0
        for name in only:
            rows.append({"forecaster": name, "rows": len(y)} | judge(name, y, future, compares))
            if faults := list(filter(is_failure, rows[-1]["faults"])):
                print(f"window {number}, {len(y)} rows of {y.name}: {name}: {faults}", flush=True)
    table = pd.DataFrame(rows)
    by_length = table.groupby(["forecaster", "rows"]).sum(numeric_only=True)
    coverage = (by_length["inside"] / by_length["seen"]).unstack()
    totals = by_length.groupby("forecaster").sum()
    coverage["zero width"] = totals["inside sure"] / totals["sure"]
    faults = table.explode("faults").dropna(subset="faults")
    print(coverage.round(3).to_string(), faults.value_counts(["forecaster", "faults"]), sep="\n")
    is_short = (coverage.filter(MUST_COVER, axis=0) < LEAST_COVERAGE).any(axis=None)
    return is_short or any(map(is_failure, faults["faults"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+")
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=FORECASTERS, default=list(FORECASTERS))
    sys.exit(int(main(**vars(parser.parse_args()))))
