"""The papers' model as a user names it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.model import SeriesModel
from skng._engine.rows import Rows
from skng._models.arma.spec import Spec
from skng._models.shared.periods import find_periods
from skng._models.shared.task import as_sp
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.families import SEP
from skng.families._registry import as_marginal

#: Estimates a model from a whole history.
Estimator = Callable[[Spec, Rows], Fitted]
#: Turns a maximum-likelihood fit into the model that forecasts.
Finish = Callable[[Any], Fitted]

#: With this share of zeros and nothing lower, a series is too far from a sum of shocks.
_MOSTLY = 0.8


@dataclass(frozen=True)
class Arma(SeriesModel):
    """A request, and how to estimate it. The rows add the covariates, and perhaps the periods."""

    spec: Spec
    estimator: Estimator
    finds_periods: bool = False

    def fit(self, rows: Rows) -> Fitted:
        periods = find_periods(rows) if self.finds_periods else self.spec.periods
        if self.spec.seasonal and not periods:
            raise DataError("seasonal_order needs a period, and y shows none. Pass it as sp.")
        if self.spec.linear:
            _refuse_sparse(rows.values())
        return self.estimator(
            replace(self.spec, periods=periods, covariates=rows.header.unsigned), rows
        )

    @property
    def infers_support(self) -> bool:
        return self.spec.marginal is None and self.spec.support == "auto"


def _refuse_sparse(y: Array) -> None:
    if y.any() and y.min() == 0 and (share := np.mean(y == 0)) >= _MOSTLY:
        raise DataError(
            f"{share:.0%} of the values are 0, and none is lower, so a linear model would forecast "
            "values that never occur. Use StructuralForecaster or JSForecaster."
        )


def arguments_of(spec: Spec) -> tuple[str, dict[str, Any]]:
    """Name the forecaster that makes this request, with its arguments."""
    (p, d, q), marginal = spec.order, spec.marginal
    options: dict[str, Any] = {"sp": as_sp(spec.periods), "trend": "linear" if spec.trend else None}
    options |= {"seasonal_order": spec.seasonal, "fixed": spec.fixed or None, "method": "mle"}
    if spec.linear and isinstance(spec.shock, SEP):
        return "SEPARForecaster", {"order": p, "d": d, **options}
    options |= {"order": (p, d, q), "innovations": spec.shock.name, "volatility": spec.volatility}
    if spec.linear:
        return "NonGaussianARMAForecaster", options
    name = "auto" if marginal is None else marginal.name
    is_named = marginal is None or marginal == as_marginal(name)
    options |= {"support": spec.support, "exact_marginal": spec.exact_marginal}
    return "JSForecaster", {"marginal": name if is_named else marginal, **options}
