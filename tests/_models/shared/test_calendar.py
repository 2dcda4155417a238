"""Calendar slots keep real peaks, at their true height, and nothing else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from skng._data.grid import Grid
from skng._engine.rows import Rows
from skng._models.shared.calendar import CalendarEffects

DAYS = pd.date_range("2018-01-01", "2023-12-31")


def found(index, effect, noise=0.1, holidays=None, held_out=365):
    """Estimate on all but the last rows, and return the estimate and its effects in those."""
    rng = np.random.default_rng(0)
    z = effect + np.sin(index.dayofyear.to_numpy() / 58.13) / 3 + (index.dayofweek >= 5)
    z = z + noise * (rng.normal(size=len(z)) + 0.02 * rng.normal(size=len(z)).cumsum())
    z[rng.random(len(z)) < 0.02] = np.nan
    rows = replace(Rows.of(z), calendar=Grid.infer(index))
    calendar = CalendarEffects.fit(z[:-held_out], rows[:-held_out], holidays)
    return calendar, calendar.at(rows[-held_out:])


@pytest.mark.parametrize(
    ("is_special", "name"),
    [
        ((DAYS.month == 2) & (DAYS.day == 14), "14 February"),
        (DAYS.day == 15, "day 15 of the month"),
        (DAYS.is_month_end, "the last day of the month"),
        (
            (DAYS.month == 11) & (DAYS.dayofweek == 3) & ((DAYS.day - 1) // 7 == 3),
            "the fourth Thursday of November",
        ),
    ],
)
def test_a_special_day_is_found_and_named(is_special, name):
    calendar, effects = found(DAYS, 2.0 * is_special)
    np.testing.assert_allclose(effects, 2.0 * is_special[-365:], atol=0.2)
    assert f"{name} (higher)" in calendar.describe()[0]


def test_a_week_of_the_year_follows_the_date_that_it_holds():
    weeks = pd.date_range("2012-01-01", "2023-12-31", freq="W-SUN")
    peak = (weeks.month == 7) & (weeks.day >= 4) & (weeks.day <= 10)
    np.testing.assert_allclose(found(weeks, 1.5 * peak, held_out=52)[1], 1.5 * peak[-52:], atol=0.2)


def test_a_holiday_has_its_own_shape_and_eve():
    hours = pd.date_range("2024-01-01", periods=24 * 300, freq="h")
    holidays = pd.date_range("2024-01-10", periods=9, freq="35D")
    on, eve = (hours.normalize().isin(holidays - pd.Timedelta(days=k)) for k in (0, 1))
    effect = np.where(on & (hours.hour >= 9) & (hours.hour < 17), -2.0, 0.5 * eve)
    effects = found(hours, effect, holidays=set(holidays.date), held_out=24 * 20)[1]
    assert np.ptp(effects) > 2
    np.testing.assert_allclose(effects, effect[-24 * 20 :], atol=0.2)


def test_one_outlier_is_no_season():
    assert not found(DAYS, 50.0 * (DAYS == "2020-03-03"))[0]


def test_noise_of_any_kind_rarely_passes_for_a_season():
    rng, n = np.random.default_rng(1), 1200
    rows = replace(Rows.of(np.zeros(n)), calendar=Grid.infer(DAYS))
    kinds = (
        lambda: rng.normal(size=n),
        lambda: rng.standard_t(3, n),
        lambda: rng.poisson(0.2, n) * 1.0,
        lambda: rng.normal(size=n).cumsum(),
    )
    assert sum(len(CalendarEffects.fit(draw(), rows)) for draw in kinds * 10) <= 2


def test_rows_without_dates_have_no_effects():
    rows = Rows.of(np.arange(99.0))
    assert not CalendarEffects.fit(rows.y, rows).at(rows).any()
