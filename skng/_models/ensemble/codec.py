"""The schema of a combination: its members, and their scores."""

from skng._engine import codecs
from skng._engine.codecs import Codec, Plain, Schema
from skng._engine.report import Entry
from skng._engine.rows import Rows
from skng._models.ensemble.combination import Combination
from skng._models.ensemble.consensus import Consensus, Verdict
from skng._models.ensemble.weights import Ledger

_FIELDS = ("entries", "opening", "fitted_until", "first_ledger", "ledger", "scored_until")


def _describe(combination: Combination, history: Rows) -> Schema:
    # The rows that are yet to be scored need the members as they were before them.
    members = [codecs.describe(one, history) for one in combination.earlier or combination.members]
    return {"members": members} | {name: getattr(combination, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> Combination:
    members = tuple(codecs.restore(member, history) for member in schema["members"])
    return Combination(members, **{name: schema[name] for name in _FIELDS})


CODECS = (
    Codec("combination", Combination, _describe, _restore, is_ready=True),
    Plain("consensus", Consensus),
    Plain("entry", Entry),
    Plain("ledger", Ledger),
    Plain("verdict", Verdict),
)
