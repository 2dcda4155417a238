"""Fits that are built on others: one that wraps a fit, and one that mixes several."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, Fits, Model, Prior, fit_each
from skng._engine.noise import Noise
from skng._engine.parallel import OrError, attempt, attempt_each, for_successes
from skng._engine.rows import Rows
from skng._numerics import Array

_ONE_ORIGIN = _ONE_STEP = np.zeros(1, int)


class Composite(Fitted):
    """A fit that has parts. What only one of them can say, the first does."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Fitted, ...]: ...

    @property
    def description(self) -> Description:
        return replace(self.parts[0].description, provisional=True)

    def report(self) -> Report:
        return self.parts[0].report()

    @property
    def n_estimates(self) -> int:
        return self.parts[0].n_estimates

    @property
    def flaw(self) -> str | None:
        return self.parts[0].flaw

    def arguments(self) -> tuple[str, dict[str, Any]]:
        return self.parts[0].arguments()

    @property
    def seasons(self) -> tuple[float, ...]:
        return tuple(sorted({period for part in self.parts for period in part.seasons}))

    @property
    def realism(self) -> int:
        return self.parts[0].realism

    @property
    def is_stepwise(self) -> bool:
        return any(part.is_stepwise for part in self.parts)

    def burn_in(self) -> int:
        return max(part.burn_in() for part in self.parts)


@dataclass(frozen=True, eq=False)
class Wrapped(Composite):
    """A fit around another. It changes the rows on the way in, and the forecasts on the way out.

    Every other method is forwarded through those two hooks.
    """

    inner: Fitted

    # ---- the hooks

    def transform(self, rows: Rows) -> Rows:
        """Return the rows that follow the state, as the inner fit sees them."""
        return rows

    def inverse(
        self, forecast: Distribution, rows: Rows, origins: Array, steps: Array
    ) -> Distribution:
        """Return the inner fit's forecast in the series' terms, laid out as `rolling` is."""
        return forecast

    def at_start(self) -> Self:
        """Put back any state of the wrapper's own, so that the hooks suit a whole history."""
        return self

    def history_inside(self, rows: Rows) -> Rows:
        """Return a whole history as the inner fit sees it."""
        return self.at_start().transform(rows)

    # ---- all else

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.inner,)

    def advance(self, rows: Rows) -> Self:
        return replace(self, inner=self.inner.advance(self.transform(rows)))

    def rewound(self) -> Self:
        return replace(self.at_start(), inner=self.inner.rewound())

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return self.inner.surprise(self.transform(rows))

    def predict(self, future: Rows, steps: Array) -> Distribution:
        forecast = self.inner.predict(self.transform(future), steps)
        return self.inverse(forecast, future, _ONE_ORIGIN, steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        forecast = self.inner.rolling(self.transform(rows), origins, steps)
        return self.inverse(forecast, rows, origins, steps)

    def is_closed(self, future: Rows) -> Array:
        return self.inner.is_closed(self.transform(future))

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self._inverse_values(self.inner.paths(self.transform(future), noise), future)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self._inverse_values(self.inner.simulate(self.transform(rows), noise), rows)

    def _inverse_values(self, values: Array, rows: Rows) -> Array:
        """Send paths through the same hook as quantiles, so that the two can't disagree."""
        drawn = _Drawn(values, self.inner.description.support == "count")
        return self.inverse(drawn, rows, _ONE_ORIGIN, np.arange(len(rows))).from_normal(np.zeros(1))

    def one_step(self, rows: Rows) -> Distribution:
        forecast = self.inner.one_step(self.history_inside(rows))
        return self.at_start().inverse(forecast, rows, np.arange(len(rows)), _ONE_STEP)

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        smoothed = self.inner.smooth(self.history_inside(rows), wanted)
        if smoothed is None:
            return None
        return self.at_start().inverse(smoothed, rows, wanted, _ONE_STEP)

    def scored(self, rows: Rows) -> Array:
        return self.inner.scored(self.history_inside(rows))

    def in_likelihood(self, rows: Rows) -> Array:
        return self.inner.in_likelihood(self.history_inside(rows))

    def set_aside(self, rows: Rows) -> Array:
        return self.inner.set_aside(self.history_inside(rows))

    def tail_index(self) -> float:
        return self.inner.tail_index()

    @property
    def can_run_wild(self) -> bool:
        return self.inner.can_run_wild


def target_rows(origins: Array, steps: Array) -> Array:
    """Return the row that each cell of a rolling forecast is for."""
    return (origins[:, None] + steps).ravel()


@dataclass(frozen=True, eq=False)
class _Drawn(Distribution):
    """Paths, laid out (path, row), in the place of the quantiles that they were drawn at."""

    values: Array
    are_counts: bool

    def __len__(self) -> int:
        return self.values.shape[-1]

    @property
    def is_count(self) -> bool:
        return self.are_counts

    def take(self, rows: Array) -> Distribution:
        return _Drawn(self.values[:, rows], self.are_counts)

    def from_normal(self, z: Array) -> Array:
        return self.values

    def to_normal(self, y: Array) -> Array:
        raise NotImplementedError

    def log_density(self, y: Array) -> Array:
        raise NotImplementedError


class Wrapping(NamedTuple):
    """What a `WrapperModel` asks of its inner model for one series, and makes of the result."""

    model: Model
    rows: Rows
    #: The last fit of that model, if the next may keep its structure.
    earlier: Fitted | None
    wrap: Callable[[Fitted], Fitted]


@dataclass(frozen=True)
class WrapperModel(Model):
    """A model around another, which still gets its series as one batch."""

    model: Model

    def wrapping(self, rows: Rows, earlier: Fitted | None) -> Wrapping:
        """Prepare one series, given any last fit of it."""
        raise NotImplementedError

    def fit(self, batch: Batch) -> Fits:
        def fit_inside(wrappings: dict[int, Wrapping]) -> list[OrError[Fitted]]:
            each = wrappings.values()
            inside = batch.select(wrappings, (wrapping.rows for wrapping in each))
            inside = replace(inside, earlier=tuple(wrapping.earlier for wrapping in each))
            fits = fit_each([wrapping.model for wrapping in each], inside)
            return [attempt(wrapping.wrap, fit) for wrapping, fit in zip(each, fits, strict=True)]

        return Fits(
            for_successes(fit_inside, attempt_each(self.wrapping, batch.rows, batch.earlier))
        )

    @property
    def infers_support(self) -> bool:
        return self.model.infers_support

    def fit_prior(self, batch: Batch) -> Prior | None:
        return self.model.fit_prior(batch)

    def with_prior(self, prior: Any) -> Self:
        return replace(self, model=self.model.with_prior(prior))


@dataclass(frozen=True, eq=False)
class MixtureFit(Composite):
    """Several fits of one series, the best first, whose forecast is the mixture of theirs."""

    members: tuple[Fitted, ...]

    @abstractmethod
    def weights_at(self, future: Rows, steps: Array) -> Array:
        """Return the members' weights, as (member, step)."""

    def weights_in_sample(self) -> Array:
        """Return the weights in what is said of past rows. By default the best has it all."""
        return np.eye(len(self.members))[0]

    def stationary_member(self) -> Fitted | None:
        """Return the member that records come from. With none, they go on from the data."""
        return self.members[0]

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return self.members

    def advance(self, rows: Rows) -> Self:
        return replace(self, members=tuple(member.advance(rows) for member in self.members))

    def rewound(self) -> Self:
        return replace(self, members=tuple(member.rewound() for member in self.members))

    def surprise(self, rows: Rows) -> tuple[int, str] | None:
        return self.members[0].surprise(rows)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        weights = self.weights_at(future, steps)
        used = np.flatnonzero(weights.any(axis=1))
        return Mixture.of([self.members[i].predict(future, steps) for i in used], weights[used])

    def is_closed(self, future: Rows) -> Array:
        return np.any([member.is_closed(future) for member in self.members], axis=0)

    def paths(self, future: Rows, noise: Noise) -> Array:
        """Give each path to one member. It changes hands only as far as the weights move."""
        n = len(future)
        limits = self.weights_at(future, np.arange(n)).cumsum(axis=0)
        limits = np.vstack([np.zeros(n), limits[:-1], np.ones(n)])
        uniform = noise.rng.random((noise.n_paths, 1))
        scores = noise.scores(n)
        paths = np.empty(scores.shape)
        for member, low, high in zip(self.members, limits[:-1], limits[1:], strict=True):
            is_members = (low <= uniform) & (uniform < high)
            if len(picked := np.flatnonzero(is_members.any(axis=1))):
                drawn = member.paths(future, noise.of_paths(picked, scores))
                paths[picked] = np.where(is_members[picked], drawn, paths[picked])
        return paths

    def _in_sample(self) -> tuple[list[Fitted], Array]:
        weights = self.weights_in_sample()
        return [self.members[i] for i in np.flatnonzero(weights)], weights[weights > 0]

    def one_step(self, rows: Rows) -> Distribution:
        members, weights = self._in_sample()
        return Mixture.of([member.one_step(rows) for member in members], weights)

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        members, weights = self._in_sample()
        smoothed = [member.smooth(rows, wanted) for member in members]
        can_smooth = [part is not None for part in smoothed]
        if not any(can_smooth):
            return None
        return Mixture.of(list(filter(None, smoothed)), weights[can_smooth])

    def scored(self, rows: Rows) -> Array:
        return np.all([member.scored(rows) for member in self._in_sample()[0]], axis=0)

    def in_likelihood(self, rows: Rows) -> Array:
        return self.members[0].in_likelihood(rows)

    def set_aside(self, rows: Rows) -> Array:
        return self.members[0].set_aside(rows)

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        member = self.stationary_member()
        return member.simulate(rows, noise) if member else self.paths(rows, noise)

    @property
    def realism(self) -> int:
        member = self.stationary_member()
        return member.realism if member else 0

    def tail_index(self) -> float:
        return min(member.tail_index() for member in self.members)

    @property
    def can_run_wild(self) -> bool:
        return any(member.can_run_wild for member in self.members)
