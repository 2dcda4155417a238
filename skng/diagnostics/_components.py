"""The parts of a series under a structural average, as a table."""

import numpy as np
import pandas as pd

from skng._data.series import FittedSeries
from skng._models.structural.fit import StructuralFit
from skng._models.structural.smoothing import MOST_ROWS, components
from skng._models.wrappers.bounded import BoundedFit, as_seen
from skng._models.wrappers.ceiling import Thinned


def components_of(series: FittedSeries) -> pd.DataFrame:
    """Return the level, the seasons, the covariates' effects and the remainder, by time stamp."""
    fit, rows = series.fitted, series.rows()[-MOST_ROWS:]
    fit = fit.inner if isinstance(fit, Thinned) else fit
    seen, bounded = rows, fit if isinstance(fit, BoundedFit) else None
    if bounded:
        fit, (seen, ends) = bounded.inner, as_seen(bounded.range, bounded.timetable, rows)
    if not isinstance(fit, StructuralFit):
        raise ValueError(
            f"Components need a structural model, and this is {fit.description.name!r}. Fit a "
            "StructuralForecaster."
        )
    parts = components(fit.average, fit.state, seen, fit.labels)
    if bounded:
        *names, _ = parts
        origin, width = bounded.range.frame(ends)
        sums = origin + np.nan_to_num(width) * np.cumsum([parts[name] for name in names], axis=0)
        sums = np.clip(sums, *ends)
        parts = dict(zip(names, np.diff(sums, axis=0, prepend=0), strict=True))
        parts["remainder"] = rows.y - sums[-1]
    return pd.DataFrame(parts, series.grid.span(rows.start, len(rows)))
