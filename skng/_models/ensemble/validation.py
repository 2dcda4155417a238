"""The one route to out-of-sample forecasts: fit to the earlier rows, and forecast the later."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.mapped import SUPPORTS
from skng._engine.fitted import Fitted
from skng._engine.model import Batch, Fits, Model, by_model
from skng._engine.parallel import OrError, attempt, attempt_each, successes
from skng._engine.rows import Rows
from skng._models.ensemble import SETTINGS
from skng._models.ensemble.stacking import STACKING_LEVELS, OutOfSample
from skng._models.shared.task import Task
from skng._numerics import Array
from skng.exceptions import DataError


@dataclass(frozen=True)
class Candidate:
    """A model that may join one series' ensemble."""

    name: str
    #: The `Member.kind` that offered it.
    kind: str
    model: Model
    #: Its weight when there is no evidence, relative to the others'.
    weight: float
    #: Whether it suits any series and follows any change. It then stays, whatever its weight.
    is_fallback: bool
    #: Whether the user chose it, and so can act on its errors.
    is_named: bool
    #: The form of the model that is validated.
    quick_model: Model


class Holdout(NamedTuple):
    """One series' candidates, the rows that they are fitted to, and those that they forecast."""

    candidates: Sequence[Candidate]
    early: Rows
    late: Rows
    origins: Array
    steps: Array

    @classmethod
    def of(
        cls, candidates: Sequence[Candidate], rows: Rows, split: int, steps: Array, n_origins: int
    ) -> "Holdout | None":
        """Hold out the rows from `split` on, unless that leaves nothing to compare."""
        early = rows[:split]
        late = rows[split : len(rows) - rows.trailing_gap()]
        if len(candidates) < 2 or len(late) <= steps[-1] or not len(early.values()):
            return None
        return cls(candidates, early, late, spread_origins(len(late), steps, n_origins), steps)


class Validated(NamedTuple):
    """What a holdout showed."""

    #: A candidate that failed is entered as the first that didn't, to be dropped afterwards.
    forecasts: OutOfSample
    #: Why each of those failed, by its place among the candidates.
    errors: dict[int, ValueError]


def validate(
    batch: Batch, holdouts: Sequence[Holdout | None], support: str
) -> list[Validated | None]:
    """Return each series' out-of-sample forecasts, or None if it has none that can be compared."""
    # 1. List each candidate of each series.
    entries = [
        (place, holdout, candidate)
        for place, holdout in enumerate(holdouts)
        if holdout is not None
        for candidate in holdout.candidates
    ]
    # 2. Fit each model to the early rows of all its series at once, and forecast their late ones.
    quantiles: dict[int, OrError[Array]] = {}
    for model, numbers in by_model(candidate.quick_model for _, _, candidate in entries):
        places = [entries[number][0] for number in numbers]
        _, early, late, origins, steps = zip(*(entries[n][1] for n in numbers), strict=True)
        fits = model.fit(batch.select(places, early))
        fits[:] = [attempt(admissible, fitted, support, True) for fitted in fits]
        quantiles.update(zip(numbers, forecast_quantiles(fits, late, origins, steps), strict=True))
    # 3. Gather them by series.
    by_series: list[list[OrError[Array]]] = [[] for _ in holdouts]
    for number, (place, _, _) in enumerate(entries):
        by_series[place].append(quantiles[number])
    return [
        None if holdout is None else _side_by_side(holdout, outcomes)
        for holdout, outcomes in zip(holdouts, by_series, strict=True)
    ]


def _side_by_side(holdout: Holdout, outcomes: Sequence[OrError[Array]]) -> Validated | None:
    errors = {i: error for i, error in enumerate(outcomes) if isinstance(error, ValueError)}
    quantiles = successes(outcomes)
    if not quantiles or any(holdout.candidates[i].is_fallback for i in errors):
        return None  # nothing can be compared, but all the rows may yet be enough
    first = next(iter(quantiles.values()))
    table = np.array([quantiles.get(i, first) for i in range(len(outcomes))])
    return Validated(OutOfSample.of(table, holdout.late, holdout.origins, holdout.steps), errors)


def forecast_quantiles(
    fits: Fits, rows: Sequence[Rows], origins: Sequence[Array], steps: Sequence[Array]
) -> list[OrError[Array]]:
    """Return each fit's forecasts of the rows that follow its state, as (level, origin, step)."""
    return attempt_each(_quantiles, fits.forecast(rows, origins, steps), origins)


def _quantiles(forecast: Distribution, origins: Array) -> Array:
    with np.errstate(all="ignore"):  # rows without covariates have no forecast
        quantiles = forecast.ppf(STACKING_LEVELS[:, None]).reshape(
            len(STACKING_LEVELS), len(origins), -1
        )
    return np.nan_to_num(quantiles, nan=1e150).clip(-1e150, 1e150)


def admissible(fitted: Fitted, named_support: str, has_rivals: bool) -> Fitted:
    """Refuse a fit that is flawed, or would leave the support that the user named."""
    if fitted.flaw and has_rivals:
        raise DataError(fitted.flaw)
    support = fitted.description.support
    if named_support in ("auto", support):
        return fitted
    low, high = SUPPORTS[support]
    least, most = SUPPORTS[named_support]
    if named_support == "count" or low < least or high > most:
        raise DataError(f"Its support is {support!r}, not {named_support!r}. Give it that support.")
    return fitted


def spread_origins(n: int, steps: Array, most: int) -> Array:
    """Return evenly spread origins from which all the steps fall within `n` rows."""
    return np.unique(np.linspace(0, n - 1 - int(steps[-1]), most).astype(int))


def n_held_out(n_values: int, task: Task) -> int:
    """Return how many of a series' values are held out."""
    cycle = max((period for period in task.cycles if period == int(period)), default=0)
    most = max(
        SETTINGS.most_held,
        SETTINGS.held_horizons * (task.horizon or 1),
        SETTINGS.held_cycles * cycle,
    )
    return int(min(SETTINGS.held_share * n_values, most))


def steps_to_score(focus: Sequence[int], n_held: int) -> Array:
    """Return offsets among those that matter, and one well beyond them if the rows reach it."""
    offsets = np.array(focus)
    picks = np.geomspace(1, len(offsets), SETTINGS.scored_steps).round().astype(int) - 1
    steps = np.r_[0, offsets[picks], SETTINGS.far_step * (offsets[-1] + 1) - 1]
    furthest = max(n_held // 3, min(offsets[-1], 2 * n_held // 3))
    return np.unique(np.minimum(steps, furthest))
