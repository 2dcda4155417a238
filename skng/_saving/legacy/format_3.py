"""The migration from format 3, which had other names for some kinds and their fields."""

from typing import Any

from skng._saving.legacy import Node, rewritten
from skng._saving.schema import TAG

#: For each old tag of an object, its new one and its renamed fields.
_OBJECTS: dict[str, tuple[str, dict[str, str]]] = {
    "average": ("average", {"settings": "specification", "boosts": "prior_odds"}),
    "borrowed_regressor": ("user_regressor", {}),
    "checkpoint": ("checkpoint", {"timetable": "structural_zeros", "grounds": "origin_nobs"}),
    "company": ("adapter_prior", {}),
    "consensus": ("ensemble_prior", {"verdict": "scores", "trial": "validation"}),
    "design": ("design", {"noisy": "variance_regressor"}),
    "in_company": ("global_adapter", {"alone": "forecaster"}),
    "learnt": ("global_prior", {}),
    "ledger": ("stacking_scores", {"judged": "n_scored"}),
    "lesson": ("group_prior", {}),
    "panel": ("panel", {"lessons": "priors"}),
    "pool": ("structural_prior", {"boosts": "prior_odds"}),
    "settings": ("specification", {"timetable": "structural_zeros"}),
    "timetable": ("structural_zeros", {}),
    "unrest": ("variance_regressor", {}),
    "verdict": ("validation_scores", {"ledger": "scores"}),
}
#: The same for each kind of fitted model.
_MODELS: dict[str, tuple[str, dict[str, str]]] = {
    "bounded": ("bounded", {"timetable": "structural_zeros"}),
    "combination": ("ensemble", {"ledger": "scores", "first_ledger": "first_scores"}),
    "completed": ("imputed_censoring", {}),
    "foreign": ("adapter", {}),
    "global regression": ("global regression", {"learnt": "prior"}),
    "thinned": ("soft_cap", {}),
}
#: The models that held their description as a dict, with their names.
_DESCRIBED = {"climatology": "climatology", "to_date": "total to date"}

_IN_A_MODEL = {"inner", "ledger", "training", "learnt", "about"}


def upgrade(saved: Node, cls: Any) -> Node:
    """Return the format-4 schema of an estimator."""
    return rewritten(saved, _rewritten, {})


def _rewritten(node: Node) -> Node:
    if node.get(TAG) in _OBJECTS:
        tag, names = _OBJECTS[node[TAG]]
        return _renamed(node, names) | {TAG: tag}
    kind = node.get("kind")
    # A user's dict may have a "kind" too, so a model is known by its other entries.
    if TAG in node or not isinstance(kind, str) or not node.keys() & _IN_A_MODEL:
        return node
    if kind in _DESCRIBED:
        node = node | {"about": {TAG: "description", "name": _DESCRIBED[kind], **node["about"]}}
    if kind == "climatology":
        window = dict(zip(("period", "cycles", "width"), node["window"], strict=True))
        return node | {"window": {TAG: "window", **window}}
    kind, names = _MODELS.get(kind, (kind, {}))
    return _renamed(node, names) | {"kind": kind}


def _renamed(node: Node, names: dict[str, str]) -> Node:
    return {names.get(key, key): value for key, value in node.items()}
