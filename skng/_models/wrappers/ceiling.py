"""A thinner upper tail for a series that crowds against a ceiling, such as a plant's capacity.

The ceiling may drift, as the sun's does, so it is taken to be the recent record. It is no bound:
what lies beyond it is only drawn in, to the scale on which records have been broken.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from skng._distributions.base import Distribution
from skng._engine.fitted import Description, Fitted, Report
from skng._engine.model import Batch, SeriesModel
from skng._engine.noise import Noise
from skng._engine.rows import Rows
from skng._numerics import Array

#: The recent record is that of this many cycles.
_CYCLES = 30
#: Peaks crowd if they rise above their neighbours by less than this share of what they fall below
#: them. Symmetric noise gives 1, and so does a random walk.
_CROWDED, _NEIGHBOURS = 0.4, 15
#: They also do if the third highest is within this share of their usual change of the record.
#: Independent normal values give 0.6.
_BARELY = 0.1
#: The tail's scale is the mean excess over the record, and its square doubles in this many cycles.
_DRIFT = 3.0


@dataclass(frozen=True)
class SoftCap(SeriesModel):
    """A model whose fits are thinned if their series show a ceiling."""

    model: SeriesModel

    def fit(self, rows: Rows) -> Fitted:
        fitted = self.model.fit(rows)
        # Censored values crowd against their limit, though the truth doesn't.
        is_free = fitted.description.support not in ("count", "unit") and rows.censoring is None
        if not is_free or len(rows) < 2 * _CYCLES:
            return fitted
        cycle, *longer = [round(period) for period in fitted.seasons] or [1]
        peaks = np.fmax.reduce(rows.y[len(rows) % cycle :].reshape(-1, cycle), axis=1)
        week = next((own // cycle for own in longer if own / cycle in range(2, _NEIGHBOURS)), 1)
        if np.count_nonzero(~np.isnan(peaks)) < 2 * _CYCLES:
            return fitted
        seen = peaks[~np.isnan(peaks)]
        top = np.sort(seen[len(seen) % _CYCLES :].reshape(-1, _CYCLES))
        gap, change = np.mean(top[:, -1] - top[:, -3]), np.abs(np.diff(seen)).mean()
        if not (gap < _BARELY * change or _is_crowded(peaks, week)):
            return fitted
        excesses = (seen - _records(seen, _CYCLES)[:-1])[_CYCLES // 3 :]
        scale = float(np.append(excesses[excesses >= 0], gap).mean() + 0.01 * change)
        return SoftCapFit(fitted, cycle, scale, rows.y[-_CYCLES * cycle :])

    @property
    def infers_support(self) -> bool:
        return self.model.infers_support

    def learn(self, batch: Batch) -> Any:
        return self.model.learn(batch)

    def given(self, prior: Any) -> Self:
        return replace(self, model=self.model.given(prior))


def _is_crowded(peaks: Array, week: int) -> bool:
    """Say whether peaks often fall far short of those around them, but never go far beyond."""
    seen = np.flatnonzero(~np.isnan(peaks))
    departures = peaks[seen] - ndimage.median_filter(peaks[seen], _NEIGHBOURS, mode="nearest")
    for day in np.unique(seen % week):  # a quiet weekend is no shortfall
        departures[seen % week == day] -= np.median(departures[seen % week == day])
    lowest, low, high, highest = np.quantile(departures, [0.02, 0.1, 0.9, 0.98])
    return bool(high < -_CROWDED * low and highest < -_CROWDED * lowest)


def _records(y: Array, n: int) -> Array:
    """Return the greatest of the `n` values before each one, and after the last, or else inf."""
    padded = np.append(-np.inf, np.nan_to_num(y, nan=-np.inf))
    found = ndimage.maximum_filter1d(padded, n, mode="nearest", origin=(n - 1) // 2)
    return np.where(found == -np.inf, np.inf, found)


@dataclass(frozen=True, eq=False)
class SoftCapFit(Fitted):
    """A fitted model, the length of a cycle, the tail's scale, and the latest values."""

    inner: Fitted
    cycle: int
    scale: float
    recent: Array

    @property
    def parts(self) -> tuple[Fitted, ...]:
        return (self.inner,)

    @property
    def description(self) -> Description:
        return replace(self.inner.description, provisional=True)

    def report(self) -> Report:
        inner = self.inner.report()
        note = (
            "The values crowd against a ceiling, so the forecasts thin out above the recent record."
        )
        return replace(inner, remarks=(*inner.remarks, note))

    def advance(self, rows: Rows) -> Self:
        recent = np.append(self.recent, rows.y)[-_CYCLES * self.cycle :]
        return replace(self, inner=self.inner.advance(rows), recent=recent)

    def rewound(self) -> Self:
        return replace(self, inner=self.inner.rewound(), recent=self.recent[:0])

    def _thinned(
        self, inner: Distribution, rows: Rows, origins: Array, steps: Array
    ) -> "Compressed":
        records = _records(np.append(self.recent, rows.y), _CYCLES * self.cycle)[
            len(self.recent) + origins
        ]
        # A forecast that is itself above the record, as in a heat wave, stays where it is.
        knees = np.maximum(records.repeat(len(steps)), inner.from_normal(np.zeros(1)))
        scales = self.scale * np.sqrt(1 + steps / (_DRIFT * self.cycle))
        return Compressed(inner, np.minimum(knees, 1e300), np.tile(scales, len(origins)))

    def predict(self, future: Rows, steps: Array) -> "Compressed":
        return self._thinned(self.inner.predict(future, steps), future[:0], np.zeros(1, int), steps)

    def rolling(self, rows: Rows, origins: Array, steps: Array) -> Distribution:
        return self._thinned(self.inner.rolling(rows, origins, steps), rows, origins, steps)

    def one_step(self, rows: Rows) -> Distribution:
        return self.rewound()._thinned(
            self.inner.one_step(rows), rows, np.arange(len(rows)), np.zeros(1, int)
        )

    def smooth(self, rows: Rows, wanted: Array) -> Distribution | None:
        return self.inner.smooth(rows, wanted)

    def paths(self, future: Rows, noise: Noise) -> Array:
        return self.predict(future, np.arange(len(future))).drawn_in(
            self.inner.paths(future, noise)
        )

    def simulate(self, rows: Rows, noise: Noise) -> Array:
        return self.inner.simulate(rows, noise) if self.inner.realism else self.paths(rows, noise)


@dataclass(frozen=True, eq=False)
class Compressed(Distribution):
    """A distribution whose part above each row's knee is taken on logs."""

    inner: Distribution
    knees: Array
    scales: Array

    def __len__(self) -> int:
        return len(self.knees)

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.inner.atoms

    def atoms_by_row(self) -> list[Array]:
        return self.inner.atoms_by_row()

    def take(self, rows: Array) -> Distribution:
        return Compressed(self.inner.take(rows), self.knees[rows], self.scales[rows])

    def drawn_in(self, y: Array) -> Array:
        """Return the values that those of the inner distribution become."""
        return np.minimum(y, self.knees) + self.scales * np.log1p(self._excess(y))

    def from_normal(self, z: Array) -> Array:
        return self.drawn_in(self.inner.from_normal(z))

    def to_normal(self, y: Array) -> Array:
        return self.inner.to_normal(self._let_out(y))

    def log_density(self, y: Array) -> Array:
        return self.inner.log_density(self._let_out(y)) + np.minimum(self._excess(y), 200)

    def _excess(self, y: Array) -> Array:
        return np.maximum(y - self.knees, 0) / self.scales

    def _let_out(self, y: Array) -> Array:
        return np.minimum(y, self.knees) + self.scales * np.expm1(np.minimum(self._excess(y), 200))
