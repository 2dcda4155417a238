"""The schemas of the models that wrap another."""

from dataclasses import asdict

from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.rows import Rows
from skng._models.shared.outliers import OutlierFilter
from skng._models.shared.support import StructuralZeros
from skng._models.wrappers.bounded import BoundedFit, Range, as_seen
from skng._models.wrappers.ceiling import SoftCapFit
from skng._models.wrappers.cleaning import ImputedCensoringFit, RobustFit, impute_censored


def _describe_bounded(fitted: BoundedFit, history: Rows) -> Schema:
    seen = as_seen(fitted.range, fitted.opening, history)[0]
    return {
        "inner": codecs.describe(fitted.inner, seen),
        "range": asdict(fitted.range),
        "timetable": asdict(fitted.opening),
        **{name: getattr(fitted, name) for name in ("support", "extremes", "log_jacobian")},
    }


def _restore_bounded(schema: Schema, history: Rows) -> BoundedFit:
    range, timetable = Range(**schema["range"]), StructuralZeros(**schema["timetable"])
    inner = codecs.restore(schema["inner"], as_seen(range, timetable, history)[0])
    support, extremes, log_jacobian = schema["support"], schema["extremes"], schema["log_jacobian"]
    return BoundedFit(inner, range, support, extremes, log_jacobian, timetable, timetable)


def _describe_completed(fitted: ImputedCensoringFit, history: Rows) -> Schema:
    guide = fitted.guide.rewound()  # it must forecast every censored row again
    inner = codecs.describe(fitted.inner, impute_censored(guide, history))
    return {"inner": inner, "guide": codecs.describe(guide, history)}


def _restore_completed(schema: Schema, history: Rows) -> ImputedCensoringFit:
    guide = codecs.restore(schema["guide"], history)
    return ImputedCensoringFit(
        codecs.restore(schema["inner"], impute_censored(guide, history)), guide
    )


def _describe_thinned(fitted: SoftCapFit, history: Rows) -> Schema:
    return {
        "inner": codecs.describe(fitted.inner, history),
        "cycle": fitted.cycle,
        "scale": fitted.scale,
    }


def _restore_thinned(schema: Schema, history: Rows) -> SoftCapFit:
    return SoftCapFit(
        codecs.restore(schema["inner"], history), schema["cycle"], schema["scale"], history.y[:0]
    )


def _describe_robust(fitted: RobustFit, history: Rows) -> Schema:
    inner = codecs.describe(fitted.inner, fitted.cleaned(history))
    return {"inner": inner, "outlier_filter": fitted.outlier_filter}


def _restore_robust(schema: Schema, history: Rows) -> RobustFit:
    outlier_filter = schema["outlier_filter"]
    inner = codecs.restore(schema["inner"], history.without(outlier_filter.scan(history).is_wild))
    return RobustFit.before_any_rows(inner, outlier_filter)


CODECS = (
    ByFields("outlier_filter", OutlierFilter),
    Codec("robust", RobustFit, _describe_robust, _restore_robust),
    Codec("thinned", SoftCapFit, _describe_thinned, _restore_thinned, is_ready=True),
    Codec("bounded", BoundedFit, _describe_bounded, _restore_bounded, is_ready=True),
    Codec("completed", ImputedCensoringFit, _describe_completed, _restore_completed, is_ready=True),
)
