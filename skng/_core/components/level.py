"""The columns that move the level and the spread: trend, covariates and harmonics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skng._core.kinds import saved_as
from skng._core.rows import Rows
from skng._numerics.types import Array
from skng.exceptions import DataError

#: (period, harmonic number, "cos" or "sin")
Wave = tuple[float, int, str]


def wave_label(wave: Wave) -> str:
    """Return a label such as ``12.sin1``."""
    period, number, kind = wave
    return f"{period:g}.{kind}{number}"


def wave_columns(waves: tuple[Wave, ...], clock: Array) -> Array:
    """Evaluate harmonics, laid out (wave, row)."""
    columns = np.empty((len(waves), len(clock)))
    turns: dict[float, Array] = {}
    for i, (period, number, kind) in enumerate(waves):
        if period not in turns:
            turns[period] = np.exp(2j * np.pi * (clock % period / period))
        if i == 0 or waves[i - 1][:2] != (period, number):
            turn = turns[period] ** number
        columns[i] = turn.real if kind == "cos" else turn.imag
    return columns


class Design(NamedTuple):
    """The columns for some rows, laid out (column, row)."""

    level: Array
    spread: Array

    def take(self, rows: Array | slice) -> "Design":
        """Return the columns for some of the rows."""
        return Design(self.level[:, rows], self.spread[:, rows])


@saved_as("level")
@dataclass(frozen=True, eq=False)
class Level:
    """A recipe for the `Design` of any rows. Trend and covariates are standardised."""

    trend: bool
    covariates: tuple[str, ...]
    centres: Array
    widths: Array
    waves: tuple[Wave, ...] = ()
    #: The precision of each wave's prior, in units of the data's spread.
    precisions: tuple[float, ...] = ()
    spread_waves: tuple[Wave, ...] = ()

    @classmethod
    def of(cls, rows: Rows, trend: bool, covariates: tuple[str, ...], d: int) -> "Level":
        """Standardise over the observed rows, and refuse columns that can't be told apart."""
        count = trend + len(covariates)
        raw = cls(trend, covariates, np.zeros(count), np.ones(count))
        if not count:
            return raw
        columns = raw._regressors(rows)[:, ~np.isnan(rows.usable())]
        level = cls(trend, covariates, columns.mean(axis=1), columns.std(axis=1))
        level._check(columns, d)
        return level

    def _check(self, columns: Array, d: int) -> None:
        names = ["the trend"] * self.trend + [f"column {name!r} of X" for name in self.covariates]
        for name, centre, width in zip(names, self.centres, self.widths, strict=True):
            if width <= 1e-12 * abs(centre):
                raise DataError(f"In the training rows, {name} is constant. Drop it.")
        standard = np.diff((columns - self.centres[:, None]) / self.widths[:, None], d)
        unexplained = np.abs(np.diag(np.linalg.qr(standard.T, mode="r")))
        for name, size in zip(names, unexplained, strict=False):
            if size < 1e-7 * np.sqrt(standard.shape[1]):
                raise DataError(
                    f"In the training rows, {name} is collinear with the columns before it"
                    f"{', or vanishes on differencing' if d else ''}. Drop it."
                )

    def _regressors(self, rows: Rows) -> Array:
        columns = rows.X[: len(self.covariates)]
        if self.trend:
            columns = np.vstack([np.arange(rows.start, rows.stop), columns])
        return (columns - self.centres[:, None]) / self.widths[:, None]

    @property
    def labels(self) -> list[str]:
        """Name the level's columns."""
        regressors = ["trend"] * self.trend + [f"x.{name}" for name in self.covariates]
        return regressors + [f"season.{wave_label(wave)}" for wave in self.waves]

    def design(self, rows: Rows) -> Design:
        """Return the columns. A missing covariate counts as its mean: its row is a gap anyway."""
        level = wave_columns(self.waves, rows.clock)
        if len(self.centres):
            regressors = self._regressors(rows)
            level = np.vstack([np.where(np.isnan(regressors), 0.0, regressors), level])
        return Design(level, wave_columns(self.spread_waves, rows.clock))
