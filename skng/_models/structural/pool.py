"""What a group of series has in common, as a prior for each of them.

It is learnt in two passes, each of which needs only a small summary of each series. The first finds
the usual seasonal shape and covariates' effects. The second, given those, finds which members suit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skng._engine.model import Prior
from skng._engine.rows import Rows
from skng._models.shared.support import commonest
from skng._models.structural import SETTINGS
from skng._models.structural.design import StructuralDesign, typical, waves_of
from skng._numerics import Array


@dataclass(frozen=True, eq=False)
class StructuralPrior(Prior):
    """A group's prior. Effects are on logs, or for a real series in units of its spread."""

    #: The support and the level of a typical series, for one that has no values yet.
    support: str
    level: float
    periods: tuple[float, ...]
    #: The coefficient of each of the periods' waves, at the phase of ``Calendar.elapsed``.
    seasons: Array
    #: The effect of one unit of each covariate, or of a doubling for those that are `relative`.
    effects: dict[str, float]
    relative: tuple[str, ...]
    #: For each set of members, by name, what each member's prior weight is multiplied by.
    prior_odds: dict[str, Array] = field(default_factory=dict)

    def telling_periods(self) -> tuple[float, ...]:
        """Return the periods whose seasons are large enough to matter."""
        wave_periods = np.array([wave.period for wave in waves_of(self.periods)])
        sizes = {p: np.sqrt(np.sum(self.seasons[wave_periods == p] ** 2) / 2) for p in self.periods}
        return tuple(period for period, size in sizes.items() if size > SETTINGS.telling_season)

    def without_seasons(self) -> "StructuralPrior":
        """Return the prior for series whose seasons have been taken out."""
        return replace(self, periods=(), seasons=np.empty(0))

    def means(
        self, design: StructuralDesign, first: Rows, labels: tuple[str, ...]
    ) -> tuple[float, ...]:
        """Return the prior mean of each coefficient of a design that starts at the row `first`."""
        pooled: dict[float, complex] = {}
        for wave, size in zip(waves_of(self.periods), self.seasons.tolist(), strict=True):
            frequency = round(wave.number / wave.period, 9)
            pooled[frequency] = pooled.get(frequency, 0) + size * (1j if wave.kind == "sin" else 1)
        means = []
        phase = _phase(first)
        for wave in design.waves:
            frequency = wave.number / wave.period
            turned = pooled.get(round(frequency, 9), 0) * np.exp(-2j * np.pi * frequency * phase)
            means.append(turned.imag if wave.kind == "sin" else turned.real)
        effects = [
            self.effects.get(label, 0.0)
            * unit
            / (1 if label not in self.relative else centre or np.inf)
            for label, centre, unit in zip(labels, design.centres, design.units, strict=True)
        ]
        by_lag = np.reshape(effects, (-1, design.lags + 1))
        means += (by_lag @ np.linalg.pinv(design.shapes).T).ravel().tolist()
        return tuple(float(mean) for mean in means) + (0.0,) * (len(design) - len(means))


class NormalEquations(NamedTuple):
    """One series' normal equations: for the waves, then for the covariates with these labels."""

    labels: tuple[str, ...]
    gram: Array
    moments: Array
    #: For each covariate: its mean if it is always positive (else NaN), and its widest move.
    means: Array
    reaches: Array
    support: str
    level: float


def normal_equations(
    rows: Rows, labels: tuple[str, ...], periods: tuple[float, ...], support: str
) -> NormalEquations:
    """Summarise how a series departs from its moving mean with the seasons and the covariates."""
    rows = rows[: int(np.flatnonzero(~np.isnan(rows.usable()))[-1]) + 1][-SETTINGS.pooled_rows :]
    y = np.where(rows.sides() == 0, rows.usable(), np.nan)
    seen = ~np.isnan(y)
    waves = StructuralDesign(periods, rows.clock[0] - _phase(rows)).columns(rows)
    values = np.column_stack([y, waves, rows.X.T])
    window = round(max(SETTINGS.least_window, *periods, 0))
    sums, counts = (
        ndimage.uniform_filter1d(part, window, axis=0, mode="constant")[seen]
        for part in (np.where(seen[:, None], values, 0), seen[:, None] * 1.0)
    )
    level = sums[:, 0] / counts[:, 0]
    departures = values[seen] - sums / counts
    errors = departures[:, 0]
    columns = departures[:, 1:]
    size = np.full(len(level), typical(np.abs(errors))) if support == "real" else np.abs(level)
    # As for counts, a row tells more the higher its level is.
    weights = size / (typical(size) or 1.0)
    errors = errors / np.where(size > 1e-9 * typical(size), size, np.inf)
    limit = 20 * typical(np.abs(errors))
    errors = np.clip(errors, -limit, limit)
    weighted = (
        columns.T * weights / (weights @ errors**2 / max(len(errors), 1) + SETTINGS.least_noise)
    )
    # A series that never moves, such as one of zeros, tells nothing.
    weighted *= limit > 0
    X = rows.X[:, ~np.isnan(rows.usable())]
    means = np.where(X.min(axis=1) > 0, X.mean(axis=1), np.nan)
    reaches = np.abs(columns[:, waves.shape[1] :]).max(axis=0, initial=0)
    level = np.nanmean(rows.usable()[-window:])
    return NormalEquations(
        labels, weighted @ columns, weighted @ errors, means, reaches, support, float(level)
    )


def pool_effects(
    regressions: Sequence[NormalEquations], periods: tuple[float, ...]
) -> StructuralPrior:
    """Solve the series' equations together, and shrink each effect by how far they disagree."""
    labels = list(dict.fromkeys(label for series in regressions for label in series.labels))
    n_waves = len(waves_of(periods))
    is_relative = np.ones(len(labels), bool)
    places = [
        np.array([labels.index(label) for label in series.labels], int) for series in regressions
    ]
    for series, place in zip(regressions, places, strict=True):
        is_relative[place] &= ~np.isnan(series.means)

    size = n_waves + len(labels)
    equations = []
    gram = np.zeros((size, size))
    moments = np.zeros(size)
    reaches = np.zeros(size)
    for series, place in zip(regressions, places, strict=True):
        units = np.append(np.ones(n_waves), np.where(is_relative[place], series.means, 1.0))
        place = np.append(np.arange(n_waves), n_waves + place)
        equations.append((place, series.gram / np.outer(units, units), series.moments / units))
        gram[np.ix_(place, place)] += equations[-1][1]
        moments[place] += equations[-1][2]
        reaches[place] = np.maximum(
            reaches[place], np.append(np.ones(n_waves), series.reaches) / units
        )
    # A column that never moves is left with rounding errors, and must not be scaled up by them.
    reaches = np.where(reaches > 1e-9, reaches, 1.0)
    inverse = np.linalg.inv(gram + np.diag(reaches**2 + 1e-9 * np.diag(gram)))
    effects = inverse @ moments
    scores = np.zeros((len(regressions), size))
    for score, (place, own_gram, own_moments) in zip(scores, equations, strict=True):
        score[place] = own_moments - own_gram @ effects[place]
    variances = np.maximum(((scores @ inverse) ** 2).sum(axis=0), np.diag(inverse @ gram @ inverse))
    effects *= np.maximum(1 - variances / np.maximum(effects**2, 1e-300), 0)
    # The equations are for shares of the level. On logs, a covariate's widest move does the same.
    on_logs = np.log(np.clip(1 + effects * reaches, 0.1, None)) / reaches
    supports = [series.support for series in regressions]
    support = commonest(supports)
    on_logs = effects if support == "real" else on_logs
    return StructuralPrior(
        support=support,
        level=float(
            np.median([series.level for series in regressions if series.support == support])
        ),
        periods=periods,
        seasons=effects[:n_waves],
        effects=dict(zip(labels, on_logs[n_waves:].tolist(), strict=True)),
        relative=tuple(
            label for label, relative in zip(labels, is_relative, strict=True) if relative
        ),
    )


def pool_weights(
    pool: StructuralPrior, weights_by_series: Sequence[dict[str, Array]]
) -> StructuralPrior:
    """Add which members suit the group, by expectation and maximisation.

    Each series gives the prior and the posterior weights of each of its sets of members.
    """
    names = dict.fromkeys(
        name for posterior_weights in weights_by_series for name in posterior_weights
    )
    voters = {
        name: [
            i for i, posterior_weights in enumerate(weights_by_series) if name in posterior_weights
        ]
        for name in names
    }
    tables = {name: np.array([weights_by_series[i][name] for i in voters[name]]) for name in names}
    prior_odds = {name: np.ones(table.shape[2]) for name, table in tables.items()}
    for _ in range(SETTINGS.em_rounds):
        totals = np.zeros((len(weights_by_series), 2))
        for name, table in tables.items():
            totals[voters[name]] += table @ prior_odds[name]
        for name, table in tables.items():
            expected, observed = np.einsum("svm,sv->vm", table, 1 / totals[voters[name]])
            usual = 1 / SETTINGS.members_per_series
            prior_odds[name] = (observed * prior_odds[name] + usual) / (expected + usual)
    return replace(pool, prior_odds=prior_odds)


def _phase(rows: Rows) -> float:
    """Return the place of the first row in a count of steps that all series share."""
    return float(rows.clock[0]) if rows.calendar is None else rows.calendar.elapsed(rows.start)
