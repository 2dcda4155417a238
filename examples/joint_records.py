"""Synthetic records for several sites, whose droughts come together.

A water supply that draws on three rivers fails when all of them are low. Records that are drawn one
river at a time understate that risk. The three rivers here are made up, and share their weather.

Writes joint_records.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import skng

YEARS = 60
#: Each river's median flow, and its correlation with the region's weather.
RIVERS = {"upland": (12, 0.95), "valley": (30, 0.9), "coast": (8, 0.7)}


def gauged_flows():
    """Return monthly flows, with a column for each river."""
    months = pd.period_range("1965-01", periods=12 * YEARS, freq="M")
    weather, *local = (
        skng.simulate(stats.norm(), len(months), ar=[0.6], random_state=seed) for seed in range(4)
    )
    winter = 0.5 * np.cos(2 * np.pi * months.month.to_numpy() / 12)
    flows = {
        name: median * np.exp(winter + 0.6 * (rho * weather + np.sqrt(1 - rho**2) * shocks))
        for (name, (median, rho)), shocks in zip(RIVERS.items(), local, strict=True)
    }
    return pd.DataFrame(flows, months)


def main():
    flows = gauged_flows()
    forecaster = skng.JSForecaster("lognormal", (1, 0), sp=12).fit(flows)
    records = {"Gauged": flows}
    for name, joint in {"Drawn jointly": True, "Drawn one at a time": False}.items():
        drawn = forecaster.simulate(len(flows), random_state=0, joint=joint)
        records[name] = drawn.xs(0, axis=1, level="path")

    low = flows.quantile(0.2)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), sharex=True, sharey=True, layout="tight")
    for ax, (name, record) in zip(axes, records.items(), strict=True):
        all_low = (record < low).all(axis=1).mean()
        print(f"{name}: all three rivers are low in {all_low:.1%} of months.")
        print(record.corr().round(2), end="\n\n")
        ax.loglog(record["upland"], record["valley"], ".", markersize=3)
        ax.set(title=name, xlabel="Upland flow")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Valley flow")
    figure.savefig("joint_records.png", dpi=120)


if __name__ == "__main__":
    main()
