"""A selection that was saved by the first release, forecasting as it did until it is refitted."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from skng._distributions.base import Distribution
from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Description, Entry, Fitted, Report
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._models.arma.fit import ArmaFit
from skng._models.ensemble.fit import Selection
from skng._numerics import Array
from skng._numerics.special import MAX_SCORE, normal_score

#: With more paths than scores here, quantiles are read from a table at these scores.
_PATH_SCORES = np.linspace(-6, 6, 1201)
_LISTED_COUNTS = 1000
#: The anchor starts to take over at this multiple of the ranked horizon.
_HANDOVER = 2


@dataclass(frozen=True, eq=False)
class FirstReleaseBlend(Selection):
    """The members, best first, and the record of the selection."""

    members: tuple[ArmaFit, ...]
    #: The best stationary model whose long run is like the data, if there is a good one.
    anchor: ArmaFit | None
    #: The furthest step that was ranked.
    horizon: int

    @property
    def description(self) -> Description:
        best = self.members[0].description
        # A member's warnings matter only when it stands alone.
        warnings = self.members[0].warnings if len(self.members) == 1 or best.degenerate else ()
        return replace(best, warnings=warnings, provisional=True)

    def weights_at(self, future: Rows, steps: Array) -> Array:
        raise NotImplementedError  # it averages quantiles, and so has its own forecasts and paths

    def stationary_member(self) -> Fitted | None:
        return self.anchor

    @property
    def realism(self) -> int:
        return self.members[0].realism

    @property
    def can_run_wild(self) -> bool:
        return False  # its tails are tamed

    def report(self) -> Report:
        return replace(self.members[0].report(), entries=self.entries)

    def advance(self, rows: Rows) -> Self:
        return self._with_each(lambda fit: fit.advance(rows))

    def rewound(self) -> Self:
        return self._with_each(lambda fit: fit.rewound())

    def _with_each(self, change: Callable[[ArmaFit], ArmaFit]) -> Self:
        """Change every fit once, though the anchor may also be a member."""
        changed = {member: change(member) for member in self.members}
        anchor = self.anchor and (changed.get(self.anchor) or change(self.anchor))
        return replace(self, members=tuple(changed.values()), anchor=anchor)

    def predict(self, future: Rows, steps: Array) -> Distribution:
        """Blend the members. Far past the ranked steps, the anchor takes over from some of them.

        A stationary model with heavy-tailed shocks is good a few steps on, but what it settles
        into needn't resemble the data. The anchor's marginal is fitted to them.
        """
        dists = [member.predict(future, steps) for member in self.members]
        fading = np.array([[m.model.can_run_wild and not m.model.arima.d] for m in self.members])
        handed = fading * np.maximum(1 - _HANDOVER * self.horizon / (steps + 1), 0)
        if self.anchor is None or not handed.any():
            return self._tamed(blend(dists))
        shares = np.vstack([1 - handed, handed.sum(axis=0)])
        return self._tamed(blend([*dists, self.anchor.predict(future, steps)], shares))

    def one_step(self, rows: Rows) -> Distribution:
        return self._tamed(blend([member.one_step(rows) for member in self.members]))

    def _tamed(self, dist: Distribution) -> Distribution:
        low, high = self.members[0].extremes
        return Tamed.of(dist, high - low) if self._can_run_wild else dist

    @property
    def _can_run_wild(self) -> bool:
        return any(member.model.can_run_wild for member in self.members)

    def paths(self, future: Rows, noise: Noise) -> Array:
        """Take the steps' dependence from the best member, and their distributions from all."""
        if len(self.members) == 1 and not self._can_run_wild:
            return self.members[0].paths(future, noise)
        steps = np.arange(len(future))
        skipped = len(self.members[0].unseen)
        latent_forecast = self.members[0].latent_forecast(
            self.members[0].model.level.design(future)
        )
        latent = latent_forecast.paths(noise)[:, skipped:]
        scores = latent_forecast.distribution(
            steps + skipped, self.members[0].later_shapes(future, steps)
        ).to_normal(latent)
        scores = np.clip(scores, _PATH_SCORES[0], _PATH_SCORES[-1])
        dist = self.predict(future, steps)
        return (
            dist.from_normal(scores)
            if noise.n_paths <= len(_PATH_SCORES)
            else _looked_up(dist, scores)
        )


def _looked_up(dist: Distribution, scores: Array) -> Array:
    """Return the quantiles at very many scores, laid out (path, row), from a table."""
    if not dist.is_count:
        columns = zip(scores.T, dist.from_normal(_PATH_SCORES[:, None]).T, strict=True)
        return np.array([np.interp(z, _PATH_SCORES, quantiles) for z, quantiles in columns]).T
    low, high = dist.from_normal(np.array([scores.min(axis=0), scores.max(axis=0)]))
    span = (high - low).max()
    offsets = np.arange(min(span, _LISTED_COUNTS) + 1)
    if span > _LISTED_COUNTS:  # beyond these, counts 1% apart will do
        offsets = np.r_[offsets, np.geomspace(_LISTED_COUNTS, span, 400).round()]
    columns = zip(scores.T, dist.to_normal(low + offsets[:, None]).T, strict=True)
    places = [np.searchsorted(limits[:-1], z) for z, limits in columns]
    return low + offsets[np.array(places).T]


def _describe_blend(blend: FirstReleaseBlend, history: Rows) -> Schema:
    return {
        "members": [codecs.describe(member, history) for member in blend.members],
        "anchor": blend.anchor and codecs.describe(blend.anchor, history),
        "horizon": blend.horizon,
        "entries": [asdict(entry) for entry in blend.entries],
    }


def _restore_blend(schema: Schema, history: Rows) -> FirstReleaseBlend:
    return FirstReleaseBlend(
        members=tuple(codecs.restore(member, history) for member in schema["members"]),
        entries=tuple(Entry(**entry) for entry in schema["entries"]),
        anchor=schema["anchor"] and codecs.restore(schema["anchor"], history),
        horizon=schema["horizon"],
    )


codecs.register(Codec("blend", FirstReleaseBlend, _describe_blend, _restore_blend))


# ---- How the first release's selections blended their members. Only those models use it

#: A member fades out of a row where it is this many times as wide as the median member.
_TOLERATED_WIDTH = 2.0
_OUTER_SCORES = special.ndtri([[0.01], [0.99]])
_INNER_SCORES = special.ndtri([[0.1], [0.9]])
_BISECTIONS = 42


def blend(members: list[Distribution], shares: Array | None = None) -> Distribution:
    """Combine distributions of one support, so that no member's explosion carries the rest along.

    `shares`, laid out (member, row), are the weights before that. By default they are equal.
    """
    if len(members) == 1:
        return members[0]
    is_count = members[0].is_count
    widths = np.array([np.diff(m.from_normal(_OUTER_SCORES), axis=0)[0] for m in members])
    widths = widths + 3 * is_count + 1e-300
    shares = np.ones(widths.shape) if shares is None else shares
    order = widths.argsort(axis=0)
    reached = np.take_along_axis(shares, order, axis=0).cumsum(axis=0)
    middle = (reached >= reached[-1] / 2 - 1e-9).argmax(axis=0)
    usual = np.take_along_axis(np.sort(widths, axis=0), middle[None], axis=0)[0]
    widest = (widths * (shares > 0)).max(axis=0)
    usual = np.where(usual > 1e-300, usual, widest)  # a dry season has no width
    with np.errstate(over="ignore"):
        weights = np.minimum(_TOLERATED_WIDTH * usual / widths, 1) ** 2
    weights = np.where(weights < 1e-4, 0.0, weights * shares)
    return (LinearPool if is_count else QuantileAverage)(
        tuple(members), weights / weights.sum(axis=0)
    )


@dataclass(frozen=True, eq=False)
class _Blend(Distribution):
    members: tuple[Distribution, ...]
    #: Laid out (member, row).
    weights: Array

    def __len__(self) -> int:
        return self.weights.shape[1]

    def take(self, rows: Array) -> Distribution:
        return type(self)(tuple(m.take(rows) for m in self.members), self.weights[:, rows])

    def _weighted(self, values: list[Array] | Array) -> Array:
        pairs = zip(self.weights, values, strict=True)
        return np.sum(
            [weight * np.where(weight > 0, value, 0.0) for weight, value in pairs], axis=0
        )


class QuantileAverage(_Blend):
    """The distribution whose quantiles are the weighted mean of the members' quantiles."""

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for member in self.members for atom in member.atoms}))

    def from_normal(self, z: Array) -> Array:
        quantiles = np.array([member.from_normal(z) for member in self.members])
        # Rounding must not move a quantile on which all agree, such as a bound.
        return np.clip(self._weighted(quantiles), quantiles.min(axis=0), quantiles.max(axis=0))

    def to_normal(self, y: Array) -> Array:
        scores = np.array([member.to_normal(y) for member in self.members])
        least, most = scores.min(axis=0), scores.max(axis=0)
        low, high = np.clip([least, most], -MAX_SCORE, MAX_SCORE)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.from_normal(middle) <= y
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.where(low <= -MAX_SCORE, least, np.where(high >= MAX_SCORE, most, low))

    def log_density(self, y: Array) -> Array:
        z = self.to_normal(y)
        slopes = []  # of each member's quantile against probability
        with np.errstate(all="ignore"):
            for member in self.members:
                quantile = member.from_normal(np.clip(z, -MAX_SCORE, MAX_SCORE))
                density = member.log_density(quantile)
                slopes.append(np.where(density == -np.inf, -np.inf, -density))
            weights = self.weights.reshape(len(slopes), *[1] * (z.ndim - 1), -1)
            log_slope = special.logsumexp(slopes, axis=0, b=weights)
        return np.where(np.isinf(z) | np.isinf(log_slope), -np.inf, -log_slope)


class LinearPool(_Blend):
    """The distribution of counts whose probabilities are the weighted mean of the members'."""

    @property
    def is_count(self) -> bool:
        return True

    def to_normal(self, y: Array) -> Array:
        scores = np.array([member.to_normal(y) for member in self.members])
        z = normal_score(
            self._weighted(special.ndtr(scores)), self._weighted(special.ndtr(-scores))
        )
        return np.clip(z, scores.min(axis=0), scores.max(axis=0))

    def from_normal(self, z: Array) -> Array:
        quantiles = np.minimum([member.from_normal(z) for member in self.members], 2.0**52)
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        while (low < high).any():
            middle = np.floor(np.minimum((low + high) / 2, 2 * low + 8))
            enough = self.to_normal(middle) >= z - 1e-9
            low = np.where(enough, low, np.minimum(middle + 1, high))
            high = np.where(enough, middle, high)
        return high

    def log_density(self, y: Array) -> Array:
        return np.full(np.broadcast_shapes(np.shape(y), (len(self),)), -np.inf)


@dataclass(frozen=True, eq=False)
class Tamed(Distribution):
    """A distribution whose far tails are compressed logarithmically.

    Heavy-tailed shocks under a log transform forecast the usual quantiles well, but put their
    rarest at sizes like 1e10 times the record, and those would decide the mean.
    """

    dist: Distribution
    #: By row: where the compression starts on each side, and its unit.
    low: Array
    high: Array
    width: Array

    @classmethod
    def of(cls, dist: Distribution, data_range: float) -> "Tamed":
        """Leave alone all that is within the data's range of the central 80%."""
        low, high = dist.from_normal(_INNER_SCORES)
        width = np.maximum(data_range, 2 * (high - low)) + 1e-300
        return cls(dist, low - width, high + width, width)

    def __len__(self) -> int:
        return len(self.dist)

    @property
    def is_count(self) -> bool:
        return self.dist.is_count

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.dist.atoms

    def take(self, rows: Array) -> Distribution:
        return Tamed(self.dist.take(rows), self.low[rows], self.high[rows], self.width[rows])

    def from_normal(self, z: Array) -> Array:
        y = self._bend(self.dist.from_normal(z), np.log1p)
        return np.ceil(y) if self.is_count else y

    def to_normal(self, y: Array) -> Array:
        return self.dist.to_normal(self._bend(np.floor(y) if self.is_count else y, np.expm1))

    def log_density(self, y: Array) -> Array:
        excess = np.abs(y - np.clip(y, self.low, self.high)) / self.width
        density = self.dist.log_density(self._bend(y, np.expm1))
        return np.where(density > -np.inf, density + np.minimum(excess, 700), -np.inf)

    def _bend(self, y: Array, curve: Callable[[Array], Array]) -> Array:
        edge = np.clip(y, self.low, self.high)
        with np.errstate(over="ignore"):
            excess = np.minimum(np.abs(y - edge) / self.width, 1e300)
            return edge + np.copysign(self.width * curve(excess), y - edge)
