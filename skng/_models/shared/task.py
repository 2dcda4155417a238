"""What a user asks of any model, and what the rows settle where the user is silent."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.calendar import Holidays
from skng._models.shared.periods import find_periods
from skng._models.shared.support import check_support, infer_support, is_constant
from skng._numerics import Array

#: A cycle is short if it is a whole number of rows up to this.
LONGEST_SHORT_CYCLE = 48
#: With no horizon and no short cycle, this many steps matter most.
_USUAL_HORIZON = 12
#: A series is judged by this many of its latest values.
RECENT_VALUES = 4000
#: Sizes whose logs have more autocorrelation than this come in waves.
_SMOOTH = 0.75


@dataclass(frozen=True)
class Task:
    """The arguments that the forecasters share."""

    #: In rising order. None looks for them.
    periods: tuple[float, ...] | None = ()
    support: str = "auto"
    holidays: Holidays | None = None
    #: How many steps ahead matter most, if the user has said.
    horizon: int | None = None
    seed: int = 0
    #: Whether the periods were found in the rows, so that a panel may know of more.
    has_guessed_periods: bool = False

    def with_periods(self, rows: Rows) -> "Task":
        """Look for the periods, unless they are known."""
        if self.periods is not None:
            return self
        return replace(self, periods=find_periods(rows), has_guessed_periods=True)

    def settled(self, rows: Rows, usual_support: str = "real") -> "Task":
        """Find the periods and the support, and refuse rows that break a named support."""
        if (support := self.support) == "auto":
            support = infer_support(y) if len(y := rows.values()) else usual_support
        check_support(rows, support)
        return replace(self.with_periods(rows), support=support)

    def with_horizon(self) -> "Task":
        """Take one short cycle for the horizon, or else the usual one, unless it is named."""
        cycle = min(self.cycles, default=0)
        usual = round(cycle) if 4 < cycle <= LONGEST_SHORT_CYCLE else _USUAL_HORIZON
        return replace(self, horizon=self.horizon or usual)

    @property
    def cycles(self) -> tuple[float, ...]:
        """The periods, once they are known."""
        assert self.periods is not None
        return self.periods

    @property
    def short_cycle(self) -> int:
        """The shortest whole period, or 0 if none is short."""
        cycle = first_whole(self.cycles)
        return cycle if cycle <= LONGEST_SHORT_CYCLE else 0


def first_whole(periods: tuple[float, ...]) -> int:
    """Return the first period that is a whole number of rows, or 0."""
    return next((int(period) for period in periods if period == int(period)), 0)


def comes_in_waves(y: Array) -> bool:
    """Say whether the values other than 0 vary in size, but little from one to the next."""
    logs = np.log(np.abs(y[y != 0]))
    if len(logs) < 2 or is_constant(logs):
        return False
    return bool(np.mean(np.diff(logs) ** 2) < 2 * (1 - _SMOOTH) * logs.var())


def as_sp(periods: tuple[float, ...]) -> Any:
    """Return periods as a user would pass them: a list, one number or None."""
    given = [int(period) if period == int(period) else period for period in periods]
    return given if len(given) > 1 else next(iter(given), None)
