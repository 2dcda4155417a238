"""The parts of a series under a structural average, as a table."""

import pandas as pd

from skng._core.structural.fit import StructuralFit
from skng._core.structural.smoothing import MOST_ROWS, components
from skng._data.series import FittedSeries


def components_of(series: FittedSeries) -> pd.DataFrame:
    """Return the level, the seasons, the covariates' effects and the remainder, by time stamp."""
    fit, rows = series.fitted, series.rows()[-MOST_ROWS:]
    if not isinstance(fit, StructuralFit):
        raise ValueError(
            f"Components need a structural model, and this is {fit.description.name!r}. Fit a "
            "StructuralForecaster."
        )
    parts = components(fit.average, fit.state, rows, fit.request.covariates)
    return pd.DataFrame(parts, series.grid.span(rows.start, len(rows)))
