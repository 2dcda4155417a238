"""The methods that draw joint paths: samples, totals and synthetic records."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skng._data import inputs
from skng._data.grid import MAX_ROWS
from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._data.validation import Label
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.forecasting import _arguments as arguments
from skng.forecasting._adapter import Adapter

_TOTAL_PATHS, _TOTAL_DRAWS = 50_000, 10_000_000


class Sampling(Adapter):
    """Adds joint draws to the adapter."""

    def sample_paths(
        self, fh: Any = None, n_paths: int = 1000, X: Any = None, random_state: Any = None
    ) -> pd.DataFrame:
        """Draw future paths jointly, given the data.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            Steps or time stamps after the cutoff.
        n_paths : int, default=1000
        X : pd.DataFrame, optional
            Future covariates, which are treated as known.
        random_state : int or NumPy generator, optional
            By default the forecaster's own.

        Returns
        -------
        pd.DataFrame
            Time by path. With several variables the columns are (variable, path). Different
            series are drawn independently.
        """
        self.check_is_fitted()
        request, rng = self._request(self._check_fh(fh), X), self._generator(random_state)

        def draw(target: Target) -> Array:
            steps = _steps(target)
            future = target.series.future(target.positions, target.X)
            count = arguments.check_draws(n_paths, len(future))
            return target.series.fitted.paths(future, count, rng)[:, steps]

        return _by_path(request, n_paths, draw)

    def predict_total(
        self,
        fh: Any = None,
        X: Any = None,
        alpha: Any = None,
        n_paths: int | None = None,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the sum from step 1 through each step in `fh`.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            Steps or time stamps after the cutoff.
        X : pd.DataFrame, optional
            Future covariates, for every step up to the last.
        alpha : float or list of float, default=[0.05, 0.95]
        n_paths : int, optional
            By default 50,000, or fewer beyond 200 steps.
        random_state : int or NumPy generator, optional
            By default a seed that is fixed, so that two calls agree.

        Returns
        -------
        pd.DataFrame
            Laid out as `predict_quantiles` does.
        """
        self.check_is_fitted()
        levels = arguments.probabilities(alpha)
        seed = arguments.seed(self.random_state if random_state is None else random_state)

        def quantiles(target: Target) -> Array:
            series, steps = target.series, _steps(target)
            future = series.future(np.arange(series.known, target.positions[-1] + 1), target.X)
            usual = min(_TOTAL_PATHS, max(_TOTAL_DRAWS // len(future), 1000))
            count = arguments.check_draws(usual if n_paths is None else n_paths, len(future))
            paths = series.fitted.paths(future, count, np.random.default_rng(seed))
            return np.quantile(
                paths.cumsum(axis=1)[:, steps], levels, axis=0, method="inverted_cdf"
            )

        return self._request(self._check_fh(fh), X).frame(quantiles, levels)

    def simulate(
        self, n: int, n_paths: int = 1, X: Any = None, random_state: Any = None
    ) -> pd.DataFrame:
        """Draw synthetic records from the stationary state, seasons included.

        They don't depend on the last values seen. A differenced model has no stationary state, so
        its records go on from the data.

        Parameters
        ----------
        n : int
            The length of each record. It is dated from the cutoff on.
        n_paths : int, default=1
        X : pd.DataFrame, optional
            Covariates, if the model has any. If they don't reach `n` rows past the cutoff, the
            records take the dates of their last `n` rows, which need `x_lags` rows before them.
        random_state : int or NumPy generator, optional
            By default the forecaster's own.

        Returns
        -------
        pd.DataFrame
            Time by path, as from `sample_paths`.
        """
        self.check_is_fitted()
        n, rng = arguments.whole_number("n", n, 1, MAX_ROWS), self._generator(random_state)
        arguments.check_draws(n_paths, n)
        covariates = inputs.covariates_by_label(X, self._panel)

        def stamps(series: FittedSeries, label: Label) -> pd.Index:
            start, given = series.known, covariates(label)
            if given is not None and given.index is not None:
                last = series.grid.positions(pd.Index([given.index.max()]), "X")[0]
                start = min(start, int(last) + 1 - n)
            return series.grid.span(start, n)

        def draw(target: Target) -> Array:
            series, start = target.series, int(target.positions[0])
            rows = series.with_X(start, start + n, target.positions, target.X)
            return series.fitted.simulate(rows, n_paths, rng)

        return _by_path(Request.of(self._panel, stamps, covariates), n_paths, draw)

    def _generator(self, random_state: Any) -> np.random.Generator:
        if random_state is None and self.random_state is not None:
            random_state = arguments.seed(self.random_state)
        return arguments.generator(random_state)


def _steps(target: Target) -> Array:
    steps = target.positions - target.series.known
    if steps[0] < 0:
        raise DataError("Paths and totals start after the cutoff. Pass fh with steps from 1 up.")
    return steps


def _by_path(request: Request, n_paths: int, draw: Callable[[Target], Array]) -> pd.DataFrame:
    values, columns = request.stack(request.each(draw)), pd.RangeIndex(n_paths, name="path")
    if len(request.columns) > 1:
        columns = pd.MultiIndex.from_product([request.columns, columns])
    return pd.DataFrame(values, request.index(), columns)
