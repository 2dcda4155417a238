"""The simulation study of Swift & Janacek (1991): four forecasts and a Gaussian ARMA.

Each series is drawn from a model that the paper reports in its Tables IV to VIII. A model is
fitted to the first part, and its parameters stay frozen while it forecasts the rest. The series are
long, so that the measured errors come close to the theoretical ones.

Writes four_forecasts.csv and four_forecasts.png to the current folder.
"""

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

import skng

TRAINING, TEST, STEPS = 2000, 10_000, 5

# name: (the family to fit, the true marginal, the latent AR and MA coefficients)
STUDIES = {
    "Gamma, cyclic (IV)": (
        "gamma",
        stats.gamma(0.525, scale=5.43),
        [0.383, -0.713],
        [-0.2, -0.024],
    ),
    "Gamma, persistent (V)": (
        "gamma",
        stats.gamma(0.547, scale=6.09),
        [0.501, 0.122],
        [0.179, -0.104],
    ),
    "Exponential (VI)": ("exponential", stats.expon(scale=1.96), [-0.008], [-0.552]),
    "Laplace (VII)": ("laplace", stats.laplace(scale=2.24), [1.36, -0.617], [-0.891, 0.325]),
    # A Cauchy series has no mean or variance, so only the median can be forecast.
    "Cauchy (VIII)": ("cauchy", stats.cauchy(), [1.144, -0.247], [-0.516, -0.106]),
}


def run(family, marginal, ar, ma, seed):
    """Simulate, fit and score one study."""
    y = pd.Series(skng.simulate(marginal, TRAINING + TEST, ar, ma, random_state=seed))
    forecaster = skng.JSForecaster(family, order=(len(ar), len(ma)), method="mle").fit(y[:TRAINING])
    return skng.compare_forecasts(forecaster, y[TRAINING:], steps=STEPS)


def draw(tables):
    """Plot each forecast's squared error against that of the optimal one."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
    for ax, (name, table) in zip(axes.flat, tables.items(), strict=True):
        for forecast in ("naive", "linear-z", "linear-y", "gaussian"):
            ratios = table.loc[forecast] / table.loc["optimal"]
            (dots,) = ax.plot(ratios["mse"], "o", label=forecast)
            if forecast != "gaussian":
                ax.plot(ratios["theoretical_mse"], color=dots.get_color(), linewidth=1)
        ax.axhline(1, color="grey", linewidth=0.8)
        ax.set(title=name, xticks=range(1, STEPS + 1))
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Step")
    figure.supylabel("MSE over the optimal forecast's")
    figure.suptitle("Four forecasts: measured (dots) and in theory (lines)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def main():
    tables = {name: run(*study, seed) for seed, (name, study) in enumerate(STUDIES.items())}
    for name, table in tables.items():
        print(f"\n{name}\n{table.query('step in (1, 2, 5)').round(3)}")
    pd.concat(tables, names=["study"]).to_csv("four_forecasts.csv")

    with_mean = {name: table for name, table in tables.items() if "optimal" in table.index}
    print("\nOne step ahead")
    for name, table in with_mean.items():
        first = table.xs(1, level="step")
        saving = 1 - first.loc["optimal", "mse"] / first.loc["gaussian", "mse"]
        print(
            f"{name:<22} least MSE: {first['mse'].idxmin():<9} least MAE: "
            f"{first['mae'].idxmin():<9} optimal saves {saving:.0%} of the Gaussian's MSE"
        )
    draw(with_mean).savefig("four_forecasts.png", dpi=120)


if __name__ == "__main__":
    main()
