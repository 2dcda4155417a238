"""The posterior average over structural models, as functions of a state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture, Stacked
from skng._distributions.mapped import BoundedDistribution
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.shared.support import StructuralZeros
from skng._models.structural import SETTINGS
from skng._models.structural.counts import (
    LARGEST_MEAN,
    CountMembers,
    CountModels,
    CountState,
    draw_count_models,
)
from skng._models.structural.gains import covariance_at
from skng._models.structural.gaussian import GaussianMembers, GaussianState
from skng._models.structural.kernels import TERMS
from skng._models.structural.members import Members, RunningRange, Stretch, Weighting, resample
from skng._models.structural.prior import Specification, StateSpaceModels, draw_models
from skng._numerics import Array, kernel
from skng._numerics.special import to_bits

# ---- The filters' state in a form that is small enough to save
#
# A long series' covariances take megabytes. So every so many rows the filters round their state and
# go on from that. A file holds the last such checkpoint, and so a loaded model is exactly its twin.

#: Checkpoints come this many rows apart, from this row on. Fewer are quickly filtered again.
SPACING, FIRST = 240, 720
#: Significant bits: of coefficients, which a regular series pins down closely, and of the rest.
_FINE, _COARSE = 20, 12
#: A covariance's root is kept in steps of this share of each term's deviation given those before.
_STEP = 1 / 64


class Checkpoint(NamedTuple):
    """All that the filters know at the origin of a forecast."""

    #: The position of the next row.
    position: int
    #: The Gaussian members' dynamic terms and coefficients, and their memories of errors.
    terms: Array
    coefficients: Array
    memory: Array
    seen: int
    #: The lower triangle of each covariance's root in whole steps, with the sign in the last bit.
    root: Array
    steps: Array
    counts: tuple[Array, ...]
    evidence: tuple[Array, ...]
    record: tuple[float, ...]
    structural_zeros: StructuralZeros
    origin_nobs: float

    @classmethod
    def of(
        cls,
        position: int,
        filters: tuple,
        evidence: tuple[Array, ...],
        record: RunningRange,
        structural_zeros: StructuralZeros,
        origin_nobs: float,
    ) -> "Checkpoint":
        """Round a state."""
        gaussian, *counts = filters
        P = gaussian.covariance.P
        means = gaussian.means[:, 0]
        root = np.zeros(P.shape)
        _cholesky(P, root)
        sizes = np.diagonal(root).T + 1e-4 * np.sqrt(np.abs(np.diagonal(P).T))
        steps = to_bits(_STEP * sizes + 1e-150, _COARSE)
        whole = np.rint(root / steps[:, None])[np.tril_indices(len(P))].astype(np.int32)
        # Only differences in evidence matter, and only those near the best.
        best = np.max([by_member.max(axis=-1, keepdims=True) for by_member in evidence], axis=0)
        return cls(
            position,
            means[:, :TERMS].copy(),
            to_bits(means[:, TERMS:], _FINE),
            to_bits(gaussian.memory[:, 0], _COARSE),
            gaussian.seen,
            (2 * np.abs(whole) - (whole < 0)).astype(np.uint32),
            steps,
            tuple(to_bits(part, _COARSE) for state in counts for part in state),
            tuple(to_bits(by_member - best, _COARSE) for by_member in evidence),
            tuple(map(float, record)),
            structural_zeros,
            float(origin_nobs),
        )

    def filters(self, models: StateSpaceModels) -> tuple:
        """Return the state of each kind of member."""
        root = np.zeros((len(models), len(self.steps), len(self.steps)))
        whole = self.root.T.astype(float)
        root[:, *np.tril_indices(len(self.steps))] = np.where(whole % 2, -(whole + 1), whole) / 2
        root *= self.steps.T[:, :, None]
        P = np.ascontiguousarray((root @ root.swapaxes(1, 2)).transpose(1, 2, 0))
        means = np.concatenate([self.terms, self.coefficients], axis=1)
        means, memory = (np.stack([array, array], axis=1) for array in (means, self.memory))
        gaussian = GaussianState(
            means, memory, covariance_at(P, models, self.root, self.steps), self.seen
        )
        return (gaussian, CountState(*self.counts)) if self.counts else (gaussian,)


@kernel
def _cholesky(P: Array, root: Array) -> None:
    """Factor each model's upper triangle. A term that earlier ones settle gets no column."""
    r, _, K = P.shape
    for j in range(r):
        for i in range(j, r):
            for k in range(K):
                root[i, j, k] = P[j, i, k]
            for m in range(j):
                for k in range(K):
                    root[i, j, k] -= root[i, m, k] * root[j, m, k]
        for k in range(K):
            left = root[j, j, k]
            scale = 1 / math.sqrt(left) if left > 1e-10 * abs(P[j, j, k]) else 0.0
            for i in range(j, r):
                root[i, j, k] *= scale


# ---- The posterior average over structural models, as functions of a state

#: Rows are filtered in blocks, whose gains series of any length can share. The first few have this
#: many rows. Later ones run from one checkpoint to the next, since each keeps a covariance.
_BLOCK = 30
_REARRANGEMENTS = 3
#: A level that lies mostly below zero is too vague to give a good mean, so counts are preferred.
_USUAL, _INTERMITTENT = Weighting(), Weighting(count_odds=1e5)


class AverageState(NamedTuple):
    """All that is known after some rows."""

    #: For each kind of member: its filters, and its evidence as `Weighting.weights` takes it.
    filters: tuple[Any, ...]
    evidence: tuple[Array, ...]
    record: RunningRange
    structural_zeros: StructuralZeros
    #: How many values had been seen at the last origin.
    origin_nobs: float = 0
    checkpoint: Checkpoint | None = None


class Block(NamedTuple):
    """What filtering some rows showed."""

    state: AverageState
    #: For each kind of member: `Filtered.moments`, and `Filtered.logs`.
    moments: list[Array]
    logs: list[Array]
    #: Before each row: the record, and whether it was closed. Whether the row was scored.
    record: RunningRange
    closed: Array
    scored: Array


@dataclass(frozen=True, eq=False)
class ModelAverage:
    """The members of one series, and how they are weighed. The first kind is the Gaussian."""

    specification: Specification
    models: StateSpaceModels
    count_models: CountModels | None
    weighting: Weighting
    #: For each set of members, by name, what a pool multiplies their prior weights by.
    prior_odds: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, specification: Specification, prior_odds: dict[str, Array] | None = None
    ) -> "ModelAverage":
        """Return the members that the settings define."""
        prior = specification.design.periods, specification.design.precisions
        is_small_count = (
            specification.support == "count"
            and specification.transforms[0].origin < LARGEST_MEAN / 4
        )
        return cls(
            specification,
            draw_models(
                specification.n_models, specification.is_long, specification.is_intermittent, *prior
            ),
            draw_count_models(SETTINGS.count_models, *prior) if is_small_count else None,
            _INTERMITTENT if specification.is_intermittent else _USUAL,
            prior_odds or {},
        )

    @cached_property
    def kinds(self) -> tuple[Members, ...]:
        """The Gaussian members, and any count members."""
        gaussian = GaussianMembers(self.models, self.specification)
        specification = self.specification
        if self.count_models is None:
            return (gaussian,)
        return gaussian, CountMembers(
            self.count_models, specification.first, specification.design, specification.pooled
        )

    # ---- filtering

    def initial(self) -> AverageState:
        """Return the state before the first row."""
        filters = tuple(kind.initial() for kind in self.kinds)
        evidence = tuple(np.zeros((2, 2, len(kind))) for kind in self.kinds)
        return AverageState(filters, evidence, RunningRange(), self.specification.structural_zeros)

    def resumed(self, point: Checkpoint) -> AverageState:
        """Return the state at a checkpoint."""
        known = (
            point.evidence,
            RunningRange(*point.record),
            point.structural_zeros,
            point.origin_nobs,
        )
        return AverageState(point.filters(self.models), *known, point)

    def advance(self, state: AverageState, rows: Rows) -> AverageState:
        """Return the state after some rows."""
        for block in self._blocks(state, rows):
            state = block.state
        return state

    def _blocks(
        self, state: AverageState, rows: Rows, keeps_moments: bool = False
    ) -> Iterator[Block]:
        """Filter rows, a block at a time."""
        specification = self.specification
        memories = self.weighting.memories(self.specification.design.periods)
        rows = rows.kept_to(specification.support)
        opening = state.structural_zeros
        closed, structural_zeros = opening.through(rows)
        y = np.where(closed & (rows.y == 0), np.nan, rows.usable())
        sides = rows.sides()
        if rows.censoring is not None and not state.record.seen:
            # A half line can't place a level that is wholly unknown.
            y[np.cumsum((y == y) & (sides == 0)) == 0] = np.nan
        records = state.record.through(y, sides)
        elapsed = rows.start - specification.start
        scored = ~np.isnan(y) & (records.seen[:-1] > 0)
        steps = (elapsed + np.arange(len(y))) % specification.span
        origins = np.arange(len(y)) - steps
        origin_nobs = np.where(origins < 0, state.origin_nobs, records.seen[np.maximum(origins, 0)])
        behind = elapsed + np.arange(1, len(y))
        sizes = np.where((behind < SPACING) | keeps_moments, _BLOCK, SPACING)
        cuts = (np.flatnonzero(behind % sizes == 0) + 1).tolist()
        for part in map(slice, [0, *cuts], [*cuts, len(y)]) if len(y) else ():
            columns = specification.design.columns(rows[part])
            stretch = Stretch(
                y[part], sides[part], columns, steps[part], specification.span, keeps_moments
            )
            filtered = [
                kind.advance(filters_of_kind, stretch)
                for kind, filters_of_kind in zip(self.kinds, state.filters, strict=True)
            ]
            logs = [result.logs for result in filtered]
            is_early = origin_nobs[part] <= SETTINGS.fewest_at_origin
            for of_kind in logs:
                of_kind[is_early, 1] = of_kind[is_early, 0]
            later = scored[part][::-1].cumsum()[::-1]
            discounts = scored[part] * memories ** (later - 1)
            evidence = tuple(
                memories[:, :, None] ** later[0] * known + np.tensordot(discounts, new, 1)
                for known, new in zip(state.evidence, logs, strict=True)
            )
            filters = tuple(result.state for result in filtered)
            record = records.at(part.stop)
            last_origin_nobs = origin_nobs[part.stop - 1]
            state = AverageState(
                filters, evidence, record, structural_zeros, last_origin_nobs, state.checkpoint
            )
            if (done := elapsed + part.stop) >= FIRST and not done % SPACING:
                then = opening.through(rows[: part.stop])[1]
                point = Checkpoint.of(
                    specification.start + done, filters, evidence, record, then, last_origin_nobs
                )
                state = self.resumed(point)._replace(structural_zeros=structural_zeros)
            moments = [result.moments for result in filtered]
            yield Block(state, moments, logs, records.at(part), closed[part], scored[part])

    # ---- weights

    def weights(self, evidence: tuple[Array, ...], record: RunningRange) -> list[Array]:
        """Return the weights of each kind's members. Count members need the data to be counts."""
        evidence = evidence if self.is_count(record) else evidence[:1]
        weights = self.weighting.weights(evidence, record.seen, self.specification.span)
        if not self.prior_odds:
            return weights
        weights = [
            by_member * self.prior_odds.get(name, 1.0)
            for by_member, name in zip(weights, self._names, strict=False)
        ]
        total = sum(by_member.sum(axis=-1, keepdims=True) for by_member in weights)
        return [by_member / total for by_member in weights]

    def posterior_weights(self, state: AverageState) -> dict[str, Array]:
        """Return the prior and the posterior weights of each set of members, for pooling."""
        prior = self.weights(tuple(0 * by_member for by_member in state.evidence), state.record)
        pairs = zip(prior, self.weights(state.evidence, state.record), strict=True)
        return dict(zip(self._names, (np.array(pair, np.float32) for pair in pairs), strict=False))

    @property
    def _names(self) -> tuple[str, str]:
        """Name the sets of members, so that the same name means the same models and transforms."""
        s = self.specification
        powers = "/".join(f"{transform.power:g}" for transform in s.transforms)
        prior = "intermittent" if s.is_intermittent else "long" if s.is_long else "short"
        return f"{s.n_models} {prior} models, powers {powers}", "counts"

    def draw(
        self, evidence: tuple[Array, ...], record: RunningRange
    ) -> list[tuple[int, Array, Array]]:
        """Return each kind that matters: its number, its share, and members of equal weight."""
        weights = self.weights(evidence, record)
        shares = np.array([weight.sum(axis=-1) for weight in weights])
        shares[shares < SETTINGS.negligible_weight] = 0.0
        shares /= shares.sum(axis=0)
        return [(i, share, resample(weights[i])) for i, share in enumerate(shares) if share.any()]

    def is_count(self, record: RunningRange) -> bool:
        """Say whether the series is counts, and has kept to them."""
        return self.specification.support == "count" and not np.any(record.fractions)

    # ---- forecasts

    def predict(self, state: AverageState, future: Rows, steps: Array) -> Distribution:
        """Return the distribution of the rows of `future` at rising `steps`."""
        columns = self.specification.design.columns(future, steps)
        parts = []
        for i, share, members in self.draw(state.evidence, state.record):
            moments = self.kinds[i].forecast(state.filters[i], members, columns, steps)
            parts.append((i, share, np.tile(members, (len(steps), 1)), moments))
        closed = state.structural_zeros.through(future)[0][steps]
        return self._mixture(parts, state.record.repeated(len(steps)), closed)

    def one_step(self, rows: Rows) -> Distribution:
        """Return the distribution of each row, given those before it among these rows."""
        before = self.initial()
        distributions = []
        memories = self.weighting.memories(self.specification.design.periods)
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
            record = block.record._replace(fractions=fractions)
            parts = []
            for i, share, members in self.draw(evidence, record):
                groups, numbers = np.divmod(members, block.moments[i].shape[-1])
                moments = block.moments[i][groups, :, np.arange(len(members))[:, None], numbers]
                parts.append((i, share, members, np.moveaxis(moments, -1, 0).copy()))
            distributions.append(self._mixture(parts, record, block.closed))
            before = block.state
        return Stacked.of(distributions)

    def paths(self, state: AverageState, future: Rows, noise: Noise) -> Array:
        """Draw the rows of `future` jointly, as (path, row)."""
        columns = self.specification.design.columns(future)
        record = state.record.repeated(len(future))
        drawn = self.draw(state.evidence, state.record)
        is_count = self.is_count(record)
        # Members are drawn by a generator of their own, so a longer horizon extends the paths.
        rng = np.random.default_rng(noise.rng.integers(2**63))
        choices = rng.choice(len(drawn), noise.n_paths, p=[share for _, share, _ in drawn])
        paths = np.array(noise.scores(len(future)))
        for choice, (i, _, members) in enumerate(drawn):
            if (is_chosen := choices == choice).any():
                paths[is_chosen] = self.kinds[i].paths(
                    state.filters[i],
                    members,
                    columns,
                    record,
                    replace(noise, rng=rng).of_paths(is_chosen, paths),
                )
        bounds = record.bounds(
            self.specification.support, is_count, state.structural_zeros.through(future)[0]
        )
        paths = bounds.squeeze(np.rint(paths) + 0.0 if is_count else paths)
        return _rising(paths) if state.record.is_total(self.specification.support) else paths

    def _mixture(
        self, parts: list[tuple[int, Array, Array, Array]], record: RunningRange, closed: Array
    ) -> Distribution:
        """Mix kinds, each given by its number, its share, its members and their moments."""
        is_count = self.is_count(record)
        distributions = [
            self.kinds[i].distribution(members, moments, record, is_count)
            for i, _, members, moments in parts
        ]
        mixture = Mixture.of(distributions, np.array([share for _, share, _, _ in parts]))
        return BoundedDistribution(
            mixture, record.bounds(self.specification.support, is_count, closed), is_tame=True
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
