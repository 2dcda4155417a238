"""The schemas of the models that are built on other models."""

from dataclasses import asdict

from skng._core.report import Entry
from skng._core.rows import Rows
from skng._core.selection.ensemble import Ensemble
from skng._data.deseasonalized import Deseasonalized, divided
from skng._saving import codecs
from skng._saving.codecs import Codec, Schema


def _describe_blend(blend: Ensemble, history: Rows) -> Schema:
    return {
        "members": [codecs.describe(member, history) for member in blend.members],
        "anchor": blend.anchor and codecs.describe(blend.anchor, history),
        "horizon": blend.horizon,
        "entries": [asdict(entry) for entry in blend.entries],
        "provisional": blend.provisional,
    }


def _restore_blend(schema: Schema, history: Rows) -> Ensemble:
    return Ensemble(
        tuple(codecs.restore(member, history) for member in schema["members"]),
        schema["anchor"] and codecs.restore(schema["anchor"], history),
        schema["horizon"],
        tuple(Entry(**entry) for entry in schema["entries"]),
        schema["provisional"],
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


CODECS = (
    Codec("blend", Ensemble, _describe_blend, _restore_blend),
    Codec("deseasonalized", Deseasonalized, _describe_deseasonalized, _restore_deseasonalized),
)
