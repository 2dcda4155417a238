"""``sp="auto"``: each series is fitted with the periods that it shows."""

from copy import copy
from dataclasses import dataclass
from typing import Any

from skng._core.fitted import Fitted, Recipe
from skng._core.periods import find_periods
from skng._core.rows import Rows
from skng.forecasting._arguments import is_auto


def recipe_of(forecaster: Any, covariates: tuple[str, ...]) -> Recipe:
    """Check a forecaster's arguments, and return its recipe, which finds periods if asked to."""
    recipe = forecaster._recipe(covariates)
    if not is_auto(getattr(forecaster, "sp", None)):
        return recipe
    # An unfitted twin, so that workers aren't sent a whole panel.
    return _WithPeriods(type(forecaster)(**forecaster.get_params(deep=False)), covariates)


@dataclass(frozen=True)
class _WithPeriods:
    forecaster: Any
    covariates: tuple[str, ...]

    def __call__(self, rows: Rows) -> Fitted:
        forecaster = copy(self.forecaster)
        forecaster.sp = find_periods(rows)
        return forecaster._recipe(self.covariates)(rows)
