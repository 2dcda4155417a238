"""The seasonal factors of one series, and their estimation."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skng._data.cycles import Cycle
from skng._data.grid import Grid, describe
from skng._engine.rows import TooShortError
from skng._models.shared.harmonics import Wave, wave_columns
from skng._numerics.checks import whole_number
from skng._numerics.types import Array
from skng.exceptions import DataError

#: A period, and its number of harmonics or None for a factor for each season.
Setting = tuple[float, int | None]

#: Six harmonics resolve a year to about a month. The limits keep the design matrix small.
_USUAL_HARMONICS, _MAX_HARMONICS, _MAX_PERIOD = 6, 200, 10_000_000
#: Keeps the log of a smooth factor finite through a season of zeros.
_RIDGE = 1e-6
#: A smaller factor is as good as zero.
_LEAST_FACTOR = 1e-9


def check_setting(sp: Any, harmonics: Any) -> Setting:
    """Check the deseasonalizer's arguments."""
    if not isinstance(sp, Real) or isinstance(sp, bool):
        raise TypeError(
            f"sp must be one number of rows, such as 12, not {sp!r}. For several periods, chain "
            "a deseasonalizer for each."
        )
    period = float(sp)
    if period != 1 and not 2 <= period <= _MAX_PERIOD:
        raise ValueError(f"sp must be from 2 to {_MAX_PERIOD:,} rows, or 1 for none, not {sp}.")
    most = min(int(period // 2), _MAX_HARMONICS)
    if harmonics is not None:
        return period, whole_number("harmonics", harmonics, 1, most)
    return period, None if period.is_integer() else min(_USUAL_HARMONICS, most)


def refuse_negatives(y: Array, stamps: pd.Index) -> None:
    """Refuse data that a factor can't describe."""
    if (y < 0).any():
        row = int((y < 0).argmax())
        raise DataError(
            f"y is negative ({y[row]:g}) at {describe(stamps[row])}. Negative values in data rule "
            "out multiplicative seasons. Correct the value, or use the forecaster's own sp."
        )


@dataclass(frozen=True, eq=False)
class Profile:
    """Each season's mean over the overall mean."""

    cycle: Cycle
    harmonics: int | None
    #: The factors, or with harmonics the coefficients of their log.
    values: Array

    @classmethod
    def estimate(cls, setting: Setting, grid: Grid, stamps: pd.Index, y: Array) -> "Profile":
        """Fit to the values that are neither missing nor negative."""
        (sp, harmonics), usable = setting, y >= 0
        cycle, y = Cycle(grid, sp), y[usable]
        phases = cycle.phases(stamps)[usable]
        if harmonics is None:
            return cls(cycle, None, _season_means(cycle, phases, y))
        _check_coverage(sp, harmonics, phases, y)
        profile = cls(cycle, harmonics, _log_linear(_waves(phases / sp, harmonics), y / y.mean()))
        factors = profile.by_season()
        if not factors.min() > _LEAST_FACTOR:
            raise _mean_of_zero(factors.index, int(factors.argmin()))
        return profile

    @property
    def n_params(self) -> int:
        """The number of free parameters. The overall level is the forecaster's."""
        return min(len(self.values), int(np.ceil(self.cycle.sp))) - 1

    def at(self, stamps: pd.Index) -> Array:
        """Return the factors of sorted stamps."""
        return self._of(self.cycle.phases(stamps))

    def by_season(self) -> pd.Series:
        """Return the factors, labelled."""
        labels = self.cycle.labels()
        return pd.Series(self._of(np.arange(len(labels))), labels, name="factor")

    def _of(self, phases: Array) -> Array:
        if self.harmonics is None:
            return self.values[_seasons(phases, len(self.values))]
        return np.exp(_waves(phases / self.cycle.sp, self.harmonics) @ self.values)


def _seasons(phases: Array, sp: int) -> Array:
    return (phases + 1e-7).astype(int) % sp


def _season_means(cycle: Cycle, phases: Array, y: Array) -> Array:
    sp = int(cycle.sp)
    seasons = _seasons(phases, sp)
    counts, sums = np.bincount(seasons, minlength=sp), np.bincount(seasons, y, sp)
    if not counts.all():
        labels = cycle.labels()
        raise TooShortError(
            f"y has no data in {labels.name} {labels[int(counts.argmin())]}. Each season needs a "
            f"value, so the minimum length is {sp}. Pass more data, or smooth with harmonics."
        )
    if not sums.all():
        raise _mean_of_zero(cycle.labels(), int(sums.argmin()))
    return sums / counts / y.mean()


def _mean_of_zero(labels: pd.Index, season: int) -> TooShortError:
    """More data may mend this, so a new series of a panel waits for them."""
    return TooShortError(
        f"y has a mean of zero in {labels.name} {labels[season]}, so that season has no factor to "
        "divide by. Use the forecaster's own sp, or smooth with a few harmonics."
    )


def _check_coverage(sp: float, harmonics: int, phases: Array, y: Array) -> None:
    """Refuse a hole in the cycle that is wide enough for the fastest wave to swing freely in."""
    seen = np.unique(phases)
    hole = np.diff(seen, append=seen[0] + sp).max() if len(seen) else np.inf
    if hole > max(sp / (2 * harmonics), 1.0) + 1e-6 or len(y) < min(2 * harmonics + 1, sp):
        raise TooShortError(
            f"y has no data in part of the cycle, so the minimum length is about {sp:.0f}. Pass "
            "data from every season, or use fewer harmonics."
        )
    if not y.any():
        raise TooShortError("y has a mean of zero, so it has no seasonal factors. Pass more data.")


def _waves(turns: Array, count: int) -> Array:
    """Return a constant, the cosines and then the sines, which is the order of a saved profile."""
    waves = [Wave(1.0, k, kind) for kind in ("cos", "sin") for k in range(1, count + 1)]
    return np.column_stack([np.ones(len(turns)), *wave_columns(waves, turns)])


def _log_linear(waves: Array, y: Array) -> Array:
    """Fit ``mean = exp(waves @ b)`` by Poisson quasi-likelihood, which takes zeros."""
    ridge = _RIDGE * len(y) * np.r_[0.0, np.ones(waves.shape[1] - 1)]
    b = np.zeros(waves.shape[1])
    for _ in range(200):
        mean = np.exp(waves @ b)
        curvature = waves.T * mean @ waves + np.diag(ridge)
        step = np.linalg.solve(curvature, waves.T @ (y - mean) - ridge * b)
        change = np.abs(waves @ step).max()
        b += step / max(change, 1.0)  # a full Newton step can overshoot
        if change < 1e-10:
            break
    return b
