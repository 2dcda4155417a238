"""sktime forecasters whose predictive distributions suit skewed, bounded and heavy-tailed data."""

from skng import families
from skng.exceptions import ConvergenceWarning, DataError, DataWarning
from skng.forecasting._arma import NonGaussianARMAForecaster
from skng.forecasting._js import JSForecaster

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "JSForecaster",
    "NonGaussianARMAForecaster",
    "families",
]
