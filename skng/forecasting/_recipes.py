"""Turns a forecaster into its recipe, with what all of them share: ``sp="auto"`` and `bounds`."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any

from skng._engine.fitted import Fitted, Recipe
from skng._engine.rows import Rows
from skng._models.shared.periods import find_periods
from skng._models.wrappers.bounded import WithinBounds
from skng.families._registry import as_marginal
from skng.forecasting._arguments import bounds, is_auto, periods
from skng.forecasting._limits import check_periods, check_terms


def recipe_of(forecaster: Any, covariates: tuple[str, ...]) -> Recipe:
    """Check a forecaster's arguments, and return its recipe."""
    check_periods(periods(getattr(forecaster, "sp", None)), forecaster._most_periods)
    check_terms(len(covariates))
    recipe = forecaster._recipe(covariates)
    if is_auto(getattr(forecaster, "sp", None)):
        recipe = _WithPeriods(unfitted(forecaster), covariates)
    if forecaster.bounds is None:
        return recipe
    lower, upper = bounds(forecaster.bounds)[0]
    return WithinBounds(recipe, lower, upper, _may_share(forecaster), forecaster._has_atoms)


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
        return {"forecaster": unfitted(self.forecaster), "made": self.made}


def unfitted(forecaster: Any) -> Any:
    """Return a twin without the fitted series, so that workers aren't sent a whole panel."""
    twin = type(forecaster)(**forecaster.get_params(deep=False))
    twin._fit_horizon, twin._prior = forecaster._fit_horizon, forecaster._prior
    return twin


def _may_share(forecaster: Any) -> bool:
    """Say whether a model has two bounds, and nothing that ties it to y's own units."""
    marginal = getattr(forecaster, "marginal", "auto")
    is_free = is_auto(marginal) or as_marginal(marginal).bounds() == (0, 1)
    (lower, upper), moving = bounds(forecaster.bounds)
    has_both = all(
        math.isfinite(end) or name for end, name in zip((lower, upper), moving, strict=True)
    )
    return has_both and is_free and forecaster.support in ("auto", "unit")


@dataclass(frozen=True)
class _WithPeriods:
    forecaster: Any
    covariates: tuple[str, ...]

    def __call__(self, rows: Rows) -> Fitted:
        forecaster = copy(self.forecaster)
        pooled = () if forecaster._prior is None else forecaster._prior.telling_periods()
        forecaster.sp = (*find_periods(rows), *pooled)
        return forecaster._recipe(self.covariates)(rows)
