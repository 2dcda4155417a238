"""sktime forecasters whose predictive distributions suit skewed, bounded and heavy-tailed data."""

from skng import diagnostics, families, plotting, theory
from skng._data.distribution import PredictiveDistribution
from skng._data.long_table import from_long
from skng.backtesting import backtest
from skng.comparison import compare_aic, compare_forecasts
from skng.exceptions import ConvergenceWarning, DataError, DataWarning
from skng.forecasting._arma import NonGaussianARMAForecaster
from skng.forecasting._auto import AutoNonGaussianForecaster
from skng.forecasting._js import JSForecaster
from skng.forecasting._path_pipeline import PathPipeline
from skng.forecasting._pipeline import SeasonalPipeline
from skng.forecasting._regressions import GlobalRegressionForecaster, PeriodicRegressionForecaster
from skng.forecasting._separ import SEPARForecaster
from skng.forecasting._structural import StructuralForecaster
from skng.forecasting._summary import Summary
from skng.simulation import simulate
from skng.transformations._deseasonalizer import MultiplicativeDeseasonalizer

__version__ = "0.3.0"

__all__ = [
    "AutoNonGaussianForecaster",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "GlobalRegressionForecaster",
    "JSForecaster",
    "MultiplicativeDeseasonalizer",
    "NonGaussianARMAForecaster",
    "PathPipeline",
    "PeriodicRegressionForecaster",
    "PredictiveDistribution",
    "SEPARForecaster",
    "SeasonalPipeline",
    "StructuralForecaster",
    "Summary",
    "backtest",
    "compare_aic",
    "compare_forecasts",
    "diagnostics",
    "families",
    "from_long",
    "plotting",
    "simulate",
    "theory",
]

# Pickles and reprs then name each class by its public path, so its file is free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
