"""The schema of a structural average: its models, its settings and its last checkpoint."""

from skng._engine.codecs import Codec, Plain, Schema
from skng._engine.rows import Rows
from skng._models.shared.calendar import CalendarEffects
from skng._models.shared.months import MonthLengths, WorkingDays
from skng._models.shared.timetable import Timetable
from skng._models.shared.unrest import Unrest
from skng._models.structural.average import Average
from skng._models.structural.checkpoint import Checkpoint
from skng._models.structural.counts import CountModels
from skng._models.structural.design import Design
from skng._models.structural.fit import StructuralFit
from skng._models.structural.pool import Pool
from skng._models.structural.prior import Models
from skng._models.structural.saturation import Saturation
from skng._models.structural.settings import Settings
from skng._models.structural.transforms import Modulus
from skng._models.structural.weights import Weighting

_FIELDS = ("average", "labels", "nobs", "extremes", "clock")


def _describe(fit: StructuralFit, history: Rows) -> Schema:
    checkpoint = fit.filtered.checkpoint if fit.filtered else None
    return {"checkpoint": checkpoint} | {name: getattr(fit, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> StructuralFit:
    average, point = schema["average"], schema["checkpoint"]
    return StructuralFit(
        position=point.position if point else average.settings.start,
        filtered=average.resumed(point) if point else None,
        **{name: schema[name] for name in _FIELDS},
    )


CODECS = (
    Codec("structural", StructuralFit, _describe, _restore, is_ready=True),
    Plain("average", Average),
    Plain("calendar_effects", CalendarEffects),
    Plain("checkpoint", Checkpoint),
    Plain("count_models", CountModels),
    Plain("design", Design),
    Plain("month_lengths", MonthLengths),
    Plain("modulus", Modulus),
    Plain("pool", Pool),
    Plain("saturation", Saturation),
    Plain("settings", Settings),
    Plain("state_space_models", Models),
    Plain("timetable", Timetable),
    Plain("unrest", Unrest),
    Plain("weighting", Weighting),
    Plain("working_days", WorkingDays),
)
