"""Synthetic monthly river flows beside the record, and where they differ.

A reservoir study needs more droughts than one record holds. This draws 500 records as long as the
real one, and asks whether the real one could pass for one of them.

Writes synthetic_flows.csv and synthetic_flows.png to the current folder.
"""

import calendar
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import skng

RECORDS = 500
MONTHS = list(calendar.month_abbr)[1:]
MOMENTS = {"mean": np.mean, "deviation": np.std, "skewness": stats.skew}


def longest_drought(flow, normal):
    """Return the most months in a row that were below the normal for their time of year."""
    wet = np.flatnonzero(np.r_[True, flow >= np.resize(normal, len(flow)), True])
    return np.diff(wet).max() - 1


def describe(flow, normal):
    """Return the statistics of one record of whole calendar years."""
    by_year = flow.reshape(-1, 12)
    annual = by_year.mean(axis=1)
    statistics = {
        f"{month} {name}": value
        for name, moment in MOMENTS.items()
        for month, value in zip(MONTHS, moment(by_year, axis=0), strict=True)
    }
    return statistics | {
        "annual deviation": annual.std(),
        "year-to-year correlation": np.corrcoef(annual[1:], annual[:-1])[0, 1],
        "longest drought (months)": longest_drought(flow, normal),
        "driest five years (mean)": np.convolve(annual, np.full(5, 0.2), "valid").min(),
    }


def draw(table, synthetic):
    """Plot the record's statistics over the spread of the synthetic ones."""
    figure, (top, bottom) = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for ax, name in zip(top, MOMENTS, strict=True):
        rows = table.loc[[f"{month} {name}" for month in MONTHS]]
        ax.fill_between(range(12), rows["2.5%"], rows["97.5%"], alpha=0.3, lw=0, label="synthetic")
        ax.plot(range(12), rows["record"], "o", color="black", markersize=4, label="record")
        ax.set_xticks(range(12), [month[0] for month in MONTHS])
        ax.set_title(f"Monthly {name}" + " (m³/s)" * (name != "skewness"))
    for ax, name in zip(bottom, table.index[-3:], strict=True):
        ax.hist(synthetic[name], bins=15, alpha=0.3)
        ax.axvline(table.loc[name, "record"], color="black")
        ax.set(title=name.capitalize(), ylabel="Synthetic records")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    top[0].legend(frameon=False)
    figure.suptitle("Delaware River at Port Jervis: the record against synthetic ones")
    return figure


def main():
    path = Path(__file__).parent / "data" / "monthly_flow.csv"
    flow = pd.read_csv(path, index_col="month", parse_dates=True)["flow"].to_period("M")
    forecaster = skng.JSForecaster(order=(2, 1), sp=12).fit(flow)
    print(forecaster.summary())

    # The record ends in a December, so the synthetic ones start in a January, as it does.
    records = forecaster.simulate(len(flow), RECORDS, random_state=0).to_numpy().T
    normal = np.median(flow.to_numpy().reshape(-1, 12), axis=0)
    synthetic = pd.DataFrame([describe(record, normal) for record in records])
    table = synthetic.describe([0.025, 0.5, 0.975]).T[["2.5%", "50%", "97.5%"]]
    table.insert(0, "record", pd.Series(describe(flow.to_numpy(), normal)))
    print(f"\n{table.round(2).to_string()}")

    outside = table[~table["record"].between(table["2.5%"], table["97.5%"])]
    print(
        f"\nThe record is outside the synthetic 95% range in {len(outside)} of {len(table)} "
        f"statistics, where chance would give about {0.05 * len(table):.0f}:"
    )
    for name, (value, low, _, high) in outside.iterrows():
        side = "low" if value > high else "high"
        print(f"- {name}: {value:.2f} against {low:.2f} to {high:.2f}, so the model is too {side}")

    table.to_csv("synthetic_flows.csv", index_label="statistic")
    draw(table, synthetic).savefig("synthetic_flows.png", dpi=120)


if __name__ == "__main__":
    main()
