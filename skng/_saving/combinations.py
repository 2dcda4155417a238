"""The schemas of the models that are built on other models."""

from dataclasses import asdict

from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.report import Entry
from skng._engine.rows import Rows
from skng._models.ensemble.combination import Combination
from skng._models.ensemble.weights import Ledger
from skng._models.shared.timetable import Timetable
from skng._models.wrappers.bounded import BoundedFit, Range, as_seen
from skng._models.wrappers.completed import Completed, completed
from skng._saving.legacy.blend import FirstReleaseBlend
from skng.forecasting._foreign_model import ForeignFit
from skng.transformations._deseasonalized import Deseasonalized, divided


def _describe_blend(blend: FirstReleaseBlend, history: Rows) -> Schema:
    return {
        "members": [codecs.describe(member, history) for member in blend.members],
        "anchor": blend.anchor and codecs.describe(blend.anchor, history),
        "horizon": blend.horizon,
        "entries": [asdict(entry) for entry in blend.entries],
    }


def _restore_blend(schema: Schema, history: Rows) -> FirstReleaseBlend:
    return FirstReleaseBlend(
        tuple(codecs.restore(member, history) for member in schema["members"]),
        schema["anchor"] and codecs.restore(schema["anchor"], history),
        schema["horizon"],
        tuple(Entry(**entry) for entry in schema["entries"]),
    )


def _describe_deseasonalized(fitted: Deseasonalized, history: Rows) -> Schema:
    return {
        "profiles": fitted.profiles,
        "inner": codecs.describe(fitted.inner, fitted.adjusted(history)),
        "training": codecs.describe_rows(fitted.training, history),
    }


def _restore_deseasonalized(schema: Schema, history: Rows) -> Deseasonalized:
    inner = codecs.restore(schema["inner"], divided(schema["profiles"], history))
    training = codecs.restore_rows(schema["training"], history)
    return Deseasonalized(schema["profiles"], inner, training)


def _describe_bounded(fitted: BoundedFit, history: Rows) -> Schema:
    seen = as_seen(fitted.range, fitted.opening, history)[0]
    return {
        "inner": codecs.describe(fitted.inner, seen),
        "range": asdict(fitted.range),
        "timetable": asdict(fitted.opening),
        **{name: getattr(fitted, name) for name in ("support", "extremes", "log_jacobian")},
    }


def _restore_bounded(schema: Schema, history: Rows) -> BoundedFit:
    range, timetable = Range(**schema["range"]), Timetable(**schema["timetable"])
    inner = codecs.restore(schema["inner"], as_seen(range, timetable, history)[0])
    support, extremes, log_jacobian = schema["support"], schema["extremes"], schema["log_jacobian"]
    return BoundedFit(inner, range, support, extremes, log_jacobian, timetable, timetable)


def _describe_completed(fitted: Completed, history: Rows) -> Schema:
    inner = codecs.describe(fitted.inner, completed(fitted.guide.rewound(), history))
    return {"inner": inner, "guide": codecs.describe(fitted.guide, history)}


def _restore_completed(schema: Schema, history: Rows) -> Completed:
    guide = codecs.restore(schema["guide"], history).rewound()
    return Completed(codecs.restore(schema["inner"], completed(guide, history)), guide)


def _describe_combination(combination: Combination, history: Rows) -> Schema:
    return {
        "members": [codecs.describe(member, history) for member in combination.members],
        "entries": [asdict(entry) for entry in combination.entries],
        "scores": asdict(combination.first_ledger),
        "fitted_until": combination.fitted_until,
        "opening": combination.opening,
    }


def _restore_combination(schema: Schema, history: Rows) -> Combination:
    members = tuple(codecs.restore(member, history) for member in schema["members"])
    entries = tuple(Entry(**entry) for entry in schema["entries"])
    ledger = Ledger(**schema["scores"])
    return Combination(members, entries, schema["opening"], schema["fitted_until"], ledger, ledger)


def _describe_foreign(fitted: ForeignFit, history: Rows) -> Schema:
    training = codecs.describe_rows(fitted.training, history)
    return {"forecaster": fitted.trained, "training": training, "support": fitted.support}


def _restore_foreign(schema: Schema, history: Rows) -> ForeignFit:
    training = codecs.restore_rows(schema["training"], history)
    return ForeignFit(schema["forecaster"], training, schema["support"], training)


CODECS = (
    Codec("combination", Combination, _describe_combination, _restore_combination),
    Codec("foreign", ForeignFit, _describe_foreign, _restore_foreign),
    Codec("bounded", BoundedFit, _describe_bounded, _restore_bounded),
    Codec("completed", Completed, _describe_completed, _restore_completed),
    Codec("blend", FirstReleaseBlend, _describe_blend, _restore_blend),
    Codec("deseasonalized", Deseasonalized, _describe_deseasonalized, _restore_deseasonalized),
)
