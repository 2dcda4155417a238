"""The columns whose coefficients a structural model learns: harmonics, then covariates."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skng._core.rows import Rows
from skng._numerics.types import Array

#: A period has all its harmonics up to this many, which is enough for each week of a year.
_MOST_HARMONICS = 26
#: A period of more rows than this is smooth, unless it is a few whole cycles of a shorter one.
_LONGEST_SHARP = 300
_SMOOTH_HARMONICS = 10
#: A covariate's unit is at least this share of its mean, so a price that once moved by a cent
#: isn't taken to have been tried over a wide range.
_LEAST_VARIATION = 0.05
#: A covariate has no further effect beyond this many times its furthest value on record.
_EXTRAPOLATION = 5.0


class Wave(NamedTuple):
    """A cosine, or a sine, that turns `number` times in a period."""

    period: float
    number: int
    is_sine: bool


@lru_cache(maxsize=64)
def waves_of(periods: tuple[float, ...]) -> tuple[Wave, ...]:
    """Return the waves of rising periods. A frequency belongs to the shortest that has it."""
    waves: list[Wave] = []
    for period in periods:
        is_week = any(period / shorter in range(2, 8) for shorter in periods)
        most = _MOST_HARMONICS if period <= _LONGEST_SHARP or is_week else _SMOOTH_HARMONICS
        for number in range(1, min(int(period / 2), most) + 1):
            if all(abs(number / period - wave.number / wave.period) > 1e-9 for wave in waves):
                waves.append(Wave(period, number, False))
                if 2 * number < period:
                    waves.append(Wave(period, number, True))
    return tuple(waves)


@lru_cache(maxsize=64)
def _as_table(periods: tuple[float, ...]) -> Array:
    return np.reshape(waves_of(periods), (-1, 3)).T


@dataclass(frozen=True)
class Design:
    """The periods, and how each covariate is standardised."""

    periods: tuple[float, ...] = ()
    #: The clock's reading at which the waves start. Series of any dates then share a design.
    origin: float = 0.0
    centres: tuple[float, ...] = ()
    units: tuple[float, ...] = ()
    #: The standardised values are kept within these.
    limits: tuple[float, ...] = ()
    #: Each covariate's prior precision, relative to that of an ordinary one.
    precisions: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, rows: Rows, periods: tuple[float, ...], precisions: Array | None = None
    ) -> "Design":
        """Standardise the covariates of the usable rows."""
        X, origin = rows.X[:, ~np.isnan(rows.usable())], float(rows.clock[0])
        if not len(X):
            return cls(periods, origin)
        centres = X.mean(axis=1)
        units = np.maximum(X.std(axis=1), _LEAST_VARIATION * np.abs(centres))
        units[units == 0] = 1.0
        limits = _EXTRAPOLATION * np.maximum(np.abs(X.T - centres).max(axis=0) / units, 1)
        precisions = np.ones(len(X)) if precisions is None else precisions
        return cls(
            periods, origin, *(tuple(v.tolist()) for v in (centres, units, limits, precisions))
        )

    @property
    def waves(self) -> tuple[Wave, ...]:
        """The seasonal columns."""
        return waves_of(self.periods)

    def __len__(self) -> int:
        return len(self.waves) + len(self.centres)

    def columns(self, rows: Rows, which: Array | slice = slice(None)) -> Array:
        """Return the design of some rows as (row, column). A missing covariate is at its mean."""
        period, number, is_sine = _as_table(self.periods)
        turns = (rows.clock[which, None] - self.origin) % period * (number / period) - is_sine / 4
        seasons = np.cos(2 * np.pi * turns)
        if not self.centres:
            return seasons
        limits = np.array(self.limits)
        X = np.clip((rows.X.T[which] - self.centres) / self.units, -limits, limits)
        return np.hstack([seasons, np.nan_to_num(X)])
