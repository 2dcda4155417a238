"""A selection that was saved by the first release, forecasting as it did until it is refitted."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from skng._distributions.base import Distribution
from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Fitted
from skng._engine.noise import Noise
from skng._engine.report import Description, Entry, Report
from skng._engine.rows import Rows
from skng._models.arma.fit import Fit
from skng._models.ensemble.combination import Selection
from skng._numerics.types import Array
from skng._saving.legacy.blend_distributions import Tamed, blend

#: With more paths than scores here, quantiles are read from a table at these scores.
_PATH_SCORES = np.linspace(-6, 6, 1201)
_LISTED_COUNTS = 1000
#: The anchor starts to take over at this multiple of the ranked horizon.
_HANDOVER = 2


@dataclass(frozen=True, eq=False)
class FirstReleaseBlend(Selection):
    """The members, best first, and the record of the selection."""

    members: tuple[Fit, ...]
    #: The best stationary model whose long run is like the data, if there is a good one.
    anchor: Fit | None
    #: The furthest step that was ranked.
    horizon: int
    entries: tuple[Entry, ...]

    @property
    def description(self) -> Description:
        best = self.members[0].description
        # A member's warnings matter only when it stands alone.
        warnings = self.members[0].warnings if len(self.members) == 1 or best.degenerate else ()
        return replace(best, warnings=warnings, provisional=True)

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return self.members

    def report(self) -> Report:
        return replace(self.members[0].report(), entries=self.entries)

    def advance(self, rows: Rows) -> Self:
        return self._with_each(lambda fit: fit.advance(rows))

    def rewound(self) -> Self:
        return self._with_each(lambda fit: fit.rewound())

    def _with_each(self, change: Callable[[Fit], Fit]) -> Self:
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

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.members[0].smooth(rows, wanted)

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
        steps, skipped = np.arange(len(future)), len(self.members[0].unseen)
        latent_forecast = self.members[0].latent_forecast(
            self.members[0].model.level.design(future)
        )
        latent = latent_forecast.paths(noise)[:, skipped:]
        scores = latent_forecast.distribution(
            steps + skipped, self.members[0].later_shapes(future, steps)
        ).to_normal(latent)
        scores, dist = (
            np.clip(scores, _PATH_SCORES[0], _PATH_SCORES[-1]),
            self.predict(future, steps),
        )
        return (
            dist.from_normal(scores)
            if noise.n_paths <= len(_PATH_SCORES)
            else _looked_up(dist, scores)
        )

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        if self.anchor is None:  # there is no stationary state, so go on from the data
            return self.paths(rows, noise)
        return self.anchor.simulate(rows, noise)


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
        tuple(codecs.restore(member, history) for member in schema["members"]),
        schema["anchor"] and codecs.restore(schema["anchor"], history),
        schema["horizon"],
        tuple(Entry(**entry) for entry in schema["entries"]),
    )


codecs.register(Codec("blend", FirstReleaseBlend, _describe_blend, _restore_blend))
