"""Matches a given `X` to a panel: its columns, its labels, and any scenarios."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skng._data import categories
from skng._data.formats import Pandas, as_pandas
from skng._data.grid import describe
from skng._data.inputs import has_only_order
from skng._data.panel import Panel
from skng._data.validation import Label, Piece, column_names, split
from skng._engine.covariates import Levels
from skng._warning import warn
from skng.exceptions import DataError, DataWarning

SCENARIO = "scenario"
#: Each scenario costs one forecast, so this many take some ten seconds for each series.
_MOST_SCENARIOS = 10_000


@dataclass(frozen=True)
class Exogenous:
    """Each scenario's rows of X by label, with the fitted columns in order. There may be none."""

    scenarios: dict[Any, dict[Label, Piece]] = field(default_factory=dict)
    #: The panel's levels, and any new ones in this X.
    levels: Levels = field(default_factory=dict)

    @classmethod
    def read(cls, X: Any, panel: Panel, is_future: bool = True) -> "Exogenous":
        """Check X. Without a scenario level, it is one scenario."""
        wanted, levels = list(panel.covariates.columns), panel.covariates.levels
        if not wanted and X is not None and np.size(X):
            text = "X is ignored, because the model was fitted without it."
            warn(text, DataWarning)
        if not wanted or X is None:
            return cls({}, levels)
        has_no_stamps = has_only_order(X, "X") and not has_scenarios(X, panel)
        X = pd.DataFrame(as_pandas(X, "X"))
        covariates = panel.covariates
        # A forecast needs no censoring, and an update refuses a missing one.
        optional = [covariates.censoring, *covariates.static, *covariates.past * is_future]
        absent = [name for name in optional if name is not None and name not in X.columns]
        if has_no_stamps and not set(X.columns) <= set(wanted):  # they go by their order in the fit
            names = [
                name
                for name in covariates.order or wanted
                if X.shape[1] == len(wanted) or name not in absent
            ]
            X = X.set_axis(names, axis=1) if len(names) == X.shape[1] else X
            absent = [name for name in absent if name not in X.columns]
        if missing := [name for name in wanted if name not in [*column_names(X, "X"), *absent]]:
            raise DataError(
                f"X has no column {missing[0]!r}. Pass all the columns of the fit: {wanted}."
            )
        present = {name: own for name, own in levels.items() if name not in absent}
        X, present = categories.encode(X.reindex(columns=wanted), present)
        levels = levels | present
        if has_scenarios(X, panel) and len(X):
            groups = X.groupby(level=SCENARIO, sort=False, observed=True, dropna=False)
            if groups.ngroups > _MOST_SCENARIOS:
                raise ValueError(
                    f"X has {groups.ngroups:,} scenarios, and the limit is {_MOST_SCENARIOS:,}. "
                    "Pass a random sample of them."
                )
            return cls({name: split(own.droplevel(SCENARIO), "X") for name, own in groups}, levels)
        if X.index.nlevels not in (1, len(panel.levels) + 1):
            raise DataError(
                f"X has the index levels {list(X.index.names)}. It takes time alone, or the levels "
                f"of y. For several possible futures, name the extra level {SCENARIO!r}."
            )
        pieces = split(X, "X")
        if has_no_stamps:
            pieces = {label: Piece(None, piece.values) for label, piece in pieces.items()}
        return cls({None: pieces}, levels)

    def of(self, label: Label) -> tuple[Piece | None, ...]:
        """Return an instance's rows in each scenario. An X without labels serves every instance."""
        for name, pieces in self.scenarios.items():
            if () not in pieces and label not in pieces:
                where = "" if name is None else f" in scenario {name!r}"
                raise DataError(
                    f"X has no rows for this series{where}. Pass X with the same labels as y."
                )
        return tuple(own.get((), own.get(label)) for own in self.scenarios.values()) or (None,)


def has_scenarios(X: Any, panel: Panel) -> bool:
    """Say whether X has an index level of scenarios, which y lacks."""
    names = X.index.names if isinstance(X, pd.Series | pd.DataFrame) else []
    return len(names) > 1 and SCENARIO in names and SCENARIO not in panel.levels


def as_known(X: Any, y: Pandas, panel: Panel) -> Any:
    """Return the one X that held in the rows of `y`, on which any scenarios must agree."""
    if not has_scenarios(X, panel):
        return X
    X = pd.DataFrame(X).droplevel(SCENARIO)
    X = X[X.index.get_level_values(-1).isin(y.index.get_level_values(-1))]
    if X.index.nlevels == y.index.nlevels:
        X = X[X.index.isin(y.index)]
    repeats = X.index.duplicated()
    first = X[~repeats].reindex(X.index)
    differs = ((first != X) & (X.notna() | first.notna())).fillna(True).any(axis=1).to_numpy(bool)
    if differs.any():
        raise DataError(
            f"The scenarios of X differ at {describe(X.index.get_level_values(-1)[differs][0])}, "
            "where y is known. Pass what X really was there; scenarios are for forecasts."
        )
    return X[~repeats]
