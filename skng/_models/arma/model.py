"""The papers' model as a user names it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.model import SeriesModel
from skng._engine.rows import RowError, Rows
from skng._models.arma.fit import arma_in
from skng._models.arma.marginals import support_of
from skng._models.arma.spec import Spec
from skng._models.shared.outliers import OutlierFilter
from skng._models.shared.periods import find_periods, possible_periods
from skng._models.wrappers.robust import RobustFit
from skng._numerics.types import Array
from skng.exceptions import DataError

#: Estimates the model of a `Spec` from the `Rows` of a whole history.
Estimator = Callable[..., Fitted]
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
    #: Whether the estimator chooses the order. A refit tells it the `last` choice.
    searches: bool = False
    #: Whether wild values are set aside.
    is_robust: bool = False

    def fit(self, rows: Rows) -> Fitted:
        return self._fit(self.estimator, rows)

    def _fit(self, estimator: Estimator, rows: Rows) -> Fitted:
        periods = find_periods(rows) if self.finds_periods else self.spec.periods
        if self.spec.seasonal and not periods:
            raise DataError("seasonal_order needs a period, and y shows none. Pass it as sp.")
        if self.spec.linear:
            _refuse_sparse(rows.values())
        spec = replace(self.spec, periods=periods, covariates=rows.header.unsigned)
        found = OutlierFilter.fit(rows, periods, possible_periods(rows)) if self.is_robust else None
        if found:
            support_of(spec, rows)  # A value that the request rules out is an error, however wild.
        return RobustFit.of(partial(estimator, spec), rows, found)

    def refit(self, earlier: Fitted, rows: Rows) -> Fitted:
        """Choose again whatever was chosen, as a new fit would."""
        fit, spec = arma_in(earlier), self.spec
        if fit is None or fit.degenerate:
            return self.fit(rows)
        chooses = self.searches or self.finds_periods or spec.periods or spec.marginal is None
        if not (chooses or self.is_robust):
            return super().refit(earlier, rows)
        estimator = partial(self.estimator, last=fit.request) if self.searches else self.estimator
        try:
            return self._fit(estimator, rows)
        except RowError:
            # The update has warned of a value outside a named support, and goes on.
            return self._fit(estimator, replace(rows, y=fit.admit(rows.y)))

    @property
    def infers_support(self) -> bool:
        return self.spec.marginal is None and self.spec.support == "auto"


def _refuse_sparse(y: Array) -> None:
    if y.any() and y.min() == 0 and (share := np.mean(y == 0)) >= _MOSTLY:
        raise DataError(
            f"{share:.0%} of the values are 0, and none is lower, so a linear model would forecast "
            "values that never occur. Use StructuralForecaster or JSForecaster."
        )
