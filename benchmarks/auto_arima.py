"""Compare the three ARIMA forecasters with statsforecast's AutoARIMA, given nothing but `sp`.

    python benchmarks/auto_arima.py panel FILE --sp 12 --horizon 18 [--series 80] [--skip 0]
    python benchmarks/auto_arima.py airline
    python benchmarks/auto_arima.py orders [--series 10]

FILE is a CSV with the columns id, time and y. Its series are shuffled, and the last `horizon`
values of each are held out. The script needs statsforecast.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import signal
from sktime.datasets import load_airline
from statsforecast.models import AutoARIMA

import skng

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
FORECASTERS = (skng.JSForecaster, skng.NonGaussianARMAForecaster, skng.SEPARForecaster)
#: The AR and MA coefficients of the simulated series.
PROCESSES = [([], []), ([0.6], []), ([], [0.6]), ([0.5, 0.3], []), ([], [0.6, 0.4]), ([0.7], [0.4])]


def quantiles(model, y, sp, horizon):
    """Fit, and return the quantiles at `LEVELS` as (step, level)."""
    if model is not AutoARIMA:
        forecaster = model(sp=sp).fit(pd.Series(y))
        return forecaster.predict_quantiles(range(1, horizon + 1), alpha=list(LEVELS)).to_numpy()
    widths = [20, 40, 60, 80, 90]
    found = AutoARIMA(season_length=sp).fit(y).predict(horizon, level=widths)
    names = [*(f"lo-{w}" for w in widths[::-1]), "mean", *(f"hi-{w}" for w in widths)]
    return np.column_stack([found[name] for name in names])


def score(model, y, sp, horizon):
    """Return the scaled pinball loss over the deciles, the 90% coverage and the CPU time."""
    train, start = y[:-horizon], time.process_time()
    errors = y[-horizon:, None] - quantiles(model, train, sp, horizon)
    loss = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors)[:, 1:-1].mean()
    covered = (errors[:, 0] >= 0) & (errors[:, -1] <= 0)
    scale = np.abs(train[sp:] - train[:-sp]).mean()
    return loss / scale, covered.mean(), time.process_time() - start


def panel(options):
    """Score a sample of a file's series."""
    table = pd.read_csv(options.file).sort_values(["id", "time"])
    every = [series["y"].to_numpy(float) for _, series in table.groupby("id")]
    picks = np.random.default_rng(0).permutation(len(every))[options.skip :][: options.series]
    rows = {}
    for model in (AutoARIMA, *FORECASTERS):
        score(model, every[picks[0]], options.sp, options.horizon)  # which loads compiled code
        scores = [score(model, every[i], options.sp, options.horizon) for i in picks]
        rows[model.__name__] = np.mean(scores, axis=0)
    result = pd.DataFrame(rows, ["loss", "coverage", "seconds"]).T
    return result.join((result / result.iloc[0])[["loss", "seconds"]].add_suffix("_ratio"))


def airline(options):
    """Return the percentage errors on the airline series' last 12 and 24 months."""
    y, rows = load_airline(), {}
    for horizon in (12, 24):
        train, test, steps = y[:-horizon], y[-horizon:].to_numpy(), range(1, horizon + 1)
        found = {cls.__name__: cls().fit(train).predict(steps).to_numpy() for cls in FORECASTERS}
        found["AutoARIMA"] = quantiles(AutoARIMA, train.to_numpy(), 12, horizon)[:, 5]
        rows[horizon] = {
            name: 100 * np.abs(forecast / test - 1).mean() for name, forecast in found.items()
        }
    return pd.DataFrame(rows)


def orders(options):
    """Return how often the true order of 500 simulated values is found, in random units."""
    rng, rows = np.random.default_rng(1), []
    for ar, ma in PROCESSES * options.series:
        y = signal.lfilter([1, *ma], [1, *np.negative(ar)], rng.normal(size=700))[200:]
        y = 10 ** rng.uniform(-4, 4) * (y + rng.choice([0, 20]))
        p, q, *_, d, _ = AutoARIMA().fit(y).model_["arma"]
        found = {"AutoARIMA": (p, d, q)}
        for cls in FORECASTERS[:2]:
            found[cls.__name__] = cls().fit(pd.Series(y)).get_fitted_params()["selected_order"]
        hits = {name: order == (len(ar), 0, len(ma)) for name, order in found.items()}
        rows.append({"process": f"ARMA({len(ar)},{len(ma)})", **hits})
    shares = pd.DataFrame(rows).groupby("process").mean()
    return pd.concat([shares, shares.mean().to_frame("all").T])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("work", choices=["panel", "airline", "orders"])
    parser.add_argument("file", nargs="?")
    for name, default in {"sp": 1, "horizon": 6, "series": 10, "skip": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(globals()[options.work](options).round(3).to_string())
