"""The migration from format 2, which held no estimates of a structural or a periodic model."""

import math
from typing import Any

import numpy as np

from skng._engine import codecs
from skng._engine.codecs import Codec, Schema
from skng._engine.fitted import Fitted
from skng._engine.rows import Rows
from skng._models import kinds  # noqa: F401
from skng._models.periodic.model import Periodic, PeriodicFit
from skng._models.shared.task import Task
from skng._models.structural.model import Structural, StructuralFit
from skng._saving.legacy import Node, rewritten
from skng._saving.schema import TAG


def upgrade(saved: Node, cls: Any) -> Node:
    """Return the format-3 schema of an estimator."""
    is_ensemble = "candidates" in saved["arguments"]
    counted: dict[int, tuple[int, Any]] = {}

    def rewrite(node: Node) -> Node:
        if node.get(TAG) == "pool":
            counted[id(node)] = node.pop("n_series"), node.pop("shares", {})
        return _model(node) if isinstance(node.get("kind"), str) else node

    def priors(pools: Node) -> tuple[Node, ...]:
        converted = []
        for group, pool in pools.get("items", ()):
            n_series, shares = counted[id(pool)]
            prior = pool
            if is_ensemble:
                parts = {
                    "priors": {"StructuralForecaster": pool},
                    "shares": shares,
                    "support": pool["support"],
                }
                prior = {TAG: "consensus", **parts}
            parts = {"group": group, "n_series": n_series, "spacing": None, "until": -math.inf}
            converted.append({TAG: "lesson", "prior": prior, **parts})
        return tuple(converted)

    new = rewritten(saved, rewrite, {})
    if new["fitted"] and "pools" in new["fitted"]:
        new["fitted"]["panel"]["lessons"] = priors(new["fitted"].pop("pools"))
    if "priors_" in new["extras"]:
        new["extras"]["priors_"] = priors(new["extras"]["priors_"])
    return new


def _model(node: Node) -> Node:
    if node["kind"] == "combination":
        ledger = {TAG: "ledger", **node["scores"]}
        entries = tuple({TAG: "entry", **entry} for entry in node["entries"])
        until = node["fitted_until"]
        return node | {
            "entries": entries,
            "first_ledger": ledger,
            "ledger": ledger,
            "scored_until": until,
        }
    if node["kind"] in ("structural", "periodic"):
        return node | {"kind": f"{node['kind']} request"}
    return node


def _task(request: Schema, support: str, history: Rows) -> Task:
    """Such a model used to follow a value out of its support, and so must be fitted to allow it."""
    if history.outside(support).any():
        support = "real" if (history.y < 0).any() else "nonnegative"
    return Task(
        tuple(sorted(request["periods"])), support, request["holidays"], request.get("horizon")
    )


def _structural(schema: Schema, history: Rows) -> Fitted:
    request = schema["request"]
    seen = np.flatnonzero(~np.isnan(history.usable()))
    stop = seen[schema["nobs"]] if schema["nobs"] < len(seen) else len(history)
    task = _task(request, schema["settings"]["support"], history)
    return Structural(task, request["pool"]).fit_series(history[:stop])


def _periodic(schema: Schema, history: Rows) -> Fitted:
    task = _task(schema["settings"], schema["support"], history)
    return Periodic(task).fit_points(history[: schema["training"]["stop"] - history.start])


def _never(fitted: Fitted, history: Rows) -> Schema:
    raise NotImplementedError  # once estimated, these are saved as any other


codecs.register(
    Codec("structural request", StructuralFit, _never, _structural),
    Codec("periodic request", PeriodicFit, _never, _periodic),
)
