"""The schemas of a periodic regression and of calendar effects."""

from dataclasses import asdict

import numpy as np

from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.rows import Rows
from skng._models.periodic.curve import Curve
from skng._models.periodic.cycles import Cycles
from skng._models.periodic.effects import Effects
from skng._models.periodic.encoding import Encoding
from skng._models.periodic.features import Norms
from skng._models.periodic.model import Estimates, PeriodicFit, PeriodicRecipe
from skng._models.shared.calendar import CalendarEffects, Holidays
from skng._models.shared.shrinkage import Scaling


def describe_calendar(calendar: CalendarEffects) -> Schema:
    """Return the schema of calendar effects, but for the holidays."""
    return {"slots": calendar.slots, "effects": calendar.effects, "days_a_row": calendar.days_a_row}


def restore_calendar(schema: Schema, holidays: Holidays | None) -> CalendarEffects:
    """Undo `describe_calendar`."""
    slots, effects = np.array(schema["slots"]), np.array(schema["effects"])
    return CalendarEffects(slots, effects, schema["days_a_row"], holidays)


def _describe(fit: PeriodicFit, history: Rows) -> Schema:
    estimates, encoding = fit.estimates, fit.estimates.encoding
    return {
        "settings": dict(vars(estimates.recipe)),
        "support": estimates.support,
        "cycles": asdict(encoding.cycles),
        "curve": asdict(encoding.curve),
        "norms": asdict(encoding.norms),
        "scaling": asdict(encoding.effects.scaling),
        "slopes": encoding.effects.slopes,
        "leading": encoding.effects.leading,
        "calendar": describe_calendar(encoding.effects.calendar),
        "training": codecs.describe_rows(estimates.training, history),
    }


def _restore(schema: Schema, history: Rows) -> PeriodicFit:
    recipe = PeriodicRecipe(**schema["settings"])
    calendar = restore_calendar(schema["calendar"], recipe.holidays)
    effects = Effects(Scaling(**schema["scaling"]), schema["slopes"], schema["leading"], calendar)
    cycles, curve = Cycles(**schema["cycles"]), Curve(**schema["curve"])
    encoding = Encoding(cycles, curve, effects, Norms(**schema["norms"]))
    training = codecs.restore_rows(schema["training"], history)
    estimates = Estimates(recipe, schema["support"], encoding, training)
    return PeriodicFit(estimates, history[:0])


CODECS = (Codec("periodic", PeriodicFit, _describe, _restore),)
