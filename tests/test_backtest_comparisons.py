"""Several models in one backtest: scores against sktime's, and the size of the tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter
from support import copula_series

from skng import DataError, JSForecaster, backtest
from skng.backtesting._scores import equal_loss, kupiec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ALPHA = [0.1, 0.5, 0.9]
MODELS = {
    "gamma": JSForecaster("gamma", (1, 0)),
    "last": NaiveForecaster(),
    "line": TrendForecaster(),
}


def series(seed=0, n=120):
    return copula_series(stats.gamma(3), n, seed=seed).set_axis(pd.RangeIndex(n))


@pytest.fixture(scope="module")
def result():
    return backtest(MODELS, series(), horizon=4, windows=5, step=3, refit=True, alpha=ALPHA)


@pytest.mark.parametrize("name", MODELS)
def test_the_scores_are_sktimes(result, name):
    scoring = {
        "mae": metrics.MeanAbsoluteError(),
        "rmse": metrics.MeanSquaredError(square_root=True),
        "mase": metrics.MeanAbsoluteScaledError(),
    }
    if name != "line":
        scoring["pinball"] = PinballLoss(alpha=ALPHA)
    cv = ExpandingWindowSplitter([1, 2, 3, 4], initial_window=104, step_length=3)
    options = {"scoring": [*scoring.values()], "error_score": "raise"}
    strategy = "update" if name == "gamma" else "refit"
    theirs = evaluate(MODELS[name], cv, series(), strategy=strategy, **options)
    ours = result.scores("window").loc[name]
    for column, metric in scoring.items():
        np.testing.assert_allclose(ours[column], theirs.filter(like=metric.name).squeeze(), 1e-6)
    assert ours[["pinball", "wis", "coverage_80"]].isna().all(axis=None) == (name == "line")


def test_the_interval_score_and_the_bias(result):
    table = result.forecasts.loc["gamma"]
    y, low, middle, high = (table[name] for name in ("y", *ALPHA))
    interval = high - low + 2 / 0.2 * ((low - y).clip(0) + (y - high).clip(0))
    expected = ((y - middle).abs() / 2 + 0.1 * interval).mean() / 1.5, (table["point"] - y).mean()
    np.testing.assert_allclose(result.scores().loc["gamma", ["wis", "bias"]], expected)


def test_points_are_compared_by_their_errors(result):
    assert result.compare().loc["line"].isna().all()
    table, losses = result.compare("mae"), result.scores()["mae"]
    np.testing.assert_allclose(table["ratio"], losses / losses.min())
    assert f"{losses.idxmin()} has the lowest mae" in str(result)
    assert len(result.plot().axes[0].lines) == 4


def test_groups_and_common_rows():
    parts = {("n", "a"): series(1), ("n", "b"): series(2), ("s", "c"): series(3)[107:]}
    y = pd.concat(parts, names=["shop", "item"]).to_frame("y")
    result = backtest({k: MODELS[k] for k in ("last", "gamma")}, y, horizon=2, windows=6)
    table = result.forecasts
    assert table.loc["last"].index.equals(table.loc["gamma"].index)
    assert 0 < len(table.loc["last"].loc["s"]) < 12
    scores = result.scores(["shop", "step", "quantile"])
    assert scores.index.names == ["model", "shop", "step", "quantile"]
    rows = table.loc["gamma"].loc["n"].query("step == 2")
    errors = rows["y"] - rows[0.9]
    expected = np.maximum(0.9 * errors, -0.1 * errors).mean()
    assert scores["pinball"]["gamma", "n", 2, 0.9] == pytest.approx(expected)
    assert result.calibration().index.names == ["model", "quantile"]
    assert "By series, for" in str(result)
    with pytest.raises(ValueError, match=r"'store' is unknown.*'shop'"):
        result.scores("store")


def test_an_error_names_its_model():
    with pytest.raises(DataError, match="model 'share'"):
        backtest({"share": JSForecaster("beta", (1, 0))}, series(), horizon=1, windows=2)


def test_a_worse_model_is_found():
    models = {"right": MODELS["gamma"], "no memory": JSForecaster("gamma", (0, 0))}
    table = backtest(models, series(n=600), horizon=2, windows=300, step=1).compare()
    assert table.loc["right", "ratio"] == 1 and table.loc["no memory", "p_value"] < 0.01


@pytest.mark.parametrize(("windows", "horizon", "step"), [(10, 1, 1), (20, 6, 2), (60, 12, 1)])
def test_equal_models_seldom_differ(windows, horizon, step):
    rng, dates = np.random.default_rng(0), step * np.arange(windows)[:, None] + np.arange(horizon)
    shape = 3, 2000, 5, dates.max() + 1
    shocks = 0.8 * rng.normal(size=shape)[:, :, :1] + 0.6 * rng.normal(size=shape)
    shared, first, second = shocks[..., dates].cumsum(axis=-1)
    differences = (np.abs(shared + first / 2) - np.abs(shared + second / 2)).sum(axis=(1, 3))
    found = [equal_loss(sample, -(-horizon // step)) < 0.05 for sample in differences]
    assert 0.03 < np.mean(found) < 0.08


def test_calibration_of_one_step_forecasts_is_the_textbooks():
    model = JSForecaster("normal", (0, 0))
    result = backtest(model, series(n=600), horizon=1, windows=400, alpha=0.9)
    hits, row = (result.forecasts["y"] > result.forecasts[0.9]).to_numpy(), result.calibration()
    shares = stats.power_divergence([hits.sum(), (~hits).sum()], [40, 360], lambda_=0)
    runs = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), False, lambda_=0)
    expected = 1 - hits.mean(), hits.mean(), shares.pvalue, runs.pvalue
    np.testing.assert_allclose(row.loc[0.9], expected)


def test_copies_of_a_series_are_no_more_evidence():
    hits = np.random.default_rng(0).random(1000) < 0.11
    assert kupiec(hits.repeat(50), np.arange(1000).repeat(50), hits.mean() - 0.01, 1) > 0.1


def test_ties_with_a_quantile_count_for_neither_side():
    y = pd.Series(np.random.default_rng(0).poisson(0.5, 700))
    result = backtest(JSForecaster("poisson", (0, 0)), y, horizon=1, windows=200, alpha=0.25)
    assert result.calibration().loc[0.25, ["below", "kupiec_p"]].tolist() == pytest.approx([0, 1])
