"""From the columns of X to the regressors of one series."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from skng._engine.fitted import Caveat
from skng._engine.rows import Column, Header, RowError, Rows
from skng._numerics import Array
from skng._numerics.running import last_seen
from skng.exceptions import DataError

#: The levels of each categorical column, by code. None stands for a missing value.
Levels: TypeAlias = dict[Hashable, tuple[Hashable, ...]]


#: A column with more levels than this in one series is an identifier, or numbers read as text.
_MOST_LEVELS = 400
#: With more levels than this in a panel, a series has terms only for those that it has seen.
_MOST_SHARED_LEVELS = 60
#: A missing value is filled in from the last one, if that is no more than this many rows back.
_CARRIED = 48
#: A warning names this many columns.
_NAMED = 5


@dataclass(frozen=True)
class Term:
    """A column of X, or one level of it, as a series' training rows showed it."""

    #: The column's place in X.
    column: int
    label: str
    #: The code of the level that this term indicates, or None for a column of numbers.
    code: int | None = None
    mean: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    #: Why the model goes without it: "constant", "missing", "collinear", "past", "static", or
    #: "reference" for the level with which the others are compared. It is empty if it is used.
    left_out: str = ""
    #: The share of a departure from the mean that lasts a row, by which a missing value is filled
    #: in. With None, such a row is a gap.
    persistence: float | None = None


@dataclass(frozen=True)
class Covariates:
    """The columns of X, and how many lags of each the model takes."""

    #: The regressors, and then those of `side_columns`.
    columns: tuple[Hashable, ...] = ()
    lags: int = 0
    #: The columns that hold the censoring and the moving bounds, if there are any.
    censoring: Hashable = None
    bounds: tuple[Hashable, Hashable] = (None, None)
    levels: Levels = field(default_factory=dict)
    #: What one series makes of the regressors. None takes each as it is.
    screened: tuple[Term, ...] | None = None
    #: Whether to keep the terms that one series can't show, since a prior has their effects.
    keeps_all: bool = False
    #: The columns that are known only up to the cutoff, and those that are a series' attributes.
    past: tuple[Hashable, ...] = ()
    static: tuple[Hashable, ...] = ()
    #: The direction to which a column's effect is held, by its name.
    signs: dict[Hashable, int] = field(default_factory=dict)
    #: The columns whose effects other series show, so that they matter even where constant.
    pooled: tuple[Hashable, ...] = ()
    #: The columns in the order of the fit's X.
    order: tuple[Hashable, ...] = ()
    #: See `Header.peers`.
    peers: Array | None = field(default=None, compare=False)

    def over(self, names: Sequence[Hashable]) -> "Covariates":
        """Sort the columns of X into regressors, with any signed ones last, and side columns."""
        side = self.side_columns
        named = {"censoring or bounds": side, "past_covariates": self.past, "signs": self.signs}
        for argument, columns in named.items():
            if missing := [name for name in columns if name not in names]:
                raise DataError(
                    f"X has no column {missing[0]!r}, which {argument} names. Pass X with it."
                )
        regressors = sorted(
            (name for name in names if name not in side), key=self.signs.__contains__
        )
        if self.lags and not regressors:
            raise ValueError(f"x_lags={self.lags} needs covariates. Pass X, or set x_lags=0.")
        return replace(self, columns=(*regressors, *side), order=tuple(names))

    def _role(self, column: int) -> str:
        """Say why a column has no term in any series, if it hasn't."""
        name = self.columns[column]
        return "past" if name in self.past else "static" if name in self.static else ""

    @property
    def side_columns(self) -> list[Hashable]:
        """The columns that describe y's rows, and don't move its level."""
        return [name for name in dict.fromkeys((*self.bounds, self.censoring)) if name is not None]

    @property
    def regressors(self) -> tuple[Hashable, ...]:
        """The columns that move the level."""
        return self.columns[: len(self.columns) - len(self.side_columns)]

    @property
    def terms(self) -> list[Term]:
        """The terms that the model has."""
        if self.screened is None:
            return [
                Term(i, str(name)) for i, name in enumerate(self.regressors) if not self._role(i)
            ]
        return [term for term in self.screened if not term.left_out]

    @property
    def needed(self) -> Array:
        """Which columns a forecast needs."""
        used = {term.column for term in self.terms}
        return np.array(
            [
                i in used or (name is not None and name in self.bounds)
                for i, name in enumerate(self.columns)
            ]
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """Name the model's columns."""
        suffixes = ["", *(f".L{lag}" for lag in range(1, self.lags + 1))]
        return tuple(f"{term.label}{suffix}" for term in self.terms for suffix in suffixes)

    @property
    def reach(self) -> int:
        """How many earlier rows `expand` looks at."""
        return self.lags + _CARRIED * any(term.persistence for term in self.screened or ())

    def expand(self, rows: Rows) -> Rows:
        """Make the terms and their lags. The first rows lack the lags that lie before them."""
        if not self.columns:
            return rows if self.peers is None else replace(rows, header=self._header)
        rows = self.set_apart(rows)
        X = self._filled(self._values(self.terms, rows.X), rows.start)
        if k := self.lags:
            padded = np.pad(X, ((0, 0), (k, 0)), constant_values=np.nan)
            lagged = [column[k - lag :][: len(rows)] for column in padded for lag in range(k + 1)]
            X = np.reshape(lagged, (len(lagged), len(rows)))
        return replace(rows, X=X, header=self._header, given=rows.X)

    def _filled(self, X: Array, start: int) -> Array:
        """Fill each gap since the series began with the last value, fading to the mean."""
        for term, values in zip(self.terms, X, strict=True) if np.isnan(X).any() else ():
            if term.persistence is not None:
                places = np.arange(len(values))
                age = places - (latest := last_seen(values))
                lasting = np.where(age <= _CARRIED, term.persistence**age, 0.0)
                guesses = term.mean + np.nan_to_num(lasting * (values[latest] - term.mean))
                np.copyto(values, guesses, where=np.isnan(values) & (start + places >= 0))
        return X

    @cached_property
    def _header(self) -> Header:
        signs = [self.signs.get(self.columns[term.column], 0) for term in self.terms]
        columns = tuple(
            Column(
                name,
                self.levels.get(name),
                name in self.past,
                name in self.static,
                self.signs.get(name, 0),
            )
            for name in self.regressors
        )
        by_label = tuple(sign for sign in signs for _ in range(self.lags + 1))
        return Header(self.labels, self.lags, by_label, columns, self.peers)

    def set_apart(self, rows: Rows) -> Rows:
        """Move any side columns from X to the rows' censoring and limits."""
        if len(rows.X) == len(self.regressors):
            return rows
        column = dict(zip(self.columns, rows.X, strict=True))
        blank = np.full(len(rows), np.nan)
        censoring = limits = None
        if self.censoring is not None:
            censoring = np.where(np.isnan(rows.y), 0.0, column[self.censoring])
            if (bad := ~np.isin(censoring, (-1, 0, 1))).any():
                raise RowError(
                    f"The censoring column is {censoring[bad][0]:g} at {{at}}. Use 1 or True where "
                    "the truth is at least y, -1 where it is at most y, and 0 elsewhere.",
                    rows.start + int(bad.argmax()),
                )
        if self.bounds != (None, None):
            limits = np.array([blank if name is None else column[name] for name in self.bounds])
        return replace(rows, X=rows.X[: len(self.regressors)], censoring=censoring, limits=limits)

    def _values(self, terms: Sequence[Term], X: Array) -> Array:
        """Evaluate terms. A level that the training rows lacked counts as their average."""
        values = X[[term.column for term in terms]]
        is_new = {i: self._is_new(i, X[i]) for i in {t.column for t in terms if t.code is not None}}
        for term, row in zip(terms, values, strict=True):
            if term.code is not None:
                indicator = np.where(is_new[term.column], term.mean, row == term.code)
                row[:] = np.where(np.isnan(row), np.nan, indicator)
        return values

    def _is_new(self, column: int, codes: Array) -> Array:
        known = np.array([term.code for term in self.screened or () if term.column == column])
        return ~np.isin(codes, known) & ~np.isnan(codes)

    # ---- what a series can use

    def screen(self, rows: Rows) -> "Covariates":
        """Choose the terms for a history, leaving out those whose effects it can't show."""
        seen = ~np.isnan(rows.y)
        if self.keeps_all and self.regressors:
            terms = [t for i in range(len(self.regressors)) for t in self._all_terms(i, rows.X[i])]
            return replace(self, screened=tuple(terms))
        if not self.regressors or not seen.any():
            return replace(self, screened=None)
        X = rows.X[: len(self.regressors), seen]
        terms = [term for i, column in enumerate(X) for term in self._terms_of(i, column)]
        result = replace(self, screened=tuple(terms))
        used = result.terms
        values = result._filled(result._values(used, X), 0)
        return result.without([used[i] for i in _collinear(values)])

    def without(self, terms: Sequence[Term]) -> "Covariates":
        """Leave out terms that others make redundant."""
        marked = (
            replace(t, left_out="collinear") if t in terms else t for t in self.screened or ()
        )
        return replace(self, screened=tuple(marked))

    def _terms_of(self, i: int, values: Array) -> list[Term]:
        name = self.columns[i]
        values = values[~np.isnan(values)]
        if self._role(i) or not len(values):
            return [Term(i, str(name), left_out=self._role(i) or "missing")]
        if name not in self.levels:
            summary = float(values.mean()), float(values.min()), float(values.max())
            if not _varies(values):
                return [Term(i, str(name), None, *summary, "constant")]
            centred = (values - summary[0]) / (summary[2] - summary[1])
            persistence = max(float(centred[1:] @ centred[:-1] / (centred @ centred)), 0.0)
            return [Term(i, str(name), None, *summary, persistence=persistence)]
        codes, counts = np.unique(values.astype(int), return_counts=True)
        if len(codes) > _MOST_LEVELS or len(codes) == len(values) > 10:
            raise DataError(
                f"Column {name!r} of X has {len(codes):,} different labels in {len(values):,} "
                "rows, so their effects can't be learnt. Drop it, or group its labels."
            )
        terms = [
            Term(
                i,
                f"{name}[{_level_name(self.levels[name][code])}]",
                code,
                count / len(values),
                persistence=0.0,
            )
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True)
        ]
        usual = int(counts.argmax())
        terms[usual] = replace(terms[usual], left_out="reference" if terms[1:] else "constant")
        return terms

    def _all_terms(self, i: int, values: Array) -> list[Term]:
        """Return a column's terms, with the panel's levels, and no limit to its range."""
        name = self.columns[i]
        terms = self._terms_of(i, values)
        if (
            terms[0].left_out in ("missing", "past", "static")
            or len(self.levels.get(name, ())) > _MOST_SHARED_LEVELS
        ):
            return terms
        if name not in self.levels:
            return [
                Term(i, str(name), None, terms[0].mean, persistence=terms[0].persistence or 0.0)
            ]
        shares = {term.code: term.mean for term in terms}
        return [
            Term(i, f"{name}[{_level_name(level)}]", code, shares.get(code, 0.0), persistence=0.0)
            for code, level in enumerate(self.levels[name])
        ]

    # ---- warnings

    def omissions(self) -> list[Caveat]:
        """Say which columns were left out, if any were."""
        named = [
            f"{term.label if term.left_out == 'collinear' else self.columns[term.column]!r} is "
            + term.left_out.replace("collinear", "collinear with the model's other columns")
            for term in self.screened or ()
            if term.left_out in ("constant", "missing", "collinear")
            and self.columns[term.column] not in self.pooled
        ]
        more = f", and {len(named) - _NAMED} more" * (len(named) > _NAMED)
        text = (
            f"Columns of X are left out, since in the training rows {', '.join(named[:_NAMED])}"
            f"{more}. They will be tried again whenever the parameters are updated."
        )
        return [Caveat("column left out", text)] if named else []

    def novelties(self, X: Array) -> Iterator[tuple[int, str, str, str]]:
        """Yield the first row in which each column is unlike its training values.

        With it come the kind of warning, and its text before and after that row's time stamp.
        """
        for i, term in {term.column: term for term in self.screened or ()}.items():
            name, values = self.columns[i], X[i]
            if term.left_out and name in self.pooled:
                continue
            if term.code is not None:
                is_odd = self._is_new(i, values)
            else:
                # As far beyond the range as the range is wide, where even a sound slope is a guess.
                margin = term.high - term.low + 1e-9 * abs(term.mean)
                is_odd = (values < term.low - margin) | (values > term.high + margin)
            if is_odd.any():
                row = int(is_odd.argmax())
                value, effect = self._novelty(term, values[row])
                yield row, f"new value of {name!r}", f"Column {name!r} of X is {value}", effect

    def _novelty(self, term: Term, value: float) -> tuple[str, str]:
        if term.code is not None:
            level = self.levels[self.columns[term.column]][int(value)]
            effect = (
                "which it never was in training, so it counts as the average of the known levels."
            )
            return "missing" if level is None else repr(level), effect
        if term.left_out == "constant":
            return f"{value:g}", f"but was always {term.mean:g} in training, so it has no effect."
        return f"{value:g}", (
            f"far outside its training range of {term.low:g} to {term.high:g}, so its effect there "
            "is a guess. Check the value and its units."
        )


def _level_name(level: Hashable) -> str:
    return "missing" if level is None else str(level)


def _varies(values: Array) -> bool:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return bool(high - low > 1e-11 * max(-low, high))


def _collinear(columns: Array) -> list[int]:
    """Return the columns, laid out (column, row), that a constant and earlier ones add up to."""
    basis = np.empty(columns.shape)
    count = 0
    redundant = []
    for i, column in enumerate(columns):
        left = (column - column.mean()) / (column.std() * np.sqrt(len(column)))
        for _ in range(2):  # once more removes the rounding error
            left -= (basis[:count] @ left) @ basis[:count]
        if (size := np.linalg.norm(left)) < 1e-6:
            redundant.append(i)
        else:
            basis[count], count = left / size, count + 1
    return redundant
