"""Turns a forecasting horizon into grid positions for each series, and results into frames."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skng._data.grid import MAX_ROWS
from skng._data.inputs import Exogenous
from skng._data.panel import FittedSeries, Key, Note, Panel
from skng._data.validation import Label, Piece
from skng._distributions.base import Distribution
from skng._distributions.combined import Mixture
from skng._engine.covariates import Levels
from skng._engine.parallel import Runner, or_raise, workspace
from skng._engine.rows import Rows
from skng._numerics import Array
from skng.exceptions import DataError, DataWarning, warn

Result = TypeVar("Result")

#: The most steps past a cutoff that can be forecast.
MAX_STEPS = 100_000

#: Means and intervals are asked for one after the other, so each series keeps its latest forecast
#: if it has up to this many steps, in a panel of up to so many series. That takes about 100 MB.
_MOST_STEPS_KEPT, _MOST_SERIES_KEPT = 32, 2000


def as_horizon(fh: Any) -> ForecastingHorizon:
    """Return a horizon of our own, since sktime would tie the user's to one frequency."""
    if isinstance(fh, ForecastingHorizon):
        fh = ForecastingHorizon(fh.to_pandas(), is_relative=fh.is_relative)
    else:
        # sktime would list every step up to a number or through a range, however many.
        ends = [*fh[:1], *fh[-1:]] if isinstance(fh, range | pd.RangeIndex) else fh
        _check_steps(ends if isinstance(ends, list) else [ends])
        fh = ForecastingHorizon(fh)
    if not len(fh):
        raise ValueError("fh is empty. Pass steps such as [1, 2, 3], or time stamps.")
    if fh.is_relative:
        _check_steps([fh.to_pandas()[0], fh.to_pandas()[-1]])
    return fh


def _check_steps(values: list[Any]) -> None:
    """Refuse any whole number of steps that no series could be asked for."""
    steps = [int(value) for value in values if pd.api.types.is_integer(value)]
    if (last := max(steps, default=0)) > MAX_STEPS:
        raise ValueError(
            f"fh reaches {last:,} steps past the cutoff, and the limit is {MAX_STEPS:,}. Ask for "
            "fewer."
        )
    if (first := min(steps, default=0)) < -MAX_ROWS:
        raise ValueError(
            f"fh reaches {-first:,} steps back from the cutoff, before the series begins. No "
            f"series has more than {MAX_ROWS:,} rows."
        )


def warn_if_index_was_meant(fh: Any, cutoff: pd.Index | None) -> None:
    """Catch ``fh=y_test.index`` on an integer index, which sktime reads as steps."""
    is_integer = isinstance(fh, pd.Index) and len(fh) and fh.dtype.kind == "i"
    if (
        is_integer
        and cutoff is not None
        and cutoff.dtype.kind == "i"
        and 1 < fh[0] == cutoff[0] + 1
    ):
        warn(
            "An integer index passed as fh counts steps from the cutoff. If these are time "
            "stamps, pass ForecastingHorizon(index, is_relative=False)."
        )


class Target(NamedTuple):
    """What is asked of one series."""

    key: Key
    series: FittedSeries
    positions: Array
    #: The series' rows of X in each scenario. Mostly there is just one.
    scenarios: tuple[Piece | None, ...]
    #: Whether the series may keep its forecast for the next request.
    may_keep: bool = False

    def distribution(self) -> Distribution:
        """Return the forecast distribution of the rows asked for."""
        series, positions = self.series, self.positions
        is_plain = positions[0] >= series.known and self.scenarios[0] is None
        if not (self.may_keep and is_plain and len(positions) <= _MOST_STEPS_KEPT):
            parts = [series.distribution(positions, X) for X in self.scenarios]
            return Mixture.of(parts)
        asked, forecast = series.memo.get("forecast", (None, None))
        if asked != positions.tobytes():
            forecast = series.distribution(positions, None)
            series.memo["forecast"] = positions.tobytes(), forecast
        return forecast

    def futures(self, needed: Array) -> list[Rows]:
        """Return each scenario's rows from the cutoff through the last of these positions."""
        return [self.series.future(needed, X) for X in self.scenarios]


#: Gives the time stamps wanted of an instance, from its series with the latest cutoff.
Stamps = Callable[[FittedSeries, Label], pd.Index]


@dataclass(frozen=True)
class Request:
    """The cells of a forecast: for each instance its rows, and a series for each column."""

    panel: Panel
    columns: list[Hashable]
    stamps: dict[Label, pd.Index]
    targets: list[Target]
    #: The levels of the categories in X.
    levels: Levels
    #: Whether an instance that can't be forecast is left out, and not an error.
    skips: bool = False
    runner: Runner = field(default_factory=Runner)
    failures: dict[Key, DataError] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        panel: Panel,
        fh: ForecastingHorizon | Stamps,
        X: Exogenous,
        skips: bool = False,
        runner: Runner | None = None,
        may_keep: bool = False,
    ) -> "Request":
        """Resolve a horizon. An instance that lacks one of the columns has no rows."""
        present = {column for _, column in panel.fitted_series}
        columns = [column for column in panel.columns if column in present]
        request = cls(panel, columns, {}, [], X.levels, skips, runner or Runner())
        may_keep = may_keep and len(panel.fitted_series) <= _MOST_SERIES_KEPT
        # Series that share a grid and a cutoff share their rows too.
        resolved: dict[tuple[int, int], tuple[Array, pd.Index]] = {}
        for label in dict.fromkeys(label for label, _ in panel.fitted_series):
            if not all((label, column) in panel.fitted_series for column in columns):
                continue
            instance = [panel.fitted_series[label, column] for column in columns]
            lead = instance[0]
            if len(instance) > 1:
                lead = max(instance, key=lambda series: series.grid.at(series.known))
            with request.trying((label, columns[0]), request.failures):
                cutoff = id(lead.grid), lead.known
                if callable(fh):
                    index = fh(lead, label)
                    if cutoff not in resolved or resolved[cutoff][1] is not index:
                        resolved[cutoff] = lead.grid.positions(index, "X"), index
                elif cutoff not in resolved:
                    resolved[cutoff] = resolve(fh, lead)
                positions, stamps = resolved[cutoff]
                scenarios = X.of(label)
                places = [
                    positions if series.grid is lead.grid else series.grid.positions(stamps)
                    for series in instance
                ]
                request.stamps[label] = stamps
                request.targets.extend(
                    Target((label, column), series, place, scenarios, may_keep)
                    for column, series, place in zip(columns, instance, places, strict=True)
                )
        if not request.targets:
            request._give_up(request.failures)
        return request

    def shuffled(self, rng: np.random.Generator) -> "Request":
        """Put the scenarios in a random order, which is the same for every series."""
        if (count := len(self.targets[0].scenarios)) == 1:
            return self
        order = rng.permutation(count)
        targets = [t._replace(scenarios=tuple(t.scenarios[i] for i in order)) for t in self.targets]
        return replace(self, targets=targets)

    def run(self, function: Callable[[Target], Result]) -> tuple["Request", list[Result]]:
        """Apply a function to each series. Return the request without any that were skipped."""
        failures = dict(self.failures)
        results = {}
        outcomes = self.runner.attempts(function, self.targets)
        for target, outcome in zip(self.targets, outcomes, strict=True):
            with self.trying(target.key, failures):
                results[target.key] = or_raise(outcome)
        done = self.finished(failures)
        return done, [results[target.key] for target in done.targets]

    def finished(self, failures: dict[Key, DataError]) -> "Request":
        """Give the warnings about a forecast, and leave out the instances that failed."""
        notes = {}
        with workspace():
            for target in self.targets:
                for X in () if target.key in failures else target.scenarios:
                    with self.trying(target.key, failures):
                        for kind, text in target.series.novelties(target.positions, X, self.levels):
                            notes[target.key, kind] = Note(target.key, DataWarning, kind, text)
        gone = {label for label, _ in failures}
        targets = [target for target in self.targets if target.key[0] not in gone]
        if not targets:
            self._give_up(failures)
        for key, error in failures.items():
            notes[key, "left out"] = Note(key, DataWarning, "left out", f"Not forecast. {error}")
        for text, category in self.panel.digest(list(notes.values())):
            warn(text, category)
        stamps = {label: index for label, index in self.stamps.items() if label not in gone}
        return replace(self, stamps=stamps, targets=targets)

    @contextmanager
    def trying(self, key: Key, failures: dict[Key, DataError]) -> Iterator[None]:
        """Raise an error with its series' label, or else list it among the `failures` to skip."""
        with self.panel.naming(key):
            try:
                yield
            except DataError as error:
                if not self.skips:
                    raise
                failures[key] = error

    def _give_up(self, failures: dict[Key, DataError]) -> NoReturn:
        for key, error in failures.items():
            with self.panel.naming(key):
                raise error
        raise DataError(
            "There is nothing to forecast, since no label has a fitted model for every column. See "
            "failures_ for the reasons."
        )

    def index(self) -> pd.Index:
        """Return the rows of the result."""
        first, *rest = self.stamps.values()
        if not self.panel.levels:
            return first
        lengths = [len(stamps) for stamps in self.stamps.values()]
        labels = pd.MultiIndex.from_tuples(list(self.stamps)).repeat(lengths)
        arrays = [labels.get_level_values(level) for level in range(labels.nlevels)]
        names = [*self.panel.levels, first.name]
        return pd.MultiIndex.from_arrays([*arrays, first.append(rest)], names=names)

    def stack(self, blocks: Iterable[Array]) -> Array:
        """Join each series' (value, row) block into (row, column and value)."""
        parts, width = list(blocks), len(self.columns)
        rows = [np.vstack(parts[i : i + width]) for i in range(0, len(parts), width)]
        return np.concatenate(rows, axis=1).T

    def frame(self, function: Callable[[Target], Array], *inner: Any) -> pd.DataFrame:
        """Tabulate a function. The `inner` lists label its values within each column."""
        columns = pd.MultiIndex.from_product([self.columns, *inner]) if inner else self.columns
        done, blocks = self.run(function)
        return pd.DataFrame(done.stack(blocks), done.index(), columns)


def resolve(fh: ForecastingHorizon, series: FittedSeries) -> tuple[Array, pd.Index]:
    """Return the grid positions and the time stamps that a horizon asks of a series."""
    grid = series.grid
    values = fh.to_pandas()
    cutoff = series.known - 1
    if fh.is_relative and values.dtype.kind in "iu":
        positions = cutoff + values.to_numpy(np.int64)
    else:
        stamps = pd.Index([grid.at(cutoff) + step for step in values]) if fh.is_relative else values
        positions = grid.positions(stamps, "fh")
    if positions[-1] - cutoff > MAX_STEPS:
        raise DataError(
            f"fh reaches {positions[-1] - cutoff:,} steps past the cutoff, and the limit is "
            f"{MAX_STEPS:,}. Shorten it, or check it for a mistyped time stamp."
        )
    series.require_in_history(positions)
    return positions, grid.stamps(positions)
