"""The seasonal naive forecast, beside which a backtest reports."""

import numpy as np
import pandas as pd
from scipy import special

from skng._numerics.types import Array
from skng.backtesting._windows import Windows


def seasonal_naive(y: Array, starts: Array, windows: Windows, period: int) -> Array:
    """Repeat the last cycle, with normal errors like the earlier seasonal differences.

    `starts` count from the first value. The result is laid out as `Windows.blank`. Where
    there is no earlier cycle yet, it is the plain naive forecast.
    """
    history = pd.Series(y)
    latest = history.groupby(np.arange(len(y)) % period).ffill().to_numpy()
    spread = np.sqrt((history.diff(period) ** 2).expanding().mean().to_numpy())
    cycles, phases = np.divmod(np.arange(windows.horizon), period)
    sources = starts[:, None] - period + phases
    middle = np.where(sources >= 0, latest[sources.clip(0)], np.nan)
    scale = spread[(starts - 1).clip(0), None] * np.sqrt(cycles + 1)
    quantiles = middle[..., None] + scale[..., None] * special.ndtri([*windows.levels, 0.5])
    if period > 1 and np.isnan(quantiles).any():
        return np.where(np.isnan(quantiles), seasonal_naive(y, starts, windows, 1), quantiles)
    return quantiles


def mean_change(y: Array, starts: Array) -> Array:
    """Return the mean absolute change from row to row before each start, or NaN if it is 0."""
    means = pd.Series(y).diff().abs().expanding().mean().to_numpy()[(starts - 1).clip(0)]
    return np.where(means > 0, means, np.nan)
