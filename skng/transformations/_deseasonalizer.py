"""`MultiplicativeDeseasonalizer`: divides each row by its season's factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from skng._data import inputs, internals
from skng._data.grid import Grid
from skng._data.inputs import PANDAS_MTYPES, Format, Pandas, as_pandas, lacks_stamps, read
from skng._data.panel import Key, Panel
from skng._data.validation import (
    Label,
    Piece,
    as_floats,
    check_order,
    check_values,
    column_names,
    split,
)
from skng._engine.covariates import Covariates
from skng._engine.rows import TooShortError
from skng._numerics import Array
from skng._saving.schema import Saved
from skng.exceptions import DataError
from skng.transformations import _product
from skng.transformations._factors import Profile, check_setting, refuse_negatives, settled


@dataclass(frozen=True, eq=False)
class FittedFactors:
    """One series' values so far, and its factors once it has enough of them."""

    stamps: pd.Index
    y: Array
    profile: Profile | None = None
    #: Why there are no factors yet.
    lack: str = ""


class MultiplicativeDeseasonalizer(Saved, BaseTransformer):
    """Divides by seasonal factors: each season's mean over the overall mean.

    If the series clearly grows or shrinks, the means are taken against a smooth level. Wild values,
    such as a slipped decimal point, are left out of them.

    A row's season comes from its own time stamp, in local time, so any slice of the series gets
    the right factors. Zeros, NaN, absent rows and incomplete cycles are fine. Each column and each
    series of a panel has its own factors. Times a forecaster, it makes a `SeasonalPipeline`.

    Parameters
    ----------
    sp : float or "auto", default="auto"
        The period in rows. One of about a year (365 to 366 days, or 52 to 53 weeks) follows the
        calendar year, so leap years don't shift it. "auto" finds the period from the dates and the
        data, and leaves a series with no season as it is.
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
    [0.91, 1.25]
    """

    _tags = {
        "authors": "skng developers",
        "maintainers": "skng developers",
        "X_inner_mtype": PANDAS_MTYPES,
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:inverse_transform": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:categorical_in_X": False,
    }

    _fitted_attributes = ("_shape", "_records")
    #: A panel with no models, which matches and names the series.
    _shape: Panel
    _records: dict[Key, FittedFactors]

    def __init__(self, sp: float | str = "auto", *, harmonics: int | None = None) -> None:
        self.sp = sp
        self.harmonics = harmonics
        super().__init__()

    def __mul__(self, other: Any) -> Any:
        """Make a `SeasonalPipeline` with a forecaster, and sktime's own pipeline otherwise."""
        if isinstance(other, BaseForecaster):
            return _product(self, other)
        return super().__mul__(other)

    @property
    def factors_(self) -> pd.Series | pd.DataFrame:
        """The factors by season."""
        self.check_is_fitted()
        profiles = {key: r.profile for key, r in self._records.items() if r.profile is not None}
        return factor_table(self._shape, profiles)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"factors": self.factors_}

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            None,
            TargetTags(False),
            TransformerTags(),
            input_tags=InputTags(allow_nan=True, positive_only=True),
        )

    def __sklearn_clone__(self) -> Self:
        return self.clone()  # which keeps the choice of `set_output`

    @property
    def n_features_in_(self) -> int:
        """The number of columns."""
        return len(self.get_feature_names_out())

    @property
    def feature_names_in_(self) -> Array:
        """The columns, if all their names are text."""
        names = self.get_feature_names_out()
        if not all(isinstance(name, str) for name in self._shape.columns):
            raise AttributeError("The columns have no names.")
        return names

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the result's columns, which are those of the data."""
        self.check_is_fitted()
        fitted_columns = self._shape.columns
        has_names = all(isinstance(name, str) for name in fitted_columns)
        names = list(fitted_columns) if has_names else [f"x{i}" for i in range(len(fitted_columns))]
        if input_features is None:
            return np.array(names, object)
        if len(input_features) != len(fitted_columns):
            raise ValueError(
                "input_features should have length equal to the number of columns, "
                f"{len(fitted_columns)}."
            )
        if has_names and list(input_features) != names:
            raise ValueError(f"input_features is not equal to feature_names_in_. Pass {names}.")
        return np.array(input_features, object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the format of `transform`'s result, as in scikit-learn.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            "default" is the format of the data. None changes nothing.
        """
        if transform not in (None, "default", "pandas", "polars"):
            raise ValueError(
                f"transform={transform!r} is unknown. Use 'default', 'pandas' or 'polars'."
            )
        return self if transform is None else self.set_config(transform_output=transform)

    def _read(self, X: Any) -> tuple[Pandas, Format]:
        """Return data to transform. An array's columns are matched by their order."""
        self.check_is_fitted()
        data, form = read(X, "y")
        columns = list(self._shape.columns)
        if not isinstance(X, np.ndarray):
            return data, form
        if data.shape[1] != len(columns):
            raise DataError(
                f"The array has {data.shape[1]} columns, but the training data had {len(columns)}. "
                "Pass them all, or a DataFrame with some of their names."
            )
        return data.set_axis(columns, axis=1), form

    def _columns(self, X: Pandas) -> list[Any]:
        return inputs.matching_columns(X, self._shape, by_position=True)

    # ---- fit and update

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the factors of each series in `X`. If that fails, nothing changes."""
        return self._fit(as_pandas(X, "y"))

    def _fit(self, X: Pandas, y: Any = None) -> Self:
        columns = column_names(X, "y")
        shape = Panel(tuple(X.index.names[:-1]), tuple(columns), Covariates())
        return self._adopt(shape, self._absorbed(shape, {}, X, columns, refit=True))

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Add new rows. They are matched by label and time stamp, and replace old ones.

        Parameters
        ----------
        X : pd.Series, pd.DataFrame or np.ndarray
            Any of the series. A new label gets factors once it has data in every season. An array
            is taken to follow the last row.
        y : ignored
            It is there only to match sktime's interface.
        update_params : bool, default=True
            Whether to estimate the factors again, from all the rows seen.
        """
        self.check_is_fitted()
        X = self._continuation(X) if lacks_stamps(X) else as_pandas(X, "y")
        return self._update(X, update_params=update_params)

    def _update(self, X: Pandas, y: Any = None, update_params: bool = True) -> Self:
        records = self._absorbed(self._shape, self._records, X, self._columns(X), update_params)
        return self._adopt(self._shape, records)

    def _continuation(self, X: Any) -> Pandas:
        """Date an array's rows so that they follow the last ones seen."""
        spans: dict[Label, Callable[[int], pd.Index]] = {}
        for (label, _), record in self._records.items():
            if record.profile is not None:
                grid = record.profile.cycle.grid
                spans[label] = partial(grid.span, int(grid.positions(record.stamps[-1:])[0]) + 1)
        return inputs.following(as_pandas(X, "y"), self._shape, spans)

    def _absorbed(
        self,
        shape: Panel,
        earlier: dict[Key, FittedFactors],
        X: Pandas,
        columns: list[Any],
        refit: bool,
    ) -> dict[Key, FittedFactors]:
        records = dict(earlier)
        for label, piece in split(X, "y").items():
            for column, values in zip(columns, piece.values, strict=True):
                with shape.naming(key := (label, column)):
                    records[key] = self._updated(
                        records.get(key), piece.index, values, refit, may_wait=bool(earlier)
                    )
        return records

    def _updated(
        self, old: FittedFactors | None, stamps: pd.Index, y: Array, refit: bool, may_wait: bool
    ) -> FittedFactors:
        setting = check_setting(self.sp, self.harmonics)
        check_order(stamps, "y")
        check_values(y, stamps, "y")
        profile = old.profile if old else None
        if profile is None and setting[0] is not None:
            refuse_negatives(y, stamps)
        elif profile is not None:
            stamps = profile.cycle.grid.comparable(stamps, "y")
            profile.cycle.grid.positions(stamps)
        if old is not None:
            stamps, (y,) = Piece(old.stamps, old.y[None]).merged(Piece(stamps, y[None]))
        record = FittedFactors(stamps, y, profile)
        if profile is not None and not refit:
            return record
        try:
            grid = Grid.infer(stamps) if profile is None else profile.cycle.grid
            if setting[0] is None and (setting := settled(setting, grid, stamps, y))[0] > 1:
                refuse_negatives(y[: 0 if profile else None], stamps)
            return replace(record, profile=Profile.estimate(setting, grid, stamps, y))
        except TooShortError as error:
            if profile is not None or not may_wait:
                raise
            return replace(record, lack=str(error))

    def _adopt(self, panel: Panel, records: dict[Key, FittedFactors]) -> Self:
        """Become fitted, with these factors."""
        self._shape = Panel(panel.levels, panel.columns, Covariates())
        self._records = records
        internals.mark_transformer_fitted(self)
        return self

    # ---- transform

    def transform(self, X: Any, y: Any = None) -> Any:
        """Divide by the factors. An array's rows are taken for the time stamps 0, 1, 2, ..."""
        from sklearn import get_config

        data, form = self._read(X)
        result = self._transform(data)
        output = self.get_config().get("transform_output") or get_config()["transform_output"]
        if output == "default":
            return result if data is X else form.convert(pd.DataFrame(result))
        frame = pd.DataFrame(result).set_axis(self.get_feature_names_out(), axis=1)
        if output == "pandas":
            return frame
        import polars

        return polars.DataFrame(frame.to_numpy(), list(frame.columns), orient="row")

    def inverse_transform(self, X: Any, y: Any = None) -> Any:
        """Multiply by the factors."""
        data, form = self._read(X)
        result = self._inverse_transform(data)
        return result if data is X else form.convert(pd.DataFrame(result))

    def _transform(self, X: Pandas, y: Any = None) -> Pandas:
        return self._apply(np.divide, X)

    def _inverse_transform(self, X: Pandas, y: Any = None) -> Pandas:
        return self._apply(np.multiply, X)

    def _apply(self, operation: Callable[[Array, Array], Array], X: Pandas) -> Pandas:
        values = operation(as_floats(X, "y"), self._factors(X)) if len(X) else as_floats(X, "y")
        if isinstance(X, pd.Series):
            return pd.Series(values[0], X.index, name=X.name)
        return pd.DataFrame(values.T, X.index, X.columns)

    def _factors(self, X: Pandas) -> Array:
        """Return the factor of each cell, laid out (column, row). Rows may come in any order."""
        index = X.index
        depth = len(self._shape.levels) + 1
        if index.nlevels > depth and index.names[0] is None and index.levels[0].dtype.kind == "i":
            index = index.droplevel(0)  # skpro numbers its samples in an outer level
        columns = self._columns(X.set_axis(index))
        factors = np.empty((X.size // len(X), len(X)))
        for label, (stamps, numbers) in split(pd.Series(np.arange(len(X)), index), "y").items():
            codes, distinct = pd.factorize(stamps, sort=True, use_na_sentinel=False)
            check_order(distinct, "y")
            for of_column, column in zip(factors, columns, strict=True):
                with self._shape.naming((label, column)):
                    of_column[numbers[0].astype(int)] = self._profile((label, column)).at(distinct)[
                        codes
                    ]
        return factors

    def _profile(self, key: Key) -> Profile:
        record = self._records.get(key)
        if record is None or record.profile is None:
            reason = record.lack if record else "Pass it to fit or update first."
            raise DataError(f"The series has no seasonal factors. {reason}")
        return record.profile

    # ---- saving

    def _saved_state(self) -> dict[str, Any]:
        records = {key: dict(vars(record)) for key, record in self._records.items()}
        return {"shape": self._shape, "records": records}

    def _restore_state(self, state: dict[str, Any]) -> None:
        self._adopt(
            state["shape"],
            {key: FittedFactors(**record) for key, record in state["records"].items()},
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's conformance checks."""
        return [{}, {"sp": 2}, {"sp": 3.5, "harmonics": 1}]


def factor_table(panel: Panel, profiles: dict[Key, Profile]) -> pd.Series | pd.DataFrame:
    """Return one series' factors, or a row of them for each of several."""
    rows = [profile.by_season() for profile in profiles.values()]
    return rows[0] if panel.is_single else pd.DataFrame(rows).set_axis(panel.label_index(profiles))
