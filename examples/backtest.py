"""A backtest beside sktime's ARIMA, through `evaluate` and through `ForecastingBenchmark`.

Both models get the same seasonal factors and the same order, so they differ mainly in the marginal.
Needs statsmodels.
"""

from pathlib import Path

import pandas as pd
from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import CRPS, EmpiricalCoverage
from sktime.split import ExpandingWindowSplitter

from skng import JSForecaster, MultiplicativeDeseasonalizer


def load_flow():
    path = Path(__file__).parent / "data" / "monthly_flow.csv"
    return pd.read_csv(path, index_col="month", parse_dates=True)["flow"].to_period("M")


models = {
    "lognormal": MultiplicativeDeseasonalizer(12) * JSForecaster("lognormal", (1, 1)),
    "ARIMA": MultiplicativeDeseasonalizer(12) * StatsModelsARIMA((1, 0, 1), trend="c"),
}
cv = ExpandingWindowSplitter(fh=range(1, 13), initial_window=864, step_length=12)
# ForecastingBenchmark needs a point metric among them.
metrics = [MeanAbsoluteError(), CRPS(), EmpiricalCoverage(coverage=0.9)]

scores = {
    name: evaluate(model, cv, load_flow(), scoring=metrics, error_score="raise")
    .filter(like="test_")
    .mean()
    for name, model in models.items()
}
print("evaluate, over the last 8 years", pd.DataFrame(scores).round(2), sep="\n")

benchmark = ForecastingBenchmark()
for name, model in models.items():
    benchmark.add_estimator(model, name)
benchmark.add_task(load_flow, cv, metrics, error_score="raise")
results = benchmark.run().set_index("model_id").filter(regex="^(Mean|CRPS|Empirical).*_mean$")
print("\nForecastingBenchmark", results.T.round(2), sep="\n")
