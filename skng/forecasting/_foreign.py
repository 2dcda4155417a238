"""What runs a `SeasonalPipeline` that ends in a forecaster from sktime or another package."""

from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from skpro.distributions import MeanScale, Normal
from sktime.datatypes import update_data
from sktime.forecasting.compose import TransformedTargetForecaster

from skng._core.kinds import saved_as
from skng._data.distribution import PredictiveDistribution
from skng._numerics.types import Array


@saved_as("foreign_pipeline")
class ForeignPipeline(TransformedTargetForecaster):
    """sktime's pipeline, with an exact distribution and with refits that use the new factors throughout."""

    _tags = {"capability:unequal_length": True}

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        super()._fit(y, X, fh)
        self._seen = y, X
        return self

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        twin = deepcopy(self)  # so that a failure loses nothing
        TransformedTargetForecaster.update(twin, y, X, update_params)
        self.__dict__.update(twin.__dict__)
        return self

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        seen = update_data(self._seen[0], y), update_data(self._seen[1], X)
        if update_params:
            return self._fit(*seen, self._fh)
        super()._update(y, X, update_params)
        self._seen = seen
        return self

    def history(self) -> Any:
        """Return the data seen."""
        return self._seen[0]

    def _factors(self, like: Any) -> Array:
        ones = pd.DataFrame(np.ones(like.shape), like.index, like.columns)
        return self._get_inverse_transform(self.transformers_pre_, ones).to_numpy()

    def _predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("cov=True isn't supported behind the deseasonalizer.")
        variance = self.forecaster_.predict_var(fh, X)
        return variance * self._factors(variance) ** 2

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        dist = self.forecaster_.predict_proba(fh, X, marginal)
        factors, labels = self._factors(dist), {"index": dist.index, "columns": dist.columns}
        if isinstance(dist, PredictiveDistribution):
            return dist.scaled(factors)
        if isinstance(dist, Normal):
            mean, variance = dist.mean().to_numpy(), dist.var().to_numpy()
            return Normal(mean * factors, np.sqrt(variance) * factors, **labels)
        return MeanScale(dist, 0.0, factors, **labels)
