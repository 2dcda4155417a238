"""Rolling-origin evaluation of any forecaster that gives quantiles."""

from skng.backtesting._backtest import backtest
from skng.backtesting._result import Backtest

__all__ = ["Backtest", "backtest"]
