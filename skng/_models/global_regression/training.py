"""Learning from a panel: its layout, a bounded sample of examples, and what they teach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skng._engine.model import Prior
from skng._engine.rows import Rows
from skng._models.global_regression import SETTINGS
from skng._models.global_regression.features import (
    CURVE,
    FeatureLayout,
    FeatureTable,
    GlobalFeatures,
    ScaledCovariate,
    column_of,
)
from skng._models.global_regression.regression import BoostedRegression, Examples, regress
from skng._models.shared.direct import StepDependence, band_ends
from skng._models.shared.support import commonest
from skng._models.shared.task import Task
from skng._numerics import Array
from skng._numerics.running import held


@dataclass(frozen=True, eq=False)
class LevelGuess:
    """A ridge regression of the levels' asinh, which is their log unless they are near zero."""

    attributes: tuple[ScaledCovariate, ...]
    width: float
    centre: float
    effects: Array

    @classmethod
    def fit(
        cls, panel: Sequence[Rows], covariates: Sequence[ScaledCovariate], span: int
    ) -> tuple["LevelGuess", Array]:
        """Also return each series' guess from the others alone."""
        attributes = tuple(
            covariate
            for covariate in covariates
            if covariate.column.is_static
            and len(covariate.column.levels or ()) <= SETTINGS.most_levels
        )
        levels = np.array([rows.y[~np.isnan(rows.y)][:span].mean() for rows in panel])
        sizes = [np.abs(rows.y[~np.isnan(rows.y)]).mean() for rows in panel]
        width = 0.1 * float(np.median(sizes) or np.mean(sizes) or 1.0)
        z = np.arcsinh(levels / width)
        X = np.array([_terms(attributes, rows) for rows in panel]).reshape(len(panel), -1)
        inverse = np.linalg.solve(X.T @ X + SETTINGS.attribute_penalty * np.eye(X.shape[1]), X.T)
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
    for attribute in attributes:
        value = held(column_of(rows, attribute.column))[-1]
        if attribute.column.levels is None:
            terms.append(np.nan_to_num(np.arcsinh([(value - attribute.centre) / attribute.unit])))
        else:
            terms.append(1.0 * (np.arange(len(attribute.column.levels)) == value))
    return np.concatenate(terms)


# ---- Learning from a panel: its layout, a bounded sample of examples, and what they teach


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
    panel: Sequence[Rows], supports: Sequence[str], task: Task, regressor: Any, effort: float
) -> GlobalPrior:
    """Learn from series that each have a value. `effort` is the share of the usual sample."""
    horizon = task.horizon or 1
    rng = np.random.default_rng(task.seed)
    recent = max(SETTINGS.recent_rows, SETTINGS.recent_cycles * round(max(task.cycles, default=0)))
    panel = [rows[-recent:] for rows in panel]
    layout = _layout(panel, task)
    levels, guesses = LevelGuess.fit(panel, layout.covariates, layout.span)
    series = [
        _ExampleSampler(GlobalFeatures(layout, rows, guess, support == "count"), rng)
        for rows, guess, support in zip(panel, guesses.tolist(), supports, strict=True)
    ]
    lengths = np.array([len(sampler.seen) for sampler in series])
    total = effort * np.clip(
        SETTINGS.examples_per_value * lengths.sum(),
        SETTINGS.fewest_examples,
        SETTINGS.most_examples,
    )
    # A long series has more to teach, but mustn't drown the others.
    counts = np.ceil(total * lengths**0.7 / np.sum(lengths**0.7)).astype(int)
    drawn = [
        sampler.draw(count, horizon, SETTINGS.cold_share * (len(series) > 1))
        for sampler, count in zip(series, counts, strict=True)
    ]
    tables, targets, steps, dates = zip(*drawn, strict=True)
    table = FeatureTable.join(list(tables))
    when = np.concatenate(dates)
    examples = Examples(
        table,
        np.concatenate(targets),
        np.concatenate(steps),
        _folds(when, horizon, layout, int(np.median(lengths))),
        series[0].features.n_signed,
        int(min(lengths.sum(), len(when))),
        "real" not in supports,
    )
    regression = regress(examples, regressor, task.seed)
    n_steps = min(max(horizon, 4), SETTINGS.dependence_steps)
    picks = np.bincount(rng.integers(len(series), size=SETTINGS.dependence_origins))
    scores = np.hstack(
        [
            sampler.scores(regression, n, n_steps)
            for sampler, n in zip(series, picks, strict=False)
            if n
        ]
    )
    dependence = StepDependence.fit(
        scores, np.array([1, 2]), band_ends(n_steps, SETTINGS.band_growth)
    )
    support = commonest(supports)
    return GlobalPrior(
        layout,
        levels,
        regression,
        dependence,
        support,
        (len(series), int(lengths.sum()), len(when)),
    )


def _layout(panel: Sequence[Rows], task: Task) -> FeatureLayout:
    longest = max(map(len, panel))
    periods: list[int] = []
    for period in task.cycles:
        # A year of days is 52 weeks, so that its lag keeps the weekday.
        whole = periods[0] * round(period / periods[0]) if periods and period % 1 else round(period)
        periods += [whole] * (1.2 * whole <= longest and whole not in periods)
    cycle = periods[0] if periods else 1
    weeks = [period for period in periods[1:2] if period <= 14 * cycle]
    wanted = max(
        SETTINGS.least_span, min(task.horizon or 1, longest // 8), 2 * cycle * (cycle < 12)
    )
    span = weeks[0] if weeks else cycle * -(-wanted // cycle)
    values = [rows.y[~np.isnan(rows.y)][-4 * span :] for rows in panel]
    variation = np.median([y.std() / abs(y.mean()) if y.mean() else 1.0 for y in values])
    covariates = tuple(
        filter(None, (_covariate(panel, column) for column in panel[0].header.columns))
    )
    has_dates = panel[0][:1].dates() is not None
    return FeatureLayout(
        tuple(periods),
        span,
        covariates,
        task.holidays,
        has_dates,
        float(np.clip(2 * variation, 1e-3, 4)),
    )


def _covariate(panel: Sequence[Rows], column: Any) -> ScaledCovariate | None:
    """Measure a column over the panel, or return None if it never varies."""
    by_series = [x[~np.isnan(x)] for x in (column_of(rows, column) for rows in panel)]
    if not len(x := np.concatenate(by_series)) or not np.ptp(x):
        return None
    spreads = [values.std() for values in by_series if len(values) and np.ptp(values)]
    unit = float(x.std() if column.is_static or not spreads else np.median(spreads))
    # Between series whose means differ this much, it is the share that can be compared.
    means = [values.mean() for values in by_series if len(values)]
    return ScaledCovariate(
        column,
        float(x.mean()),
        unit,
        bool(x.min() > 0 and np.std(means) > max(unit, 0.2 * x.mean())),
    )


def _folds(instants: Array, horizon: int, layout: FeatureLayout, length: int) -> Array:
    """Deal out blocks of dates, since neighbouring rows and series would give each other away."""
    distinct, ranks = np.unique(instants, return_inverse=True)
    blocks = int(
        np.clip(length / max(2 * horizon, layout.span), 2 * SETTINGS.folds, 10 * SETTINGS.folds)
    )
    return ranks * min(blocks, len(distinct)) // len(distinct) % SETTINGS.folds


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
        steps = np.where(
            kinds > 1 - SETTINGS.far_share, horizon * SETTINGS.far_factor**u + 1, steps
        ).astype(int)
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
        return CURVE.backward((y - table.level) / table.unit).clip(
            -SETTINGS.wildest_target, SETTINGS.wildest_target
        )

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
