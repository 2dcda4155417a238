"""The migration from format 1, which was a dump of every object's fields.

It goes from plain data to plain data. What the old coordinates meant is written out here, so that
the models' classes are free to change.
"""

import inspect
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from skng._data.internals import SKTIME_ATTRIBUTES
from skng._numerics import Array
from skng._numerics.arma import from_partials
from skng._saving.legacy import Node, rewritten
from skng._saving.schema import TAG
from skng.families._registry import FAMILIES

_OWN_ATTRIBUTES = {"_panel", "_series_name", "_engine", "_own_steps", "_shape", "_records"}
_BLOCKS = {"floor": "zero", "ceiling": "one"}


def upgrade(saved: Node, cls: Any) -> Node:
    """Return the format-2 schema of an estimator of this class."""
    old = rewritten(saved["attributes"], _rewritten, {})
    arguments = {name: old[name] for name in inspect.signature(cls).parameters if name in old}
    if cls.__name__ == "JSForecaster":  # which had no other method then
        arguments.setdefault("method", "mle")
    known = {*arguments, *SKTIME_ATTRIBUTES, *_OWN_ATTRIBUTES}
    tags = old.get("_tags_dynamic", {})
    return {
        "arguments": arguments,
        "config": old.get("_config_dynamic", {}),
        "tags": {name: value for name, value in tags.items() if name != "sktime_version"},
        "fitted": _state(old),
        "extras": {name: value for name, value in old.items() if name not in known},
    }


def _state(old: Node) -> Node | None:
    if old.get("_is_fitted") and "_records" in old:
        return {"shape": old["_shape"], "records": old["_records"]}
    if old.get("_state") != "fitted":
        return None
    if "_engine" in old:
        return {"steps": old["_own_steps"], "engine": old["_engine"]}
    return _forecaster(old)


def _rewritten(node: Node) -> Node:
    kind = node.get(TAG, "")
    if kind.startswith("family."):
        return _family(kind.removeprefix("family."), _untagged(node))
    return _REWRITES[kind](_untagged(node)) if kind in _REWRITES else node


def _untagged(node: Node) -> Node:
    return {key: value for key, value in node.items() if key != TAG}


def _items(mapping: Node) -> list[tuple[Any, Any]]:
    return mapping["items"] if mapping.get(TAG) == "mapping" else list(mapping.items())


# ---- estimators and data


def _format(old: Node) -> Node:
    details = old["_converter_store_y"]
    name = old.get("_series_name", details.get("name"))
    return {TAG: "format", "mtype": old["_y_metadata"]["mtype"], "name": name, "details": details}


def _forecaster(old: Node) -> Node:
    return {"panel": old["_panel"], "format": _format(old), "fh": old["_fh"]}


def _foreign_pipeline(old: Node) -> Node:
    y, X = old["_seen"]
    return {"steps": old["steps_"], "y": y, "X": X, "format": _format(old), "fh": old["_fh"]}


def _panel(old: Node) -> Node:
    series = _items(old.pop("tracks"))
    return {TAG: "panel", "series": series, **old}


def _track(old: Node) -> Node:
    chunks = old["history"]["chunks"]
    data = {name: np.concatenate([chunk[name] for chunk in chunks], axis=-1) for name in ("y", "X")}
    return {
        "grid": old["history"]["grid"],
        "data": {"start": chunks[0]["start"], **data},
        "known": old["known"],
        "model": old["fitted"],
    }


def _rows(old: Node) -> Node:
    return {
        "start": old["start"],
        "stop": old["start"] + len(old["y"]),
        "y": old["y"],
        "X": old["X"],
    }


def _family(name: str, arguments: Node) -> Node:
    if name == "scipy":
        arguments = {"dist": arguments.pop("law"), **arguments}
    path = "Scipy" if name == "scipy" else FAMILIES[name].__name__
    return {TAG: "family", "path": f"skng.families.{path}", "arguments": arguments}


def _spec(old: Node) -> Node:
    volatility = "garch" if old.pop("garch") else None
    return {TAG: "spec", "volatility": volatility, **old}


# ---- models


def _fit(kind: str) -> Callable[[Node], Node]:
    def rewrite(old: Node) -> Node:
        model, x = old.pop("model"), old.pop("x")
        del old["state"], old["unseen"]
        level = model["level"]
        structure = {
            **{name: model[name] for name in ("spec", "support", "marginal", "seasonal_lags")},
            **{name: level[name] for name in ("trend", "covariates")},
            "regressor_means": level["centres"],
            "regressor_deviations": level["widths"],
            "harmonics": level["waves"],
            "spread_harmonics": level["spread_waves"],
            "harmonic_precisions": level["precisions"],
            "data_spread": model["unit"],
            "backcast": model["backcast"],
            "resolution": 0.0,
        }
        warnings = [(f"saved {i}", text) for i, text in enumerate(old.pop("doubts"))]
        described = {"structure": structure, "parameters": _parameters(model, x)}
        return {"kind": kind, **described, "warnings": warnings, **old}

    return rewrite


def _names(layout: Node, block: str) -> list[str]:
    """Return a block's names, with a number on any that repeats."""
    names = []
    counts = Counter[str]()
    for name in layout["names"][layout["blocks"].get(block, slice(0))]:
        counts[name] += 1
        names.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return names


def _parameters(model: Node, x: Array) -> dict[str, dict[str, float]]:
    """Return the parameters that the optimiser's coordinates stood for."""
    layout = model["layout"]
    level = model["level"]
    values = {}
    widths = np.r_[level["widths"], np.ones(len(level["waves"]))]
    for block, part in layout["blocks"].items():
        natural = np.array(x[part])
        if block == "level":
            natural = model["unit"] * natural / widths
        elif block in _BLOCKS:
            natural[1:] /= widths[: len(natural) - 1]
            natural[0] -= sum(a * b for a, b in zip(natural[1:], level["centres"], strict=False))
        elif block in ("ar", "ma"):
            natural = from_partials(np.tanh(natural)) * (1 if block == "ar" else -1)
        elif block in ("seasonal", "cycle"):
            natural = np.tanh(natural)
        else:
            natural = np.array(
                [_value(*pair) for pair in zip(layout["domains"][part], natural, strict=True)]
            )
        values[_BLOCKS.get(block, block)] = dict(
            zip(_names(layout, block), natural.tolist(), strict=True)
        )
    if "garch" in values:
        persistence, share = values.pop("garch").values()
        alpha = persistence * share
        values["volatility"] = {"rise": alpha, "fall": alpha, "beta": persistence - alpha}
        if "sd" in values:
            values["sd"]["sd"] *= math.sqrt(0.8 + 0.01 / max(1 - persistence, 1e-6))
    return values


def _value(domain: Node, coordinate: float) -> float:
    v = coordinate ** (1 / domain["power"]) if domain["power"] else math.exp(coordinate)
    return domain["origin"] + domain["unit"] * v


def _mean_fit(old: Node) -> Node:
    return {"old_model": old["model"], **_fit("improper" if old["degenerate"] else "mle")(old)}


def _posterior(old: Node) -> Node:
    centre = dict(old["centre"])
    draws = old["draws"]
    model = centre["old_model"]
    layout, level = model["layout"], model["level"]
    blocks = [name for block in ("centre", "level", "ar", "ma") for name in _names(layout, block)]
    table = np.array(draws["coefficients"])
    has_centre = "centre" in layout["blocks"]
    p, _, q = model["spec"]["order"]
    count = table.shape[1] - p - q
    table[:, : has_centre + level["trend"]] /= 1 - table[:, count : count + p].sum(1, keepdims=True)
    table[:, :count] *= model["unit"] / np.r_[np.ones(int(has_centre)), level["widths"]]
    if has_centre:
        table[:, 0] += layout["domains"][0]["origin"]
    return {
        "kind": "ledolter",
        "beta_prior": centre["prior"],
        "wanted": centre["wanted"],
        "centre": centre,
        "draws": dict(zip(blocks, table.T, strict=True)),
        "beta": draws["beta"],
        "sd": draws["sigma"],
        "residual_norms": draws["norms"],
        "weights": draws["weights"],
    }


def _deseasonalized(old: Node) -> Node:
    fit = old["inner"]
    while "training" not in fit:
        fit = fit["centre"] if "centre" in fit else fit["members"][0]
    training = {name: fit["training"][name] for name in ("start", "stop")}
    return {"kind": "deseasonalized", "training": training, **old}


_REWRITES: dict[str, Callable[[Node], Node]] = {
    **dict.fromkeys(("domain", "layout", "level", "model", "history", "record", "entry"), dict),
    **dict.fromkeys(("bayes.draws", "bayes.proposal"), dict),
    "bayes.fit": _mean_fit,
    "bayes.posterior": _posterior,
    "deseasonalized": _deseasonalized,
    "ensemble": lambda old: old | {"kind": "blend"},
    "fit": _fit("mle"),
    "foreign_pipeline": _foreign_pipeline,
    "panel": _panel,
    "rows": _rows,
    "seasonal_forecaster": _forecaster,
    "separ": _fit("separ"),
    "spec": _spec,
    "track": _track,
}
