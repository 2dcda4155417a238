"""What the calendar adds to a series, beyond its smooth seasons and its covariates."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.calendar import CalendarEffects, Holidays, has_days
from skng._models.shared.months import MonthLengths, WorkingDays
from skng._models.shared.shrinkage import without_covariates
from skng._numerics.types import Array

SpecialDays: TypeAlias = CalendarEffects | WorkingDays | MonthLengths


def special_days(z: Array, rows: Rows, holidays: Holidays | None = None) -> SpecialDays | None:
    """Return the calendar's effects on `z`, a transform of y, in typical changes of the series.

    That is the unit of the structural models' priors, so they need only find a weight of about 1.
    """
    if rows.calendar is None or not rows.calendar.spacing:
        return None
    z = without_covariates(z, rows)
    found: SpecialDays | None
    if has_days(rows):
        found = CalendarEffects.fit(z, rows, holidays)
    else:
        found = WorkingDays.fit(z, rows) or MonthLengths.fit(z, rows)
    if not found:
        return None
    change = np.abs(np.diff((z - found.at(rows))[~np.isnan(z)])).mean()
    return replace(found, effects=found.effects / max(change, 0.01 * np.abs(found.effects).max()))
