"""The models that automatic selection tries."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skng._core.estimation.mle import minimum_length
from skng._core.spec import Spec
from skng._core.support import MARGINALS
from skng._numerics.types import Array
from skng.families import Exponential, Family, LogitNormal, LogNormal, Normal, Poisson
from skng.families._plain import Plain
from skng.families._registry import as_marginal, as_shock


class _Process(NamedTuple):
    order: tuple[int, int, int]
    shock: str = "normal"
    garch: bool = False
    trend: bool = False


_FOR_ANY_MARGINAL = (
    _Process((1, 0, 0)),
    _Process((3, 0, 1)),
    _Process((1, 0, 1), "skewt"),
    _Process((1, 0, 1), trend=True),
)
#: Random walks, levels that drift, and changing volatility.
_FOR_PLAIN_MARGINALS = (
    _Process((1, 1, 1)),
    _Process((0, 1, 1), trend=True),
    _Process((2, 1, 1), "skewt"),
    _Process((1, 1, 1), "skewt", garch=True),
    _Process((1, 0, 0), "skewt", garch=True),
    _Process((3, 0, 1), "skewt", garch=True),
)
#: Exact zeros rule those out, so a slow root has to stand in for a drifting level.
_FOR_ATOMS = (_Process((2, 0, 1)), _Process((3, 0, 1), "skewt"))
_FOR_SPIKES = (
    _Process((3, 0, 1)),
    _Process((1, 0, 1), "skewt"),
    _Process((3, 0, 1), "skewt", garch=True),
    _Process((1, 1, 1)),
    _Process((2, 1, 1), "skewt"),
    _Process((1, 1, 1), "skewt", garch=True),
)
#: Marginals that are tried over processes of their own.
_EXTRAS: dict[str, dict[str, tuple[_Process, ...]]] = {
    "real": {"normal": (_Process((2, 0, 0), "sep"),), "asinhnormal": _FOR_SPIKES},
    "positive": {"gb2": (_Process((2, 0, 1)),), "positiveasinhnormal": _FOR_SPIKES},
}
#: A model is tried only on this many times its least possible length.
_COMFORT = 2


def default_candidates(shared: Spec, y: Array) -> list[Spec]:
    """Return the models for these observed values. `shared` gives support, seasons and X."""
    support, names = shared.support, MARGINALS[shared.support].transforms
    has_atoms = support != "count" and support != "real" and bool((y == 0).any())
    has_atoms |= support == "unit" and bool((y == 1).any())
    pairs = [(names[0], _Process((0, 0, 0)))]
    for name in names:
        more = _FOR_PLAIN_MARGINALS if isinstance(as_marginal(name), Plain) else ()
        pairs += [
            (name, process) for process in _FOR_ANY_MARGINAL + (_FOR_ATOMS if has_atoms else more)
        ]
    for name, processes in _EXTRAS.get(support, {}).items():
        pairs += [(name, process) for process in processes]
    specs = [
        replace(
            shared,
            marginal=as_marginal(name),
            order=process.order,
            shock=as_shock(process.shock),
            linear=name == "normal" and process.shock != "normal",
            volatility="garch" if process.garch else None,
            trend=process.trend,
        )
        for name, process in pairs
    ]
    return [spec for spec in specs if len(y) >= _COMFORT * minimum_length(spec)]


def last_resort(support: str, y: Array) -> Family:
    """Return a family with only its level free, which the least data can fit."""
    spread = float(np.ptp(y) or np.abs(y).max())
    return {
        "real": Normal(scale=spread),
        "positive": LogNormal(
            s=max(float(np.ptp(np.log(y[y > 0]))) if y.max() > 0 else 0, 0.3), loc=0.0
        ),
        "nonnegative": Exponential(loc=0.0),
        "unit": LogitNormal(scale=1.0),
        "count": Poisson(),
    }[support]
