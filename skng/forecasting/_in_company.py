"""Another package's forecaster that learns from a panel in `fit`, made to serve one series."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

#: The label of the series that is forecast.
_OWN = -1


@dataclass
class InCompany:
    """Fits a series together with others, of which it shows no date after that series' cutoff.

    It answers as much of sktime's interface as `ForeignFit` asks, and is fitted afresh to move on.
    """

    alone: Any
    y: pd.DataFrame
    X: pd.DataFrame | None

    def get_tag(self, name: str) -> Any:
        """Return a tag of the forecaster."""
        return self.alone.get_tag(name)

    @property
    def fh(self) -> Any:
        """The horizon that it was fitted for."""
        return self.alone.fh

    def clone(self) -> Self:
        """Return an unfitted twin, with the same company."""
        return replace(self, alone=self.alone.clone())

    def fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        """Fit the series with those others that reach its cutoff, so that they share one."""
        times, labels = (self.y.index.get_level_values(i) for i in (1, 0))
        # The series may itself be one of those that were learnt from.
        is_other = self.y[0].ne(y.reindex(times).to_numpy()) & times.isin(y.dropna().index)
        others = labels[times == y.index[-1]].intersection(labels[is_other])
        known = (times <= y.index[-1]) & labels.isin(others)
        both = pd.concat([pd.concat({_OWN: y.to_frame(0)}), self.y[known]])
        if X is not None and self.X is not None:
            X = pd.concat(
                [pd.concat({_OWN: X}), self.X[known].reindex(columns=X.columns, fill_value=0.0)]
            )
        self.alone.fit(both, X, fh)
        self.labels = both.index.unique(0)
        return self

    def predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: Any) -> pd.DataFrame:
        """Forecast the series. The others' forecasts are dropped, so its X does for theirs."""
        every = None if X is None else pd.concat(dict.fromkeys(self.labels, X))
        return self.alone.predict_quantiles(fh, every, alpha).loc[_OWN]
