"""Values of every type that pandas reads, missing-value codes, and bad arguments."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import copula_series

from skng import (
    AutoNonGaussianForecaster,
    DataError,
    DataWarning,
    JSForecaster,
    NonGaussianARMAForecaster,
    SEPARForecaster,
    families,
)

DAYS = pd.date_range("2023-01-01", periods=80)
#: Whole numbers, which every type holds exactly.
WHOLE = copula_series(stats.gamma(9, scale=5), len(DAYS)).round().set_axis(DAYS)
GAPPY = WHOLE.mask(DAYS.day == 10)
NULLABLE = ["Float64", "Float32", "Int64", "UInt8", "double[pyarrow]", "int32[pyarrow]", "float32"]


def model():
    return JSForecaster("normal", (1, 0))


def forecast(y, X=None):
    """Fit, update a row at a time, refit, and forecast the rows of X that remain."""
    forecaster = model().fit(y[:65], X)
    for row in range(65, 72):
        forecaster.update(y[row : row + 1], X, update_params=False)
    return forecaster.update(y[72:77], X).predict_quantiles([1, 2, 3], X)


def with_value(y, value, row=20):
    return y.mask(y.index == y.index[row], value)


# ---- types


@pytest.mark.parametrize("dtype", [*NULLABLE, object, pd.SparseDtype(float)], ids=str)
def test_types_with_missing_values(dtype):
    pd.testing.assert_frame_equal(forecast(GAPPY.astype(dtype)), forecast(GAPPY))


@pytest.mark.parametrize("dtype", ["int64", "int8", "uint8", "float16"])
def test_types_without_missing_values(dtype):
    pd.testing.assert_frame_equal(forecast(WHOLE.astype(dtype)), forecast(WHOLE))


@pytest.mark.parametrize("missing", [None, pd.NA, np.nan], ids=str)
def test_decimals_as_a_database_returns_them(missing):
    y = pd.Series([missing if np.isnan(v) else Decimal(v) for v in GAPPY], DAYS)
    pd.testing.assert_frame_equal(forecast(y), forecast(GAPPY))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]"])
def test_booleans_are_zeros_and_ones(dtype):
    high = WHOLE > 45
    pd.testing.assert_frame_equal(forecast(high.astype(dtype)), forecast(high.astype(float)))


@pytest.mark.parametrize("dtype", NULLABLE)
def test_covariates_of_mixed_types(dtype):
    X = pd.DataFrame({"day": DAYS.day, "weekend": DAYS.weekday > 4}, DAYS)
    expected = forecast(WHOLE, X.astype(float))
    pd.testing.assert_frame_equal(forecast(WHOLE, X.astype({"day": dtype})), expected)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (with_value(WHOLE.astype(object), "T"), r"'T' at 2023-01-21.*pd\.to_numeric"),
        (with_value(WHOLE.astype("string"), "1,5"), r"'1,5' at 2023-01-21.*pd\.to_numeric"),
        (WHOLE.astype("category"), r"category.*pd\.to_numeric"),
        (WHOLE.astype(complex), "complex128.*aren't real numbers"),
        (DAYS.to_series(), "datetime64.*aren't real numbers"),
        (with_value(WHOLE, np.inf), r"infinite \(inf\) at 2023-01-21.*NaN"),
        (with_value(WHOLE, -np.inf).astype("Float64"), r"infinite \(inf\) at 2023-01-21.*NaN"),
        (with_value(WHOLE, 1e300), r"exceeds 1e\+100 at 2023-01-21.*NaN"),
        (pd.concat([WHOLE, WHOLE[20:21]]), "duplicate time stamp 2023-01-21.*Keep one"),
        (WHOLE[::-1], "not sorted.*sort_index"),
        (list(WHOLE), "unsupported type list.*pandas Series"),
    ],
)
def test_bad_values_are_refused_by_fit_and_update(y, message):
    with pytest.raises((DataError, TypeError), match=message):
        model().fit(y)
    forecaster = model().fit(WHOLE[:15])
    before = forecaster.predict(1)
    with pytest.raises((DataError, TypeError), match=message):
        forecaster.update(y)
    pd.testing.assert_series_equal(forecaster.predict(1), before)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (WHOLE[:0], "empty"),
        (WHOLE * np.nan, "too short.*Pass more data"),
        (WHOLE * 1e-200, "Use smaller units"),
        (pd.concat([WHOLE, WHOLE], axis=1, keys=["a", "a"]), "two columns named 'a'"),
    ],
)
def test_series_with_nothing_to_fit(y, message):
    with pytest.raises(DataError, match=message):
        model().fit(y)


def test_bad_covariates_are_refused_by_column_and_time():
    X = pd.DataFrame({"day": DAYS.day_name(), "number": DAYS.day.astype(float)}, DAYS)
    with pytest.raises(TypeError, match=r"'number' of X.*'Sunday' at 2023-01-01.*to_numeric"):
        model().fit(WHOLE, X["number"]).predict([0], X.assign(number=X["day"]))
    with pytest.raises(DataError, match=r"X is infinite \(inf\) at 2023-01-21"):
        model().fit(WHOLE, with_value(X["number"], np.inf).to_frame())


# ---- missing-value codes


@pytest.mark.parametrize(
    "y",
    [
        *(with_value(WHOLE, code) for code in (999, 9999, 99999)),
        with_value(WHOLE - 45, -99.9),
    ],
    ids=lambda y: f"{y.iloc[20]:g} with a median of {y.median():g}",
)
def test_a_missing_value_code_is_pointed_out(y):
    message = rf"y is {y.iloc[20]:g} at 2023-01-21.*missing-value code.*y\.replace"
    with pytest.warns(DataWarning, match=message):
        model().fit(y)
    forecaster = model().fit(y[:20])
    with pytest.warns(DataWarning, match=message):
        forecaster.update(y[20:21], update_params=False)


@pytest.mark.parametrize(
    "y",
    [
        with_value(WHOLE * 100, 9999),
        with_value(WHOLE * 300, 9999),
        with_value(WHOLE + 10_000, 9999),
        with_value(WHOLE * 0 + 499 + DAYS.day, 999),
        with_value((WHOLE - 45) * 3, -99),
        with_value(WHOLE - 1000, -999),
        with_value(WHOLE, 5000),
    ],
    ids=["a peak", "within", "a trough", "a price", "a low return", "a depth", "no code"],
)
def test_ordinary_values_raise_no_alarm(y):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        model().fit(y)
        model().fit(y[:20]).update(y[20:21], update_params=False)


# ---- arguments


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (JSForecaster("gama"), "marginal='gama' is unknown.*'gamma'"),
        (JSForecaster(stats.poisson), "not a distribution.*continuous"),
        (JSForecaster(families.Gamma), r"not a distribution.*Gamma\(\)"),
        (JSForecaster(families.Gamma(shape=-1)), "shape in Gamma.*between 0 and inf"),
        (JSForecaster(order=1), r"order must be \(p, q\) or \(p, d, q\)"),
        (JSForecaster(order=(1.5, 0)), "p in order must be a whole number"),
        (JSForecaster(order=(1, -1)), "q in order must be from 0"),
        (JSForecaster(mode="best"), "mode='best' is unknown.*'median'"),
        (JSForecaster(support="pos"), "support='pos' is unknown.*'positive'"),
        (JSForecaster(sp="12"), "sp must be a number"),
        (JSForecaster(sp=0), "sp must be 2 rows or more"),
        (JSForecaster(sp=np.nan), "sp must be 2 rows or more"),
        (JSForecaster(trend=True), "trend=True is unknown.*'linear'"),
        (JSForecaster(x_lags=2), "x_lags=2 needs covariates"),
        (JSForecaster(volatility="egarch"), "volatility='egarch' is unknown.*'garch'"),
        (JSForecaster(random_state=-1), "random_state must be None"),
        (JSForecaster(on_error="ignore"), "on_error='ignore' is unknown.*'skip'"),
        (NonGaussianARMAForecaster(innovations="cauchy"), "no finite variance"),
        (NonGaussianARMAForecaster(method="ols"), "method='ols' is unknown.*'mle'"),
        (NonGaussianARMAForecaster(mode="linear-y"), "mode='linear-y' is unknown"),
        (SEPARForecaster("bic"), "order='bic' is unknown.*'aic'"),
        (SEPARForecaster((1, 0)), "order must be a whole number"),
        (AutoNonGaussianForecaster(horizon=0), "horizon must be from 1"),
        (AutoNonGaussianForecaster(candidates=["gamma"]), "candidates must be a list of"),
    ],
)
def test_a_bad_argument_is_named(forecaster, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecaster.fit(WHOLE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.predict([]), "fh is empty"),
        (lambda f: f.predict(-100), "before the series begins.*2023-01-01"),
        (lambda f: f.sample_paths([0, 1]), "start after the cutoff"),
        (lambda f: f.sample_paths(1, n_paths=0), "n_paths must be from 1"),
        (lambda f: f.predict_total(1, alpha=95), "alpha must hold probabilities"),
        (lambda f: f.simulate(2.5), "n must be a whole number"),
    ],
)
def test_a_bad_request_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model().fit(WHOLE))


@pytest.mark.parametrize("code", [-9999, -999, -99, -32768, np.float32(-999.9), -9.99])
def test_a_negative_code_is_treated_as_missing(code):
    coded, blank = (with_value(WHOLE.astype(float), value) for value in (float(code), np.nan))
    with pytest.warns(DataWarning, match="at 2023-01-21.*treated as missing") as said:
        forecast = model().fit(coded).predict([1, 2])
    assert [one.category for one in said].count(DataWarning) == 1
    pd.testing.assert_series_equal(forecast, model().fit(blank).predict([1, 2]))
    with pytest.warns(DataWarning, match="treated as missing"):
        late = model().fit(coded[:20]).update(coded[20:])
    np.testing.assert_allclose(late.predict([1, 2]), forecast, rtol=1e-3)


def test_a_named_real_support_keeps_a_code():
    forecaster = JSForecaster("normal", (0, 0), support="real", method="mle")
    with pytest.warns(DataWarning, match="If that is a missing-value code"):
        forecaster.fit(y := with_value(WHOLE, -9999))
    assert forecaster.predict([1]).item() == pytest.approx(y.mean(), rel=0.01)
