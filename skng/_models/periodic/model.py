"""The periodic regression before it has seen a series."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skng._engine.fitted import Fitted
from skng._engine.model import Candidate, Member, SeriesModel
from skng._engine.rows import Rows, TooShortError
from skng._models.periodic.cycles import Cycles, length_of
from skng._models.periodic.encoding import choose_encoding
from skng._models.periodic.fit import Estimates, PeriodicFit
from skng._models.periodic.regressions import Regressions
from skng._models.shared.calendar import check_dates
from skng._models.shared.support import since_launch
from skng._models.shared.task import RECENT_VALUES, Task
from skng._models.structural.model import Structural
from skng._models.wrappers.completed import fit_completed

#: Each fold of the rows needs a couple.
FEWEST_VALUES = 8
#: In an ensemble, it needs this many of the shortest cycle, and this many values.
_FEWEST_CYCLES, _FEWEST_IN_ENSEMBLE = 7, 300


@dataclass(frozen=True)
class Periodic(SeriesModel, Member):
    """What is asked for."""

    task: Task = Task()  # noqa: RUF009
    #: A trial is asked for only a few steps, so it leaves the others unestimated.
    is_trial: bool = False
    kind = "PeriodicRegressionForecaster"

    @property
    def infers_support(self) -> bool:
        return self.task.support == "auto"

    def candidates(self, rows: Rows) -> list[Candidate]:
        y, cycle = (
            rows.values()[-RECENT_VALUES:],
            next((p for p in self.task.cycles if p == int(p)), 0),
        )
        has_cycles = cycle and len(rows.values()) >= max(
            _FEWEST_CYCLES * cycle, _FEWEST_IN_ENSEMBLE
        )
        applies = (
            (has_cycles or rows.header.columns)
            and len(y) >= _FEWEST_IN_ENSEMBLE
            and self.task.rewards_estimation(y)
        )
        if not applies or (self.task.support == "count" and not np.median(y)):
            return []
        return [Candidate("periodic regression", self, 3.0, self.for_trial())]

    def for_trial(self) -> Self:
        return replace(self, is_trial=True)

    def fit(self, rows: Rows) -> Fitted:
        task = self.task.with_periods(rows)
        return fit_completed(replace(self, task=task).fit_points, Structural(task).fit, rows)

    def fit_points(self, rows: Rows) -> PeriodicFit:
        """Fit rows of which none is censored."""
        launched = since_launch(rows)
        rows = launched if len(launched.values()) >= FEWEST_VALUES else rows
        y = rows.usable()
        seen = np.flatnonzero(~np.isnan(y))
        if len(seen) < FEWEST_VALUES:
            raise TooShortError(
                f"A periodic regression needs at least {FEWEST_VALUES} values, and y has "
                f"{len(seen)}. Pass a longer series, or use StructuralForecaster."
            )
        task = self.task.settled(rows)
        check_dates(rows, task.holidays)
        cycles, whole = Cycles.of(task.cycles, length_of(y)), rows[: seen[-1] + 1]
        n_recent = int(np.sum(seen >= len(whole) - cycles.window))
        training = whole[int(seen[-max(n_recent, FEWEST_VALUES)]) :]
        encoding = choose_encoding(whole, training, cycles, task.holidays)
        horizon = task.horizon or cycles.day
        regressions = Regressions.fit(partial(encoding.features, training))
        for number in range(
            0 if self.is_trial else regressions.band_numbers(np.array(horizon)) + 1
        ):
            regressions.band(number)
        return PeriodicFit(Estimates(task, encoding, training, regressions), rows[:0]).advance(rows)
