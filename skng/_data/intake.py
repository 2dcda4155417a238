"""The door: new rows join their series' histories, and those to be fitted become batches."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from skng._data.grid import Grid, MisreadDatesError, describe
from skng._data.panel import (
    FittedSeries,
    Key,
    Note,
    Panel,
    check_gaps,
    dated,
    dated_errors,
    on_grid,
)
from skng._data.validation import (
    Label,
    Piece,
    check_order,
    check_values,
    possible_code,
    without_codes,
)
from skng._engine import dependence
from skng._engine.covariates import Covariates
from skng._engine.fitted import Caveat, Fitted
from skng._engine.model import Batch, Fits, Model
from skng._engine.parallel import OrError, Runner, attempt, attempt_each
from skng._engine.pooling import (
    Estimate,
    Group,
    GroupPrior,
    Pooling,
    fit_panel,
    matching,
    spacing_of,
)
from skng._engine.rows import History, Rows, TooShortError
from skng._numerics import Array
from skng.exceptions import ConvergenceWarning, DataError, DataWarning

# ---- A panel's one calendar: the grid of each series, and the dates that lie absurdly far off

#: A series has a frequency of its own if rows scattered on the panel's grid would fall on it by
#: chance less often than this, and there are at least so many.
_CHANCE_OF_OWN, _FEWEST_OF_OWN = 0.005, 3
#: A gap in a whole panel is a mistyped date if it is longer than the rest, or than the second of
#: these in years. But it may always be the first, as between seasons, or so many rows.
_OFF_SEASON, _LONGEST_OUTAGE, _SHORTEST_OUTAGE_ROWS = 1.1, 5.0, 12
#: In a first fit, more dates than this beyond such a gap are no slip.
_MOST_STRAYS = 2
_YEAR = 365.25 * 86_400


class PanelCalendar:
    """Checks and places each distinct index once, since a panel's series mostly share theirs."""

    def __init__(
        self, arriving: Sequence[pd.Index], known: pd.Index | None, usual: Grid | None
    ) -> None:
        """`known` holds the first and last stamps seen so far, and `usual` is their grid."""
        self._indexes = {id(index): index for index in arriving}
        self._errors = {k: attempt(partial(check_order, v, "y")) for k, v in self._indexes.items()}
        self._sound = [index for key, index in self._indexes.items() if not self._errors[key]]
        self._own: dict[int, Grid | ValueError] = {}
        self._placed: dict[tuple[int, int], tuple[Grid, Array]] = {}
        self._usual = usual or self._commonest()
        self._range = _plausible_years(self._sound, known, self._usual)

    def place(self, index: pd.Index, grid: Grid | None) -> tuple[Grid, Array]:
        """Return the positions of one of the arriving indexes, on its grid if it has none yet."""
        if error := self._errors[id(index)]:
            raise error
        if (key := (id(index), id(grid))) not in self._placed:
            grid = grid or self._grid_of(index)
            positions = grid.positions(index)
            self._refuse_strays(index)
            self._placed[key] = grid, positions
        return self._placed[key]

    def _inferred(self, index: pd.Index) -> Grid | ValueError:
        if id(index) not in self._own:
            self._own[id(index)] = attempt(partial(Grid.infer, index))
        return self._own[id(index)]

    def _commonest(self) -> Grid | None:
        """Return a grid with the step that most rows have, or else that of all the dates."""
        rows: Counter[str] = Counter()
        grids = {}
        for index in self._sound:
            if isinstance(grid := self._inferred(index), Grid):
                rows[repr(grid.step)] += len(index)
                grids[repr(grid.step)] = grid
        if len(self._sound) > 1 and max(map(len, self._sound)) < 2 * _FEWEST_OF_OWN:
            with suppress(ValueError):
                return Grid.infer(self._sound[0].append(self._sound[1:]).unique().sort_values())
        return grids[rows.most_common(1)[0][0]] if rows else None

    def _grid_of(self, index: pd.Index) -> Grid:
        inferred = self._inferred(index)
        usual = self._usual
        if usual and not (isinstance(inferred, Grid) and inferred.step == usual.step):
            with suppress(ValueError):
                shared = replace(usual, origin=usual.comparable(index, "y")[0])
                reach = shared.positions(index)[-1]
                is_plain = isinstance(inferred, Grid) and _is_plain(
                    inferred.positions(index), reach
                )
                if (
                    shared.span(0, 1)[0] == index[0]
                    and not is_plain
                    and not isinstance(inferred, MisreadDatesError)
                ):
                    return shared
        if isinstance(inferred, ValueError):
            raise inferred
        return inferred

    def _refuse_strays(self, index: pd.Index) -> None:
        if self._range is None or not _is_dated(index):
            return
        low, high = self._range
        ends = _years(index[[0, -1]])
        if ends[0] < low or ends[1] > high:
            years = _years(index)
            row = int(np.argmax((years < low) | (years > high)))
            distance = max(low - years[row], years[row] - high)
            raise DataError(
                f"y jumps to {describe(index[row])}, {distance:.3g} years from the other dates. "
                "Correct the time stamp. If the gap is real, fill it with NaN, using asfreq."
            )


def _is_plain(positions: Array, reach: int) -> bool:
    """Say whether rows show their own grid, given that they span `reach` steps of the panel's."""
    if len(positions) < _FEWEST_OF_OWN:
        return False
    return (len(positions) - 1) * math.log(reach / positions[-1]) > -math.log(_CHANCE_OF_OWN)


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _years(index: pd.Index) -> Array:
    return np.asarray(index.year + index.dayofyear / 366)


def _plausible_years(
    arriving: Sequence[pd.Index], known: pd.Index | None, grid: Grid | None
) -> tuple[float, float] | None:
    """Return the stretch of years that holds all but any strays, or None if there are none."""
    if grid is None or not arriving or not all(map(_is_dated, arriving)):
        return None
    span = None if known is None or not _is_dated(known) else _years(known)
    ends = np.array([(index[0].year, index[-1].year) for index in arriving])
    if np.ptp(np.append(ends, [] if span is None else span.astype(int))) == 0:
        return None
    years = np.unique(np.concatenate([*map(_years, arriving), [] if span is None else span]))
    gaps = np.diff(years)
    if span is not None:
        gaps[(years[:-1] >= span[0]) & (years[1:] <= span[1])] = 0.0
    rest = np.ptp(years) - gaps.max() if span is None else np.ptp(span)
    if not (is_far := gaps > max(min(rest, _LONGEST_OUTAGE), _OFF_SEASON)).any():
        return None
    is_far &= gaps > _SHORTEST_OUTAGE_ROWS * grid.spacing / _YEAR
    blocks = np.split(years, np.flatnonzero(is_far) + 1)
    if span is not None:
        kept = [block for block in blocks if block[0] <= span[0] <= block[-1]]
    elif not (kept := [block for block in blocks if len(block) > _MOST_STRAYS]):
        return None
    return kept[0][0], kept[-1][-1]


# ---- The new rows


class Arrival(NamedTuple):
    """New rows of one series, as the user gave them."""

    y: Piece
    X: Piece | None


class Received(NamedTuple):
    """One series' history with its new rows, which its model has yet to see."""

    history: History
    #: The position after the new cutoff, and the first one that is new or revised.
    known: int
    changed: int = 0
    #: The fitted series, with that history, if there is one.
    series: FittedSeries | None = None


@dataclass(frozen=True)
class Policy:
    """How a forecaster treats new data."""

    #: Whether a series that fails is left out, and not an error.
    skips: bool = False
    infers_support: bool = True
    #: Whether a value such as -9999 may be real.
    allows_negatives: bool = False
    #: Whether the model looks at what the other series' covariates and latest moves show.
    sees_panel: bool = False
    group_of: Callable[[Label], Group] = lambda label: ()
    run: Runner = field(default_factory=Runner)


class Intake:
    """One delivery of data to a panel. It works on a copy, so that a failure loses nothing."""

    def __init__(
        self,
        panel: Panel,
        y: dict[Label, Piece],
        columns: list[Hashable],
        X: Callable[[Label], Piece | None],
        policy: Policy,
    ) -> None:
        self.before = panel
        self.policy = policy
        self.panel = replace(
            panel,
            columns=tuple(dict.fromkeys([*panel.columns, *columns])),
            fitted_series=dict(panel.fitted_series),
            waiting=dict(panel.waiting),
            failures=dict(panel.failures),
        )
        self.notes: list[Note] = []
        self._keys = [(label, column) for label in y for column in columns]

        # 1. Put each series' new rows behind any that were waiting for more.
        self.arrivals: dict[Key, Arrival] = {}
        for label, piece in y.items():
            for column, values in zip(columns, piece.values, strict=True):
                key = label, column
                arrival = attempt(self._with_waiting, key, Piece(piece.index, values[None]), X)
                if isinstance(arrival, ValueError):
                    self._fail(key, arrival)
                else:
                    self.arrivals[key] = arrival

        # 2. Lay them on the panel's calendar, and join them to their histories.
        calendar = PanelCalendar([new.y.index for new in self.arrivals.values()], *panel.extent())
        self.received: dict[Key, Received] = {}
        for key, arrival in self.arrivals.items():
            received = attempt(self._receive, key, arrival, calendar)
            if isinstance(received, ValueError):
                self._fail(key, received)
            else:
                self.received[key] = received

    def _with_waiting(self, key: Key, y: Piece, X_of: Callable[[Label], Piece | None]) -> Arrival:
        X = X_of(key[0])
        if X is not None and X.index is None and X.values.shape[1] == y.values.shape[1]:
            X = Piece(y.index, X.values)
        if key not in self.before.waiting:
            return Arrival(y, X)
        check_order(y.index, "y")
        earlier = self.before.waiting[key]
        return Arrival(Piece(*earlier[:2]).merged(y), X and Piece(*earlier[2:]).merged(X))

    def _receive(self, key: Key, new: Arrival, calendar: PanelCalendar) -> Received:
        index = new.y.index
        values = new.y.values[0]
        series = self.before.fitted_series.get(key)
        grid, positions = calendar.place(index, series.grid if series else None)
        check_values(values, index, "y")
        extremes = np.array(series.fitted.description.extremes if series else ())
        caveats: list[Caveat] = []
        if not self.policy.allows_negatives:
            values, caveats = without_codes(values, index, extremes)
        self._note(key, DataWarning, caveats + possible_code(values, index, extremes))
        n_columns = len(self.before.covariates.columns)
        if series is None:
            rows = on_grid(grid, positions, values, new.X, 0, n_columns)
            return Received(History(grid, (rows,)), rows.stop)
        start, stop = series.history.start, series.history.stop
        for hole in ((stop - 1, positions[0]), (positions[-1], start)):
            check_gaps(grid, np.array(hole), stop - start)
        rows = on_grid(grid, positions, values, new.X, stop - start, n_columns)
        series, changed = series.received(rows, self.before.covariates.levels)
        return Received(series.history, max(series.known, rows.stop), changed, series)

    def absorb(self, model: Model, pooling: Pooling, refit: bool) -> tuple[Panel, list[Note]]:
        """Move each series' model over its new rows, or else estimate it."""
        self.survey(refit)
        to_fit = self._advance(refit)
        for keys, batch in self.batches(None if pooling.learns else to_fit):
            wanted = {place: to_fit[key] for place, key in enumerate(keys) if key in to_fit}
            estimates, priors = fit_panel(model, batch, self.groups(keys), wanted, pooling)
            self._keep(priors, batch)
            for place, estimate in zip(wanted, estimates, strict=True):
                self._adopt(keys[place], estimate)
        panel = self.panel
        if not panel.fitted_series:
            key, reason = next(iter(panel.failures.items()))
            with panel.naming(key):
                raise DataError(reason)
        for key in self._keys:
            if key in panel.failures:
                caveat = Caveat("left out", f"Left out. {panel.failures[key]}")
                self._note(key, DataWarning, [caveat])
        # Batches don't follow the order in which the series came.
        order = [*self.before.fitted_series, *self._keys]
        ordered = {key: panel.fitted_series[key] for key in order if key in panel.fitted_series}
        return replace(panel, fitted_series=ordered), self.notes

    def _histories(self) -> dict[Key, tuple[History, int]]:
        """Return the history of each series, old or new, and the position after its cutoff."""
        old = {key: (s.history, s.known) for key, s in self.panel.fitted_series.items()}
        return old | {key: (new.history, new.known) for key, new in self.received.items()}

    def survey(self, refit: bool) -> None:
        """Note what only the whole panel shows: its static attributes and its common moves."""
        covariates = self.panel.covariates
        sees_panel = self.policy.sees_panel
        if self.panel.is_single:
            has_news = bool(covariates.static)
        else:
            has_news = bool(covariates.regressors) or sees_panel
        if not has_news:
            return
        histories = list(self._histories().values())
        if refit and histories:
            roles = _roles(covariates, [history for history, _ in histories], sees_panel)
            self.panel = replace(self.panel, covariates=replace(covariates, **roles))
        if sees_panel and self.received and (refit or covariates.peers is not None):
            self._share(self._common_moves(histories, None if refit else covariates.peers))

    def _common_moves(
        self, histories: list[tuple[History, int]], earlier: Array | None
    ) -> Array | None:
        """Work out the panel's common moves: on all its dates, or else after the `earlier` ones."""
        n_new = max(new.known - new.changed for new in self.received.values())
        sample = []
        for history, known in histories[:: len(histories) // dependence.MOST_SERIES + 1]:
            start = history.start
            if earlier is not None:
                start = max(known - n_new - dependence.REACH, start)
            sample.append(history.window(start, known))
        return dependence.common_moves(sample, earlier, max(n_new, 1))

    def _share(self, moves: Array | None) -> None:
        """Let the panel and each of its series see the common moves."""

        def seeing(holder: Any) -> Any:
            return replace(holder, covariates=replace(holder.covariates, peers=moves))

        self.panel = seeing(self.panel)
        for key, series in self.panel.fitted_series.items():
            self.panel.fitted_series[key] = seeing(series)
        for key, new in self.received.items():
            if new.series:
                self.received[key] = new._replace(series=seeing(new.series))

    def _advance(self, refit: bool) -> dict[Key, Estimate | None]:
        """Move the models that keep their estimates. Return the rest, with any fit to build on."""
        to_fit: dict[Key, Estimate | None] = dict.fromkeys(self.received)
        # 1. See whether each model can take its new rows. One that can't is fitted afresh.
        moving: dict[Key, Received] = {}
        for key, new in self.received.items():
            if new.series is None:
                continue
            caveats = attempt(_surprises, new, self.policy.infers_support)
            if isinstance(caveats, ValueError):
                del to_fit[key]
                self._fail(key, caveats)
            elif caveats is not None:
                self._note(key, DataWarning, caveats)
                if refit:
                    to_fit[key] = Estimate(new.series.fitted, new.series.covariates)
                else:
                    del to_fit[key]
                    moving[key] = new
        # 2. Move the others.
        moved = self.policy.run.in_parcels(_caught_up, list(moving.values()))
        for (key, new), series in zip(moving.items(), moved, strict=True):
            if isinstance(series, ValueError):
                self._fail(key, dated(series, cast(Grid, new.history.grid)))
            else:
                self._succeed(key, series)
        return to_fit

    def batches(self, keys: Iterable[Key] | None = None) -> list[tuple[list[Key], Batch]]:
        """Return a batch for each frequency, with its keys. By default it has every series."""
        if keys is None:
            histories = self._histories()
        else:
            histories = {
                key: (self.received[key].history, self.received[key].known) for key in keys
            }
        grids = {id(history.grid): cast(Grid, history.grid) for history, _ in histories.values()}
        steps = {number: repr(grid.step) for number, grid in grids.items()}
        by_step: dict[str, dict[Key, Rows]] = {}
        for key, (history, known) in histories.items():
            rows = history.window(history.start, known)
            by_step.setdefault(steps[id(history.grid)], {})[key] = rows
        shared = {"covariates": self.panel.covariates, "run": self.policy.run}
        return [
            (list(alike), Batch.of(list(alike.values()), **shared)) for alike in by_step.values()
        ]

    def groups(self, keys: list[Key]) -> list[Group]:
        """Return the group of each series."""
        return [self.policy.group_of(label) for label, _ in keys]

    def _keep(self, priors: tuple[GroupPrior, ...], batch: Batch) -> None:
        """Let a batch's priors replace the earlier ones from its frequency."""
        if priors:
            outdated = set(map(id, matching(self.before.priors, spacing_of(batch.rows[0]))))
            kept = (prior for prior in self.panel.priors if id(prior) not in outdated)
            self.panel = replace(self.panel, priors=(*kept, *priors))

    def _adopt(self, key: Key, estimate: Estimate | ValueError) -> None:
        history, known, _, before = self.received[key]
        if isinstance(estimate, ValueError):
            self._fail(key, dated(estimate, cast(Grid, history.grid)))
            return
        self._succeed(key, FittedSeries(history, known, *estimate))
        omissions = estimate.covariates.omissions()
        if not before or omissions != before.covariates.omissions():
            self._note(key, DataWarning, omissions)
        self._note(key, ConvergenceWarning, list(estimate.fitted.description.warnings))

    def _succeed(self, key: Key, series: FittedSeries) -> None:
        self.panel.fitted_series[key] = series
        self.panel.waiting.pop(key, None)
        self.panel.failures.pop(key, None)

    def _fail(self, key: Key, error: ValueError) -> None:
        """Stop, or else record the failure. A new series that is too short waits for more rows."""
        fitted = self.before.fitted_series
        is_short = isinstance(error, TooShortError) and key not in fitted
        if not (self.policy.skips or (is_short and fitted)):
            with self.panel.naming(key):
                raise error
        if is_short:
            y, X = self.arrivals[key]
            self.panel.waiting[key] = (*y, *(X or ()))
        self.panel.failures[key] = str(error)

    def _note(self, key: Key, category: type[Warning], caveats: list[Caveat]) -> None:
        self.notes += [Note(key, category, *caveat) for caveat in caveats]


def _surprises(new: Received, infers_support: bool) -> list[Caveat] | None:
    """Return any warnings about a series' new rows, or None if they call for a fresh fit."""
    series = cast(FittedSeries, new.series)
    with dated_errors(series.grid):
        fresh = series.rows(new.changed, new.known)
        if series.outgrown_at(fresh, infers_support) is not None:
            return None
        return series.surprises(fresh)


def _caught_up(received: Sequence[Received]) -> list[OrError[FittedSeries]]:
    """Move each model to its new cutoff. One whose old rows were revised starts again."""
    panel, fits, rows = [], [], []
    for history, known, changed, series in received:
        assert series is not None
        is_revised = changed < series.known
        panel.append(replace(series, known=known))
        fits.append(series.fitted.rewound() if is_revised else series.fitted)
        rows.append(attempt(series.rows, history.start if is_revised else changed, known))
    return attempt_each(_with_fit, panel, Fits.of(fits).update(rows))


def _with_fit(series: FittedSeries, fitted: Fitted) -> FittedSeries:
    return replace(series, fitted=fitted)


def _roles(covariates: Covariates, histories: list[History], sees_panel: bool) -> dict[str, Any]:
    """Find the columns that differ only between series, and those that vary within some."""
    if not (names := covariates.regressors):
        return {}
    tables = (history.window(history.start, history.stop).X[: len(names)] for history in histories)
    ends = np.array([(np.fmin.reduce(X, axis=1), np.fmax.reduce(X, axis=1)) for X in tables])
    varies = (ends[:, 1] > ends[:, 0]).any(axis=0)
    differs = np.fmax.reduce(ends[:, 1]) > np.fmin.reduce(ends[:, 0])
    differs |= [name in covariates.static for name in names]
    return {
        "static": tuple(compress(names, differs & ~varies)),
        "pooled": tuple(
            compress(
                names, np.ravel(varies & sees_panel) | [name in covariates.pooled for name in names]
            )
        ),
    }
