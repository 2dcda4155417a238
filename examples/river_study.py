"""Swift & Janacek's (1991) river study, on the Delaware: seasonal factors and a skewed marginal.

Fits to 1945-2004, and forecasts each month of the next 20 years from the month before.

Writes river_study.png to the current folder.
"""

from pathlib import Path

import pandas as pd
from scipy import stats
from sktime.performance_metrics.forecasting.probabilistic import CRPS

import skng

path = Path(__file__).parent / "data" / "monthly_flow.csv"
flow = pd.read_csv(path, index_col="month", parse_dates=True)["flow"].to_period("M")
train, test = flow[:"2004"], flow["2005":]

deseasonalizer = skng.MultiplicativeDeseasonalizer(12)
adjusted = deseasonalizer.fit_transform(train)
print("Seasonal factors, January first:", deseasonalizer.factors_.round(2).tolist())
print(f"Skewness of the deseasonalized flow: {stats.skew(adjusted):.2f}\n")

rows, pipelines = {}, {}
for marginal in ("normal", "weibull", "gamma", "lognormal", "logpearson3"):
    pipeline = (deseasonalizer * skng.JSForecaster(marginal, order=(1, 1))).fit(train)
    pipelines[marginal] = pipeline.update(test, update_params=False)
    # Up to the cutoff, each month's distribution is given only the months before it.
    dist = pipeline.predict_proba(range(1 - len(test), 1))
    rows[marginal] = {
        "AIC": pipeline.get_fitted_params()["aic"],
        "RMSE": ((dist.mean()["flow"] - test) ** 2).mean() ** 0.5,
        "CRPS": CRPS()(test, dist),
        "90% coverage": dist.cdf(test.to_frame())["flow"].between(0.05, 0.95).mean(),
        "P(flow < 0)": dist.cdf(0.0)["flow"].mean(),
    }
table = pd.DataFrame(rows).T
print(table.round(3), end="\n\n")

best = pipelines[table["AIC"].idxmin()]
print(best.summary())
skng.plotting.plot_forecast(best, range(1, 25)).savefig("river_study.png", dpi=120)
