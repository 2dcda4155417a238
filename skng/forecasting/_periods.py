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
    return _WithPeriods(_unfitted(forecaster), covariates)


class Recipes:
    """Gives a forecaster's recipe for each set of covariates that its series turn out to have."""

    def __init__(self, forecaster: Any) -> None:
        self.forecaster = forecaster
        self.made: dict[tuple[str, ...], Recipe] = {}

    def __call__(self, covariates: tuple[str, ...]) -> Recipe:
        if covariates not in self.made:
            self.made[covariates] = recipe_of(self.forecaster, covariates)
        return self.made[covariates]

    def __getstate__(self) -> dict[str, Any]:
        return {"forecaster": _unfitted(self.forecaster), "made": self.made}


def _unfitted(forecaster: Any) -> Any:
    """Return a twin without the fitted series, so that workers aren't sent a whole panel."""
    return type(forecaster)(**forecaster.get_params(deep=False))


@dataclass(frozen=True)
class _WithPeriods:
    forecaster: Any
    covariates: tuple[str, ...]

    def __call__(self, rows: Rows) -> Fitted:
        forecaster = copy(self.forecaster)
        forecaster.sp = find_periods(rows)
        return forecaster._recipe(self.covariates)(rows)
