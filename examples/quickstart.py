"""Forecast a skewed, positive series: the lynx trapped each year in Canada, 1821 to 1934.

Prints quantiles for ten years held back, and writes forecast.png to the current folder.
"""

from sktime.datasets import load_lynx

import skng

y = load_lynx().rename("lynx trapped")
train, test = y[:-10], y[-10:]

forecaster = skng.AutoNonGaussianForecaster(mode="median").fit(train)

quantiles = forecaster.predict_quantiles(fh=test.index, alpha=[0.05, 0.25, 0.5, 0.75, 0.95])
table = quantiles[y.name].rename(columns="{:.0%}".format).assign(actual=test)
print(f"Quantiles of the {y.name}:\n{table.round().astype(int)}")

figure = skng.plotting.plot_forecast(forecaster, 10, actual=test, coverage=[0.5, 0.9], history=45)
figure.savefig("forecast.png", dpi=110)
print("Saved a fan chart as forecast.png")
