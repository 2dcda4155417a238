"""A grid search over the marginal, the order and the shocks, scored by CRPS."""

import numpy as np
import pandas as pd
from sktime.datasets import load_lynx
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from skng import JSForecaster

search = ForecastingGridSearchCV(
    JSForecaster(order=(1, 1)),
    cv=ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=80, step_length=6),
    param_grid={
        "marginal": ["normal", "lognormal", "gamma"],
        "order": [(1, 0), (2, 0)],
        "innovations": ["normal", "laplace"],
    },
    scoring=CRPS(),
    error_score=np.inf,  # or a candidate is ranked on only the folds where it worked
    backend=None,  # starting workers would take longer than the search
).fit(load_lynx())

results = search.cv_results_
table = pd.DataFrame(list(results["params"])).assign(CRPS=results["mean_test_CRPS"])
print(table.sort_values("CRPS").round(1).to_string(index=False), end="\n\n")
print(search.best_forecaster_.summary())
