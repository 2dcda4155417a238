"""Forecasters and series for the tests of pipelines, panels and saving."""

import numpy as np
import pandas as pd
from support import latent

from skng import (
    AutoNonGaussianForecaster,
    JSForecaster,
    MultiplicativeDeseasonalizer,
    NonGaussianARMAForecaster,
    SEPARForecaster,
    StructuralForecaster,
)

FORECASTERS = {
    "js": JSForecaster,
    "arma": NonGaussianARMAForecaster,
    "separ": SEPARForecaster,
    "auto": AutoNonGaussianForecaster,
    "structural": StructuralForecaster,
}
SHAPE = np.array([0.5, 1.0, 1.8, 0.7])


def lognormal(**options):
    return JSForecaster("lognormal", (1, 0), **options)


def seasonal(forecaster=None, sp=4):
    return MultiplicativeDeseasonalizer(sp) * (lognormal() if forecaster is None else forecaster)


def quarterly(n=80, seed=0, level=20.0):
    """Return a lognormal AR(1) times `SHAPE`, which starts in a third quarter."""
    index = pd.period_range("1990Q3", periods=n, freq="Q", name="time")
    values = level * SHAPE[index.quarter - 1] * np.exp(0.3 * latent(n, [0.6], seed=seed))
    return pd.Series(values, index, name="y")


def panel_of(series, names=("shop",)):
    return pd.concat(series, names=list(names)).to_frame()


def shops():
    """Return three series of different lengths and sizes, with labels out of order."""
    return {"c": quarterly(60, 1, 5.0), "a": quarterly(50, 2, 50.0), "b": quarterly(56, 3, 500.0)}


def quarter_factors(y, index):
    """Work out the factors of some quarters with pandas alone."""
    return (y.groupby(y.index.quarter).mean() / y.mean())[index.quarter].to_numpy()
