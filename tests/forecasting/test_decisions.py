"""`explain`, calendar totals and return levels, against known effects and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster

import skng
from skng import DataError, DataWarning, JSForecaster, StructuralForecaster
from skng.plotting import plot_explanation, plot_return_levels

pytestmark = pytest.mark.filterwarnings("ignore::skng.ConvergenceWarning")
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2021-01-04", periods=728, name="day")
WEEK = pd.Series(np.array([-10, -10, -5, 0, 5, 15, 5.0])[DAYS.dayofweek], DAYS)
X = pd.DataFrame({"price": RNG.normal(5, 1, 728), "promotion": RNG.random(728) < 0.2}, DAYS)
X.iloc[[703, 712], 1] = True
HOLIDAYS = DAYS[17::23]
EFFECTS = pd.DataFrame(
    {
        "baseline": 100.0,
        "season": WEEK,
        "holidays": -30.0 * DAYS.isin(HOLIDAYS),
        "price": -8 * (X["price"] - X["price"][:700].mean()),
        "promotion": 20.0 * X["promotion"],
    }
)
NOISE = RNG.normal(size=728)
EXPLAINED = {
    "js": JSForecaster("normal", (1, 0), sp=7),
    "structural": StructuralForecaster(7, holidays=HOLIDAYS, signs={"price": -1}),
    "periodic": skng.PeriodicRegressionForecaster(7, holidays=HOLIDAYS),
    "auto": skng.AutoNonGaussianForecaster(holidays=HOLIDAYS),
}


@pytest.mark.parametrize("name", EXPLAINED)
def test_explain_recovers_known_effects(name):
    forecaster = EXPLAINED[name].clone()
    effects = EFFECTS.assign(holidays=0.0) if name == "js" else EFFECTS
    forecaster.fit((effects.sum(axis=1) + NOISE)[:700], X)
    parts, truth = forecaster.explain(28, X), effects[700:]
    assert parts.columns.tolist() == truth.columns.tolist()
    np.testing.assert_allclose(parts.sum(axis=1), forecaster.predict(28, X))
    errors = ((parts - truth) ** 2).sum() ** 0.5
    assert (errors <= 0.1 * (truth**2).sum() ** 0.5).all(), errors


def test_the_boosted_models_holidays_are_what_its_forecast_owes_them():
    holidays, y = {day.date() for day in HOLIDAYS}, (EFFECTS.sum(axis=1) + NOISE)[:700]

    class Editable:
        def __contains__(self, day):
            return day in holidays

    forecaster = skng.GlobalRegressionForecaster(7, holidays=Editable()).fit(y)
    parts, forecast = forecaster.explain(14), forecaster.predict(14)
    assert parts["holidays"].idxmin() in HOLIDAYS
    holidays.clear()
    np.testing.assert_allclose(parts["holidays"], forecast - forecaster.predict(14), atol=1e-9)


def test_holidays_without_covariates_leave_later_forecasts_alone():
    y = (100 + EFFECTS["holidays"] + NOISE)[:195]
    forecaster = StructuralForecaster(None, holidays=HOLIDAYS).fit(y)
    parts = forecaster.explain(10)
    np.testing.assert_allclose(parts["holidays"], EFFECTS["holidays"][195:205], 0.1, 1e-9)
    np.testing.assert_allclose(parts.sum(axis=1), forecaster.predict(10))


def test_a_growing_season_behind_the_deseasonalizer():
    level, factors = 100 * 1.005 ** np.arange(728), 1 + WEEK / 50
    y = level * factors * np.exp(NOISE / 200)
    model = skng.MultiplicativeDeseasonalizer(7) * JSForecaster("lognormal", (0, 0), trend="linear")
    parts = model.fit(y[:700]).explain([1, 2, 6, 20])
    np.testing.assert_allclose(parts["baseline"], level[[700, 701, 705, 719]], 0.01)


def test_a_fading_surprise_is_not_a_season():
    y = 100 + WEEK + pd.Series(NOISE, DAYS).ewm(alpha=0.4).mean()
    y.iloc[699] += 4
    parts = JSForecaster("normal", (1, 0), sp=7, method="mle").fit(y[:700]).explain(7)
    np.testing.assert_allclose(parts["season"], WEEK[700:707], atol=0.2)
    assert parts["baseline"].is_monotonic_decreasing


def test_a_foreign_member_is_explained():
    y = (100 + WEEK + NOISE / 10)[:140].to_period()
    forecaster = skng.AutoNonGaussianForecaster(candidates=[NaiveForecaster(sp=7)]).fit(y)
    np.testing.assert_allclose(forecaster.explain(7)["season"], WEEK[140:147], atol=0.5)


def test_a_panel_with_a_category():
    kind = pd.DataFrame({"season": np.where(X["promotion"], "sale", "usual")}, DAYS)
    y = pd.concat({k: k * (50 + EFFECTS["promotion"] + NOISE)[:700] for k in (1, 2)}).to_frame("y")
    forecaster = JSForecaster("normal", (0, 0)).fit(y, kind)
    parts = forecaster.explain([3, 4], kind)
    assert parts.index.equals(forecaster.predict([3, 4], kind).index)
    expected = np.outer([1, 2], EFFECTS["promotion"][702:704]).ravel()
    np.testing.assert_allclose(parts["season (X)"], expected, 0.02)
    top, _ = plot_explanation(forecaster, [3, 4], kind, series=2).axes
    np.testing.assert_allclose(top.lines[0].get_ydata(), parts.loc[2].sum(axis=1))
    with pytest.raises(DataError, match="after the cutoff"):
        forecaster.explain([0, 1], kind)


# ---- calendar totals

WHITE = pd.Series(50 + 3 * NOISE, DAYS)


def white():
    return JSForecaster("normal", (0, 0), method="mle")


def normal_totals(seen, rows, every, alpha):
    """Return quantiles of the totals of the seen values and of independent normal ones."""
    future = pd.Series(1.0, pd.date_range(seen.index[-1], periods=rows + 1)[1:])
    counts = pd.concat([0 * seen, future]).resample(every).sum()
    means = seen.resample(every).sum().reindex(counts.index, fill_value=0) + counts * seen.mean()
    return (means + stats.norm.ppf(alpha) * seen.std(ddof=0) * counts**0.5)[counts > 0]


@pytest.mark.parametrize(("every", "count"), [("MS", 2), ("ME", 2), ("W", 9), ("10D", 6)])
def test_calendar_totals(every, count):
    y = WHITE[:"2022-03-10"]
    found = white().fit(y).predict_total(60, alpha=0.9, every=every).squeeze(axis=1)
    expected = normal_totals(y, 60, every, 0.9)[:count]
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=0.5)


@pytest.mark.parametrize(("every", "label"), [("M", "2022-03"), ("MS", "2022-03-01 00:00:00")])
def test_calendar_totals_of_periods(every, label):
    y = WHITE[:"2022-03-10"]
    found = white().fit(y.to_period()).predict_total(21, alpha=0.5, every=every)
    assert [str(label) for label in found.index] == [label]
    assert found.squeeze() == pytest.approx(normal_totals(y, 21, "MS", 0.5).item(), abs=0.5)


def test_calendar_totals_of_a_ragged_panel():
    parts = {"a": WHITE[:"2022-03-10"], "b": WHITE[::-1].set_axis(DAYS)["2021-06":"2022-02-20"]}
    forecaster = white().fit(pd.concat(parts, names=["item"]).to_frame("y"))
    a, b = normal_totals(parts["a"], 51, "MS", 0.5), normal_totals(parts["b"], 69, "MS", 0.5)
    total = forecaster.predict_aggregate(51, alpha=0.5, every="MS").squeeze()
    np.testing.assert_allclose(total, a + b[1:], atol=1)
    running = forecaster.predict_aggregate(51, alpha=0.5, every="MS", cumulative=True).squeeze()
    np.testing.assert_allclose(running, (a + b[1:]).cumsum(), atol=1)
    alone = forecaster.predict_total(40, alpha=0.5, every="MS").squeeze()
    np.testing.assert_allclose(alone, [a.iloc[0], *b[:2]], atol=0.5)


def test_a_gap_in_the_period_under_way_is_not_a_zero():
    y = WHITE[:"2022-03-10"].drop(pd.Timestamp("2022-03-05"))
    with pytest.warns(DataWarning, match="missing at 2022-03-05"):
        found = white().fit(y).predict_total(21, alpha=0.5, every="MS").squeeze()
    assert found == pytest.approx(y["2022-03":].sum() + 22 * y.mean(), abs=0.5)


@pytest.mark.parametrize(
    ("y", "every", "message"),
    [
        (WHITE, "YS", "completes no period"),
        (WHITE, "s", "shorter than a row"),
        (WHITE, "monthly", "pandas frequency"),
        (WHITE.to_numpy(), "W", "needs dates"),
    ],
)
def test_periods_that_make_no_sense(y, every, message):
    with pytest.raises(ValueError, match=message):
        white().fit(y).predict_total(10, every=every)


# ---- return levels


def record(law, years, seed=0):
    days = pd.date_range("1950", f"{1949 + years}-12-31")
    return pd.Series(law.rvs(len(days), random_state=seed), days)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_return_levels_of_independent_days(tail):
    law, periods = stats.gamma(4), np.array([2, 10, 50])
    y = pd.DataFrame({seed: record(law, 40, seed) for seed in range(20)})
    found = JSForecaster("normal", (0, 0)).fit(y).return_levels(periods, tail=tail)
    truth = (law.ppf if tail == "upper" else law.isf)((1 - 1 / periods) ** (1 / 365.25))
    assert found.index.names == ["variable", "period"]
    np.testing.assert_allclose(found["level"].groupby("period").mean(), truth, 0.1)
    assert pd.Series(np.tile(truth, 20), found.index).between(found.lower, found.upper).mean() > 0.8


def test_a_year_with_few_values_is_left_out():
    y = record(stats.gamma(4), 11)
    whole, partial = (
        white().fit(record).return_levels(10) for record in (y[:"1959"], y[:"1960-01-09"])
    )
    pd.testing.assert_frame_equal(whole, partial)
    with pytest.raises(DataError, match=r"at least 3 complete periods .* has 2"):
        white().fit(y[:"1952-02"]).return_levels(10)
    with pytest.raises(ValueError, match="above 1"):
        white().fit(y).return_levels(0.01)


def test_levels_keep_within_bounds():
    y = record(stats.gamma(4), 5).clip(upper=15)
    forecaster = JSForecaster("gamma", (0, 0), bounds=(0, 15)).fit(y)
    assert forecaster.return_levels(1000)["upper"].item() == 15


def test_synthetic_records_have_the_real_ones_floods():
    """A lognormal fitted to gamma values would put the 100-year level three times too high."""
    law = stats.gamma(2)
    forecaster = JSForecaster("lognormal", (0, 0)).fit(y := record(law, 30))
    records = forecaster.simulate(3650, 200, random_state=1).to_numpy()
    found = np.quantile(records.reshape(10, 365, -1).max(axis=1), [0.9, 0.99])
    np.testing.assert_allclose(found, forecaster.return_levels([10, 100])["level"], 0.05)
    np.testing.assert_allclose(found, law.ppf(np.array([0.9, 0.99]) ** (1 / 365)), 0.15)
    assert np.median(records) == pytest.approx(stats.gmean(y), 0.01)
    dots = plot_return_levels(forecaster).axes[0].lines[-1].get_ydata()
    np.testing.assert_array_equal(dots, y.resample("YS").max().sort_values(ascending=False))
