"""Learning from a panel: its layout, a bounded sample of examples, and what they teach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skng._engine.model import Prior
from skng._engine.rows import Rows
from skng._models.global_regression.features import (
    CURVE,
    FeatureLayout,
    FeatureTable,
    GlobalFeatures,
    ScaledCovariate,
    column_of,
)
from skng._models.global_regression.regression import (
    BAND_GROWTH,
    FOLDS,
    BoostedRegression,
    Examples,
    regress,
)
from skng._models.shared.direct import StepDependence, band_ends
from skng._models.shared.support import commonest
from skng._models.shared.task import Task
from skng._numerics import Array
from skng._numerics.running import held

#: Each effect is shrunk as if by this many series that lack it.
_PENALTY = 0.5
#: An attribute with more categories than this is an identifier.
_MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class LevelGuess:
    """A ridge regression of the levels' asinh, which is their log unless they are near zero."""

    attributes: tuple[ScaledCovariate, ...]
    width: float
    centre: float
    effects: Array

    @classmethod
    def fit(
        cls, every: Sequence[Rows], covariates: Sequence[ScaledCovariate], span: int
    ) -> tuple["LevelGuess", Array]:
        """Also return each series' guess from the others alone."""
        attributes = tuple(
            own
            for own in covariates
            if own.column.is_static and len(own.column.levels or ()) <= _MOST_LEVELS
        )
        levels = np.array([rows.y[~np.isnan(rows.y)][:span].mean() for rows in every])
        sizes = [np.abs(rows.y[~np.isnan(rows.y)]).mean() for rows in every]
        width = 0.1 * float(np.median(sizes) or np.mean(sizes) or 1.0)
        z = np.arcsinh(levels / width)
        X = np.array([_terms(attributes, rows) for rows in every]).reshape(len(every), -1)
        inverse = np.linalg.solve(X.T @ X + _PENALTY * np.eye(X.shape[1]), X.T)
        effects = inverse @ (z - z.mean())
        unseen = z - (z - z.mean() - X @ effects) / (1 - np.einsum("nf,fn->n", X, inverse))
        return cls(attributes, width, float(z.mean()), effects), _level(unseen, width)

    def guess(self, rows: Rows) -> float:
        """Return the level of a series with these rows' attributes."""
        return float(_level(self.centre + _terms(self.attributes, rows) @ self.effects, self.width))


def _level(z: Array, width: float) -> Array:
    """A level of exactly zero would give no hint of the series' size."""
    return width * np.sinh(np.where(z == 0, 1.0, z))


def _terms(attributes: Sequence[ScaledCovariate], rows: Rows) -> Array:
    terms = [np.empty(0)]
    for own in attributes:
        value = held(column_of(rows, own.column))[-1]
        if own.column.levels is None:
            terms.append(np.nan_to_num(np.arcsinh([(value - own.centre) / own.unit])))
        else:
            terms.append(1.0 * (np.arange(len(own.column.levels)) == value))
    return np.concatenate(terms)


# ---- Learning from a panel: its layout, a bounded sample of examples, and what they teach

#: The sample has this many examples for each value, within these limits.
_PER_VALUE, _FEWEST_EXAMPLES, _MOST_EXAMPLES = 4, 600, 45_000
#: Only each series' latest rows are learnt from: this many, or this many of the longest period.
_RECENT_ROWS, _RECENT_CYCLES = 20_000, 8
#: The shares of the examples that lie beyond the horizon, by up to this factor, and that are at the
#: very start of a series, where a new one will be.
_FAR_SHARE, _FAR, _COLD_SHARE = 0.08, 4, 0.03
#: The level is the mean of whole cycles that make at least this many rows.
_LEAST_SPAN = 8
#: A wilder target says no more than one of this size.
_WILDEST = 6.0
#: Paths get their dependence from forecasts from this many origins, up to this step.
_ORIGINS, _STEPS = 150, 40


@dataclass(frozen=True, eq=False)
class GlobalPrior(Prior):
    """All that a panel has taught. Its series share one of these."""

    layout: FeatureLayout
    levels: LevelGuess
    regression: BoostedRegression
    dependence: StepDependence
    #: The support of a typical series, and how many series, values and examples there were.
    support: str
    counts: tuple[int, int, int]


def train(
    every: Sequence[Rows], supports: Sequence[str], task: Task, regressor: Any, effort: float
) -> GlobalPrior:
    """Learn from series that each have a value. `effort` is the share of the usual sample."""
    horizon, rng = task.horizon or 1, np.random.default_rng(task.seed)
    recent = max(_RECENT_ROWS, _RECENT_CYCLES * round(max(task.cycles, default=0)))
    every = [rows[-recent:] for rows in every]
    layout = _layout(every, task)
    levels, guesses = LevelGuess.fit(every, layout.covariates, layout.span)
    series = [
        _ExampleSampler(GlobalFeatures(layout, rows, guess, support == "count"), rng)
        for rows, guess, support in zip(every, guesses.tolist(), supports, strict=True)
    ]
    lengths = np.array([len(own.seen) for own in series])
    total = effort * np.clip(_PER_VALUE * lengths.sum(), _FEWEST_EXAMPLES, _MOST_EXAMPLES)
    # A long series has more to teach, but mustn't drown the others.
    counts = np.ceil(total * lengths**0.7 / np.sum(lengths**0.7)).astype(int)
    drawn = [
        own.draw(count, horizon, _COLD_SHARE * (len(series) > 1))
        for own, count in zip(series, counts, strict=True)
    ]
    tables, targets, steps, dates = zip(*drawn, strict=True)
    table, when = FeatureTable.join(list(tables)), np.concatenate(dates)
    examples = Examples(
        table,
        np.concatenate(targets),
        np.concatenate(steps),
        _folds(when, horizon, layout, int(np.median(lengths))),
        series[0].features.n_signed,
        int(min(lengths.sum(), len(when))),
        "real" not in supports,
    )
    regression, n_steps = regress(examples, regressor, task.seed), min(max(horizon, 4), _STEPS)
    picks = np.bincount(rng.integers(len(series), size=_ORIGINS))
    scores = np.hstack(
        [own.scores(regression, n, n_steps) for own, n in zip(series, picks, strict=False) if n]
    )
    dependence = StepDependence.fit(scores, np.array([1, 2]), band_ends(n_steps, BAND_GROWTH))
    support = commonest(supports)
    return GlobalPrior(
        layout,
        levels,
        regression,
        dependence,
        support,
        (len(series), int(lengths.sum()), len(when)),
    )


def _layout(every: Sequence[Rows], task: Task) -> FeatureLayout:
    longest = max(map(len, every))
    periods: list[int] = []
    for period in task.cycles:
        # A year of days is 52 weeks, so that its lag keeps the weekday.
        whole = periods[0] * round(period / periods[0]) if periods and period % 1 else round(period)
        periods += [whole] * (1.2 * whole <= longest and whole not in periods)
    cycle = periods[0] if periods else 1
    weeks = [period for period in periods[1:2] if period <= 14 * cycle]
    wanted = max(_LEAST_SPAN, min(task.horizon or 1, longest // 8), 2 * cycle * (cycle < 12))
    span = weeks[0] if weeks else cycle * -(-wanted // cycle)
    values = [rows.y[~np.isnan(rows.y)][-4 * span :] for rows in every]
    variation = np.median([y.std() / abs(y.mean()) if y.mean() else 1.0 for y in values])
    covariates = tuple(
        filter(None, (_covariate(every, column) for column in every[0].header.columns))
    )
    has_dates = every[0][:1].dates() is not None
    return FeatureLayout(
        tuple(periods),
        span,
        covariates,
        task.holidays,
        has_dates,
        float(np.clip(2 * variation, 1e-3, 4)),
    )


def _covariate(every: Sequence[Rows], column: Any) -> ScaledCovariate | None:
    """Measure a column over the panel, or return None if it never varies."""
    by_series = [x[~np.isnan(x)] for x in (column_of(rows, column) for rows in every)]
    if not len(x := np.concatenate(by_series)) or not np.ptp(x):
        return None
    spreads = [own.std() for own in by_series if len(own) and np.ptp(own)]
    unit = float(x.std() if column.is_static or not spreads else np.median(spreads))
    # Between series whose means differ this much, it is the share that can be compared.
    means = [own.mean() for own in by_series if len(own)]
    return ScaledCovariate(
        column,
        float(x.mean()),
        unit,
        bool(x.min() > 0 and np.std(means) > max(unit, 0.2 * x.mean())),
    )


def _folds(instants: Array, horizon: int, layout: FeatureLayout, length: int) -> Array:
    """Deal out blocks of dates, since neighbouring rows and series would give each other away."""
    distinct, ranks = np.unique(instants, return_inverse=True)
    blocks = int(np.clip(length / max(2 * horizon, layout.span), 2 * FOLDS, 10 * FOLDS))
    return ranks * min(blocks, len(distinct)) // len(distinct) % FOLDS


@dataclass(frozen=True, eq=False)
class _ExampleSampler:
    features: GlobalFeatures
    rng: np.random.Generator

    @cached_property
    def seen(self) -> Array:
        return np.flatnonzero(~np.isnan(self.features.y))

    def draw(
        self, count: int, horizon: int, cold_share: float
    ) -> tuple[FeatureTable, Array, Array, Array]:
        """Return some examples' features, targets, steps and instants."""
        features, seen, rng = self.features, self.seen, self.rng
        kinds, u = rng.random((2, count))
        # Half are even over the horizon, and half even on logs, since step 1 is unlike step 2.
        steps = np.where(kinds < 0.5, horizon * u + 1, (horizon + 1) ** u)
        steps = np.where(kinds > 1 - _FAR_SHARE, horizon * _FAR**u + 1, steps).astype(int)
        steps = (steps - 1) % max((seen[-1] - seen[0]) // 2, 1) + 1
        # Later rows are drawn more often, being more like those to come.
        first = np.minimum(
            np.searchsorted(seen, seen[0] + steps + min(features.layout.span, len(seen) // 8)),
            len(seen) - 1,
        )
        picks = first + ((len(seen) - first) * rng.random(count) ** 0.75).astype(int)
        cold = np.searchsorted(seen, seen[0] + steps - 1 + rng.integers(4, size=count))
        targets = seen[
            np.where(rng.random(count) < cold_share, np.minimum(cold, len(seen) - 1), picks)
        ]
        origins = features.latest[np.maximum(targets - steps, 0)]
        origins = np.where(origins < seen[0], seen[0] - 1, origins)
        table = features.table(origins, targets)
        instants = features.rows.instants()[
            np.searchsorted(np.maximum.accumulate(features.places), targets)
        ]
        return table, self._targets(table, targets), targets - origins, instants

    def _targets(self, table: FeatureTable, places: Array) -> Array:
        """A count is spread evenly over the values that round to it."""
        y = self.features.y[places] + self.features.is_count * self.rng.uniform(
            -0.5, 0.5, len(places)
        )
        return CURVE.backward((y - table.level) / table.unit).clip(-_WILDEST, _WILDEST)

    def scores(self, regression: BoostedRegression, count: int, n_steps: int) -> Array:
        """Return the normal scores of forecasts from some origins, as (step, origin)."""
        last = len(self.features.y) - 1
        origins = np.tile(self.rng.choice(self.seen[len(self.seen) // 4 :], count), n_steps)
        steps = np.repeat(np.arange(1, n_steps + 1), count)
        targets = np.minimum(origins + steps, last)
        table = self.features.table(np.minimum(origins, last - 1), targets)
        z = self._targets(table, targets)
        scores = regression.forecast(table, steps).to_normal(np.nan_to_num(z)).clip(-4, 4)
        return np.where((origins + steps > last) | np.isnan(z), np.nan, scores).reshape(
            n_steps, count
        )
