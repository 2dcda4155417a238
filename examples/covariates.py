"""A regression with AR errors and t shocks: US consumption on income and jobs.

The quarterly changes, 1970 to 2016, ship with sktime. The forecasts are given the covariates that
came true, so they say what follows from a scenario, not how likely the scenario is.

Writes covariates.png to the current folder.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sktime.datasets import load_uschange

import skng

#: The fit ends on the eve of the recession.
LAST_FITTED, STEPS = "2007Q4", range(1, 13)


def main():
    y, X = load_uschange()
    quarters = pd.period_range("1970Q1", periods=len(y), freq="Q")
    y = y.set_axis(quarters).rename("change in consumption (%)")
    X = X.set_axis(quarters)[["Income", "Unemployment"]]
    train, test = y[:LAST_FITTED], y[LAST_FITTED:][1:][: len(STEPS)]

    alone = skng.NonGaussianARMAForecaster((3, 0, 0), "t").fit(train)
    informed = skng.NonGaussianARMAForecaster((3, 0, 0), "t", x_lags=1).fit(train, X)
    print(informed.summary(), end="\n\n")

    figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
    cases = {"From its own past": (alone, None), "Given income and unemployment": (informed, X)}
    for ax, (title, (forecaster, future)) in zip(axes, cases.items(), strict=True):
        error = (forecaster.predict(STEPS, future) - test).abs().mean()
        print(f"{title}, the mean absolute error over {len(STEPS)} quarters is {error:.2f}.")
        skng.plotting.plot_forecast(forecaster, STEPS, X=future, actual=test, history=24, ax=ax)
        ax.set_title(title, loc="left")
    figure.savefig("covariates.png", dpi=120)


if __name__ == "__main__":
    main()
