"""Sines and cosines that turn a whole number of times in a period."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skng._numerics.types import Array


class Wave(NamedTuple):
    """A cosine or a sine that turns `number` times in a period."""

    period: float
    number: int
    #: "cos" or "sin".
    kind: str


def harmonics(period: float, numbers: Iterable[int]) -> tuple[Wave, ...]:
    """Return the cosine and then the sine of each of a period's harmonics."""
    return tuple(Wave(period, number, kind) for number in numbers for kind in ("cos", "sin"))


def wave_columns(waves: Sequence[tuple[float, int, str]], clock: Array) -> Array:
    """Evaluate waves at these readings of the clock, laid out (wave, ...)."""
    if not waves:
        return np.empty((0, *clock.shape))
    periods, numbers, kinds = (
        np.reshape(field, (-1, *[1] * clock.ndim)) for field in zip(*waves, strict=True)
    )
    return np.cos(2 * np.pi * (clock % periods * (numbers / periods) - (kinds == "sin") / 4))
