"""Times skng beside statsmodels, arch and statsforecast, in CPU time on one thread.

    python benchmarks/speed.py [group [argument ...] ...]

A group's arguments follow its name, as in ``large_panel 1000 10000 StructuralForecaster``.

statsforecast needs other versions of our dependencies, so it is installed on first use into
.venv-statsforecast. Set STATSFORECAST_PYTHON to use an interpreter that has it already.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from common import gamma_series, heavy_series, power_market, seconds, warm_seconds
from fresh import panel
from harness import in_new_process, limit, ratio, share, statsforecast_python
from scipy import stats
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, PinballLoss
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from statsmodels.tsa.arima.model import ARIMA

import skng
from skng import AutoNonGaussianForecaster, JSForecaster, NonGaussianARMAForecaster


def fit_of(forecaster):
    return lambda y: forecaster.fit(pd.Series(y))


def statsforecast(*arguments):
    return in_new_process("statsforecast_times.py", *arguments, python=statsforecast_python())


def gaussian_arima(y):
    return ARIMA(y, order=(1, 0, 1)).fit()


def versus_statsmodels():
    for name, forecaster, make, targets in (
        (
            "gamma marginal",
            JSForecaster("gamma", (1, 1), method="mle"),
            gamma_series,
            {200: 5, 1000: 15, 10_000: 30},
        ),
        (
            "t shocks",
            NonGaussianARMAForecaster((1, 1), "t", method="mle"),
            heavy_series,
            {1000: 8, 10_000: 15},
        ),
    ):
        for n, target in targets.items():
            ours, theirs = (warm_seconds(f, make, n) for f in (fit_of(forecaster), gaussian_arima))
            ratio(f"ARMA(1,1), {name}, n={n:,}", ours, "statsmodels", theirs, target)


def seasons():
    def flow(n, seed):
        return gamma_series(n, seed) * np.exp(np.sin(2 * np.pi * np.arange(n) / 365.25))

    def rain(n, seed):
        return np.maximum(flow(n, seed) - 1.5, 0)

    for name, make in (("flow", flow), ("rain", rain)):
        fits = fit_of(JSForecaster(order=(1, 1), sp=365.25)), gaussian_arima
        ours, theirs = (warm_seconds(fit, make, 8000, seeds=2) for fit in fits)
        ratio(f"ARMA(1,1), sp=365.25, {name}, n=8,000", ours, "statsmodels", theirs, 1)


def versus_arch():
    def returns(n, seed):
        model = arch_model(None, mean="AR", lags=1, dist="t")
        model.distribution = type(model.distribution)(seed=seed)
        return model.simulate([0.1, 0.4, 0.05, 0.1, 0.85, 7], n)["data"].to_numpy()

    fits = (
        fit_of(NonGaussianARMAForecaster((1, 0), "t", volatility="garch")),
        lambda y: arch_model(y, mean="AR", lags=1, dist="t").fit(disp="off"),
    )
    ours, theirs = (warm_seconds(fit, returns, 5000) for fit in fits)
    ratio("AR(1)-GARCH, t shocks, n=5,000", ours, "arch", theirs, None)


def versus_statsforecast():
    theirs = statsforecast("arima")
    for shocks in ("t", "exppower"):
        for n in (1000, 10_000):
            ours = warm_seconds(
                fit_of(NonGaussianARMAForecaster((1, 1), shocks, method="mle")), heavy_series, n
            )
            work = f"ARMA(1,1), {shocks} shocks, n={n:,}"
            ratio(work, ours, "statsforecast", theirs[f"{shocks} {n}"], 5)
    ours = warm_seconds(fit_of(AutoNonGaussianForecaster()), gamma_series, 1000)
    ratio("automatic selection, n=1,000", ours, "AutoARIMA", theirs["auto"], 1)
    prices, drivers = map(pd.DataFrame, power_market(52_416 + 24))
    day_ahead = skng.PeriodicRegressionForecaster([24, 168], horizon=24)
    ours = seconds(lambda: day_ahead.fit(prices[:-24], drivers).predict_interval(24, drivers, 0.8))
    ratio(
        "a power market, fit and 24 steps, n=52,416",
        ours,
        "MSTL",
        *statsforecast("mstl", 52_416),
        1,
    )


def hourly_prices(n):
    return pd.Series(power_market(n)[0], pd.date_range("2020", periods=n, freq="h"))


def hourly(*lengths):
    def forecast(y):
        AutoNonGaussianForecaster([24, 168]).fit(y).predict_interval(range(1, 25), coverage=0.8)

    lengths = lengths or (1000, 8760)
    for n, theirs in zip(lengths, statsforecast("mstl", *lengths), strict=True):
        ours = min(seconds(partial(forecast, hourly_prices(n))) for _ in range(2))
        ratio(f"Auto, hourly, fit and 24 steps, n={n:,}", ours, "MSTL, AutoETS", theirs, 1)


def update(new=3):
    months = pd.period_range("2000-01", periods=144, freq="M")
    sales = pd.Series(gamma_series(144) + 3 + np.sin(months.month * np.pi / 6), months)
    for name, sp, y in (
        ("monthly", 12, sales),
        ("flow", None, pd.Series(gamma_series(1000))),
        ("hourly", [24, 168], hourly_prices(1000)),
    ):
        times, old = [], y.iloc[:-new]
        for _ in range(2):
            model = AutoNonGaussianForecaster(sp)
            # Each ends in a forecast, since some members put off their work until then.
            fit = seconds(lambda m=model, y=old: m.fit(y).predict_quantiles([1]))
            again = partial(model.update, y.iloc[-new:], update_params=True)
            times.append((seconds(lambda again=again: again().predict_quantiles([1])), fit))
        ours, theirs = np.min(times, axis=0)
        share(f"Auto, {name}, refit after {new} of {len(y):,} rows", ours, "a fit", theirs, 0.2)


def backtest():
    y, cv = pd.Series(gamma_series(1105)), SlidingWindowSplitter(range(1, 7), window_length=1000)
    run = partial(evaluate, cv=cv, y=y, scoring=CRPS(), error_score="raise")
    JSForecaster("gamma", (1, 1), method="mle").fit(y).predict(1)
    models = JSForecaster("gamma", (1, 1), method="mle"), StatsModelsARIMA(order=(1, 0, 1))
    ours, theirs = (seconds(partial(run, model)) for model in models)
    ratio("evaluate, 100 folds, CRPS, n=1,000", ours, "sktime's ARIMA", theirs, 4)

    model, levels = (
        JSForecaster("gamma", (1, 1), method="mle"),
        [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95],
    )
    cv = ExpandingWindowSplitter(range(1, 7), initial_window=1000)
    options = {"scoring": PinballLoss(alpha=levels), "strategy": "no-update_params"}
    theirs = seconds(lambda: evaluate(model, cv, y, error_score="raise", **options))
    native = partial(skng.backtest, model, y, horizon=6, windows=100, step=1)
    ours = min(seconds(lambda: native().scores()) for _ in range(2))
    ratio("backtest, 100 windows, n=1,000", ours, "evaluate", theirs, 10)


def gamma_panel(count=1000):
    y = panel(count)
    series = y["y"].to_numpy().reshape(count, -1)
    ours = min(
        seconds(lambda: JSForecaster("gamma", (1, 1), method="mle").fit(y).predict_quantiles(12))
        for _ in range(2)
    )
    theirs = seconds(lambda: [gaussian_arima(s).get_forecast(12).conf_int() for s in series])
    ratio(f"{count:,} series of 200, fit and quantiles", ours, "statsmodels", theirs, 30)


def memory():
    drawn = in_new_process("fresh.py", "largest_draw")
    limit("the largest draw, peak memory", drawn, "times its result", 2)
    limit(
        "10,000 gamma series of 200, peak memory",
        in_new_process("fresh.py", "many_series"),
        "MB",
        1000,
    )


def simulation():
    marginal, p = stats.gamma(2), np.random.default_rng(0).uniform(size=10**6)
    draw = partial(skng.simulate, marginal, 10**6, ar=[0.6])
    ours, theirs = min(seconds(draw), seconds(draw)), seconds(lambda: marginal.ppf(p))
    ratio("simulate, a million gamma points", ours, "scipy's ppf", theirs, 1)


def means():
    flow = pd.Series(gamma_series(600))
    rain, sales = (flow - 1.5).clip(lower=0), flow.round()
    hourly = pd.Series(power_market(2000)[0])
    for name, forecaster, y in (
        ("Auto, flow", AutoNonGaussianForecaster(), flow),
        ("Auto, rain", AutoNonGaussianForecaster(), rain),
        ("Auto, counts", AutoNonGaussianForecaster(), sales),
        ("Auto, hourly", AutoNonGaussianForecaster([24, 168]), hourly),
        ("Structural, flow", skng.StructuralForecaster(), flow),
        ("Structural, counts", skng.StructuralForecaster(), sales),
        ("Periodic, hourly", skng.PeriodicRegressionForecaster([24, 168]), hourly),
        ("JS, gamma", JSForecaster("gamma", (1, 1), method="mle"), flow),
        ("JS, rain", JSForecaster("gamma", (1, 1), method="mle"), rain),
        ("JS, beta", JSForecaster("beta", (1, 1), method="mle"), flow / (1 + flow)),
        ("JS, counts", JSForecaster("negbin", (1, 1), method="mle"), sales),
        ("ARMA", NonGaussianARMAForecaster((1, 0, 0), method="mle"), flow),
        ("SEPAR", skng.SEPARForecaster(1, method="mle"), flow),
    ):
        forecaster.fit(y)
        for horizon in (12, 48):
            mean, quantiles = _forecast_times(forecaster, list(range(1, horizon + 1)))
            limit(f"predict, {horizon} steps, {name}", mean / quantiles, "times three quantiles", 2)


def _forecast_times(forecaster, steps):
    calls = forecaster.predict, partial(forecaster.predict_quantiles, alpha=[0.05, 0.5, 0.95])
    return np.min([[seconds(partial(call, steps)) for call in calls] for _ in range(15)], axis=0)


def summary(n=100_000):
    y = pd.Series(gamma_series(n))
    for name, model in (
        ("JS, gamma, mle", JSForecaster("gamma", (1, 1), method="mle")),
        ("ARMA, t, mle", NonGaussianARMAForecaster((1, 1), "t", method="mle")),
        ("JS", JSForecaster()),
        ("Structural", skng.StructuralForecaster()),
        ("Auto", AutoNonGaussianForecaster()),
    ):
        model.fit(y[:1000]).summary()
        fit = seconds(partial(model.fit, y))
        share(f"summary, {name}, n={n:,}", seconds(model.summary), "its fit", fit, 1)


def million():
    shorter, longer, peak = in_new_process("fresh.py", "long_fit")
    share("gamma ARMA(1,1), fit and forecast, n=1e6", longer, "n=1e5", shorter, 13)
    limit("its peak memory above the import", peak, "MB", 500)


def first_fit(*names):
    for name in names or ("JSForecaster", "StructuralForecaster", "AutoNonGaussianForecaster"):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_new_process, "fresh.py", "first_fit", name, NUMBA_CACHE_DIR=cache)
            first, later = run(), np.median([run() for _ in range(3)])
        share(f"first fit ever, {name}", first, "once cached", later, None)
        limit("the same by itself", first, "s by the clock, beyond importing sktime", 8)


def short_series(count, name, backend="None"):
    return in_new_process("fresh.py", "short_series", count, name, backend)


def large_panel(fewer=10_000, more=100_000, name="AutoNonGaussianForecaster"):
    (small, _, least), (large, _, peak) = (short_series(n, name) for n in (fewer, more))
    share(f"{more:,} series of 60", large, f"{fewer:,}", small, 1.1 * more / fewer)
    limit("their peak memory", peak, f"MB ({least:.0f} for {fewer:,})", 1500)


def workers(count=100_000, name="AutoNonGaussianForecaster", *backends):
    """Time two workers by the clock, so this needs two idle cores."""
    alone = short_series(count, name)[1]
    for backend in backends or ("loky", "dask"):
        _, elapsed, peak = short_series(count, name, backend)
        ratio(f"{count:,} series of 60, two {backend} workers", elapsed, "one process", alone, 1.8)
        limit("the caller's peak memory", peak, "MB", 1500)


GROUPS = {
    group.__name__: group
    for group in (
        versus_statsmodels,
        seasons,
        versus_arch,
        versus_statsforecast,
        hourly,
        update,
        backtest,
        gamma_panel,
        memory,
        simulation,
        means,
        summary,
        million,
        first_fit,
        large_panel,
        workers,
    )
}
#: These take a long while at their usual sizes, so they run only when they are named.
LONG = ("large_panel", "workers")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    words, calls = sys.argv[1:] or [name for name in GROUPS if name not in LONG], []
    if words[0] not in GROUPS:
        sys.exit(f"Unknown group {words[0]!r}. Choose from {', '.join(GROUPS)}.")
    for word in words:
        if word in GROUPS:
            calls.append([GROUPS[word]])
        else:
            calls[-1].append(int(word) if word.isdigit() else word)
    for group, *arguments in calls:
        group(*arguments)
