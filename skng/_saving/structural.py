"""The schema of a structural average: its request and its settings. Filtering gives the rest."""

from dataclasses import asdict

from skng._core.rows import Rows
from skng._core.structural.average import Average
from skng._core.structural.design import Design
from skng._core.structural.fit import Structural, StructuralFit
from skng._core.structural.record import Timetable
from skng._core.structural.settings import Settings
from skng._core.structural.transforms import Modulus
from skng._saving.codecs import Codec, Schema
from skng._saving.periodic import describe_calendar, restore_calendar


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
