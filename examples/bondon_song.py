"""Bondon & Song: autoregressions with skew exponential power shocks.

The paper fits 276 daily closes of the Dow-Jones Utilities index from 1967-68. Pass a CSV file
with a header and the closes in its last column. Without one, closes are simulated from the fit to
that series. A simulation study follows.

    python bondon_song.py [closes.csv] [--replications 1000]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import signal

from skng import NonGaussianARMAForecaster, SEPARForecaster
from skng.families import SEP


def autoregression(ar: list[float], shock: SEP, n: int, rng: np.random.Generator) -> pd.Series:
    """Simulate from the stationary state."""
    shocks = shock.ppf(rng.random(n + 200))
    return pd.Series(signal.lfilter([1], [1, *-np.array(ar)], shocks)[200:])


def data_study(closes: pd.Series) -> None:
    """Fit the daily changes three ways."""
    forecasters = {
        "SEP": SEPARForecaster(2, 1, trend="linear", method="mle"),
        "SEP by moments": SEPARForecaster(2, 1, trend="linear", method="moments"),
        "normal": NonGaussianARMAForecaster((2, 1, 0), "normal", trend="linear", method="mle"),
    }
    results = {name: f.fit(closes).get_fitted_params() for name, f in forecasters.items()}
    table = {
        name: {**r["params"], "log-likelihood": r["conditional_loglik"]}
        for name, r in results.items()
    }
    print(pd.DataFrame(table).round(4), forecasters["SEP"].summary(), sep="\n\n")


def simulation(phi: float, shock: SEP, replications: int, rng: np.random.Generator) -> pd.DataFrame:
    """Compare mean squared errors with the asymptotic variances, at n = 1,000."""
    truth = [phi, shock.alpha, shock.eps, shock.loc, shock.scale]
    forecaster, errors, variances, least_squares = SEPARForecaster(1, method="mle"), [], [], []
    for _ in range(replications):
        y = autoregression([phi], shock, 1000, rng)
        results = forecaster.fit(y).get_fitted_params()
        errors.append(results["params"] - truth)
        variances.append(results["stderr"] ** 2)
        least_squares.append(np.polyfit(y[:-1], y[1:], 1)[0] - phi)
    rows = {
        "MLE": (pd.DataFrame(errors) ** 2).mean(),
        "asymptotic, at the estimates": pd.DataFrame(variances).mean(),
        "least squares": pd.Series({"ar.L1": np.mean(np.square(least_squares))}),
    }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?")
    parser.add_argument("--replications", type=int, default=100)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    if arguments.csv:
        data_study(pd.read_csv(arguments.csv).iloc[:, -1].astype(float))
    else:
        print("No CSV file given, so the closes are simulated.\n")
        shock = SEP(alpha=1.123, eps=-0.14, loc=-0.102, scale=0.519)
        data_study(125 + autoregression([0.207, 0.18], shock, 276, rng).cumsum())
    for phi, alpha, eps in [(0.3, 2, 0), (0.8, 2, 0.5), (0.8, 3, -0.5)]:
        table = simulation(phi, SEP(alpha, eps, 10, 1), arguments.replications, rng)
        print(f"\nMean squared errors at phi = {phi}, alpha = {alpha}, eps = {eps}")
        print(table.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
