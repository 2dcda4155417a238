"""The schema of a combination: its members, and their scores."""

from skng._engine import codecs
from skng._engine.codecs import ByFields, Codec, Schema
from skng._engine.fitted import Entry
from skng._engine.rows import Rows
from skng._models.ensemble.combination import EnsembleFit
from skng._models.ensemble.consensus import EnsemblePrior, ValidationScores
from skng._models.ensemble.weights import StackingScores

_FIELDS = ("entries", "opening", "fitted_until", "first_ledger", "ledger", "scored_until")


def _describe(combination: EnsembleFit, history: Rows) -> Schema:
    # The rows that are yet to be scored need the members as they were before them.
    members = [codecs.describe(one, history) for one in combination.earlier or combination.members]
    return {"members": members} | {name: getattr(combination, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> EnsembleFit:
    members = tuple(codecs.restore(member, history) for member in schema["members"])
    return EnsembleFit(members, **{name: schema[name] for name in _FIELDS})


CODECS = (
    Codec("combination", EnsembleFit, _describe, _restore, is_ready=True),
    ByFields("consensus", EnsemblePrior),
    ByFields("entry", Entry),
    ByFields("ledger", StackingScores),
    ByFields("verdict", ValidationScores),
)
