"""The schema of a global regression. What the panel taught is saved once for all its series."""

from skng._engine.codecs import Codec, Plain, Schema
from skng._engine.rows import Column, Rows
from skng._models.global_regression.features import Covariate, Layout
from skng._models.global_regression.fit import GlobalFit
from skng._models.global_regression.levels import Levels
from skng._models.global_regression.regression import Borrowed, Regression
from skng._models.global_regression.training import Learnt
from skng._models.global_regression.trees import Trees
from skng._models.shared.steps import StepDependence

_FIELDS = ("learnt", "support", "nobs", "extremes")


def _describe(fit: GlobalFit, history: Rows) -> Schema:
    return {name: getattr(fit, name) for name in _FIELDS}


def _restore(schema: Schema, history: Rows) -> GlobalFit:
    return GlobalFit(recent=history[:0], **{name: schema[name] for name in _FIELDS})


CODECS = (
    Codec("global regression", GlobalFit, _describe, _restore),
    Plain("borrowed_regressor", Borrowed),
    Plain("column", Column),
    Plain("covariate", Covariate),
    Plain("feature_layout", Layout),
    Plain("learnt", Learnt),
    Plain("levels", Levels),
    Plain("regression", Regression),
    Plain("step_dependence", StepDependence),
    Plain("trees", Trees),
)
