"""A reorder point for intermittent demand: the stock that lasts until the next delivery.

The series counts monthly prescriptions for immune sera and immunoglobulins in Australia, and ships
with sktime. Its first eleven years are used.

Writes reorder_point.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from sktime.datasets import load_PBS_dataset

import skng

LEAD_TIME = 3
SERVICE_LEVEL = 0.95
STEPS = range(1, LEAD_TIME + 1)


def draw(demand, totals, reorder_point):
    """Plot the history, and the distribution of the demand over the lead time."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.vlines(demand.index.to_timestamp(), 0, demand, color="black", lw=1)
    left.set(title="Prescriptions a month", ylim=(0, None))

    shares = np.bincount(totals.astype(int))[: 2 * reorder_point] / len(totals)
    units = np.arange(len(shares))
    covered = units <= reorder_point
    right.bar(units[covered], shares[covered], label=f"met by a stock of {reorder_point}")
    right.bar(units[~covered], shares[~covered], label="out of stock")
    right.set(title=f"Demand in the next {LEAD_TIME} months", xlabel="Units", ylabel="Probability")
    right.legend(frameon=False)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    demand = load_PBS_dataset()[:"2002-06"].rename("demand")
    forecaster = skng.JSForecaster("negbin", order=(1, 1)).fit(demand)
    print(forecaster.summary())

    levels = [0.5, 0.9, SERVICE_LEVEL, 0.99]
    monthly = forecaster.predict_quantiles(STEPS, alpha=levels)["demand"].astype(int)
    running = forecaster.predict_total(STEPS, alpha=levels)["demand"].astype(int)
    print(f"\nQuantiles of each month:\n{monthly}\n\nQuantiles of the running total:\n{running}")

    reorder_point = running[SERVICE_LEVEL].iloc[-1]
    print(
        f"\nReorder at {reorder_point} units to last {LEAD_TIME} months {SERVICE_LEVEL:.0%} of the "
        f"time. Adding up the monthly quantiles would give {monthly[SERVICE_LEVEL].sum()}."
    )
    totals = forecaster.sample_paths(STEPS, n_paths=50_000, random_state=0).sum()
    draw(demand, totals, reorder_point).savefig("reorder_point.png", dpi=120)


if __name__ == "__main__":
    main()
