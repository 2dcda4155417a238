"""What the diagnostics take: one series, or one fitted series of a forecaster."""

from typing import Any

import numpy as np
import pandas as pd

from skng._data.panel import FittedSeries
from skng._data.validation import as_floats, check_values
from skng._engine.fitted import find
from skng._models.arma.estimation.mle import fit_mle
from skng._models.arma.fit import ArmaFit, arma_in
from skng._models.arma.spec import Spec
from skng._models.ensemble.fit import Selection
from skng._models.shared.periods import find_periods
from skng._models.shared.support import is_constant
from skng._models.structural.components import MOST_ROWS, components
from skng._models.structural.model import StructuralFit
from skng._models.wrappers.bounded import BoundedFit, SoftCapFit, bounds_at
from skng._numerics import Array, checks
from skng.exceptions import DataError

#: No test means much on fewer values.
MIN_VALUES = 20
#: Two years of months, or a day of hours. The limit keeps the matrices small.
_USUAL_LAGS, _MAX_LAGS = 24, 2000


def as_series(y: Any) -> pd.Series:
    """Return one series as floats, with NaN at any gap."""
    if not isinstance(y, pd.Series | pd.DataFrame):
        if np.ndim(y) not in (1, 2):
            raise TypeError(f"y must be a Series, an array or a list, not {type(y).__name__}.")
        y = pd.DataFrame(y)
    if y.index.nlevels > 1 or y.size != len(y):
        raise DataError("y holds several series. Pass one at a time.")
    values = as_floats(y, "y")[0]
    check_values(values, y.index, "y")
    return pd.Series(values, y.index, name=y.name if isinstance(y, pd.Series) else None)


def standardised(y: Any) -> Array:
    """Return a series' values with mean 0 and variance 1, if there is enough in them to test."""
    x = as_series(y).to_numpy()
    seen = x[~np.isnan(x)]
    if len(seen) < MIN_VALUES:
        raise DataError(
            f"At least {MIN_VALUES} values are needed, not {len(seen)}. Pass more data."
        )
    if is_constant(seen):
        raise DataError(
            "The series is constant, so there is nothing to test. Pass one that varies."
        )
    return (x - seen.mean()) / seen.std()


def lag_count(lags: Any, x: Array, least: int = 1) -> int:
    """Check a number of lags. The default is 24, or a fifth of a short series."""
    if lags is None:
        usual = min(_USUAL_LAGS, int(np.count_nonzero(~np.isnan(x))) // 5)
        lags = min(max(usual, least + 1), len(x) - 1)
    return checks.whole_number("lags", lags, least, min(len(x) - 1, _MAX_LAGS))


def innermost(forecaster: Any) -> Any:
    """Return the fitted skng forecaster, or the one inside a pipeline or a search."""
    inner = forecaster
    while not hasattr(inner, "_series"):
        if hasattr(inner, "check_is_fitted"):
            inner.check_is_fitted()
        inner = getattr(inner, "forecaster_", None) or getattr(inner, "best_forecaster_", None)
        if inner is None:
            raise TypeError(
                f"{type(forecaster).__name__} is not an skng forecaster. Pass a fitted one, such "
                "as JSForecaster().fit(y)."
            )
    return inner


def series_of(forecaster: Any, series: Any) -> FittedSeries:
    """Return one fitted series."""
    return innermost(forecaster)._series(series)


def require_arma(series: FittedSeries, what: str) -> ArmaFit:
    """Return the ARMA model that a forecaster is or holds, and refuse one that has none.

    If a selection holds none, an ARMA(1, 1) with a chosen marginal is fitted instead.
    """
    if (fit := arma_in(series.fitted)) is not None:
        return fit
    if find(series.fitted, Selection):  # type: ignore[type-abstract]
        rows = series.rows()
        spec = Spec(
            None, (1, 0, 1), periods=find_periods(rows), covariates=series.covariates.labels
        )
        return fit_mle(spec, rows)
    raise ValueError(
        f"{what} need an ARMA model, and this is {series.fitted.description.name!r}. "
        "Fit a JSForecaster, a NonGaussianARMAForecaster or a SEPARForecaster."
    )


# ---- The parts of a series under a structural average, as a table


def components_of(series: FittedSeries) -> pd.DataFrame:
    """Return the level, the seasons, the covariates' effects and the remainder, by time stamp."""
    fit = series.fitted
    rows = series.rows()[-MOST_ROWS:]
    fit = fit.inner if isinstance(fit, SoftCapFit) else fit
    bounded = fit if isinstance(fit, BoundedFit) else None
    fit, seen = (bounded.inner, bounded.history_inside(rows)) if bounded else (fit, rows)
    if not isinstance(fit, StructuralFit):
        raise ValueError(
            f"Components need a structural model, and this is {fit.description.name!r}. Fit a "
            "StructuralForecaster."
        )
    parts = components(fit.average, fit.state, seen, fit.labels)
    if bounded:
        *names, _ = parts
        ends = bounds_at(bounded.range, bounded.first_zeros, rows)
        origin, width = bounded.range.frame(ends)
        sums = origin + np.nan_to_num(width) * np.cumsum([parts[name] for name in names], axis=0)
        sums = np.clip(sums, *ends)
        parts = dict(zip(names, np.diff(sums, axis=0, prepend=0), strict=True))
        parts["remainder"] = rows.y - sums[-1]
    return pd.DataFrame(parts, series.grid.span(rows.start, len(rows)))
