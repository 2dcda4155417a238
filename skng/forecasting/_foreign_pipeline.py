"""What runs a `SeasonalPipeline` that ends in a forecaster from sktime or another package."""

from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from skpro.distributions import MeanScale, Normal
from sktime.datatypes import update_data
from sktime.forecasting.compose import TransformedTargetForecaster

from skng._data import inputs, internals
from skng._data.distribution import PredictiveDistribution
from skng._data.formats import PANDAS_MTYPES, lacks_stamps, read
from skng._data.validation import is_plain_pandas
from skng._numerics.types import Array


class _Rescaled(MeanScale):
    """skpro's class, whose own mean leaves the factors out."""

    def _mean(self) -> Array:
        return self.d.mean().to_numpy() * self.sigma


class ForeignPipeline(TransformedTargetForecaster):
    """sktime's pipeline, with an exact distribution, and refits that use the new factors."""

    _tags = {"capability:unequal_length": True}

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        super().fit(y, X, fh)
        self._format = read(y, "y")[1]
        return self

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        self._seen = y, X
        if (saved := self.get_config().get("fitted_steps")) is None:
            return super()._fit(y, X, fh)
        self.steps_ = saved
        return self.set_config(fitted_steps=None)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        twin = deepcopy(self)  # so that a failure loses nothing
        if lacks_stamps(y):
            y = self.steps_[0][1]._continuation(y)
            X = inputs.stamped(X, y)
            y = self._format.as_pandas(y)
        TransformedTargetForecaster.update(twin, y, X, update_params)
        self.__dict__.update(twin.__dict__)
        return self

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        forecast = super().predict(fh, X)  # sktime answers in the format that it saw last
        if self._format.mtype in PANDAS_MTYPES or not is_plain_pandas(forecast):
            return forecast
        return self._format.convert(pd.DataFrame(forecast))

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        seen = update_data(self._seen[0], y), update_data(self._seen[1], X)
        if update_params:
            return self._fit(*seen, internals.stored_horizon(self))
        super()._update(y, X, update_params)
        self._seen = seen
        return self

    def history(self) -> Any:
        """Return the data seen."""
        return self._seen[0]

    def _factors(self, like: Any) -> Array:
        factors = pd.DataFrame(np.ones(like.shape), like.index, like.columns)
        for _, step in self.transformers_pre_:
            factors = step.inverse_transform(factors)
        return factors.to_numpy()

    def _predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        variance = self.forecaster_.predict_var(fh, X)
        factors = self._factors(variance)
        if not cov:
            return variance * factors**2
        covariance = self.forecaster_.predict_var(fh, X, cov=True)
        if covariance.shape != (len(factors), len(factors)):
            raise NotImplementedError("cov=True needs one series, and a forecaster that gives it.")
        return covariance * (factors @ factors.T)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        dist = self.forecaster_.predict_proba(fh, X, marginal)
        factors, labels = self._factors(dist), {"index": dist.index, "columns": dist.columns}
        if isinstance(dist, PredictiveDistribution):
            return dist.scaled(factors)
        if isinstance(dist, Normal):
            mean, variance = dist.mean().to_numpy(), dist.var().to_numpy()
            return Normal(mean * factors, np.sqrt(variance) * factors, **labels)
        return _Rescaled(dist, 0.0, factors, **labels)

    # ---- saving

    def _saved_state(self) -> dict[str, Any]:
        (y, X), fh = self._seen, internals.stored_horizon(self)
        return {"steps": self.steps_, "y": y, "X": X, "format": self._format, "fh": fh}

    def _restore_state(self, state: dict[str, Any]) -> None:
        """Let sktime's own `fit` rebuild its attributes. Only the config outlives its reset."""
        y, form = state["y"], state["format"]
        self.set_config(fitted_steps=state["steps"])
        self.fit(form.as_pandas(pd.DataFrame(y)), state["X"], state["fh"])
        self._format = form
