"""Check that a change to the code changes no forecast.

    python benchmarks/unchanged.py record FILE    # before the change
    python benchmarks/unchanged.py compare FILE   # after it

Some fifty seeded fits are each asked for their quantiles, means, paths, totals and more, before and
after an update. Name some of the fits after FILE to compare only those.
"""

import argparse
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.linear_model import Ridge
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.difference import Differencer

import skng
from skng import AutoNonGaussianForecaster as Auto
from skng import GlobalRegressionForecaster as Global
from skng import JSForecaster as JS
from skng import MultiplicativeDeseasonalizer as Seasons
from skng import NonGaussianARMAForecaster as ARMA
from skng import PeriodicRegressionForecaster as Periodic
from skng import SEPARForecaster as SEPAR
from skng import StructuralForecaster as Structural

STEPS, LEVELS = [1, 2, 3, 7, 14, 30], [0.01, 0.1, 0.5, 0.9, 0.99]
#: Each series keeps this many rows back for the update, and its covariates reach further still.
NEW_ROWS, FUTURE_ROWS = 30, 40
#: Differences up to this share of a result's largest value are rounding.
ROUNDING = 1e-7


def seasonal(n, freq, period, seed=0, noise=0.15):
    """Return a positive series with a season and an AR(1) on logs."""
    shocks = np.random.default_rng(seed).normal(0, noise, n)
    logs = signal.lfilter([1], [1, -0.6], shocks) + 0.3 * np.sin(2 * np.pi * np.arange(n) / period)
    return pd.Series(50 * np.exp(logs), pd.date_range("2015-01-01", periods=n, freq=freq), name="y")


def months(n=110, seed=0):
    return seasonal(n, "MS", 12, seed)


def days(n=600, seed=1):
    return seasonal(n, "D", 7, seed)


def hours(n=1100, seed=2):
    return seasonal(n, "h", 24, seed, noise=0.05)


def counts(y, seed=3):
    return (0 * y + np.random.default_rng(seed).poisson(y / 25)).rename("y")


def rain():
    return (days() - 45).clip(lower=0)


def shop():
    y = days()
    return y * (y.index.dayofweek < 6)


def gappy(y):
    return y.mask(np.random.default_rng(4).random(len(y)) < 0.08)


def typo(y):
    return y.mask(np.arange(len(y)) == len(y) - 50, 20 * y)


def capped():
    """Return output that crowds against a capacity."""
    y = days()
    return 0 * y + 100 - 30 * np.random.default_rng(5).exponential(1, len(y)).clip(0, 3) ** 2 / 3


def month_to_date():
    y = days(200)
    return y.groupby(y.index.to_period("M")).cumsum()


def panel(make, lengths, ends=None):
    """Return series of these lengths, in two regions. Some may end a few rows early."""
    series = {
        ("north" if i % 2 else "south", f"item {i}"): (i + 1) * make(max(lengths), i)[-n:]
        for i, n in enumerate(lengths)
    }
    for label, early in zip(series, ends or (), strict=False):
        series[label] = series[label][: len(series[label]) - early]
    return pd.concat(series, names=["region", "item", "time"]).to_frame("y").sort_index()


def with_covariates(y):
    """Return a series that follows a price and a promotion, and those with a censoring flag."""
    index = pd.date_range(y.index[0], periods=len(y) + FUTURE_ROWS, freq=y.index.freq)
    rng = np.random.default_rng(6)
    X = pd.DataFrame({"price": rng.uniform(2, 3, len(index))}, index)
    X["promotion"] = rng.random(len(index)) < 0.15
    return (y * np.exp(0.5 * X["promotion"] - 0.4 * X["price"])).dropna().rename("y"), X


def censored(y):
    index = pd.date_range(y.index[0], periods=len(y) + FUTURE_ROWS, freq=y.index.freq)
    return y.clip(upper=70), (y > 70).reindex(index, fill_value=False).to_frame("sold out")


def promoted_panel():
    pairs = {f"item {i}": with_covariates(days(220, i)) for i in range(5)}
    y, X = ({name: pair[i] for name, pair in pairs.items()} for i in (0, 1))
    return pd.concat(y, names=["item", "time"]).to_frame(), pd.concat(X, names=["item", "time"])


def monthly_panel():
    return panel(months, [110, 110, 90, 70, 110, 45])


def ragged_panel():
    return panel(months, [110] * 8, ends=[0, 0, 12, 0, 24, 12])


HOLIDAYS = list(pd.date_range("2015-01-10", periods=40, freq="17D").date)
BAYES = {"method": "bayes", "effective_draws": 50}
#: For each fit, what makes its forecaster, and what makes its y or its y and X.
FITS = {
    "js": (JS, months),
    "js_daily": (JS, days),
    "js_rain": (JS, rain),
    "js_counts": (JS, lambda: counts(days(300))),
    "js_typo": (JS, lambda: typo(months())),
    "js_shop": (lambda: JS("gamma", (1, 0), sp=7), shop),
    "js_gaps": (lambda: JS("gamma", (1, 1), innovations="t"), lambda: gappy(months())),
    "js_garch": (lambda: JS("lognormal", (1, 0), volatility="garch"), days),
    "js_bounds": (lambda: JS(bounds=(35, 70)), lambda: months().clip(35, 70)),
    "js_differenced_zeros": (lambda: JS("lognormal", (0, 1, 1)), rain),
    "js_covariates": (lambda: JS("gamma", (1, 0), x_lags=1), lambda: with_covariates(days(200))),
    "js_bayes": (lambda: JS("gamma", (1, 0), **BAYES), months),
    "js_panel": (lambda: JS("lognormal", (1, 0), method="mle"), monthly_panel),
    "arma": (ARMA, months),
    "arma_ledolter": (lambda: ARMA((1, 0, 0), "exppower", **BAYES), months),
    "separ": (SEPAR, months),
    "separ_moments": (lambda: SEPAR(2, method="moments"), days),
    "pipeline": (lambda: Seasons(12) * JS(), lambda: typo(months())),
    "pipeline_structural": (lambda: Seasons(7) * Structural(None), rain),
    "pipeline_differenced": (lambda: Differencer() * JS("normal", (1, 0)), months),
    "structural": (Structural, months),
    "structural_hourly": (Structural, hours),
    "structural_counts": (Structural, lambda: counts(shop())),
    "structural_ceiling": (Structural, capped),
    "structural_holidays": (lambda: Structural(holidays=HOLIDAYS), lambda: gappy(days())),
    "structural_covariates": (Structural, lambda: with_covariates(days(300))),
    "structural_pooled": (lambda: Structural(pool=True), monthly_panel),
    "structural_groups": (lambda: Structural(pool="region"), ragged_panel),
    "structural_pretrained": (lambda: Structural().pretrain(monthly_panel()), lambda: months(40)),
    "periodic": (Periodic, hours),
    "periodic_rain": (Periodic, lambda: gappy(rain())),
    "periodic_counts": (Periodic, lambda: counts(days())),
    "periodic_covariates": (lambda: Periodic(x_lags=1), lambda: with_covariates(days())),
    "periodic_censored": (lambda: Periodic(censoring="sold out"), lambda: censored(days(300))),
    "global": (Global, monthly_panel),
    "global_alone": (Global, lambda: gappy(rain())),
    "global_covariates": (lambda: Global(signs={"price": -1}), promoted_panel),
    "global_ridge": (lambda: Global(regressor=Ridge()), ragged_panel),
    "auto": (Auto, months),
    "auto_daily": (Auto, days),
    "auto_hourly": (Auto, hours),
    "auto_rain": (Auto, lambda: gappy(rain())),
    "auto_shop": (Auto, lambda: counts(shop())),
    "auto_ceiling": (Auto, capped),
    "auto_to_date": (Auto, month_to_date),
    "auto_bounds": (lambda: Auto(bounds=(35, 70)), lambda: days().clip(35, 70)),
    "auto_covariates": (Auto, lambda: with_covariates(days(500))),
    "auto_censored": (lambda: Auto(censoring="sold out"), lambda: censored(days(400))),
    "auto_candidates": (
        lambda: Auto(candidates=[JS("gamma", (1, 0)), Structural(), NaiveForecaster("mean")]),
        months,
    ),
    "auto_panel": (Auto, monthly_panel),
    "auto_ragged": (Auto, ragged_panel),
    "auto_wide_panel": (lambda: Auto(horizon=3), lambda: panel(days, [480] * 28)),
    "auto_panel_covariates": (Auto, promoted_panel),
    "auto_pretrained": (lambda: Auto().pretrain(monthly_panel()), lambda: months(60)),
}


def questions(model, X, is_panel):
    """Return what a fitted forecaster is asked, by name."""
    asked = {
        "quantiles": lambda: model.predict_quantiles(STEPS, X, LEVELS),
        "means": lambda: model.predict(STEPS, X),
        "paths": lambda: model.sample_paths(STEPS, 50, X, random_state=1),
        "totals": lambda: model.predict_total(STEPS, X, LEVELS, n_paths=500),
        "records": lambda: model.simulate(20, 3, X, random_state=2),
        "summary": lambda: str(model.summary()),
    }
    if is_panel:
        return asked | {
            "joint paths": lambda: model.sample_paths(STEPS, 50, X, random_state=1, joint=True),
            "sums": lambda: model.predict_aggregate(STEPS, None, X, LEVELS, n_paths=500),
        }
    return asked | {
        "covariances": lambda: model.predict_var([1, 2], X, cov=True),
        "densities": lambda: model.predict_proba(STEPS, X).log_pdf(40.0),
        "monthly totals": lambda: model.predict_total(range(1, 36), X, n_paths=200, every="MS"),
        "residuals": lambda: model.predict_residuals(),
        "gaps": lambda: model.impute(),
        "parts": lambda: model.explain(STEPS, X),
    }


def answers(name):
    """Fit one forecaster, and return its answers as arrays, or else as text."""
    warnings.simplefilter("ignore")
    make_forecaster, make_data = FITS[name]
    y, X = data if isinstance(data := make_data(), tuple) else (data, None)
    is_panel = y.index.nlevels > 1
    is_new = (y.groupby(level=-2).cumcount(ascending=False) < NEW_ROWS) if is_panel else None
    old, new = (y[~is_new], y[is_new]) if is_panel else (y[:-NEW_ROWS], y[-NEW_ROWS:])
    model = make_forecaster().fit(old, X)
    asked = questions(model, X, is_panel)
    backtest = {"horizon": 3, "windows": 3, "X": X}
    asked |= {
        "updated": lambda: model.update(new, X, False).predict_quantiles(STEPS, X, LEVELS),
        "updated paths": lambda: model.sample_paths(STEPS, 50, X, random_state=1),
        "saved": lambda: pickle.loads(pickle.dumps(model)).predict_quantiles(STEPS, X, LEVELS),
        "refitted": lambda: model.update(new, X, True).predict_quantiles(STEPS, X, LEVELS),
    }
    if name in ("js_typo", "structural", "periodic", "auto_daily", "auto_panel"):
        asked["backtest"] = lambda: skng.backtest(make_forecaster(), y, **backtest).scores()
    results = {}
    for question, ask in asked.items():
        try:
            answer = ask()
        except (ValueError, AttributeError) as error:
            answer = type(error).__name__
        results[question] = answer if isinstance(answer, str) else np.asarray(answer, float)
    return results


def difference(before, after):
    """Say how two answers differ, or return None if it is only by rounding."""
    if isinstance(before, str) or isinstance(after, str):
        return None if str(before) == str(after) else f"{before!s:.300} -> {after!s:.300}"
    if before.shape != after.shape or (np.isfinite(before) != np.isfinite(after)).any():
        return "another shape, or other gaps"
    is_finite = np.isfinite(before)
    size = np.abs(before[is_finite]).max(initial=1e-300)
    change = np.abs(before[is_finite] - after[is_finite]).max(initial=0) / size
    return f"{change:.2g} of its size" if change > ROUNDING else None


def main(action, file, names):
    names = names or list(FITS)
    with ProcessPoolExecutor(2) as workers:
        results = dict(zip(names, workers.map(answers, names), strict=True))
    if action == "record":
        file.write_bytes(pickle.dumps(results))
        return 0
    recorded, changes = pickle.loads(file.read_bytes()), 0
    for name in names:
        for question, answer in results[name].items():
            if change := difference(recorded[name][question], answer):
                print(f"{name}, {question}: {change}")
                changes += 1
    print(f"{changes} of {sum(map(len, results.values()))} answers of {len(names)} fits changed.")
    return changes > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("names", nargs="*", metavar="FIT")
    raise SystemExit(main(**vars(parser.parse_args())))
