"""`PathPipeline`: transformers that add steps up, such as a differencer, and then a forecaster."""

from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions import Empirical
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.transformations.compose import TransformerPipeline
from sktime.transformations.difference import Differencer

from skng._numerics import Array
from skng.forecasting._structural import StructuralForecaster
from skng.transformations import _PIPELINES

#: This many paths put a 5% quantile within a third of a point of its level.
_PATHS = 4000
#: Any other step is undone at these quantiles of each row, and joined up in between.
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2


class PathPipeline(TransformedTargetForecaster):
    """A forecaster of differenced data: ``Differencer() * forecaster``.

    sktime's own pipeline adds up the steps' quantiles, which gives intervals that are several times
    too wide. This one adds up sample paths, and takes its quantiles from those.

    Parameters
    ----------
    steps : list of estimators, or of (name, estimator) pairs
        Transformers, and then one of skng's forecasters.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). *Forecasting: Principles and Practice*, 3rd
    edition, section 5.5. OTexts.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sktime.transformations.difference import Differencer
    >>> from skng import JSForecaster
    >>> y = pd.Series(np.random.default_rng(0).normal(size=2000).cumsum())
    >>> pipeline = (Differencer() * JSForecaster("normal", (0, 0))).fit(y)
    >>> pipeline.predict_var([1, 4]).round().to_numpy().ravel().tolist()
    [1.0, 4.0]
    """

    _tags = {"authors": "skng developers", "maintainers": "skng developers", "tests:core": False}

    def __init__(self, steps: list[Any]) -> None:
        super().__init__(steps)
        # A sum needs every step from the cutoff.
        self.set_tags(
            **{"capability:pred_int:insample": False, "capability:non_contiguous_X": False}
        )

    @classmethod
    def suits(cls, transformer: Any) -> bool:
        """Say whether a transformer, or a chain of them, takes differences."""
        steps = (
            transformer.steps_
            if isinstance(transformer, TransformerPipeline)
            else [(0, transformer)]
        )
        return any(isinstance(step, Differencer) for _, step in steps)

    def __rmul__(self, other: Any) -> Any:
        product = super().__rmul__(other)
        return product if product is NotImplemented else type(self)(product.steps)

    def _paths(self, fh: Any, X: Any) -> tuple[Array, pd.DataFrame]:
        """Return paths as (row, variable, path), and a frame with the labels of those."""
        steps = fh.to_relative(self.cutoff).to_numpy()
        if steps[0] < 1:
            raise NotImplementedError("Behind a differencer, intervals start after the cutoff.")
        all_steps = list(range(1, steps[-1] + 1))
        like = pd.DataFrame(self.forecaster_.predict(all_steps, X))
        seed = getattr(self.forecaster_, "random_state", None)
        drawn = self.forecaster_.sample_paths(all_steps, _PATHS, X, 0 if seed is None else None)
        paths = drawn.to_numpy().reshape(*like.shape, _PATHS)
        for _, step in reversed(self.transformers_pre_):
            if not step.get_tag("skip-inverse-transform"):
                paths = _undone(step, paths, like, X, len(all_steps))
        wanted = np.isin(np.arange(len(like)) % len(all_steps), steps - 1)
        return paths[wanted], like[wanted]

    def _predict(self, fh: Any = None, X: Any = None) -> Any:
        steps = fh.to_relative(self.cutoff).to_numpy()
        all_steps = np.arange(min(steps[0], 1), steps[-1] + 1)  # a sum needs every step
        forecast = super()._predict(ForecastingHorizon(all_steps, freq=self.cutoff), X)
        return forecast[np.isin(np.resize(all_steps, len(forecast)), steps)]

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        paths, like = self._paths(fh, X)
        values = np.moveaxis(np.quantile(paths, alpha, axis=-1), 0, -1).reshape(len(like), -1)
        return pd.DataFrame(values, like.index, pd.MultiIndex.from_product([like.columns, alpha]))

    def _predict_interval(self, fh: Any, X: Any, coverage: list[float]) -> pd.DataFrame:
        table = self._predict_quantiles(
            fh, X, [0.5 + level * side for level in coverage for side in (-0.5, 0.5)]
        )
        names = [table.columns.unique(0), coverage, ["lower", "upper"]]
        return table.set_axis(pd.MultiIndex.from_product(names), axis=1)

    def _predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        paths, like = self._paths(fh, X)
        if not cov:
            return pd.DataFrame(paths.var(axis=-1), like.index, like.columns)
        if like.shape[1] > 1 or like.index.nlevels > 1:
            raise NotImplementedError("Behind a differencer, cov=True needs one series.")
        return pd.DataFrame(np.atleast_2d(np.cov(paths[:, 0])), like.index, like.index)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        paths, like = self._paths(fh, X)
        samples = np.quantile(paths, (np.arange(200) + 0.5) / 200, axis=-1)
        frames = [pd.DataFrame(sample, like.index, like.columns) for sample in samples]
        return Empirical(
            pd.concat(frames, keys=range(len(frames))), index=like.index, columns=like.columns
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{"steps": [Differencer(lags), StructuralForecaster(None)]} for lags in (1, 2)]


def _undone(step: Any, paths: Array, like: pd.DataFrame, X: Any, n_steps: int) -> Array:
    """Apply a step's inverse to every path, with only a few calls of the step itself."""

    def inverse(values: Array) -> Array:
        frame = pd.DataFrame(values, like.index, like.columns)
        return pd.DataFrame(step.inverse_transform(frame, X)).to_numpy(float)

    if isinstance(step, Differencer):
        from scipy import signal  # which is slow to import

        sums = paths.reshape(-1, n_steps, *paths.shape[1:])
        for lag in np.ravel(step.lags):
            sums = signal.lfilter([1.0], np.r_[1.0, np.zeros(lag - 1), -1.0], sums, axis=1)
        return inverse(np.zeros(like.shape))[..., None] + sums.reshape(paths.shape)
    knots = np.quantile(paths, _LEVELS, axis=-1)
    images = np.array([inverse(knot) for knot in knots])
    undone = np.empty(paths.shape)
    for cell in np.ndindex(like.shape):
        undone[cell] = np.interp(paths[cell], knots[:, *cell], images[:, *cell])
    return undone


def _after_differencer(transformer: Any, forecaster: Any) -> PathPipeline | None:
    if not PathPipeline.suits(transformer):
        return None
    return PathPipeline(BaseForecaster.__rmul__(forecaster, transformer).steps)


_PIPELINES.append(_after_differencer)
