"""What learning across a panel and from covariates gains, on three public data sets.

    python benchmarks/panel_learning.py FOLDER [--only sales lightgbm promotions rivers signs]

FOLDER holds m5_tiny.csv.gz, hierarchical_sales_D.csv.gz and river_flow_france.csv.gz, each a long
table with the columns id, time and y, and then covariates. The LightGBM rival needs that package.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skng import AutoNonGaussianForecaster as Auto

DECILES = np.arange(1, 10) / 10
WINDOWS, HORIZON = 6, 28


def load(folder, name, every, rows):
    """Return the last rows of every so many series."""
    table = pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["time"], low_memory=False)
    table = table.set_index(["id", "time"]).sort_index()
    return table.loc[table.index.unique(0)[::every]].groupby(level=0).tail(rows)


def windows(table, count, horizon):
    """Yield which rows are known, and which are forecast, in each of the last windows."""
    left = table.groupby(level=0).cumcount(ascending=False).to_numpy()
    for start in range(count * horizon, 0, -horizon):
        yield left >= start, (left < start) & (left >= start - horizon)


def replay(forecaster, table, columns, count, horizon, levels, ahead=None):
    """Fit once, and forecast each window. Return its rows and their quantiles."""
    y, X, found = table[["y"]], table[columns] if columns else None, []
    for known, window in windows(table, count, horizon):
        if not found:
            forecaster.fit(y[known], X if X is None else X[known])
        future = None if X is None or ahead == [] else X[window]
        found.append(forecaster.predict_quantiles(horizon, future, list(levels)))
        forecaster.update(y[window], X if X is None else X[window], update_params=False)
    quantiles = pd.concat(found)
    return table.loc[quantiles.index], quantiles.to_numpy()


def pinball(y, quantiles):
    errors = np.asarray(y)[:, None] - quantiles
    return np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(axis=1)


def m5(folder):
    table = load(folder, "m5_tiny", 7, 1100)
    return table.assign(sell_price=table["sell_price"].groupby(level=0).bfill())


def sales(folder):
    columns = ["sell_price", "snap", "event", "dept_id", "store_id"]
    rows, quantiles = replay(Auto(horizon=HORIZON), m5(folder), columns, WINDOWS, HORIZON, DECILES)
    return f"mean pinball loss {pinball(rows['y'], quantiles).mean():.4f}"


def lightgbm(folder):
    """A model for each decile, on lags and running means that are at least 28 days old."""
    from lightgbm import LGBMRegressor

    table = m5(folder)
    y, days = table["y"].groupby(level=0), table.index.get_level_values(1)
    X = table[["sell_price", "snap", "event", "item_id", "dept_id", "store_id"]].copy()
    X = X.astype(dict.fromkeys(["event", "item_id", "dept_id", "store_id"], "category"))
    X = X.assign(weekday=days.dayofweek, day=days.day, month=days.month)
    X["discount"] = X["sell_price"] / X["sell_price"].groupby(level=0).cummax()
    for n in (0, 7, 14):
        X[f"lag_{n}"] = y.shift(HORIZON + n)
    for n in (7, 28, 112):
        X[f"mean_{n}"] = y.transform(lambda values, n=n: values.shift(HORIZON).rolling(n).mean())
    known = next(windows(table, WINDOWS, HORIZON))[0]
    options = {"objective": "quantile", "n_estimators": 150, "n_jobs": 1, "verbose": -1}
    models = (LGBMRegressor(alpha=p, **options).fit(X[known], table["y"][known]) for p in DECILES)
    quantiles = np.sort([model.predict(X[~known]) for model in models], axis=0).T.clip(0)
    return f"mean pinball loss {pinball(table['y'][~known], quantiles).mean():.4f}"


def promotions(folder):
    table = load(folder, "hierarchical_sales_D", 4, 1100)
    table["promotion"] = table["promotion"].fillna(0)
    model = Auto(horizon=HORIZON)
    rows, ends = replay(model, table, ["promotion"], WINDOWS, HORIZON, [0.05, 0.95])
    inside = rows["y"].between(*ends.T)[rows["y"].notna()].groupby(rows["promotion"] > 0).mean()
    return f"90% intervals cover {inside[True]:.1%} of promoted days, {inside[False]:.1%} of others"


def rivers(folder):
    table, past, losses = load(folder, "river_flow_france", 3, 4000), ["rain", "temp"], []
    for columns in (past, []):
        model = Auto(horizon=10, past_covariates=columns or None)
        rows, quantiles = replay(model, table, columns, 73, 10, DECILES, ahead=[])
        losses.append(pinball(rows["y"], quantiles).reshape(-1, 10))
    first, every = (
        1 - np.nanmean(losses[0][:, steps]) / np.nanmean(losses[1][:, steps])
        for steps in (0, slice(None))
    )
    return f"past weather cuts the loss by {first:.0%} on day 1, and {every:.0%} over days 1 to 10"


def signs(folder):
    """Raise the price by a tenth for four weeks of weekly sales."""
    weeks = m5(folder).groupby([pd.Grouper(level=0), pd.Grouper(level=1, freq="W")])
    table = weeks.agg({"y": "sum", "sell_price": "mean"})[weeks.size() == 7]
    known, window = next(windows(table, 1, 4))
    X, said = table[["sell_price"]], []
    for held in (None, {"sell_price": -1}):
        model = Auto(horizon=4, signs=held).fit(table[["y"]][known], X[known])
        usual, dearer = (
            model.predict(4, X[window] * share).groupby(level=0).sum() for share in (1, 1.1)
        )
        said.append(f"{(dearer > usual).sum().item()} of {len(usual)} rise with signs={held}")
    return ", ".join(said)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sales, lightgbm, promotions, rivers, signs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="*", default=list(parts), choices=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        start = time.process_time()
        print(
            f"{name}: {parts[name](arguments.folder)} ({time.process_time() - start:.0f} s)",
            flush=True,
        )
