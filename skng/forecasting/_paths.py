"""The methods of every forecaster that answer from whole paths."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.grid import MAX_ROWS
from skng._data.horizon import Request
from skng._data.panel import Panel
from skng._engine.parallel import Runner
from skng.forecasting import _arguments as arguments
from skng.forecasting import _sampling as sampling
from skng.forecasting._aggregate import aggregate, leaves
from skng.forecasting._limits import check_draws, check_size


class PathMethods:
    """A part of `Forecaster`, which gives it these attributes."""

    on_error: str
    random_state: Any
    check_is_fitted: Callable[[], None]
    _panel: Panel
    _horizon: Callable[[Any], ForecastingHorizon]
    _request: Callable[[Any, Any, int], Request]
    _runner: Callable[[], Runner]

    def sample_paths(
        self,
        fh: Any = None,
        n_paths: int = 1000,
        X: Any = None,
        random_state: Any = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """Draw possible futures of the series, each as a whole path.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        n_paths : int, default=1000
            The number of paths.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast. If they have an index level named "scenario",
            the paths are divided evenly among the scenarios.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the forecaster's own `random_state` is used.
        joint : bool, default=False
            If True, the series of a panel are correlated as they were in the data. By default they
            are drawn independently.

        Returns
        -------
        pd.DataFrame
            There is a row for each time stamp and a column for each path. With several variables,
            the columns are (variable, path).
        """
        fh, joint = self._horizon(fh), arguments.flag("joint", joint)
        n_paths = check_draws(n_paths, len(fh))
        request = self._request(fh, X, n_paths)
        return sampling.paths(request, n_paths, self._generator(random_state), joint)

    def predict_total(
        self,
        fh: Any = None,
        X: Any = None,
        alpha: Any = None,
        n_paths: int | None = None,
        random_state: Any = None,
        every: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the sum from step 1 through each step in `fh`.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The steps or time stamps to forecast, which must come after the cutoff.
        X : pd.DataFrame, optional
            The covariates for every step up to the last one in `fh`, if the model has any.
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles.
        n_paths : int, optional
            The number of paths to simulate. By default it is 50,000, or fewer beyond 200 steps or
            four series. From 40 series on it is 500, or more for levels beyond 5% and 95%.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the seed is fixed, so that two calls agree.
        every : pandas frequency, optional
            A calendar period, such as "W" or "MS". There is then a row for the total of each period
            that is complete by the end of `fh`, labelled as `resample` would label it. The period
            under way includes the rows already seen.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`.
        """
        seed = arguments.seed(self.random_state if random_state is None else random_state)
        levels = arguments.probabilities([0.05, 0.95] if alpha is None else alpha)
        return sampling.totals(self._request(fh, X, len(levels)), levels, every, n_paths, seed)

    def predict_aggregate(
        self,
        fh: Any = None,
        by: Any = None,
        X: Any = None,
        alpha: Any = None,
        cumulative: bool = False,
        n_paths: int | None = None,
        random_state: Any = None,
        every: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the sum over a panel's series, allowing for their correlation.

        Parameters
        ----------
        fh : int, list, pd.Index or ForecastingHorizon, optional
            The time stamps to forecast, or steps that count from the latest of the series' cutoffs.
        by : name or list of names, optional
            The index levels to keep. By default the result is the grand total. If `y` has no
            levels, its columns are summed.
        X : pd.DataFrame, optional
            The covariates in the rows to forecast, if the model has any.
        alpha : float or list of float, default=[0.05, 0.95]
            The probabilities of the quantiles.
        cumulative : bool, default=False
            Whether to sum over time too, from step 1 through each step.
        n_paths : int, optional
            The number of paths to simulate. By default it is 20,000 for a small panel, and as few
            as 1,000 for a large one.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the seed is fixed, so that calls with different `by`
            sum the same paths.
        every : pandas frequency, optional
            A calendar period, such as "W" or "MS". There is then a row for the total of each period
            that is complete by the end of `fh`, labelled as `resample` would label it. The period
            under way includes the rows already seen.

        Returns
        -------
        pd.DataFrame
            The layout is that of `predict_quantiles`, but the index keeps only time and the levels
            in `by`.
        """
        rng = self._generator(
            arguments.seed(self.random_state) if random_state is None else random_state
        )
        levels = arguments.probabilities([0.05, 0.95] if alpha is None else alpha)
        fh, cumulative = self._horizon(fh), arguments.flag("cumulative", cumulative)
        request, periods = leaves(
            self._panel, fh, every, X, self.on_error == "skip", self._runner()
        )
        return aggregate(request, periods, by, levels, cumulative, n_paths, rng)

    def simulate(
        self, n: int, n_paths: int = 1, X: Any = None, random_state: Any = None, joint: bool = False
    ) -> pd.DataFrame:
        """Draw synthetic records that behave like the series, with its seasons.

        The records of a stationary model start from its long-run distribution, so they don't depend
        on the last values seen. A differenced, structural or periodic model has no such
        distribution, and its records continue from the end of the data.

        Given eight years or more of a daily or hourly amount, such as flow, rain or wind, and no
        covariates, the highest values of a stationary model's records are scaled to agree with
        `return_levels`.

        Parameters
        ----------
        n : int
            The number of rows in each record. Their time stamps follow the cutoff.
        n_paths : int, default=1
            The number of records.
        X : pd.DataFrame, optional
            Covariates, if the model has any. If they don't reach `n` rows past the cutoff, the
            records take the dates of their last `n` rows, which need `x_lags` rows before them.
        random_state : int or NumPy generator, optional
            A seed or a generator. By default the forecaster's own `random_state` is used.
        joint : bool, default=False
            If True, the series of a panel are correlated as they were in the data. By default they
            are drawn independently.

        Returns
        -------
        pd.DataFrame
            There is a row for each time stamp and a column for each record, as in `sample_paths`.
        """
        self.check_is_fitted()
        n = arguments.whole_number("n", n, 1, MAX_ROWS)
        n_paths, joint = check_draws(n_paths, n), arguments.flag("joint", joint)
        check_size(len(self._panel.fitted_series), n, n_paths)
        skips = self.on_error == "skip"
        request = sampling.record_request(self._panel, n, X, skips, self._runner())
        return sampling.records(request, n_paths, self._generator(random_state), joint)

    def _generator(self, random_state: Any) -> np.random.Generator:
        if random_state is None and self.random_state is not None:
            random_state = arguments.seed(self.random_state)
        return arguments.generator(random_state)
