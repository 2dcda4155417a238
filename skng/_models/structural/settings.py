"""What is settled when a series is fitted. All else follows from filtering its rows."""

from dataclasses import dataclass

import numpy as np

from skng._engine.rows import Rows
from skng._models.shared.calendar import Holidays
from skng._models.shared.special_days import special_days
from skng._models.shared.task import comes_in_waves
from skng._models.shared.timetable import Timetable
from skng._models.structural.design import Design
from skng._models.structural.transforms import Modulus, choose_transforms, typical
from skng._numerics.types import Array

#: The filters start this many values back, or this many of the longest cycle, up to a limit.
_WINDOW, _CYCLES, _LONGEST_WINDOW = 1500, 6, 6000
#: The fewest and the most models. Between them, models * rows * terms ** 2 is at most _WORK.
_FEWEST_MODELS, _MOST_MODELS, _WORK = 64, 512, 3e8
#: Series with covariates can't share their gains, so they get this many times less.
_UNSHARED = 3
#: A series with more values than this is long.
_LONG = 300
#: Members are also scored on forecasts of up to one of these lengths: about a 15th of the rows.
_SPANS = (3, 6, 10, 15, 30)
#: With nothing else to go on, a series is expected to change by this share of its size.
_USUAL_CHANGE = 0.5


@dataclass(frozen=True)
class Settings:
    """The choices that define the members for one series."""

    support: str
    design: Design
    timetable: Timetable
    transforms: tuple[Modulus, ...]
    n_models: int
    is_long: bool
    #: Whether the series is mostly zeros, and keeps returning to them.
    is_intermittent: bool
    #: A forecast of this many rows is made every so many rows, and scored.
    span: int
    #: The position at which the filters start, and the first value from there on.
    start: int
    first: float
    #: How finely y is recorded.
    resolution: float
    #: For each transform, a first guess at the mean square change from row to row.
    changes: tuple[float, ...]
    #: The prior means of the design's coefficients, on logs, if they were pooled.
    pooled: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        rows: Rows,
        periods: tuple[float, ...],
        support: str,
        lags: int = 0,
        holidays: Holidays | None = None,
    ) -> "Settings":
        """Settle on a history with at least one usable value."""
        seen = np.flatnonzero(~np.isnan(rows.usable()))
        window = int(min(max(_WINDOW, _CYCLES * max(periods, default=0)), _LONGEST_WINDOW))
        whole, rows = rows, rows[int(seen[-window:][0]) :]
        timetable = Timetable.of(rows, periods)
        y = rows.y[~np.isnan(rows.usable()) & ~timetable.through(rows)[0]]
        resolution = 1.0 if support == "count" else _resolution(y)
        is_intermittent = _is_intermittent(y, support)
        transforms = choose_transforms(y, support, resolution, is_intermittent)
        # Special days mostly scale a positive series, and are learnt from its whole history.
        curve = transforms[0 if support in ("real", "unit") else -1]
        calendar = special_days(curve.encode(whole.usable()), whole, holidays)
        design = Design.of(rows, periods, lags, calendar)
        design = design.with_saturation(transforms, rows)
        design = design.with_unrest(curve.encode(rows.usable()), rows)
        work = _WORK / (_UNSHARED if len(rows.X) else 1)
        affordable = 2 ** int(np.log2(work / (len(rows) * (len(design) + 8) ** 2) + 1))
        return cls(
            support=support,
            design=design,
            timetable=timetable,
            transforms=transforms,
            n_models=min(max(affordable, _FEWEST_MODELS), _MOST_MODELS),
            is_long=len(y) > _LONG,
            is_intermittent=is_intermittent,
            span=min(_SPANS, key=lambda span: abs(np.log(15 * span / len(rows)))),
            start=rows.start,
            first=float(y[0]),
            resolution=resolution,
            changes=tuple(_guess_change(y, transform, resolution) for transform in transforms),
        )


def _is_intermittent(y: Array, support: str) -> bool:
    """Say whether a series keeps returning to zero, and not smoothly, as a river that dries up."""
    is_sparse = np.mean(y == 0) > 0.5 and np.sum(np.diff(y == 0)) > 3
    return bool(is_sparse and (support == "count" or not comes_in_waves(y)))


def _resolution(y: Array) -> float:
    """Return the smallest difference between values, if ties show that they are rounded."""
    distinct, least = np.unique(y), 1e-9 * typical(np.abs(y)) or 1e-9
    is_rounded = 1 < len(distinct) < 0.9 * len(y)
    return max(float(np.diff(distinct).min()), least) if is_rounded else least


def _guess_change(y: Array, transform: Modulus, resolution: float) -> float:
    """Return the mean square change of z: from the data, and at first from the size of y."""
    size = typical(np.abs(y))
    slope = transform.slope(transform.origin + typical(np.abs(y - transform.origin)))
    changes = np.abs(np.diff(transform.encode(y)))
    # A few changes can all be small by chance. Each further one cuts the doubt.
    doubt = _USUAL_CHANGE * (size or 1.0) * 1.6 ** -min(len(changes), 90)
    return float(typical(changes) ** 2 + (doubt * slope) ** 2 + (resolution * slope) ** 2 / 12)
