"""What a panel has shown an ensemble: its members' priors, and how the candidates scored."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, NamedTuple, Self

import numpy as np

from skng._engine.model import Prior
from skng._engine.rows import Rows
from skng._models.ensemble.weights import StackingScores
from skng._numerics import Array

#: Series differ, so however large a panel is, its scores count as at most this many forecasts.
_MOST_COUNT = 60.0
#: To be fitted to a large panel, a candidate must cut the mixture's loss by this share. On a small
#: one, where most of its cost has been paid, the second is enough.
_WORTH_FITTING, _WORTH_ANYTHING = 0.005, 0.0005


class ValidationScores(NamedTuple):
    """How some candidates fared on one series."""

    names: tuple[str, ...]
    ledger: StackingScores


class Trial(NamedTuple):
    """How a panel's members were judged, so that its other series can be judged alike."""

    #: The last instant before the held-out dates, and the priors that were learnt up to it.
    split: float
    priors: dict[str, Any]
    #: The verdicts on the series that were tried, by `fingerprint`.
    verdicts: dict[bytes, ValidationScores]


@dataclass(frozen=True, eq=False)
class EnsemblePrior(Prior):
    """Each kind's prior, and the candidates' scores."""

    priors: dict[str, Any]
    #: Any candidate's weight before those scores, where it isn't the usual one.
    shares: dict[str, float] = field(default_factory=dict)
    #: The support of a typical series, for one that has no values yet.
    support: str = "real"
    #: The candidates that were tried, and a ledger of their mean relative scores.
    verdict: ValidationScores | None = None
    trial: Trial | None = None
    #: The candidates, and the kinds of member, that weren't worth their time.
    dropped: tuple[str, ...] = ()

    def lasting(self) -> Self:
        return replace(self, trial=None)

    def without_seasons(self) -> Self:
        """Keep the priors that can do without their seasons. The scores were those with them."""
        able = {
            k: own
            for k, own in self.priors.items()
            if type(own).without_seasons is not Prior.without_seasons
        }
        return replace(
            self, priors={k: own.without_seasons() for k, own in able.items()}, verdict=None
        )

    def informed(self, names: Sequence[str], ledger: StackingScores) -> StackingScores:
        """Add the panel's scores to a series' ledger. An untried candidate counts as ordinary."""
        if self.verdict is None:
            return ledger
        tried, panel = self.verdict
        places = [tried.index(name) if name in tried else len(tried) for name in names]
        steps = np.abs(np.log((ledger.steps[:, None] + 1) / (panel.steps + 1))).argmin(axis=1)
        scores = np.pad(panel.scores, ((0, 0), (0, 1), (0, 1)), constant_values=1.0)[steps]
        return replace(
            ledger, panel_scores=scores[:, places][:, :, places], panel_counts=panel.counts[steps]
        )

    def idle(
        self, verdicts: Sequence[ValidationScores], optional: Sequence[str], untried: float
    ) -> list[str]:
        """Drop candidates one at a time, while the series that tried one do as well without it.

        `untried` is the share of the panel that has yet to be fitted.
        """

        def loss(verdict: ValidationScores, without: Sequence[str]) -> float:
            kept = [i for i, name in enumerate(verdict.names) if name not in without] or [0]
            ledger = self.informed(*verdict).only(kept)
            weights = ledger.weights(ledger.steps)
            relative = verdict.ledger.relative[:, kept][:, :, kept]
            return float(np.einsum("is,sij,js->", weights, relative, weights)) + 1e-12

        idle: list[str] = []
        left = [name for name in optional if any(name in own.names for own in verdicts)]
        while left:
            now = [loss(own, idle) for own in verdicts]
            gains = [
                np.mean(
                    [
                        loss(own, [*idle, name]) / full - 1
                        for own, full in zip(verdicts, now, strict=True)
                        if name in own.names
                    ]
                )
                for name in left
            ]
            if min(gains) > max(_WORTH_FITTING * untried, _WORTH_ANYTHING):
                break
            idle.append(left.pop(int(np.argmin(gains))))
        return idle


def mean_verdict(verdicts: Sequence[ValidationScores]) -> ValidationScores | None:
    """Average each pair of candidates' relative scores over the series that tried both."""
    if not verdicts:
        return None
    names = tuple(dict.fromkeys(name for own, _ in verdicts for name in own))
    blank = StackingScores.blank(verdicts[0].ledger.steps, np.ones(len(names)))
    totals, weights = np.zeros((2, *blank.scores.shape))
    for own, ledger in verdicts:
        cells = (slice(None), *np.ix_(*[[names.index(name) for name in own]] * 2))
        totals[cells] += ledger.relative * ledger.counts[:, None, None]
        weights[cells] += ledger.counts[:, None, None]
    # Series with the same dates share their surprises, so each says less than it would alone.
    counts: Array = (
        np.sum([ledger.counts for _, ledger in verdicts], axis=0) / len(verdicts) ** 0.25
    )
    scores = (totals + 1e-9) / (weights + 1e-9)
    return ValidationScores(
        names, replace(blank, scores=scores, counts=np.minimum(counts, _MOST_COUNT))
    )


def fingerprint(rows: Rows) -> bytes:
    """Tell a series from others by its values."""
    return blake2b(rows.y.tobytes() + rows.X.tobytes(), digest_size=16).digest()
