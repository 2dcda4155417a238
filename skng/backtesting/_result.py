"""The forecasts of a backtest, with their scores, tests, report and plot."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skng.backtesting._scores import LOSSES, Scored, compared
from skng.forecasting._arguments import one_of
from skng.plotting._forecast import plot_backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The report lists this many steps, and this many of the best and of the worst series.
_STEPS_SHOWN, _SERIES_SHOWN = 8, 4
#: The report calls a difference more than luck below this p-value.
_SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns. Print it for a report.

    With a dict of forecasters, each table has a first index level, "model".

    Attributes
    ----------
    name : str
        The forecaster as it prints, or the names of several.
    forecasts : pd.DataFrame
        A row for each value that was forecast, indexed by any labels, the cutoff and the time. The
        columns are "step", "y", the levels of the quantiles, and "point" for `predict`'s value.
    naive : Backtest
        The results of a seasonal naive forecast in the same windows, for comparison.
    """

    name: str
    _models: dict[Hashable, Scored]
    naive: Any = None
    _is_dict: bool = False

    def _each(self, tabulate: Callable[[Scored], pd.DataFrame]) -> pd.DataFrame:
        tables = [tabulate(model) for model in self._models.values()]
        return pd.concat(tables, keys=self._models, names=["model"]) if self._is_dict else tables[0]

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Each value, beside its forecast."""
        return self._each(lambda model: model.table)

    def scores(self, by: Any = None) -> pd.DataFrame:
        """Return the mean losses, and the shares of values inside the central intervals.

        Parameters
        ----------
        by : name or list of names, optional
            What to group the forecasts by: "step", "series", "window", "quantile", or the name of a
            level of the index. By default there is one row for each model.

        Returns
        -------
        pd.DataFrame
            The columns are "pinball", "coverage_50", "coverage_90", "scaled_pinball", "wis", "mae",
            "rmse", "mase" and "bias". Other pairs of levels in `alpha` add their own coverage. A
            score is NaN if the quantiles that it needs weren't forecast.
        """
        names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
        names = [name for name in names if not (self._is_dict and name == "model")]
        table = self._each(lambda model: model.scores(names))
        return table.droplevel(1) if self._is_dict and not names else table

    def compare(self, metric: str = "pinball") -> pd.DataFrame:
        """Say how far each model is behind the best one, and whether that is more than luck.

        The test is Diebold and Mariano's, on the total loss of each window. It allows for windows
        that overlap and for series that move together. One forecaster is set beside the naive one.

        Parameters
        ----------
        metric : {"pinball", "scaled_pinball", "wis", "mae", "rmse", "mase"}, default="pinball"
            The loss to compare.

        Returns
        -------
        pd.DataFrame
            A row for each model, with its loss, the "ratio" of that to the best one's, and the
            two-sided "p_value" of the difference. That is 1 for the best model, and NaN if there
            are fewer than twice as many windows as share a date.
        """
        models = self._models if self._is_dict else self._with_naive()
        return compared(models, one_of("metric", metric, LOSSES))

    def calibration(self) -> pd.DataFrame:
        """Say whether each quantile was passed as often as it should be, and at random times.

        Returns
        -------
        pd.DataFrame
            A row for each level of quantile. "below" is the share of values under it, which should
            be near the level, and "exceedances" is the share over it. "kupiec_p" is small if those
            shares are wrong, and "christoffersen_p" if the one-step exceedances come in runs. Both
            tests allow for the dependence between the steps and series of a window.
        """
        return self._each(Scored.calibration)

    def _with_naive(self) -> dict[Hashable, Scored]:
        """Return the models and the naive forecast, on the rows that they share."""
        if self.naive is None:
            return self._models
        ((name, naive),) = self.naive._models.items()
        return {label: s.on(naive.table.index) for label, s in self._models.items()} | {name: naive}

    def _verdict(self) -> tuple[str, Hashable, Hashable]:
        """Return the loss that every model has, the best model by it, and its nearest rival."""
        has_quantiles = self.scores()["pinball"].notna().all()
        metric = "pinball" if has_quantiles else "mae"
        best, *others = compared(self._models, metric)[metric].sort_values(kind="stable").index
        return metric, best, others[0] if others else self.naive and self.naive.name

    def _beside(self, by: list[Hashable], metric: str, best: Any, rival: Any) -> pd.DataFrame:
        """Return one model's main scores, with its loss over a rival's."""
        table = self._models[best].scores(by)[[metric, "coverage_50", "coverage_90"]]
        if rival is not None:
            shared = self._models if rival in self._models else self._with_naive()
            ours, theirs = (shared[name].scores(by)[metric] for name in (best, rival))
            label = f"vs_{rival if rival in self._models else 'naive'}"
            table = table.assign(**{label: ours / theirs.replace(0, np.nan)})
        return table.dropna(axis=1, how="all")

    def plot(self) -> "Figure":
        """Draw each model's loss and coverage by step, and where in a panel the best one loses."""
        metric, best, rival = self._verdict()
        models = self._models | (self.naive._models if self.naive else {})
        steps = {name: model.scores(["step"]) for name, model in models.items()}
        title = f"{best} has the lowest loss" if len(self._models) > 1 else self.name
        return plot_backtest(title, metric, steps, self._beside(["series"], metric, best, rival))

    def __repr__(self) -> str:
        metric, best, rival = verdict = self._verdict()
        steps, series = self._beside(["step"], *verdict), self._beside(["series"], *verdict)
        leader = self._models[best]
        windows = leader.windows.max() + 1
        lines = [
            f"Backtest of {self.name}",
            f"{len(series):,} series, {windows:,} window{'s' * int(windows > 1)}, "
            f"{len(leader.table):,} values forecast.",
        ]
        if self.naive:
            lines.append(
                f"vs_naive is the loss over that of the {self.naive.name}: below 1 is better."
            )
        naive = self.naive and self.naive.name
        totals = [self._beside([], metric, name, naive) for name in self._models]
        tables = {"In all": totals[0]}
        whose = ""
        if len(totals) > 1:
            ranks = self.compare(metric)
            whose = f", for {best}"
            tables["In all"] = pd.concat(totals).set_axis(ranks.index).join(ranks.iloc[:, 1:])
            unbeaten = ranks.index[~(ranks["p_value"] < _SIGNIFICANT)].drop(best)
            lead = (
                f"over {', '.join(map(str, unbeaten))} may be" if len(unbeaten) else "is more than"
            )
            lines.append(f"{best} has the lowest {metric}, and its lead {lead} luck.")
        shown = np.unique(np.linspace(0, len(steps) - 1, _STEPS_SHOWN).round().astype(int))
        tables[f"By step{whose}"] = steps.iloc[shown]
        ranked = series.sort_values(metric if rival is None else series.columns[-1]).dropna()
        if len(ranked) > 2 * _SERIES_SHOWN:
            tables[f"The best series{whose}"] = ranked.head(_SERIES_SHOWN)
            tables[f"The worst series{whose}"] = ranked.tail(_SERIES_SHOWN)
        elif len(series) > 1:
            tables[f"By series{whose}"] = series
        styles = {metric: "{:.4g}", "p_value": "{:.3f}", "coverage_50": "{:.0%}"}
        styles["coverage_90"] = "{:.0%}"
        for heading, table in tables.items():
            formats = {name: styles.get(name, "{:.2f}").format for name in table}
            lines += ["", heading, table.to_string(formatters=formats, index_names=False)]
        return "\n".join(lines)
