"""The kinds of model. To add one, give it a folder, and name it here."""

from skng._engine import codecs
from skng._models import climatology, to_date
from skng._models.arma import codec as arma
from skng._models.arma.model import ArmaMember
from skng._models.ensemble import codec as ensemble
from skng._models.global_regression import model as global_regression
from skng._models.global_regression.model import GlobalRegression
from skng._models.periodic import model as periodic
from skng._models.periodic.model import Periodic
from skng._models.structural import model as structural
from skng._models.structural.model import Structural
from skng._models.wrappers import codec as wrappers

#: What makes each of the automatic forecaster's members for a task, with its kind's codecs.
_KINDS = {
    Structural: structural.CODECS,
    Periodic: periodic.CODECS,
    ArmaMember: arma.CODECS,
    GlobalRegression: global_regression.CODECS,
    climatology.Climatology: climatology.CODECS,
    to_date.ToDate: to_date.CODECS,
}
MEMBERS = tuple(_KINDS)

for own in (*_KINDS.values(), ensemble.CODECS, wrappers.CODECS):
    codecs.register(*own)
