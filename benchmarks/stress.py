"""Fits thousands of nasty generated series. Each must end in a sound forecast or a clear error.

python benchmarks/stress.py [count] [first seed]
"""

import re
import sys
import time
import traceback
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from judge import absurdities, is_failure
from scipy import signal

from skng import (
    AutoNonGaussianForecaster,
    ConvergenceWarning,
    DataError,
    JSForecaster,
    NonGaussianARMAForecaster,
    SEPARForecaster,
    StructuralForecaster,
)

LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]
SHAPES = {
    "real": lambda z, rng: z,
    "offset": lambda z, rng: z + 10.0 ** rng.integers(1, 9),
    "positive": lambda z, rng: np.exp(rng.choice([0.1, 1, 3]) * z),
    "zeros": lambda z, rng: np.maximum(z - rng.choice([-1, 0, 1.5, 2.5]), 0) ** 2,
    "unit": lambda z, rng: np.clip(0.5 + z / rng.choice([2, 10]), 0, 1),
    "counts": lambda z, rng: rng.poisson(np.exp(z + rng.choice([-4, -1, 1, 4]))).astype(float),
    "constant": lambda z, rng: np.full(len(z), rng.choice([0, 1, 12, 12.5, -3, 0.25])),
    "two values": lambda z, rng: np.where(z > 0, 2.5, rng.choice([0, 1.5])),
    "line": lambda z, rng: np.arange(len(z)) * rng.choice([1, -0.5, 0.1]),
    "cycle": lambda z, rng: 5.5 + np.arange(len(z)) % rng.choice([2, 12]),
}
MARGINALS = ["normal", "lognormal", "logitnormal", "gamma", "exponential", "weibull", "beta"]
MARGINALS += ["gumbel", "laplace", "cauchy", "t", "johnsonsu", "gb2", "gev", "pearson3"]
MARGINALS += ["logpearson3", "poisson", "negbin", *["auto"] * 12]
MARGINALS += ["softplusnormal", "asinhnormal", "positiveasinhnormal"]
SHOCKS = ["normal", "gamma", "lognormal", "exppower", "laplace", "sep", "t", "skewt"]


def nasty_series(rng):
    n = rng.choice([1, 2, 4, 8, 12, 16, 20, 30, 40, 60, 100, 150, 300]) + 3
    z = signal.lfilter([1], [1, -rng.choice([0, 0.7, -0.9, 0.999, 1])], rng.normal(size=n))
    y = SHAPES[rng.choice(list(SHAPES))](z / z.std(), rng).astype(float)
    if rng.random() < 0.2:  # spikes of 1,000 standard deviations
        y[rng.integers(n, size=rng.integers(1, 3))] += (
            rng.choice([1, 1, -1]) * 1000 * (y.std() or 1)
        )
    if rng.random() < 0.15:  # a level shift
        y[rng.integers(n) :] += rng.choice([5, 100]) * (y.std() or 1)
    if rng.random() < 0.25:
        y *= 10.0 ** rng.choice([-60, -12, 12, 60])
    if rng.random() < 0.3:
        y[rng.random(n) < rng.choice([0.1, 0.5, 0.9])] = np.nan
    return pd.Series(y)


def any_forecaster(rng, y):
    def pick(*options):
        return options[rng.integers(len(options))]

    sp, kind = pick(None, None, None, 4, 12, 52.18), rng.random()
    if kind < 0.2:
        return pick(AutoNonGaussianForecaster, StructuralForecaster)(sp)
    shared = {"sp": sp, "trend": pick(None, None, None, "linear")}
    order = pick((1, 1), (1, 0), (0, 0), (0, 2), (2, 1), (4, 4), (1, 1, 1), (0, 1, 0), (0, 2, 1))
    garch = pick(None, None, None, None, "garch")
    if kind < 0.3:
        return SEPARForecaster(
            pick(1, 2, "aic"), pick(0, 0, 1), method=pick("mle", "moments"), **shared
        )
    if kind < 0.5:
        return NonGaussianARMAForecaster(order, pick(*SHOCKS), volatility=garch, **shared)
    marginal, shocks = pick(*MARGINALS), pick("normal", "normal", "normal", "skewt", "sep")
    if y.min() < 0 and rng.random() < 0.8:  # most of the rest would only be refused
        marginal = pick("auto", "normal", "t", "johnsonsu", "gev", "pearson3", "gumbel")
    if not marginal.endswith(("normal", "auto")):
        order, garch = order[:: len(order) - 1], None
    return JSForecaster(marginal, order, innovations=shocks, volatility=garch, **shared)


def check_sound(forecaster):
    quantiles = forecaster.predict_quantiles([1, 2, 12], alpha=LEVELS).to_numpy()
    assert np.isfinite(quantiles).all(), "a quantile isn't finite"
    assert (np.diff(quantiles) >= 0).all(), "the quantiles are out of order"
    assert np.isfinite(forecaster.predict([1, 12])).all(), "the point forecast isn't finite"
    support = forecaster._series().fitted.description.support
    assert support == "real" or quantiles.min() >= 0, "a quantile is negative"
    assert support != "unit" or quantiles.max() <= 1, "a quantile exceeds 1"
    assert support != "count" or (quantiles == quantiles.round()).all(), "a count isn't whole"


def check_believable(forecaster, y):
    steps = list(range(1, 13))
    lower, upper = forecaster.predict_interval(steps, coverage=0.9).to_numpy().T
    faults = absurdities(y.to_numpy(), forecaster.predict(steps).to_numpy(), lower, upper)
    assert not any(map(is_failure, faults)), ", ".join(faults)


def is_clear(error):
    """Say whether skng raised the error on purpose."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    deliberate = isinstance(error, DataError) or frame.line.startswith("raise")
    return isinstance(error, ValueError) and "skng" in frame.filename and deliberate


def is_justified(reason, y, forecaster):
    """Say whether the data or the arguments bear out the reason for a refusal."""
    if needed := re.search(r"a minimum of (\d+) (observed values)?", reason):
        # The largest model here has 18 parameters, 4 first values and 2 to spare. Gaps may leave
        # few rows with all their lags.
        return int(needed[1]) <= 24 and len(y) < (int(needed[1]) if needed[2] else 60)
    if "takes only whole numbers" in reason:
        return ((y % 1 > 0) | (y < 0) | (y > 1e12)).any()
    if "takes only" in reason:
        return y.min() <= 0 or (y.max() >= 1 and forecaster.marginal in ("beta", "logitnormal"))
    if "of the values are 0" in reason:
        return (y == 0).mean() >= 0.8
    return "with d=2" in reason and forecaster.trend == "linear"


def run(seed):
    """Return "sound" or "refused", and raise anything else."""
    rng = np.random.default_rng(seed)
    y = nasty_series(rng)
    forecaster = any_forecaster(rng, y)
    takes_any = isinstance(forecaster, AutoNonGaussianForecaster | StructuralForecaster)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            forecaster.fit(y[:-3])
        except ValueError as error:
            if not is_clear(error) or "numerically" in str(error) or (takes_any and y[:-3].count()):
                raise
            assert is_justified(str(error), y[:-3].dropna(), forecaster), f"refused: {error}"
            return "refused"
        check_sound(forecaster)
        try:
            check_believable(forecaster, y[:-3])
        except AssertionError:
            if takes_any or not doubts:  # the papers' models may warn instead
                raise
        if seed % 4 == 0:
            forecaster.summary()
            dist = forecaster.predict_proba([2])
            assert np.isfinite(dist.energy(dist.ppf(0.5)) - dist.energy()).all(axis=None), "no CRPS"
        was_constant = y[:-3].nunique() == 1  # which is estimated again as soon as it moves
        try:
            forecaster.update(y[-3:], update_params=bool(seed % 2))
        except DataError:
            assert seed % 2 or was_constant, "an update without refitting failed"
        check_sound(forecaster)
    return "sound"


if __name__ == "__main__":
    count, first = (int(arg) for arg in [*sys.argv[1:], *["5000", "0"][len(sys.argv) - 1 :]])
    outcomes, slowest = Counter(), (0.0, 0)
    for seed in range(first, first + count):
        start = time.process_time()
        try:
            outcomes[run(seed)] += 1
        except Exception as error:
            outcomes["failed"] += 1
            where = traceback.extract_tb(error.__traceback__)[-1]
            print(f"seed {seed}: {error!r:.110} in {where.name}:{where.lineno}", flush=True)
        slowest = max(slowest, (time.process_time() - start, seed))
    print(dict(outcomes), f"slowest: {slowest[0]:.1f} s, seed {slowest[1]}")
    sys.exit(outcomes["failed"] > 0)
