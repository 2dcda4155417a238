"""Gives each default forecaster windows cut at random from real series, and judges what it says.

    python benchmarks/sweep.py [FILE ...] [--count 300] [--seed 0] [--only JS Auto] [--window 17]

A file is a CSV with the columns time and value, or id, time and y. Each is drawn equally often.
With no file, the series are some that sktime and statsmodels ship.

The steps forecast are the next 12 ("near"), and one that is half the window's length ahead ("far").
Every window is checked for the first two of these faults, and for one of the others in turn.

crash    An error other than a DataError, or a forecast that isn't finite.
absurd   A mean over 2 ranges outside the data, or a 5% or 95% quantile over 10. The data include
         what then happened.
typo     One recent value times 10 moves the median by more than the 90% interval's width, or makes
         that interval over 4 times as wide.
update   A fit to the first third, updated with the rest, is over half that width from a fit to all.
agree    `predict` isn't the distribution's mean, or the paths don't have its quantiles.
saved    A pickled copy says something else.

Each fault gets a line, and `--window` with the same files and seed runs its window alone. In the
table, coverage is that of the 90% interval. Loss is the pinball loss over that of climatology or a
random walk, whichever did better, as a geometric mean. The exit status is 1 if anything is short.
"""

import argparse
import math
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sktime import datasets
from statsmodels.datasets import co2, elec_equip, elnino, nile, sunspots

import skng


@dataclass(frozen=True)
class Entrant:
    """A forecaster with its defaults, and the limits that it must keep to."""

    make: Callable
    most_loss: float
    most_refused: float = 0.02


def seasonal_js():
    return skng.MultiplicativeDeseasonalizer() * skng.JSForecaster()


#: The rule of thumb is picked in hindsight, so a loss of 1 is good. The linear models get more room
#: since they can't bend to skewed data, and they rightly refuse a series of mostly zeros. The
#: deseasonalizer rightly refuses negative values and seasons of zeros.
FORECASTERS = {
    "JS": Entrant(skng.JSForecaster, most_loss=1.02),
    "ARMA": Entrant(skng.NonGaussianARMAForecaster, most_loss=1.1, most_refused=0.07),
    "SEPAR": Entrant(skng.SEPARForecaster, most_loss=1.1, most_refused=0.07),
    "Pipeline": Entrant(seasonal_js, most_loss=1.04, most_refused=0.2),
    "Structural": Entrant(skng.StructuralForecaster, most_loss=1.02),
    "Periodic": Entrant(skng.PeriodicRegressionForecaster, most_loss=1.08),
    "Global": Entrant(skng.GlobalRegressionForecaster, most_loss=1.12),
    "Auto": Entrant(skng.AutoNonGaussianForecaster, most_loss=0.99),
}
#: The share of windows that may have each fault, rounded up to a whole window. Some windows give no
#: hint of their scale, a typo can look like a real jump, and two fits can pick different models.
MOST_FAULTS = {"crash": 0, "absurd": 0.005, "typo": 0.05, "update": 0.05, "agree": 0, "saved": 0}
LEAST_COVERAGE, MOST_COVERAGE = 0.83, 0.98

#: 30 comes twice, to give short series more weight.
LENGTHS = (15, 30, 80, 250, 900, 3000, 30)
NEAR = 12
LEVELS = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
LOWER, MEDIAN, UPPER = 0, 3, 6
MOST_DRAWS = 1000


# The series


def read(path):
    """Return the series of a file."""
    table = pd.read_csv(path, low_memory=False).rename(columns={"value": "y"})
    if not pd.api.types.is_integer_dtype(table["time"]):
        table["time"] = pd.to_datetime(table["time"])
    table = table.set_index("time")
    values = table["y"].astype(float)
    if "id" not in table:
        return [values.rename(path.stem)]
    return [y.rename(f"{path.stem} {label}") for label, y in values.groupby(table["id"])]


def dated(values, start, freq):
    values = np.ravel(values)
    return pd.Series(values, index=pd.period_range(start, periods=len(values), freq=freq))


def shipped_series():
    """Return real series that need no download: cycles, trends, seasons, gaps, zeros and signs."""
    economy = datasets.load_macroeconomic()
    consumption, _ = datasets.load_uschange()
    sea_temperatures = elnino.load_pandas().data.drop(columns="YEAR")
    by_name = {
        "airline": datasets.load_airline(),
        "lynx": datasets.load_lynx(),
        "prescriptions": datasets.load_PBS_dataset(),
        "shampoo": datasets.load_shampoo_sales(),
        "uschange": dated(consumption, "1970Q1", "Q"),
        "co2": co2.load_pandas().data["co2"],
        "elec_equip": dated(elec_equip.load().data, "1995-01", "M"),
        "elnino": dated(sea_temperatures, "1950-01", "M"),
        "nile": dated(nile.load_pandas().data["volume"], "1871", "Y"),
        "sunspots": dated(sunspots.load_pandas().data["SUNACTIVITY"], "1700", "Y"),
    }
    for column in ("realgdp", "realinv", "unemp", "tbilrate", "infl"):
        by_name[column] = economy[column]
    return [y.astype(float).rename(name) for name, y in by_name.items()]


# The windows


@dataclass(frozen=True)
class Window:
    """What a forecaster is given, what then happened, and the check whose turn it is."""

    number: int
    past: pd.Series
    future: np.ndarray
    check: Callable

    @property
    def steps(self):
        return np.array([*range(1, NEAR + 1), len(self.future)])

    @property
    def truth(self):
        return self.future[self.steps - 1]

    def is_usable(self):
        is_mostly_seen = self.past.count() > 0.7 * len(self.past)
        varies = self.past.nunique() > 2
        can_be_scored = np.isfinite(self.future[:NEAR]).any()
        return is_mostly_seen and varies and can_be_scored


def rows_needed(length):
    """Return the rows that a window takes up with its future, which outlasts the near steps."""
    return length + max(length // 2, NEAR + 1)


def long_enough(sources, length):
    """Return the sources with only their series that can supply a window of this length."""
    kept = [[y for y in source if len(y) >= rows_needed(length)] for source in sources]
    return [source for source in kept if source]


def cut(sources, numbers, seed):
    """Yield the windows with these numbers. A source is a list of series."""
    suppliers = {length: long_enough(sources, length) for length in LENGTHS}
    lengths = [length for length in LENGTHS if suppliers[length]]
    if not lengths:
        raise ValueError(f"No series has the {rows_needed(min(LENGTHS))} rows that a window needs.")
    for number in numbers:
        # A check lasts for a whole round of the lengths, so that it meets every one of them.
        round_number, place = divmod(number, len(lengths))
        check = CHECKS[round_number % len(CHECKS)]
        length = lengths[place]
        yield draw(suppliers[length], length, check, number, seed)


def draw(sources, length, check, number, seed):
    # Seeding by the number lets a window be cut again without those before it.
    rng = np.random.default_rng([seed, number])
    rows = rows_needed(length)
    for _ in range(MOST_DRAWS):
        source = sources[rng.integers(len(sources))]
        y = source[rng.integers(len(source))]
        start = rng.integers(len(y) - rows + 1)
        stretch = y.iloc[start : start + rows]
        window = Window(number, stretch.iloc[:length], stretch.iloc[length:].to_numpy(), check)
        if window.is_usable():
            return window
    raise ValueError(f"The series are too flat or too full of gaps for windows of {length} rows.")


# Measures of a forecast. Quantiles have a row for each step and a column for each level.


def quantiles_of(forecaster, window):
    return forecaster.predict_quantiles(list(window.steps), alpha=list(LEVELS)).to_numpy(float)


def width(quantiles):
    """Return the 90% interval's mean width, kept above zero so that it can divide."""
    return np.mean(quantiles[:, UPPER] - quantiles[:, LOWER]) + 1e-12


def widths_moved(before, after):
    """Return how far the near medians have moved, in widths of the interval before."""
    distance = np.abs(after[:NEAR, MEDIAN] - before[:NEAR, MEDIAN]).mean()
    return distance / width(before[:NEAR])


def ranges_outside(values, window):
    data = np.concatenate([window.past, window.future])
    lowest, highest = np.nanmin(data), np.nanmax(data)
    return max(values.max() - highest, lowest - values.min()) / (highest - lowest)


def coverage(quantiles, truth):
    is_inside = (quantiles[:, LOWER] <= truth) & (truth <= quantiles[:, UPPER])
    is_seen = ~np.isnan(truth)
    return is_inside[is_seen].mean() if is_seen.any() else np.nan


def pinball(quantiles, truth):
    errors = truth[:, None] - quantiles
    return np.nanmean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors))


def relative_loss(quantiles, window):
    """Return the pinball loss over that of the better rule of thumb."""
    seen = window.past.dropna().to_numpy()
    climatology = np.quantile(seen, LEVELS)
    # Each change is taken both ways, so that the walk has no drift.
    changes = np.concatenate([np.diff(seen), -np.diff(seen)])
    walk = seen[-1] + np.outer(np.sqrt(window.steps), np.quantile(changes, LEVELS))
    to_beat = min(pinball(climatology, window.truth), pinball(walk, window.truth))
    # A rule can be exactly right, as on a run of zeros.
    cushion = 1e-3 * window.past.std()
    return (pinball(quantiles, window.truth) + cushion) / (to_beat + cushion)


# The checks. Each describes its fault, or returns SOUND, or UNTRIED if the window doesn't suit it.

SOUND, UNTRIED = "", None


def absurd(window, mean, quantiles):
    mean_outside = ranges_outside(mean, window)
    quantile_outside = ranges_outside(quantiles, window)
    if mean_outside > 2 or quantile_outside > 10:
        return f"a mean is {mean_outside:.2g} ranges outside, and a quantile {quantile_outside:.2g}"
    return SOUND


def typo(window, fitted, quantiles):
    y = window.past
    # A slip in the very last rows couldn't be told from a new level.
    recent = y.iloc[-8:-2].dropna()
    # Nor does one stand out in a series that has spikes already.
    is_calm = y.min() > 0 and y.max() < 3 * y.median()
    if len(y) < 30 or recent.empty or not is_calm:
        return UNTRIED
    mistyped = y.copy()
    mistyped.loc[recent.idxmax()] *= 10
    misled = quantiles_of(fitted.clone().fit(mistyped), window)
    moved = widths_moved(quantiles, misled)
    widened = width(misled[:NEAR]) / width(quantiles[:NEAR])
    if moved > 1 or widened > 4:
        return f"the median moved {moved:.2g} widths, and the interval grew {widened:.2g} times"
    return SOUND


def update(window, fitted, quantiles):
    y = window.past
    if len(y) < 80:
        return UNTRIED
    third = len(y) // 3
    updated = fitted.clone().fit(y.iloc[:third]).update(y.iloc[third:])
    moved = widths_moved(quantiles, quantiles_of(updated, window))
    return f"the median moved {moved:.2g} widths" if moved > 0.5 else SOUND


def agree(window, fitted, quantiles):
    # Paths are slow, so two steps stand for all.
    steps = [1, NEAR]
    quantiles = quantiles[[0, NEAR - 1]]

    point = fitted.predict(steps).to_numpy()
    mean = fitted.predict_proba(steps).mean().to_numpy().ravel()
    mean_gap = np.abs(point - mean).max()
    most_mean_gap = 0.01 * (width(quantiles) + window.past.std())

    paths = fitted.sample_paths(steps, n_paths=4000, random_state=0).to_numpy()
    excess = paths[:, :, None] - quantiles[:, None, :]
    rounding = 1e-6 * width(quantiles)
    # Paths can tie with a quantile, as counts do, so its level may lie between these two shares.
    share_below = (excess < -rounding).mean(axis=1)
    share_up_to = (excess <= rounding).mean(axis=1)
    level_gap = max((share_below - LEVELS).max(), (LEVELS - share_up_to).max())

    if mean_gap > most_mean_gap or level_gap > 0.04:
        return f"the means are {mean_gap:.2g} apart, and the paths miss a level by {level_gap:.2f}"
    return SOUND


def saved(window, fitted, quantiles):
    restored = pickle.loads(pickle.dumps(fitted))
    gap = np.abs(quantiles_of(restored, window) - quantiles).max()
    return f"the quantiles are {gap:.2g} apart" if gap > 1e-6 * width(quantiles) else SOUND


#: Typos and updates come twice, since many windows don't suit them.
CHECKS = (typo, update, agree, typo, update, saved)


# The sweep

SCORES = ("cover_near", "cover_far", "loss")


def judge(make, window):
    """Return the findings and scores of one forecaster on one window."""
    result = {"crash": SOUND, "refused": False}
    try:
        fitted = make().fit(window.past)
        quantiles = quantiles_of(fitted, window)
        mean = fitted.predict(list(window.steps)).to_numpy()
        if not (np.isfinite(quantiles).all() and np.isfinite(mean).all()):
            return result | {"crash": "a forecast isn't finite"}
        result["absurd"] = absurd(window, mean, quantiles)
        result["cover_near"] = coverage(quantiles[:NEAR], window.truth[:NEAR])
        result["cover_far"] = coverage(quantiles[NEAR:], window.truth[NEAR:])
        result["loss"] = relative_loss(quantiles, window)
        result[window.check.__name__] = window.check(window, fitted, quantiles)
    except skng.DataError:
        # If the window was scored, then only the check's version of it was refused.
        result["refused"] = "loss" not in result
    except Exception as error:
        result["crash"] = f"{type(error).__name__}: {error}"[:120]
    return result


def sweep(name, windows):
    """Return a forecaster's results, a row for each window, and print its faults as they come."""
    rows = []
    for window in windows:
        started = time.process_time()
        with warnings.catch_warnings(action="ignore"):  # a warning excuses nothing
            result = judge(FORECASTERS[name].make, window)
        rows.append(result | {"cpu_s": time.process_time() - started})
        where = f"window {window.number}, {len(window.past)} rows of {window.past.name}"
        for fault in MOST_FAULTS:
            if result.get(fault):
                print(f"{where}, {name}, {fault}: {result[fault]}", flush=True)
    return pd.DataFrame(rows, columns=[*MOST_FAULTS, "refused", *SCORES, "cpu_s"])


def tally(results, fault):
    """Return how many windows had a fault, and how many were tried for it."""
    findings = results[fault].dropna()
    return (findings != SOUND).sum(), len(findings)


def summary(results):
    """Return a forecaster's row of the table."""
    row = {}
    for fault in MOST_FAULTS:
        found, tried = tally(results, fault)
        row[fault] = f"{found}/{tried}"
    row["refused"] = results["refused"].sum()
    row["cover_near"] = results["cover_near"].mean()
    row["cover_far"] = results["cover_far"].mean()
    row["loss"] = np.exp(np.log(results["loss"]).mean())
    row["cpu_s"] = results["cpu_s"].sum()
    return row


def coverage_error(results, score, limit):
    """Return the standard error of a mean coverage, for comparing it with a limit."""
    if score == "cover_near":
        # A window's steps tend to miss together, so each window counts once.
        return results[score].sem()
    # Far steps only hit or miss. Their spread would be zero if all hit, so the limit's is used.
    scored = max(results[score].count(), 1)
    return np.sqrt(limit * (1 - limit) / scored)


def shortfalls(name, results, standard_errors=0):
    """Describe each limit that is broken. Coverage and loss get so many standard errors of room."""
    entrant = FORECASTERS[name]
    row = summary(results)
    broken = []

    for fault, most_share in MOST_FAULTS.items():
        found, tried = tally(results, fault)
        if found > math.ceil(most_share * tried):
            broken.append(f"{fault} in {found} of {tried}")

    if row["refused"] / len(results) > entrant.most_refused:
        broken.append(f"refused {row['refused']} of {len(results)}")

    def room(error):
        return standard_errors * error if np.isfinite(error) else 0

    for score in ("cover_near", "cover_far"):
        least = LEAST_COVERAGE - room(coverage_error(results, score, LEAST_COVERAGE))
        most = MOST_COVERAGE + room(coverage_error(results, score, MOST_COVERAGE))
        if not least <= row[score] <= most:
            broken.append(f"{score} {row[score]:.3f} is outside {least:.3f} to {most:.3f}")

    # The loss is a geometric mean, so its standard error is that of the logarithms.
    most_loss = entrant.most_loss * np.exp(room(np.log(results["loss"]).sem()))
    if row["loss"] > most_loss:
        broken.append(f"loss {row['loss']:.3f} is over {most_loss:.3f}")
    return broken


def faults_found(results):
    return [fault for fault in MOST_FAULTS if tally(results, fault)[0]]


def main(files, count, seed, only, window):
    """Print the table and what falls short, and return the exit status."""
    sources = [read(path) for path in files] or [shipped_series()]
    numbers = range(count) if window is None else [window]
    windows = list(cut(sources, numbers, seed))
    rows, short = {}, []
    for name in only:
        results = sweep(name, windows)
        rows[name] = summary(results)
        # The limits are on shares and means, which say nothing of one window.
        broken = shortfalls(name, results) if window is None else faults_found(results)
        short += [f"{name}: {description}" for description in broken]
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())
    print("Short:", *short or ["nothing"], sep="\n  ")
    return 1 if short else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=300, help="how many windows to cut")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=FORECASTERS, default=list(FORECASTERS))
    parser.add_argument("--window", type=int, help="run only the window with this number")
    arguments = parser.parse_args()
    if arguments.count < 1:
        parser.error("--count must be at least 1")
    sys.exit(main(**vars(arguments)))
