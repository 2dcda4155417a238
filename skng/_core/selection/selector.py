"""Automatic selection: fit the candidates, rank them, and keep the best few."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from skng._core.components.level import Level
from skng._core.estimation.build import build, choose_structure, require_length
from skng._core.estimation.caveats import TOO_WIDE, is_too_wide
from skng._core.estimation.likelihood import Likelihood
from skng._core.estimation.mle import constant_fit, finish, fit_mle, is_constant
from skng._core.estimation.separ import fit_separ
from skng._core.fitted import Recipe
from skng._core.prediction.fit import Fit
from skng._core.report import Caveat, Entry
from skng._core.rows import Rows, TooShortError
from skng._core.selection.candidates import default_candidates, last_resort
from skng._core.selection.ensemble import ROUGH, Ensemble
from skng._core.selection.scoring import Backtest
from skng._core.spec import Spec
from skng._core.support import SUPPORTS, check_support, infer_support
from skng._numerics.optimise import Optimum
from skng._numerics.types import Array
from skng.exceptions import DataError
from skng.families import SEP

#: The blend has places for so many stationary models, and so many differenced ones. In the
#: training rows a fixed level always looks good, so the second kind needs places of its own.
_PLACES = (3, 2)
#: No model joins with a loss above this multiple of the best.
_WORST_LOSS = 1.12
#: Nor does one anchor the long run with a loss above this multiple.
_WORST_ANCHOR = 2.0
#: A loss above this multiple of the best is an explosion.
_EXPLOSION = 100.0
_SHORTEST_CONSTANT = 4
_SHORTEST_RANKED = 8

_TOO_LITTLE = Caveat(
    "too little",
    "The series has too few values to compare models, so they are treated as independent. The "
    "model is chosen again at the next update with update_params=True.",
)


@dataclass(frozen=True)
class Selector:
    """Call it with a history."""

    #: The support, seasons, covariates and seed of the default candidates.
    shared: Spec
    #: The offsets from an origin that are scored.
    steps: tuple[int, ...]
    #: The user's candidates by name, or None for the defaults.
    candidates: tuple[tuple[str, Recipe], ...] | None = None

    def __call__(self, rows: Rows) -> Ensemble:
        y = rows.usable()
        y = y[~np.isnan(y)]
        require_length(len(y), 1)
        support = infer_support(y) if self.shared.support == "auto" else self.shared.support
        check_support(rows, support)
        shared = replace(self.shared, support=support)
        if self.candidates is not None:
            return self._choose(rows, len(y), list(self.candidates))
        if is_constant(y) and (len(y) >= _SHORTEST_CONSTANT or y[0] in SUPPORTS[support]):
            return self._provisional(constant_fit(shared, rows, support))
        if specs := default_candidates(shared, y):
            Level.of(rows, False, shared.covariates, 0)  # a fault in X is the user's to hear of
            named: list[tuple[str, Recipe]] = [
                (spec.name, partial(fit_mle, spec, tolerance=ROUGH)) for spec in specs
            ]
            with suppress(DataError):  # if every candidate fails, the simplest model stands in
                return self._choose(rows, len(y), named)
        return self._provisional(_simplest(shared, rows, y))

    def _provisional(self, fit: Fit) -> Ensemble:
        entry = Entry(fit.model.spec.name, 0, math.nan, len(fit.x), True, "")
        return Ensemble((fit,), fit, 1, (entry,), provisional=True)

    def _choose(self, rows: Rows, n: int, candidates: list[tuple[str, Recipe]]) -> Ensemble:
        fits: dict[int, Fit] = {}
        errors: dict[int, ValueError] = {}
        for i, (_, recipe) in enumerate(candidates):
            try:
                fits[i] = self._within_support(cast(Fit, recipe(rows)))
            except (ValueError, ArithmeticError) as error:
                errors[i] = error if isinstance(error, ValueError) else DataError(str(error))
        wide = [i for i, fit in fits.items() if is_too_wide(fit.warnings)]
        for i in wide if len(wide) < len(fits) else ():
            errors[i] = DataError(TOO_WIDE.text)
            del fits[i]
        losses = self._losses(rows, n, fits)
        limit = _EXPLOSION * min(losses.values(), default=0.0)
        for i in [i for i in fits if not (math.isfinite(losses[i]) and losses[i] <= limit)]:
            errors[i] = DataError("Its forecasts exploded, or were far behind the others'.")
            del losses[i]
        if not losses:
            kind = TooShortError if isinstance(errors[0], TooShortError) else DataError
            raise kind(f"No candidate could be fitted. The first failed with: {errors[0]}")

        ranking = sorted(losses, key=lambda i: (round(losses[i], 7), i))
        chosen = _members(ranking, losses, fits)
        members = [fits[i] for i in chosen]
        if self.candidates is None:
            members[0] = _fitted_in_full(members[0].request, rows)
        best = losses[ranking[0]]
        entries = [
            Entry(candidates[i][0], i, losses[i] / best, len(fits[i].x), i in chosen, "")
            for i in ranking
        ]
        entries += [
            Entry(candidates[i][0], i, math.nan, 0, False, str(e)) for i, e in errors.items()
        ]
        near = [fits[i] for i in ranking if losses[i] <= _WORST_ANCHOR * best]
        sane = (fit for fit in near if _is_sane(fit) and _alike(fit, members[0]))
        return Ensemble(tuple(members), next(sane, None), self.steps[-1] + 1, tuple(entries))

    def _within_support(self, fit: Fit) -> Fit:
        """Refuse a user's candidate whose forecasts would leave the support that the user named."""
        named, support = self.shared.support, fit.model.support
        if named == "auto" or support == named:
            return fit
        (low, high), (least, most) = SUPPORTS[support], SUPPORTS[named]
        if named == "count" or low < least or high > most:
            raise DataError(f"Its support is {support!r}, not {named!r}. Give it that support.")
        return fit

    def _losses(self, rows: Rows, n: int, fits: dict[int, Fit]) -> dict[int, float]:
        """Return each fit's loss, with a penalty for its parameters."""
        losses = np.ones(len(fits))
        if fits and n >= _SHORTEST_RANKED:
            warm_up = 8 + max(sum(fit.model.arima.seasonal_lags) for fit in fits.values())
            backtest = Backtest(rows, np.array(self.steps), warm_up)
            with np.errstate(all="ignore"):
                forecasts = [backtest.quantiles(fit) for fit in fits.values()]
                losses = backtest.losses([np.nan_to_num(q, nan=np.inf) for q in forecasts])
        losses = np.where(np.isnan(losses), np.inf, np.maximum(losses, 1e-3))
        penalties = [1 + len(fit.x) / max(n - len(fit.x), 1) for fit in fits.values()]
        return dict(zip(fits, (losses * penalties).tolist(), strict=True))


def _alike(first: Fit, second: Fit) -> bool:
    """Say whether two models' distributions can be blended: both of counts, or neither."""
    return (first.model.is_count) == (second.model.is_count)


def _is_sane(fit: Fit) -> bool:
    """Say whether a long record from this model would look like the data."""
    model = fit.model
    return not (model.arima.d or model.spec.trend or model.can_run_wild)


def _fitted_in_full(spec: Spec, rows: Rows) -> Fit:
    """Fit a default candidate just as its own forecaster would."""
    return fit_separ(spec, "mle", rows) if isinstance(spec.shock, SEP) else fit_mle(spec, rows)


def _members(ranking: list[int], losses: dict[int, float], fits: dict[int, Fit]) -> list[int]:
    """Fill each kind's places by rank, and give any that are left to the other kind."""
    best = fits[ranking[0]]
    good = [
        i
        for i in ranking
        if losses[i] <= _WORST_LOSS * losses[ranking[0]] and _alike(fits[i], best)
    ]
    chosen: list[int] = []
    for differenced, places in enumerate(_PLACES):
        chosen += [i for i in good if bool(fits[i].model.arima.d) == differenced][:places]
    chosen += [i for i in good if i not in chosen][: sum(_PLACES) - len(chosen)]
    return [i for i in good if i in chosen]


def _simplest(shared: Spec, rows: Rows, y: Array) -> Fit:
    """Treat the values as independent, with only their level estimated."""
    family = last_resort(shared.support, y)
    spec = Spec(family, (0, 0, 0), support=shared.support, seed=shared.seed)
    with np.errstate(all="ignore"):
        structure = choose_structure(spec, rows, family, spec.support)
        model, x = build(spec, rows, family, spec.support, structure)
        fit = finish(Likelihood(model, rows), rows, Optimum(x, 0.0, True))
    return replace(fit, warnings=(_TOO_LITTLE,))
