"""Daily rain in Seattle: dry days, a yearly cycle, and the total for the week ahead.

Writes daily_rain.png to the current folder.
"""

import calendar
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skng

WEEK = range(1, 8)
HEAVY_MM = 20


def mean_dry_spell(rain):
    """Return the mean number of dry days in a row."""
    dry = np.asarray(rain) == 0
    return dry.sum() / np.sum(dry & ~np.r_[False, dry[:-1]])


def dry_share_by_month(rain):
    """Return the share of dry days in each calendar month."""
    return (rain == 0).groupby(rain.index.month).mean()


def draw_dry_days(ax, rain, records):
    """Plot the record's dry days over the spread of the synthetic ones."""
    low, high = dry_share_by_month(records).quantile([0.05, 0.95], axis=1).to_numpy()
    ax.fill_between(range(1, 13), low, high, alpha=0.3, lw=0, label="90% of synthetic records")
    ax.plot(dry_share_by_month(rain), "o", color="black", markersize=4, label="record")
    ax.set_xticks(range(1, 13), [month[0] for month in calendar.month_abbr[1:]])
    ax.set(title="Share of dry days", ylim=(0, 1))


def draw_totals(ax, totals, actual):
    """Plot the running total that came true over its forecast."""
    ax.fill_between(WEEK, totals[0.05], totals[0.95], alpha=0.3, lw=0, label="90% interval")
    ax.plot(WEEK, totals[0.5], label="median")
    ax.plot(WEEK, actual.cumsum(), "o", color="black", markersize=4, label="actual")
    ax.set(title=f"Total from {actual.index[0]:%d %B %Y} (mm)", xlabel="Days ahead")


def main():
    path = Path(__file__).parent / "data" / "daily_rain.csv"
    rain = pd.read_csv(path, index_col="date", parse_dates=True)["rain"]
    train, test = rain[: -len(WEEK)], rain[-len(WEEK) :]
    forecaster = skng.JSForecaster("gamma", order=(1, 1), sp=365.25).fit(train)
    print(forecaster.summary())

    table = forecaster.predict_quantiles(WEEK, alpha=[0.5, 0.95])["rain"]
    table.columns = ["median", "95% point"]
    zero = pd.DataFrame({"rain": 0.0}, table.index)
    table["chance of a dry day"] = forecaster.predict_proba(WEEK).cdf(zero)["rain"]
    print(f"\n{table.assign(actual=test).round(2)}")

    totals = forecaster.predict_total(WEEK, alpha=[0.05, 0.5, 0.95])["rain"]
    low, median, high = totals.iloc[-1]
    print(f"\nThe week's total: {median:.0f} mm, with a 90% interval of {low:.0f} to {high:.0f}.")
    paths = forecaster.sample_paths(WEEK, n_paths=20_000, random_state=0)
    print(f"The chance of a day above {HEAVY_MM} mm: {(paths.max() > HEAVY_MM).mean():.0%}.")

    records = forecaster.simulate(len(train), n_paths=200, random_state=0)
    print(
        f"Dry spells last {mean_dry_spell(train):.1f} days in the record, and "
        f"{records.apply(mean_dry_spell).mean():.1f} in synthetic ones."
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    draw_dry_days(left, train, records)
    draw_totals(right, totals, test)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
    figure.suptitle("Daily rain in Seattle")
    figure.savefig("daily_rain.png", dpi=120)


if __name__ == "__main__":
    main()
