"""How a series' periods become lags, phases and bands of steps."""

import math
from dataclasses import dataclass

import numpy as np

from skng._numerics.types import Array

#: A period is worth lags and phases of its own once it has been seen this often.
_FEWEST_CYCLES = 3
#: Up to this many short cycles make a long one that has lags of its own, as days make a week.
_MOST_IN_A_WEEK = 14
#: Finer phases share a regression with their neighbours, so the cost doesn't grow with the period.
_MOST_PHASES = 48
#: Each band of steps is this much longer than the last. Their coefficients differ little.
_BAND_GROWTH = 1.25
#: However short the cycles, a forecast may return to the mean of this many rows.
_LONG_RUN = 730


@dataclass(frozen=True)
class Cycles:
    """The lengths of the cycles, in rows. The names are those of hourly data."""

    #: The shortest whole period, or 1 if there is none.
    day: int
    #: The next period if that is a few whole days. Otherwise four days, which set the level.
    week: int
    #: Whether `week` is a period.
    is_weekly: bool
    #: The other periods, which get harmonics and one lag.
    long: tuple[float, ...]

    @classmethod
    def of(cls, periods: tuple[float, ...], n: int) -> "Cycles":
        """Use those of the rising periods that `n` rows have shown often enough."""
        whole = [int(p) for p in periods if p == int(p) and _FEWEST_CYCLES * p <= n]
        day = whole[0] if whole else 1
        weeks = [int(p) for p in periods if whole and p / day in range(2, _MOST_IN_A_WEEK + 1)]
        weeks = [week for week in weeks[:1] if 1.5 * week <= n]
        long = tuple(p for p in periods if p not in (day, *weeks) and 1.5 * p <= n)
        return cls(day, weeks[0] if weeks else 4 * day, bool(weeks), long)

    @property
    def periods(self) -> tuple[float, ...]:
        """The periods in use."""
        return tuple(sorted({self.day, self.week if self.is_weekly else 1, *self.long} - {1}))

    @property
    def n_phases(self) -> int:
        """How many parts of the day have a regression of their own."""
        return min(self.day, _MOST_PHASES)

    def phase(self, times: Array) -> Array:
        """Return the part of the day that each time is in."""
        return times % self.day * self.n_phases // self.day

    @property
    def window(self) -> int:
        """How many rows are learnt from: two years of hours, within limits on either side."""
        return max(min(730 * self.day, 20_000), 3_000, 20 * self.day, 4 * self.week)

    @property
    def long_run(self) -> int:
        """How many rows the longest running mean takes. Weeks of hours need no longer one."""
        return self.week if self.is_weekly else max(4 * self.week, _LONG_RUN)

    @property
    def reach(self) -> int:
        """How many rows before its origin a forecast depends on."""
        return 22 * self.week + self.long_run + math.ceil(max(self.long, default=0))


def length_of(values: Array) -> int:
    """Return how many rows the values span, where gaps count only as far as values back them."""
    seen = np.flatnonzero(~np.isnan(values))
    return int(min(seen[-1] - seen[0] + 1, 3 * len(seen)))


def band_ends(n: int) -> Array:
    """Return the last step of each band.

    A step is learnt only if the `n` rows hold ten stretches of its length. With fewer, a chance
    swing passes for a trend or a cycle.
    """
    last, ends = max(n // 10, 1), [1]
    while ends[-1] < last:
        grown = math.ceil(ends[-1] * _BAND_GROWTH)
        ends.append(min(grown, last))
    return np.array(ends)
