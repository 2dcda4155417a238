"""`backtest` against a loop of the public calls, and against sktime's metrics."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from sktime.forecasting.naive import NaiveForecaster
from support import copula_series

import skng
from skng import DataError, DataWarning, JSForecaster, StructuralForecaster, backtest
from skng._engine import parallel

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
DAYS = pd.date_range("2022-01-03", periods=300, name="day")
PRICE = pd.DataFrame({"price": np.random.default_rng(0).normal(size=300)}, DAYS)


def sales(seed=0):
    week = 1 + 0.5 * (DAYS.dayofweek > 4)
    y = copula_series(stats.gamma(5), 300, seed=seed).set_axis(DAYS)
    return y * week * np.exp(-0.2 * PRICE["price"])


def loop(forecaster, y, X, starts, horizon, refit=False):
    forecaster, known, found = forecaster.clone(), 0, []
    for start in starts:
        new = y.iloc[known:start], None if X is None else X.iloc[known:start]
        if known and not (refit and isinstance(forecaster, NaiveForecaster)):
            forecaster.update(*new, refit)
        else:
            forecaster.fit(y.iloc[:start], None if X is None else X.iloc[:start])
        future, known = None if X is None else X.iloc[start : start + horizon], start
        found.append(forecaster.predict_quantiles(range(1, horizon + 1), future, LEVELS))
    return np.vstack(found)


FORECASTERS = {
    "js": JSForecaster("gamma", (1, 1), sp=7),
    "garch": skng.NonGaussianARMAForecaster((1, 0, 0), volatility="garch"),
    "lags": JSForecaster("lognormal", (0, 1, 1), x_lags=2),
    "structural": StructuralForecaster(),
    "periodic": skng.PeriodicRegressionForecaster(7),
    "auto": skng.AutoNonGaussianForecaster(7),
    "pipeline": skng.MultiplicativeDeseasonalizer(7) * JSForecaster("gamma", (1, 0)),
    "foreign": NaiveForecaster("mean"),
}


@pytest.mark.filterwarnings("ignore:.*(update|NaiveForecaster).*")
@pytest.mark.parametrize(
    ("name", "refit"), [*((name, False) for name in FORECASTERS), ("js", True), ("foreign", True)]
)
def test_it_equals_a_loop_of_updates(name, refit):
    y, forecaster = sales(), FORECASTERS[name]
    table = backtest(forecaster, y, PRICE, horizon=5, windows=4, step=11, refit=refit).forecasts
    starts = [262, 273, 284, 295]
    np.testing.assert_allclose(table[LEVELS], loop(forecaster, y, PRICE, starts, 5, refit), 1e-6)
    assert table.index[-1] == (DAYS[294], DAYS[299])
    np.testing.assert_array_equal(table["y"], y[table.index.get_level_values("time")])
    assert not forecaster.is_fitted


def test_scores_and_the_naive_forecast():
    y = sales()
    result = backtest(JSForecaster("gamma", (1, 0), sp=7), y, horizon=10, windows=6)
    table, scores = result.forecasts, result.scores()
    loss = np.mean([mean_pinball_loss(table["y"], table[p], alpha=p) for p in LEVELS])
    inside = (table[0.05] <= table["y"]) & (table["y"] <= table[0.95])
    assert scores[["pinball", "coverage_90"]].iloc[0].tolist() == pytest.approx(
        [loss, inside.mean()]
    )
    assert result.scores("step").index.tolist() == list(range(1, 11))
    theirs = (
        NaiveForecaster(sp=7).fit(y[:290].to_period()).predict_quantiles(range(1, 11), alpha=LEVELS)
    )
    np.testing.assert_allclose(result.naive.forecasts[LEVELS].iloc[-10:], theirs, atol=0.01)


def ragged():
    series = {
        "old": sales(1),
        "ended": sales(2)[:285],
        "late": sales(3)[279:],
        "new": sales(4)[297:],
    }
    series["old"] = series["old"].drop(DAYS[[100, 279, 282]])
    return pd.concat(series, names=["item"]).to_frame("sales")


@pytest.mark.parametrize("backend", [None, "loky"])
def test_a_ragged_panel_is_aligned_by_date(backend):
    forecaster = JSForecaster("gamma", (1, 0)).set_config(**{"backend:parallel": backend})
    with pytest.warns(skng.DataWarning, match="'new': Not backtested"):
        result = backtest(forecaster, ragged(), PRICE, horizon=10, windows=3)
    counts = result.forecasts.groupby(["item", "cutoff"], sort=False).size()
    first, second, third = DAYS[[269, 279, 289]]
    assert counts.to_dict() == {
        ("old", first): 9,
        ("old", second): 9,
        ("old", third): 10,
        ("ended", first): 10,
        ("ended", second): 5,
        ("late", third): 10,
    }
    expected = loop(forecaster, sales(3)[279:], PRICE[279:], [11], 10)
    np.testing.assert_allclose(result.forecasts.loc["late", LEVELS], expected)
    assert result.scores("series").index.tolist() == ["old", "ended", "late"]
    assert "By series" in str(result) and "3 series, 3 windows" in str(result)


def test_the_plot_shows_the_scores():
    pytest.importorskip("matplotlib")
    wide = pd.DataFrame({"a": sales(1), "b": sales(2)})
    result = backtest(StructuralForecaster(), wide, horizon=4, windows=5)
    loss, _, series = result.plot().axes
    np.testing.assert_allclose(loss.lines[0].get_ydata(), result.scores("step")["pinball"])
    assert [text.get_text() for text in series.texts] == ["a", "b"]


def test_long_work_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    with caplog.at_level(logging.INFO, "skng"):
        backtest(StructuralForecaster(), ragged().loc[["old", "ended"]], horizon=20, windows=1)
    assert "2 of 2 series done" in caplog.text


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"windows": 60}, skng.DataError, "last 300 rows, and y has only 300"),
        ({"horizon": 0}, ValueError, "horizon"),
        ({"forecaster": {"mean": np.mean}}, TypeError, "must be an sktime one"),
        ({"alpha": [0.5, 1.0]}, ValueError, "alpha"),
        ({"forecaster": JSForecaster("beta")}, skng.DataError, "beta marginal"),
        ({"X": PRICE[:-2]}, skng.DataError, "no row for 2022-10-28"),
    ],
)
def test_bad_input(options, error, message):
    usual = {"forecaster": JSForecaster("gamma", (1, 0)), "y": sales(), "horizon": 5, "windows": 2}
    with pytest.raises(error, match=message):
        backtest(**(usual | options))


def two_items(n=40):
    values = np.random.default_rng(0).gamma(8.0, size=(n, 2))
    return pd.DataFrame(values, columns=["a", "b"])


def forecast_times(result, label):
    return result.forecasts.loc[label].index.get_level_values("time").tolist()


def test_a_pooled_window_with_no_values_is_passed_over():
    y = two_items()
    y.iloc[34:37] = np.nan
    result = backtest(StructuralForecaster(None, pool=True), y, horizon=3, windows=3)
    assert forecast_times(result, "a") == [31, 32, 33, 37, 38, 39]


def test_a_pooled_backtest_waits_for_its_first_values():
    y = two_items()
    y.iloc[:33] = np.nan
    result = backtest(StructuralForecaster(None, pool=True), y, horizon=3, windows=3)
    assert forecast_times(result, "a") == list(range(34, 40))


def test_a_pooled_backtest_follows_on_error():
    y = two_items()
    y.loc[5, "b"] = -1.0
    forecaster = StructuralForecaster(None, support="positive", pool=True)
    with pytest.raises(DataError, match="Series 'b': y is -1 at 5"):
        backtest(forecaster, y, horizon=3, windows=1)
    with pytest.warns(DataWarning, match="Series 'b'"):
        result = backtest(forecaster.set_params(on_error="skip"), y, horizon=3, windows=1)
    assert result.scores("series").index.tolist() == ["a"]


def test_a_pooled_backtest_loses_only_the_rows_that_lack_a_covariate():
    X = pd.DataFrame({"x": np.random.default_rng(1).normal(size=40)})
    X.iloc[38] = np.nan
    forecaster = StructuralForecaster(None, pool=True)
    with pytest.warns(DataWarning, match="2 values aren't scored"):
        result = backtest(forecaster, two_items(), X, horizon=3, windows=1)
    assert forecast_times(result, "a") == [37, 39]
