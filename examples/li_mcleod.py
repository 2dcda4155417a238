"""Li & McLeod (1988): autoregressions with gamma and lognormal shocks.

Fits the paper's sunspot and lynx series, then repeats its simulation study of what maximum
likelihood gains over least squares. The sunspots come with statsmodels.

    python li_mcleod.py [--replications 1000]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal
from sktime.datasets import load_lynx
from statsmodels.datasets import sunspots

from skng import ConvergenceWarning, NonGaussianARMAForecaster
from skng.families import Gamma, LogNormal


def compare(y: pd.Series, shocks: dict) -> pd.DataFrame:
    """Fit an AR(2) under each shock distribution."""
    columns = {}
    for name, innovations in shocks.items():
        forecaster = NonGaussianARMAForecaster((2, 0, 0), innovations, method="mle").fit(y)
        results, check = forecaster.get_fitted_params(), forecaster.residual_acf(10)
        columns[name] = {
            "log-likelihood": results["conditional_loglik"],
            "portmanteau": check.statistic,
            "its p-value": check.pvalue,
            **results["params"],
        }
    return pd.DataFrame(columns)


def asymptotic_variance(phi: float) -> float:
    """Return n Var(φ) under standard lognormal shocks of estimated spread: the paper's eq. 6."""
    e = np.e
    about_phi = 2 * e**2 * (e * (e - 1) / (1 - phi**2) + e / (1 - phi) ** 2)
    return 1 / (about_phi - 2 * (e / (1 - phi)) ** 2)


def simulation(n: int, phi: float, replications: int, rng: np.random.Generator) -> dict:
    """Estimate φ both ways on many series."""
    shocks = rng.lognormal(size=(replications, n + 100))
    forecaster = NonGaussianARMAForecaster((1, 0, 0), LogNormal(scale=1, loc=0), method="mle")
    mle, least_squares, lag_one = [], [], []
    for y in signal.lfilter([1], [1, -phi], shocks)[:, 100:]:
        mle.append(forecaster.fit(pd.Series(y)).get_fitted_params()["ar"][0])
        lag_one.append(forecaster.residual_acf(1).acf[0])
        least_squares.append(np.polyfit(y[:-1], y[1:], 1)[0])
    return {
        "n": n,
        "phi": phi,
        "LS mean": np.mean(least_squares),
        "MLE mean": np.mean(mle),
        "MLE variance": np.var(mle),
        "in theory": asymptotic_variance(phi) / n,
        "MLE / LS": np.var(mle) / np.var(least_squares),
        "ratio in theory": asymptotic_variance(phi) / (1 - phi**2),
        "mean r1^2": np.mean(np.square(lag_one)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    replications = parser.parse_args().replications

    spots = sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")["SUNACTIVITY"]
    shocks = {"normal": "normal", "lognormal from 0": LogNormal(loc=0), "lognormal": "lognormal"}
    print("Sunspots, 1770-1955", compare(spots.loc[1770:1955], shocks).round(3), sep="\n")
    shocks = {"normal": "normal", "gamma from 0": Gamma(loc=0)}
    print(
        "\nlog10(lynx) - 1.591", compare(np.log10(load_lynx()) - 1.591, shocks).round(3), sep="\n"
    )

    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        rows = [simulation(n, phi, replications, rng) for n in (50, 200) for phi in (0.8, 0.4, 0)]
    print(f"\nAR(1) with lognormal shocks, {replications} replications")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
