"""The schema of a periodic regression: its encoding, and the regressions estimated so far."""

from functools import partial

from skng._engine import codecs
from skng._engine.codecs import Codec, Plain, Schema
from skng._engine.rows import Rows
from skng._models.periodic.cycles import Cycles
from skng._models.periodic.effects import Effects
from skng._models.periodic.encoding import Encoding
from skng._models.periodic.features import Norms
from skng._models.periodic.fit import Estimates, PeriodicFit
from skng._models.periodic.regressions import Band, Regressions
from skng._models.periodic.spread import Spread
from skng._models.shared.curve import Curve
from skng._models.shared.shrinkage import Scaling
from skng._models.shared.task import Task

_FIELDS = ("span", "ends", "first", "typical", "bands")


def _describe(fit: PeriodicFit, history: Rows) -> Schema:
    estimates = fit.estimates
    return {
        "task": estimates.task,
        "encoding": estimates.encoding,
        "training": codecs.describe_rows(estimates.training, history),
        "regressions": {name: getattr(estimates.regressions, name) for name in _FIELDS},
    }


def _restore(schema: Schema, history: Rows) -> PeriodicFit:
    encoding, training = schema["encoding"], codecs.restore_rows(schema["training"], history)
    lay_out = partial(encoding.features, training)
    regressions = Regressions(lay_out, encoding.cycles, **schema["regressions"])
    return PeriodicFit(Estimates(schema["task"], encoding, training, regressions), history[:0])


CODECS = (
    Codec("periodic", PeriodicFit, _describe, _restore),
    Plain("band", Band),
    Plain("curve", Curve),
    Plain("cycles", Cycles),
    Plain("effects", Effects),
    Plain("encoding", Encoding),
    Plain("norms", Norms),
    Plain("scaling", Scaling),
    Plain("spread", Spread),
    Plain("task", Task),
)
