"""Ledolter (1976): how far do an ARIMA's estimates and forecasts depend on normal shocks?

The paper studies Box and Jenkins' Series B, 369 daily IBM prices. Pass a CSV file with a header
and the prices in its last column. Without one, prices are simulated from the fit to that series.
Writes ledolter_posterior.png and ledolter_predictive.png.

    python ledolter.py [prices.csv] [--replications 1000]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import signal, special

from skng import NonGaussianARMAForecaster
from skng.families import ExpPower
from skng.plotting import plot_posterior, plot_predictive_by_beta

BETAS = [-0.5, 0.0, 0.5, 1.0]


def prices(theta: float, beta: float, rng: np.random.Generator) -> pd.Series:
    """Simulate an ARIMA(0,1,1) of the length and size of the IBM series."""
    shocks = ExpPower(beta, 0, 7.19).ppf(rng.random(369))
    return pd.Series(460 + signal.lfilter([1, theta], [1, -1], shocks))


def data_study(y: pd.Series) -> None:
    """Print the posterior, and the next day's limits for each shape and over them all."""
    forecaster = NonGaussianARMAForecaster((0, 1, 1), "exppower", method="bayes").fit(y)
    print(f"Posterior, from {forecaster.effective_draws_:,.0f} effective draws")
    print(forecaster.posterior_summary().round(4))

    models = {f"beta = {beta:g}": forecaster.given_beta(beta) for beta in BETAS}
    rows = {}
    for name, model in (models | {"beta unknown": forecaster}).items():
        results = model.get_fitted_params()
        rows[name] = {"theta": results["params"]["ma.L1"], "its sd": results["stderr"]["ma.L1"]}
        limits = model.predict_interval(1, coverage=[0.5, 0.9, 0.99]).iloc[0]
        rows[name] |= {f"{c:.0%} {side}": value for (_, c, side), value in limits.items()}
    print("\nThe MA coefficient and the next value")
    print(pd.DataFrame(rows).T.round(3).to_string())

    plot_posterior(forecaster, ["ma.L1", "shock.beta"], BETAS).savefig("ledolter_posterior.png")
    plot_predictive_by_beta(forecaster, betas=BETAS).savefig("ledolter_predictive.png")


def simulation(beta: float, replications: int, rng: np.random.Generator) -> dict:
    """Estimate θ = 0.3 by maximum likelihood and by least squares on many series."""
    forecasters = [
        NonGaussianARMAForecaster((0, 1, 1), name, method="mle") for name in ("exppower", "normal")
    ]
    estimates = [
        [forecaster.fit(y).get_fitted_params()["ma"][0] for forecaster in forecasters]
        for y in (prices(0.3, beta, rng) for _ in range(replications))
    ]
    (mle, least_squares), k = np.var(estimates, axis=0), (1 + beta) / 2
    efficiency = special.gamma(1 + k) ** 2 / (special.gamma(3 * k) * special.gamma(2 - k))
    return {
        "beta": beta,
        "MLE variance": mle,
        "in theory": efficiency * (1 - 0.3**2) / 368,
        "MLE / LS": mle / least_squares,
        "ratio in theory": efficiency,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?")
    parser.add_argument("--replications", type=int, default=100)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    if arguments.csv:
        data_study(pd.read_csv(arguments.csv).iloc[:, -1].astype(float))
    else:
        print("No CSV file given, so the prices are simulated.\n")
        data_study(prices(0.045, 0.794, rng))
    rows = [simulation(beta, arguments.replications, rng) for beta in (-0.5, 0.0, 0.8)]
    print(f"\nARIMA(0,1,1) with exponential power shocks, {arguments.replications} replications")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
