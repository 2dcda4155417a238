"""From a long table of sales to reorder points, by item and by store.

The table is made up, with busy days that a store's items share, and one item that is new. A till's
export has no row for a day without a sale, so the first job is to put those zeros back.

Writes reorder_points.csv to the current folder.
"""

import numpy as np
import pandas as pd

import skng

LEAD_TIME = 7
SERVICE_LEVEL = 0.95


def till_export():
    """Return a row for each store, item and day with a sale."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", "2024-12-31")
    tables = []
    for store, size in {"High Street": 1.5, "Station": 1.0, "Harbour": 0.5}.items():
        busy = size * np.where(days.dayofweek > 4, 1.5, 1) * rng.gamma(8, 1 / 8, len(days))
        for item, mean in {"coffee": 20, "tea": 9, "honey": 2, "saffron": 0.3, "chai": 5}.items():
            units = rng.poisson(mean * busy) * (days >= "2024-12-10" if item == "chai" else 1)
            tables.append(pd.DataFrame({"store": store, "item": item, "day": days, "units": units}))
    return pd.concat(tables).query("units > 0")


def main():
    y, _ = skng.from_long(till_export(), time="day", target="units", id=["store", "item"], fill=0)
    forecaster = skng.AutoNonGaussianForecaster(horizon=LEAD_TIME).fit(y)

    def reorder_points(by):
        totals = forecaster.predict_aggregate([LEAD_TIME], by, alpha=SERVICE_LEVEL, cumulative=True)
        return totals.droplevel("day").squeeze(axis=1).astype(int)

    shelves = reorder_points(["store", "item"]).unstack("item")
    print(f"Units that last {LEAD_TIME} days {SERVICE_LEVEL:.0%} of the time:\n{shelves}")
    shelves.to_csv("reorder_points.csv")

    depot = {"one shared stock": reorder_points("item"), "the stores' stocks": shelves.sum()}
    print(f"\nA depot needs less, since stores seldom peak together:\n{pd.DataFrame(depot)}")
    print(f"\nRoom for a delivery of all the items:\n{reorder_points('store').to_string()}")


if __name__ == "__main__":
    main()
