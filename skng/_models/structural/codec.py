"""The schema of a structural average: its request and its settings. Filtering gives the rest."""

from dataclasses import asdict

from skng._engine.codecs import Codec, Schema
from skng._engine.rows import Rows
from skng._models.periodic.codec import describe_calendar, restore_calendar
from skng._models.shared.timetable import Timetable
from skng._models.structural.average import Average
from skng._models.structural.design import Design
from skng._models.structural.fit import Structural, StructuralFit
from skng._models.structural.settings import Settings
from skng._models.structural.transforms import Modulus


def _describe(fit: StructuralFit, history: Rows) -> Schema:
    settings = fit.average.settings
    transforms = [transform._asdict() for transform in settings.transforms]
    days = settings.design.calendar
    design = vars(settings.design) | {"calendar": days and describe_calendar(days)}
    parts = {"design": design, "timetable": asdict(settings.timetable), "transforms": transforms}
    return {
        "request": dict(vars(fit.request)),
        "settings": vars(settings) | parts,
        "nobs": fit.nobs,
        "extremes": fit.extremes,
    }


def _restore(schema: Schema, history: Rows) -> StructuralFit:
    saved, request = schema["settings"], Structural(**schema["request"])
    days = saved["design"]["calendar"]
    calendar = days and restore_calendar(days, request.holidays)
    parts = {
        "design": Design(**saved["design"] | {"calendar": calendar}),
        "timetable": Timetable(**saved["timetable"]),
        "transforms": tuple(Modulus(**transform) for transform in saved["transforms"]),
    }
    average = Average.of(Settings(**saved | parts), request.pool)
    return StructuralFit(request, average, schema["nobs"], schema["extremes"])


CODECS = (Codec("structural", StructuralFit, _describe, _restore),)
