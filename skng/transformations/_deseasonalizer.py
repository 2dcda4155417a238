"""`MultiplicativeDeseasonalizer`: divides each row by its season's factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from skng._core.kinds import saved_as
from skng._core.rows import TooShortError
from skng._data import inputs
from skng._data.factors import Profile, check_setting, refuse_negatives
from skng._data.grid import Grid
from skng._data.panel import Key, Panel
from skng._data.series import Covariates
from skng._data.validation import (
    Piece,
    as_floats,
    check_order,
    check_values,
    column_names,
    is_plain_pandas,
    split,
)
from skng._numerics.types import Array
from skng._saving.schema import Saved
from skng.exceptions import DataError


@saved_as("record")
@dataclass(frozen=True, eq=False)
class Record:
    """One series' values so far, and its factors once it has enough of them."""

    stamps: pd.Index
    y: Array
    profile: Profile | None = None
    #: Why there are no factors yet.
    lack: str = ""


class MultiplicativeDeseasonalizer(Saved, BaseTransformer):
    """Divides by seasonal factors: each season's mean over the overall mean.

    A row's season comes from its own time stamp, in local time, so any slice of the series gets
    the right factors. Zeros, NaN, absent rows and incomplete cycles are fine. Each column and each
    series of a panel has its own factors. Times a forecaster, it makes a `SeasonalPipeline`.

    Parameters
    ----------
    sp : float
        The period in rows. One of about a year (365 to 366 days, or 52 to 53 weeks) follows the
        calendar year, so leap years don't shift it.
    harmonics : int, optional
        Smooths the log of the factors to this many sine and cosine pairs. By default a whole
        period isn't smoothed, and any other gets 6.

    Attributes
    ----------
    factors_ : pd.Series or pd.DataFrame
        The factors by season, with January, Monday or hour 0 first. Several series have a row
        each.

    References
    ----------
    Swift, A. L. and Janacek, G. J. (1991). Forecasting non-normal time series.
    *Journal of Forecasting* 10, 501-520.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skng import MultiplicativeDeseasonalizer
    >>> factors = MultiplicativeDeseasonalizer(12).fit(load_airline()).factors_
    >>> factors.loc[[1, 7]].round(2).tolist()
    [0.86, 1.25]
    """

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "X_inner_mtype": inputs.PANDAS_MTYPES,
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:inverse_transform": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
    }

    #: A panel with no models, which matches and names the series.
    _shape: Panel
    _records: dict[Key, Record]

    def __init__(self, sp: float, *, harmonics: int | None = None) -> None:
        self.sp = sp
        self.harmonics = harmonics
        super().__init__()

    def __mul__(self, other: Any) -> Any:
        """Make a `SeasonalPipeline` with a forecaster, and sktime's own pipeline otherwise."""
        if isinstance(other, BaseForecaster):
            # The pipeline is built on this class, so it can only be imported late.
            from skng.forecasting._pipeline import SeasonalPipeline

            return SeasonalPipeline._product(self, other)
        return super().__mul__(other)

    @property
    def factors_(self) -> pd.Series | pd.DataFrame:
        """The factors by season."""
        self.check_is_fitted()
        profiles = {key: r.profile for key, r in self._records.items() if r.profile is not None}
        return factor_table(self._shape, profiles)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"factors": self.factors_}

    def reset(self) -> Self:
        """Forget the fit."""
        # scikit-learn's Pipeline lends its steps these during fit, and expects to find them after.
        lent = {k: v for k, v in self.__dict__.items() if k.startswith("_parent_callback")}
        super().reset()
        self.__dict__.update(lent)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            None, TargetTags(False), TransformerTags(), input_tags=InputTags(allow_nan=True)
        )

    # ---- input

    def _check_X_y(self, X: Any = None, y: Any = None, return_metadata: bool = False) -> Any:
        """Leave pandas data to our validator, whose errors name the time stamp."""
        if is_plain_pandas(X):
            return (X, None, None, None, None)[: 4 + return_metadata]
        if X is not None:
            inputs.as_pandas(X, "y")
        return super()._check_X_y(X, y, return_metadata)

    def _convert_output(self, X: Any, metadata: Any, inverse: bool = False) -> Any:
        return X if metadata is None else super()._convert_output(X, metadata, inverse)

    def _columns(self, X: inputs.Pandas) -> list[Any]:
        return inputs.matching_columns(X, self._shape, by_position=True)

    # ---- fit and update

    def _fit(self, X: inputs.Pandas, y: Any = None) -> Self:
        columns = column_names(X, "y")
        self._shape = Panel(tuple(X.index.names[:-1]), tuple(columns), Covariates())
        self._records = {}
        self._absorb(X, columns, refit=True)
        return self

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Take in new rows. They are matched by label and time stamp, and replace old ones.

        Parameters
        ----------
        X : pd.Series, pd.DataFrame or np.ndarray
            Any of the series. A new label gets factors once it has data in every season. An array
            is taken to follow the last row.
        y : ignored
        update_params : bool, default=True
            Whether to estimate the factors again, from all the rows seen.
        """
        self.check_is_fitted()
        if isinstance(X, np.ndarray) and not self._shape.levels:
            record = next(iter(self._records.values()))
            grid = self._profile(next(iter(self._records))).cycle.grid
            stamps = grid.span(int(grid.positions(record.stamps[-1:])[0]) + 1, len(X))
            X = pd.DataFrame(X, stamps, list(self._shape.columns))
        X = inputs.as_pandas(X, "y")
        self._absorb(X, self._columns(X), update_params)
        return self

    def _absorb(self, X: inputs.Pandas, columns: list[Any], refit: bool) -> None:
        records = dict(self._records)
        for label, piece in split(X, "y").items():
            for column, values in zip(columns, piece.values, strict=True):
                with self._shape.naming(key := (label, column)):
                    records[key] = self._updated(records.get(key), piece.index, values, refit)
        self._records = records

    def _updated(self, old: Record | None, stamps: pd.Index, y: Array, refit: bool) -> Record:
        setting = check_setting(self.sp, self.harmonics)
        check_order(stamps, "y")
        check_values(y, stamps, "y")
        profile = old.profile if old else None
        if profile is None:
            refuse_negatives(y, stamps)
        else:
            stamps = profile.cycle.grid.comparable(stamps, "y")
            profile.cycle.grid.positions(stamps)
        if old is not None:
            stamps, (y,) = Piece(old.stamps, old.y[None]).merged(Piece(stamps, y[None]))
        record = Record(stamps, y, profile)
        if profile is not None and not refit:
            return record
        try:
            grid = Grid.infer(stamps) if profile is None else profile.cycle.grid
            return replace(record, profile=Profile.estimate(setting, grid, stamps, y))
        except TooShortError as error:
            if profile is not None or not self._records:
                raise
            return replace(record, lack=str(error))

    def _adopt(self, panel: Panel, records: dict[Key, Record]) -> Self:
        """Become fitted, with factors that a pipeline has estimated."""
        self._shape, self._records = Panel(panel.levels, panel.columns, Covariates()), records
        self._is_fitted, self._is_vectorized = True, False
        return self

    # ---- transform

    def _transform(self, X: inputs.Pandas, y: Any = None) -> inputs.Pandas:
        return self._apply(np.divide, X)

    def _inverse_transform(self, X: inputs.Pandas, y: Any = None) -> inputs.Pandas:
        return self._apply(np.multiply, X)

    def _apply(self, operation: Callable[[Array, Array], Array], X: inputs.Pandas) -> inputs.Pandas:
        values = operation(as_floats(X, "y"), self._factors(X)) if len(X) else as_floats(X, "y")
        if isinstance(X, pd.Series):
            return pd.Series(values[0], X.index, name=X.name)
        return pd.DataFrame(values.T, X.index, X.columns)

    def _factors(self, X: inputs.Pandas) -> Array:
        """Return the factor of each cell, laid out (column, row). Rows may come in any order."""
        index, depth = X.index, len(self._shape.levels) + 1
        if index.nlevels > depth and index.names[0] is None and index.levels[0].dtype.kind == "i":
            index = index.droplevel(0)  # skpro numbers its samples in an outer level
        columns, factors = self._columns(X.set_axis(index)), np.empty((X.size // len(X), len(X)))
        for label, (stamps, numbers) in split(pd.Series(np.arange(len(X)), index), "y").items():
            codes, distinct = pd.factorize(stamps, sort=True, use_na_sentinel=False)
            check_order(distinct, "y")
            for own, column in zip(factors, columns, strict=True):
                with self._shape.naming((label, column)):
                    own[numbers[0].astype(int)] = self._profile((label, column)).at(distinct)[codes]
        return factors

    def _profile(self, key: Key) -> Profile:
        record = self._records.get(key)
        if record is None or record.profile is None:
            reason = record.lack if record else "Pass it to fit or update first."
            raise DataError(f"It has no seasonal factors. {reason}")
        return record.profile

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{"sp": 2}, {"sp": 3.5, "harmonics": 1}]


def factor_table(panel: Panel, profiles: dict[Key, Profile]) -> pd.Series | pd.DataFrame:
    """Return one series' factors, or a row of them for each of several."""
    rows = [profile.by_season() for profile in profiles.values()]
    return rows[0] if panel.is_single else pd.DataFrame(rows).set_axis(panel.label_index(profiles))
