"""Prints statsforecast's fitting times as JSON. speed.py runs it in an environment of its own."""

import json
import warnings

from common import gamma_series, heavy_series, power_market, seconds, warm_seconds
from statsforecast.models import ARIMA, MSTL, AutoARIMA

warnings.simplefilter("ignore")
times = {"auto": warm_seconds(lambda y: AutoARIMA().fit(y), gamma_series, 1000)}
for ours, theirs in {"t": "t", "exppower": "ged"}.items():
    for n in (1000, 10_000):
        model = ARIMA(order=(1, 0, 1), distribution=theirs)
        times[f"{ours} {n}"] = warm_seconds(lambda y, m=model: m.new().fit(y), heavy_series, n)
prices = power_market(52_416)[0]
for n in (2000, len(prices)):  # the first run warms up
    times["mstl"] = seconds(lambda n=n: MSTL([24, 168]).forecast(prices[:n], 24, level=[80]))
print(json.dumps(times))
