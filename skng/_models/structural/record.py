"""What a series has shown of its range, which bounds its forecasts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skng._distributions.bounded import Bounds
from skng._numerics.types import Array, Numeric

#: A series that has risen this often, and never fallen, is a running total.
_RISES_OF_A_TOTAL = 30
#: Whole numbers are believed sooner, since a trend among them usually has its falls.
_RISES_OF_A_COUNT = 8
#: Changes as varied as its own must also have given this many falls, were they free to.
_MISSING_FALLS = 4.0


class Record(NamedTuple):
    """Running summaries of the values so far: numbers, or arrays with one for each row."""

    seen: Numeric = 0
    least: Numeric = np.nan
    greatest: Numeric = np.nan
    rises: Numeric = 0
    falls: Numeric = 0
    #: How many values weren't counts.
    fractions: Numeric = 0
    second_least: Numeric = np.nan
    second_greatest: Numeric = np.nan
    #: The sums of the rises' squares, and of the same for their logs, and the log's whole rise.
    squares: Numeric = 0
    log_squares: Numeric = 0
    log_rise: Numeric = 0
    total: Numeric = 0

    def through(self, y: Array, sides: Numeric = 0) -> "Record":
        """Return the record before each of these values, and after the last."""
        greatest = np.fmax.accumulate(np.append(self.greatest, y))
        # A censored value may hide a fall.
        fell = (y < greatest[:-1]) | ((sides != 0) & (y == y))
        tallies = np.zeros((4, len(y) + 1))
        tallies[:, 0] = self.seen, self.rises, self.falls, self.fractions
        tallies[:, 1:] = y == y, y > greatest[:-1], fell, (y < 0) | (y > np.floor(y))
        count, rises, falls, fractions = tallies.cumsum(axis=1)
        least = np.fmin.accumulate(np.append(self.least, y))
        second_least = np.fmin.accumulate(np.append(self.second_least, np.maximum(y, least[:-1])))
        second = np.fmax.accumulate(np.append(self.second_greatest, np.minimum(y, greatest[:-1])))
        with np.errstate(all="ignore"):
            steps = np.nan_to_num([np.diff(greatest), np.diff(np.log(greatest))], posinf=0)
        sums = np.c_[
            [self.squares, self.log_squares, self.log_rise, self.total],
            np.vstack([steps**2, steps[1], np.nan_to_num(y)]),
        ]
        return Record(
            count,
            least,
            greatest,
            rises,
            falls,
            fractions,
            second_least,
            second,
            *sums.cumsum(axis=1),
        )

    def at(self, rows: Numeric) -> "Record":
        """Pick from the records of many rows."""
        return Record(*(field[rows] for field in self))

    def repeated(self, n: int) -> "Record":
        """Return one record for each of `n` rows."""
        return Record(*(np.full(n, field) for field in self))

    def is_total(self, support: str) -> Numeric:
        """Say whether the values are a running total."""
        enough = _RISES_OF_A_COUNT if support == "count" else _RISES_OF_A_TOTAL
        may_be = (self.falls == 0) & (self.rises >= enough)
        if not np.any(may_be):
            return may_be
        # Steady growth, by amounts or by shares, needs no rule to explain why it hasn't fallen.
        n = np.maximum(self.seen - 1, 1)
        means = np.array([self.greatest - self.least, self.log_rise]) / n
        variances = np.array([self.squares, self.log_squares]) / n - means**2
        chances = special.ndtr(-means / np.sqrt(np.maximum(variances, 1e-300)))
        return may_be & (n * chances.min(axis=0) > _MISSING_FALLS)

    def bounds(self, support: str, is_count: bool, closed: Array) -> Bounds:
        """Return the bounds of the rows that follow these records. A total can't fall."""
        lower, upper, below, above = Bounds.of(support, self.least, self.greatest)
        total, rise = (
            self.is_total(support),
            (self.greatest - self.least) / np.maximum(self.seen, 1),
        )
        lower = np.where(total, self.greatest, lower)
        below = np.where(total, 0.0 if is_count else rise / 10, below)
        return Bounds(*np.where(closed, 0.0, [lower, upper, below, above]))
