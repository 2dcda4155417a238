"""NumPy, polars and xarray give what pandas gives."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from composition_support import lognormal, seasonal
from sktime.datatypes import convert_to
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer

from skng import JSForecaster

RNG = np.random.default_rng(0)
Y, X = RNG.gamma(9, 2, (4, 2, 52)), RNG.normal(size=(4, 2, 52))
FIT, NEW, FUTURE = slice(0, 44), slice(44, 50), slice(50, 52)


def frame(values, rows, levels, prefix):
    """Return the first instance, a panel of four, or a hierarchy of two by two."""
    times = pd.RangeIndex(52, name="t")[rows]
    parts = [pd.DataFrame(v[:, rows].T, times, [f"{prefix}1", f"{prefix}2"]) for v in values]
    keys = [None, range(4), [(0, 0), (0, 1), (1, 0), (1, 1)]][levels]
    return pd.concat(parts, keys=keys, names=["a", "b"][:levels]) if levels else parts[0]


def as_polars(data):
    mtype = ["pl.DataFrame", "polars_panel", "polars_hierarchical"][data.index.nlevels - 1]
    return convert_to(data, mtype)


def as_cube(data):
    return data.to_numpy().reshape(4, -1, 2).transpose(0, 2, 1)


def as_xarray_cube(data):
    coordinates = {"a": range(4), "column": list(data.columns), "t": data.loc[0].index}
    return xr.DataArray(as_cube(data), coordinates)


FORMATS = {
    "array": (0, pd.DataFrame.to_numpy),
    "polars": (0, as_polars),
    "polars with no index": (0, pl.from_pandas),
    "xarray": (0, xr.DataArray),
    "xarray with no index": (0, lambda data: xr.DataArray(data.to_numpy())),
    "3-D array": (1, as_cube),
    "3-D xarray": (1, as_xarray_cube),
    "polars panel": (1, as_polars),
    "polars hierarchy": (2, as_polars),
}


@pytest.mark.parametrize("build", [lognormal, seasonal])
@pytest.mark.parametrize(("levels", "convert"), FORMATS.values(), ids=FORMATS)
def test_fit_update_and_covariates(build, levels, convert):
    def run(convert):
        y, x = (
            [convert(frame(v, r, levels, p)) for r in (FIT, NEW, FUTURE)]
            for v, p in ((Y, "y"), (X, "x"))
        )
        forecaster = build().set_config(remember_data=True).fit(y[0], x[0])
        forecaster.update(y[1], x[1], update_params=False)
        assert forecaster.cutoff[0] == 49
        return forecaster.predict([1, 2], x[2]), forecaster.predict_interval([1, 2], x[2])

    (point, interval), (expected, expected_interval) = run(convert), run(lambda data: data)
    np.testing.assert_allclose(interval, expected_interval)
    assert type(point) is type(convert(expected))
    ours, theirs = (np.asarray(p, float) for p in (point, convert(expected)))
    np.testing.assert_allclose(ours[..., -2:], theirs[..., -2:])


def test_an_array_update_is_remembered_after_the_history():
    y = Y[0, 0]
    forecaster = lognormal().set_config(remember_data=True).fit(y[FIT]).update(y[NEW])
    np.testing.assert_array_equal(np.ravel(forecaster._y), y[:50])


def test_an_array_update_inside_a_wrapper_follows_the_cutoff():
    y, model = Y[0, 0], JSForecaster("normal", (1, 0))
    wrapped = (LogTransformer() * model).fit(y[FIT]).update(y[NEW], update_params=False)
    alone = model.fit(np.log(y[FIT])).update(np.log(y[NEW]), update_params=False)
    np.testing.assert_allclose(
        np.ravel(wrapped.predict([1, 2])), np.exp(alone.predict([1, 2])[:, 0])
    )


def test_an_array_update_follows_the_cutoff_with_a_foreign_forecaster():
    y = Y[0, 0]
    ours, theirs = (seasonal(NaiveForecaster()).fit(data[FIT]) for data in (y, pd.Series(y)))
    forecast = ours.update(y[NEW]).predict([1, 2])
    assert isinstance(forecast, np.ndarray)
    np.testing.assert_allclose(np.ravel(forecast), theirs.update(pd.Series(y)[NEW]).predict([1, 2]))


def test_a_replay_inside_a_wrapper_uses_only_earlier_rows():
    y, model = pd.Series(Y[0, 0]), JSForecaster("normal", (1, 0))
    replayed = (LogTransformer() * model).fit(y).update_predict(y[-5:], update_params=False)
    expected = model.fit(np.log(y)).predict([-3, -2, -1, 0])
    pd.testing.assert_series_equal(replayed, np.exp(expected), check_index_type=False)


@pytest.mark.parametrize("dims", [("t", "a", "b"), ("a", "t", "b"), ("a", "t")])
def test_xarray_is_forecast_along_its_dates(dims):
    cube = xr.DataArray(Y, {"a": range(4), "b": [7, 5], "t": pd.date_range("2024", periods=52)})
    cube = cube if "b" in dims else cube.sel(b=5, drop=True)
    forecast = lognormal().fit(cube.transpose(*dims)).predict([1, 2])
    assert forecast.dims == dims
    selected = forecast.sel(a=3, b=5) if "b" in dims else forecast.sel(a=3)
    np.testing.assert_allclose(selected, lognormal().fit(pd.Series(Y[3, 1])).predict([1, 2]))
