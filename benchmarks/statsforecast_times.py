"""Prints statsforecast's times as JSON. speed.py runs it in an environment of its own."""

import json
import sys
import warnings

from common import gamma_series, heavy_series, power_market, seconds, warm_seconds
from statsforecast.models import ARIMA, MSTL, AutoARIMA, AutoETS


def arima():
    times = {"auto": warm_seconds(lambda y: AutoARIMA().fit(y), gamma_series, 1000)}
    for ours, theirs in {"t": "t", "exppower": "ged"}.items():
        for n in (1000, 10_000):
            model = ARIMA(order=(1, 0, 1), distribution=theirs)
            times[f"{ours} {n}"] = warm_seconds(lambda y, m=model: m.new().fit(y), heavy_series, n)
    return times


def mstl(*lengths):
    """Return the time of a fit and a day's forecast, for hourly prices of each length."""

    def forecast(y):
        MSTL([24, 168], trend_forecaster=AutoETS(model="ZZN")).forecast(y, 24, level=[80])

    series = [power_market(int(n))[0] for n in lengths]
    forecast(power_market(1000)[0])
    return [min(seconds(lambda y=y: forecast(y)) for _ in range(2)) for y in series]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
