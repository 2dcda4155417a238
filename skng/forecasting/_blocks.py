"""Draws paths a block at a time, since a model needs several times their memory to make them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from skng._data.horizon import Request, Target
from skng._data.series import FittedSeries
from skng._engine.noise import Noise
from skng._engine.parallel import Runner
from skng._engine.rows import Rows
from skng._numerics.types import Array

#: The work on one series in one block of paths.
Work = Callable[[Target], None]


def run_blocks(request: Request, blocks: Iterable[Work]) -> Request:
    """Do each block's work for every series. Return the request without any that were skipped.

    The series share one generator, so they take turns here and not on a parallel back end.
    """
    blocks = iter(blocks)
    request = replace(request, runner=Runner()).run(next(blocks))[0]
    for work in blocks:  # the first block has met any error, and given any warning
        for target in request.targets:
            work(target)
    return request


def over_scenarios(
    draw: Callable[[Rows, Noise], Array], futures: list[Rows], noise: Noise, first_path: int
) -> Array:
    """Deal a block's paths out to the scenarios in turn. Each path has shocks of its own."""
    if len(futures) == 1:
        return draw(futures[0], noise)
    drawn = np.empty((noise.n_paths, len(futures[0])))
    for i in range(min(len(futures), noise.n_paths)):
        own = slice(i, None, len(futures))
        drawn[own] = draw(futures[(first_path + i) % len(futures)], noise.of_paths(own))
    return drawn


def path_length(target: Target) -> int:
    """Return how many rows a model draws for one path: they start after the last value."""
    series = target.series
    return _trailing_gap(series) + int(target.positions[-1]) + 1 - series.known


def record_length(target: Target) -> int:
    """Return about how many rows a model draws for one record, or a few more."""
    series = target.series
    return max(_trailing_gap(series), series.fitted.burn_in()) + len(target.positions)


def _trailing_gap(series: FittedSeries) -> int:
    if not np.isnan(series.rows(series.known - 1).usable()[0]):
        return 0
    seen = np.flatnonzero(~np.isnan(series.rows().usable()))
    return series.known - series.history.start - 1 - int(seen[-1]) if len(seen) else 0
