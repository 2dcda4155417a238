"""The one interface over a batch: a `Model` fits a `Batch`, and gives `Fits`.

Both loop over the series by default. So a new model needs only `Model.fit_series` and a `Fitted`,
and one that can do better for many series at once overrides a method here.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._engine.covariates import Covariates
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.parallel import (
    LARGEST_PARCEL,
    OrError,
    Result,
    Runner,
    attempt,
    attempt_each,
    successes,
)
from skng._engine.rows import RowError, Rows
from skng._numerics import Array

#: A worker gets series with about this many rows in all, since it holds all their fits at once.
_ROWS_IN_A_PARCEL = 50_000


@dataclass(frozen=True, eq=False)
class Batch:
    """Series of one frequency. One series is a batch of one."""

    #: Each series' history up to its cutoff.
    rows: tuple[Rows, ...]
    #: Each one's place in the whole panel, which it keeps in any part of the batch.
    ids: tuple[int, ...]
    #: Each one's last fit, if the next may keep its structure.
    earlier: tuple[Fitted | None, ...]
    covariates: Covariates = field(default_factory=Covariates)
    run: Runner = field(default_factory=Runner)

    @classmethod
    def of(cls, rows: Sequence[Rows], **shared: Any) -> Self:
        """Return a batch of series that have no earlier fits."""
        return cls(tuple(rows), tuple(range(len(rows))), (None,) * len(rows), **shared)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> Self:
        return replace(self, rows=self.rows[part], ids=self.ids[part], earlier=self.earlier[part])

    def select(self, places: Iterable[int], rows: Iterable[Rows] | None = None) -> Self:
        """Return the series at some places, perhaps with other rows."""
        places = list(places)
        return replace(
            self,
            rows=tuple(self.rows[i] for i in places) if rows is None else tuple(rows),
            ids=tuple(self.ids[i] for i in places),
            earlier=tuple(self.earlier[i] for i in places),
        )

    def with_values(self, rows: Sequence[Rows] | None = None) -> Self:
        """Leave out any series that has no value, perhaps after giving them all other rows."""
        rows = self.rows if rows is None else rows
        places = [i for i, series in enumerate(rows) if not np.isnan(series.y).all()]
        return self.select(places, (rows[i] for i in places))

    @cached_property
    def cutoffs(self) -> Array:
        """The instant of each series' last row."""
        return np.array([rows.instants(-1)[0] for rows in self.rows])

    def until(self, instant: float) -> Self:
        """Return what was known at an instant."""
        pairs = zip(self.rows, self.cutoffs, strict=True)
        known = [rows if cutoff <= instant else rows.until(instant) for rows, cutoff in pairs]
        return self.with_values(known)

    def sample(self, most: int) -> Self:
        """Return up to so many series to learn from, evenly spread, with side columns set apart."""
        picked = {}
        for i in np.linspace(0, len(self) - 1, min(len(self), most)).round().astype(int).tolist():
            with suppress(RowError):  # its own fit will report that, with its name
                picked[i] = self.covariates.set_apart(self.rows[i])
        return self.select(picked, picked.values())

    def with_terms(self, covariates: Covariates | None = None) -> Self:
        """Turn each series' columns of X into the terms whose effects it can show."""
        covariates = covariates or self.covariates
        return replace(self, rows=tuple(covariates.screen(rows).expand(rows) for rows in self.rows))

    def in_parcels(
        self, job: Callable[..., Sequence[Result]], *more: Sequence[Any]
    ) -> list[Result]:
        """Have workers do a job for smaller batches, with their parts of any `more` arguments."""
        length = max(sum(map(len, self.rows)), 1) / max(len(self), 1)
        largest = int(np.clip(_ROWS_IN_A_PARCEL / length, 1, LARGEST_PARCEL))
        return self.run.in_parcels(job, replace(self, run=Runner()), *more, largest=largest)


#: A series' rows in each scenario of X. Mostly there is just one.
Scenarios = Sequence[Rows]


class Fits(list[OrError[Fitted]]):
    """A fit for each series of a batch, or else its error, which every method passes on."""

    @staticmethod
    def of(fits: Sequence[OrError[Fitted]]) -> "Fits":
        """Put fits together again, in the way that their kind asks for if they share one."""
        kinds = {fitted.batch_class for fitted in fits if isinstance(fitted, Fitted)}
        batch_class = kinds.pop() if len(kinds) == 1 else None
        return (batch_class or Fits)(fits)

    def update(self, rows: Sequence[OrError[Rows]]) -> "Fits":
        """Move each series' state over its new rows, if it has any."""
        return type(self)(attempt_each(_advanced, self, rows))

    def forecast(
        self, rows: Sequence[Rows], origins: Sequence[Array], steps: Sequence[Array]
    ) -> list[OrError[Distribution]]:
        """Forecast each series from many origins, as `Fitted.rolling` does."""
        with np.errstate(all="ignore"):  # rows without covariates have no forecast
            return attempt_each(_rolling, self, rows, origins, steps)

    def paths(
        self, futures: Iterable[OrError[Scenarios]], noises: Iterable[Noise]
    ) -> Iterator[OrError[Array]]:
        """Draw each series' future in turn, as (path, row)."""
        for fitted, scenarios, noise in zip(self, futures, noises, strict=True):
            yield attempt(_paths, fitted, scenarios, noise)

    def simulate(
        self, rows: Iterable[OrError[Scenarios]], noises: Iterable[Noise]
    ) -> Iterator[OrError[Array]]:
        """Draw each series' synthetic records in turn, as (record, row)."""
        for fitted, scenarios, noise in zip(self, rows, noises, strict=True):
            yield attempt(_records, fitted, scenarios, noise)


def _advanced(fitted: Fitted, rows: Rows) -> Fitted:
    return fitted.advance(rows) if len(rows) else fitted


def _rolling(fitted: Fitted, rows: Rows, origins: Array, steps: Array) -> Distribution:
    return fitted.rolling(rows, origins, steps)


def _paths(fitted: Fitted, scenarios: Scenarios, noise: Noise) -> Array:
    return _over_scenarios(fitted.paths, scenarios, noise)


def _records(fitted: Fitted, scenarios: Scenarios, noise: Noise) -> Array:
    return _over_scenarios(fitted.simulate, scenarios, noise)


def _over_scenarios(
    draw: Callable[[Rows, Noise], Array], scenarios: Scenarios, noise: Noise
) -> Array:
    """Deal the paths out to the scenarios in turn. Each path has shocks of its own."""
    if len(scenarios) == 1:
        return draw(scenarios[0], noise)
    drawn = np.empty((noise.n_paths, len(scenarios[0])))
    for i in range(min(len(scenarios), noise.n_paths)):
        paths = slice(i, None, len(scenarios))
        rows = scenarios[(noise.first_path + i) % len(scenarios)]
        drawn[paths] = draw(rows, noise.of_paths(paths))
    return drawn


class Prior:
    """What a model has learnt from a panel, and takes to each series. It never changes."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def lasting(self) -> Self:
        """Return it without what only the fits of that panel's own series needed."""
        return self

    def without_seasons(self) -> Self:
        """Return the prior for series whose seasons have been taken out."""
        raise ValueError(
            "What was pretrained holds the panel's seasons, so it can't go behind a "
            "deseasonalizer. Drop that, and pass the forecaster's own sp."
        )


class Model:
    """A model before it has seen any data: a small frozen value that can be fitted."""

    #: How an ensemble's leaderboard names it.
    name = ""

    def fit(self, batch: Batch) -> Fits:
        """Fit each series, whose X holds its terms. One that fails gets its error."""
        return Fits.of(attempt_each(self._fit_or_refit, batch.rows, batch.earlier))

    def fit_series(self, rows: Rows) -> Fitted:
        """Fit one whole history. A model overrides either this or `fit`."""
        raise NotImplementedError

    def refit_series(self, earlier: Fitted, rows: Rows) -> Fitted:
        """Fit a history that has grown since an `earlier` fit with the same covariates."""
        return self.fit_series(rows) if earlier.description.provisional else earlier.refit(rows)

    def _fit_or_refit(self, rows: Rows, earlier: Fitted | None) -> Fitted:
        return self.fit_series(rows) if earlier is None else self.refit_series(earlier, rows)

    @property
    def infers_support(self) -> bool:
        """Whether the values that y can take are a guess, which a later row may overturn."""
        return True

    # ---- on a panel

    def fit_prior(self, batch: Batch) -> Prior | None:
        """Learn from series like those to be fitted, whose X holds the columns as given."""
        return None

    def with_prior(self, prior: Any) -> Self:
        """Return the model that starts from what `fit_prior` returned."""
        return self

    # ---- in an ensemble

    def forms(self, rows: Rows) -> list["Model"]:
        """Return the forms of it that are worth trying on a series."""
        return [self]

    def for_validation(self) -> Self:
        """Return a quicker form, if there is one that is close enough to judge it by."""
        return self


def by_model(models: Iterable[OrError[Model]]) -> list[tuple[Model, list[int]]]:
    """Return each distinct model, with the places of the series that have it."""
    groups: dict[int, tuple[Model, list[int]]] = {}
    for place, model in successes(models).items():
        groups.setdefault(id(model), (model, []))[1].append(place)
    return list(groups.values())


def fit_each(models: Sequence[OrError[Model]], batch: Batch) -> Fits:
    """Fit each series with a model of its own. Those that share one are fitted as a batch."""
    fits: list[Any] = list(models)
    for model, places in by_model(models):
        for place, fitted in zip(places, model.fit(batch.select(places)), strict=True):
            fits[place] = fitted
    return Fits.of(fits)
