"""A deseasonalizer times a forecaster: forecasts, probabilities and totals in the data's units.

Writes pipeline.png to the current folder.
"""

from sktime.datasets import load_airline

import skng

y = load_airline()
train, test, fh = y[:-12], y[-12:], range(1, 13)

model = skng.JSForecaster("lognormal", order=(0, 1, 1), trend="linear")
pipeline = (skng.MultiplicativeDeseasonalizer(12) * model).fit(train)
print(pipeline.summary())

table = pipeline.predict_interval(fh, coverage=0.9).droplevel([0, 1], axis=1)
table["mean"], table["actual"] = pipeline.predict(fh), test
table["P(over 600)"] = pipeline.predict_proba(fh).surv(600.0).squeeze()
print("\nThousands of passengers, with 90% intervals", table.round(2), sep="\n")

low, high = pipeline.predict_total([12], alpha=[0.05, 0.95]).iloc[0]
print(f"\nThe year's total: {low:.0f} to {high:.0f} with probability 0.9. It was {test.sum():.0f}.")
skng.plotting.plot_forecast(pipeline, fh, actual=test).savefig("pipeline.png", dpi=120)

print("\nAfter an update", pipeline.update(test).predict([1, 2, 3]).round(), sep="\n")
