"""The posterior average over structural models, as functions of a state."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skng._distributions.arranged import Stacked
from skng._distributions.base import Distribution
from skng._distributions.bounded import Bounded
from skng._distributions.mixture import Mixture
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.support import kept_to
from skng._models.shared.timetable import Timetable
from skng._models.structural import checkpoint
from skng._models.structural.checkpoint import Checkpoint
from skng._models.structural.counts import (
    LARGEST_MEAN,
    CountMembers,
    CountModels,
    draw_count_models,
)
from skng._models.structural.gaussian import GaussianMembers
from skng._models.structural.members import Members, Stretch
from skng._models.structural.prior import Models, draw_models
from skng._models.structural.record import Record
from skng._models.structural.settings import Settings
from skng._models.structural.weights import Weighting, resample
from skng._numerics.types import Array

#: Rows are filtered in blocks, whose gains series of any length can share. The first few have this
#: many rows. Later ones run from one checkpoint to the next, since each keeps a covariance.
_BLOCK = 30
_COUNT_MODELS = 256
#: A kind of member with less weight than this is left out.
_NEGLIGIBLE = 0.005
#: Until an origin has more values than this behind it, one-step forecasts stand in for it.
_GROUNDED = 5
_REARRANGEMENTS = 3
#: A level that lies mostly below zero is too vague to give a good mean, so counts are preferred.
_USUAL, _INTERMITTENT = Weighting(), Weighting(count_odds=1e5)


class State(NamedTuple):
    """All that is known after some rows."""

    #: For each kind of member: its filters, and its evidence as `Weighting.weights` takes it.
    filters: tuple[Any, ...]
    evidence: tuple[Array, ...]
    record: Record
    timetable: Timetable
    #: How many values had been seen at the last origin.
    grounds: float = 0
    checkpoint: Checkpoint | None = None


class Block(NamedTuple):
    """What filtering some rows showed."""

    state: State
    #: For each kind of member: `Filtered.moments`, and `Filtered.logs`.
    moments: list[Array]
    logs: list[Array]
    #: Before each row: the record, and whether it was closed. Whether the row was scored.
    record: Record
    closed: Array
    scored: Array


@dataclass(frozen=True, eq=False)
class Average:
    """The members of one series, and how they are weighed. The first kind is the Gaussian."""

    settings: Settings
    models: Models
    count_models: CountModels | None
    weighting: Weighting
    #: For each set of members, by name, what a pool multiplies their prior weights by.
    boosts: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, boosts: dict[str, Array] | None = None) -> "Average":
        """Return the members that the settings define."""
        prior = settings.design.periods, settings.design.precisions
        is_small_count = (
            settings.support == "count" and settings.transforms[0].origin < LARGEST_MEAN / 4
        )
        return cls(
            settings,
            draw_models(settings.n_models, settings.is_long, settings.is_intermittent, *prior),
            draw_count_models(_COUNT_MODELS, *prior) if is_small_count else None,
            _INTERMITTENT if settings.is_intermittent else _USUAL,
            boosts or {},
        )

    @cached_property
    def kinds(self) -> tuple[Members, ...]:
        """The Gaussian members, and any count members."""
        gaussian, settings = GaussianMembers(self.models, self.settings), self.settings
        if self.count_models is None:
            return (gaussian,)
        return gaussian, CountMembers(
            self.count_models, settings.first, settings.design, settings.pooled
        )

    # ---- filtering

    def initial(self) -> State:
        """Return the state before the first row."""
        filters = tuple(kind.initial() for kind in self.kinds)
        evidence = tuple(np.zeros((2, 2, len(kind))) for kind in self.kinds)
        return State(filters, evidence, Record(), self.settings.timetable)

    def resumed(self, point: Checkpoint) -> State:
        """Return the state at a checkpoint."""
        known = point.evidence, Record(*point.record), point.timetable, point.grounds
        return State(point.filters(self.models), *known, point)

    def advance(self, state: State, rows: Rows) -> State:
        """Return the state after some rows."""
        for block in self._blocks(state, rows):
            state = block.state
        return state

    def _blocks(self, state: State, rows: Rows, keeps_moments: bool = False) -> Iterator[Block]:
        """Filter rows, a block at a time."""
        settings, memories = self.settings, self.weighting.memories(self.settings.design.periods)
        rows = kept_to(rows, settings.support)
        opening = state.timetable
        closed, timetable = opening.through(rows)
        y = np.where(closed & (rows.y == 0), np.nan, rows.usable())
        sides = rows.sides()
        if rows.censoring is not None and not state.record.seen:
            # A half line can't place a level that is wholly unknown.
            y[np.cumsum((y == y) & (sides == 0)) == 0] = np.nan
        records, elapsed = state.record.through(y, sides), rows.start - settings.start
        scored = ~np.isnan(y) & (records.seen[:-1] > 0)
        steps = (elapsed + np.arange(len(y))) % settings.span
        origins = np.arange(len(y)) - steps
        grounds = np.where(origins < 0, state.grounds, records.seen[np.maximum(origins, 0)])
        behind = elapsed + np.arange(1, len(y))
        sizes = np.where((behind < checkpoint.SPACING) | keeps_moments, _BLOCK, checkpoint.SPACING)
        cuts = (np.flatnonzero(behind % sizes == 0) + 1).tolist()
        for part in map(slice, [0, *cuts], [*cuts, len(y)]) if len(y) else ():
            columns = settings.design.columns(rows[part])
            stretch = Stretch(
                y[part], sides[part], columns, steps[part], settings.span, keeps_moments
            )
            filtered = [
                kind.advance(own, stretch)
                for kind, own in zip(self.kinds, state.filters, strict=True)
            ]
            logs, is_early = [own.logs for own in filtered], grounds[part] <= _GROUNDED
            for own in logs:
                own[is_early, 1] = own[is_early, 0]
            later = scored[part][::-1].cumsum()[::-1]
            discounts = scored[part] * memories ** (later - 1)
            evidence = tuple(
                memories[:, :, None] ** later[0] * known + np.tensordot(discounts, new, 1)
                for known, new in zip(state.evidence, logs, strict=True)
            )
            filters = tuple(own.state for own in filtered)
            record, ground = records.at(part.stop), grounds[part.stop - 1]
            state = State(filters, evidence, record, timetable, ground, state.checkpoint)
            if (done := elapsed + part.stop) >= checkpoint.FIRST and not done % checkpoint.SPACING:
                then = opening.through(rows[: part.stop])[1]
                point = Checkpoint.of(
                    settings.start + done, filters, evidence, record, then, ground
                )
                state = self.resumed(point)._replace(timetable=timetable)
            moments = [own.moments for own in filtered]
            yield Block(state, moments, logs, records.at(part), closed[part], scored[part])

    # ---- weights

    def weights(self, evidence: tuple[Array, ...], record: Record) -> list[Array]:
        """Return the weights of each kind's members. Count members need the data to be counts."""
        evidence = evidence if self.is_count(record) else evidence[:1]
        weights = self.weighting.weights(evidence, record.seen, self.settings.span)
        if not self.boosts:
            return weights
        weights = [
            own * self.boosts.get(name, 1.0)
            for own, name in zip(weights, self._names, strict=False)
        ]
        total = sum(own.sum(axis=-1, keepdims=True) for own in weights)
        return [own / total for own in weights]

    def ballot(self, state: State) -> dict[str, Array]:
        """Return the prior and the posterior weights of each set of members, for pooling."""
        prior = self.weights(tuple(0 * own for own in state.evidence), state.record)
        pairs = zip(prior, self.weights(state.evidence, state.record), strict=True)
        return dict(zip(self._names, (np.array(pair, np.float32) for pair in pairs), strict=False))

    @property
    def _names(self) -> tuple[str, str]:
        """Name the sets of members, so that the same name means the same models and transforms."""
        s = self.settings
        powers = "/".join(f"{transform.power:g}" for transform in s.transforms)
        prior = "intermittent" if s.is_intermittent else "long" if s.is_long else "short"
        return f"{s.n_models} {prior} models, powers {powers}", "counts"

    def draw(self, evidence: tuple[Array, ...], record: Record) -> list[tuple[int, Array, Array]]:
        """Return each kind that matters: its number, its share, and members of equal weight."""
        weights = self.weights(evidence, record)
        shares = np.array([weight.sum(axis=-1) for weight in weights])
        shares[shares < _NEGLIGIBLE] = 0.0
        shares /= shares.sum(axis=0)
        return [(i, share, resample(weights[i])) for i, share in enumerate(shares) if share.any()]

    def is_count(self, record: Record) -> bool:
        """Say whether the series is counts, and has kept to them."""
        return self.settings.support == "count" and not np.any(record.fractions)

    # ---- forecasts

    def predict(self, state: State, future: Rows, steps: Array) -> Distribution:
        """Return the distribution of the rows of `future` at rising `steps`."""
        columns, parts = self.settings.design.columns(future, steps), []
        for i, share, members in self.draw(state.evidence, state.record):
            moments = self.kinds[i].forecast(state.filters[i], members, columns, steps)
            parts.append((i, share, np.tile(members, (len(steps), 1)), moments))
        closed = state.timetable.through(future)[0][steps]
        return self._mixture(parts, state.record.repeated(len(steps)), closed)

    def one_step(self, rows: Rows) -> Distribution:
        """Return the distribution of each row, given those before it among these rows."""
        before, distributions = self.initial(), []
        memories = self.weighting.memories(self.settings.design.periods)
        fractions = before.record.through(rows.usable()).fractions[-1]
        for block in self._blocks(before, rows, keeps_moments=True):
            # Row t has the evidence of each earlier row s, discounted for the rows in between.
            counts = np.append(0, block.scored.cumsum())
            between = np.maximum(counts[:-1, None] - counts[1:], 0)
            discounts = np.tril(memories[:, :, None] ** between, -1) * block.scored
            evidence = tuple(
                (memories ** counts[:-1])[:, :, None, None] * known[:, None]
                + np.tensordot(discounts, logs, 1)
                for known, logs in zip(before.evidence, block.logs, strict=True)
            )
            record, parts = block.record._replace(fractions=fractions), []
            for i, share, members in self.draw(evidence, record):
                groups, numbers = np.divmod(members, block.moments[i].shape[-1])
                moments = block.moments[i][groups, :, np.arange(len(members))[:, None], numbers]
                parts.append((i, share, members, np.moveaxis(moments, -1, 0).copy()))
            distributions.append(self._mixture(parts, record, block.closed))
            before = block.state
        return Stacked.of(distributions)

    def paths(self, state: State, future: Rows, noise: Noise) -> Array:
        """Draw the rows of `future` jointly, as (path, row)."""
        columns, record = self.settings.design.columns(future), state.record.repeated(len(future))
        drawn, is_count = self.draw(state.evidence, state.record), self.is_count(record)
        # Members are drawn by a generator of their own, so a longer horizon extends the paths.
        rng = np.random.default_rng(noise.rng.integers(2**63))
        choices = rng.choice(len(drawn), noise.n_paths, p=[share for _, share, _ in drawn])
        paths = np.array(noise.scores(len(future)))
        for choice, (i, _, members) in enumerate(drawn):
            if (own := choices == choice).any():
                paths[own] = self.kinds[i].paths(
                    state.filters[i],
                    members,
                    columns,
                    record,
                    replace(noise, rng=rng).of_paths(own, paths),
                )
        bounds = record.bounds(self.settings.support, is_count, state.timetable.through(future)[0])
        paths = bounds.squeeze(np.rint(paths) + 0.0 if is_count else paths)
        return _rising(paths) if state.record.is_total(self.settings.support) else paths

    def _mixture(
        self, parts: list[tuple[int, Array, Array, Array]], record: Record, closed: Array
    ) -> Distribution:
        """Mix kinds, each given by its number, its share, its members and their moments."""
        is_count = self.is_count(record)
        distributions = [
            self.kinds[i].distribution(members, moments, record, is_count)
            for i, _, members, moments in parts
        ]
        mixture = Mixture.of(distributions, np.array([share for _, share, _, _ in parts]))
        return Bounded(
            mixture, record.bounds(self.settings.support, is_count, closed), is_tame=True
        )


def _rising(paths: Array) -> Array:
    """Rearrange paths so that none falls, while each step keeps the values that were drawn for it.

    Sorting each path would lower the first steps and raise the last. So that alternates with
    handing each step's own values out again by rank, which soon leaves little to sort.
    """
    values = np.sort(paths, axis=0)
    for _ in range(_REARRANGEMENTS):
        paths.sort(axis=1)
        by_total = np.argsort(paths.sum(axis=1))  # this breaks ties
        np.put_along_axis(paths, by_total[paths[by_total].argsort(0, kind="stable")], values, 0)
    paths.sort(axis=1)
    return paths
