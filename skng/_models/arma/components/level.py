"""The columns that move the level and the spread: trend, covariates, calendar and harmonics."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._engine.rows import RedundantColumnError, Rows
from skng._models.arma.components.layout import Component, Coordinates, Parameter, Values
from skng._models.shared.calendar import SpecialDays
from skng._models.shared.regressors import wave_columns
from skng._numerics import Array
from skng._numerics.arma import differenced
from skng.exceptions import DataError

#: (period, harmonic number, "cos" or "sin")
Wave = tuple[float, int, str]

_STEADY = np.ones(1)


def _distinct(labels: list[str]) -> list[str]:
    """Number any label that repeats, as when a column is named like another's lag."""
    counts: Counter[str] = Counter()
    distinct = []
    for label in labels:
        counts[label] += 1
        distinct.append(label if counts[label] == 1 else f"{label} ({counts[label]})")
    return distinct


def wave_label(wave: Wave) -> str:
    """Return a label such as ``12.sin1``."""
    period, number, kind = wave
    return f"{period:g}.{kind}{number}"


class LevelDesign(NamedTuple):
    """The columns for some rows, laid out (column, row)."""

    level: Array
    spread: Array

    def take(self, rows: Array | slice) -> "LevelDesign":
        """Return the columns for some of the rows."""
        return LevelDesign(self.level[:, rows], self.spread[:, rows])


@dataclass(frozen=True, eq=False)
class Level(Component):
    """A linear predictor of the level, and one of the log spread. Regressors are standardised."""

    trend: bool
    covariates: tuple[str, ...]
    centres: Array
    widths: Array
    waves: tuple[Wave, ...] = ()
    #: The precision of each wave's prior, in units of the data's spread.
    precisions: tuple[float, ...] = ()
    spread_waves: tuple[Wave, ...] = ()
    #: The data's spread on the link's scale, which is the unit of the level's coordinates.
    unit: float = 1.0
    calendar: SpecialDays | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        trend: bool,
        covariates: tuple[str, ...],
        lags: tuple[int, ...],
        calendar: SpecialDays | None = None,
    ) -> "Level":
        """Standardise, and refuse columns that can't be told apart once differenced at `lags`.

        No user asked for the calendar's column, so that is only left out.
        """
        count = trend + len(covariates) + (calendar is not None)
        raw = cls(trend, covariates, np.zeros(count), np.ones(count), calendar=calendar)
        if not count:
            return raw
        columns = raw._regressors(rows)[:, ~np.isnan(rows.usable())]
        level = cls(trend, covariates, columns.mean(axis=1), columns.std(axis=1), calendar=calendar)
        if max(lags, default=1) > 1:  # a seasonal difference must see the rows where they lie
            columns = raw._regressors(rows)
        for row in level._redundant(columns, lags) - trend:
            if row < 0:
                raise DataError("The trend vanishes on differencing. Set trend=None.")
            if row == len(covariates):
                return cls.of(rows, trend, covariates, lags)
            message = f"In the training rows, column {covariates[row]!r} of X is redundant."
            raise RedundantColumnError(message, int(row))
        return level

    def _redundant(self, columns: Array, lags: tuple[int, ...]) -> Array:
        """Return the places of the columns that add nothing to those before them."""
        is_constant = self.widths <= 1e-12 * np.abs(self.centres)
        widths = np.where(is_constant, np.inf, self.widths)[:, None]
        standard = differenced((columns - self.centres[:, None]) / widths, lags)
        standard = standard[:, ~np.isnan(standard).any(axis=0)]
        unexplained = np.abs(np.diag(np.linalg.qr(standard.T, mode="r")))
        return np.flatnonzero(unexplained < 1e-7 * np.sqrt(standard.shape[1]))

    def _regressors(self, rows: Rows) -> Array:
        columns = rows.X[: len(self.covariates)]
        if self.trend:
            columns = np.vstack([np.arange(rows.start, rows.stop), columns])
        if self.calendar is not None:
            columns = np.vstack([columns, self.calendar.at(rows)])
        return (columns - self.centres[:, None]) / self.widths[:, None]

    @property
    def labels(self) -> list[str]:
        """Name the level's columns."""
        regressors = ["trend"] * self.trend + [f"x.{name}" for name in self.covariates]
        regressors += ["calendar"] * (self.calendar is not None)
        return _distinct(regressors) + [f"season.{wave_label(wave)}" for wave in self.waves]

    def parameters(self) -> list[Parameter]:
        precisions = [0.0] * len(self.centres) + list(self.precisions)
        columns = zip(self.labels, precisions, strict=True)
        level = [Parameter("level", label, precision=precision) for label, precision in columns]
        # A priori, harmonic k moves the log spread by about 1 / (2 k).
        return level + [
            Parameter("spread", wave_label(wave), precision=4.0 * wave[1] ** 2)
            for wave in self.spread_waves
        ]

    def values(self, at: Coordinates) -> Values:
        slopes = self.unit * at["level"] / self.sizes(at["level"])
        return {"level": at.named("level", slopes), "spread": at.values("spread")}

    def assign(self, at: Coordinates, values: Values) -> None:
        slopes = at.ordered("level", values)
        at["level"] = slopes * self.sizes(slopes) / self.unit
        at["spread"] = at.ordered("spread", values)

    def sizes(self, slopes: Array) -> Array:
        """Return what the first columns were divided by, one for each slope."""
        return np.r_[self.widths, np.ones(len(self.waves))][: len(slopes)]

    def shift_to_origin(self, slopes: Array) -> float:
        """Return the change in a linear predictor from the columns' means to their zeros."""
        count = min(len(slopes), len(self.centres))
        return -float(slopes[:count] @ (self.centres / self.widths)[:count])

    def offset(self, at: Coordinates, design: LevelDesign, nudge: float = 0.0) -> Array:
        """Return how far each row's level lies from the centre, on the link's scale."""
        return self.unit * (at["level"] @ design.level + nudge)

    def spread(self, at: Coordinates, design: LevelDesign) -> Array:
        """Return the factor of the shocks' deviation by row, or once for all rows."""
        return np.exp(at["spread"] @ design.spread) if self.spread_waves else _STEADY

    def design(self, rows: Rows) -> LevelDesign:
        """Return the columns. A missing covariate counts as its mean: its row is a gap anyway."""
        level = wave_columns(self.waves, rows.clock)
        if len(self.centres):
            regressors = self._regressors(rows)
            level = np.vstack([np.where(np.isnan(regressors), 0.0, regressors), level])
        return LevelDesign(level, wave_columns(self.spread_waves, rows.clock))
