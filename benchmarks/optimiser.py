"""Compares each default fit with the best of 20 random starts.

    python benchmarks/optimiser.py CORPUS

CORPUS is a folder with manifest.csv (column name) and series/<name>.csv (column value).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skng import JSForecaster, NonGaussianARMAForecaster, SEPARForecaster
from skng._models.arma.estimation.likelihood import Likelihood
from skng._numerics.optimise import maximise

STARTS, CLOSE_ENOUGH = 20, 0.01


def shortfall(fit, rng):
    """Return how far the fit is below the best random start."""
    likelihood, layout = Likelihood(fit.model, fit.training), fit.model.layout
    (low, high), values = layout.limits(), []
    with np.errstate(all="ignore"):
        while len(values) < STARTS:
            x = fit.x + rng.normal(0, 0.2, len(fit.x))
            for block in ("ar", "ma"):
                x[layout[block]] = np.arctanh(rng.uniform(-0.95, 0.95, len(x[layout[block]])))
            x = np.clip(x, low, high)
            for _ in range(30):  # wider shocks make an impossible start possible
                if np.isfinite(likelihood(x).value):
                    break
                x[layout["sd"]] += 0.3
            values.append(maximise(likelihood, x, low, high, 1e-4).value)
        return max(values) - likelihood(fit.x).value


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    corpus, rng, gaps = Path(sys.argv[1]), np.random.default_rng(0), []
    for name in pd.read_csv(corpus / "manifest.csv")["name"]:
        y = pd.read_csv(corpus / "series" / f"{name}.csv")["value"]
        for forecaster in (
            JSForecaster(order=(1, 1), method="mle"),
            NonGaussianARMAForecaster((1, 0, 0), method="mle"),
            SEPARForecaster(1, method="mle"),
        ):
            gaps.append(shortfall(forecaster.fit(y)._series().fitted, rng))
            if gaps[-1] > CLOSE_ENOUGH:
                print(f"{name}, {forecaster}: {gaps[-1]:.3f} short", flush=True)
    share = np.mean(np.array(gaps) <= CLOSE_ENOUGH)
    print(f"{share:.1%} of {len(gaps)} fits are within {CLOSE_ENOUGH}")
