"""Adds a pretrained model to the automatic forecaster, and backtests each alone and both together.

    pip install chronos-forecasting
    python benchmarks/with_chronos.py TABLE.csv --sp 12 --horizon 12 [--series 8] [--windows 2]

TABLE.csv is a long table with the columns id, time and y. The first run downloads amazon/chronos-2
from the Hugging Face hub.
"""

import argparse
from functools import cache

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skng import AutoNonGaussianForecaster as Auto
from skng import backtest, from_long


@cache
def chronos():
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


class Chronos2(BaseForecaster):
    """Chronos-2 with its quantiles, which sktime's own wrapper doesn't give."""

    _tags = {
        "requires-fh-in-fit": False,
        "capability:pred_int": True,
        "capability:missing_values": True,
        "capability:exogenous": False,
    }

    def _fit(self, y, X, fh):
        self.history_ = y
        return self

    def _update(self, y, X=None, update_params=True):
        self.history_ = y.combine_first(self.history_)
        return self

    def _predict_quantiles(self, fh, X, alpha):
        steps = fh.to_relative(self.cutoff).to_numpy()
        (quantiles,), _ = chronos().predict_quantiles(
            [self.history_.to_numpy()], prediction_length=int(steps.max()), quantile_levels=alpha
        )
        index, columns = (
            fh.to_absolute_index(self.cutoff),
            self._get_columns("predict_quantiles", alpha=alpha),
        )
        return pd.DataFrame(quantiles[0].numpy()[steps - 1], index, columns, dtype=float)

    def _predict(self, fh, X):
        return self._predict_quantiles(fh, X, [0.5]).iloc[:, 0].rename(self.history_.name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table")
    for name, default in {"sp": 12, "horizon": 12, "series": 8, "windows": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    table = pd.read_csv(given.table, usecols=["id", "time", "y"])
    chosen = table["id"].isin(table["id"].unique()[: given.series])
    y, _ = from_long(table[chosen], time="time", target="y", id="id")
    models = {
        "skng": Auto(given.sp),
        "Chronos-2": Chronos2(),
        "both": Auto(given.sp, candidates=["auto", Chronos2()]),
    }
    print(backtest(models, y, horizon=given.horizon, windows=given.windows))
