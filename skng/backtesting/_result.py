"""The forecasts of a backtest, with their scores, report and plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skng.backtesting._windows import LEVELS
from skng.forecasting._arguments import one_of
from skng.plotting._backtest import plot_backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The report lists this many steps, and this many of the best and of the worst series.
_STEPS_SHOWN, _SERIES_SHOWN = 8, 4


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns. Print it for a report.

    Attributes
    ----------
    name : str
        The forecaster, as it prints.
    forecasts : pd.DataFrame
        A row for each value that was forecast, indexed by any labels, the cutoff and the time. The
        columns are "step", "y", and the quantiles 0.05, 0.1, 0.25, 0.5, 0.75, 0.9 and 0.95.
    naive : Backtest
        The results of a seasonal naive forecast in the same windows, for comparison.
    """

    name: str
    forecasts: pd.DataFrame
    naive: Any = None

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Return the mean pinball loss, and the shares of values inside the central intervals.

        Parameters
        ----------
        by : {None, "step", "series"}, default=None
            What to group the forecasts by. With None there is one row for all of them.

        Returns
        -------
        pd.DataFrame
            The columns are "pinball", in the units of y, "coverage_50" and "coverage_90".
        """
        table, y = self.forecasts, self.forecasts["y"]
        errors = y.to_numpy()[:, None] - table[LEVELS.tolist()].to_numpy()
        cells = pd.DataFrame(
            {
                "pinball": np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=1),
                "coverage_50": y.between(table[0.25], table[0.75]),
                "coverage_90": y.between(table[0.05], table[0.95]),
            }
        )
        labels = list(range(table.index.nlevels - 2))
        if one_of("by", by, (None, "step", "series")) == "step":
            return cells.groupby(table["step"].to_numpy()).mean().rename_axis("step")
        if by and labels:
            return cells.groupby(level=labels, sort=False, observed=True).mean()
        return cells.mean().to_frame("all").T

    def _beside_naive(self, by: str | None) -> pd.DataFrame:
        """Return the scores, with the loss over the naive one on the cells that both forecast."""
        if self.naive is None:
            return self.scores(by)
        shared = Backtest(self.name, self.forecasts.loc[self.naive.forecasts.index])
        ratio = shared.scores(by)["pinball"] / self.naive.scores(by)["pinball"].replace(0, np.nan)
        return self.scores(by).assign(vs_naive=ratio)

    def plot(self) -> "Figure":
        """Draw the loss and the coverage by step and by series, beside the naive forecast's."""
        steps = self.naive.scores("step") if self.naive else None
        return plot_backtest(self.name, self.scores("step"), steps, self._beside_naive("series"))

    def __repr__(self) -> str:
        steps, series = self._beside_naive("step"), self._beside_naive("series")
        windows = self.forecasts.index.get_level_values(-2).nunique()
        shown = np.unique(np.linspace(0, len(steps) - 1, _STEPS_SHOWN).round().astype(int))
        tables = {"In all": self._beside_naive(None), "By step": steps.iloc[shown]}
        if len(series) > 1:
            ranked = series.sort_values(series.columns[-1] if self.naive else "pinball").dropna()
            if len(ranked) > 2 * _SERIES_SHOWN:
                tables["The best series"] = ranked.head(_SERIES_SHOWN)
                tables["The worst series"] = ranked.tail(_SERIES_SHOWN)
            else:
                tables["By series"] = series
        lines = [
            f"Backtest of {self.name}",
            f"{len(series):,} series, {windows:,} window{'s' * (windows > 1)}, "
            f"{len(self.forecasts):,} values forecast.",
        ]
        if self.naive:
            lines.append(
                f"vs_naive is the loss over that of the {self.naive.name}: below 1 is better."
            )
        formats = {"pinball": "{:.4g}".format, "vs_naive": "{:.2f}".format}
        formats |= dict.fromkeys(["coverage_50", "coverage_90"], "{:.0%}".format)
        for heading, table in tables.items():
            lines += ["", heading, table.to_string(formatters=formats, index_names=False)]
        return "\n".join(lines)
