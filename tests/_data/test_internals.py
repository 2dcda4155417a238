"""Each private name of sktime and skpro that skng relies on is still there, and is kept apart."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from skpro.distributions import Normal
from sktime.forecasting.compose import YfromX
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import BoxCoxTransformer

import skng
from skng._data import internals

Y = pd.Series(np.arange(1.0, 9))


def test_state_cutoff_and_horizon():
    """`_state`, `_cutoff`, `_is_vectorized` and `_fh`."""
    forecaster, fitted = NaiveForecaster(), NaiveForecaster().fit(Y, fh=[2])
    internals.mark_fitted(forecaster, fitted.cutoff)
    internals.store_horizon(forecaster, internals.stored_horizon(fitted))
    assert forecaster.is_fitted and forecaster.cutoff[0] == 7 and list(forecaster.fh) == [2]
    assert fitted._is_vectorized is False


def test_a_transformers_state():
    """`_is_fitted`."""
    internals.mark_transformer_fitted(transformer := BoxCoxTransformer())
    assert transformer.is_fitted


def test_remembered_data():
    """`_y` and `_X`."""
    forecaster = YfromX(LinearRegression()).set_config(remember_data=True).fit(Y, Y.to_frame())
    assert [list(np.ravel(data)) for data in internals.remembered(forecaster)] == [list(Y)] * 2


@pytest.mark.parametrize("name", ["_loc", "_at", "_get_indexer_like_pandas"])
def test_skpros_subsetting(name):
    assert callable(getattr(Normal, name))


def test_no_other_module_uses_them():
    names = internals.SKTIME_ATTRIBUTES | {"_loc", "_check_X_y", "_check_fh", "_update_y_X"}
    pattern = re.compile(
        rf"\.({'|'.join(names)})\b|^\s*from (sktime|skpro)\S*(\._| import _)", re.M
    )
    sources = Path(skng.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if pattern.search(p.read_text("utf-8"))] == ["internals.py"]
